"""Compile the kernels with Pythran, once for each instruction set. This is Hatch's build hook.

A kernel is a file under ``sklearn_fof/_kernels``. Each one that exports a function becomes an
extension module in ``sklearn_fof/_compiled/<build>``. The build is "portable", for any CPU of the
platform, or "avx2". The package chooses between them when it is imported.

Each compiled module is cached in ``build/kernels``, or in the folder that ``SKLEARN_FOF_CACHE``
names, under a digest of all that goes into it. ``SKLEARN_FOF_CHECKS=bounds`` keeps assertions and
bounds checks, and the values ``address`` and ``thread`` add that sanitizer as well.
"""

import ast
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import version as version_of
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Every kernel that exports a function has a portable build. Those with these file names also have
# one for AVX2.
VECTORISED = [
    "bit_slices",
    "block_hash",
    "boruvka",
    "boundary_layer",
    "build",
    "code_scan",
    "count_neighbors",
    "cross_pairs",
    "csr",
    "gemm",
    "hamming",
    "link_components",
    "nearest",
    "node_components",
    "radius",
    "simd_scan",
    "verify_pairs",
    "wide_nodes",
]

# The options on Pythran's command line, for every kernel and build.
PYTHRAN_OPTIONS = [
    # With the default limits on type inference, g++ takes all the memory and never finishes.
    "--config=typing.max_combiner=2",
    "--config=typing.max_interprocedural_combiner=0",
    "--config=compiler.blas=none",
    # Run only these passes. The others unroll the loops that the C++ compiler should vectorise.
    "-ppythran.optimizations.ConstantFolding",
    "-ppythran.optimizations.RemoveDeadFunctions",
    "-ppythran.optimizations.Square",
]

# The end of an extension module's file name, such as ".cpython-312-x86_64-linux-gnu.so".
SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")

# The environment variables that may carry the user's compiler flags, which are filtered.
FLAG_VARIABLES = {"CC", "CXX", "CFLAGS", "CPPFLAGS", "CXXFLAGS", "LDFLAGS"}

# All the environment variables that reach the compiler or linker, and so belong in the digest.
TOOL_VARIABLES = [
    *sorted(FLAG_VARIABLES),
    *("LDSHARED", "LDCXXSHARED", "ARCHFLAGS", "MACOSX_DEPLOYMENT_TARGET", "SDKROOT"),
    *("CPATH", "CPLUS_INCLUDE_PATH"),
]

# The prefixes of the user's flags that are kept: those that find headers, libraries and tools.
KEPT_FLAGS = (
    *("-I", "-L", "-l", "-B", "-Wl,", "-isystem", "-isysroot", "-idirafter", "-arch", "-pthread"),
    *("--sysroot", "--target", "-target", "--gcc-"),
    *("-stdlib", "-static-lib", "-fuse-ld", "-mmacos"),
    *("-Xlinker", "-iquote", "-F", "-framework", "-rpath"),
)

# The flags whose value is the next word even if that starts with a dash, as in "-Xclang -Ofast".
FORWARDING_FLAGS = re.compile(r"-X\w+|-mllvm")

# A word that ends like this is a library or an object file for the linker, not a flag's value.
LINKER_INPUT = re.compile(r".*\.(a|o|obj|lib|dylib|so(\.\d+)*)")

# The cache keeps this many versions of each module, so undoing a change needs no compiling.
KEPT_VERSIONS = 6


def architectures() -> list[str]:
    """Return the CPU architectures to compile for. A universal build on macOS has two."""
    platform = sysconfig.get_platform()
    asked = re.findall(r"-arch\s+(\S+)", os.environ.get("ARCHFLAGS", ""))
    if asked and platform.startswith("macosx"):
        return asked
    machine = platform.rpartition("-")[2]
    return {"universal2": ["arm64", "x86_64"], "amd64": ["x86_64"]}.get(machine, [machine])


def builds() -> list[str]:
    """Return the names of the builds that this platform gets."""
    return ["avx2", "portable"] if "x86_64" in architectures() else ["portable"]


def instruction_flags(build: str) -> list[str]:
    """Return the compiler flags that fix a build's instruction set. Only x86-64 needs any."""
    if "x86_64" not in architectures():
        return []
    # Python's own flags, which setuptools puts first, may name a newer processor.
    flags = ["-march=x86-64", *(["-mavx2", "-mpopcnt"] if build == "avx2" else ["-mno-sse3"])]
    if len(architectures()) > 1:  # The flags must reach only the x86-64 half of a universal build.
        return [word for flag in flags for word in ("-Xarch_x86_64", flag)]
    return flags


def sanitizer_flags() -> list[str]:
    """Return the flag for the sanitizer that ``SKLEARN_FOF_CHECKS`` names, if it names one."""
    checks = os.environ.get("SKLEARN_FOF_CHECKS")
    return [f"-fsanitize={checks}"] if checks in ("address", "thread") else []


def compiler_flags(build: str) -> list[str]:
    """Return all of our own flags for the C++ compiler, for one build."""
    # A fused multiply-add would round differently, and so change the clusters on some CPUs.
    # Not setting errno and not trapping change no result, and let the compiler vectorise more.
    flags = ["-fno-fast-math", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"]
    if sys.platform == "win32":  # Pythran uses clang-cl there.
        flags = [f"-clang:{flag}" for flag in flags]
    checked = os.environ.get("SKLEARN_FOF_CHECKS")
    flags += ["-O2", "-g1", "-UNDEBUG"] if checked else ["-O3", "-g0", "-DNDEBUG"]
    return [*flags, "-w", *instruction_flags(build), *sanitizer_flags()]


def filter_flags(words: list[str]) -> list[str]:
    """Return the words without the flags that are not in `KEPT_FLAGS`, and without their values.

    A word that is not a flag is the value of the flag before it. Those before the first flag name
    the compiler, and are kept.
    """
    kept, keeps_flag, previous = [], True, ""
    for word in words:
        is_forwarded = FORWARDING_FLAGS.fullmatch(previous)
        if word.startswith("-") and not is_forwarded:
            keeps_flag = word.startswith(KEPT_FLAGS)
        elif LINKER_INPUT.fullmatch(word) and not is_forwarded:
            keeps_flag = True
        if keeps_flag:
            kept.append(word)
        previous = word
    return kept


def tool_environment() -> dict[str, str]:
    """Return the environment in which to run Pythran, with the user's compiler flags filtered.

    Those flags may say where things are, but not how to compute or for which processor.
    """
    # On Windows, the compiler reads further flags from CL and _CL_.
    environment = {key: value for key, value in os.environ.items() if key not in ("CL", "_CL_")}
    for name in FLAG_VARIABLES & environment.keys():
        words = shlex.split(environment[name], posix=os.name == "posix")
        kept = filter_flags(words)
        if kept != words:
            environment[name] = shlex.join(kept) if os.name == "posix" else " ".join(kept)
        if not kept:
            del environment[name]
    # An empty PYTHRANRC keeps Pythran from reading the user's configuration file.
    return environment | {"PYTHRANRC": ""}


def compile_kernel(source: Path, target: Path, build: str) -> None:
    """Compile one build of the kernel ``source`` to the extension module ``target``."""
    # The flags go in the environment. On its command line, Pythran would take some for its own.
    environment = tool_environment()
    for name, flags in ("CXXFLAGS", compiler_flags(build)), ("LDFLAGS", sanitizer_flags()):
        environment[name] = " ".join([environment.get(name, ""), *flags])
    options = [*PYTHRAN_OPTIONS, str(source), "-o", str(target)]
    subprocess.run([sys.executable, "-m", "pythran.run", *options], check=True, env=environment)


def describe_tools() -> list[str]:
    """Describe all that affects a compiled module, apart from its source and `compiler_flags`."""
    environment = tool_environment()
    facts = [sys.version, SUFFIX, sysconfig.get_platform(), *PYTHRAN_OPTIONS]
    facts += [version_of(package) for package in ("numpy", "pythran")]
    for name in TOOL_VARIABLES:
        facts.append(f"{name}={environment.get(name)}, else {sysconfig.get_config_var(name)}")
    # Whether CC or CXX compiles C++ depends on the version of setuptools. Windows may set neither.
    for name in "CC", "CXX":
        command = environment.get(name) or sysconfig.get_config_var(name) or "clang-cl"
        with suppress(OSError):
            words = [*shlex.split(command, posix=os.name == "posix"), "--version"]
            facts.append(subprocess.run(words, capture_output=True, text=True).stdout)
    return facts


def sources_of(kernel: Path) -> list[Path]:
    """Return a kernel's file, and all the files that it imports, directly or not.

    Pythran resolves every relative import from the folder of the file being compiled, and not from
    that of the importing file. So only ``from ..folder.module import name`` means the same to
    Pythran as to Python, and any other relative import is refused.
    """
    found = [kernel]
    for source in found:
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level:
                folder, _, name = (node.module or "").partition(".")
                if node.level != 2 or not name.isidentifier():
                    raise ValueError(
                        f"Line {node.lineno} of {source} must have the form "
                        "`from ..folder.module import name`, even within one folder."
                    )
                if (imported := source.parents[1] / folder / f"{name}.py") not in found:
                    found.append(imported)
    return found


def exporting_kernels(kernels: Path) -> list[Path]:
    """Return the files that export a function. Each becomes a module named after the file."""
    exports = re.compile(rb"^# pythran export", re.MULTILINE)
    modules = [file for file in sorted(kernels.rglob("*.py")) if exports.search(file.read_bytes())]
    names = [module.stem for module in modules]
    for module in modules:
        if module.parents[1] != kernels:
            raise ValueError(f"{module} must lie exactly one folder below {kernels}.")
        if names.count(module.stem) > 1:
            raise ValueError(f"Two kernels that export functions are both named {module.name}.")
    return modules


def digest(kernel: Path, build: str, tools: list[str]) -> str:
    """Return a module's key in the cache: a hash of its sources, its flags and ``tools``.

    ``tools`` is the result of `describe_tools`.
    """
    sources = [(source.name, source.read_bytes()) for source in sources_of(kernel)]
    return hashlib.sha256(repr([sources, compiler_flags(build), tools]).encode()).hexdigest()


def cached_kernel(kernel: Path, build: str, tools: list[str], cache: Path) -> Path:
    """Return the path of a kernel's compiled module in the cache, compiling it if it is missing.

    Only the `KEPT_VERSIONS` most recently used versions of the module stay in the cache.
    """
    folder, key = cache / build / kernel.stem, digest(kernel, build, tools)
    if not (folder / key).exists():
        folder.mkdir(parents=True, exist_ok=True)
        # A module enters the cache by an atomic rename, so that no build can find half of one.
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            module = Path(scratch, kernel.stem + SUFFIX)
            compile_kernel(kernel, module, build)
            if digest(kernel, build, tools) != key:
                raise RuntimeError(f"{kernel} changed while it was being compiled. Build again.")
            module.replace(folder / key)
    (folder / key).touch()
    for old in sorted(folder.iterdir(), key=os.path.getmtime)[:-KEPT_VERSIONS]:
        old.unlink(missing_ok=True)
    return folder / key


def build_kernels(kernels: Path, cache: Path, out: Path) -> list[Path]:
    """Compile the kernels into one folder of ``out`` for each build, and return the modules' paths.

    ``kernels`` is the folder of their sources. At most three are compiled at once.

    Any other module for this version of Python is removed from the folders of ``out``.
    """
    modules = exporting_kernels(kernels)
    jobs = [
        (module, build)
        for build in builds()
        for module in modules
        if build == "portable" or module.stem in VECTORISED
    ]
    tools = describe_tools()
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 3)) as pool:
        compiled = list(pool.map(lambda job: cached_kernel(*job, tools, cache), jobs))
    for old in out.glob(f"*/*{SUFFIX}"):
        old.unlink()  # Writing over it would crash any process that has it loaded.
    targets = [out / build / (module.stem + SUFFIX) for module, build in jobs]
    for module, target in zip(compiled, targets, strict=True):
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(module, target)
    return targets


class BuildKernels(BuildHookInterface):
    """The hook through which Hatch adds the compiled kernels to a wheel or an editable install."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile the kernels: in place for an editable install, or else in a temporary folder.

        ``version`` is Hatch's name for the kind of wheel. ``build_data`` is changed in place, to
        put the modules in the wheel and to have it tagged for this platform and Python.
        """
        self.scratch, root = tempfile.TemporaryDirectory(), Path(self.root)
        folder = root if version == "editable" else Path(self.scratch.name)
        writable = root if os.access(root, os.W_OK) else folder
        cache = Path(os.environ.get("SKLEARN_FOF_CACHE") or writable / "build" / "kernels")
        modules = build_kernels(
            root / "sklearn_fof/_kernels", cache, folder / "sklearn_fof/_compiled"
        )
        if version != "editable":
            names = {str(module): module.relative_to(folder).as_posix() for module in modules}
            build_data["force_include"] |= names
        build_data |= {"pure_python": False, "infer_tag": True}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Remove the temporary folder, once Hatch has written the wheel."""
        self.scratch.cleanup()
