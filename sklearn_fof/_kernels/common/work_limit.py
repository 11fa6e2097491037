"""The limit on the work in one kernel call.

Python cannot see Ctrl-C while a compiled kernel runs. So a long search returns once it has done
this much work, and its caller resumes it.
"""

# The work in one call of a search, in coordinates read. It takes some tens of milliseconds.
WORK_PER_CALL = 1 << 24
