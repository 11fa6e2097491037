"""Inputs made from real text: the lines of prose in the docstrings of installed packages.

The text needs no download. Each function in `WORKLOADS` takes a seed and a number of lines ``n``,
whose default is the full size, and returns the points, the linking length and the metric.
"""

import ast
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

from .metric_workloads import MetricWorkload

# The packages whose docstrings are read.
PACKAGES = "numpy", "scipy", "sklearn", "matplotlib"

# A line counts as prose if it starts with five words, each followed by a single space.
PROSE = re.compile(r"[A-Za-z][a-z]* ([\w,.()'`-]+ ){4,}.*")


def prose_lines(seed: int, n: int) -> list[str]:
    """Return up to ``n`` lines in a seeded order. Their many copies and near copies are kept."""
    lines = []
    for package in PACKAGES:
        for file in sorted(Path(find_spec(package).origin).parent.rglob("*.py")):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                    stripped = map(str.strip, (ast.get_docstring(node) or "").splitlines())
                    lines += filter(PROSE.fullmatch, stripped)
    return [lines[k] for k in np.random.default_rng(seed).permutation(len(lines))[:n]]


def tfidf(seed: int, n: int = 100_000) -> MetricWorkload:
    """Return the TF-IDF rows of the lines."""
    return TfidfVectorizer().fit_transform(prose_lines(seed, n)), 0.2, {"metric": "cosine"}


def embed(lines: list[str]) -> np.ndarray:
    """Return sentence embeddings of some lines. This downloads a model from huggingface.co."""
    from sentence_transformers import SentenceTransformer

    model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")
    return model.encode(lines, batch_size=128, normalize_embeddings=True)


def minilm(seed: int, n: int = 40_000) -> MetricWorkload:
    """Return sentence embeddings of the lines."""
    return embed(prose_lines(seed, n)), 0.15, {"metric": "cosine"}


def lines_with_copies(seed: int, n: int) -> tuple[list[str], np.ndarray]:
    """Return ``n`` different lines and ``0.3 * n`` copies, and the line that each came from.

    A copy has 5% of its words replaced. Some of the different lines are nearly the same too, and
    count as errors when they are grouped, so no length is perfect.
    """
    rng, originals = np.random.default_rng(seed), [*dict.fromkeys(prose_lines(seed, 10 * n))][:n]
    words, sources = " ".join(originals).split(), rng.integers(n, size=int(0.3 * n))

    def edit(word: str) -> str:
        return words[rng.integers(len(words))] if rng.random() < 0.05 else word

    copies = [" ".join(map(edit, originals[source].split())) for source in sources]
    return originals + copies, np.append(np.arange(n), sources)


# The function that makes each workload, by the workload's name.
WORKLOADS = {"real-tfidf": tfidf, "real-minilm": minilm}
