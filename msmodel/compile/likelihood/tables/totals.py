"""What a `derive` reports of values that are summed out, such as the abundance of all the sites."""

from collections.abc import Collection, Iterator

import numpy as np

from msmodel.compile.context.columns import is_hidden
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match, stack
from msmodel.compile.likelihood.abundance.never_seen import MOST_LEVELS
from msmodel.compile.likelihood.covariates.observations import Observed
from msmodel.compile.likelihood.tables.elimination import Chances
from msmodel.compile.likelihood.tables.unknowns import Summed, mentioned
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.language import syntax as s
from msmodel.model.chains import Chain
from msmodel.tape import ONE, UNKNOWN, Nodes, symbolic
from msmodel.target.units import Report


def summed_in(derive: s.Derive, summed: Collection[str]) -> str | None:
    """The summed value that a `derive` reports or totals, as in `derive total = sum(N over site)`."""
    body = derive.expr.body if isinstance(derive.expr, s.Reduction) and derive.expr.function == "sum" else derive.expr
    return body.name if isinstance(body, s.Name) and body.name in summed else None


def totals(evaluator: Evaluator, chances: Chances, users: list[Observed]) -> list[Report]:
    """Means given the data. Their variance given the data is part of their error."""
    tape, unknown, rows, reports = evaluator.tape, chances.unknown, chances.rows, []
    highest = np.inf if unknown.is_cut else float(unknown.values.max())
    for derive in (d for d in evaluator.model.derived.values() if summed_in(d, [unknown.name])):
        over = derive.expr.over if isinstance(derive.expr, s.Reduction) else ()
        coarser = [
            key
            for name in mentioned(evaluator, unknown.distribution)
            for key in evaluator.scope.all_needs(evaluator.model.summed[name].statement.indices)
        ]
        if isinstance(chain := unknown.distribution, Chain):
            for index in (index for index in over if index.name == chain.index.name):
                message = f"`{unknown.name}` in one {index.name} depends on the one before, so their sum would have"
                raise InputError(f"{message} the wrong standard error; add it up within each {index.name}", index.span)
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
        levels, reduced = unknown.levels, {index.name for index in over}
        if (unsurveyed := _unsurveyed(levels.select(unknown.keys), reduced)).size:
            expected = _expected(evaluator, unknown, unsurveyed, users)
            means, variances = (np.append(*pair) for pair in zip((means, variances), expected, strict=True))
            levels, floors = stack([levels, unsurveyed]), np.append(floors, np.zeros(unsurveyed.size))
            _note_unsurveyed(evaluator, derive, unsurveyed, reduced, expected[0] == UNKNOWN)
        _note_never_counted(evaluator, derive, unknown, users, levels)
        kept = levels.select(set(unknown.keys) - reduced)
        ways = [("", kept)]
        if not kept.columns and not unsurveyed.size:
            ways += _classes(evaluator, unknown, users)
        for by, frame in ways:
            groups, group_of = frame.distinct(frame.columns)
            mean, variance = (tape.grouped(group_of, groups.size, nodes, ONE).tolist() for nodes in (means, variances))
            ceilings = (highest * np.bincount(group_of)).tolist()
            for group, floor in enumerate(np.bincount(group_of, floors).tolist()):
                at = {key: evaluator.variables.level(key, column[group]) for key, column in groups.columns.items()}
                if mean[group] != UNKNOWN:
                    reports.append(
                        Report(derive.name, at, mean[group], variance[group], floor, ceiling=ceilings[group], by=by)
                    )
    return reports


def _unsurveyed(levels: Frame, reduced: set[str]) -> Frame:
    """The combinations, as of site and year, that have no data. A site's region goes with it, and is not crossed."""
    with_them = reduced | {key for key in levels.columns if reduced and levels.determines(reduced, key)}
    crossed, _ = levels.distinct(with_them)[0].join(levels.distinct(levels.columns.keys() - with_them)[0])
    return crossed.take(match(crossed.matrix(levels.columns), levels.matrix(levels.columns)) < 0)


def _expected(evaluator: Evaluator, unknown: Summed, rows: Frame, users: list[Observed]) -> tuple[Nodes, Nodes]:
    """The mean and variance that the model gives them; UNKNOWN where it lacks a covariate, or cannot say."""
    tape, distribution = evaluator.tape, unknown.distribution
    means, variances = np.full((2, rows.size), UNKNOWN, np.int32)
    if distribution.family.moments is None or mentioned(evaluator, distribution) or any(distribution.statement.bounds):
        return means, variances
    table = stack([item.source.frame for item in users])
    for need in evaluator.scope.all_needs(distribution.expressions) - rows.columns.keys():
        known = table.take(~np.isnan(table[need])) if need in table else Frame({need: np.zeros(0)})
        keys = next(([key] for key in unknown.keys if known.size and known.determines([key], need)), unknown.keys)
        known = known.distinct([*keys, need])[0]
        found = match(rows.matrix(keys), known.matrix(keys)) if known.size else np.full(rows.size, -1)
        rows = rows.assign({need: np.append(known[need], np.nan)[found]})
    whole = ~np.isnan(rows.matrix(rows.columns)).any(axis=1)
    arguments = [evaluator.lenient().nodes(argument, rows.take(whole)) for argument in distribution.arguments]
    means[whole], sds = (symbolic.apply(tape, moment, *arguments) for moment in distribution.family.moments)
    variances[whole] = tape.multiply(sds, sds)
    return means, variances


def _note_unsurveyed(
    evaluator: Evaluator, derive: s.Derive, rows: Frame, reduced: set[str], unknown: np.ndarray
) -> None:
    kept, over = [key for key in rows.columns if key not in reduced], " and ".join(sorted(reduced))
    left_out = rows.take(unknown).distinct(kept)[0].sorted(kept)
    message = f"where a {over} was not surveyed, it enters `{derive.name}` by what the model expects of it"
    if unknown.any():
        level = evaluator.variables.level
        labels = (" ".join(f"{key} {level(key, left_out[key][row])}" for key in kept) for row in range(left_out.size))
        message = f"`{derive.name}` is left out for {listing(labels, 6)}, since the model cannot say what a {over}"
        message += " that was not surveyed would add"
    evaluator.variables.notes.append(Note(Kind.ESTIMATE, message, derive.span, subject=derive.name))


def _note_never_counted(
    evaluator: Evaluator, derive: s.Derive, unknown: Summed, users: list[Observed], included: Frame
) -> None:
    """A site whose every count is missing has no level, so it is in no total."""
    listed = stack([item.source.frame.select(unknown.keys) for item in users])
    for index in derive.expr.over if isinstance(derive.expr, s.Reduction) else ():
        absent = np.setdiff1d(listed[index.name], included[index.name]) if index.name in listed else np.zeros(0)
        if names := [evaluator.variables.level(index.name, value) for value in absent[~np.isnan(absent)]]:
            message = f"`{derive.name}` leaves out {index.name} {listing(names, 6)}, where every count is missing"
            evaluator.variables.notes.append(Note(Kind.ESTIMATE, message, users[0].table.declared, subject=derive.name))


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
