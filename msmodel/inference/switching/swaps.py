"""Mirror images of a posterior, in which hidden classes have swapped names.

With `initial { pi * }` and `p: from`, the coordinates (pi, p1, p2) and (-pi, p2, p1) give every history the same
probability. Such a swap is linear on the link scale, however the model is written, so one pair of images reveals it:
the Jacobians J and J' of the histories' log-probabilities at the two satisfy J' A = J, where A is the swap. Each
swap found is checked at other points, and then combined with the rest.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.inference.switching.targets import LabelTargets
from msmodel.target.target import Target

_MOST_IMAGES = 120  # five classes
_MOST_TRIED = 8
_KNOWN_IMAGE = 0.3  # on a link scale
_SAME_LOG, _SAME_MAP = 1e-5, 1e-3


@dataclass
class LabelSwaps:
    """Each map is a matrix that acts on the coordinates with a 1 appended. The first changes nothing."""

    maps: list[np.ndarray]

    def images(self, points: np.ndarray) -> np.ndarray:
        return np.array([_apply(matrix, points) for matrix in self.maps])

    def nearest(self, points: np.ndarray, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Of each point, the image that is fewest standard deviations from the centre."""
        precision = np.linalg.pinv(covariance, hermitian=True)
        chosen, least = points.copy(), np.full(len(points), np.inf)
        for matrix in self.maps:
            image = _apply(matrix, points)
            distances = (((image - centre) @ precision) * (image - centre)).sum(axis=1)
            chosen[distances < least], least = image[distances < least], np.minimum(distances, least)
        return chosen

    def aligned(self, points: np.ndarray, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Draws with the names that the classes have at the centre, which then follows them (Celeux 1998)."""
        for _ in range(4):
            points = self.nearest(points, centre, covariance)
            if len(points) > 10 * len(centre):
                centre, covariance = points.mean(axis=0), np.atleast_2d(np.cov(points.T))
        return points

    def keep_posterior(self, target: Target, points: np.ndarray) -> bool:
        """False if the priors tell the classes apart, so that an image of a draw is not as good a draw."""
        heights = np.array([log_posteriors(target, images) for images in self.images(points)])
        return bool(np.median(abs(heights - heights[0]), axis=1).max() < 1)


def find_swaps(target: Target, centre: np.ndarray, others: list[np.ndarray]) -> LabelSwaps | None:
    """From a mode and other modes, some of which may lie near its images."""
    swaps, tried = LabelSwaps([np.eye(target.size + 1)]), list[np.ndarray]()
    for other in others:
        if any(abs(other - known).max() < _KNOWN_IMAGE for known in [*swaps.images(centre), *tried]):
            continue
        if len(tried) == _MOST_TRIED:
            break
        tried.append(other)
        swap = _swap(target, centre, other)
        if swap is not None and (maps := _combined(swaps.maps, swap)) is not None:
            swaps = LabelSwaps(maps)
    return swaps if len(swaps.maps) > 1 else None


def _apply(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


@np.errstate(all="ignore")
def _swap(target: Target, centre: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    random, size, logs = np.random.default_rng(0), target.size, target.pointwise
    weights = random.normal(size=(size + 8, logs.outputs))  # a few mixtures of the histories stand for them all

    def jacobian(point: np.ndarray) -> np.ndarray:
        return np.nan_to_num(logs.gradients(np.tile(point, (len(weights), 1)), weights))

    wanted = logs.values(centre)
    for _ in range(12):  # priors may have moved the other mode a little way from the image
        gaps = np.nan_to_num(wanted - logs.values(other))
        if abs(gaps).max() < 1e-11:
            break
        step = np.linalg.lstsq(jacobian(other), weights @ gaps, rcond=1e-9)[0]
        other = other + step / max(1, abs(step).max())
    # Where the Jacobians leave a choice, a coordinate stays as it is.
    there = jacobian(other)
    linear = np.eye(size) + np.linalg.lstsq(there, jacobian(centre) - there, rcond=1e-9)[0]
    swap = np.block([[linear, (other - linear @ centre)[:, None]], [np.zeros(size), 1]])
    trials = centre + 0.3 * ~target.unscaled * random.normal(size=(3, size))
    return swap if abs(logs.values(_apply(swap, trials)) - logs.values(trials)).max() < _SAME_LOG else None


def _combined(maps: list[np.ndarray], swap: np.ndarray) -> list[np.ndarray] | None:
    """Every product of these. None if they never end, as for a slide along a ridge."""
    found = list(maps)
    for known in found:  # which grows as it is read
        for factor in (*maps, swap):
            product = factor @ known
            if not (abs(np.array(found) - product).max(axis=(1, 2)) < _SAME_MAP).any():
                found.append(product)
        if len(found) > _MOST_IMAGES:
            return None
    return found


def log_posteriors(target: Target, points: np.ndarray) -> np.ndarray:
    heights = target.log_posterior.totals(points)
    return np.where(np.isfinite(heights), heights, -np.inf)


def named_peaks(target: Target, peaks: np.ndarray, wanted: LabelTargets) -> tuple[np.ndarray, LabelSwaps | None]:
    """Peaks of a posterior, the best first, with their hidden classes named alike; and the swaps between them."""
    swaps = find_swaps(target, peaks[0], list(peaks[1:])) if target.traits.may_hide_classes else None
    if swaps is None:
        return peaks, None
    best = min(swaps.images(peaks[0]), key=wanted.preference) if swaps.keep_posterior(target, peaks[:1]) else peaks[0]
    return swaps.nearest(peaks, best, np.eye(target.size)), swaps
