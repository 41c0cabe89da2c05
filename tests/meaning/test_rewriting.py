"""Every structure of the library, and table models, give the same results for the same data written another way.

`results` makes a failed audit an error, so each draw is audited too. The data are simulated.
"""

import re
import shutil
import zlib

import numpy as np
import pandas as pd
import pytest

import msmodel

from support import SPECS, results, write

SHIFT, UNIT = 1000.0, 40.0


def has_plain_histories(folder):
    path = folder / "histories.csv"
    return path.exists() and "count" in pd.read_csv(path, comment="#", nrows=1)


LARGE = {"marion_seals", "marmots"}  # tests/test_invariance.py has a multistate model of their kind
STRUCTURES = sorted(
    folder.name for folder in SPECS.iterdir() if folder.name not in LARGE and has_plain_histories(folder)
)


def numbers(found, back=None, skip=()):
    """`back` takes a label's entry to what it would be in the plain writing."""
    back = back or (lambda index, level: (index, level))
    table = {"deviance": found["minus2loglik"], "k": found["k"]}
    for record in found["estimates"]:
        at = (back(index, level) for index, level in record["at"].items())
        name = record["name"].replace("by site", "by kind")
        label = name, *sorted((k, round(v, 2) if isinstance(v, float) else v) for k, v in at)
        if not record["flag"] and record["name"] not in skip:
            table |= {(*label, key): record[key] for key in ("estimate", "se", "lower", "upper")}
    return table


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    assert found == pytest.approx(expected, rel=3e-3, abs=3e-4)


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_structure_of_the_library(tmp_path, name):
    random = np.random.default_rng(zlib.crc32(name.encode()))
    folder = shutil.copytree(SPECS / name, tmp_path / name)
    spec, described = folder / "model.msm", results(msmodel.check, folder / "model.msm")
    model = str(random.choice([row["name"] for row in described["models"] if row["name"] != "continuous"]))
    options = {"model": model, "starts": 4, "profile": "none"}
    plain = results(msmodel.fit, spec, **options)
    names = {record["name"] for record in plain["coefficients"]}
    # Covariates are unknown for animals that were never seen.
    varied = "" if "N" in names else str(random.choice(sorted(names - {"pi"})))

    rows = pd.read_csv(folder / "histories.csv", comment="#", dtype={"history": str})
    rows = rows.loc[rows.index.repeat(rows["count"].abs())].assign(count=lambda rows: np.sign(rows["count"]))
    rows = rows.assign(kind=random.choice(["a", "b"], len(rows)), w=random.choice([-1.5, 0.25, 2.0], len(rows)))
    pooled = rows.value_counts(dropna=False).reset_index(name="copies")
    pooled["count"] *= pooled.pop("copies")
    pooled.to_csv(folder / "histories.csv", index=False)
    if not varied:
        assert_same(
            numbers(results(msmodel.fit, spec, **options), skip=["abundance"]), numbers(plain, skip=["abundance"])
        )
    expected = results(msmodel.fit, spec, add=f"{varied}: kind + w" if varied else None, **options)

    rows = rows.sample(frac=1, random_state=0).rename(columns={"kind": "site", "w": "year_caught"})
    rows.assign(year_caught=SHIFT + UNIT * rows.year_caught).to_csv(folder / "histories.csv", index=False)
    found = results(msmodel.fit, spec, add=f"{varied}: site + year_caught" if varied else None, **options)

    def back(index, level):
        return (
            ("w", (level - SHIFT) / UNIT) if index == "year_caught" else ("kind" if index == "site" else index, level)
        )

    assert_same(numbers(found, back), numbers(expected))


TABLE_MODELS = {
    "regression": "y ~ normal(mu, s); mu: x + rain",
    "mixed": "count ~ poisson(mu); mu: x + random(site)",
    "years at random": "count ~ poisson(mu); mu: x + random(year); derive mean_count = mean(mu over site, year)",
    "shared covariate": "rain ~ normal(m, sr); y ~ normal(mu, s); mu: x",
    "totals": "count ~ poisson(mu); mu: site + rain; derive total = sum(mu over site)",
    "repeated counts": "N[site] ~ poisson(mu); count ~ binomial(N, p); mu: x; derive total = sum(N over site)",
    "trends": "z[site, first] ~ normal(0, 100); z[site, year] ~ normal(z[year - 1] + drift, sp); y ~ normal(z, s)",
}
NAMES = [{"site": "plot", "year": "time", "x": "cover", "count": "birds"}, {"site": "pond", "year": "winter"}]


def survey(random):
    rows = pd.MultiIndex.from_product([list("ABCDEFGH"), range(2001, 2009)], names=["site", "year"]).to_frame(False)
    x, rain, quality = random.normal(size=(3, 8)).round(2)
    rows = rows.assign(x=np.repeat(x, 8), rain=np.tile(rain, 8))
    present = random.poisson(np.exp(2.5 + 0.4 * x + 0.3 * quality))
    walks = random.normal(0.1, 0.5, (8, 8)).cumsum(axis=1).ravel()
    counts = random.binomial(np.repeat(present, 8), np.tile(random.uniform(0.55, 0.75, 8), 8))
    return rows.assign(count=counts, y=(walks + random.normal(0, 0.4, 64)).round(3))


@pytest.mark.parametrize("names", NAMES, ids=["calendar words", "other words"])
@pytest.mark.parametrize("name", TABLE_MODELS)
def test_a_table_model(tmp_path, name, names):
    rows, spec = survey(np.random.default_rng(zlib.crc32(name.encode()))), f'table "t.csv"\n{TABLE_MODELS[name]}'
    options = {"starts": 4, "profile": "none"}
    expected = results(msmodel.fit, write(tmp_path, spec, t_csv=rows.to_csv(index=False)), **options)
    rows = rows.assign(x=SHIFT + UNIT * rows.x).rename(columns=names).sample(frac=1, random_state=0)
    spec = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), spec)
    found = results(msmodel.fit, write(tmp_path, spec, t_csv=rows.to_csv(index=False)), **options)
    old_names = {new: old for old, new in names.items()}
    for record in found["estimates"]:
        record["name"] = re.sub(r"\w+", lambda word: old_names.get(word[0], word[0]), record["name"])

    def back(index, level):
        index = old_names.get(index, index)
        return index, (level - SHIFT) / UNIT if index == "x" else level

    assert_same(numbers(found, back), numbers(expected))


@pytest.mark.parametrize(("shift", "unit"), [(5000, 1), (0, 1e4), (-3, 1e-3)])
@pytest.mark.parametrize("formula", ["x + rain", "x + random(site)"])
def test_a_response_in_other_units(tmp_path, formula, shift, unit):
    rows = survey(np.random.default_rng(0))
    spec = f'table "t.csv"\ny ~ normal(mu, s); mu: {formula}; derive gap = 1 - mean(mu over site, year)'
    plain, other = (
        results(msmodel.fit, write(tmp_path, spec, t_csv=rows.assign(y=y).to_csv(index=False)), profile="none")
        for y in (rows.y, shift + unit * rows.y)
    )
    assert other["minus2loglik"] == pytest.approx(plain["minus2loglik"] + 2 * len(rows) * np.log(unit), abs=1e-4)
    for one, two in zip(plain["estimates"], other["estimates"], strict=True):
        offset = {"mu": shift, "gap": 1 - shift - unit}.get(one["name"], 0)
        for key in ("estimate", "lower", "upper"):
            assert (two[key] - offset) / unit == pytest.approx(one[key], abs=1e-3), (one["name"], key)
