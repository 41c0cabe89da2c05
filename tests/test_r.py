"""The R package: `R CMD check` with its own tests, and its numbers beside the command line's."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import msmodel
from msmodel import cli

from support import ROOT, shared, write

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


def test_every_command_has_an_r_function():
    exported = set(re.findall(r"ms_(\w+)", (PACKAGE / "NAMESPACE").read_text()))
    assert exported - {"jags"} == {command.name for command in cli.app.registered_commands}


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


@pytest.fixture(scope="module")
def script(has_r, tmp_path_factory):
    """Runs R with the package installed as the manual says, and reads what it prints as JSON."""
    library = tmp_path_factory.mktemp("library")
    install = 'install.packages(system2("msmodel", "--r-package", stdout = TRUE), repos = NULL, type = "source")'
    r("Rscript", "-e", install, folder=library, R_LIBS=str(library))

    def run_script(text, result="NULL"):
        text += f'\ncat("\\n", jsonlite::toJSON({result}, digits = NA))\n'
        (library / "script.R").write_text(text, encoding="utf-8")
        return json.loads(r("Rscript", "script.R", folder=library, R_LIBS=str(library)).splitlines()[-1])

    return run_script


@pytest.mark.slow
def test_the_dipper_ranking_is_the_command_lines(script, tmp_path):
    data = shared("data/dipper/dipper.csv")
    models, curve = script(
        f"""library(msmodel)
        raw <- read.csv("{data.as_posix()}")
        dipper <- data.frame(ch = do.call(paste0, raw[1:7]), sex = factor(raw$sex), wing_length = raw$wing_length)
        ranking <- ms_rank(dipper, use = "cjs", phi = list(~1, ~ sex + Time, ~wing_length), p = list(~1, ~time))
        curve <- predict(ranking, data.frame(wing_length = 85:95, sex = "F", Time = 2), "phi")
        plot(curve)""",
        "list(ranking$models, curve)",
    )
    grid = "models { phi: 1 | sex + elapsed | wing_length; p: 1 | time }"
    ranking = msmodel.rank(write(tmp_path, f'histories "{data.as_posix()}"\nuse cjs\n{grid}\n'), jobs=1)
    assert [row["name"] for row in models] == list(ranking.models.name)
    assert [row["qaicc"] for row in models] == pytest.approx(list(ranking.models.qaicc), abs=1e-6)
    ours = ranking.predict(pd.DataFrame({"wing_length": range(85, 96), "sex": "F", "elapsed": 2})).query(
        "name == 'phi'"
    )
    assert [row["estimate"] for row in curve] == pytest.approx(list(ours.estimate), abs=1e-6)


@pytest.mark.slow
def test_the_weta_fit_is_the_command_lines(script, tmp_path):
    (data,) = shared("data/designs/weta").glob("*.csv")
    (deviance,) = script(
        f"""fit <- msmodel::ms_fit(
          read.csv("{data.as_posix()}"), use = "occupancy", psi = ~browse, p = ~ time + factor(observer),
          read = list(series = list(observer = paste0("observer", 1:5)))
        )""",
        "fit$minus2loglik",
    )
    spec = f'histories "{data.as_posix()}" {{ series observer = observer1..observer5 }}\nuse occupancy\n'
    fit = msmodel.fit(write(tmp_path, spec + "psi: browse\np: time + factor(observer)\n"), jobs=1)
    assert deviance == pytest.approx(fit.minus2loglik, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/r.md"])
def test_the_manuals_r(script, page, tmp_path):
    blocks = re.findall(r"(?ms)^```r\n(.*?)^```$", (ROOT / page).read_text(encoding="utf-8"))
    copy = f'file.copy("{(ROOT / "specs").as_posix()}", ".", recursive = TRUE)\n'
    assert script(copy + "\n".join(blocks), "nrow(ranking$models)")[0] > 1
