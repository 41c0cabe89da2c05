"""Which estimates of different models, or of a model and the truth, stand for the same thing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.inference.ml.fit import MaximumLikelihood, relabelled
from msmodel.inference.switching.targets import Reference
from msmodel.records import Record

_ENOUGH = 200  # values of one parameter, to tell hidden classes apart by

Cover = dict[str, list[Any]]


def overlap(one: Cover, other: Cover) -> Cover | None:
    """The cells that both cover. A variable that a cover does not name is covered whole."""
    both = one | other
    for name in one.keys() & other.keys():
        both[name] = [level for level in one[name] if level in other[name]]
        if not both[name]:
            return None
    return both


def named(records: Sequence[Record], name: str) -> list[Record]:
    """A parameter's records, less the summary of a random effect at 0, which overlaps its members."""
    own = [
        record
        for record in records
        if record["name"] == name and record["kind"] in ("estimate", "derived", "complement")
    ]
    finer = (
        [record for record in own if len(record["cover"]) > min(len(other["cover"]) for other in own)]
        if len(own) < 2000
        else []
    )
    return [
        r
        for r in own
        if not any(r["cover"].keys() < f["cover"].keys() and overlap(r["cover"], f["cover"]) for f in finer)
    ]


def at_covariates(fit: MaximumLikelihood, name: str, covers: list[Cover], numbers: set[str]) -> list[list[Record]]:
    """For each cover, a parameter's records at its values of the covariates that the parameter follows.

    `numbers` are slopes in other models. This one may have them in classes, as `wing(..50)`.
    """
    compiled = fit.origin.compiled
    followed = {covariate for covariate, names in compiled.slopes.items() if name in names}
    followed |= {key for record in named(fit.records, name) for key in record["cover"] if key in numbers}
    rows = [{key: own[0] for key, own in cover.items() if key in followed and len(own) == 1} for cover in covers]
    asked = [place for place, row in enumerate(rows) if row]
    found: list[list[Record]] = [[] for _ in covers]
    if not asked:
        return found
    source = compiled.predict([rows[place] for place in asked], [name])
    summarised = fit.profiler().further if fit.finished else fit.uncertainty.of_quantities
    for quantity, record in zip(source.quantities, summarised(source, source.quantities), strict=True):
        place = asked[quantity.row]
        found[place].append(record | {"cover": record["cover"] | {key: [x] for key, x in rows[place].items()}})
    return found


def values_in(others: Sequence[tuple[float, Sequence[Record]]], compiled: Compiled) -> dict[int, float]:
    """For a model's parameters, by place among its quantities, the weighted mean of the same cells in `others`."""
    places: dict[str, list[int]] = {}
    for place, quantity in enumerate(compiled.quantities):
        if quantity.kind == "estimate" and not quantity.fixed:
            places.setdefault(quantity.name, []).append(place)
    values = {}
    for name, own in places.items():
        known = [(w, [r for r in named(records, name) if r.get("flag") != "not estimable"]) for w, records in others]
        for place in own[:: 1 + len(own) // _ENOUGH]:
            cover = compiled.quantities[place].cover
            found = [(w, value) for w, records in known if (value := _value_at(cover, records)) is not None]
            if found:
                values[place] = sum(w * value for w, value in found) / sum(w for w, _ in found)
    return values


def _value_at(cover: Cover, records: list[Record]) -> float | None:
    """A covariate that the two show at different values does not keep them apart."""
    shared = {
        name: levels
        for name, levels in cover.items()
        if any(overlap({name: levels}, record["cover"]) is not None for record in records)
    }
    values = [record["estimate"] for record in records if overlap(shared, record["cover"]) is not None]
    return float(np.mean(values)) if values else None


def named_alike(fit: MaximumLikelihood, others: Sequence[tuple[float, Sequence[Record]]]) -> MaximumLikelihood:
    """The fit, with its hidden classes named as in the weighted records of `others`."""
    if not others or not fit.origin.model.may_hide_classes:
        return fit
    return relabelled(fit, _names_from(others, fit))


def _names_from(others: Sequence[tuple[float, Sequence[Record]]], fit: MaximumLikelihood) -> dict[int, float]:
    values = values_in(others, fit.origin.compiled)
    return {
        q: value for q, value in values.items() if fit.records[q]["flag"] != "not estimable" and not np.isnan(value)
    }


def _estimated(fit: MaximumLikelihood) -> list[tuple[float, Sequence[Record]]]:
    """Without its fixed values: `fix pi = 1`, for a model with one class, says nothing of which class is which."""
    return [(1.0, [r | {"estimate": np.nan} if r["flag"] == "fixed" else r for r in fit.records])]


def distance(fit: MaximumLikelihood, other: MaximumLikelihood) -> float:
    """Between their estimates of the same cells."""
    return Reference.of(fit.origin.compiled, _names_from(_estimated(other), fit)).distance(fit.uncertainty.point)


def renamed_to_suit(fit: MaximumLikelihood, other: MaximumLikelihood) -> MaximumLikelihood | None:
    """A mirror image of the fit, if one is plainly nearer to the other model's estimates."""
    model = fit.origin.model
    if not model.summed and all(len(part.states.labels) < 2 + bool(part.chain("transition")) for part in model.parts):
        return None  # it has one living state
    image = named_alike(fit, _estimated(other))
    return image if image is not fit and distance(image, other) < distance(fit, other) / 2 else None
