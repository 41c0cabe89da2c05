"""Starts for a curve whose parameters have no natural size, such as r and K in `N * exp(r * (1 - N / K))`.

Trying one at a time fails there, since K has no effect while r is 0. So they are drawn together, of either sign, at
ordinary sizes and at those that the data suggest: the counts, their logarithms and their reciprocals. The likeliest
draws then descend with the latent values held, which makes this a plain regression, and quick.
"""

import numpy as np

from msmodel.inference.numerics.bfgs import Rules
from msmodel.inference.numerics.descent import descend_all
from msmodel.inference.thresholds import START_WITHIN
from msmodel.tape import Program
from msmodel.target.target import Target

_DRAWS, _DESCENTS, _KEPT = 1000, 48, 2
_ORDINARY = np.geomspace(0.02, 4, 8)
_TINY = 1e-12
_DISTINCT = 0.5  # in log-likelihood
_STILL_FALLING = 2.0  # a slope at the end of a descent, as when a deviation shrinks without limit


def fitted_curves(
    target: Target, density: Program, point: np.ndarray, free: np.ndarray, seed: int, only_better: bool
) -> list[np.ndarray]:
    """The best few distinct optima by the `free` coordinates, with the others as in `point`.

    With `only_better`, just those that are better than the one to which `point` leads.
    """
    draws = _draws(target, point, free, np.random.default_rng(seed))
    heights = np.nan_to_num(density.totals(draws), nan=-np.inf, posinf=-np.inf)
    # The very likeliest are often alike, as on the plateau of a huge K, so these are spread over the better half.
    ranks = np.geomspace(1, _DRAWS / 2, _DESCENTS - 1).astype(int) + np.arange(_DESCENTS - 1) - 1
    starts = np.vstack([point, draws[np.argsort(-heights)[ranks]]])[:, free]

    by_size = (target.unscaled & (draws != point).any(axis=0))[free]
    unscaled = target.unscaled[free] & ~by_size

    def from_logs(logs: np.ndarray) -> np.ndarray:
        """A drawn value keeps its sign and moves by factors, as a sinh does far from 0."""
        return np.where(by_size, _TINY * np.sinh(logs * by_size), logs)

    def function(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.tile(point, (len(logs), 1))
        points[:, free] = from_logs(logs)
        values, gradients = density.at_each(points)
        return -values, -gradients[:, free] * np.where(by_size, _TINY * np.cosh(logs * by_size), 1)

    starts = np.where(by_size, np.arcsinh(starts / _TINY), starts)
    ends = descend_all(function, starts, Rules(len(unscaled), unscaled, 1e-2, 1e-4, 1e-14), density.width)
    kept, last = [], -np.inf
    if only_better:
        ends = [end for end in ends if end.value < ends[0].value - _DISTINCT]
    for end in sorted(ends, key=lambda end: end.value):
        if last + _DISTINCT < end.value < np.inf and not (abs(end.gradient[~unscaled]) > _STILL_FALLING).any():
            kept.append(point.copy())
            # One that has no say while the latent values are held, as their deviation has none, stays as it was.
            kept[-1][free], last = np.where(end.gradient == 0, point[free], from_logs(end.point)), end.value
    return kept[:_KEPT]


def _draws(target: Target, point: np.ndarray, free: np.ndarray, random: np.random.Generator) -> np.ndarray:
    suggested, draws = _suggested_sizes(target), np.tile(point, (_DRAWS, 1))
    for indices, logged in target.coordinates.levels:
        if free[indices].all():
            sizes = np.where(random.random(_DRAWS) < 0.5, *(random.choice(x, _DRAWS) for x in (_ORDINARY, suggested)))
            sizes *= np.exp(random.normal(0, 0.2, _DRAWS))
            draws[:, indices] = (np.log(sizes) if logged else sizes * random.choice([1, 1, -1], _DRAWS))[:, None]
    # Between wide limits, as under `K ~ uniform(0, 1e7)`, a small share of the range has a logit far below 0.
    for index in (index for index, has_ceiling in target.coordinates.floored.items() if has_ceiling and free[index]):
        logits = random.uniform(-4 * START_WITHIN, 2, _DRAWS)
        draws[:, index] = np.where(random.random(_DRAWS) < 0.5, logits, random.normal(size=_DRAWS))
    return draws


def _suggested_sizes(target: Target) -> np.ndarray:
    columns = [abs(column[np.isfinite(column) & (column != 0)]) for column in target.data_columns[:20]]
    sizes = np.array([1.0, *(q for some in columns if some.size for q in np.quantile(some, [0.05, 0.5, 0.9]))])
    return np.concatenate([sizes, sizes, 1 / sizes, abs(np.log(sizes[sizes > 2]))])
