"""PRESENCE's `.pao` files, as a table with a row for each site.

    3 4             sites and surveys
    0 1 - 0         for each site, its detections and perhaps a frequency; `-` is a survey that was not made
    1               the number of site covariates; then for each, its name and a line for each site
    0               the number of survey covariates, likewise
    2               the surveys in each season; then a title, and the sites' names

The columns are `y[1]`, `y[2]`, ... (or `y[1.1]`, `y[1.2]`, ... in seasons), and `wind[1]`, ... for a survey covariate.
"""

import itertools
import re

from msmodel import limits
from msmodel.data.files.delimited import lines_of
from msmodel.data.files.rows import Row
from msmodel.errors import InputError, Span, plural

_COUNT = re.compile("[0-9]{1,9}")


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.strip().split("\t")] if "\t" in text.strip() else text.split()


def holds_pao(text: str, name: str) -> bool:
    """Sizes, that many lines of detections, and then the number of covariates."""
    lines = filter(str.strip, lines_of(text))
    sizes = next(lines, "").split()
    if len(sizes) != 2 or not all(map(_COUNT.fullmatch, sizes)):
        return False
    if name.lower().endswith(".pao"):
        return True
    widths = {len(_words(line)) - int(sizes[1]) for line in itertools.islice(lines, int(sizes[0]))}
    return int(sizes[1]) > 1 and widths in ({0}, {1}) and bool(_COUNT.fullmatch(next(lines, "").strip()))


class _Lines:
    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self.left = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()][::-1]
        self.span = Span(name, 1)

    def text(self, what: str) -> str:
        if not self.left:
            raise InputError(f"this PRESENCE file ends before {what}", self.span)
        number, line = self.left.pop()
        self.span = Span(self.name, number, text=line)
        return line.strip()

    def count(self, what: str) -> int:
        """A file may end in place of any count."""
        text = self.text(what) if self.left else "0"
        if not _COUNT.fullmatch(text):
            raise InputError(f"expected {what} here; does the first line give the right number of sites?", self.span)
        return int(text)

    def row(self, what: str, *widths: int) -> Row:
        text = self.text(what)
        cells = [text] if widths == (1,) else _words(text)
        if len(cells) not in widths:
            found = plural(len(cells), "value")
            raise InputError(f"expected {widths[0]} values of {what} here, but found {found}", self.span)
        return Row(self.span.line, cells)


def read_pao(text: str, name: str) -> list[Row]:
    """A header, and then the sites, each on the line of its detections."""
    lines = _Lines(text, name)
    sites, surveys = map(int, lines.text("its sizes").split())
    limits.OCCASIONS.check(surveys, lines.span)
    rows = [lines.row("the detections", surveys, surveys + 1)]
    rows += [lines.row("the detections", len(rows[0].cells)) for _ in range(sites - 1)]
    heads = ["freq"] * (len(rows[0].cells) - surveys)
    for row in rows:
        row.cells[:] = ["." if cell in ("-", "-1") else cell for cell in row.cells]
    for what, width in (("site", 1), ("survey", surveys)):
        for _ in range(lines.count(f"the number of {what} covariates")):
            covariate = lines.text(f"the name of a {what} covariate")
            heads += [covariate] if what == "site" else [f"{covariate}[{n + 1}]" for n in range(surveys)]
            for row in rows:
                row.cells.extend("NA" if cell == "-" else cell for cell in lines.row(f"`{covariate}`", width).cells)
    heads = [*_survey_heads(lines, surveys), *heads]
    if len(lines.left) > sites and "site" not in map(str.lower, heads):
        lines.text("its title")
        heads.append("site")
        for row in rows:
            row.cells.append(lines.text("the names of the sites"))
    return [Row(1, heads), *rows]


def _survey_heads(lines: _Lines, surveys: int) -> list[str]:
    seasons, _, methods = lines.text("the seasons").partition(";") if lines.left else (str(surveys), "", "")
    if methods.strip() not in ("", "0", "1"):
        raise InputError("these surveys are by several methods, which msmodel does not read from a .pao", lines.span)
    sizes = [int(size) or surveys for size in _COUNT.findall(seasons)]
    if len(sizes) == 1:
        sizes *= surveys // sizes[0]
    if sum(sizes) != surveys:
        raise InputError(f"expected the number of surveys in each season here, {surveys} in all", lines.span)
    if len(sizes) == 1:
        return [f"y[{survey + 1}]" for survey in range(surveys)]
    return [f"y[{season}.{survey + 1}]" for season, size in enumerate(sizes, 1) for survey in range(size)]
