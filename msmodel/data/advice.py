"""Lines of spec that a message offers, written so that they can be pasted in as they stand."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from msmodel.errors import InputError, Note, Span
from msmodel.language.unparse import quoted


class Unsettled(InputError):
    """The file could be read in two ways. `lines` are the likelier way, which `new --data` takes and shows."""

    def __init__(self, message: str, span: Span | None = None, lines: Sequence[str] = ()) -> None:
        super().__init__(message, span)
        self.lines = lines


@dataclass(frozen=True)
class Suggestion(Note):
    """A warning that another reading is likelier. `new --data` takes its `line`."""

    line: str = ""


def spelled(*words: object) -> str:
    """Words of an option, in quotes where they need them."""
    texts = map(str, words)
    return ", ".join(text if re.fullmatch(r"[^\s,;={}\"'#]+", text) else quoted(text) for text in texts)


def number_ranges(numbers: Iterable[int]) -> str:
    """`2001..2004, 2006, 2007`."""
    parts: list[str] = []
    for _, pairs in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        parts += [f"{run[0]}..{run[-1]}"] if len(run) > 2 else map(str, run)
    return ", ".join(parts)
