"""Tests of single tables, with the pooling rules of U-CARE as R2ucare applies them (Gimenez et al. 2018)."""

import math
from dataclasses import dataclass

import numpy as np

_LEAST_EXPECTED = 2


@dataclass
class Component:
    statistic: float = 0.0
    df: int = 0
    method: str = "none"
    sign: float = 0.0


def expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1)


def independence(table: np.ndarray) -> Component:
    """Pearson's test, or for a sparse 2 × 2 table the chi-square with the p of Fisher's."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return Component()
    means = expected(table)
    df, sign = (table.shape[0] - 1) * (table.shape[1] - 1), float(np.sign(table[0, 0] - means[0, 0]))
    if means.min() >= _LEAST_EXPECTED or df > 1:
        return Component(float(((table - means) ** 2 / means).sum()), df, "chi-square", sign)
    from scipy import special

    rows, column = table.sum(axis=1), table[:, 0].sum()
    corner = np.arange(max(0, column - rows[1]), min(rows[0], column) + 1)
    cells = np.array([corner, rows[0] - corner, column - corner, rows[1] - column + corner])
    logs = -special.gammaln(cells + 1).sum(axis=0)
    chances = special.softmax(logs)
    p = chances[logs <= logs[corner == table[0, 0]] + 1e-7].sum()
    return Component(0.0 if p > 1 - 1e-12 else float(special.chdtri(1, max(p, 1e-300))), 1, "fisher", sign)


def pool_ends(table: np.ndarray) -> np.ndarray:
    """For columns in the order of time: the last two are merged, and then the thinner end is put last."""
    while table.shape[1] > 2 and expected(table).min() < _LEAST_EXPECTED:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
        table = table[:, ::-1] if table[:, 0].sum() < table[:, -1].sum() else table
    return table


def _smallest(means: np.ndarray) -> tuple[int, int]:
    column, row = divmod(int(means.T.argmin()), len(means))
    return row, column


def _merge_row(table: np.ndarray, row: int, among: int) -> np.ndarray:
    """Adds to a row the thinnest other of the first `among`."""
    totals = table.sum(axis=1)[:among].astype(float)
    totals[row] = math.inf
    table = table.copy()
    table[row] += table[totals.argmin()]
    return np.delete(table, totals.argmin(), axis=0)


def pool_smallest(table: np.ndarray, bases: int = 0) -> np.ndarray:
    """Merges the row or column of the smallest expected value. The last `bases` rows are never merged."""
    least = max(2, bases + 1)
    while table.size and max(table.shape) > least:
        means, mixtures = expected(table), len(table) - bases
        row, column = _smallest(means)
        if row >= mixtures and table.shape[1] <= least and means[row, column] < _LEAST_EXPECTED:
            row, column = _smallest(means[:mixtures])
        if means[row, column] >= _LEAST_EXPECTED:
            break
        by_columns = row >= mixtures or len(table) <= least or table[row].mean() > table[:, column].mean()
        if by_columns and table.shape[1] > least:
            table = _merge_row(table.T, column, table.shape[1]).T
        else:
            table = _merge_row(table, row, mixtures)
    return table


def mixture(table: np.ndarray, bases: int) -> Component:
    """Whether each of the first rows is a mixture of the last `bases` rows."""
    if not table[-bases:].any(axis=1).all():
        return Component()
    table = pool_smallest(table, bases)
    table = table[table.any(axis=1)]
    df = (len(table) - bases) * (table.shape[1] - bases)
    if df <= 0:
        return Component()
    fitted = table.sum(axis=1, keepdims=True) * _fit_mixture(table.astype(float), bases)
    used = fitted > 1e-9
    return Component(float(((table - fitted)[used] ** 2 / fitted[used]).sum()), df, "chi-square")


def _fit_mixture(table: np.ndarray, bases: int, starts: int = 6) -> np.ndarray:
    """Each row's probabilities at the best of several runs of EM, which go side by side."""
    mixed, pure = table[:-bases], table[-bases:]
    weights = np.random.default_rng(0).dirichlet(np.ones(bases), size=(starts, len(mixed)))
    weights[0] = 1 / bases
    shapes = np.tile((pure + 0.5) / (pure + 0.5).sum(axis=1, keepdims=True), (starts, 1, 1))
    for _ in range(20_000):
        ratios = mixed / np.maximum(weights @ shapes, 1e-300)
        counts = pure + shapes * (weights.transpose(0, 2, 1) @ ratios)
        moved = weights * (ratios @ shapes.transpose(0, 2, 1)) / mixed.sum(axis=1, keepdims=True)
        change, weights, shapes = abs(moved - weights).max(), moved, counts / counts.sum(axis=2, keepdims=True)
        if change < 1e-10:
            break
    chances = np.concatenate([weights @ shapes, shapes], axis=1)
    return chances[(table * np.log(np.maximum(chances, 1e-300))).sum(axis=(1, 2)).argmax()]
