"""What a selector, or the levels after `for` and `over`, pick from a variable."""

from collections.abc import Iterable

import numpy as np

from msmodel import limits
from msmodel.compile.context.variables import Variables
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.language.options import as_number, number_range
from msmodel.language.syntax import Levels, Selector, Spread
from msmodel.language.unparse import levels_text
from msmodel.model.arrows import named_levels
from msmodel.tape import distinct

_MOST_KEPT = 200  # levels


def _picks(variables: Variables, name: str, item: Levels, values: np.ndarray, any_level: bool) -> np.ndarray:
    known = variables.levels(name)
    if name in variables.labels:
        labels = variables.labels[name]
        named = named_levels(item, [labels[int(code)] for code in known], name)
        return np.isin(values, [labels.index(label) for label in named])
    for end in (item.low, item.high):
        if end is not None and as_number(end) is None:
            raise _no_level(variables, name, end, item)
    low, high = float(item.low or "-inf"), float(item.high or "inf")
    if known.size and not any_level:
        beyond = any(np.isfinite(end) and not known[0] <= end <= known[-1] for end in (low, high))
        if (beyond and name in ("time", "cohort", "group")) or not ((known >= low) & (known <= high)).any():
            raise _no_level(variables, name, levels_text(item), item)
    return (values >= low) & (values <= high)


def _no_level(variables: Variables, name: str, level: str, item: Levels) -> InputError:
    shown = listing(variables.level(name, value) for value in variables.levels(name))
    return InputError(f"`{name}` has no level `{level}`; its levels are {shown}", item.span)


def classes_of(variables: Variables, selector: Selector, values: np.ndarray) -> np.ndarray:
    """The class of each value, or -1 for none."""
    firsts, inverse = distinct(values)
    levels = values[firsts].astype(float)
    if len(levels) > _MOST_KEPT:
        return _classes_of_levels(variables, selector, levels)[inverse]
    # The design, the likelihood and the labels all ask for the classes of the same few levels.
    key = (selector, levels.tobytes())
    if key not in variables.classes:
        variables.classes[key] = _classes_of_levels(variables, selector, levels)
    return variables.classes[key][inverse]


def _classes_of_levels(variables: Variables, selector: Selector, levels: np.ndarray) -> np.ndarray:
    model = variables.model
    drawn = selector.name in model.summed or any(item.statement.name == selector.name for item in model.observations)
    classes = np.full(len(levels), -1)
    for number, members in enumerate(selector.classes):
        for item in members:
            picked = _picks(variables, selector.name, item, levels, drawn)
            if (twice := picked & (classes >= 0) & (classes != number)).any():
                level = variables.level(selector.name, levels[twice].min())
                raise InputError(f"{selector.name} {level} is in two classes", item.span)
            classes[picked] = number
    if selector.name == "age" and (between := (classes < 0) & (levels % 1 > 0)).any() and len(selector.classes) > 1:
        message = f"age {levels[between].min():g} is in no class; with unequal intervals use ranges, as in `0..0.9`"
        variables.notes.append(Note(Kind.SPEC, message, selector.span))
    return classes


def spread_values(variables: Variables, index: Spread, among_levels: bool = False) -> np.ndarray:
    """With `among_levels` a factor's values must be levels that it has; otherwise any numbers will do."""
    parts: list[Iterable[float]] = []
    for item in index.levels:
        low, high = (as_number(end or "") for end in (item.low, item.high))
        named = index.name in variables.labels or (among_levels and variables.is_factor(index.name))
        if named or low is None or high is None:
            levels = variables.levels(index.name)
            parts.append(levels[_picks(variables, index.name, item, levels, False)])
        else:
            parts.append(number_range(low, high, index.step, item.span))
    values = np.unique(np.concatenate([list(part) for part in parts]))
    limits.INDEX_RANGE.check(len(values), index.span)
    if not values.size:
        raise InputError(f"this gives `{index.name}` no values", index.span)
    return values
