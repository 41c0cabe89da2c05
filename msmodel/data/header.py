"""Where the titles end, whether a header follows, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from msmodel.data.sheet import Row, Sheet
from msmodel.data.values import is_missing
from msmodel.errors import InputError, Note, Problems, listing, nearest, plural
from msmodel.language.options import Options

HISTORY_NAMES = ("ch", "history", "histories", "capture_history", "encounter_history", "eh", "hist")
ANIMAL_NAMES = ("animal", "individual", "animal_id", "ring", "band", "tag", "bague", "id")
TIME_NAMES = ("occasion", "year", "season", "date", "time", "annee", "année", "jahr", "datum")
_FIGURES = re.compile(r"[-+−]?[0-9.,][0-9.,/:' TeE+-]*")


@dataclass
class Grid:
    """The rectangular part of a sheet."""

    sheet: Sheet
    header: Row | None
    rows: list[Row]

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def column(self, place: int) -> list[str]:
        return [row.cells[place] for row in self.rows]


def fold(name: str) -> str:
    """A header with its case and spacing forgotten."""
    return re.sub(r"[\s_.-]+", "_", name.strip()).casefold()


def find_grid(sheet: Sheet, known: Collection[str], events: Sequence[str], notes: list[Note]) -> Grid:
    rows = sheet.rows
    first = 1 if sheet.named else 0 if sheet.separator == "inp" else _first_data_row(rows, events, known)
    if first >= len(rows):
        raise InputError("there are no rows of data under this line", sheet.span(rows[-1]))
    above, body = rows[:first], rows[first:]
    width = Counter(_filled_width(row) for row in body).most_common(1)[0][0]
    folded = {fold(name) for name in known}
    full = [row for row in above if sum(map(bool, row.cells)) >= max(width - 1, min(width, 2)) or sheet.named]
    header = max(reversed(full), key=lambda row: sum(fold(cell) in folded for cell in row.cells), default=None)
    if header is None and above and any(fold(cell) in folded for cell in above[-1].cells):
        header = above[-1]
    if skipped := [row for row in above if row is not header]:
        notes.append(Note(f"skipped {plural(len(skipped), 'line')} of text above the data", sheet.span(skipped[0])))
    if header is not None:
        if _filled_width(header) == width - 1 and _are_row_names(body):
            header = Row(header.line, ["", *header.cells])
        width = max(width, _filled_width(header))
    return _without_empty_columns(_rectangle(sheet, header, body, width))


def _filled_width(row: Row) -> int:
    return next((place for place in range(len(row.cells), 0, -1) if row.cells[place - 1]), 0)


def _are_row_names(body: list[Row]) -> bool:
    """R writes a first column of row names with no heading."""
    return [row.cells[0] for row in body] == [str(number) for number in range(1, len(body) + 1)]


def _first_data_row(rows: list[Row], events: Sequence[str], known: Collection[str]) -> int:
    """A row is text if most of its cells are unlike those below. One typo therefore never loses a row."""
    codes = {*events, "."} if events else set()

    def history(cell: str) -> bool:
        return len(cell) > 1 and sum(char in codes for char in cell) > 0.5 * len(cell)

    def figure(cell: str) -> bool:
        return bool(_FIGURES.fullmatch(cell))

    below = rows[len(rows) // 2 :][-200:]
    tests = {}
    for place in range(max(len(row.cells) for row in below)):
        cells = [row.cells[place] for row in below if place < len(row.cells) and not is_missing(row.cells[place])]
        for test in (codes.__contains__, lambda cell: history(cell) or figure(cell)):
            if cells and sum(map(test, cells)) > 0.7 * len(cells):
                tests[place] = test
                break
    if not tests:
        folded = {fold(name) for name in known}
        return next((n + 1 for n, row in enumerate(rows[:50]) if folded & set(map(fold, row.cells))), 0)
    for number, row in enumerate(rows):
        cells = [cell for cell in row.cells if not is_missing(cell)]
        verdicts = [
            test(row.cells[p]) for p, test in tests.items() if p < len(row.cells) and not is_missing(row.cells[p])
        ]
        prose = len(row.cells) != len(below[-1].cells) and sum(map(str.isalpha, cells)) > len(cells) / 2
        if all(map(figure, cells)) and (len(tests) < 3 or not cells):
            return number
        if verdicts and 2 * sum(verdicts) >= len(verdicts) and not (prose and not history(cells[0])):
            return number
    return len(rows)


def _rectangle(sheet: Sheet, header: Row | None, body: list[Row], width: int) -> Grid:
    problems = Problems()
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if header is None and all(len(row.cells) == usual for row in body):
        width = max(map(_filled_width, body))
    for row in body:
        if len(row.cells) < width or _filled_width(row) > width:
            other = "the header has" if header else "most lines have"
            hint = "; is a `;` missing?" if sheet.separator == "inp" and len(row.cells) > width else ""
            found = plural(len(row.cells) if len(row.cells) < width else _filled_width(row), "value")
            problems.add(f"this line has {found}, but {other} {width}{hint}", sheet.span(row))
    problems.check()
    if header is not None:
        header = Row(header.line, (header.cells + [""] * width)[:width])
        for row in body:
            if row.cells[:width] == header.cells:
                raise InputError("the header is repeated here; remove this line", sheet.span(row))
    return Grid(sheet, header, [Row(row.line, row.cells[:width]) for row in body])


def _without_empty_columns(grid: Grid) -> Grid:
    rows = [grid.header, *grid.rows] if grid.header else grid.rows
    filled = [place for place in range(grid.width) if any(row.cells[place] for row in rows)]
    if len(filled) == grid.width:
        return grid
    rows = [Row(row.line, [row.cells[place] for place in filled]) for row in rows]
    return Grid(grid.sheet, rows[0], rows[1:]) if grid.header else Grid(grid.sheet, None, rows)


def find_column(names: Sequence[str], options: Options, option: str, usual: Sequence[str] = ()) -> int | None:
    """The column that an option names, or else the first with one of the usual names."""
    folded = [fold(name) for name in names]
    wanted = options.word(option)
    if wanted is None:
        return next((folded.index(name) for name in usual if name in folded), None)
    if fold(wanted) not in folded:
        hint = nearest(wanted, names) or f"; the columns are {listing(names)}"
        raise InputError(f"there is no column `{wanted}`{hint}", options.span(option))
    return folded.index(fold(wanted))


@dataclass(frozen=True)
class Vocabulary:
    """The names in a spec. Only `loose` ones, which are not plainly parameters, match a header in any case."""

    exact: frozenset[str] = frozenset()
    loose: frozenset[str] = frozenset()


def column_names(written: Sequence[str], vocabulary: Vocabulary, renames: dict[str, list[str]]) -> list[str]:
    """Headers respelled as the spec spells them."""
    renamed = {fold(old): new[0] for old, new in renames.items()}
    spelling = {fold(name): name for name in sorted(vocabulary.loose) if name not in written}
    return [
        renamed.get(fold(name)) or (name if name in vocabulary.exact else spelling.get(fold(name), name))
        for name in written
    ]
