"""The cohort that `project` follows: who is in it, where they start, and their transitions at each age."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msmodel import limits
from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.marginalise import expand, mixture_weights
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.chains import build_chains
from msmodel.compile.likelihood.hmm.walks import states_in_period
from msmodel.compile.steps.matrices import multiply_steps, step_cells
from msmodel.errors import InputError, Kind, Note, listing, nearest
from msmodel.language.options import Options, as_number
from msmodel.model.steps import Step
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, Values, call, distinct, matrix_product
from msmodel.target.quantity import Level

_OLDEST = 200


@dataclass
class Cohort:
    """For classes of like animals: `shares` by starting state, and `moves` by interval into `matrices`."""

    shares: Values
    matrices: Values
    moves: np.ndarray
    pattern: np.ndarray  # the transitions that are ever possible
    possible_starts: np.ndarray
    ages: list[float]


def _chosen_part(parts: list[Animals], settings: dict[str, str], options: Options) -> Animals:
    """Takes `part` out of the settings."""
    if not parts:
        raise InputError("`project` needs a model of capture histories")
    by_name = {animals.part.name: animals for animals in parts}
    name = settings.pop("part", parts[0].part.name if len(parts) == 1 else "?") if parts[0].part.name else ""
    if name not in by_name:
        raise InputError(f"say which part to follow, as in `--at part={parts[0].part.name}`", options.span("at"))
    if not by_name[name].part.chain("transition"):
        raise InputError("this model has no transitions, so there is nothing to project")
    return by_name[name]


class Cohorts:
    """The covariates that `at` does not settle are those of the data's animals of the starting age."""

    def __init__(self, evaluator: Evaluator, parts: list[Animals], options: Options, notes: list[Note]) -> None:
        settings = {name: " ".join(words) for name, words in options.assignments("at").items()}
        self.animals = _chosen_part(parts, settings, options)
        self.evaluator, self.options, self.notes = evaluator, options, notes
        self.part, self.histories = self.animals.part, self.animals.histories
        self.states, self.frame = self.part.states.labels, evaluator.variables.animals[self.part.name].frame
        self.steps = self._kept_steps()
        label = options.word("cohort", self.histories.periods[:-1])
        self.occasion = self.histories.periods.index(label) if label else 0
        ages = self.histories.first_age
        self.age = next(iter(options.numbers("age")), float(ages.min()))
        self.members = ages == self.age if self.age in ages else np.ones(len(ages), bool)
        self.held: dict[str, float] = {}
        self.frozen: dict[str, float] = {}
        for name, text in settings.items():
            self._settle(name, text)
        needs = evaluator.scope.steps_needs([*self.steps, *self.part.chain("initial")])
        gaps = [name for name in needs & self.animals.frame.columns.keys() if np.isnan(self.animals.frame[name]).any()]
        gaps = sorted(set(gaps) - {unknown.name for unknown in self.animals.unknowns})
        for name in (name for name in self.animals.calendar.series_in(needs) + gaps if name not in self.frozen):
            raise InputError(f"`{name}` is not known for a future cohort; hold it at a value with `--at {name}=...`")

    def split_by(self, names: list[str]) -> Iterator[tuple[dict[str, Level], np.ndarray]]:
        """The members of a whole cohort for each combination of these covariates."""
        frame, level = self.frame, self.evaluator.variables.level
        for name in (name for name in names if name not in frame):
            hint = nearest(name, self.histories.table.columns)
            raise InputError(
                f"`{name}` is neither a covariate nor an attribute of the states{hint}", self.options.span("by")
            )
        levels = frame.take(self.members).distinct(names)[0].sorted(names).matrix(names)
        for row in levels[~np.isnan(levels).any(axis=1)]:
            at = {name: level(name, value) for name, value in zip(names, row, strict=True)}
            yield at, self.members & (frame.matrix(names) == row).all(axis=1)

    def _kept_steps(self) -> list[Step]:
        steps = self.part.chain("transition")
        for name in self.options.words("without"):
            step = next((step for step in steps if step.name == name), None)
            if step is None or set(step.rows) != set(step.columns) or len(steps) == 1:
                named = [step.name for step in steps if step.name]
                why = f"is not a transition step{nearest(name, named) or '; they are ' + listing(named)}"
                raise InputError(
                    f"`{name}` {'cannot be left out, since the others would not join up' if step else why}",
                    self.options.span("without"),
                )
            steps = [other for other in steps if other is not step]
        return steps

    def _settle(self, name: str, text: str) -> None:
        variables, model, span = self.evaluator.variables, self.evaluator.model, self.options.span("at")
        if name in self.frame or name == "time" or name in self.animals.calendar.series:
            value = variables.code(name, text, span)
            if name in self.frame and variables.is_factor(name) and (self.members & (self.frame[name] == value)).any():
                self.members &= self.frame[name] == value
            else:
                self.frozen[name] = value
        elif (number := as_number(text)) is not None and (name in variables.lookups or name in model.definitions):
            self.held[name] = number
        else:
            known = [*self.histories.table.columns, *variables.lookups, *model.definitions, "time"]
            message = f"`at` sets a covariate, look-up or definition to a value, and cannot set `{name}` to `{text}`"
            raise InputError(message + nearest(name, known), span)

    def _starting(self, members: np.ndarray) -> Animals:
        """The members, as if they entered on the cohort's occasion at its age, with the values that `at` holds."""
        animals, calendar = self.animals.take(np.flatnonzero(members)), self.animals.calendar
        series = {
            name: np.full((1, calendar.series[name].shape[1]), x)
            for name, x in self.frozen.items()
            if name in calendar.series
        }
        animals = animals.with_series(series, own_rows=False)
        columns = {name: value for name, value in self.frozen.items() if name in self.frame}
        columns |= {c.ENTRY: calendar.period_starts[self.occasion], c.ENTRY_AGE: self.age}
        return replace(animals, frame=animals.frame.assign(columns))

    def cohort(self, members: np.ndarray, years: int) -> Cohort:
        evaluator, animals, periods = (
            self.evaluator.fork(self.held),
            self._starting(members),
            len(self.histories.periods),
        )
        tape, needs = evaluator.tape, evaluator.scope.steps_needs(self.steps)
        frame = animals.frame.assign({c.FIRST_STATE: self._first_states(evaluator, members)})
        classes, class_of = frame.distinct(frame.columns)
        rows, origin = expand(classes, animals.unknowns)
        counts = np.bincount(class_of, animals.histories.counts) / animals.histories.counts.sum()
        chances = call(tape, "exp", tape.log(mixture_weights(evaluator, rows, animals.unknowns)))
        shares = tape.multiply(
            self._starts(evaluator, animals, rows), tape.multiply(chances, tape.constant(counts[origin]))[:, None]
        )
        rows, row_of = rows.distinct(animals.calendar.animal_needs(needs) - c.CALENDAR | {c.ENTRY_AGE})
        # Life expectancy looks past the years shown, for as long as the model has rates and they change.
        length = max(years, periods - 1 - self.occasion + (_OLDEST if needs & {"age", c.AGE_CLASS} else 0))
        limits.CELLS.check(rows.size * length * len(self.states), self.options.span("years"))
        contexts, ages = self._contexts(evaluator, animals, rows, length)
        contexts, context_of = contexts.distinct(needs)
        matrices, matrix_of = self._product(evaluator, contexts)
        matrices, moves = self._until_constant(matrices, matrix_of[context_of].reshape(rows.size, length), years, ages)
        firsts, same = distinct(moves)
        shares = np.column_stack([tape.grouped(same[row_of], len(firsts), column, ONE) for column in shares.T])
        return Cohort(
            Values(tape, shares),
            Values(tape, matrices),
            moves[firsts],
            matrices.max(axis=0) > 0,
            shares.max(axis=0) > 0,
            ages,
        )

    def _until_constant(
        self, matrices: Nodes, moves: np.ndarray, years: int, ages: list[float]
    ) -> tuple[Nodes, np.ndarray]:
        """The matrices for as long as they change, and at least for the years shown."""
        known = int(np.argmax(np.append((matrices == UNKNOWN).any(axis=(1, 2))[moves].any(axis=0), True)))
        if known < years:
            message = f"the model has no transitions at age {ages[known]:g} for this cohort;"
            raise InputError(f"{message} choose another `cohort` or fewer `years`", self.options.span("years"))
        changing = np.flatnonzero((moves[:, 1:known] != moves[:, : known - 1]).any(axis=0)).max(initial=-1) + 2
        if changing > len(self.histories.periods):
            message = "life expectancy carries the trend with age on past the oldest animals in the data"
            self.notes.append(Note(Kind.SIMULATION, message))
        used, positions = np.unique(moves[:, : max(years, changing)], return_inverse=True)
        return matrices[used], positions.reshape(len(moves), -1)

    def _first_states(self, evaluator: Evaluator, members: np.ndarray) -> np.ndarray | int:
        """Those that the first events identify, where neither `start` nor an initial step says."""
        if "start" in self.options:
            return self.states.index(self.options.word("start", self.states) or "")
        if self.part.chain("initial") or not self.part.from_first_capture:
            return 0
        animals = self.animals.take(np.flatnonzero(members))
        frame = animals.frame.assign({unknown.name: unknown.values[0] for unknown in animals.unknowns})
        chains, events, everyone = (
            build_chains(evaluator, animals, frame),
            animals.histories.events,
            np.arange(frame.size),
        )
        if animals.opens_on_event:
            possible = chains.first_events(chains.opening_of, events[everyone, animals.entry]) != ZERO
        else:
            possible = states_in_period(animals, chains, events)[everyone, animals.calendar.period_of[animals.entry]]
        if (possible.sum(axis=1) != 1).any():
            raise InputError(f"say where the cohort starts, as in `--start {self.states[0]}`")
        return possible.argmax(axis=1)

    def _starts(self, evaluator: Evaluator, animals: Animals, rows: Frame) -> Nodes:
        initial = self.part.chain("initial")
        if "start" in self.options or not initial:
            return np.where(rows[c.FIRST_STATE][:, None] == np.arange(len(self.states)), ONE, ZERO)
        contexts = animals.calendar.at(rows, rows[c.ENTRY].astype(int), "initial", evaluator.scope.steps_needs(initial))
        grids, grid_of = multiply_steps(evaluator, initial, contexts)
        return grids[grid_of, 0]

    def _contexts(self, evaluator: Evaluator, animals: Animals, rows: Frame, length: int) -> tuple[Frame, list[float]]:
        """Past the end of the study, time stands still while the animals age."""
        calendar, intervals = animals.calendar, self.histories.intervals
        periods = np.minimum(self.occasion + np.arange(length), len(intervals) - 1)
        unheld = evaluator.scope.with_grids({name: np.array([value]) for name, value in self.held.items()})
        if "time" in self.frozen:
            periods[:] = min(np.searchsorted(calendar.times, self.frozen["time"]), len(intervals) - 1)
        elif unheld.steps_needs(self.steps) & {"time", c.INTERVAL}:
            last = self.histories.periods[-2]
            message = f"the transitions vary with time; from {last} on, the projection keeps those of {last}"
            self.notes.append(Note(Kind.SIMULATION, message))
        self._note_time_unit(intervals[periods])
        ages = np.round(self.age + np.concatenate([[0], np.cumsum(intervals[periods])]), 9)
        occasions = np.tile(np.flatnonzero(calendar.leaves_period)[periods], rows.size)
        repeated = rows.take(np.repeat(np.arange(rows.size), length))
        contexts = calendar.at(repeated, occasions, "transition", evaluator.scope.steps_needs(self.steps))
        classes = np.arange(1, length + 1)
        return contexts.assign(
            {"age": np.tile(ages[:-1], rows.size), c.AGE_CLASS: np.tile(classes, rows.size)}
        ), ages.tolist()

    def _note_time_unit(self, intervals: np.ndarray) -> None:
        """Rates and ages are in units of time, so life expectancy would be read in those too."""
        if np.allclose(intervals, 1):
            return
        if np.allclose(intervals, intervals[-1]):
            apart = f"they are {intervals[-1]:g} apart"
        else:
            apart = f"they are unequally spaced, and past the study {intervals[-1]:g} apart, as the last two were"
        message = f"life expectancy counts occasions, not units of time: {apart}"
        self.notes.append(Note(Kind.SIMULATION, message))

    def _product(self, evaluator: Evaluator, contexts: Frame) -> tuple[Nodes, np.ndarray]:
        """As `multiply_steps`, but matching labels, since a step left out may have reordered them."""
        labels = self.states
        product, product_of = np.where(np.eye(len(labels)), ONE, ZERO)[None], np.zeros(contexts.size, int)
        for step in self.steps:
            grids, grid_of = step_cells(evaluator, step, contexts)
            firsts, together = distinct(np.column_stack([product_of, grid_of]))
            aligned = grids[grid_of[firsts]][:, [step.rows.index(label) for label in labels]]
            product, product_of, labels = (
                matrix_product(evaluator.tape, product[product_of[firsts]], aligned),
                together,
                step.columns,
            )
        return product[:, :, [labels.index(state) for state in self.states]], product_of
