"""Draw random points, geometries and linking lengths for the metrics of the kd-tree.

A *geometry* is a dict of the estimator's metric, box and feature scales. ``rng`` is a NumPy
generator, ``n`` a number of points, and ``d`` a number of features. A change in the order of the
draws changes the case that every seed stands for.
"""

import numpy as np


def lattice(rng, n, d):
    """Return points on a coarse grid, so that many distances tie."""
    return rng.integers(0, rng.integers(2, 17), (n, d)) / 16


def clumps(rng, n, d):
    """Return up to eight Gaussian clusters of very different widths."""
    k = rng.integers(1, 9)
    member = rng.integers(k, size=n)
    widths = 10 ** rng.uniform(-5, -1, (k, 1))
    return rng.random((k, d))[member] + widths[member] * rng.standard_normal((n, d))


def duplicates(rng, n, d):
    """Return repeats of fewer than 20 distinct points."""
    return rng.random((k := rng.integers(1, 20), d))[rng.integers(k, size=n)]


def line(rng, n, d):
    """Return evenly spaced points on a line."""
    return np.outer(np.arange(n) / n, rng.integers(0, 3, d) / 2)


def nested(rng, n, d):
    """Return points whose distances from the origin range over twelve powers of ten."""
    return rng.standard_normal((n, d)) * 10 ** rng.uniform(-12, 0, (n, 1))


def sheets(rng, n, d):
    """Return points on two small parallel sheets that are 0.3 apart."""
    normal = rng.standard_normal(d)
    normal /= np.linalg.norm(normal)
    X = rng.uniform(-1, 1, (n, d)) * 10 ** rng.uniform(-3, -1)
    return X + np.outer(rng.integers(2, size=n) * 0.3 - X @ normal, normal) + rng.random(d)


def uniform(rng, n, d):
    """Return points that are uniform in the unit cube."""
    return rng.random((n, d))


LAYOUTS = [lattice, clumps, duplicates, line, nested, sheets, uniform]


def draw_points(rng, d):
    """Return fewer than 300 points in one of the layouts, usually shuffled."""
    n = rng.integers(*[(1, 40), (40, 150), (150, 300)][rng.choice(3, p=[0.2, 0.6, 0.2])])
    X = LAYOUTS[rng.integers(len(LAYOUTS))](rng, n, d)
    return X if rng.random() < 0.3 else rng.permutation(X)


def draw_flat_case(rng):
    """Return points in open space or an orthorhombic box, and the estimator's geometry for them."""
    d = rng.choice([1, 2, 3, 4, 5, 6, 9, 34], p=[0.1, 0.25, 0.35, 0.06, 0.06, 0.1, 0.06, 0.02])
    X, dtype = draw_points(rng, d), rng.choice([np.float32, np.float64])
    unit = 2.0 ** rng.choice([0, 0, -60, 100] if dtype == np.float32 else [0, 0, -400, 400])
    geometry = {"metric": rng.choice(["euclidean"] * 3 + ["manhattan", "chebyshev", "cylinder"])}
    if rng.random() < 0.5:
        # On a grid of 2**-40, moving a point by whole periods rounds nothing, in any order.
        sides = rng.choice([1.0, 1.0, 0.75, 1.25, np.inf], d if rng.random() < 0.5 else 1)
        X = np.round(X * 2.0**40) / 2.0**40 - rng.choice([0, 0.5])
        X += rng.integers(-3, 4, X.shape) * (rng.random() < 0.3)
        geometry["boxsize"] = np.broadcast_to(sides * unit, d)
    elif rng.random() < 0.3:
        X += 10 ** rng.uniform(0, 6)
    elif rng.random() < 0.3:
        X[rng.integers(len(X))] = 1e7
    if rng.random() < 0.3:
        geometry["feature_scale"] = rng.choice([0.1, 0.5, 1, 3, 1000], d)
    return (X * unit).astype(dtype), geometry


def draw_triclinic_case(rng):
    """Return points in a triclinic cell, and the estimator's geometry for them.

    Points and cell are on a binary grid, so that no image is rounded and every tie is a true one.
    """
    d = rng.choice([2, 3, 4, 6], p=[0.3, 0.55, 0.1, 0.05])
    cell, n_periodic = np.zeros((d, d)), rng.integers(1, min(d, 3) + 1) if rng.random() < 0.4 else 3
    while not cell.any() or np.linalg.svd(cell[:n_periodic], compute_uv=False).min() < 0.5:
        tilts = rng.integers(-8, 9, (d, d)) / 16
        cell = np.diag(rng.choice([1, 1, -1, 0.75, 1.5], d))
        cell += np.tril(tilts, -1) if rng.random() < 0.6 else tilts
        cell[n_periodic:] = 0
    X = draw_points(rng, d)[:200] - rng.choice([0, 0.5])
    if rng.random() < 0.5:
        X = X @ (cell + np.diag(~cell.any(axis=1)))
    X = np.round(X * 2.0**36) / 2.0**36
    outside = rng.random((len(X), 1)) < rng.choice([0, 0, 0.05, 1])
    X += rng.integers(-3, 4, X.shape) * outside @ cell
    dtype = rng.choice([np.float32, np.float64])
    unit = 2.0 ** rng.choice([0, 0, -60, 100] if dtype == np.float32 else [0, 0, -200, 200])
    geometry = {"metric": "euclidean", "boxsize": cell * unit}
    if rng.random() < 0.2:
        geometry["feature_scale"] = rng.choice([0.7, 1, 1.5], d)
    return (X * unit).astype(dtype), geometry


def equivalent_cell(rng, cell):
    """Return a cell of the same lattice, whose vectors may be reordered and far more sheared."""
    cell, rows = cell.copy(), np.flatnonzero(cell.any(axis=1))
    for _ in range(rng.choice([0, 1, 3]) * (len(rows) > 1)):
        first, second = rng.choice(rows, 2, replace=False)
        cell[first] += rng.choice([1, -1, 2, -7, 20]) * cell[second]
    return rng.permutation(cell) if rng.random() < 0.3 else cell


def draw_spherical_case(rng):
    """Return points for the haversine or the cosine distance, and the estimator's geometry."""
    dtype = rng.choice([np.float32, np.float64])
    if rng.random() < 0.5:
        X = draw_points(rng, 2) % 1 * [np.pi, 2 * np.pi] - [np.pi / 2, rng.choice([0, np.pi])]
        return (X * [0.999, 1]).astype(dtype), {"metric": "haversine"}
    X = draw_points(rng, rng.choice([2, 3, 7])) - rng.choice([0, 0.5])
    return X.astype(dtype), {"metric": "cosine"}


def draw_length(rng, matrix, ties):
    """Return a linking length near some distance in the matrix, mostly a short one.

    With ``ties``, it is usually that very distance or the float below it. Without, it keeps clear
    of every distance.
    """
    row = np.sort(matrix[rng.integers(len(matrix))])
    length = row[min(int(len(row) ** rng.random() ** 2) + rng.integers(2), len(row) - 1)]
    if ties:
        return rng.choice([length, length, np.nextafter(length, 0), length * rng.uniform(0, 2)])
    # On the sphere, the oracle and the package round differently, so no pair may come near a tie.
    while np.any(np.abs(matrix - (length := abs(length) * 1.01 + 1e-6)) < 1e-11):
        pass
    return length
