"""The draws of a model's quantities, and their summaries."""

import zlib

import numpy as np

from msmodel.compile.model import Compiled, Quantity
from msmodel.inference.intervals.wald import label
from msmodel.inference.mcmc import diagnostics
from msmodel.records import Record


def summarise(values: np.ndarray) -> list[Record]:
    """Of quantities × draws."""
    with np.errstate(invalid="ignore", over="ignore"):
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=1)
        columns = {
            "mean": values.mean(axis=1),
            "sd": values.std(axis=1, ddof=1),
            "median": median,
            "lower": lower,
            "upper": upper,
        }
    return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]


def quantity_draws(compiled: Compiled, quantities: list[Quantity], points: np.ndarray) -> list[np.ndarray]:
    """For each quantity, its pooled members × chains × draws."""
    nodes, inverse = np.unique([node for quantity in quantities for node in quantity.nodes], return_inverse=True)
    values = np.moveaxis(compiled.program(nodes).values(points), -1, 0)
    places = np.split(inverse, np.cumsum([len(quantity.nodes) for quantity in quantities])[:-1])
    return [_with_noise(compiled, q, points, values[own]) for q, own in zip(quantities, places, strict=True)]


def _with_noise(compiled: Compiled, quantity: Quantity, points: np.ndarray, means: np.ndarray) -> np.ndarray:
    """A quantity with a variance of its own, such as an abundance, is drawn from a gamma above its lower bound."""
    node = quantity.variance
    if node is None:
        return means
    variances = compiled.program([node]).values(points)[..., 0]
    # Seeded by the draws, so that every view of one posterior shows the same values.
    random = np.random.default_rng(
        [
            zlib.crc32(points.flat[:8].tobytes()),
            zlib.crc32(repr(quantity.at).encode()),
            zlib.crc32(quantity.name.encode()),
        ]
    )
    low = quantity.bounds[0]
    if not np.isfinite(low):
        return random.normal(means, np.sqrt(np.maximum(variances, 0)))
    varies = (means > low) & (variances > 0) & np.isfinite(means + variances)
    excess, variances = np.where(varies, means - low, 1), np.where(varies, variances, 1)
    return np.where(varies, low + random.gamma(excess**2 / variances, variances / excess), means)


def summarise_quantities(compiled: Compiled, quantities: list[Quantity], points: np.ndarray) -> list[Record]:
    records = []
    for begin in range(0, len(quantities), 200):
        part = quantities[begin : begin + 200]
        draws = quantity_draws(compiled, part, points)
        with np.errstate(invalid="ignore", over="ignore"):
            checks = np.transpose(diagnostics.convergence(np.array([values.mean(axis=0) for values in draws])))
        for quantity, values, own in zip(part, draws, checks.tolist(), strict=True):
            record = label(quantity) | summarise(values.reshape(1, -1))[0]
            rhat, bulk, tail = (None if value != value else value for value in own)
            flag = "fixed" if quantity.fixed and rhat is None else None
            records.append(record | {"ess": bulk, "ess_tail": tail, "rhat": rhat, "flag": flag})
    return records
