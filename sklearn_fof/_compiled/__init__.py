"""Hold the compiled kernels, which the build writes here in one folder for each instruction set.

The kernels are the hot loops, which Pythran compiles from the source in ``_kernels``.

When Python starts in the root of a checkout, the checkout hides any installed copy of the package.
If the checkout is not built, the installed copy's kernels are used, provided that they were
compiled from the very same source.
"""

import sys
from pathlib import Path


def kernel_source(package: Path) -> dict[str, bytes]:
    """Return the contents of the kernel source files in a copy of the package, by relative path."""
    files = (package / "_kernels").rglob("*.py")
    return {file.relative_to(package).as_posix(): file.read_bytes() for file in files}


def matching_builds(package: Path) -> list[str]:
    """Return the ``_compiled`` folders of built copies on `sys.path` with equal kernel source."""
    copies = (Path(entry, package.name) for entry in sys.path)
    built = (copy for copy in copies if (copy / "_compiled" / "portable").is_dir())
    return [
        str(copy / "_compiled") for copy in built if kernel_source(copy) == kernel_source(package)
    ]


# Every build writes the folder "portable", whose kernels need no special instructions. Without it,
# this copy is not built, so look for submodules in the other copies.
if not (Path(__file__).parent / "portable").is_dir():
    __path__.extend(matching_builds(Path(__file__).parents[1]))
