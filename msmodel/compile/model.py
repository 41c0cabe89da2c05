"""The driver, which makes a spec's model into a target. Other packages know `compile/` through this file alone."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile import checks
from msmodel.compile.column_lists import lists_as_series
from msmodel.compile.context.bounds import Bounds
from msmodel.compile.context.columns import effect_on
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.used_cells import UsedCells
from msmodel.compile.context.variables import Variables
from msmodel.compile.idle import idle_statements
from msmodel.compile.labels.expected import Expected, expected_values
from msmodel.compile.labels.predictions import Request, predict, slopes_of
from msmodel.compile.labels.quantities import list_quantities
from msmodel.compile.likelihood.covariates.observations import check_holders
from msmodel.compile.likelihood.histories.cohorts import Cohort, Cohorts
from msmodel.compile.likelihood.histories.decoding import Decoded, Decoder, Posterior, posteriors
from msmodel.compile.likelihood.histories.summary import saturated
from msmodel.compile.likelihood.histories.term import HistoryTerm
from msmodel.compile.likelihood.tables.term import TableTerm
from msmodel.compile.likelihood.terms import Simulate, Term
from msmodel.compile.parameters.placed import Placed, parameter_ranges
from msmodel.compile.parameters.regression import Regression
from msmodel.compile.placing import Parameters, place_parameters
from msmodel.compile.priors import formula_priors
from msmodel.compile.steps.matrices import UsedRows
from msmodel.compile.steps.row_checks import check_rows
from msmodel.compile.traits import traits_of
from msmodel.data.dataset import Dataset
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.language import syntax as s
from msmodel.language.options import Options
from msmodel.model.graph import Model
from msmodel.tape import Program, Tape
from msmodel.target.target import Priors, Recipe, Target, barrier_of
from msmodel.target.tuning import Tuning
from msmodel.target.units import Report, Units

__all__ = ["Cohort", "Cohorts", "Compiled", "Decoded", "Decoder", "Expected", "Posterior", "compile_model"]


def compile_model(model: Model, dataset: Dataset, tuning: Tuning | None = None) -> "Compiled":
    tuning, notes = tuning or Tuning(), list(model.notes)
    model, dataset = lists_as_series(model, dataset, notes)
    dataset = checks.data_for(model, dataset, notes)
    scope = Scope(Variables(model, dataset), tuning.use_given)
    terms, steps = _find_terms(scope, tuning)
    parameters = place_parameters(scope, tuning)
    evaluator, coordinates = parameters.evaluator, parameters.coordinates
    terms = [term.completed(evaluator, coordinates) for term in terms]
    row_watches = check_rows(
        evaluator,
        Bounds(scope, parameter_ranges(parameters.placed)),
        steps,
        barrier_of(evaluator.tape, coordinates.barriers),
        coordinates.safe_point(),
    )
    notes += idle_statements(evaluator, parameters.placed, steps)
    notes += checks.closure_notes(evaluator)
    # A plan has no data yet, and true values need not be able to give the data that lend them a design.
    only_simulates = dataset.planned or (tuning.use_given and all(coordinate.latent for coordinate in coordinates))
    units = [] if only_simulates else [term.build(evaluator) for term in terms]
    reports = _reports(evaluator, terms, units, only_simulates)
    quantities = list_quantities(evaluator, parameters.placed, reports, steps)
    watches = [
        *(watch for group in units for watch in group.watches),
        *row_watches,
        *checks.parameter_watches(evaluator, parameters),
    ]
    notes = list(dict.fromkeys([*notes, *scope.variables.notes, *_approximation_notes(model)]))
    columns = [
        column
        for term in terms
        if isinstance(term, TableTerm)
        for item in term.observed
        for column in item.frame.columns.values()
    ]
    columns += [
        term.animals.series(item.statement.name).ravel()
        for term in terms
        if isinstance(term, HistoryTerm)
        for item in term.animals.measurements
    ]
    return Compiled(
        name=model.name,
        span=next((statement.span for statement in model.candidate.statements), None),
        recipe=Recipe(compile_model, model, dataset, tuning),
        traits=traits_of(model, terms, coordinates),
        tape=evaluator.tape,
        coordinates=coordinates,
        units=units,
        descriptions=[term.describe() for term in terms],
        quantities=quantities,
        start_values=parameters.starts,
        data_columns=columns,
        watches=watches,
        notes=notes,
        _terms=terms,
        _parameters=parameters,
        _steps=steps,
    )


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


def _reports(evaluator: Evaluator, terms: list[Term], units: list[Units], only_simulates: bool) -> list[Report]:
    if not only_simulates:
        return [report for group in units for report in group.reports]
    return [report for term in terms if isinstance(term, HistoryTerm) for report in term.true_totals(evaluator)]


def _approximation_notes(model: Model) -> list[Note]:
    names = checks.approximate_names(model)
    message = f"the counts {listing(names)} are approximate: each is a gamma with the count's mean and variance"
    priors = [model.parameters[name].prior for name in names[:1]]
    return [Note(Kind.APPROXIMATE_COUNTS, message, prior.statement.span) for prior in priors if prior]


def compiled_of(target: Target) -> "Compiled":
    """For the analyses that need states, tables or formulas, which only a spec has."""
    if not isinstance(target, Compiled):
        raise InputError("this needs a model that is written as a spec")
    return target


@dataclass(frozen=True, eq=False, kw_only=True)
class Compiled(Target):
    """A spec's target, with what analyses ask of its states, tables and formulas."""

    _terms: list[Term]
    _parameters: Parameters
    _steps: list[UsedRows]

    @property
    def model(self) -> Model:
        return self.recipe.model

    @property
    def dataset(self) -> Dataset:
        return self.recipe.data

    def further_priors(self) -> Priors:
        placed = self._parameters.placed.values()
        regressions = [one for one in placed if isinstance(one, Regression) and one.coefficients.size]
        return formula_priors(self._evaluator.fork(), regressions, self._steps)

    def other_outcomes(self, random: np.random.Generator) -> list[Program]:
        return [program for term in self._terms for program in term.other_outcomes(self._evaluator, random)]

    @property
    def _evaluator(self) -> Evaluator:
        return self._parameters.evaluator

    @property
    def _histories(self) -> list[HistoryTerm]:
        return [term for term in self._terms if isinstance(term, HistoryTerm)]

    @property
    def _tables(self) -> list[TableTerm]:
        return [term for term in self._terms if isinstance(term, TableTerm)]

    @property
    def latent_effects(self) -> list[str]:
        names = [name for name in self.coordinates.with_effects if name in self.model.parameters]
        return [f"the hierarchical effects on {name}" for name in names]

    @property
    def summed_out(self) -> list[str]:
        names = [unknown.name for term in self._histories for unknown in term.animals.unknowns]
        effects = {name: f"individual effect on {effect_on(name)}" for name in names if effect_on(name)}
        return [effects.get(name, name) for name in dict.fromkeys([*names, *self.model.summed])]

    @property
    def sentences(self) -> list[str]:
        approximate = [f"{note.message[0].upper()}{note.message[1:]}." for note in _approximation_notes(self.model)]
        return super().sentences + approximate

    def predict(self, rows: Sequence[Request], names: Sequence[str] | None = None) -> "Compiled":
        """A model with the same coordinates, whose quantities are the parameters at these levels."""
        evaluator, placed = self._evaluator.fork(), self._parameters.placed
        if names is None:
            hidden = {edge.name for edge in self.model.edges.values()}
            plain = [
                on_tape.parameter
                for on_tape in placed.values()
                if not on_tape.individual and on_tape.name not in hidden
            ]
            names = [on_tape.name for on_tape in plain if not on_tape.scale_of and not on_tape.correlates]
            names = [*(name for name in self.model.parameters if name in names), *self.model.derived]
        quantities = predict(evaluator, placed, rows, names)
        parameters = replace(self._parameters, evaluator=evaluator)
        return replace(self, tape=evaluator.tape, quantities=quantities, _parameters=parameters)

    @functools.cached_property
    def slopes(self) -> dict[str, list[str]]:
        """Each name that is read as a number in a formula, with the parameters that follow it."""
        return slopes_of(self._evaluator)

    def range_of(self, covariate: str) -> tuple[float, float]:
        placed = self._parameters.placed[self.slopes[covariate][0]]
        values = self._evaluator.fork().numbers(s.Name(covariate, span=placed.parameter.span), placed.rows)
        return float(np.nanmin(values)), float(np.nanmax(values))

    def expected_values(self) -> list[Expected]:
        return [expected for term in self._tables for expected in expected_values(self._evaluator, term.plain)]

    def simulators(self, notes: list[Note]) -> list[Simulate]:
        return [term.simulator(self._evaluator, notes) for term in self._terms]

    def misfit(self, point: np.ndarray) -> float:
        return sum(
            term.misfit(self._evaluator, units, point) for term, units in zip(self._terms, self.units, strict=True)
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
            for given in term.chances(evaluator)
            for found in posteriors(evaluator, given, points)
        ]
