"""The hidden Markov chain of each animal: its matrices at every occasion, as nodes.

The likelihood, the simulator and the decoder all start from these.
"""

from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.dependencies import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.design.gemaco import age_classes
from msmodel.compile.likelihood.step_matrices import matrix_product, multiply_steps, step_cells
from msmodel.compile.tape import ONE, ZERO, Nodes
from msmodel.model.steps import Step

CALENDAR = frozenset({"time", "age", "cohort", "interval", "@interval", "@a"})


def calendar(evaluator: Evaluator, animals: Frame, occasion: np.ndarray, kind: str) -> Frame:
    """Animals with the variables that follow from an occasion. An event belongs to the interval that ends at it."""
    variables = evaluator.variables
    assert variables.histories is not None
    first = animals["@first"].astype(int)
    interval = occasion - (kind != "transition")
    lengths = np.append(variables.histories.intervals, np.nan)
    age = animals.columns.get("@age0", 0)
    return animals.assign(
        {
            "time": variables.times[occasion],
            "cohort": variables.times[first],
            "age": np.round(age + variables.elapsed[occasion] - variables.elapsed[first], 9),
            "interval": lengths[interval],
            "@interval": np.where(interval >= 0, interval, np.nan),
            "@a": np.minimum(occasion - first + 1, age_classes(evaluator) + (kind == "event")),
        }
    )


def chain_needs(evaluator: Evaluator, steps: list[Step], wide: bool = False) -> Names:
    return frozenset().union(*(evaluator.scope.step_needs(step, wide) for step in steps))


def contexts_of(evaluator: Evaluator, animals: Frame, kind: str, needs: Names) -> tuple[Frame, np.ndarray]:
    """The distinct contexts of a kind of step, and each animal's context at each occasion (0 where it has none).

    `kind` may also be `opening`, the event at first capture, or `closing`, the last occasion of live-dead data.
    """
    histories = evaluator.variables.histories
    assert histories is not None
    occasions = len(histories.occasions)
    classes, class_of = animals.distinct(needs | {"@first"} | ({"@age0"} if "age" in needs else set()))
    limits.CELLS.check(animals.size * occasions, None)
    since = np.arange(occasions) - classes["@first"][:, None]
    final = np.arange(occasions) == occasions - 1
    closed = final & (histories.recovery is not None)
    when = {
        "transition": (since >= 0) & ~final,
        "event": since > 0,
        "later": (since > 0) & ~closed,
        "closing": (since > 0) & closed,
    }
    members, occasion = np.nonzero(when.get(kind, since == 0))
    step_kind = kind if kind in ("initial", "transition") else "event"
    contexts, inverse = calendar(evaluator, classes.take(members), occasion, step_kind).distinct(needs)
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


@dataclass
class Chains:
    """Tables of distinct matrices, and for each animal and occasion its place in them.

    `event` has two more columns, which the negative event codes index: not recovered, and not sampled.
    """

    initial: Nodes | None
    initial_of: np.ndarray
    opening: Nodes
    detectable: np.ndarray
    opening_of: np.ndarray
    transition: Nodes
    moves: np.ndarray
    event: Nodes
    looks: np.ndarray

    def first_events(self, opening: np.ndarray, event: np.ndarray) -> Nodes:
        """By state, the chance of a first event. A state fixed as unseen cannot give it, unless all are."""
        rows = self.opening[opening, :, event]
        seen = np.where(self.detectable[opening], rows, ZERO)
        return np.where(seen.any(axis=1, keepdims=True), seen, rows)


def build_chains(evaluator: Evaluator, animals: Frame) -> Chains:
    tape, model = evaluator.tape, evaluator.model
    histories = evaluator.variables.histories
    assert histories is not None
    at_first = (np.arange(animals.size), animals["@first"].astype(int))

    def product(kind: str) -> tuple[Nodes, np.ndarray]:
        steps = model.chain(kind)
        contexts, index = contexts_of(evaluator, animals, kind, chain_needs(evaluator, steps))
        if not contexts.size:
            return np.zeros((1, len(steps[0].rows), len(steps[-1].columns)), np.int32), index
        grids, grid_of = multiply_steps(evaluator, steps, contexts)
        return grids, grid_of.astype(np.int32)[index]

    initial, initial_of = (
        product("initial")
        if model.chain("initial")
        else (None, np.zeros((animals.size, len(histories.occasions)), int))
    )
    transition, moves = product("transition")
    event, looks = product("event")
    unrecovered = tape.subtract(ONE, event[..., histories.recovery]) if histories.recovery else event[..., 0]
    event = np.concatenate([event, unrecovered[..., None], np.full_like(unrecovered[..., None], ONE)], axis=2)
    steps = model.chain("event")
    contexts, index = contexts_of(evaluator, animals, "opening", chain_needs(evaluator, steps))
    whole, whole_of = multiply_steps(evaluator, steps, contexts)
    return Chains(
        None if initial is None else initial[:, 0],
        initial_of[at_first],
        _given_seen(evaluator, steps, contexts),
        whole[whole_of][:, :, 1:].any(axis=2),
        index[at_first],
        transition,
        moves,
        event,
        looks,
    )


def _given_seen(evaluator: Evaluator, steps: list[Step], contexts: Frame) -> Nodes:
    tape = evaluator.tape
    grids = [grids[grid_of] for grids, grid_of in (step_cells(evaluator, step, contexts) for step in steps)]
    rows = np.zeros((contexts.size, len(steps[0].rows), len(steps[-1].columns)), np.int32)
    for state, route in enumerate(opening_routes(steps)):
        begin = next((place for place, members in enumerate(route) if members), None)
        if begin is None:
            continue
        vector = np.full((contexts.size, 1, 1), ONE, np.int32)
        leaks = False
        for place in range(begin, len(steps)):
            here, ahead = sorted(route[place]), sorted(route[place + 1])
            vector = matrix_product(tape, vector, grids[place][:, here][:, :, ahead])
            leaks |= any(set(steps[place].filled(row)) - route[place + 1] for row in here)
        vector = tape.divide(vector, tape.dot(vector, ONE)[..., None]) if leaks else vector
        rows[:, state, sorted(route[-1])] = vector[:, 0]
    return rows
