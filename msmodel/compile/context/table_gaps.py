"""Continuous columns of a table that have a distribution, and are also covariates, as in

    elevation ~ normal(mean_elevation, sd_elevation)
    lambda: elevation

A site has one elevation, however many rows repeat it, so it counts once and a missing one is one unknown. Each gap gets
a stand-in: a number near the median that no other row has. Frames, look-ups and lags carry it as they do any value, and
likelihood/hmm/imputation.py reads it as that gap's latent value.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.frames import Frame
from msmodel.data.tables import Table
from msmodel.language import syntax as s
from msmodel.model.distributions import Distribution
from msmodel.model.graph import Model
from msmodel.model.recursions import uses_now

_LEAST_REPEATED = 3  # levels with equal values on several rows; fewer could be chance


@dataclass(frozen=True)
class TableCovariate:
    distribution: Distribution
    key: str  # the index that has one value at each level, or "" if each row has its own
    stand_ins: np.ndarray  # rising
    lines: list[int]  # of each gap's first row


def read_by(model: Model, names: Iterable[str]) -> set[str]:
    """These names and all that lie behind them, through formulas too."""
    behind = model.reached_from(set(names))
    formulas = (expr for name in behind & model.parameters.keys() for expr in model.parameters[name].data_expressions())
    return behind | model.reached_from({use.name for expr in formulas for use in s.mentions(expr)})


def read_by_index(model: Model) -> set[str]:
    """What recursions and cells read. They have no row of a table, so they find a column by its index."""
    in_cells = {use.name for expr in model.cell_expressions() for use in s.mentions(expr)}
    return read_by(model, {*in_cells, *model.edges})


def with_stand_ins(model: Model, table: Table, frame: Frame) -> tuple[Frame, dict[str, TableCovariate]]:
    """The table's rows with the gaps that the model needs filled in, and the columns that need this care."""
    found, columns = {}, {}
    for distribution in model.observations:
        name = distribution.statement.name
        if name not in frame or distribution.family.discrete or distribution.statement.where:
            continue
        values = frame[name].copy()
        read = _needed(model, frame, name)
        known, needed = values[~np.isnan(values)], np.isnan(values) & read
        if not known.size:  # a design for `simulate`
            continue
        key = _key(model, frame, distribution, bool(read.any())) if np.ptp(known) else ""  # else a placeholder
        unit = frame.distinct([key])[1] if key else np.arange(frame.size)
        of_unit = np.full(frame.size, np.nan)
        of_unit[unit[~np.isnan(values)]] = known
        gaps = np.unique(unit[needed & np.isnan(of_unit[unit])])
        step = np.pi * 1e-9 * (np.abs(known).max() or 1)
        stand_ins = of_unit[gaps] = np.median(known) + step * np.arange(1, len(gaps) + 1)
        if key or gaps.size:
            firsts = np.unique(unit, return_index=True)[1][gaps]
            found[name] = TableCovariate(distribution, key, stand_ins, [table.rows[row].line for row in firsts])
            columns[name] = of_unit[unit]
    return frame.assign(columns), found


def _needed(model: Model, frame: Frame, name: str) -> np.ndarray:
    """The rows on which something else reads this column."""
    needed = np.full(frame.size, name in read_by_index(model))
    for other in model.observations:
        column = other.statement.name
        uses = (use.name for expr in other.expressions for use in uses_now(expr))
        if column != name and column in frame and name in read_by(model, uses):
            needed |= ~np.isnan(frame[column])
    return needed


def _key(model: Model, frame: Frame, distribution: Distribution, is_covariate: bool) -> str:
    """The stated index; or else the coarsest column within whose levels neither this nor its distribution varies."""
    name, known = distribution.statement.name, frame.take(~np.isnan(frame[distribution.statement.name]))
    beside = read_by(model, (use.name for expr in distribution.expressions for use in s.mentions(expr)))

    def is_steady(index: str) -> bool:
        return all(known.determines([index], column) for column in {name, *beside} & frame.columns.keys())

    stated = [index.name for index in distribution.statement.indices]
    if len(stated) == 1 and stated[0] in frame and is_steady(stated[0]):
        return stated[0] if known.distinct(stated)[0].size < known.size else ""
    indices = {index.name for summed in model.summed.values() for index in summed.statement.indices}
    observed, fitting = {item.statement.name for item in model.observations}, []
    for index, values in frame.columns.items():
        if (
            index not in observed
            and (is_covariate or index in indices | model.lagged_indices)
            and not (values % 1).any()
        ):
            sizes = np.bincount(known.distinct([index])[1])
            if (sizes > 1).sum() >= _LEAST_REPEATED and is_steady(index):
                fitting.append((len(sizes), index))
    return min(fitting, key=lambda pair: pair[0])[1] if fitting else ""
