"""The matrix exponential against 60-digit arithmetic, and its derivatives against scipy's."""

import mpmath
import numpy as np
import pytest
from scipy import linalg

from msmodel.tape import ONE, ZERO, Program, Tape, Values, matrix_exponential


def on_tape(pattern):
    tape, rates = Tape(), np.zeros((1, *pattern.shape), np.int32)
    rates[0][pattern] = tape.new_inputs(pattern.sum())
    return tape, matrix_exponential(tape, rates, np.array([ONE]))[0]


def generator(pattern, rates):
    q = np.zeros(pattern.shape)
    q[pattern] = rates
    return q - np.diag(q.sum(axis=1))


def precisely(pattern, rates):
    with mpmath.workdps(60):
        q = mpmath.matrix((generator(pattern, rates) * pattern).tolist())
        for row in range(len(pattern)):
            q[row, row] = -mpmath.fsum(q[row, :])
        return np.array(mpmath.expm(q).tolist(), float)


@pytest.mark.parametrize(("low", "high"), [(-3, 1), (-14, -5), (0, 4), (-20, 20), (10, 30)])
def test_any_size_of_rates(low, high):
    random = np.random.default_rng(high + 5)
    for size in (2, 3, 4, 6):
        circle = np.roll(np.eye(size, dtype=bool), 1, 1)  # its eigenvalues are the farthest from real
        for pattern in (circle, np.triu(~np.eye(size, dtype=bool)), ~np.eye(size, dtype=bool)):
            rates = np.exp(random.uniform(low, high, pattern.sum()))
            found, exact = Values(*on_tape(pattern))(rates), precisely(pattern, rates)
            assert abs(found - exact).max() < 1e-14
            assert found[exact > 1e-20] == pytest.approx(exact[exact > 1e-20], rel=1e-8, abs=0)


@pytest.mark.parametrize("rates", [[0.7, 0.7, 0.7], [1e5, 0.3, 0.3], [1e-9, 2, 40]])
def test_derivatives_with_repeated_eigenvalues_and_stiff_rates(rates):
    pattern, rates = np.eye(4, k=1, dtype=bool), np.array(rates)
    tape, nodes = on_tape(pattern)
    jacobian = Program(tape, nodes.ravel()).jacobian(rates)
    for number, direction in enumerate(np.eye(3)):
        exact = linalg.expm_frechet(generator(pattern, rates), generator(pattern, direction))[1]
        assert jacobian[:, number] == pytest.approx(exact.ravel(), abs=1e-11)


def test_what_cannot_be_reached_is_zero_on_the_tape():
    nodes = on_tape(np.eye(3, k=1, dtype=bool))[1]
    assert ((nodes == ZERO) == np.tri(3, k=-1, dtype=bool)).all()
    assert nodes[2, 2] == ONE
