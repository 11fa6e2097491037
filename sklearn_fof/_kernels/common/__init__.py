"""Helpers that many kernels share: array access, bit operations, sorting and lists of pairs."""
