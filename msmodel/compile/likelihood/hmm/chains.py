"""The hidden Markov chain of each animal: its matrices at every occasion, as nodes.

With `phi: time`, a constant p and four occasions, a bird first caught on the second has

    occasion        1   2   3   4
    transition_of   .   1   2   .      the matrices of phi[2] and phi[3], which every other bird shares
    event_of        .   .   0   0      the one matrix of p

and an opening: its first event by state, given that it was seen. The likelihood, the simulator and the decoder all
start from these tables.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context import columns as c
from msmodel.compile.context.columns import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.steps.matrices import UsedRows, multiply_steps, step_cells
from msmodel.model.steps import Step
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, matrix_product

_VANISHING = 1e-100  # stands for a cell fixed at 0 where only its ratio to others matters


@dataclass(frozen=True)
class Chains:
    """Tables of distinct matrices, and for each animal (and occasion) its place in them."""

    initial: Nodes | None  # contexts × states
    initial_of: np.ndarray
    transition: Nodes  # contexts × states × states; the last is the identity, for visits within a period
    transition_of: np.ndarray
    event: Nodes  # contexts × states × events, and two more that the negative codes index: not recovered, not sampled
    event_of: np.ndarray
    opening: Nodes  # contexts × states × events, given a sighting
    opening_of: np.ndarray
    detectable: np.ndarray  # contexts × states: its detection at the opening is not fixed at 0

    def first_events(self, opening: np.ndarray, event: np.ndarray) -> Nodes:
        """By state, the chance of a first event. Detection fixed at 0 is the limit of a small value.

        With no initial step the event must identify the state, so there one that is fixed as unseen gives way.
        """
        rows = self.opening[opening, :, event]
        if self.initial is not None:
            return rows
        seen = np.where(self.detectable[opening], rows, ZERO)
        return np.where(seen.any(axis=1, keepdims=True), seen, rows)


def contexts_of(animals: Animals, rows: Frame, when: str, needs: Names) -> tuple[Frame, np.ndarray]:
    """The distinct contexts of a kind of step, and each row's context at each occasion (0 where it has none).

    `when` is a kind of step; or `opening`, the event at first capture; or `later` and `closing`, which split the
    other events into the last one of live-dead data, with only recoveries, and the rest.
    """
    calendar = animals.calendar
    occasions = len(calendar.period_of)
    classes, class_of = rows.distinct(calendar.animal_needs(needs))
    limits.CELLS.check(rows.size * occasions, None)
    since = np.arange(occasions) - classes[c.ENTRY][:, None]
    events = since > 0 if animals.opens_on_event else since >= 0
    closing = (np.arange(occasions) == occasions - 1) & (calendar.histories.recovery is not None)
    applies = {
        "initial": since == 0,
        "opening": since == 0,
        "transition": (since >= 0) & calendar.leaves_period,
        "event": events,
        "later": events & ~closing,
        "closing": events & closing,
    }
    members, occasion = np.nonzero(applies[when])
    kind = when if when in ("initial", "transition") else "event"
    contexts, inverse = calendar.at(classes.take(members), occasion, kind, needs).distinct(needs)
    index = np.zeros(since.shape, np.int32)
    index[members, occasion] = inverse
    return contexts, index[class_of]


def leading_to(steps: list[Step], events: set[int]) -> list[set[int]]:
    """For each event step the rows that can end in one of these events, and last the events themselves."""
    live = [events]
    for step in reversed(steps):
        live.insert(0, {row for row in range(len(step.rows)) if live[0].intersection(step.filled(row))})
    return live


def opening_routes(steps: list[Step]) -> list[list[set[int]]]:
    """For each state, the rows of each event step that matter given that the animal was seen; then its events.

    Where only one column of a step can lead to a sighting, all that came before cancels in the rescaling. That is
    why detection has no cell at first capture.
    """
    live = leading_to(steps, set(range(1, len(steps[-1].columns))))
    routes = []
    for state in range(len(steps[0].rows)):
        route = [{state} & live[0]]
        for step, ahead in zip(steps, live[1:], strict=True):
            reached = {column for row in route[-1] for column in step.filled(row)} & ahead
            route = [*(set() if len(reached) == 1 else rows for rows in route), reached]
        routes.append(route)
    return routes


def used_rows(evaluator: Evaluator, animals: Animals, sample: Frame, tracked: Names) -> Iterator[UsedRows]:
    """Each step with the contexts in which these animals meet it. `tracked` are further columns to keep."""
    recovery, events = animals.histories.recovery, animals.part.chain("event")
    routes = opening_routes(events) if animals.opens_on_event else []
    for step in animals.part.steps:
        every = list(range(len(step.rows)))
        needs = evaluator.scope.step_needs(step, wide=True) | tracked
        uses, rows = [(step.kind, every)], sample
        if step.kind == "event":
            position = events.index(step)
            uses = [("later", every), ("opening", sorted({row for route in routes for row in route[position]}))]
            if recovery:
                uses.append(("closing", sorted(leading_to(events, {recovery})[position])))
        if step.phrased:
            # E-SURGE counts every group at every occasion, and detection at first capture, whatever the data hold.
            uses = [(step.kind, every), ("opening", every if routes and step.kind == "event" else [])]
            rows = sample.distinct(animals.calendar.animal_needs(needs) - {"group", c.ENTRY} | {c.ENTRY_AGE})[0]
            entries = np.arange(len(animals.calendar.times) if animals.part.from_first_capture else 1)
            rows = rows.join(Frame({"group": evaluator.variables.levels("group")}))[0].join(Frame({c.ENTRY: entries}))[
                0
            ]
        series = [need for need in needs if c.unlagged(need)[0] in animals.calendar.series]
        for when, chosen in (use for use in uses if use[1]):
            contexts, _ = contexts_of(animals, rows, when, needs)
            if series:
                contexts = contexts.take(~np.isnan(contexts.matrix(series)).any(axis=1))
            if contexts.size:
                cancels = when == "opening" and not any(route[events.index(step)] for route in routes)
                yield UsedRows(step, contexts, chosen, cancels)


def build_chains(evaluator: Evaluator, animals: Animals, rows: Frame) -> Chains:
    """`rows` are some of the animals, each with a value for everything that is unknown about it."""
    tape, part, recovery = evaluator.tape, animals.part, animals.histories.recovery
    at_entry = (np.arange(rows.size), rows[c.ENTRY].astype(int))
    states, shape = len(part.states.labels), (rows.size, len(animals.calendar.period_of))

    def product(kind: str, columns: int) -> tuple[Nodes, np.ndarray]:
        if steps := part.chain(kind):
            contexts, index = contexts_of(animals, rows, kind, evaluator.scope.steps_needs(steps))
            if contexts.size:
                grids, grid_of = multiply_steps(evaluator, steps, contexts)
                return grids, grid_of.astype(np.int32)[index]
        return np.zeros((1, 1 if kind == "initial" else states, columns), np.int32), np.zeros(shape, np.int32)

    initial, initial_of = product("initial", states)
    if not part.chain("initial") and not part.from_first_capture:
        initial[:] = ONE  # the one state
    transition, transition_of = product("transition", states)
    stays = ~animals.calendar.leaves_period if part.chain("transition") else np.ones(shape[1], bool)
    transition_of[:, stays] = len(transition)
    transition = np.concatenate([transition, np.where(np.eye(states), ONE, ZERO).astype(np.int32)[None]])
    event, event_of = product("event", len(part.events.labels))
    unrecovered = tape.subtract(ONE, event[..., recovery]) if recovery else event[..., 0]
    event = np.concatenate([event, unrecovered[..., None], np.full_like(unrecovered[..., None], ONE)], axis=2)
    opening, opening_of, detectable = event[:0], np.zeros(rows.size, int), np.zeros((0, states), bool)
    if animals.opens_on_event:
        steps = part.chain("event")
        contexts, index = contexts_of(animals, rows, "opening", evaluator.scope.steps_needs(steps))
        lenient = evaluator.lenient()  # detection cancels here, so its covariates may be missing
        whole, whole_of = multiply_steps(lenient, steps, contexts)
        detectable = whole[whole_of, :, 1:].max(axis=2) != ZERO
        opening, opening_of = _given_seen(lenient, steps, contexts, detectable), index[at_entry]
        if (opening == UNKNOWN).any():
            multiply_steps(evaluator, steps, contexts)  # raises if one that does not cancel is missing
    has_initial = bool(part.chain("initial")) or not part.from_first_capture
    starts = initial[:, 0] if has_initial else None
    return Chains(
        starts, initial_of[at_entry], transition, transition_of, event, event_of, opening, opening_of, detectable
    )


def _given_seen(evaluator: Evaluator, steps: list[Step], contexts: Frame, detectable: np.ndarray) -> Nodes:
    tape = evaluator.tape
    cells = [step_cells(evaluator, step, contexts) for step in steps]
    rows = np.zeros((contexts.size, len(steps[0].rows), len(steps[-1].columns)), np.int32)
    for state, route in enumerate(opening_routes(steps)):
        begin = next((position for position, members in enumerate(route) if members), None)
        if begin is None:
            continue
        vector = np.full((contexts.size, 1, 1), ONE, np.int32)
        leaks = False
        for position in range(begin, len(steps)):
            here, ahead = sorted(route[position]), sorted(route[position + 1])
            grids, grid_of = cells[position]
            matrices = grids[:, here][:, :, ahead][grid_of]
            vanished = ~detectable[:, state] & ~matrices.any(axis=(1, 2))
            if vanished.any():
                filled = [[column in steps[position].filled(row) for column in ahead] for row in here]
                matrices[vanished] = np.where(filled, tape.constant(_VANISHING), ZERO)
            vector = matrix_product(tape, vector, matrices)
            leaks |= any(set(steps[position].filled(row)) - route[position + 1] for row in here)
        if leaks:
            vector = tape.divide(vector, tape.dot(vector, ONE)[..., None])
        rows[:, state, sorted(route[-1])] = vector[:, 0]
    return rows
