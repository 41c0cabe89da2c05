"""The values of a continuous covariate at which results are shown. They are over animals, not lines of the file."""

from collections.abc import Iterable

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.frames import Frame, weighted_quantiles
from msmodel.compile.context.variables import Variables

MOST_VALUES = 30


def typical_values(variables: Variables, name: str, as_mean: bool) -> np.ndarray:
    """Its mean, or its quartiles and extremes."""
    found = variables.population_with(frozenset([c.unlagged(name)[0]]))
    assert found is not None
    values, weights = found[0][c.unlagged(name)[0]], found[1]
    values, weights = values[~np.isnan(values)], weights[~np.isnan(values)]
    if not values.size:
        return np.full(1, np.nan)
    points = (
        [np.average(values, weights=weights)] if as_mean else weighted_quantiles(values, weights, np.linspace(0, 1, 5))
    )
    return np.unique([float(f"{point:.6g}") for point in points])


def measured(variables: Variables, names: Iterable[str]) -> list[str]:
    """Those that the animals or a table hold."""
    held = variables.series.union(*(source.frame.columns for source in variables.sources))
    return [name for name in dict.fromkeys(names) if c.unlagged(name)[0] in held]


def thinned(variables: Variables, rows: Frame, numeric: Iterable[str], at_means: bool = False) -> Frame:
    """Covariates with many values are shown at their quartiles, or at their means if there are several.

    `seen_before` and `seen_last` keep their two values, since no animal is half seen.
    """
    names = [name for name in measured(variables, numeric) if name in rows]
    levels = {name: variables.levels(c.unlagged(name)[0]) for name in names}
    for name in (name for name in names if levels[name].size):
        rows = rows.take(np.isin(rows[name], levels[name]))  # not those that only a sum over missing values has
    many = max([rows.distinct(names)[0].size, *(len(values) for values in levels.values())]) > MOST_VALUES
    if not names or not (at_means or many):
        return rows
    names = [name for name in names if name not in variables.model.built_in]
    rows = rows.distinct(rows.columns.keys() - set(names))[0]
    for name in names:
        rows, _ = rows.join(Frame({name: typical_values(variables, name, at_means or len(names) > 1)}))
    return rows
