"""Pythran source of the hot loops, over flat arrays. `_engine.compiled` loads the builds."""
