"""Lists of columns, in which `a..b` stands for several."""

import re
from collections.abc import Sequence

from msmodel import limits
from msmodel.data.cells.header import fold
from msmodel.errors import InputError, Span, nearest
from msmodel.language.options import Options


def _items(words: Sequence[str]) -> list[str]:
    """`a .. b` is one item."""
    return re.sub("\0\\.\\.\0?|\\.\\.\0", "..", "\0".join(words)).split("\0") if words else []


def _numbered(item: str, span: Span | None) -> list[str] | None:
    """`mass08..mass11` as its four names, or None if the ends differ in more than a number."""
    ends = re.fullmatch(r"(.*?)([0-9]{1,9})(\D*)\.\.\1([0-9]{1,9})\3", item)
    if ends is None or int(ends[2]) > int(ends[4]):
        return None
    limits.INDEX_RANGE.check(int(ends[4]) - int(ends[2]), span)
    return [f"{ends[1]}{number:0{len(ends[2])}}{ends[3]}" for number in range(int(ends[2]), int(ends[4]) + 1)]


def new_names(words: Sequence[str], span: Span | None) -> list[str]:
    """Names for columns that have none yet, so that a range can only count."""
    names = []
    for item in _items(words):
        counted = _numbered(item, span) if ".." in item else [item]
        if counted is None:
            message = f"`{item}` cannot be written out; list the names, or number them as in `mass1..mass7`"
            raise InputError(message, span)
        names += counted
    return names


def declared_names(options: Options, option: str, header: Sequence[str] = ()) -> list[str]:
    """What `columns` or `covariates` lists. A range between two columns of the header takes those between them."""
    names = []
    folded = set(map(fold, header))
    for line in options.each(option):
        for item in _items(line.words):
            if fold(item) in folded or set(map(fold, item.split("..", 1))) <= folded:
                names += [header[place] for place in column_places([item], header, line.span)]
            else:
                names += new_names([item], line.span)
    return names


def listed_places(options: Options, option: str, names: Sequence[str]) -> list[int]:
    return [place for line in options.each(option) for place in column_places(line.words, names, line.span)]


def column_places(words: Sequence[str], names: Sequence[str], span: Span | None) -> list[int]:
    """The places of the listed columns, where `a..b` takes the file's columns from `a` to `b`."""
    place_of = {fold(name): place for place, name in reversed(list(enumerate(names)))}
    places: list[int] = []
    for item in _items(words):
        ends = [item] if item in names else item.split("..", 1)
        for end in ends:
            if fold(end) not in place_of:
                raise InputError(f"there is no column `{end}`{nearest(end, names)}", span)
        # 1981..1987 means those years, wherever their columns stand.
        years = _numbered(item, span) if all(map(str.isdigit, ends)) else None
        if years and all(year in place_of for year in years):
            places += [place_of[year] for year in years]
        elif between := range(place_of[fold(ends[0])], place_of[fold(ends[-1])] + 1):
            places += between
        else:
            raise InputError("this range of columns runs backwards", span)
    return places


def series_places(options: Options, names: Sequence[str]) -> dict[str, list[int]]:
    """The columns of each `series` line."""
    found: dict[str, list[int]] = {}
    options.assignments("series", spread=False)  # refuses a line of another form
    for line in options.each("series"):
        name = line.words[0]
        if name in found:
            raise InputError(f"the series `{name}` is given twice", line.span)
        found[name] = column_places(line.words[2:], names, line.span)
        _refuse_interleaved(line.words[2:], [names[place] for place in found[name]], line.span)
    return found


def _refuse_interleaved(words: Sequence[str], taken: list[str], span: Span | None) -> None:
    """In `y1, date1, y2, date2`, the range `y1..y2` would take a date for a count."""
    for item in _items(words):
        meant = _numbered(item, span) or []
        kinds = {re.sub("[0-9]+", "", fold(name)) for name in meant}
        others = [name for name in taken if re.sub("[0-9]+", "", fold(name)) not in kinds]
        if meant and others and len(_items(words)) == 1:
            message = f"`{item}` also takes `{others[0]}`, which lies between them; list the columns instead"
            raise InputError(f"{message}: `{', '.join(meant)}`", span)


def series_span(options: Options, name: str) -> Span | None:
    return next((line.span for line in options.each("series") if fold(line.words[0]) == fold(name)), None)
