"""Data frames, which keep their types: from pandas directly, and from R or a stored run as a file.

That file is plain CSV, whose last line gives the types:

    plot,tag
    310,1.10
    # data frame: {"factors": {"plot": ["310", "101"]}, "text": ["tag"], "from_r": true}
"""

import csv
import datetime
import io
import itertools
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from msmodel.data.files.rows import Row
from msmodel.errors import InputError, Span

_LAST_LINE = "\n# data frame: "
# Odd spaces, and the full-width digits that an East Asian keyboard types.
PLAIN_CHARACTERS = str.maketrans("０１２３４５６７８９．－", "0123456789.-") | str.maketrans(
    dict.fromkeys("\u00a0\u202f\u2007\u2009\u3000", " ") | dict.fromkeys("\u200b\u2060", "")
)


@dataclass(frozen=True)
class FrameTypes:
    """What a data frame says of its columns, by their headers."""

    factors: dict[str, list[str]] = field(default_factory=dict)  # with their levels, in order
    text: list[str] = field(default_factory=list)
    named: bool = True  # the first row is a header
    from_r: bool = False
    simulated: bool = False


def read_frame(frame: Any) -> tuple[Iterable[Row], FrameTypes]:
    if not hasattr(frame, "itertuples"):
        raise InputError(f"data must be a file name or a pandas data frame, not {type(frame).__name__}")
    from pandas.api.types import infer_dtype

    if any(frame.index.names):
        frame = _with_index_as_columns(frame)
    named = list(frame.columns) != list(range(frame.shape[1]))
    types = FrameTypes(named=named, simulated=bool(frame.attrs.get("simulated")))
    for name, column in frame.items() if named else ():
        if column.dtype == "category":
            types.factors[cell_text(name)] = list(map(cell_text, column.cat.categories))
        elif infer_dtype(column) == "string":
            types.text.append(cell_text(name))
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    rows = (Row(line, list(map(cell_text, row))) for line, row in enumerate(values, 1))
    return itertools.chain([Row(0, list(map(cell_text, frame.columns)))] if named else [], rows), types


def frame_text(frame: Any) -> str:
    """A file that reads as the frame does."""
    rows, types = read_frame(frame)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row.cells for row in rows)
    return f"{text.getvalue().removesuffix(_LAST_LINE[0])}{_LAST_LINE}{json.dumps(asdict(types))}\n"


def read_frame_text(text: str, name: str) -> tuple[list[Row], FrameTypes] | None:
    """None for a file that is not a data frame's."""
    body, found, last = text.rstrip().rpartition(_LAST_LINE)
    if not found or "\n" in last:
        return None
    try:
        written = FrameTypes(**json.loads(last))
        factors = {cell_text(head): list(map(cell_text, levels)) for head, levels in dict(written.factors).items()}
        types = replace(written, factors=factors, text=list(map(cell_text, written.text)))
        records = csv.reader(io.StringIO(body))
        return [Row(line, list(map(cell_text, cells))) for line, cells in enumerate(records, 1)], types
    except (TypeError, ValueError, csv.Error):
        message = "this line should give the types of a data frame's columns; remove it"
        raise InputError(message, Span(name, body.count("\n") + 2)) from None


def cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return "" if value != value else value.date().isoformat()
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        if value != value:
            return ""
        # Past 15 digits a spreadsheet has lost the history, which the exponent makes plain.
        return f"{value:E}" if abs(value) >= 1e15 else str(int(value)) if value == int(value) else repr(float(value))
    return "" if value is None else str(value).translate(PLAIN_CHARACTERS).strip()


def _with_index_as_columns(frame: Any) -> Any:
    """`set_index(name, drop=False)` leaves an index that is a column already."""
    repeated = [name for name in frame.index.names if name is not None and name in frame.columns]
    for name in repeated:
        in_column = map(cell_text, frame.loc[:, [name]].iloc[:, 0])
        if list(in_column) != list(map(cell_text, frame.index.get_level_values(name))):
            raise InputError(f"the data frame's index and one of its columns are both called `{name}`, but differ")
    moved = [place for place, name in enumerate(frame.index.names) if name not in repeated]
    return frame.reset_index(level=moved, allow_duplicates=True) if moved else frame
