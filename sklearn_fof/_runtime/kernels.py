"""Load the compiled modules of kernels that suit this CPU, as attributes of this module.

A kernel is a function in `_kernels` that Pythran compiles. There is no pure-Python fallback if a
compiled module is missing. Each compiled module is named after its source file, so
``kernels.labels`` is compiled from `_kernels.graph.labels`.

A *build* is a set of modules that were compiled for one instruction set. Every module has a
"portable" build, and on x86-64 those that gain from SIMD also have an "avx2" build. Set the
environment variable ``SKLEARN_FOF_BUILD=portable`` to use the portable build even with AVX2.
"""

import math
import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import numpy as np

# The package that holds the compiled modules, in one subpackage for each build.
COMPILED = "sklearn_fof._compiled"


def choose_build() -> str:
    """Return "avx2" if that build exists, can run here and is not turned off, or "portable"."""
    wanted = os.environ.get("SKLEARN_FOF_BUILD", "")
    if wanted not in ("", "portable"):
        raise ImportError(f"SKLEARN_FOF_BUILD must be 'portable' or unset, not {wanted!r}.")
    return "avx2" if not wanted and has_avx2() and find_spec(f"{COMPILED}.avx2") else "portable"


def has_avx2() -> bool:
    """Return whether NumPy reports AVX2, or the x86-64-v3 level that includes it, on this CPU."""
    try:
        features = np.show_config(mode="dicts")["SIMD Extensions"]
        available = {*features.get("baseline", ()), *features.get("found", ())}
        return bool(available & {"AVX2", "X86_V3"})
    except Exception:  # NumPy does not promise the form of its answer. The portable build is safe.
        return False


def load(name: str, build: str = "portable") -> ModuleType:
    """Import and return one build of a compiled module."""
    try:
        return import_module(f"{COMPILED}.{build}.{name}")
    except ModuleNotFoundError as error:
        folder = os.path.dirname(os.path.dirname(__file__))
        raise ImportError(
            f"The kernels of sklearn_fof are not compiled in {folder}. If that is a source "
            "checkout, build them there with `pip install -e .`, or start Python in another "
            "folder to use an installed copy."
        ) from error


def as_contiguous(array: np.ndarray) -> np.ndarray:
    """Return the array, or a copy if need be, aligned and C-contiguous as the kernels require.

    The strides must be right on axes of length 1 too, which NumPy's contiguity flag ignores.
    """
    flags = array.flags
    if flags.c_contiguous and flags.aligned and array.size and 1 not in array.shape:
        return array
    strides = (array.itemsize * math.prod(array.shape[k + 1 :]) for k in range(array.ndim))
    return array if array.flags.aligned and array.strides == tuple(strides) else array.copy()


# The build in use for the modules that have two, which ``VECTORISED`` in hatch_build.py lists.
BUILD = choose_build()

boruvka = load("boruvka", BUILD)
cross_pairs = load("cross_pairs", BUILD)
count_neighbors = load("count_neighbors", BUILD)
link_components = load("link_components", BUILD)
build = load("build", BUILD)  # This is the module that builds the kd-tree.
kruskal = load("kruskal")
moments = load("moments")
nearest = load("nearest", BUILD)
wide_nodes = load("wide_nodes", BUILD)
labels = load("labels")
node_components = load("node_components", BUILD)
tile_routing = load("tile_routing")
union_find = load("union_find")
hamming = load("hamming", BUILD)
deduplicate = load("deduplicate")
expand_pairs = load("expand_pairs")
verify_pairs = load("verify_pairs", BUILD)
simd_scan = load("simd_scan", BUILD)
inverted_index = load("inverted_index")
gemm = load("gemm", BUILD)
radius = load("radius", BUILD)
csr = load("csr", BUILD)
factorize = load("factorize")
periodic_union_find = load("periodic_union_find")
depth_first = load("depth_first")
bit_slices = load("bit_slices", BUILD)
block_hash = load("block_hash", BUILD)
code_scan = load("code_scan", BUILD)
matching = load("matching")
periodic_images = load("periodic_images")
boundary_layer = load("boundary_layer", BUILD)
