"""Candidate filters: cheap bounds that list the pairs of points that may be friends.

Two points are friends if they are within the linking length. A filter may list pairs that are too
far apart, since each candidate is verified afterwards by the exact distance, which is the metric's
own float64 formula. It must never miss a pair of friends, so each filter allows for its own
rounding. `base` defines the interface, and most other modules hold one method of filtering. Those
for the Hamming distance on any values, `code_scan` and `block_hash`, are helped by `code_columns`
and `block_keys`.
"""
