"""Finding BUGS models in a text: alone, or in an R script as a string, a function or `nimbleCode`. No R is run."""

import bisect
import re
from dataclasses import dataclass
from enum import Enum, auto

from msmodel import limits
from msmodel.errors import InputError, Span

_COMMENT = re.compile(r"#[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_BEGINNING = re.compile(r"\s*(?:(?:model|data)\s*\{|var\s+[A-Za-z][^{}]*\{)")
_R_PIECE = re.compile(r"""#[^\n]*|"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'""", re.DOTALL)
_R_BLOCK = re.compile(r"\b(?:(?P<nimble>nimbleCode)\s*\(\s*(?:code\s*=\s*)?|function\s*\(\s*(?:\.\.\.\s*)?\)\s*)(?=\{)")
_CHUNK = re.compile(r"(^```+ *\{r[^\n]*\n(?:(?!```)[^\n]*\n)*+)", re.MULTILINE)
_ASSIGNED = re.compile(r"([A-Za-z][\w.]*)\s*(?:<-|=)\s*(?:nimble::)?\Z")
_DISTRIBUTED = re.compile(r"~\s*(?:d\w+|T)\s*\(")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Dialect(Enum):
    JAGS = auto()
    R_FUNCTION = auto()
    NIMBLE = auto()


@dataclass(frozen=True)
class Found:
    """`code` has the length of the model's text, which begins at `start`, but has no comments."""

    name: str  # the R variable that holds it, if one does
    start: int
    code: str
    dialect: Dialect


class Source:
    def __init__(self, name: str, text: str) -> None:
        self.name, self.lines = name, text.split("\n")
        self._starts = [0, *(match.end() for match in re.finditer("\n", text))]

    def span(self, start: int, end: int) -> Span:
        line = bisect.bisect_right(self._starts, start)
        return Span(self.name, line, start - self._starts[line - 1] + 1, max(1, end - start), self.lines[line - 1])


def _blank(match: re.Match[str]) -> str:
    return " " * len(match.group())


def find_models(text: str) -> list[Found]:
    """In the order of the text. A spec has none."""
    if _BEGINNING.match(code := _COMMENT.sub(_blank, text)):
        return [Found("", 0, code, Dialect.JAGS)]
    if _CHUNK.search(text):  # R Markdown, whose prose has apostrophes
        text = "".join(part if n % 2 else " " * len(part) for n, part in enumerate(_CHUNK.split(text)))
    script, found = _R_PIECE.sub(_blank, text), []

    def assigned(position: int) -> str:
        match = _ASSIGNED.search(script[max(0, position - 100) : position])
        return match[1] if match else ""

    for piece in _R_PIECE.finditer(text):
        if piece.group()[0] != "#":
            content = re.sub(r"\\(.)", lambda m: " \n" if m[1] == "n" else "  ", piece.group()[1:-1], flags=re.DOTALL)
            if _BEGINNING.match(code := _COMMENT.sub(_blank, content)):
                found.append(Found(assigned(piece.start()), piece.start() + 1, code, Dialect.JAGS))
    end = 0
    for match in _R_BLOCK.finditer(script):
        if match.start() >= end:
            code = _braced(script, match.end())
            if match["nimble"] or (_DISTRIBUTED.search(code) and "nimbleCode" not in code):
                dialect = Dialect.NIMBLE if match["nimble"] else Dialect.R_FUNCTION
                found.append(Found(assigned(match.start()), match.end(), code, dialect))
                end = match.end() + len(code)
    return sorted(found, key=lambda one: one.start)


def _braced(script: str, start: int) -> str:
    depth = 0
    for brace in re.compile("[{}]").finditer(script, start):
        depth += 1 if brace.group() == "{" else -1
        if not depth:
            return script[start : brace.end()]
    return script[start:]


def check_brackets(source: Source, found: Found) -> None:
    """A parser would complain far from the bracket that was left open."""
    opened: list[tuple[str, Span]] = []
    for match in re.finditer(r"[()\[\]{}]", found.code):
        bracket, span = match.group(), source.span(found.start + match.start(), found.start + match.end())
        if bracket in _CLOSERS:
            opened.append((bracket, span))
            limits.NESTING.check(len(opened), span)
        elif not opened or (opened[-1][0] == "{" and bracket != "}"):
            raise InputError(f"this `{bracket}` closes nothing", span)
        elif _CLOSERS[opened[-1][0]] != bracket:
            break
        else:
            opened.pop()
    if opened:
        bracket, span = opened[-1]
        raise InputError(f"this `{bracket}` is never closed; expected a `{_CLOSERS[bracket]}`", span)
