"""The table of operations, with their derivatives. Every sweep, and the folding of constants, reads this one table.

A node that is not a leaf has pairs of operands, and its value is the sum over its pairs of f(x, y), where f is the
operation's row below. Most nodes have one pair, and a function of one argument has ZERO for its y. The exception is
LARGEST, which is the largest finite x and has no derivative: it only shifts the exponents of a SUM_EXP.

To add an operation, give it a number, a row, and a formula in tests/tape/test_operations.py, from which sympy
checks each derivative.
"""

import math

from msmodel.tape.jit import inlined

CONSTANT, INPUT, SLOT = LEAVES = range(3)
(
    SUM,
    PATH,  # a SUM that is the probability of some paths, and may be too small for a float
    DIVIDE,
    SUM_EXP,
    LARGEST,
    ODDS,
    LOG,
    EXP,
    POWER,
    ABS,
    MAX,
    AT_LEAST,
    SOFTPLUS,
    PNORM,
    LOG_PNORM,
    LGAMMA,
    XLOGY,
    EXPM1,
    LOG1P,
) = COMPUTED = range(3, 22)

# The first three nodes of every tape. UNKNOWN stands for a value that the model does not have, and spreads as NaN does.
ZERO, ONE, UNKNOWN = 0, 1, 2
LOG_ROOT_2PI = 0.9189385332046727
_ROOT_HALF = 0.7071067811865476
_LARGEST_LOG_ODDS = 300.0  # past this all the odds of a row are scaled down alike, which changes no share

# f, and its derivatives by x, y; by xx, xy, yy; and by xxx, xxy, xyy, yyy
Row = tuple[float, float, float, float, float, float, float, float, float, float]


@inlined
def is_leaf(op: int) -> bool:
    return (op == CONSTANT) | (op == INPUT) | (op == SLOT)


@inlined
def is_product(op: int) -> bool:
    return (op == SUM) | (op == PATH)


@inlined
def row(op: int, x: float, y: float) -> Row:
    if is_product(op):
        return x * y, y, x, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    if op == DIVIDE:
        v, r = x / y, 1 / y
        return v, r, -v * r, 0.0, -r * r, 2 * v * r * r, 0.0, 0.0, 2 * r * r * r, -6 * v * r * r * r
    if op == SUM_EXP:
        v = math.exp(x - y)
        return v, v, -v, v, -v, v, v, -v, v, -v
    if op == ODDS:  # of one cell of a row, whose largest log odds are y
        shifted = x - max(0.0, y - _LARGEST_LOG_ODDS)
        v = 1.0 if shifted == 0 else math.exp(shifted)
        return _of_x(v, v, v, v)
    if op == LOG:
        r = 1 / x
        return _of_x(math.log(x), r, -r * r, 2 * r * r * r)
    if op == EXP:
        v = math.exp(x)
        return _of_x(v, v, v, v)
    if op == POWER:
        return _power(x, y)
    if op == ABS:
        return _of_x(abs(x), _sign(x), 0.0, 0.0)
    if op == MAX:
        first = 1.0 if x >= y else 0.0
        return x if (x >= y) | (x != x) else y, first, 1 - first, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    if op == AT_LEAST:
        return _of_x(1.0 if x >= y else 0.0, 0.0, 0.0, 0.0)
    if op == SOFTPLUS:
        small = math.exp(-abs(x))
        p, q = (1.0 if x > 0 else small) / (1 + small), (small if x > 0 else 1.0) / (1 + small)
        return _of_x((x if x > 0 else 0.0) + math.log1p(small), p, p * q, p * q * (q - p))
    if op == PNORM:
        density = math.exp(-x * x / 2 - LOG_ROOT_2PI)
        return _of_x(math.erfc(-x * _ROOT_HALF) / 2, density, -x * density, (x * x - 1) * density)
    if op == LOG_PNORM:
        return _log_pnorm(x)
    if op == LGAMMA:
        return _lgamma(x)
    if op == XLOGY:
        log, r = math.log(y), 1 / y
        v, ratio = (0.0, 0.0) if (x == 0) & (y >= 0) else (x * log, x * r)
        return v, log, ratio, 0.0, r, -ratio * r, 0.0, 0.0, -r * r, 2 * ratio * r * r
    if op == EXPM1:
        slope = math.exp(x)
        return _of_x(math.expm1(x), slope, slope, slope)
    if op == LOG1P:
        r = 1 / (1 + x)
        return _of_x(math.log1p(x), r, -r * r, 2 * r * r * r)
    raise ValueError("the tape has an operation that is not in the table")


@inlined
def _of_x(value: float, first: float, second: float, third: float) -> Row:
    return value, first, 0.0, second, 0.0, 0.0, third, 0.0, 0.0, 0.0


@inlined
def _sign(x: float) -> float:
    return 1.0 if x > 0 else -1.0 if x < 0 else x


@inlined
def _power(x: float, y: float) -> Row:
    """`lower`, `lower2` and `lower3` are x to the powers y - 1, y - 2 and y - 3."""
    v = x * x if y == 2 else 1 / math.sqrt(x) if (y == -0.5) & (x > 0) else x**y
    if v == 0:
        lower, lower2, lower3, log = x ** (y - 1), x ** (y - 2), x ** (y - 3), 0.0
    else:
        lower, lower2, lower3, log = v / x, v / x / x, v / x / x / x, math.log(x)
    return (
        v,
        0.0 if y == 0 else y * lower,
        v * log,
        y * (y - 1) * lower2,
        lower * (1 + y * log),
        v * log * log,
        y * (y - 1) * (y - 2) * lower3,
        lower2 * (2 * y - 1 + y * (y - 1) * log),
        lower * log * (2 + y * log),
        v * log * log * log,
    )


@inlined
def _log_pnorm(x: float) -> Row:
    if x > -35:
        tail = math.erfc(abs(x) * _ROOT_HALF) / 2
        v = math.log1p(-tail) if x > 0 else math.log(tail)
        hazard = math.exp(-x * x / 2 - LOG_ROOT_2PI - v)
        second = -hazard * (x + hazard)
        return _of_x(v, hazard, second, -hazard - second * (x + 2 * hazard))
    # Here erfc underflows, and the asymptotic series takes over.
    u = 1 / (x * x)
    return _of_x(
        -x * x / 2 - math.log(-x) - LOG_ROOT_2PI - u * (1 - u * (5 / 2 - u * (37 / 3 - u * 353 / 4))),
        -x - (1 - u * (2 - u * (10 - u * (74 - u * 706)))) / x,
        -1 + u * (1 - u * (6 - u * (50 - u * 518))),
        -u / x * (2 - u * (24 - u * (300 - u * 4144))),
    )


@inlined
def _lgamma(x: float) -> Row:
    """The derivatives come from their asymptotic series at x + 10, and the recurrence back to x."""
    if not x > 0:
        return _of_x(math.inf if x == 0 else math.nan, math.nan, math.nan, math.nan)
    r = 1 / (x + 10)
    u = r * r
    first = -math.log(r) - r / 2 - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u / 132))))
    second = r + u / 2 + u * r * (1 / 6 - u * (1 / 30 - u * (1 / 42 - u * (1 / 30 - u * 5 / 66))))
    third = -u - u * r - u * u * (1 / 2 - u * (1 / 6 - u * (1 / 6 - u * (3 / 10 - u * 5 / 6))))
    for shift in range(10):
        r = 1 / (x + shift)
        first, second, third = first - r, second + r * r, third - 2 * r * r * r
    return _of_x(math.lgamma(x), first, second, third)
