"""Tables as CSV, Excel and LaTeX, in which a user's text stays text."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msmodel.errors import InputError, printable
from msmodel.records import Record, flat_records
from msmodel.report.files import json_text, write_file
from msmodel.report.tables import Document, Section, cell_text, sections

FORMATS = (".csv", ".xlsx", ".tex", ".json")
_LATEX: dict[str, Any] = {character: "\\" + character for character in "&%$#_{}"}
_LATEX |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}
_LATEX |= {"|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "`": r"\textasciigrave{}"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma"
    " sigma tau upsilon phi chi psi omega"
)
_LATEX |= {chr(0x3B1 + n): "o" if name == "o" else f"$\\{name}$" for n, name in enumerate(_GREEK.split())}
_LATEX |= {
    chr(0x391 + _GREEK.split().index(name.lower())): f"$\\{name}$"
    for name in ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")
}


def tables_of(document: Document) -> dict[str, list[Record]]:
    """Every table of a result, the main one first."""
    keys = [section.key for section in sections(document) if section.key] + list(document)
    found = {key: document.get(key) or (document.get("best") or {}).get(key) for key in keys}
    found |= {key: [found[key]] for key in ("bootstrap", "anodev") if found.get(key)}
    tables = {
        key: rows
        for key, rows in found.items()
        if isinstance(rows, list) and rows and isinstance(rows[0], dict) and key != "steps"
    }
    if document["command"] == "check":
        tables["models"] = [
            {"name": model["name"], "n_coefficients": model["n_coefficients"]} for model in tables["models"]
        ]
    return tables


def _cell(value: Any) -> Any:
    return printable(cell_text("", value)) if isinstance(value, str | list | tuple | dict) else value


def csv_text(records: Sequence[Record], guard: bool = True) -> str:
    """With `guard`, text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns, rows = flat_records(records)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in [columns, *([_cell(value) for value in row.values()] for row in rows)]:
        writer.writerow(
            [f"'{cell}" if guard and isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell for cell in row]
        )
    return text.getvalue()


def workbook(tables: dict[str, list[Record]]) -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, records in tables.items():
        columns, rows = flat_records(records)
        if len(rows) >= 2**20 or len(columns) > 2**14:
            raise InputError(f"the table `{title}` is too large for Excel; export it as CSV")
        sheet = book.create_sheet(title[:31])
        for y, row in enumerate([columns, *(row.values() for row in rows)], 1):
            for x, value in enumerate(map(_cell, row), 1):
                cell = sheet.cell(y, x, value)
                cell.data_type = "s" if isinstance(value, str) else cell.data_type
        sheet.freeze_panes = "A2"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def latex(section: Section) -> str:
    def line(cells: list[str]) -> str:
        escaped = (printable(cell).translate(str.maketrans(_LATEX)) for cell in cells)
        return " & ".join(re.sub(r"^-(?=[0-9])", "$-$", cell) for cell in escaped) + r" \\"

    headings, rows, numeric = section.cells()
    columns = "".join("r" if right else "l" for right in numeric)
    body = [r"\hline", line(headings), r"\hline", *map(line, rows), r"\hline"]
    return "\n".join(
        [
            f"% {' '.join(printable(section.title).split())}",
            rf"\begin{{tabular}}{{{columns}}}",
            *body,
            r"\end{tabular}",
            "",
        ]
    )


def export(document: Document, path: Path, inputs: Sequence[Path] = ()) -> list[Path]:
    """CSV holds one table, so the others go beside it, as `name-table.csv`."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"cannot export to `{path.name}`; the name must end in one of {', '.join(FORMATS)}")
    files: dict[Path, str | bytes] = {}
    if suffix == ".csv":
        for position, (key, records) in enumerate(tables_of(document).items()):
            files[path.with_stem(f"{path.stem}-{key}") if position else path] = csv_text(records)
    elif suffix == ".tex":
        files[path] = "\n".join(latex(section) for section in sections(document) if section.records)
    else:
        files[path] = json_text(document) if suffix == ".json" else workbook(tables_of(document))
    for name in files:
        if name.exists() and any(other.exists() and name.samefile(other) for other in inputs):
            raise InputError(
                f"{name} holds data or the spec of this run, so it is not replaced; export to another file"
            )
    for name, content in files.items():
        write_file(name, content)
    return list(files)
