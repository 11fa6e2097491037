"""Test the build hook, ``hatch_build.py``: what it recompiles, caches and passes to the compiler.

A *kernel* is a Pythran source file. Each one that exports a function is compiled to a module, once
for each *build* ("portable" or "avx2"). Most tests replace the compiler by a fake.
"""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
from processes import run

HOOK = Path(__file__).parents[1] / "hatch_build.py"

# The text of each kernel. "answer" imports "middle", which imports "base". "other" stands alone.
# Only "answer" and "other" export a function.
SOURCES = {
    "job/answer": (
        "from ..job.middle import two\n# pythran export answer()\ndef answer(): return two()\n"
    ),
    "job/middle": "from ..common.base import VALUE\ndef two(): return 2 * VALUE\n",
    "common/base": "VALUE = 21\n",
    "job/other": "# pythran export other()\ndef other(): return 0\n",
}


@pytest.fixture
def hook():
    """Return the hook as a freshly imported module, or skip outside a checkout."""
    pytest.importorskip("hatchling")
    pytest.importorskip("pythran")
    if not HOOK.with_name("pyproject.toml").exists():
        pytest.skip("The tests are outside a checkout.")
    spec = importlib.util.spec_from_file_location("hatch_build", HOOK)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@pytest.fixture
def kernels(tmp_path):
    """Write `SOURCES` to a temporary folder, and return that folder."""
    folder = tmp_path / "kernels"
    for name, text in (SOURCES | {"__init__": ""}).items():
        (file := folder / f"{name}.py").parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    return folder


@pytest.fixture
def build(hook, kernels, tmp_path, monkeypatch):
    """Build the kernels once, and return a function that builds them again.

    That function returns the sorted names of the kernels that it had to compile. The compiler is a
    fake, whose "module" is the text of all the sources.
    """
    compiled = []

    def compile_kernel(source, target, build):
        compiled.append(source.stem)
        target.write_text("".join(file.read_text() for file in sorted(kernels.rglob("*.py"))))

    def build():
        compiled.clear()
        hook.build_kernels(kernels, tmp_path / "cache", tmp_path / "out")
        return sorted(compiled)

    monkeypatch.setattr(hook, "compile_kernel", compile_kernel)
    assert build() == ["answer", "other"]
    return build


def test_a_second_build_compiles_nothing(build, kernels):
    """A file's modification time does not count as a change."""
    (kernels / "common/base.py").touch()
    assert build() == []


@pytest.mark.parametrize("name", SOURCES)
def test_a_change_rebuilds_only_what_depends_on_it(name, build, kernels):
    (kernels / f"{name}.py").write_text(SOURCES[name] + "# changed\n")
    assert build() == ["other" if name == "job/other" else "answer"]


def test_an_undone_change_brings_the_old_module_back(build, kernels, tmp_path):
    (kernels / "common/base.py").write_text("VALUE = 22\n")
    build()
    (kernels / "common/base.py").write_text(SOURCES["common/base"])
    assert build() == []
    assert "VALUE = 21" in next(tmp_path.glob("out/portable/answer.*")).read_text()


@pytest.mark.parametrize("change", ["checks", "flags", "options", "python", "numpy", "pythran"])
def test_other_tools_rebuild_everything(change, build, hook, monkeypatch):
    usual = hook.version_of
    if change == "checks":
        checked = os.environ.get("SKLEARN_FOF_CHECKS")
        monkeypatch.setenv("SKLEARN_FOF_CHECKS", "" if checked else "bounds")
    elif change == "flags":
        monkeypatch.setenv("CPPFLAGS", "-I/elsewhere")
    elif change == "options":
        monkeypatch.setattr(hook, "PYTHRAN_OPTIONS", [])
    elif change == "python":
        monkeypatch.setattr(sys, "version", "4.0")
    else:
        monkeypatch.setattr(hook, "version_of", lambda name: "0" if name == change else usual(name))
    assert build() == ["answer", "other"]


@pytest.mark.skipif(os.name != "posix", reason="The compiler is a shell script.")
def test_a_compiler_upgraded_in_place_rebuilds_everything(build, tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", str(compiler := tmp_path / "c++"))
    for version in 12, 13:
        compiler.write_text(f"#!/bin/sh\necho {version}\n")
        compiler.chmod(0o755)
        assert build() == ["answer", "other"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("job/answer", SOURCES["job/answer"].replace("..job.", "."), "even within one folder"),
        ("job/middle", "from ..common import base\n", "even within one folder"),
        ("job/deep/third", SOURCES["job/other"], "exactly one folder below"),
        ("third", SOURCES["job/other"], "exactly one folder below"),
        ("common/other", SOURCES["job/other"], "both named other.py"),
    ],
)
def test_a_layout_that_pythran_would_misread_is_refused(name, text, message, build, kernels):
    (file := kernels / f"{name}.py").parent.mkdir(exist_ok=True)
    file.write_text(text)
    with pytest.raises(ValueError, match=message):
        build()


def test_a_removed_kernel_leaves_no_module(build, kernels, tmp_path):
    (kernels / "job/other.py").unlink()
    build()
    assert [file.name.split(".")[0] for file in tmp_path.glob("out/*/*")] == ["answer"]


@pytest.mark.parametrize("fault", ["crash", "edit"])
def test_a_spoilt_compilation_is_not_cached(fault, build, hook, kernels, monkeypatch):
    """The compiler writes half a module, and then it crashes or a source is edited."""

    def spoil(source, target, build):
        target.write_text("half")
        if fault == "crash":
            raise RuntimeError("The compiler crashed.")
        (kernels / "common/base.py").write_text("VALUE = 23\n")

    (kernels / "common/base.py").write_text("VALUE = 22\n")
    with monkeypatch.context() as patch:
        patch.setattr(hook, "compile_kernel", spoil)
        message = "compiler crashed" if fault == "crash" else "changed while it was being compiled"
        with pytest.raises(RuntimeError, match=message):
            build()
    (kernels / "common/base.py").write_text("VALUE = 22\n")
    assert build() == ["answer"]


def test_the_cache_keeps_few_versions(build, hook, kernels, tmp_path):
    for value in range(hook.KEPT_VERSIONS + 2):
        (kernels / "common/base.py").write_text(f"VALUE = {value}\n")
        build()
    assert len(list(tmp_path.glob("cache/portable/answer/*"))) == hook.KEPT_VERSIONS


def test_a_stale_module_is_never_used(hook, kernels, tmp_path, monkeypatch):
    """This uses the real compiler, and edits that keep the file's size and modification time."""
    monkeypatch.delenv("SKLEARN_FOF_CHECKS", raising=False)
    (kernels / "job/other.py").unlink()
    for value in 21, 22, 21:
        (kernels / "common/base.py").write_text(f"VALUE = {value}\n")
        os.utime(kernels / "common/base.py", (0, 0))
        hook.build_kernels(kernels, tmp_path / "cache", tmp_path / "out")
        result = run("import answer; print(answer.answer())", cwd=tmp_path / "out" / "portable")
        assert result.returncode == 0, result.stderr
        assert result.stdout == f"{2 * value}\n", result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="It asks the compiler through a shell script.")
def test_the_users_flags_cannot_reach_the_arithmetic(hook, kernels, tmp_path, monkeypatch):
    """A script in place of the compiler logs its arguments, and the macros that they define."""
    spy, log = tmp_path / "c++", tmp_path / "log"
    spy.write_text(
        f"""#!/bin/sh
echo "$@" >> {log}
for word; do case $word in -[mfO]*) flags="$flags $word";; esac; done
c++ $flags -dM -E -x c++ /dev/null >> {log}
exec c++ "$@"
"""
    )
    spy.chmod(0o755)
    monkeypatch.setenv("CXX", str(spy))
    for name in "CFLAGS", "CPPFLAGS", "CXXFLAGS", "LDFLAGS":
        monkeypatch.setenv(name, "-march=native -mfma -Ofast -ffast-math -I/kept")
    hook.compile_kernel(kernels / "job/other.py", tmp_path / "other.so", "portable")
    words = set(log.read_text().split())
    assert {"-w", "-I/kept", "-ffp-contract=off", "__GNUC__"} <= words
    assert not {"-Ofast", "-ffast-math", "__FAST_MATH__", "__FMA__", "__AVX__", "__SSE3__"} & words
    # A flag that does reach the compiler shows in the log, as does its macro.
    subprocess.run([spy, "-ffast-math", "--version"], check=True, capture_output=True)
    assert {"-ffast-math", "__FAST_MATH__"} <= set(log.read_text().split())


@pytest.mark.parametrize(
    ("archflags", "flags"),
    [
        ("", ["-Xarch_x86_64", "-mavx2"]),
        ("-arch x86_64", ["-march=x86-64", "-mavx2"]),
        ("-arch arm64", []),
    ],
)
def test_avx2_goes_to_the_x86_half_on_macos(archflags, flags, hook, monkeypatch):
    """Python is a universal build, and ``ARCHFLAGS`` may narrow that to one architecture."""
    monkeypatch.setattr("sysconfig.get_platform", lambda: "macosx-11.0-universal2")
    monkeypatch.setenv("ARCHFLAGS", archflags)
    assert ("avx2" in hook.builds()) == bool(flags)
    found = hook.compiler_flags("avx2")
    assert " ".join(flags) in " ".join(found)
    assert any(flag.startswith(("-m", "-Xarch")) for flag in found) == bool(flags)


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("--param ssp-buffer-size=4 -I/a", "-I/a"),
        ("-isystem /a -D NAME -L /b -U NAME", "-isystem /a -L /b"),
        ("-include some.h -arch arm64", "-arch arm64"),
        ("-Xclang -Ifake -mllvm -lfake -Xarch_x86_64 -mfma -lm", "-lm"),
        ("-Xlinker -rpath -Xlinker /a -O2", "-Xlinker -rpath -Xlinker /a"),
        ("-O2 /a/libm.so.6 extra.o -z now", "/a/libm.so.6 extra.o"),
        ("ccache g++ -std=c++17", "ccache g++"),
    ],
)
def test_a_flag_is_kept_or_dropped_with_its_value(given, kept, hook, monkeypatch):
    for name in hook.FLAG_VARIABLES:
        monkeypatch.setenv(name, given)
    assert {hook.tool_environment()[name] for name in hook.FLAG_VARIABLES} == {kept}
