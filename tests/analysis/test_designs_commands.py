"""`simulate`, `study`, `decode`, `gof` and `report` on the standard designs."""

import io
import re

import numpy as np
import pandas
import pytest
from scipy import special, stats

import msmodel

from support import SPECS, document, find, run, write

# Simulated. Three quarters of the animals are females.
SEXES = "100 30 10;\n010 27 9;\n001 33 11;\n110 15 5;\n101 12 4;\n011 18 6;\n111 6 2;\n"
DATA = 'histories "h.inp" { groups sex = F, M }\n'
PLAN = 'histories "none.csv" { occasions 1..3; groups sex = F, M }\n'


@pytest.mark.parametrize(("design", "females"), [(DATA, 300), (PLAN, 200)])
def test_one_simulated_abundance_is_shared_among_the_groups(tmp_path, design, females):
    drawn = msmodel.simulate(write(tmp_path, design + "use closed\ngiven N = 400\ngiven p = 1", h_inp=SEXES))
    assert drawn.groupby("sex")["count"].sum().to_dict() == {"F": females, "M": 400 - females}


def test_a_study_ranks_no_models_that_are_conditioned_differently(tmp_path):
    spec = "use closed\ngiven N = 400\ngiven p = 0.4\nmodel whole {}\nmodel timed { p: time }\nmodel sexes { N: sex }\n"
    path = write(tmp_path, DATA + spec + "model huggins { conditional on ever_seen }", h_inp=SEXES)
    options = {"replicates": 2, "jobs": 1, "starts": 1}
    assert msmodel.study(path, model=["whole", "timed"], **options).models.wins.sum() == 1
    with pytest.warns(msmodel.ModelWarning, match="no model `wins`"):
        found = document(msmodel.study(path, **options))
    assert {model["wins"] for model in found["models"]} == {None}
    # The size of the whole is the truth of neither sex.
    truths = {(r["model"], r["truth"]) for r in found["estimates"] if r["name"] == "abundance"}
    assert truths == {("whole", 400), ("timed", 400), ("sexes", None), ("huggins", 400)}


def test_all_that_were_ever_present_are_not_the_truth_of_one_occasion(tmp_path):
    spec = "model growth { use pradel }\nmodel numbers { use popan }\nreleases 200\n"
    spec += "given lambda = 1.1\ngiven phi = 0.7\ngiven p = 0.6"
    with pytest.warns(msmodel.ModelWarning, match="no model `wins`"):
        found = document(msmodel.study(write(tmp_path, PLAN + spec), replicates=1, jobs=1, starts=1))
    truths = {(r["model"], r["truth"]) for r in found["estimates"] if r["name"] == "abundance" and not r["at"]}
    assert truths == {("growth", 400)}
    assert {r["truth"] for r in found["estimates"] if r["name"] == "abundance" and r["at"]} == {None}


def test_the_advice_to_condition_on_being_seen_can_be_followed(tmp_path):
    def fit(statements):
        return document(msmodel.fit(write(tmp_path, DATA + statements + "\np: sex", h_inp=SEXES), jobs=1))

    huggins = fit("use huggins")
    assert fit("use closed\nconditional on ever_seen")["estimates"] == huggins["estimates"]
    opened = fit("use popan\nconditional on ever_seen\nfix entry = 0\nfix phi = 1")
    expected = find(huggins["estimates"], "abundance")["estimate"]
    assert find(opened["estimates"], "abundance", time=None)["estimate"] == pytest.approx(expected, rel=1e-5)


def test_a_sites_abundance_allows_for_the_error_of_the_parameters(tmp_path):
    """With one visit and p known, the uncounted are Poisson, about a mean whose logarithm has the variance 1 / 13."""
    path = write(tmp_path, 'table "c.csv"\nuse n_mixture\nfix p = 0.2', c_csv="site,count\n1,3\n2,1\n3,6\n4,3\n")
    site = find(document(msmodel.decode(path))["summed"], "N", site=2)
    normals, weights = special.roots_hermitenorm(30)
    missed = np.arange(100)
    chances = stats.poisson.pmf(missed[:, None], 13 * np.exp(normals / 13**0.5)) @ weights / weights.sum()
    assert site["estimate"] == pytest.approx(1 + 13, rel=1e-3)
    assert site["se"] ** 2 == pytest.approx((missed - 13) ** 2 @ chances, rel=0.05)  # 13 if the mean were known
    assert [site["lower"], site["upper"]] == pytest.approx(1 + np.searchsorted(chances.cumsum(), [0.025, 0.975]), abs=1)


def test_a_sites_chance_of_being_occupied(tmp_path):
    """With p known, the share of sites with a detection is binomial, and gives psi."""
    spec = 'histories "h.inp"\nuse occupancy\nfix p = 0.5'
    found = document(msmodel.decode(write(tmp_path, spec, h_inp="00 25;\n10 6;\n01 4;\n11 5;\n")))
    share = 15 / 40
    psi, error = share / 0.75, (share * (1 - share) / 40) ** 0.5 / 0.75
    blank = find(found["probabilities"], "P(occupied)", animal=1)
    expected = (0.25 * psi / (1 - share), 0.25 * error / (1 - share) ** 2)
    assert (blank["estimate"], blank["se"]) == pytest.approx(expected, rel=1e-3)


def test_a_simulated_file_counts_the_never_seen(tmp_path, capsys):
    _, text, _ = run(capsys, "simulate", write(tmp_path, PLAN + "use closed\ngiven N = 4000\ngiven p = 0.5"))
    missed = int(re.search(r"([\d,]+) more animals were never seen", text)[1].replace(",", ""))
    assert missed + pandas.read_csv(io.StringIO(text), comment="#")["count"].sum() == 4000
    assert abs(missed - 4000 / 8) < 4 * (4000 * 7 / 64) ** 0.5


@pytest.mark.parametrize(
    ("name", "why", "sentence"),
    [
        ("occupancy", "sites or known individuals", "all-zero histories count"),
        ("closed", "a closed population", "with the number never seen as a parameter"),
        ("huggins", "a closed population", "conditional on being seen at least once"),
        ("robust", "repeated visits", "6 closed periods of 3 visits"),
    ],
)
def test_gof_turns_to_the_bootstrap_and_the_report_says_so(tmp_path, capsys, name, why, sentence):
    options = [SPECS / name / "model.msm", "--jobs", 1, "--out", tmp_path / "run"]
    assert f"the CJS tests do not apply to {why}" in run(capsys, "gof", *options, "--bootstrap", 10)[2]
    assert run(capsys, "fit", *options)[0] == run(capsys, "report", tmp_path / "run")[0] == 0
    page = (tmp_path / "run/report.html").read_text()
    assert sentence in page
    assert "A parametric bootstrap of model" in page


def test_gross_entries_where_none_die(tmp_path):
    spec = DATA + "use popan\nfix phi = 1\nlasting = min(phi ^ interval, 0.999999)\n"
    spec += "derive gross = N * entry * log(lasting) / (lasting - 1)\nderive careless = N * log(phi) / (phi - 1)"
    with pytest.warns(msmodel.ModelWarning, match="careless has no value at the estimates"):
        found = document(msmodel.fit(write(tmp_path, spec, h_inp=SEXES), jobs=1, profile="none"))["estimates"]
    assert find(found, "gross")["estimate"] == pytest.approx(find(found, "entries")["estimate"], rel=1e-5)
