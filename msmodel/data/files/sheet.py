"""Any data file, workbook or data frame as rows of text cells that remember their line."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msmodel import limits
from msmodel.data.files import mark
from msmodel.data.files.comments import blank_comments, count_commented_rows, refuse_unclosed
from msmodel.data.files.delimited import find_separator, lines_of, split_cells
from msmodel.data.files.frames import PLAIN_CHARACTERS, FrameTypes, cell_text, read_frame, read_frame_text
from msmodel.data.files.presence import holds_pao, read_pao
from msmodel.data.files.rows import Row, Rows
from msmodel.data.files.workbook import read_workbook
from msmodel.errors import InputError, Note, Span
from msmodel.language.options import Options
from msmodel.text import decode, read_bytes

_BLOCK = 20_000
FRAME = "data frame"
_SEPARATOR = re.compile(r'\s*"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)  # Excel's first line
_FROM_SIMULATE = re.compile(rb"(#|/\*) Simulated by msmodel")


@dataclass
class Sheet:
    """`separator` is `inp` for MARK and `pao` for PRESENCE. `named` says that the first row is a header."""

    name: str
    rows: Rows
    separator: str = ","
    text: bytes = b""  # in UTF-8, to quote from
    named: bool = False
    from_simulate: bool = False  # so options that describe the layout of the original file may not apply
    statements: mark.Statements = field(default_factory=mark.Statements)
    frame: FrameTypes | None = None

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
    if isinstance(source, Path):
        sheet = _from_file(source, options, named_at, notes)
    else:
        sheet = _from_frame(FRAME, *read_frame(source))
    if not len(sheet.rows):
        raise InputError("this file holds no data", Span(sheet.name))
    return sheet


def _filled(rows: Iterable[Row]) -> Rows:
    return Rows.of(row for row in rows if any(row.cells))


def _from_frame(name: str, rows: Iterable[Row], types: FrameTypes) -> Sheet:
    return Sheet(name, _filled(rows), named=types.named, from_simulate=types.simulated, frame=types)


def _from_file(path: Path, options: Options, named_at: Span | None, notes: list[Note]) -> Sheet:
    name, raw = str(path), read_bytes(path, limits.DATA_BYTES, named_at)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        values = read_workbook(raw, name, options, notes)
        return Sheet(name, _filled(Row(line, list(map(cell_text, row))) for line, row in enumerate(values, 1)))
    from_simulate = bool(_FROM_SIMULATE.match(raw))
    text = decode(raw, name, notes, None if from_simulate else options.word("encoding"))
    if frame := read_frame_text(text, name):
        return _from_frame(name, *frame)
    raw = text.encode(errors="replace")
    text = text if text.isascii() else text.translate(PLAIN_CHARACTERS)
    records, comments = blank_comments(text, among_cells=False)
    if not _SEPARATOR.match(records) and mark.holds_records(records):
        refuse_unclosed(comments, name)
        rows, statements = mark.read_records(records, name)
        return Sheet(name, rows, "inp", raw, from_simulate=from_simulate, statements=statements)
    text, comments = blank_comments(text, among_cells=True)
    refuse_unclosed(comments, name)
    if holds_pao(text, name):
        return Sheet(name, Rows.of(read_pao(text, name)), "pao", raw, named=True)
    if declared := _SEPARATOR.match(text):
        text = "\n" * declared.group().count("\n") + text[declared.end() :]
    separator = declared[1] if declared else find_separator(text)
    rows = _filled(split_cells(lines_of(text), separator, name))
    if len(rows):
        below_first = range(rows[0].line + 1, raw.count(b"\n") + 2)
        notes += count_commented_rows(comments, below_first, separator, len(rows[-1].cells), name)
    return Sheet(name, rows, separator, raw, from_simulate=from_simulate)
