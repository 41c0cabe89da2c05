"""The library and a stored run of release 0.2.0."""

import json
import shutil

import library
import pytest

import msmodel

from support import document

RELEASED = json.loads((library.HERE / "library.json").read_text())
# docs/upgrading.md has the steps for these: their first values are now integrated out, or their effects by quadrature.
CORRECTED = {"trend": 1, "integrated": 1, "seal_dispersal": 0}  # by how much k falls
# Laplace's method breaks down for this one, as both releases warn. Its posterior is in tests/reference.
ROUGH = "census_years"


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in library.EXAMPLES if name not in {*CORRECTED, ROUGH}])
def test_an_example_ranks_as_it_did(name):
    found, released = library.values(name), RELEASED[name]
    assert found["models"] == {model: pytest.approx(row, abs=2e-3) for model, row in released["models"].items()}
    for label, numbers in released["estimates"].items():
        assert found["estimates"][label] == pytest.approx(numbers, rel=3e-3), label


@pytest.mark.parametrize("name", CORRECTED)
def test_a_corrected_example_keeps_its_rows(name):
    found, released = library.values(name), RELEASED[name]
    assert [k + CORRECTED[name] for _, k in found["models"].values()] == [k for _, k in released["models"].values()]
    for label, (estimate, error) in released["estimates"].items():
        assert found["estimates"][label][0] == pytest.approx(estimate, abs=error), label


@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
def test_its_run_opens_whole_and_keeps_its_results_beside_new_ones(tmp_path):
    folder = shutil.copytree(library.HERE / "run_0_2", tmp_path / "run")
    stored = {path.stem: json.loads(path.read_text()) for path in folder.glob("results/*.json")}
    msmodel.check(library.HERE / "library/occupancy/model.msm", out=folder)
    loaded = msmodel.load(folder)
    assert loaded.keys() == {*stored, "check"}
    assert {name: document(loaded[name]) for name in stored} == stored
    assert next(result for result in loaded.values() if result.command == "sample").posterior["posterior"]["p"].size
    assert "msmodel 0.2.0 computed" in msmodel.report(folder).read_text(encoding="utf-8")
