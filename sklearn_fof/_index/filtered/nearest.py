"""Find each query's nearest point within a length, with a candidate filter.

A filter lists the points that may be within a length of a query, and the metric's exact distance
then verifies them. That gives a *value* for each pair, which is the distance, or something that
ranks like it, such as a scaled square.

If a query has many points within the linking length, verifying them all is slow. So the points are
then shuffled and searched in rounds of increasing size. After each round, a query need look no
further than its nearest point so far, which leaves few candidates in the large last round.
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
    """Some points with their filters, ready to be searched within one length.

    ``make_filter(points, length)`` builds a filter. ``rounds`` lists, for each round, its rows of
    ``points`` and the filter that holds them. Unless ``in_rounds`` is true, there is only one.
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
        """The work, such as table entries read, that the filters have counted in all searches."""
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
            # They start at the threshold, which is the highest value that is within the length.
            best = np.full(batch_queries.shape[0], exact.formula(length).threshold)
            found = np.full(batch_queries.shape[0], no_point, np.int32)
            for rows, candidate_filter in self.rounds:
                # Turn the best values into distances, with a small relative MARGIN for rounding.
                with np.errstate(over="ignore"):
                    bounds = np.minimum(exact.to_upper_bounds(best, length) * (1 + MARGIN), length)
                lengths = np.where(found < no_point, bounds, length)
                for pairs in candidate_filter.candidates(batch_queries, lengths):
                    workers.raise_if_stopped()
                    # A pair is a query and a point, which the filter numbers within its round.
                    pairs[:, SECOND] = rows[pairs[:, SECOND]]
                    values = exact.evaluate(batch_queries, self.points, length, pairs, workers)
                    # This updates ``best`` and ``found`` in place.
                    kernels.verify_pairs.keep_nearest(pairs, values, best, found)
            return np.where(found < no_point, found, -1)

        # Take as many queries at a time as suit the filter, but leave some for every thread.
        _, first_filter = self.rounds[0]
        batch_size = min(first_filter.queries_per_call, queries.shape[0] // workers.count + 1)
        return np.concatenate(workers.map(search, batches(queries.shape[0], batch_size)))
