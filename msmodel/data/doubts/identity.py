"""Reasons to doubt that a column names each animal, once and for all."""

import re
from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import spelled, unsettled
from msmodel.data.cells.header import Grid, fold
from msmodel.data.cells.names import ANIMAL_NAMES
from msmodel.data.cells.values import whole_code
from msmodel.data.doubts.sightings import Seen
from msmodel.data.files.rows import Cells
from msmodel.data.guess.profile import Profile, combinations
from msmodel.data.guess.roles import animal_question, likely_animals
from msmodel.data.request import Request
from msmodel.errors import InputError, plural

_FEWEST_ROWS = 20  # with fewer, it may be chance that no animal is on two


def doubt_identity(seen: Seen, columns: Sequence[Profile], animal: int, cells: Cells, request: Request) -> None:
    """A row number must not pass for the animal, nor a word such as `No ID` for one very busy animal."""
    grid, name = seen.grid, seen.names[animal]
    if "animal" not in request.options:
        _doubt_rivals(grid, columns, columns[animal], request)
    if "sites" not in request.options:  # whose table settles which there are
        _doubt_spellings(grid, animal, cells, request)
    if request.keep_unseen:
        return
    if short := next((cell for cell in cells.distinct if re.fullmatch(r"[0-9][.,][0-9]{1,9}[eE]\+[0-9]+", cell)), None):
        message = f"a spreadsheet shortened this number to {short}, so animals cannot be told apart; format the"
        raise InputError(f"{message} column as text and enter it again", grid.span(cells.first(short), animal))
    rows = np.bincount(cells.codes)
    order = np.argsort(-rows, kind="stable")
    most = rows[order]
    outliers = [n + 1 for n in range(min(3, len(most) - 5)) if most[n] >= max(10, 2.5 * most[n + 1])]
    suspects = order[: max(outliers, default=0)].tolist()
    wordy = [code for code, cell in enumerate(cells.distinct) if not re.search("[0-9]", cell)]
    if 10 * len(wordy) <= len(rows):
        suspects += [code for code in wordy if rows[code] > 1 and code not in suspects][:5]
    unread = [code for code, cell in enumerate(cells.distinct) if "?" in cell and code not in suspects]
    suspects += unread[:20] if 5 * len(unread) <= len(rows) else []
    if suspects:
        found = [cells.distinct[code] for code in suspects]
        message = f"`{found[0]}` is on {plural(rows[suspects[0]], 'row')}, and is unlike the other animals; if it"
        message += f" stands for unmarked or unread ones, add `skip {spelled(name)} = {spelled(*found)}`"
        request.note(message, grid.span(cells.first(found[0]), animal))


def _doubt_rivals(grid: Grid, columns: Sequence[Profile], animal: Profile, request: Request) -> None:
    """The column was taken for its name alone, and another may have the better claim."""
    own, others = f"animal {spelled(animal.name)}", [column for column in columns if column is not animal]
    for other in (column for column in others if fold(column.name) in ANIMAL_NAMES):
        if combinations(animal, other) > len(other.cells.distinct):
            line = f"animal {spelled(other.name)}"
            reason = f"`{animal.name}` and `{other.name}` could each name the animal"
            choices = (line, own) if animal.is_unique else (own, line)
            raise unsettled(reason, f"add `{own}` or `{line}`", grid.heading(other.place), *choices)
    count = len(animal.sample)
    if not animal.is_unique or count < _FEWEST_ROWS:
        return
    others = [c for c in others if len(c.values) < 0.8 * count and (request.keep_unseen or len(c.values) > 0.2 * count)]
    if question := animal_question(others, request.keep_unseen):
        other, line = likely_animals(others, request.keep_unseen)[0], question.choices[0]
        reason = f"no `{animal.name}` is on two rows, but `{other.name}` repeats like an identifier"
        advice = f"add `{line}` if it is one, or else `{own}`"
        raise unsettled(reason, advice, grid.heading(other.place), *question.choices, own, sure=question.sure)


def _doubt_spellings(grid: Grid, place: int, animals: Cells, request: Request) -> None:
    """`A17`, `a17` and `A-17` are read as three animals, and so are `17`, `017` and `17.0`."""
    spellings: dict[str, str] = {}
    pairs = []
    for name in animals.distinct:
        plain = re.sub(" |(?<=[a-z])[-_.](?=[0-9])", "", whole_code(name).casefold())
        usual = spellings.setdefault(plain.lstrip("0"), name)
        if usual != name:
            pairs.append((name, usual))
    for name, usual in pairs[:5]:
        message = f"`{name}` and `{usual}` are read as two {request.unit}s; if they are one, spell them alike"
        more = f" (there are {len(pairs):,} such pairs)" if len(pairs) > 5 else ""
        request.note(message + more, grid.span(animals.first(name), place))
