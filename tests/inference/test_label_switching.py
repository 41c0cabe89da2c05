"""Hidden classes keep their names across models, replicates, chains and draws."""

import numpy as np
import pytest

import msmodel
from msmodel.inference.mcmc.modes.survey import climb
from msmodel.inference.switching.swaps import find_swaps

from support import ROOT, compile_spec, document, find, write

CASE = ROOT / "tests/inference/cases/label_switch_average"
BIRDS = f'histories "{CASE / "h.csv"}"\n'
CLASSES = f'{BIRDS}include "{CASE / "s.msm"}"\n'
THREE = """states a, b, c, dead; events 0, 1
initial { pi pi * }
transition { phi - - *; - phi - *; - - phi *; - - - * }
event { * p; * p; * p; * - }
pi: to; p: from
"""


def classes(records, key):
    """The share, and the detection, of the commoner class and then of the other."""
    pi, one, other = (r[key] for r in (find(records, "pi"), *(find(records, "p", from_=c) for c in "ab")))
    return (pi, one, other) if pi > 0.5 else (1 - pi, other, one)


@pytest.mark.parametrize("starts", [None, 1])
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_an_average_is_that_of_the_aligned_fits(seed, starts):
    averaged = document(msmodel.rank(CASE / "m.msm", average=True, seed=seed, starts=starts))["averaged"]
    assert classes(averaged, "estimate") == pytest.approx((0.751, 0.190, 0.813), abs=1e-3)
    assert find(averaged, "pi")["se"] == pytest.approx(0.036, abs=1e-3)


def test_models_that_start_from_opposite_names_are_aligned(tmp_path):
    models = """model one { start p = 0.2 at from(a); start p = 0.8 at from(b) }
    model two { phi: sex; start p = 0.8 at from(a); start p = 0.2 at from(b) }"""
    averaged = document(msmodel.rank(write(tmp_path, CLASSES + models), average=True, starts=1))["averaged"]
    assert find(averaged, "p", from_="a")["estimate"] == pytest.approx(0.813, abs=1e-3)  # as in the better model


def test_a_study_names_the_classes_as_the_truth_does():
    found = msmodel.study(CASE / "study.msm", replicates=20, starts=2, jobs=1).estimates
    assert (found.bias.abs() < 0.03).all()
    assert (found.coverage >= 0.85).all()


@pytest.mark.slow
def test_a_study_by_mcmc_does_too():
    options = {"replicates": 3, "chains": 2, "draws": 150, "warmup": 100, "jobs": 1}
    for truth in (0.3, 0.7):
        found = msmodel.study(CASE / "study.msm", method="sample", vary=f"pi = {truth}", **options)
        assert found.models.failed[0] == 0
        assert (found.estimates.rmse < 0.12).all()


@pytest.mark.parametrize("more", ["", "p: sex + from", "phi: random(time)", "phi: time; p: from + time"])
def test_chains_agree_and_follow_the_start_values(tmp_path, more):
    path = write(tmp_path, f"{CLASSES}{more}\nstart p = 0.8 at from(a)\nstart p = 0.2 at from(b)")
    posterior = document(msmodel.sample(path))
    assert (posterior["rhat"] < 1.03, posterior["modes"]) == (True, [])
    assert find(posterior["estimates"], "pi")["mean"] == pytest.approx(0.255, abs=0.02)


def test_priors_that_name_the_classes_outrank_any_other_choice(tmp_path):
    text = "states a, b, dead; events 0, 1\ninitial { pi * }\ntransition { phi - *; - phi *; - - * }\n"
    path = write(tmp_path, BIRDS + text + "event { * p1; * p2; * - }\np1 ~ beta(3, 2); p2 ~ beta(2, 3)")
    posterior = document(msmodel.sample(path, draws=300, warmup=200))
    assert find(posterior["estimates"], "p1")["mean"] == pytest.approx(0.81, abs=0.02)


def test_three_classes_have_six_images_and_swapped_draws_are_put_back(tmp_path):
    truth = "given phi = 0.95; given pi = 0.3; given p = 0.1 + 0.4 * from(b) + 0.85 * from(c); releases 80"
    birds = msmodel.simulate(write(tmp_path, f'histories "h.csv" {{ occasions 1..12 }}\n{THREE}{truth}'))
    birds.to_csv(tmp_path / "h.csv", index=False)
    compiled = compile_spec(write(tmp_path, f'histories "h.csv"\n{THREE}'))
    random = np.random.default_rng(0)
    best, *others = (end.point for end in climb(compiled, list(random.normal(size=(12, compiled.size))), 1e-6))
    mirrors = find_swaps(compiled, best, others)
    draws = best + 0.1 * random.normal(size=(200, compiled.size))
    images = mirrors.images(draws)
    assert len(images) == 6
    assert [compiled.log_likelihood(image[0])[0] for image in images] == pytest.approx(
        [compiled.log_likelihood(draws[0])[0]] * 6
    )
    swapped = images[random.integers(6, size=200), np.arange(200)]
    assert mirrors.aligned(swapped, best, 0.01 * np.eye(compiled.size)) == pytest.approx(draws, abs=1e-5)


@pytest.mark.parametrize("shy", ["a", "b"])
@pytest.mark.parametrize("naming", ["order p at from({shy}), from({bold})", "fix p = 0.19 at from({shy})"])
def test_the_best_model_gives_way_to_one_that_has_only_one_naming(tmp_path, naming, shy):
    bold = "ab".replace(shy, "")
    models = f"model free {{ phi: sex }}\nmodel named {{ {naming.format(shy=shy, bold=bold)} }}"
    ranking = document(msmodel.rank(write(tmp_path, CLASSES + models), average=True, jobs=1))
    assert ranking["models"][0]["name"] == "free"
    assert [find(ranking["averaged"], "p", from_=c)["estimate"] for c in (shy, bold)] == pytest.approx(
        [0.190, 0.813], abs=2e-3
    )


def test_classes_of_a_table_keep_their_names_too(tmp_path):
    """A mixture of two Poissons, so far apart that each count's class is plain."""
    counts = "".join(f"{y},{site}\n" for site, y in enumerate([0, 1, 2, 3, 4] * 8 + [25, 30, 35] * 5))
    text = 'table "t.csv"\nz[site] ~ bernoulli(pi)\ny ~ poisson(z * one + (1 - z) * other)\n'
    path = write(tmp_path, text + "one ~ gamma(1, 0.1); other ~ gamma(1, 0.1)", t_csv=f"y,site\n{counts}")
    posterior = document(msmodel.sample(path, jobs=1))
    means = sorted(find(posterior["estimates"], name)["mean"] for name in ("one", "other"))
    assert (posterior["converged"], means) == (True, pytest.approx([81 / 40.1, 451 / 15.1], rel=0.01))
    for one, other in ((2, 30), (30, 2)):
        found = msmodel.study(path, given={"pi": 0.3, "one": one, "other": other}, replicates=5, jobs=1).estimates
        assert (found.relative_bias.abs() < 0.2).all()
