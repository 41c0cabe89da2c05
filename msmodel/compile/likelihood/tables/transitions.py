"""A chain of counts on its data: how far it is summed, its first chances and matrices, and new draws of it.

A series is one site's chain. Its rows, one for each year, lie together in every frame here.
"""

import bisect
import functools

import numpy as np

from msmodel.compile.context.columns import lagged
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.draws import draw_columns
from msmodel.compile.likelihood.covariates.marginalise import count_limits
from msmodel.compile.likelihood.covariates.observations import categories, category_chances
from msmodel.compile.likelihood.tables.forward import Matrices, adding, convolve, merged
from msmodel.compile.parameters.arguments import density_on
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.model.chains import USE_APPROXIMATE, Addend, Chain, expressions_of
from msmodel.model.distributions import Distribution
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, call, distinct

_MOST_PRODUCTS = 40_000_000  # in one likelihood; a fit then takes minutes


def previous(chain: Chain) -> str:
    """The column that holds the state one level before."""
    return lagged(chain.statement.name, -1)


def years_of(evaluator: Evaluator, chain: Chain) -> np.ndarray:
    return evaluator.variables.recursion_levels(chain.index.name)


def first_and_later(evaluator: Evaluator, chain: Chain, rows: Frame) -> tuple[Frame, Frame]:
    is_first = rows[chain.index.name] == years_of(evaluator, chain)[0]
    return rows.take(is_first), rows.take(~is_first)


def _reads_previous(evaluator: Evaluator, chain: Chain, addend: Addend) -> bool:
    return previous(chain) in evaluator.scope.all_needs(expressions_of(addend))


def highest_value(evaluator: Evaluator, chain: Chain) -> float:
    def highest(addend: Addend) -> float:
        if not isinstance(addend, Distribution):
            return addend.value if isinstance(addend, s.Number) else np.inf
        if addend.family.name == "categorical":
            return float(categories(evaluator, addend).max())
        return count_limits(evaluator, addend)[1]

    return max(sum(map(highest, addends)) for addends in (chain.first, chain.later))


def longest_sum(evaluator: Evaluator, chain: Chain, levels: Frame, needed: float) -> int:
    """The highest count that the sums can afford, which must reach `needed`."""
    reading = [addend for addend in chain.later if _reads_previous(evaluator, chain, addend)]
    convolutions = 0
    if len(reading) > 1:
        expressions = [expr for addend in reading for expr in expressions_of(addend)]
        names = (node.name for expr in expressions for node in evaluator.scope.behind(expr) if isinstance(node, s.Name))
        needs = {need for name in names for need in evaluator.scope.name_needs(name)}
        convolutions = (len(reading) - 1) * levels.distinct(needs)[0].size

    def products(last: int) -> int:
        return max(levels.size, 10) * last**2 + convolutions * last**3 // 3

    most = bisect.bisect(range(10_000), _MOST_PRODUCTS, key=products) - 1
    if needed > most:
        message = (
            f"`{chain.statement.name}` would have to be summed up to {needed:,.0f} at each of {levels.size:,} levels,"
            f" and {most:,} is as far as is practical; for counts so large, {USE_APPROXIMATE}"
        )
        raise InputError(message, chain.statement.span)
    return most


def _known(evaluator: Evaluator, chain: Chain, addend: s.Expr, rows: Frame) -> np.ndarray:
    numbers = evaluator.numbers(addend, rows)
    if not ((numbers >= 0) & (numbers % 1 == 0)).all():
        message = (
            f"`{chain.statement.name}` is summed exactly, so each part of it must be an exact count, or a known whole"
            f" number, 0 or more; otherwise {USE_APPROXIMATE}"
        )
        raise InputError(message, addend.span)
    return numbers


def _chances(evaluator: Evaluator, chain: Chain, addend: Addend, rows: Frame, size: int) -> tuple[Nodes, np.ndarray]:
    """The distinct sets of chances of the counts below `size`, and which set each row has."""
    tape, counts = evaluator.tape, np.arange(size)
    if not isinstance(addend, Distribution):
        numbers, set_of = np.unique(_known(evaluator, chain, addend, rows), return_inverse=True)
        return np.where(numbers[:, None] == counts, ONE, ZERO), set_of
    if addend.family.name == "categorical":
        table, values = np.zeros((rows.size, size), np.int32), categories(evaluator, addend).astype(int)
        table[:, values[values < size]] = category_chances(evaluator, addend, rows)[:, values < size]
        return table, np.arange(rows.size)
    density = density_on(evaluator, addend, rows)
    if density.continuous_size:
        message = f"this count is exact, but is drawn from an `approximate` one; {USE_APPROXIMATE}, or none"
        raise InputError(message, addend.statement.span)
    arguments = np.column_stack([nodes for nodes in (*density.arguments, *density.bounds) if nodes is not None])
    if (arguments == UNKNOWN).any():
        raise InputError(f"this has no value in some {chain.index.name} of the chain", addend.statement.span)
    firsts, set_of = distinct(arguments)
    numbers, parts = density.take(np.repeat(firsts, size)).linear_parts(np.tile(counts, len(firsts)).astype(float))
    possible = numbers > -np.inf
    terms = [(np.where(by == 0, ZERO, nodes)[possible], tape.constant(by[possible])) for nodes, by in parts]
    chances = np.zeros(len(numbers), np.int32)
    chances[possible] = call(tape, "exp", tape.pairs([*terms, (ONE, tape.constant(numbers[possible]))]))
    return chances.reshape(-1, size), set_of


def _total(
    evaluator: Evaluator, chain: Chain, addends: list[Addend], rows: Frame, size: int
) -> tuple[Nodes, np.ndarray]:
    """As `_chances`, of the sum of independent addends."""
    each = [_chances(evaluator, chain, addend, rows, size) for addend in addends]
    firsts, set_of = distinct(np.column_stack([chosen for _, chosen in each]))
    sets = (chances[chosen[firsts]] for chances, chosen in each)
    return functools.reduce(functools.partial(convolve, evaluator.tape), sets), set_of


def transitions(evaluator: Evaluator, chain: Chain, rows: Frame, size: int) -> tuple[Nodes, list[Matrices]]:
    """Each series' chances in the first year, and the matrices that lead in turn from one year to the next."""
    first, later = first_and_later(evaluator, chain, rows)
    chances, set_of = _total(evaluator, chain, list(chain.first), first, size)
    start, stages = chances[set_of], list[Matrices]()
    if not later.size:
        return start, stages
    reading = [addend for addend in chain.later if _reads_previous(evaluator, chain, addend)]
    contexts, context_of = later.distinct(evaluator.scope.all_needs(e for a in reading for e in expressions_of(a)))
    from_each, _ = contexts.join(Frame({previous(chain): np.arange(float(size))}))
    chances, set_of = _total(evaluator, chain, reading, from_each, size)
    firsts, matrix_of = distinct(set_of.reshape(-1, size))
    stages.append(Matrices(chances[set_of.reshape(-1, size)[firsts]], matrix_of[context_of].reshape(first.size, -1)))
    if others := [addend for addend in chain.later if not _reads_previous(evaluator, chain, addend)]:
        chances, set_of = _total(evaluator, chain, others, later, size)
        stages.append(Matrices(adding(chances), set_of.reshape(first.size, -1)))
    return start, merged(evaluator.tape, stages)


def draw_chain(
    evaluator: Evaluator, chain: Chain, rows: Frame, point: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """A new state for each row."""
    states, before = np.zeros(rows.size), None
    for year in years_of(evaluator, chain):
        now = rows[chain.index.name] == year
        frame = rows.take(now) if before is None else rows.take(now).assign({previous(chain): before})
        for addend in chain.first if before is None else chain.later:
            if isinstance(addend, Distribution):
                states[now] += draw_columns(evaluator, [addend], frame, point, random)[addend.statement.name]
            else:
                states[now] += _known(evaluator, chain, addend, frame)
        before = states[now]
    return states
