"""The text of a proposed spec, and the warnings that go with it."""

import re
from dataclasses import replace
from pathlib import Path

from msmodel.commands.new.designs import Look, first_look
from msmodel.commands.new.draft import Ask, Draft, one_line, question_lines
from msmodel.commands.new.models import models_block
from msmodel.commands.new.proposal import Proposal, designs, for_design
from msmodel.commands.new.recognition import for_file
from msmodel.data.advice import Doubt, spelled
from msmodel.data.cells.header import fold
from msmodel.data.guess.history_columns import column_range
from msmodel.data.guess.profile import numbered_runs
from msmodel.data.histories import Histories
from msmodel.errors import Kind, Note, Span, plural
from msmodel.language.spec import load_spec
from msmodel.model.candidates import list_candidates
from msmodel.model.spec_models import vocabulary

_FROM_DATA = ("site", "count", "group")  # names that a structure means to find in the file


def propose(data: Path, design: str | None, ask: Ask | None = None) -> Proposal:
    look = first_look(data)
    proposal = for_design(data, look, design, ask) if design else for_file(data, look, ask)
    answer = None
    if ask and (question := proposal.question):
        answer = ask(replace(question, choices=(*question.choices, *(f"use {name}" for name in _others(proposal)))))
    if (chosen := (answer or "").removeprefix("use ")) in designs():
        proposal = for_design(data, look, chosen, ask, is_final=True)
    _add_models(proposal)
    return proposal


def _others(proposal: Proposal) -> list[str]:
    return [design for design in proposal.others if design in designs()]


def _add_models(proposal: Proposal) -> None:
    """Candidates; and another name for each column that would pass for one of the model's own."""
    draft, design = proposal.draft, proposal.design
    dataset = workspace.dataset if (workspace := draft.settle().workspace) else None
    draft.model = [f"use {design}", ""] if design else draft.model
    taken = _names_in(draft.model)
    if proposal.question is None and (design or draft.kind == "histories"):
        reserved = [*taken, *(_in_doubt(draft, dataset.columns) if dataset else ())]
        draft.model += models_block(design or "cjs", dataset, reserved, proposal.base)
    if dataset is None:
        return
    taken |= {"time", "elapsed"} & _names_in(draft.model)
    taken -= set(_FROM_DATA if draft.kind == "histories" else (*_FROM_DATA, "time", "year"))
    # A header matches `time` and `elapsed` in any case.
    clashes = [n for n in dataset.every_table[0].places if n in taken or fold(n) in taken & {"time", "elapsed"}]
    for name in clashes:
        draft.add(f"rename {spelled(name)} = {fold(name)}_data", f"the model has a `{fold(name)}` of its own")
    if clashes:
        draft.settle()


def _names_in(model: list[str]) -> set[str]:
    return set(vocabulary(list_candidates(load_spec(Path("spec"), "\n".join([*model, ""])))).exact)


def _in_doubt(draft: Draft, columns: set[str]) -> list[str]:
    """The columns that an open question offers for some role, and so no covariates."""
    choices = [line for entry in draft.entries if entry.is_open for line in entry.question.choices]
    offered = {word for line in choices for word in line.partition(" ")[2].split(", ")}
    return [name for name in columns if spelled(name) in offered]


def spec_text(proposal: Proposal, named: str, folder: Path) -> str:
    """`named` is the data's path, as the spec is to have it."""
    draft = proposal.draft
    block = draft.block(folder)
    if draft.histories is not None and not draft.is_open():
        block += _hints(draft.histories, first_look(draft.data))
    elif draft.problem is not None and not draft.is_open():
        block.append(f"# To settle: {one_line(draft.problem.message)}")
    model = draft.model
    if proposal.question is not None:
        model = question_lines(proposal.question.reason, proposal.question.choices)
        if others := _others(proposal):
            model.append(f"# For {' or '.join(others)}, start again, as in `msmodel new {others[0]} --data FILE`.")
    title = f"# Proposed by `msmodel new` for {one_line(draft.data.name)}. Read it through before you trust it."
    lines = [title, "", f"{draft.kind} {named} {{", *(f"  {line}" for line in block), "}", *model]
    return "\n".join(lines).rstrip() + "\n"


def _hints(histories: Histories, look: Look) -> list[str]:
    count = len(histories.shown_occasions)
    unit = "record" if histories.format == "known-fate" else histories.unit
    hints = [f"# {plural(histories.counts.sum(), unit)} on {count} occasions."]
    if histories.periods[0] == "1" and histories.format != "nest" and not histories.origin.fates:
        hints.append(f"# To label them, add a line such as: occasions 2001..{2000 + (len(histories.visits) or count)}")
    if len(histories.group_labels) > 1 and histories.group_labels[0] == "1":
        hints.append(f"# To name the groups: groups sex = {', '.join(f'level{n}' for n in histories.group_labels)}")
    for run in numbered_runs(look.columns):
        name = "_".join(re.findall(r"[^\W\d_]+", run[0].name))
        if name and len(run) == count and run[0].name in histories.table.columns and name not in histories.series:
            hints.append(f"# For a covariate that changes: series {name} = {column_range(run)}")
    return hints


def spec_notes(proposal: Proposal) -> list[Note]:
    """Each choice that was made or left open, and then what the reading itself has to say."""
    draft, notes = proposal.draft, []
    for entry in draft.entries:
        if entry.is_open:
            notes.append(Note(Kind.DATA, f"the spec has a `?` to settle: {entry.question.reason}", entry.span))
        elif entry.question.sure:
            notes += [
                Note(Kind.DATA, f"the spec has `{line}`, since {entry.question.reason}", entry.span)
                for line in entry.lines
            ]
    if proposal.question is not None:
        notes.append(Note(Kind.DATA, f"the spec has `use ?` to settle: {proposal.question.reason}"))
    if draft.is_open():
        return _located(notes, draft)
    asked = {entry.question for entry in draft.entries}
    notes += [note for note in draft.notes if not (isinstance(note, Doubt) and asked.intersection(note.questions))]
    if draft.problem is not None:
        message = f"settle this, in the spec or the file, before it runs: {draft.problem.message}"
        notes.append(Note(Kind.DATA, message, draft.problem.span))
    if draft.histories is not None:  # why a column that looks useful is in no model
        columns = (column for column in draft.histories.table.columns.values() if not column.holds_dates)
        notes += [problem for column in columns for problem in column.problems[:1]][:3]
    return _located([*notes, *proposal.notes], draft)


def _located(notes: list[Note], draft: Draft) -> list[Note]:
    """A line of the spec on trial is not where the written one has it, so such a note points at the data."""
    return [
        replace(note, span=Span(str(draft.data))) if note.span and note.span.file == "spec" else note for note in notes
    ]
