"""The one compiled model, which fitting, sampling, simulating, decoding and projecting all use."""

import functools
from dataclasses import dataclass, field

import numpy as np

from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.evaluator import Evaluator, Held, Valued
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.used_cells import Usage, existing_rows
from msmodel.compile.context.variables import Variables
from msmodel.compile.labels.quantities import Quantity, list_quantities
from msmodel.compile.likelihood.chains import CALENDAR, chain_needs
from msmodel.compile.likelihood.histories import HistoryTerms, history_terms
from msmodel.compile.likelihood.marginalise import Unknown, expand, find_unknowns
from msmodel.compile.likelihood.observations import (
    argument_rows,
    check_kind,
    check_values,
    locate_observed,
    log_densities,
    require_known,
)
from msmodel.compile.likelihood.priors import add_priors
from msmodel.compile.likelihood.row_checks import check_rows
from msmodel.compile.likelihood.step_matrices import Shared
from msmodel.compile.likelihood.streaming import representatives, streamed_covariates
from msmodel.compile.parameters.coordinates import Coordinate, Hierarchy, Ledger
from msmodel.compile.parameters.regression import Placed, Regression, place_parameter
from msmodel.compile.parameters.start_values import StartHints, start_values
from msmodel.compile.tape import ZERO, NodeLike, Program, Tape, distinct
from msmodel.data.dataset import Dataset
from msmodel.errors import InputError, Note, Span
from msmodel.model.graph import Model

_BARRIER_WEIGHT = 1e-6


@dataclass(frozen=True)
class Tuning:
    """Choices that change how a model is computed, or (`use_given`) which of its parameters are free."""

    use_given: bool = False
    supports: dict[str, int] = field(default_factory=dict)
    quadrature: int = 21
    centring: dict[int, tuple[float, float]] = field(default_factory=dict)
    stream_above: int = 200_000


class Compiled:
    """A point is an array of unbounded coordinates. Everything else is a node of one tape, run by a `Program`."""

    def __init__(self, model: Model, dataset: Dataset, tuning: Tuning | None = None) -> None:
        self.model, self.dataset, self.tuning = model, dataset, tuning or Tuning()
        self.tape = Tape()
        self.variables = Variables(model, dataset)
        self.placed: dict[str, Placed] = {}
        self._values: dict[str, Valued] = {}
        self.evaluator = Evaluator(Scope(self.variables, self.tuning.use_given), self.tape, self._values)
        self.ledger = Ledger(self.tape, self.tuning.centring)
        self.histories = dataset.histories
        if model.steps and self.histories is None:
            raise InputError(
                'this model has steps but no data; add a line such as `histories "birds.inp"`', model.steps[0].span
            )
        observed = [locate_observed(self.evaluator, distribution) for distribution in model.observations]
        self.covariates = [item for item in observed if self.histories and item.table is self.histories.table]
        self.observed = [item for item in observed if not (self.histories and item.table is self.histories.table)]
        self.unknowns: list[Unknown] = []
        self.streamed: list[str] = []
        for item in observed:
            check_kind(self.evaluator, item)
        self._place_parameters()
        for item in observed:
            check_values(self.evaluator, item)

    def _place_parameters(self) -> None:
        evaluator, model = self.evaluator, self.model
        usage = Usage(evaluator)
        existing = []
        if self.histories is not None:
            animals = self._prepare_animals()
            existing = list(existing_rows(evaluator, animals))
            for step, contexts, rows in existing:
                usage.visit_step(step, contexts, rows)
        for item in [*self.covariates, *self.observed]:
            frame = item.frame if any(item is other for other in self.observed) else animals
            if not frame.size:  # a column that is empty throughout is a design for `simulate`
                frame = next(whole for table, whole in self.variables.sources() if table is item.table)
            for expr in item.distribution.expressions:
                usage.visit(expr, argument_rows(evaluator, item.distribution, frame))
        rows_of = usage.rows()
        evaluator.scope.existing |= rows_of
        for name in _leaves_first(model):
            own = self.placed[name] = place_parameter(
                evaluator, self.ledger, model.parameters[name], rows_of.get(name, Frame())
            )
            self._values[name] = Shared(own) if name in evaluator.scope.shared else own
        regressions = [own for own in self.placed.values() if isinstance(own, Regression) and own.coefficients.size]
        self._prior_inputs = (regressions, existing)
        self.barrier = int(
            self.tape.multiply(self.ledger.total(self.ledger.barriers), self.tape.constant(_BARRIER_WEIGHT))
        )
        check_rows(evaluator, existing, self.barrier, self.ledger.safe_point())

    def _prepare_animals(self) -> Frame:
        """Finds what the model needs of each animal, and returns enough animals to show which cells exist."""
        assert self.histories is not None
        evaluator, frame = self.evaluator, self.variables.frames[0]
        needs = chain_needs(evaluator, self.model.steps, wide=True)
        needs |= evaluator.scope.all_needs(
            (e for item in self.covariates for e in item.distribution.expressions), wide=True
        )
        for name in sorted(needs - CALENDAR - frame.columns.keys()):
            if not name.startswith("@z:") and name not in self.variables.made:
                self.variables.column(name, frame, self._first_use(name))
        for name in sorted(self.variables.lookups.keys() & {*self.model.order, *self._formula_names()}):
            self.variables.check_keys(name)
        if np.ptp(self.histories.intervals if len(self.histories.intervals) else 0) > 0 and "interval" not in needs:
            message = "the intervals differ, but nothing uses `interval`; a rate per unit of time is `(phi ^ interval)`"
            self.variables.notes.append(Note(message, self.model.chain("transition")[0].span))
        distributed = {item.name for item in self.covariates}
        require_known(evaluator, self.histories.table, frame, np.arange(frame.size), needs - distributed)
        self.unknowns = find_unknowns(evaluator, self.covariates, needs, self.tuning.supports, self.tuning.quadrature)
        self.animals = frame.select(needs | distributed | {"@first"} | ({"@age0"} if "age" in needs else set()))
        self.streamed = streamed_covariates(evaluator, self.animals, self.tuning.stream_above)
        sample = representatives(self.animals, self.streamed)
        return expand(sample.distinct(sample.columns)[0], self.unknowns)[0]

    def _formula_names(self) -> set[str]:
        roots = (expr for parameter in self.model.parameters.values() for expr in parameter.data_expressions())
        return {getattr(node, "name", "") for root in roots for node in self.evaluator.scope.behind(root)}

    def _first_use(self, name: str) -> Span | None:
        scope = self.evaluator.scope
        return next((expr.span for expr in self.model.cell_expressions() if name in scope.needs(expr, wide=True)), None)

    @property
    def size(self) -> int:
        return len(self.ledger.coordinates)

    @functools.cached_property
    def latent(self) -> np.ndarray:
        return np.array([coordinate.latent for coordinate in self.ledger.coordinates], dtype=bool)

    @property
    def coordinates(self) -> list[Coordinate]:
        return self.ledger.coordinates

    @functools.cached_property
    def unscaled(self) -> np.ndarray:
        return np.array([coordinate.unscaled for coordinate in self.coordinates], dtype=bool)

    @property
    def hierarchies(self) -> list[Hierarchy]:
        return self.ledger.hierarchies

    @property
    def prior_descriptions(self) -> list[tuple[str, str]]:
        return self.priors.descriptions

    @property
    def has_tables(self) -> bool:
        return bool(self.observed)

    @property
    def unit_counts(self) -> np.ndarray:
        return self.units.counts

    @property
    def unit_of(self) -> np.ndarray:
        return np.concatenate([self.units.unit_of, np.arange(self.units.animals, len(self.units.nodes))])

    @functools.cached_property
    def effect_densities(self) -> Program:
        return self.program(np.concatenate([[ZERO], *(np.ravel(nodes) for nodes in self.ledger.latent)]))

    def barrier_at(self, point: np.ndarray) -> float:
        return float(self.program(self.barrier, False).values(point)[0])

    def possible_outcomes(self, point: np.ndarray, random: np.random.Generator) -> list[Program]:
        """The log-probabilities of observations that the design allows, whether or not they were made."""
        return [self.pointwise]

    def with_tuning(self, tuning: Tuning) -> "Compiled":
        return Compiled(self.model, self.dataset, tuning)

    @functools.cached_property
    def integrated(self) -> list[str]:
        effects = dict.fromkeys(coordinate.parameter for coordinate in self.coordinates if coordinate.latent)
        return [f"the hierarchical effects on {name} by Laplace's method" for name in effects] + [
            f"missing values of {unknown.name} by summation"
            if unknown.distribution
            else f"individual effects on {unknown.name[3:]} by quadrature"
            for unknown in self.unknowns
        ]

    @functools.cached_property
    def start_hints(self) -> StartHints:
        columns = [column for item in self.observed for column in item.frame.columns.values()]
        return StartHints(
            self.ledger.safe_point(), self.ledger.levels, columns, *start_values(self.evaluator, self.placed)
        )

    @property
    def n_coefficients(self) -> int:
        return int((~self.latent).sum())

    @property
    def notes(self) -> list[Note]:
        return list(dict.fromkeys([*self.model.notes, *self.variables.notes]))

    def scratch(self, held: dict[str, float] | None = None, keep: bool = False) -> Evaluator:
        """An evaluator on a copy of the tape, unless its nodes are to `keep`. Names can be `held` at a number."""
        values = self._values | {name: Held(number) for name, number in (held or {}).items()}
        return Evaluator(self.evaluator.scope, self.tape if keep else self.tape.fork(), values)

    def program(self, nodes: NodeLike, gradient: bool = True) -> Program:
        return Program(self.tape, nodes, gradient=gradient)

    @functools.cached_property
    def quantities(self) -> list[Quantity]:
        return list_quantities(self.evaluator, self.placed)

    @functools.cached_property
    def priors(self) -> Ledger:
        """The ledger with the priors of formulas added, which plain fitting never needs."""
        add_priors(self.evaluator, self.ledger, *self._prior_inputs)
        return self.ledger

    @functools.cached_property
    def history_terms(self) -> HistoryTerms:
        streams = {name: self.tape.slot(number) for number, name in enumerate(self.streamed)}
        evaluator = Evaluator(self.evaluator.scope, self.tape, self._values, streams)
        return history_terms(
            evaluator, self.animals.select(self.animals.columns.keys() - streams), self.unknowns, self.covariates
        )

    @functools.cached_property
    def units(self) -> "Units":
        counts: list[np.ndarray] = [np.zeros(0)]
        nodes, slots = [np.zeros(0, np.int32)], np.zeros((0, len(self.streamed)))
        unit_of = np.zeros(0, int)
        if self.histories is not None:
            pattern_of = self.history_terms.pattern_of
            order = np.argsort(pattern_of, kind="stable")
            firsts, inverse = distinct(np.column_stack([pattern_of, self.animals.matrix(self.streamed)])[order])
            unit_of = inverse[np.argsort(order)]
            nodes.append(self.history_terms.patterns[pattern_of[order[firsts]]])
            counts.append(np.bincount(unit_of, self.histories.counts))
            slots = self.animals.matrix(self.streamed)[order[firsts]]
        for item in self.observed:
            nodes.append(log_densities(self.evaluator, item.distribution, item.frame))
            counts.append(np.ones(item.frame.size))
        joined = np.concatenate(nodes)
        return Units(
            joined, np.concatenate(counts), np.pad(slots, ((0, len(joined) - len(slots)), (0, 0))), unit_of, len(slots)
        )

    @functools.cached_property
    def pointwise(self) -> Program:
        """The log-likelihood of each unit."""
        return Program(self.tape, self.units.nodes, self.units.counts, self.units.slots)

    def log_density(self, *terms: list[np.ndarray]) -> Program:
        """The log-likelihood plus some groups of the ledger's terms."""
        units, extra = self.units, self.ledger.total(*terms)
        if self.streamed:
            return Program(
                self.tape, [*units.nodes, extra], np.append(units.counts, 1), np.pad(units.slots, ((0, 1), (0, 0)))
            )
        nodes, weights = units.nodes[units.animals :], units.counts[units.animals :]
        if self.histories is not None:
            pieces = self.history_terms
            nodes = np.concatenate([pieces.pieces, nodes])
            weights = np.concatenate([np.bincount(pieces.pattern_of, self.histories.counts)[pieces.owners], weights])
        return self.program(self.tape.total(np.append(nodes, [extra, ZERO]), np.append(weights, [1, 1])))

    @functools.cached_property
    def log_likelihood(self) -> Program:
        """With the densities of hierarchical effects, ready to be integrated over them."""
        return self.log_density(self.ledger.latent, [np.array(self.barrier)])

    @functools.cached_property
    def log_penalised(self) -> Program:
        """What `fit --map` maximises: the priors on their own scales, without Jacobians."""
        ledger = self.priors
        return self.log_density(ledger.latent, ledger.priors, ledger.defaults, [np.array(self.barrier)])

    @functools.cached_property
    def log_posterior(self) -> Program:
        ledger = self.priors
        return self.log_density(
            ledger.latent, ledger.priors, ledger.defaults, ledger.jacobians, [np.array(self.barrier)]
        )


def compile_model(model: Model, dataset: Dataset, tuning: Tuning | None = None) -> Compiled:
    return Compiled(model, dataset, tuning)


@dataclass
class Units:
    """The independent observations: distinct animals first, then the rows of tables. `unit_of` maps records to them."""

    nodes: np.ndarray
    counts: np.ndarray
    slots: np.ndarray
    unit_of: np.ndarray
    animals: int


def _leaves_first(model: Model) -> list[str]:
    """As written, but with each parameter after those that its distributions use."""
    placed: dict[str, None] = {}

    def place(name: str) -> None:
        if name not in placed:
            scales = [other for other, parameter in model.parameters.items() if parameter.scale_of == name]
            for below in [*(model.uses.successors(name) if name in model.uses else ()), *scales]:
                place(below)
            placed[name] = None

    for name in model.parameters:
        place(name)
    return [name for name in placed if name in model.parameters]
