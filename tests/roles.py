"""Draw random roles for the points of a fit.

A linkable point can link to others. An attachable point links nothing, but takes the label of its
nearest core point within the linking length. A point with neither role is noise.
"""


def draw_roles(rng, n):
    """Return keyword arguments for ``fit``: neither, one or both of the masks, for ``n`` points."""
    role = rng.choice(3, n, p=rng.dirichlet([3, 2, 1]))
    return [{}, {}, {"linkable": role == 0}, {"attachable": role == 1}][rng.integers(4)] | (
        {"linkable": role == 0, "attachable": role == 1} if rng.random() < 0.2 else {}
    )
