"""Made-up data for examples and trials."""

import numpy as np
from sklearn.utils import check_random_state

from ._validation.parameters import check_count, check_number

__all__ = ["make_halos"]

_OVERDENSITY = 400
_CONCENTRATION = 8


def make_halos(
    n_samples: int = 100_000,
    *,
    n_halos: int = 100,
    boxsize: float = 1.0,
    background: float = 0.5,
    random_state: int | np.random.RandomState | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Scatter round halos and a uniform background in a periodic cube.

    The k-th largest halo has about 1 / k of the largest one's points. Each has the profile of
    Navarro, Frenk and White, cut off where a length of 0.2 mean separations stops linking it.
    Halos are placed independently, so some may touch.

    Parameters
    ----------
    n_samples : int, default=100_000
        The number of points.
    n_halos : int, default=100
        The number of halos, or of points in halos if that is smaller.
    boxsize : float, default=1.0
        The side of the cube.
    background : float, default=0.5
        The share of points that are in no halo.
    random_state : int or RandomState, default=None
        Pass an int for the same points every time.

    Returns
    -------
    X : ndarray of shape (n_samples, 3)
        Positions in [0, boxsize), in random order.
    y : ndarray of shape (n_samples,)
        Each point's halo, from 0 for the largest, or -1 for the background.

    Examples
    --------
    >>> from sklearn_fof.datasets import make_halos
    >>> X, y = make_halos(1000, n_halos=3, random_state=0)
    >>> X.shape, [int((y == label).sum()) for label in (-1, 0, 1, 2)]
    ((1000, 3), [500, 273, 136, 91])
    """
    n_samples = check_count(n_samples, "n_samples")
    boxsize = check_number(boxsize, "boxsize", positive=True)
    n_bound = n_samples - round(n_samples * check_number(background, "background", most=1))
    n_halos = min(check_count(n_halos, "n_halos"), n_bound)
    rng = check_random_state(random_state)

    shares = 1 / np.arange(1, n_halos + 1)
    sizes = 1 + (shares / shares.sum() * (n_bound - n_halos)).astype(np.intp)
    sizes[:1] += n_bound - sizes.sum()
    y = np.full(n_samples, -1, np.intp)
    y[:n_bound] = host = np.repeat(np.arange(n_halos), sizes)

    r = np.linspace(0, _CONCENTRATION, 4000)
    enclosed = np.log1p(r) - r / (1 + r)
    edges = np.cbrt(sizes / n_samples / (_OVERDENSITY * 4 / 3 * np.pi))
    radii = edges[host] * np.interp(rng.uniform(0, enclosed[-1], n_bound), enclosed, r / r[-1])
    steps = rng.standard_normal((n_bound, 3))
    steps *= (radii / np.linalg.norm(steps, axis=1))[:, None]

    X = rng.uniform(size=(n_samples, 3))
    X[:n_bound] = rng.uniform(size=(n_halos, 3))[host] + steps
    order = rng.permutation(n_samples)
    return X[order] % 1 * boxsize % boxsize, y[order]
