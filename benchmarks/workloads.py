"""Make the workloads, which are the benchmarks' named inputs. Most are seeded and synthetic.

`load` returns one by name. Each is cached after its first use, in the folder that ``FOF_WORKLOADS``
names or else in ``~/.cache/fof-workloads``.

A ``size`` is a factor on a workload's number of points, which is 1 in a full run. A function that
takes ``side`` makes ``side**3`` points. The *mean separation* of n points in a cubic box is the
side of the box over the cube root of n.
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

from . import job_workloads, metric_workloads, real_text

# The folder that holds the public snapshots of simulations, as .npz files.
PUBLIC_DATA = Path(os.environ.get("FOF_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Workload(NamedTuple):
    """The points, their linking length, and the side of their periodic box, or None if open."""

    X: np.ndarray
    linking_length: float
    boxsize: float | None


def _power_spectrum(k: np.ndarray, sigma8: float = 0.8, shape: float = 0.21) -> np.ndarray:
    """Return the power spectrum of cold dark matter at the wavenumbers ``k``, in h/Mpc.

    The transfer function is that of Bardeen, Bond, Kaiser and Szalay (1986), with the parameter
    ``shape``. ``sigma8`` is the standard deviation of the overdensity in spheres of radius 8 Mpc/h.
    """

    def unnormalized(k: np.ndarray) -> np.ndarray:
        q = np.maximum(k, 1e-6) / shape
        poly = 1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4
        return k**0.96 * (np.log1p(2.34 * q) / (2.34 * q)) ** 2 / np.sqrt(poly)

    # Integrate the spectrum under a spherical top-hat window, to find the variance in such spheres.
    grid = np.geomspace(1e-4, 1e2, 4000)
    x = 8 * grid
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    variance = np.sum(grid**3 * unnormalized(grid) * window**2) * np.log(grid[1] / grid[0])
    return unnormalized(k) * sigma8**2 * 2 * np.pi**2 / variance


def _wavenumbers(side: int, box: float) -> list[np.ndarray]:
    """Return the wavenumbers along each axis of a real 3-D FFT, shaped to broadcast together."""
    full = (2 * np.pi * fft.fftfreq(side, box / side)).astype(np.float32)
    half = (2 * np.pi * fft.rfftfreq(side, box / side)).astype(np.float32)
    return [full[:, None, None], full[None, :, None], half[None, None, :]]


def _cloud_in_cell(x: np.ndarray, mesh: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield every particle's flat index on the mesh, and its weight, for each of 8 cell corners.

    ``x`` has shape (3, n), and is in units of a cell. The periodic mesh has ``mesh**3`` cells.
    """
    low = np.floor(x)
    frac = x - low
    low = low.astype(np.int32)
    index = [[(low[d] + s) % mesh * mesh ** (2 - d) for s in (0, 1)] for d in range(3)]
    weight = [[1 - frac[d], frac[d]] for d in range(3)]
    for i, j, k in itertools.product((0, 1), repeat=3):
        yield index[0][i] + index[1][j] + index[2][k], weight[0][i] * weight[1][j] * weight[2][k]


def _gravity(x: np.ndarray, mesh: int, box: float) -> np.ndarray:
    """Return the force on the particles at ``x``, with the same shape (3, n).

    It is minus the gradient of the inverse Laplacian of the overdensity, on ``mesh**3`` cells.
    """
    cell = box / mesh
    corners = list(_cloud_in_cell(x / np.float32(cell), mesh))
    density = np.zeros(mesh**3, np.float32)
    for index, weight in corners:
        np.add.at(density, index, weight)
    density *= mesh**3 / x.shape[1]
    k2 = sum(k**2 for k in _wavenumbers(mesh, box))
    k2[0, 0, 0] = np.inf  # This drops the mean density.
    potential = fft.irfftn(fft.rfftn(density.reshape((mesh,) * 3), workers=-1) / -k2, workers=-1)
    force = np.zeros_like(x)
    for d in range(3):
        field = ((np.roll(potential, 1, d) - np.roll(potential, -1, d)) / (2 * cell)).ravel()
        for index, weight in corners:
            force[d] += weight * field[index]
    return force


def cosmo(side: int, seed: int = 0, n_time_steps: int = 10) -> Workload:
    """Return the end of a particle-mesh N-body run, as dense as 256**3 particles in 100 Mpc/h.

    It mirrors the "Low" data set of Feng and Modi (2017), in a matter-only universe.
    """
    box = 100.0 * side / 256
    rng = np.random.default_rng(seed)
    # Draw a Gaussian overdensity in Fourier space, and move a lattice by its Zel'dovich shifts.
    ks = _wavenumbers(side, box)
    k2 = sum(k**2 for k in ks)
    delta = fft.rfftn(rng.standard_normal((side,) * 3, dtype=np.float32))
    delta *= np.sqrt(_power_spectrum(np.sqrt(k2)) * (side / box) ** 3).astype(np.float32)
    k2[0, 0, 0] = np.inf
    shift = np.stack([fft.irfftn(1j * k * delta / k2).ravel() for k in ks]).astype(np.float32)
    lattice = (np.indices((side,) * 3, dtype=np.float32).reshape(3, -1) + 0.25) * (box / side)

    # Integrate by leapfrog in the scale factor ``a``. The momentum is that at ``a_momentum``.
    a = np.linspace(0.1, 1.0, n_time_steps + 1).tolist()
    x, momentum, a_momentum = lattice + a[0] * shift, a[0] ** 1.5 * shift, a[0]
    for start, end in itertools.pairwise(a):
        middle = (start + end) / 2
        momentum += _gravity(x, 2 * side, box) * ((middle**1.5 - a_momentum**1.5) / start)
        a_momentum = middle
        x += momentum * ((end - start) / middle**1.5)
    return _periodic(x.T, box, side**3)


def cusps(side: int, seed: int = 0) -> Workload:
    """Return halos with 1/r density cusps on a uniform background, in shuffled order.

    The halos hold up to 70% of the points, and the largest holds a tenth of all the points. This
    stands in for the "High" data set of Feng and Modi (2017).
    """
    rng = np.random.default_rng(seed)
    n, box = side**3, 10.0
    sizes = (0.1 * n / np.arange(1, n // 200) ** 1.08).astype(int)
    sizes = sizes[np.cumsum(sizes) <= 0.7 * n]
    halo_of_point = np.repeat(np.arange(len(sizes)), sizes)
    # The mean density within a halo's virial radius is 200 times that of the box.
    virial_radius = box * (sizes / n / (200 * 4 / 3 * np.pi)) ** (1 / 3)
    # Draw radii from the profile of Navarro, Frenk and White (1997), with a concentration of 10,
    # out to 1.5 virial radii. ``r`` is in scale radii, and ``enclosed`` is the mass within it.
    r = np.linspace(0, 15, 20000)
    enclosed = np.log1p(r) - r / (1 + r)
    radius = np.interp(rng.random(len(halo_of_point)) * enclosed[-1], enclosed, r) / 10
    radius *= virial_radius[halo_of_point]
    direction = rng.standard_normal((len(halo_of_point), 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    halos = rng.uniform(0, box, (len(sizes), 3))[halo_of_point] + radius[:, None] * direction
    X = np.vstack([halos, rng.uniform(0, box, (n - len(halo_of_point), 3))])
    return _periodic(rng.permutation(X), box, n)


def one_halo(side: int) -> Workload:
    """Return shuffled points, of which half are in one isothermal halo and the rest are uniform."""
    rng, n = np.random.default_rng(0), side**3
    direction = rng.standard_normal((n // 2, 3))
    direction *= rng.uniform(0, 0.85, (n // 2, 1)) / np.linalg.norm(direction, axis=1)[:, None]
    X = np.vstack([5 + direction, rng.uniform(0, 10, (n - n // 2, 3))])
    return _periodic(rng.permutation(X), 10.0, n)


def duplicates(n: int) -> Workload:
    """Return ``n`` points in shuffled order, each a copy of one of a thousand."""
    rng = np.random.default_rng(0)
    return Workload(rng.random((1000, 3))[rng.integers(0, 1000, n)], 0.05, None)


def line(n: int) -> Workload:
    """Return random points along an oblique line, with their mean spacing as the linking length."""
    return Workload(np.outer(np.random.default_rng(0).uniform(0, n, n), [2, 3, 6]) / 7, 1.0, None)


def snapshot(name: str) -> Workload:
    """Return the particles of a public snapshot, with a linking length of 0.2 mean separations."""
    with np.load(PUBLIC_DATA / f"{name}.npz") as stored:
        return _periodic(stored["X"], float(stored["box"]), len(stored["X"]))


def _periodic(X: np.ndarray, box: float, n: int) -> Workload:
    """Return ``n`` points wrapped into [0, box) in float32, at the usual 0.2 mean separations."""
    X = np.ascontiguousarray(np.mod(X, box), dtype=np.float32)
    X[np.float32(box) <= X] = 0  # Rounding can put a coordinate on the upper face.
    return Workload(X, 0.2 * box / n ** (1 / 3), box)


def uniform(n: int, n_features: int, n_friends: float, seed: int = 0) -> Workload:
    """Return uniform points in the unit cube, at a length that gives each about ``n_friends``."""
    from scipy.special import gamma

    unit_ball = np.pi ** (n_features / 2) / gamma(n_features / 2 + 1)
    X = np.random.default_rng(seed).random((n, n_features))
    return Workload(X, float((n_friends / n / unit_ball) ** (1 / n_features)), None)


def blobs(n: int, n_features: int, linking_length: float, seed: int = 0) -> Workload:
    """Return fifty Gaussian blobs of unequal size and width, with 5% of the points uniform."""
    rng = np.random.default_rng(seed)
    blob_of_point = rng.choice(50, n, p=rng.dirichlet(np.ones(50)))
    width = rng.uniform(0.5, 1.5, 50)[blob_of_point, None]
    centers = rng.uniform(0, 100, (50, n_features))
    X = centers[blob_of_point] + width * rng.standard_normal((n, n_features))
    X[: n // 20] = rng.uniform(0, 100, (n // 20, n_features))
    return Workload(rng.permutation(X), linking_length, None)


def near_miss(n: int, seed: int = 0) -> Workload:
    """Return two dense, concentric spherical caps that are 1.001 linking lengths apart.

    The bounding boxes of their nodes overlap, and yet no pair of friends joins the caps.
    """
    rng = np.random.default_rng(seed)
    direction = np.array([1.0, 1.0, 1.0]) / 3**0.5 + rng.uniform(-0.1, 0.1, (n, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    return Workload(direction * np.where(np.arange(n) % 2, 1.0, 2.001)[:, None], 1.0, None)


def sky(n: int, seed: int = 0) -> Workload:
    """Return uniform points on the sphere, with about two friends each.

    The columns are the latitude and the longitude, in radians.
    """
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.arcsin(rng.uniform(-1, 1, n)), rng.uniform(0, 2 * np.pi, n)])
    return Workload(X, (8 / n) ** 0.5, None)


def mock_galaxies(side: int) -> Workload:
    """Return halos in an open cube, a quarter of its side away from an observer at the origin."""
    X, length, box = cusps(side)
    return Workload(X + np.array([0.25, -0.5, -0.5]) * box, length, None)


def slab(n: int) -> Workload:
    """Return the quarter of ``n`` uniform points that lie in one slab of the unit cube."""
    X, length, _ = uniform(n, 3, 2.7)
    return Workload(X[X[:, 0] < 0.25], length, None)


def spheres(n: int) -> Workload:
    """Return spheres in a periodic box, with their diameters as a fourth column."""
    X, side = job_workloads.spheres(n)
    return Workload(X, 1.0, side)


# For each name, a function from a size to the workload. `make` knows further names.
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
    "uniform-10000": lambda size: uniform(10_000, 3, 2.7),
    "sky": lambda size: sky(int(1_000_000 * size)),
    "galaxies": lambda size: mock_galaxies(round(100 * size ** (1 / 3))),
    "events": lambda size: Workload(job_workloads.events(int(20_000 * size)), 1.5, None),
    "spheres": lambda size: spheres(int(500_000 * size)),
    "barcodes": lambda size: Workload(*job_workloads.barcodes(int(1_000_000 * size)), None),
    "minhashes": lambda size: Workload(*job_workloads.minhashes(int(200_000 * size)), None),
    "profiles": lambda size: Workload(*job_workloads.profiles(int(20_000 * size)), None),
    "uniform-slab": lambda size: slab(int(2_000_000 * size)),
}


def make(name: str, size: float) -> Workload:
    """Return the named workload, made afresh.

    The name is a key of ``WORKLOADS`` here, in `metric_workloads` or in `real_text`. Or it is like
    ``cosmo-128`` or ``cusps-256``, where the number is ``side`` at full size. A name such as
    ``cosmo-128-seed-1`` gives such particles from a seed other than 0.
    """
    if parts := re.fullmatch(r"(cosmo|cusps)-(\d+)(?:-seed-(\d+))?", name):
        kind, side, seed = parts.groups("0")
        particles = cosmo if kind == "cosmo" else cusps
        return particles(round(int(side) * size ** (1 / 3)), int(seed))
    if name in WORKLOADS:
        return WORKLOADS[name](size)
    # These functions give their full number of points as the default of their argument ``n``.
    draw = (metric_workloads.WORKLOADS | real_text.WORKLOADS)[name]
    X, linking_length, _ = draw(0, n=int(inspect.signature(draw).parameters["n"].default * size))
    return Workload(X, linking_length, None)


def load(name: str, size: float = 1) -> Workload:
    """Return the named workload from the cache, making and storing it first if need be."""
    folder = Path(os.environ.get("FOF_WORKLOADS", Path.home() / ".cache" / "fof-workloads"))
    path = folder / f"{name}-x{size:g}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with (partial := path.with_suffix(".partial")).open("wb") as file:
            pickle.dump(tuple(make(name, size)), file, protocol=5)
        partial.replace(path)
    with path.open("rb") as file:
        return Workload(*pickle.load(file))
