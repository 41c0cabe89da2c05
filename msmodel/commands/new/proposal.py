"""How to read a file for a design that is named."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from msmodel.commands.new import counts, surveys
from msmodel.commands.new.designs import Look, add_format
from msmodel.commands.new.draft import Ask, Draft
from msmodel.data.advice import Question, SeveralSeasons, number_ranges
from msmodel.data.cells.dates import is_date
from msmodel.data.guess.codes import event_codes
from msmodel.data.guess.history_columns import header_years
from msmodel.data.histories import Histories
from msmodel.errors import Note
from msmodel.language import syntax as s
from msmodel.language.spec import load_spec, structures
from msmodel.text import resource

TREND = "trend"
# For each design of one closed period, the one for several.
_OPEN = {"occupancy": "dynamic_occupancy", "closed": "robust", "huggins": "robust", "n_mixture": "dail_madsen"}
_WITH_STATES = ("multistate", "multievent", "multistate_rates")


@dataclass
class Proposal:
    """`design` is a structure; or empty, where the draft's own model stands. With a `question`, it is only on trial."""

    draft: Draft
    design: str
    question: Question | None = None
    notes: list[Note] = field(default_factory=list)
    base: str = "1"  # what every formula has
    others: tuple[str, ...] = ()  # further answers to the question, which need the file read in another way


def designs() -> list[str]:
    return [*structures(), TREND]


def start_draft(data: Path, look: Look, kind: str, model: list[str], ask: Ask | None) -> Draft:
    draft = Draft(data, kind, model, ask)
    for question in look.questions:
        draft.take(question)
    return draft


def which_design(reason: str, *choices: str) -> Question:
    return Question(reason, tuple(f"use {design}" for design in choices if design in structures()))


def for_design(data: Path, look: Look, design: str, ask: Ask | None, is_final: bool = False) -> Proposal:
    """Unless the design `is_final`, one of a single period is questioned for a file of several."""
    if design == TREND:
        return _trend(data, look, ask)
    statements = load_spec(Path("spec"), f"use {design}").statements
    if any(isinstance(statement, s.Prior) and statement.name == "count" for statement in statements):
        return _for_counts(data, look, design, ask, is_final)
    draft = start_draft(data, look, "histories", [f"use {design}"], ask)
    add_format(draft, design, look, event_codes(look.sheet))
    if (histories := draft.settle(later="blank").histories) is not None:  # which a table of sites may settle
        surveys.add_sites(draft, histories)
        add_labels(draft, look, histories)
        if any(isinstance(st, s.Setting) and st.name == "expects visits" for st in statements) and not histories.visits:
            surveys.add_visits(draft, histories)
        draft.settle()
    seasons = next((note for note in draft.notes if isinstance(note, SeveralSeasons)), None)
    if seasons is None or is_final or design not in _OPEN:
        return Proposal(draft, design, base="from" if design in _WITH_STATES else "1")
    opened = for_design(data, look, _OPEN[design], None)
    opened.question = which_design(
        f"{seasons.sign}, but `{design}` takes them as one closed period", _OPEN[design], design
    )
    return opened


def _for_counts(data: Path, look: Look, design: str, ask: Ask | None, is_final: bool) -> Proposal:
    draft = start_draft(data, look, "table", [f"use {design}"], ask)
    sign = counts.add_site_counts(draft, look, is_open=design in _OPEN.values())
    workspace = draft.settle().workspace
    column = workspace.dataset.tables[0].columns.get("count") if workspace else None
    if design == "royle_nichols" and column is not None and (column.values > 1).any():
        draft.add("detected above 0", "this design takes detections, and the file has counts")
    sign = next((note.sign for note in draft.notes if isinstance(note, SeveralSeasons)), sign)
    if not sign or is_final or design in _OPEN.values():
        return Proposal(draft.settle(), design)
    reason = f"{sign}, but `{design}` takes them as one closed period"
    return Proposal(draft.settle(), design, which_design(reason, design), others=(_OPEN["n_mixture"],))


def _trend(data: Path, look: Look, ask: Ask | None) -> Proposal:
    """The library's model, over this file's years."""
    draft = start_draft(data, look, "table", [], ask)
    years = counts.add_yearly_counts(draft, look)
    example = (resource("specs") / TREND / "model.msm").read_text(encoding="utf-8")
    below_index = re.split(r"(?m)^index year .*\n", example)[1]
    draft.model = [f"index year = {years[0]}..{years[-1]}    # end it later for a forecast", *below_index.splitlines()]
    workspace = draft.settle().workspace
    counted = workspace.dataset.tables[0].columns.get("count") if workspace else None
    if counted is not None and (positive := counted.values[counted.values > 0]).size:
        centre = rf"\g<1>{math.log(positive.mean()):.0f}"  # the example's prior is for its own hundreds
        draft.model = [re.sub(r"^(x\[first\] *~ *normal\()[0-9.]+", centre, line) for line in draft.model]
    return Proposal(draft, "")


def add_labels(draft: Draft, look: Look, histories: Histories) -> None:
    """Years or dates that head the occasions."""
    tops = look.sheet.rows.take(slice(4))
    years = max((sorted(year for cell in row.cells for year in header_years([cell])) for row in tops), key=len)
    count = len(histories.shown_occasions)
    if histories.occasions[0] == "1" and len(set(years)) == len(years) == count > 2 and not draft.has("occasions"):
        uneven = ["intervals per year"] if years[-1] - years[0] >= count else []
        draft.add("\n".join([f"occasions {number_ranges(years)}", *uneven]), "these years head the columns")
    if histories.format == "histories" and all(map(is_date, histories.periods)) and not draft.has("intervals"):
        draft.add("intervals per day", "dates head the columns; the unit can also be week, month or year")
