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
    msmodel.rank(spec, chat="gof", out=run, **QUICK)
    assert "still use c-hat 1" not in msmodel.report(run).read_text()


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
