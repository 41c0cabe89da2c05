"""In records of collared animals or of nests: the column of fates, and which of its values mean death."""

import re
from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import spelled, unsettled
from msmodel.data.cells.header import Grid, find_column
from msmodel.data.cells.options import cell_spelling, doubt_near_spellings
from msmodel.data.cells.values import NO, YES
from msmodel.data.guess.profile import Profile
from msmodel.data.request import Request
from msmodel.errors import InputError, listing, nearest

_FATE_NAME = r"fate|status|outcome|result|event|cause|cens\w*"
_DEATH_NAME = r"dead|died|death|mort\w*|fail\w*|(de)?predat\w*|killed"
_LIFE_NAME = r"alive|surv(ived?|ival)?|success\w*|fledged?|hatched|active"
_FATAL = r"dead|died|death|deceased|mort|kill|predat|harvest|shot|hunt|poach|road|vehicle|starv|disease|drown"
_FAILED = rf"{_FATAL}|fail|unsucc|abandon|desert|destroy|flood|trampl|lost"
_FINISHED = r"(?<!un)succe|fledg"
_ALIVE = r"\b(alive|live|living|surviv|active)|censor"
_ACTIVE = rf"{_ALIVE}|{_FINISHED}|\b(hatch|incubat|laying|eggs?|chicks?|nestlings?|brood|present)"
_DENIAL = (
    r"\b(not?|non|never|gone|missing|empty|unknown|maybe|possibl[ey]|probabl[ey]|presumed|suspected|partial(ly)?)\b|\?"
)
_EQUIPMENT = r"batter|collar|transmitter|radio|signal|\btag|logger|camera"  # which also dies, fails and is lost
_MOST_VALUES = 40


def fate_columns(columns: Sequence[Profile]) -> list[Profile]:
    """Those that could hold the fates, likeliest first: by their words, then by their names."""

    def rank(column: Profile) -> tuple[bool, bool]:
        words = " ".join(column.values).casefold()
        is_named = column.is_called(f"{_FATE_NAME}|{_DEATH_NAME}|{_LIFE_NAME}")
        return not (is_named or re.search(_FAILED, words)), not (is_named and re.search(f"{_ALIVE}|{_FINISHED}", words))

    few = [c for c in columns if 0 < len(c.values) <= _MOST_VALUES and not c.is_dates and not c.has_fractions]
    few = [column for column in few if not column.is_called(r"(note|comment|remark|camera|collar|logger)s?")]
    return sorted((c for c in few if not rank(c)[0] or c.is_answers), key=rank)


def is_plain_fate(column: Profile) -> bool:
    return column.is_called(f"{_FATE_NAME}|{_DEATH_NAME}|{_LIFE_NAME}") or all(
        re.search(f"{_FAILED}|{_ACTIVE}", value.casefold()) for value in column.values
    )


def find_fate(grid: Grid, columns: Sequence[Profile], request: Request) -> Profile:
    """`columns` are those that have no other role."""
    if (named := find_column([column.name for column in columns], request.options, "event")) is not None:
        return columns[named]
    found = fate_columns(columns)
    plain = [column for column in found if is_plain_fate(column)]
    # A column such as `cause`, which only the dead have, is no rival.
    rivals = [column for column in plain[1:] if len(column.values) == len(column.cells.distinct)]
    if plain and not rivals:
        return plain[0]
    lines = [f"event {spelled(column.name)}" for column in found]
    advice = f"add a line such as `{lines[0]}`" if lines else "name it with `event COLUMN`"
    raise unsettled("it is not plain which column holds the fates", advice, grid.heading(), *lines)


def fatal_rows(grid: Grid, fate: Profile, request: Request, closing: np.ndarray | None = None) -> np.ndarray:
    """The rows that record a death, or the failure of a nest. `closing` marks those on which the days allow one."""
    is_nest = request.unit == "nest"
    option, cells = "failed" if is_nest else "dead", grid.rows.coded(fate.place)
    spellings = {cell: cell_spelling(cell) for cell in cells.distinct}
    if listed := request.options.words(option):
        for word in listed:
            if cell_spelling(word) not in spellings.values() and not grid.sheet.from_simulate:
                hint = nearest(word, cells.distinct) or f"; it has {listing(fate.values)}"
                raise InputError(f"no row has `{word}` in `{fate.name}`{hint}", request.options.span(option))
        doubt_near_spellings(grid, fate.place, listed, "alive", request.notes)
        return cells.each(lambda cell: spellings[cell] in map(cell_spelling, listed))
    if set(spellings.values()) <= {*YES, *NO}:
        yes, no = ([cell for cell, word in spellings.items() if word in answers] for answers in (YES, NO))
        choices = [no, yes] if fate.is_called(f"{_LIFE_NAME}|cens\\w*") else [yes, no]
        sure = fate.is_called(f"{_DEATH_NAME}|{_LIFE_NAME}")
        possible = [
            values for values in choices if closing is not None and closing[cells.each(values.__contains__)].all()
        ]
        if not sure and len(possible) == 1:
            choices, sure = possible, True
    else:
        fatal, living = (_FAILED, _ACTIVE) if is_nest else (_FATAL, _ALIVE)
        verdicts = {c: (bool(re.search(fatal, word)), bool(re.search(living, word))) for c, word in spellings.items()}
        verdicts |= {cell: (False, False) for cell, word in spellings.items() if re.search(_DENIAL, word)}
        verdicts |= {
            cell: (False, verdicts[cell][1]) for cell, word in spellings.items() if re.search(_EQUIPMENT, word)
        }
        dead = [cell for cell, verdict in verdicts.items() if verdict == (True, False)]
        unclear = [cell for cell, (is_dead, is_alive) in verdicts.items() if is_dead == is_alive]
        filled = [cell for cell in unclear if spellings[cell]]
        choices, sure = [dead, dead + filled, *([*dead, cell] for cell in filled[:8])], not unclear
    if sure:
        return cells.each(choices[0].__contains__)
    lines = list(dict.fromkeys(f"{option} {spelled(*values)}" for values in choices if values))
    values = listing((f"`{cell}`" if cell else "blank" for cell in cells.distinct), 10)
    reason = f"it is not plain which of {values} in `{fate.name}` mean {'failure' if is_nest else 'death'}"
    advice = f"list them, as in `{lines[0] if lines else option + ' VALUE'}`, and any other counts as alive on its day"
    raise unsettled(reason, advice, grid.heading(fate.place), *lines)


def is_finished(cell: str) -> bool:
    """Whether a nest's status says that it has succeeded, so that later checks add nothing."""
    return bool(re.search(_FINISHED, cell.casefold()))
