"""The design of a file for which the user names none. Where the file leaves a doubt, that too is a question."""

import re
from pathlib import Path

import numpy as np

from msmodel.commands.new.designs import Look, evident_design, names_sites
from msmodel.commands.new.draft import Ask, Draft
from msmodel.commands.new.models import arrows
from msmodel.commands.new.proposal import TREND, Proposal, add_labels, for_design, start_draft, which_design
from msmodel.data.advice import Question
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import may_name_animal
from msmodel.data.guess.codes import event_codes, looks_followed, looks_paired
from msmodel.data.histories import Histories
from msmodel.errors import Kind, Note, Span
from msmodel.language.unparse import quoted

_PLAIN = ["0", "1"]
_MANY_EMPTY = 0.1  # the share of all-zero rows beyond which they can only be sites
_SHORT_STUDY = 14  # days, within which a population is usually taken as closed


def for_file(data: Path, look: Look, ask: Ask | None) -> Proposal:
    if design := evident_design(look):
        return for_design(data, look, design, ask)
    if names_sites(look):
        return _for_sites(data, look)
    events = event_codes(look.sheet)
    draft = _with_events(data, look, events)
    # What looked like codes may be a covariate, or the times of sightings.
    is_doubtful = draft.histories is None or _tells_recaptures(draft.histories)
    if is_doubtful and events != _PLAIN and (plain := _with_events(data, look, _PLAIN)).histories:
        draft, events = plain, _PLAIN
    histories = draft.histories
    is_counted = all(map(str.isdigit, events)) and events[0] == "0" and not draft.has("format")
    if (
        histories is not None
        and is_counted
        and histories.never_seen >= _MANY_EMPTY * (histories.never_seen + histories.counts.sum())
    ):
        return _for_sites(data, look)
    if histories is None and is_counted and not draft.is_open():
        sites = _for_sites(data, look)
        if sites.draft.histories is not None and (~sites.draft.histories.seen).mean() >= _MANY_EMPTY:
            return sites
    if histories is None or draft.is_open("animal", "time", "history"):
        return _unknown(draft)
    if ask is not None and draft.is_open():
        draft = _with_events(data, look, events, ask)
    return _for_animals(look, draft, events) if draft.histories else Proposal(draft, "cjs")


def _tells_recaptures(histories: Histories) -> bool:
    """Whether the events of sightings only say `new` or `recapture`: one code opens every history, and no other."""
    firsts = np.unique(histories.events[np.arange(len(histories)), histories.first])
    is_named = histories.format == "sightings" and fold(histories.origin.event) != "state"
    return is_named and len(firsts) == 1 and (histories.events == firsts[0]).sum() == len(histories)


def _with_events(data: Path, look: Look, events: list[str], ask: Ask | None = None) -> Draft:
    if look.sheet.statements.format == "live-dead":
        events += [] if events[-1] in ("2", "found") else ["2" if events == _PLAIN else "found"]
    return start_draft(data, look, "histories", [_events_line(events)], ask).settle()


def _events_line(events: list[str]) -> str:
    return f"events {', '.join(map(quoted, events))}"


def _for_sites(data: Path, look: Look) -> Proposal:
    """Detections and misses at sites are for occupancy. Counts, or detections alone, could be for more."""
    proposal = for_design(data, look, "occupancy", None)
    draft, design = proposal.draft, proposal.design
    if draft.has("detected"):
        question = which_design("the rows are of sites, with counts or states", design)
        return Proposal(draft, design, question, others=("n_mixture", "royle_nichols", "multistate_occupancy"))
    if draft.histories is None or draft.is_open() or draft.has("sites"):
        return Proposal(
            draft, design, which_design("the rows seem to be of sites", design), others=("n_mixture", "cjs")
        )
    return Proposal(draft, design)


def _unknown(draft: Draft) -> Proposal:
    question = which_design("the file does not show its design", "cjs", "closed", "huggins")
    return Proposal(draft, "cjs", question, others=("occupancy", "n_mixture", "known_fate", "nest", TREND))


def _for_animals(look: Look, draft: Draft, events: list[str]) -> Proposal:
    histories = draft.histories
    assert histories is not None
    if histories.format == "histories" and looks_paired(histories.events[:20_000]):
        events = _as_pairs(draft, histories, events)
    elif histories.recovery is None:
        present = {0, 1 if len(events) == 2 else 0, *np.unique(histories.events).tolist()}
        events = [event for code, event in enumerate(events) if code in present]
    draft.model = [_events_line(events)]
    if (histories := draft.settle().histories) is None:
        return _unknown(draft)
    add_labels(draft, look, histories)
    if histories.format == "known-fate":
        return Proposal(draft, "known_fate")
    if histories.recovery is not None and events == ["0", "1", "2"]:
        return Proposal(draft, "burnham" if histories.releases > histories.counts.sum() else "seber")
    if events == _PLAIN:
        design = "robust" if histories.visits else "cjs"
        return Proposal(draft, design, _doubt_design(look, histories, design))
    return _with_states(draft, histories, events)


def _doubt_design(look: Look, histories: Histories, design: str) -> Question | None:
    """Marked animals seen on several occasions are for survival, unless the file shows something else."""
    if histories.encounters == histories.counts.sum():
        return which_design("no animal is seen twice, so the rows may not be what they seem", design, "occupancy")
    of_animals = any(may_name_animal(column.name) or column.is_called("sex|age") for column in look.columns)
    if histories.never_seen and look.columns and not of_animals:
        return which_design("some rows are all zero, as those of sites can be", "occupancy", design)
    is_daily = all(re.fullmatch(r"\d{4}-\d\d-\d\d", label) for label in histories.periods)
    if is_daily and np.ptp(np.array(histories.periods, "datetime64[D]")).astype(int) < _SHORT_STUDY:
        return which_design("the occasions are all within two weeks", "closed", "huggins", design)
    return None


def _as_pairs(draft: Draft, histories: Histories, events: list[str]) -> list[str]:
    """Adds the format, and returns the events for it."""
    live = set(np.unique(histories.events[:, ::2]).tolist())
    events = [event for code, event in enumerate(events) if not code or code in live]
    events.append("2" if events == _PLAIN else "found")
    draft.model = [_events_line(events)]
    draft.add("format live-dead", "no animal is seen after an even position, as in MARK's pairs")
    if (pairs := draft.settle().histories) and len(events) == 3 and looks_followed(pairs.events, 2):
        draft.add("format known-fate", "these are pairs, and no animal dies unseen")
    return events


def _with_states(draft: Draft, histories: Histories, events: list[str]) -> Proposal:
    """Each live event as a state. With recoveries, or BUGS's code for not seen, the steps are written out."""
    notes = []
    ends = histories.terminal_events() if histories.recovery is None else [histories.recovery]
    recovery = events[ends[0]] if len(ends) == 1 and len(events) > 2 else None
    if recovery is not None:
        notes.append(
            Note(Kind.DATA, f"the spec takes the event `{recovery}` as found dead, since no animal is seen after it")
        )
    if events[0] != "0":
        message = f"the file has no `0`, so the spec takes `{events[0]}` as not seen, as in BUGS"
        notes.append(Note(Kind.DATA, f"{message}: `events {', '.join(events)}`", Span(str(draft.data))))
    if recovery is None and events[0] == "0" and len(events) > 2:
        draft.model = ["use multistate"]
        message = 'the spec takes each code as a state; if one means "state unknown", write `use multievent`'
        return Proposal(draft, "multistate", notes=[Note(Kind.DATA, message)], base="from")
    draft.model = arrows(events, recovery)
    return Proposal(draft, "", notes=notes, base="from" if len(events) - (recovery is not None) > 2 else "1")
