"""Frames: rows of contexts, each a combination of the variables that something depends on."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.tape import distinct


class Frame:
    """Every column holds floats: numbers, or positions in a text variable's labels."""

    def __init__(self, columns: dict[str, np.ndarray] | None = None, size: int = 1) -> None:
        self.columns = {name: np.asarray(values, dtype=float) for name, values in (columns or {}).items()}
        self.size = len(next(iter(self.columns.values()))) if self.columns else size
        self.cache: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "cache": {}}

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def matrix(self, names: Iterable[str]) -> np.ndarray:
        columns = [self.columns[name] for name in names]
        return np.array(columns).T if columns else np.empty((self.size, 0))

    def take(self, rows: np.ndarray) -> "Frame":
        size = int(rows.sum()) if rows.dtype == bool else len(rows)
        return Frame({name: values[rows] for name, values in self.columns.items()}, size)

    def select(self, names: Iterable[str]) -> "Frame":
        """The named columns, of those it has."""
        wanted = set(names)
        return Frame({name: values for name, values in self.columns.items() if name in wanted}, self.size)

    def assign(self, columns: dict[str, Any]) -> "Frame":
        shape = (self.size,)
        filled = {name: v if np.shape(v) == shape else np.broadcast_to(v, shape) for name, v in columns.items()}
        return Frame(self.columns | filled, self.size)

    def distinct(self, names: Iterable[str]) -> tuple["Frame", np.ndarray]:
        """The distinct combinations of some columns, and which one each row is."""
        kept = frozenset(names) & self.columns.keys()
        key = ("distinct", frozenset(kept))
        if key not in self.cache:
            firsts, inverse = distinct(self.matrix(sorted(kept)))
            whole = len(kept) == len(self.columns) and len(firsts) == self.size
            self.cache[key] = (None if whole else self._rows_of(kept, firsts), inverse)
        frame, inverse = self.cache[key]
        return frame or self, inverse

    def _rows_of(self, names: Collection[str], rows: np.ndarray) -> "Frame":
        return Frame({name: values[rows] for name, values in self.columns.items() if name in names}, len(rows))

    def without(self, names: Iterable[str]) -> "Frame":
        return self.select(self.columns.keys() - set(names))

    def determines(self, keys: Iterable[str], name: str) -> bool:
        """Whether a column has one value for each combination of the keys."""
        return self.distinct([*keys, name])[0].size == self.distinct(keys)[0].size

    def sorted(self, names: Sequence[str]) -> "Frame":
        return self.take(np.lexsort([self.columns[name] for name in reversed(names)])) if names else self

    def join(self, other: "Frame") -> tuple["Frame", np.ndarray]:
        """Each row with every row of `other` that agrees on their shared columns, and the row it came from."""
        shared = [name for name in self.columns if name in other]
        _, groups = distinct(np.concatenate([self.matrix(shared), other.matrix(shared)]))
        mine, theirs = groups[: self.size], groups[self.size :]
        order = np.argsort(theirs, kind="stable")
        begin, end = (np.searchsorted(theirs[order], mine, side) for side in ("left", "right"))
        counts = end - begin
        limits.CELLS.check(float(counts.sum()) * (len(self.columns) + len(other.columns)), None)
        origin = np.repeat(np.arange(self.size), counts)
        partner = order[np.repeat(begin - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())]
        return Frame(other.take(partner).columns | self.take(origin).columns, len(origin)), origin


def stack(frames: Sequence[Frame]) -> Frame:
    """Rows of all the frames; a column that one lacks is missing there."""
    names = dict.fromkeys(name for frame in frames for name in frame.columns)
    columns = {n: np.concatenate([f[n] if n in f else np.full(f.size, np.nan) for f in frames]) for n in names}
    return Frame(columns, sum(frame.size for frame in frames))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """As numpy's, of each value repeated as often as its whole-number weight."""
    order = np.argsort(values)
    ends = np.cumsum(weights[order])
    position = shares * (ends[-1] - 1)
    below, above = (values[order][np.searchsorted(ends, side(position), "right")] for side in (np.floor, np.ceil))
    return below + (above - below) * (position % 1)


def match(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The position of each row among the distinct rows `known`, or -1."""
    _, groups = distinct(np.concatenate([known, rows]))
    found = groups[len(known) :]
    return np.where(found < len(known), found, -1)


@dataclass(frozen=True)
class Moments:
    """Of a covariate over the animals, or over the rows of its table."""

    mean: float
    sd: float
    spans_zero: bool

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> "Moments":
        values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
        if not values.size:
            return cls(0.0, 0.0, True)
        with np.errstate(over="ignore", invalid="ignore"):  # values near the largest float have no finite moments
            mean = float(np.average(values, weights=weights))
            sd = float(np.sqrt(weights @ (values - mean) ** 2 / max(1, weights.sum() - 1)))
        return cls(mean, sd, bool(values.min() <= 0 <= values.max()))
