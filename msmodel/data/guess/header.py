"""Where the titles end, whether a header follows, and what lies beside or under the table."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from msmodel.data.advice import left_out
from msmodel.data.cells.dates import is_date
from msmodel.data.cells.header import Grid, fold
from msmodel.data.cells.values import is_missing, read_number, whole_code
from msmodel.data.files.rows import Row, Rows, filled_width
from msmodel.data.files.sheet import Sheet
from msmodel.data.files.workbook import cell_name
from msmodel.errors import MOST_PROBLEMS, InputError, Note, Problems, plural

_FIGURES = re.compile(r"[-+−]?[0-9.,][0-9.,/:' TeE+-]*")
_MOST_SUBHEADINGS = 3  # lines under the header, such as units or effort


def find_grid(sheet: Sheet, known: Collection[str], events: Sequence[str], notes: list[Note]) -> Grid:
    rows = sheet.rows
    first = 1 if sheet.named else 0 if sheet.separator == "inp" else _first_data_row(rows, events, known)
    if first >= len(rows):
        raise InputError("there are no rows of data under this line", sheet.span(rows[-1]))
    above, body = list(rows.take(slice(first))), rows.take(slice(first, None))
    width = _commonest(body.filled)
    folded = {fold(name) for name in known}
    full = [row for row in above if sum(map(bool, row.cells)) >= max(width - 1, min(width, 2)) or sheet.named]
    header = max(reversed(full), key=lambda row: sum(fold(cell) in folded for cell in row.cells), default=None)
    if header is None and above and any(fold(cell) in folded for cell in above[-1].cells):
        header = above[-1]
    if skipped := [row for row in above if row is not header]:
        message = f"skipped {plural(len(skipped), 'line')} of text above the data"
        notes.append(left_out(len(skipped), message, sheet.span(skipped[0])))
    if header is not None:
        if filled_width(header.cells) == width - 1 and _are_row_names(body, sheet.separator):
            header = Row(header.line, ["", *header.cells])
        width = max(width, filled_width(header.cells))
    body = _without_margin(sheet, header, body, width, notes)
    return _without_totals(_without_empty_columns(_rectangle(sheet, header, body, width)), notes)


def _commonest(numbers: np.ndarray) -> int:
    """Of equally common ones, the first."""
    return int(numbers[np.bincount(numbers)[numbers].argmax()])


def _are_row_names(body: Rows, separator: str) -> bool:
    """R writes a first column of row names with no heading. Those of a subset have gaps."""
    cells = body.column(0)
    if not all(re.fullmatch("[1-9][0-9]{0,8}", cell) for cell in cells):
        return False
    numbers = np.array(cells, dtype=int)
    is_subset = separator == " " and bool(set("".join(cells[:50])) - {"0", "1"})
    return bool((np.diff(numbers) > 0).all() and (numbers[-1] == len(numbers) or is_subset))


def _first_data_row(rows: Rows, events: Sequence[str], known: Collection[str]) -> int:
    """A row is text if most of its cells are unlike those below. One typo therefore never loses a row."""
    codes = {*events, "."} if events else set()

    def history(cell: str) -> bool:
        return len(cell) > 1 and sum(char in codes for char in cell) > 0.5 * len(cell)

    def figure(cell: str) -> bool:
        return bool(_FIGURES.fullmatch(cell)) or is_date(cell)

    # From all through the file, since one sorted by time has other cells at its end than at its start.
    below = list(rows.take(slice(min(len(rows) // 2, 50), None)).sample(200))
    tests = {}
    for place in range(max(len(row.cells) for row in below)):
        cells = [row.cells[place] for row in below if place < len(row.cells) and not is_missing(row.cells[place])]
        for test in (lambda cell: whole_code(cell) in codes, lambda cell: history(cell) or figure(cell)):
            if cells and sum(map(test, cells)) > 0.7 * len(cells):
                tests[place] = test
                break
    folded = {fold(name) for name in known}
    if not tests:
        return next((n + 1 for n, row in enumerate(rows.take(slice(50))) if folded & set(map(fold, row.cells))), 0)
    header = None
    for number, row in enumerate(rows):
        cells = [cell for cell in row.cells if not is_missing(cell)]
        tested = {p: row.cells[p] for p in tests if p < len(row.cells) and not is_missing(row.cells[p])}
        verdicts = [tests[place](cell) for place, cell in tested.items()]
        is_named = any(fold(cell) in folded and not tests[place](cell) for place, cell in tested.items())
        if is_named or (header is None and _heads_years(row, below)):
            header = number  # even if most of its columns are headed by years
            continue
        if header is not None and number > header + _MOST_SUBHEADINGS:
            return header + 1
        under_names = number > 0 and sum(map(bool, rows[number - 1].cells)) == len(below[-1].cells) > 1
        if (header is not None or under_names) and _shares_a_word(row, below):
            return number
        prose = len(row.cells) != len(below[-1].cells) and sum(map(str.isalpha, cells)) > len(cells) / 2
        if all(map(figure, cells)) and (not cells or (len(tests) < 3 and not all(map(is_date, cells)))):
            return number
        if verdicts and 2 * sum(verdicts) >= len(verdicts) and not (prose and not history(cells[0])):
            return number
    return len(rows)


def _heads_years(row: Row, below: list[Row]) -> bool:
    """As `id, sex, 2011, 2012, 2013` above columns that hold no years."""
    years = {place: int(cell) for place, cell in enumerate(row.cells) if re.fullmatch("(19|20)[0-9]{2}", cell)}
    under = (other.cells[place] for other in below for place in years if place < len(other.cells))
    rises = all(a < b for a, b in itertools.pairwise(years.values()))
    return len(years) > 2 and rises and any(map(str.isalpha, row.cells)) and all(len(cell) < 4 for cell in under)


def _shares_a_word(row: Row, below: list[Row]) -> bool:
    """With a row further down, in the same column, as a sex or a ring's letters do, and a line of units does not."""
    pairs = (pair for other in below if other.line > row.line for pair in zip(row.cells, other.cells, strict=False))
    words = ((a, b) for a, b in pairs if not is_missing(a) and not _FIGURES.fullmatch(a))
    return any(re.sub("[0-9]+", "0", a) == re.sub("[0-9]+", "0", b) for a, b in words)


def _without_margin(sheet: Sheet, header: Row | None, body: Rows, width: int, notes: list[Note]) -> Rows:
    """Notes typed beside a spreadsheet's table. A number right beside it may be a row pushed along, and stays."""
    beyond = np.flatnonzero(body.filled > width)
    if not beyond.size or sheet.separator == "inp" or body.lengths.min() < body.lengths.max():
        return body
    beside = body.take(beyond).coded(width).distinct
    if any(cell and (header is None or _FIGURES.fullmatch(cell) or len(cell) < 3) for cell in beside):
        return body
    row = body[beyond[0]]
    place = next(place for place in range(width, len(row.cells)) if row.cells[place])
    message = f"ignored cell {cell_name(row.line, place)}, which is beside the table and has no heading"
    more = f", and those on {plural(len(beyond) - 1, 'more line')}" if len(beyond) > 1 else ""
    inside = np.any([body.has_text(place) for place in range(width)], axis=0)
    notes.append(left_out((~inside).sum(), message + more, sheet.span(row, place)))
    return replace(body, filled=np.minimum(body.filled, width)).take(inside)


def _rectangle(sheet: Sheet, header: Row | None, body: Rows, width: int) -> Grid:
    problems = Problems()
    if header is None and body.lengths.min() == body.lengths.max():
        width = int(body.filled.max())
    for row in body.take(np.flatnonzero((body.lengths < width) | (body.filled > width))[: MOST_PROBLEMS + 1]):
        other = "the header has" if header else "most lines have"
        hint = "; is a `;` missing?" if sheet.separator == "inp" and len(row.cells) > width else ""
        found = plural(len(row.cells) if len(row.cells) < width else filled_width(row.cells), "value")
        problems.add(f"this line has {found}, but {other} {width}{hint}", sheet.span(row))
    problems.check()
    body = body.select(range(width))
    if header is not None:
        header = Row(header.line, (header.cells + [""] * width)[:width])
        alike = body
        for place, name in enumerate(header.cells):
            alike = alike.take(alike.texts(place) == name)
        if len(alike):
            raise InputError("the header is repeated here; remove this line", sheet.span(alike[0]))
    return Grid(sheet, header, body)


def _without_totals(grid: Grid, notes: list[Note]) -> Grid:
    """A last row that is called a total, and adds up some column."""
    last, above = grid.rows[-1], grid.rows.take(slice(-1))
    if len(above) < 2 or not any(
        re.fullmatch("(grand )?totals?:?|sum|somme|summe|gesamt", c.lower()) for c in last.cells
    ):
        return grid
    for place, cell in enumerate(last.cells):
        if (total := read_number(cell)) and np.isclose(np.nansum(above.coded(place).each(read_number, float)), total):
            notes.append(left_out(1, "left out this line of totals", grid.sheet.span(last)))
            return replace(grid, rows=above)
    return grid


def _without_empty_columns(grid: Grid) -> Grid:
    heads = grid.header.cells if grid.header else [""] * grid.width
    filled = [place for place, head in enumerate(heads) if head or grid.rows.has_text(place).any()]
    header = grid.header and Row(grid.header.line, [heads[place] for place in filled])
    return Grid(grid.sheet, header, grid.rows.select(filled))
