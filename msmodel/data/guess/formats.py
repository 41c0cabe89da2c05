"""Formats that a file's columns give away: arrays of releases, nests, and logs of checks."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from msmodel.data.advice import Question
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import ANIMAL_NAMES, HISTORY_NAMES, NEVER_NAMES, may_name_animal
from msmodel.data.cells.values import is_missing, whole_code
from msmodel.data.files.sheet import Sheet
from msmodel.data.guess.periods import period_choices
from msmodel.data.guess.profile import Profile, combinations
from msmodel.data.guess.roles import likely_animals
from msmodel.language.options import Options

_ARRAYS = ("format m-array", "format recovery-matrix")
_DAY = r"days?|date|julian|jday|jdate|doy|ordinal|time"
_NEST_DAYS = (r"\w*(first|found|discover)\w*", r"\w*(present|active|alive)", r"\w*check\w*|end|final|fate")
_MOST_DAYS = 12


def evident_format(sheet: Sheet) -> Question | None:
    heads = {fold(cell) for row in sheet.rows.take(slice(4)) for cell in row.cells}
    if {"firstfound", "lastpresent"} <= {head.replace("_", "") for head in heads}:
        return Question("the columns are those of nests", ("format nest",), sure=True)
    numbered = sum(bool(re.search("[0-9]", head)) for head in heads)
    totals = heads.intersection((*NEVER_NAMES, "released", "ringed", "banded"))
    # In a file of sightings, `released` may be what became of each animal.
    totals -= {fold(cell) for row in sheet.rows.take(slice(4, None)).sample(200) for cell in row.cells}
    if not totals or numbered < 3 or heads.intersection((*ANIMAL_NAMES, *HISTORY_NAMES)):
        return None
    if re.search("recover|ringed|banded", " ".join([*totals, Path(sheet.name).stem.lower()])):
        return Question("each row is a release, with those found dead", _ARRAYS[::-1], sure=True)
    return Question("each row is a release, with those seen again alive", _ARRAYS, sure=True)


def check_days(columns: Sequence[Profile]) -> list[Profile]:
    """In a log of checks, the columns that could date them: they change between the rows of a nest. Dates first."""
    if not (nests := likely_animals(columns, of_sites=False)):
        return []
    days = [
        c for c in columns if c.is_dates or (c.is_counts and c.is_called(_DAY) and not c.is_called(r"expos\w*|age"))
    ]
    days = [c for c in days if c is not nests[0] and combinations(nests[0], c) > 0.9 * len(c.sample)]
    return sorted(days, key=lambda column: not column.is_dates)


def holds_checks(columns: Sequence[Profile]) -> bool:
    """Whether nests or animals have several rows each, and one column of days."""
    nests, days = likely_animals(columns, of_sites=False), check_days(columns)
    is_named = bool(nests) and (may_name_animal(nests[0].name) or not any(column.is_unique for column in columns))
    return (
        is_named
        and len(nests[0].values) < 0.7 * len(nests[0].sample)
        and bool(days)
        and not (period_choices([column for column in days if column.is_dates])[1] or nest_day_choices(columns)[1])
    )


def nest_day_choices(columns: Sequence[Profile]) -> tuple[list[list[Profile]], bool]:
    """The columns that could be the days found, last present and last checked; and whether the first are sure."""
    dated = [column for column in columns if column.is_dates]
    numbers = [c for c in columns if c.is_counts and not c.is_answers and not c.is_called("age|id|no")]
    days = (dated if len(dated) > 1 else numbers)[:_MOST_DAYS]

    def score(triple: Sequence[Profile]) -> int:
        return sum(column.is_called(pattern) for column, pattern in zip(triple, _NEST_DAYS, strict=True))

    def rises(triple: Sequence[Profile]) -> bool:
        return all(np.mean(a.numbers > b.numbers) < 0.1 for a, b in itertools.pairwise(triple) if not a.is_dates)

    triples = [list(triple) for triple in itertools.permutations(days, 3) if rises(triple)]
    triples.sort(key=lambda triple: (-score(triple), [column.place for column in triple]))
    sure = bool(triples) and score(triples[0]) == 3 and sum(score(triple) == 3 for triple in triples) == 1
    return triples[:4] or [list(pair) for pair in period_choices(days)[0][:4]], sure


def holds_pairs(columns: Sequence[Profile], options: Options) -> bool:
    """Whether known fates are in MARK's pairs, packed or in a column for each, and not a start, an end and a fate."""
    if "history" in options or any(fold(column.name) in HISTORY_NAMES for column in columns):
        return True

    def mostly(column: Profile, pattern: str) -> bool:
        fits = column.share(lambda cell: bool(re.fullmatch(pattern, whole_code(cell))))
        return fits > 0.6 * (1 - column.share(is_missing))

    is_packed = any(mostly(column, r"([01.]{2}){2,}") for column in columns)
    in_columns = [c for c in columns if mostly(c, "[01]{1,2}") and ("#" in c.stem or "10" in map(whole_code, c.values))]
    return "time" not in options and (is_packed or len(in_columns) > 1)
