"""One sheet of a workbook, as values."""

import html
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from msmodel import limits
from msmodel.data.advice import doubt, spelled
from msmodel.errors import InputError, Note, Span, listing
from msmodel.language.options import Options

# What zipfile and the XML parser raise for a damaged or encrypted archive.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, LookupError, SyntaxError)
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c( [^>]*[^/>])>(?!\s*</)")
_PLACE = re.compile(rb""" r=["']([A-Z]{1,3})([0-9]{1,9})["']""")
_ERROR = re.compile(rb""" t=["']e["']""")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]*)<")


def cell_name(line: int, place: int) -> str:
    """`C7` for line 7 and place 2."""
    letters = ""
    while place >= 0:
        letters, place = chr(ord("A") + place % 26) + letters, place // 26 - 1
    return f"{letters}{line}"


def read_workbook(raw: bytes, name: str, options: Options, notes: list[Note]) -> Iterator[list[Any]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
        if archive is not None:
            limits.DATA_BYTES.check(sum(part.file_size for part in archive.infolist()), Span(name))
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        parts = _sheet_parts(archive)

        def content(title: str) -> bytes | None:
            return archive.read(parts[title]) if archive is not None and title in parts else None

        def is_filled(title: str) -> bool:
            xml = content(title)
            return bool(book.get_sheet_by_name(title).height if xml is None else _FILLED_CELL.search(xml))

        filled = [title for title in book.sheet_names if is_filled(title)]
        hidden = {sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
        sizes = {title: archive.getinfo(part).file_size for title, part in parts.items()} if archive else {}
        title = _chosen({title: sizes.get(title, 0) for title in filled}, hidden, name, options, notes)
        errors = _survey(content(title) or b"", name, title)
        values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    except (CalamineError, *_DAMAGE) as error:
        raise InputError(f"this is not a workbook that can be read ({error})", Span(name)) from None
    for (row, place), text in errors.items():
        if row < len(values) and place < len(values[row]):
            values[row][place] = text
    return iter(values)


def _chosen(filled: dict[str, int], hidden: set[str], name: str, options: Options, notes: list[Note]) -> str:
    """`filled` gives the size of each sheet that is not empty."""
    wanted = options.word("sheet")
    if wanted is not None:
        if wanted not in filled:
            raise InputError(f"{name} has no sheet `{wanted}`; it has {listing(filled)}", options.span("sheet"))
        return wanted
    visible = [title for title in filled if title not in hidden]
    if not visible:
        advice = f" on its visible sheets; for a hidden one add `sheet {spelled(next(iter(filled)))}`" if filled else ""
        raise InputError(f"this file holds no data{advice}", Span(name))
    if len(visible) > 1:
        largest = max(visible, key=filled.__getitem__)
        reason = f"read only the first of the sheets {listing(visible)}"
        advice = f'choose with `sheet "{largest}"`, and copy onto it any rows that belong with it'
        lines = [f"sheet {spelled(largest)}"] if filled[largest] > 3 * filled[visible[0]] else []
        notes.append(doubt(reason, advice, Span(name), *lines, sure=True))
    return visible[0]


def _sheet_parts(archive: zipfile.ZipFile | None) -> dict[str, str]:
    """Where an .xlsx file keeps each sheet."""
    if archive is None or not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if targets.get(link) in archive.namelist():
            parts[sheet.get("name", "")] = targets[link]
    return parts


def _survey(xml: bytes, name: str, title: str) -> dict[tuple[int, int], str]:
    """Two things that calamine cannot be left to do. It reads an error such as `#REF!` as an empty cell, and it
    fills the whole rectangle out to the farthest cell, which one stray cell can make larger than any memory."""
    errors = {}
    rows, places = [], []
    for cell in _FILLED_CELL.finditer(xml):
        if found := _PLACE.search(cell[1]):
            place = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(found[1][::-1])) - 1
            rows.append(int(found[2]) - 1)
            places.append(place)
            if _ERROR.search(cell[1]) and (value := _VALUE.search(xml, cell.end())):
                errors[rows[-1], place] = html.unescape(value[1].decode())
    if rows and (max(rows) + 1) * (max(places) + 1) > 2_000_000 + 10 * len(rows):
        distances = (np.array(rows) + 1) / (np.median(rows) + 1) + (np.array(places) + 1) / (np.median(places) + 1)
        line, place = rows[distances.argmax()] + 1, places[distances.argmax()]
        message = f"cell {cell_name(line, place)} of the sheet `{title}` is filled, far from the rest; clear it"
        raise InputError(message, Span(name, line))
    return errors
