"""What a `derive` reports of values that are summed out, such as the abundance of all the sites."""

from collections.abc import Collection, Iterator

import numpy as np

from msmodel.compile.context.columns import is_hidden
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, stack
from msmodel.compile.likelihood.abundance.never_seen import MOST_LEVELS
from msmodel.compile.likelihood.covariates.observations import Observed
from msmodel.compile.likelihood.tables.elimination import Chances, Summed, mentioned
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.tape import ONE
from msmodel.target.units import Report


def summed_in(derive: s.Derive, summed: Collection[str]) -> str | None:
    """The summed value that a `derive` reports or totals, as in `derive total = sum(N over site)`."""
    body = derive.expr.body if isinstance(derive.expr, s.Reduction) and derive.expr.function == "sum" else derive.expr
    return body.name if isinstance(body, s.Name) and body.name in summed else None


def totals(evaluator: Evaluator, chances: Chances, users: list[Observed]) -> list[Report]:
    """Means given the data. Their variance given the data is part of their error."""
    tape, unknown, rows, reports = evaluator.tape, chances.unknown, chances.rows, []
    for derive in (d for d in evaluator.model.derived.values() if summed_in(d, [unknown.name])):
        over = derive.expr.over if isinstance(derive.expr, s.Reduction) else ()
        coarser = [
            key
            for name in mentioned(evaluator, unknown.distribution)
            for key in evaluator.scope.all_needs(evaluator.model.summed[name].statement.indices)
        ]
        for index in (*over, *derive.grid):
            if index.levels or index.name not in (coarser or unknown.keys):
                raise InputError(
                    f"`{unknown.name}` can be added up over all of `{(coarser or unknown.keys)[0]}` only", index.span
                )
        level_of, values, count = unknown.level_of(rows), rows[unknown.name], unknown.levels.size
        means, squares = (
            tape.grouped(level_of, count, chances.nodes, tape.constant(values**power)) for power in (1, 2)
        )
        variances = tape.subtract(squares, tape.multiply(means, means))
        floors = np.full(count, np.inf)
        np.minimum.at(floors, level_of, values)
        kept = unknown.levels.select(set(unknown.keys) - {index.name for index in over})
        ways = [("", kept)]
        if not kept.columns:
            ways += _classes(evaluator, unknown, users)
        for by, frame in ways:
            groups, group_of = frame.distinct(frame.columns)
            mean, variance = (tape.grouped(group_of, groups.size, nodes, ONE).tolist() for nodes in (means, variances))
            for group, floor in enumerate(np.bincount(group_of, floors).tolist()):
                at = {key: evaluator.variables.level(key, column[group]) for key, column in groups.columns.items()}
                reports.append(Report(derive.name, at, mean[group], variance[group], floor, by=by))
    return reports


def _classes(evaluator: Evaluator, unknown: Summed, users: list[Observed]) -> Iterator[tuple[str, Frame]]:
    """Each factor that sorts the levels into a few classes, as habitat does sites; and its value at each."""
    frames = [item.frame for item in users if item.frame.size and set(unknown.keys) <= item.frame.columns.keys()]
    for name in frames[0].columns if frames else ():
        if is_hidden(name) or name in unknown.keys or not evaluator.variables.is_factor(name):
            continue
        rows = stack([frame for frame in frames if name in frame]).distinct([*unknown.keys, name])[0]
        if rows.size == unknown.levels.size and rows.determines(unknown.keys, name):
            values = rows[name][np.argsort(unknown.level_of(rows))]
            if 1 < len(np.unique(values)) <= min(MOST_LEVELS, rows.size - 1) and not np.isnan(values).any():
                yield name, Frame({name: values})
