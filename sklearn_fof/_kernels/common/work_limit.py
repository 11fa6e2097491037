"""TODO"""

# The work in one call of a search, in coordinates read: some tens of milliseconds.
WORK_PER_CALL = 1 << 24
