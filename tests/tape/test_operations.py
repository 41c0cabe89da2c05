"""The table of operations against sympy's derivatives of the same functions, at 50 digits."""

import math

import numpy as np
import pytest
import sympy

from msmodel.tape import ZERO, Program, SecondOrder, Tape, operations

x, y = sympy.symbols("x y", real=True)
PNORM = sympy.erfc(-x / sympy.sqrt(2)) / 2
ANYWHERE, POSITIVE = [(-2.5, 0.7), (0.3, 1.9), (4.0, -1.2)], [(0.01, 0.7), (1.7, 2.0), (30.0, 3.5)]
FORMULAS = {
    "SUM": (x * y, ANYWHERE),
    "PATH": (x * y, POSITIVE),
    "DIVIDE": (x / y, ANYWHERE),
    "SUM_EXP": (sympy.exp(x - y), ANYWHERE),
    "ODDS": (sympy.exp(x), ANYWHERE),  # until y passes 300, which tests/meaning has
    "LOG": (sympy.log(x), POSITIVE),
    "EXP": (sympy.exp(x), ANYWHERE),
    "POWER": (x**y, POSITIVE),
    "ABS": (sympy.Piecewise((x, x > 0), (-x, True)), ANYWHERE),
    "MAX": (sympy.Piecewise((x, x > y), (y, True)), ANYWHERE),
    "AT_LEAST": (sympy.Piecewise((1, x > y), (0, True)), ANYWHERE),
    "SOFTPLUS": (sympy.log(1 + sympy.exp(x)), [*ANYWHERE, (40.0, 1.0), (-40.0, 1.0)]),
    "PNORM": (PNORM, ANYWHERE),
    "LOG_PNORM": (sympy.log(PNORM), [*ANYWHERE, (-8.0, 1.0), (-80.0, 1.0)]),
    "LGAMMA": (sympy.loggamma(x), POSITIVE),
    "XLOGY": (x * sympy.log(y), [*POSITIVE, (0.0, 0.4)]),
    "EXPM1": (sympy.exp(x) - 1, [*ANYWHERE, (1e-12, 1.0)]),
    "LOG1P": (sympy.log(1 + x), [*POSITIVE, (1e-12, 1.0)]),
}


def derivatives(program, point):
    """The value, and the derivatives in the order of a row of the table."""
    second, (along_x, along_y) = SecondOrder(program), np.eye(2)[:, :, None]
    value, gradient = program(point)
    hessian = second.hessian(point)
    thirds = [second.curvature_gradient(point, along, along) for along in (along_x, along_y)]
    return [value, *gradient, *hessian[0], hessian[1, 1], *thirds[0], *thirds[1]]


def test_every_operation_has_a_formula():
    assert {getattr(operations, name) for name in FORMULAS} | {operations.LARGEST} == set(operations.COMPUTED)


@pytest.mark.parametrize("name", FORMULAS)
def test_an_operation_and_its_derivatives_to_third_order(name):
    formula, points = FORMULAS[name]
    tape = Tape()
    program = Program(tape, tape.apply(getattr(operations, name), *tape.new_inputs(2)))
    orders = [(total - by_y, by_y) for total in range(4) for by_y in range(total + 1)]
    exact = [formula.diff((x, by_x), (y, by_y)) for by_x, by_y in orders]
    for point in points:
        at = {x: sympy.Float(point[0], 50), y: sympy.Float(point[1], 50)}
        expected = [float(own.subs(at).evalf(50)) for own in exact]
        assert derivatives(program, np.array(point)) == pytest.approx(expected, rel=1e-9, abs=1e-300)
        folded = tape.apply(getattr(operations, name), *tape.constant(point))
        assert name == "PATH" or tape.numbers(folded) == pytest.approx(expected[0], rel=1e-9)


@pytest.mark.parametrize(
    ("op", "constant", "at", "expected"),
    [
        (operations.POWER, 2.0, -3.0, [9, -6, 2]),
        (operations.POWER, 2.0, 0.0, [0, 0, 2]),
        (operations.POWER, 3.0, -2.0, [-8, 12, -12]),
        (operations.POWER, 0.0, 0.0, [1, 0, 0]),
    ],
)
def test_a_constant_exponent_needs_no_logarithm_of_the_base(op, constant, at, expected):
    tape = Tape()
    program = Program(tape, tape.apply(op, tape.new_inputs(1), tape.constant(constant)))
    value, gradient = program(np.array([at]))
    assert [value, gradient[0], SecondOrder(program).hessian(np.array([at]))[0, 0]] == expected


def test_an_unknown_operation_is_refused_when_written_and_when_run():
    tape = Tape()
    node = tape.log(tape.new_inputs(1))
    with pytest.raises(ValueError, match="no operation"):
        tape.apply(max(operations.COMPUTED) + 1, node, ZERO)
    tape.op[node] = max(operations.COMPUTED) + 1
    with pytest.raises(ValueError, match="not in the table"):
        Program(tape, node)(np.array([math.e]))
