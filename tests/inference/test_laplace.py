"""Laplace's method on sparse derivatives, against closed forms and dense linear algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import msmodel
from msmodel.inference.marginal.colouring import SparseHessian
from msmodel.inference.marginal.laplace import Laplace
from msmodel.tape import ONE, Program, SecondOrder, Tape, symbolic

from support import document, find, shared, write


def normal(f, x, mean, log_sd):
    return -(((x - mean) / f.exp(log_sd)) ** 2) / 2 - log_sd - symbolic.LOG_ROOT_2PI


def laplace(tape, terms, outer, first=0.0):
    program = Program(tape, tape.total(np.concatenate([np.ravel(own) for own in terms])))
    latent = np.arange(tape.inputs) >= outer
    return Laplace(program, np.zeros(tape.inputs, bool), latent, np.full(tape.inputs, first))


def walk(ys, first=0.0):
    """A random walk from 1000, seen with error. The coefficients are its drift and two log deviations."""
    tape = Tape()
    (drift, process, error), states = tape.new_inputs(3), tape.new_inputs(len(ys))
    means = tape.add(np.append(tape.constant(1000), states[:-1]), drift)
    terms = [(states, means, process), (tape.constant(ys), states, error)]
    return laplace(tape, [symbolic.apply(tape, normal, *own) for own in terms], 3, first)


def crossed(rows, columns, share):
    """Poisson counts in some cells of a table, with an effect for each row and column."""
    random, tape = np.random.default_rng(0), Tape()
    i, j = np.nonzero(random.random((rows, columns)) < share)
    counts = random.poisson(np.exp(1 + random.normal(size=rows)[i]))
    (mean, *sds), effects = tape.new_inputs(3), tape.new_inputs(rows + columns)
    etas = tape.pairs([(mean, ONE), (sds[0], effects[i]), (sds[1], effects[rows + j])])
    terms = [
        symbolic.apply(tape, lambda f, y, eta: y * eta - f.exp(eta), tape.constant(counts), etas),
        symbolic.apply(tape, lambda f, z: normal(f, z, 0, 0), effects),
    ]
    return laplace(tape, terms, 3), np.eye(rows + columns)[i], np.eye(rows + columns)[rows + j], counts


def assert_exact_gradient(objective, point):
    above, below = (objective.at_each(point + step * np.eye(3))[0] for step in (1e-5, -1e-5))
    expected = (above - below) / 2e-5
    assert objective(point)[1] == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_a_normal_chain_has_its_exact_likelihood_and_smoothed_variances():
    steps, point = np.arange(1, 41), np.array([0.5, 0.2, -0.3])
    ys = 1000 + np.random.default_rng(0).normal(0.5, 1.5, 40).cumsum()
    objective = walk(ys)
    prior, noise = np.minimum.outer(steps, steps) * np.exp(0.4), np.exp(-0.6) * np.eye(40)
    assert -objective(point)[0] == pytest.approx(stats.multivariate_normal(1000 + steps / 2, prior + noise).logpdf(ys))
    assert_exact_gradient(objective, point)
    full, derivatives, spread = objective.complete(point)
    gain = prior @ np.linalg.inv(prior + noise)
    assert full[3:] == pytest.approx(1000 + steps / 2 + gain @ (ys - 1000 - steps / 2), rel=1e-12)
    assert derivatives[3:, 0] == pytest.approx(steps - gain @ steps)
    # Single states, neighbours, distant pairs and a sum of all are found in different ways.
    rows = np.vstack([np.eye(40), np.diff(np.eye(40), axis=0), np.eye(40)[:9] + np.eye(40)[20:29], np.ones(40)])
    covariance = prior - gain @ prior
    assert spread.variances(np.pad(rows, ((0, 0), (3, 0)))) == pytest.approx(np.diag(rows @ covariance @ rows.T))
    root = spread.draws(np.eye(40), 43)[:, 3:]
    assert root.T @ root == pytest.approx(covariance, abs=1e-10)


@pytest.mark.parametrize(("rows", "columns", "share"), [(40, 5, 1.0), (25, 20, 0.2)])
def test_crossed_effects_match_a_dense_laplace(rows, columns, share):
    objective, by_row, by_column, counts = crossed(rows, columns, share)
    point = np.array([0.8, 0.9, 0.4])
    design, size = point[1] * by_row + point[2] * by_column, rows + columns
    mode = optimize.root(lambda z: z - (counts - np.exp(point[0] + design @ z)) @ design, np.zeros(size), tol=1e-13).x
    etas = point[0] + design @ mode
    hessian = np.eye(size) + design.T * np.exp(etas) @ design
    expected = (np.exp(etas) - counts * etas).sum() + mode @ mode / 2 + np.linalg.slogdet(hessian)[1] / 2
    assert objective(point)[0] == pytest.approx(expected, abs=1e-7)
    assert_exact_gradient(objective, point)
    variances = objective.complete(point)[2].variances(np.pad(design, ((0, 0), (3, 0))))
    assert variances == pytest.approx(np.diag(design @ np.linalg.solve(hessian, design.T)))


def test_the_number_of_sweeps_does_not_grow_with_the_levels():
    for objective, colours in ((crossed(1000, 6, 1.0)[0], 7), (walk(np.zeros(5000)), 3)):
        assert SparseHessian(SecondOrder(objective.program), objective.inner).colours == colours


@pytest.mark.parametrize("first", [-30.0, 0.0, 200.0])
def test_the_mode_is_found_from_far_away_and_where_the_density_is_not_concave(first):
    """Counts about exp(state), with Cauchy steps between the states."""
    tape, counts = Tape(), np.array([900, 1100, 1000, 5000, 5200, 4900])
    (mean, _, _), states = tape.new_inputs(3), tape.new_inputs(6)
    terms = [
        symbolic.apply(tape, lambda f, a, b: -f.log1p((a - b) ** 2), states, np.append(mean, states[:-1])),
        symbolic.apply(tape, lambda f, y, x: y * x - f.exp(x), tape.constant(counts), states),
    ]
    full = laplace(tape, terms, 3, first).complete(np.array([7.0, 0, 0]))[0]
    assert full[3:] == pytest.approx(np.log(counts), abs=0.005)


def test_a_density_with_no_mode_is_impossible_and_not_an_error():
    tape = Tape()
    _, _, scale, effect = tape.new_inputs(4)
    objective = laplace(tape, [symbolic.apply(tape, lambda f, s, z: -s * z**2, scale, effect)], 3, 0.5)
    assert objective(np.array([0, 0, -1.0]))[0] == np.inf
    assert objective(np.array([0, 0, 2.0]))[0] == pytest.approx(-np.log(np.pi / 2) / 2)


def test_a_process_deviation_of_0_leaves_a_straight_line(tmp_path):
    """As for the house martins. Integrating the intercept out takes one degree of freedom from the error."""
    counts = pd.read_csv(shared("data/integrated/house_martin/counts.csv")).dropna()
    line, (squares,), *_ = np.polyfit(counts.year, np.log(counts["count"]), 1, full=True)
    spec = f'table "{shared("data/integrated/house_martin/counts.csv")}"\nx[first] ~ normal(5.6, 10)\n'
    spec += "x[year] ~ normal(x[year - 1] + drift, sd_proc)\ncount ~ lognormal(x, sd_obs)\n"
    fit = document(msmodel.fit(write(tmp_path, spec), jobs=1))
    assert fit["converged"]
    assert find(fit["estimates"], "sd_proc")["flag"] == "boundary"
    found = [find(fit["estimates"], name)["estimate"] for name in ("drift", "sd_obs")]
    assert found == pytest.approx([line[0], np.sqrt(squares / (len(counts) - 1))], rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
def test_a_pole_met_while_profiling_does_not_replace_the_optimum(tmp_path):
    """Seventy simulated animals. The estimate is where plain starts end, with no profiles."""
    counts = (
        "000010 8, 000011 7, 000100 9, 000101 3, 000110 1, 000111 3, 001000 3, 001010 1, 001100 2, 001101 1, "
        "010000 6, 010001 1, 010100 2, 010101 1, 010111 1, 011000 3, 011010 2, 011111 2, 100000 10, 100010 1, "
        "100100 1, 100111 1, 101110 1 "
    )
    spec = 'histories "h.inp"\nuse cjs\nphi: random(time); p: random(time)'
    path = write(tmp_path, spec, h_inp=counts.replace(",", ";\n") + ";")
    fit, plain = (msmodel.fit(path, jobs=1, **options) for options in ({}, {"profile": "none"}))
    assert (fit.converged, fit.minus2loglik) == (True, pytest.approx(plain.minus2loglik, abs=0.01))


@pytest.mark.parametrize(("counts", "warns"), [((10, 11, 9, 10), True), ((2, 30, 9, 60), False)])
def test_a_deviation_of_0_warns_that_levels_have_narrow_intervals(tmp_path, counts, warns):
    table = "site,y\n" + "".join(f"s{site},{count}\n" for site, count in enumerate(counts))
    spec = write(tmp_path, 'table "t.csv"\ny ~ poisson(rate)\nrate: random(site)', t_csv=table)
    assert ("sd(rate, site) is 0" in str(document(msmodel.fit(spec, jobs=1))["warnings"])) == warns


def test_correlated_effects_and_effects_by_group_match_the_normal_closed_form(tmp_path):
    """With normal errors of known size, the estimated covariance is the sample's less the errors'."""
    values = np.random.default_rng(1).multivariate_normal([1, 2], [[2, 1], [1, 3]], 40)
    covariance = np.cov(values.T, ddof=0) - 0.25 * np.eye(2)
    deviations = np.sqrt(np.diag(covariance))
    wide = "year,x,y\n" + "".join(f"{year},{x},{y}\n" for year, (x, y) in enumerate(values))
    spec = 'table "t.csv"\nx ~ normal(a, 0.5)\ny ~ normal(b, 0.5)\na: random(year)\nb: random(year)\n'
    fit = document(msmodel.fit(write(tmp_path, f"{spec}correlate a, b over year", t_csv=wide), jobs=1))
    found = [find(fit["estimates"], name)["estimate"] for name in ("sd(a, year)", "sd(b, year)", "cor(a, b)")]
    assert found == pytest.approx([*deviations, covariance[0, 1] / deviations.prod()], abs=1e-4)

    long = "year,sex,x\n" + "".join(f"{year},F,{x}\n{year},M,{y}\n" for year, (x, y) in enumerate(values))
    spec = 'table "t.csv"\nx ~ normal(a, 0.5)\na: sex + random(year by sex)'
    fit = document(msmodel.fit(write(tmp_path, spec, t_csv=long), jobs=1))
    found = [record["estimate"] for record in fit["estimates"] if record["name"].startswith("sd(")]
    assert found == pytest.approx(deviations, abs=1e-4)
