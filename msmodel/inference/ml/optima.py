"""The distinct optima at which the starts of a fit ended."""

import math
from dataclasses import dataclass, field

import numpy as np

from msmodel.errors import Kind, Note, listing
from msmodel.inference.estimate import Estimate, Flag
from msmodel.inference.ml.multistart import Optimum
from msmodel.inference.objective import Objective, completed
from msmodel.inference.pooled import Pooled
from msmodel.inference.same_optimum import SAME_DEVIANCE, same_coordinates, same_fit
from msmodel.records import Record, indexed
from msmodel.target.quantity import Role
from msmodel.target.target import Target

NEAR = 6.0  # in deviance over ĉ; an optimum this close has a twentieth of the likelihood of the best
_NOTICEABLE = 0.05  # a relative difference that is worth showing, where there is no standard error


@dataclass
class Basin:
    """`points` are the different ends that make one optimum, and `starts` the numbers of the starts that led there."""

    deviance: float
    points: list[np.ndarray]
    starts: list[int] = field(default_factory=list)


def basins(target: Target, objective: Objective, optimum: Optimum, best: np.ndarray) -> list[Basin]:
    """Best first. `best` is the optimum with its hierarchical effects."""

    def coincides(end: np.ndarray, basin: Basin) -> bool:
        known = np.array(basin.points)[:, objective.outer]
        return bool(same_coordinates(known, end, objective.unscaled, optimum.curvature.scale).any())

    found = [Basin(2 * optimum.value, [best])]
    for start in np.argsort(optimum.ends, kind="stable").tolist():
        deviance, end = 2 * optimum.ends[start], optimum.end_points[start]
        if not math.isfinite(deviance):
            break
        level = [basin for basin in found if abs(deviance - basin.deviance) < SAME_DEVIANCE]
        home = next((basin for basin in level if coincides(end, basin)), None)
        if home is None:
            point = completed(objective, end)
            if point is None:
                continue
            home = next((basin for basin in level if same_fit(target, point, basin.points[0])), None)
            if home is None:
                home = Basin(deviance, [])
                found.append(home)
            home.points.append(point)
        home.starts.append(start)
    return found


@np.errstate(invalid="ignore", over="ignore")  # a derived value may be infinite at two optima
def describe_optima(
    target: Target, found: list[Basin], estimates: list[Estimate], minus2loglik: float, from_start: bool
) -> list[Record]:
    """Each optimum's `estimates` are those that differ from the best's, and the best's are all of those.

    With `from_start`, the first start was at the spec's `start` values.
    """
    shown = [e for e in estimates if e.role in (Role.PARAMETER, Role.DERIVED) and e.flag in (None, Flag.BOUNDARY)]
    values = np.tile(np.array([estimate.value for estimate in shown]), (len(found), 1))
    margins = np.array([estimate.se or _NOTICEABLE * max(1.0, abs(estimate.value)) for estimate in shown])
    if len(found) > 1 and shown:
        pooled = Pooled(target, [estimate.quantity for estimate in shown])
        for index, basin in enumerate(found[1:], 1):
            images = pooled.values(np.array(basin.points))
            values[index] = images[np.argmin(np.nan_to_num(abs(images - values[0]) / margins).sum(axis=1))]
    gaps = np.nan_to_num(abs(values - values[0]) / margins)
    gaps[0] = gaps.max(axis=0)
    return [
        {
            "minus2loglik": minus2loglik + basin.deviance - found[0].deviance,
            "starts": max(1, len(basin.starts)),
            "from_start": from_start and 0 in basin.starts,
            "estimates": [
                {"name": shown[q].name, "at": shown[q].quantity.at, "estimate": float(row[q])}
                for q in np.argsort(-gap, kind="stable").tolist()
                if gap[q] > 1
            ],
        }
        for basin, row, gap in zip(found, values, gaps, strict=True)
    ]


def optima_notes(model: str, optima: list[Record], estimates: list[Estimate], chat: float) -> list[Note]:
    """Of a near optimum that the intervals shown leave out, and of `start` values that led elsewhere."""
    messages: list[str] = []
    by_label = {estimate.label: estimate for estimate in estimates} if optima[1:] else {}
    for other in optima[1:]:
        gap = other["minus2loglik"] - optima[0]["minus2loglik"]
        differing = [(by_label[indexed(one)], one["estimate"]) for one in other["estimates"]]
        outside = [(best, value) for best, value in differing if not _covers(best, value)]
        if gap < NEAR * chat and outside and not messages:
            changes = (f"{best.label} is {value:.3g}, not {best.value:.3g}" for best, value in outside[:3])
            messages.append(
                f"another optimum is only {gap:.2f} worse in deviance, so the data hardly choose between them;"
                f" there {' and '.join(changes)}. The intervals describe only the best one; see `optima`"
            )
        if other["from_start"]:
            differ = listing((best.label for best, _ in differing), 4)
            messages.append(
                f"the `start` values led to an optimum {gap:.2f} worse in deviance than the one shown"
                f"{f', with other values of {differ}' if differ else ''}; `--starts 1` shows it"
            )
    return [Note(Kind.CONVERGENCE, message, model=model) for message in messages]


def _covers(estimate: Estimate, value: float) -> bool:
    if estimate.lower is None or estimate.upper is None:
        return estimate.flag is Flag.NOT_ESTIMABLE
    return estimate.lower <= value <= estimate.upper
