"""The compiled likelihood against a dense forward algorithm, finite differences and closed forms."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import msmodel
from msmodel.analysis.decoding import decode

from oracle import Animal, RandomModel, coefficients_at, histories_text
from support import CJS, SPECS, cjs, compile_spec, document, find, write


def built(folder, model, animals, **tuning):
    compiled = compile_spec(write(folder, model.spec(), h_csv=histories_text(animals)), **tuning)
    point = model.random.normal(0, 0.8, compiled.size)
    return compiled, point, coefficients_at(compiled, point)


@pytest.mark.parametrize("seed", range(60))
def test_equals_the_dense_oracle_with_exact_gradients(tmp_path, seed):
    model = RandomModel(seed)
    animals = model.some_animals()
    compiled, point, coefficients = built(tmp_path, model, animals, stream_above=0 if seed % 3 == 0 else 10**6)
    expected = sum(abs(animal.count) * np.log(model.probability(coefficients, animal)) for animal in animals)
    assert compiled.log_likelihood(point)[0] == pytest.approx(expected, rel=1e-10)
    for density in (compiled.log_likelihood, compiled.log_posterior):
        differences = [
            (density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(point))
        ]
        assert density(point)[1] == pytest.approx(differences, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("seed", range(100, 120))
def test_all_histories_add_up_to_one(tmp_path, seed):
    model = RandomModel(seed)
    firsts = [1] if model.conditional else range(1, model.n_events)
    every = itertools.product(firsts, *[range(model.n_events)] * (model.occasions - 1))
    animals = model.possible([Animal(events, "f", 0.7) for events in every])
    compiled, point, _ = built(tmp_path, model, animals)
    assert np.exp(compiled.pointwise.values(point)).sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("seed", range(200, 215))
def test_decoding_agrees_with_enumeration(tmp_path, seed):
    model = RandomModel(seed)
    animals = model.some_animals(15)
    compiled, point, coefficients = built(tmp_path, model, animals)
    decoded, names = decode(compiled, point), compiled.model.states.labels
    for animal, record in zip(animals, decoded["animals"], strict=True):
        paths = model.paths(coefficients, animal)
        total = sum(paths.values())
        assert record["probability"] == pytest.approx(total)
        assert paths[tuple(map(names.index, record["path"]))] == pytest.approx(max(paths.values()))
        assert record["path_probability"] == pytest.approx(max(paths.values()) / total)
        for t, row in enumerate(row for row in decoded["states"] if row["animal"] == record["animal"]):
            marginal = [sum(p for path, p in paths.items() if path[t] == state) / total for state in range(len(names))]
            assert [row[f"P({name})"] for name in names] == pytest.approx(marginal, abs=1e-12)


HIDDEN = (
    "states a, b, dead\nevents 0, 1\ninitial { 0.3 * }\ntransition { phi - *; - phi *;"
    " - - * }\nevent { * p; * p; * - }\n"
)


@pytest.mark.parametrize("structure", [CJS, HIDDEN])
def test_400_sightings_do_not_underflow(tmp_path, structure):
    compiled = compile_spec(write(tmp_path, f'histories "h.inp"\n{structure}', h_inp="1" * 401 + " 1;"))
    value, gradient = compiled.log_likelihood(special.logit(np.array([0.9, 0.01])))
    assert value == pytest.approx(400 * np.log(0.9 * 0.01), rel=1e-12)
    assert gradient == pytest.approx([400 * 0.1, 400 * 0.99])


def test_animals_first_seen_on_the_last_occasion_add_nothing(tmp_path):
    without = msmodel.fit(cjs(tmp_path, "110 9;\n101 4;\n111 6;\n100 8;"))
    assert msmodel.fit(cjs(tmp_path, "110 9;\n101 4;\n111 6;\n100 8;\n001 50;")).minus2loglik == pytest.approx(
        without.minus2loglik
    )


def chance(history, phi, p):
    """Of a one-state history that starts with a capture."""
    last, tail = history.rindex("1"), 1.0
    for _ in history[last + 1 :]:
        tail = 1 - phi + phi * (1 - p) * tail
    return tail * np.prod([phi * (p if seen == "1" else 1 - p) for seen in history[1 : last + 1]])


@pytest.mark.parametrize("use", ["expit(1 - 0.4 * n)", "0.5 + 0.3 * n(2..)"])
def test_a_missing_covariate_is_summed_out(tmp_path, use):
    rows = [("1101", 2), ("1010", None), ("1000", 0), ("1111", None)]
    text = "ch,n\n" + "\n".join(f"{history},{'NA' if n is None else n}" for history, n in rows)
    path = cjs(tmp_path, text, f"phi = {use}\nfix p = 0.6\nn ~ poisson(mean)\nfix mean = 2.5", "count none")
    phi = (lambda n: special.expit(1 - 0.4 * n)) if "expit" in use else (lambda n: 0.5 + 0.3 * (n >= 2))
    each = [
        sum(stats.poisson.pmf(k, 2.5) * chance(h, phi(k), 0.6) for k in (range(200) if n is None else [n]))
        for h, n in rows
    ]
    assert msmodel.fit(path).minus2loglik == pytest.approx(-2 * np.log(each).sum(), abs=1e-4)
    decoded = msmodel.decode(path).animals
    assert decoded.probability[1] == pytest.approx(each[1], rel=1e-4)


def test_individual_effects_are_integrated_by_quadrature(tmp_path):
    histories = {"11111": 9, "10000": 30, "10101": 4, "11000": 12, "11110": 7, "10010": 3}
    path = cjs(tmp_path, "\n".join(f"{h} {n};" for h, n in histories.items()), "fix phi = 0.9\np: random(individual)")
    fit = document(msmodel.fit(path))
    mean, sd = find(fit["coefficients"], "p")["estimate"], find(fit["estimates"], "sd(p, individual)")["estimate"]

    def marginal(history):
        return integrate.quad(
            lambda z: stats.norm.pdf(z) * chance(history, 0.9, special.expit(mean + sd * z)), -10, 10
        )[0]

    assert sd > 1
    assert fit["minus2loglik"] == pytest.approx(
        -2 * sum(n * np.log(marginal(h)) for h, n in histories.items()), abs=0.01
    )


def test_effects_stay_random_when_their_deviation_is_fixed(tmp_path):
    y = np.array([1.2, 0.4, 3.1, 2.2])
    table = "g,y\n" + "\n".join(f"{n},{value}" for n, value in enumerate(y))
    spec = 'table "t.csv"\nu[g] ~ normal(mu, sigma)\ny ~ normal(u, 1)\nfix mu = 1\nfix sigma = 2'
    fit = msmodel.fit(write(tmp_path, spec, t_csv=table))
    assert (fit.k, fit.minus2loglik) == (0, pytest.approx(-2 * stats.norm.logpdf(y, 1, np.sqrt(5)).sum()))


def test_a_compiled_model_can_be_pickled():
    compiled = compile_spec(SPECS / "uncertain_state/model.msm", "full")
    point = np.linspace(-1, 1, compiled.size)
    assert pickle.loads(pickle.dumps(compiled)).log_likelihood(point)[0] == compiled.log_likelihood(point)[0]


@pytest.mark.parametrize(
    ("link", "inverse"),
    [("probit", stats.norm.cdf), ("cloglog", lambda x: -np.expm1(-np.exp(x))), ("log", np.exp), ("identity", float)],
)
def test_links(tmp_path, link, inverse):
    path = cjs(
        tmp_path,
        "ch,x,count\n111,0,20\n110,0,14\n100,0,9\n101,1,7\n100,1,30\n110,1,9\n111,2,2\n100,2,30",
        f"phi: x\nlink phi = {link}",
    )
    fit = document(msmodel.fit(path))
    a, b = (find(fit["coefficients"], "phi", term=term)["estimate"] for term in ("intercept", "x"))
    assert fit["converged"]
    assert find(fit["estimates"], "phi", x=2)["estimate"] == pytest.approx(inverse(a + 2 * b))
