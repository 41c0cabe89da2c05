"""Building a tape and running it, against closed forms, brute force and differences."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import special

from msmodel.tape import (
    ONE,
    PATH,
    UNKNOWN,
    ZERO,
    Program,
    SecondOrder,
    Tape,
    Walks,
    call,
    log_sum_exp,
    sum_paths,
    symbolic,
)


def differences(function, point, step=1e-5):
    return np.array([function(point + move) - function(point - move) for move in step * np.eye(len(point))]) / 2 / step


def assert_derivatives(program, point):
    """Each order against differences of the one before."""
    second, (vs, ws) = SecondOrder(program), np.random.default_rng(0).normal(size=(2, len(point), 11))
    close = {"rel": 1e-5, "abs": 1e-6}
    assert program(point)[1] == pytest.approx(differences(lambda x: program(x)[0], point), **close)
    assert second.hessian(point) == pytest.approx(differences(lambda x: program(x)[1], point), **close)
    expected = differences(lambda x: (ws * second.hessian_times(x, vs)).sum(), point)
    assert second.curvature_gradient(point, vs, ws) == pytest.approx(expected, **close)


def mixed(f, a, b, c):
    return (
        f.log(1 + a * a) / (2 + f.exp(-f.softplus(-b)))
        - 3 * f.exp(a * c) * b
        + f.lgamma(2 + c**2)
        - (a - b) ** 2 / 2
        + 1
    )


def test_equal_nodes_are_stored_once_and_zeros_and_constants_fold():
    tape = Tape()
    a, b = tape.new_inputs(2)
    node, size = tape.pairs([(a, b), (a, ONE)]), tape.size[0]
    assert tape.pairs([(a, b), (ZERO, b), (a, ONE)]) == node
    assert tape.size[0] == size
    assert tape.multiply(a, ONE) == a
    assert tape.add(a, UNKNOWN) == tape.log(UNKNOWN) == UNKNOWN
    assert tape.numbers(tape.pairs([tuple(tape.constant([2, 3])), (ONE, ONE)])) == 7


def test_the_logarithm_of_an_exponential_with_a_floor_needs_neither():
    tape = Tape()
    program = Program(tape, symbolic.apply(tape, lambda f, x: f.log(f.max(f.exp(x), 0.01)), tape.new_inputs(1)))
    assert program.nodes == 1
    assert program.values(np.array([[-9.0], [1000.0]]))[:, 0] == pytest.approx([np.log(0.01), 1000])


def test_a_formula_has_the_value_of_the_same_arithmetic_and_exact_derivatives():
    tape, point = Tape(), np.array([0.3, -1.2, 0.8])
    program = Program(tape, symbolic.apply(tape, mixed, *tape.new_inputs(3)))
    plain = type(
        "f", (), {"log": np.log, "exp": np.exp, "softplus": lambda x: np.logaddexp(0, x), "lgamma": special.gammaln}
    )
    assert program(point)[0] == pytest.approx(mixed(plain, *point), rel=1e-14)
    assert_derivatives(program, point)


def test_points_in_lanes_give_the_same_bits_as_alone_and_after_pickling():
    tape, points = Tape(), np.random.default_rng(0).normal(size=(1003, 3))
    program = Program(tape, symbolic.apply(tape, mixed, *tape.new_inputs(3)))
    values, gradients = program.at_each(points)
    copy = pickle.loads(pickle.dumps(program))
    for point, value, gradient in zip(points, values, gradients, strict=True):
        alone = copy(point)
        assert alone[0] == value
        assert (alone[1] == gradient).all()


@pytest.mark.parametrize("count", [2, 4, 5])
def test_a_large_program_gives_its_closed_form_at_any_few_points(count):
    tape, points = Tape(), np.random.default_rng(0).uniform(0.5, 2, size=(count, 2))
    (a, b), weights = tape.new_inputs(2), np.linspace(0, 1, 10_000)
    sums = tape.pairs([(a, tape.constant(weights)), (b, ONE)])
    program = Program(tape, [call(tape, "^", sums, tape.constant(power)) for power in (2.0, -0.5)])
    values, gradients = program.at_each(points)
    for point, value, gradient in zip(points, values, gradients, strict=True):
        x = point[0] * weights + point[1]
        slopes = 2 * x - x**-1.5 / 2
        assert [value, *gradient] == pytest.approx([(x**2 + x**-0.5).sum(), slopes @ weights, slopes.sum()], rel=1e-12)
        assert [value, *gradient] == [program(point)[0], *program(point)[1]]


def test_a_program_of_many_outputs_gives_the_same_jacobian_dense_and_sparse():
    tape, point = Tape(), np.random.default_rng(0).normal(size=7)
    inputs = tape.new_inputs(7)
    outputs = [*symbolic.apply(tape, mixed, inputs[:4], inputs[1:5], inputs[0]), inputs[5], ONE]
    program = Program(tape, outputs)
    assert program.jacobian(point) == pytest.approx(differences(program.values, point).T, abs=1e-8)
    assert program.sparse_jacobian(point).toarray() == pytest.approx(program.jacobian(point), abs=1e-14)


def test_log_sum_exp_is_stable_and_allows_impossible_members():
    tape, point = Tape(), np.array([0.2, -0.4, 0.0])
    a, b, nothing = tape.new_inputs(3)
    shifts = np.array([-2000, -2001, 900, 901, 902, 5, -np.inf, -np.inf, -np.inf, 3])
    groups = np.array([0, 0, 1, 1, 1, 2, 2, 3, 3, 4])
    slopes = np.arange(10.0)
    members = tape.pairs([(a, tape.constant(slopes)), (b, b), (tape.constant(shifts), ONE)])
    sums = log_sum_exp(tape, groups, 6, members)
    logs = point[0] * slopes + point[1] ** 2 + shifts
    expected = [special.logsumexp(logs[groups == group]) for group in (0, 1, 2)] + [-np.inf, logs[-1], -np.inf]
    assert Program(tape, sums).values(point) == pytest.approx(expected, rel=1e-14)
    # A member that is impossible at this point, times a free factor, must not spoil the others' derivatives.
    vanishing = tape.multiply(a, tape.log(call(tape, "max", tape.subtract(nothing, ONE), ZERO)))
    nested = log_sum_exp(tape, np.zeros(3, int), 1, np.array([sums[2], sums[3], vanishing]))
    program = Program(tape, [sums[0], sums[1], nested[0]])
    assert_derivatives(program, point)
    assert (program.gradients(np.tile(point, (800, 1))) == program(point)[1]).all()


def chain(tape, rates, columns):
    """Walks through three states, with the matrices as numbers too."""

    def matrices(u, v, complement, half, zero, one):
        transition = [[u, complement(u), zero], [half, zero, half], [zero, zero, one]]
        return np.array([transition]), np.array([[[complement(v), v], [half, half], [one, zero]]])

    transition, event = matrices(*rates, lambda x: tape.subtract(ONE, x), tape.constant(0.5), ZERO, ONE)
    count, steps = columns.shape
    none = np.zeros(columns.shape, int)
    walks = Walks(none[:, 0], np.full(count, steps - 1), none[:, 0], none, none, columns, np.arange(count) % 2 == 1)
    pieces, stuck = sum_paths(tape, np.array([[ONE, ZERO, ZERO]]), transition, event, walks)
    assert (stuck < 0).all()
    return tape.dot(tape.log(pieces), ONE), lambda u, v: matrices(u, v, lambda x: 1 - x, 0.5, 0.0, 1.0)


def test_sums_over_paths_match_a_sum_over_every_path():
    tape, point = Tape(), np.array([0.6, 0.3])
    columns = np.array([[0, *rest] for rest in itertools.product((0, 1), repeat=4)] * 2 + [[0, 1, 1, 1, 1]])[1:]
    logs, numbers = chain(tape, tape.new_inputs(2), columns)
    (transition,), (event,) = numbers(*point)
    expected = [
        sum(
            np.prod(transition[(0, *path[:-1]), path] * event[path, seen[1:]])
            for path in itertools.product(range(3), repeat=4)
        )
        for seen in columns
    ]
    assert np.exp(Program(tape, logs).values(point)) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("steps", [250, 1200])
def test_a_path_too_small_for_a_float_is_computed_in_logs(steps):
    tape, point = Tape(), np.array([0.6, 0.3])
    logs, numbers = chain(tape, tape.new_inputs(2), np.ones((1, steps), int))
    (transition,), (event,) = numbers(*point)
    state, expected = np.array([1.0, 0, 0]), 0.0
    for _ in range(steps - 1):
        state = state @ transition * event[:, 1]
        expected, state = expected + np.log(state.sum()), state / state.sum()
    program = Program(tape, logs)
    assert expected < np.log(1e-100)
    assert program(point)[0] == pytest.approx(expected, rel=1e-12)
    assert_derivatives(program, point)
    points = np.array([point, [0.999, 0.999], point, [0.9, 0.99]] * 5)
    assert program.totals(points).tolist() == [program(own)[0] for own in points]


def test_a_negative_probability_is_undefined_and_not_mended_in_logs():
    tape = Tape()
    a, b = tape.new_inputs(2)
    program = Program(tape, tape.log(tape.pairs([(a, a), (b, a)], PATH)))
    assert np.isnan(program(np.array([0.1, -0.5]))[0])
    assert np.isnan(program(np.array([1e-300, -0.5]))[0])


def test_streamed_outputs_equal_the_same_outputs_written_out():
    random, tape = np.random.default_rng(0), Tape()
    inputs, covariates = tape.new_inputs(3), random.normal(size=(21, 1))
    columns, weights, point = random.integers(2, size=(21, 6)), random.uniform(1, 3, 22), random.normal(size=3)

    def outputs(covariate, columns):
        rate = call(tape, "expit", tape.pairs([(inputs[0], ONE), (inputs[1], covariate)]))
        return chain(tape, (rate, call(tape, "expit", inputs[2])), columns)[0]

    shared = tape.multiply(inputs[0], inputs[2])
    streamed = Program(tape, [*outputs(tape.slot(0), columns), shared], weights, np.vstack([covariates, [0]]))
    written = [outputs(tape.constant(x[0]), own[None])[0] for x, own in zip(covariates, columns, strict=True)]
    plain = Program(tape, [*written, shared], weights)
    for program in (streamed, streamed.in_logs):
        assert program.values(point) == pytest.approx(plain.values(point), rel=1e-13)
        assert program.jacobian(point) == pytest.approx(plain.jacobian(point), abs=1e-12)
        assert_derivatives(program, point)
