"""One set of histories as Python: its matrices, its calendar, its data, and what histories.py.jinja needs of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.histories.term import HistoryTerm
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.parameters.placed import Placed
from msmodel.data.formats.events import NOT_RECOVERED, NOT_SAMPLED
from msmodel.symbolic.densities import log_density
from msmodel.symbolic.expressions import Translator
from msmodel.symbolic.grids import Grid, Grids
from msmodel.symbolic.matrices import Matrices
from msmodel.symbolic.source import literal


@dataclass(frozen=True)
class Missing:
    """A covariate that is summed over `values` where it is not recorded."""

    name: str
    recorded: str
    log_chance: str
    density: str
    values: str
    lumped: bool


class HistoryCode:
    """Its attributes and methods give pieces of code. In them `k` is an occasion, and `first` that of entry."""

    def __init__(
        self, translator: Translator, evaluator: Evaluator, placed: Mapping[str, Placed], term: HistoryTerm
    ) -> None:
        self.translator, self.evaluator, self.source = translator, evaluator, translator.source
        self.term, self.animals, self.part = term, term.animals, term.animals.part
        self.calendar, self.histories = term.animals.calendar, term.animals.histories
        self.grids = self._grids(Matrices(evaluator.scope, self.part), placed)
        self.not_recovered = next(
            mark * n for n in range(1, 300) for mark in "-~" if mark * n not in self.histories.codes
        )
        distributed = [item.name for item in self.animals.covariates]
        needs = self.animals.needs | set(distributed)
        self.series = [name for name in self.calendar.series_in(needs) if name not in self.animals.remembers]
        kept = needs - {"part"} | ({c.ENTRY_AGE} if "age" in needs and self.histories.first_age.any() else set())
        self.columns = sorted(kept & self.animals.frame.columns.keys())
        self.is_cut = bool(self.histories.removed.any())

    def _grids(self, matrices: Matrices, placed: Mapping[str, Placed]) -> dict[str, Grid]:
        states, events = self.part.states.labels, self.part.events.labels
        found = dict(matrices.products)
        self.is_ambiguous = False
        if self.animals.opens_on_event:
            first = found["first_event"] = matrices.first_event
            givers = (sum(cell != 0 for cell in first[:, event]) for event in range(first.cols))
            self.is_ambiguous = "initial" not in found and max(givers) > 1
        grids = Grids(self.translator, matrices, placed)
        return {
            kind: grids.function(
                self.name(kind), matrix, [""] if kind == "initial" else states, events if "event" in kind else states
            )
            for kind, matrix in found.items()
        }

    def name(self, word: str) -> str:
        return self.source.name(f"{word}_{self.part.name}", ("part", self.part.name))

    def constant(self, word: str, values: Sequence[Any], about: str = "") -> str:
        return self.source.constant(f"{word}_{self.part.name}", values, about)

    @property
    def events(self) -> str:
        return self.constant("events", list(self.histories.codes), "the first is `not seen`; `.` is `not sampled`")

    @property
    def sightings(self) -> str:
        return f"{self.events}[1:]"

    @property
    def period(self) -> str:
        return self.constant("period", self.calendar.period_of.tolist(), "by occasion, from 0")

    def arguments(self, recorded: bool = False) -> str:
        """What is known of one animal. With `recorded`, before its missing covariates are filled in."""
        summed = {unknown.name for unknown in self.animals.unknowns} if recorded else ()
        names = [self._recorded(n) if n in summed else self.translator.variable(n) for n in self.columns]
        series = [self._whole(name) for name in self.series]
        return ", ".join(["history", *(["last"] if self.is_cut else []), *names, *series])

    def _recorded(self, name: str) -> str:
        return self.source.name(f"recorded_{name}", ("recorded", name))

    def _whole(self, name: str) -> str:
        return self.source.name(f"{name}_series", ("series", name))

    def call(self, kind: str, k: str) -> str:
        grid, step = self.grids[kind], kind.removeprefix("first_")
        return f"{grid.name}({', '.join(['b', *(self._value(need, step, k) for need in grid.needs)])})"

    def _value(self, need: str, kind: str, k: str) -> str:
        calendar, period = self.calendar, self.calendar.period_of
        name, offset = c.unlagged(need)
        if need in self.columns:
            return self.translator.variable(need)
        if name in self.animals.remembers:
            return self._memory(name, f"{k} + {offset}" if offset else k)
        if name in self.series:
            places = calendar.series_column(name, np.arange(len(period)), kind) + offset
            if (places == np.arange(len(period))).all() and kind != "transition":
                return f"{self._whole(name)}[{k}]"
            return f"at({self._whole(name)}, {self.constant(f'{name}_place', places.tolist(), 'by occasion')}[{k}])"
        if need in c.OF_INTERVALS:
            values = calendar.histories.intervals if need == "interval" else calendar.places[:-1]
            side, listed = ("after", period) if kind == "transition" else ("before", period - 1)
            listed = np.append(values, np.nan)[listed].tolist()
            return f"{self.constant(f'{self.translator.variable(need)}_{side}', listed, 'by occasion')}[{k}]"
        if need in ("time", "cohort"):
            times = [self.translator.level("time", time) for time in calendar.times[period]]
            return f"{self.constant('time', times, 'by occasion')}[{k if need == 'time' else 'first'}]"
        if need == "age":
            elapsed = self.constant("elapsed", calendar.elapsed[period].tolist(), "by occasion")
            born = f"{self.translator.variable(c.ENTRY_AGE)} + " if c.ENTRY_AGE in self.columns else ""
            return f"round({born}{elapsed}[{k}] - {elapsed}[first], 9)"
        if need == c.AGE_CLASS:
            return f"{k} - first + 1"
        if need == "visit":
            return f"{self.constant('visit', calendar.visit_of.tolist(), 'by occasion')}[{k}]"
        return literal(self.part.name) if need == "part" else "nan"

    def _memory(self, name: str, k: str) -> str:
        since = f"{self.period}.index({self.period}[{k}])" if self.histories.visits else "0"
        begin = f"max({k} - 1, 0)" if name == "seen_last" else since
        return f"int(any(code in {self.sightings} for code in history[{begin} : {k}]))"

    @property
    def _known(self) -> dict[str, str]:
        return self.translator.known(self.columns) | {"part": literal(self.part.name)}

    def missing(self) -> list[Missing]:
        found = []
        for unknown in self.animals.unknowns:
            assert unknown.distribution is not None
            name = unknown.name
            density = log_density(self.translator, self.evaluator, unknown.distribution, self._known)
            values = self.constant(f"{name}_values", [self.translator.level(name, x) for x in unknown.values])
            chance = self.source.name(f"log_{name}", ("chance", name))
            found.append(
                Missing(self.translator.variable(name), self._recorded(name), chance, density, values, unknown.lumped)
            )
        return found

    def recorded_densities(self) -> list[str]:
        """Of the covariates that have a distribution and are never summed over."""
        summed, found = {unknown.name for unknown in self.animals.unknowns}, []
        for item in (item for item in self.animals.covariates if item.name not in summed):
            density = log_density(self.translator, self.evaluator, item.distribution, self._known)
            found.append(f"(0 if {self.translator.variable(item.name)} is nan else {density})")
        return found

    def _records(self, animals: Animals, events: np.ndarray, last: np.ndarray) -> list[tuple[Any, ...]]:
        words = dict(enumerate(self.histories.codes)) | {NOT_SAMPLED: ".", NOT_RECOVERED: self.not_recovered}
        joined = "".join if all(len(word) == 1 for word in words.values()) else tuple
        columns: list[Sequence[Any]] = [[joined(words[event] for event in row) for row in events.tolist()]]
        if self.is_cut:
            columns.append(last.tolist())
        columns += zip(*self.translator.rows(animals.frame, self.columns), strict=True)
        for name in self.series:
            columns.append(
                [tuple(self.translator.level(name, x) for x in row) for row in animals.series(name).tolist()]
            )
        return list(zip(*columns, strict=True))

    @property
    def data(self) -> str:
        records = self._records(self.animals, self.histories.events, self.histories.last)
        # By their text, since one NaN does not equal another.
        distinct, counts = {literal(record): record for record in records}, Counter[str]()
        for record, count in zip(records, self.histories.counts.tolist(), strict=True):
            counts[literal(record)] += count
        rows = [(counts[text], *record) for text, record in distinct.items()]
        return self.constant("animals", rows, f"count, {self.arguments(recorded=True)}")

    @property
    def never_seen(self) -> str:
        """One row for each class of the abundance."""
        never_seen = self.term.never_seen
        assert never_seen is not None
        templates = never_seen.templates
        unrecorded = {item.name: np.nan for item in self.animals.covariates}
        templates = replace(templates, frame=templates.frame.assign(unrecorded))
        events = np.minimum(templates.histories.events, 0)
        records = self._records(templates, events, np.full(len(events), events.shape[1] - 1))
        rows = [(seen, *record) for seen, record in zip(never_seen.seen.tolist(), records, strict=True)]
        return self.constant("never_seen", rows, f"number seen, {self.arguments(recorded=True)}")

    @property
    def abundance(self) -> str:
        assert self.part.abundance is not None
        return self.translator.code(self.part.abundance, self._known)
