"""Repeated counts in one column, as RMark and MARK keep them: `0213` is four visits."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from msmodel import limits
from msmodel.data.advice import unsettled
from msmodel.data.cells.column_ranges import column_places
from msmodel.data.cells.header import Grid, fold, usual_column
from msmodel.data.cells.names import HISTORY_NAMES
from msmodel.data.cells.options import amended
from msmodel.data.cells.values import (
    read_number,
)
from msmodel.data.files.rows import Row, Rows
from msmodel.errors import InputError, Problems, plural
from msmodel.language.options import Options


def unpacked(grid: Grid, names: list[str], options: Options) -> tuple[Grid, list[str], Options]:
    """For `series count = ch`: the packed counts as `ch[1]`, `ch[2]`, ..., and `freq` sites for each row."""
    packed = [line for line in options.each("series") if len(line.words) == 3 and fold(line.words[2]) in HISTORY_NAMES]
    if not packed:
        if "digits" in options:
            raise InputError("`digits` goes with packed counts, as in `series count = ch`", options.span("digits"))
        return grid, names, options
    line, head = packed[0], packed[0].words[2]
    sources = [name for name in names if fold(name).startswith(f"{fold(head)}[")]  # as `simulate` writes them
    if not sources:
        [place] = column_places([head], names, line.span)
        counts, freq = _packed_counts(grid, place, options), usual_column(names, ("freq",))
        sources = [f"{head}[{visit + 1}]" for visit in range(len(counts[0]))]
        repeats = [1] * len(counts) if freq is None else _frequencies(grid, freq)
        kept = [p for p in range(len(names)) if p not in (place, freq)]
        rows = (
            Row(row.line, [*cells, *(row.cells[p] for p in kept)])
            for row, cells, times in zip(grid.rows, counts, repeats, strict=True)
            for _ in range(times)
        )
        if max(repeats) > 1 and "site" in names:
            raise InputError("a row stands for several sites here, so it cannot have one `site`", grid.heading(freq))
        header = grid.header and Row(grid.header.line, [*sources, *(grid.header.cells[p] for p in kept)])
        grid, names = Grid(grid.sheet, header, Rows.of(rows)), [*sources, *(names[p] for p in kept)]
    return (
        grid,
        names,
        amended(options, lambda other: other is not line, [replace(line, words=(*line.words[:2], *sources))]),
    )


def _packed_counts(grid: Grid, place: int, options: Options) -> list[list[str]]:
    """One digit for each visit, or two as MARK has them; or numbers set apart by commas or spaces."""
    histories, digits = grid.column(place), options.whole("digits", 1)
    if any("," in history or " " in history for history in histories):
        counts = [re.split(r" *, *| +", history) for history in histories]
    else:
        counts = [[history[at : at + digits] for at in range(0, len(history), digits)] for history in histories]
        tens, units = (sum(digit not in "0." for history in histories for digit in history[at::2]) for at in (0, 1))
        if "digits" not in options and len(histories[0]) % 2 == 0 and units > 10 + 3 * tens:
            reason = "nearly every second digit is 0, as when each count has two"
            raise unsettled(reason, "add `digits 2`, or else `digits 1`", grid.span(0, place), "digits 2", "digits 1")
    visits, problems = Counter(map(len, counts)).most_common(1)[0][0], Problems()
    for row, cells in enumerate(counts):
        if len(cells) != visits or not all(re.fullmatch(rf"[0-9]{{{digits},}}|[.-]+|NA", cell) for cell in cells):
            problems.add(f"expected {plural(visits, 'count')}, with `.` for a visit not made", grid.span(row, place))
    problems.check()
    return [[cell if cell.isdigit() else "." for cell in cells] for cells in counts]


def _frequencies(grid: Grid, place: int) -> list[int]:
    numbers = grid.rows.coded(place).each(read_number, float)
    for row in np.flatnonzero(~(numbers >= 1) | (numbers % 1 > 0))[:1].tolist():
        raise InputError("a number of sites is whole, and 1 or more", grid.span(row, place))
    limits.ANIMALS.check(numbers.sum(), grid.heading(place))
    return list(map(int, numbers))
