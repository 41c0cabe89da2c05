"""What each column holds, worked out once from a sample of the rows. Every guess about a column starts here."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msmodel.data.cells import dates
from msmodel.data.cells.header import Grid, fold
from msmodel.data.cells.names import name_words
from msmodel.data.cells.values import NO, YES, is_missing, read_number, whole_code
from msmodel.data.files.rows import Cells, Rows


@dataclass(eq=False)
class Profile:
    place: int
    name: str
    sample: Rows

    @cached_property
    def cells(self) -> Cells:
        return self.sample.coded(self.place)

    @cached_property
    def values(self) -> list[str]:
        """The distinct cells that are not missing."""
        return [cell for cell in self.cells.distinct if not is_missing(cell)]

    @cached_property
    def numbers(self) -> np.ndarray:
        """For each row; NaN where it has no number."""
        return self.cells.each(lambda cell: read_number(cell.replace(",", ".")), float)

    @cached_property
    def is_numeric(self) -> bool:
        return bool(self.values) and bool((np.isnan(self.numbers) == self.cells.each(is_missing)).all())

    @cached_property
    def has_fractions(self) -> bool:
        return bool((np.nan_to_num(self.numbers) % 1).any())

    @property
    def is_counts(self) -> bool:
        return self.is_numeric and not self.has_fractions and not (self.numbers < 0).any()

    @property
    def is_mostly_counts(self) -> bool:
        """A few cells may be mistyped, or dashes, which the reader then points at."""
        numbers = self.numbers[~self.cells.each(lambda cell: is_missing(cell) or cell == "-")]
        return not numbers.size or bool(np.mean((numbers >= 0) & (numbers % 1 == 0)) > 0.8 and not self.has_fractions)

    @property
    def is_years(self) -> bool:
        return self.is_counts and bool(np.nanmin(self.numbers) >= 1800 and np.nanmax(self.numbers) < 2100)

    @cached_property
    def is_dates(self) -> bool:
        return dates.holds_dates(self.values)

    @cached_property
    def is_answers(self) -> bool:
        """Both yes and no, or 1 and 0, and nothing else."""
        answers = {whole_code(value).casefold() for value in self.values}
        return len(answers) > 1 and answers <= {*YES, *NO}

    @property
    def is_unique(self) -> bool:
        return len(self.cells.distinct) == len(self.sample)

    @property
    def repeats(self) -> bool:
        """It has several values, and some are on several rows."""
        return 1 < len(self.cells.distinct) < len(self.sample)

    @cached_property
    def stem(self) -> str:
        """The name without its numbers, which columns of one series share: `y#` for `y1`, and `#` for a date."""
        if dates.is_date(undecorated(self.name)):
            return "#"
        return re.sub("[0-9]+", "#", re.sub(r"(?<=(?:19|20)[0-9]{2})_?[a-z]$", "_0", fold(self.name)))

    def is_called(self, pattern: str) -> bool:
        """Whether some word of its name matches."""
        return any(re.fullmatch(pattern, word) for word in name_words(self.name))

    def share(self, test: Callable[[str], bool]) -> float:
        return float(self.cells.each(test).mean())


def profile_columns(grid: Grid, names: Sequence[str]) -> list[Profile]:
    sample = grid.rows.sample()
    return [Profile(place, name, sample) for place, name in enumerate(names)]


def undecorated(head: str) -> str:
    """R puts an X before a name that starts with a digit, and pandas a time of day after a date."""
    return re.sub(r"^X(?=[0-9])|[ T]00:00:00$", "", head)


def numbered_runs(columns: Sequence[Profile]) -> list[list[Profile]]:
    """Neighbours that are headed alike but for their numbers, as `y1, y2, y3`, and are not all empty."""
    runs = (list(run) for stem, run in itertools.groupby(columns, lambda column: column.stem) if "#" in stem)
    return [run for run in runs if len(run) > 1 and any(column.values for column in run)]


def combinations(*columns: Profile) -> int:
    """How many different rows these columns make."""
    codes = np.zeros(len(columns[0].sample), np.int64)
    for column in columns:
        codes = np.unique(codes * len(column.cells.distinct) + column.cells.codes, return_inverse=True)[1]
    return int(codes.max()) + 1
