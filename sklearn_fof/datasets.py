"""Generate synthetic data for examples and experiments."""

import numpy as np
from sklearn.utils import check_random_state

from ._validation.parameters import check_count, check_number

__all__ = ["make_halos"]

# The mean density inside a halo, as a multiple of the mean density of the box. With the
# concentration below, the density at the halo's edge is about 80 times that of the box.
_OVERDENSITY = 400

# The radius of a halo, in units of its scale radius. At r scale radii from the centre, the density
# of the Navarro-Frenk-White (NFW) profile is proportional to 1 / (r * (1 + r)**2).
_CONCENTRATION = 8


def make_halos(
    n_samples: int = 100_000,
    *,
    n_halos: int = 100,
    boxsize: float = 1.0,
    background: float = 0.5,
    random_state: int | np.random.RandomState | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Generate spherical halos and a uniform background of points in a periodic cube.

    A halo is a clump of points that is densest at its centre, like the clumps of dark matter in a
    cosmological simulation. The k-th largest halo has about 1 / k as many points as the largest.
    Halos are placed independently, so some may touch.

    Parameters
    ----------
    n_samples : int, default=100_000
        The total number of points.
    n_halos : int, default=100
        The number of halos. Each has at least one point, so there are fewer halos if there are not
        enough points outside the background.
    boxsize : float, default=1.0
        The side length of the cube.
    background : float, default=0.5
        The fraction of the points that belong to no halo, from 0 to 1.
    random_state : int, RandomState instance or None, default=None
        The source of random numbers. Pass an int to get the same points on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, 3)
        The positions of the points, in random order. Each coordinate lies in [0, boxsize).
    y : ndarray of shape (n_samples,)
        The halo of each point, numbered from 0 for the largest, or -1 for the background.

    Notes
    -----
    Each halo has the density profile of Navarro, Frenk and White (1997). It is cut off at about the
    radius where its points become too sparse for ``FriendsOfFriends(0.2, relative=True,
    boxsize=boxsize)`` to link them. That estimator has the linking length that is usual in
    cosmology: 0.2 times the mean separation, ``boxsize / n_samples ** (1 / 3)``.

    Examples
    --------
    >>> from sklearn_fof.datasets import make_halos
    >>> X, y = make_halos(1000, n_halos=3, random_state=0)
    >>> X.shape, [int((y == label).sum()) for label in (-1, 0, 1, 2)]
    ((1000, 3), [500, 273, 136, 91])
    """
    n_samples = check_count(n_samples, "n_samples")
    boxsize = check_number(boxsize, "boxsize", positive=True)
    n_in_halos = n_samples - round(n_samples * check_number(background, "background", maximum=1))
    n_halos = min(check_count(n_halos, "n_halos"), n_in_halos)
    rng = check_random_state(random_state)

    # Each halo gets one point and its share of the rest. The largest halo, if there is one, also
    # gets what rounding down leaves over.
    shares = 1 / np.arange(1, n_halos + 1)
    sizes = 1 + (shares / shares.sum() * (n_in_halos - n_halos)).astype(np.intp)
    sizes[:1] += n_in_halos - sizes.sum()
    y = np.full(n_samples, -1, np.intp)
    y[:n_in_halos] = halo_of_point = np.repeat(np.arange(n_halos), sizes)

    # Draw each point's distance from its halo's centre by inverting a table of the NFW profile's
    # enclosed mass. The table's radii are in scale radii, and the other lengths in box sides.
    r = np.linspace(0, _CONCENTRATION, num=4000)
    enclosed_mass = np.log1p(r) - r / (1 + r)
    # A halo's share of the points is _OVERDENSITY times its sphere's share of the volume.
    halo_radii = np.cbrt(sizes / n_samples / (_OVERDENSITY * 4 / 3 * np.pi))
    radii = halo_radii[halo_of_point] * np.interp(
        rng.uniform(0, enclosed_mass[-1], n_in_halos), enclosed_mass, r / r[-1]
    )
    offsets = rng.standard_normal((n_in_halos, 3))
    offsets *= (radii / np.linalg.norm(offsets, axis=1))[:, None]

    X = rng.uniform(size=(n_samples, 3))
    halo_centers = rng.uniform(size=(n_halos, 3))
    X[:n_in_halos] = halo_centers[halo_of_point] + offsets
    order = rng.permutation(n_samples)
    # The second modulo catches a coordinate that rounding has made equal to ``boxsize``.
    return X[order] % 1 * boxsize % boxsize, y[order]
