"""Signs in the finished histories that the file holds less, or other, than the model takes it for."""

import contextlib

import numpy as np

from msmodel.data.advice import SeveralSeasons
from msmodel.data.cells.dates import lengths_between
from msmodel.data.doubts.calendar import doubt_closure, note_seasons
from msmodel.data.histories import Histories
from msmodel.data.request import Request
from msmodel.errors import InputError, Span

_FEWEST = 5  # sites or animals, below which any pattern may be chance
_FEWEST_CHANCES = 20  # to be seen again


def doubt_histories(histories: Histories, request: Request) -> None:
    _doubt_fillers(histories, request)
    if not histories.lines_read or histories.format not in ("histories", "sightings", "live-dead"):
        return
    message = _degenerate_sites(histories, request) if request.keep_unseen else _degenerate_animals(histories)
    if message:
        request.note(message, Span(histories.table.sheet.name))
    if request.closed and not any(isinstance(note, SeveralSeasons) for note in request.notes):
        _doubt_closure(histories, request)


def _degenerate_sites(histories: Histories, request: Request) -> str:
    """What in the data will put an estimate at 0 or 1, if anything."""
    surveyed = (histories.events >= 0).any(axis=1)
    if histories.counts[surveyed].sum() < _FEWEST or len(histories.codes) > 2:
        return ""
    if not histories.seen.any():
        return "no site has a detection"
    if not (histories.events == 0).any():
        return "every visit is a detection; if a column says what was found, name it with `event COLUMN`"
    if not histories.seen[surveyed].all():
        return ""
    if histories.format == "sightings" and not histories.origin.lists_misses and "sites" not in request.options:
        advice = 'name a table of all that were surveyed, with `sites "stations.csv"`'
        return f"every site has a detection, since only detections have rows; {advice}"
    return "every site has a detection; check that the file also has the sites with none"


def _degenerate_animals(histories: Histories) -> str:
    events = histories.events
    if np.count_nonzero(events > 0) == len(histories):
        return "no animal in this file is seen twice"
    occasions = np.arange(events.shape[1])
    later = (histories.first[:, None] < occasions) & (occasions <= histories.last[:, None]) & (events >= 0)
    is_plain = histories.format == "histories" and len(histories.codes) == 2 and (events >= 0).all()
    if is_plain and (events[later] > 0).all() and histories.counts @ later.sum(axis=1) >= _FEWEST_CHANCES:
        return "every animal is seen on every occasion after its first; check which code means not seen"
    return ""


def _doubt_closure(histories: Histories, request: Request) -> None:
    options, span = request.options, Span(histories.table.sheet.name)
    if len(histories.visits) > 1:
        note_seasons(f"the visits are in {len(histories.visits)} periods", span, request, has_visits=True)
        return
    with contextlib.suppress(InputError):  # day and month could be swapped
        doubt_closure(histories.periods, lengths_between(histories.periods, "day", options) or (), span, request)


def _doubt_fillers(histories: Histories, request: Request) -> None:
    """Other programs take -999 for a missing value. Outside an animal's record, it can mean nothing else."""
    for name, column in (histories.table.columns | histories.series).items():
        if name not in request.vocabulary.exact or column.labels is not None or column.factor:
            continue
        values = column.values.reshape(len(histories), -1)
        filler = np.isin(values, (-9999, -999, -99, 999, 9999))
        rest = values[~filler & ~np.isnan(values)] if filler.any() else ()
        if len(rest) < 10:
            continue
        filler &= abs(values - np.mean(rest)) > 3 * np.ptp(rest)
        if name in histories.series:
            outside = filler & ~_within_records(histories, values.shape[1], request.from_start)
            column.values = np.where(outside, np.nan, values)
            filler &= ~outside
        for record, place in np.argwhere(filler)[:1].tolist():
            message = f"`{name}` is {values[record, place]:g} here, far from the rest; if that means missing, write NA"
            request.note(message, histories.series_span(name, record, place))


def _within_records(histories: Histories, width: int, from_start: bool) -> np.ndarray:
    """Records × the columns of a series, which are occasions, periods or intervals."""
    places = np.arange(width) if width == len(histories.occasions) else histories.period_of
    first = places[histories.first] * (not from_start)
    last = places[histories.last] - (width < len(histories.periods))
    return (first[:, None] <= np.arange(width)) & (np.arange(width) <= last[:, None])
