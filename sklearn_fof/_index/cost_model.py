"""Every number that prices an algorithm or switches from one algorithm to another.

Two kinds of index compete. A *kd-tree* is nearly linear in the number of points where it can prune.
A *candidate filter* applies a cheap bound to many pairs of points, and passes on the *candidates*
that might be friends (within the linking length), which the metric's exact distance then verifies.
In a *trial*, the module `selection` runs one of them on a sample, counts the work done, and
multiplies the counts by the prices here. The *job* is the work on all the points. A *pass* is one
run of a filter over all pairs of points. "The tree" always means the kd-tree.

Prices are in nanoseconds of one core, and a price's *unit* is what the size in `Price.of` counts.
No clock is read during a fit, so the same points always get the same index. The numbers here change
only the time taken and never a label, unless the user allows approximate links (``epsilon > 0``).
``python -m benchmarks prices`` measures the prices again, and prints them beside these.

Other modules write ``cost_model.NAME`` at the place of use, so that a test can replace a value.
"""

from typing import NamedTuple


class Price(NamedTuple):
    """The nanoseconds that one operation takes, as a linear function of its size."""

    fixed: float = 0.0
    per_unit: float = 0.0

    def of(self, size: float) -> float:
        """Return the nanoseconds for an operation of that size."""
        return self.fixed + self.per_unit * size


# Prices of the kd-tree ----------------------------------------------------------------------------

# To build a tree. The unit is a coordinate of the input.
TREE_BUILD = Price(per_unit=6.0)

# To link the points of a tree. The unit is a float64 coordinate that the traversal reads.
TREE_TRAVERSAL = Price(per_unit=0.3)

# To find nearest points, which is vectorised less. The unit is a coordinate that the search reads.
TREE_NEAREST = Price(per_unit=0.5)

# To put a point in a tree and search from the root for it. The unit is a coordinate.
TREE_QUERY_ROW = Price(400, 20)

# Prices of verifying one candidate pair -----------------------------------------------------------

# To pass the pair from the filter to the union-find, without computing its distance.
CANDIDATE = Price(fixed=4.0)

# The exact distance of two dense rows. The unit is a feature, a 64-bit word of boolean features
# packed as bits, or an entry of the Mahalanobis matrix.
EXACT_DENSE = Price(10, 1.5)

# The exact Minkowski distance, which raises each difference to a power. The unit is a feature.
EXACT_MINKOWSKI = Price(30, 20)

# The exact Hamming distance of two rows of codes. The unit is a byte of a row.
EXACT_CODES = Price(10, 0.1)

# The exact distance of two sparse rows. The unit is a stored value of an average row.
EXACT_SPARSE = Price(30, 8)

# Prices of the candidate filters. A *_PAIR price is paid for every pair of points, a *_ROW price
# once for each point, and a *_VISIT price for each entry of a table that a search looks at. -------

# One entry of a float32 matrix product. The unit is a term of its sum. float64 costs twice this.
GEMM_PAIR = Price(0.14, 0.024)

# To prepare a row for a matrix product, without and with missing values. The unit is a feature.
GEMM_ROW = Price(per_unit=3)
GEMM_NAN_ROW = Price(per_unit=20)

# To find the principal axes, for each entry of the covariance matrix. The unit is a sampled row
# for computing the matrix, and a feature for finding its eigenvectors.
COVARIANCE_ENTRY = Price(per_unit=0.03)
EIGENVECTOR_ENTRY = Price(50, 0.3)

# A SIMD scan of dense rows, under most metrics and under two slower ones. The unit is a feature.
SCAN_PAIR = Price(0.4, 0.2)
SCAN_MINKOWSKI_PAIR = Price(0.4, 0.8)
SCAN_CANBERRA_PAIR = Price(0.4, 0.45)
SCAN_ROW = Price(per_unit=4)

# To fold a row of packed bits and count them. The unit is a 64-bit word.
POPCOUNT_ROW = Price(per_unit=5)

# A bit-sliced scan of folded rows, and slicing one. The unit is a set bit of an average folded row.
BIT_SLICE_PAIR = Price(0.05, 0.007)
BIT_SLICE_ROW = Price(20, 2)

# To fold a sparse row into words. The unit is a stored value of an average row.
FOLDED_SET_ROW = Price(per_unit=20)

# Hash tables on blocks of bits. A row is priced for each table. The unit is a 64-bit word.
HASH_TABLE_ROW = Price(30, 8)
HASH_TABLE_VISIT = Price(0.6, 1.5)

# A SIMD scan of rows of codes, under the Hamming distance. A visit compares 16 columns of a query
# and of 64 points. The unit is a column.
CODE_SCAN_VISIT = Price(fixed=45.0)
CODE_SCAN_ROW = Price(per_unit=2)

# Hash tables on blocks of codes. A row is priced by the columns in all of its keys, and again for
# each of its entries in the tables. A visit reads an entry, or compares 32 columns of two rows.
BLOCK_HASH_ROW = Price(per_unit=1.5)
BLOCK_HASH_ENTRY = Price(fixed=25.0)
BLOCK_HASH_VISIT = Price(fixed=7.0)

# An inverted index of sparse rows. The unit is a stored value of an average row.
INVERTED_INDEX_ROW = Price(100, 60)
INVERTED_INDEX_VISIT = Price(fixed=5.0)

# To make a sparse row dense, or the reverse. The unit is a column of the dense row.
CONVERSION_ROW = Price(per_unit=3)

# Choosing between the kd-tree and a filter --------------------------------------------------------

# With at most this many features, the tree is used without a trial, since no filter beats it.
ALWAYS_TREE_FEATURES = 4

# A sparse matrix with at most this many features is made dense. That takes little memory, and lets
# the tree serve it. Users see this limit: only such a matrix can be combined with ``boxsize``.
DENSIFY_FEATURES = 64

# With at most this many points, any filter is quicker than choosing one.
NO_TRIAL_POINTS = 400

# No trial can pay for itself on a job that takes fewer nanoseconds than this.
NO_TRIAL_NS = 2e6

# The tree is used without a trial if it would take fewer nanoseconds than this with no pruning.
SMALL_TREE_NS = NO_TRIAL_NS / 8

# The nanoseconds that a trial of the tree takes beyond its traversal.
TREE_TRIAL_OVERHEAD_NS = NO_TRIAL_NS / 4

# The tree is tried on ever larger samples. It is not tried at all if the filter's whole job costs
# less than this many trials on the first sample.
MIN_TRIALS_IN_JOB = 8

# The nanoseconds for one pair in the cheapest filter of dense rows: a product of 10 terms.
MIN_FILTER_PAIR_NS = GEMM_PAIR.of(10)

# The first trial of the tree takes min(SHARE * n_points + EXTRA, MAX) points.
TREE_SAMPLE_SHARE = 1 / 64
TREE_SAMPLE_EXTRA = 64
TREE_SAMPLE_MAX = 512

# Each further trial of the tree takes this many times as many points.
TREE_SAMPLE_GROWTH = 3

# The trials stop before one would cost more than this share of the filter's whole job.
MAX_TRIAL_SHARE = 0.04

# The trials also stop once the tree's estimated cost is below this share of the filter's.
CLEAR_WIN_SHARE = 1 / 2

# The number of queries on which a search for nearest points is tried.
NEAREST_TRIAL_QUERIES = 32

# A filter's minimum spanning tree of clustered points costs about this many passes over the pairs.
# Evenly spread points take fewer, but there the tree is seldom competitive.
FILTER_MST_PASSES = 10

# Choosing among the filters -----------------------------------------------------------------------

# Each filter is tried on min(SHARE * n_points + EXTRA, MAX) points.
FILTER_SAMPLE_SHARE = 1 / 32
FILTER_SAMPLE_EXTRA = 24
FILTER_SAMPLE_MAX = 1024

# A trial spends about this many nanoseconds on finding what share of its candidates are friends.
TRIAL_VERIFICATION_NS = NO_TRIAL_NS / 20

# The numbers of leading principal axes on which matrix products are tried, as long as they are
# below this share of the features.
PRINCIPAL_AXIS_COUNTS = 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 128, 160, 192, 256, 384, 512
MAX_PRINCIPAL_AXIS_SHARE = 0.8

# The principal axes come from about this many rows. They are found only if that takes at most this
# share of the time of the products over all features.
PCA_SAMPLE = 2048
MAX_PCA_SHARE = 1 / 8

# Preparing the rows for matrix products takes one more thread for every this many batches of rows.
# Fewer would not make up for starting it.
GEMM_BATCHES_PER_THREAD = 4

# Products are also tried in float64 if the rounding error of a squared distance in float32 may
# reach this share of the squared linking length.
MAX_FLOAT32_ERROR_SHARE = 0.02

# The numbers of 64-bit words onto which longer rows of bits are folded for a trial. Folding
# combines words by exclusive or, which never adds an unequal bit.
FOLDED_WORD_COUNTS = 32, 16, 8, 4, 2, 1

# Sparse rows of bits are folded too, onto at least this many bits for each one that is set.
FOLDED_BITS_PER_SET_BIT = 6

# Hash tables are tried on rows of at most this many words, and only if at most this many tables
# are needed. Each table takes eight bytes for each point.
MAX_HASHED_WORDS = 4
MAX_HASH_TABLES = 40

# If friends differ in at most r columns, and rows are cut into r + k blocks, friends agree in at
# least k blocks. Each choice of k blocks is the key of one hash table. These values of k are tried.
BLOCKS_IN_KEY = 1, 2, 3

# The frequencies of the values in each column of codes are estimated from about this many rows.
COLUMN_SAMPLE = 2048

# In a key, the values of a column that may be missing are divided into at most this many classes.
# Each of these numbers is tried. A row gets a key for each class that a missing value could be in.
KEY_CLASS_COUNTS = 2, 4, 16

# A key takes no more columns than give the average row this many keys in its table. A row that
# would have more than the maximum is compared with all others instead.
MEAN_KEYS_PER_ROW = 4
MAX_KEYS_PER_ROW = 256

# An inverted index may leave out a suffix of each row, which holds its commonest columns. To miss
# no friends, it limits what a suffix can add to the similarity of two rows. It is tried with that
# limit multiplied by each of these. With 0 it indexes whole rows, and gives the fewest candidates.
SUFFIX_FRACTIONS = 0.0, 1.0, 0.8, 0.6, 0.3

# Filters for dense rows are also tried on the fullest columns of a sparse matrix: on as many as are
# at least this full on average, and a kd-tree on each of these numbers of them.
MIN_DENSE_FILL = 1 / 4
TREE_COLUMN_COUNTS = 3, 8

# They are tried only if those columns hold over this share of the sum of the squared values.
# Otherwise an inverted index can leave them out. There must also be enough rows for a trial.
MIN_DENSE_WEIGHT = 1 / 2
MIN_CONVERTED_ROWS = NO_TRIAL_POINTS + 1

# An inverted index is also tried on dense rows, if at most this share of the values are not 0 in a
# sample of about so many rows.
MAX_SPARSE_FILL = 1 / 8
FILL_SAMPLE = 64

# Pairs of dense rows are first tested by a vectorised estimate, if the rows have at least this many
# features, and if the pairs of one call times the features reach the second number.
MIN_ESTIMATED_FEATURES = 16
MIN_ESTIMATED_VALUES = 1 << 15

# That estimate takes this share of the exact distance's price.
ESTIMATE_PRICE_SHARE = 1 / 2

# A scan of fewer rows of bits than this tests one pair at a time. Its slices would be mostly empty.
MIN_SLICED_POINTS = 256

# With more features than this many times the squared number of points, factoring the Mahalanobis
# matrix takes longer than computing all the distances.
MAHALANOBIS_ALL_PAIRS_RATIO = 3

# Under "nan_euclidean", the rows without NaN get an index of their own if the others are at most
# this share of all.
MAX_INCOMPLETE_SHARE = 1 / 8

# Keeping *segments* apart, which are sets of points that can be friends only with each other. -----

# The nanoseconds that it takes to set up an index of its own for one segment. Segments whose pairs
# can all be compared in less time than this share one index instead.
SEGMENT_INDEX_NS = 5e5

# Running a filter over all pairs ------------------------------------------------------------------

# One more thread is used for each this many nanoseconds of work.
NS_PER_THREAD = 1.5e6

# The nanoseconds for each pair that are assumed, only to choose the number of threads, for a filter
# that does not test every pair.
UNPRICED_PAIR_NS = 1.0

# A pass compares each point in turn with the later ones. It pauses after SHARE * n_points + EXTRA
# points, for each share, to find *crowds*: sets of at least MIN_CROWD points that need no comparing
# with each other. Those are components or, when friends are counted up to a limit, the points that
# have reached it. If all points are friends, the first EXTRA points are enough to show it.
PAUSE_SHARES = 0, 1 / 512, 1 / 64, 1 / 12, 1 / 4, 1 / 2, 1
PAUSE_EXTRA_POINTS = 8
MIN_CROWD = 16

# With at most this many points, a pause would take longer than the pairs that it could skip.
MAX_UNPAUSED_POINTS = 256

# If the average point has more friends than this, there may be crowds. The points are then taken in
# a random order, and the pass pauses whenever the number taken has grown by the second factor.
CROWDED_FRIENDS = 16
CROWDED_PAUSE_GROWTH = 4

# After a pause, the filter is rebuilt with each crowd in one range, so that it skips the pairs
# within the crowds. That is done if it leaves at most this share of the remaining pairs, or if the
# candidates that it saves would take this many times as long as the rebuilding.
REBUILD_PAIR_SHARE = 0.75
REBUILD_GAIN = 2

# The nanoseconds that a candidate within a crowd is taken to cost: at least, and at most.
CROWD_CANDIDATE_NS = 10, 200

# A trial skips the pairs within crowds too, except for one point in so many. Those stand for the
# work that a pass does before it has found the crowds.
TRIAL_POINTS_PER_UNCROWDED = 64

# Counting friends is planned like linking if it stops at below this share of a point's friends.
CROWD_COUNT_SHARE = 1 / 8

# A filter that was priced without the pairs within crowds may be replaced by the one that is
# cheapest over all pairs, once it has taken this share of its own price and of the other's.
FALLBACK_SPENT_SHARE = 1 / 8

# Matrix products over all features can prove points friends. They count the friends if a filter and
# verification would take this many times as long.
SURE_FRIEND_GAIN = 1.25

# Finding nearest points with a filter -------------------------------------------------------------

# With more friends for each point than this, the indexed points are searched in rounds, one random
# subset at a time. After each round, a query need look no further than its nearest point so far.
NEAREST_ROUNDS_FRIENDS = 16

# From this many on, the queries for a tree are sorted in space before they are split into batches.
MIN_SORTED_QUERIES = 1 << 14

# When friends are counted among many candidates, one in each of these numbers is verified first.
COUNT_SAMPLE_STEPS = 32, 4

# With more candidates for each query than this, a tree first finds the nearest point in its own
# space, and then searches only as far as that.
LIKELY_NEAREST_CANDIDATES = 4

# Each round takes about this many times as many points as the one before it.
NEAREST_ROUND_GROWTH = 16

# If the average point is friends with over this share of all points, a trial at the full length
# says nothing about the shorter lengths of later rounds. The filters then get a trial at those
# lengths.
NEAREST_TRIAL_FRIEND_SHARE = 1 / 20

# Linking at many lengths, and the minimum spanning tree. A *cross pair* is a pair of points in
# different components. ----------------------------------------------------------------------------

# After linking at one length, one search lists the cross pairs for all lengths up to this multiple
# of it. The first value is for the tree, and the second for a filter.
TREE_MAX_LENGTH_GROWTH = 1.6
FILTER_MAX_LENGTH_GROWTH = 4.0

# With more cross pairs for each point than this, linking afresh is cheaper than keeping the list.
# The limit also keeps memory linear in the number of points.
MAX_CROSS_PAIRS_PER_POINT = 6

# The cross pairs near the faces of a triclinic cell are listed and verified, up to this many for
# each point there. Beyond that, those points are linked by an index of their own.
MAX_BOUNDARY_PAIRS_PER_POINT = 4

# A filter finds a spanning tree in steps, each of which lists the cross pairs within a longer
# length. The first step aims at MST_CROSS_PAIRS_PER_POINT of them for each point. The aim doubles
# after a step that removes less than the share MST_MIN_MERGED_SHARE of the components.
MST_CROSS_PAIRS_PER_POINT = 8
MST_MIN_MERGED_SHARE = 1 / 8

# Random pairs are tried first if the cross pairs at one tied distance are this many times a step's
# aim, and this share of all. There are enough for each component to have so many tied ones.
MST_MANY_TIES = 16
MST_TIE_SHARE = 1 / 32
MST_TIED_PAIRS_PER_COMPONENT = 4

# On the tree of an embedding, Borůvka's algorithm takes over once the number of components is at
# most this share of the points.
BORUVKA_COMPONENT_SHARE = 1 / 64

# It is used only if at least this many points are outside the largest component.
BORUVKA_MIN_OUTSIDE = 1024

# If over this share of the points may have a friend across a face of a triclinic cell (an oblique
# periodic box), it pays to test whether all points are already connected before looking there.
# Queries then use one index of all the points, which need never be built again.
WIDE_BOUNDARY_SHARE = 1 / 8
