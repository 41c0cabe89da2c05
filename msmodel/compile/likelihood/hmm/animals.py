"""The animals of one part, with what the model needs to know of each."""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.calendar import MEMORY, Calendar, memory
from msmodel.compile.context.columns import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.marginalise import Unknown, find_unknowns
from msmodel.compile.likelihood.covariates.observations import Observed, observed_in, require_known
from msmodel.compile.likelihood.hmm.measured_series import find_measurements
from msmodel.data.formats.events import NOT_SAMPLED
from msmodel.data.histories import Histories
from msmodel.errors import InputError, Kind, Note, Span, plural
from msmodel.language import syntax as s
from msmodel.model.distributions import Distribution
from msmodel.model.parts import Part
from msmodel.model.steps import Step
from msmodel.tape import distinct
from msmodel.target.tuning import Tuning


@dataclass(frozen=True)
class Animals:
    part: Part
    calendar: Calendar
    frame: Frame  # one row for each record of the histories
    needs: Names  # of the steps, and of the distributions below
    covariates: list[Observed]  # columns with a distribution
    series_distributions: list[Distribution]
    unknowns: list[Unknown]  # summed out
    remembers: tuple[str, ...]  # those of `seen_before` and `seen_last` that the model uses
    measurements: tuple[Distribution, ...] = ()  # of series that measure the state; they are not among those above
    as_nodes: Names = frozenset()  # columns and series that hold nodes, not numbers

    @property
    def histories(self) -> Histories:
        return self.calendar.histories

    @property
    def entry(self) -> np.ndarray:
        return self.frame[c.ENTRY].astype(int)

    @property
    def distributions(self) -> list[Distribution]:
        return [*(item.distribution for item in self.covariates), *self.series_distributions]

    @property
    def opens_on_event(self) -> bool:
        """Whether a history starts at a sighting, and is conditional on just that."""
        return self.part.from_first_capture and not self.histories.visits

    def take(self, records: np.ndarray) -> "Animals":
        """Rows of series keep their numbers, so those stay whole."""
        calendar = replace(self.calendar, histories=self.histories.take(records))
        return replace(self, calendar=calendar, frame=self.frame.take(records))

    def with_series(self, series: dict[str, np.ndarray], own_rows: bool = True) -> "Animals":
        """Each has one row for each record, or else one for all."""
        rows = {c.series_row(name): _first_equal(values) if own_rows else 0 for name, values in series.items()}
        return replace(self, calendar=self.calendar.with_series(series), frame=self.frame.assign(rows))

    def series(self, name: str) -> np.ndarray:
        return self.calendar.series[name][self.frame[c.series_row(name)].astype(int)]

    def with_histories(self, histories: Histories) -> "Animals":
        """The same animals with other events, and the memory that goes with those."""
        has_visits, period_of = bool(histories.visits), self.calendar.period_of
        remembered = {name: memory(name, histories.events, period_of, has_visits) for name in self.remembers}
        return replace(self, calendar=replace(self.calendar, histories=histories)).with_series(remembered)

    def remembering(self, **values: float) -> "Animals":
        """With `seen_before` and `seen_last` held at these values, or else at 0, throughout."""
        width = len(self.calendar.period_of)
        return self.with_series({name: np.full((1, width), values.get(name, 0.0)) for name in self.remembers}, False)

    def unmeasured(self) -> "Animals":
        """With their events alone."""
        rows = (c.series_row(item.statement.name) for item in self.measurements)
        return replace(self, frame=self.frame.without(rows), measurements=())

    def in_use(self, kind: str) -> np.ndarray:
        """Records × occasions: where the likelihood has a step of this kind."""
        histories = self.histories
        occasions, entry, last = np.arange(histories.events.shape[1]), self.entry[:, None], histories.last[:, None]
        if histories.recovery is not None:
            found = histories.events == histories.recovery
            last = np.where(found.any(axis=1), found.argmax(axis=1), histories.last)[:, None]
        if kind == "initial":
            return occasions == entry
        if kind == "transition":
            return (entry <= occasions) & (occasions < last) & self.calendar.leaves_period
        begun = occasions > entry if self.opens_on_event else occasions >= entry
        return begun & (occasions <= last) & (histories.events != NOT_SAMPLED)


def _first_equal(rows: np.ndarray) -> np.ndarray:
    firsts, row_of = distinct(rows)
    return firsts[row_of]


def find_animals(evaluator: Evaluator, part: Part, tuning: Tuning) -> Animals:
    variables, scope, model = evaluator.variables, evaluator.scope, evaluator.model
    source = variables.animals[part.name]
    calendar = source.calendar
    assert calendar is not None
    covariates = observed_in(source, model.observations)
    of_series = [item for item in model.observations if item.statement.name in calendar.series]
    distributions = [*(item.distribution for item in covariates), *of_series]
    needs = scope.steps_needs(part.steps, wide=True) | scope.needs(part.abundance, wide=True)
    needs |= scope.all_needs((expr for item in distributions for expr in item.expressions), wide=True)
    distributed = {item.statement.name for item in distributions}
    measurements = find_measurements(evaluator, source, distributions, needs)
    of_series, needs = [item for item in of_series if item not in measurements], needs - {"from"}
    frame = _with_columns(evaluator, source.frame, calendar, needs)
    _check_calendar(evaluator, part, calendar, needs)
    require_known(evaluator, source, np.arange(frame.size), needs - distributed)
    # The never-seen have no recorded covariates, so a full likelihood sums over them all.
    lacking = [item for item in covariates if item.name in needs and (part.abundance or item.frame.size < frame.size)]
    unknowns = find_unknowns(evaluator, [item for item in lacking if item.distribution.family.discrete], needs, tuning)
    remembers = tuple(name for name in calendar.series_in(needs) if name in MEMORY and name in model.built_in)
    kept = calendar.animal_needs(needs | distributed) | {"part"}
    animals = Animals(
        part, calendar, frame.select(kept), needs, covariates, of_series, unknowns, remembers, measurements
    )
    _require_series(evaluator, animals, distributed)
    return _without_unsampled_values(evaluator, animals, distributed)


def _without_unsampled_values(evaluator: Evaluator, animals: Animals, distributed: set[str]) -> Animals:
    """A series that only events read has no value on a visit that was not made, whatever the file has there."""
    histories, scope = animals.histories, evaluator.scope
    unsampled, observed = histories.events == NOT_SAMPLED, [*animals.distributions, *animals.measurements]
    elsewhere = scope.steps_needs([step for step in animals.part.steps if step.kind != "event"], wide=True)
    elsewhere |= scope.all_needs((expr for item in observed for expr in item.expressions), wide=True)
    lagged = {name for name, offset in map(c.unlagged, animals.needs) if offset}
    names = (
        set(animals.calendar.series_in(animals.needs)).intersection(histories.series) - elsewhere - lagged - distributed
    )
    masked = {}
    for name in sorted(names) if unsampled.any() else ():
        values = animals.series(name)
        if values.shape == unsampled.shape:
            masked[name] = np.where(unsampled, np.nan, values)
    return animals.with_series(masked) if masked else animals


def _with_columns(evaluator: Evaluator, frame: Frame, calendar: Calendar, needs: Names) -> Frame:
    """A column that only another part has is missing here, which is no fault unless a cell reads it."""
    variables = evaluator.variables
    for name in sorted(c.without_effects(needs) - c.CALENDAR - frame.columns.keys() - variables.made.keys()):
        if c.unlagged(name)[0] in calendar.series:
            variables.require_sound(c.unlagged(name)[0], None)
        elif name in variables.series or any(name in source.frame for source in variables.animals.values()):
            frame = frame.assign({name: np.nan})
        else:
            variables.column(name, frame, _first_use(evaluator, name))  # raises, and says why
    return frame


def _first_use(evaluator: Evaluator, name: str) -> Span | None:
    """In a formula if it stands in one, since the cell may be a structure's."""
    scope, model = evaluator.scope, evaluator.model
    atoms = (expr for parameter in model.parameters.values() for expr in parameter.data_expressions())
    return next(
        (expr.span for expr in (*atoms, *model.cell_expressions()) if name in scope.needs(expr, wide=True)), None
    )


def _check_calendar(evaluator: Evaluator, part: Part, calendar: Calendar, needs: Names) -> None:
    histories, transitions = calendar.histories, part.chain("transition")
    if transitions and len(set(histories.intervals)) > 1 and not needs & {"interval"}:
        in_recursion = any(
            isinstance(node, s.Name) and node.name == "interval"
            for expr in set(evaluator.model.cell_expressions())
            for node in evaluator.scope.behind(expr)
        )
        if not in_recursion:
            message = "the intervals differ, but nothing uses `interval`; a rate per unit of time is `(phi ^ interval)`"
            evaluator.variables.notes.append(Note(Kind.SPEC, message, transitions[0].span))
    if "interval" in needs:
        _note_unscaled_movement(evaluator, transitions, histories)
    _note_skipped_times(evaluator, part, calendar)
    if "expects visits" in part.settings and not histories.visits:
        message = "this design has several visits in each period, but here each occasion is a period of its own"
        advice = "add a line such as `visits 3` to the `histories` block"
        evaluator.variables.notes.append(Note(Kind.DATA, f"{message}; {advice}", histories.table.declared))
    if "visit" in needs & evaluator.model.built_in:
        if transitions and not any(other.histories.visits for other in evaluator.variables.calendars):
            message = "`visit` needs a line such as `visits 3` in the `histories` block; the occasion is `time`"
            raise InputError(message, _first_use(evaluator, "visit"))
        if "visit" in evaluator.scope.steps_needs(transitions):
            raise InputError("a transition lies between periods, so it has no `visit`", _first_use(evaluator, "visit"))
    unknowable = {"first_capture": (), "first_occasion": ("cohort",)}.get(part.conditioning, ("age", "cohort"))
    for name in sorted(needs.intersection(unknowable)):
        message = (
            f"`{name}` counts from first capture, but this likelihood follows every animal from the first occasion"
        )
        raise InputError(f"{message}; `elapsed` and `seen_before` may serve instead", _first_use(evaluator, name))


def _note_unscaled_movement(evaluator: Evaluator, steps: list[Step], histories: Histories) -> None:
    for step in steps if len(set(histories.intervals)) > 1 else ():
        moves = step.is_movement and any(cell.expr is not None for row in step.cells for cell in row)
        if moves and "interval" not in evaluator.scope.step_needs(step):
            message = "the intervals differ, but movement is not scaled to them: its probabilities are for a whole"
            message += " interval, long or short. `use multistate_rates`, or a `rates` step, is per unit of time"
            evaluator.variables.notes.append(Note(Kind.SPEC, message, histories.table.declared))


def _note_skipped_times(evaluator: Evaluator, part: Part, calendar: Calendar) -> None:
    """Other data may have a year that these histories skip. A rate that both use would then mean two things."""
    variables, transitions = evaluator.variables, part.chain("transition")
    skipped = np.setdiff1d(np.arange(calendar.places[0], calendar.places[-1]), calendar.places)
    if not skipped.size or "time" not in evaluator.scope.steps_needs(transitions):
        return
    before, year = (variables.level("time", time) for time in variables.levels("time")[skipped[0] - 1 : skipped[0] + 1])
    message = (
        f"these histories skip {year}, which other data have, so here the rates of {before} hold for the whole"
        f" interval, and those of {year} are not used; to use both, add an occasion of `.` for {year}"
    )
    variables.notes.append(Note(Kind.DATA, message, calendar.histories.table.declared))


def _require_series(evaluator: Evaluator, animals: Animals, distributed: set[str]) -> None:
    """A series may be missing only where no cell reads it."""
    calendar, occasions = animals.calendar, np.arange(len(animals.calendar.period_of))
    for kind in ("initial", "transition", "event"):
        for need in sorted(evaluator.scope.steps_needs(animals.part.chain(kind))):
            name, offset = c.unlagged(need)
            if name not in calendar.series or name in distributed:
                continue
            values = animals.series(name)
            if values.shape[1] == len(occasions) > len(calendar.times) and kind == "transition" and name not in MEMORY:
                message = f"`{name}` has a value for each visit, so a transition between periods cannot read it"
                raise InputError(f"{message}; give it one for each period", _first_use(evaluator, need))
            if values.shape[1] < len(calendar.times) and kind == "event":
                message = f"`{name}` has one value per interval; an occasion takes that of the interval before it"
                evaluator.variables.notes.append(Note(Kind.SPEC, message, _first_use(evaluator, need)))
            columns = calendar.series_column(name, occasions, kind) + offset
            inside = (columns >= 0) & (columns < values.shape[1])
            missing = (np.isnan(values[:, np.where(inside, columns, 0)]) | ~inside) & animals.in_use(kind)
            if missing.any():
                raise _missing_series(evaluator, animals, name, kind, missing)


def _missing_series(evaluator: Evaluator, animals: Animals, name: str, kind: str, missing: np.ndarray) -> InputError:
    record, occasion = np.argwhere(missing)[0]
    column = max(0, int(animals.calendar.series_column(name, np.array([occasion]), kind)[0]))
    more = f" (and {plural(missing.sum() - 1, 'more value')})" if missing.sum() > 1 else ""
    histories, ways = animals.histories, ["fill it in"]
    if histories.format == "sightings":
        ways.append(f"for its value at first capture add `at_first {name}`")
    if kind == "event":
        ways.append("add `missing skip` to the `histories` block if such occasions were not sampled")
    if name not in evaluator.variables.labels:
        ways.append(f"give it a distribution, as in `{name} ~ normal({name}[time - 1] + gain, sd_gain)`")
    message = (
        f"`{name}` is missing for occasion {animals.histories.occasions[occasion]}{more}, where the model reads it"
    )
    return InputError(
        f"{message}; {', or '.join(ways)}",
        histories.series_span(name, record, column) if name in histories.series else None,
    )
