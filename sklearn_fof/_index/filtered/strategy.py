"""TODO"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._runtime.parallel import Workers
from ..._validation.types import Rows
from ..filters.base import FilterFactory
from ..rows import PreparedRows
from .embeddings import Embedding
from .exact_distance import ExactDistance


@dataclass(frozen=True)
class Strategy:
    formula: ExactDistance

    # The sieves on offer for some data at a length. The first passes the fewest pairs.
    designs: Callable[[PreparedRows, float], list[FilterFactory]]

    # Where a tree may serve.
    mapping: Embedding | None = None

    prepare: Callable[[Rows, Workers], PreparedRows] = lambda X, workers: X

    # Which prepared rows the formula cannot take, and their distance from every row.
    blank: Callable[[PreparedRows], np.ndarray] | None = None
    blank_distance: float = math.inf

    # Whether it can take some queries, and the recipe that can take any.
    takes: Callable[[Rows], bool] = lambda X: True
    general: "Strategy | None" = None
