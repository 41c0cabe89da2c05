"""Text cells to numbers or levels. A doubtful column keeps its complaint until a model uses it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msmodel.errors import Note, Span, listing

_MISSING = {"", ".", "na", "n/a", "nan", "#n/a", "null", "<na>"}
_BODY = r"[-+]?(([0-9]+|[1-9][0-9]{0,2}([ '’G][0-9]{3})+)(D[0-9]*)?|D[0-9]+)([eE][-+]?[0-9]{1,3})?"
_NUMBER = {
    "point": re.compile(_BODY.replace("G", ",").replace("D", r"\.")),
    "comma": re.compile(_BODY.replace("G", ".").replace("D", ",")),
}
_DASHES = str.maketrans("−–", "--")

Locate = Callable[[int], Span]


@dataclass
class Column:
    """Numbers, or positions in `labels` for text; NaN is missing."""

    values: np.ndarray
    labels: tuple[str, ...] | None = None
    factor: bool = False
    problems: list[Note] = field(default_factory=list)

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, values=self.values[rows])

    def texts(self) -> list[str]:
        show = self.labels.__getitem__ if self.labels is not None else None
        return ["NA" if v != v else show(int(v)) if show else f"{v:.15g}" for v in self.values.tolist()]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def read_number(cell: str, decimal: str = "point") -> float | None:
    cell = cell.translate(_DASHES)
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    value = float(re.sub("[ '’,]", "", cell) if decimal == "point" else re.sub("[ '’.]", "", cell).replace(",", "."))
    return value if np.isfinite(value) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """`point` or `comma` where the cells show which, as `0,5` does and `1,234` does not."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark in _NUMBER if _NUMBER[mark].fullmatch(cell.translate(_DASHES))]
            votes.update(fits if len(fits) == 1 else ())
    return votes.most_common(1)[0][0] if votes else None


def coded(cells: Sequence[str], levels: Sequence[str]) -> Column:
    """A factor whose levels are known to hold every cell."""
    numbers = [read_number(level) for level in levels]
    numeric = None not in numbers and len(set(numbers)) == len(numbers)
    codes = dict(zip(levels, numbers if numeric else range(len(levels)), strict=True))
    values = np.array([codes.get(cell, np.nan) for cell in cells], dtype=float)
    return Column(values, None if numeric else tuple(levels), factor=True)


def read_column(name: str, cells: Sequence[str], locate: Locate, decimal: str | None, plain_points: bool) -> Column:
    """`decimal` is the file's mark if known; `plain_points` says that a lone `1.234` is no thousand."""
    tally = Counter(cell for cell in cells if not is_missing(cell))
    mark = decimal_mark(tally) or decimal
    numbers = {cell: read_number(cell, mark or "point") for cell in tally}
    odd = [cell for cell, number in numbers.items() if number is None]
    problems = []
    if not odd:
        doubtful = [cell for cell in tally if mark is None and ("," in cell or ("." in cell and not plain_points))]
        if doubtful:
            message = f"`{doubtful[0]}` in `{name}` could be a decimal or thousands"
            problems.append(
                Note(f"{message}; add `decimal comma` or `decimal point`", locate(cells.index(doubtful[0])))
            )
        return Column(np.array([numbers.get(cell, np.nan) for cell in cells], dtype=float), problems=problems)
    levels = sorted(tally, key=_natural_order)
    if 2 * sum(tally[cell] for cell in odd) < tally.total():
        advice = f"correct it, or if `{name}` is a factor add `levels {name} = {listing(levels, 4)}`"
        problems = [
            Note(f"`{name}` holds numbers except for `{cell}`; {advice}", locate(cells.index(cell))) for cell in odd[:5]
        ]
    alike: dict[str, str] = {}
    for level, _ in tally.most_common():
        usual = alike.setdefault(" ".join(level.casefold().split()), level)
        if usual != level and len(problems) < 5:
            merged = listing(sorted({" ".join(v.casefold().split()): v for v in reversed(list(tally))}.values()))
            message = (
                f"`{name}` has both `{usual}` and `{level}`; add `levels {name} = {merged}` to read them as one,"
                " or list both to keep them apart"
            )
            problems.append(Note(message, locate(cells.index(level))))
    return replace(coded(cells, levels), problems=problems)


def read_factor(name: str, cells: Sequence[str], locate: Locate, levels: Sequence[str]) -> Column:
    """A column whose levels the spec declares: they give the order, and match in any case."""
    levels = list(dict.fromkeys(levels))
    spelling = {" ".join(level.casefold().split()): level for level in levels}
    matched = {
        cell: cell if cell in levels else spelling.get(" ".join(cell.casefold().split()), "")
        for cell in dict.fromkeys(cells)
    }
    strays = [cell for cell, level in matched.items() if not level and not is_missing(cell)][:5]
    problems = [
        Note(f"`{cell}` is not a level of `{name}`; the levels are {listing(levels)}", locate(cells.index(cell)))
        for cell in strays
    ]
    return replace(coded([matched[cell] for cell in cells], levels), problems=problems)


def _natural_order(level: str) -> tuple[list[tuple[str, int]], str]:
    """`site2` before `site10`."""
    return [
        (text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]{0,18})", level.casefold())
    ], level
