"""The error of Laplace's method at the optimum, by importance sampling.

The method takes the joint density f to be a normal q. Draws from q have the weights w = f / q, scaled to be 1 at the
mode, and the true likelihood is Laplace's times the mean of w. Independent groups are averaged apart. Where a group is
so large that a few draws carry all its weight, log mean w is taken from the mean and variance of log w instead.
"""

import numpy as np

from msmodel.inference.intervals.wald import Uncertainty
from msmodel.inference.marginal.choice import fit_density
from msmodel.target.target import Target

_BATCHES, _PAIRS = 4, 64  # of opposite draws, whose errors from skewness cancel
_MOST_PRODUCTS = 300_000  # a larger model gets one batch
_ENOUGH_DRAWS = 0.05  # the effective share of them
_OFF_THE_RIDGE = 5.0  # a fall in log w, below log mean w, that a tenth of the draws may not pass


@np.errstate(all="ignore")
def laplace_error(target: Target, priors: bool, uncertainty: Uncertainty) -> float:
    """By how much the deviance is too high. NaN if the draws cannot tell, as when the mode lies on a curved ridge."""
    groups, covariance, mode = target.latent_groups(priors), uncertainty.latent_covariance, uncertainty.point
    program, group_of = fit_density(target, priors), np.zeros(len(mode), int)
    if groups is not None:
        group_of[target.latent] = groups.group_of

    def log_densities(points: np.ndarray) -> np.ndarray:
        return program.totals(points)[:, None] if groups is None else groups.program.values(points)[:, :-1]

    random, peak, logs = np.random.default_rng(0), log_densities(mode[None]), []
    for _ in range(1 if program.products > _MOST_PRODUCTS else _BATCHES):
        normals = random.normal(size=(_PAIRS, covariance.size))
        steps = covariance.draws(normals, len(mode))
        falls = np.array([np.bincount(group_of[covariance.order], row**2 / 2) for row in normals])
        logs.append(np.array([log_densities(mode + side * steps) - peak + falls for side in (1, -1)]))
    return 2 * float(_log_mean_weights(np.concatenate(logs, axis=1), target.traits.has_recursions).sum())


def _log_mean_weights(logs: np.ndarray, may_curve: bool) -> np.ndarray:
    """For each group, from sides × pairs × groups."""
    logs = np.where(np.isnan(logs), -np.inf, logs)
    highest = logs.max(axis=(0, 1))
    weights = np.exp(logs - highest)
    means = weights.mean(axis=(0, 1))
    is_sampled = means**2 / (weights**2).mean(axis=(0, 1)) > _ENOUGH_DRAWS
    if may_curve:
        # With little process error, states lie along a thin, curved ridge. Straight draws miss most of it.
        is_sampled &= np.quantile(weights, 0.1, axis=(0, 1)) > means * np.exp(-_OFF_THE_RIDGE)
    even, odd = (logs[0] + logs[1]) / 2, (logs[0] - logs[1]) / 2
    by_moments = even.mean(axis=0) + (odd**2).mean(axis=0) / 2
    # What that leaves out begins with half the variance of the even part.
    by_moments[~(even.var(axis=0) / 2 < np.maximum(0.25, abs(by_moments)))] = np.nan
    return np.where(is_sampled, highest + np.log(means), by_moments)
