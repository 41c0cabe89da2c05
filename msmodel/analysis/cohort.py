"""The cohort that `project` follows: who is in it, where they start, and their transitions at each age."""

from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.design.gemaco import age_classes
from msmodel.compile.likelihood.chains import CALENDAR, build_chains, calendar, chain_needs
from msmodel.compile.likelihood.marginalise import expand, mixture_weights
from msmodel.compile.likelihood.step_matrices import matrix_product, multiply_steps, step_cells
from msmodel.compile.model import Compiled
from msmodel.compile.tape import ONE, UNKNOWN, ZERO, Nodes, Values, distinct
from msmodel.errors import InputError, Note, listing, nearest
from msmodel.language.options import Options, as_number
from msmodel.model.steps import Step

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


class Cohorts:
    """The covariates that `at` does not settle are those of the data's animals of the starting age."""

    def __init__(self, compiled: Compiled, options: Options, notes: list[Note]) -> None:
        histories, states = compiled.histories, compiled.model.states
        if histories is None or states is None:
            raise InputError("`project` needs a model of capture histories")
        self.compiled, self.options, self.notes, self.histories, self.states = (
            compiled,
            options,
            notes,
            histories,
            states.labels,
        )
        self.steps = self._kept_steps()
        label = options.word("cohort", histories.occasions[:-1])
        self.occasion = histories.occasions.index(label) if label else 0
        self.age = next(iter(options.numbers("age")), float(histories.first_age.min()))
        self.members = (
            histories.first_age == self.age if self.age in histories.first_age else np.ones(len(histories), bool)
        )
        self.held: dict[str, float] = {}
        self.frozen: dict[str, float] = {}
        for name, words in options.assignments("at").items():
            self._settle(name, " ".join(words))

    def _kept_steps(self) -> list[Step]:
        steps = self.compiled.model.chain("transition")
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
        variables, span = self.compiled.variables, self.options.span("at")
        frame, number = variables.frames[0], as_number(text)
        if name in frame or name == "time":
            levels = {str(variables.level(name, value)): value for value in variables.levels(name)}
            if (
                name in frame
                and text in levels
                and (self.members & (frame[name] == levels[text])).any()
                and variables.is_factor(name)
            ):
                self.members &= frame[name] == levels[text]
            elif text in levels or (number is not None and not variables.is_factor(name)):
                self.frozen[name] = levels.get(text, number or 0.0)
            else:
                raise InputError(f"`{name}` has no level `{text}`; its levels are {listing(levels)}", span)
        elif number is not None and (name in variables.lookups or name in self.compiled.model.definitions):
            self.held[name] = number
        else:
            known = [*self.histories.table.columns, *variables.lookups, *self.compiled.model.definitions, "time"]
            raise InputError(
                "`at` sets a covariate, look-up or definition to a value,"
                f" and cannot set `{name}` to `{text}`{nearest(name, known)}",
                span,
            )

    def cohort(self, members: np.ndarray, years: int) -> Cohort:
        compiled, histories = self.compiled, self.histories
        evaluator = compiled.scratch(self.held)
        tape = evaluator.tape
        animals = compiled.animals.take(members).assign({"@first": self.occasion, "@age0": self.age})
        animals = animals.assign({name: value for name, value in self.frozen.items() if name != "time"})
        if not compiled.model.chain("initial") and "start" not in self.options:
            animals = animals.assign({"@event": histories.events[members, histories.first[members]]})
        classes, class_of = animals.distinct(animals.columns)
        rows, origin = expand(classes, compiled.unknowns)
        counts = np.bincount(class_of, histories.counts[members]) / histories.counts[members].sum()
        weights = tape.multiply(mixture_weights(evaluator, rows, compiled.unknowns), tape.constant(counts[origin]))
        shares = tape.multiply(self._starts(evaluator, rows), weights[:, None])
        rows, row_of = rows.distinct(chain_needs(evaluator, self.steps) - CALENDAR | {"@first", "@age0"})
        # Life expectancy looks past the years shown, for as long as the model has rates and they change.
        ageing = _OLDEST if {"age", "@a"} & chain_needs(evaluator, self.steps) else 0
        length = max(years, len(histories.intervals) - self.occasion + ageing)
        limits.CELLS.check(rows.size * length * len(self.states), self.options.span("years"))
        contexts, ages = self._contexts(evaluator, rows, length)
        contexts, context_of = contexts.distinct(chain_needs(evaluator, self.steps))
        matrices, matrix_of = self._product(evaluator, contexts)
        moves = matrix_of[context_of].reshape(rows.size, length)
        known = int(np.argmax(np.append((matrices == UNKNOWN).any(axis=(1, 2))[moves].any(axis=0), True)))
        if known < years:
            message = (
                f"the model has no transitions at age {ages[known]:g} for this cohort;"
                " choose another `cohort` or fewer `years`"
            )
            raise InputError(message, self.options.span("years"))
        changing = np.flatnonzero((moves[:, 1:known] != moves[:, : known - 1]).any(axis=0)).max(initial=-1) + 2
        if changing > len(histories.intervals) + 1:
            self.notes.append(Note("life expectancy carries the trend with age on past the oldest animals in the data"))
        used, moves = np.unique(moves[:, : max(years, changing)], return_inverse=True)
        matrices, moves = matrices[used], moves.reshape(rows.size, -1)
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

    def _starts(self, evaluator: Evaluator, rows: Frame) -> Nodes:
        if (state := self.options.word("start", self.states)) is not None:
            return np.tile(np.where(np.array(self.states) == state, ONE, ZERO), (rows.size, 1))
        if initial := self.compiled.model.chain("initial"):
            grids, grid_of = multiply_steps(
                evaluator, initial, calendar(evaluator, rows, np.full(rows.size, self.occasion), "initial")
            )
            return grids[grid_of, 0]
        chains = build_chains(evaluator, rows)
        starts = chains.first_events(chains.opening_of, rows["@event"].astype(int)) != ZERO
        if (starts.sum(axis=1) != 1).any():
            raise InputError(f"say where the cohort starts, as in `--start {self.states[0]}`")
        return np.where(starts, ONE, ZERO)

    def _contexts(self, evaluator: Evaluator, rows: Frame, length: int) -> tuple[Frame, list[float]]:
        """Past the end of the study, time stands still while the animals age."""
        variables, intervals = self.compiled.variables, self.histories.intervals
        occasions = np.minimum(self.occasion + np.arange(length), len(intervals) - 1)
        unheld = Scope(variables, evaluator.scope.use_given, {name: np.array([x]) for name, x in self.held.items()})
        if "time" in self.frozen:
            occasions[:] = min(np.searchsorted(variables.times, self.frozen["time"]), len(intervals) - 1)
        elif any({"time", "@interval"} & unheld.step_needs(step) for step in self.steps):
            last = self.histories.occasions[-2]
            self.notes.append(
                Note(f"the transitions vary with time; from {last} on, the projection keeps those of {last}")
            )
        ages = np.round(self.age + np.concatenate([[0], np.cumsum(intervals[occasions])]), 9)
        contexts = calendar(
            evaluator, rows.take(np.repeat(np.arange(rows.size), length)), np.tile(occasions, rows.size), "transition"
        )
        numbered = np.minimum(np.arange(1, length + 1), age_classes(evaluator))
        return contexts.assign(
            {"age": np.tile(ages[:-1], rows.size), "@a": np.tile(numbered, rows.size)}
        ), ages.tolist()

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
