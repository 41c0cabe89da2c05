"""Text cells to numbers or levels. A doubtful column keeps its complaint until a model uses it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msmodel.data.advice import doubt, spelled
from msmodel.data.cells.names import names_identifier
from msmodel.data.files.rows import Cells
from msmodel.errors import Kind, Note, Span, listing, plural
from msmodel.text import one_key_apart

_MISSING = {"", ".", "na", "n/a", "nan", "#n/a", "null", "<na>"}
YES, NO = ("1", "-1", "true", "yes", "y"), ("0", "false", "no", "n")
_ANSWERS = dict.fromkeys(("true", "yes", "y", "x"), True) | dict.fromkeys(("false", "no", "n"), False)
_DETECTIONS = dict.fromkeys(("t", "present", "presence", "detected", "seen", "found"), True) | dict.fromkeys(
    ("f", "absent", "absence", "undetected", "missed", "not detected", "not seen", "not found"), False
)
_BODY = r"[-+]?(([0-9]+|[1-9][0-9]{0,2}([ '’G][0-9]{3})+)(D[0-9]*)?|D[0-9]+)([eE][-+]?[0-9]{1,3})?"
_NUMBER = {
    "point": re.compile(_BODY.replace("G", ",").replace("D", r"\.")),
    "comma": re.compile(_BODY.replace("G", ".").replace("D", ",")),
}
_PLAIN = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")
_ERROR = re.compile(r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!)")
_ACCOUNTING = re.compile(r"\([0-9.,]+\)|[0-9]*[.,][0-9]+-")
_MOST_LEVELS = 100_000  # a column with more is an identifier, whose order and spelling do not matter
_MANY_LEVELS = 12
_LONGEST_CODE = 4  # letters; such codes for two species often differ in one
_DASHES = str.maketrans("−–", "--")

Locate = Callable[[int], Span]


@dataclass
class Column:
    """Numbers, or positions in `labels` for text; NaN is missing."""

    values: np.ndarray
    labels: tuple[str, ...] | None = None
    factor: bool = False
    problems: list[Note] = field(default_factory=list)
    doubts: list[Note] = field(default_factory=list)  # a model that uses the column only warns of these
    holds_dates: bool = False  # which are no numbers until the spec says when day 1 is

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, values=self.values[rows])

    def texts(self) -> list[str]:
        show = self.labels.__getitem__ if self.labels is not None else None
        return ["NA" if v != v else show(int(v)) if show else f"{v:.15g}" for v in self.values.tolist()]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_answer(cell: str) -> bool | None:
    """True for a tick or a yes, False for a no, and None for anything else."""
    return _ANSWERS.get(cell.casefold())


def is_detection(cell: str) -> bool | None:
    """As `is_answer`, and for words such as `present` and `not detected`."""
    word = " ".join(re.split("[ _-]+", cell.casefold()))
    return _DETECTIONS.get(word, is_answer(cell))


def whole_code(cell: str) -> str:
    """pandas writes the code 1 as `1.0` once a column has a gap."""
    return cell if len(cell) < 3 else re.sub(r"^([0-9]+)[.,]0+$", r"\1", cell)


def read_number(cell: str, decimal: str = "point") -> float | None:
    if decimal == "point" and _PLAIN.fullmatch(cell):
        return float(cell)
    if cell[:1].isalpha():
        return None
    cell = cell.translate(_DASHES)
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    value = float(re.sub("[ '’,]", "", cell) if decimal == "point" else re.sub("[ '’.]", "", cell).replace(",", "."))
    return value if np.isfinite(value) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """`point` or `comma` where the cells show which, as `0,5` does and `1,234` does not."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if votes.total() >= 500:
            break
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


def plain_numbers(texts: np.ndarray) -> np.ndarray | None:
    """The quick and small way to read a long column such as `12.5, NA, -3`; None if any cell is less plain."""
    present = (texts != "") & (texts != "NA")
    if (np.strings.lstrip(texts, "0123456789.-")[present] != "").any():
        return None
    numbers = np.full(len(texts), np.nan)
    try:
        numbers[present] = texts[present].astype(float)
    except ValueError:
        return None
    return None if np.isinf(numbers).any() else numbers


def read_column(name: str, cells: Cells, locate: Locate, decimal: str | None, plain_points: bool) -> Column:
    """`decimal` is the file's mark if known; `plain_points` says that a lone `1.234` is no thousand."""
    written = [cell for cell in cells.distinct if not is_missing(cell)]
    mark = decimal_mark(written[:_MOST_LEVELS]) or decimal
    numbers = cells.each(lambda cell: read_number(cell, mark or "point"), float)
    missing = cells.each(is_missing)
    odd = np.isnan(numbers) & ~missing
    problems: list[Note] = []
    if not odd.any():
        doubtful = (cell for cell in written if "," in cell or ("." in cell and not plain_points))
        if mark is None and (cell := next(doubtful, None)):
            reason, lines = f"`{cell}` in `{name}` could be a decimal or thousands", ("decimal comma", "decimal point")
            problems.append(doubt(reason, f"add `{'` or `'.join(lines)}`", locate(cells.first(cell)), *lines))
        return Column(numbers, problems=problems)
    if len(written) > _MOST_LEVELS and odd.sum() > 0.5 * len(odd):
        return Column(np.where(missing, np.nan, cells.codes), tuple(cells.distinct))
    levels = sorted(written, key=natural_order)
    if broken := next(filter(_ERROR.fullmatch, written), None):
        message = f"`{name}` has the spreadsheet error `{broken}`; mend its formula, or write NA"
        problems.append(Note(Kind.DATA, message, locate(cells.first(broken))))
    elif negative := next(filter(_ACCOUNTING.fullmatch, written), None) if (~odd & ~missing).any() else None:
        message = f"`{name}` holds numbers except for some like `{negative}`; if they are negative, put `-` in front"
        problems.append(Note(Kind.DATA, message, locate(cells.first(negative))))
    elif 2 * odd.sum() < (~missing).sum() and not names_identifier(name):
        advice = "correct it, or write NA if it is missing"
        if len(levels) <= 40:
            advice = f"correct it, or if `{name}` is a factor add `{_levels_line(name, levels)}`"
        for cell in (cells.distinct[code] for code in np.unique(cells.codes[odd])[:5].tolist()):
            message = f"`{name}` holds numbers except for `{cell}`; {advice}"
            problems.append(Note(Kind.DATA, message, locate(cells.first(cell))))
    misspelt, doubts = _misspelt_levels(name, cells, locate)
    problems += misspelt[: 5 - len(problems)]
    column = coded(cells.distinct, levels).take(cells.codes)
    return replace(column, problems=problems, doubts=doubts[:5])


def frame_factor(cells: Cells, levels: Sequence[str]) -> Column:
    """A data frame's factor, in its own order. Rising numbers stay numbers, which a selector can take a range of."""
    present = set(cells.distinct)
    used = [level for level in dict.fromkeys(levels) if level in present and not is_missing(level)]
    numbers = [float(level) for level in used if _PLAIN.fullmatch(level) and f"{float(level):.15g}" == level]
    if len(numbers) == len(used) and numbers == sorted(numbers):
        return coded(cells.distinct, used).take(cells.codes)
    position = {level: place for place, level in enumerate(used)}
    return Column(cells.each(position.get, float), tuple(used), factor=True)


def text_factor(name: str, cells: Cells, locate: Locate) -> Column:
    """A data frame's text is a factor, whatever it looks like."""
    levels = sorted((cell for cell in cells.distinct if not is_missing(cell)), key=natural_order)
    column = frame_factor(cells, levels)
    if len(levels) <= _MOST_LEVELS:
        column.problems, column.doubts = (notes[:5] for notes in _misspelt_levels(name, cells, locate))
    if len(levels) > _MANY_LEVELS and 2 * sum(read_number(level) is not None for level in levels) > len(levels):
        message = f"`{name}` is text in the data frame, and so a factor of {len(levels):,} levels; for a slope, make it"
        column.doubts.append(Note(Kind.DATA, f"{message} numeric", locate(0)))
    return column


def _levels_line(name: str, levels: Sequence[str]) -> str:
    return f"levels {spelled(name)} = {listing(map(spelled, levels), 40)}"


def plain_spelling(level: str) -> str:
    """A level without its case, spacing, full-width letters, or a stop or comma at either end."""
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".,;: ").lstrip(",;: ") or level


def _is_misspelling(typed: str, meant: str) -> bool:
    """Whether two plain spellings differ by one key, in a way that real names seldom do (unlike `plot a`, `plot b`)."""
    if len(typed) < 3 or len(meant) < 4 or (slip := one_key_apart(typed, meant)) is None:
        return False
    start, a, b = slip
    if re.search(r"[0-9+<>]", a + b) or re.search(r"[0-9]", meant) or min(map(len, re.split("[ _-]", meant))) < 3:
        return False
    return not (len(a) == len(b) == 1 and start == len(meant) - 1 and a.isalpha())


def near_spellings(listed: Sequence[str], cells: Iterable[str]) -> list[str]:
    """The cells that are none of these words, but for their punctuation or a slip: `Red_fox` for `Red fox`."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", plain_spelling(text))

    def is_near(cell: str, word: str) -> bool:
        return cell == word or (len(word) > _LONGEST_CODE and _is_misspelling(cell, word))

    words = [letters(word) for word in listed if not _PLAIN.fullmatch(word) and letters(word)]
    return [cell for cell in cells if any(is_near(letters(cell), word) for word in words)]


def _misspelt_levels(name: str, cells: Cells, locate: Locate) -> tuple[list[Note], list[Note]]:
    """Levels that differ from a commoner one only in their spelling, or from a far commoner one by one slip.

    The second list has those that may be real: a slip is seldom made three times, but `Bray` may be as rare as that
    beside `Gray`.
    """
    tally = Counter({cell: count for cell, count in cells.tally().items() if not is_missing(cell)})
    kept: dict[str, str] = {}
    slips = {}
    for level, count in tally.most_common():
        plain = plain_spelling(level)
        near = (usual for own, usual in kept.items() if tally[usual] >= 8 * count and _is_misspelling(plain, own))
        if usual := kept.get(plain) or (next(near, None) if len(tally) <= 40 else None):
            slips[level] = usual
        else:
            kept[plain] = level
    line = _levels_line(name, sorted(kept.values(), key=natural_order)) if len(kept) <= 40 else ""
    advice = f"add `{line}` to read them as one, or list both to keep them apart" if line else "spell them alike"
    problems: list[Note] = []
    doubts: list[Note] = []
    for level, usual in list(slips.items())[:40]:
        note = Note(Kind.DATA, f"`{name}` has both `{usual}` and `{level}`; {advice}", locate(cells.first(level)))
        may_be_real = tally[level] >= 3 and plain_spelling(level) != plain_spelling(usual)
        (doubts if may_be_real else problems).append(note)
    return problems, doubts


def read_factor(name: str, cells: Cells, locate: Locate, levels: Sequence[str], notes: list[Note]) -> Column:
    """A column whose levels the spec declares: they give the order, and match in any case."""
    levels = list(dict.fromkeys(levels))
    spelling = {plain_spelling(level): level for level in levels}
    matched = []
    problems: list[Note] = []
    for cell in cells.distinct:
        plain = plain_spelling(whole_code(cell))
        level = cell if cell in levels else spelling.get(plain_spelling(cell)) or spelling.get(plain, "")
        if not level and not is_missing(cell) and len(problems) < 5:
            near = [level for own, level in spelling.items() if _is_misspelling(plain, own)]
            if len(near) == 1:
                level, count = near[0], plural(cells.tally()[cell], "line")
                notes.append(Note(Kind.DATA, f"read `{cell}` as `{level}` on {count}", locate(cells.first(cell))))
            else:
                message = f"`{cell}` is not a level of `{name}`; the levels are {listing(levels)}"
                problems.append(Note(Kind.DATA, message, locate(cells.first(cell))))
        matched.append(level)
    return replace(coded(matched, levels).take(cells.codes), problems=problems)


def natural_order(level: str) -> tuple[list[tuple[str, int]], str]:
    """`site2` before `site10`."""
    return [
        (text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]{0,18})", level.casefold())
    ], level
