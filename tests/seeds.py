"""Read from the environment which seeds the randomised tests use.

``FOF_CASES`` sets how many cases they run, and ``FOF_FIRST_CASE`` the first seed, so that a long
run can be made in parts.
"""

import math
import os


def count_from_environment(name, default):
    """Return the variable as an integer. Refuse one that would leave a test with no case."""
    count = int(os.environ.get(name, default))
    if count < 1:
        raise ValueError(f"{name} must be at least 1; got {count}.")
    return count


def seeds(cost=1):
    """Return at least one seed, for a test in which each seed counts as ``cost`` cases."""
    first = int(os.environ.get("FOF_FIRST_CASE", 0))
    return range(first, first + math.ceil(count_from_environment("FOF_CASES", 1500) / cost))
