"""The chances of what is hidden about an animal, given its history. They are nodes, so estimates can rest on them."""

import numpy as np

from msmodel.compile.likelihood.hmm.walks import Walks
from msmodel.tape import ONE, PATH, ZERO, Nodes, Tape, call


def walk_shares(tape: Tape, walks: Walks, whole: Nodes) -> Nodes:
    """For each walk, the chance of its combination of unknowns. `whole` is its probability."""
    origin = walks.origin
    totals = tape.grouped(origin, origin.max() + 1, walks.weights, whole, PATH)
    logs = tape.subtract(tape.log(tape.apply(PATH, walks.weights, whole)), tape.log(totals)[origin])
    return np.where(whole == ZERO, ZERO, call(tape, "exp", np.where(whole == ZERO, ZERO, logs)))


def state_chances(tape: Tape, walks: Walks) -> Nodes:
    """Walks × periods × states, by the forward-backward algorithm. They mean nothing outside a walk's own periods."""
    calendar, chains, entry, last = walks.animals.calendar, walks.chains, walks.entry, walks.last
    period_of, events, starts = calendar.period_of, walks.events, walks.starts[walks.start_of]
    giving = np.full((len(calendar.times), *starts.shape), ONE, np.int32)
    for t, period in enumerate(period_of):
        giving_now = np.where(
            ((entry < t) & (t <= last))[:, None], chains.event[chains.event_of[:, t], :, events[:, t]], ONE
        )
        giving[period] = tape.multiply(giving[period], np.where((entry == t)[:, None], starts, giving_now))
    moves = [chains.transition[chains.transition_of[:, t]] for t in np.flatnonzero(calendar.leaves_period)]
    moving = [((entry <= t) & (t < last))[:, None] for t in np.flatnonzero(calendar.leaves_period)]
    forward, backward = giving.copy(), np.full_like(giving, ONE)
    for period, move in enumerate(moves):
        arriving = tape.dot(_scaled(tape, forward[period])[:, None, :], move.swapaxes(1, 2))
        forward[period + 1] = tape.multiply(np.where(moving[period], arriving, ONE), giving[period + 1])
    for period, move in reversed(list(enumerate(moves))):
        ahead = _scaled(tape, tape.multiply(giving[period + 1], backward[period + 1]))
        backward[period] = np.where(moving[period], tape.dot(move, ahead[:, None, :]), ONE)
    return _scaled(tape, tape.multiply(forward, backward)).swapaxes(0, 1)


def _scaled(tape: Tape, nodes: Nodes) -> Nodes:
    """To a sum of 1 over the states, so that a long history does not underflow."""
    totals = call(tape, "max", tape.dot(nodes, ONE), tape.constant(1e-300))
    return np.where(nodes == ZERO, ZERO, tape.divide(nodes, totals[..., None]))
