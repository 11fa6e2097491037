"""Test which compiled kernels are loaded.

The "portable" build runs on any CPU, and the "avx2" build is preferred where it can run.
"""

import shutil
from pathlib import Path

import pytest
from processes import run

import sklearn_fof
from sklearn_fof._runtime import kernels


def test_the_portable_build_passes_the_differential_run():
    differential = Path(__file__).parents[1] / "test_differential.py"
    result = run(
        "import pytest, sys; from sklearn_fof._runtime.kernels import BUILD; print(BUILD); "
        f"sys.exit(pytest.main(['-q', {str(differential)!r}]))",
        SKLEARN_FOF_BUILD="portable",
        FOF_CASES="500",
    )
    assert result.stdout.startswith("portable") and not result.returncode, result.stdout
    assert " passed" in result.stdout and " skipped" not in result.stdout, result.stdout


def test_an_unbuilt_checkout_borrows_only_its_own_kernels(tmp_path):
    """It may use an installed copy's kernels only if they were compiled from the same source."""
    installed = {"PYTHONPATH": str(Path(sklearn_fof.__file__).parents[1])}
    unbuilt = shutil.ignore_patterns("avx2", "portable")
    shutil.copytree(Path(sklearn_fof.__file__).parent, tmp_path / "sklearn_fof", ignore=unbuilt)
    assert not run("import sklearn_fof", cwd=tmp_path, **installed).returncode
    (tmp_path / "sklearn_fof" / "_kernels" / "tree" / "edited.py").touch()
    assert "are not compiled" in run("import sklearn_fof", cwd=tmp_path, **installed).stderr


@pytest.mark.parametrize(
    "answer", [lambda mode: 1 / 0, lambda: None, lambda mode: {"SIMD Extensions": []}]
)
def test_unknown_features_of_the_cpu_mean_the_portable_build(answer, monkeypatch):
    # As a control, first remove every other reason for the portable build.
    monkeypatch.delenv("SKLEARN_FOF_BUILD", raising=False)
    monkeypatch.setattr(kernels, "find_spec", lambda name: True)
    monkeypatch.setattr("numpy.show_config", lambda mode: {"SIMD Extensions": {"found": ["AVX2"]}})
    assert kernels.choose_build() == "avx2"
    monkeypatch.setattr("numpy.show_config", answer)
    assert kernels.choose_build() == "portable"
