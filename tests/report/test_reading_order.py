"""What a reader meets first, in the report and on the terminal."""

import numpy as np
import pandas as pd
import pytest

import msmodel

from support import CJS, SPECS, document, write

QUICK = {"starts": 1, "jobs": 1}


def test_the_report_leads_with_the_answer_and_minds_the_fit_tests(tmp_path):
    spec = write(tmp_path, f'histories "{SPECS}/transience/histories.csv"\n{CJS}models {{ phi: 1 | time }}\n')
    run = tmp_path / "run"
    assert msmodel.gof(spec, out=run).p < 0.01
    msmodel.rank(spec, average=True, out=run, **QUICK)
    page = msmodel.report(run).read_text()
    parts = ["still use c-hat 1", "Models by QAICc", 'alt="averaged phi"', "Model-averaged", "3.SR fails", "We ranked"]
    places = [page.index(part) for part in [*parts, "<details><summary>Data<", "<details><summary>Spec<"]]
    assert places == sorted(places)
    assert "<figcaption>averaged phi, with 95% intervals<" in page
    msmodel.rank(spec, chat="gof", out=run, **QUICK)
    assert "still use c-hat 1" not in msmodel.report(run).read_text()
    msmodel.rank(spec, model="phi(time)", out=tmp_path / "one", **QUICK)
    assert "<figcaption>phi in the best model, phi(time)," in msmodel.report(tmp_path / "one").read_text()


@pytest.mark.parametrize(("sites", "shown"), [(12, True), (60, False)])
def test_a_long_list_of_effects_is_shown_on_request(tmp_path, sites, shown):
    spec = write(tmp_path, 'table "t.csv"\ncount ~ poisson(rate)\nrate: random(site)\n')
    random = np.random.default_rng(1)
    data = pd.DataFrame({"site": range(sites), "count": random.poisson(random.lognormal(2, 0.6, sites))})
    fit = msmodel.fit(spec, data, out=tmp_path / "run", **QUICK)
    text = repr(fit)
    assert len(document(fit)["estimates"]) == sites + 2
    assert ("site=11" in text) == ("site=11" in msmodel.report(tmp_path / "run").read_text()) == shown
    assert shown or "60 values of rate are left out" in text
    whole = repr(msmodel.fit(spec, data, effects=True, out=tmp_path / "run", **QUICK))
    assert whole.index("sd(rate, site)") < whole.index("site=0") < whole.index("site=11")
    assert "site=11" in msmodel.report(tmp_path / "run", effects=True).read_text()
    assert "site=11" in fit.save(tmp_path / "t.tex")[0].read_text()


def test_a_trajectory_shows_its_counts_and_its_forecast(tmp_path):
    counts = np.random.default_rng(3).poisson(80 * np.exp(np.cumsum(np.random.default_rng(4).normal(0.03, 0.2, 15))))
    spec = 'table "t.csv"\nindex year = 2001..2020\nx[first] ~ normal(4, 10)\n'
    spec += "x[year] ~ normal(x[year - 1] + drift, sd)\ncount ~ poisson(exp(x))\n"
    fit = msmodel.fit(write(tmp_path, spec), pd.DataFrame({"year": range(2001, 2016), "count": counts}), **QUICK)
    name, figure = next(iter(fit.figures().items()))
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    assert name == "trajectory of count"
    assert list(lines["observed"][:15, 1]) == list(counts)
    assert list(lines["forecast"][:, 0]) == list(range(2015, 2021))
    assert lines["forecast"][-1, 1] == pytest.approx(np.exp(fit.estimates.query("year == 2020").estimate.item()))
    assert repr(fit).index("  drift ") < repr(fit).index("year=2002")
    assert list(fit.estimates.query("name == 'x'").year) == list(range(2001, 2021))


def test_the_methods_name_the_conditioning_and_coefficients_their_kind(tmp_path):
    spec = write(tmp_path, f'histories "{SPECS}/cjs/histories.csv"\nuse huggins\np: sex + time(1) + elapsed\n')
    fit = msmodel.fit(spec, out=tmp_path / "run", **QUICK)
    page = msmodel.report(tmp_path / "run").read_text()
    assert "conditional on being seen at least once" in page
    assert "first capture" not in page
    assert list(fit.coefficients["is"]) == ["mean", "mean", "difference", "slope"]
    assert "a difference is from" in repr(fit)


def test_sites_are_decoded_and_tested_in_the_report(tmp_path):
    data = "ch,count\n0000,30\n1111,20\n1000,10\n0001,10\n"  # made up, with too much spread for one p
    spec, run = write(tmp_path, 'histories "h.csv"\nuse occupancy\n', h_csv=data), tmp_path / "run"
    assert "P(occupied)" in repr(msmodel.decode(spec, out=run, **QUICK)).partition("Each site's state")[2]
    assert "Parametric bootstrap" in repr(msmodel.gof(spec, bootstrap=30, out=run, **QUICK))
    msmodel.fit(spec, out=run, **QUICK)
    page = msmodel.report(run).read_text()
    assert "The bootstrap rejects model" in page
    assert "m-array" not in page
