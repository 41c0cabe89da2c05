"""`events from data`: the codes are those that the histories turn out to have, with 0 for not seen."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from msmodel import limits
from msmodel.data.advice import spelled
from msmodel.data.cells.values import is_missing, natural_order, read_number, whole_code
from msmodel.data.files.sheet import Sheet
from msmodel.data.guess.codes import event_codes
from msmodel.data.request import Request
from msmodel.errors import InputError, Span

_MOST_IN_A_COLUMN = 50
_COLUMNS_WITH_A_CODE = 3  # a number in fewer may be a count or a covariate


def likely_events(sheet: Sheet) -> list[str]:
    """Enough of the codes to tell which columns hold the histories. At least three, so that sightings need an event."""
    rows = [row.cells for row in sheet.rows.sample()]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    body = [cells for cells in rows if len(cells) == width][1:]
    columns = [{whole_code(cells[place]) for cells in body} for place in range(width)]
    found = Counter(code for cells in columns if "0" in cells and len(cells) <= _MOST_IN_A_COLUMN for code in cells)
    longer = [
        code
        for code, count in found.items()
        if code.isalnum() and not is_missing(code) and (read_number(code) is None or count >= _COLUMNS_WITH_A_CODE)
    ]
    codes = list(dict.fromkeys(["0", *event_codes(sheet), *longer]))
    return codes if len(codes) > 2 else [*codes, "?"]


def with_events(request: Request, written: Iterable[str], span: Span, lists_misses: bool) -> Request:
    """With the codes as they were read, in order. A sign such as `?` comes last, where an unknown state belongs."""
    present = set(written) - {"."}
    limits.STATES.check(len(present), span)
    codes = sorted(present - {"0"}, key=lambda code: (not code.isalnum(), natural_order(code)))
    if not codes:
        raise InputError("no animal in this file was ever seen", span)
    if lists_misses and "0" not in present:
        raise InputError(
            "these histories have no `0`, so list their codes with the one for not seen first, as in"
            f" `events {spelled(codes[-1], *codes[:-1])}`; or `events {spelled('0', *codes)}` if none was ever missed",
            span,
        )
    return replace(request, events=("0", *codes))
