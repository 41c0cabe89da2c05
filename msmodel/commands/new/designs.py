"""A first look at a file, and the design that its columns give away, if any."""

from dataclasses import dataclass
from pathlib import Path

from msmodel.commands.new.draft import Draft
from msmodel.data.advice import Doubt, Question
from msmodel.data.cells import names
from msmodel.data.cells.header import fold
from msmodel.data.files.sheet import Sheet, read_sheet
from msmodel.data.formats.declared import strip_biomeco
from msmodel.data.guess.fates import fate_columns, is_plain_fate
from msmodel.data.guess.formats import evident_format, holds_checks, holds_pairs, nest_day_choices
from msmodel.data.guess.header import find_grid
from msmodel.data.guess.periods import period_choices
from msmodel.data.guess.profile import Profile, combinations, profile_columns
from msmodel.data.guess.roles import likely_animals
from msmodel.errors import InputError, Note
from msmodel.language.options import Options, written_options

_HEADERS = (
    *(*names.HISTORY_NAMES, *names.ANIMAL_NAMES, *names.SITE_NAMES, *names.TIME_NAMES, *names.COUNT_NAMES),
    *(*names.NEST_COLUMNS, "released", "never", "deploymentID"),
)
_BY_FORMAT = {"nest": "nest", "known-fate": "known_fate", "recovery-matrix": "seber", "m-array": "cjs"}
_RECOVERIES = ("seber", "brownie", "burnham")


@dataclass
class Look:
    """`columns` is empty for a file with no header, or one that cannot be read as a table."""

    sheet: Sheet
    columns: list[Profile]
    questions: list[Question]  # that had to be settled to read it at all


def first_look(path: Path) -> Look:
    notes: list[Note] = []
    sheet = read_sheet(path, Options((), ()), None, notes)
    questions = [question for note in notes if isinstance(note, Doubt) for question in note.questions]
    if questions:  # another sheet of a workbook
        line = questions[0].choices[0].removeprefix("sheet ")
        sheet = read_sheet(path, Options(written_options({"sheet": line}), ["sheet"]), None, [])
    try:
        strip_biomeco(table := Sheet(**vars(sheet)))
        grid = find_grid(table, _HEADERS, ("0", "1"), [])
    except InputError:
        return Look(sheet, [], questions)
    return Look(sheet, profile_columns(grid, grid.header.cells) if grid.header else [], questions)


def evident_design(look: Look) -> str | None:
    """From MARK's statements, or from columns that only one design has."""
    question, columns = evident_format(look.sheet), look.columns
    format = look.sheet.statements.format or (question.choices[0].removeprefix("format ") if question else None)
    if format in _BY_FORMAT:
        return _BY_FORMAT[format]
    if not any(map(is_plain_fate, fate_columns(columns))) or holds_pairs(columns, Options((), ())):
        return None
    of_nests = [column for column in columns if names.names_animal(column.name) and column.is_called(r"nest\w*")]
    animals = [column for column in columns if names.may_name_animal(column.name) and column not in of_nests]
    if nest_day_choices(columns)[1] or (of_nests and not animals and holds_checks(columns)):
        return "nest"
    is_once_each = columns[0].is_unique if not animals else animals[0].is_unique
    is_followed = period_choices([column for column in columns if column.is_dates])[1]
    return "known_fate" if is_once_each and is_followed and not of_nests else None


def names_sites(look: Look) -> bool:
    """Whether the rows are of sites, or of visits to them, by the names of the columns."""
    columns = look.columns
    if look.sheet.separator == "pao" or any(fold(c.name) in names.SITE_NAMES and c.is_unique for c in columns):
        return True
    sites = [column for column in columns if names.names_site(column.name) and len(column.values) > 1]
    if not sites or any(names.names_animal(column.name) and column.values for column in columns):
        return False
    if any(column.is_unique for column in sites):
        return True
    if any(fold(column.name) in names.HISTORY_NAMES for column in columns) or sum("#" in c.stem for c in columns) > 2:
        return False
    # Visits have a column of 0 and 1 or of counts; photographs have a species, or little else.
    times = [column for column in columns if column.is_dates or column.is_called("visit|survey|year|season|occasion")]
    is_once_each = bool(times) and combinations(sites[0], *times) > 0.9 * len(sites[0].sample)
    rivals = [c for c in likely_animals(columns, of_sites=False) if len(c.values) > len(sites[0].values)]
    rivals = [c for c in rivals if names.may_name_animal(c.name) or not is_once_each]
    return not rivals or (
        any(names.names_species(c.name) for c in columns) and not names.may_name_animal(rivals[0].name)
    )


def add_format(draft: Draft, design: str, look: Look, events: list[str]) -> None:
    """The `format` line that a design needs for this file. `events` are the codes that the file seems to have."""
    array = evident_format(look.sheet)
    if design in ("nest", "known_fate"):
        draft.add(f"format {design.replace('_', '-')}", f"`use {design}` needs it")
    elif look.sheet.statements.format:  # the reader will name the line
        return
    elif array and "format m-array" in array.choices:
        is_dead = design in _RECOVERIES
        other = (
            f"if they were {'alive' if is_dead else 'dead'}, start from `msmodel new {'cjs' if is_dead else 'seber'}`"
        )
        reason = f"each row is a release, with those {'found dead' if is_dead else 'seen again'}; {other}"
        draft.add("format recovery-matrix" if is_dead else "format m-array", reason)
    elif design in _RECOVERIES and events == ["0", "1"]:
        draft.add("format live-dead", "recoveries in 0 and 1 are in MARK's pairs")
