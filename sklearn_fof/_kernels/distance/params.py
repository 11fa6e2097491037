"""TODO"""

# The fields of a formula; `_index.filtered.exact_distance.Formula` says what they mean.
KIND = 0
POWER = 1
THRESHOLD = 2
FACTORS = 3
