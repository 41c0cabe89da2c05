"""Model averaging. Estimates are matched by the cells that they cover, so that a constant stands for every year."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msmodel import limits
from msmodel.data.dataset import Dataset
from msmodel.errors import Note, listing
from msmodel.inference.fit import MaximumLikelihood
from msmodel.inference.scales import from_link, to_link
from msmodel.inference.uncertainty import Z
from msmodel.records import Record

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


@dataclass
class _Cell:
    cover: Cover
    members: list[tuple[float, Record]]


def average(
    fits: Sequence[MaximumLikelihood], weights: Sequence[float], dataset: Dataset, notes: list[Note]
) -> list[Record]:
    """`weight` is that of the models in which the parameter exists and is estimable; the others are left out."""
    names = dict.fromkeys(record["name"] for fit in fits for record in fit.records if record["kind"] != "coefficient")
    records, unmatched = [], []
    for name in names:
        cells = [_Cell({}, [])]
        for fit, weight in zip(fits, weights, strict=True):
            own = named(fit.records, name)
            limits.CELLS.check(100 * len(cells) * len(own), None)
            finer = []
            for cell in cells:
                parts = [
                    _Cell(both, [*cell.members, (weight, r)])
                    for r in own
                    if (both := overlap(cell.cover, r["cover"])) is not None
                ]
                finer += [part for part in parts if _exists(part.cover, cell.cover, dataset)] or [cell]
                unmatched += [name] if own and not parts else []
            cells = finer
        records += [{"name": name, "at": _label(cell)} | _averaged(cell.members) for cell in cells]
    if unmatched:
        notes.append(
            Note(f"some values of {listing(dict.fromkeys(unmatched))} exist in only some models; see their `weight`")
        )
    return records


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
    """The unconditional variance is the weighted mean of variance plus squared bias (Burnham and Anderson 2004)."""
    usable = [(weight, record) for weight, record in members if record["flag"] != "not estimable"]
    total = sum(weight for weight, _ in usable)
    averaged: Record = {**dict.fromkeys(("estimate", "se", "lower", "upper")), "flag": "not estimable", "weight": total}
    if not total > 0:
        return averaged
    mean = sum(weight * record["estimate"] for weight, record in usable) / total
    se = math.sqrt(sum(w * ((r["se"] or 0) ** 2 + (r["estimate"] - mean) ** 2) for w, r in usable) / total)
    averaged["estimate"] = mean
    if 2 * total < sum(weight for weight, _ in members):
        return averaged
    for flag, share in (("fixed", 1 - 1e-12), ("boundary", 0.5)):
        if sum(weight for weight, record in usable if record["flag"] == flag) >= share * total:
            return averaged | {"flag": flag}
    ranges = [record["range"] for _, record in usable]
    low, high = (
        pick(default if r[side] is None else r[side] for r in ranges)
        for side, pick, default in ((0, min, -math.inf), (1, max, math.inf))
    )
    link, slope = to_link(mean, low, high)
    lower, upper = (float(from_link(link + side * Z * se * slope, low, high)) if se else mean for side in (-1, 1))
    return averaged | {"se": se, "lower": lower, "upper": upper, "flag": None}
