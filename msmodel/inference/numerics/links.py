"""The scale on which a bounded value gets its interval: logit between two bounds, log beyond one."""

import math
from typing import Any

import numpy as np

from msmodel.inference.thresholds import NEAR_BOUND

Z = 1.959963984540054
TOLERATED = 0.2  # a Wald limit is poor if it is out by more than this share of its distance from the estimate


def to_link(values: Any, low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
    """The values on that scale, and its slope there."""
    with np.errstate(all="ignore"):
        above, below = np.maximum(np.subtract(values, low), 0), np.maximum(np.subtract(high, values), 0)
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        links = np.where(has_low, np.log(above), 0) - np.where(has_high, np.log(below), 0)
        slopes = np.where(has_low, 1 / above, 0) + np.where(has_high, 1 / below, 0)
    return np.where(has_low | has_high, links, values), np.where(has_low | has_high, slopes, 1.0)


def lognormal_error(relative: Any) -> np.ndarray:
    """The deviation of the logarithm of a count that has this error for its size (Chao 1987), as in MARK.

    The delta method takes the relative error itself. For 0.03 animals missed, with an error of 0.17, that allows 5,000.
    """
    return np.sqrt(np.log1p(np.square(relative)))


def one_to_link(value: float, low: float, high: float) -> tuple[float, float]:
    """The same for one value, for which numpy takes longer than a small model's gradient."""
    if not low < value < high:
        link, slope = to_link(value, low, high)
        return float(link), float(slope)
    gaps = [(side, gap) for side, gap in ((1, value - low), (-1, high - value)) if gap < math.inf]
    return (sum(side * math.log(gap) for side, gap in gaps), sum(1 / gap for _, gap in gaps)) if gaps else (value, 1.0)


def from_link(links: Any, low: Any, high: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        between = low + np.subtract(high, low) / (1 + np.exp(np.negative(links)))
        one_sided = np.where(has_low, low + np.exp(links), high - np.exp(np.negative(links)))
    return np.where(has_low & has_high, between, np.where(has_low | has_high, one_sided, links))


def near_bound(links: Any, low: Any, high: Any) -> np.ndarray:
    return (np.isfinite(low) & (links < -NEAR_BOUND)) | (np.isfinite(high) & (links > NEAR_BOUND))


def wald_limits(links: Any, link_se: Any, low: Any, high: Any, is_count: Any) -> tuple[np.ndarray, np.ndarray]:
    """A 95% interval that is symmetric on the link scale. `is_count` marks numbers of animals above those seen."""
    reach = Z * np.where(is_count, lognormal_error(link_se), link_se)
    return from_link(links - reach, low, high), from_link(links + reach, low, high)
