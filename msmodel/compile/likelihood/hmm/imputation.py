"""Continuous covariates with a distribution. Each missing value is a latent coordinate of its own."""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.observations import log_densities
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.streaming import levelled
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.model.distributions import Distribution
from msmodel.tape import ONE, UNKNOWN, Nodes
from msmodel.target.coordinates import Coordinates
from msmodel.target.families import RANGES


@dataclass(frozen=True)
class Imputed:
    name: str
    records: np.ndarray
    occasions: np.ndarray | None  # for a series
    nodes: Nodes


@dataclass(frozen=True)
class FilledColumn:
    """A column of a table, with a latent value in place of each stand-in of context/table_gaps.py."""

    use: s.Name
    stand_ins: np.ndarray
    nodes: Nodes

    def values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        numbers = evaluator.column(self.use, frame)
        position = np.minimum(np.searchsorted(self.stand_ins, numbers), len(self.stand_ins) - 1)
        known = np.where(np.isnan(numbers), UNKNOWN, evaluator.tape.constant(numbers))
        return np.where(self.stand_ins[position] == numbers, self.nodes[position], known)


def filled_columns(evaluator: Evaluator, coordinates: Coordinates) -> dict[str, FilledColumn]:
    """They come before the parameters, since a latent state may use them. The tables' term adds their densities."""
    model, scope, filled = evaluator.model, evaluator.scope, {}
    for name, covariate in evaluator.variables.table_covariates.items():
        if not covariate.lines:
            continue
        span = covariate.distribution.statement.span
        formulas = (expr for parameter in model.parameters.values() for expr in parameter.data_expressions())
        factors = [expr for expr in formulas if isinstance(expr, s.Call) and expr.function == "factor"]
        if name in scope.indices or any(getattr(n, "name", "") == name for e in factors for n in scope.behind(e)):
            message = (
                f"`{name}` is missing on line {covariate.lines[0]}, so it can stand only as a number, and not as levels"
            )
            raise InputError(message, span)
        if scope.all_needs(covariate.distribution.expressions) & model.summed.keys():
            raise InputError(f"`{name}` is imputed, so its distribution cannot use a value that is summed out", span)
        nodes = _latent(
            evaluator, coordinates, covariate.distribution, [f"line {n}" for n in covariate.lines], covariate.stand_ins
        )
        filled[name] = FilledColumn(s.Name(name, span=span), covariate.stand_ins, nodes)
    return filled


def is_lagged(evaluator: Evaluator, distribution: Distribution) -> bool:
    needs = evaluator.scope.all_needs(distribution.expressions)
    return any(name == distribution.statement.name and offset for name, offset in map(c.unlagged, needs))


def series_kind(animals: Animals, name: str) -> str:
    return "event" if animals.calendar.series[name].shape[1] == len(animals.calendar.period_of) else "transition"


def modelled(evaluator: Evaluator, animals: Animals, distribution: Distribution) -> np.ndarray:
    """Records × columns of a series: from entry to the history's end. With a lag, the first value is taken as given."""
    name, histories = distribution.statement.name, animals.histories
    if histories.visits:
        raise InputError("a series with a distribution cannot go with `visits`", distribution.statement.span)
    columns = np.arange(animals.calendar.series[name].shape[1])
    first = animals.entry + 1 if is_lagged(evaluator, distribution) else animals.entry
    last = histories.last if series_kind(animals, name) == "event" else histories.last - 1
    return (first[:, None] <= columns) & (columns <= last[:, None])


def series_rows(evaluator: Evaluator, animals: Animals, distribution: Distribution, chosen: np.ndarray) -> Frame:
    name = distribution.statement.name
    records, occasions = np.nonzero(chosen)
    needs = evaluator.scope.all_needs(distribution.expressions, wide=True) | {name}
    return animals.calendar.at(animals.frame.take(records), occasions, series_kind(animals, name), needs)


def _gaps(evaluator: Evaluator, animals: Animals) -> list[tuple[Distribution, np.ndarray]]:
    """The distributions that have values to impute, each with a mask of those."""
    gaps = []
    for distribution in animals.distributions:
        name = distribution.statement.name
        if name in animals.frame:
            missing = np.isnan(animals.frame[name]) & (name in animals.needs and not distribution.family.discrete)
        else:
            missing = np.isnan(animals.series(name)) & modelled(evaluator, animals, distribution)
        if missing.any():
            gaps.append((distribution, missing))
    return gaps


def with_stand_ins(evaluator: Evaluator, animals: Animals) -> Animals:
    """With plausible numbers in the gaps, which is enough to show which cells exist."""
    for distribution, missing in _gaps(evaluator, animals):
        name = distribution.statement.name
        known = evaluator.variables.levels(name)
        choices = np.quantile(known, [0.3, 0.7], method="nearest") if known.size else np.array([0.25, 0.75])
        stand_ins = np.resize(choices, missing.shape)
        if name in animals.frame:
            animals = replace(
                animals, frame=animals.frame.assign({name: np.where(missing, stand_ins, animals.frame[name])})
            )
        else:
            animals = animals.with_series({name: np.where(missing, stand_ins, animals.series(name))})
    return animals


def impute(evaluator: Evaluator, coordinates: Coordinates, animals: Animals) -> tuple[Animals, list[Imputed]]:
    """The animals with nodes in place of those covariates' values."""
    tape, gaps, found = evaluator.tape, _gaps(evaluator, animals), []
    for distribution, missing in gaps:
        name = distribution.statement.name
        _check(evaluator, animals, distribution, missing)
        values = animals.frame[name] if name in animals.frame else animals.series(name)
        nodes = np.where(np.isnan(values), UNKNOWN, tape.constant(values))
        positions = np.nonzero(missing)
        lines = [animals.histories.table.rows[record].line for record in positions[0].tolist()]
        nodes[missing] = _latent(
            evaluator, coordinates, distribution, [f"line {line}" for line in lines], _guesses(values)[missing]
        )
        found.append(Imputed(name, positions[0], positions[1] if missing.ndim == 2 else None, nodes[missing]))
        if name in animals.frame:
            animals = replace(animals, frame=animals.frame.assign({name: nodes}))
        else:
            animals = animals.with_series({name: nodes.astype(float)})
        animals = replace(animals, as_nodes=animals.as_nodes | {name})
    reader = evaluator.reading_nodes(animals.as_nodes)
    for distribution, missing in gaps:
        rows = animals.frame.take(missing) if missing.ndim == 1 else series_rows(reader, animals, distribution, missing)
        coordinates.imputed.append(log_densities(reader, distribution, rows))
        coordinates.latent_densities.append(coordinates.imputed[-1])
    return animals, found


def _check(evaluator: Evaluator, animals: Animals, distribution: Distribution, missing: np.ndarray) -> None:
    name, span = distribution.statement.name, distribution.statement.span
    where = animals.histories.table.span(int(np.nonzero(missing)[0][0]), name)
    if distribution.family.discrete:
        raise InputError(f"`{name}` is missing here, and a series can be imputed only if it is continuous", where)
    if name in levelled(evaluator):
        raise InputError(f"`{name}` is missing here, so it can stand only as a number, and not as levels", where)
    if evaluator.scope.all_needs(distribution.expressions) & {unknown.name for unknown in animals.unknowns}:
        raise InputError(f"`{name}` is imputed, so its distribution cannot use a value that is summed out", span)
    if missing.ndim == 2 and is_lagged(evaluator, distribution):
        records = np.flatnonzero(modelled(evaluator, animals, distribution).any(axis=1))
        for record in records[np.isnan(animals.series(name)[records, animals.entry[records]])][:1].tolist():
            message = f"`{name}` is missing at first capture, which its lag starts from; fill it in"
            raise InputError(message, animals.histories.table.span(record))


def _guesses(values: np.ndarray) -> np.ndarray:
    """The last known value of a series, or else the median."""
    guesses = values.copy()
    for column in range(1, values.shape[1] if values.ndim == 2 else 0):
        guesses[:, column] = np.where(np.isnan(guesses[:, column]), guesses[:, column - 1], guesses[:, column])
    return np.where(np.isnan(guesses), np.nanmedian(values) if (~np.isnan(values)).any() else 0.5, guesses)


def _latent(
    evaluator: Evaluator, coordinates: Coordinates, distribution: Distribution, labels: list[str], guesses: np.ndarray
) -> Nodes:
    """Each coordinate is 0 at its guess, and moves the value by about the standard deviation of the known ones."""
    tape, statement = evaluator.tape, distribution.statement
    limits = list(RANGES[distribution.family.support])
    written = distribution.arguments if distribution.family.name == "uniform" else statement.bounds
    for side, expr in enumerate(written):
        if expr is not None:
            if evaluator.scope.needs(expr) or evaluator.scope.parameters_behind(expr):
                raise InputError(
                    f"to impute `{statement.name}`, the limits of its distribution must be numbers", expr.span
                )
            limits[side] = float(evaluator.numbers(expr, Frame())[0])
    low, high = limits
    with np.errstate(all="ignore"):
        links = (np.log(guesses - low) if low > -np.inf else 0) - (np.log(high - guesses) if high < np.inf else 0)
    is_free = low == -np.inf and high == np.inf
    known = evaluator.variables.levels(statement.name)
    sd = float(known.std()) if is_free and known.size > 1 else 1.0
    centres = np.nan_to_num(guesses if is_free else links, posinf=5, neginf=-5)
    z = coordinates.new(statement.name, labels, statement.span, latent=True)
    moved = tape.pairs([(tape.constant(centres), ONE), (z, tape.constant(sd))])
    values, jacobian = coordinates.within(moved, *(tape.constant(end) if np.isfinite(end) else None for end in limits))
    coordinates.latent_densities.append(tape.add(jacobian, tape.constant(np.log(sd))))
    return values
