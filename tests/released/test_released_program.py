"""A program and a stored run from release 0.1.0."""

import json
import shutil

import pytest
from scipy.special import expit

import msmodel

import program
from support import document, run


@pytest.fixture
def old_run(tmp_path):
    return shutil.copytree(program.HERE / "run", tmp_path / "run")


@pytest.mark.slow
def test_the_program_gives_its_values_and_every_function_flag_and_key_remains(tmp_path):
    program.check(tmp_path)


def test_an_old_run_opens_and_says_that_it_is_old(old_run, capsys):
    with pytest.warns(msmodel.ModelWarning, match="msmodel 0.1.0 computed fit-wings, and this is"):
        (result,) = msmodel.load(old_run).values()
    assert document(result) == json.loads((old_run / "results/fit-wings.json").read_text())
    status, _, err = run(capsys, "report", old_run)
    assert (status, "msmodel 0.1.0 computed" in err) == (0, True)
    assert "msmodel 0.1.0 computed" in (old_run / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error")
def test_an_old_fit_is_not_reused(old_run):
    again = program.store_run(old_run)
    assert again.reused == []
    assert msmodel.load(old_run)["fit-wings"].version == msmodel.__version__
    assert program.store_run(old_run).reused == ["wings"]


def test_a_corrected_result_replaces_the_stored_one(old_run):
    program.store_run(old_run)
    gaps = msmodel.load(old_run)["fit-wings"].estimates.query("name == 'gap'")
    female, male, slope = -14.34618, -14.26971, 0.170546  # the coefficients, which were right; the gap was 5.02
    assert list(gaps.estimate) == pytest.approx(
        [expit(male + slope * wing) - expit(female + slope * wing) for wing in range(86, 95)], abs=1e-4
    )
