"""Rates and measurements, against a plain forward algorithm and the R package msm. All the data are simulated."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from multistate.forward import FAMILIES, RandomModel
from scipy import linalg

import msmodel
from msmodel.inference.ml.fit import fit_model
from msmodel.inference.ml.refinement import FitOptions

from support import SPECS, compile_spec, document, find, write

QUICK = {"profile": "none", "starts": 2, "jobs": 1}
PONDS = SPECS / "multistate_rates"
INTERVALS = np.array([1, 0.5, 2, 1, 3, 0.25, 1.5, 4, 1])


def ponds(rest="", scale=1):
    intervals = ", ".join(map(str, INTERVALS * scale))
    return f'histories "{PONDS / "histories.csv"}" {{ intervals {intervals} }}\nuse multistate_rates\n{rest}\n'


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_random_models_against_a_plain_forward_algorithm(tmp_path, seed):
    random = np.random.default_rng(seed)
    model = RandomModel.draw(random, list(FAMILIES)[seed % len(FAMILIES)])
    data = model.data(random)
    expected = data.apply(model.log_likelihood, axis=1).to_numpy()
    files = {"h_csv": data.to_csv(index=False)}
    fixed = write(
        tmp_path, model.spec().replace("given", "fix").replace("q: from:to + x; p: from; a: from;", ""), **files
    )
    assert compile_spec(fixed).log_likelihood(np.zeros(0))[0] == pytest.approx(abs(data["count"]) @ expected, rel=1e-10)
    free = write(tmp_path, model.spec(), **files)
    decoded = msmodel.decode(free, values="given")
    assert list(decoded.animals.log_probability) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    compiled = compile_spec(free)
    point, direction = random.normal(0, 0.3, (2, compiled.size))
    above, below = (compiled.log_likelihood(point + step * direction)[0] for step in (1e-6, -1e-6))
    assert compiled.log_likelihood(point)[1] @ direction == pytest.approx((above - below) / 2e-6, rel=1e-5)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_deviances_of_msm():
    """msm.R holds the same values as these specs do."""
    script = Path(__file__).with_name("msm.R")
    ended = subprocess.run(["Rscript", script, SPECS], capture_output=True, text=True)
    if "there is no package" in ended.stderr:
        pytest.skip("needs the R package msm")
    assert ended.returncode == 0, ended.stderr
    theirs = json.loads(ended.stdout)
    for name, model in (("multistate_rates", "mortality(from)"), ("disease", "deadly")):
        truth = (SPECS / name / "simulate.msm").read_text().splitlines()
        fixes = [line.replace("given", "fix") for line in truth if line.startswith("given")]
        spec = (SPECS / name / "model.msm").read_text().replace('"histories', f'"{SPECS / name}/histories')
        spec = "\n".join(line for line in spec.splitlines() if not line.startswith("order"))
        assert msmodel.fit(spec, model=model, add=fixes).minus2loglik == pytest.approx(theirs[name], abs=1e-3)


@pytest.fixture(scope="module")
def by_month():
    return document(msmodel.fit(ponds("mortality: from; p: from"), **QUICK))


def test_probabilities_and_stays_follow_from_the_rates(by_month):
    rows, states = by_month["estimates"], "ABC"
    q = np.zeros((4, 4))
    for i, state in enumerate(states):
        q[i, 3] = find(rows, "mortality", from_=state)["estimate"]
        for j in (j for j in range(3) if j != i):
            q[i, j] = find(rows, "movement", from_=state, to=states[j])["estimate"]
    exact = linalg.expm(q - np.diag(q.sum(axis=1)))
    for i, state in enumerate(states):
        found = [find(rows, "probability", from_=state, to=end)["estimate"] for end in (*states, "dead")]
        assert found == pytest.approx(exact[i], rel=1e-10)
        assert find(rows, "mean_stay", from_=state)["estimate"] == pytest.approx(1 / q[i].sum())


@pytest.mark.parametrize("scale", [3000, 1 / 120])
def test_the_unit_of_time_changes_only_the_scale(by_month, scale):
    other = document(msmodel.fit(ponds("mortality: from; p: from", scale), **QUICK))
    assert (other["minus2loglik"], other["k"]) == (pytest.approx(by_month["minus2loglik"], abs=1e-4), 12)
    for one, two in zip(by_month["estimates"][:9], other["estimates"], strict=False):
        assert [two["estimate"] * scale, two["se"] * scale] == pytest.approx([one["estimate"], one["se"]], rel=1e-3)


def test_each_context_has_one_exponential():
    """Nine intervals have seven lengths, and a rate that differs by time makes them nine contexts."""
    equal, seven, nine = (
        compile_spec(spec).tape.size[0]
        for spec in (ponds().replace("intervals", "occasions 1..10 }#"), ponds(), ponds("mortality: time"))
    )
    assert equal < seven < nine < 10 * equal


def test_competing_causes_of_death_have_their_closed_form(tmp_path):
    """With fates known at the end of one interval, the causes share the deaths as their rates do."""
    spec = """histories "h.txt" { intervals 2 }
    states alive, shot, starved; events 0, 1, 2, 3
    transition fate rates { alive -> shot: hunting; alive -> starved: hunger }
    event { alive -> 1: 1; shot -> 2: 1; starved -> 3: 1 }"""
    rows = document(msmodel.fit(write(tmp_path, spec, h_txt="ch count\n11 50\n12 30\n13 20\n")))["estimates"]
    total = -np.log(0.5) / 2
    assert [find(rows, name)["estimate"] for name in ("hunting", "hunger")] == pytest.approx([0.6 * total, 0.4 * total])


def test_a_rate_on_its_boundary_and_one_fixed_at_zero(tmp_path):
    rows = pd.read_csv(PONDS / "histories.csv", comment="#")
    one_way = rows[~rows.history.str.contains("C.*[AB]")]
    free = document(msmodel.fit(ponds(), one_way, jobs=1))
    fixed = document(msmodel.fit(ponds("fix movement = 0 at from(C)"), one_way, **QUICK))
    assert free["minus2loglik"] == pytest.approx(fixed["minus2loglik"], abs=1e-3)
    assert (free["k"], fixed["k"]) == (8, 6)
    assert find(free["estimates"], "movement", from_="C", to="A")["flag"] == "boundary"
    with pytest.raises(msmodel.InputError, match="impossible"):
        msmodel.fit(ponds("fix movement = 0 at from(C)"))


@pytest.mark.parametrize(
    "steps",
    [
        "transition life rates { * m m d; m * m d; m m * d; - - - - }",
        "transition life rates { | dead C B A; B | d m * m; A | d m m *; dead | * - - -; C | d * m m }",
        "transition a { | C dead A B; A | - - * -; B | - - - *; C | * - - -; dead | - * - - }\n"
        "transition life rates { living -> other: m; living -> dead: (d1 + d2) }\nfix d2 = 0.01",
        'transition life rates { * m m d; m * m d; m m * d; - - - * }\nlife: gemaco "to(1:3,4)"',
        "transition life rates { living -> other: (exp(a)); living -> dead: (-log(S)) }; link S = logit",
    ],
)
def test_other_ways_to_write_the_same_rates(steps):
    head = ponds().partition("use")[0] + "states A, B, C, dead; events 0, A, B, C; event { living -> same: p }\n"
    ours, expected = (msmodel.fit(spec, **QUICK) for spec in (head + steps, ponds("movement: 1")))
    assert (ours.minus2loglik, ours.k) == (pytest.approx(expected.minus2loglik, abs=1e-4), 3)


def test_effects_and_covariates_are_reported_as_for_parameters():
    rows = pd.read_csv(SPECS / "cjs/histories.csv", comment="#", dtype={"history": str})
    rows = rows.assign(mass=np.arange(len(rows)) % 40 / 10)
    spec = 'histories "h"\nuse multistate_rates\nmortality: mass + random(individual); fix sd(mortality) = 0.3'
    estimates = msmodel.fit(spec, rows, **QUICK).estimates
    rates, deaths = estimates.query("name == 'mortality'"), estimates.query("name == 'probability' and to == 'dead'")
    assert (len(rates), list(deaths.mass)) == (5, list(rates.mass))
    assert list(deaths.estimate) == pytest.approx(list(1 - np.exp(-rates.estimate)))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("transition life rates { s m; - * }", "no rate of staying"),
        ("transition life rates { - *; - * }", "stands on the diagonal"),
        ("transition life rates { * (a - b); - * }", "which is not a rate"),
        ("transition life rates { * m; - * }; fix m = -1", "must be above 0"),
        ("transition life rates { | alive gone; alive | * m; dead | - * }; transition { * -; - * }", "starts from"),
        ("event more rates { * p; * - }", "only a `transition`"),
    ],
)
def test_what_is_no_matrix_of_rates(tmp_path, step, message):
    spec = f'histories "h.txt"\nstates alive, dead; events 0, 1; event {{ * p; * - }}\n{step}'
    with pytest.raises(msmodel.InputError, match=message):
        msmodel.check(write(tmp_path, spec, h_txt="101\n110\n"))


def test_a_step_that_is_only_called_rates(tmp_path):
    spec = 'histories "h.txt"\nstates alive, dead; events 0, 1; event { * p; * - }\ntransition rates { * m; - * }'
    with pytest.warns(msmodel.ModelWarning, match="only called `rates`"):
        msmodel.check(write(tmp_path, spec, h_txt="101\n110\n"))


def test_code_refuses_rates():
    for refused in (lambda: msmodel.code(ponds()), lambda: msmodel.check(ponds(), symbolic=True)):
        with pytest.raises(msmodel.InputError, match="matrix exponential"):
            refused()


def test_a_streamed_covariate_on_a_rate(tmp_path):
    rows = pd.read_csv(PONDS / "histories.csv", comment="#").iloc[::8]
    rows = rows.assign(mass=np.random.default_rng(0).normal(size=len(rows)))
    path = write(tmp_path, ponds("mortality: mass"))
    shared, streamed = (compile_spec(path, data=rows, **tuning) for tuning in ({}, {"stream_above": 10}))
    assert streamed.tape.size[0] < shared.tape.size[0] / 2
    ours, plain = (fit_model(one, FitOptions(starts=1, profile=("none",))) for one in (streamed, shared))
    assert ours.minus2loglik == pytest.approx(plain.minus2loglik, abs=1e-5)


def test_results_are_labelled_as_those_of_one_step_if_another_takes_animals_too():
    whole = document(msmodel.fit(ponds(), **QUICK))["estimates"]
    apart = ponds("transition movement rates { living -> other: psi }").replace(
        "use multistate_rates", "use multistate"
    )
    partial = document(msmodel.fit(apart, **QUICK))["estimates"]
    assert find(whole, "mean_stay", from_="A")["at"] == {"from": "A"}
    assert find(partial, "mean_stay", from_="A", step="movement")["estimate"] > 0


def test_a_projection_says_that_it_counts_occasions():
    (warning,) = msmodel.project(ponds(scale=30), start="A", jobs=1, starts=1).warnings
    assert "counts occasions, not units of time" in warning and "past the study 30 apart" in warning


def test_a_derive_is_told_to_use_the_rates():
    with pytest.raises(msmodel.InputError, match="a `rates` step only reports it"):
        msmodel.check(ponds("derive days = 30 * mean_stay"))
