"""Under `abundance N`, the numbers present on each occasion: N animals followed through the steps, less those removed.

Of 100 animals that are alive on occasion 1, with 10 removed then and a survival of 0.8, 72 are expected on occasion 2.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match, stack
from msmodel.compile.likelihood.abundance.never_seen import NeverSeen, find_never_seen
from msmodel.compile.likelihood.covariates.marginalise import expand, mixture_weights
from msmodel.compile.likelihood.hmm.animals import Animals, find_animals
from msmodel.compile.likelihood.hmm.chains import Chains, build_chains
from msmodel.errors import Kind, Note
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, call
from msmodel.target.tuning import Tuning
from msmodel.target.units import Report

Memory = tuple[bool, bool]  # `seen_before` and `seen_last`
_UNSEEN: Memory = (False, False)


@dataclass(frozen=True)
class Present:
    """The numbers present, for a `derive` to read as `abundance`."""

    tables: list[tuple[Frame, Nodes]]  # for each part, its classes by time

    def values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        nodes = np.full(frame.size, UNKNOWN, np.int32)
        for rows, numbers in self.tables:
            positions = match(frame.matrix(rows.columns), rows.matrix(rows.columns))
            nodes = np.where(positions >= 0, numbers[positions], nodes)
        return nodes


class _Follower:
    """It holds the expected animals by row and state. A row is a class, with a value of all that is unknown in it."""

    def __init__(self, evaluator: Evaluator, animals: Animals, never_seen: NeverSeen) -> None:
        self.evaluator, self.tape, self.animals, self.never_seen = evaluator, evaluator.tape, animals, never_seen
        self.rows, self.origin = expand(never_seen.templates.frame, animals.unknowns)
        needs = evaluator.scope.steps_needs(animals.part.chain("transition"))
        self.remembers = bool(set(animals.calendar.series_in(needs)) & set(animals.remembers))
        self._chains: dict[Memory, Chains] = {}

    def chains(self, memory: Memory) -> Chains:
        if memory not in self._chains:
            templates = self.never_seen.templates.remembering(seen_before=memory[0], seen_last=memory[1])
            self._chains[memory] = build_chains(self.evaluator, templates, self.rows)
        return self._chains[memory]

    def numbers(self) -> Nodes:
        """Classes × periods × states."""
        tape, templates, chains = self.tape, self.never_seen.templates, self.chains(_UNSEEN)
        assert chains.initial is not None and templates.part.abundance is not None
        shares = call(tape, "exp", tape.log(mixture_weights(self.evaluator, self.rows, templates.unknowns)))
        sizes = tape.multiply(self.evaluator.nodes(templates.part.abundance, self.rows), shares)
        held = {_UNSEEN: tape.multiply(sizes[:, None], chains.initial[chains.initial_of])}
        calendar, numbers = self.animals.calendar, []
        for t in range(calendar.period_starts[-1] + 1):
            if t in calendar.period_starts:
                numbers.append(self._by_class(tape.add(*held.values())))
            if t < calendar.period_starts[-1]:
                held = self._after(held, t)
        return np.stack(numbers, axis=1)

    def _by_class(self, nodes: Nodes) -> Nodes:
        count = len(self.never_seen.seen)
        return np.column_stack([self.tape.grouped(self.origin, count, column, ONE) for column in nodes.T])

    def _after(self, held: dict[Memory, Nodes], t: int) -> dict[Memory, Nodes]:
        """From one occasion to the next. Where transitions depend on sightings, the seen and the missed part ways."""
        tape, animals, removed = self.tape, self.animals, self._removed(held, t)
        forgets = bool(animals.histories.visits) and animals.calendar.leaves_period[t]
        after: dict[Memory, Nodes] = {}
        for memory, numbers in held.items():
            chains = self.chains(memory)
            ways = {_UNSEEN: tape.subtract(numbers, removed[memory])}
            if self.remembers:
                codes = np.minimum(self.never_seen.templates.histories.events[self.origin, t], 0)
                missed = tape.multiply(numbers, chains.event[chains.event_of[:, t], :, codes])
                ways = {(not forgets, True): tape.subtract(ways[_UNSEEN], missed)}
                ways[bool(memory[0] and not forgets), False] = missed
            for onward, flow in ways.items():
                moved = tape.dot(flow[:, None, :], chains.transition[chains.transition_of[:, t]].swapaxes(1, 2))
                after[onward] = tape.add(after.get(onward, ZERO), moved)
        return after

    def _removed(self, held: dict[Memory, Nodes], t: int) -> dict[Memory, Nodes]:
        """Those removed with an event are shared out as the animals expected to give it are."""
        tape, histories = self.tape, self.animals.histories
        removed = {memory: np.zeros_like(numbers) for memory, numbers in held.items()}
        now = histories.removed & (histories.last == t)
        for event in np.unique(histories.events[now, t]).tolist():
            chosen = histories.counts * (now & (histories.events[:, t] == event))
            counts = np.bincount(self.never_seen.class_of, chosen)
            giving = {
                memory: tape.multiply(
                    numbers, (memory_chains := self.chains(memory)).event[memory_chains.event_of[:, t], :, event]
                )
                for memory, numbers in held.items()
            }
            totals = tape.dot(self._by_class(tape.add(*giving.values())), ONE)
            each = tape.divide(tape.constant(counts), call(tape, "max", totals, tape.constant(1e-300)))
            for memory, expected in giving.items():
                removed[memory] = tape.pairs([(removed[memory], ONE), (expected, each[self.origin, None])])
        return removed


def all_present(evaluator: Evaluator) -> tuple[list[Report], Evaluator]:
    """Those of every part that has them, and an evaluator that can read them."""
    reports, tables = [], []
    for part in (part for part in evaluator.model.parts if part.reports_present):
        animals = find_animals(evaluator, part, Tuning())
        reported, table = _numbers_present(evaluator, animals, find_never_seen(evaluator, animals))
        reports += reported
        tables.append(table)
    if evaluator.model.reads_abundance:
        evaluator = Evaluator(evaluator.scope, evaluator.tape, {**evaluator.parameters, "abundance": Present(tables)})
    return reports, evaluator


def _numbers_present(
    evaluator: Evaluator, animals: Animals, never_seen: NeverSeen
) -> tuple[list[Report], tuple[Frame, Nodes]]:
    """In the states that can be seen alive: in all, and by state if there are several. Also as a table."""
    variables, part, calendar, histories = evaluator.variables, animals.part, animals.calendar, animals.histories
    follower = _Follower(evaluator, animals, never_seen)
    numbers, chains = follower.numbers(), follower.chains(_UNSEEN)
    gives = (chains.event[..., :-2] != ZERO).any(axis=0)  # states × events
    gives[:, [0, histories.recovery or 0]] = False
    states = np.flatnonzero(gives.any(axis=1))
    _note_dead_ends(evaluator, animals, chains, states)
    totals = evaluator.tape.dot(numbers[..., states], ONE)
    kinds: list[tuple[str, dict, np.ndarray, np.ndarray]] = [("", {}, totals, gives.any(axis=0))]
    for state in states.tolist() if len(states) > 1 else ():
        telling = gives[state] & (gives.sum(axis=0) == 1)
        kinds.append(("state", {"state": part.states.labels[state]}, numbers[..., state], telling))
    frame = never_seen.templates.frame
    by = evaluator.scope.needs(part.abundance) | ({"part"} if part.name else set())
    classes = frame.select(sorted(name for name in by if not c.is_hidden(name)))
    order = np.lexsort(np.column_stack([np.zeros(frame.size), classes.matrix(sorted(classes.columns))]).T[::-1])
    reports = []
    for factor, within, nodes, events in kinds:
        was_seen = np.logical_or.reduceat(events[np.maximum(histories.events, 0)], calendar.period_starts, axis=1)
        for position in order.tolist():
            seen = histories.counts * (never_seen.class_of == position) @ was_seen * (not variables.dataset.planned)
            at = {key: variables.level(key, classes[key][position]) for key in sorted(classes.columns)} | within
            reports += [
                Report("abundance", at | {"time": variables.level("time", time)}, node, seen=count, by=factor)
                for time, node, count in zip(calendar.times, nodes[position].tolist(), seen.tolist(), strict=True)
                if node != UNKNOWN
            ]
    return reports, (stack([classes.assign({"time": time}) for time in calendar.times]), totals.T.ravel())


def _note_dead_ends(evaluator: Evaluator, animals: Animals, chains: Chains, states: np.ndarray) -> None:
    """The newly dead can be seen, but so can a salmon that spawns once. Only the user can tell them apart."""
    moves = (chains.transition[:-1] != ZERO).any(axis=0)
    reached = moves
    for _ in moves:
        reached = reached | reached @ moves
    ends = states[~reached[np.ix_(states, states)].any(axis=1)]
    for state in ends.tolist() if len(ends) < len(states) else ():
        message = (
            f"`abundance` counts all that can be seen, even in `{animals.part.states.labels[state]}`, after which none"
            " is seen again; `abundance by state` keeps them apart"
        )
        evaluator.variables.notes.append(Note(Kind.SPEC, message, animals.part.states.span))
