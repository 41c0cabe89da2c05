"""Any data file, workbook or data frame as rows of text cells that remember their line."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from msmodel import limits
from msmodel.errors import InputError, Note, Span, listing
from msmodel.language.options import Options
from msmodel.text import decode, read_bytes

_SPACES = str.maketrans(dict.fromkeys("\u00a0\u202f\u2007\u2009\u3000", " ") | dict.fromkeys("\u200b\u2060", ""))
_NUMBERS = re.compile(r"\S+(\s+([-+−]?[0-9.,][0-9.,eE+-]*|NA))+")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Sheet:
    """`separator` is `inp` for MARK records; `named` says that the first row is known to be a header."""

    name: str
    rows: list[Row]
    separator: str = ","
    text: list[str] = field(default_factory=list)
    named: bool = False

    @property
    def simulated(self) -> bool:
        """Whether the file's first line is a comment that calls it so."""
        return bool(self.text) and bool(re.match(r"\s*(#|/\*) *simulated\b", self.text[0], re.IGNORECASE))

    def span(self, row: Row, cell: int | None = None, offset: int | None = None) -> Span:
        """The place of a row, of one of its cells, or of one character in that cell."""
        text = self.text[row.line - 1] if self.text else ", ".join(row.cells)
        if cell is None or cell >= len(row.cells):
            return Span(self.name, row.line, text=text)
        searched = re.sub(r"/\*.*?\*/", lambda comment: " " * len(comment.group()), text)
        end = 0
        for value in row.cells[: cell + 1]:
            start = searched.find(value, end)
            if start < 0:
                return Span(self.name, row.line, text=text)
            end = start + len(value)
        return Span(self.name, row.line, start + 1 + (offset or 0), end - start if offset is None else 1, text)


def read_sheet(source: Any, options: Options, named_at: Span | None, notes: list[Note]) -> Sheet:
    if not isinstance(source, Path):
        sheet = _from_frame(source)
    else:
        raw = read_bytes(source, limits.DATA_BYTES, named_at)
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            sheet = _from_workbook(raw, str(source), options, notes)
        else:
            sheet = _from_text(decode(raw, str(source), notes, options.word("encoding")), str(source))
    sheet.rows = [row for row in sheet.rows if any(row.cells)]
    if not sheet.rows:
        raise InputError("this file holds no data", Span(sheet.name))
    return sheet


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return "" if value != value else value.date().isoformat()
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        if value != value:
            return ""
        # Past 15 digits a spreadsheet has lost the history, which the exponent makes plain.
        return f"{value:E}" if abs(value) >= 1e15 else str(int(value)) if value == int(value) else repr(float(value))
    return "" if value is None else str(value).translate(_SPACES).strip()


def _with_index_as_columns(frame: Any) -> Any:
    """`set_index(name, drop=False)` leaves an index that is a column already."""
    repeated = [name for name in frame.index.names if name is not None and name in frame.columns]
    for name in repeated:
        in_column = map(_cell_text, frame.loc[:, [name]].iloc[:, 0])
        if list(in_column) != list(map(_cell_text, frame.index.get_level_values(name))):
            raise InputError(f"the data frame's index and one of its columns are both called `{name}`, but differ")
    moved = [place for place, name in enumerate(frame.index.names) if name not in repeated]
    return frame.reset_index(level=moved, allow_duplicates=True) if moved else frame


def _from_frame(frame: Any) -> Sheet:
    if not hasattr(frame, "itertuples"):
        raise InputError(f"data must be a file name or a pandas data frame, not {type(frame).__name__}")
    if any(frame.index.names):
        frame = _with_index_as_columns(frame)
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    rows = [Row(line, [_cell_text(value) for value in row]) for line, row in enumerate(values, 1)]
    if list(frame.columns) == list(range(frame.shape[1])):
        return Sheet("data frame", rows)
    return Sheet("data frame", [Row(0, [_cell_text(name) for name in frame.columns]), *rows], named=True)


def _from_workbook(raw: bytes, name: str, options: Options, notes: list[Note]) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if raw.startswith(b"PK"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            limits.DATA_BYTES.check(unpacked, Span(name))
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        filled = [title for title in book.sheet_names if book.get_sheet_by_name(title).height]
        wanted = options.word("sheet")
        if wanted is not None and wanted not in filled:
            raise InputError(f"{name} has no sheet `{wanted}`; it has {listing(filled)}", options.span("sheet"))
        if wanted is None and len(filled) > 1:
            message = f'read the first of the sheets {listing(filled)}; choose with `sheet "{filled[0]}"`'
            notes.append(Note(message, Span(name)))
        values = book.get_sheet_by_name(wanted or filled[0]).to_python(skip_empty_area=False) if filled else []
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError) as error:
        raise InputError(f"this is not a workbook that can be read ({error})", Span(name)) from None
    return Sheet(name, [Row(line, [_cell_text(value) for value in row]) for line, row in enumerate(values, 1)])


def _from_text(text: str, name: str) -> Sheet:
    shown = text.split("\n")
    text = _without_comments(text.translate(_SPACES), name)
    separator = None
    if declared := re.match(r'\s*"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        separator = declared[1]
        text = "\n" * declared.group().count("\n") + text[declared.end() :]
    elif _holds_mark_records(text):
        return Sheet(name, _mark_records(text), "inp", shown)
    lines = text.split("\n")
    separator = separator or _separator([line for line in lines if line.strip()])
    return Sheet(name, _split(lines, separator, name), separator, shown)


def _without_comments(text: str, name: str) -> str:
    pieces, end = [], 0
    while (start := text.find("/*", end)) >= 0:
        pieces.append(text[end:start])
        end = text.find("*/", start + 2) + 2
        if end < 2:
            raise InputError("this `/*` comment is never closed", Span(name, text.count("\n", 0, start) + 1))
        pieces.append(" " + "\n" * text.count("\n", start, end))
    # `#12` may be a ring number and `#N/A` a missing value, so a comment needs a space after its mark.
    return re.sub(r"(?m)^ *#+( .*)?$", "", "".join([*pieces, text[end:]]))


def _holds_mark_records(text: str) -> bool:
    records = [record.strip()[-2000:].rpartition("\n")[2].strip() for record in text[:200_000].split(";")[:-1]]
    records = [record for record in records if record]
    return 2 * sum(bool(_NUMBERS.fullmatch(record)) for record in records) > len(records)


def _mark_records(text: str) -> list[Row]:
    rows, line = [], 1
    for record in text.split(";"):
        skipped = record[: len(record) - len(record.lstrip())].count("\n")
        parts = [Row(line + skipped + i, part.split()) for i, part in enumerate(record.strip().split("\n"))]
        # A record may run over several lines, but lines of equal width have only lost their semicolon.
        if len({len(part.cells) for part in parts if part.cells}) == 1:
            rows += parts
        else:
            rows.append(Row(line + skipped, record.split()))
        line += record.count("\n")
    return rows


def _separator(lines: list[str]) -> str:
    """The separator that cuts most lines into the same number of cells."""
    sample = lines[:100] + lines[100:][-100:]

    def agreement(separator: str) -> float:
        try:
            rows = [row.cells for row in _split(sample, separator, "") if any(row.cells)]
        except InputError:
            return 0.0
        if not rows or 2 * sum(len(cells) > 1 for cells in rows) < len(rows):
            return 0.0
        spaced = sum(any(len(cell.split()) > 1 and _NUMBERS.fullmatch(cell) for cell in cells) for cells in rows)
        dangling = sum(separator == " " and any(cell[-1:] in tuple(",;") for cell in cells) for cells in rows)
        widths = Counter(len(cells) for cells in rows)
        return widths.most_common(1)[0][1] / len(rows) - (spaced > 0.8 * len(rows)) * 0.3 - dangling / len(rows)

    scores = {separator: agreement(separator) for separator in "\t;,| "}
    # In `3 20,5` the comma is a decimal mark, unless some line, such as a header, has commas that are not.
    words = [word for line in sample for word in line.split() if "," in word.rstrip(",")]
    if (
        scores[" "] > 0.5
        and words
        and all(re.fullmatch(r"[-+−]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?", word) for word in words)
    ):
        scores[","] = 0.0
    best = max(scores.values())
    return next(s for s in scores if scores[s] > max(0.0, best - 0.25)) if best > 0 else "\t"


def _split(lines: list[str], separator: str, name: str) -> list[Row]:
    if separator == " ":
        return [Row(n, [a or b for a, b in _WORD.findall(line)]) for n, line in enumerate(lines, 1)]
    if separator == '"':
        raise InputError("a quote cannot separate cells", Span(name, 1))
    reader = csv.reader(
        (line.rstrip(" ") + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=False
    )
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            # A quote left open swallows the lines after it, which would lose animals without a word.
            if any(cell.count("\n") > 0 and cell.count(separator) >= max(1, len(cells) - 1) for cell in cells):
                raise InputError("a quote opened on this line is not closed", Span(name, line, text=lines[line - 1]))
            rows.append(Row(line, [_unprotected(cell.strip()) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"this line cannot be split into cells ({error})", Span(name, line)) from None
    return rows


def _unprotected(cell: str) -> str:
    """`'0101` and `="0101"` are how people keep a spreadsheet from dropping zeros."""
    if cell[:1] in ("'", "=") and (guarded := re.fullmatch(r"""'([0-9]\w*)'?|="(.*)\"""", cell)):
        return guarded[1] or guarded[2]
    return cell
