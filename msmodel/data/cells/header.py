"""The table in a sheet, and how its headers are matched with the names in a spec."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msmodel.data.advice import QUOTES
from msmodel.data.files.rows import Row, Rows
from msmodel.data.files.sheet import Sheet
from msmodel.errors import InputError, Span, listing, nearest
from msmodel.language.options import Options


@dataclass
class Grid:
    """The rectangular part of a sheet."""

    sheet: Sheet
    header: Row | None
    rows: Rows

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def column(self, place: int) -> list[str]:
        return self.rows.column(place)

    def span(self, row: int | np.integer, place: int | None = None) -> Span:
        return self.sheet.span(self.rows[int(row)], place)

    def stacked_span(self, places: Sequence[int], number: int) -> Span:
        """The place of a cell among several columns that are counted one under another."""
        column, row = divmod(number, len(self.rows))
        return self.span(row, places[column])

    def heading(self, place: int | None = None) -> Span:
        """The place of the header, or of one column's name."""
        return self.sheet.span(self.header or self.rows[0], place)

    def take(self, rows: np.ndarray) -> "Grid":
        return replace(self, rows=self.rows.take(rows))

    def sample(self) -> "Grid":
        return replace(self, rows=self.rows.sample())


def fold(name: str) -> str:
    """A header with its case, spacing and quotes forgotten."""
    return re.sub(r"[\s_.-]+", "_", QUOTES.sub("", name).strip()).casefold()


def usual_column(names: Sequence[str], usual: Sequence[str]) -> int | None:
    folded = [fold(name) for name in names]
    return next((folded.index(name) for name in usual if name in folded), None)


def find_column(names: Sequence[str], options: Options, option: str, usual: Sequence[str] = ()) -> int | None:
    """The column that an option names, or else the first with one of the usual names."""
    folded = [fold(name) for name in names]
    wanted = options.word(option)
    if wanted is None:
        return usual_column(names, usual)
    if fold(wanted) not in folded:
        hint = nearest(wanted, names) or f"; the columns are {listing(names)}"
        raise InputError(f"there is no column `{wanted}`{hint}", options.span(option))
    return folded.index(fold(wanted))


@dataclass(frozen=True)
class Vocabulary:
    """The names in a spec. Only `loose` ones, which are not plainly parameters, match a header in any case."""

    exact: frozenset[str] = frozenset()
    loose: frozenset[str] = frozenset()
    has_abundance: bool = True  # False if no model has an unknown count behind its data, as a regression has none

    def including(self, names: Collection[str]) -> "Vocabulary":
        return Vocabulary(self.exact.union(names), self.loose.union(names), self.has_abundance)


def column_names(written: Sequence[str], vocabulary: Vocabulary, renames: dict[str, list[str]]) -> list[str]:
    """Headers respelled as the spec spells them."""
    renamed = {fold(old): new[0] for old, new in renames.items()}
    spelling = {fold(name): name for name in sorted(vocabulary.loose) if name not in written}
    return [
        renamed.get(fold(name)) or (name if name in vocabulary.exact else spelling.get(fold(name), name))
        for name in written
    ]
