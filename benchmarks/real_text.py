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


def minilm(seed: int, n: int = 40_000) -> MetricWorkload:
    """Return sentence embeddings of the lines. This downloads a model from huggingface.co."""
    from sentence_transformers import SentenceTransformer

    model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")
    X = model.encode(prose_lines(seed, n), batch_size=128, normalize_embeddings=True)
    return X, 0.15, {"metric": "cosine"}


# The function that makes each workload, by the workload's name.
WORKLOADS = {"real-tfidf": tfidf, "real-minilm": minilm}
