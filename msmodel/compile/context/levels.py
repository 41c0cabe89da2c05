"""The levels of every variable, matched by label across the parts and tables of a model."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from msmodel.compile.context.columns import INTERVAL
from msmodel.compile.context.frames import Frame, stack
from msmodel.data.cells.values import Column
from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.data.tables import Table
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.language import syntax as s
from msmodel.language.options import as_number, number_range
from msmodel.language.products import ABSENT
from msmodel.model.arrows import attributes_of
from msmodel.model.graph import Model


class Levels:
    def __init__(self, model: Model, dataset: Dataset) -> None:
        self.model, self.dataset = model, dataset
        self.labels: dict[str, list[str]] = {}  # of text variables, whose frames hold positions in these lists
        self.factors = {"time", "age", "cohort", "group"}  # numbers that are read as levels
        self.made: dict[str, np.ndarray] = {}  # levels that come from the spec or the calendar, not from a column
        self.attributes: dict[str, tuple[str, np.ndarray]] = {}  # `from` or `to`, and the value at each of its levels
        self.times: dict[str, np.ndarray] = {}  # by part, the value of `time` in each period
        self.dates = Frame(size=0)  # by time, the interval that starts then and the time elapsed
        self.recursion_span = (-np.inf, np.inf)  # the first and last value of `time` in a recursion
        self.notes: list[Note] = []
        self._built_in: set[str] = set()
        declared = {index.name: index for index in model.candidate.each(s.Index)}
        if model.parts:
            self._add_times(declared.pop("time", None))
            self._add_ages_and_visits()
            self._add_places()
            self._built_in = {*self.made, *self.attributes}
        for index in declared.values():
            self._declare(index)
        self._merge_labels()
        self.labels |= model.word_lists
        for parameter in model.parameters.values():
            if parameter.prior and parameter.prior.family.name == "dirichlet" and parameter.indices:
                self._make_levels(parameter.indices[-1].name, len(parameter.prior.arguments))
        for definition in model.definitions.values():
            if len(definition.values) > 1:
                self._make_levels(definition.indices[0].name, len(definition.values))
        self._check_indices()

    def is_built_in(self, name: str) -> bool:
        return name in self._built_in

    @property
    def _histories(self) -> dict[str, Histories]:
        return {part.name: self.dataset.parts[part.name] for part in self.model.parts}

    def _make_levels(self, name: str, count: int) -> None:
        if name not in self.made and name not in self.labels and name not in self.dataset.columns:
            self.made[name] = np.arange(1.0, count + 1)
            self.factors.add(name)

    def _declare(self, index: s.Index) -> None:
        if self.is_built_in(index.name):
            raise InputError(
                f"`{index.name}` is built in; `index` gives the levels of `time` or of a column", index.span
            )
        labels = _index_labels(index)
        if any(as_number(label) is None for label in labels):
            self.labels[index.name] = labels
            self.made[index.name] = np.arange(len(labels), dtype=float)
        else:
            self.made[index.name] = np.unique(np.array(labels, dtype=float))

    def _add_times(self, declared: s.Index | None) -> None:
        periods = {name: histories.periods for name, histories in self._histories.items()}
        labels = _in_order([*([_index_labels(declared)] if declared else []), *periods.values()], self.model)
        self._note_unmatched_times(periods)
        if declared is None and "time" in self.model.lagged_indices:
            columns = [table.columns["time"] for table in self.dataset.observation_tables if "time" in table.columns]
            labels = list(
                dict.fromkeys([*labels, *(text for column in columns for text in column.texts() if text != "NA")])
            )
        numbers = [as_number(label) for label in labels]
        if None in numbers:
            self.labels["time"] = self.labels["cohort"] = labels
        value_of = dict(zip(labels, range(len(labels)) if None in numbers else numbers, strict=True))
        self.times = {
            name: np.array([value_of[label] for label in times], dtype=float) for name, times in periods.items()
        }
        self.made["time"] = self.made["cohort"] = np.unique(np.array(list(value_of.values()), dtype=float))
        self.made["interval"] = np.unique(np.concatenate([h.intervals for h in self._histories.values()]))
        if self.model.parts[0].name:
            self.labels["part"] = list(periods)
            self.made["part"] = np.arange(len(periods), dtype=float)
        self.dates = self._dates()
        if any(edge.index.name == "time" for edge in self.model.edges.values()):
            self._add_recursion_span(declared, value_of)

    def _add_recursion_span(self, declared: s.Index | None, value_of: dict[str, Any]) -> None:
        """It is that of the declared index, unless some data need more."""
        model, label_of = self.model, {value: label for label, value in value_of.items()}
        columns = [table.columns["time"] for table in self.dataset.observation_tables if "time" in table.columns]
        counted = [value_of[text] for column in columns for text in column.texts() if text in value_of]
        in_cells = model.reached_from({use.name for expr in model.cell_expressions() for use in s.mentions(expr)})
        if declared is None:
            first = self.made["time"][0]
            if counted and min(counted) > first and not in_cells & model.edges.keys():
                begin, end = label_of[min(counted)], label_of[self.made["time"][-1]]
                message = (
                    f"`first` is {label_of[first]}, where the histories begin, but the table begins in"
                    f" {begin}; `index time = {begin}..{end}`"
                    " starts there"
                )
                self.notes.append(Note(Kind.SPEC, message, next(iter(model.edges.values())).index.span))
            return
        stated = [value_of[label] for label in _index_labels(declared)]
        needed = [*stated, *counted, *(value_of.values() if in_cells & model.edges.keys() else ())]
        self.recursion_span = min(needed), max(needed)
        if min(needed) < min(stated):
            message = f"`first` is {label_of[min(needed)]}, before this index begins, since the data need it from then"
            self.notes.append(Note(Kind.SPEC, message, declared.span))

    def _note_unmatched_times(self, periods: dict[str, tuple[str, ...]]) -> None:
        """Occasions with no labels count from 1, which is seldom how they line up with other data."""
        if "time" not in self.model.mentioned | self.model.lagged_indices:
            return
        numbered = {
            name: numbers
            for name, numbers in periods.items()
            if list(numbers) == [str(n + 1) for n in range(len(numbers))]
        }
        others = [list(numbers) for name, numbers in periods.items() if name not in numbered]
        others += [
            table.columns["time"].texts() for table in self.dataset.observation_tables if "time" in table.columns
        ]
        advice = "label them, as in `{ occasions 2001..2010 }`"
        for part in (part for part in self.model.parts if part.name in numbered):
            numbers, span = numbered[part.name], self.dataset.parts[part.name].table.declared
            if apart := [labels for labels in others if not set(numbers) & set(labels)]:
                shown = listing(dict.fromkeys(apart[0]), 4)
                message = f"these occasions are `time` 1 to {len(numbers)}, which match none of {shown}"
                self.notes.append(Note(Kind.DATA, f"{message} in the other data; {advice}", span))
            elif len(numbers) < max(map(len, numbered.values())):
                message = "this part has fewer occasions than another, and is taken to start at the same time"
                self.notes.append(Note(Kind.DATA, f"{message}; {advice}", span))

    def _dates(self) -> Frame:
        """Outside a part's own periods an interval is another part's, or else 1. All parts count from one origin."""
        levels = self.made["time"]
        common = np.append(np.ones(len(levels) - 1), np.nan)
        for name, histories in reversed(self._histories.items()):
            common[np.searchsorted(levels, self.times[name][:-1])] = histories.intervals
        frames = []
        for name, histories in self._histories.items():
            positions, lengths = np.searchsorted(levels, self.times[name]), common.copy()
            # A part may skip levels that another has, and its interval then spans them.
            lengths[positions[0] : positions[-1]] = 0
            lengths[positions[:-1]] = histories.intervals
            elapsed = np.round(np.concatenate([[0], np.cumsum(lengths[:-1])]), 9)
            frames.append(
                Frame({"time": levels, "interval": lengths, INTERVAL: np.arange(len(levels)), "elapsed": elapsed})
            )
        if all(np.array_equal(frame["elapsed"], frames[0]["elapsed"]) for frame in frames):
            return frames[0]
        return stack([frame.assign({"part": number}) for number, frame in enumerate(frames)])

    def _add_ages_and_visits(self) -> None:
        ages, visits = [], 1
        for part in self.model.parts:
            histories = self.dataset.parts[part.name]
            elapsed = np.concatenate([[0.0], np.cumsum(histories.intervals)])
            entry = histories.period_of[histories.first] if part.from_first_capture else np.zeros(len(histories))
            starts = Frame({"entry": entry, "age": histories.first_age}).distinct(["entry", "age"])[0]
            for first, age in starts.matrix(["entry", "age"]).tolist():
                ages.append(age + elapsed[int(first) :] - elapsed[int(first)])
            static = 1 if part.chain("transition") else len(histories.occasions)
            visits = max(visits, *(histories.visits or [static]))
        self.made["age"] = np.unique(np.round(np.concatenate(ages), 9))
        if "visit" in self.model.built_in:
            self.made["visit"] = np.arange(1.0, visits + 1)
            self.factors.add("visit")

    def _add_places(self) -> None:
        """`from`, `to` and the attributes, over every label of every step."""
        parts, steps = self.model.parts, self.model.steps
        positions = [label for part in parts for label in part.states.labels]
        positions += [label for step in steps for label in step.rows + step.columns]
        positions = self.labels["from"] = self.labels["to"] = list(dict.fromkeys(positions))
        self.made["from"] = np.unique([float(positions.index(label)) for step in steps for label in step.rows])
        self.made["to"] = np.unique([float(positions.index(label)) for step in steps for label in step.columns])
        known: dict[str, dict[str, str]] = {}
        for part in parts:
            for label, attributes in (attributes_of(part.events) | attributes_of(part.states)).items():
                if any(
                    known.setdefault(label, {}).setdefault(name, value) != value for name, value in attributes.items()
                ):
                    raise InputError(
                        f"`{label}` has other attributes in another part; give it another name", part.states.span
                    )
        for name in dict.fromkeys(
            name for part in parts for name, _ in part.states.attributes + part.events.attributes
        ):
            values = [known.get(position, {}).get(name, ABSENT) for position in positions]
            levels = [*dict.fromkeys(value for value in values if value != ABSENT), ABSENT]
            for variable, side in ((name, "from"), (f"to.{name}", "to")):
                self.labels[variable] = levels
                self.attributes[variable] = (side, np.array([levels.index(value) for value in values], dtype=float))

    def _merge_labels(self) -> None:
        """One list of labels for a name, whichever tables have it."""
        columns = [(name, column) for table in self.dataset.every_table for name, column in table.columns.items()]
        columns += [pair for histories in self.dataset.parts.values() for pair in histories.series.items()]
        wordy = {name for name, column in columns if column.labels is not None and name not in self.made}
        wordy -= self.attributes.keys()
        for name, column in columns:
            if column.factor:
                self.factors.add(name)
            if name in wordy:
                found = column.labels or [
                    f"{value:.15g}" for value in dict.fromkeys(column.values.ravel().tolist()) if value == value
                ]
                self.labels[name] = list(dict.fromkeys([*self.labels.get(name, ()), *found]))

    def _check_indices(self) -> None:
        """A table's rows must lie at levels of an index that the spec declares."""
        for index in self.model.candidate.each(s.Index):
            for table in self.dataset.observation_tables:
                if index.name in table.columns:
                    column = table.columns[index.name]
                    outside = ~np.isin(self.codes(index.name, column), self.made[index.name]) & ~np.isnan(column.values)
                    if outside.any():
                        shown = listing(dict.fromkeys(np.array(column.texts())[outside].tolist()), 6)
                        raise InputError(
                            f"{table.sheet.name} has {index.name} {shown}, which this index lacks", index.span
                        )

    def codes(self, name: str, column: Column) -> np.ndarray:
        """A column as frames hold it. A label that the variable lacks is -1."""
        if name not in self.labels:
            return column.values if column.labels is None else np.full(column.values.shape, np.nan)
        position = {label: code for code, label in enumerate(self.labels[name])}
        levels, inverse = np.unique(column.values, return_inverse=True)
        texts = Column(levels, column.labels).texts()
        return np.array([np.nan if text == "NA" else position.get(text, -1) for text in texts])[inverse].reshape(
            column.values.shape
        )

    def frame(self, table: Table) -> Frame:
        return Frame({name: self.codes(name, column) for name, column in table.columns.items()}, len(table))


def _in_order(lists: Sequence[Sequence[str]], model: Model) -> list[str]:
    """The labels of all these runs of occasions, in an order that keeps each one's own. Numbers are sorted later."""
    labels = list(dict.fromkeys(label for listed in lists for label in listed))
    if len(lists) == 1 or all(as_number(label) is not None for label in labels):
        return labels
    import networkx

    graph = networkx.DiGraph([pair for listed in lists for pair in itertools.pairwise(listed)])
    graph.add_nodes_from(labels)
    if not networkx.is_directed_acyclic_graph(graph):
        circle = listing(before for before, _ in networkx.find_cycle(graph))
        raise InputError(f"the occasions {circle} are not in one order in all the data", model.parts[-1].states.span)
    position = {label: number for number, label in enumerate(labels)}
    return list(networkx.lexicographical_topological_sort(graph, key=position.get))


def _index_labels(index: s.Index) -> list[str]:
    labels = []
    for item in index.levels.levels:
        low, high = as_number(item.low or ""), as_number(item.high or "")
        if item.low == item.high:
            labels.append(item.low or "")
        elif low is None or high is None or high < low:
            raise InputError("a range of an index runs upwards between numbers, as in `1990..2015`", item.span)
        else:
            labels += [f"{value:.12g}" for value in number_range(low, high, index.levels.step, item.span)]
    return list(dict.fromkeys(labels))
