"""Which series are measurements of the state, and which are covariates whose gaps are imputed."""

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.columns import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.variables import Source
from msmodel.errors import InputError
from msmodel.model.distributions import Distribution


def find_measurements(
    evaluator: Evaluator, source: Source, distributions: list[Distribution], needs: Names
) -> tuple[Distribution, ...]:
    """The series whose distributions depend on the state.

    So that `mu: 1` can be ranked beside `mu: from`, one that nothing reads is taken in the same way, if another
    candidate has it depend on the state or if it has gaps.
    """
    calendar, read, found = source.calendar, {c.unlagged(need)[0] for need in needs}, []
    assert calendar is not None
    for item in distributions:
        name, span = item.statement.name, item.statement.span
        sides = evaluator.scope.all_needs(item.expressions, wide=True) & c.CELL_VARIABLES
        width = calendar.series[name].shape[1] if name in calendar.series else 0
        is_own_series = width in (len(calendar.period_of), len(calendar.times))
        is_read = name in read - _as_index(evaluator, item)
        if sides - {"from"}:
            raise InputError(f"the state that `{name}` measures is `from`, and it has no `to` or cell", span)
        if sides and not is_own_series:
            message = f"`{name}` depends on the state, so it must be a series with a value for each occasion"
            raise InputError(f"{message}, as in `series {name} = {name}1..{name}8`", span)
        if sides and is_read:
            message = f"`{name}` measures the state, so it cannot also be a covariate or have a lag"
            raise InputError(f"{message}; let what depends on it depend on the state", span)
        is_alike = (
            is_own_series and not is_read and (name in evaluator.model.measured or _has_gaps(evaluator, source, name))
        )
        if sides or is_alike:
            found.append(item)
    return tuple(found)


def _as_index(evaluator: Evaluator, distribution: Distribution) -> set[str]:
    """In `result ~ categorical(share)` with `share[from, result]`, the series only numbers the categories."""
    name = distribution.statement.name
    elsewhere = evaluator.scope.steps_needs(evaluator.model.steps)
    return {name} - elsewhere if distribution.family.name == "categorical" else set()


def _has_gaps(evaluator: Evaluator, source: Source, name: str) -> bool:
    """With `visits` it is taken to have, since nothing is imputed there."""
    calendar = source.calendar
    assert calendar is not None
    if calendar.histories.visits:
        return True
    gaps = np.isnan(calendar.series[name]) & calendar.in_record(source.frame[c.ENTRY], frozenset([name]))
    return bool(gaps.any()) and not evaluator.variables.dataset.planned
