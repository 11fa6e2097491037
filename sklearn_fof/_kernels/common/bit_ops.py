"""Arithmetic on 64-bit words."""

import numpy as np


def popcount(word: np.uint64) -> int:
    """The number of set bits, in a form that compilers turn into one instruction."""
    twos = word - ((word >> 1) & np.uint64(0x5555555555555555))
    fours = (twos & np.uint64(0x3333333333333333)) + ((twos >> 2) & np.uint64(0x3333333333333333))
    eights = (fours + (fours >> 4)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int((eights * np.uint64(0x0101010101010101)) >> 56)


def hash_word(word: np.uint64) -> np.uint64:
    """A hash, each of whose high bits depends on every bit of the word."""
    spread = (word ^ (word >> 31)) * np.uint64(0x6C62272E07BB0143)
    return (spread ^ (spread >> 29)) * np.uint64(0x2545F4914F6CDD1D)
