"""New data from a compiled model. The data that it was compiled on give the design: who is first caught when,
with which covariates, and which occasions and rows were sampled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msmodel import limits
from msmodel.analysis.draws import choose, draw_columns
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.chains import Chains, build_chains
from msmodel.compile.model import Compiled
from msmodel.compile.tape import ONE, ZERO, Values
from msmodel.data.dataset import Dataset
from msmodel.data.events import NOT_RECOVERED, NOT_SAMPLED
from msmodel.data.histories import Histories
from msmodel.data.tables import Table
from msmodel.errors import InputError, Note, listing
from msmodel.language import syntax as s
from msmodel.model.arrows import named_levels

_CELLS_AT_ONCE = 2_000_000


@dataclass
class _Batch:
    """Some animals, with their chains ready to be turned into numbers."""

    animals: slice
    chains: Chains
    starts: Values
    opening: Values
    transition: Values
    event: Values


class Simulator:
    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled
        self.notes: list[Note] = []
        self._batches: list[_Batch] = []
        if (histories := compiled.histories) is None:
            return
        limits.ANIMALS.check(histories.counts.sum(), histories.table.declared)
        limits.CELLS.check(histories.counts.sum() * len(histories.occasions), histories.table.declared)
        self._records = np.repeat(np.arange(len(histories)), histories.counts.astype(int))
        self._design = replace(histories.take(self._records), counts=np.ones(len(self._records)), never_seen=0)
        caught = (histories.events > 0) * histories.counts[:, None]
        removed = np.bincount(histories.last, histories.counts * histories.removed, len(histories.occasions))
        self._removal = removed / np.maximum(caught.sum(axis=0), 1)
        self._reveals = self._revealing_events(histories)
        live_events = len(histories.codes) - 1 - (histories.recovery is not None)
        if compiled.dataset.planned and not compiled.model.chain("initial") and live_events > 1:
            message = (
                f"every animal is first seen with event `{histories.codes[1]}`; an `initial` block would vary that"
            )
            self.notes.append(Note(message, histories.table.declared))

    def _revealing_events(self, histories: Histories) -> dict[str, list[int]]:
        reveals = {}
        for reveal in self.compiled.model.candidate.each(s.Reveal):
            if all(reveal.name != item.name for item in self.compiled.covariates):
                raise InputError(f"`{reveal.name}` is not a covariate with a distribution", reveal.span)
            named = [
                e
                for members in reveal.when.classes
                for item in members
                for e in named_levels(item, list(histories.codes), "event")
            ]
            reveals[reveal.name] = [histories.codes.index(event) for event in named]
        return reveals

    def __call__(self, point: np.ndarray, random: np.random.Generator) -> Dataset:
        compiled = self.compiled
        histories = None if compiled.histories is None else self._histories(point, random)
        tables = [self._table(table, point, random) for table in compiled.dataset.tables]
        return Dataset(histories, tables, compiled.dataset.series)

    def _table(self, table: Table, point: np.ndarray, random: np.random.Generator) -> Table:
        items = [item for item in self.compiled.observed if item.table is table]
        if not items:
            return table
        before = next(frame for source, frame in self.compiled.variables.sources() if source is table)
        frame = draw_columns(self.compiled.scratch(), items, before, point, random)
        # Rows that the model does not observe stay as they are; a column empty throughout is a design to be filled.
        used = {item.name: np.isin(np.arange(len(table)), item.rows) | (not item.rows.size) for item in items}
        frame = frame.assign({name: np.where(rows, frame[name], before[name]) for name, rows in used.items()})
        return self._with_columns(table, frame, {name: np.zeros(len(table), bool) for name in used})

    def _with_columns(self, table: Table, frame: Frame, hidden: dict[str, np.ndarray]) -> Table:
        columns = dict(table.columns)
        for name, missing in hidden.items():
            labels = self.compiled.variables.labels.get(name)
            values = np.where(missing, np.nan, frame[name])
            columns[name] = replace(columns[name], values=values, labels=tuple(labels) if labels else None)
        return replace(table, columns=columns)

    def _histories(self, point: np.ndarray, random: np.random.Generator) -> Histories:
        compiled, design = self.compiled, self._design
        before = animals = compiled.animals.take(self._records)
        effects = [unknown.name for unknown in compiled.unknowns if unknown.distribution is None]
        animals = animals.assign({name: random.normal(size=animals.size) for name in effects})
        if compiled.covariates:
            animals = draw_columns(compiled.scratch(), compiled.covariates, animals, point, random)
        events = np.zeros_like(design.events)
        for batch in self._each_batch(animals, same=not effects and not compiled.covariates):
            events[batch.animals] = self._walk(batch, point, random)
        # Animals are removed at the rate seen on each occasion.
        leaves = (events > 0) & (random.random(events.shape) < self._removal)
        events[(np.cumsum(leaves, axis=1) - leaves > 0) & (events > 0)] = 0
        hidden = {
            item.name: np.isnan(before[item.name]) & (not compiled.dataset.planned) for item in compiled.covariates
        }
        hidden |= {name: ~np.isin(events, codes).any(axis=1) for name, codes in self._reveals.items()}
        return replace(
            design, events=events, removed=leaves.any(axis=1), table=self._with_columns(design.table, animals, hidden)
        )

    def _each_batch(self, animals: Frame, same: bool) -> Iterator[_Batch]:
        if self._batches:
            yield from self._batches
            return
        size = animals.size
        if animals.distinct(animals.columns)[0].size > 2000:
            size = max(
                1,
                _CELLS_AT_ONCE
                // (len(self._design.occasions) * len(self.compiled.model.chain("transition")[0].rows) ** 2),
            )
        for begin in range(0, animals.size, size):
            part = slice(begin, begin + size)
            batch = self._batch(self.compiled.scratch(), animals.take(np.arange(animals.size)[part]), part)
            self._batches += [batch] if same and size >= animals.size else []
            yield batch

    def _batch(self, evaluator: Evaluator, animals: Frame, part: slice) -> _Batch:
        chains, tape, design = build_chains(evaluator, animals), evaluator.tape, self._design
        if chains.initial is None:
            first_events = design.events[part][np.arange(animals.size), design.first[part]]
            starts = np.where(chains.first_events(chains.opening_of, first_events) != ZERO, ONE, ZERO)
            for animal in np.flatnonzero((starts != ZERO).sum(axis=1) != 1)[:1].tolist():
                message = f"the first event `{design.codes[first_events[animal]]}` does not identify one state"
                raise InputError(
                    f"{message}, so the model needs an `initial` block", design.table.span(part.start + animal)
                )
        else:
            seen = chains.detectable[chains.opening_of]
            seen = np.where(seen.any(axis=1, keepdims=True), seen, chains.opening[chains.opening_of].any(axis=2))
            starts = np.where(seen, chains.initial[chains.initial_of], ZERO)
        return _Batch(
            part,
            chains,
            *(Values(tape, nodes) for nodes in (starts, chains.opening, chains.transition, chains.event[..., :-2])),
        )

    def _walk(self, batch: _Batch, point: np.ndarray, random: np.random.Generator) -> np.ndarray:
        design, chains = self._design, batch.chains
        first, planned = design.first[batch.animals], design.events[batch.animals]
        starts, transition, event = batch.starts(point), batch.transition(point), batch.event(point)
        if not (starts.sum(axis=1) > 0).all():
            states = listing(self.compiled.model.chain("transition")[0].rows)
            raise InputError(
                f"some animals start in none of the states that can be seen, among {states}", design.table.declared
            )
        state = choose(starts, random)
        events = np.zeros_like(planned)
        events[np.arange(len(first)), first] = choose(batch.opening(point)[chains.opening_of, state], random)
        for occasion in range(1, events.shape[1]):
            marked = np.flatnonzero(first < occasion)
            state[marked] = choose(transition[chains.moves[marked, occasion - 1], state[marked]], random)
            events[marked, occasion] = choose(event[chains.looks[marked, occasion], state[marked]], random)
        if design.recovery is not None:
            only_dead = planned == NOT_RECOVERED
            only_dead[:, -1] = True
            events[only_dead & (events != design.recovery)] = NOT_RECOVERED
        events[planned == NOT_SAMPLED] = NOT_SAMPLED
        return events
