"""Data columns on the left of `~`: the rows of a table, or a covariate of the animals."""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.variables import Source
from msmodel.compile.parameters.arguments import density_on
from msmodel.data.tables import Table
from msmodel.errors import InputError, Problems, plural
from msmodel.language.syntax import Lag
from msmodel.model.distributions import Distribution
from msmodel.tape import ONE, UNKNOWN, Nodes
from msmodel.target.families import RANGES


@dataclass(frozen=True)
class Observed:
    """One `~` statement on the rows of its table that have a value."""

    distribution: Distribution
    source: Source
    rows: np.ndarray
    frame: Frame

    @property
    def name(self) -> str:
        return self.distribution.statement.name

    @property
    def table(self) -> Table:
        return self.source.table


def check_holders(evaluator: Evaluator, distribution: Distribution) -> None:
    """A column with a distribution belongs to one table, or to the animals."""
    statement, variables = distribution.statement, evaluator.variables
    holders = [source for source in variables.tables if statement.name in source.frame]
    is_series = statement.name in variables.series and statement.name not in evaluator.model.built_in
    of_animals = is_series or any(statement.name in source.frame for source in variables.animals.values())
    if len(holders) + of_animals != 1:
        why = "is a column of several tables; `rename` one" if holders else "is not an observed column"
        raise InputError(f"`{statement.name}` {why}", statement.span)
    if distribution.family.name in ("dirichlet", "flat"):
        raise InputError(f"`{statement.name}` cannot follow `{distribution.family.name}`", statement.span)
    variables.require_sound(statement.name, statement.span)
    if of_animals and statement.where:
        raise InputError("`at` chooses rows of a table, and cannot choose animals", statement.where[0].span)
    labels, family = variables.labels.get(statement.name), distribution.family.name
    if labels is not None and family != "categorical" and (family, len(labels)) != ("bernoulli", 2):
        message = f"`{statement.name}` holds text, which only `categorical`, or `bernoulli` for two levels, can give"
        raise InputError(message, statement.span)


def observed_in(source: Source, distributions: list[Distribution]) -> list[Observed]:
    found = []
    for distribution in distributions:
        if distribution.statement.name in source.frame:
            rows = np.flatnonzero(~np.isnan(source.frame[distribution.statement.name]))
            found.append(Observed(distribution, source, rows, source.frame.take(rows)))
    return found


def require_known(evaluator: Evaluator, source: Source, rows: np.ndarray, names: frozenset[str]) -> None:
    problems = Problems()
    for name in sorted(names & source.frame.columns.keys()):
        evaluator.variables.require_sound(name, None)
        missing = rows[np.isnan(source.frame[name][rows])]
        if missing.size:
            more = f" (and on {plural(missing.size - 1, 'more line')})" if missing.size > 1 else ""
            advice = "" if source.calendar is None else _advice(evaluator, name)
            if not advice and any(observed.statement.name == name for observed in evaluator.model.observations):
                advice = "; a table's column is imputed only if it is continuous and has no `at`, so fill it in"
            problems.add(f"`{name}` is missing here{more}{advice}", source.table.span(missing[0], name))
    problems.check()


def _advice(evaluator: Evaluator, name: str) -> str:
    variables = evaluator.variables
    values = variables.levels(name)
    if len(variables.labels.get(name, ())) == 2 or (name not in variables.labels and set(values) == {0, 1}):
        example = f"bernoulli(share_{name})"
    elif name in variables.labels:
        example = f"categorical(share); share[{name}] ~ dirichlet(1)"
    elif values.size and values[0] in (0, 1) and not (values % 1).any():
        example = f"poisson(mean_{name})"
    else:
        example = f"normal(mean_{name}, sd_{name})"
    return f"; fill it in, or give it a distribution, as in `{name} ~ {example}`"


def category_index(evaluator: Evaluator, distribution: Distribution) -> str | None:
    """The index along which the single argument of a `categorical` runs."""
    if distribution.family.name != "categorical" or len(distribution.arguments) > 1:
        return None
    argument, name = distribution.arguments[0], distribution.statement.name
    needs = evaluator.scope.needs(argument)
    indices = [name] if name in needs else sorted(needs & evaluator.variables.made.keys())
    if len(indices) != 1:
        message = f"expected one probability for each category, or a name indexed by `{name}`, as in `w[{name}]`"
        raise InputError(message, argument.span)
    return indices[0]


def categories(evaluator: Evaluator, distribution: Distribution) -> np.ndarray:
    """The values of a `categorical` column, in the order of its probabilities: its labels, or 1, 2, ..."""
    name, variables = distribution.statement.name, evaluator.variables
    index = category_index(evaluator, distribution)
    count = len(variables.levels(index)) if index else len(distribution.arguments)
    if name in variables.labels and count != len(variables.labels[name]):
        message = f"`{name}` has {len(variables.labels[name])} levels, but there are {count} probabilities"
        raise InputError(message, distribution.statement.span)
    return variables.levels(name) if name in variables.labels or index == name else np.arange(1.0, count + 1)


def argument_rows(evaluator: Evaluator, distribution: Distribution, frame: Frame) -> Frame:
    """The rows on which the arguments are needed: for a `categorical` along an index, every level of it."""
    index = category_index(evaluator, distribution)
    if index is None:
        return frame
    return frame.select(frame.columns.keys() - {index}).join(Frame({index: evaluator.variables.levels(index)}))[0]


def category_chances(evaluator: Evaluator, distribution: Distribution, frame: Frame) -> Nodes:
    """Rows × categories, scaled to add to 1."""
    tape = evaluator.tape
    arguments = density_on(evaluator, distribution, argument_rows(evaluator, distribution, frame)).arguments
    chances = np.column_stack(arguments).reshape(frame.size, len(categories(evaluator, distribution)))
    return tape.divide(chances, tape.dot(chances, ONE)[:, None])


def log_densities(evaluator: Evaluator, distribution: Distribution, frame: Frame) -> Nodes:
    tape, name = evaluator.tape, distribution.statement.name
    needs = evaluator.scope.all_needs(distribution.expressions) | {name}
    frame, inverse = frame.distinct(needs)
    if distribution.family.name == "categorical":
        position = np.searchsorted(categories(evaluator, distribution), frame[name])
        return tape.log(category_chances(evaluator, distribution, frame)[np.arange(frame.size), position])[inverse]
    density = density_on(evaluator, distribution, frame)
    x = frame[name].astype(np.int32) if name in evaluator.as_nodes else tape.constant(frame[name])
    if name in evaluator.parameters:  # a table's column with gaps
        x = evaluator.parameters[name].values(evaluator, frame)
    return tape.add(density.log_density(x), density.outside(x))[inverse]


def check_values(evaluator: Evaluator, observed: Observed) -> None:
    """Every value must be one that the distribution can give."""
    distribution, name = observed.distribution, observed.name
    family, written = distribution.family, distribution.statement.family.name
    values = observed.frame[name]
    reasons = np.full(len(values), "", dtype=object)
    if family.name == "categorical":
        known = categories(evaluator, distribution)
        reasons[~np.isin(values, known)] = f"is not one of the categories 1 to {len(known)}"
    else:
        for limit, word, sign in zip(_limits(evaluator, observed), ("below", "above"), (-1, 1), strict=True):
            for row in np.flatnonzero(sign * (values - limit) > 0)[:50].tolist():
                reasons[row] = f"is {word} {limit[row]:g}, which `{written}` cannot give"
        if family.discrete:
            reasons[values % 1 != 0] = f"is not a whole number, which `{written}` needs"
            reasons[values < 0] = "is negative, which a count cannot be"
    problems = Problems()
    for row in np.flatnonzero(reasons != "")[:50].tolist():
        problems.add(f"`{name}` = {values[row]:g} {reasons[row]}", observed.table.span(observed.rows[row], name))
    problems.check()


def _limits(evaluator: Evaluator, observed: Observed) -> np.ndarray:
    """The lowest and highest value on each row; NaN where that depends on something unknown."""
    distribution, frame = observed.distribution, observed.frame
    needs = evaluator.scope.all_needs(distribution.expressions)
    limits = np.tile(np.array(RANGES[distribution.family.support])[:, None], frame.size)
    if needs & (evaluator.model.summed.keys() | evaluator.variables.series):
        return limits
    complete = ~np.isnan(frame.matrix(needs & frame.columns.keys())).any(axis=1)
    density = density_on(evaluator, distribution, frame.take(complete))
    for argument, nodes in zip(distribution.arguments, density.arguments, strict=True):
        if (nodes == UNKNOWN).any():
            is_lag = any(isinstance(node, Lag) for node in evaluator.scope.behind(argument))
            advice = "; a lag has none at first, so leave those rows out, as in `... at year(1992..)`" if is_lag else ""
            raise InputError(f"this has no value for some rows of the data{advice}", argument.span)
    for side, end in enumerate(density.support()):
        if end is not None:
            limits[side, complete] = evaluator.tape.numbers(end)
    return limits
