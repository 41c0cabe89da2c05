"""Data columns on the left of `~`: the rows of a table, or a covariate of the animals."""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.parameters.arguments import density_on
from msmodel.compile.tape import ONE, UNKNOWN, Nodes
from msmodel.data.tables import Table
from msmodel.errors import InputError, Note, Problems, plural
from msmodel.model.distributions import Distribution


@dataclass
class Observed:
    """One `~` statement on the rows of its table that have a value."""

    distribution: Distribution
    table: Table
    rows: np.ndarray
    frame: Frame

    @property
    def name(self) -> str:
        return self.distribution.statement.name


def locate_observed(evaluator: Evaluator, distribution: Distribution) -> Observed:
    statement, variables = distribution.statement, evaluator.variables
    holders = [(table, frame) for table, frame in variables.sources() if statement.name in frame]
    if len(holders) != 1 or distribution.family.name in ("dirichlet", "flat"):
        why = "is a column of several tables; `rename` one" if holders[1:] else "is not an observed column"
        why = f"cannot follow `{distribution.family.name}`" if len(holders) == 1 else why
        raise InputError(f"`{statement.name}` {why}", statement.span)
    variables.require_sound(statement.name, statement.span)
    table, frame = holders[0]
    rows = np.flatnonzero(~np.isnan(frame[statement.name]))
    if variables.histories is None or table is not variables.histories.table:
        if len(rows) < len(table):
            message = f"left out {plural(len(table) - len(rows), 'row')} where `{statement.name}` is missing"
            variables.notes.append(
                Note(message, table.span(int(np.argmax(np.isnan(frame[statement.name]))), statement.name))
            )
        require_known(evaluator, table, frame, rows, evaluator.scope.all_needs(statement.where))
        for selector in statement.where:
            chosen = evaluator.classes(selector, frame.take(rows)) >= 0
            if not chosen.any():
                raise InputError("this chooses no row", selector.span)
            variables.notes += [
                Note(f"this leaves out {plural((~chosen).sum(), 'row')} of {len(rows):,}", selector.span)
            ] * (not chosen.all())
            rows = rows[chosen]
        require_known(evaluator, table, frame, rows, evaluator.scope.all_needs(distribution.expressions, wide=True))
    elif statement.where:
        raise InputError("`at` chooses rows of a table, and cannot choose animals", statement.where[0].span)
    return Observed(distribution, table, rows, frame.take(rows))


def require_known(evaluator: Evaluator, table: Table, frame: Frame, rows: np.ndarray, names: frozenset[str]) -> None:
    problems = Problems()
    for name in sorted(names & frame.columns.keys()):
        evaluator.variables.require_sound(name, None)
        missing = rows[np.isnan(frame[name][rows])]
        if missing.size:
            more = f" (and on {plural(missing.size - 1, 'more line')})" if missing.size > 1 else ""
            of_animal = evaluator.variables.histories is not None and table is evaluator.variables.histories.table
            levels = len(evaluator.variables.labels.get(name, ()))
            example = f"categorical(share); share[{name}] ~ dirichlet(1)" if levels else f"poisson(mean_{name})"
            example = f"bernoulli(share_{name})" if levels == 2 else example
            advice = f"; fill it in, or give it a discrete distribution, as in `{name} ~ {example}`"
            problems.add(f"`{name}` is missing here{more}{advice if of_animal else ''}", table.span(missing[0], name))
    problems.check()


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
        place = np.searchsorted(categories(evaluator, distribution), frame[name])
        return tape.log(category_chances(evaluator, distribution, frame)[np.arange(frame.size), place])[inverse]
    density = density_on(evaluator, distribution, frame)
    x = tape.constant(frame[name])
    return tape.add(density.log_density(x), density.outside(x))[inverse]


def check_kind(evaluator: Evaluator, observed: Observed) -> None:
    distribution, name, family = observed.distribution, observed.name, observed.distribution.family
    labels = evaluator.variables.labels.get(name)
    if labels is not None and family.name != "categorical" and (family.name, len(labels)) != ("bernoulli", 2):
        raise InputError(
            f"`{name}` holds text, which only `categorical`, or `bernoulli` for two levels, can give",
            distribution.statement.span,
        )


def check_values(evaluator: Evaluator, observed: Observed) -> None:
    """Every value must be one that the distribution can give."""
    distribution, name, tape = observed.distribution, observed.name, evaluator.tape
    family, written = distribution.family, distribution.statement.family.name
    needs = evaluator.scope.all_needs(distribution.expressions) & observed.frame.columns.keys()
    complete = ~np.isnan(observed.frame.matrix(needs)).any(axis=1)
    values = observed.frame[name]
    reasons = np.full(len(values), "", dtype=object)
    if family.name == "categorical":
        known = categories(evaluator, distribution)
        reasons[~np.isin(values, known)] = f"is not one of the categories 1 to {len(known)}"
    else:
        density = density_on(evaluator, distribution, observed.frame.take(complete))
        for end, word, sign in zip(density.support(), ("below", "above"), (-1, 1), strict=True):
            limit = np.full(len(values), np.nan)
            limit[complete] = np.nan if end is None else tape.numbers(end)
            for row in np.flatnonzero(sign * (values - limit) > 0)[:50].tolist():
                reasons[row] = f"is {word} {limit[row]:g}, which `{written}` cannot give"
        if family.discrete:
            reasons[values % 1 != 0] = f"is not a whole number, which `{written}` needs"
            reasons[values < 0] = "is negative, which a count cannot be"
        for argument, nodes in zip(distribution.arguments, density.arguments, strict=True):
            if (nodes == UNKNOWN).any():
                raise InputError("this has no value for some rows of the data", argument.span)
    problems = Problems()
    for row in np.flatnonzero(reasons != "")[:50].tolist():
        problems.add(f"`{name}` = {values[row]:g} {reasons[row]}", observed.table.span(observed.rows[row], name))
    problems.check()
