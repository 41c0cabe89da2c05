"""Convergence diagnostics and information criteria of a posterior, through ArviZ."""

import warnings
from typing import Any

import numpy as np

from msmodel.target.target import Target

_HIGH_PARETO_K = 0.7
_MOST_CELLS = 30_000_000


def _arviz() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def convergence(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rank-normalised R-hat, and bulk and tail effective sizes, of quantities × chains × draws. NaN if constant."""
    results = np.full((3, len(values)), np.nan)
    varies = np.isfinite(values).all(axis=(1, 2)) & (values.max(axis=(1, 2)) > values.min(axis=(1, 2)))
    if varies.any() and values.shape[2] >= 8:
        varying, half = values[varies], values.shape[2] // 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            split = varying if varying.shape[1] > 1 else varying[:, :, : 2 * half].reshape(len(varying), 2, half)
            results[0, varies] = _arviz().rhat(split, method="rank")
            results[1, varies] = _arviz().ess(varying, method="bulk")
            results[2, varies] = _arviz().ess(varying, method="tail", prob=(0.05, 0.95))
    return results[0], results[1], results[2]


def criteria(target: Target, points: np.ndarray) -> dict[str, Any]:
    """DIC, WAIC and PSIS-LOO on the deviance scale, from the log-likelihood of each animal or row."""
    from scipy.special import logsumexp

    counts = target.unit_counts
    absent = dict.fromkeys(("dic", "p_dic", "waic", "waic_se", "p_waic", "loo", "loo_se", "p_loo", "pareto_k_high"))
    if not counts.size or len(points) < 100:
        return absent
    stride = int(min(len(points) // 100, 1 + len(points) * len(counts) // _MOST_CELLS))
    logs = target.pointwise.values(points[::stride])
    deviance = -2 * logs @ counts
    # Half the variance of the deviance, which unlike the plug-in form does not depend on the parameterisation.
    p_dic = float(deviance.var(ddof=1) / 2)
    dic = {"dic": float(deviance.mean()) + p_dic, "p_dic": p_dic}
    if target.traits.counts_never_seen:
        return absent | dic
    fit = logsumexp(logs, axis=0) - np.log(len(logs))
    penalty = logs.var(axis=0, ddof=1)
    left_out, shapes = fit.copy(), np.zeros(len(counts))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for unit in np.flatnonzero(penalty > 1e-12).tolist():
            try:
                weights, shapes[unit] = _arviz().psislw(logs[:, unit])
            except ValueError:  # a tail of equal values needs no smoothing
                weights = -logs[:, unit]
            left_out[unit] = logsumexp(logs[:, unit] + weights) - logsumexp(weights)

    def total(pointwise: np.ndarray) -> tuple[float, float]:
        mean = np.average(pointwise, weights=counts)
        return float(-2 * pointwise @ counts), float(2 * np.sqrt(counts @ (pointwise - mean) ** 2))

    (waic, waic_se), (loo, loo_se) = total(fit - penalty), total(left_out)
    return dic | {
        "waic": waic,
        "waic_se": waic_se,
        "p_waic": float(penalty @ counts),
        "loo": loo,
        "loo_se": loo_se,
        "p_loo": float((fit - left_out) @ counts),
        "pareto_k_high": int(counts @ (shapes > _HIGH_PARETO_K)),
    }
