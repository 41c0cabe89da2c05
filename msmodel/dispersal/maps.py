"""A map of territories: a site's name where it is monitored, 0 where the ground is suitable, NA where it is not."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel.data.cells.values import is_missing, read_number
from msmodel.data.files.rows import Row
from msmodel.data.files.sheet import Sheet, read_sheet
from msmodel.errors import InputError, Kind, Note, Problems, Span, plural
from msmodel.language.options import Options

_UNSUITABLE = ("-", "x", "X")
_NOWHERE = Span("random map")


@dataclass
class Map:
    sites: dict[str, tuple[int, int]]
    suitable: np.ndarray
    span: Span = _NOWHERE
    simulated: bool = False


def read_map(source: Any, notes: list[Note]) -> Map:
    sheet = read_sheet(source, Options((), ()), None, notes)
    rows = _body(sheet, notes)
    width = max(position for row in rows for position, cell in enumerate(row.cells, 1) if cell)
    names = [cell for row in rows for cell in row.cells if not is_missing(cell) and cell not in ("0", *_UNSUITABLE)]
    numbered = 2 * sum(read_number(name) is not None for name in names) > len(names)
    problems = Problems()
    sites: dict[str, tuple[int, int]] = {}
    suitable = np.zeros((len(rows), width), bool)
    for y, row in enumerate(rows):
        if len(row.cells) < width or not all(row.cells[:width]):
            # A blank could be a cell that was forgotten, and a short line would shift the ones after it.
            problems.add(
                f"this line has {plural(sum(map(bool, row.cells)), 'cell')}, but the map is {width} wide;"
                " write NA for unsuitable ground",
                sheet.span(row),
            )
            continue
        for x, cell in enumerate(row.cells[:width]):
            if (number := read_number(cell.replace(",", "."))) is not None:
                cell = f"{number:.15g}"
            elif numbered and not is_missing(cell) and cell not in _UNSUITABLE:
                problems.add(f"`{cell}` is not a site's number, 0 or NA", sheet.span(row, x))
            suitable[y, x] = not is_missing(cell) and cell not in _UNSUITABLE
            if suitable[y, x] and cell != "0" and sites.setdefault(cell, (y, x)) != (y, x):
                message = (
                    f"site `{cell}` is already on line {rows[sites[cell][0]].line};"
                    " give each monitored cell its own name"
                )
                problems.add(message, sheet.span(row, x))
    problems.check()
    if len(sites) < 2:
        raise InputError(
            "a map needs at least two monitored cells; `0` is suitable ground and `NA` unsuitable", Span(sheet.name)
        )
    ordered = sorted(sites, key=lambda site: (len(site), site))
    return Map({site: sites[site] for site in ordered}, suitable, Span(sheet.name), sheet.simulated)


def _body(sheet: Sheet, notes: list[Note]) -> list[Row]:
    """Without title lines, and without the column and row names that R and pandas write."""
    rows = list(sheet.rows)[sheet.named :]
    width = sum(map(bool, rows[-1].cells)) if rows else 0
    while (
        len(rows) > 1
        and 2 * sum(map(bool, rows[0].cells)) <= max(width, 2)
        and any(" " in cell or cell.isalpha() for cell in rows[0].cells)
    ):
        notes.append(Note(Kind.DATA, "skipped a line of text above the map", sheet.span(rows[0])))
        rows = rows[1:]
    if not rows:
        raise InputError("this file holds no map", Span(sheet.name))
    heads = [cell for cell in rows[0].cells if cell]
    if len(rows) > 1 and any(heads == [f"{stem}{n}" for n in range(1, len(heads) + 1)] for stem in ("V", "X")):
        rows = rows[1:]
        if all(sum(map(bool, row.cells)) == len(heads) + 1 for row in rows):
            rows = [Row(row.line, row.cells[1:]) for row in rows]
    return rows
