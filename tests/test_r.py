"""The R package: `R CMD check` with its own tests, and its numbers beside the command line's."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import msmodel

from support import ROOT

PACKAGE = ROOT / "msmodel/r"


def r(*command, folder, **variables):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    ended = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path} | variables, capture_output=True, encoding="utf-8"
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


@pytest.fixture(scope="module")
def has_r():
    needed = ["Rscript", "-e", "library(jsonlite); library(testthat); library(coda)"]
    if not shutil.which("Rscript") or subprocess.run(needed, capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs R with jsonlite, testthat and coda")


def test_the_versions_agree():
    assert re.search(r"Version: (.*)", (PACKAGE / "DESCRIPTION").read_text())[1] == msmodel.__version__


@pytest.mark.slow
@pytest.mark.usefixtures("has_r")
def test_r_cmd_check(tmp_path):
    r("R", "CMD", "build", PACKAGE, folder=tmp_path)
    # With an empty repository of its own, the check does not go to the network to look for cycles of dependencies.
    (tmp_path / "src/contrib").mkdir(parents=True)
    (tmp_path / "src/contrib/PACKAGES").touch()
    (tmp_path / "profile").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')
    check = ("R", "CMD", "check", "--no-manual", *tmp_path.glob("*.tar.gz"))
    log = r(*check, folder=tmp_path, R_PROFILE_USER=str(tmp_path / "profile"))
    assert "Status: OK" in log, log
    assert "SKIP 0" in (tmp_path / "msmodel.Rcheck/tests/testthat.Rout").read_text(encoding="utf-8")
