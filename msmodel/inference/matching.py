"""Which estimates of different models, or of a model and the truth, stand for the same thing."""

from collections.abc import Sequence

import numpy as np

from msmodel.inference.estimate import Estimate, Flag
from msmodel.target.quantity import Cover, Role
from msmodel.target.target import Target

_ENOUGH = 200  # values of one parameter, to tell hidden classes apart by
_MOST_COMPARED = 2000
Weighted = Sequence[tuple[float, Sequence[Estimate]]]  # the estimates of some models, each with its weight


def overlap(one: Cover, other: Cover) -> Cover | None:
    """The cells that both cover. A variable that a cover does not name is covered whole."""
    both = one | other
    for name in one.keys() & other.keys():
        both[name] = [level for level in one[name] if level in other[name]]
        if not both[name]:
            return None
    return both


def named(estimates: Sequence[Estimate], name: str) -> list[Estimate]:
    """A parameter's estimates, less the summary of a random effect at 0, which overlaps its members."""
    found = [e for e in estimates if e.name == name and e.role is not Role.COEFFICIENT and e.quantity.is_cell]
    covers = [estimate.quantity.cover for estimate in found]
    fewest = min(map(len, covers), default=0)
    finer = [cover for cover in covers if len(cover) > fewest] if len(found) < _MOST_COMPARED else []
    return [
        estimate
        for estimate, cover in zip(found, covers, strict=True)
        if not any(cover.keys() < other.keys() and overlap(cover, other) for other in finer)
    ]


def totals_named(estimates: Sequence[Estimate], name: str) -> list[Estimate]:
    """A total over one model's sites stands only for the same total in another's."""
    return [estimate for estimate in estimates if estimate.name == name and estimate.quantity.is_total]


def values_in(others: Weighted, target: Target) -> dict[int, float]:
    """For a model's parameters, by index among its quantities, the weighted mean of the same cells in `others`."""
    by_name: dict[str, list[int]] = {}
    for index, quantity in enumerate(target.quantities):
        if quantity.role is Role.PARAMETER and not quantity.fixed:
            by_name.setdefault(quantity.name, []).append(index)
    values = {}
    for name, indices in by_name.items():
        known = [
            (w, [e for e in named(estimates, name) if e.flag is not Flag.NOT_ESTIMABLE]) for w, estimates in others
        ]
        for index in indices[:: 1 + len(indices) // _ENOUGH]:
            cover = target.quantities[index].cover
            found = [(w, value) for w, estimates in known if (value := _value_at(cover, estimates)) is not None]
            if found:
                values[index] = sum(w * value for w, value in found) / sum(w for w, _ in found)
    return values


def _value_at(cover: Cover, estimates: list[Estimate]) -> float | None:
    """A covariate that the two show at different values does not keep them apart."""
    shared = {
        name: levels
        for name, levels in cover.items()
        if any(overlap({name: levels}, estimate.quantity.cover) is not None for estimate in estimates)
    }
    values = [estimate.value for estimate in estimates if overlap(shared, estimate.quantity.cover) is not None]
    return float(np.mean(values)) if values else None
