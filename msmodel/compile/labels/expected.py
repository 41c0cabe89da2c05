"""The expected values of observed columns: on their own rows, and as curves along a covariate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.labels.predictions import slopes_of
from msmodel.compile.likelihood.covariates.draws import law_on
from msmodel.compile.likelihood.covariates.observations import Observed
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.tape import UNKNOWN
from msmodel.target.draws import Law
from msmodel.target.families import RANGES
from msmodel.target.quantity import Level

_POINTS, _MOST_ROWS, _MOST_PANELS = 82, 5000, 40


@dataclass(frozen=True)
class Expected:
    name: str
    at: list[dict[str, Level]]
    law: Law
    bounds: tuple[float, float]
    observed: list[float | None] | None  # None for a curve, and within the list for a forecast

    def means(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.law.at(points).mean()


def expected_values(evaluator: Evaluator, observed: list[Observed]) -> Iterator[Expected]:
    scope, variables = evaluator.scope, evaluator.variables
    indices = {index.name for parameter in evaluator.model.parameters.values() for index in parameter.indices}
    indices |= evaluator.model.lagged_indices
    for item in observed:
        distribution, frame = item.distribution, item.frame
        for name in scope.all_needs(distribution.expressions) & frame.columns.keys():
            frame = frame.take(~variables.is_stand_in(name, frame[name]))  # an imputed value has no place on an axis
        if (
            distribution.family.name == "categorical"
            or any(distribution.statement.bounds)
            or not 0 < frame.size <= _MOST_ROWS
        ):
            continue
        needs = [name for name in frame.columns if name in scope.all_needs(distribution.expressions)]
        along = [name for name in needs if name not in indices and not variables.is_factor(name)]
        keys = [key for name in needs if name in variables.row_lags for key in variables.row_lags[name].keys]
        shown = [
            name for name in dict.fromkeys(keys + needs) if name not in along and name not in variables.row_lags
        ] + along
        yield _expected(evaluator, item, frame, shown, frame[item.name].tolist())
        if variables.row_lags.keys() & needs:  # a curve or a forecast has no row before it
            continue
        if not along and (future := _unobserved(evaluator, item, shown)).size:
            yield _expected(evaluator, item, future, shown, [None] * future.size)
        panels = frame.distinct(set(needs) - set(along))[0]
        if len(along) == 1 and panels.size <= _MOST_PANELS and _is_smooth(evaluator, item, along[0]):
            values = np.unique(np.round(np.linspace(frame[along[0]].min(), frame[along[0]].max(), _POINTS), 6))
            yield _expected(evaluator, item, panels.join(Frame({along[0]: values}))[0], [*panels.columns, *along], None)


def _unobserved(evaluator: Evaluator, item: Observed, shown: list[str]) -> Frame:
    """The levels of a recursion's index that have no observation, such as the years of a forecast."""
    lagged = [name for name in shown if name in evaluator.model.lagged_indices]
    if len(lagged) != 1 or item.distribution.statement.where:
        return Frame(size=0)
    levels = np.setdiff1d(evaluator.variables.levels(lagged[0]), item.frame[lagged[0]])
    rows, _ = item.frame.distinct(set(shown) - set(lagged))[0].join(Frame({lagged[0]: levels}))
    scratch = evaluator.fork()
    try:
        known = [scratch.nodes(expr, rows) != UNKNOWN for expr in item.distribution.expressions]
    except InputError:  # it needs something that only the rows of the table have
        return Frame(size=0)
    return rows.take(np.all(known, axis=0))


def _expected(
    evaluator: Evaluator, item: Observed, frame: Frame, shown: list[str], observed: list[float | None] | None
) -> Expected:
    level = evaluator.variables.level
    at = [{name: level(name, frame[name][row]) for name in shown} for row in range(frame.size)]
    return Expected(
        item.name,
        at,
        law_on(evaluator.fork(), item.distribution, frame),
        RANGES[item.distribution.family.support],
        observed,
    )


def _is_smooth(evaluator: Evaluator, item: Observed, name: str) -> bool:
    """Whether the model has a value between the column's own: it is no size, key, index of a series, or selector."""
    scope, distribution = evaluator.scope, item.distribution
    if distribution.family.name == "binomial" and name in scope.needs(distribution.arguments[0]):
        return False
    for node in (node for expr in distribution.expressions for node in scope.behind(expr)):
        if isinstance(node, s.Number | s.Call) or name not in scope.needs(node):
            continue
        if not isinstance(node, s.Name):
            return False
        if node.name != name and len(evaluator.model.meaning(node.name)) != 1 and name not in slopes_of(evaluator):
            return False
    return True
