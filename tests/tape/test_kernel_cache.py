"""The cache of machine code, on a copy of the tape's package that each test may edit and damage."""

import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT

# One small kernel, which draws on the table of operations in another file.
KERNEL = """
from msmodel.tape import kernel
from msmodel.tape.operations import LOG

@kernel
def answer(x):
    return x + LOG
"""
COMPILING = "compiling numerical kernels"


@pytest.fixture
def install(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "msmodel/tape", tmp_path / "msmodel/tape", ignore=ignored)
    for name in ("errors.py", "limits.py"):
        shutil.copy(ROOT / "msmodel" / name, tmp_path / "msmodel")
    (tmp_path / "msmodel/__init__.py").touch()
    (tmp_path / "example.py").write_text(KERNEL)
    return tmp_path


def run(folder, code="import example; print(example.answer(0))", **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment = inherited | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"} | environment
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_a_kernel_is_compiled_once_and_again_when_another_file_changes_it(install):
    before, said = run(install)
    assert COMPILING in said
    assert run(install) == (before, "")
    table = install / "msmodel/tape/operations.py"
    table.write_text(table.read_text("utf-8").replace("    LOG,\n    EXP,\n", "    EXP,\n    LOG,\n"), "utf-8")
    assert int(run(install)[0]) == int(before) + 1
    assert len(list(install.glob("__pycache__/*.nbc"))) == 1


@pytest.mark.slow
def test_a_damaged_cache_costs_a_compile_and_a_note(install):
    answer = run(install)[0]
    (path,) = install.glob("__pycache__/*.nbc")
    whole = path.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:400] + bytes(200) + whole[600:]):
        path.write_bytes(damaged)
        again, said = run(install)
        assert again == answer
        assert "damaged" in said
    assert run(install) == (answer, "")


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_full_disk_costs_a_note(install):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); "
    answer, said = run(install, limit + "import example; print(example.answer(0))")
    assert answer.isdigit()
    assert "cannot be kept" in said
    assert not list(install.glob("__pycache__/*"))


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is named by XDG_CACHE_HOME on Linux only")
def test_no_folder_that_can_be_written_costs_a_note(install):
    (install / "__pycache__").touch()
    answer, said = run(install, XDG_CACHE_HOME=str(install / "__pycache__"))
    assert answer.isdigit()
    assert "no folder for them can be written" in said


@pytest.mark.slow
def test_an_upgrade_in_place_from_the_first_release(tmp_path):
    """pip removes the old sources and leaves their cache."""
    archive = subprocess.run(
        ["git", "archive", "5acac40", "msmodel", "grammars", "specs"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("needs the project's history")
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=tmp_path, check=True)
    shutil.copytree(tmp_path / "specs/cjs", tmp_path / "study")
    fit = "import msmodel; print(msmodel.fit('study/model.msm', model='phi(1) p(1)', starts=1).minus2loglik)"
    before = float(run(tmp_path, fit)[0])
    assert list(tmp_path.rglob("*.nbc"))
    for source in list(tmp_path.rglob("*.py")):
        source.unlink()
    for name in ("msmodel", "grammars", "specs"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    after, said = run(tmp_path, fit)
    assert COMPILING in said
    assert float(after) == pytest.approx(before, abs=1e-6)
