"""Find each query's nearest point within the linking length, with a candidate filter.

The *points* are the rows of the matrix that is searched, and the *queries* are those of another.
Both are `PreparedRows`: an array of floats or of packed bits, or a CSR matrix.

A filter lists *candidates*, the points that may be within a given distance of a query. An
`ExactDistance` then computes a *value* for each such pair, which is the distance, or something that
ranks like it, such as a scaled square.

If the queries have many points within the linking length, computing every value is slow. The caller
can then have the points shuffled and searched in rounds of increasing size. After each round, a
query need look no further than its nearest point so far, which leaves few candidates in the large
last round.
"""

import numpy as np

from ..._kernels.common.pair_buffer import SECOND
from ..._runtime import kernels
from ..._runtime.parallel import Workers, batches
from .. import cost_model
from ..filters.base import FilterFactory
from ..rows import PreparedRows, contiguous_rows
from .exact_distance import MARGIN, ExactDistance

# At most this many rounds come before the last, and the first has at least this many points.
MAX_EARLY_ROUNDS = 8
MIN_ROUND_POINTS = 4


class NearestSearch:
    """Some points with their filters, ready to be searched within the linking length ``length``.

    ``make_filter(points, length)`` builds a filter. ``rounds`` lists, for each round, its row
    numbers in ``points`` and a filter of those rows. If ``in_rounds`` is false, there is one round.
    """

    def __init__(
        self,
        points: PreparedRows,
        length: float,
        make_filter: FilterFactory,
        exact: ExactDistance,
        in_rounds: bool,
    ) -> None:
        self.points, self.length, self.exact = points, length, exact
        n_points = points.shape[0]
        if in_rounds:
            shuffled = np.random.default_rng(0).permutation(n_points).astype(np.int32)
            # Each round has about ``growth`` times as many points as the one before it.
            growth = cost_model.NEAREST_ROUND_GROWTH
            stops = (n_points // growth**k for k in range(MAX_EARLY_ROUNDS, 0, -1))
            parts = np.split(shuffled, [stop for stop in stops if stop >= MIN_ROUND_POINTS])
            self.rounds = [
                (rows, make_filter(contiguous_rows(points, rows), length)) for rows in parts
            ]
        else:
            self.rounds = [(np.arange(n_points, dtype=np.int32), make_filter(points, length))]

    @property
    def n_visits(self) -> int:
        """How many entries the filters' searches have read so far, such as kd-tree coordinates."""
        return sum(candidate_filter.n_visits for _, candidate_filter in self.rounds)

    def nearest(self, queries: PreparedRows, workers: Workers) -> np.ndarray:
        """Return the row of each query's nearest point within the length, or -1 if there is none.

        A tie goes to the lowest row. ``workers`` shares the queries between its ``count`` threads.
        """
        exact, length = self.exact, self.length
        no_point = self.points.shape[0]  # It is above every row, so it loses every tie.

        def search(batch: tuple[int, int]) -> np.ndarray:
            batch_queries = contiguous_rows(queries, slice(*batch))
            # For each query, these hold the lowest value so far, and the row of the point with it.
            # ``best`` starts at the threshold, the highest value that is within the length.
            best = np.full(batch_queries.shape[0], exact.formula(length).threshold)
            found = np.full(batch_queries.shape[0], no_point, np.int32)
            for rows, candidate_filter in self.rounds:
                # ``lengths`` is how far each query must still look: the linking length, or a bound
                # on the distance to its nearest point so far, widened by MARGIN for rounding.
                with np.errstate(over="ignore"):
                    bounds = np.minimum(exact.to_upper_bounds(best, length) * (1 + MARGIN), length)
                lengths = np.where(found < no_point, bounds, length)
                for pairs in candidate_filter.candidates(batch_queries, lengths):
                    workers.raise_if_stopped()
                    # Each pair is (query, point). The filter numbers only this round's points, so
                    # convert the point column, SECOND, to row numbers in ``self.points``.
                    pairs[:, SECOND] = rows[pairs[:, SECOND]]
                    values = exact.evaluate(batch_queries, self.points, length, pairs, workers)
                    # This updates ``best`` and ``found`` in place.
                    kernels.verify_pairs.keep_nearest(pairs, values, best, found)
            return np.where(found < no_point, found, -1)

        # Use the filter's most efficient batch size, or a smaller one to keep the threads busy.
        _, first_filter = self.rounds[0]
        batch_size = min(first_filter.queries_per_call, queries.shape[0] // workers.count + 1)
        return np.concatenate(workers.map(search, batches(queries.shape[0], batch_size)))
