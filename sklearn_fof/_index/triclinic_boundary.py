"""Find the few points that may have a friend across a face of a tilted cell.

Such a pair is nearly a width apart along one of the normals of any `Slabs`, wherever the points
lie. If they fill the slabs, the rim is one length deep. If they stray further, it grows to match.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._geometry.lattice import WRAP_ROUNDING, Lattice, Slabs
from .._runtime.parallel import Workers, batches

# Points that lie together are passed over in blocks of this many, and projected in tasks.
BLOCK = 1 << 7
TASK = 1 << 15

SAMPLE = 1024


@dataclass(frozen=True)
class Projection:
    """Some points, along the normals."""

    slabs: Slabs
    points: np.ndarray  # (axes, points)
    lows: np.ndarray  # (normals, blocks)
    highs: np.ndarray
    error: float

    @classmethod
    def of(cls, points: np.ndarray, slabs: Slabs, magnitude: float, workers: Workers) -> Self:
        def measure(span: tuple[int, int]) -> np.ndarray:
            along = project(slabs, points[:, slice(*span)])
            starts = np.arange(0, along.shape[1], BLOCK)
            return np.array([end.reduceat(along, starts, 1) for end in (np.minimum, np.maximum)])

        lows, highs = np.concatenate(workers.map(measure, batches(points.shape[1], TASK)), axis=2)
        return cls(slabs, points, lows, highs, WRAP_ROUNDING * magnitude)

    def rim(self, others: "Projection", length: float) -> np.ndarray:
        """The points that may be within the length of an image of one of the others, rising."""
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = self.slabs.widths - (length * (1 + 1e-9) + self.error + others.error)
            floors, ceilings = others.highs.max(axis=1) - gaps, others.lows.min(axis=1) + gaps

        def outside(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
            """A NaN, from an overflow, is outside."""
            return ~((lows > floors[:, None]) & (highs < ceilings[:, None])).all(axis=0)

        def search(blocks: np.ndarray) -> np.ndarray:
            places = np.add.outer(blocks * BLOCK, np.arange(BLOCK)).ravel()
            places = places[places < self.points.shape[1]]
            along = project(self.slabs, np.array([axis[places] for axis in self.points]))
            return places[outside(along, along)]

        blocks = np.flatnonzero(outside(self.lows, self.highs))
        parts = np.array_split(blocks, len(blocks) * BLOCK // TASK + 1)
        return np.concatenate([search(part) for part in parts])


def project(slabs: Slabs, points: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return slabs.normals @ points.astype(np.float64, copy=False)


def best_slabs(lattice: Lattice, points: np.ndarray) -> Slabs:
    """Those that the points stick out of least."""
    sample = points[:, :: points.shape[1] // SAMPLE + 1]

    def excess(slabs: Slabs) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float((np.ptp(project(slabs, sample), axis=1) / slabs.widths).clip(1).sum())

    return min(lattice.faces, lattice.upright_box, key=excess)
