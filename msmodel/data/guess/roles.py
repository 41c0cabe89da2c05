"""In a file with a row for each sighting or visit: the columns that say who, when and what."""

from collections.abc import Sequence
from dataclasses import dataclass

from msmodel.data.advice import Doubt, Question, spelled
from msmodel.data.cells.column_ranges import listed_places
from msmodel.data.cells.header import Grid, find_column, fold, usual_column
from msmodel.data.cells.names import (
    ANIMAL_NAMES,
    DATE_NAMES,
    DATE_PARTS,
    HISTORY_NAMES,
    SITE_NAMES,
    TIME_NAMES,
    VISIT_NAMES,
    may_name_animal,
    names_animal,
    names_site,
)
from msmodel.data.cells.values import is_detection, is_missing, whole_code
from msmodel.data.guess.profile import Profile, combinations
from msmodel.data.request import Request
from msmodel.data.schedule import needs_dates, splits_date
from msmodel.errors import InputError, Kind, listing

_PERIOD = r"(year|yr|ann[ée]e|jahr|season|session|period|primary)\w*"
_VISIT = r"(visit|survey|occasion|sample|secondary|replicate)\w*|rep|round|occ|night|week|month|day|pass|check"
_MEASURE = "mass|weight|wt|length|len|wing|tarsus|svl|size|age|depth|width|x|y|easting|northing|time"
_MANY = 12  # more values than a column of classes has
_MOST_CHOICES = 6
# How well a name suits an identifier: `ringNumber`, `turtle_id`, `turtle`, `mass`.
_NAMED, _NUMBERED, _UNNAMED, _OTHER = range(4)


@dataclass
class Roles:
    """The places of the columns that say who, when and what."""

    animal: int
    time: list[int]
    event: int | None
    removed: int | None

    def others(self, width: int) -> list[int]:
        return [place for place in range(width) if place not in (self.animal, *self.time, self.event, self.removed)]


def _usual_names(request: Request) -> tuple[tuple[str, ...], tuple[str, ...]]:
    animal, time = ANIMAL_NAMES, (*DATE_NAMES, *TIME_NAMES) if needs_dates(request.options) else TIME_NAMES
    return ((*animal, *SITE_NAMES), (*time, *VISIT_NAMES)) if request.keep_unseen else (animal, time)


def holds_sightings(columns: Sequence[Profile], request: Request) -> bool:
    options, names = request.options, [column.name for column in columns]
    if "history" in options or usual_column(names, HISTORY_NAMES) is not None:
        return False
    if "time" in options or options.word("format") == "sightings" or options.words("occasions")[:1] == ["by"]:
        return True
    animal_names, time_names = _usual_names(request)
    animal = find_column(names, options, "animal", animal_names)
    if animal is None or usual_column(names, time_names) is None:
        return False
    numbered = sum(any(map(str.isdigit, name)) for name in names)
    return numbered < 2 or (numbered == 2 and not (request.keep_unseen and columns[animal].is_unique))


def find_roles(grid: Grid, columns: Sequence[Profile], request: Request) -> Roles:
    """From the spec, or from the usual names. Anything less plain is asked."""
    options, names = request.options, [column.name for column in columns]
    animal_names, time_names = _usual_names(request)
    animal = find_column(names, options, "animal", animal_names)
    time = _time_places(names, time_names, request)
    event = None
    if options.word("event") != "none":
        spare = ["" if place in (animal, *time) else name for place, name in enumerate(names)]
        event = find_column(spare, options, "event", ("event", "state", "code"))
    if event is not None and request.keep_unseen and "event" not in options:  # a site's `state` may be Ohio
        values = columns[event].values
        event = event if any(whole_code(v) in request.events or is_detection(v) is not None for v in values) else None
    if animal is not None and time and (event is not None or len(request.events) == 2):
        return Roles(animal, time, event, find_column(names, options, "removed", ("removed",)))
    others = [column for column in columns if column.place not in (animal, *time)]
    if animal is None:
        role, question = "animal", animal_question(others, request.keep_unseen)
    elif not time:
        role, question = "time", time_question(others, columns[animal], request.has_visits)
    else:
        role, question = "event", _event_question(others, columns[animal], request.events)
    message = f"which of {listing(names)} holds the {request.unit if animal is None else role}? Add `{role} COLUMN`"
    raise InputError([Doubt(Kind.ERROR, message, grid.heading(), (question,) if question else ())])


def _time_places(names: Sequence[str], usual: Sequence[str], request: Request) -> list[int]:
    """One column; a period and a visit; or the parts of a date."""
    options, folded = request.options, list(map(fold, names))
    if "time" in options and fold(str(options.word("time"))) not in folded:
        places = listed_places(options, "time", names)
        if len(places) > 2 and not splits_date([names[place] for place in places]):
            message = "`time` takes one column, or those of periods and visits, or `year, month, day`"
            raise InputError(message, options.span("time"))
        return places
    time = find_column(names, options, "time", usual)
    if time is None or "time" in options:
        return [] if time is None else [time]
    if needs_dates(options) and folded[time] not in DATE_NAMES and {"year", "month"} <= set(folded):
        return [folded.index(part) for part in DATE_PARTS if part in folded]
    visit = usual_column(names, VISIT_NAMES) if request.keep_unseen or "visits" in options else None
    if visit is None or visit == time or needs_dates(options):
        return [time]
    return [visit] if folded[time] in DATE_NAMES else [time, visit]


def offer_sightings(grid: Grid, columns: Sequence[Profile], request: Request) -> None:
    """Stops if the rows look like sightings: an identifier repeats, but seldom with the same time."""
    named = find_column([column.name for column in columns], request.options, "animal")
    animals = likely_animals(columns, request.keep_unseen) if named is None else [columns[named]]
    if not animals or not animals[0].repeats:
        return
    who = animal_question(columns, request.keep_unseen) if named is None else None
    if (when := time_question(columns, animals[0], request.has_visits)) is None:
        return
    questions = (who, when) if who else (when,)
    lines = "` and `".join(question.choices[0] for question in questions)
    row, unit = ("visit", "a site") if request.keep_unseen else ("sighting", "an animal")
    message = f"`{animals[0].name}` repeats like an identifier; if each row is a {row}, add `{lines}`; if each is"
    message += f" {unit}, name its occasions with `history FIRST..LAST`"
    raise InputError([Doubt(Kind.ERROR, message, grid.heading(animals[0].place), questions)])


def _name_rank(column: Profile, of_sites: bool) -> int:
    if names_site(column.name) if of_sites else names_animal(column.name):
        return _NAMED
    if may_name_animal(column.name):
        return _NUMBERED
    return _OTHER if column.is_called(f"{_MEASURE}|{_PERIOD}|{_VISIT}|species") else _UNNAMED


def likely_animals(columns: Sequence[Profile], of_sites: bool) -> list[Profile]:
    """The columns that could name the animal or site of each row, likeliest first."""
    found = [c for c in columns if c.repeats and not c.is_dates and not c.has_fractions]
    found = [c for c in found if len(c.values) > 2 or _name_rank(c, of_sites) == _NAMED]
    return sorted(found, key=lambda c: (_name_rank(c, of_sites), c.is_numeric, -len(c.values)))


def animal_question(columns: Sequence[Profile], of_sites: bool) -> Question | None:
    """It is sure where the first choice is named or spelled like an identifier, and has no rival."""
    if not (found := likely_animals(columns, of_sites)):
        return None
    best, rank = found[0], _name_rank(found[0], of_sites)

    def is_rival(other: Profile) -> bool:
        if combinations(best, other) == len(best.cells.distinct) == len(other.cells.distinct):  # another name for it
            return False
        if _name_rank(other, of_sites) == rank:
            return len(other.values) > min(_MANY, len(best.values) / 2) and other.is_numeric <= (rank < _UNNAMED)
        return (
            _name_rank(other, of_sites) < _OTHER
            and len(best.values) <= _MANY < len(other.values)
            and not other.is_numeric
        )

    is_plain = rank < _UNNAMED or (rank == _UNNAMED and not best.is_numeric and not names_site(best.name))
    sure = is_plain and not any(map(is_rival, found[1:]))
    unit = "site" if of_sites else "animal"
    reason = f"`{best.name}` repeats like an identifier" if sure else f"it is not plain which column names the {unit}"
    return Question(reason, tuple(f"animal {spelled(column.name)}" for column in found[:_MOST_CHOICES]), sure)


def time_question(columns: Sequence[Profile], animal: Profile, has_visits: bool) -> Question | None:
    choices, sure = likely_times(columns, animal, has_visits)
    if not choices:
        return None
    lines = dict.fromkeys(f"time {spelled(*(column.name for column in choice))}" for choice in choices)
    first = "` and `".join(column.name for column in choices[0])
    reason = f"the rows are dated by `{first}`" if sure else "it is not plain which column says when"
    return Question(reason, tuple(lines)[:_MOST_CHOICES], sure)


def likely_times(columns: Sequence[Profile], animal: Profile, has_visits: bool) -> tuple[list[list[Profile]], bool]:
    """The sets of columns that could date the rows, likeliest first; and whether the first is beyond doubt."""
    varying = [c for c in columns if c is not animal and combinations(animal, c) > len(animal.cells.distinct)]
    by_name = {fold(column.name): column for column in columns}

    def share_apart(*times: Profile) -> float:
        """Of the rows, how many are the only one of their animal at that time."""
        return combinations(animal, *times) / len(animal.sample)

    def best_first(found: Sequence[Profile]) -> list[list[Profile]]:
        return [
            [c]
            for c in sorted(found, key=lambda c: (c.share(is_missing) > 0.1, -round(share_apart(c), 1), len(c.values)))
        ]

    dated = best_first([column for column in varying if column.is_dates])
    parts = [[by_name[part] for part in DATE_PARTS if part in by_name]] if {"year", "month"} <= set(by_name) else []
    labels = [c for c in varying if c.repeats and not c.is_dates and not c.has_fractions]
    periods = [column for column in labels if column.is_called(_PERIOD) or column.is_years]
    visits = [column for column in labels if column.is_called(_VISIT) and column not in periods]
    named = best_first([*periods, *visits])
    counted = best_first([c for c in labels if c.is_counts and [c] not in named and share_apart(c) > 0.7])
    keys = [[*period, *visit] for visit in best_first(visits) for period in best_first(periods) or [[]]]
    keys = [key for key in keys if not (parts and key[-1] in parts[0])] if has_visits else []
    if keys and all(share_apart(*keys[0]) > 0.95 * share_apart(*other) for other in dated):
        is_tied = len(keys) > 1 and share_apart(*keys[1]) == share_apart(*keys[0])
        is_alike = is_tied and combinations(*keys[0], *keys[1]) == combinations(*keys[0]) == combinations(*keys[1])
        return [*keys, *dated, *parts], is_alike or not is_tied
    if dated:
        days = [column.cells.each(lambda cell: cell[:10], object) for [column] in dated]
        return [*dated, *parts, *named], all((other == days[0]).mean() > 0.9 for other in days)
    if parts:
        return [*parts, *named], True
    choices = named or counted
    rivals = [c for [c] in choices[1:] if share_apart(c) > share_apart(*choices[0]) - 0.1]
    return [*named, *counted], all(combinations(c, *choices[0]) == len(c.cells.distinct) for c in rivals)


def _event_question(columns: Sequence[Profile], animal: Profile, events: Sequence[str]) -> Question | None:
    """The columns with the spec's codes; then others of a few values that change within an animal, as states do."""
    few = [column for column in columns if 1 < len(column.values) <= _MANY and not column.is_dates]
    coded = [column for column in few if set(column.values) <= {*events}]
    changing = [c for c in few if not c.has_fractions and combinations(animal, c) > len(animal.cells.distinct)]
    lines = tuple(dict.fromkeys(f"event {spelled(column.name)}" for column in (*coded, *changing)))
    return Question("it is not plain which column holds the events", lines) if lines else None
