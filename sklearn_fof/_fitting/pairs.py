"""List the pairs of friends in a `Problem` as a sparse matrix, instead of linking them.

A `Problem` holds validated points, and the metric that says which are *friends*: within the linking
length of each other. Its *linkable* rows are those that take part. If the user gave ``within``, the
rows with one id form a *segment*, and have no friends outside it.

To match two sets of points, X and Y, the rows of Y are stacked below those of X in one problem. The
rows of X are then the *queries*, and the index lists only the pairs of a query and another row.
"""

import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._graph.csr import PairConsumer, SearchChanged, TooManyEntries, collect_pairs
from .._index.rows import RowMetadata, take_rows
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._metrics import metric_info
from .._runtime.thread_pool import shared_thread_pool
from .._validation.errors import InvalidInput
from .._validation.ids import Ids
from .._validation.letters import holds_letters, refuse_unlike_rows
from .._validation.tables import column_names
from .._validation.types import Rows, UserInput
from .problem import Problem
from .progress import Progress
from .row_arguments import RowArguments
from .settings import FofEstimator

# While pairs are counted, they may be kept in as much memory as a fit takes for other purposes.
# That is a copy of the points, this much for each row, and at least the minimum.
SPARE_BYTES_PER_ROW = 24
MIN_SPARE_BYTES = 1 << 20


def cross_problem(
    estimator: FofEstimator, X: UserInput, Y: UserInput, within: UserInput, length_scale: UserInput
) -> tuple[Problem, int]:
    """Validate two sets of points, and return the problem of both, with the number of rows in X.

    ``within`` and ``length_scale`` are each None, or a pair of values for X and for Y.
    """
    if metric_info(estimator.metric).precomputed:
        raise InvalidInput(
            "Y cannot be combined with metric='precomputed', under which X holds the distances."
        )
    if length_scale is not None and not isinstance(length_scale, list | tuple):
        length_scale = (length_scale,) * 2 if np.ndim(length_scale) == 0 else length_scale
    of_X, of_Y = (
        RowArguments(within=ids, length_scale=scales)
        for ids, scales in zip(
            check_pair(within, "within"), check_pair(length_scale, "length_scale"), strict=True
        )
    )
    first = Problem.from_estimator(estimator, X, of_X, min_rows=0)
    try:
        second = Problem.from_estimator(estimator, Y, of_Y, min_rows=0)
    except ValueError as error:
        # The checks call their points X.
        raise InvalidInput("For Y: " + re.sub(r"\bX\b", "Y", str(error))) from None
    # A vector of no strings has no length, so it takes that of the other side.
    if holds_letters(first.X) and not first.X.shape[0]:
        first = replace(first, X=second.X[:0], metric=second.metric)
    elif holds_letters(second.X) and not second.X.shape[0]:
        second = replace(second, X=first.X[:0])
    refuse_unlike_rows(first.X, second.X, names=("X", "Y"))
    if first.X.shape[1] != second.X.shape[1]:
        raise InvalidInput(
            f"X has {first.X.shape[1]} features, but Y has {second.X.shape[1]} features."
        )
    if (names := column_names(X)) and (others := column_names(Y)) and names != others:
        raise InvalidInput(
            f"X and Y must have the same columns, in the same order: X has {names}, and Y {others}."
        )
    for problem, name in (first, "X"), (second, "Y"):
        problem.warn_of_rows(problem.settings.length, name)
    return stack_problems(first, second), first.X.shape[0]


def check_pair(value: UserInput, name: str) -> tuple[UserInput, UserInput]:
    """Return the values for X and for Y, which are both None if the argument was not given."""
    if value is None:
        return None, None
    is_sequence = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    if not is_sequence or len(value) != 2 or any(item is None for item in value):
        raise InvalidInput(f"With Y, {name} must be a pair: ({name} of X, {name} of Y).")
    return value[0], value[1]


def stack_problems(first: Problem, second: Problem) -> Problem:
    """Return the problem with the rows of both. A row whose id is not in the first is left out."""
    (segments, length_scales), linkable = first.metadata, None
    if segments is not None:
        assert second.metadata.segments is not None
        assert first.segment_ids is not None and second.segment_ids is not None
        others = Ids(second.metadata.segments, second.segment_ids).codes_among(first.segment_ids)
        segments = np.concatenate([segments, others])
        linkable = np.flatnonzero(segments >= 0) if segments.min(initial=0) < 0 else None
    if length_scales is not None:
        length_scales = np.concatenate([length_scales, second.metadata.length_scales])
    X, metadata = first.metric.stack(first.X, second.X), RowMetadata(segments, length_scales)
    return replace(first, X=X, linkable=linkable, metadata=metadata)


@shared_thread_pool()
def pair_matrix(
    problem: Problem, n_queries: int | None, max_entries: int, progress: Progress
) -> sparse.csr_array:
    """Return the matrix of the distances between friends, at the problem's linking length.

    It is symmetric if ``n_queries`` is None. Otherwise its rows are that many first rows of the
    problem, and its columns are the rest.
    """
    n_rows, length, rows = problem.X.shape[0], problem.settings.length, problem.linkable
    shape = (n_rows, n_rows) if n_queries is None else (n_queries, n_rows - n_queries)
    if not all(shape) or (index := problem.build_index(progress)) is None:
        return sparse.csr_array(shape)
    is_query = None if n_queries is None else take_rows(np.arange(n_rows) < n_queries, rows)
    rows = None if rows is None else rows.astype(np.int32)

    def search(add: PairConsumer) -> None:
        def add_entries(pairs: np.ndarray, distances: np.ndarray) -> None:
            pairs = pairs if rows is None else rows.take(pairs)
            if n_queries is not None:
                ends = pairs[:, FIRST], pairs[:, SECOND]
                pairs = np.column_stack([np.minimum(*ends), np.maximum(*ends) - n_queries])
            # Rounding may put the distance of two friends just above the length, or below 0.
            add(pairs, distances.clip(0, length, out=distances))

        index.find_pairs(length, add_entries, workers, is_query)

    spare_bytes = max(n_bytes(problem.X) + SPARE_BYTES_PER_ROW * n_rows, MIN_SPARE_BYTES)
    with progress.stage(f"Listing the pairs within {length:g}") as workers:
        try:
            arrays = collect_pairs(
                search, shape, n_queries is None, max_entries, spare_bytes, workers
            )
        except TooManyEntries:
            raise InvalidInput(
                f"The graph has more than max_pairs={max_entries:,} entries, of 12 bytes each. "
                "Shorten linking_length, or raise max_pairs. The groups alone need no graph: "
                "friends_of_friends finds them in little memory."
            ) from None
        except SearchChanged:
            raise InvalidInput(
                "The pairs changed while they were being listed. A callable metric must always "
                "give the same distance for the same rows, and X must not change during the call."
            ) from None
    progress.say(f"Found {len(arrays.data):,} entries")
    graph = sparse.csr_array(tuple(arrays), shape=shape)
    graph.has_canonical_format = True  # The columns of each row are sorted and distinct.
    return graph


def n_bytes(X: Rows) -> int:
    """Return the memory that the values of a dense or sparse matrix take."""
    return X.nbytes if isinstance(X, np.ndarray) else X.data.nbytes + X.indices.nbytes
