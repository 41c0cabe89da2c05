"""After the chains have run: hidden classes get the same names in every draw, and each mode its share."""

import numpy as np

from msmodel.inference.mcmc.modes.survey import Landscape
from msmodel.inference.mcmc.modes.weighing import Weighing, as_drawn, weigh
from msmodel.inference.mcmc.nuts import Draws
from msmodel.inference.pooled import Pooled
from msmodel.inference.switching.swaps import log_posteriors
from msmodel.records import Record, indexed
from msmodel.target.quantity import Role
from msmodel.target.target import Target

_WORTH_TELLING = 0.01  # a mode's share


def reconcile(target: Target, landscape: Landscape, draws: Draws, random: np.random.Generator) -> Weighing | None:
    """Changes the draws in place. None if there is only one mode to speak of."""
    before = draws.points
    draws.points = _aligned(target, landscape, draws.points)
    if len(landscape.modes) < 2:
        weighing = _by_chain(target, draws.points)
    elif landscape.rough:
        weighing = as_drawn(landscape.modes, draws.points)
        if not weighing.settled:  # even a mode that every chain has left may hold much of the posterior
            weighing.shares = np.full(len(landscape.modes), np.nan)
    elif landscape.aliased:  # weighing would only hide that the model is not identified
        weighing = as_drawn(landscape.modes, draws.points)
    else:
        weighing = weigh(target, landscape.modes, draws.points, random)
        draws.points = weighing.points = _aligned(target, landscape, weighing.points)
    moved = (draws.points != before).any(axis=2)
    if moved.any():
        draws.statistics["logp"][moved] = log_posteriors(target, draws.points[moved])
    if weighing is None:
        return None
    drawn = np.bincount(weighing.labels.ravel(), minlength=len(weighing.shares)) / weighing.labels.size
    return weighing if (~(np.maximum(weighing.shares, drawn) <= _WORTH_TELLING)).sum() > 1 else None


def _aligned(target: Target, landscape: Landscape, points: np.ndarray) -> np.ndarray:
    flat, swaps = points.reshape(-1, target.size), landscape.swaps
    if swaps is None or not swaps.keep_posterior(target, flat[:: 1 + len(flat) // 50]):
        return points
    return swaps.aligned(flat, landscape.modes[0].point, landscape.modes[0].covariance).reshape(points.shape)


def _by_chain(target: Target, points: np.ndarray) -> Weighing | None:
    """Modes that only the chains found, if some never come near the others. Their shares are unknown."""
    means, sds = (summary(points[..., ~target.latent], axis=1) for summary in (np.mean, np.std))
    apart = (abs(means[:, None] - means) > 3 * (sds[:, None] + sds)).any(axis=2)
    leaders, labels = np.unique(np.argmin(apart, axis=1), return_inverse=True)
    if len(leaders) < 2 or points.shape[1] < 50:
        return None
    return Weighing(points, np.repeat(labels[:, None], points.shape[1], axis=1), np.full(len(leaders), np.nan), False)


def describe_modes(target: Target, weighing: Weighing, landscape: Landscape) -> list[Record]:
    """Largest first: each mode's share of the posterior and of the draws, and the means that tell the modes apart."""
    quantities = [q for q in target.quantities if q.role in (Role.PARAMETER, Role.DERIVED) and not q.fixed]
    pooled, means, sds = Pooled(target, quantities), [], []
    for index in range(len(weighing.shares)):
        draws_in_mode = weighing.points[weighing.labels == index]
        values = pooled.values(
            draws_in_mode[:: 1 + len(draws_in_mode) // 1000]
            if len(draws_in_mode)
            else landscape.modes[index].point[None]
        )
        means.append(values.mean(axis=0))
        sds.append(values.std(axis=0))
    gaps = np.nan_to_num(np.ptp(means, axis=0) / (np.max(sds, axis=0) + 1e-12))
    telling = [q for q in np.argsort(-gaps, kind="stable").tolist() if gaps[q] > min(1, 0.99 * gaps.max())]
    modes = [
        {
            "share": None if np.isnan(share) else float(share),
            "draws": int((weighing.labels == index).sum()),
            "estimates": [
                {"name": quantities[q].name, "at": quantities[q].at, "mean": float(draws_in_mode[q])} for q in telling
            ],
        }
        for index, (share, draws_in_mode) in enumerate(zip(weighing.shares, means, strict=True))
    ]
    return sorted(modes, key=lambda mode: -(mode["share"] or mode["draws"] / weighing.labels.size))


def modes_text(modes: list[Record]) -> str:
    parts = []
    for mode in modes:
        where = " and ".join(f"{indexed(one)} {one['mean']:.3g}" for one in mode["estimates"][:2])
        parts.append(f"{'one' if mode['share'] is None else format(mode['share'], '.0%')} about {where}")
    return f"{len(modes)} modes: {'; '.join(parts)}"
