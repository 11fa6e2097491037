"""Draw data of many shapes, such as halos or a chain, in the form that each kind of index serves.

A *family* of rows knows how to draw unrelated rows, and how to move rows by a multiple of its
linking length. Every shape is built from those two steps, so it exists in every family.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse


class Vectors:
    """Points in the unit cube. At ``length``, uniform points have few friends."""

    def __init__(self, n_features: int, n: int, rng: np.random.Generator) -> None:
        self.n_features, self.rng = n_features, rng
        self.length = 0.6 * n ** (-1 / n_features) if n_features < 8 else 0.1 * n_features**0.5

    def fresh(self, n: int) -> np.ndarray:
        """Return unrelated rows."""
        return self.rng.random((n, self.n_features))

    def moved(self, X: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
        """Return the rows, each moved by about that many linking lengths."""
        steps = self.rng.standard_normal(X.shape) * self.length / self.n_features**0.5
        return X + steps * np.reshape(lengths, (-1, 1))

    def chain(self, n: int) -> np.ndarray:
        """Return rows of which each is a friend of the next."""
        direction = self.rng.random(self.n_features)
        return np.outer(np.arange(n), 0.6 * self.length * direction / np.linalg.norm(direction))


class Symbols:
    """Rows of random integers, of which friends differ in up to a tenth."""

    length = 0.1

    def __init__(self, n_features: int, n: int, rng: np.random.Generator) -> None:
        self.n_features, self.rng = n_features, rng

    def fresh(self, n: int) -> np.ndarray:
        """Return unrelated rows."""
        return self.rng.integers(10**6, size=(n, self.n_features), dtype=np.int32)

    def moved(self, X: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
        """Return the rows, each moved by about that many linking lengths."""
        is_changed = self.rng.random(X.shape) < self.length * np.reshape(lengths, (-1, 1))
        return np.where(is_changed, self.fresh(len(X)), X)

    def chain(self, n: int) -> np.ndarray:
        """Return rows of which each differs from the next in one column."""
        columns = np.arange(self.n_features)
        versions = (np.arange(n)[:, None] + columns) // self.n_features
        return self.fresh(n // self.n_features + 2)[versions, columns]


Family = Vectors | Symbols


def uniform(family: Family, n: int) -> np.ndarray:
    """Return unrelated rows, of which a fifth are near-copies of others."""
    X = family.fresh(n)
    X[: n // 5] = family.moved(X[-(n // 5) :], 0.5)
    return X


def halos(family: Family, n: int) -> np.ndarray:
    """Return clumps of all sizes, with dense centres and thin outskirts."""
    centers = (n ** family.rng.random(n)).astype(int)
    return family.moved(family.fresh(n)[centers], 3 * family.rng.random(n) ** 2)


def far_blobs(family: Family, n: int) -> np.ndarray:
    """Return three blobs, in which a row is a friend of some of the others."""
    spread = 0.03 / family.length if family.n_features < 8 else 0.7
    return family.moved(family.fresh(3)[family.rng.integers(3, size=n)], spread)


def crowds(family: Family, n: int) -> np.ndarray:
    """Return unrelated rows, of which 60% are replaced by near-copies of ten templates."""
    X, n_copies = family.fresh(n), 6 * n // 10
    X[:n_copies] = family.moved(family.fresh(10)[family.rng.integers(10, size=n_copies)], 0.3)
    return X


def copies(family: Family, n: int) -> np.ndarray:
    """Return unrelated rows, of which 60% are replaced by exact copies of ten."""
    X = family.fresh(n)
    X[: 6 * n // 10] = family.fresh(10)[family.rng.integers(10, size=6 * n // 10)]
    return X


# For each shape, the function that draws it, and the factor on the family's linking length.
SHAPES: dict[str, tuple[Callable[[Family, int], np.ndarray], float]] = {
    "uniform": (uniform, 1),
    "halos": (halos, 1),
    "far blobs": (far_blobs, 1),
    "crowds": (crowds, 1),
    "copies": (copies, 1),
    "chain": (lambda family, n: family.chain(n), 1),
    "no friends": (lambda family, n: family.fresh(n), 1e-3),
    "all friends": (lambda family, n: family.fresh(n), 1000),
}


def as_sets(X: np.ndarray) -> sparse.csr_array:
    """Return each row of integers as the set of its values."""
    rows = np.arange(len(X)).repeat(X.shape[1])
    return sparse.csr_array((np.ones(X.size), (rows, X.ravel())), (len(X), 10**6))


def with_few_nan(X: np.ndarray) -> np.ndarray:
    """Return a copy in which one row in a thousand lacks its first value."""
    X = X.copy()
    X[::1000, 0] = np.nan
    return X


@dataclass(frozen=True)
class Setting:
    """The kind of input and the parameters under which a fit uses some index."""

    family: type[Family]
    n_features: int
    n: int  # the larger of the two numbers of rows
    params: dict[str, Any] = field(default_factory=dict)
    convert: Callable[[np.ndarray], Any] = np.asarray
    length_factor: float = 1  # turns the family's linking length into one under the metric
    is_quadratic: bool = False  # whether the index may have to test every pair

    def draw(self, shape: str, n: int) -> tuple[Any, float]:
        """Return ``n`` shuffled rows of a shape, and their linking length."""
        make, factor = SHAPES[shape]
        family = self.family(self.n_features, n, rng := np.random.default_rng(0))
        X = self.convert(rng.permutation(make(family, n)))
        return X, family.length * factor * self.length_factor


TILTED_CELL = np.array([[1, 0, 0], [0.3, 1, 0], [0.2, -0.25, 1]])
CUBIC_NORM = {"metric": "minkowski", "metric_params": {"p": 3}}
WEIGHTS = {"metric": "jaccard", "metric_params": {"w": np.linspace(1, 2, 32)}}

# A setting for each index. With many features, the tree may still be chosen for some shapes.
SETTINGS = {
    "tree": Setting(Vectors, 3, 100_000),
    "periodic tree": Setting(Vectors, 3, 100_000, {"boxsize": 1}),
    "tilted cell": Setting(Vectors, 3, 100_000, {"boxsize": TILTED_CELL}),
    "tree of an embedding": Setting(Vectors, 3, 100_000, CUBIC_NORM),
    "few NaN": Setting(Vectors, 3, 50_000, {"metric": "nan_euclidean"}, with_few_nan),
    "matrix products": Setting(Vectors, 64, 10_000, is_quadratic=True),
    "SIMD scan": Setting(Vectors, 32, 10_000, CUBIC_NORM, length_factor=0.65, is_quadratic=True),
    "bits": Setting(
        Symbols, 256, 20_000, {"metric": "hamming"}, lambda X: X % 2 > 0, 0.5, is_quadratic=True
    ),
    "codes": Setting(Symbols, 64, 20_000, {"metric": "hamming"}),
    "inverted index": Setting(Symbols, 20, 20_000, {"metric": "jaccard"}, as_sets, 2),
    "brute force": Setting(Symbols, 32, 1500, WEIGHTS, lambda X: X % 2 > 0, is_quadratic=True),
}
