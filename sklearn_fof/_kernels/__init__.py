"""Pythran source of the hot loops, over flat arrays. `_runtime.kernels` loads the builds."""
