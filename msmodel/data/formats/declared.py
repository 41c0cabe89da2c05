"""What a file from another program says about itself, held against the spec."""

import itertools
import re

from msmodel.data.advice import unsettled
from msmodel.data.cells.header import Grid, fold
from msmodel.data.cells.options import amended, for_simulated
from msmodel.data.cells.values import read_number
from msmodel.data.files.sheet import Sheet
from msmodel.data.guess.history_columns import header_periods
from msmodel.data.request import Request
from msmodel.errors import InputError, listing
from msmodel.language.options import Options
from msmodel.language.syntax import Option


def strip_biomeco(sheet: Sheet) -> bool:
    """BIOMECO opens with its size, then two lines that stand for files of labels."""
    rows = sheet.rows
    size = " ".join(rows[0].cells).split() if len(rows) > 3 else []
    if len(size) != 2 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in size):
        return False
    if not all(re.fullmatch(r"\$|\S*[^\W\d]\S*", " ".join(rows[line].cells).strip()) for line in (1, 2)):
        return False
    sheet.rows = rows.take(slice(3, None))
    shape = (len(sheet.rows), sum(map(bool, sheet.rows[0].cells)))
    if shape != (int(size[0]), int(size[1])):
        message = f"this BIOMECO file announces {size[0]} rows of {size[1]} values, but has {shape[0]} of {shape[1]}"
        raise InputError(message, sheet.span(rows[0]))
    return True


def check_statements(sheet: Sheet, format: str, request: Request) -> None:
    """The format and the intervals shape the model, so the spec must have them too, where a reader will look."""
    stated, options = sheet.statements, request.options
    lines = []
    if stated.format not in (None, format) and (stated.blocks or "format" not in options):
        lines.append(f"format {stated.format}")
    if "intervals" not in options:
        lines += [line for line in _interval_lines(stated.intervals) if line.split()[0] not in options]
    if lines:
        span = sheet.line_span(stated.lines["format" if lines[0].startswith("format") else "intervals"])
        reason, advice = "this file has MARK's statements", f"they call for `{'` and `'.join(lines)}` in the spec"
        raise unsettled(reason, advice, span, "\n".join(lines), sure=True)
    labels = [fold(stated.labels[group]) for group in sorted(stated.labels)]
    for levels in options.assignments("groups").values():
        meant = [[label.startswith(fold(level)) for label in labels] for level in levels]
        if any(any(own) and not own[place] for place, own in enumerate(meant[: len(labels)])):
            message = f"the file's labels put its groups in another order: {listing(stated.labels.values())}"
            request.note(message, options.span("groups"))


def _interval_lines(written: list[str]) -> list[str]:
    """MARK marks the visits of one period by intervals of 0 between them."""
    lengths = [read_number(word) for word in written]
    between = [word for word, length in zip(written, lengths, strict=True) if length != 0]
    lines = [f"intervals {', '.join(between)}"] if set(lengths) - {0, 1} else []
    if 0 in lengths:
        ends = [place + 1 for place, length in enumerate([*lengths, 1]) if length != 0]
        lines.append(f"visits {', '.join(str(b - a) for a, b in itertools.pairwise([0, *ends]))}")
    return lines


def group_labels(sheet: Sheet, count: int) -> tuple[str, ...]:
    labels = sheet.statements.labels
    return tuple(labels.get(group, str(group + 1)) for group in range(count)) if labels else ()


def with_implied(options: Options, grid: Grid) -> Options:
    """PRESENCE's files say which columns are surveys, seasons and series, and a file simulated from one does too."""
    sheet, heads = grid.sheet, grid.header.cells if grid.header else []
    options = for_simulated(options, grid) if sheet.from_simulate else options
    if (sheet.separator != "pao" and not sheet.from_simulate) or "history" in options:
        return options
    indexed: dict[str, list[str]] = {}
    for head in heads:
        if found := re.fullmatch(r"(.+)\[[0-9.]+\]", head):
            indexed.setdefault(found[1], []).append(head)
    if not (surveys := indexed.pop("y", [])):
        return options
    lines = [("history", *surveys)]
    if (sizes := header_periods(surveys)) and "visits" not in options:
        lines.append(("visits", *map(str, sizes.values())))
    declared = set(map(fold, options.assignments("series", spread=False)))
    lines += [("series", name, "=", *sources) for name, sources in indexed.items() if fold(name) not in declared]
    return amended(options, more=[Option(name, tuple(words), span=grid.heading()) for name, *words in lines])
