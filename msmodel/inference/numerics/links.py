"""The scale on which a bounded value gets its interval: logit between two bounds, log beyond one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

Z = 1.959963984540054
NEAR_BOUND = 6.9  # on the link scale: within 0.001 of a bound
TOLERATED = 0.2  # a Wald limit is poor if it is out by more than this share of its distance from the estimate


def range_of(bounds: Sequence[float]) -> list[float | None]:
    """Bounds as a record holds them, with None for no limit."""
    return [bound if math.isfinite(bound) else None for bound in bounds]


def bounds_of(ends: Sequence[float | None]) -> tuple[float, float]:
    low, high = ends
    return -math.inf if low is None else low, math.inf if high is None else high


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
