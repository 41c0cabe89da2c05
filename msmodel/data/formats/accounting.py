"""The promise that nothing is lost in reading."""

from collections.abc import Sequence

from msmodel.data.advice import LeftOut
from msmodel.data.cells.header import Grid
from msmodel.data.files.sheet import Sheet
from msmodel.errors import Note, RunError


def account_for_rows(sheet: Sheet, grid: Grid | None, used: int, notes: Sequence[Note]) -> None:
    """Every row of a file is its header, or is used, or is counted in one of these warnings."""
    reported = sum(
        note.rows for note in notes if isinstance(note, LeftOut) and note.span and note.span.file == sheet.name
    )
    in_file = len(sheet.rows) - (grid is not None and grid.header is not None)
    if used + reported != in_file:
        counts = f"of its {in_file:,} rows, {used:,} were used and {reported:,} reported as left out"
        raise RunError(f"{sheet.name} was not read in full: {counts}. This is a fault in msmodel; please report it")
