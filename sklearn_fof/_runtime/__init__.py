"""Provide what every fit runs on: threads, temporary memory, BLAS limits and compiled kernels."""
