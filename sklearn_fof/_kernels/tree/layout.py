"""Names for the columns and fields of the flat arrays that the kernels share."""

import numpy as np

from ..common.bitmask import first_lanes

# nodes[m]: node m holds the points START <= i < STOP, and has N_LANES lanes. Its children are a
# run of later nodes from CHILD on; a leaf has CHILD = 0. FIRST_ROW is its points' lowest input row.
START = 0
STOP = 1
CHILD = 2
N_LANES = 3
FIRST_ROW = 4
NODE_COLUMNS = 5

# A fork is a node of the binary tree that is built first. It has only the first three columns.
BINARY_NODE_COLUMNS = 3


def all_lanes(nodes: np.ndarray, m: int) -> int:
    assert m >= 0
    return first_lanes(int(nodes[m, N_LANES]))


def node_size(nodes: np.ndarray, m: int) -> int:
    assert m >= 0
    return int(nodes[m, STOP] - nodes[m, START])
