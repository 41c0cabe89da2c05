"""What a fitted model predicts: parameters over a covariate's range, and the expected values of observed columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.analysis.basis import Basis
from msmodel.analysis.draws import law_on
from msmodel.compile.context.frames import Frame
from msmodel.compile.labels.quantities import predicted_quantities
from msmodel.compile.likelihood.observations import Observed
from msmodel.compile.model import Compiled
from msmodel.errors import InputError, listing, nearest
from msmodel.language import syntax as s
from msmodel.language.options import number_series, written_options
from msmodel.model.distributions import RANGES
from msmodel.records import Record, public

_POINTS = 41
_MOST_ROWS, _MOST_PANELS = 5000, 40


def _slopes(compiled: Compiled) -> dict[str, list[str]]:
    """Each name that is read as a number in a formula, with the parameters that follow it."""
    scope, found = compiled.evaluator.scope, dict[str, list[str]]()
    for name, parameter in compiled.model.parameters.items():
        atoms = [atom for term in (parameter.terms if parameter.formula else ()) for atom in term.atoms]
        atoms = [
            a
            for a in atoms
            if not (isinstance(a, s.Name) and compiled.variables.is_factor(a.name))
            and getattr(a, "function", "") != "factor"
        ]
        names = [node.name for atom in atoms for node in scope.behind(atom) if isinstance(node, s.Name)]
        names += [n for n in scope.own_needs(parameter) if parameter.phrase and not compiled.variables.is_factor(n)]
        for covariate in dict.fromkeys(names):
            found.setdefault(covariate, []).append(name)
    return found


def prediction_grids(compiled: Compiled, wanted: Any) -> dict[str, list[float]]:
    """From `wing`, which spans the data, or `wing = 80..100 by 2`."""
    slopes, grids = _slopes(compiled), {}
    for option in written_options({"predict": wanted}):
        name, *rest = option.words or ("",)
        if name not in slopes:
            hint = nearest(name, slopes) or f"; those are {listing(slopes) or 'none'}"
            raise InputError(
                f"`{name}` is not a numeric covariate of a formula in `{compiled.model.name}`{hint}", option.span
            )
        grids[name] = number_series([word for word in rest if word != "="], option.span)
        limits.TERMS.check(len(grids[name]), option.span)
        if not grids[name]:
            rows = compiled.placed[slopes[name][0]].rows
            seen = compiled.tape.numbers(compiled.evaluator.nodes(s.Name(name, span=option.span), rows))
            grids[name] = [float(f"{value:.6g}") for value in np.linspace(np.nanmin(seen), np.nanmax(seen), _POINTS)]
    return grids


def predictions(basis: Basis, grids: dict[str, list[float]]) -> list[Record]:
    compiled = basis.compiled
    quantities = [
        quantity
        for covariate, values in grids.items()
        for name in _slopes(compiled)[covariate]
        for value in values
        for quantity in predicted_quantities(
            compiled.scratch({covariate: value}, keep=True), compiled.placed, name, covariate, value
        )
    ]
    return public(basis.of_quantities(quantities))


def expected_values(basis: Basis) -> dict[str, list[Record]]:
    """`fitted` sets each observation beside its expected value; `curves` follow a lone numeric column."""
    fitted, curves = [], []
    scope, variables = basis.compiled.evaluator.scope, basis.compiled.variables
    for item in basis.compiled.observed:
        if (
            item.distribution.family.name == "categorical"
            or any(item.distribution.statement.bounds)
            or not 0 < item.frame.size <= _MOST_ROWS
        ):
            continue
        needs = [name for name in item.frame.columns if name in scope.all_needs(item.distribution.expressions)]
        indices = {index.name for parameter in basis.compiled.model.parameters.values() for index in parameter.indices}
        along = [name for name in needs if name not in indices and not variables.is_factor(name)]
        rows = _expected(basis, item, item.frame, [name for name in needs if name not in along] + along)
        fitted += [
            {"name": row["name"], "at": row["at"], "observed": value} | row
            for row, value in zip(rows, item.frame[item.name].tolist(), strict=True)
        ]
        panels = item.frame.distinct(set(needs) - set(along))[0]
        is_size = item.distribution.family.name == "binomial" and set(along) & scope.needs(
            item.distribution.arguments[0]
        )
        smooth = len(along) == 1 and not is_size and all(_as_number(basis.compiled, item, name) for name in along)
        if smooth and panels.size <= _MOST_PANELS:
            x = item.frame[along[0]]
            grid = panels.join(Frame({along[0]: np.unique(np.round(np.linspace(x.min(), x.max(), 2 * _POINTS), 6))}))[0]
            curves += _expected(basis, item, grid, [*panels.columns, *along])
    return {"fitted": fitted, "curves": curves}


def _as_number(compiled: Compiled, item: Observed, name: str) -> bool:
    """Whether the model has a value between the column's own: it is no key, index of a series, or selector."""
    scope = compiled.evaluator.scope
    for node in (node for expr in item.distribution.expressions for node in scope.behind(expr)):
        plain = isinstance(node, s.Number | s.Call) or (isinstance(node, s.Name) and node.name == name)
        defined = isinstance(node, s.Name) and (
            len(compiled.model.meaning(node.name)) == 1 or name in _slopes(compiled)
        )
        if not plain and not defined and name in scope.needs(node):
            return False
    return True


def _expected(basis: Basis, item: Observed, frame: Frame, shown: Sequence[str]) -> list[Record]:
    law = law_on(basis.compiled.scratch(), item.distribution, frame)
    bounds = np.tile(RANGES[item.distribution.family.support], (frame.size, 1))
    with np.errstate(all="ignore"):
        summaries = basis.of_function(lambda points: law.at(points).mean(), bounds)
    level = basis.compiled.variables.level
    return [
        {"name": item.name, "at": {name: level(name, frame[name][row]) for name in shown}}
        | {key: summary[key] for key in ("estimate", "lower", "upper")}
        for row, summary in enumerate(summaries)
    ]
