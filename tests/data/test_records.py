"""Simulated records of the kinds that once gave a wrong fit in silence. The right values are from independent code."""

import re

import numpy as np
import pandas as pd
import pytest
from following import CASES, advice, answer, constant, follow, minus2loglik, said

import msmodel
from msmodel.errors import InputError

from support import run

RECORDS = CASES / "records"


@pytest.fixture
def record(case):
    return lambda name: case(f"records/{name}")


def new(design, data):
    return msmodel.new(design, data, out=data.parent / "proposed")


@pytest.mark.parametrize(
    ("file", "design", "answers", "units", "expected"),
    [
        ("detections-only/records.csv", "occupancy", ["by week"], 50, 282.7532),
        ("fate-tables/collars.csv", "known_fate", [], 80, 675.7119),
        ("few-empty-sites/sites.csv", "occupancy", [], 60, 329.6823),
        ("presence-pao/sites.pao", "occupancy", [], 50, 154.0614),
        ("repeat-reads-as-dead/reads.csv", "cjs", [], 100, 309.2339),
        ("seasons-read-as-one/sites.csv", "dynamic_occupancy", [], 60, 673.6209),
        ("seasons-read-as-one/sites.csv", "occupancy", ["dynamic_occupancy"], 60, 673.6209),
        ("site-counts-as-states/cameras.csv", "occupancy", [], 50, 333.3269),
        ("unsettled-proposal/nests_corrected.csv", "nest", [], 70, 212.9010),
        ("wrong-animal-column/captures.csv", "cjs", [], 110, 350.1577),
        ("zeros-as-sightings/visits.csv", "occupancy", [], 60, 186.8143),
        ("detections-only/records.csv", None, ["by week", "occupancy"], 50, 282.7532),
        ("fate-tables/collars.csv", None, [], 80, 675.7119),
        ("few-empty-sites/sites.csv", None, [], 60, 329.6823),
        ("presence-pao/sites.pao", None, [], 50, 154.0614),
        ("repeat-reads-as-dead/reads.csv", None, [], 100, 309.2339),
        ("seasons-read-as-one/sites.csv", None, [], 60, 673.6209),
        ("site-counts-as-states/cameras.csv", None, ["occupancy"], 50, 333.3269),
        ("wrong-animal-column/captures.csv", None, [], 110, 350.1577),
        ("zeros-as-sightings/visits.csv", None, [], 60, 186.8143),
    ],
)
def test_a_proposal_needs_only_its_answers(record, file, design, answers, units, expected):
    folder, name = file.split("/")
    spec = answer(new(design, record(folder) / name), *answers)
    assert msmodel.check(spec).individuals == units
    assert constant(spec).minus2loglik == pytest.approx(expected, abs=1e-3)


def test_a_comment_mark_in_a_cell_is_text(record):
    spec = record("comment-mark-in-quoted-cell") / "model.msm"
    for _ in ("with quotes", "without"):
        assert (msmodel.check(spec).individuals, said(spec)) == (300, "")
        assert msmodel.fit(spec, add="phi: sex", starts=1, jobs=1).minus2loglik == pytest.approx(1439.81, abs=0.01)
        spec.with_name("birds.csv").write_text(spec.with_name("birds.csv").read_text().replace('"', ""))


def test_detections_alone_ask_for_the_sites(record):
    spec = record("detections-only") / "model.msm"
    assert "every site has a detection" in said(spec)
    spec.write_text(spec.read_text().replace("by week", 'by week; sites "stations.csv"'))
    assert (said(spec), minus2loglik(spec)) == ("", 282.7532)
    joined = minus2loglik(spec, add="psi: forest")
    spec.write_text(spec.read_text() + 'table "stations.csv" by station\n')
    assert msmodel.fit(spec, add="psi: forest", starts=1, jobs=1).minus2loglik == joined


def test_a_table_joins_on_the_site_column():
    fit = msmodel.fit(RECORDS / "join-on-animal-column/model.msm", starts=1, jobs=1)
    assert fit.minus2loglik == pytest.approx(204.3282, abs=1e-3)
    assert fit.coefficients.estimate.tolist()[:2] == pytest.approx([0.9767, 1.9223], abs=1e-3)


@pytest.mark.parametrize("design", ["cjs", None])
def test_a_lone_year_is_asked_about(record, design):
    spec = new(design, data := record("mistyped-year") / "captures.csv")
    assert "`2032` is far from every other occasion" in spec.read_text()
    assert "captures.csv:240:" in said(answer(spec, "2019..2023"))
    data.write_text(data.read_text().replace("2032", "2023"))
    assert constant(spec).minus2loglik == pytest.approx(437.4684, abs=1e-3)


def test_a_wrapped_header_and_a_spec_named_by_out(record, capsys, monkeypatch):
    monkeypatch.chdir(record("new-data-spec-does-not-run"))
    assert run(capsys, "new", "--data", "birds.csv", "--out", "mine.msm")[0] == 0
    status, printed, _ = run(capsys, "check", "mine.msm")
    assert (status, "Wing (mm)" in printed) == (0, True)


def test_codes_with_a_plus():
    assert msmodel.check(RECORDS / "plus-in-comma-histories/model.msm").occasions == 4


def test_a_covariate_of_a_pao_file(record):
    spec = new("occupancy", record("presence-pao") / "sites.pao")
    assert constant(spec, "psi: cover").minus2loglik == pytest.approx(139.2170, abs=1e-3)


def test_seasons_that_the_spec_declares_raise_no_doubt():
    spec = RECORDS / "seasons-read-as-one/right.msm"
    assert (said(spec), minus2loglik(spec)) == ("", 673.6209)


def test_counts_are_offered_as_detections(record):
    spec = record("site-counts-as-states") / "model.msm"
    follow(spec, advice(said(spec)))
    assert minus2loglik(spec) == 333.3269


def test_a_faulty_file_of_nests_is_still_one_of_nests(record):
    folder = record("unsettled-proposal")
    spec = new(None, folder / "nests.csv")
    assert "last present before it is found" in said(spec)
    fit = msmodel.fit(spec, folder / "nests_corrected.csv", starts=1, jobs=1)
    assert (fit.minus2loglik, fit.k) == (pytest.approx(212.9010, abs=1e-3), 1)


def test_visits_across_a_gap(record):
    spec = record("visits-across-a-gap") / "model.msm"
    with pytest.raises(InputError, match=r"2021-07-11 and 2022-07-10 in one closed period.*`visits 3, 2, 4, 3`"):
        msmodel.check(spec)
    for visits in ("3, 2, 4, 3", "by year"):
        spec.write_text(re.sub("visits .*", f"visits {visits}", spec.read_text()))
        assert msmodel.fit(spec, starts=1, jobs=1).minus2loglik == pytest.approx(1793.7485, abs=2e-2)
    proposed = new("robust", spec.with_name("captures.csv"))
    fit = constant(proposed, "fix leave = 0", "fix stay_away = 0")
    assert fit.minus2loglik == pytest.approx(1793.7485, abs=2e-2)


def test_a_value_on_a_visit_not_made_is_not_needed():
    fit = msmodel.fit(RECORDS / "zero-effort-not-visited/model.msm", starts=1, jobs=1)
    assert fit.minus2loglik == pytest.approx(243.8944, abs=1e-3)
    assert fit.coefficients.estimate.tolist()[1:] == pytest.approx([-1.1755, 0.6605], abs=1e-3)


def test_check_says_sites_or_nests(record, capsys):
    assert (
        "60 sites, 4 occasions, 60 detections" in run(capsys, "check", RECORDS / "zero-effort-not-visited/model.msm")[1]
    )
    assert (
        "70 nests, 45 days"
        in run(capsys, "check", new("nest", record("unsettled-proposal") / "nests_corrected.csv"))[1]
    )


BIRDS = pd.read_csv(RECORDS / "comment-mark-in-quoted-cell/birds.csv", dtype=str)
PLOTS = np.arange(1, 301) % 3
SPEC = 'histories "birds.csv"\nuse cjs\nphi: plot\n'


@pytest.mark.parametrize(
    ("plot", "levels"),
    [
        (np.array(["1.1", "1.10", "1.2"])[PLOTS], ["1.1", "1.2", "1.10"]),
        (np.array(["1,2", "1,5", "3,5"])[PLOTS], ["1,2", "1,5", "3,5"]),
        (pd.Categorical(np.array([101, 205, 310])[PLOTS]), [101, 205, 310]),
        (pd.Categorical(np.array([101, 205, 310])[PLOTS], [310, 7, 101, 205]), ["310", "101", "205"]),
        (pd.Categorical(np.array(["a", "A", "b"])[PLOTS], ["b", "a", "A"]), ["b", "a", "A"]),
    ],
)
def test_a_data_frame_keeps_its_types(plot, levels, tmp_path):
    fit = msmodel.fit(SPEC, BIRDS.assign(plot=plot), starts=1, jobs=1, out=tmp_path)
    assert fit.minus2loglik == pytest.approx(1455.420, abs=1e-3)
    assert fit.estimates.query("name == 'phi'")["plot"].tolist() == levels
    [stored] = (tmp_path / "data").iterdir()
    assert msmodel.fit(SPEC, stored, starts=1, jobs=1).estimates.equals(fit.estimates)


def test_a_simulated_frame_keeps_a_factor_of_numbers():
    frame = msmodel.simulate(SPEC, BIRDS.assign(plot=pd.Categorical(10 * PLOTS)), starts=1, jobs=1)
    assert msmodel.fit(SPEC, frame, starts=1, jobs=1).k == 4
