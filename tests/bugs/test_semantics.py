"""151 small models that were run in JAGS 4.3.1. Each must give JAGS's result, or be refused."""

import json
from pathlib import Path

import numpy as np
import pytest

from msmodel import InputError

from bugs_support import posterior, target_of, values_at

CHECKS = json.loads((Path(__file__).parent / "semantics.json").read_text())
# JAGS runs these, and we refuse them.
REFUSED = {
    "misspelt-data": "the data have `Y`",
    "ifelse-evaluates-both": "both branches are computed",
    "rounded-size": "makes the density jump",
}
# The reference is a random draw, or JAGS's deviance; or JAGS stops at a start, which we do not take, or at NIMBLE's
# words.
APART = ("data-block-random", "latent-in-deviance", "init-for-observed", "named-argument")


def monitored(check):
    return sorted({name.partition("[")[0] for name in check.get("result", {"v": 0})} - {"logdensity"})


@pytest.mark.parametrize("name", [name for name, check in CHECKS.items() if "error" in check and name not in APART])
def test_what_stops_jags_is_refused_at_a_place(name):
    check = CHECKS[name]
    with pytest.raises(InputError) as refusal:
        posterior(check["model"], check.get("data"), "v" if "v" in check["model"].split() else "y")
    assert refusal.value.problems[0].span.line == 1


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_done_exactly_is_refused(name):
    with pytest.raises(InputError, match=REFUSED[name]):
        target_of(CHECKS[name]["model"], CHECKS[name]["data"])


RUN = {name: check for name, check in CHECKS.items() if "result" in check and name not in (*APART, *REFUSED)}


@pytest.mark.parametrize("name", [name for name, check in RUN.items() if "logdensity" in check["result"]])
def test_a_density_is_jags(name):
    check = CHECKS[name]
    if check["result"]["logdensity"] is None:
        with pytest.raises(InputError, match="impossible"):
            target_of(check["model"], check["data"])
    else:
        found = target_of(check["model"], check["data"]).log_likelihood(np.zeros(1))[0]
        assert found == pytest.approx(check["result"]["logdensity"], abs=1e-9)


@pytest.mark.parametrize("name", [n for n, c in RUN.items() if "logdensity" not in c["result"] and c["draws"] == 1])
def test_a_value_is_jags(name):
    check = CHECKS[name]
    target = target_of(check["model"], check.get("data"), monitored(check))
    found = values_at(target, np.zeros(1)) if target.quantities else {}
    drawn = target.draw_quantities(np.zeros((1, 1, 1))).ravel().tolist() if target.drawn_quantities else []
    found |= dict(zip((quantity.name for quantity in target.drawn_quantities), drawn, strict=True))
    assert {key: value if np.isfinite(value) else None for key, value in found.items()} == pytest.approx(
        check["result"]
    )


@pytest.mark.parametrize("name", [n for n, c in RUN.items() if "logdensity" not in c["result"] and c["draws"] > 1])
def test_a_mean_is_jags(name):
    check = CHECKS[name]
    found = posterior(check["model"], check.get("data"), monitored(check), draws=3000, warmup=300)
    for node, mean in check["result"].items():
        # JAGS's draws are taken to be a quarter as good as independent ones.
        error = found[node]["sd"] * (1 / (found[node]["ess"] or np.inf) + 4 / check["draws"]) ** 0.5
        assert found[node]["mean"] == pytest.approx(mean, abs=4 * error + 1e-12)


def test_a_random_data_block_is_drawn_once():
    found = posterior(CHECKS["data-block-random"]["model"], monitor="v", draws=10)
    assert found["v[2]"]["mean"] == pytest.approx(found["v[1]"]["mean"] ** 2)
    assert found["v[1]"]["flag"] == "fixed"


def test_the_deviance_has_the_state_summed_out():
    check = CHECKS["latent-in-deviance"]
    assert target_of(check["model"], check["data"]).log_likelihood(np.zeros(1))[0] == pytest.approx(np.log(0.5))
