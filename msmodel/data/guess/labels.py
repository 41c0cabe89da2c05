"""The occasions that a column of years, numbers or other labels stands for."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import number_ranges, spelled, unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.header import fold
from msmodel.data.cells.values import Locate, natural_order, read_number
from msmodel.data.files.rows import Cells
from msmodel.data.request import Request
from msmodel.errors import InputError, listing

_NEVER_EMPTY = 5  # with so many rows on a typical occasion, one with none had no fieldwork
_LONE_SHARE = 0.02  # so few rows beyond a gap are more likely mistyped than a season of their own


def with_centuries(
    values: list[str], labels: list[str], heading: str, locate: Locate, request: Request
) -> tuple[list[str], list[str]]:
    """97, 98, 99, 0, 1 are the years 1997 to 2001, in the file or among the declared labels."""

    def short(words: Sequence[str]) -> list[int]:
        return sorted(set(map(int, words))) if all(re.fullmatch("[0-9]{1,2}", word) for word in words) else []

    def full(words: Sequence[str]) -> list[str]:
        return [str(int(word) + (1900 if int(word) >= pivot else 2000)) for word in words]

    years = short([*values, *labels]) or short(values)
    if not years:
        return values, labels
    gap, pivot = max([(b - a, b) for a, b in itertools.pairwise(years)], default=(0, 0))
    wraps = gap >= 40 and years[0] + 100 - years[-1] <= (
        10 if re.search("year|yr|ann|jahr|season", fold(heading)) else 1
    )
    if labels and all(re.fullmatch("(19|20)[0-9]{2}", label) for label in labels):
        pivot = int(labels[0]) - 1900
        return full(values), labels
    if not wraps or (labels and [int(label) for label in labels if label.isdigit()] == short(labels)):
        return values, labels
    message = f"read these as two-digit years, {pivot + 1900} to {pivot - gap + 2000}"
    request.note(message, locate(0))
    return full(values), full(labels)


def occasion_labels(values: list[str], cells: Cells, locate: Locate, request: Request) -> list[str]:
    """Months, or whole numbers with no gaps. `values` stand for the distinct `cells`."""
    if all(re.fullmatch("[12][0-9]{3}-(0[1-9]|1[0-2])", value) for value in values):
        return sorted(set(values))
    numbers = [read_number(value) for value in values]
    for place, number in enumerate(numbers):
        if number is None or number % 1:
            reason, advice = (
                f"`{values[place]}` is not a year or a date",
                "to use other labels, list them in order with",
            )
            if len(values) <= 60 and (order := _likely_order(values, cells.codes)):
                line = f"occasions {spelled(*order)}"
                raise unsettled(reason, f"{advice} a line such as `{line}`", locate(place), line, sure=True)
            as_written = [f"occasions {spelled(*dict.fromkeys(values))}"] if len(values) <= 60 else []
            raise unsettled(reason, f"{advice} `occasions`", locate(place), *as_written)
    years = [int(number or 0) for number in numbers]
    present = sorted(set(years))
    if present[-1] - present[0] < len(present) or request.options.words("intervals")[:1] == ["per"]:
        return list(map(str, present))
    raise _gap(years, np.bincount(cells.codes), locate, request)


def _gap(years: list[int], rows: np.ndarray, locate: Locate, request: Request) -> InputError:
    """Some year has no row. `rows` counts those of each of `years`, in which one may stand several times."""
    present, year_of = np.unique(years, return_inverse=True)
    totals, steps = np.bincount(year_of, rows), np.diff(present)
    whole = f"occasions {present[0]}..{present[-1]}"
    lines = [f"occasions {number_ranges(present.tolist())}", f"intervals {listing(steps, len(steps))}"]
    for end, rest in ((-1, present[:-1]), (0, present[1:])):
        if steps[end] > 1 and (totals[end] <= _LONE_SHARE * totals.sum() or (totals[end] == 1 and steps[end] > 10)):
            reason = f"`{present[end]}` is far from every other occasion, and may be mistyped"
            corrected = f"occasions {rest[0]}..{rest[-1]}"
            advice = f"correct it, or if it is right add `{lines[0]}` with `{lines[1]}`"
            return unsettled(reason, advice, locate(years.index(present[end])), corrected, "\n".join(lines))
    before = int(np.argmax(steps > 1))
    reason = f"{'no site has a row' if request.keep_unseen else 'no animal was seen'} in {present[before] + 1}"
    advice = f"add `{whole}` if it was an occasion, or `{lines[0]}` with `{lines[1]}` if there was no fieldwork"
    span, sure = locate(years.index(present[before + 1])), bool(np.median(totals) >= _NEVER_EMPTY)
    return unsettled(reason, advice, span, "\n".join(lines), whole, sure=sure)


def _likely_order(labels: list[str], codes: np.ndarray) -> list[str]:
    """Of labels such as `S9`, `98/99` or `June`, which `codes` give for each row. Empty if there is no telling."""
    if len({re.sub("[0-9]+", "#", label) for label in labels}) == 1 and not any(map(dates.is_date, labels)):
        ordered = sorted(labels, key=natural_order)
        numbers = [int(re.findall("[0-9]{1,9}", f"{label} 0")[0]) for label in ordered]
        # Two-digit years go on from 99 to 00.
        wraps = [n for n in range(1, len(numbers)) if numbers[n] - numbers[n - 1] >= 40 and 90 <= numbers[-1] < 100]
        start = wraps[0] if wraps else 0
        return ordered[start:] + ordered[:start]
    months = {label: month for label in labels if (month := dates.month_number(label))}
    if len(set(months.values())) < len(labels):
        return []
    if (np.diff(codes) >= 0).all() and len(labels) > 2 and (np.diff(list(months.values())) % 12).sum() < 12:
        return labels  # the file is in order of time
    return [] if {1, 12} <= set(months.values()) else sorted(labels, key=months.__getitem__)
