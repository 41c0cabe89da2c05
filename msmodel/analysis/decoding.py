"""The hidden states of each animal, given its history."""

from typing import Any

import numpy as np

from msmodel import limits
from msmodel.compile.likelihood.histories import build_walks
from msmodel.compile.model import Compiled
from msmodel.compile.tape import Values
from msmodel.errors import InputError

_CELLS_AT_ONCE = 4_000_000


def decode(compiled: Compiled, point: np.ndarray) -> dict[str, Any]:
    """`animals` has one record for each line and group of the data, and `states` one for each of its occasions."""
    histories, labels = compiled.histories, compiled.model.states
    if histories is None or labels is None:
        raise InputError("`decode` needs capture histories")
    names, occasions = labels.labels, len(histories.occasions)
    limits.CELLS.check(10 * len(histories) * occasions * len(names), histories.table.declared)
    combinations = int(np.prod([len(unknown.values) for unknown in compiled.unknowns]))
    step = max(1, _CELLS_AT_ONCE // (combinations * occasions * len(names) ** 2))
    parts = [
        _decode(compiled, point, np.arange(len(histories))[begin : begin + step])
        for begin in range(0, len(histories), step)
    ]
    chances, paths, path_logs, logs = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    variables, first, last = compiled.variables, histories.first, histories.last
    times = [variables.level("time", time) for time in variables.times]
    events, frame = [*histories.codes, histories.codes[0], "."], variables.frames[0]
    animals, states = [], []
    for record, history in enumerate(histories.texts()):
        span = range(first[record], last[record] + 1)
        animal = record + 1 if histories.animals is None else str(histories.animals[record])
        group = {"group": variables.level("group", frame["group"][record])} if len(histories.group_labels) > 1 else {}
        animals.append(
            {"animal": animal, "line": histories.table.rows[record].line, **group, "history": history}
            | {"count": int(histories.counts[record]), "path": [names[state] for state in paths[record, span]]}
            | {"path_probability": float(np.exp(path_logs[record] - logs[record]))}
            | {"probability": float(np.exp(logs[record])), "log_probability": float(logs[record])}
        )
        for t in span:
            at = {
                "animal": animal,
                "time": times[t],
                "event": events[histories.events[record, t]],
                "path": names[paths[record, t]],
            }
            states.append(at | dict(zip((f"P({name})" for name in names), chances[record, t].tolist(), strict=True)))
    return {"animals": animals, "states": states}


def _decode(compiled: Compiled, point: np.ndarray, records: np.ndarray) -> tuple[np.ndarray, ...]:
    """State probabilities, best paths, their log-probabilities, and those of the histories given what is known."""
    from scipy.special import logsumexp

    histories, evaluator = compiled.histories, compiled.scratch()
    assert histories is not None
    walks = build_walks(evaluator, compiled.animals.take(records), records, compiled.unknowns, compiled.covariates)
    chains, first, last = walks.chains, histories.first[walks.records], histories.last[walks.records]
    with np.errstate(divide="ignore"):
        starts, transition, event, weights = (
            np.log(np.maximum(Values(evaluator.tape, nodes)(point), 0))
            for nodes in (walks.starts[walks.start_of], chains.transition, chains.event, walks.weights)
        )
    seen = histories.events[walks.records]
    count, occasions, size = len(seen), len(histories.occasions), len(starts.T)
    with np.errstate(divide="ignore"):
        still = np.log(np.eye(size))

    def move(t: int) -> np.ndarray:
        """Into occasion t with its event. Outside an animal's span nothing happens."""
        both = transition[chains.moves[:, t - 1]] + event[chains.looks[:, t], :, seen[:, t]][:, None, :]
        return np.where(((first < t) & (t <= last))[:, None, None], both, still)

    forward, backward = np.zeros((2, count, occasions, size))
    forward[:, 0] = best = starts + weights[:, None]
    came_from = np.zeros((count, occasions, size), int)
    for t in range(1, occasions):
        forward[:, t] = logsumexp(forward[:, t - 1, :, None] + move(t), axis=1)
        routes = best[:, :, None] + move(t)
        came_from[:, t], best = routes.argmax(axis=1), routes.max(axis=1)
    paths = np.zeros((count, occasions), int)
    paths[:, -1] = best.argmax(axis=1)
    for t in range(occasions - 1, 0, -1):
        backward[:, t - 1] = logsumexp(move(t) + backward[:, t, None, :], axis=2)
        paths[:, t - 1] = came_from[np.arange(count), t, paths[:, t]]
    begins = np.searchsorted(walks.origin, np.arange(len(records)))
    logs = np.logaddexp.reduceat(logsumexp(forward[:, -1], axis=1), begins)
    for record in records[~np.isfinite(logs)][:1].tolist():
        raise InputError("this history is impossible at these parameter values", histories.table.span(record))
    chances = np.add.reduceat(np.exp(forward + backward - logs[walks.origin, None, None]), begins)
    # With unknown covariates, the path is that of the likeliest pair of covariates and path.
    chosen = np.lexsort((-best.max(axis=1), walks.origin))[begins]
    animal = np.arange(count)
    along = starts[animal, paths[chosen][walks.origin, 0]] + weights
    for t in range(1, occasions):
        along += move(t)[animal, paths[chosen][walks.origin, t - 1], paths[chosen][walks.origin, t]]
    known = np.logaddexp.reduceat(weights, begins)
    return chances, paths[chosen], np.logaddexp.reduceat(along, begins) - known, logs - known
