"""What every reader of histories is handed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msmodel.data.cells.header import Vocabulary
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.language.options import Options


@dataclass(frozen=True)
class Request:
    """What the spec asks of a file of histories."""

    declared: Span
    events: Sequence[str]
    options: Options
    vocabulary: Vocabulary
    notes: list[Note]
    keep_unseen: bool = False
    from_start: bool = False  # occasions before an animal's first capture are part of the likelihood
    closed: bool = False  # the model has no transitions
    expects_visits: bool = False
    open_events: bool = False  # `events` are a first guess, and the file has the last word
    sites: Any = None  # the path or data frame of the table that `sites` names

    @property
    def has_visits(self) -> bool:
        """Whether the design can have several visits in each period."""
        return self.keep_unseen or self.expects_visits

    @property
    def unit(self) -> str:
        """What a history is of."""
        return "nest" if self.options.word("format") == "nest" else "site" if self.keep_unseen else "animal"

    def note(self, message: str, span: Span | None) -> None:
        self.notes.append(Note(Kind.DATA, message, span))

    def need_events(self, *meanings: str) -> None:
        """Some formats have no codes of their own, and take the spec's events in order."""
        if len(self.events) < len(meanings):
            example = listing(range(len(meanings)))
            message = f"this format needs events for {listing(meanings)}, in that order, as in `events {example}`"
            raise InputError(message, self.options.span("format") or self.declared)
