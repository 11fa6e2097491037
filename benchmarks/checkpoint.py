"""Record which sections of the benchmarks are finished, so that a long run can be made in parts.

A section is one benchmark that can be named on the command line. A disagreement is a message that
says which of a section's checks of the results has failed.
"""

import hashlib
import json
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

# The top folder of the repository.
ROOT = Path(__file__).resolve().parents[1]


@dataclass
class Checkpoint:
    """The progress of one run, which is saved after each section.

    Attributes
    ----------
    path : Path
        The JSON file. Each set of options has its own.
    key : str
        A hash of the source code and the options. All the parts of a run must share both.
    finished : dict
        The disagreements of each finished section, by the section's name.
    """

    path: Path
    key: str
    finished: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def begin(cls, options: object, resume: bool) -> Self:
        """Save and return an empty checkpoint, or with ``resume`` return the saved one.

        ``options`` are compared by their ``repr``. Exit if there is no matching run to resume.
        """
        sources = sorted(
            path for name in ("sklearn_fof", "benchmarks") for path in (ROOT / name).rglob("*.py")
        )
        key = hashlib.sha256(repr([options, *map(Path.read_bytes, sources)]).encode())
        options_hash = hashlib.sha256(repr(options).encode()).hexdigest()[:12]
        checkpoint = cls(ROOT / "build" / f"benchmarks-{options_hash}.json", key.hexdigest())
        if resume:
            stored = json.loads(checkpoint.path.read_text()) if checkpoint.path.exists() else {}
            if stored.get("key") != checkpoint.key:
                sys.exit("Cannot resume: no earlier run had the same source code and options.")
            checkpoint.finished = stored["disagreements"]
        checkpoint.save()
        return checkpoint

    def finish(self, section: str, disagreements: list[str]) -> None:
        """Mark a section as finished, and save the checkpoint."""
        self.finished[section] = disagreements
        self.save()

    def save(self) -> None:
        """Write the file under another name and rename it, so that it is never left incomplete."""
        self.path.parent.mkdir(exist_ok=True)
        partial = self.path.with_suffix(".partial")
        partial.write_text(json.dumps({"key": self.key, "disagreements": self.finished}))
        partial.replace(self.path)
