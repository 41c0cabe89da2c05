"""The draws of a model's quantities, and their summaries."""

import zlib
from collections.abc import Sequence

import numpy as np

from msmodel.inference.estimate import Flag, PosteriorEstimate
from msmodel.inference.mcmc import diagnostics
from msmodel.target.quantity import Quantity
from msmodel.target.target import Target

_AT_ONCE = 200  # quantities
_LEAST_SIZE = 1e-3  # of a beta, which is then all at its two ends


def summarise(quantities: Sequence[Quantity], values: np.ndarray) -> list[PosteriorEstimate]:
    """Of quantities × draws."""
    with np.errstate(invalid="ignore", over="ignore"):
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=1)
        rows = np.column_stack([values.mean(axis=1), values.std(axis=1, ddof=1), lower, upper, median]).tolist()
    return [
        PosteriorEstimate(quantity, mean, sd, low, high, median=middle)
        for quantity, (mean, sd, low, high, middle) in zip(quantities, rows, strict=True)
    ]


def quantity_draws(target: Target, quantities: list[Quantity], points: np.ndarray) -> list[np.ndarray]:
    """For each quantity, its pooled members × chains × draws."""
    nodes, inverse = np.unique([node for quantity in quantities for node in quantity.nodes], return_inverse=True)
    values = np.moveaxis(target.program(nodes).values(points), -1, 0)
    indices = np.split(inverse, np.cumsum([len(quantity.nodes) for quantity in quantities])[:-1])
    return [_with_noise(target, q, points, values[members]) for q, members in zip(quantities, indices, strict=True)]


def _with_noise(target: Target, quantity: Quantity, points: np.ndarray, means: np.ndarray) -> np.ndarray:
    """A quantity with a variance of its own, such as an abundance, is drawn from a gamma or a beta in its bounds."""
    node = quantity.variance
    if node is None:
        return means
    variances = target.program([node]).values(points)[..., 0]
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
    if low < (high := quantity.bounds[1]) < np.inf:
        varies &= means < high
        share = np.where(varies, excess / (high - low), 0.5)
        size = np.maximum(share * (1 - share) * (high - low) ** 2 / variances - 1, _LEAST_SIZE)
        return np.where(varies, low + (high - low) * random.beta(share * size, (1 - share) * size), means)
    return np.where(varies, low + random.gamma(excess**2 / variances, variances / excess), means)


def summarise_quantities(target: Target, quantities: list[Quantity], points: np.ndarray) -> list[PosteriorEstimate]:
    parts = [quantities[begin : begin + _AT_ONCE] for begin in range(0, len(quantities), _AT_ONCE)]
    return [estimate for part in parts for estimate in _diagnosed(part, quantity_draws(target, part, points))]


def summarise_drawn(target: Target, points: np.ndarray) -> list[PosteriorEstimate]:
    """Of the quantities that are not on the tape."""
    quantities, estimates = target.drawn_quantities, []
    values = target.draw_quantities(points) if quantities else np.zeros(0)
    for begin in range(0, len(quantities), _AT_ONCE):
        estimates += _diagnosed(quantities[begin : begin + _AT_ONCE], list(values[begin : begin + _AT_ONCE, None]))
    return estimates


def _diagnosed(quantities: list[Quantity], draws: list[np.ndarray]) -> list[PosteriorEstimate]:
    with np.errstate(invalid="ignore", over="ignore"):
        checks = np.transpose(diagnostics.convergence(np.array([values.mean(axis=0) for values in draws])))
    estimates = []
    for quantity, values, diagnosed in zip(quantities, draws, checks.tolist(), strict=True):
        (estimate,) = summarise([quantity], values.reshape(1, -1))
        estimate.rhat, estimate.ess, estimate.ess_tail = (None if value != value else value for value in diagnosed)
        estimate.flag = Flag.FIXED if quantity.fixed and estimate.rhat is None else None
        estimates.append(estimate)
    return estimates
