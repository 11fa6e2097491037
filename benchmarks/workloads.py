"""Seeded, synthetic inputs.

Each is cached after its first use, in the folder that ``FOF_WORKLOADS`` names or else in
``~/.cache/fof-workloads``.
"""

import inspect
import itertools
import os
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft

from . import metric_workloads, real_text

PUBLIC_DATA = Path(os.environ.get("FOF_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Workload(NamedTuple):
    X: np.ndarray
    linking_length: float
    boxsize: float | None


def _power_spectrum(k: np.ndarray, sigma8: float = 0.8, shape: float = 0.21) -> np.ndarray:
    """Cold dark matter spectrum with the BBKS transfer function; k in h/Mpc."""

    def unnormalised(k: np.ndarray) -> np.ndarray:
        q = np.maximum(k, 1e-6) / shape
        poly = 1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4
        return k**0.96 * (np.log1p(2.34 * q) / (2.34 * q)) ** 2 / np.sqrt(poly)

    grid = np.geomspace(1e-4, 1e2, 4000)
    x = 8 * grid
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    variance = np.sum(grid**3 * unnormalised(grid) * window**2) * np.log(grid[1] / grid[0])
    return unnormalised(k) * sigma8**2 * 2 * np.pi**2 / variance


def _wavenumbers(side: int, box: float) -> list[np.ndarray]:
    full = (2 * np.pi * fft.fftfreq(side, box / side)).astype(np.float32)
    half = (2 * np.pi * fft.rfftfreq(side, box / side)).astype(np.float32)
    return [full[:, None, None], full[None, :, None], half[None, None, :]]


def _cloud_in_cell(x: np.ndarray, mesh: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the flat mesh index and weight of each of the 8 corners; x is (3, n) in cells."""
    low = np.floor(x)
    frac = x - low
    low = low.astype(np.int32)
    index = [[(low[d] + s) % mesh * mesh ** (2 - d) for s in (0, 1)] for d in range(3)]
    weight = [[1 - frac[d], frac[d]] for d in range(3)]
    for i, j, k in itertools.product((0, 1), repeat=3):
        yield index[0][i] + index[1][j] + index[2][k], weight[0][i] * weight[1][j] * weight[2][k]


def _gravity(x: np.ndarray, mesh: int, box: float) -> np.ndarray:
    """Minus the gradient of the inverse Laplacian of the overdensity, at the particles."""
    cell = box / mesh
    corners = list(_cloud_in_cell(x / np.float32(cell), mesh))
    density = np.zeros(mesh**3, np.float32)
    for index, weight in corners:
        np.add.at(density, index, weight)
    density *= mesh**3 / x.shape[1]
    k2 = sum(k**2 for k in _wavenumbers(mesh, box))
    k2[0, 0, 0] = np.inf
    potential = fft.irfftn(fft.rfftn(density.reshape((mesh,) * 3), workers=-1) / -k2, workers=-1)
    force = np.zeros_like(x)
    for d in range(3):
        field = ((np.roll(potential, 1, d) - np.roll(potential, -1, d)) / (2 * cell)).ravel()
        for index, weight in corners:
            force[d] += weight * field[index]
    return force


def cosmo(side: int, seed: int = 0, steps: int = 10) -> Workload:
    """Particle-mesh N-body run at the resolution of 256^3 particles in 100 Mpc/h.

    It mirrors the "Low" data set of Feng & Modi (2017), in a matter-only universe.
    """
    box = 100.0 * side / 256
    rng = np.random.default_rng(seed)
    ks = _wavenumbers(side, box)
    k2 = sum(k**2 for k in ks)
    delta = fft.rfftn(rng.standard_normal((side,) * 3, dtype=np.float32))
    delta *= np.sqrt(_power_spectrum(np.sqrt(k2)) * (side / box) ** 3).astype(np.float32)
    k2[0, 0, 0] = np.inf
    shift = np.stack([fft.irfftn(1j * k * delta / k2).ravel() for k in ks]).astype(np.float32)
    lattice = (np.indices((side,) * 3, dtype=np.float32).reshape(3, -1) + 0.25) * (box / side)

    a = np.linspace(0.1, 1.0, steps + 1).tolist()
    x, momentum, a_momentum = lattice + a[0] * shift, a[0] ** 1.5 * shift, a[0]
    for start, end in itertools.pairwise(a):
        middle = (start + end) / 2
        momentum += _gravity(x, 2 * side, box) * ((middle**1.5 - a_momentum**1.5) / start)
        a_momentum = middle
        x += momentum * ((end - start) / middle**1.5)
    return _periodic(x.T, box, side**3)


def cusps(side: int, seed: int = 0) -> Workload:
    """Halos with 1/r cusps holding 70% of the points, the largest a tenth of them, shuffled.

    It stands in for the "High" data set of Feng & Modi (2017).
    """
    rng = np.random.default_rng(seed)
    n, box = side**3, 10.0
    sizes = (0.1 * n / np.arange(1, n // 200) ** 1.08).astype(int)
    sizes = sizes[np.cumsum(sizes) <= 0.7 * n]
    host = np.repeat(np.arange(len(sizes)), sizes)
    virial = box * (sizes / n / (200 * 4 / 3 * np.pi)) ** (1 / 3)
    r = np.linspace(0, 15, 20000)  # NFW profile, concentration 10, out to 1.5 virial radii
    enclosed = np.log1p(r) - r / (1 + r)
    radius = np.interp(rng.random(len(host)) * enclosed[-1], enclosed, r) / 10 * virial[host]
    direction = rng.standard_normal((len(host), 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    halos = rng.uniform(0, box, (len(sizes), 3))[host] + radius[:, None] * direction
    X = np.vstack([halos, rng.uniform(0, box, (n - len(host), 3))])
    return _periodic(rng.permutation(X), box, n)


def one_halo(side: int) -> Workload:
    """Half of the points in one isothermal halo, the rest uniform, shuffled."""
    rng, n = np.random.default_rng(0), side**3
    direction = rng.standard_normal((n // 2, 3))
    direction *= rng.uniform(0, 0.85, (n // 2, 1)) / np.linalg.norm(direction, axis=1)[:, None]
    X = np.vstack([5 + direction, rng.uniform(0, 10, (n - n // 2, 3))])
    return _periodic(rng.permutation(X), 10.0, n)


def duplicates(n: int) -> Workload:
    """Copies of a thousand points, shuffled."""
    rng = np.random.default_rng(0)
    return Workload(rng.random((1000, 3))[rng.integers(0, 1000, n)], 0.05, None)


def line(n: int) -> Workload:
    """Random points along a tilted line, at one mean separation."""
    return Workload(np.outer(np.random.default_rng(0).uniform(0, n, n), [2, 3, 6]) / 7, 1.0, None)


def snapshot(name: str) -> Workload:
    """Real particles from the public data, at 0.2 mean separations."""
    with np.load(PUBLIC_DATA / f"{name}.npz") as stored:
        return _periodic(stored["X"], float(stored["box"]), len(stored["X"]))


def _periodic(X: np.ndarray, box: float, n: int) -> Workload:
    """Wrap into [0, box) as float32, with the usual 0.2 of the mean separation."""
    X = np.ascontiguousarray(np.mod(X, box), dtype=np.float32)
    X[np.float32(box) <= X] = 0
    return Workload(X, 0.2 * box / n ** (1 / 3), box)


def uniform(n: int, dims: int, neighbours: float, seed: int = 0) -> Workload:
    """Poisson points with a given mean number of friends."""
    from scipy.special import gamma

    unit_ball = np.pi ** (dims / 2) / gamma(dims / 2 + 1)
    X = np.random.default_rng(seed).random((n, dims))
    return Workload(X, float((neighbours / n / unit_ball) ** (1 / dims)), None)


def blobs(n: int, dims: int, linking_length: float, seed: int = 0) -> Workload:
    """Fifty Gaussian blobs of unequal size and width over 5% uniform noise."""
    rng = np.random.default_rng(seed)
    member = rng.choice(50, n, p=rng.dirichlet(np.ones(50)))
    width = rng.uniform(0.5, 1.5, 50)[member, None]
    X = rng.uniform(0, 100, (50, dims))[member] + width * rng.standard_normal((n, dims))
    X[: n // 20] = rng.uniform(0, 100, (n // 20, dims))
    return Workload(rng.permutation(X), linking_length, None)


def near_miss(n: int, seed: int = 0) -> Workload:
    """Two dense concentric caps 1.001 linking lengths apart: boxes overlap, no pair links."""
    rng = np.random.default_rng(seed)
    direction = np.array([1.0, 1.0, 1.0]) / 3**0.5 + rng.uniform(-0.1, 0.1, (n, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    return Workload(direction * np.where(np.arange(n) % 2, 1.0, 2.001)[:, None], 1.0, None)


def sky(n: int, seed: int = 0) -> Workload:
    """Latitudes and longitudes all over the sphere, with two friends each on average."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.arcsin(rng.uniform(-1, 1, n)), rng.uniform(0, 2 * np.pi, n)])
    return Workload(X, (8 / n) ** 0.5, None)


def mock_galaxies(side: int) -> Workload:
    """Halos in a cube that starts a quarter of its side away from the observer."""
    X, length, box = cusps(side)
    return Workload(X + np.array([0.25, -0.5, -0.5]) * box, length, None)


# The argument is 1 at full size, and smaller for a quick run.
WORKLOADS: dict[str, Callable[[float], Workload]] = {
    "one-halo": lambda size: one_halo(round(128 * size ** (1 / 3))),
    "abacus_mini_z0": lambda size: snapshot("abacus_mini_z0"),
    "hfof_cosmo32768": lambda size: snapshot("hfof_cosmo32768"),
    "duplicates": lambda size: duplicates(int(500_000 * size)),
    "line": lambda size: line(int(500_000 * size)),
    "uniform-3d": lambda size: uniform(int(2_000_000 * size), 3, 2.7),
    "blobs-2d": lambda size: blobs(int(2_000_000 * size), 2, 0.1),
    "blobs-6d": lambda size: blobs(int(300_000 * size), 6, 1.0),
    "blobs-16d": lambda size: blobs(int(100_000 * size), 16, 4.0),
    "blobs-128d": lambda size: blobs(int(20_000 * size), 128, 14.0),
    "near-miss": lambda size: near_miss(int(1_000_000 * size)),
    "uniform-100": lambda size: uniform(100, 3, 2.7),
    "uniform-10000": lambda size: uniform(10_000, 3, 2.7),
    "sky": lambda size: sky(int(1_000_000 * size)),
    "galaxies": lambda size: mock_galaxies(round(100 * size ** (1 / 3))),
}


def make(name: str, size: float) -> Workload:
    """A name such as ``cosmo-128-seed-1`` gives those particles from another seed."""
    if parts := re.fullmatch(r"(cosmo|cusps)-(\d+)(?:-seed-(\d+))?", name):
        kind, side, seed = parts.groups("0")
        particles = cosmo if kind == "cosmo" else cusps
        return particles(round(int(side) * size ** (1 / 3)), int(seed))
    if name in WORKLOADS:
        return WORKLOADS[name](size)
    draw = (metric_workloads.WORKLOADS | real_text.WORKLOADS)[name]
    X, linking_length, _ = draw(0, n=int(inspect.signature(draw).parameters["n"].default * size))
    return Workload(X, linking_length, None)


def load(name: str, size: float = 1) -> Workload:
    folder = Path(os.environ.get("FOF_WORKLOADS", Path.home() / ".cache" / "fof-workloads"))
    path = folder / f"{name}-x{size:g}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with (partial := path.with_suffix(".partial")).open("wb") as file:
            pickle.dump(tuple(make(name, size)), file, protocol=5)
        partial.replace(path)
    with path.open("rb") as file:
        return Workload(*pickle.load(file))
