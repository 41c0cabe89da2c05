"""Discrete values that are summed out level by level, as the abundance of each site is in an N-mixture.

    suitable[site] ~ bernoulli(omega)
    N[site, day]   ~ poisson(suitable * lambda)
    count          ~ binomial(N, p)

Each line gives a factor: a log-probability for each of its rows, at each value of the unknowns that it mentions. The
finest unknown goes first. The factors that mention N are added up for each site, day, value of `suitable` and value
of N, and N is summed out, which leaves one factor that mentions only `suitable`. Summing that out leaves each site's
log-likelihood. Going back down the same steps gives the chance of each value, given the counts.

A chain is summed out in the same turn, but all the years of a site at once, by forward.py.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from msmodel import limits
from msmodel.compile.context.columns import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match, stack
from msmodel.compile.likelihood.covariates.observations import Observed, log_densities
from msmodel.compile.likelihood.tables.forward import expected, smooth
from msmodel.compile.likelihood.tables.transitions import transitions, years_of
from msmodel.compile.likelihood.tables.unknowns import Summed, mentioned, with_values
from msmodel.compile.parameters.arguments import density_on
from msmodel.errors import InputError
from msmodel.model.chains import USE_APPROXIMATE, Chain
from msmodel.model.distributions import Distribution
from msmodel.tape import ONE, ZERO, Nodes, Tape, call, log_sum_exp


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
    yearly: Nodes | None = None  # of a chain that stands alone: each year's log-likelihood, given those before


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
    chains = evaluator.model.chains
    factors += [
        _factor(evaluator, one.distribution, one.levels, summed) for one in summed.values() if one.name not in chains
    ]
    order = sorted(summed.values(), key=lambda unknown: _turn(unknown, list(chains.values())))
    steps = []
    for unknown in order:
        bucket = [factor for factor in factors if unknown.name in factor.unknowns]
        beside = mentioned(evaluator, unknown.distribution).union(*(factor.unknowns for factor in bucket))
        others = [other for other in order if other is not unknown and other.name in beside]
        if unknown.name in chains:
            message, given = _eliminate_chain(evaluator, chains[unknown.name], unknown, others, bucket)
        else:
            message, given = _eliminate(evaluator.tape, unknown, others, bucket)
        factors = [factor for factor in factors if unknown.name not in factor.unknowns] + [message]
        steps.append((given, others))
    chances: dict[str, Chances] = {}
    for given, others in reversed(steps):
        chances[given.unknown.name] = (
            _joint(evaluator.tape, given, others, chances[others[0].name]) if others else given
        )
    return np.concatenate([factor.parts[0][0] for factor in factors]), list(chances.values())


def _turn(unknown: Summed, chains: list[Chain]) -> tuple[int, int]:
    """The finest goes first. A chain comes after what changes from year to year, and before what does not."""
    is_yearly = any(chain.index.name in unknown.keys for chain in chains)
    return 1 if isinstance(unknown.distribution, Chain) else 0 if is_yearly else 2, -unknown.levels.size


def _added_up(
    tape: Tape, unknown: Summed, others: list[Summed], bucket: list[_Factor]
) -> tuple[tuple[int, ...], np.ndarray, Nodes]:
    """The factors' sum, as levels × the others' values × its own: that shape, the possible cells, and their nodes."""
    axes = [*others, unknown]
    shape = (unknown.levels.size, *(len(axis.values) for axis in axes))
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
    return shape, possible, logs


def _eliminate_chain(
    evaluator: Evaluator, chain: Chain, unknown: Summed, others: list[Summed], bucket: list[_Factor]
) -> tuple[_Factor, Chances]:
    """As `_eliminate`. A series is one site, at one value of each of the other unknowns."""
    for other in others:
        if chain.index.name in other.keys or not set(other.keys) <= unknown.levels.columns.keys():
            message = f"`{unknown.name}` and `{other.name}` cannot be summed out together, since a chain can share"
            message += f" its data only with unknowns that stay the same at each of its sites; {USE_APPROXIMATE}"
            raise InputError(message, chain.statement.span)
    shape, cells, nodes = _added_up(evaluator.tape, unknown, others, bucket)
    years, size = len(years_of(evaluator, chain)), shape[-1]
    flat = np.full(math.prod(shape), -1, np.int32)
    flat[cells] = nodes
    logs = flat.reshape(unknown.units.size, years, -1, size).swapaxes(1, 2).reshape(-1, years, size)
    series, site_of, rows = _series(evaluator, chain, unknown, others)
    yearly, can_be, chances = smooth(
        evaluator.tape, *transitions(evaluator, chain, rows, size), logs.clip(0), logs >= 0
    )
    _require_possible(unknown, np.unique(site_of[can_be]))
    left = [(np.where(can_be, evaluator.tape.dot(yearly, ONE), ONE), np.ones(series.size))]
    factor = _Factor(series, frozenset(other.name for other in others), np.where(can_be, 0.0, -np.inf), left)
    given = _as_chances(unknown, rows, chances)
    return factor, given if others else replace(given, yearly=yearly.ravel())


def _series(
    evaluator: Evaluator, chain: Chain, unknown: Summed, others: list[Summed]
) -> tuple[Frame, np.ndarray, Frame]:
    """The series, the site of each, and a row for each year of each."""
    years = years_of(evaluator, chain)
    sites = unknown.levels.take(np.arange(0, unknown.levels.size, len(years))).without([chain.index.name])
    series, site_of = with_values(sites, others)
    return series, site_of, series.join(Frame({chain.index.name: years}))[0]


def _as_chances(unknown: Summed, rows: Frame, chances: Nodes) -> Chances:
    chances = chances.reshape(rows.size, -1)
    row, value = np.nonzero(chances != ZERO)
    return Chances(unknown, rows.take(row).assign({unknown.name: unknown.values[value]}), chances[row, value])


def chances_before_data(evaluator: Evaluator, unknown: Summed, summed: dict[str, Summed], rows: Frame) -> Nodes:
    """Of the value that each row gives an unknown, at the values that it gives the coarser ones."""
    chain = unknown.distribution
    if not isinstance(chain, Chain):
        return call(evaluator.tape, "exp", log_densities(evaluator, chain, rows))
    above = sorted(mentioned(evaluator, chain))
    _, _, years = _series(evaluator, chain, unknown, [summed[name] for name in above])
    first, stages = transitions(evaluator, chain, years, len(unknown.values))
    chances = expected(evaluator.tape, first, stages, len(years_of(evaluator, chain))).reshape(years.size, -1)
    columns = [*unknown.keys, *above]
    return chances[match(rows.matrix(columns), years.matrix(columns)), rows[unknown.name].astype(int)]


def _eliminate(tape: Tape, unknown: Summed, others: list[Summed], bucket: list[_Factor]) -> tuple[_Factor, Chances]:
    """The factor that is left, and the chance of each value given the data and the other unknowns."""
    levels = _with_coarser_keys(unknown, others, bucket)
    shape, possible, logs = _added_up(tape, unknown, others, bucket)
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
    if len(possible) < unknown.units.size:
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
