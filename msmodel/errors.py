"""What msmodel says about a user's input: errors and notes that point at a place in a file."""

import difflib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum

MOST_PROBLEMS = 20
_SHOWN_WIDTH = 100
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """A user's text with the characters that would steer a terminal replaced."""
    return _CONTROL.sub("\ufffd", text)


@dataclass(frozen=True)
class Span:
    """A place in a file. Lines and columns count from 1; 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    width: int = 1
    text: str = ""

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part)

    def excerpt(self) -> str:
        if not self.text.strip():
            return ""
        cut = max(0, self.column - _SHOWN_WIDTH + 20)
        shown = self.text.replace("\t", " ")[cut : cut + _SHOWN_WIDTH].rstrip()
        lines = [f"{self.line:>5} | {shown}"]
        if self.column:
            indent = self.column - 1 - cut
            lines.append("      | " + " " * indent + "^" * max(1, min(self.width, len(shown) - indent)))
        return "\n" + "\n".join(lines)


class Kind(StrEnum):
    """What a note is about. Code tells notes apart by this, and never by their words."""

    ERROR = "error"
    DATA = "data"  # how a file was read, or what in it is doubtful
    SPEC = "spec"  # a statement that may not do what was meant
    CHOICE = "choice"  # what a command chose, where the user did not say
    APPROXIMATE_COUNTS = "approximate counts"  # which stays with the numbers wherever they are shown
    ACCURACY = "accuracy"  # an approximation or a limit is felt at the estimates
    CONVERGENCE = "convergence"
    ESTIMATE = "estimate"
    INTERVAL = "interval"
    COMPARISON = "comparison"  # rankings, averages and tests between models
    FIT_TEST = "fit test"
    SIMULATION = "simulation"  # and projection
    STORAGE = "storage"
    AUDIT = "audit"  # a result failed a check that every result should pass


@dataclass(frozen=True)
class Note:
    """One thing to tell the user, and where it applies. `model` names the fit that it is about, if it is about one."""

    kind: Kind
    message: str
    span: Span | None = None
    model: str = field(default="", kw_only=True)
    subject: str = field(default="", kw_only=True)  # the quantity that it says is left out

    @property
    def text(self) -> str:
        return f"model {self.model}: {self.message}" if self.model else self.message

    def render(self, severity: str) -> str:
        if self.span is None:
            return printable(f"{severity}: {self.text}")
        return printable(f"{self.span}: {severity}: {self.text}{self.span.excerpt()}")

    def __str__(self) -> str:
        return printable(f"{self.span}: {self.text}" if self.span else self.text)


class InputError(Exception):
    """The spec, the data or the options are at fault."""

    def __init__(self, message: str | Iterable[Note], span: Span | None = None) -> None:
        self.problems = [Note(Kind.ERROR, message, span)] if isinstance(message, str) else list(message)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(problem.render("error") for problem in self.problems)


class RunError(Exception):
    """The input was sound, but the work could not be done."""


class ModelWarning(UserWarning):
    """A note about the data or a fit, as the Python functions issue it."""


class AuditWarning(ModelWarning):
    """A fault in msmodel itself, which the tests treat as an error."""


def warn(notes: Iterable[Note]) -> None:
    for note in notes:
        warnings.warn((AuditWarning if note.kind is Kind.AUDIT else ModelWarning)(note), stacklevel=2)


@contextmanager
def gathered_notes() -> Iterator[list[Note]]:
    """A list whose notes are issued as warnings at the end, even after an error, which they may explain."""
    notes: list[Note] = []
    try:
        yield notes
    finally:
        warn(dict.fromkeys(notes))


class Problems:
    """Gathers errors, so that one run reports them all."""

    def __init__(self) -> None:
        self.found: list[Note] = []

    def add(self, message: str, span: Span | None) -> None:
        note = Note(Kind.ERROR, message, span)
        if note in self.found:
            return
        if len(self.found) == MOST_PROBLEMS:
            raise InputError([*self.found, Note(Kind.ERROR, f"stopped after {MOST_PROBLEMS} errors; there are more")])
        self.found.append(note)

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for note in error.problems:
                self.add(note.message, note.span)

    def check(self) -> None:
        if self.found:
            raise InputError(self.found)


def listing(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 2], "...", words[-1]]
    return ", ".join(words)


def plural(count: float, noun: str, many: str = "") -> str:
    return f"{count:,.0f} {noun if count == 1 else many or noun + 's'}"


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A 'did you mean' clause, or nothing when no name is close."""
    by_case = {other.casefold(): other for other in sorted(known) if other != name}
    close = difflib.get_close_matches(name.casefold()[:100], by_case, n=1, cutoff=cutoff)
    return f"; did you mean `{by_case[close[0]]}`?" if close else ""
