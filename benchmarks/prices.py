"""Measure each price of the cost model again, and print it beside the stored one.

A price is the time of one operation on one core, as ``fixed + per_unit * size`` nanoseconds. Each
operation is timed at a few sizes, and a line is fitted to the times. The cost model mostly compares
prices with each other, so it needs new ones when the ratios in the last column differ widely, and
not when all are above or below 1 alike.

Most prices are those of *candidate filters*. A filter applies a cheap bound to many pairs, and
passes on the *candidates* that might be friends, which an *exact distance* then verifies. The
comments in ``sklearn_fof/_index/cost_model.py`` give the operation and the unit of each price.
"""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from sklearn_fof._geometry.space import open_space
from sklearn_fof._index import cost_model
from sklearn_fof._index.cost_model import Price
from sklearn_fof._index.filtered.embeddings import Embedding
from sklearn_fof._index.filtered.exact_distance import ExactDistance
from sklearn_fof._index.filters.base import CandidateFilter
from sklearn_fof._index.filters.block_hash import BlockHashFilter
from sklearn_fof._index.filters.block_keys import KeyLayout
from sklearn_fof._index.filters.code_columns import CodeColumns
from sklearn_fof._index.filters.code_scan import CodeScanFilter
from sklearn_fof._index.filters.converted import dense_columns
from sklearn_fof._index.filters.gemm import Basis, EuclideanGemmFactory, NanEuclideanGemmFilter
from sklearn_fof._index.filters.hamming import (
    MultiIndexFilter,
    PopcountFilter,
    SparsePopcountFilter,
)
from sklearn_fof._index.filters.inverted_index import InvertedIndexFilter
from sklearn_fof._index.filters.radius_query import RadiusQueryFilter
from sklearn_fof._index.filters.simd_scan import SimdScanFilter
from sklearn_fof._index.kdtree import KDTreeIndex
from sklearn_fof._index.pairwise import normalize_rows
from sklearn_fof._kernels.distance import kinds
from sklearn_fof._metrics import sparse_bounds
from sklearn_fof._runtime import kernels
from sklearn_fof._runtime.blas import one_blas_thread
from sklearn_fof._runtime.parallel import Workers

from .report import Report, format_number
from .runner import Runner

# A job to time, which returns the number of operations that it has done.
Job = Callable[[], float]

# The number of points in a job whose time is linear in them, and in one that compares all pairs.
MANY_POINTS = 30_000
FEW_POINTS = 3_000


def dense_rows(n_rows: int, n_features: int, seed: int = 0) -> np.ndarray:
    """Return uniform points in the unit cube."""
    return np.random.default_rng(seed).random((n_rows, n_features))


def packed_rows(n_rows: int, n_words: int) -> np.ndarray:
    """Return rows of random bits, packed into 64-bit words."""
    return np.random.default_rng(0).integers(2**64, size=(n_rows, n_words), dtype=np.uint64)


def sparse_rows(n_rows: int, n_values: int, n_columns: int) -> sparse.csr_matrix:
    """Return sparse unit vectors with about ``n_values`` stored values each."""
    columns = np.random.default_rng(0).integers(n_columns, size=n_rows * n_values)
    rows = np.arange(n_rows).repeat(n_values)
    return normalize_rows(sparse.csr_matrix((np.ones(len(rows)), (rows, columns))))


def short_length(exact: ExactDistance, X: np.ndarray) -> float:
    """Return a length within which about one pair in a thousand lies."""
    pairs = np.column_stack([np.arange(len(X) - 1), np.arange(1, len(X))]).astype(np.int32)
    return float(np.quantile(exact.evaluate(X, X, 1.0, pairs, Workers()), 0.001))


def list_all_candidates(candidate_filter: CandidateFilter) -> None:
    """Run a filter over all pairs of its own points, and drop the candidates."""
    for _ in candidate_filter.all_pairs():
        pass


def per_row(build: Callable[[], CandidateFilter]) -> Job:
    """Return the job of building a filter, in which each point is one operation."""
    return lambda: build().n_points


def per_pair(candidate_filter: CandidateFilter) -> Job:
    """Return the job of running a filter, in which each pair of points is one operation."""

    def job() -> float:
        list_all_candidates(candidate_filter)
        return candidate_filter.n_points**2 / 2

    return job


def per_visit(candidate_filter: CandidateFilter) -> Job:
    """Return the job of running a filter, in which each table entry visited is one operation."""

    def job() -> float:
        candidate_filter.n_visits = 0
        list_all_candidates(candidate_filter)
        return candidate_filter.n_visits

    return job


def tree_job(operation: str, n_features: int) -> Job:
    """Return the job to "build", "link" or "search" a tree. Each coordinate is one operation."""
    X, queries = dense_rows(MANY_POINTS, n_features), dense_rows(FEW_POINTS, n_features, seed=1)
    space = open_space(kinds.EUCLIDEAN, np.ones(n_features))
    index, length = KDTreeIndex(space, X, Workers()), 0.035 * n_features

    def job() -> float:
        counter = Workers()  # Its attribute ``work`` counts the coordinates that are read.
        if operation == "build":
            KDTreeIndex(space, X, counter)
            return X.size
        if operation == "link":
            next(index.link([length], 0.0, counter))
        else:
            index.nearest(queries, length, counter)
        return counter.work

    return job


def candidate_job(_: int) -> Job:
    """Return the job of passing on pairs that are already in one component, and so not verified."""
    X, rows = dense_rows(MANY_POINTS, 1), np.arange(MANY_POINTS, dtype=np.int32)
    pairs = np.random.default_rng(0).integers(len(X), size=(10**6, 2), dtype=np.int32)
    # In this union-find, every point has the root 0.
    exact, parent = ExactDistance(kinds.SQEUCLIDEAN, np.ones(1)), np.zeros_like(rows)

    def job() -> float:
        kernels.verify_pairs.pairs_to_rows(pairs, 0, rows)
        exact.link_pairs(X, 1.0, parent, pairs, Workers())
        return len(pairs)

    return job


def exact_job(kind: int, is_sparse: bool, size: int) -> Job:
    """Return the job of computing the exact distances of random pairs of rows of ``size`` values.

    ``kind`` is the metric's number in `kinds`. Each pair is one operation.
    """
    X = sparse_rows(FEW_POINTS, size, 100 * size) if is_sparse else dense_rows(FEW_POINTS, size)
    pairs = np.random.default_rng(0).integers(FEW_POINTS, size=(50_000, 2), dtype=np.int32)
    exact = ExactDistance(kind, np.ones(X.shape[1]), 3.0)
    return lambda: len(exact.evaluate(X, X, 1.0, pairs, Workers()))


def gemm_filter(n_rows: int, n_features: int) -> Callable[[], CandidateFilter]:
    """Return a builder of the filter that bounds Euclidean distances by float32 products."""
    X = dense_rows(n_rows, n_features)
    embedding = Embedding(open_space(kinds.EUCLIDEAN, np.ones(n_features)))
    return partial(EuclideanGemmFactory(embedding, Basis.around(X)), X, 0.01)


def scan_filter(kind: int, n_rows: int, n_features: int) -> Callable[[], CandidateFilter]:
    """Return a builder of the SIMD scan of dense rows, under the metric numbered ``kind``."""
    X, power = dense_rows(n_rows, n_features), 3.0 if kind == kinds.MINKOWSKI else 1.0
    exact = ExactDistance(kind, np.ones(n_features), power)
    return partial(SimdScanFilter, X, short_length(exact, X), exact)


def bit_filter(
    n_rows: int, n_words: int, radius: int | None = None
) -> Callable[[], CandidateFilter]:
    """Return a builder of a scan of bits, or of ``radius + 1`` hash tables if a radius is given."""
    n_bits = 64 * n_words
    # The function is the Hamming bound: at length d, friends differ in at most n * d of n bits.
    arguments = packed_rows(n_rows, n_words), (radius or 0) / n_bits, lambda d, n: (0.0, n * d)
    if radius is None:
        return partial(PopcountFilter, *arguments, n_bits, n_words)
    return partial(MultiIndexFilter, *arguments, n_bits, n_words, radius, 1)


def folded_bits(n_words: int) -> Callable[[], CandidateFilter]:
    """Return a builder of a scan of rows that are folded onto one word, and have no bit set."""
    rows = np.zeros((MANY_POINTS, n_words), np.uint64)
    return partial(PopcountFilter, rows, 0.0, lambda d, n: (0.0, n * d), 64 * n_words, 1)


def hash_table_job(n_words: int) -> Job:
    """Return the job of filling and searching tables in which hardly any two rows share a key.

    There are two tables, and each row of each is one operation.
    """
    build = bit_filter(10 * MANY_POINTS, n_words, radius=1)

    def job() -> float:
        list_all_candidates(tables := build())
        return 2 * tables.n_points

    return job


def code_rows(n_rows: int, n_columns: int, n_values: int = 1000) -> np.ndarray:
    """Return rows of random 16-bit codes, none of which stands for a missing value."""
    return np.random.default_rng(0).integers(1, n_values + 1, (n_rows, n_columns), np.int16)


def exact_codes_job(n_bytes: int) -> Job:
    """Return the job of computing the Hamming distances of random pairs of rows of codes."""
    X = code_rows(FEW_POINTS, n_bytes // 2)
    pairs = np.random.default_rng(0).integers(FEW_POINTS, size=(50_000, 2), dtype=np.int32)
    exact = ExactDistance(kinds.HAMMING, np.ones(X.shape[1]))
    return lambda: len(exact.evaluate(X, X, 1.0, pairs, Workers()))


def code_filter(X: np.ndarray, radius: int, hashes: bool) -> Callable[[], CandidateFilter]:
    """Return a builder of the scan of rows of codes, or of ``radius + 1`` hash tables."""
    columns = CodeColumns(X, np.full(X.shape[1], 1 / X.shape[1]), may_be_missing=False)
    arguments = X, radius / X.shape[1], columns
    if not hashes:
        return partial(CodeScanFilter, *arguments)
    layout = KeyLayout.of(columns, radius, n_equal=1, max_classes=2)
    return partial(BlockHashFilter, *arguments, lambda: layout)


def table_entry_job(_: int) -> Job:
    """Return the job of building 32 hash tables of one column each. An entry is one operation."""
    build = code_filter(code_rows(MANY_POINTS, 32, n_values=MANY_POINTS), radius=31, hashes=True)
    return lambda: 32 * build().n_points


def inverted_index(n_values: int, n_columns: int) -> Callable[[], CandidateFilter]:
    """Return a builder of an inverted index of whole sparse rows, under the cosine distance."""
    X = sparse_rows(MANY_POINTS, n_values, n_columns)
    return partial(InvertedIndexFilter, X, 0.1, sparse_bounds.COSINE, 0.0)


def folded_sets(n_values: int) -> Callable[[], CandidateFilter]:
    """Return a builder of a scan of sparse rows, which are folded onto four words."""
    X = sparse_rows(MANY_POINTS, n_values, 100_000)
    return partial(SparsePopcountFilter, X, 0.1, lambda lengths, _: (lengths, 0.0), n_words=4)


def tree_query_job(n_features: int) -> Job:
    """Return the job of building a tree and searching it for each point, which finds no other."""
    X, space = dense_rows(MANY_POINTS, n_features), open_space(kinds.EUCLIDEAN, np.ones(n_features))

    def job() -> float:
        list_all_candidates(RadiusQueryFilter(X, 1e-9, Embedding(space)))
        return len(X)

    return job


def conversion_job(n_features: int) -> Job:
    """Return the job of making the rows of a full CSR matrix dense."""
    X = sparse.csr_matrix(dense_rows(MANY_POINTS, n_features))
    return lambda: len(dense_columns(np.arange(n_features), X))


def covariance_job(n_rows: int) -> Job:
    """Return the job of computing a covariance matrix, in which each entry is one operation."""
    X = dense_rows(n_rows, 256)
    return lambda: (X.T @ X).size


def eigenvector_job(n_features: int) -> Job:
    """Return the job of finding a matrix's eigenvectors, in which each entry is one operation."""
    matrix = np.cov(dense_rows(FEW_POINTS, n_features).T)
    return lambda: np.linalg.eigh(matrix)[1].size


# The usual sizes: the features of a dense row, the 64-bit words of a row of bits, and the stored
# values of a sparse row.
FEATURE_COUNTS = 4, 16, 64
WORD_COUNTS = 1, 2, 4
VALUE_COUNTS = 8, 32, 128

# For each price of the cost model: a function from a size to a job, and the sizes to time it at.
JOBS: dict[str, tuple[Callable[[int], Job], tuple[int, ...]]] = {
    # The tree's jobs count the price's own units, so their size is 1. They have 12 features.
    "TREE_BUILD": (lambda _: tree_job("build", 12), (1,)),
    "TREE_TRAVERSAL": (lambda _: tree_job("link", 12), (1,)),
    "TREE_NEAREST": (lambda _: tree_job("search", 12), (1,)),
    "TREE_QUERY_ROW": (tree_query_job, (3, 8)),
    "CANDIDATE": (candidate_job, (1,)),
    "EXACT_DENSE": (partial(exact_job, kinds.EUCLIDEAN, False), FEATURE_COUNTS),
    "EXACT_MINKOWSKI": (partial(exact_job, kinds.MINKOWSKI, False), FEATURE_COUNTS),
    "EXACT_CODES": (exact_codes_job, (64, 256, 2048)),
    "EXACT_SPARSE": (partial(exact_job, kinds.EUCLIDEAN, True), VALUE_COUNTS),
    # A product has two more terms than there are features.
    "GEMM_PAIR": (lambda size: per_pair(gemm_filter(4 * FEW_POINTS, size - 2)()), (10, 50, 250)),
    "GEMM_ROW": (lambda size: per_row(gemm_filter(MANY_POINTS, size)), (16, 64, 256)),
    "GEMM_NAN_ROW": (
        lambda size: per_row(partial(NanEuclideanGemmFilter, dense_rows(MANY_POINTS, size), 0.01)),
        FEATURE_COUNTS,
    ),
    "COVARIANCE_ENTRY": (covariance_job, (512, 2048)),
    "EIGENVECTOR_ENTRY": (eigenvector_job, (64, 256, 768)),
    **{
        name: (lambda size, k=kind: per_pair(scan_filter(k, FEW_POINTS, size)()), FEATURE_COUNTS)
        for name, kind in [
            ("SCAN_PAIR", kinds.BRAY_CURTIS),
            ("SCAN_MINKOWSKI_PAIR", kinds.MINKOWSKI),
            ("SCAN_CANBERRA_PAIR", kinds.CANBERRA),
        ]
    },
    "SCAN_ROW": (
        lambda size: per_row(scan_filter(kinds.CANBERRA, MANY_POINTS, size)),
        FEATURE_COUNTS,
    ),
    "POPCOUNT_ROW": (lambda size: per_row(folded_bits(size)), (1, 4, 32)),
    # Half of the 64 bits of a random word are set.
    "BIT_SLICE_PAIR": (lambda size: per_pair(bit_filter(MANY_POINTS, size // 32)()), (32, 64, 256)),
    "BIT_SLICE_ROW": (lambda size: per_row(bit_filter(MANY_POINTS, size // 32)), (32, 128, 1024)),
    "FOLDED_SET_ROW": (lambda size: per_row(folded_sets(size)), VALUE_COUNTS),
    "HASH_TABLE_ROW": (hash_table_job, WORD_COUNTS),
    # Keys of 8 bits, and rows of few columns, make the visits outweigh all other work.
    "HASH_TABLE_VISIT": (
        lambda size: per_visit(bit_filter(MANY_POINTS, size, radius=8 * size - 1)()),
        (1, 2, 4),
    ),
    "CODE_SCAN_VISIT": (
        lambda _: per_visit(code_filter(code_rows(FEW_POINTS, 128), 25, False)()),
        (1,),
    ),
    "CODE_SCAN_ROW": (
        lambda size: per_row(code_filter(code_rows(MANY_POINTS, size), 1, hashes=False)),
        (32, 128, 512),
    ),
    "BLOCK_HASH_ROW": (
        lambda size: per_row(code_filter(code_rows(MANY_POINTS, size), 0, hashes=True)),
        (128, 512),
    ),
    "BLOCK_HASH_ENTRY": (table_entry_job, (1,)),
    # Keys of 8 bits make the visits outweigh all other work.
    "BLOCK_HASH_VISIT": (
        lambda _: per_visit(code_filter(code_rows(MANY_POINTS, 32, 4), 7, True)()),
        (1,),
    ),
    "CONVERSION_ROW": (conversion_job, FEATURE_COUNTS),
    "INVERTED_INDEX_ROW": (lambda size: per_row(inverted_index(size, 100_000)), VALUE_COUNTS),
    "INVERTED_INDEX_VISIT": (lambda _: per_visit(inverted_index(8, 2000)()), (1,)),
}


def nanoseconds_per_operation(job: Job, rounds: int) -> float:
    """Return the median time of a job's operations over ``rounds`` runs, after one untimed run."""
    job()
    times = []
    for _ in range(rounds):
        start, n_operations = time.perf_counter_ns(), job()
        times.append((time.perf_counter_ns() - start) / n_operations)
    return median(times)


def fit_price(stored: Price, sizes: np.ndarray, times: np.ndarray) -> Price:
    """Return the price that fits the times at these sizes, by least squares of relative errors.

    A term that is 0 in the stored price stays 0.
    """
    terms = np.column_stack([np.ones(len(sizes)), sizes]) * (np.array(stored) > 0)
    return Price(*nnls(terms / times[:, None], np.ones(len(sizes)))[0])


def format_price(price: Price) -> str:
    """Return a price as a sum in which n is the size, leaving out a term that is 0."""
    terms = zip(price, ["", " n"], strict=True)
    return " + ".join(format_number(value, suffix) for value, suffix in terms if value)


def prices(runner: Runner, report: Report) -> None:
    """Write the table of stored and measured prices."""
    stored = {name: value for name, value in vars(cost_model).items() if isinstance(value, Price)}
    if unmatched := stored.keys() ^ JOBS.keys():
        raise RuntimeError(
            f"These names are in only one of cost_model and JOBS: {sorted(unmatched)}."
        )
    rows = []
    for name, price in stored.items():
        make_job, sizes = JOBS[name]
        with one_blas_thread():
            times = np.array([nanoseconds_per_operation(make_job(n), runner.rounds) for n in sizes])
        measured = fit_price(price, np.array(sizes), times)
        ratio = np.median(times / [price.of(size) for size in sizes])
        rows.append([name, format_price(price), format_price(measured), format_number(ratio, "x")])
    report.table("prices", ["price", "stored, ns", "measured, ns", "measured over stored"], rows)
