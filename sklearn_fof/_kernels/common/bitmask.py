"""Sets of lanes, as bit masks."""

import numpy as np

# A leaf holds at most this many points, and any other node this many children: its lanes. So a
# set of lanes fits in a 32-bit mask.
LANES = 32


def first_lanes(count: int) -> int:
    return int(np.uint32(np.uint64(0xFFFFFFFF) >> (LANES - count)))


def count_lanes(mask: int) -> int:
    """The number of set bits, in a form that compilers turn into one instruction."""
    bits = np.uint32(mask)
    twos = np.uint32(bits - ((bits >> 1) & np.uint32(0x55555555)))
    fours = np.uint32((twos & np.uint32(0x33333333)) + ((twos >> 2) & np.uint32(0x33333333)))
    eights = np.uint32((fours + (fours >> 4)) & np.uint32(0x0F0F0F0F))
    return int(np.uint32(eights * np.uint32(0x01010101)) >> 24)


def lowest_lane(mask: int) -> int:
    return count_lanes(~mask & (mask - 1))


def bit_if(condition: bool, bit: np.uint32) -> np.uint32:
    return bit & np.uint32(-np.int32(condition))
