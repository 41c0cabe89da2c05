"""Unknowns of an animal that are summed out: missing discrete covariates, and individual effects by quadrature."""

from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.columns import OWNER, Names, effect_on, summed_mark
from msmodel.compile.context.domains import domain
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.observations import Observed, categories, log_densities
from msmodel.compile.parameters.arguments import constant_support, density_on, reads_summed
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.language.options import as_number
from msmodel.model.distributions import Distribution
from msmodel.tape import ONE, PATH, ZERO, Nodes, Program, Values, call
from msmodel.target.density import Density
from msmodel.target.tuning import Tuning
from msmodel.target.units import Cut, Units

_MOST_HERMITE_NODES = 50
_FARTHEST_NODE = 7.5  # in standard deviations


@dataclass(frozen=True)
class Unknown:
    name: str
    values: np.ndarray  # those that are summed over
    distribution: Distribution | None = None
    weights: np.ndarray | None = None  # of the quadrature, for an individual effect, which has no distribution
    lumped: bool = False  # the last value stands for all from there on
    cut: bool = False  # and the model could tell those apart, so that is not exact


def find_unknowns(evaluator: Evaluator, missing: list[Observed], needs: Names, tuning: Tuning) -> list[Unknown]:
    """In an order in which each one's distribution depends only on those before it."""
    unknowns, pending = [], missing
    while pending:
        names = {observed.name for observed in pending}
        ready = [o for o in pending if not evaluator.scope.all_needs(o.distribution.expressions) & (names - {o.name})]
        if not ready:
            raise InputError(
                f"circular distributions: {', '.join(sorted(names))}", pending[0].distribution.statement.span
            )
        unknowns += [_support(evaluator, observed, tuning.supports.get(observed.name)) for observed in ready]
        pending = [observed for observed in pending if all(observed is not other for other in ready)]
    for name in sorted(name for name in needs if effect_on(name)):
        points, weights = _normal_nodes(tuning.quadrature)
        unknowns.append(Unknown(name, points, weights=weights / weights.sum()))
    return unknowns


def _normal_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Many nodes are needed only for a steep integrand, and Gauss-Hermite would put most of them far in the tails."""
    if count <= _MOST_HERMITE_NODES:
        return np.polynomial.hermite_e.hermegauss(count)
    points = np.linspace(-_FARTHEST_NODE, _FARTHEST_NODE, count)
    return points, np.exp(-(points**2) / 2)


def count_limits(evaluator: Evaluator, distribution: Distribution) -> tuple[float, float]:
    """The lowest and highest value of a discrete distribution over all the data."""
    statement, family = distribution.statement, distribution.family.name
    lows, highs = [statement.bounds[0]], [statement.bounds[1]]
    if family == "binomial" and not reads_summed(evaluator, distribution.arguments[0]):
        highs.append(distribution.arguments[0])
    if family == "discrete_range":
        lows.append(distribution.arguments[0])
        highs.append(distribution.arguments[1])
    rows = domain(evaluator.scope, evaluator.scope.all_needs([*lows, *highs]), statement.span)
    low = [np.ceil(evaluator.numbers(expr, rows).min()) for expr in lows if expr is not None]
    high = [np.floor(evaluator.numbers(expr, rows).max()) for expr in highs if expr is not None]
    if np.isnan([*low, *high]).any():
        raise InputError(f"to sum `{statement.name}` out, its limits must be known from the data", statement.span)
    return max([0.0, *low]), min([1.0 if family == "bernoulli" else np.inf, *high])


def _support(evaluator: Evaluator, observed: Observed, wanted: int | None) -> Unknown:
    distribution, name = observed.distribution, observed.name
    if distribution.family.name == "categorical":
        return Unknown(name, categories(evaluator, distribution), distribution)
    low, high = count_limits(evaluator, distribution)
    flat_from = _flat_from(evaluator, name)
    lumped, cut = high > flat_from or high == np.inf, high == flat_from == np.inf
    if cut:
        # A first guess; inference/accuracy.py proves it enough at the estimates, or widens it.
        known, weights = observed.frame[name], observed.source.weights[observed.rows]
        mean = 1.25 * np.average(known, weights=weights) + 0.25 if known.size else 2.0
        flat_from = wanted or int(mean + 9 * np.sqrt(mean) + 8)
    high = max(low, min(high, flat_from))
    limits.COMBINATIONS.check(high - low + 1, distribution.statement.span)
    return Unknown(name, np.arange(low, high + 1), distribution, lumped=lumped, cut=cut)


def _flat_from(evaluator: Evaluator, name: str) -> float:
    """The value from which on the model cannot tell one value of a covariate from the next."""
    model, variables = evaluator.model, evaluator.variables
    roots = [*model.cell_expressions(), *(expr for other in model.observations for expr in other.expressions)]
    roots += [expr for p in model.parameters.values() for expr in (*p.data_expressions(), *p.indices)]
    last = 0.0
    for node in (node for root in set(roots) for node in evaluator.scope.behind(root)):
        if not isinstance(node, s.Name | s.Selector):
            continue
        indices = model.definitions[node.name].indices if node.name in model.definitions else ()
        if isinstance(node, s.Selector) and node.name == name:
            ends = [(item.high, 1) if item.high else (item.low, 0) for members in node.classes for item in members]
            last = max([last, *(np.floor(as_number(end or "") or 0) + past for end, past in ends)])
        elif node.name in variables.lookups and name in variables.needs(node.name):
            last = max(last, variables.lookups[node.name].frame[name].max() + 1)
        elif isinstance(node, s.Name) and name in (node.name, *(index.name for index in indices)):
            return np.inf
    return last


def expand(animals: Frame, unknowns: list[Unknown]) -> tuple[Frame, np.ndarray]:
    """Each animal once for every combination of what is unknown about it, and the animal that each row is."""
    origin = np.arange(animals.size)
    combinations = np.ones(animals.size)
    for unknown in unknowns:
        combinations *= (
            np.where(np.isnan(animals[unknown.name]), len(unknown.values), 1)
            if unknown.name in animals
            else len(unknown.values)
        )
    span = next((unknown.distribution.statement.span for unknown in unknowns if unknown.distribution), None)
    limits.COMBINATIONS.check(combinations.max(initial=0), span)
    limits.CELLS.check(combinations.sum() * len(animals.columns), span)
    for unknown in unknowns:
        missing = np.isnan(animals[unknown.name]) if unknown.name in animals else np.ones(animals.size, bool)
        counts = np.where(missing, len(unknown.values), 1)
        rows = np.repeat(np.arange(animals.size), counts)
        position = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        values = np.where(
            missing[rows], unknown.values[position], animals[unknown.name][rows] if unknown.name in animals else 0
        )
        animals = animals.take(rows).assign({unknown.name: values, summed_mark(unknown.name): missing[rows]})
        origin = origin[rows]
    return animals, origin


def mixture_weights(evaluator: Evaluator, rows: Frame, unknowns: list[Unknown]) -> Nodes:
    """The chance of each combination of the unknowns, given what is known."""
    tape = evaluator.tape
    weights = np.full(rows.size, ONE, np.int32)
    for unknown in unknowns:
        summed = rows[summed_mark(unknown.name)] > 0
        position = np.searchsorted(unknown.values, rows[unknown.name][summed])
        if unknown.distribution is None:
            chances = tape.constant(unknown.weights)[position]
        else:
            needs = evaluator.scope.all_needs(unknown.distribution.expressions) - {unknown.name}
            contexts, inverse = rows.take(summed).distinct(needs)
            chances = _chances(evaluator, unknown, contexts)[inverse, position]
        weights[summed] = tape.apply(PATH, weights[summed], chances)
    return weights


def _chances(evaluator: Evaluator, unknown: Unknown, contexts: Frame) -> Nodes:
    assert unknown.distribution is not None
    tape = evaluator.tape
    frame, _ = contexts.join(Frame({unknown.name: unknown.values}))
    chances = (
        call(tape, "exp", log_densities(evaluator, unknown.distribution, frame)).reshape(-1, len(unknown.values)).copy()
    )
    if unknown.lumped:
        chances[:, -1] = call(tape, "max", tape.subtract(ONE, tape.dot(chances[:, :-1], ONE)), ZERO)
    return chances


@dataclass(frozen=True)
class _Tail:
    """A history has probability at most 1, so a cut moves its likelihood by less than the mass beyond the cut."""

    density: Density
    last: float
    pattern_of: np.ndarray  # for each row of the density
    units: Program
    patterns: np.ndarray  # of each unit
    counts: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        density = self.density
        frozen = density.family.frozen([Values(density.tape, nodes)(points) for nodes in density.arguments])
        tails = np.zeros((len(points), self.patterns.max() + 1))
        np.maximum.at(tails.T, self.pattern_of, (frozen.sf(self.last) / frozen.sf(constant_support(density)[0] - 1)).T)
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(np.log(tails[:, self.patterns]) - self.units.values(points)) @ self.counts


def cuts(
    evaluator: Evaluator, rows: Frame, origin: np.ndarray, unknowns: list[Unknown], units: Units, patterns: np.ndarray
) -> list[Cut]:
    """`origin` is the pattern of each of `rows`, and `patterns` that of each unit."""
    found = []
    for unknown in unknowns:
        if unknown.cut and unknown.distribution is not None:
            last = (rows[summed_mark(unknown.name)] > 0) & (rows[unknown.name] == unknown.values[-1])
            needs = evaluator.scope.all_needs(unknown.distribution.expressions) | {OWNER}
            contexts = rows.take(last).assign({OWNER: origin[last]}).distinct(needs)[0]
            program = Program(evaluator.tape, units.nodes, slots=units.slots)
            density = density_on(evaluator, unknown.distribution, contexts)
            tail = _Tail(density, unknown.values[-1], contexts[OWNER].astype(int), program, patterns, units.counts)
            found.append(
                Cut(unknown.name, int(unknown.values[-1]), tail, False, 1000, unknown.distribution.statement.span)
            )
    return found
