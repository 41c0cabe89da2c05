"""Comments in a data file. They are blanked, so that every line keeps its number."""

import re

from msmodel.errors import InputError, Kind, Note, Span, plural

# `#12` may be a ring number and `#N/A` a missing value, so a comment needs a space after its mark.
# A line of backticks is the fence that comes with text copied from a web page.
_LINE = r"^ *(?:#+(?: .*)?|```\w*)$"
_BLOCK = r"/\*(?s:.*?)(?:\*/|\Z)"
_IN_RECORDS = re.compile(f"{_BLOCK}|{_LINE}", re.MULTILINE)
# Among cells `Y/*` and `*/G` may be colour rings, so `/*` opens a comment only in these places.
_AMONG_CELLS = re.compile(
    "|".join(
        (
            _LINE,
            rf'^(?P<before>(?:[^\n,;\t|"]*? )??){_BLOCK}',  # first on its line, or after words set apart by spaces
            r'(?P<quoted>(?<![^\n,;\t| ])"[^"]*(?:""[^"]*)*"(?![^\n,;\t| ]))',  # never inside quotes
            r"/\*[^\n,;\t]*?\*/",  # within one cell
            r"(?<=[ \t])/\*.*?\*/ *$",  # at the end of a line
        )
    ),
    re.MULTILINE,
)


def blank_comments(text: str, among_cells: bool) -> tuple[str, list[tuple[int, str]]]:
    """The text without its comments, and each comment with the line on which it starts."""
    if not any(mark in text for mark in ("/*", "#", "```")):
        return text, []
    pieces, comments, end, line = [], [], 0, 1
    for found in (_AMONG_CELLS if among_cells else _IN_RECORDS).finditer(text):
        if among_cells and found["quoted"]:
            continue
        start = max(found.start(), found.end("before") if among_cells else 0)
        line += text.count("\n", end, start)
        comment = text[start : found.end()]
        comments.append((line, comment))
        pieces += [text[end:start], " " * ("/*" in comment), "\n" * comment.count("\n")]
        end, line = found.end(), line + comment.count("\n")
    return "".join([*pieces, text[end:]]), comments


def refuse_unclosed(comments: list[tuple[int, str]], name: str) -> None:
    for line, comment in comments[-1:]:
        if comment.startswith("/*") and "*/" not in comment[2:]:
            raise InputError("this `/*` comment is never closed", Span(name, line))


def count_commented_rows(
    comments: list[tuple[int, str]], lines: range, separator: str, width: int, name: str
) -> list[Note]:
    """A warning if comments among these `lines` hold what could be rows, of `width` cells."""
    rows = [
        start + offset
        for start, comment in comments
        for offset, text in enumerate(comment.split("\n"))
        if start + offset in lines and separator != " " and text.count(separator) == width - 1 > 0
    ]
    if not rows:
        return []
    return [Note(Kind.DATA, f"left out {plural(len(rows), 'row')} inside comments", Span(name, rows[0]))]
