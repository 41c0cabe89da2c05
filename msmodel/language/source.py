"""Spec text made ready for the grammar, without moving a character, so that positions stay true."""

import bisect
import re

from msmodel import limits
from msmodel.errors import InputError, Span

_QUOTES = str.maketrans({**dict.fromkeys("“”„‟«»″", '"'), **dict.fromkeys("‘’‚‛′", "'")})
TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\t\f\v\u00a0\u202f\u205f\u3000\u2060" + "".join(map(chr, range(0x2000, 0x200C))), " "),
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212\u00ad\ufe63\uff0d", "-"),
        **dict.fromkeys("∗×⁎", "*"),
        **dict.fromkeys("∼˜～", "~"),
    }
)
_PIECES = re.compile(r""""[^"\n]*"|'[^'\n]*'|#[^\n]*|[()\[\]{}\n"']|[^"'#()\[\]{}\n]+""")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Source:
    """One spec file."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.lines = text.split("\n")
        self._starts = [0, *(match.end() for match in re.finditer("\n", text))]
        self.clean = self._prepare(text)

    def span(self, start: int, end: int) -> Span:
        line = bisect.bisect_right(self._starts, start)
        return Span(self.name, line, start - self._starts[line - 1] + 1, max(1, end - start), self.lines[line - 1])

    def statement_at(self, span: Span) -> str:
        position = self._starts[span.line - 1] + span.column - 1
        start = max(self.clean.rfind(mark, 0, position) for mark in "\n;{") + 1
        return " ".join(re.split("[\n;{}]", self.clean[start:], maxsplit=1)[0].split())

    def _prepare(self, text: str) -> str:
        pieces: list[str] = []
        opened: list[tuple[str, Span]] = []
        last = ""
        for match in _PIECES.finditer(text.translate(_QUOTES)):
            piece = match.group()
            if piece[0] == "#":
                piece = " " * len(piece)
            elif piece in ('"', "'"):
                raise InputError("this quote is not closed on its line", self.span(*match.span()))
            elif piece[0] in "\"'":  # an apostrophe in a file name stays as it was typed
                piece = piece[0] + text[match.start() + 1 : match.end() - 1] + piece[-1]
            elif piece in _CLOSERS:
                if piece == "{" and opened and opened[-1][0] != "{":
                    break
                opened.append((piece, self.span(*match.span())))
                limits.NESTING.check(len(opened), opened[-1][1])
            elif piece in _CLOSERS.values():
                if not opened or (opened[-1][0] == "{" and piece != "}"):
                    raise InputError(f"this `{piece}` closes nothing", self.span(*match.span()))
                if _CLOSERS[opened[-1][0]] != piece:
                    break
                opened.pop()
            elif piece == "\n":
                if last in ("+", ",") or (opened and opened[-1][0] != "{"):
                    piece = " "
            else:
                piece = piece.translate(TYPOGRAPHY)
            pieces.append(piece)
            last = "\n" if piece == "\n" else piece.rstrip()[-1:] or last
        if opened:
            bracket, span = opened[-1]
            raise InputError(f"this `{bracket}` is never closed; expected a `{_CLOSERS[bracket]}`", span)
        return "".join(pieces)
