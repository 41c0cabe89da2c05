"""Model averaging. Estimates are matched by the cells that they cover, so that a constant stands for every year."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.analysis.matching import Cover, at_covariates, distance, named, named_alike, overlap, renamed_to_suit
from msmodel.data.dataset import Dataset
from msmodel.errors import Kind, Note, listing
from msmodel.inference.ml.fit import MaximumLikelihood, finish, finished
from msmodel.inference.numerics.links import NEAR_BOUND, Z, bounds_of, from_link, lognormal_error, range_of, to_link
from msmodel.model.graph import HISTORY_VARIABLES
from msmodel.parallel.executor import Executor
from msmodel.records import Record, above_seen

_WORTH_PROFILES = 0.01  # a model of less weight keeps its Wald intervals
_WORTH_NAMING = 1e-5  # and one of less than this, the names of its hidden classes


@dataclass
class _Cell:
    cover: Cover
    members: list[tuple[float, Record]]


def ready_to_average(
    fits: Sequence[MaximumLikelihood], weights: Sequence[float], executor: Executor | None = None
) -> list[MaximumLikelihood]:
    """The fits, best first, with their hidden classes named alike, and with profiles where they count."""
    ready = _named_as_the_better(fits, weights, executor)
    # A worse model may have only one naming, by an `order` or a fixed value. Then the best must give way to it.
    for fit, weight in zip(ready[1:], weights[1:], strict=True):
        if weight >= _WORTH_NAMING and (best := renamed_to_suit(ready[0], fit)) is not None:
            other = _named_as_the_better([best, *ready[1:]], weights, executor)
            return min(ready, other, key=lambda named: _disagreement(named, weights))
    return ready


def _disagreement(fits: Sequence[MaximumLikelihood], weights: Sequence[float]) -> float:
    members = zip(fits[1:], weights[1:], strict=True)
    return sum(weight * distance(fits[0], fit) for fit, weight in members if weight >= _WORTH_NAMING)


def _named_as_the_better(
    fits: Sequence[MaximumLikelihood], weights: Sequence[float], executor: Executor | None
) -> list[MaximumLikelihood]:
    ready: list[MaximumLikelihood] = []
    for fit, weight in zip(fits, weights, strict=True):
        if weight >= _WORTH_PROFILES:
            fit = finished(fit, executor)
        if weight >= _WORTH_NAMING:
            fit = named_alike(fit, [(own, better.records) for own, better in zip(weights[:5], ready, strict=False)])
        if weight >= _WORTH_PROFILES:
            finish(fit, executor)  # again only if its classes were renamed
        ready.append(fit)
    return ready


def average(
    fits: Sequence[MaximumLikelihood], weights: Sequence[float], dataset: Dataset, notes: list[Note]
) -> list[Record]:
    """Of fits that are `ready_to_average`. Covariates are at the values that the best model with them shows."""
    return average_records([fit.records for fit in fits], weights, dataset, notes, fits)


def average_records(
    by_model: Sequence[Sequence[Record]],
    weights: Sequence[float],
    dataset: Dataset,
    notes: list[Note],
    fits: Sequence[MaximumLikelihood] = (),
) -> list[Record]:
    """`weight` is that of the models in which the parameter exists and is estimable; the others are left out.

    `fits` can give their values at covariates that their records do not show.
    """
    names = dict.fromkeys(record["name"] for own in by_model for record in own if record["kind"] != "coefficient")
    records, unmatched = [], []
    numbers = {covariate for fit in fits for covariate in fit.origin.compiled.slopes} - set(HISTORY_VARIABLES)
    for name in names:
        cells = [_Cell({}, [])]
        by_place = [named(own, name) for own in by_model]
        # A model with classes of a number, as `wing(..50)`, has a value wherever a slope is shown, but not the reverse.
        in_classes = [any(len(r["cover"].get(key, ())) > 1 for r in own for key in numbers) for own in by_place]
        for place in sorted(range(len(weights)), key=in_classes.__getitem__):
            own, weight = by_place[place], weights[place]
            limits.CELLS.check(100 * len(cells) * len(own), None)
            split = [_parts(cell, weight, own, dataset) for cell in cells]
            lacking = [number for number, parts in enumerate(split) if own and not parts]
            if lacking and fits and own[0]["kind"] == "estimate":
                predicted = at_covariates(fits[place], name, [cells[number].cover for number in lacking], numbers)
                for number, more in zip(lacking, predicted, strict=True):
                    split[number] = _parts(cells[number], weight, more, dataset)
            if own and not all(split):
                unmatched.append(name)
            cells = [part for cell, parts in zip(cells, split, strict=True) for part in parts or [cell]]
        records += [{"name": name, "at": _label(cell)} | _averaged(cell.members) for cell in cells]
    if unmatched:
        message = f"some values of {listing(dict.fromkeys(unmatched))} exist in only some models; see their `weight`"
        notes.append(Note(Kind.COMPARISON, message))
    return records


def _parts(cell: _Cell, weight: float, records: list[Record], dataset: Dataset) -> list[_Cell]:
    """The cell, split among one more model's records."""
    overlaps = ((overlap(cell.cover, record["cover"]), record) for record in records)
    return [
        _Cell(both, [*cell.members, (weight, record)])
        for both, record in overlaps
        if both is not None and _exists(both, cell.cover, dataset)
    ]


def _exists(cover: Cover, before: Cover, dataset: Dataset) -> bool:
    """Whether any animal or row has these levels together: `sex` in one model may be `group` in another."""
    for table in dataset.every_table if before and cover.keys() != before.keys() else ():
        names = [
            name
            for name in cover
            if name in table.columns and (table.columns[name].factor or table.columns[name].labels)
        ]
        wanted = [set(map(str, cover[name])) for name in names]
        rows = set(zip(*(table.columns[name].texts() for name in names), strict=True)) if len(names) > 1 else ()
        if rows and not any(
            all(text in levels or text == "NA" for text, levels in zip(row, wanted, strict=True)) for row in rows
        ):
            return False
    return True


def _label(cell: _Cell) -> dict[str, Any]:
    at = {}
    for index in dict.fromkeys(index for _, record in cell.members for index in record["at"]):
        holders = [record for _, record in cell.members if index in record["at"]]
        exact = [record["at"][index] for record in holders if record["cover"].get(index) == cell.cover.get(index)]
        labels = list(dict.fromkeys(exact[:1] if index in cell.cover else exact)) or cell.cover[index]
        at[index] = labels[0] if len(labels) == 1 else (" " if index in cell.cover else " & ").join(map(str, labels))
    return at


def _averaged(members: list[tuple[float, Record]]) -> Record:
    usable = [(weight, record) for weight, record in members if record["flag"] != "not estimable"]
    total = sum(weight for weight, _ in usable)
    averaged: Record = {**dict.fromkeys(("estimate", "se", "lower", "upper")), "flag": "not estimable", "weight": total}
    if not total > 0:
        return averaged
    mixture = _Mixture([weight / total for weight, _ in usable], [record for _, record in usable])
    averaged["estimate"] = mixture.mean
    if 2 * total < sum(weight for weight, _ in members):
        return averaged
    return above_seen(averaged | mixture.summary(), min(record.get("seen", 0) for _, record in usable))


@dataclass
class _Mixture:
    """One value in several models, with weights that add to 1."""

    weights: list[float]
    records: list[Record]

    @property
    def mean(self) -> float:
        return sum(weight * record["estimate"] for weight, record in zip(self.weights, self.records, strict=True))

    def share(self, key: str, *values: str) -> float:
        return sum(w for w, record in zip(self.weights, self.records, strict=True) if record.get(key) in values)

    def error(self, own: Sequence[float]) -> float:
        """Unconditional: from each model's own error and its distance from the mean (Burnham and Anderson 2004)."""
        mean, members = self.mean, zip(self.weights, self.records, own, strict=True)
        return math.sqrt(sum(w * (se**2 + (record["estimate"] - mean) ** 2) for w, record, se in members if w))

    def summary(self) -> Record:
        mean, se = self.mean, self.error([record["se"] or 0 for record in self.records])
        if self.share("flag", "fixed") > 1 - 1e-12:
            return {"flag": "fixed"}
        lows, highs = zip(*(bounds_of(record["range"]) for record in self.records), strict=True)
        low, high = min(lows), max(highs)
        link, slope = to_link(mean, low, high)
        at_bound = (math.isfinite(low) and link < -NEAR_BOUND) or (math.isfinite(high) and link > NEAR_BOUND)
        summary: Record = {"se": se, "flag": None}
        if at_bound and self.share("flag", "boundary", "fixed") > 0.5:
            summary = {"flag": "boundary"}
        if self.share("interval", "profile", "widened") >= _WORTH_PROFILES:
            # Each side has an error of its own, so that a model with all the weight keeps its interval.
            below, above = (self.error([_reach(record, side) / Z for record in self.records]) for side in (0, 1))
            lower, upper = range_of((max(low, mean - Z * below), min(high, mean + Z * above)))
            return summary | {"lower": lower, "upper": upper, "interval": "profile"}
        if summary["flag"] is None:
            is_count = any(record.get("sampled") for record in self.records) and math.isfinite(low) and math.isinf(high)
            reach = Z * (lognormal_error(se * slope) if is_count else se * slope)
            lower, upper = (float(from_link(link + side * reach, low, high)) if se else mean for side in (-1, 1))
            if is_count:  # the models' own limits may reach further, to the number seen
                lower = min(lower, max(low, mean - float(np.dot(self.weights, [_reach(r, 0) for r in self.records]))))
            summary |= {"lower": lower, "upper": upper}
        return summary


def _reach(record: Record, side: int) -> float:
    """How far an interval goes below the estimate, or above it."""
    if record["se"] is None and "interval" not in record:
        return 0.0
    return abs(bounds_of((record["lower"], record["upper"]))[side] - record["estimate"])
