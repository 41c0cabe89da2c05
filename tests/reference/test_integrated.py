"""State-space, integrated and imputing models on real data, against exact likelihoods and long runs of JAGS."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from integrated_specs import integrated_spec

import msmodel

from support import document, find, shared, write

RENAMED = {"N": "pairs", "sd_mass": "deviation", "rho": "cor(phij, phia)"}
# Our indices of the first element of each of the reference's vectors. They count on from there.
FIRST = {
    "house_martin": {"year": 1990},
    "hoopoe_age": {"time": 2002},
    "hoopoe_ipm": {"time": 2002},
    "woodchat_ipm": {"time": 1964},
    "lapwing_ipm": {"time": 1963},
    "redbacked_correlated": {},
    "vole_mass": {"time": 1},
    "dipper_wing_missing": {},
    "fritillary_zip": {"day": 1},
}


@functools.cache
def reference(name):
    return next(own for own in json.loads(shared("reference/integrated.json").read_text()) if own["id"] == name)


def all_records(result):
    return [record for key in ("estimates", "derived", "effects") for record in result.get(key, [])]


def counterpart(records, model, key):
    """Our record of what JAGS calls `key`."""
    name, _, place = key.rstrip("]").partition("[")
    names = {record["name"] for record in records}
    if name == "mean_wing":
        return find(records, name, sex="FM"[int(place) - 1])
    if name + place in names and place:
        name, place = name + place, ""
    elif name not in names:
        name = RENAMED.get(name) or (f"sd({name[3:]}, time)" if name.startswith("sd_") else name.removeprefix("mean_"))
    at = {index: first + int(place) - 1 for index, first in FIRST[model].items()} if place else {}
    return next(record for record in records if (record["name"], record["at"]) == (name, at))


def shifts(model, posterior):
    """In the reference's standard deviations."""
    records = all_records(posterior)
    return {
        key: (counterpart(records, model, key)["mean"] - theirs["mean"]) / theirs["sd"]
        for key, theirs in reference(model)["summaries"].items()
        if key != "decline" and not key.startswith("wing[")
    }


@pytest.mark.slow
@pytest.mark.parametrize("model", FIRST)
def test_posterior_means(model, tmp_path):
    posterior = document(msmodel.sample(integrated_spec(model, tmp_path), jobs=1))
    assert posterior["converged"]
    found = shifts(model, posterior)
    assert found == pytest.approx(dict.fromkeys(found, 0), abs=0.2 if model == "woodchat_ipm" else 0.15)


@pytest.mark.parametrize("sd_proc", [0.02, 0.06, 0.1, 0.12])
def test_house_martins_have_kalmans_likelihood(sd_proc, tmp_path):
    """The reference is of the log-counts given the first. Ours is of all the counts, with a vague first state."""
    at = next(own for own in reference("house_martin_kalman")["summaries"]["profile"] if own["sd_proc"] == sd_proc)
    path = shared("data/integrated/house_martin/counts.csv")
    logs, vague = np.log(pd.read_csv(path)["count"].dropna()), 1e4
    spec = f"""table "{path}"
    x[first] ~ normal({logs[0]} + 0 * drift, {vague})
    x[year] ~ normal(x[year - 1] + drift, {sd_proc})
    count ~ lognormal(x, {at["sd_obs"]})
    """
    fit = msmodel.fit(write(tmp_path, spec), jobs=1)
    expected = at["loglik"] - logs.sum() - np.log(vague * np.sqrt(2 * np.pi))
    assert -fit.minus2loglik / 2 == pytest.approx(expected, abs=1e-5)
    assert find(document(fit)["estimates"], "drift")["estimate"] == pytest.approx(at["drift"], abs=1e-5)


def test_voles_by_maximum_likelihood(tmp_path):
    theirs, fit = reference("vole_mass_ml")["summaries"], msmodel.fit(integrated_spec("vole_mass", tmp_path), jobs=1)
    records = all_records(document(fit))
    assert fit.minus2loglik == pytest.approx(-2 * theirs["loglik"], abs=0.05)
    for key, value in theirs["estimate"].items():
        ours = counterpart(records, "vole_mass", key.removeprefix("log_"))["estimate"]
        assert (np.log(ours) if "log_" in key else ours) == pytest.approx(value, abs=theirs["se"][key] / 4)


@pytest.mark.slow
def test_great_tits_by_maximum_likelihood(tmp_path):
    fit = msmodel.fit(integrated_spec("great_tit_zip_ml", tmp_path), starts=1, jobs=1)
    assert fit.minus2loglik + 2 * fit.k == pytest.approx(reference("great_tit_zip_ml")["summaries"]["aic"], abs=0.01)
