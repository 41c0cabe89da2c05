"""Fits of the standard designs by MARK, unmarked and others, reproduced with default settings."""

import json
import math
import re
from collections import Counter

import pytest

import msmodel

from design_specs import SPECS, design_spec
from support import document, find, shared

FULL_ROBUST = ("simulated_robust_markov", "example_robust_markov")

# The reference's names, by regular expression, in ours. `p:date` is a coefficient, and `p time=2` an estimate.
OUR_NAMES = {
    "weta_browse_visit_observer": {r"p:(\w+)": r"p_\1"},
    "crossbill_1999": {
        "psi:ele": "psi:poly(ele, 2)1",
        "psi:ele2": "psi:poly(ele, 2)2",
        "psi:forest": "psi:scale(forest)",
    },
    "crossbill_dynamic_covariates": {
        r"p:year(\d+)": r"p:time(\1)",
        "p:date(2?)": r"p:day\1",
        r"(\w+)\[(\d)\]": lambda match: f"{match[1]} time={1998 + int(match[2])}",
    },
    "owl_dynamic": {r"psi\[(\d)\]": r"occupancy time=\1"},
    "owl_multistate_state": {"p1": "p from=nonbreeding", "p2": "p from=breeding"},
    "owl_multistate_late": {r"delta\[(\d)-(\d)\]": r"delta time=\1..\2", r"psi1\*psi2": "both"},
    "deermice_Mb": {"c:1": "c_1"},
    "deermice_huggins": {"p:caught_before": "p:seen_before", r"p:t(\d)": r"p:time(\1)", "N": "abundance"},
    "_Mh2": {r"p\[1\]": "p from=easy", r"p\[2\]": "p from=hard"},
    "_popan": {
        r"pent_(\w)\[(\d)\]": lambda match: f"entry sex={match[1]} time={int(match[2]) - 1}",
        "pent:1": "entry:1",
        r"B\[\d\]": "B",  # the same in every interval
        r"N((_\w)?\[\d\])": r"abundance\1",
        r"Bgross(.*)\[\d\]": r"gross_entries\1",
        "B(.*)": r"entries\1",
        "Ngross(.*)": r"gross_N\1",
        r"(\w+)_([MF])(.*)": r"\1 sex=\2\3",
    },
    "pradel": {"f": "recruitment", "gamma": "seniority"},
    "_robust": {"gamma(?:'')?": "leave", "gamma'": "stay_away", r"N(\[\d\])": r"abundance\1"},
    "(_Mb|simulated_robust|voles_robust)": {"p": "p seen_before=0", "c": "p seen_before=1"},
    "blackduck": {r"S\^8": "survival", r"S:adult\*condition": "S:adult:condition"},
    "san_luis": {r"(\w)_(adult|young)(.*)": r"\1 ringed=\2 age=0\3"},
    "nmix": {"p:date2": "p:square", "log_size": "size:1"},
    "voles_cjs": {"p:td": "p:seen_last"},
    "": {"f0:(.*)": r"N:\1", "f0": "N", r"(.*):1": r"\1:intercept", r"(.*)\[(\d+)\]": r"\1 time=\2"},
}


def fitted(folder, name):
    expected = next(fit for fit in json.loads(shared("reference/designs.json").read_text()) if fit["id"] == name)
    fit = document(msmodel.fit(design_spec(folder, name, shared(expected["data"])), jobs=1))
    assert fit["converged"]
    assert fit["sample_size"] == expected.get("n", fit["sample_size"])
    return expected, fit


def ours(fit, name, key):
    for fits, renamings in OUR_NAMES.items():
        for pattern, replacement in renamings.items() if re.search(fits, name) else ():
            key = re.sub(f"^{pattern}$", replacement, key)
    if ":" in key:
        parameter, term = key.split(":", 1)
        return find(fit["coefficients"], parameter, term=term)
    parameter, *indices = key.split()
    at = dict(index.split("=") for index in indices)
    return find(fit["estimates"], parameter, **{k: int(v) if v.isdigit() else v for k, v in at.items()})


def marks_popan_constant(data):
    """Twice the sum of log u!, u being the animals of one group first caught on one occasion."""
    lines = [line.rstrip(";").split() for line in shared(data["data"]).read_text().splitlines()]
    first_caught = Counter()
    for history, *counts in lines:
        for group, count in enumerate(counts):
            first_caught[history.index("1"), 0 if "pooled" in data["model"] else group] += int(count)
    return 2 * sum(math.lgamma(count + 1) for count in first_caught.values())


def test_every_reference_has_a_spec():
    assert {fit["id"] for fit in json.loads(shared("reference/designs.json").read_text())} == set(SPECS)


@pytest.mark.parametrize("name", [name for name in SPECS if name not in FULL_ROBUST])
def test_a_design_matches_its_reference(tmp_path, name):
    expected, fit = fitted(tmp_path, name)
    constant = marks_popan_constant(expected) if expected["family"] == "POPAN" else 0
    assert fit["minus2loglik"] + constant == pytest.approx(expected["minus2loglik"], abs=0.002)
    assert fit["k"] == expected["k"]
    # VGAM takes this fit's errors from the expected information; the reference's own, from the observed, is exact.
    by_scoring = name == "deermice_huggins_behaviour"
    for value in expected["estimates"]:
        record = ours(fit, name, value["name"])
        seen = {"deermice_Mb": 38, "rabbits_Mh2": 76, "skinks_Mh2": 168}[name] if value["name"] == "f0" else 0
        assert record["estimate"] - seen == pytest.approx(value["value"], abs=0.001), value["name"]
        if value["se"] is not None:
            assert record["se"] == pytest.approx(value["se"], rel=0.025 if by_scoring else 0.01), value["name"]
    if by_scoring:
        assert ours(fit, name, "N")["se"] == pytest.approx(expected["confirmed_by_own"]["se_of_N_own"], rel=0.001)


@pytest.mark.parametrize(("name", "errors", "share"), [(FULL_ROBUST[0], 0.4, 0.03), (FULL_ROBUST[1], 0.25, 0.003)])
def test_the_huggins_form_is_near_marks_full_robust_design(tmp_path, name, errors, share):
    """Every value lies within so many of MARK's standard errors, and every abundance within this share of MARK's."""
    expected, fit = fitted(tmp_path, name)
    unseen = [value for value in expected["estimates"] if value["name"].startswith("f0")]
    for value in (value for value in expected["estimates"] if value not in unseen):
        gap = abs(ours(fit, name, value["name"])["estimate"] - value["value"])
        assert gap < errors * value["se"], value["name"]
        if value["name"].startswith("N"):
            assert gap < share * value["value"]
