"""A format that the names of a file's columns give away."""

import re
from pathlib import Path

from msmodel.data.advice import Question
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import ANIMAL_NAMES, HISTORY_NAMES, NEVER_NAMES
from msmodel.data.files.sheet import Sheet

_ARRAYS = ("format m-array", "format recovery-matrix")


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
