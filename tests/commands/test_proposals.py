"""`new --data` proposes a spec that reads the file rightly, and models that its data can bear."""

import io
import itertools
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import msmodel
from msmodel.language.spec import structures
from msmodel.model.workspace import open_workspace

from support import ROOT, run, shared, write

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


def birds(*heads):
    """40 simulated birds, with a number under each header."""
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(20, 2, (40, len(heads))).round(1), columns=heads)
    return frame.assign(ch=["1" + "".join(random.choice(["0", "1"], 4)) for _ in range(40)])


@pytest.mark.parametrize(
    "heads",
    [
        ["Wing\n(mm)", "“fat” score", "6' 2\"", "2019"],
        ["mass (g", "a;b", "#3", "x}"],
        ["phi", "p", "time", "interval"],
        ["log", "by", "at", "Größe"],
        ["elapsed", "Time", "cohort", "1e3"],
    ],
)
def test_any_header_gives_a_spec_that_runs(tmp_path, heads):
    birds(*heads).to_csv(tmp_path / "birds.csv", index=False)
    spec = msmodel.new("cjs", tmp_path / "birds.csv", out=tmp_path)
    checked = msmodel.check(spec)
    assert (checked.individuals, checked.warnings) == (40, [])
    assert len(checked.models) == {"phi": 4, "elapsed": 6}.get(heads[0], 12)


@pytest.mark.parametrize(
    "name", ['my "best" birds.csv', "it's “all” #1.csv", "two\nlines.csv", "a\\b.csv", "e\u0301.csv"]
)
@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
def test_any_file_name_gives_a_spec_that_runs(tmp_path, name):
    birds("wing").to_csv(tmp_path / name, index=False)
    assert msmodel.check(msmodel.new("cjs", tmp_path / name, out=tmp_path / "spec")).individuals == 40


VISITS = "site,visit,WOTH,OVEN\n" + "".join(
    f"S{n // 3},{n % 3 + 1},{int(n % 5 == 0)},{int(n % 4 == 0)}\n" for n in range(30)
)


def test_a_question_stops_the_spec_and_lists_its_choices(tmp_path):
    (tmp_path / "visits.csv").write_text(VISITS)
    spec = msmodel.new("occupancy", tmp_path / "visits.csv", out=tmp_path)
    with pytest.raises(msmodel.InputError, match=r"model.msm:5:9: .*`event` is not settled.*: WOTH \| OVEN \| none"):
        msmodel.fit(spec)
    spec.write_text(spec.read_text().replace("event ?", "event OVEN"))
    assert msmodel.check(spec).encounters == 8


def test_a_question_mark_among_values_is_a_value(tmp_path):
    spec = write(
        tmp_path,
        'histories "h.csv" { levels sex = F, ?; skip ring = ? }\nuse cjs\n',
        h_csv="ch,sex,ring\n11,?,a\n10,F,?\n",
    )
    assert msmodel.check(spec).individuals == 1


@pytest.mark.parametrize(
    ("typed", "line"), [("2\n", "event OVEN"), ("9\nOVEN\n", "event OVEN"), ("\n", "event ?"), ("", "event ?")]
)
def test_in_a_terminal_new_asks(tmp_path, capsys, monkeypatch, typed, line):
    (tmp_path / "visits.csv").write_text(VISITS)
    monkeypatch.setattr("msmodel.commands.new.asking.in_terminal", lambda: True)
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    status, _, asked = run(capsys, "new", "occupancy", "--data", tmp_path / "visits.csv", "--out", tmp_path)
    assert (status, "S0, S1, S2, S3, ... (10 values)" in asked, "2  event OVEN" in asked) == (0, True, True)
    assert f"\n  {line} " in (tmp_path / "model.msm").read_text()


@pytest.mark.parametrize("design", sorted({*structures(), "trend"}))
def test_every_design_reads_its_own_example(tmp_path, design):
    example = open_workspace(ROOT / "specs" / design / "model.msm").dataset
    spec = msmodel.new(design, example.every_table[0].sheet.name, out=tmp_path)
    sizes = ", ".join(map(str, example.histories.visits)) if example.histories else ""
    spec.write_text(spec.read_text().replace("visits ?", f"visits {sizes}"))
    checked = msmodel.check(spec)
    assert checked.files.rows[0] == len(example.every_table[0])
    assert example.histories is None or checked.encounters == example.histories.encounters


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (
            "Point,Visit,Birds,elev\nA,1,3,5\nA,2,0,5\nB,1,1,7\nB,2,2,7\nC,1,0,9\nC,2,0,9\n",
            ["rename Point = site", "rename Birds = count"],
        ),
        ("plot,n1,n2,wind1,wind2\nA,3,0,1,2\nB,1,2,0,3\nC,0,0,1,1\n", ["series count = n1..n2"]),
        ("ch,freq\n30,1\n12,1\n00,1\n", ["series count = ch"]),
    ],
)
def test_counts_in_any_layout_are_read_alike(tmp_path, text, lines):
    (tmp_path / "counts.csv").write_text(text)
    spec = msmodel.new("n_mixture", tmp_path / "counts.csv", out=tmp_path)
    assert re.findall(r"(?m)^  (\w.*?)    #", spec.read_text()) == lines
    by_site = {}
    table = open_workspace(spec).dataset.tables[0]
    for site, count in zip(table.columns["site"].texts(), table.columns["count"].texts(), strict=True):
        by_site[site] = by_site.get(site, "") + count
    assert list(by_site.values()) == ["30", "12", "00"]


def visits(heads, cells):
    """Simulated visits to 12 sites, three in each of two years. A round of visits takes four days."""
    rows = [
        cells.format(site=site, year=year, visit=visit, date=f"{year}-0{4 + visit}-1{site % 4}", found=int(found))
        for (site, year, visit), found in zip(
            itertools.product(range(12), (2020, 2021), (1, 2, 3)),
            np.random.default_rng(0).random(72) < 0.2,
            strict=True,
        )
    ]
    return "\n".join([heads, *rows])


@pytest.mark.parametrize(
    ("heads", "cells"),
    [
        ("Point ID,Yr,Rep,Frog", "P{site},{year},{visit},{found}"),
        ("site,year,date,state,detected", "{site},{year},{date},Ohio,{found}"),
        ("station,survey_date,presence,wind", "{site},{date},{found},{visit}"),
        ("plot,season,round,species,count", "{site},{year},{visit},frog,{found}"),
    ],
)
def test_visits_in_several_seasons_need_no_answer(tmp_path, heads, cells):
    (tmp_path / "d.csv").write_text(visits(heads, cells))
    (tmp_path / "plain.csv").write_text(visits("site,year,visit,event", "{site},{year},{visit},{found}"))
    read, plain = (
        open_workspace(spec).dataset.histories
        for spec in (
            msmodel.new("dynamic_occupancy", tmp_path / "d.csv", out=tmp_path),
            write(tmp_path, 'histories "plain.csv"\nuse dynamic_occupancy\n'),
        )
    )
    assert (read.periods, [text.replace(".", "") for text in read.texts()]) == (("2020", "2021"), plain.texts())


def test_trapping_by_session_and_night(tmp_path):
    rows = [
        row for row in visits("tag,primary,secondary,x", "T{site},{year},{visit},{found}").split() if row[-1] != "0"
    ]
    (tmp_path / "d.csv").write_text("\n".join(rows))
    histories = open_workspace(msmodel.new("robust", tmp_path / "d.csv", out=tmp_path)).dataset.histories
    assert (histories.periods, histories.encounters) == (("2020", "2021"), len(rows) - 1)
