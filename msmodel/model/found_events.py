"""Candidates whose events come from the data, with the codes that were found there."""

from dataclasses import replace

import numpy as np

from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.errors import Kind, Note, listing, plural
from msmodel.language import syntax as s
from msmodel.model.candidates import Candidate
from msmodel.model.parts import statements_by_part

_RARE, _COMMON = 2, 100  # encounters: a code with so few, among so many, may be mistyped
_UNKNOWN = ("?", "u", "unk", "unknown", "uncertain")


def with_found_events(candidate: Candidate, dataset: Dataset) -> Candidate:
    """Doubts about the codes go to the notes of the data."""
    by_part, found = statements_by_part(candidate), []
    for part, histories in dataset.parts.items():
        labels = {one.name: one for one in by_part.get(part, ()) if isinstance(one, s.Labels)}
        if "events" in labels and not labels["events"].labels:
            found.append(replace(labels["events"], labels=histories.codes, part=part))
            products = labels["states"].products if "states" in labels else ()
            last_is_unknown = any(factor.but_last for product in products for factor in product)
            dataset.notes += [note for note in _doubts(histories, last_is_unknown) if note not in dataset.notes]
    if len({events.labels for events in found}) > 1:
        codes = "; ".join(f"{events.part} has {listing(events.labels)}" for events in found)
        note = Note(Kind.DATA, f"the parts have different codes ({codes}); `events` would list them for all")
        dataset.notes += [note] * (note not in dataset.notes)
    return candidate.amended(found) if found else candidate


def _doubts(histories: Histories, last_is_unknown: bool) -> list[Note]:
    notes, codes, advice = [], histories.codes, "to settle it, list the codes with `events`"
    for number, code in enumerate(codes[1:], 1):
        has_code = (histories.events == number).sum(axis=1)
        count, span = int(histories.counts @ has_code), histories.table.span(int(np.argmax(has_code)))
        if count <= _RARE and histories.encounters >= _COMMON:
            message = f"the code `{code}` is in only {plural(count, 'encounter')}, and may be mistyped"
        elif code.casefold() in (other.casefold() for other in codes[:number]):
            message = f"the code `{code}` differs from another only in case, and is kept apart from it"
        elif code.casefold() in _UNKNOWN and last_is_unknown and code != codes[-1]:
            message = f"`{code}` is taken as a state, and the last code, `{codes[-1]}`, as seen with its state unknown"
        elif code.casefold() not in _UNKNOWN and last_is_unknown and codes[2:] == (code,):
            message = f"`{code}` is taken as seen with its state unknown, which leaves `{codes[1]}` as the only state"
            message += " (`use multistate` takes both as states)"
        elif code.casefold() in _UNKNOWN and not last_is_unknown:
            message = f"`{code}` is taken as a state; `use multievent` takes its last code as state unknown"
        else:
            continue
        notes.append(Note(Kind.DATA, f"{message}; {advice}", span))
    return notes
