"""Each standard structure, simulated from the true values of its example and fitted again."""

import re

import pytest

import msmodel

from support import SPECS

EXAMPLES = ["multistate_jolly_seber", "stopover", "multistate_robust"]
# The true model of each example, and one true value that is written here, so that `given` itself is tested too.
TRUTHS = {
    "cjs": ("phi(sex + frost) p(1)", "p", 0.6),
    "multistate": ("phi(from) psi(from:to)", "p", 0.7),
    "multievent": ("phi(from)", "pi", 0.4),
    "multistate_rates": ("mortality(from)", "mortality", 0.1),
    "known_fate": ("S(tagged)", "S", 0.9478),
    "nest": ("S(cover)", "S", 0.9734),
    "brownie": ("S(1) f(time)", "S", 0.62),
    "seber": ("S(age(0, 1..))", "r", 0.1),
    "burnham": ("emigration", "F", 0.8),
    "occupancy": ("psi(habitat) p(1)", "p", 0.45),
    "dynamic_occupancy": ("gamma(1) p(1)", "eps", 0.15),
    "multistate_occupancy": ("p(from)", "delta", 0.6),
    "false_positive_occupancy": ("false_reports", "fp", 0.06),
    "closed": ("Mb", "N", 220),
    "huggins": ("p(mass)", "abundance", 200),
    "popan": ("entry(1)", "abundance", 180),
    "pradel": ("growing", "lambda", 1.1),
    "robust": ("markovian", "leave", 0.2),
    "n_mixture": ("lambda(forest)", "p", 0.5),
    "dail_madsen": ("lambda(forest)", "omega", 0.7),
    "royle_nichols": ("lambda(forest)", "r", 0.3),
    "multistate_jolly_seber": ("p(from)", "N", 700),
    "stopover": ("phi(stay)", "N", 900),
    "multistate_robust": ("p(from)", "S", 0.85),
}


def test_the_manual_lists_these_structures():
    page = (SPECS.parent / "docs/designs.md").read_text()
    assert set(re.findall(r"^\|[^|]*\|[^|]*\| `(\w+)` \| `", page, re.MULTILINE)) == TRUTHS.keys() - EXAMPLES


@pytest.mark.parametrize("name", TRUTHS)
def test_a_simulation_gives_back_its_true_values(name):
    """Within 4 standard errors, which a sound estimate misses once in 15,000 times."""
    (model, parameter, truth), spec = TRUTHS[name], SPECS / name / "simulate.msm"
    options = {"model": model, "jobs": 1, "starts": 2}
    fit = msmodel.fit(SPECS / name / "model.msm", msmodel.simulate(spec, model=model), profile="none", **options)
    found = fit.estimates.query("name == @parameter").iloc[0]
    assert fit.converged
    assert abs(found.estimate - truth) < 4 * found.se
    every = msmodel.study(spec, truth=model, replicates=2, **options).estimates.dropna(subset=["truth", "mean_se"])
    assert parameter in set(every["name"])
    assert (abs(every.bias) < 4 * every.mean_se / every.n**0.5).all(), every
