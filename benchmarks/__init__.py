"""Races against peers, and the figures of the manual. Run ``python -m benchmarks --help``."""
