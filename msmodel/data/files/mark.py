"""MARK's input files: records that end in `;`, and the statements that may stand among them."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from msmodel.data.files.rows import Row, Rows
from msmodel.errors import InputError, Span

NUMBERS = re.compile(r"\S+(\s+([-+−]?[0-9.,][0-9.,eE+-]*|NA))+")
_BLOCKS = {"nest survival": "nest", "recovery matrix": "recovery-matrix", "known fate": "known-fate"}
_BLOCK = r"(nest\s+survival|recovery\s+matrix|known\s+fate)\s+group\s*=\s*([0-9]{1,3})"
_OPENING = rf"proc\s+(title|chmatrix)\b|glabel\s*\(|{_BLOCK}"
_STATEMENT = re.compile(rf"{_OPENING}|(proc|time\s+intervals?|icovariates?|strata)\b", re.IGNORECASE)
# The kinds of data, as `etype=` begins them, whose histories are not one character for each occasion.
_FORMATS = {"known": "known-fate", "nest": "nest"} | dict.fromkeys(
    ("dead", "both", "brownie", "burnham", "recovery", "mslivedead", "livedead"), "live-dead"
)


@dataclass
class Statements:
    """What a file says about its own records."""

    labels: dict[int, str] = field(default_factory=dict)  # of groups, which count from 0
    groups: int = 0
    covariates: list[str] = field(default_factory=list)
    intervals: list[str] = field(default_factory=list)
    format: str | None = None
    blocks: list[tuple[int, int]] = field(default_factory=list)  # each block's first record, and its group
    lines: dict[str, int] = field(default_factory=dict)  # where `format`, `intervals` and `labels` are stated


def holds_records(text: str) -> bool:
    head = text[:200_000]
    if ";" in head and re.search(rf"(?im)^[ \t]*({_OPENING})", head):
        return True
    records = [record.strip()[-2000:] for record in head.split(";")[:-1]]
    # Records may run over lines only where `;` ends them; in a spreadsheet's file it stands between the cells.
    if re.search(r";[ \t]*\S", head):
        records = [record.rpartition("\n")[2].strip() for record in records]
    records = [record for record in records if record]
    return 2 * sum(bool(NUMBERS.fullmatch(record)) for record in records) > len(records)


def read_records(text: str, name: str) -> tuple[Rows, Statements]:
    statements = Statements()
    return Rows.of(_records(text, name, statements)), statements


def _records(text: str, name: str, statements: Statements) -> Iterator[Row]:
    sizes = Counter(len(record.split()) for record in text[:200_000].split(";") if record.strip())
    usual = next((size for size, count in sizes.most_common(1) if count > 1), 0)
    line, count = 1, 0
    for found in re.finditer(r"(\s*)([^;]*);?", text):
        line += found[1].count("\n")
        record = found[2].rstrip()
        if record[:1].isalpha() and _STATEMENT.match(record):
            if re.match(r"(?i)proc\s+(?!title|chmatrix)", record):  # the models follow
                return
            _read_statement(" ".join(record.split()), count, statements, Span(name, line))
        elif record:
            rows = [Row(line, record.split())]
            if "\n" in record and len(rows[0].cells) != usual:
                # Lines of equal width have only lost their semicolons.
                parts = [Row(line + n, part.split()) for n, part in enumerate(record.split("\n")) if part.strip()]
                rows = parts if len({len(part.cells) for part in parts}) == 1 else rows
            count += len(rows)
            yield from rows
        line += found[2].count("\n")


def _read_statement(text: str, records_before: int, statements: Statements, span: Span) -> None:
    if block := re.match(_BLOCK, text, re.IGNORECASE):
        if block.end() < len(text) or not int(block[2]):
            raise InputError(f"expected `{block[1]} group=1;`, with groups that count from 1", span)
        statements.format, statements.lines["format"] = _BLOCKS[block[1].lower()], span.line
        statements.blocks.append((records_before, int(block[2]) - 1))
    elif text.lower().startswith("glabel"):
        if not (label := re.fullmatch(r"(?i)glabel ?\( ?([1-9][0-9]{0,2}) ?\) ?= ?(.+)", text)):
            raise InputError("expected a label such as `glabel(1)=Males;`", span)
        statements.labels[int(label[1]) - 1] = label[2]
        statements.lines.setdefault("labels", span.line)
    elif listed := re.fullmatch(r"(?i)time intervals? ?=? ?(.*)", text):
        statements.intervals, statements.lines["intervals"] = listed[1].replace(",", " ").split(), span.line
    elif listed := re.fullmatch(r"(?i)icovariates? ?=? ?(.*)", text):
        statements.covariates = listed[1].replace(",", " ").split()
    elif text.lower().startswith("proc chmatrix"):
        settings = dict(re.findall(r"(\w+) ?= ?(\S+)", text.lower()))
        if re.fullmatch("[0-9]{1,3}", settings.get("groups", "")):
            statements.groups = int(settings["groups"])
        if settings.get("etype") in _FORMATS:
            statements.format, statements.lines["format"] = _FORMATS[settings["etype"]], span.line


def block_groups(statements: Statements, count: int) -> np.ndarray:
    """The group of each of `count` records, in a file that has a block for each group."""
    groups = np.zeros(count, dtype=int)
    for start, group in statements.blocks:
        groups[start:] = group
    return groups


def blocks(rows: Rows, statements: Statements) -> list[tuple[int, list[Row]]]:
    groups = block_groups(statements, len(rows))
    starts = sorted({0, len(rows), *(start for start, _ in statements.blocks)})
    return [(int(groups[start]), list(rows.take(slice(start, end)))) for start, end in itertools.pairwise(starts)]
