"""Fits by marked, MARK and E-SURGE, reproduced with default settings."""

import json
import math
import re

import pytest

import msmodel

from reference_specs import ML, ml_spec
from support import dipper, document, find, shared, write


def reference(name):
    return next(fit for fit in json.loads(shared("reference/ml.json").read_text()) if fit["id"] == name)


def ours(records, key, name):
    """`psi[1>2,t=3]` in the reference's notation."""
    parameter, _, indices = key.rstrip("]").partition("[")
    at = {}
    for index in filter(None, indices.split(",")):
        variable, _, level = index.rpartition("=")
        if variable == "t":
            at["time"] = int(level) - ("trap" in name)  # there, capture is a transition
        elif variable:
            at |= {
                "age": {"age": [0, "1.."][min(int(level), 2) - 1]},
                "wing": {"wing_length": int(level)},
                "flood": {"flood": int(level), "time": 1 + int(level)},
            }[variable]
        elif ">" in level:
            at["from"], at["to"] = level.split(">")
        elif parameter != "pi":
            at["sex" if level in "MF" else "stage" if "salmon" in name else "from"] = level
    return find(records, f"1 - {parameter}" if "to" in at and at["to"] == at["from"] else parameter, **at)


@pytest.mark.parametrize("name", ML)
def test_maximum_likelihood(tmp_path, name):
    expected = reference(name)
    extra = "derive stay = 1 - psi\n" if name.startswith("local_minima") else ""
    path = write(tmp_path, ml_spec(name, expected["data"]) + extra)
    fit = document(msmodel.fit(path, sample_size="releases", starts=1 if name == "local_minima_local" else None))
    assert fit["converged"]
    assert fit["minus2loglik"] == pytest.approx(expected["minus2loglik"], abs=1e-3)
    assert (fit["k"], fit["n_coefficients"]) == (expected["k"], expected["n_parameters"])
    if "aicc" in expected:
        assert fit["qaicc"] == pytest.approx(expected["aicc"], abs=1e-3)
    records = [record for record in fit["estimates"] + fit["complements"] if record["flag"] != "fixed"]
    records += [
        r | {"name": "1 - psi", "at": r["at"] | {"to": r["at"]["from"]}} for r in records if r["name"] == "stay"
    ]
    if name == "wolf_mixture" and find(records, "p", from_="1")["estimate"] > 0.3:  # the classes have no names
        pi = find(records, "pi")
        pi["estimate"] = 1 - pi["estimate"]
        for record in (record for record in records if record["name"] == "p"):
            record["at"]["from"] = {"1": "2", "2": "1"}[record["at"]["from"]]
    for key, (estimate, se) in expected["estimates"].items():
        if "*" in key:
            assert math.prod(ours(records, part, name)["estimate"] for part in key.split("*")) == pytest.approx(
                estimate, abs=1e-3
            ), key
            continue
        record = ours(records, key, name)
        assert record["estimate"] == pytest.approx(estimate, abs=1e-3), key
        assert (record["flag"], record["se"]) == (
            ("boundary", None) if se is None else (None, pytest.approx(se, rel=0.01))
        ), key
    for key in expected.get("not_estimable", ()):
        record = ours(records, key, name)
        assert (record["flag"], record["se"], record["lower"]) == ("not estimable", None, None), key
    for key, (estimate, se) in expected.get("coefficients", {}).items():
        record = find(fit["coefficients"], key.split()[0], term=re.sub("slope", "wing", key.split()[1]))
        assert (record["estimate"], record["se"]) == (pytest.approx(estimate, abs=1e-3), pytest.approx(se, rel=0.01))


def test_every_reference_has_a_spec():
    assert {fit["id"] for fit in json.loads(shared("reference/ml.json").read_text())} == set(ML)


@pytest.mark.parametrize("name", ["local_minima_global", "wolf_mixture"])
def test_the_global_optimum_for_20_seeds(tmp_path, name):
    expected = reference(name)
    path = write(tmp_path, ml_spec(name, expected["data"]))
    found = [msmodel.fit(path, seed=seed, profile="none").minus2loglik for seed in range(20)]
    assert found == pytest.approx([expected["minus2loglik"]] * 20, abs=1e-3)


def test_the_last_survival_and_detection_are_only_a_product(tmp_path):
    fit = msmodel.fit(dipper(tmp_path, "phi: time; p: time"))
    assert "phi[time=6] and p[time=7] are estimable only as a product, 0.5306" in repr(fit)
