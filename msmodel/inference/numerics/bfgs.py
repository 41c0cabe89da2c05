"""BFGS with a line search on the weak Wolfe conditions, as a kernel that steps many descents together.

The kernel never calls the function. Each descent names a trial point; the caller finds the values and gradients at
several descents' trials in one sweep; and `advance` takes each of them on to its next trial, or marks it done.

This is not scipy's L-BFGS-B because that cannot step back from an impossible point, runs one descent at a time, needs
more gradients on these likelihoods, and takes longer to import than a small fit takes to run.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from msmodel.tape import kernel, raw, subroutine

_LONGEST_STEP = 4.0  # on a link scale; a longer one can land where the gradient has vanished
_MOST_TRIALS = 40  # in one line search

STATE = np.dtype(
    [
        ("value", float),  # at the point; NaN until the first trial
        ("done", bool),
        ("fresh", bool),  # the inverse is still the identity
        ("steps", np.int64),
        ("stalled", np.int64),  # steps in a row that gained no more than noise
        ("earlier_value", float),  # at the last check for a crawl along a ridge
        # The line search. Lengths are multiples of the direction, and the minimum lies between `low` and `high`.
        ("slope", float),
        ("length", float),
        ("low", float),
        ("high", float),
        ("longest", float),
        ("trials", np.int64),
        ("best_length", float),  # 0 until a trial has lowered the function
        ("best_value", float),
        ("last_length", float),
    ],
    align=True,
)
POINT, GRADIENT, TRIAL, DIRECTION, BEST_GRADIENT, WORK = VECTORS = range(6)


class Rules(NamedTuple):
    size: int
    unscaled: np.ndarray
    tolerance: float  # done when no partial derivative exceeds this, or many steps have gained less
    enough: float  # or when a full step promises to gain less than this
    noise: float  # the relative error of the function


class _Vectors(NamedTuple):
    point: Any
    gradient: Any
    trial: Any
    direction: Any
    best_gradient: Any
    work: Any
    inverse: Any


@kernel
def advance(
    states: Any, vectors: Any, inverses: Any, which: np.ndarray, values: np.ndarray, gradients: np.ndarray, rules: Rules
) -> None:
    """`values` and `gradients` are those at the trials of the descents `which`."""
    for k in range(which.size):
        state, rows = states[which[k]], vectors[which[k]]
        v = raw(_Vectors(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], inverses[which[k]]))
        _take(state, v, values[k], raw(gradients[k]), raw(rules))


@subroutine
def _take(state: Any, v: _Vectors, value: float, gradient: Any, rules: Rules) -> None:
    if math.isnan(state.value):
        finite = math.isfinite(value)
        for i in range(rules.size):
            v.gradient[i] = gradient[i]
            finite &= math.isfinite(gradient[i])
        state.value, state.done = value if finite else math.inf, not finite
        searching = False
    else:
        searching = _judge_trial(state, v, value, gradient, rules)
        if not searching and state.best_length > 0:
            _step(state, v, rules)
        elif not searching:
            _start_afresh(state, v, rules)
    while not (searching or state.done):
        searching = _choose_direction(state, v, rules)
        if not (searching or state.done):
            _start_afresh(state, v, rules)
    for i in range(rules.size):
        v.trial[i] = v.point[i] + state.length * v.direction[i]


@subroutine
def _choose_direction(state: Any, v: _Vectors, rules: Rules) -> bool:
    """Begins a line search, unless the descent is done or the direction does not lead down."""
    _times_inverse(v, v.gradient, v.direction, rules.size)
    steepest = reach = slope = 0.0
    for i in range(rules.size):
        v.direction[i] = -v.direction[i]
        slope += v.gradient[i] * v.direction[i]
        steepest = max(steepest, abs(v.gradient[i]))
        reach = max(reach, abs(v.direction[i]) / (1 + rules.unscaled[i] * abs(v.point[i])))
    state.steps += 1
    state.done = (steepest < rules.tolerance) | (state.stalled > 8) | (state.steps > 200 + 40 * rules.size)
    state.done |= (not state.fresh) & (0 < -slope < 2 * rules.enough)
    if state.steps % (30 + rules.size) == 1:
        state.done |= (state.steps > 1) & (state.earlier_value - state.value < rules.tolerance)
        state.earlier_value = state.value
    state.slope, state.longest = slope, _LONGEST_STEP / reach
    state.length = min(min(1.0, state.longest / 2), 10 * state.last_length)
    state.low, state.high, state.trials, state.best_length = 0.0, math.inf, 0, 0.0
    return not state.done and slope < 0


@subroutine
def _judge_trial(state: Any, v: _Vectors, value: float, gradient: Any, rules: Rules) -> bool:
    """Narrows the line search, and returns whether it goes on."""
    slope, length, low = state.slope, state.length, state.low
    rise, new_slope = value - state.value, 0.0
    for i in range(rules.size):
        new_slope += gradient[i] * v.direction[i]
    within_noise = (rise <= rules.noise * abs(state.value)) & (new_slope < -0.8 * slope)
    if not math.isfinite(rise + new_slope):
        state.high, state.length = length, low + (length - low) / 4
    elif rise > 1e-4 * length * slope and not within_noise:
        shrink = -slope * length / (2 * (rise - slope * length))
        state.high, state.length = length, (low + length) / 2 if low else length * min(0.5, max(0.02, shrink))
    else:
        state.best_length, state.best_value = length, value
        for i in range(rules.size):
            v.best_gradient[i] = gradient[i]
        if (new_slope >= 0.6 * slope) | (length >= state.longest) | (state.high < 1.5 * length):
            return False
        grown = min(state.longest, length * min(10.0, max(2.0, slope / min(slope - new_slope, -1e-300))))
        state.low, state.length = length, grown if state.high == math.inf else (length + state.high) / 2
    state.trials += 1
    return state.trials < _MOST_TRIALS


@subroutine
def _step(state: Any, v: _Vectors, rules: Rules) -> None:
    """Moves to the line search's best point, and updates the inverse Hessian by what the gradient did."""
    size, step, change, half = rules.size, v.direction, v.trial, v.work
    curvature = squares = 0.0
    for i in range(size):
        step[i], change[i] = state.best_length * step[i], v.best_gradient[i] - v.gradient[i]
        v.point[i], v.gradient[i] = v.point[i] + step[i], v.best_gradient[i]
        curvature, squares = curvature + step[i] * change[i], squares + change[i] * change[i]
    if curvature > 0:
        if state.fresh:
            for i in range(size):
                v.inverse[i * size + i] = min(1.0, 30 * curvature / squares)
        _times_inverse(v, change, half, size)
        stretch = 0.0
        for i in range(size):
            stretch += change[i] * half[i]
        for i in range(size):
            half[i] = ((1 + stretch / curvature) / 2 * step[i] - half[i]) / curvature
        for i in range(size):
            for j in range(size):
                v.inverse[i * size + j] += half[i] * step[j] + step[i] * half[j]
        state.fresh = False
    state.stalled = state.stalled + 1 if state.value - state.best_value <= 10 * rules.noise * abs(state.value) else 0
    state.value, state.last_length = state.best_value, state.best_length


@subroutine
def _start_afresh(state: Any, v: _Vectors, rules: Rules) -> None:
    """After a failed line search. If even the steepest direction failed, the descent is done."""
    state.done, state.fresh, state.stalled = state.fresh, True, state.stalled + 3
    for i in range(rules.size):
        for j in range(rules.size):
            v.inverse[i * rules.size + j] = i == j


@subroutine
def _times_inverse(v: _Vectors, vector: Any, result: Any, size: int) -> None:
    for j in range(size):
        result[j] = 0.0
    for i in range(size):
        for j in range(size):
            result[j] += v.inverse[i * size + j] * vector[i]
