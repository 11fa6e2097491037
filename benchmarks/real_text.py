"""Real text that needs no download: the lines of prose in the docstrings of installed packages."""

import ast
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

from .metric_workloads import Workload

PACKAGES = "numpy", "scipy", "sklearn", "matplotlib"
PROSE = re.compile(r"[A-Za-z][a-z]* ([\w,.()'`-]+ ){4,}.*")


def lines(seed: int, n: int) -> list[str]:
    """In a seeded order, with their many copies and near copies."""
    found = []
    for package in PACKAGES:
        for file in sorted(Path(find_spec(package).origin).parent.rglob("*.py")):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                    stripped = map(str.strip, (ast.get_docstring(node) or "").splitlines())
                    found += filter(PROSE.fullmatch, stripped)
    return [found[k] for k in np.random.default_rng(seed).permutation(len(found))[:n]]


def tfidf(seed: int, n: int = 100_000) -> Workload:
    return TfidfVectorizer().fit_transform(lines(seed, n)), 0.2, {"metric": "cosine"}


def minilm(seed: int, n: int = 40_000) -> Workload:
    """This downloads a model from huggingface.co."""
    from sentence_transformers import SentenceTransformer

    model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")
    X = model.encode(lines(seed, n), batch_size=128, normalize_embeddings=True)
    return X, 0.15, {"metric": "cosine"}


WORKLOADS = {"real-tfidf": tfidf, "real-minilm": minilm}
