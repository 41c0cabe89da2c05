"""The distinct optima at which the starts of a fit ended.

Two ends are one optimum if they give every observation the same probability. So mirror images count once, in which
hidden classes have swapped names, and so do the points of a ridge.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import Kind, Note, listing
from msmodel.inference.intervals.wald import Pooled
from msmodel.inference.ml.multistart import Optimum
from msmodel.inference.objective import Objective, completed
from msmodel.inference.thresholds import SAME_DEVIANCE
from msmodel.records import Record, indexed

SAME_FIT = 0.1  # in `separation`
NEAR = 6.0  # in deviance over ĉ; an optimum this close has a twentieth of the likelihood of the best


@dataclass
class Basin:
    """`points` are the different ends that make one optimum, and `starts` the numbers of the starts that led there."""

    deviance: float
    points: list[np.ndarray]
    starts: list[int] = field(default_factory=list)


def separation(compiled: Compiled, one: np.ndarray, other: np.ndarray) -> float:
    """How differently two points explain the data. For near ones, about their squared distance in standard errors."""
    logs = compiled.pointwise.values(np.array([one, other]))
    return float(compiled.unit_counts @ (logs[0] - logs[1]) ** 2)


def basins(compiled: Compiled, objective: Objective, optimum: Optimum, best: np.ndarray) -> list[Basin]:
    """Best first. `best` is the optimum with its hierarchical effects."""

    def coincide(end: np.ndarray, point: np.ndarray) -> bool:
        ends = np.array([end, point[objective.outer]])
        ends = np.where(objective.unscaled, ends / optimum.curvature.scale, np.clip(ends, -6, 6))
        return bool(abs(ends[0] - ends[1]).max(initial=0) < 0.05)

    found = [Basin(2 * optimum.value, [best])]
    for start in np.argsort(optimum.ends, kind="stable").tolist():
        deviance, end = 2 * optimum.ends[start], optimum.end_points[start]
        if not math.isfinite(deviance):
            break
        level = [basin for basin in found if abs(deviance - basin.deviance) < SAME_DEVIANCE]
        home = next((basin for basin in level if any(coincide(end, point) for point in basin.points)), None)
        if home is None:
            point = completed(objective, end)
            if point is None:
                continue
            home = next((basin for basin in level if separation(compiled, point, basin.points[0]) < SAME_FIT), None)
            if home is None:
                home = Basin(deviance, [])
                found.append(home)
            home.points.append(point)
        home.starts.append(start)
    return found


@np.errstate(invalid="ignore")  # a derived value may be infinite at two optima
def describe_optima(
    compiled: Compiled, found: list[Basin], records: list[Record], minus2loglik: float, from_start: bool
) -> list[Record]:
    """Each optimum's `estimates` are those that differ from the best's, and the best's are all of those.

    With `from_start`, the first start was at the spec's `start` values.
    """
    places = [q for q, record in enumerate(records) if record["kind"] in ("estimate", "derived")]
    places = [q for q in places if records[q]["flag"] in (None, "boundary")]
    shown = [records[q] for q in places]
    values = np.tile(np.array([record["estimate"] for record in shown]), (len(found), 1))
    margins = np.array([_margin(record) for record in shown])
    if len(found) > 1 and shown:
        pooled = Pooled(compiled, [compiled.quantities[q] for q in places])
        for place, basin in enumerate(found[1:], 1):
            images = pooled.values(np.array(basin.points))
            values[place] = images[np.argmin(np.nan_to_num(abs(images - values[0]) / margins).sum(axis=1))]
    gaps = np.nan_to_num(abs(values - values[0]) / margins)
    gaps[0] = gaps.max(axis=0)
    return [
        {
            "minus2loglik": minus2loglik + basin.deviance - found[0].deviance,
            "starts": max(1, len(basin.starts)),
            "from_start": from_start and 0 in basin.starts,
            "estimates": [
                {"name": shown[q]["name"], "at": shown[q]["at"], "estimate": float(own[q])}
                for q in np.argsort(-gap, kind="stable").tolist()
                if gap[q] > 1
            ],
        }
        for basin, own, gap in zip(found, values, gaps, strict=True)
    ]


def _margin(record: Record) -> float:
    """The least difference that is worth showing."""
    return record["se"] or 0.05 * max(1.0, abs(record["estimate"]))


def optima_notes(model: str, optima: list[Record], records: list[Record], chat: float) -> list[Note]:
    """Of a near optimum that the intervals shown leave out, and of `start` values that led elsewhere."""
    messages: list[str] = []
    by_name = {indexed(record): record for record in records} if optima[1:] else {}
    for other in optima[1:]:
        gap = other["minus2loglik"] - optima[0]["minus2loglik"]
        outside = [one for one in other["estimates"] if not _covers(by_name[indexed(one)], one["estimate"])]
        if gap < NEAR * chat and outside and not messages:
            changes = (
                f"{indexed(one)} is {one['estimate']:.3g}, not {by_name[indexed(one)]['estimate']:.3g}"
                for one in outside[:3]
            )
            messages.append(
                f"another optimum is only {gap:.2f} worse in deviance, so the data hardly choose between them;"
                f" there {' and '.join(changes)}. The intervals describe only the best one; see `optima`"
            )
        if other["from_start"]:
            differ = listing((indexed(one) for one in other["estimates"]), 4)
            messages.append(
                f"the `start` values led to an optimum {gap:.2f} worse in deviance than the one shown"
                f"{f', with other values of {differ}' if differ else ''}; `--starts 1` shows it"
            )
    return [Note(Kind.CONVERGENCE, f"model {model}: {message}") for message in messages]


def _covers(record: Record, value: float) -> bool:
    if record["lower"] is None and record["upper"] is None:
        return record["flag"] == "not estimable"
    above = record["lower"] is None or value >= record["lower"]
    return above and (record["upper"] is None or value <= record["upper"])
