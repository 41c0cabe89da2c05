"""Ranking, averaging, nested tests, profile intervals and predictions."""

import numpy as np
import pytest
from scipy import special, stats

import msmodel

from support import SPECS, cjs, dipper, document, find, run, shared, write

SET = """flood[time] = 0, 1, 1, 0, 0, 0
model constant {}
model flood { phi: flood }
model years { phi: time }
model sexes { phi: sex }
model groups { phi: group; p: time }
"""


def test_ranking_and_its_order_at_other_values_of_chat(tmp_path):
    path = dipper(tmp_path, SET)
    ranking = msmodel.rank(path, chat_range=[1, 4])
    rows = ranking.models
    assert list(rows.qaicc) == pytest.approx(
        list(rows.minus2loglik + 2 * rows.k + 2 * rows.k * (rows.k + 1) / (519 - rows.k - 1))
    )
    assert list(rows.weight) == pytest.approx(special.softmax(-rows.qaicc / 2))
    assert (rows.name[0], ranking.best.name) == ("flood", "flood")
    refitted, rescaled = msmodel.rank(path, chat=4).models, ranking.by_chat.query("chat == 4")
    assert (list(rescaled.name), list(rescaled.qaicc)) == (list(refitted.name), pytest.approx(list(refitted.qaicc)))
    assert refitted.name[0] == "constant"


def test_averaging_matches_parameters_by_the_cells_they_cover(tmp_path):
    path = dipper(tmp_path, SET)
    ranking = document(msmodel.rank(path, average=True))
    wanted = {"time": 2, "sex": "F", "group": 2}
    members = []
    for model in ranking["models"]:
        records = [r for r in document(msmodel.fit(path, model=model["name"]))["estimates"] if r["name"] == "phi"]
        (record,) = [r for r in records if all(wanted.get(index, level) == level for index, level in r["at"].items())]
        members.append((model["weight"], record["estimate"], record["se"]))
    weights, estimates, errors = np.array(members).T
    mean, averaged = weights @ estimates, find(ranking["averaged"], "phi", **wanted)
    assert (averaged["estimate"], averaged["se"]) == pytest.approx(
        (mean, np.sqrt(weights @ (errors**2 + (estimates - mean) ** 2)))
    )
    assert sum(record["name"] == "phi" for record in ranking["averaged"]) == 12


def test_likelihood_ratio_and_analysis_of_deviance(tmp_path):
    path = dipper(tmp_path, SET)
    found = msmodel.compare(path, model=["years", "constant", "flood"])
    constant, flood, years = 666.8377, 660.1028, 659.7301  # MARK's
    assert list(found.tests.p) == pytest.approx(
        [stats.chi2.sf(constant - flood, 1), stats.chi2.sf(flood - years, 4)], rel=1e-2
    )
    assert found.anodev["f"] == pytest.approx((constant - flood) / ((flood - years) / 4), rel=1e-2)
    assert found.anodev["r_squared"] == pytest.approx((constant - flood) / (constant - years), abs=1e-3)
    assert not found.warnings
    with pytest.warns(msmodel.ModelWarning, match="not nested"):
        msmodel.compare(path, model=["sexes", "years"])


def test_fits_to_different_data_or_conditioning_are_not_compared(tmp_path):
    one = msmodel.fit(cjs(tmp_path, "110 9;\n101 4;\n111 6;\n100 8;"))
    other = msmodel.fit(cjs(tmp_path, "110 9;\n101 4;\n111 6;\n100 9;", "phi: time"))
    with pytest.raises(msmodel.InputError, match="different data"):
        msmodel.compare([one, other])
    path = write(
        tmp_path, f'include "{SPECS / "multisite/model.msm"}"\nmodel a {{}}\nmodel b {{ initial {{ pi pi * }} }}'
    )
    with pytest.raises(msmodel.InputError, match="conditional on the first state"):
        msmodel.rank(path, model=["a", "b"])


@pytest.mark.parametrize("chat", [1, 2.5])
def test_profile_limits_raise_the_deviance_by_the_quantile(tmp_path, chat):
    fit = document(msmodel.fit(dipper(tmp_path, "phi: sex + time"), profile="all", chat=chat))
    record = find(fit["estimates"], "p")
    for limit in (record["lower"], record["upper"]):
        held = msmodel.fit(dipper(tmp_path, f"phi: sex + time\nfix p = {limit}"))
        assert held.minus2loglik - fit["minus2loglik"] == pytest.approx(3.8415 * chat, abs=0.01)


def test_survival_of_one_is_flagged_with_a_one_sided_interval(tmp_path):
    fit = document(msmodel.fit(cjs(tmp_path, "111 20; 101 5;")))
    phi = find(fit["estimates"], "phi")
    assert (phi["estimate"], phi["flag"], phi["se"], phi["upper"], fit["k"]) == (1, "boundary", None, 1, 2)
    assert phi["lower"] == pytest.approx(np.exp(-3.8415 / 100), abs=1e-4)  # 50 survived intervals


def test_a_derived_value_shares_a_boundary_only_if_it_cannot_pass_it(tmp_path):
    text = """table "t.csv"
        y ~ binomial(50, phi); z ~ binomial(50, p)
        derive percent = 100 * phi; derive life = 1 / (1 - phi); derive gap = phi - p"""
    fit = document(msmodel.fit(write(tmp_path, text, t_csv="y,z\n50,50\n")))["estimates"]
    percent = find(fit, "percent")
    assert (percent["flag"], percent["upper"]) == ("boundary", 100)
    assert percent["lower"] == pytest.approx(100 * np.exp(-3.8415 / 100), abs=0.01)
    assert [find(fit, name)["flag"] for name in ("life", "gap")] == ["not estimable"] * 2


def test_an_interval_that_a_boundary_makes_too_narrow_is_profiled(tmp_path):
    text = 'table "t.csv"\ny ~ binomial(n, a * (1 - lossy * b))'
    path = write(tmp_path, text, t_csv="y,n,lossy\n4,10,0\n500,1000,1\n")
    with pytest.warns(msmodel.ModelWarning, match="standard error too small for a;"):
        fit = document(msmodel.fit(path))
    a = find(fit["estimates"], "a")
    assert (find(fit["estimates"], "b")["flag"], a["interval"]) == ("boundary", "profile")
    held = msmodel.fit(write(tmp_path, f"{text}\nfix a = {a['upper']}"))
    assert held.minus2loglik - fit["minus2loglik"] == pytest.approx(3.8415, abs=0.01)
    assert a["upper"] > a["estimate"] + 10 * a["se"]


def test_predictions_follow_the_coefficients(tmp_path):
    path = cjs(
        tmp_path,
        shared("data/dipper/dipper.csv").read_text(),
        "frost[time] = 0, 3, 2, 0, 1, 0\nphi: sex + wing_length\np: frost",
    )
    fit = document(msmodel.fit(path, predict=["wing_length = 80..110 by 10", "frost"]))
    b = {r["at"]["term"]: r["estimate"] for r in fit["coefficients"] if r["name"] == "phi"}
    assert find(fit["predictions"], "phi", sex="M", wing_length=110)["estimate"] == pytest.approx(
        special.expit(b["sex(M)"] + 110 * b["wing_length"])
    )
    assert find(fit["predictions"], "p", frost=3)["se"] == pytest.approx(find(fit["estimates"], "p", frost=3)["se"])
    assert len(fit["predictions"]) == 2 * 4 + 41


def test_a_failed_model_is_marked_and_does_not_lose_the_others(tmp_path, capsys):
    path = cjs(tmp_path, "110 9;\n101 4;\n111 6;\n100 8;", "model good {}\nmodel bad { fix p = 1 }")
    status, out, err = run(capsys, "rank", path)
    assert status == 2
    assert [line.split()[0] for line in out.splitlines()[3:5]] == ["good", "bad"]
    assert " NO " in out.splitlines()[4]
    assert "h.txt:2: error: the model makes this history impossible at occasion 3" in err


def test_a_fit_that_does_not_converge_says_so(tmp_path):
    path = write(
        tmp_path,
        'table "t.csv"\ny ~ normal(mu, sigma)\nmodel free {}\nmodel held { fix sigma = 1 }',
        t_csv="y\n" + "2\n" * 9,
    )
    with pytest.warns(msmodel.ModelWarning, match="did not converge"):
        assert dict(msmodel.rank(path).models.set_index("name").converged) == {"free": False, "held": True}
