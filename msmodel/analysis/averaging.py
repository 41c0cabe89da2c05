"""Model averaging. Estimates are matched by the cells that they cover, so that a constant stands for every year."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.compile.model import compiled_of
from msmodel.data.dataset import Dataset
from msmodel.errors import Kind, Note, listing
from msmodel.inference.estimate import Estimate, Flag, Method
from msmodel.inference.intervals.quantities import estimates_of
from msmodel.inference.matching import named, overlap, totals_named
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.inference.numerics.links import Z, near_bound, to_link, wald_limits
from msmodel.inference.switching.fits import WORTH_PROFILES
from msmodel.model.graph import HISTORY_VARIABLES
from msmodel.records import Record
from msmodel.target.quantity import Cover, Quantity, Role


@dataclass(slots=True)
class Average(Estimate):
    """`weight` is that of the models in which the value exists and is estimable; the others are left out."""

    weight: float = 0.0

    def record(self) -> Record:
        record = Estimate.record(self) | {"estimate": None if math.isnan(self.value) else self.value}
        method = {"interval": record.pop("interval")} if "interval" in record else {}
        return record | {"weight": self.weight} | method


@dataclass
class _Cell:
    cover: Cover
    members: list[tuple[float, Estimate]]


def average(
    fits: Sequence[MaximumLikelihood], weights: Sequence[float], dataset: Dataset, notes: list[Note]
) -> list[Average]:
    """Of fits that are `ready_to_average`. Covariates are at the values that the best model with them shows."""
    return average_estimates([fit.estimates for fit in fits], weights, dataset, notes, fits)


def average_estimates(
    by_model: Sequence[Sequence[Estimate]],
    weights: Sequence[float],
    dataset: Dataset,
    notes: list[Note],
    fits: Sequence[MaximumLikelihood] = (),
) -> list[Average]:
    """`fits` can give their values at covariates that their estimates do not show."""
    names = dict.fromkeys(e.name for estimates in by_model for e in estimates if e.role is not Role.COEFFICIENT)
    averages, unmatched = [], []
    numbers = {covariate for fit in fits for covariate in compiled_of(fit.target).slopes} - set(HISTORY_VARIABLES)
    for name, of_name in ((n, group) for n in names for group in _totals_then_cells(by_model, n)):
        cells = [_Cell({}, [])]
        # A model with classes of a number, as `wing(..50)`, has a value wherever a slope is shown, but not the reverse.
        in_classes = [any(len(e.quantity.cover.get(key, ())) > 1 for e in some for key in numbers) for some in of_name]
        for model in sorted(range(len(weights)), key=in_classes.__getitem__):
            estimates, weight = of_name[model], weights[model]
            limits.CELLS.check(100 * len(cells) * len(estimates), None)
            split = [_parts(cell, weight, estimates, dataset) for cell in cells]
            lacking = [number for number, parts in enumerate(split) if estimates and not parts]
            if lacking and fits and estimates[0].role is Role.PARAMETER:
                predicted = _at_covariates(fits[model], name, [cells[number].cover for number in lacking], numbers)
                for number, more in zip(lacking, predicted, strict=True):
                    split[number] = _parts(cells[number], weight, more, dataset)
            if not all(split):
                unmatched.append(name)
            cells = [part for cell, parts in zip(cells, split, strict=True) for part in parts or [cell]]
        averages += [_averaged(name, cell) for cell in cells]
    if unmatched:
        message = f"some values of {listing(dict.fromkeys(unmatched))} exist in only some models; see their `weight`"
        notes.append(Note(Kind.COMPARISON, message))
    return averages


def _totals_then_cells(by_model: Sequence[Sequence[Estimate]], name: str) -> Iterator[list[list[Estimate]]]:
    totals, cells = ([find(estimates, name) for estimates in by_model] for find in (totals_named, named))
    if any(totals):
        yield totals
    if any(not estimate.quantity.is_total for estimates in cells for estimate in estimates):
        # A total over all the sites cannot stand for that of one region, as a constant does for one year.
        ways = dict.fromkeys(e.quantity.within for some in cells for e in some if e.quantity.within is not None)
        for way in ways or [frozenset()]:
            yield [[e for e in some if e.quantity.within in (None, way)] for some in cells]


def _at_covariates(fit: MaximumLikelihood, name: str, covers: list[Cover], numbers: set[str]) -> list[list[Estimate]]:
    """For each cover, a parameter's estimates at its values of the covariates that the parameter follows.

    `numbers` are slopes in other models. This one may have them in classes, as `wing(..50)`.
    """
    compiled = compiled_of(fit.target)
    followed = {covariate for covariate, names in compiled.slopes.items() if name in names}
    followed |= {key for estimate in named(fit.estimates, name) for key in estimate.quantity.cover if key in numbers}
    rows = [{key: xs[0] for key, xs in cover.items() if key in followed and len(xs) == 1} for cover in covers]
    asked = [index for index, row in enumerate(rows) if row]
    found: list[list[Estimate]] = [[] for _ in covers]
    if not asked:
        return found
    source = compiled.predict([rows[index] for index in asked], [name])
    summarised = fit.profiler().further if fit.profiled else functools.partial(estimates_of, fit.uncertainty)
    for estimate in summarised(source, source.quantities):
        index, quantity = asked[estimate.quantity.row], estimate.quantity
        estimate.quantity = replace(quantity, cover=quantity.cover | {key: [x] for key, x in rows[index].items()})
        found[index].append(estimate)
    return found


def _parts(cell: _Cell, weight: float, estimates: list[Estimate], dataset: Dataset) -> list[_Cell]:
    """The cell, split among one more model's estimates."""
    overlaps = ((overlap(cell.cover, estimate.quantity.cover), estimate) for estimate in estimates)
    return [
        _Cell(both, [*cell.members, (weight, estimate)])
        for both, estimate in overlaps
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
    at, quantities = {}, [estimate.quantity for _, estimate in cell.members]
    for index in dict.fromkeys(index for quantity in quantities for index in quantity.at):
        exact = [q.at[index] for q in quantities if index in q.at and q.cover.get(index) == cell.cover.get(index)]
        labels = list(dict.fromkeys(exact[:1] if index in cell.cover else exact)) or cell.cover[index]
        at[index] = labels[0] if len(labels) == 1 else (" " if index in cell.cover else " & ").join(map(str, labels))
    return at


def _averaged(name: str, cell: _Cell) -> Average:
    usable = [(weight, estimate) for weight, estimate in cell.members if estimate.flag is not Flag.NOT_ESTIMABLE]
    total = sum(weight for weight, _ in usable)
    quantity = Quantity(name, cell.members[0][1].role, _label(cell), [], cover=cell.cover)
    averaged = Average(quantity, math.nan, flag=Flag.NOT_ESTIMABLE, weight=total)
    if total > 0:
        mixture = _Mixture([weight / total for weight, _ in usable], [estimate for _, estimate in usable])
        averaged.value = mixture.mean
        if 2 * total >= sum(weight for weight, _ in cell.members):
            mixture.summarise(averaged)
    return averaged


@dataclass
class _Mixture:
    """One value in several models, with weights that add to 1."""

    weights: list[float]
    estimates: list[Estimate]

    @property
    def mean(self) -> float:
        return sum(weight * estimate.value for weight, estimate in zip(self.weights, self.estimates, strict=True))

    def share(self, *marks: Flag | Method) -> float:
        return sum(w for w, e in zip(self.weights, self.estimates, strict=True) if e.flag in marks or e.method in marks)

    def error(self, errors: Sequence[float]) -> float:
        """Unconditional: from each model's own error and its distance from the mean (Burnham and Anderson 2004)."""
        mean, members = self.mean, zip(self.weights, self.estimates, errors, strict=True)
        return math.sqrt(sum(w * (se**2 + (estimate.value - mean) ** 2) for w, estimate, se in members if w))

    def summarise(self, averaged: Average) -> None:
        """Gives it its bounds, flag, standard error and interval."""
        mean, se = self.mean, self.error([estimate.se or 0 for estimate in self.estimates])
        low, high = min(e.bounds[0] for e in self.estimates), max(e.bounds[1] for e in self.estimates)
        averaged.quantity.bounds, averaged.quantity.seen = (low, high), min(e.quantity.seen for e in self.estimates)
        if math.isclose(self.share(Flag.FIXED), 1, rel_tol=1e-12):
            averaged.set_fixed()
            return
        link, slope = to_link(mean, low, high)
        on_boundary = near_bound(link, low, high) and self.share(Flag.BOUNDARY, Flag.FIXED) > 0.5
        averaged.se, averaged.flag = (None, Flag.BOUNDARY) if on_boundary else (se, None)
        below, above = np.transpose([_reaches(estimate) for estimate in self.estimates]).tolist()
        is_capped = any(e.method is Method.SIMULATED and e.value in e.bounds for e in self.estimates)
        if self.share(Method.PROFILE, Method.WIDENED) >= WORTH_PROFILES or is_capped:
            # Each side has an error of its own, so that a model with all the weight keeps its interval.
            down, up = (Z * self.error([reach / Z for reach in side]) for side in (below, above))
            method = Method.SIMULATED if is_capped else Method.PROFILE
            averaged.set_interval(max(low, mean - down), min(high, mean + up), method)
        elif not on_boundary:
            is_sampled = any(estimate.quantity.variance is not None for estimate in self.estimates)
            is_count = is_sampled and math.isfinite(low)
            lower, upper = map(float, wald_limits(link, se * slope, low, high, is_count)) if se else (mean, mean)
            if is_count:  # the models' own limits may reach further, to the number seen
                lower = min(lower, max(low, mean - float(np.dot(self.weights, below))))
            averaged.set_interval(lower, upper, Method.WALD)


def _reaches(estimate: Estimate) -> tuple[float, float]:
    """How far an interval goes below the estimate, and above it."""
    if estimate.lower is None or estimate.upper is None:
        return 0.0, 0.0
    return abs(estimate.lower - estimate.value), abs(estimate.upper - estimate.value)
