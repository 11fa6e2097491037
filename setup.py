"""Compile the kernels with Pythran, once for each instruction set.

``SKLEARN_FOF_CHECKS=bounds`` keeps assertions and bounds checks; ``address`` and ``thread`` add
that sanitizer as well.
"""

import os
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy
import pythran
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("sklearn_fof", "_kernels")
MODULES = [
    "dual_tree",
    "bridges",
    "kdtree",
    "nearest",
    "moments",
    "numbering",
    "routing",
    "union_find",
]
VECTORISED = ["dual_tree", "bridges", "kdtree"]

PYTHRAN_OPTIONS = [
    # With the default limits on type inference, g++ takes all the memory and never finishes.
    "--config=typing.max_combiner=2",
    "--config=typing.max_interprocedural_combiner=0",
    # Only these passes: the others unroll the loops that the C++ compiler should vectorise.
    "-ppythran.optimizations.ConstantFolding",
    "-ppythran.optimizations.RemoveDeadFunctions",
    "-ppythran.optimizations.Square",
]
WINDOWS = sys.platform == "win32"
X86_64 = sysconfig.get_platform().endswith(("x86_64", "amd64"))
CHECKS = os.environ.get("SKLEARN_FOF_CHECKS", "")
SANITIZER = [f"-fsanitize={CHECKS}"] if CHECKS in ("address", "thread") else []


def compiler_flags(build: str) -> list[str]:
    # A fused multiply-add would round differently, and so change who is friends on some CPUs.
    if WINDOWS:
        return ["/std:c++17", "/O2", "/fp:precise", *(["/arch:AVX2"] if build == "avx2" else [])]
    flags = ["-std=c++17", "-ffp-contract=off", "-fno-math-errno", "-fno-wrapv", "-w"]
    flags += ["-fno-trapping-math", "-fvisibility=hidden", *SANITIZER]
    flags += ["-O1", "-g1", "-UNDEBUG"] if CHECKS else ["-O3", "-g0", "-DNDEBUG"]
    return flags + (["-mavx2", "-mpopcnt"] if build == "avx2" else [])


def extension(build: str, module: str) -> Extension:
    return Extension(
        f"sklearn_fof._compiled.{build}.{module}",
        sources=[str(KERNELS / f"{module}.py")],
        depends=["setup.py", *map(str, sorted(KERNELS.glob("*.py")))],
        include_dirs=[pythran.get_include(), numpy.get_include()],
        define_macros=[("ENABLE_PYTHON_MODULE", None), ("PYTHRAN_BLAS_NONE", None)],
        extra_compile_args=compiler_flags(build),
        extra_link_args=SANITIZER,
        language="c++",
    )


class BuildKernels(build_ext):
    def copy_extensions_to_source(self) -> None:
        for kernel in self.extensions:
            Path(*kernel.name.split(".")[:-1]).mkdir(exist_ok=True)
        super().copy_extensions_to_source()

    def build_extensions(self) -> None:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 3)) as pool:
            list(pool.map(self.translate_and_compile, self.extensions))

    def translate_and_compile(self, kernel: Extension) -> None:
        # Pythran names the module after its output, so each build gets a folder.
        cpp = Path(self.build_temp, *kernel.name.split(".")[-2:]).with_suffix(".cpp")
        cpp.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "pythran.run", *PYTHRAN_OPTIONS, "-E"]
        subprocess.run([*command, kernel.sources[0], "-o", str(cpp)], check=True)
        kernel.sources = [str(cpp)]
        self.build_extension(kernel)


setup(
    ext_modules=[extension("avx2", module) for module in VECTORISED if X86_64]
    + [extension("portable", module) for module in MODULES],
    cmdclass={"build_ext": BuildKernels},
)
