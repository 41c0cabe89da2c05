"""Text whose cells are set apart by commas, semicolons, tabs or spaces."""

import csv
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator

from msmodel.data.files.mark import NUMBERS
from msmodel.data.files.rows import Row
from msmodel.errors import InputError, Span

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


def lines_of(text: str) -> Iterator[str]:
    """As `text.split("\\n")`, a megabyte at a time."""
    start = 0
    while (end := text.find("\n", start + 1_000_000)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].split("\n")


def find_separator(text: str) -> str:
    """The separator that cuts most lines into the same number of cells."""
    lines = filter(str.strip, lines_of(text))
    sample = [*itertools.islice(lines, 100), *deque(lines, 100)]

    def agreement(separator: str) -> float:
        try:
            rows = [row.cells for row in split_cells(sample, separator, "") if any(row.cells)]
        except InputError:
            return 0.0
        if not rows or 2 * sum(len(cells) > 1 for cells in rows) < len(rows):
            return 0.0
        spaced = sum(any(len(cell.split()) > 1 and NUMBERS.fullmatch(cell) for cell in cells) for cells in rows)
        dangling = sum(separator == " " and any(cell[-1:] in tuple(",;") for cell in cells) for cells in rows)
        width, agreeing = Counter(len(cells) for cells in rows).most_common(1)[0]
        # Under a header that is cut alike, `May 2019` is one cell.
        headed = any(len(cells) == width and all(cell[:1].isalpha() for cell in cells) for cells in rows[:3])
        return agreeing / len(rows) - (spaced > 0.8 * len(rows) and not headed) * 0.3 - dangling / len(rows)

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


def split_cells(lines: Iterable[str], separator: str, name: str) -> Iterator[Row]:
    if separator == " ":
        for line, text in enumerate(lines, 1):
            yield Row(line, [a or b for a, b in _WORD.findall(text)] if '"' in text else text.split())
        return
    if separator == '"':
        raise InputError("a quote cannot separate cells", Span(name, 1))
    reader = csv.reader(
        (line.rstrip(" ") + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=False
    )
    line = 1
    try:
        for cells in reader:
            joined = "".join(cells)
            # A quote left open swallows the lines after it, which would lose animals without a word.
            if "\n" in joined and any("\n" in c and c.count(separator) >= max(1, len(cells) - 1) for c in cells):
                shown = separator.join(cells).partition("\n")[0]
                raise InputError("a quote opened on this line is not closed", Span(name, line, text=shown))
            cells = list(map(str.strip, cells))
            yield Row(line, list(map(_unprotected, cells)) if "'" in joined or "=" in joined else cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"this line cannot be split into cells ({error})", Span(name, line)) from None


def _unprotected(cell: str) -> str:
    """`'0101` and `="0101"` are how people keep a spreadsheet from dropping zeros."""
    if cell[:1] in ("'", "=") and (guarded := re.fullmatch(r"""'([0-9]\w*)'?|="(.*)\"""", cell)):
        return guarded[1] or guarded[2]
    return cell
