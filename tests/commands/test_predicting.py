"""Predictions from a fit, a ranking and a stored run, against the delta method worked by hand."""

import numpy as np
import pandas as pd
import pytest

import msmodel

from support import document, run, write

DATA = pd.DataFrame({"Cover": np.tile(np.arange(6.0), 2), "soil": list("aaaaaabbbbbb"), "y": [2, 3, 6, 5, 8, 6] * 2})
DATA.loc[7:9, "y"] += 1
SPEC = 'table "t.csv"\ny ~ binomial(10, p)\nmodels { p: 1 | cover | soil + cover }\n'
QUICK = {"starts": 1, "jobs": 1}


@pytest.fixture(scope="module")
def ranked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predicting")
    spec = write(folder, SPEC, t_csv=DATA.to_csv(index=False))
    return spec, msmodel.rank(spec, out=folder / "run", **QUICK)


def by_hand(fit, cover, soil):
    columns = {"p:intercept": 1, "p:cover": cover, f"p:soil({soil})": 1}
    x = np.array([columns.get(name, 0) for name in fit.covariance.columns])
    p = 1 / (1 + np.exp(-x @ fit.coefficients.estimate))
    return p, p * (1 - p) * np.sqrt(x @ fit.covariance.to_numpy() @ x)


def test_a_ranking_averages_and_a_stored_one_does_the_same(ranked):
    spec, ranking = ranked
    rows = pd.DataFrame({"soil": ["b", "a", "b"], "Cover": [0.5, 4.25, 0.5]})
    found, weights = ranking.predict(rows), ranking.models.weight.to_numpy()
    assert list(zip(found.soil, found.cover, strict=True)) == list(rows.itertuples(index=False))
    for row in found.itertuples():
        values, errors = np.array([by_hand(fit, row.cover, row.soil) for fit in ranking.fits.values()]).T
        assert row.estimate == pytest.approx(weights @ values)
        assert row.se == pytest.approx(np.sqrt(weights @ (errors**2 + (values - row.estimate) ** 2)))
    pd.testing.assert_frame_equal(msmodel.load(spec.parent / "run")["rank"].predict(rows), found)


def test_what_is_not_named_is_at_its_mean_or_at_every_level(ranked):
    fit = ranked[1].fits["p(soil + cover)"]
    assert fit.predict(pd.DataFrame({"soil": ["b"]})).estimate[0] == pytest.approx(by_hand(fit, 2.5, "b")[0])
    assert list(fit.predict(pd.DataFrame({"cover": [1]})).soil) == ["a", "b"]


def test_the_command_line_takes_a_covariate_or_a_file(ranked, tmp_path, capsys):
    spec, ranking = ranked
    curve = msmodel.rank(spec, predict="cover", **QUICK)
    assert (curve.predictions.cover.min(), curve.predictions.cover.max()) == (0, 5)
    assert next(iter(curve.figures())) == "averaged p by cover"
    assert document(curve)["predictions"][0]["at"] == {"soil": "a", "cover": 0}
    (tmp_path / "new.csv").write_text("cover\n5\n")
    printed = run(capsys, "rank", spec, "--predict", tmp_path / "new.csv")[1]
    assert f"{ranking.predict({'cover': [5]}).estimate[1]:.4f}" in printed


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"covr": [1]}, "did you mean `cover`"),
        ({"soil": ["c"]}, "no level `c`"),
        ({"cover": [1, None], "soil": "a"}, "a value in each"),
        ({"cover": [1, None]}, "a value in each"),
    ],
)
def test_mistakes(ranked, rows, message):
    with pytest.raises(msmodel.InputError, match=message):
        ranked[1].predict(pd.DataFrame(rows))
