"""Rows of text cells, held compactly: a list of strings for each row would take fifty times the size of the file."""

import array
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

_CELLS_AT_ONCE = 10_000
TEXT = np.dtypes.StringDType()


class Row(NamedTuple):
    line: int
    cells: list[str]


class Cells(NamedTuple):
    """A column as its distinct cells, in order of appearance, and which of them each row has."""

    distinct: list[str]
    codes: np.ndarray

    def tally(self) -> Counter[str]:
        return Counter(dict(zip(self.distinct, np.bincount(self.codes).tolist(), strict=True)))

    def each(self, function: Callable[[str], Any], dtype: type = bool) -> np.ndarray:
        """For every row, the function of its cell. As a float, None is NaN."""
        values: np.ndarray = np.array([function(cell) for cell in self.distinct], dtype=dtype)[self.codes]
        return values

    def first(self, cell: str) -> int:
        return int(np.argmax(self.codes == self.distinct.index(cell)))

    def at(self, row: int) -> str:
        return self.distinct[int(self.codes[row])]


class HoldsText:
    """A deep copy shares such an object. It never changes, and numpy 2.0 crashes in copying an array of `TEXT`."""

    def __deepcopy__(self, _: object) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Rows(HoldsText):
    """Row i is `words[cells[starts[i] : starts[i] + lengths[i]]]`, or the `places` among those. Word 0 is empty."""

    words: np.ndarray
    cells: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    filled: np.ndarray  # each row's length without the empty cells at its end
    lines: np.ndarray
    places: tuple[int, ...] | None = None

    @staticmethod
    def of(rows: Iterable[Row]) -> "Rows":
        """Equal cells share a word within each batch, so no dictionary of the whole file is needed."""
        words, cells, shapes = [np.array([""], dtype=TEXT)], array.array("i"), array.array("i")
        known = 1
        for batch in _batches(rows):
            flat = list(itertools.chain.from_iterable(row.cells for row in batch))
            distinct = [word for word in dict.fromkeys(flat) if word]
            number_of = dict(zip(distinct, itertools.count(known), strict=False)) | {"": 0}
            cells.fromlist(list(map(number_of.__getitem__, flat)))
            words.append(np.array(distinct, dtype=TEXT))
            shapes.fromlist([number for line, own in batch for number in (len(own), filled_width(own), line)])
            known += len(distinct)
        lengths, filled, lines = np.frombuffer(shapes, np.int32).reshape(-1, 3).T
        starts = np.cumsum(lengths, dtype=np.int32) - lengths
        return Rows(np.concatenate(words), np.frombuffer(cells, np.int32), starts, lengths, filled, lines)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, row: int) -> Row:
        start = int(self.starts[row])
        numbers = self.cells[start : start + int(self.lengths[row])]
        cells = self.words[numbers if self.places is None else numbers[list(self.places)]].tolist()
        return Row(int(self.lines[row]), cells)

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def take(self, rows: np.ndarray | slice) -> "Rows":
        starts, lengths, filled, lines = (own[rows] for own in (self.starts, self.lengths, self.filled, self.lines))
        return replace(self, starts=starts, lengths=lengths, filled=filled, lines=lines)

    def select(self, places: Sequence[int]) -> "Rows":
        """Only these columns, which every row must have."""
        return replace(self, places=tuple(places if self.places is None else (self.places[p] for p in places)))

    def _numbers(self, place: int) -> np.ndarray:
        numbers: np.ndarray = self.cells[self.starts + (place if self.places is None else self.places[place])]
        return numbers

    def has_text(self, place: int) -> np.ndarray:
        return self._numbers(place) > 0

    def coded(self, *places: int) -> Cells:
        """A column, or several one under another."""
        stacked = np.concatenate([self._numbers(place) for place in places])
        distinct: dict[str, int] = {}
        for begin in range(0, len(stacked), _CELLS_AT_ONCE):
            part = stacked[begin : begin + _CELLS_AT_ONCE]
            numbers, firsts, inverse = np.unique(part, return_index=True, return_inverse=True)
            order, codes = np.argsort(firsts), np.empty(len(numbers), dtype=np.int32)
            codes[order] = [distinct.setdefault(word, len(distinct)) for word in self.words[numbers[order]].tolist()]
            part[:] = codes[inverse]
        return Cells(list(distinct), stacked)

    def column(self, place: int) -> list[str]:
        distinct, codes = self.coded(place)
        cells: list[str] = np.array(distinct, dtype=object)[codes].tolist()
        return cells

    def texts(self, place: int) -> np.ndarray:
        """A column as an array, which is smaller than a list where most cells differ."""
        texts: np.ndarray = self.words[self._numbers(place)]
        return texts

    def sample(self, most: int = 20_000) -> "Rows":
        """Evenly spaced rows: enough to tell what kind of thing a column holds."""
        return self.take(slice(None, None, len(self) // most + 1))


def filled_width(cells: Sequence[str]) -> int:
    if cells and cells[-1]:
        return len(cells)
    return next((place for place in range(len(cells), 0, -1) if cells[place - 1]), 0)


def _batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    batch, size = [], 0
    for row in rows:
        batch.append(row)
        size += len(row.cells) + 1
        if size > _CELLS_AT_ONCE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
