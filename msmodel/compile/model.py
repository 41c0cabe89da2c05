"""The driver, and the one compiled model that fitting, sampling, simulating, decoding and projecting all use.

Other packages know `compile/` through this file and the tape's `Program`.
"""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msmodel.compile import checks
from msmodel.compile.column_lists import lists_as_series
from msmodel.compile.context.columns import effect_on
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.used_cells import UsedCells
from msmodel.compile.context.variables import Variables
from msmodel.compile.labels.expected import Expected, expected_values
from msmodel.compile.labels.predictions import Request, predict, slopes_of
from msmodel.compile.labels.quantities import list_quantities
from msmodel.compile.likelihood.abundance import never_seen
from msmodel.compile.likelihood.covariates.draws import redraw_effects
from msmodel.compile.likelihood.covariates.observations import check_holders
from msmodel.compile.likelihood.histories.cohorts import Cohort, Cohorts
from msmodel.compile.likelihood.histories.decoding import Decoded, Decoder, Posterior, posteriors
from msmodel.compile.likelihood.histories.summary import saturated
from msmodel.compile.likelihood.histories.term import HistoryTerm
from msmodel.compile.likelihood.tables.term import TableTerm
from msmodel.compile.likelihood.terms import Cut, Report, Simulate, Term, Units, Watch
from msmodel.compile.parameters.placed import Placed
from msmodel.compile.parameters.regression import Regression
from msmodel.compile.parameters.start_values import StartHints
from msmodel.compile.placing import Parameters, place_parameters
from msmodel.compile.priors import Priors, formula_priors
from msmodel.compile.steps.matrices import UsedRows
from msmodel.compile.steps.row_checks import check_rows
from msmodel.data.dataset import Dataset
from msmodel.errors import Kind, Note, listing
from msmodel.language import syntax as s
from msmodel.language.options import Options
from msmodel.model.graph import Model
from msmodel.tape import ZERO, NodeLike, Nodes, Program, Tape, Values
from msmodel.target.coordinates import Coordinate, Hierarchy
from msmodel.target.quantity import Quantity
from msmodel.target.tuning import Tuning

__all__ = [
    "Cohort",
    "Cohorts",
    "Compiled",
    "Cut",
    "Decoded",
    "Decoder",
    "Expected",
    "Posterior",
    "Quantity",
    "Tuning",
    "Watch",
    "compile_model",
]
_BARRIER_WEIGHT = 1e-6


def compile_model(model: Model, dataset: Dataset, tuning: Tuning | None = None) -> "Compiled":
    tuning, notes = tuning or Tuning(), list(model.notes)
    model, dataset = lists_as_series(model, dataset, notes)
    dataset = checks.data_for(model, dataset, notes)
    scope = Scope(Variables(model, dataset), tuning.use_given)
    terms, steps = _find_terms(scope, tuning)
    parameters = place_parameters(scope, tuning)
    evaluator, coordinates = parameters.evaluator, parameters.coordinates
    terms = [term.completed(evaluator, coordinates) for term in terms]
    barrier = _total(evaluator.tape, coordinates.barriers, _BARRIER_WEIGHT)
    check_rows(evaluator, steps, barrier, coordinates.safe_point())
    checks.note_unused_values(evaluator, parameters.placed)
    # A plan has no data yet, and true values need not be able to give the data that lend them a design.
    only_simulates = dataset.planned or (tuning.use_given and all(own.latent for own in coordinates.listed))
    units = [] if only_simulates else [term.build(evaluator) for term in terms]
    barriers = [*coordinates.barriers, *(nodes for own in units for nodes in own.barriers)]
    barrier = _total(evaluator.tape, barriers, _BARRIER_WEIGHT)
    quantities = list_quantities(evaluator, parameters.placed, _reports(evaluator, terms, units))
    watches = [
        *(watch for own in units for watch in own.watches),
        *checks.parameter_watches(evaluator, parameters.placed),
    ]
    notes = list(dict.fromkeys([*notes, *scope.variables.notes, *_approximation_notes(model)]))
    return Compiled(model, dataset, tuning, notes, quantities, watches, terms, units, parameters, steps, barrier)


def _find_terms(scope: Scope, tuning: Tuning) -> tuple[list[Term], list[UsedRows]]:
    """The terms, and from them the cells in which each parameter exists. Parameters have no values yet."""
    model, variables, data_only = scope.model, scope.variables, Evaluator(scope, Tape(), {})
    for distribution in model.observations:
        check_holders(data_only, distribution)
    for name in sorted(variables.lookups.keys() & model.mentioned if model.parts else ()):
        if variables.lookups[name].table.keys:
            variables.check_keys(name)
    terms = _list_terms(data_only, tuning)
    used_cells = UsedCells(data_only)
    steps = [step for term in terms for step in term.visit(used_cells)]
    scope.occasions.update(used_cells.occasions())
    scope.existing.update(used_cells.rows())
    return terms, steps


def _list_terms(evaluator: Evaluator, tuning: Tuning) -> list[Term]:
    terms: list[Term] = [HistoryTerm.of(evaluator, part, tuning) for part in evaluator.model.parts]
    if (tables := TableTerm.of(evaluator, tuning)).observed:
        terms.append(tables)
    return terms


def _reports(evaluator: Evaluator, terms: list[Term], units: list[Units]) -> list[Report]:
    if not evaluator.variables.dataset.planned:
        return [report for own in units for report in own.reports]
    planned = [term.animals for term in terms if isinstance(term, HistoryTerm)]
    return [
        report
        for own in planned
        if own.part.conditioning == "ever_seen"
        for report in never_seen.planned_abundance(evaluator, own)
    ]


def _approximation_notes(model: Model) -> list[Note]:
    names = checks.approximate_names(model)
    message = f"the counts {listing(names)} are approximate: each is a gamma with the count's mean and variance"
    priors = [model.parameters[name].prior for name in names[:1]]
    return [Note(Kind.APPROXIMATE_COUNTS, message, prior.statement.span) for prior in priors if prior]


def _total(tape: Tape, groups: Sequence[NodeLike], weight: float = 1.0) -> int:
    return tape.total(np.concatenate([[ZERO], *map(np.ravel, groups)]).astype(np.int32), weight)


@dataclass(frozen=True, eq=False)
class Compiled:
    """A point is an array of unbounded coordinates. Everything else is a node of one tape, run by a `Program`.

    Programs are laid out when first wanted, and whatever needs more nodes works on a copy of the tape.
    """

    model: Model
    dataset: Dataset
    tuning: Tuning
    notes: list[Note]
    quantities: list[Quantity]
    watches: list[Watch]  # to be looked at, at the estimates
    _terms: list[Term]
    _units: list[Units]
    _parameters: Parameters
    _steps: list[UsedRows]
    _barrier: int

    def with_tuning(self, tuning: Tuning) -> "Compiled":
        return compile_model(self.model, self.dataset, tuning)

    def with_plain_forecast(self) -> "Compiled":
        """The model in which latent values that no data depend on have no say in Laplace's method."""
        data = [self._barrier, *(own.nodes for own in self._units)]
        forecast = self._parameters.coordinates.uninformed(data)
        return self if forecast == self.tuning.forecast else self.with_tuning(replace(self.tuning, forecast=forecast))

    # Coordinates

    @property
    def coordinates(self) -> list[Coordinate]:
        return self._parameters.coordinates.listed

    @property
    def size(self) -> int:
        return len(self.coordinates)

    @functools.cached_property
    def latent(self) -> np.ndarray:
        return np.array([coordinate.latent for coordinate in self.coordinates], dtype=bool)

    @functools.cached_property
    def unscaled(self) -> np.ndarray:
        return np.array([coordinate.unscaled for coordinate in self.coordinates], dtype=bool)

    @property
    def n_coefficients(self) -> int:
        return int((~self.latent).sum())

    @property
    def hierarchies(self) -> list[Hierarchy]:
        return self._parameters.coordinates.hierarchies

    @property
    def latent_counts(self) -> list[int]:
        """The coordinates that `Tuning.bends` can straighten."""
        return self._parameters.coordinates.counts

    @property
    def floored(self) -> dict[int, bool]:
        """The others that it can: those of parameters with a lower limit, each with whether it has an upper one."""
        return self._parameters.coordinates.floored

    @functools.cached_property
    def start_hints(self) -> StartHints:
        coordinates = self._parameters.coordinates
        columns = [column for term in self._tables for item in term.observed for column in item.frame.columns.values()]
        return StartHints(coordinates.safe_point(), coordinates.levels, columns, *self._parameters.starts)

    def labels(self, variable: str) -> list[str]:
        """The levels of a text variable, in order."""
        return self._evaluator.variables.labels[variable]

    # Log-densities

    @property
    def _evaluator(self) -> Evaluator:
        return self._parameters.evaluator

    def program(self, nodes: NodeLike, gradient: bool = True) -> Program:
        return Program(self._evaluator.tape, nodes, gradient=gradient)

    def spare_tape(self) -> Tape:
        """A copy of the tape, for a caller that needs nodes of its own."""
        return self._evaluator.tape.fork()

    @functools.cached_property
    def unit_counts(self) -> np.ndarray:
        """A unit is an independent observation. Equal ones are held once, with a count."""
        return np.concatenate([np.zeros(0), *(own.counts for own in self._units)])

    @property
    def unit_of(self) -> np.ndarray:
        """For each record or row of the data."""
        begins = np.cumsum([0, *(len(own.nodes) for own in self._units)])
        return np.concatenate([own.unit_of + begin for own, begin in zip(self._units, begins, strict=False)])

    @functools.cached_property
    def pointwise(self) -> Program:
        """The log-likelihood of each unit."""
        nodes = np.concatenate([np.zeros(0, np.int32), *(own.nodes for own in self._units)])
        return Program(self._evaluator.tape, nodes, self.unit_counts, _stacked([own.slots for own in self._units]))

    def _log_density(self, tape: Tape, extra: list[Nodes]) -> Program:
        """The log-likelihood, the densities of the latent coordinates, and some more terms."""
        held = [own for own in self._units if not own.slots.size]
        streamed = [own for own in self._units if own.slots.size]
        rest = _total(tape, [*self._parameters.coordinates.latent, self._barrier, *extra])
        total = tape.total(
            np.concatenate([[rest], *(own.pieces for own in held)]),
            np.concatenate([[1], *(own.weights for own in held)]),
        )
        if not streamed:
            return Program(tape, total)
        nodes = np.append(np.concatenate([own.nodes for own in streamed]), total)
        counts = np.append(np.concatenate([own.counts for own in streamed]), 1)
        return Program(tape, nodes, counts, _stacked([*(own.slots for own in streamed), np.zeros((1, 0))]))

    @functools.cached_property
    def log_likelihood(self) -> Program:
        """With the densities of latent coordinates, ready to be integrated over them."""
        return self._log_density(self._evaluator.tape, [])

    @functools.cached_property
    def _priors(self) -> tuple[Tape, Priors]:
        """Plain fitting never needs these."""
        evaluator, placed = self._evaluator.fork(), self._parameters.placed.values()
        regressions = [own for own in placed if isinstance(own, Regression) and own.coefficients.size]
        return evaluator.tape, formula_priors(evaluator, regressions, self._steps)

    @functools.cached_property
    def log_penalised(self) -> Program:
        """What `fit --map` maximises: the priors on their own scales, without Jacobians."""
        tape, priors = self._priors
        return self._log_density(tape, [*self._parameters.coordinates.priors, *priors.densities])

    @functools.cached_property
    def log_posterior(self) -> Program:
        (tape, priors), own = self._priors, self._parameters.coordinates
        return self._log_density(tape, [*own.priors, *priors.densities, *own.jacobians, *priors.jacobians])

    @functools.cached_property
    def effect_densities(self) -> Program:
        return self.program(np.concatenate([[ZERO], *map(np.ravel, self._parameters.coordinates.latent)]))

    def barrier_at(self, point: np.ndarray) -> float:
        """The part of `log_likelihood` that only keeps values in their range."""
        return 0.0 if self._barrier == ZERO else float(Values(self._evaluator.tape, self._barrier)(point))

    def possible_outcomes(self, point: np.ndarray, random: np.random.Generator) -> list[Program]:
        """What the design could tell about: the observations that were made, and others that could have been."""
        return [
            self.pointwise,
            *(other for term in self._terms for other in term.other_outcomes(self._evaluator, random)),
        ]

    # What the likelihood is

    @property
    def _histories(self) -> list[HistoryTerm]:
        return [term for term in self._terms if isinstance(term, HistoryTerm)]

    @property
    def _tables(self) -> list[TableTerm]:
        return [term for term in self._terms if isinstance(term, TableTerm)]

    @property
    def has_tables(self) -> bool:
        return bool(self._tables)

    @property
    def cuts(self) -> list[Cut]:
        return [cut for own in self._units for cut in own.cuts]

    @property
    def quadratures(self) -> int:
        """The most individual effects that one animal has."""
        return max((sum(u.weights is not None for u in term.animals.unknowns) for term in self._histories), default=0)

    @property
    def integrated(self) -> list[str]:
        names = (own.parameter for own in self.coordinates if own.latent and own.parameter in self.model.parameters)
        effects = [f"the hierarchical effects on {name} by Laplace's method" for name in dict.fromkeys(names)]
        return effects + [text for term in self._terms for text in term.describe().integrated]

    @property
    def summed_out(self) -> list[str]:
        names = [unknown.name for term in self._histories for unknown in term.animals.unknowns]
        effects = {name: f"individual effect on {effect_on(name)}" for name in names if effect_on(name)}
        return [effects.get(name, name) for name in dict.fromkeys([*names, *self.model.summed])]

    @property
    def sentences(self) -> list[str]:
        """What a paper's methods should say of the likelihood."""
        approximate = [f"{note.message[0].upper()}{note.message[1:]}." for note in _approximation_notes(self.model)]
        return [sentence for term in self._terms for sentence in term.describe().sentences] + approximate

    @property
    def prior_descriptions(self) -> list[tuple[str, str]]:
        return [*self._parameters.coordinates.descriptions, *self._priors[1].descriptions]

    def describe_data(self) -> dict[str, Any]:
        """What the likelihood is a probability of. Two fits can be compared only if these agree."""
        terms = [term.describe() for term in self._terms]
        return {
            "digest": hashlib.sha256(b"".join(term.content for term in terms)).hexdigest()[:16],
            "conditioning": ", ".join(term.conditioning for term in terms if term.conditioning),
            "conditional_on_first_state": any(term.on_first_state for term in terms),
            "observed": sorted({name for term in terms for name in term.observed}),
            "encounters": sum(term.encounters for term in terms),
            "releases": sum(term.releases for term in terms),
            "default": sum(term.sample_size for term in terms),
        }

    # What analyses ask of it

    def predict(self, rows: Sequence[Request], names: Sequence[str] | None = None) -> "Compiled":
        """A model with the same coordinates, whose quantities are the parameters at these levels."""
        evaluator, placed = self._evaluator.fork(), self._parameters.placed
        if names is None:
            hidden = {edge.name for edge in self.model.edges.values()}
            plain = [own.parameter for own in placed.values() if not own.individual and own.name not in hidden]
            names = [own.name for own in plain if not own.scale_of and not own.correlates]
            names = [name for name in self.model.parameters if name in names]
        quantities = predict(evaluator, placed, rows, names)
        return replace(self, quantities=quantities, _parameters=replace(self._parameters, evaluator=evaluator))

    @functools.cached_property
    def slopes(self) -> dict[str, list[str]]:
        """Each name that is read as a number in a formula, with the parameters that follow it."""
        return slopes_of(self._evaluator)

    def range_of(self, covariate: str) -> tuple[float, float]:
        own = self._parameters.placed[self.slopes[covariate][0]]
        values = self._evaluator.fork().numbers(s.Name(covariate, span=own.parameter.span), own.rows)
        return float(np.nanmin(values)), float(np.nanmax(values))

    def expected_values(self) -> list[Expected]:
        return [own for term in self._tables for own in expected_values(self._evaluator, term.plain)]

    def with_new_effects(self, point: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return redraw_effects(self._parameters.coordinates.drawn, point, random)

    def simulators(self, notes: list[Note]) -> list[Simulate]:
        return [term.simulator(self._evaluator, notes) for term in self._terms]

    def misfit(self, point: np.ndarray) -> float:
        return sum(
            term.misfit(self._evaluator, units, point) for term, units in zip(self._terms, self._units, strict=True)
        )

    def pearson(self, dataset: Dataset, point: np.ndarray) -> dict[str, float]:
        return {name: x for term in self._tables for name, x in term.pearson(self._evaluator, dataset, point).items()}

    @property
    def share_alone(self) -> float:
        """Of the animals, those whose covariates no other has."""
        return max((saturated(term.animals)[1] for term in self._histories), default=0.0)

    def inside(self) -> tuple[Evaluator, dict[str, Placed], list[Term]]:
        """For symbolic/ alone, which writes the same model out in another form."""
        return self._evaluator.fork(), self._parameters.placed, self._terms

    def cohorts(self, options: Options, notes: list[Note]) -> Cohorts:
        return Cohorts(self._evaluator, [term.animals for term in self._histories], options, notes)

    def decoders(self) -> list[Decoder]:
        return [Decoder(self._evaluator, term.complete, term.imputed) for term in self._histories]

    def summed_values(self, points: np.ndarray) -> list[Posterior]:
        evaluator = self._evaluator.fork()
        return [
            found
            for term in self._tables
            for own in term.chances(evaluator)
            for found in posteriors(evaluator, own, points)
        ]


def _stacked(slots: list[np.ndarray]) -> np.ndarray:
    width = max((own.shape[1] for own in slots), default=0)
    return np.concatenate([np.zeros((0, width)), *(np.pad(own, ((0, 0), (0, width - own.shape[1]))) for own in slots)])
