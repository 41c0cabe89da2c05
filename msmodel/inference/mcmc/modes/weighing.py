"""Gives each mode of a posterior its due share of the draws, which chains that seldom cross between modes cannot.

A mixture of t distributions, one for each mode, is fitted to the posterior by importance sampling (Cappé et al. 2008).
Each draw then takes Metropolis steps with that mixture as the proposal. These leave the posterior as it is, but go from
mode to mode in one jump, so a draw forgets in which mode its chain began. The importance weights of the proposals give
each mode's share a second time, as a check.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.inference.mcmc.modes.survey import Mode
from msmodel.inference.switching.swaps import log_posteriors
from msmodel.target.target import Target

_DEGREES = 6.0
_KEPT = 0.25  # of the proposals, from the components that are not reshaped
_BATCH = 4000
_MOST_STEPS = 60
_CROSSINGS = 100  # a chain that changes mode this often weighs the modes by itself


@dataclass
class Weighing:
    """`labels` is the mode of each draw, by chain. `settled` is whether the draws are in the proportion of `shares`."""

    points: np.ndarray
    labels: np.ndarray
    shares: np.ndarray
    settled: bool


class Mixture:
    """Each mode has two components: one that `reshape` moves, and one that stays as the curvature gave it.

    A chain that only touches a mode gives it too small a shape, from which proposals would never find the rest.
    """

    def __init__(self, modes: list[Mode]) -> None:
        self.centres = [mode.point for mode in modes] * 2
        self.roots = [np.linalg.cholesky(mode.covariance) for mode in modes] * 2
        self.shares = np.array([mode.share for mode in modes])

    @property
    def chances(self) -> np.ndarray:
        """Of proposing from each component. A small mode is tried more than its share, lest that be wrong."""
        return np.outer([1 - _KEPT, _KEPT], 0.8 * self.shares + 0.2 / len(self.shares)).ravel()

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        which = random.choice(len(self.centres), count, p=self.chances / self.chances.sum())
        points = random.normal(size=(count, len(self.centres[0])))
        points /= np.sqrt(random.chisquare(_DEGREES, (count, 1)) / _DEGREES)
        for index, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[which == index] = centre + points[which == index] @ root.T
        return points

    def _parts(self, points: np.ndarray) -> np.ndarray:
        """Each mode's log-density times its chance, but for a constant: modes × points."""
        parts = []
        for chance, centre, root in zip(self.chances, self.centres, self.roots, strict=True):
            squares = (np.linalg.solve(root, (points - centre).T) ** 2).sum(axis=0)
            tail = (_DEGREES + len(centre)) / 2 * np.log1p(squares / _DEGREES)
            parts.append(np.log(chance) - np.log(np.diag(root)).sum() - tail)
        return np.logaddexp(parts[: len(self.shares)], parts[len(self.shares) :])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self._parts(points), axis=0)

    def labels(self, points: np.ndarray) -> np.ndarray:
        return self._parts(points).argmax(axis=0)

    def reshape(self, points: np.ndarray, weights: np.ndarray, repeats: float = 1) -> None:
        """Moves each component to its own weighted points, if it has enough. `repeats` of them are worth one."""
        labels = self.labels(points)
        for index in range(len(self.shares)):
            in_mode = weights * (labels == index)
            if _effective(in_mode) > repeats * (20 + 5 * points.shape[1]):
                covariance = np.atleast_2d(np.cov(points.T, aweights=in_mode))
                self.centres[index] = np.average(points, axis=0, weights=in_mode)
                self.roots[index] = np.linalg.cholesky(0.8 * covariance + 1e-9 * np.diag(np.diag(covariance)))


def _effective(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / max((weights**2).sum(), 1e-300))


def _shares(labels: np.ndarray, count: int, weights: np.ndarray | None = None) -> np.ndarray:
    totals = np.bincount(labels.ravel(), weights, minlength=count)
    return totals / totals.sum()


def as_drawn(modes: list[Mode], points: np.ndarray) -> Weighing:
    """The draws, chains × draws × coordinates, as the chains left them."""
    labels = Mixture(modes).labels(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])
    settled = bool((np.diff(labels, axis=1) != 0).sum(axis=1).min() >= _CROSSINGS)
    return Weighing(points, labels, _shares(labels, len(modes)) if settled else Mixture(modes).shares, settled)


def weigh(target: Target, modes: list[Mode], points: np.ndarray, random: np.random.Generator) -> Weighing:
    """If no mixture comes near enough to the posterior, the draws stay as they are."""
    drawn = as_drawn(modes, points)
    if drawn.settled:
        return drawn
    flat = points.reshape(-1, target.size)
    mixture = _fitted(target, modes, flat, random)
    if mixture is None:
        return drawn
    flat, shares, is_precise = _jump(target, mixture, flat, random)
    labels = mixture.labels(flat).reshape(points.shape[:2])
    agree = abs(_shares(labels, len(modes)) - shares).max() < 0.02 + 1.5 / np.sqrt(len(flat))
    return Weighing(flat.reshape(points.shape), labels, shares, bool(agree and is_precise))


def _fitted(target: Target, modes: list[Mode], draws: np.ndarray, random: np.random.Generator) -> Mixture | None:
    mixture = Mixture(modes)
    mixture.reshape(draws, np.ones(len(draws)), repeats=5)  # a chain's draws are not independent
    for _ in range(4):
        proposed = mixture.draw(_BATCH, random)
        logs = log_posteriors(target, proposed) - mixture.log_density(proposed)
        weights = np.exp(logs - logs.max())
        weights = np.minimum(weights, weights.mean() * np.sqrt(_BATCH))  # so that no one point decides (Ionides 2008)
        if not _effective(weights) > 1:
            return None
        mixture.shares = _shares(mixture.labels(proposed), len(modes), weights)
        mixture.reshape(proposed, weights)
    return mixture if _effective(weights) > 0.02 * _BATCH else None


def _jump(
    target: Target, mixture: Mixture, points: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The moved points; each mode's share by importance sampling; and whether enough proposals lie behind each."""
    points, moves = points.copy(), np.zeros(len(points))
    logs = log_posteriors(target, points) - mixture.log_density(points)
    all_logs, all_labels = list[np.ndarray](), list[np.ndarray]()
    while len(all_logs) < _MOST_STEPS and (np.mean(moves < 2) > 0.02 or len(all_logs) * len(points) < _BATCH):
        proposed = mixture.draw(len(points), random)
        new_logs = log_posteriors(target, proposed) - mixture.log_density(proposed)
        taken = new_logs - logs > -random.exponential(size=len(points))
        points[taken], logs[taken] = proposed[taken], new_logs[taken]
        moves += taken
        all_logs.append(new_logs)
        all_labels.append(mixture.labels(proposed))
    weights = np.exp(np.ravel(all_logs) - np.max(all_logs))
    labels = np.ravel(all_labels)
    shares = _shares(labels, len(mixture.shares), weights)
    # The share of a mode that the proposals fit badly comes out too small, so each must be judged alone.
    sizes = np.array([_effective(weights[labels == index]) for index in range(len(shares))])
    return points, shares, bool(_effective(weights) > 200 and (sizes[shares > 0.01] > 50).all())
