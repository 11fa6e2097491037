"""Names for the columns and fields of the flat arrays that the kernels share."""

# A leaf holds at most this many points, and any other node this many children: its lanes. So a
# set of lanes fits in a 32-bit mask.
LANES = 32

# The lanes of float32 in one AVX2 vector.
BLOCK = 8

# The most pairs of leaves that wait to be linked together.
QUEUE = 88

# The work in one call of a search, in coordinates read: some tens of milliseconds.
SLICE = 1 << 24

# nodes[m]: node m holds the points START <= i < STOP, and has N_LANES lanes. Its children are a
# run of later nodes from CHILD on; a leaf has CHILD = 0. FIRST_ROW is its points' lowest input row.
START = 0
STOP = 1
CHILD = 2
N_LANES = 3
FIRST_ROW = 4
NODE_COLUMNS = 5

# A fork is a node of the binary tree that is built first. It has only the first three columns.
FORK_COLUMNS = 3

# boxes[:, m]: the low and then the high corner of node m's tight box, in the points' precision.
LOW = 0
HIGH = 1

# The rows of the sieve's probe, after LOW and HIGH, which hold the point or box to sift against:
# each axis' weight, each lane's sum, and each lane's limit where it has one of its own.
WEIGHT = 2
SUM = 3
LIMITS = 4
PROBE_ROWS = 5

# A frame of a walk: NODE has yet to meet the WAITING lanes of HOST, which start at the node FIRST.
NODE = 0
HOST = 1
FIRST = 2
WAITING = 3
FRAME_COLUMNS = 4

# The fields of what a walk knows of the groups; `groups` says what they mean.
PARENT = 0
MATES = 1
LOOSE = 2
NOTES = 3

# The two ends of a pair of nodes or points.
ONE = 0
OTHER = 1

# What a group's leader holds while groups are numbered; see `numbering`.
ALONE = -1
NOISE = -2

# The fields of a metric; `_engine.space.Metric` says what they mean.
NORM = 0
LIMIT = 1
REACH = 2
SIEVE_LIMIT = 3
SMALL = 4
UNITS = 5
PERIODS = 6
WEIGHTS = 7
DYADIC = 8
WRAPS = 9
PLAIN = 10
LANE_BITS = 11

# The values of metric[NORM].
EUCLIDEAN = 0
MANHATTAN = 1
CHEBYSHEV = 2
CYLINDER = 3
GALAXY = 4

# Under GALAXY, a point is a unit vector followed by these two.
DEPTH = 3
STRETCH = 4

# The fields of a formula; `_metrics.formulas.Formula` says what they mean.
KIND = 0
POWER = 1
AT_MOST = 2
FACTORS = 3

# The values of formula[KIND]. The first three norms come first, and divide by their factors.
LATTICE = 3
SQUARES = 4
STANDARD = 5
MINKOWSKI = 6
LARGEST = 7
CANBERRA = 8
BRAY_CURTIS = 9
UNEQUAL = 10
PRESENT = 11
CORRELATION = 12
MAHALANOBIS = 13

# Those on bits.
HAMMING = 14
JACCARD = 15
DICE = 16
ROGERS_TANIMOTO = 17
RUSSELL_RAO = 18
SOKAL_SNEATH = 19
YULE = 20

# How two sparse rows' entries in one column add to their overlap. See `postings`.
PRODUCT = 0
SMALLER = 1
MEAN = 2
