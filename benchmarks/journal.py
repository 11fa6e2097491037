"""Remember which sections of a run are finished, so that a long run can be made in parts."""

import hashlib
import json
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

ROOT = Path(__file__).resolve().parents[1]


@dataclass
class Journal:
    path: Path
    key: str  # of the code and the options: the parts of a run must share both
    disagreements: dict[str, list[str]] = field(default_factory=dict)  # of each finished section

    @classmethod
    def begin(cls, options: object, resume: bool) -> Self:
        sources = sorted(
            path for name in ("sklearn_fof", "benchmarks") for path in (ROOT / name).rglob("*.py")
        )
        digest = hashlib.sha256(repr([options, *map(Path.read_bytes, sources)]).encode())
        name = hashlib.sha256(repr(options).encode()).hexdigest()[:12]
        journal = cls(ROOT / "build" / f"benchmarks-{name}.json", digest.hexdigest())
        if resume:
            stored = json.loads(journal.path.read_text()) if journal.path.exists() else {}
            if stored.get("key") != journal.key:
                sys.exit("No run of this code with these options was begun, so none can resume.")
            journal.disagreements = stored["disagreements"]
        journal.save()
        return journal

    def finish(self, section: str, disagreements: list[str]) -> None:
        self.disagreements[section] = disagreements
        self.save()

    def save(self) -> None:
        self.path.parent.mkdir(exist_ok=True)
        partial = self.path.with_suffix(".partial")
        partial.write_text(json.dumps({"key": self.key, "disagreements": self.disagreements}))
        partial.replace(self.path)
