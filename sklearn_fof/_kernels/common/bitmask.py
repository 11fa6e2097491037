"""Sets of lanes, stored as bit masks.

The *lanes* of a kd-tree node are its points if it is a leaf, and otherwise its children. SIMD code
handles a node's lanes side by side. Bit k of a mask is set if lane k is in the set.

Where ``int`` has 32 bits, a mask with lane 31 is negative, and subtracting from it or negating it
can overflow. So all arithmetic on masks is done here, in unsigned integers.
"""

import numpy as np

# The most points in a leaf, and the most children of any other node. So a set of lanes fits in a
# 32-bit mask.
LANES = 32


def first_lanes(count: int) -> int:
    """Return the mask of lanes 0 to ``count - 1``, for a count from 0 to `LANES`."""
    return int(np.uint32(np.uint64(0xFFFFFFFF) >> (LANES - count)))


def count_lanes(mask: int) -> int:
    """Return the number of lanes in a mask. Compilers turn this code into one instruction."""
    # Count within fields of 2, 4 and 8 bits. The product then sums all the bytes in the top one.
    bits = np.uint32(mask)
    twos = np.uint32(bits - ((bits >> 1) & np.uint32(0x55555555)))
    fours = np.uint32((twos & np.uint32(0x33333333)) + ((twos >> 2) & np.uint32(0x33333333)))
    eights = np.uint32((fours + (fours >> 4)) & np.uint32(0x0F0F0F0F))
    return int(np.uint32(eights * np.uint32(0x01010101)) >> 24)


def lowest_lane(mask: int) -> int:
    """Return the lowest lane of a mask that is not empty, by counting its trailing zeros."""
    bits = np.uint32(mask)
    # This has a bit set for each trailing zero.
    return count_lanes(int(~bits & (bits - np.uint32(1))))


def without_lowest_lane(mask: int) -> int:
    """Return the mask with its lowest lane removed. The mask must not be empty."""
    bits = np.uint32(mask)
    return int(bits & (bits - np.uint32(1)))


def bit_if(condition: bool, bit: np.uint32) -> np.uint32:
    """Return ``bit`` if the condition holds and otherwise 0, without a branch."""
    return bit & np.uint32(-np.int32(condition))
