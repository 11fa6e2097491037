"""Count the bits of 64-bit words, and hash such words."""

import numpy as np


def popcount(word: np.uint64) -> int:
    """Return the number of set bits, in a form that compilers turn into one instruction."""
    # Count within fields of 2, 4 and 8 bits. The product then sums all the bytes in the top one.
    twos = word - ((word >> 1) & np.uint64(0x5555555555555555))
    fours = (twos & np.uint64(0x3333333333333333)) + ((twos >> 2) & np.uint64(0x3333333333333333))
    eights = (fours + (fours >> 4)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int((eights * np.uint64(0x0101010101010101)) >> 56)


def lowest_set_bit(word: np.uint64) -> int:
    """Return the place of the lowest set bit of a word that is not 0."""
    return popcount(~word & (word - np.uint64(1)))


def hash_word(word: np.uint64) -> np.uint64:
    """Return a hash, each of whose high bits depends on every bit of the word."""
    # Each shift mixes high bits into low ones, and each odd multiplier low bits into high ones.
    # No caller depends on the particular constants.
    mixed = (word ^ (word >> 31)) * np.uint64(0x6C62272E07BB0143)
    return (mixed ^ (mixed >> 29)) * np.uint64(0x2545F4914F6CDD1D)
