"""The observed columns of tables as Python, with the discrete values behind them summed out.

For `N[site] ~ poisson(lambda)` and `count ~ binomial(N, p)`, each site gives

    logsumexp([log_poisson(N, lambda) + sum(log_binomial(count, N, p) for count in ROWS[site]) for N in VALUES])

and a coarser unknown sums over those results in the same way.
"""

from dataclasses import dataclass
from typing import Any

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.tables.term import TableTerm
from msmodel.compile.likelihood.tables.unknowns import Summed, mentioned
from msmodel.symbolic.densities import log_density
from msmodel.symbolic.expressions import Translator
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
    for name, chain in evaluator.model.chains.items():
        raise refusal(f"the sum over the chain of `{name}`", chain.statement.span)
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
