"""Unknowns of an animal that are summed out: missing discrete covariates, and individual effects by quadrature."""

from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.dependencies import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.observations import Observed, categories, log_densities
from msmodel.compile.parameters.arguments import constant_support, density_on
from msmodel.compile.parameters.densities import scipy_distribution
from msmodel.compile.tape import ONE, PATH, ZERO, Nodes, call
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.model.distributions import Distribution


@dataclass
class Unknown:
    """The values that are summed over. With `lumped`, the last one stands for all from there on, which is exact
    unless `cut`. An individual effect has quadrature `weights` instead of a distribution."""

    name: str
    values: np.ndarray
    distribution: Distribution | None = None
    weights: np.ndarray | None = None
    lumped: bool = False
    cut: bool = False


def find_unknowns(
    evaluator: Evaluator, covariates: list[Observed], needs: Names, supports: dict[str, int], quadrature: int
) -> list[Unknown]:
    """In an order in which each one's distribution depends only on those before it."""
    animals = evaluator.variables.frames[0]
    unknowns = []
    pending = [observed for observed in covariates if observed.name in needs and np.isnan(animals[observed.name]).any()]
    while pending:
        names = {observed.name for observed in pending}
        ready = [o for o in pending if not evaluator.scope.all_needs(o.distribution.expressions) & (names - {o.name})]
        if not ready:
            raise InputError(
                f"circular distributions: {', '.join(sorted(names))}", pending[0].distribution.statement.span
            )
        unknowns += [_support(evaluator, observed, supports.get(observed.name)) for observed in ready]
        pending = [observed for observed in pending if all(observed is not other for other in ready)]
    for name in sorted(name for name in needs if name.startswith("@z:")):
        points, weights = np.polynomial.hermite_e.hermegauss(quadrature)
        unknowns.append(Unknown(name, points, weights=weights / weights.sum()))
    return unknowns


def _support(evaluator: Evaluator, observed: Observed, wanted: int | None) -> Unknown:
    distribution, name = observed.distribution, observed.name
    if not distribution.family.discrete and evaluator.variables.dataset.planned:
        return Unknown(name, np.array([0.25, 0.75]), distribution)  # stand-ins, until the simulation draws it
    if not distribution.family.discrete:
        row = int(np.argmax(np.isnan(evaluator.variables.frames[0][name])))
        message = f"`{name}` is missing here, and only a covariate with a discrete distribution can be summed out"
        raise InputError(message, observed.table.span(row, name))
    if distribution.family.name == "categorical":
        return Unknown(name, categories(evaluator, distribution), distribution)
    limiting = [*distribution.statement.bounds, *distribution.arguments[: distribution.family.name == "binomial"]]
    if distribution.family.name == "discrete_range":
        limiting = [limiting[0] or distribution.arguments[0], limiting[1], distribution.arguments[1]]
    rows = evaluator.scope.domain(evaluator.scope.all_needs(limiting), distribution.statement.span)
    ends = [None if expr is None else evaluator.tape.numbers(evaluator.nodes(expr, rows)) for expr in limiting]
    low = 0.0 if ends[0] is None else max(0.0, np.ceil(ends[0].min()))
    high = min(
        [1.0 if distribution.family.name == "bernoulli" else np.inf, *(e.max() for e in ends[1:] if e is not None)]
    )
    if np.isnan([low, high]).any() or any(np.isnan(end).any() for end in ends if end is not None):
        raise InputError(f"to sum `{name}` out, its limits must be known from the data", distribution.statement.span)
    flat_from = _flat_from(evaluator, name)
    lumped, cut = high > flat_from or high == np.inf, high == flat_from == np.inf
    if cut:
        # A first guess; inference/accuracy.py proves it enough at the estimates, or widens it.
        known = observed.frame[name]
        mean = 1.25 * known.mean() + 0.25 if known.size else 2.0
        flat_from = wanted or int(mean + 9 * np.sqrt(mean) + 8)
    high = max(low, min(np.floor(high), flat_from))
    limits.COMBINATIONS.check(high - low + 1, distribution.statement.span)
    return Unknown(name, np.arange(low, high + 1), distribution, lumped=lumped, cut=cut)


def _flat_from(evaluator: Evaluator, name: str) -> float:
    """The value from which on the model cannot tell one value of a covariate from the next."""
    model, variables = evaluator.model, evaluator.variables
    roots = [*model.cell_expressions(), *(expr for other in model.observations for expr in other.expressions)]
    roots += [expr for p in model.parameters.values() for expr in (*p.data_expressions(), *p.indices)]
    last = 0.0
    for node in (node for root in roots for node in evaluator.scope.behind(root)):
        if isinstance(node, s.Selector) and node.name == name:
            ends = [(item.high, 1) if item.high else (item.low, 0) for members in node.classes for item in members]
            last = max([last, *(np.floor(float(end or 0)) + past for end, past in ends)])
        elif (
            isinstance(node, s.Name | s.Selector)
            and node.name in variables.lookups
            and name in variables.needs(node.name)
        ):
            last = max(last, variables.frames[variables.lookups[node.name]][name].max() + 1)
        elif isinstance(node, s.Name) and name in (
            node.name,
            *(i.name for i in getattr(model.definitions.get(node.name), "indices", ())),
        ):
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
        place = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        values = np.where(
            missing[rows], unknown.values[place], animals[unknown.name][rows] if unknown.name in animals else 0
        )
        animals = animals.take(rows).assign({unknown.name: values, f"@summed:{unknown.name}": missing[rows]})
        origin = origin[rows]
    return animals, origin


def mixture_weights(evaluator: Evaluator, rows: Frame, unknowns: list[Unknown]) -> Nodes:
    """The chance of each combination of the unknowns, given what is known."""
    tape = evaluator.tape
    weights = np.full(rows.size, ONE, np.int32)
    for unknown in unknowns:
        summed = rows[f"@summed:{unknown.name}"] > 0
        place = np.searchsorted(unknown.values, rows[unknown.name][summed])
        if unknown.distribution is None:
            chances = tape.constant(unknown.weights)[place]
        else:
            needs = evaluator.scope.all_needs(unknown.distribution.expressions) - {unknown.name}
            contexts, inverse = rows.take(summed).distinct(needs)
            chances = _chances(evaluator, unknown, contexts)[inverse, place]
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


@dataclass
class Cut:
    """What is needed to bound the error of a cut support: the animals that it touches, and their distribution."""

    name: str
    last: float
    family: str
    arguments: list[Nodes]
    lowest: float
    animals: np.ndarray

    def tail(self, arguments: list[np.ndarray]) -> np.ndarray:
        frozen = scipy_distribution(self.family, arguments)
        return frozen.sf(self.last) / frozen.sf(self.lowest - 1)


def cuts(evaluator: Evaluator, rows: Frame, origin: np.ndarray, unknowns: list[Unknown]) -> list[Cut]:
    found = []
    for unknown in unknowns:
        if unknown.cut and unknown.distribution is not None:
            last = (rows[f"@summed:{unknown.name}"] > 0) & (rows[unknown.name] == unknown.values[-1])
            needs = evaluator.scope.all_needs(unknown.distribution.expressions) | {"@animal"}
            contexts = rows.take(last).assign({"@animal": origin[last]}).distinct(needs)[0]
            density = density_on(evaluator, unknown.distribution, contexts)
            lowest, animals = constant_support(density)[0], contexts["@animal"].astype(int)
            found.append(Cut(unknown.name, unknown.values[-1], density.family, density.arguments, lowest, animals))
    return found
