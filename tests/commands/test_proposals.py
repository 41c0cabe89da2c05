"""`new --data` proposes a spec that reads the file rightly, and models that its data can bear."""

import re
import shutil

import numpy as np
import pytest

import msmodel

from support import ROOT, shared

CASES = ROOT / "tests/data/cases"


def proposed(data, folder):
    path = msmodel.new(data=shutil.copy(data, folder), out=folder / "proposed")
    return path, re.sub(" *#.*", "", path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "file",
    [
        "dead_rows_as_live/s.csv",
        "id_proposed_as_covariate/h.csv",
        "long_file_wrong_advice/s.csv",
        "missing_date_message/s.csv",
        "not_found_rows_as_seen/s.csv",
        "row_total_as_count/w.csv",
        "two_digit_years/s.csv",
    ],
)
def test_field_records_need_no_editing(tmp_path, file):
    path, text = proposed(CASES / file, tmp_path)
    assert "phi: 1 | time\n" in text  # and no slope on a tag number or a row's total
    fit = msmodel.fit(path, model="phi(1) p(1)", starts=1, jobs=1)
    assert fit.minus2loglik == pytest.approx(183.9181, abs=1e-3)


def test_bugs_coding_is_named(tmp_path):
    with pytest.warns(msmodel.ModelWarning, match="`events 3, 1, 2`"):
        path, _ = proposed(CASES / "bugs_coded/h.csv", tmp_path)
    assert msmodel.check(path).encounters == 9


def test_few_animals_on_many_occasions_get_a_trend(tmp_path):
    random = np.random.default_rng(0)
    rows = [f"A{animal},{day}" for day in range(1, 252) for animal in random.choice(41, 3, replace=False)]
    (data := tmp_path / "raw.txt").write_text("\n".join(["id,occasion", *rows]))
    (folder := tmp_path / "work").mkdir()
    assert "phi: 1 | elapsed\n  p:   1 | elapsed" in proposed(data, folder)[1]


@pytest.mark.parametrize(
    ("file", "structure", "records"),
    [
        ("designs/weta/weta.csv", "occupancy", 72),
        ("designs/blackduck/blackduck.inp", "known_fate", 48),
        ("designs/killdeer/killdeer.csv", "nest", 18),
        ("designs/mallard_san_luis/mallard_san_luis.inp", "seber", 15576),
        ("designs/shelduck_pooled/shelduck_pooled.inp", "burnham", 6681),
        ("integrated/leisler_bat/marray.csv", "cjs", 434),
    ],
)
def test_standard_designs_are_recognised(tmp_path, file, structure, records):
    path, text = proposed(shared(f"data/{file}"), tmp_path)
    assert f"\nuse {structure}\n" in text
    assert msmodel.check(path).individuals == records
