"""Find each query's nearest point within the linking length, with a candidate filter.

The *points* are the rows of the matrix that is searched, and the *queries* are those of another.
Both are `PreparedRows`: an array of floats or of packed bits, or a CSR matrix.

A filter lists *candidates*, the points that may be within a given distance of a query. An
`ExactDistance` then computes a *value* for each such pair, which is the distance, or something that
ranks like it, such as a scaled square.

If the queries have many points within the linking length, computing every value is slow. The caller
can then have the points shuffled and searched in rounds of increasing size. After each round, a
query need look no further than its nearest point so far, which leaves few candidates in the large
last round. A kd-tree needs no rounds, since it finds a point that is nearly the nearest at once.
"""

import numpy as np

from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._kernels.query.nearest import NO_ROW
from ..._runtime import kernels
from ..._runtime.parallel import Workers
from .. import cost_model
from ..base import Nearest
from ..filters.base import FilterFactory
from ..rows import PreparedRows, contiguous_rows
from .exact_distance import MARGIN, ExactDistance

# At most this many rounds come before the last, and the first has at least this many points.
MAX_EARLY_ROUNDS = 8
MIN_ROUND_POINTS = 4

# Under a metric whose distances often tie, this many of the first points come before the rounds.
N_LOWEST_POINTS = 4


class NearestSoFar:
    """The nearest point within the length of each query, among the candidates seen so far.

    ``values`` holds each query's lowest value, and starts at the highest that is within the length.
    ``rows`` holds the point with that value, and starts at NO_ROW, which loses every tie.
    """

    def __init__(
        self,
        exact: ExactDistance,
        queries: PreparedRows,
        points: PreparedRows,
        length: float,
        workers: Workers,
    ) -> None:
        self.exact, self.arguments, self.workers = exact, (queries, points, length), workers
        self.values = np.full(queries.shape[0], exact.formula(length).threshold)
        self.rows = np.full(queries.shape[0], NO_ROW, np.int32)

    def consider(self, pairs: np.ndarray) -> None:
        """Measure some pairs of a query and a point, and keep those that are the nearest yet."""
        values = self.exact.evaluate(*self.arguments, pairs, self.workers)
        kernels.verify_pairs.keep_nearest(pairs, values, self.values, self.rows)

    def remaining_lengths(self, n_lowest: int) -> np.ndarray:
        """Return how far each query must still look, with a margin for rounding.

        That is a bound on the distance to its nearest point so far, or else the linking length.
        The ``n_lowest`` first points must have been considered. If one of them is the nearest so
        far, it wins any tie, so only the points that are strictly nearer matter.
        """
        queries, points, length = self.arguments
        with np.errstate(over="ignore"):
            bounds = self.exact.to_upper_bounds(self.values, length) * (1 + MARGIN)
        if n_lowest:
            gaps = self.exact.gaps_below(self.values, queries, points)
            bounds = np.maximum(bounds - gaps / 2 * (self.rows < n_lowest), 0)
        return np.where(self.rows < NO_ROW, np.minimum(bounds, length), length)

    def result(self) -> Nearest:
        """Return the nearest points and their distances."""
        nearest, queries = Nearest.none(len(self.rows)), np.flatnonzero(self.rows < NO_ROW)
        pairs = np.column_stack([queries.astype(np.int32), self.rows[queries]])
        distances = self.exact.precise_distances(
            *self.arguments, pairs, self.values[queries], self.workers
        )
        nearest.put(queries, Nearest(self.rows[queries], distances))
        return nearest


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

    def nearest(self, queries: PreparedRows, workers: Workers) -> Nearest:
        """Return the row of each query's nearest point within the length, and its distance.

        A tie goes to the lowest row. ``workers`` shares the queries between its ``count`` threads.
        """
        exact, length = self.exact, self.length
        # If most points may tie, as unrelated sets do, one of the first few is likely to win.
        may_tie = len(self.rounds) > 1 and exact.gaps_below(np.array(1), queries, self.points) > 0
        n_lowest = min(N_LOWEST_POINTS, self.points.shape[0]) if may_tie else 0
        _, first_filter = self.rounds[0]
        order = first_filter.query_order(queries, workers)

        def search(batch: tuple[int, int]) -> Nearest:
            places = slice(*batch)
            batch_queries = contiguous_rows(queries, places if order is None else order[places])
            so_far = NearestSoFar(exact, batch_queries, self.points, length, workers)
            if n_lowest:
                so_far.consider(
                    np.argwhere(np.ones((len(so_far.rows), n_lowest))).astype(np.int32, order="C")
                )
            for rows, candidate_filter in self.rounds:
                # ``numbers`` has the queries that may have a friend in this round.
                numbers, own_queries = np.arange(len(so_far.rows), dtype=np.int32), batch_queries
                if (guesses := candidate_filter.likely_nearest(batch_queries)) is not None:
                    numbers = guesses[:, FIRST]
                    own_queries = contiguous_rows(batch_queries, numbers)
                    so_far.consider(np.column_stack([numbers, rows[guesses[:, SECOND]]]))
                lengths = so_far.remaining_lengths(n_lowest)[numbers]
                for pairs in (
                    candidate_filter.all_candidates(own_queries, lengths) if len(numbers) else ()
                ):
                    workers.raise_if_stopped()
                    # The filter numbers only this round's queries and points.
                    pairs[:, FIRST], pairs[:, SECOND] = (
                        numbers[pairs[:, FIRST]],
                        rows[pairs[:, SECOND]],
                    )
                    so_far.consider(pairs)
            return so_far.result()

        tasks = first_filter.query_batches(queries.shape[0], workers.count)
        found = Nearest.concatenate(workers.map(search, tasks))
        if order is None:
            return found
        nearest = Nearest.none(len(order))
        nearest.put(order, found)
        return nearest
