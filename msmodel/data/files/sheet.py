"""Any data file, workbook or data frame as rows of text cells that remember their line."""

import datetime
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msmodel import limits
from msmodel.data.files import mark
from msmodel.data.files.delimited import find_separator, lines_of, split_cells
from msmodel.data.files.rows import Row, Rows
from msmodel.data.files.workbook import read_workbook
from msmodel.errors import InputError, Note, Span
from msmodel.language.options import Options
from msmodel.text import decode, read_bytes

_BLOCK = 20_000
FRAME = "data frame"
_FROM_SIMULATE = re.compile(rb"(#|/\*) Simulated by msmodel")
# Odd spaces, and the full-width digits that an East Asian keyboard types.
_PLAIN = str.maketrans("０１２３４５６７８９．－", "0123456789.-") | str.maketrans(
    dict.fromkeys("\u00a0\u202f\u2007\u2009\u3000", " ") | dict.fromkeys("\u200b\u2060", "")
)


@dataclass
class Sheet:
    """`separator` is `inp` for MARK records; `named` says that the first row is known to be a header."""

    name: str
    rows: Rows
    separator: str = ","
    text: bytes = b""  # in UTF-8, to quote from
    named: bool = False
    from_simulate: bool = False  # so options that describe the layout of the original file may not apply
    statements: mark.Statements = field(default_factory=mark.Statements)

    @property
    def simulated(self) -> bool:
        """Whether the file's first line is a comment that calls it so."""
        return bool(re.match(rb"[ \t]*(#|/\*) *simulated\b", self.text, re.IGNORECASE))

    def line_span(self, line: int) -> Span:
        """Counts its way to the line, block by block, since an index of a large file's lines is itself large."""
        start, before = 0, line - 1
        while start < len(self.text) and (ends := self.text.count(b"\n", start, start + _BLOCK)) < before:
            start, before = start + _BLOCK, before - ends
        for _ in range(before):
            start = self.text.find(b"\n", start) + 1
        end = self.text.find(b"\n", start)
        return Span(self.name, line, text=self.text[start : None if end < 0 else end].decode(errors="replace"))

    def span(self, row: Row, cell: int | None = None, offset: int | None = None) -> Span:
        """The place of a row, of one of its cells, or of one character in that cell."""
        text = self.line_span(row.line).text if self.text else ", ".join(row.cells)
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
    sheet = _from_file(source, options, named_at, notes) if isinstance(source, Path) else _from_frame(source)
    if not len(sheet.rows):
        raise InputError("this file holds no data", Span(sheet.name))
    return sheet


def _filled(rows: Iterable[Row]) -> Rows:
    return Rows.of(row for row in rows if any(row.cells))


def _from_file(path: Path, options: Options, named_at: Span | None, notes: list[Note]) -> Sheet:
    name, raw = str(path), read_bytes(path, limits.DATA_BYTES, named_at)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        values = read_workbook(raw, name, options, notes)
        return Sheet(name, _filled(Row(line, list(map(_cell_text, row))) for line, row in enumerate(values, 1)))
    from_simulate = bool(_FROM_SIMULATE.match(raw))
    text = decode(raw, name, notes, None if from_simulate else options.word("encoding"))
    raw = text.encode(errors="replace")
    text = _without_comments(text if text.isascii() else text.translate(_PLAIN), name)
    if declared := re.match(r'\s*"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        text = "\n" * declared.group().count("\n") + text[declared.end() :]
    elif mark.holds_records(text):
        rows, statements = mark.read_records(text, name)
        return Sheet(name, rows, "inp", raw, from_simulate=from_simulate, statements=statements)
    separator = declared[1] if declared else find_separator(text)
    rows = _filled(split_cells(lines_of(text), separator, name))
    return Sheet(name, rows, separator, raw, from_simulate=from_simulate)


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
    return "" if value is None else str(value).translate(_PLAIN).strip()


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
    rows = (Row(line, list(map(_cell_text, row))) for line, row in enumerate(values, 1))
    named = list(frame.columns) != list(range(frame.shape[1]))
    header = [Row(0, list(map(_cell_text, frame.columns)))] if named else []
    from_simulate = bool(frame.attrs.get("simulated"))
    return Sheet(FRAME, _filled(itertools.chain(header, rows)), named=named, from_simulate=from_simulate)


def _without_comments(text: str, name: str) -> str:
    pieces, end = [], 0
    while (start := text.find("/*", end)) >= 0:
        pieces.append(text[end:start])
        end = text.find("*/", start + 2) + 2
        if end < 2:
            raise InputError("this `/*` comment is never closed", Span(name, text.count("\n", 0, start) + 1))
        pieces.append(" " + "\n" * text.count("\n", start, end))
    # `#12` may be a ring number and `#N/A` a missing value, so a comment needs a space after its mark.
    # A line of backticks is the fence that comes with text copied from a web page.
    return re.sub(r"(?m)^ *(#+( .*)?|```\w*)$", "", "".join([*pieces, text[end:]]))
