"""Compile the kernels with Pythran, once for each instruction set.

``SKLEARN_FOF_CHECKS=bounds`` keeps assertions and bounds checks; ``address`` and ``thread`` add
that sanitizer as well.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

VECTORISED = ["dual_tree", "bridges", "kdtree"]
MODULES = [*VECTORISED, "nearest", "moments", "numbering", "routing", "union_find"]

PYTHRAN_OPTIONS = [
    # With the default limits on type inference, g++ takes all the memory and never finishes.
    "--config=typing.max_combiner=2",
    "--config=typing.max_interprocedural_combiner=0",
    "--config=compiler.blas=none",
    # Only these passes: the others unroll the loops that the C++ compiler should vectorise.
    "-ppythran.optimizations.ConstantFolding",
    "-ppythran.optimizations.RemoveDeadFunctions",
    "-ppythran.optimizations.Square",
]
X86_64 = sysconfig.get_platform().endswith(("x86_64", "amd64"))
CHECKS = os.environ.get("SKLEARN_FOF_CHECKS", "")


def compiler_flags(build: str) -> list[str]:
    # A fused multiply-add would round differently, and so change who is friends on some CPUs.
    flags = ["-fno-fast-math", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"]
    if sys.platform == "win32":  # Pythran uses clang-cl there.
        flags = [f"-clang:{flag}" for flag in flags]
    if CHECKS in ("address", "thread"):
        flags.append(f"-fsanitize={CHECKS}")
    flags += ["-O1", "-g1", "-UNDEBUG"] if CHECKS else ["-O3", "-g0", "-DNDEBUG"]
    return [*flags, "-w", *(["-mavx2", "-mpopcnt"] if build == "avx2" else [])]


def compile_kernel(root: Path, target: Path) -> None:
    build, module = target.parent.name, target.name.partition(".")[0]
    source = root / "sklearn_fof" / "_kernels" / f"{module}.py"
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)  # Writing over it would crash any process that has it loaded.
    options = [*PYTHRAN_OPTIONS, *compiler_flags(build), str(source), "-o", str(target)]
    environment = os.environ | {"PYTHRANRC": ""}  # The user's own flags must not get in.
    subprocess.run([sys.executable, "-m", "pythran.run", *options], check=True, env=environment)


class BuildKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """An editable install is built in place, and a wheel in a folder of its own."""
        self.scratch, root = tempfile.TemporaryDirectory(), Path(self.root)
        folder = root if version == "editable" else Path(self.scratch.name)
        builds = {"avx2": VECTORISED if X86_64 else [], "portable": MODULES}
        names = [
            f"sklearn_fof/_compiled/{build}/{module}{sysconfig.get_config_var('EXT_SUFFIX')}"
            for build, modules in builds.items()
            for module in modules
        ]
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 3)) as pool:
            list(pool.map(lambda name: compile_kernel(root, folder / name), names))
        if version != "editable":
            build_data["force_include"] |= {str(folder / name): name for name in names}
        build_data |= {"pure_python": False, "infer_tag": True}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
