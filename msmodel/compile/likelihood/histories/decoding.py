"""What is hidden, given the data: each animal's states, and the values that a table's likelihood sums out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.imputation import Imputed
from msmodel.compile.likelihood.hmm.walks import Walks, build_walks
from msmodel.compile.likelihood.tables.elimination import Chances
from msmodel.errors import InputError
from msmodel.tape import Values
from msmodel.target.quantity import Level

_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Decoded:
    chances: np.ndarray  # records × occasions × states
    paths: np.ndarray  # records × occasions: the likeliest states
    path_logs: np.ndarray  # the log-probability of that path with the history
    logs: np.ndarray  # of the history, given what is known


class Decoder:
    def __init__(self, evaluator: Evaluator, animals: Animals, imputed: list[Imputed]) -> None:
        self.evaluator, self.animals, self.imputed = evaluator.reading_nodes(animals.as_nodes), animals, imputed
        self.part, self.histories = animals.part, animals.histories
        self.times = [evaluator.variables.level("time", time) for time in animals.calendar.times]
        cells = len(self.histories.occasions) * len(self.part.states.labels)
        limits.CELLS.check(10 * len(self.histories) * cells, self.histories.table.declared)
        combinations = int(np.prod([len(unknown.values) for unknown in animals.unknowns]))
        self._step = max(1, _CELLS_AT_ONCE // (combinations * cells * len(self.part.states.labels)))
        self._only: _Batch | None = None

    def _batches(self) -> Iterator["_Batch"]:
        count = len(self.histories)
        for begin in range(0, count, self._step):
            batch = self._only or _Batch(
                self.evaluator.fork(), self.animals.take(np.arange(begin, min(count, begin + self._step)))
            )
            self._only = batch if count <= self._step else None
            yield batch

    def __call__(self, point: np.ndarray) -> Decoded:
        parts = [batch.decode(point) for batch in self._batches()]
        return Decoded(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def chances(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([batch.smooth(batch.logs_at(point))[0] for batch in self._batches()])


@dataclass(frozen=True)
class _Logs:
    starts: np.ndarray  # walks × states, with each walk's weight
    moves: np.ndarray  # occasions × walks × states × states: into an occasion, with its event
    known: np.ndarray  # by record, the total chance of its combinations of unknowns


class _Batch:
    def __init__(self, evaluator: Evaluator, animals: Animals) -> None:
        walks: Walks = build_walks(evaluator, animals)
        self.walks, self.begins = walks, np.searchsorted(walks.origin, np.arange(animals.frame.size))
        arrays = (
            walks.starts[walks.start_of],
            walks.chains.transition,
            walks.chains.event,
            walks.weights,
            walks.chances,
            walks.log_scales,
        )
        self.values = [Values(evaluator.tape, nodes) for nodes in arrays]
        # Measurements can give a state a weight that only its logarithm holds.
        measured = (arrays[0], arrays[2]) if animals.measurements else ()
        self.logs = [Values(evaluator.tape, evaluator.tape.log(nodes)) for nodes in measured]

    def logs_at(self, point: np.ndarray) -> _Logs:
        walks, chains, events = self.walks, self.walks.chains, self.walks.events
        *numbers, log_scales = (values(point) for values in self.values)
        if any((array < -1e-6).any() for array in numbers):
            raise InputError(
                "some cells are below 0 at these values, so states have no chances", walks.animals.part.span
            )
        with np.errstate(divide="ignore"):
            starts, transition, event, weights, chances = (np.log(np.maximum(array, 0)) for array in numbers)
            still = np.log(np.eye(starts.shape[1]))
        if self.logs:
            starts, event = (
                np.fmax(plain, logs(point)) for plain, logs in zip((starts, event), self.logs, strict=True)
            )
        moves, entry, last = [], walks.entry, walks.last
        for t in range(1, events.shape[1]):
            both = (
                transition[chains.transition_of[:, t - 1]] + event[chains.event_of[:, t], :, events[:, t]][:, None, :]
            )
            moves.append(
                np.where(((entry < t) & (t <= last))[:, None, None], both, still)
            )  # outside its span, nothing happens
        return _Logs(
            starts + (weights + log_scales[walks.origin])[:, None],
            np.array(moves),
            np.logaddexp.reduceat(chances, self.begins),
        )

    def smooth(self, logs: _Logs) -> tuple[np.ndarray, np.ndarray]:
        """By the forward-backward algorithm: the chances of the states, and the log-probability of each history."""
        forward, backward = np.zeros((2, len(logs.starts), len(logs.moves) + 1, logs.starts.shape[1]))
        forward[:, 0] = logs.starts
        for t, move in enumerate(logs.moves):
            forward[:, t + 1] = np.logaddexp.reduce(forward[:, t, :, None] + move, axis=1)
        for t, move in reversed(list(enumerate(logs.moves))):
            backward[:, t] = np.logaddexp.reduce(move + backward[:, t + 1, None, :], axis=2)
        totals = np.logaddexp.reduceat(np.logaddexp.reduce(forward[:, -1], axis=1), self.begins)
        for record in np.flatnonzero(~np.isfinite(totals))[:1].tolist():
            raise InputError(
                "this history is impossible at these parameter values", self.walks.animals.histories.table.span(record)
            )
        return np.add.reduceat(np.exp(forward + backward - totals[self.walks.origin, None, None]), self.begins), totals

    def decode(self, point: np.ndarray) -> tuple[np.ndarray, ...]:
        logs, origin = self.logs_at(point), self.walks.origin
        chances, totals = self.smooth(logs)
        best, came_from, walk = logs.starts, [], np.arange(len(origin))
        for move in logs.moves:  # Viterbi's algorithm
            routes = best[:, :, None] + move
            came_from.append(routes.argmax(axis=1))
            best = routes.max(axis=1)
        states = [best.argmax(axis=1)]
        for previous in reversed(came_from):
            states.insert(0, previous[walk, states[0]])
        # With unknown covariates, the path is that of the likeliest pair of covariates and path.
        paths = np.column_stack(states)[np.lexsort((-best.max(axis=1), origin))[self.begins]]
        along = logs.starts[walk, paths[origin, 0]]
        for t, move in enumerate(logs.moves):
            along = along + move[walk, paths[origin, t], paths[origin, t + 1]]
        return chances, paths, np.logaddexp.reduceat(along, self.begins) - logs.known, totals - logs.known


@dataclass(frozen=True)
class Posterior:
    """Of a summed-out value at one level, given the data."""

    name: str
    at: dict[str, Level]
    values: np.ndarray
    chances: np.ndarray


def posteriors(evaluator: Evaluator, chances: Chances, points: np.ndarray) -> Iterator[Posterior]:
    """Averaged over the points."""
    values = Values(evaluator.tape, chances.nodes)
    unknown, level = chances.unknown, evaluator.variables.level
    table = np.zeros((unknown.levels.size, len(unknown.values)))
    cells = (unknown.level_of(chances.rows), np.searchsorted(unknown.values, chances.rows[unknown.name]))
    np.add.at(table, cells, sum(np.nan_to_num(values(point)) for point in points) / len(points))
    for row, shares in enumerate(table):
        yield Posterior(
            unknown.name, {key: level(key, unknown.levels[key][row]) for key in unknown.keys}, unknown.values, shares
        )
