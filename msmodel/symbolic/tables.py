"""The observed columns of tables as Python, with the discrete values behind them summed out.

For `N[site] ~ poisson(lambda)` and `count ~ binomial(N, p)`, each site gives

    logsumexp([log_poisson(N, lambda) + sum(log_binomial(count, N, p) for count in ROWS[site]) for N in VALUES])

and a coarser unknown sums over those results in the same way. A chain of counts is summed by the forward algorithm.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.tables.term import TableTerm
from msmodel.compile.likelihood.tables.transitions import previous
from msmodel.compile.likelihood.tables.unknowns import Summed, mentioned
from msmodel.model.chains import Addend, Chain, expressions_of
from msmodel.model.distributions import Distribution
from msmodel.symbolic.densities import log_density
from msmodel.symbolic.expressions import Known, Translator
from msmodel.symbolic.source import as_key, key_of, refusal


@dataclass(frozen=True)
class _Factor:
    """`code` gives the log-probability of one row, from its `columns` and the values of the `unknowns`."""

    name: str
    code: str
    rows: Frame
    columns: list[str]
    unknowns: frozenset[str]


def table_code(translator: Translator, evaluator: Evaluator, term: TableTerm) -> tuple[list[str], list[str]]:
    """Its functions, and the sums that the log-likelihood adds up."""
    factors, functions = [], []
    for item in (item for item in term.observed if item.frame.size):
        needs = evaluator.scope.all_needs(item.distribution.expressions) | {item.name}
        columns, unknowns = sorted(needs & item.frame.columns.keys()), mentioned(evaluator, item.distribution)
        code = log_density(translator, evaluator, item.distribution, translator.known([*columns, *unknowns]))
        factors.append(_Factor(f"{item.name}_rows", code, item.frame, columns, unknowns))
    for unknown in term.summed.values():
        inside = [factor for factor in factors if unknown.name in factor.unknowns]
        function, summed = _sum_out(translator, evaluator, unknown, inside)
        functions.append(function)
        factors = [*(factor for factor in factors if unknown.name not in factor.unknowns), summed]
    return functions, [_total(translator, factor, []) for factor in factors]


def _total(translator: Translator, factor: _Factor, keys: list[str]) -> str:
    """Over the factor's rows; with `keys`, over those at the current level of these."""
    columns = [column for column in factor.columns if column not in keys]
    names, rows = list(translator.known(columns).values()), list(map(key_of, translator.rows(factor.rows, columns)))
    if not keys:
        listed = translator.source.constant(factor.name, rows, ", ".join(names))
    else:
        groups: dict[Any, list[Any]] = {}
        for key, row in zip(translator.rows(factor.rows, keys), rows, strict=True):
            groups.setdefault(key_of(key), []).append(row)
        table = translator.source.constant(factor.name, groups, f"by {', '.join(keys)}: {', '.join(names)}")
        listed = f"{table}.get({as_key(list(translator.known(keys).values()))}, [])"
    return f"sum({factor.code} for {as_key(names) if names else '_'} in {listed})"


def _sum_out(
    translator: Translator, evaluator: Evaluator, unknown: Summed, inside: list[_Factor]
) -> tuple[str, _Factor]:
    name, source = unknown.name, translator.source
    if any(not set(unknown.keys) <= factor.rows.columns.keys() for factor in inside):
        raise refusal(f"a sum over `{name}` whose levels cross those of another", unknown.distribution.statement.span)
    outer = mentioned(evaluator, unknown.distribution).union(*(factor.unknowns for factor in inside)) - {name}
    if isinstance(unknown.distribution, Chain):
        return _sum_out_chain(translator, evaluator, unknown.distribution, unknown, inside, outer)
    columns = sorted(unknown.levels.columns)
    arguments = ", ".join(["b", *translator.known([*columns, *outer]).values()])
    prior = log_density(translator, evaluator, unknown.distribution, translator.known([*columns, *outer, name]))
    values = source.constant(f"{name}_values", [translator.level(name, value) for value in unknown.values])
    function = source.name(f"sum_over_{name}", ("sum", name))
    lines = [
        f"def {function}({arguments}):",
        "    return logsumexp([",
        f"        {prior}",
        *(f"        + {_total(translator, factor, unknown.keys)}" for factor in inside),
        f"        for {translator.variable(name)} in {values}",
        "    ])",
    ]
    return "\n".join(lines), _Factor(f"{name}_levels", f"{function}({arguments})", unknown.levels, columns, outer)


def _sum_out_chain(
    translator: Translator,
    evaluator: Evaluator,
    chain: Chain,
    unknown: Summed,
    inside: list[_Factor],
    outer: frozenset[str],
) -> tuple[str, _Factor]:
    name, index, source = unknown.name, chain.index.name, translator.source
    columns = sorted(unknown.levels.columns.keys() - {index})
    known = translator.known([*columns, *outer])
    values = source.constant(f"{name}_values", unknown.values.tolist())
    years = source.constant(f"{name}_{index}s", [translator.level(index, x) for x in np.unique(unknown.levels[index])])
    year = translator.variable(index)

    def total(addends: tuple[Addend, ...], indent: str, known: Known) -> list[str]:
        each = (_log_chances(translator, evaluator, addend, known, name, values) for addend in addends)
        return [f"{indent}added(", *(f"{indent}    {code}," for code in each), f"{indent})"]

    needs = evaluator.scope.all_needs(expr for addend in chain.later for expr in expressions_of(addend))
    moves = source.name(f"moves_of_{name}", ("moves", name))
    moves += f"({', '.join(['b', *translator.known(needs - {previous(chain)}).values()])})"
    function = f"{source.name(f'sum_over_{name}', ('sum', name))}({', '.join(['b', *known.values()])})"
    seen = " + ".join(_total(translator, factor, unknown.keys) for factor in inside)
    lines = [
        f"@remembered\ndef {moves}:",
        "    return np.array([",
        *total(chain.later, " " * 8, translator.known(needs)),
        f"        for {translator.variable(previous(chain))} in {values}",
        "    ])\n\n",
        f"def {function}:",
        "    return log_forward(",
        "\n".join(total(chain.first, " " * 8, known | {index: f"{years}[0]"})) + ",",
        f"        [{moves} for {year} in {years}[1:]],",
        f"        [[{seen} for {translator.variable(name)} in {values}] for {year} in {years}],",
        "    )",
    ]
    return "\n".join(lines), _Factor(f"{name}_levels", function, unknown.levels.distinct(columns)[0], columns, outer)


def _log_chances(
    translator: Translator, evaluator: Evaluator, addend: Addend, known: Known, state: str, values: str
) -> str:
    """Of each value of one addend of a chain."""
    if not isinstance(addend, Distribution):
        count = translator.variable(state)
        return f"[0 if {count} == {translator.code(addend, known)} else -inf for {count} in {values}]"
    if addend.family.name == "categorical":
        raise refusal("a chain of `categorical` states", addend.statement.span)
    drawn = translator.known([addend.statement.name])
    code = log_density(translator, evaluator, addend, {**known, **drawn})
    return f"[{code} for {drawn[addend.statement.name]} in {values}]"
