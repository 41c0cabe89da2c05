"""A `~` statement evaluated on rows, with its constant arguments checked."""

import numpy as np

from msmodel.compile.context.columns import unlagged
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.model.distributions import Distribution
from msmodel.target.density import Density
from msmodel.target.families import RANGES

RANGE_WORDS = {"probability": "between 0 and 1", "positive": "above 0", "count": "a whole number, 0 or more"}


def density_on(evaluator: Evaluator, distribution: Distribution, frame: Frame) -> Density:
    tape, scope = evaluator.tape, evaluator.scope
    size = distribution.arguments[0] if distribution.family.name == "binomial" else None
    # In `binomial(N - removed, p)`, a value of N that leaves fewer than none is only one that the data rule out.
    may_be_negative = reads_summed(evaluator, size)
    for argument, role, wanted in distribution.roles():
        values = evaluator.numbers(argument, frame)
        low, high = RANGES[wanted]
        wrong = (values < low) | (values > high) | np.isinf(values)
        if wanted == "positive" and role != "mean":
            wrong |= values == 0
        if wanted == "count":
            wrong &= ~((values < 0) & may_be_negative)
            wrong |= np.nan_to_num(values) % 1 > 0
        if wrong.any():
            message = f"the {role} must be {RANGE_WORDS.get(wanted, 'finite')}, but is {values[wrong][0]:g}"
            raise InputError(message, argument.span)
    arguments = [evaluator.nodes(argument, frame) for argument in distribution.arguments]
    bounds = [None if bound is None else evaluator.nodes(bound, frame) for bound in distribution.statement.bounds]
    density = Density(
        tape, distribution.family, arguments, bounds, distribution.statement.span, scope.is_hierarchy(distribution)
    )
    density.continuous_size = has_continuous_size(evaluator, distribution)
    lower, upper = density.support()
    if lower is not None and upper is not None and not may_be_negative:
        gap = tape.numbers(upper) - tape.numbers(lower)
        if (gap < 0 if distribution.family.discrete else gap <= 0).any():
            raise InputError(
                "the lower limit of this distribution is not below its upper limit", distribution.statement.span
            )
    return density


def reads_summed(evaluator: Evaluator, expr: s.Expr | None) -> bool:
    """Whether it depends on a value that is summed out, at its own level or at the one before."""
    return any(unlagged(need)[0] in evaluator.model.summed for need in evaluator.scope.needs(expr))


def has_continuous_size(evaluator: Evaluator, distribution: Distribution) -> bool:
    """Whether this is a binomial out of an `approximate` count."""
    names = (
        evaluator.scope.parameters_behind(distribution.arguments[0]) if distribution.family.name == "binomial" else []
    )
    return any((prior := evaluator.model.parameters[name].prior) and prior.exact for name in names)


def constant_support(density: Density) -> tuple[float, float]:
    """The widest limits over the rows; one that depends on parameters is NaN."""
    lower, upper = (None if end is None else density.tape.numbers(end) for end in density.support())
    return (-np.inf if lower is None else float(np.min(lower)), np.inf if upper is None else float(np.max(upper)))
