"""New histories from a model. The data that it was compiled on give the design: who enters when, with which
covariates, which occasions were sampled, and how often animals are removed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msmodel import limits
from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.abundance.never_seen import NeverSeen
from msmodel.compile.likelihood.covariates.draws import draw_columns
from msmodel.compile.likelihood.histories.measuring import Measurer
from msmodel.compile.likelihood.histories.walker import Numbers, Walker
from msmodel.compile.likelihood.hmm import imputation
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.measurements import occasions_of
from msmodel.data.cells.values import Column
from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.errors import InputError, Kind, Note
from msmodel.language import syntax as s
from msmodel.model.arrows import named_levels
from msmodel.model.distributions import Distribution
from msmodel.tape import ZERO, Nodes, Values

_CELLS_AT_ONCE = 2_000_000
_MOST_TRIES = 200


class HistorySimulator:
    def __init__(self, evaluator: Evaluator, animals: Animals, never_seen: NeverSeen | None, notes: list[Note]) -> None:
        self.evaluator, self.animals, self.never_seen = evaluator, _with_series_carried(animals, notes), never_seen
        self.is_planned = evaluator.variables.dataset.planned
        histories, part = animals.histories, animals.part
        self.removal = _removal_rates(histories)
        self.reveals, self.measurer = self._revealing_events(), Measurer(evaluator, animals)
        live_events = len(histories.codes) - (2 if histories.recovery is not None else 1)
        may_vary = (
            part.from_first_capture and not part.chain("initial") and histories.format not in ("known-fate", "nest")
        )
        if self.is_planned and may_vary and live_events > 1:
            message = (
                f"every animal is first seen with event `{histories.codes[1]}`; an `initial` block would vary that"
            )
            notes.append(Note(Kind.SIMULATION, message, histories.table.declared))

    def _revealing_events(self) -> dict[str, list[int]]:
        codes, model, reveals = list(self.animals.histories.codes), self.evaluator.model, {}
        for reveal in model.candidate.each(s.Reveal):
            if any(reveal.name == item.name for item in self.animals.covariates):
                items = [item for members in reveal.when.classes for item in members]
                reveals[reveal.name] = [
                    codes.index(event) for item in items for event in named_levels(item, codes, "event")
                ]
            elif len(model.parts) == 1:
                raise InputError(f"`{reveal.name}` is not a covariate with a distribution", reveal.span)
        return reveals

    def __call__(self, dataset: Dataset, point: np.ndarray, random: np.random.Generator) -> Dataset:
        population, order = self._population(point)
        drawn = self._draw(population, point, random)
        events, seen = drawn.histories.events, drawn.histories.seen
        kept = np.argsort(order)
        if self.animals.part.conditioning == "ever_seen" and not self.is_planned:
            drawn = self._until_seen(population, drawn, point, random)
        elif self.animals.part.conditioning in ("ever_seen", "nothing"):
            kept = kept[seen[kept]]
            if not kept.size:
                raise InputError("no animal was seen in this simulation", self.animals.histories.table.declared)
        histories = self._recorded(population, drawn, random).take(kept)
        histories = replace(histories, never_seen=len(events) - len(kept))
        return replace(dataset, parts=dataset.parts | {self.animals.part.name: histories})

    def _population(self, point: np.ndarray) -> tuple[Animals, np.ndarray]:
        """One record for each animal, in an order that does not depend on the file's; and each one's place in that."""
        animals, counts = self.animals, self.animals.histories.counts
        if self.never_seen is not None and (size := animals.part.abundance) is not None:
            templates, evaluator = self.never_seen.templates, self.evaluator.fork()
            counts = np.round(Values(evaluator.tape, evaluator.nodes(size, templates.frame))(point))
            animals = templates
        limits.ANIMALS.check(counts.sum(), animals.histories.table.declared)
        limits.CELLS.check(counts.sum() * len(animals.histories.occasions), animals.histories.table.declared)
        if self.never_seen is not None:
            animals, counts = _like_the_seen(self.animals, self.never_seen, counts)
        records = np.repeat(np.arange(len(counts)), counts.astype(int))
        plain = sorted(name for name in animals.frame.columns if not name.startswith(c.series_row("")))
        keys = [
            animals.histories.events,
            *map(animals.series, animals.calendar.series_in(animals.needs)),
            animals.frame.matrix(plain),
        ]
        rank = np.argsort(np.lexsort(np.column_stack(keys).T))
        order = np.arange(len(records)) if self.is_planned else np.argsort(rank[records], kind="stable")
        population = animals.take(records[order])
        return population.with_histories(replace(population.histories, counts=np.ones(len(records)))), order

    def _draw(self, animals: Animals, point: np.ndarray, random: np.random.Generator) -> Animals:
        """With new individual effects, covariates, events and measurements."""
        effects = {
            unknown.name: random.normal(size=animals.frame.size)
            for unknown in animals.unknowns
            if not unknown.distribution
        }
        frame = animals.frame.assign(effects)
        if animals.covariates:
            frame = draw_columns(
                self.evaluator.fork(), [item.distribution for item in animals.covariates], frame, point, random
            )
        animals = replace(animals, frame=frame)
        for distribution in animals.series_distributions:
            animals = self._draw_series(animals, distribution, point, random)
        events, states = self._walk(animals, lambda on: lambda nodes, _: Values(on.tape, nodes)(point), random)
        animals = animals.with_histories(replace(animals.histories, events=events))
        return self.measurer.measured(animals, states, point, random)

    def _draw_series(
        self, animals: Animals, distribution: Distribution, point: np.ndarray, random: np.random.Generator
    ) -> Animals:
        name, evaluator = distribution.statement.name, self.evaluator.fork()
        whole = animals.with_histories(replace(animals.histories, removed=np.zeros(animals.frame.size, bool)))
        chosen, values = imputation.modelled(evaluator, whole, distribution), animals.series(name)
        for column in np.flatnonzero(chosen.any(axis=0)).tolist():
            now = chosen & (np.arange(chosen.shape[1]) == column)
            rows = imputation.series_rows(evaluator, animals, distribution, now)
            values[now] = draw_columns(evaluator, [distribution], rows, point, random)[name]
            animals = animals.with_series({name: values.copy()})
        if np.isnan(values[chosen]).any():
            raise InputError(
                f"`{name}` has a lag, so simulating it needs data with its first values", distribution.statement.span
            )
        return animals

    def _walk(
        self, animals: Animals, numbers: Callable[[Evaluator], Numbers], random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The events, and the states behind them."""
        count = size = animals.frame.size
        if animals.frame.distinct(animals.frame.columns)[0].size > 2000:
            size = max(1, _CELLS_AT_ONCE // (len(animals.histories.occasions) * len(animals.part.states.labels) ** 2))
        batches = []
        for begin in range(0, count, size):
            evaluator = self.evaluator.fork()
            batch = animals if size >= count else animals.take(np.arange(begin, min(count, begin + size)))
            batches.append(Walker(evaluator, batch, numbers(evaluator)).walk(random))
        events, states = zip(*batches, strict=True)
        return np.concatenate(events), np.concatenate(states)

    def _until_seen(
        self, population: Animals, drawn: Animals, point: np.ndarray, random: np.random.Generator
    ) -> Animals:
        """Real data hold only the animals that were seen, so each is drawn again until it is."""
        events = drawn.histories.events.copy()
        series = {item.statement.name: drawn.series(item.statement.name) for item in drawn.measurements}
        template = replace(drawn, covariates=[], series_distributions=[])
        for _ in range(_MOST_TRIES):
            unseen = np.flatnonzero(~(events > 0).any(axis=1))
            if not unseen.size:
                return drawn.with_histories(replace(drawn.histories, events=events)).with_series(series)
            records = np.repeat(unseen, max(1, 2000 // len(unseen)))
            again = self._draw(template.take(records), point, random)
            seen = again.histories.seen
            events[records[seen]] = again.histories.events[seen]
            for name, values in series.items():
                values[records[seen]] = again.series(name)[seen]
        raise InputError("some animals are too hard to see for their histories to be simulated", population.part.span)

    def _recorded(self, before: Animals, drawn: Animals, random: np.random.Generator) -> Histories:
        """With removals, and with covariates hidden where the design has none."""
        histories, labels = drawn.histories, self.evaluator.variables.labels
        events, removed = _remove(histories, self.removal, random)
        columns, series = dict(histories.table.columns), dict(histories.series)
        for name in (item.name for item in drawn.covariates):
            hidden = np.isnan(before.frame[name]) & (not self.is_planned and self.never_seen is None)
            if name in self.reveals:
                hidden = ~np.isin(events, self.reveals[name]).any(axis=1)
            columns[name] = _as_column(columns[name], np.where(hidden, np.nan, drawn.frame[name]), labels.get(name))
        for name in drawn.calendar.series_in(
            drawn.needs | {item.statement.name for item in drawn.series_distributions}
        ):
            if name in series:
                values = drawn.series(name)
                is_drawn = any(item.statement.name == name for item in drawn.series_distributions)
                if is_drawn and np.isnan(before.series(name)[:, -1]).any() and not self.is_planned:
                    values = np.where(events[:, : values.shape[1]] > 0, values, np.nan)  # measured only in the hand
                series[name] = _as_column(series[name], values, labels.get(name))
        histories = replace(histories, events=events, removed=removed, table=replace(histories.table, columns=columns))
        for name in (item.statement.name for item in drawn.measurements):
            values = np.where(occasions_of(drawn, name) <= histories.last[:, None], drawn.series(name), np.nan)
            series[name] = _as_column(series[name], values, labels.get(name))
        return replace(histories, series=series)

    def any_histories(self, random: np.random.Generator) -> Animals:
        """Histories that the design allows, whatever their probability."""
        animals = self.animals
        first_events = animals.histories.events[np.arange(animals.frame.size), animals.entry]
        kinds = animals.frame.without(map(c.series_row, animals.remembers)).assign(
            {c.FIRST_EVENT: first_events * animals.opens_on_event}
        )
        firsts = np.unique(kinds.distinct(kinds.columns)[1], return_index=True)[1]
        wanted = max(1000, min(20 * self.evaluator.tape.inputs, 10_000))
        animals = animals.take(np.resize(firsts, max(wanted, min(len(firsts), 20_000))))
        values = {unknown.name: random.choice(unknown.values, animals.frame.size) for unknown in animals.unknowns}
        filled = {
            n: np.where(np.isnan(animals.frame[n]), v, animals.frame[n]) if n in animals.frame else v
            for n, v in values.items()
        }
        occasions = len(animals.histories.occasions)

        def evenly(nodes: Nodes, kind: str) -> np.ndarray:
            weights = (nodes != ZERO).astype(float)
            if kind == "transition":  # few animals should die early
                absorbing = (weights[:-1].sum(axis=0) > 0).sum(axis=1) == 1
                weights[..., absorbing] /= occasions
            return weights

        events, _ = self._walk(replace(animals, frame=animals.frame.assign(filled)), lambda _: evenly, random)
        events, removed = _remove(replace(animals.histories, events=events), np.floor(self.removal), random)
        animals = animals.with_histories(replace(animals.histories, events=events, removed=removed))
        return (
            animals
            if animals.part.conditioning != "ever_seen"
            else animals.take(np.flatnonzero((events > 0).any(axis=1)))
        )


def _like_the_seen(animals: Animals, never_seen: NeverSeen, sizes: np.ndarray) -> tuple[Animals, np.ndarray]:
    """Each class's size, shared out among its records. Columns that the model ignores then keep their proportions."""
    histories, class_of = animals.histories, never_seen.class_of
    columns = [column.values for _, column in sorted(histories.table.columns.items(), reverse=True)]
    order, counts = np.lexsort([*histories.events.T, *columns]), np.zeros(len(class_of))
    for position, size in enumerate(sizes):
        records = order[class_of[order] == position]
        shares = np.cumsum(histories.counts[records]) / histories.counts[records].sum()
        counts[records] = np.diff(np.round(size * shares), prepend=0)
    alike = never_seen.templates.take(class_of)
    return replace(alike, calendar=replace(alike.calendar, histories=histories)), counts


def _as_column(column: Column, values: np.ndarray, labels: list[str] | None) -> Column:
    return replace(column, values=values, labels=tuple(labels) if labels else None)


def _with_series_carried(animals: Animals, notes: list[Note]) -> Animals:
    """A simulated animal may outlive the real one, and then needs values that were never recorded."""
    drawn = {item.statement.name for item in (*animals.series_distributions, *animals.measurements)}
    for name in set(animals.calendar.series_in(animals.needs)) - drawn - set(animals.remembers):
        values = animals.series(name)
        for column in range(1, values.shape[1]):
            values[:, column] = np.where(np.isnan(values[:, column]), values[:, column - 1], values[:, column])
        if animals.histories.removed.any() and np.isnan(animals.series(name)[:, -1]).any():
            message = f"past the end of its real record, a simulated animal keeps its last value of `{name}`"
            notes.append(Note(Kind.SIMULATION, message))
        unrecorded = animals.histories.removed & np.isnan(values).all(axis=1)
        if unrecorded.any() and not np.isnan(values).all():
            # The lower median is a value that occurs, so it serves for text too.
            values[unrecorded] = np.nanquantile(values, 0.5, method="lower")
            message = f"a simulated animal whose real record has no `{name}` takes the median"
            notes.append(Note(Kind.SIMULATION, message))
        animals = animals.with_series({name: values})
    return animals


def _removal_rates(histories: Histories) -> np.ndarray:
    """By first sighting or not, occasion and event: the share of animals whose history stopped there."""
    records, occasions = np.nonzero(histories.events > 0)
    cells = ((occasions == histories.first[records]).astype(int), occasions, histories.events[records, occasions])
    seen, removed = np.zeros((2, 2, len(histories.occasions), len(histories.codes)))
    np.add.at(seen, cells, histories.counts[records])
    np.add.at(removed, cells, (histories.counts * histories.removed)[records] * (occasions == histories.last[records]))
    overall = removed.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    rates = np.where(seen > 0, removed / np.maximum(seen, 1), overall)
    if histories.format == "m-array":  # a recapture starts a row of its own
        rates[0] = 1
    if histories.format in ("known-fate", "nest"):
        rates[:, -1], rates[..., 2:] = 1, 1
    return rates


def _remove(histories: Histories, rates: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    events, occasions = histories.events.copy(), np.arange(histories.events.shape[1])
    is_first = (occasions == histories.first[:, None]).astype(int)
    leaves = (events > 0) & (random.random(events.shape) < rates[is_first, occasions, np.maximum(events, 0)])
    events[(np.cumsum(leaves, axis=1) - leaves > 0) & (events > 0)] = 0
    return events, leaves.any(axis=1)
