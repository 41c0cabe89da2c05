"""Lines of spec that a message offers, written so that they can be pasted in as they stand."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import SupportsInt

from msmodel.errors import InputError, Kind, Note, Span

_DOUBLE, _SINGLE = '"“”„‟«»″', "'‘’‚‛′"  # a spec reads each kind alike
QUOTES = re.compile(f"[{_DOUBLE}{_SINGLE}]")


@dataclass(frozen=True)
class Question:
    """Something that a file leaves open, and the ways to settle it, likeliest first.

    A choice is one or more lines of spec; an empty one leaves the spec as it is. `new` takes the first choice where
    the evidence is `sure`, and otherwise asks.
    """

    reason: str
    choices: tuple[str, ...]
    sure: bool = False


@dataclass(frozen=True)
class Doubt(Note):
    """A warning or an error that lines of spec can settle."""

    questions: tuple[Question, ...] = ()


@dataclass(frozen=True)
class LeftOut(Note):
    """Says that some of a file's rows are not used."""

    rows: int = 0


@dataclass(frozen=True)
class SeveralSeasons(Note):
    """Warns that a model of one closed period was given several. `sign` says what shows it."""

    sign: str = ""


def doubt(reason: str, advice: str, span: Span | None, *choices: str, sure: bool = False) -> Doubt:
    return Doubt(Kind.DATA, f"{reason}; {advice}", span, (Question(reason, choices, sure),) if choices else ())


def unsettled(reason: str, advice: str, span: Span | None, *choices: str, sure: bool = False) -> InputError:
    """A doubt that stops the reading."""
    return InputError([replace(doubt(reason, advice, span, *choices, sure=sure), kind=Kind.ERROR)])


def left_out(rows: SupportsInt, message: str, span: Span | None) -> LeftOut:
    return LeftOut(Kind.DATA, message, span, int(rows))


def in_quotes(text: str) -> str:
    """What a spec cannot hold is dropped: line breaks, and quotes of both kinds. Names still match without them."""
    text = " ".join(text.split())
    if not set(text) & set(_DOUBLE):
        return f'"{text}"'
    return f'"{QUOTES.sub("", text)}"' if set(text) & set(_SINGLE) else f"'{text}'"


def spelled(*words: object) -> str:
    """Words of an option, in quotes where they need them."""
    return ", ".join(text if re.fullmatch(r"[\w./:-]+", text) else in_quotes(text) for text in map(str, words))


def number_ranges(numbers: Iterable[int]) -> str:
    """`2001..2004, 2006, 2007`."""
    parts: list[str] = []
    for _, pairs in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        parts += [f"{run[0]}..{run[-1]}"] if len(run) > 2 else map(str, run)
    return ", ".join(parts)
