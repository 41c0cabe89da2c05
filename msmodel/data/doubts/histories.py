"""Signs in the finished histories that the file holds less, or other, than the model takes it for."""

import numpy as np

from msmodel.data.histories import Histories
from msmodel.data.request import Request
from msmodel.errors import Span


def doubt_histories(histories: Histories, request: Request) -> None:
    _doubt_fillers(histories, request)
    from_file = histories.lines_read and histories.format in ("histories", "sightings", "live-dead")
    if from_file and not request.keep_unseen and np.count_nonzero(histories.events > 0) == len(histories):
        request.note("no animal in this file is seen twice", Span(histories.table.sheet.name))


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
