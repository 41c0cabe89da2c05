"""Products of attributes as lists of labels: `site(A, B) * stage(young, adult), dead` is five states.

label    A_young  A_adult  B_young  B_adult  dead
site     A        A        B        B        -
stage    young    adult    young    adult    -
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from msmodel import limits
from msmodel.errors import InputError, listing
from msmodel.language import syntax as s
from msmodel.language.options import as_number, number_range

ABSENT = "-"


def listed_levels(items: Sequence[s.Levels]) -> tuple[str, ...]:
    levels: list[str] = []
    for item in items:
        low, high = as_number(item.low or ""), as_number(item.high or "")
        if item.low == item.high:
            levels.append(item.low or "")
        elif low is None or high is None or high < low:
            raise InputError("a range of levels runs upwards between numbers, as in `age(0..5)`", item.span)
        else:
            levels += [f"{value:.12g}" for value in number_range(low, high, 1, item.span)]
    return tuple(levels)


def multiplied(labels: s.Labels, events: Sequence[str] = ()) -> s.Labels:
    """With its products written out."""
    if labels.labels:
        return labels
    rows: dict[str, dict[str, str]] = {}
    for product in labels.products:
        levels = [_levels(factor, events) for factor in product]
        limits.STATES.check(len(rows) + math.prod(map(len, levels)), labels.span)
        for values in itertools.product(*levels):
            if (label := "_".join(values)) in rows:
                raise InputError(f"the {labels.name[:-1]} `{label}` is listed twice", product[0].span)
            rows[label] = {factor.attribute: value for factor, value in zip(product, values, strict=True)}
    names = dict.fromkeys(name for row in rows.values() for name in row if name)
    attributes = tuple((name, tuple(row.get(name, ABSENT) for row in rows.values())) for name in names)
    return replace(labels, labels=tuple(rows), attributes=attributes, products=())


def _levels(factor: s.Factor, events: Sequence[str]) -> Sequence[str]:
    if not factor.from_events:
        return factor.levels
    if not (levels := events[1 : -1 if factor.but_last else None]):
        message = f"the events are {listing(events)}, which leaves none to name a state"
        raise InputError(f"{message}: the first means not seen, and the last that the state is unknown", factor.span)
    return levels
