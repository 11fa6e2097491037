"""Seeded masks for ``fit``."""


def draw_roles(rng, n):
    role = rng.choice(3, n, p=rng.dirichlet([3, 2, 1]))
    return [{}, {}, {"linkable": role == 0}, {"attachable": role == 1}][rng.integers(4)] | (
        {"linkable": role == 0, "attachable": role == 1} if rng.random() < 0.2 else {}
    )
