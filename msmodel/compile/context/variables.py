"""The variables of a model on its data: where each comes from, its levels, and what a selector picks from it."""

from collections.abc import Iterable

import numpy as np

from msmodel import limits
from msmodel.compile.context.frames import Frame, match
from msmodel.data.dataset import Dataset
from msmodel.data.tables import Table
from msmodel.errors import InputError, Note, Span, listing
from msmodel.language.options import as_number
from msmodel.language.syntax import Levels, Selector, Spread
from msmodel.language.unparse import levels_text
from msmodel.model.arrows import ABSENT, attributes_of, named_levels
from msmodel.model.graph import Model

Level = str | int | float
# E-SURGE's own indices count from 1. Each is a position in the variable beside it.
POSITIONS = {"@t": "time", "@c": "cohort", "@g": "group"}
_FACTORS = ("time", "age", "cohort", "group")


class Variables:
    def __init__(self, model: Model, dataset: Dataset) -> None:
        self.model, self.dataset, self.histories = model, dataset, dataset.histories
        self.labels: dict[str, list[str]] = {}
        self.factors = set(_FACTORS)
        self.notes: list[Note] = []
        self.made: dict[str, np.ndarray] = {}  # levels that come from the spec or the calendar, not from a column
        self._attributes: dict[str, tuple[str, np.ndarray]] = {}
        if self.histories is not None:
            self._add_calendar()
            self._add_places()
        self._merge_labels()
        self.frames = [self._frame(table) for table in dataset.every_table]
        self.lookups = {
            name: number
            for number, table in enumerate(dataset.every_table)
            for name in table.columns
            if table.keys and name not in table.keys
        }
        for name, parameter in model.parameters.items():
            if parameter.prior and parameter.prior.family.name == "dirichlet" and parameter.indices:
                self._make_levels(model.parameters[name].indices[-1].name, len(parameter.prior.arguments))
        for definition in model.definitions.values():
            if len(definition.values) > 1:
                self._make_levels(definition.indices[0].name, len(definition.values))

    def _make_levels(self, name: str, count: int) -> None:
        if name not in self.made and name not in self.labels and name not in self.dataset.columns:
            self.made[name] = np.arange(1.0, count + 1)
            self.factors.add(name)

    def _add_calendar(self) -> None:
        assert self.histories is not None
        histories = self.histories
        numbers = [as_number(label) for label in histories.occasions]
        if None in numbers:
            self.labels["time"] = self.labels["cohort"] = list(histories.occasions)
        self.times = np.arange(len(numbers), dtype=float) if None in numbers else np.array(numbers, dtype=float)
        self.elapsed = np.concatenate([[0.0], np.cumsum(histories.intervals)])
        self.made |= {"time": self.times, "cohort": self.times, "interval": np.unique(histories.intervals)}
        starts = np.unique(np.column_stack([histories.first, histories.first_age]), axis=0)
        ages = [age + self.elapsed[int(first) :] - self.elapsed[int(first)] for first, age in starts.tolist()]
        self.made["age"] = np.unique(np.round(np.concatenate(ages), 9))

    def _add_places(self) -> None:
        """`from`, `to` and the attributes, over every label of every step."""
        assert self.model.states is not None
        assert self.model.events is not None
        steps = self.model.steps
        places = [*self.model.states.labels, *(label for step in steps for label in step.rows + step.columns)]
        places = self.labels["from"] = self.labels["to"] = list(dict.fromkeys(places))
        self.made["from"] = np.unique([float(places.index(label)) for step in steps for label in step.rows])
        self.made["to"] = np.unique([float(places.index(label)) for step in steps for label in step.columns])
        known = attributes_of(self.model.events) | attributes_of(self.model.states)
        for name in dict.fromkeys(name for name, _ in self.model.states.attributes + self.model.events.attributes):
            values = [known.get(place, {}).get(name, ABSENT) for place in places]
            levels = [*dict.fromkeys(value for value in values if value != ABSENT), ABSENT]
            for variable, side in ((name, "from"), (f"to.{name}", "to")):
                self.labels[variable] = levels
                self._attributes[variable] = (side, np.array([levels.index(value) for value in values], dtype=float))

    def _merge_labels(self) -> None:
        """One list of labels for a name, whichever tables have it."""
        columns = [(name, column) for table in self.dataset.every_table for name, column in table.columns.items()]
        wordy = {name for name, column in columns if column.labels is not None and not self._reserved(name)}
        for name, column in columns:
            if column.factor:
                self.factors.add(name)
            if name in wordy:
                own = column.labels or [text for text in column.texts() if text != "NA"]
                self.labels[name] = list(dict.fromkeys([*self.labels.get(name, ()), *own]))

    def _reserved(self, name: str) -> bool:
        return name in self.made or name in self._attributes

    def _frame(self, table: Table) -> Frame:
        columns = {}
        for name, column in table.columns.items():
            if name in self.labels:
                codes = {label: code for code, label in enumerate(self.labels[name])}
                columns[name] = np.array([np.nan if text == "NA" else codes.get(text, -1) for text in column.texts()])
            else:
                columns[name] = column.values if column.labels is None else np.full(len(table), np.nan)
        if self.histories is not None and table is self.histories.table:
            columns = {name: values for name, values in columns.items() if not self._reserved(name)}
            columns |= {"@first": self.histories.first, "@age0": self.histories.first_age}
        return Frame(columns, len(table))

    def sources(self) -> list[tuple[Table, Frame]]:
        """The animals, then the observation tables."""
        return [
            (table, frame) for table, frame in zip(self.dataset.every_table, self.frames, strict=True) if not table.keys
        ]

    def is_factor(self, name: str) -> bool:
        return name in self.labels or name in self.factors or name.startswith("@")

    def needs(self, name: str) -> frozenset[str]:
        """The columns that a frame must have for this variable."""
        if name in self._attributes:
            return frozenset([self._attributes[name][0]])
        if name in self.lookups:
            keys = self.dataset.every_table[self.lookups[name]].keys
            if any(key in self.lookups for key in keys):
                raise InputError("a look-up cannot be keyed by another look-up", self.table_of(name).declared)
            return frozenset(column for key in keys for column in self.needs(key))
        return frozenset([POSITIONS.get(name, name)])

    def table_of(self, name: str) -> Table:
        return next(table for table in self.dataset.every_table if name in table.columns)

    def require_sound(self, name: str, span: Span | None) -> None:
        """Raises what is wrong with a column, now that a model uses it."""
        holders = [table for table in self.dataset.every_table if name in table.columns]
        if problems := [note for table in holders for note in table.columns[name].problems]:
            raise InputError(problems)
        if name in self.lookups and len(holders) > 1:
            files = " and ".join(table.sheet.name for table in holders)
            raise InputError(f"`{name}` is a column of both {files}; `rename` one of them", span)
        if self.histories is not None and name in self.histories.table.columns and self._reserved(name):
            own = self.histories.table.columns[name].values
            same = {"age": self.histories.first_age, "cohort": self.times[self.histories.first]}.get(name)
            if same is None or not np.array_equal(own, same):
                advice = "add `age age` if it is age at first capture, or " if name == "age" else "add "
                message = f"the histories have a column `{name}`, which is also a built-in variable; {advice}"
                raise InputError(f"{message}`rename {name} = my_{name}` to the `histories` block", span)

    def column(self, name: str, frame: Frame, span: Span | None) -> np.ndarray:
        self.require_sound(name, span)
        if name in frame:
            return frame[name]
        if name in self._attributes:
            side, values = self._attributes[name]
            return values[self.column(side, frame, span).astype(int)]
        if name in self.lookups:
            return self._look_up(name, frame, span)
        if name in POSITIONS:
            return np.searchsorted(self.levels(POSITIONS[name]), self.column(POSITIONS[name], frame, span)) + 1.0
        if name == "individual":
            raise InputError("`individual` goes in `random(individual)`, or in `x[individual] ~ normal(...)`", span)
        raise InputError(
            f"`{name.lstrip('@')}` has no value here: it belongs to other data, or to a grid's cells", span
        )

    def numbers(self, name: str, values: np.ndarray, span: Span | None) -> np.ndarray:
        """A variable read as a number; labelled occasions count from 1."""
        if name not in self.labels:
            return values
        if name in ("time", "cohort") and self.histories is not None:
            return values + 1
        numbers = np.array([as_number(label) for label in self.labels[name]], dtype=float)[
            np.nan_to_num(values).astype(int)
        ]
        if np.isnan(numbers).any():
            level = self.level(name, values[np.isnan(numbers)][0])
            raise InputError(f"`{name}` is `{level}` here, which is not a number; `{name}({level})` gives 0 or 1", span)
        return numbers

    def _look_up(self, name: str, frame: Frame, span: Span | None) -> np.ndarray:
        table, known = self.dataset.every_table[self.lookups[name]], self.frames[self.lookups[name]]
        keys = np.column_stack([self.column(key, frame, span) for key in table.keys])
        rows = match(keys, known.matrix(table.keys))
        values = np.where(rows >= 0, known[name][rows], np.nan if table.default is None else table.default)
        if (np.isnan(values) & (rows >= 0)).any():
            raise InputError(f"`{name}` is missing", table.span(rows[np.isnan(values) & (rows >= 0)][0], name))
        if np.isnan(values).any():
            shown = ", ".join(f"{k} {self.level(k, v)}" for k, v in zip(table.keys, keys[rows < 0][0], strict=True))
            message = f"{table.sheet.name} has no row for {shown}; add one, or give the table a `default`"
            raise InputError(message, table.declared)
        return values

    def check_keys(self, name: str) -> None:
        """A default must not hide that a key is coded differently in the look-up."""
        table, known = self.dataset.every_table[self.lookups[name]], self.frames[self.lookups[name]]
        for key in table.keys:
            holders = [frame[key] for _, frame in self.sources() if key in frame]
            used = self.made.get(key, np.unique(np.concatenate([[], *holders])))
            used = used[~np.isnan(used)]
            absent = [self.level(key, value) for value in used[~np.isin(used, known[key])]]
            if absent and len(absent) == len(used):
                own = listing(dict.fromkeys(table.columns[key].texts()), 6)
                hint = "; `occasions` labels the occasions" if key in ("time", "cohort") else ""
                message = f"`{key}` is {listing(absent, 6)} in the model, but {own} in this table{hint}"
                raise InputError(message, table.declared)
            if (
                absent
                and table.default is not None
                and (key in self.labels or key in self.factors)
                and key not in self.made
            ):
                self.notes.append(
                    Note(f"no row has {key} {listing(absent, 6)}, so the default is used", table.declared)
                )

    def levels(self, name: str) -> np.ndarray:
        if name in self.made:
            return self.made[name]
        if name in self.labels:
            return np.arange(len(self.labels[name]), dtype=float)
        if name == "group" and self.histories is not None and len(self.histories.group_labels) > 1:
            return np.arange(1.0, len(self.histories.group_labels) + 1)
        holders = [frame[name] for _, frame in self.sources() if name in frame]
        values = np.concatenate([[], *(holders or [frame[name] for frame in self.frames if name in frame])])
        return np.unique(values[~np.isnan(values)])

    def level(self, name: str, value: float) -> Level:
        if name in self.labels and value == value:
            return self.labels[name][int(value)]
        return int(value) if float(value).is_integer() else float(f"{value:.12g}")

    def class_label(self, name: str, members: np.ndarray, among: np.ndarray) -> Level:
        """`3`, `1..4`, `5..` or `A B`."""
        if len(members) == 1:
            return self.level(name, members[0])
        if name in self.labels or name == "group":
            return " ".join(str(self.level(name, member)) for member in members)
        order = np.searchsorted(among, members)
        runs = np.split(members, np.flatnonzero(np.diff(order) > 1) + 1)
        texts = [f"{self.level(name, run[0])}..{self.level(name, run[-1])}" for run in runs]
        if members[-1] == among[-1] and name == "age":
            texts[-1] = f"{self.level(name, runs[-1][0])}.."
        return " ".join(text if len(run) > 1 else text.split("..")[0] for text, run in zip(texts, runs, strict=True))

    def _picks(self, name: str, item: Levels, values: np.ndarray, any_level: bool) -> np.ndarray:
        if name in self.labels:
            levels = [self.labels[name][int(code)] for code in self.levels(name)]
            return np.isin(values, [self.labels[name].index(label) for label in named_levels(item, levels, name)])
        known = self.levels(name)
        shown = listing(self.level(name, value) for value in known)
        for end in (item.low, item.high):
            if end is not None and as_number(end) is None:
                raise InputError(f"`{name}` has no level `{end}`; its levels are {shown}", item.span)
        low, high = float(item.low or "-inf"), float(item.high or "inf")
        beyond = name in ("time", "cohort", "group") and known.size > 0
        beyond = beyond and any(np.isfinite(end) and not known[0] <= end <= known[-1] for end in (low, high))
        if known.size and not any_level and (beyond or not ((known >= low) & (known <= high)).any()):
            raise InputError(f"`{name}` has no level `{levels_text(item)}`; its levels are {shown}", item.span)
        return (values >= low) & (values <= high)

    def classes(self, selector: Selector, values: np.ndarray) -> np.ndarray:
        """The class of each value, or -1."""
        any_level = any(observed.statement.name == selector.name for observed in self.model.observations)
        levels, inverse = np.unique(values, return_inverse=True)
        classes = np.full(len(levels), -1)
        for number, members in enumerate(selector.classes):
            for item in members:
                picked = self._picks(selector.name, item, levels, any_level)
                if (twice := picked & (classes >= 0) & (classes != number)).any():
                    level = self.level(selector.name, levels[twice][0])
                    raise InputError(f"{selector.name} {level} is in two classes", item.span)
                classes[picked] = number
        if selector.name == "age" and (between := (classes < 0) & (levels % 1 > 0)).any() and len(selector.classes) > 1:
            message = f"age {levels[between][0]:g} is in no class; with unequal intervals use ranges, as in `0..0.9`"
            self.notes.append(Note(message, selector.span))
        return classes[inverse]

    def spread(self, index: Spread) -> np.ndarray:
        """The values after `for` or `over`."""
        parts: list[Iterable[float]] = []
        for item in index.levels:
            low, high = (as_number(end or "") for end in (item.low, item.high))
            if index.name in self.labels or low is None or high is None:
                parts.append(self.levels(index.name)[self._picks(index.name, item, self.levels(index.name), False)])
            else:
                count = (high - low) / index.step + 1e-9
                limits.INDEX_RANGE.check(count + 1, item.span)
                parts.append(np.round(low + index.step * np.arange(np.floor(max(count, -1)) + 1), 9))
        values = np.unique(np.concatenate([list(part) for part in parts]))
        limits.INDEX_RANGE.check(len(values), index.span)
        if not values.size:
            raise InputError(f"this gives `{index.name}` no values", index.span)
        return values
