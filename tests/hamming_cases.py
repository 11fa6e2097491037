"""Draw rows of values for the Hamming distance, in every form that it takes.

A case starts as a matrix of *symbols*: small integers, with -1 for a missing value. The true
distances come from those, so they do not depend on how the package reads any type. An *alphabet*
then gives each symbol a value.
"""

import numpy as np
from scipy import sparse

N_SYMBOLS = 40
SYMBOLS = np.arange(N_SYMBOLS)

# Each alphabet has the value of each symbol, then the missing value, and the types that hold both.
ALPHABETS = [
    ([*SYMBOLS + 1, 0], [np.uint8, np.int64, np.float32]),
    ([*SYMBOLS, -1], [np.int8, np.int32, np.float64]),
    ([0, 254, *SYMBOLS[2:], 255], [np.uint8, np.uint64]),
    ([*SYMBOLS * 255 * 31, -9999], [np.int32, np.float64]),
    ([0, 2**32 - 1, *SYMBOLS[2:] * 2**26, 7], [np.uint32, np.int64]),
    ([0, 2**64 - 1, *(2**63 + int(k) for k in SYMBOLS[2:]), 2**64 - 2], [np.uint64]),
    ([-(2**63), 2**63 - 1, *(2**60 + int(k) for k in SYMBOLS[2:]), -1], [np.int64]),
    ([*SYMBOLS, np.nan], [np.float32, np.float64]),
    ([*SYMBOLS / 8, np.nan], [np.float32, np.float64]),
    ([*SYMBOLS * 1e300, 0.5], [np.float64]),
    ([*"ACGT", *map(chr, SYMBOLS[4:] + 84), "N"], ["U1", "S1", object]),
    ([*"aβ", *map(chr, SYMBOLS[2:] + 0x1F600), "-"], ["U1", object]),
    ([*map(chr, SYMBOLS + 48), None], [object]),
]


def draw_symbols(rng, n, d, has_missing):
    """Return families of similar rows. Columns may be constant or skewed, and rows repeated."""
    n_values = rng.choice([2, 4, N_SYMBOLS], d if rng.random() < 0.5 else 1)
    is_common = rng.random((n, d)) < rng.choice([0, 0, 0.9, 1], d if rng.random() < 0.5 else 1) ** 2
    symbols = (rng.integers(n_values, size=(n, d)) * ~is_common)[rng.integers(n // 5 + 1, size=n)]
    is_changed = rng.random((n, d)) < rng.choice([0.3, 1, 3]) / d
    symbols = np.where(is_changed, rng.integers(n_values, size=(n, d)), symbols)
    if has_missing:
        # Values are missing evenly, or mostly in some rows, in some columns, or in the last rows.
        shares = [1, rng.random((n, 1)) ** 9 * 10, rng.random(d) ** 9 * 10, np.c_[:n] > 0.8 * n]
        share = rng.choice([0, 0.01, 0.1, 0.4]) * shares[rng.integers(len(shares))]
        symbols[rng.random((n, d)) < share] = -1
    return symbols


def distances(A, B, weights=None):
    """Return the Hamming distance from each row of symbols in ``A`` to each in ``B``."""
    weights = np.ones(A.shape[1]) if weights is None else weights
    totals = np.zeros((len(A), len(B)))
    for a, b, weight in zip(A.T, B.T, weights, strict=True):
        totals += weight * ((a[:, None] != b) & (a[:, None] >= 0) & (b >= 0))
    return totals / np.cumsum(weights)[-1]


def as_values(rng, symbols, alphabet):
    """Return the symbols as values of the alphabet, in a random type and layout."""
    values, dtypes = alphabet
    X = np.array(values, dtypes[rng.integers(len(dtypes))])[symbols]
    if isinstance(values[-1], str) and rng.random() < 0.5:
        return np.array(["".join(row) for row in X.astype(str)], rng.choice([str, object]))
    if X.dtype.kind == "f":
        X[(X == 0) & (rng.random(X.shape) < 0.5)] = -0.0
    if X.dtype.kind in "iuf" and np.nanmax(np.abs(X, dtype=float), initial=0) < 2**53:
        X = sparse.csr_matrix(X) if rng.random() < 0.25 else X
    return np.asfortranarray(X) if isinstance(X, np.ndarray) and rng.random() < 0.2 else X


def draw(rng, max_points=150):
    """Return training rows, queries, the symbols of both together, and ``metric_params``."""
    n, d = rng.integers(4, max_points), rng.choice([1, 3, 9, 20, 33, 70, 70, 300])
    alphabet, params = ALPHABETS[rng.integers(len(ALPHABETS))], {}
    if rng.random() < 0.6:
        params["missing"] = alphabet[0][-1]
    if rng.random() < 0.3:
        params["w"] = rng.choice([0, 1e-9, 0.3, 1, 7], d) + np.eye(d)[0]
    symbols = draw_symbols(rng, n, d, "missing" in params)
    n_training = n * 3 // 4
    if alphabet[0][-1] is None:  # An input with no letter at all would be read as numbers.
        symbols[[0, n_training], 0] = 0
    parts = (as_values(rng, part, alphabet) for part in np.split(symbols, [n_training]))
    return *parts, symbols, params
