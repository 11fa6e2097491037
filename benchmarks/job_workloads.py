"""Draw records of letters or hashes, and points that have an id, a diameter or an origin.

A workload stores an id or a diameter in the last column of its points.
"""

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

# The largest number of showers in an event, and the side of the cube that holds their centres.
N_SHOWERS = 12
DETECTOR_SIDE = 100


def events(n_events: int, seed: int = 0) -> np.ndarray:
    """Return a detector's hits, sorted by event. Each event has 10 to 200, in small showers."""
    rng = np.random.default_rng(seed)
    event = np.repeat(np.arange(n_events), rng.integers(10, 201, n_events))
    shower = event * N_SHOWERS + rng.integers(0, N_SHOWERS, len(event))
    centers = rng.uniform(0, DETECTOR_SIDE, (N_SHOWERS * n_events, 3))
    return np.column_stack([centers[shower] + rng.standard_normal((len(event), 3)), event])


def spheres(n: int, seed: int = 0) -> tuple[np.ndarray, float]:
    """Return spheres with diameters from 1 to 10, and the side of their periodic box.

    Small spheres are the most common, and the volumes of all add up to a fifth of the box.
    """
    rng = np.random.default_rng(seed)
    diameter = (1 - rng.random(n) * (1 - 1e-3)) ** (-1 / 3)
    side = float((np.pi / 6 * (diameter**3).sum() / 0.2) ** (1 / 3))
    return np.column_stack([rng.uniform(0, side, (n, 3)), diameter]), side


def planted_copies(seed: int, n: int) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Return the TF-IDF of ``n`` texts and ``0.3 * n`` copies, and the text that each came from.

    A text has 14 words, whose frequencies follow Zipf's law. Each row has 5% of them drawn again.
    """
    rng, n_words = np.random.default_rng(seed), 14
    sources = rng.permutation(np.append(np.arange(n), rng.integers(0, n, int(0.3 * n))))

    def draw_words(n_rows: int) -> np.ndarray:
        return (2 * 2500 ** rng.random((n_rows, n_words))).astype(int) - 2

    is_edited = rng.random((len(sources), n_words)) < 0.05
    words = np.where(is_edited, draw_words(len(sources)), draw_words(n)[sources])
    places = np.repeat(np.arange(len(sources)), n_words), words.ravel()
    counts = sparse.csr_matrix((np.ones(words.size), places), shape=(len(sources), 5000))
    return TfidfTransformer().fit_transform(counts), sources


def families(
    rng: np.random.Generator, n: int, width: int, n_values: int, change: float
) -> np.ndarray:
    """Return rows in families of about five, with a share of each row's values drawn again."""
    rows = rng.integers(0, n_values, (n // 5, width))[rng.integers(0, n // 5, n)]
    is_changed = rng.random(rows.shape, np.float32) < change
    rows[is_changed] = rng.integers(0, n_values, is_changed.sum())
    return rows


def barcodes(n: int, seed: int = 0) -> tuple[np.ndarray, float]:
    """Return DNA barcodes of 20 letters, coded 0 to 3, and the length that allows one mismatch."""
    return families(np.random.default_rng(seed), n, 20, 4, 0.04).astype(np.uint8), 1.5 / 20


def minhashes(n: int, seed: int = 0) -> tuple[np.ndarray, float]:
    """Return MinHash signatures of 128 values, and the length for a similarity of 0.8."""
    return families(np.random.default_rng(seed), n, 128, 2**32, 0.08).astype(np.uint32), 0.2


def profiles(n: int, seed: int = 0) -> tuple[np.ndarray, float]:
    """Return the alleles of bacteria at 1,700 loci, and the length that allows 7 differences.

    Twenty lineages give rise to outbreaks, and those to the rows. A missing allele is 0.
    """
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 5, (20, 1700), np.uint16)
    for size, change in (n // 10, 0.03), (n, 0.002):
        rows = rows[rng.integers(0, len(rows), size)]
        is_changed = rng.random(rows.shape, np.float32) < change
        rows[is_changed] = rng.integers(5, 500, is_changed.sum())
    rows[rng.random(rows.shape, np.float32) < 0.01] = 0
    return rows, 7.5 / 1700
