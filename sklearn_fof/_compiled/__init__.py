"""The build writes the compiled kernels here, in one folder for each instruction set.

In the root of a checkout, the source hides an installed copy. If the checkout is not built, that
copy's kernels are used, provided they were compiled from the very same source.
"""

import sys
from pathlib import Path


def kernel_source(package: Path) -> dict[str, bytes]:
    files = (package / "_kernels").rglob("*.py")
    return {file.relative_to(package).as_posix(): file.read_bytes() for file in files}


def built_twins(package: Path) -> list[str]:
    copies = (Path(entry, package.name) for entry in sys.path)
    built = (copy for copy in copies if (copy / "_compiled" / "portable").is_dir())
    return [
        str(copy / "_compiled") for copy in built if kernel_source(copy) == kernel_source(package)
    ]


if not (Path(__file__).parent / "portable").is_dir():
    __path__.extend(built_twins(Path(__file__).parents[1]))
