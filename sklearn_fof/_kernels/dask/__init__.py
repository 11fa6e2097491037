"""Kernels for the fit on Dask, which divides space into tiles and clusters each in one task."""
