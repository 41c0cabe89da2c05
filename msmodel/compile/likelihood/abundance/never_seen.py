"""The animals that were never seen: their term in the full likelihood, and Horvitz and Thompson's estimate of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.covariates.marginalise import expand, mixture_weights
from msmodel.compile.likelihood.hmm import detection, smoothing
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.walks import Walks, states_in_period
from msmodel.compile.parameters.placed import FREE
from msmodel.compile.parameters.regression import Regression
from msmodel.data.formats.events import NOT_SAMPLED
from msmodel.errors import InputError, Kind, Note, Span
from msmodel.language import syntax as s
from msmodel.tape import ONE, ZERO, Nodes, Tape, call, distinct, symbolic
from msmodel.target.quantity import Level
from msmodel.target.units import Report

_MOST_FACTORS = 2000  # up to this many animals, N! / (N - seen)! is a plain product, which is exact for any N
MOST_LEVELS = 12
_FEW_NOT_SAMPLED = 0.02  # of the animals


@dataclass(frozen=True)
class NeverSeen:
    """The classes of an abundance, each with one animal that stands for all who were missed."""

    templates: Animals
    seen: np.ndarray
    class_of: np.ndarray  # for each record


def find_never_seen(evaluator: Evaluator, animals: Animals) -> NeverSeen:
    use, histories = animals.part.abundance, animals.histories
    assert use is not None
    summed = [unknown.name for unknown in animals.unknowns if unknown.distribution is not None]
    by = sorted(evaluator.scope.needs(use) & animals.frame.columns.keys())
    known = {*summed, *map(c.series_row, animals.remembers)}
    needed = animals.calendar.animal_needs(animals.needs) & animals.frame.columns.keys() - known
    span = evaluator.model.parameters[use.name].formula or animals.part
    for name in sorted(needed | {item.statement.name for item in animals.distributions if not item.family.discrete}):
        if name not in animals.frame or not animals.frame.determines(by, name):
            raise InputError(
                _unknown_for_the_unseen(evaluator, use.name, name.removeprefix(c.series_row(""))),
                _use_of(evaluator, name) or span.span,
            )
    _, class_of = animals.frame.distinct(by)
    for name in (name for name in by if not evaluator.variables.is_factor(name)):
        if len(np.unique(animals.frame[name])) > max(MOST_LEVELS, histories.counts.sum() / 10):
            message = f"`{use.name}` counts all the animals of a class, and `{name}` is a measurement, not a class"
            raise InputError(message, span.span)
    if len(distinct(np.column_stack([class_of, np.minimum(histories.events, 0)]))[0]) > class_of.max() + 1:
        message = "some animals have unsampled occasions and others not, which is unknown for the never-seen"
        raise InputError(f"{message}; write `conditional on ever_seen` instead", span.span)
    templates = animals.take(np.unique(class_of, return_index=True)[1])
    templates = replace(templates, frame=templates.frame.assign(dict.fromkeys(summed, np.nan))).remembering()
    return NeverSeen(templates, np.bincount(class_of, histories.counts * (histories.events > 0).any(axis=1)), class_of)


def _use_of(evaluator: Evaluator, column: str) -> Span | None:
    name = column.removeprefix(c.series_row(""))
    atoms = (expr for parameter in evaluator.model.parameters.values() for expr in parameter.data_expressions())
    return next((expr.span for expr in atoms if name in evaluator.scope.needs(expr)), None)


def _unknown_for_the_unseen(evaluator: Evaluator, abundance: str, name: str) -> str:
    message = f"`{name}` is not known for the animals that were never seen, so `abundance` cannot use it;"
    if evaluator.variables.is_factor(name) and name not in evaluator.variables.series:
        message += f" write `{abundance}: {name}` for one abundance in each class, or"
    return f"{message} write `conditional on ever_seen` (as `use huggins` does) in place of `abundance {abundance}`"


def never_seen_terms(evaluator: Evaluator, never_seen: NeverSeen) -> tuple[Nodes, Nodes]:
    """For each class, log N! / (N - seen)! plus the log-probability of the all-zero histories; and log P(seen)."""
    tape, templates, seen = evaluator.tape, never_seen.templates, never_seen.seen
    use, histories = templates.part.abundance, templates.histories
    assert use is not None
    rows, origin = expand(templates.frame, templates.unknowns)
    chains = detection.chains_while_unseen(evaluator, templates, rows)
    weights = call(tape, "exp", tape.log(mixture_weights(evaluator, rows, templates.unknowns)))
    chances = detection.in_study(tape, chains, histories.events[origin], histories.recovery)
    ever, never = (tape.grouped(origin, len(seen), nodes, weights) for nodes in chances)
    if (never == ZERO).any():
        raise InputError("no animal can be missed in this model, so the abundance is the number seen", use.span)
    missed = _missed(evaluator, use, templates, seen)
    ways = np.array([_log_falling(tape, node, int(count)) for node, count in zip(missed.tolist(), seen, strict=True)])
    return tape.pairs([(ways, ONE), (missed, symbolic.apply(tape, _log_never, ever, never))]), tape.log(ever)


def _missed(evaluator: Evaluator, use: s.Name, templates: Animals, seen: np.ndarray) -> Nodes:
    """Straight from its coefficient if it has one, since N less the number seen loses its digits near 0."""
    placed, frame = evaluator.parameters[use.name], templates.frame
    missed = evaluator.tape.subtract(evaluator.nodes(use, frame), evaluator.tape.constant(seen))
    if isinstance(placed, Regression):
        free = placed.fixed(evaluator, frame) == FREE
        missed[free] = call(evaluator.tape, "exp", placed.etas(evaluator, frame.take(free)))
    return missed


def _log_never(f: Any, ever: Any, never: Any) -> Any:
    return -f.log1p(ever / never)


def _log_gamma_ratio(f: Any, missed: Any, seen: Any) -> Any:
    return f.lgamma(missed + seen + 1) - f.lgamma(missed + 1)


def _log_falling(tape: Tape, missed: int, seen: int) -> int:
    if seen > _MOST_FACTORS:
        return int(symbolic.apply(tape, _log_gamma_ratio, missed, tape.constant(seen)))
    return tape.total(np.append(tape.log(tape.add(missed, tape.constant(np.arange(1, seen + 1)))), ZERO))


def _estimate(tape: Tape, at: dict[str, Level], by: str, numbers: Nodes, stands_for: Nodes, floor: float) -> Report:
    """Each animal that was seen stands for 1 / p animals, with a variance of (1 - p) / p^2."""
    variance = tape.multiply(stands_for, tape.subtract(stands_for, ONE))
    return Report("abundance", at, int(tape.dot(numbers, stands_for)), int(tape.dot(numbers, variance)), floor, by=by)


def _classes(evaluator: Evaluator, animals: Animals) -> list[tuple[str, dict[str, Level], np.ndarray]]:
    """All the records, then those at each level of each factor. They are the same whatever the model."""
    variables, part = evaluator.variables, animals.part
    frame = variables.animals[part.name].frame
    within: dict[str, Level] = {"part": part.name} if part.name else {}
    classes = [("", within, np.ones(frame.size, bool))]
    factors = [name for name in frame.columns if variables.is_factor(name) and not c.is_hidden(name) and name != "part"]
    for name in factors:
        levels = np.unique(frame[name])
        is_alias = name == "group" and any(frame.determines([other], name) for other in factors if other != name)
        if 1 < len(levels) <= MOST_LEVELS and not np.isnan(levels).any() and not is_alias:
            classes += [(name, within | {name: variables.level(name, x)}, frame[name] == x) for x in levels]
    return classes


def in_study(
    evaluator: Evaluator, animals: Animals, walks: Walks, whole: Nodes, pattern_of: np.ndarray
) -> list[Report]:
    """`pattern_of` maps the records of `animals` to those of the walks."""
    assert walks.ever_seen is not None
    tape, origin = evaluator.tape, walks.origin
    shares = np.where(np.diff(origin, prepend=-1) > 0, ONE, ZERO)  # an animal's first walk speaks for it
    if any(unknown.weights is None for unknown in animals.unknowns):
        # Each value of a missing covariate counts by its chance given the history.
        shares = smoothing.walk_shares(tape, walks, whole)
    stands_for, reports = tape.divide(ONE, walks.ever_seen), []
    for name, at, members in _classes(evaluator, animals):
        counts = np.bincount(pattern_of, animals.histories.counts * members)
        numbers = tape.multiply(tape.constant(counts[origin]), shares)
        reports.append(replace(_estimate(tape, at, name, numbers, stands_for, counts.sum()), is_total=True))
    return reports


def _stands_for(tape: Tape, walks: Walks, whole: Nodes, possible: np.ndarray) -> Nodes:
    """Records × periods: 1 / p, or its mean given the history where p depends on something hidden."""
    assert walks.seen_in is not None
    possible = possible & (walks.seen_in != ZERO)
    inverses = np.where(possible, tape.divide(ONE, np.where(possible, walks.seen_in, ONE)), ZERO)
    by_walk = inverses.max(axis=2)
    differs = (possible & (inverses != by_walk[..., None])).any(axis=2)
    if differs.any():
        by_walk = np.where(differs, tape.dot(smoothing.state_chances(tape, walks), inverses), by_walk)
    begins = np.flatnonzero(np.diff(walks.origin, prepend=-1))
    if (by_walk == by_walk[begins][walks.origin]).all():
        return by_walk[begins]
    shares = smoothing.walk_shares(tape, walks, whole)
    return np.column_stack([tape.grouped(walks.origin, len(begins), shares, column) for column in by_walk.T])


def in_periods(
    evaluator: Evaluator, animals: Animals, walks: Walks, whole: Nodes, pattern_of: np.ndarray
) -> list[Report]:
    """Those that could be seen in each period: in all, and by state if several can be."""
    assert walks.seen_in is not None
    tape, calendar, histories = evaluator.tape, animals.calendar, walks.animals.histories
    alive = (walks.events > 0) & (walks.events != histories.recovery)
    was_seen = np.logical_or.reduceat(alive, calendar.period_starts, axis=1)
    possible = states_in_period(animals, walks.chains, walks.events) & was_seen[..., None]
    stands_for = _stands_for(tape, walks, whole, possible)
    begins = np.flatnonzero(np.diff(walks.origin, prepend=-1))
    was_seen, possible = was_seen[begins], np.logical_or.reduceat(possible, begins)
    classes = [(name, at, members, was_seen) for name, at, members in _classes(evaluator, animals)]
    states = np.flatnonzero(possible.any(axis=(0, 1)))
    if len(states) > 1 and (possible.sum(axis=2) <= 1).all():
        _, within, everyone, _ = classes[0]
        labels = animals.part.states.labels
        classes += [("state", within | {"state": labels[x]}, everyone, possible[..., x]) for x in states]
    reports, missed = [], _not_sampled(animals)
    for name, at, members, counted in classes:
        counts = np.bincount(pattern_of, animals.histories.counts * members)
        lacking = (animals.histories.counts * members) @ missed / counts.sum()
        for period, time in enumerate(calendar.times):
            in_period = counted[:, period] & (counts > 0)
            when = at | {"time": evaluator.variables.level("time", time)}
            if in_period.any() and lacking[period] and not name:
                _note_not_sampled(evaluator, animals, when["time"], lacking[period])
            if in_period.any() and lacking[period] < _FEW_NOT_SAMPLED:
                reports.append(
                    _estimate(
                        tape,
                        when,
                        name,
                        tape.constant(counts[in_period]),
                        stands_for[in_period, period],
                        counts[in_period].sum(),
                    )
                )
    return reports


def _not_sampled(animals: Animals) -> np.ndarray:
    """Records × periods: where an animal was not looked for at all, as on a grid that was not trapped."""
    histories, calendar = animals.histories, animals.calendar
    missed = np.logical_and.reduceat(histories.events == NOT_SAMPLED, calendar.period_starts, axis=1)
    periods = np.arange(len(calendar.times))
    before = periods < calendar.period_of[histories.first][:, None]
    if missed[before].all():  # the file only fills the time before first capture in that way
        missed &= ~before
    return missed & (periods <= calendar.period_of[histories.last][:, None])


def _note_not_sampled(evaluator: Evaluator, animals: Animals, time: Level, share: float) -> None:
    outcome = "is a little low" if share < _FEW_NOT_SAMPLED else "is left out, as it would hold only the others"
    message = f"{share:.0%} of the animals were not looked for at time {time}, so the total `abundance` then {outcome}"
    evaluator.variables.notes.append(
        Note(Kind.ESTIMATE, message, animals.histories.table.declared, subject="abundance")
    )


def planned_abundance(evaluator: Evaluator, animals: Animals) -> list[Report]:
    """A plan's animals are the whole population, which is the truth that a study aims at."""
    totals = ((name, at, animals.histories.counts @ members) for name, at, members in _classes(evaluator, animals))
    return [
        Report("abundance", at, int(evaluator.tape.constant(total)), is_total=True, by=by) for by, at, total in totals
    ]
