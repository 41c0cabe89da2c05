"""Discrete values that are summed out level by level, as the abundance of each site is in an N-mixture.

    suitable[site] ~ bernoulli(omega)
    N[site, day]   ~ poisson(suitable * lambda)
    count          ~ binomial(N, p)

Each line gives a factor: a log-probability for each of its rows, at each value of the unknowns that it mentions. The
finest unknown goes first. The factors that mention N are added up for each site, day, value of `suitable` and value
of N, and N is summed out, which leaves one factor that mentions only `suitable`. Summing that out leaves each site's
log-likelihood. Going back down the same steps gives the chance of each value, given the counts.
"""

import math
from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.columns import Names, is_hidden
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match, stack
from msmodel.compile.likelihood.covariates.marginalise import count_limits
from msmodel.compile.likelihood.covariates.observations import Observed, categories, log_densities, require_known
from msmodel.compile.parameters.arguments import density_on
from msmodel.errors import InputError
from msmodel.model.distributions import Distribution
from msmodel.tape import ONE, Nodes, Tape, call, log_sum_exp
from msmodel.target.tuning import Tuning


@dataclass(frozen=True)
class Summed:
    distribution: Distribution
    keys: list[str]  # the columns that its indices need
    levels: Frame  # one row for each level with data, with all that its distribution needs
    values: np.ndarray
    is_cut: bool  # it could take higher values

    @property
    def name(self) -> str:
        return self.distribution.statement.name

    def level_of(self, frame: Frame) -> np.ndarray:
        return match(frame.matrix(self.keys), self.levels.matrix(self.keys))


@dataclass(frozen=True)
class _Factor:
    """A log-probability for each row: `numbers`, plus each part's nodes times its coefficients."""

    rows: Frame
    unknowns: Names
    numbers: np.ndarray
    parts: list[tuple[Nodes, np.ndarray]]

    def repeated_for(self, unknown: Summed) -> "_Factor":
        rows, origin = self.rows.join(Frame({unknown.name: unknown.values}))
        parts = [(nodes[origin], weights[origin]) for nodes, weights in self.parts]
        return _Factor(rows, self.unknowns | {unknown.name}, self.numbers[origin], parts)


@dataclass(frozen=True)
class Chances:
    """For each level of an unknown and each of its values, with those of the coarser unknowns: its chance."""

    unknown: Summed
    rows: Frame
    nodes: Nodes


def mentioned(evaluator: Evaluator, distribution: Distribution) -> Names:
    return evaluator.scope.all_needs(distribution.expressions).intersection(evaluator.model.summed)


def find_summed(evaluator: Evaluator, observed: list[Observed], tuning: Tuning) -> dict[str, Summed]:
    """Each before those that its distribution uses."""
    model, scope, found = evaluator.model, evaluator.scope, {}
    for name in (name for name in model.order if name in model.summed):
        distribution = model.summed[name]
        users = [item for item in observed if name in model.reached_from(mentioned(evaluator, item.distribution))]
        if not users:
            raise InputError(
                f"`{name}` is summed out, but no column of a table depends on it", distribution.statement.span
            )
        above = [model.summed[other] for other in model.reached_from([name]) if other in model.summed]
        keys = sorted(scope.all_needs(distribution.statement.indices))
        needs = scope.all_needs((e for d in above for e in (*d.expressions, *d.statement.indices)), wide=True)
        needs -= model.summed.keys()
        for item in users:
            for need in sorted(needs - item.frame.columns.keys()):
                if need not in evaluator.variables.made or need in keys:
                    message = (
                        f"`{name}` needs a column `{need}`, which {item.table.sheet.name} lacks; `rename`"
                        " gives one that name"
                    )
                    raise InputError(message, item.table.declared)
            require_known(evaluator, item.source, item.rows if item.rows.size else np.arange(len(item.table)), needs)
        levels = stack([(item.frame if item.rows.size else item.source.frame).select(needs) for item in users])
        levels = levels.distinct(needs)[0].sorted(keys)
        for need in sorted(
            need for need in levels.columns if not is_hidden(need) and not levels.determines(keys, need)
        ):
            message = (
                f"`{name}` has one value for each {' and '.join(keys)}, so its distribution cannot vary with `{need}`"
            )
            raise InputError(message, distribution.statement.span)
        found[name] = _with_values(evaluator, distribution, keys, levels, users, tuning)
    return found


def _with_values(
    evaluator: Evaluator,
    distribution: Distribution,
    keys: list[str],
    levels: Frame,
    users: list[Observed],
    tuning: Tuning,
) -> Summed:
    statement = distribution.statement
    if distribution.family.name == "categorical":
        return Summed(distribution, keys, levels, categories(evaluator, distribution), False)
    low, high = count_limits(evaluator, distribution)
    largest = max(item.frame[item.name].max(initial=0) for item in users)
    # Without `upto` this is a first guess, which inference/accuracy.py proves enough at the estimates, or widens.
    last = statement.upto or tuning.supports.get(statement.name) or int(low + 3 * largest + 20)
    limits.COMBINATIONS.check(min(high, last) - low + 1, statement.span)
    return Summed(distribution, keys, levels, np.arange(low, min(high, last) + 1), last < high)


def with_values(frame: Frame, unknowns: list[Summed]) -> tuple[Frame, np.ndarray]:
    origin = np.arange(frame.size)
    for unknown in unknowns:
        frame, inner = frame.join(Frame({unknown.name: unknown.values}))
        origin = origin[inner]
    return frame, origin


def _factor(evaluator: Evaluator, distribution: Distribution, frame: Frame, summed: dict[str, Summed]) -> _Factor:
    name = distribution.statement.name
    unknowns = mentioned(evaluator, distribution) | ({name} & summed.keys())
    keys = {key for unknown in unknowns for key in summed[unknown].keys}
    frame = frame.select(evaluator.scope.all_needs(distribution.expressions) | keys | {name})
    rows, _ = with_values(frame, [summed[unknown] for unknown in sorted(unknowns)])
    if distribution.family.name == "categorical":
        return _Factor(
            rows, unknowns, np.zeros(rows.size), [(log_densities(evaluator, distribution, rows), np.ones(rows.size))]
        )
    return _Factor(rows, unknowns, *density_on(evaluator, distribution, rows).linear_parts(rows[name]))


def sum_out(evaluator: Evaluator, observed: list[Observed], summed: dict[str, Summed]) -> tuple[Nodes, list[Chances]]:
    """The log-likelihood of each independent level, and the chances of every unknown given the data."""
    factors = [_factor(evaluator, item.distribution, item.frame, summed) for item in observed]
    factors += [_factor(evaluator, unknown.distribution, unknown.levels, summed) for unknown in summed.values()]
    order = sorted(summed.values(), key=lambda unknown: -unknown.levels.size)
    steps = []
    for unknown in order:
        bucket = [factor for factor in factors if unknown.name in factor.unknowns]
        others = [other for other in order if other is not unknown and any(other.name in f.unknowns for f in bucket)]
        message, given = _eliminate(evaluator.tape, unknown, others, bucket)
        factors = [factor for factor in factors if unknown.name not in factor.unknowns] + [message]
        steps.append((given, others))
    chances: dict[str, Chances] = {}
    for given, others in reversed(steps):
        chances[given.unknown.name] = (
            _joint(evaluator.tape, given, others, chances[others[0].name]) if others else given
        )
    return np.concatenate([factor.parts[0][0] for factor in factors]), list(chances.values())


def _eliminate(tape: Tape, unknown: Summed, others: list[Summed], bucket: list[_Factor]) -> tuple[_Factor, Chances]:
    """The factor that is left, and the chance of each value given the data and the other unknowns."""
    axes, levels = [*others, unknown], _with_coarser_keys(unknown, others, bucket)
    shape = (levels.size, *(len(axis.values) for axis in axes))
    limits.CELLS.check(10 * math.prod(shape), unknown.distribution.statement.span)
    numbers, entries = np.zeros(math.prod(shape)), list[tuple[np.ndarray, Nodes, np.ndarray]]()
    for factor in bucket:
        for axis in axes:
            if axis.name not in factor.unknowns:
                factor = factor.repeated_for(axis)
        positions = [np.searchsorted(axis.values, factor.rows[axis.name]) for axis in axes]
        cell = np.ravel_multi_index((unknown.level_of(factor.rows), *positions), shape)
        numbers += np.bincount(cell, factor.numbers, numbers.size)
        entries += [(cell, nodes, weights) for nodes, weights in factor.parts]
    possible = np.flatnonzero(numbers > -np.inf)
    cell, node, weight = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
    kept = (numbers[cell] > -np.inf) & (weight != 0)
    group = np.searchsorted(possible, np.concatenate([cell[kept], possible]))
    lefts = np.concatenate([node[kept], np.full(len(possible), ONE)])
    logs = tape.grouped(group, len(possible), lefts, tape.constant(np.concatenate([weight[kept], numbers[possible]])))
    outer, outer_of = np.unique(possible // shape[-1], return_inverse=True)
    _require_possible(unknown, np.unique(possible // math.prod(shape[1:])))
    totals = log_sum_exp(tape, outer_of, len(outer), logs)
    rows, _ = with_values(levels, others)
    left, left_numbers = np.full(rows.size, ONE, np.int32), np.full(rows.size, -np.inf)
    left[outer], left_numbers[outer] = totals, 0
    message = _Factor(rows, frozenset(other.name for other in others), left_numbers, [(left, np.ones(rows.size))])
    clique = rows.take(possible // shape[-1]).assign({unknown.name: unknown.values[possible % shape[-1]]})
    return message, Chances(unknown, clique, call(tape, "exp", tape.subtract(logs, totals[outer_of])))


def _with_coarser_keys(unknown: Summed, others: list[Summed], bucket: list[_Factor]) -> Frame:
    """Its levels, each with the level of every other unknown that it lies within."""
    levels = unknown.levels.select(unknown.keys)
    for other in others:
        keys = {*unknown.keys, *other.keys}
        pairs = stack([factor.rows.distinct(keys)[0] for factor in bucket if other.name in factor.unknowns]).distinct(
            keys
        )[0]
        if pairs.size > pairs.distinct(unknown.keys)[0].size or pairs.size < levels.size:
            message = (
                f"`{unknown.name}` and `{other.name}` can be summed out only if the levels of one lie within"
                " the other's"
            )
            raise InputError(message, unknown.distribution.statement.span)
        levels, _ = levels.join(pairs)
    return levels


def _require_possible(unknown: Summed, possible: np.ndarray) -> None:
    if len(possible) < unknown.levels.size:
        advice = "; raise `upto`" if unknown.distribution.statement.upto else ""
        message = f"at some levels no value of `{unknown.name}` up to {unknown.values[-1]:g} can give the data{advice}"
        raise InputError(message, unknown.distribution.statement.span)


def _joint(tape: Tape, given: Chances, others: list[Summed], above: Chances) -> Chances:
    columns = [*above.unknown.keys, *(other.name for other in others)]
    margins, margin_of = above.rows.distinct(columns)
    marginal = np.append(tape.grouped(margin_of, margins.size, above.nodes, ONE), 0)
    return Chances(
        given.unknown,
        given.rows,
        tape.multiply(given.nodes, marginal[match(given.rows.matrix(columns), margins.matrix(columns))]),
    )
