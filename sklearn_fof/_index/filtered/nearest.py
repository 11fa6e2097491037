"""Find each query's nearest point with a candidate filter, which lists the points within a length.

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

    ``rounds`` lists, for each round, the numbers of its points and the filter that holds them.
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
        """The work that the filters have counted in all searches so far."""
        return sum(candidate_filter.n_visits for _, candidate_filter in self.rounds)

    def nearest(self, queries: PreparedRows, workers: Workers) -> np.ndarray:
        """Return each query's nearest point within the length, the lowest in a tie, or else -1."""
        exact, length = self.exact, self.length
        no_point = self.points.shape[0]  # It is above every point, so it loses every tie.

        def search(batch: tuple[int, int]) -> np.ndarray:
            rows = contiguous_rows(queries, slice(*batch))
            # For each query, these hold the formula's lowest value so far, and the point with it.
            best = np.full(rows.shape[0], exact.formula(length).threshold)
            found = np.full(rows.shape[0], no_point, np.int32)
            for points, candidate_filter in self.rounds:
                with np.errstate(over="ignore"):
                    bounds = np.minimum(exact.to_upper_bounds(best, length) * (1 + MARGIN), length)
                lengths = np.where(found < no_point, bounds, length)
                for pairs in candidate_filter.candidates(rows, lengths):
                    workers.raise_if_stopped()
                    pairs[:, SECOND] = points[pairs[:, SECOND]]
                    values = exact.evaluate(rows, self.points, length, pairs, workers)
                    kernels.verify_pairs.keep_nearest(pairs, values, best, found)
            return np.where(found < no_point, found, -1)

        _, first_filter = self.rounds[0]
        batch_size = min(first_filter.batch_size, queries.shape[0] // workers.count + 1)
        return np.concatenate(workers.map(search, batches(queries.shape[0], batch_size)))
