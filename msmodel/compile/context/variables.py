"""The variables of a model on its data: where each comes from, and its levels."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.context.calendar import MEMORY, Calendar, memory
from msmodel.compile.context.columns import (
    AGE_CLASS,
    ENTRY,
    ENTRY_AGE,
    INTERVAL,
    MARKED,
    POSITIONS,
    Names,
    is_hidden,
    lagged,
    series_row,
    unlagged,
)
from msmodel.compile.context.frames import Frame, match, stack
from msmodel.compile.context.levels import Levels
from msmodel.compile.context.lookups import LookUp, declared_lookups, implied_lookup
from msmodel.compile.context.row_lags import RowLag, series_keys, with_lags
from msmodel.compile.context.table_gaps import TableCovariate, read_by_index, with_stand_ins
from msmodel.data.dataset import Dataset
from msmodel.data.tables import Table
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.language import syntax as s
from msmodel.language.options import as_number
from msmodel.model.graph import Model
from msmodel.model.parts import Part
from msmodel.tape import distinct
from msmodel.target.quantity import Level


@dataclass(frozen=True)
class Source:
    """Rows of data, each standing for `weights` animals or observations. Animals have a calendar."""

    table: Table
    frame: Frame
    weights: np.ndarray
    calendar: Calendar | None = None


class Variables:
    def __init__(self, model: Model, dataset: Dataset) -> None:
        self.model, self.dataset = model, dataset
        self.notes: list[Note] = []
        self.classes: dict[tuple[object, bytes], np.ndarray] = {}  # what selectors.py has worked out
        self._sound: set[str] = set()
        known = self._levels = Levels(model, dataset)
        self.labels, self.made = known.labels, known.made
        self.notes += known.notes
        self.animals = {part.name: self._animals(part) for part in model.parts}
        frames = [(table, known.frame(table)) for table in dataset.tables]
        self.tables: list[Source] = []
        self.table_covariates: dict[str, TableCovariate] = {}
        for table, frame in (pair for pair in frames if not pair[0].keys):
            filled, covariates = with_stand_ins(model, table, frame)
            self.tables.append(Source(table, filled, np.ones(frame.size)))
            self.table_covariates |= covariates
        self.lookups: dict[str, LookUp] = {}
        for table, frame in frames:
            self.lookups |= declared_lookups(table, frame)
        self.lookups |= self._implied_lookups()
        self.series = {name for calendar in self.calendars for name in calendar.series}
        self.row_lags: dict[str, RowLag] = {}  # by the column that each adds to its table

    @property
    def sources(self) -> list[Source]:
        return [*self.animals.values(), *self.tables]

    @property
    def calendars(self) -> list[Calendar]:
        return [source.calendar for source in self.animals.values() if source.calendar is not None]

    def _animals(self, part: Part) -> Source:
        histories, known = self.dataset.parts[part.name], self._levels
        series = {name: known.codes(name, column) for name, column in histories.series.items()}
        for name in self.model.built_in.intersection(MEMORY):
            if name in self.model.mentioned:
                series[name] = memory(name, histories.events, histories.period_of, bool(histories.visits))
        ages = self.model.candidate.setting("ages")
        times = known.times[part.name]
        calendar = Calendar(
            histories,
            times,
            np.searchsorted(self.made["time"], times),
            series,
            int(ages.values[0]) if ages else max(1, len(histories.intervals)),
            not part.chain("transition"),
        )
        columns = {
            name: values for name, values in known.frame(histories.table).columns.items() if not known.is_built_in(name)
        }
        for name in series:
            columns.pop(name, None)
        entry = calendar.period_starts[calendar.period_of[histories.first]]
        columns |= {
            ENTRY: entry if part.from_first_capture else np.zeros(len(histories)),
            ENTRY_AGE: histories.first_age,
        }
        if histories.format == "known-fate" and not self.dataset.planned and "cohort" in self.model.mentioned:
            # An animal that was lost for a while has a record for each stretch, all from one line of the file.
            line_of = np.unique([histories.table.rows[row].line for row in range(len(histories))], return_inverse=True)[
                1
            ]
            marked = np.full(line_of.max() + 1, len(times))
            np.minimum.at(marked, line_of, entry)
            columns[MARKED] = marked[line_of]
        if part.name:
            columns["part"] = np.full(len(histories), self.labels["part"].index(part.name))
        for name, values in series.items():
            firsts, row_of = distinct(values)
            columns[series_row(name)] = firsts[row_of]
        return Source(histories.table, Frame(columns, len(histories)), histories.counts, calendar)

    def _implied_lookups(self) -> dict[str, LookUp]:
        """A recursion, or a cell of a grid, has no row of a table. It finds a table's columns by their index."""
        model = self.model
        choices: list[tuple[str, ...]] = [(index,) for index in sorted(model.lagged_indices)]
        stated = [*model.definitions.values(), *model.candidate.each(s.Prior)]
        choices += [
            tuple(index.name for index in st.indices) for st in stated if st.name in model.edges and not s.edge_of(st)
        ]
        for chain in model.chains.values():  # a site's covariate then holds in the years that it was not visited
            keys = tuple(index.name for index in chain.statement.indices)
            choices += [(key,) for key in keys] + [tuple(key for key in keys if key != chain.index.name), keys]
        choices = [keys for keys in choices if keys]
        wanted = set(model.mentioned) - {item.statement.name for item in model.observations} if choices else set()
        if model.parts:
            choices.append(("time",))
        wanted = (wanted | read_by_index(model)) - {key for keys in choices for key in keys}
        found = {}
        for name in sorted(wanted - self.made.keys() - self.lookups.keys()):
            holders = [source for source in self.sources if name in source.frame]
            if len(holders) == 1 and holders[0].calendar is None:
                found[name] = implied_lookup(name, holders[0].table, holders[0].frame, choices)
        return {name: lookup for name, lookup in found.items() if lookup is not None}

    def add_row_lag(self, position: int, name: str, offset: int, lag: s.Lag, indices: Names) -> None:
        """Gives a table the lag of one of its columns, as a column."""
        source, index = self.tables[position], lag.index.name
        if any(row_lag.name == name and row_lag.index != index for row_lag in self.row_lags.values()):
            raise InputError(f"`{name}` can be lagged along only one index", lag.span)
        if offset and lagged(name, offset) not in self.row_lags:
            others = [column for column in source.table.columns if column != index]
            choices = [[column for column in others if column in indices - {name}]]
            choices += [[column] for column in others if self.is_factor(column) or column == "site"]
            keys = series_keys(source.frame, name, index, choices, lag.span)
            row_lag = self.row_lags[lagged(name, offset)] = RowLag(
                name, index, offset, keys, self.levels(index), lag.span
            )
            self.tables[position] = replace(source, frame=with_lags(source.frame, [row_lag]))
            self.__dict__.pop("populations", None)

    def shown(self, column: str) -> str:
        """A column as a user would write it. A phrase's age class counts from 1, so it must not pass for `age`."""
        if column == AGE_CLASS:
            return "age class" if "a" in self.model.variables or "a" in self.model.definitions else "a"
        name, offset = unlagged(column)
        index = self.row_lags[column].index if column in self.row_lags else "time"
        index = self.model.chains[name].index.name if name in self.model.chains else index
        return f"{name}[{index} {'+' if offset > 0 else '-'} {abs(offset)}]" if offset else column

    @functools.cached_property
    def ages_by_class(self) -> Frame:
        """The combinations of `age` with a phrase's age class that the animals can have."""
        source = next(iter(self.animals.values()))
        assert source.calendar is not None
        starts = source.frame.distinct([ENTRY, ENTRY_AGE])[0]
        start, occasion = np.nonzero(starts[ENTRY][:, None] <= np.arange(len(source.calendar.period_of)))
        return source.calendar.at(starts.take(start), occasion, "event", frozenset()).distinct(["age", AGE_CLASS])[0]

    def moves_with_rows(self, column: str, index: str) -> bool:
        """Whether a frame has a column of its own for each lag of this along an index."""
        name = unlagged(column)[0]
        by_row = any((lag.name, lag.index) == (name, index) for lag in self.row_lags.values())
        is_state = name in self.model.chains and self.model.chains[name].index.name == index
        return by_row or is_state or (index == "time" and name in self.series)

    @functools.cached_property
    def populations(self) -> list[tuple[Frame, np.ndarray]]:
        """All the animals together, then each table, with their weights."""
        animals = list(self.animals.values())
        tables = [(source.frame, source.weights) for source in self.tables]
        if not animals:
            return tables
        return [
            (stack([source.frame for source in animals]), np.concatenate([source.weights for source in animals])),
            *tables,
        ]

    def population_with(self, needs: Names) -> tuple[Frame, np.ndarray] | None:
        """The data that have all these variables. With a series, an animal counts on each occasion of its record."""
        if not any(calendar.series_in(needs) for calendar in self.calendars):
            return next((pair for pair in self.populations if needs <= pair[0].columns.keys()), None)
        frames, weights = [], []
        for source in self.animals.values():
            calendar = source.calendar
            if calendar is not None and calendar.series_in(needs):
                animal, occasion = np.nonzero(calendar.in_record(source.frame[ENTRY], needs))
                animals = source.frame.select(calendar.animal_needs(needs)).take(animal)
                frames.append(calendar.at(animals, occasion, "event", needs).select(needs))
                weights.append(source.weights[animal])
        frame = stack(frames)
        return (frame, np.concatenate(weights)) if needs <= frame.columns.keys() else None

    def is_factor(self, name: str) -> bool:
        return name in self.labels or name in self._levels.factors or is_hidden(name)

    def is_elapsed(self, name: str) -> bool:
        return name == "elapsed" and name in self.model.built_in

    def needs(self, name: str) -> Names:
        """The columns that a frame must have for this variable."""
        if name in self._levels.attributes:
            return frozenset([self._levels.attributes[name][0]])
        if self.is_elapsed(name):
            return self.date_keys
        if name in self.lookups:
            lookup = self.lookups[name]
            if any(key in self.lookups for key in lookup.keys):
                raise InputError("a look-up cannot be keyed by another look-up", lookup.table.declared)
            return frozenset(column for key in lookup.keys for column in self.needs(key))
        return frozenset([POSITIONS.get(name, name)])

    def side_of(self, name: str) -> tuple[str, np.ndarray] | None:
        """For an attribute: `from` or `to`, and the attribute's value at each of their levels."""
        return self._levels.attributes.get(name)

    @property
    def mean_interval(self) -> float:
        return float(np.concatenate([calendar.histories.intervals for calendar in self.calendars]).mean())

    @property
    def date_keys(self) -> Names:
        """What fixes the length of an interval: the time, and the part if they disagree."""
        return frozenset(self._levels.dates.columns.keys() & {"time", "part"})

    def dated(self, frame: Frame) -> Frame:
        """A frame whose `time` was set by hand, with the interval that starts then."""
        if not self.animals or not self.date_keys <= frame.columns.keys():
            return frame
        return frame.assign({name: self._of_date(name, frame) for name in ("interval", INTERVAL)})

    def _of_date(self, name: str, frame: Frame) -> np.ndarray:
        dates, keys = self._levels.dates, sorted(self.date_keys)
        return np.append(dates[name], np.nan)[match(frame.matrix(keys), dates.matrix(keys))]

    def require_sound(self, name: str, span: Span | None) -> None:
        """Raises what is wrong with a column, now that a model uses it."""
        holders = [table for table in self.dataset.every_table if name in table.columns]
        columns = [table.columns[name] for table in holders]
        columns += [histories.series[name] for histories in self.dataset.parts.values() if name in histories.series]
        if problems := [note for column in columns for note in column.problems]:
            raise InputError(problems)
        self.notes += [note for column in columns for note in column.doubts if note not in self.notes]
        if name in self.lookups and len(holders) > 1:
            files = " and ".join(table.sheet.name for table in holders)
            raise InputError(f"`{name}` is a column of both {files}; `rename` one of them", span)
        for calendar in self.calendars if self._levels.is_built_in(name) else ():
            histories = calendar.histories
            if name in histories.table.columns:
                cohorts = calendar.times[calendar.period_of[histories.first]]
                same = {"age": histories.first_age, "cohort": cohorts}.get(name)
                if same is None or not np.array_equal(histories.table.columns[name].values, same):
                    advice = "add `age age` if it is age at first capture, or " if name == "age" else "add "
                    message = f"the histories have a column `{name}`, which is also a built-in variable; {advice}"
                    raise InputError(f"{message}`rename {name} = my_{name}` to the `histories` block", span)

    def column(self, name: str, frame: Frame, span: Span | None, strict: bool = True) -> np.ndarray:
        if name not in self._sound:
            self.require_sound(name, span)
            self._sound.add(name)
        if name in frame:
            return frame[name]
        if name in self._levels.attributes:
            side, values = self._levels.attributes[name]
            return values[self.column(side, frame, span).astype(int)]
        if name in self.lookups:
            lookup = self.lookups[name]
            keys = np.column_stack([self.column(key, frame, span) for key in lookup.keys])
            return lookup.values(keys, self.level, strict)
        if name in POSITIONS:
            return np.searchsorted(self.levels(POSITIONS[name]), self.column(POSITIONS[name], frame, span)) + 1.0
        if self.is_elapsed(name):
            return self._of_date(name, Frame({key: self.column(key, frame, span) for key in self.date_keys}))
        if name == "individual":
            raise InputError("`individual` goes in `random(individual)`, or in `x[individual] ~ normal(...)`", span)
        if name in self.model.summed:
            raise InputError(f"`{name}` is summed out, so it has a value only in the rows of its table", span)
        if any(lag.name == unlagged(name)[0] for lag in self.row_lags.values()):
            message = f"`{unlagged(name)[0]}` is observed row by row, so only the rows of its own table can lag it"
            advice = "give a recursion every index of the rows, as in `x[site, year]`, or add the lagged column"
            raise InputError(f"{message}; {advice} to the table", span)
        message = f"`{name.lstrip('@')}` has no value here: it belongs to other data, or to a grid's cells"
        raise InputError(message, span)

    def numbers(self, name: str, values: np.ndarray, span: Span | None) -> np.ndarray:
        """A variable read as a number; labelled occasions count from 1."""
        if name not in self.labels:
            return values
        if name in ("time", "cohort") and self.animals:
            return values + 1
        known = ~np.isnan(values)
        as_numbers = np.array([as_number(label) for label in self.labels[name]], dtype=float)
        numbers = as_numbers[np.where(known, values, 0).astype(int)]
        if (wordy := np.isnan(numbers) & known).any():
            level = self.level(name, values[wordy][0])
            raise InputError(f"`{name}` is `{level}` here, which is not a number; `{name}({level})` gives 0 or 1", span)
        return np.where(known, numbers, np.nan)

    def check_keys(self, name: str) -> None:
        """A default must not hide that a key is coded differently in the look-up."""
        lookup = self.lookups[name]
        table = lookup.table
        for key in lookup.keys:
            holders = [source.frame[key] for source in self.sources if key in source.frame]
            used = self.made.get(key, np.unique(np.concatenate([[], *holders])))
            used = used[~np.isnan(used)]
            absent = [self.level(key, value) for value in used[~np.isin(used, lookup.frame[key])]]
            if absent and len(absent) == len(used):
                texts = listing(dict.fromkeys(table.columns[key].texts()), 6)
                hint = "; `occasions` labels the occasions" if key in ("time", "cohort") else ""
                message = f"`{key}` is {listing(absent, 6)} in the model, but {texts} in this table{hint}"
                raise InputError(message, table.declared)
            if absent and table.default is not None and self.is_factor(key) and key not in self.made:
                message = f"no row has {key} {listing(absent, 6)}, so the default is used"
                self.notes.append(Note(Kind.DATA, message, table.declared))

    def levels(self, name: str) -> np.ndarray:
        if name in self.made:
            return self.made[name]
        if name in self.labels:
            return np.arange(len(self.labels[name]), dtype=float)
        groups = max((len(histories.group_labels) for histories in self.dataset.parts.values()), default=0)
        if name == "group" and groups > 1:
            return np.arange(1.0, groups + 1)
        if name in self.series and name in self.model.built_in:
            return np.array([0.0, 1.0])
        if self.is_elapsed(name):
            return np.unique(self._levels.dates[name])
        holders = [source.frame[name] for source in self.sources if name in source.frame]
        holders += [calendar.series[name].ravel() for calendar in self.calendars if name in calendar.series]
        if not holders:
            holders = [lookup.frame[name] for lookup in self.lookups.values() if name in lookup.frame]
        values = np.concatenate([[], *holders])
        return np.unique(values[~np.isnan(values) & ~self.is_stand_in(name, values)])

    def recursion_levels(self, index: str) -> np.ndarray:
        """The levels through which a recursion runs. Histories may begin before it, and end after."""
        levels = self.levels(index)
        low, high = self._levels.recursion_span if index == "time" else (-np.inf, np.inf)
        return levels[(low <= levels) & (levels <= high)]

    def is_stand_in(self, name: str, values: np.ndarray | float) -> np.ndarray:
        covariate = self.table_covariates.get(unlagged(name)[0])
        return np.isin(values, covariate.stand_ins if covariate else [])

    def level(self, name: str, value: float) -> Level:
        if name in self.table_covariates and self.is_stand_in(name, value):
            covariate = self.table_covariates[name]
            return f"missing on line {covariate.lines[np.searchsorted(covariate.stand_ins, value)]}"
        if name in self.labels and value == value:
            return self.labels[name][int(value)]
        return int(value) if float(value).is_integer() else float(f"{value:.12g}")

    def code(self, name: str, level: object, span: Span | None) -> float:
        """The value that a frame holds for a level as a user writes it."""
        number = as_number(str(level))
        if name in self.labels:
            for text in (str(level), "" if number is None else f"{number:.15g}"):
                if text in self.labels[name]:
                    return float(self.labels[name].index(text))
        elif number is not None and (not self.is_factor(name) or number in self.levels(name)):
            return number
        if not self.is_factor(name):
            raise InputError(f"`{name}` takes a number, not `{level}`", span)
        shown = listing(self.level(name, value) for value in self.levels(name))
        raise InputError(f"`{name}` has no level `{level}`; its levels are {shown}", span)
