"""A BUGS model's data: arrays by name, from JSON, R's `dump`, a WinBUGS list or a dict."""

import functools
import hashlib
import json
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.bugs.limits import DIMENSIONS, NODES
from msmodel.bugs.r_values import read_r
from msmodel.bugs.source import Source
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.text import decode, read_bytes

_NOT_NUMBERS = {None: np.nan, "NA": np.nan, "NaN": np.nan, "Inf": np.inf, "-Inf": -np.inf}  # as jsonlite writes them


@dataclass(eq=False)
class Data:
    """NA is NaN, and a scalar has the shape (1,). `spans` has every variable, and `arrays` those that are used."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    spans: dict[str, Span] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    has_dict: bool = False

    @property
    def unused(self) -> list[str]:
        return [name for name in self.spans if name not in self.arrays]

    @functools.cached_property
    def digest(self) -> str:
        parts = [
            (name, array.shape, hashlib.sha256(np.where(np.isnan(array), np.nan, array).tobytes()).digest())
            for name, array in sorted(self.arrays.items())
        ]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def as_json(self) -> str:
        return json.dumps({name: np.where(np.isnan(a), None, a).tolist() for name, a in self.arrays.items()})  # type: ignore[call-overload]


def read_data(sources: Any, used: Collection[str]) -> Data:
    """`sources` is a file, a dict, or a list of those."""
    data = Data()
    for source in sources if isinstance(sources, list | tuple) else [] if sources is None else [sources]:
        if isinstance(source, Mapping):
            data.has_dict = True
            values = {str(name): (value, Span("data")) for name, value in source.items()}
        elif isinstance(source, str | os.PathLike):
            data.files.append(Path(source))
            values = _read_file(Path(source), data.notes)
        else:
            raise InputError(f"the data of a BUGS model are files or a dict of arrays, not a {type(source).__name__}")
        for name, (value, span) in values.items():
            if name in data.spans:
                raise InputError(f"`{name}` is given here and in {data.spans[name].file}", span)
            data.spans[name] = span
            if name in used and (array := _array(name, value, span)).size:  # an empty one can meet only empty loops
                data.arrays[name] = array
    return data


def _read_file(path: Path, notes: list[Note]) -> dict[str, tuple[Any, Span]]:
    text = decode(read_bytes(path, limits.DATA_BYTES, None), str(path), notes)
    if text.lstrip()[:1] in ("{", "["):
        return {name: (value, Span(str(path))) for name, value in _read_json(text, str(path)).items()}
    found = read_r(Source(str(path), text), text)
    orders = (
        (found.by_rows, "last index fastest, as WinBUGS does; R would read this text the other way"),
        (found.by_columns, "first index fastest, as R does; WinBUGS would read this text the other way"),
    )
    for names, order in orders:
        if names:
            notes.append(Note(Kind.DATA, f"filled {listing(names)} with the {order}", Span(str(path))))
    return found.values


def _read_json(text: str, file: str) -> dict[str, Any]:
    def once_each(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found:
                raise InputError(f"`{name}` is given twice", Span(file))
            found[name] = value
        return found

    try:
        document = json.loads(text, object_pairs_hook=once_each, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"this is not valid JSON: {error.msg}", Span(file, error.lineno, error.colno)) from None
    except RecursionError:
        raise InputError("this JSON is nested too deeply", Span(file)) from None
    if document != [] and not isinstance(document, dict):  # jsonlite writes an empty list so
        raise InputError('the data must be one JSON object, as in {"n": 3, "y": [1, 0, null]}', Span(file))
    return document or {}


def _array(name: str, value: Any, span: Span) -> np.ndarray:
    try:
        array = np.asarray(value.to_numpy(object, na_value=None) if hasattr(value, "to_numpy") else value)
        DIMENSIONS.check(array.ndim, span)
        if array.dtype.kind not in "biuf":
            cells = np.array(value if array.dtype.kind == "U" else array, dtype=object).ravel().tolist()
            array = np.array([_number(cell) for cell in cells]).reshape(array.shape)
    except (ValueError, TypeError, OverflowError):
        message = (
            f"`{name}` must be a number, or an array of numbers and NA whose rows have equal lengths;"
            " give a factor as its codes, and a data frame as a matrix"
        )
        raise InputError(message, span) from None
    NODES.check(array.size, span)
    return np.atleast_1d(np.where(np.ma.getmask(value), np.nan, array.astype(float)))


def _number(cell: Any) -> float:
    if cell is None or isinstance(cell, str):
        if cell not in _NOT_NUMBERS:
            raise ValueError(cell)
        return _NOT_NUMBERS[cell]
    return float(cell)
