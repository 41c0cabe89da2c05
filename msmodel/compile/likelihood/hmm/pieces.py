"""The log-probability of each history, in pieces that histories share.

Where only one state is possible, what follows does not depend on what went before, so a history is cut there.
1 0 1 1 0 0 is the product of the pieces 1 0 1, 1 1 and 1 0 0, and every history with one of those stretches at the
same occasions has the same node for it. The likelihood takes one logarithm for each distinct piece. A history that is
a sum over unknowns cannot be cut, but still shares its tails.
"""

from dataclasses import dataclass

import numpy as np

from msmodel import tape as tapes
from msmodel.compile.likelihood.hmm.walks import Walks
from msmodel.errors import Problems, listing
from msmodel.tape import ONE, PATH, UNKNOWN, ZERO, Nodes, Tape, distinct


@dataclass(frozen=True)
class Pieces:
    logs: Nodes
    owners: np.ndarray  # the record of each
    stuck: np.ndarray  # for each walk, the first occasion that is impossible, or -1
    whole: Nodes  # for a walk that is one of several for its record, its probability; else ONE


def cut_into_pieces(tape: Tape, walks: Walks) -> Pieces:
    origin, chains, entry = walks.origin, walks.chains, walks.entry
    mixed = np.bincount(origin)[origin] > 1
    columns = walks.events % chains.event.shape[2]
    paths = tapes.Walks(entry, walks.last, walks.start_of, chains.transition_of, chains.event_of, columns, ~mixed)
    pieces, stuck = tapes.sum_paths(tape, walks.starts, chains.transition, chains.event, paths)
    whole = np.where(mixed, pieces[np.arange(len(origin)), entry], ONE)
    walk, occasion = np.nonzero((pieces != ONE) & ~mixed[:, None])
    weighted = np.flatnonzero(~mixed & (walks.weights != ONE))
    owners, chances = [origin[walk], origin[weighted]], [pieces[walk, occasion], walks.weights[weighted]]
    # Combinations that the model cannot tell apart give the same node, and only their weights are added.
    firsts, lump = distinct(np.column_stack([origin[mixed], whole[mixed]]))
    weights = tape.grouped(lump, len(firsts), walks.weights[mixed], ONE, PATH)
    mixtures, member_of = np.unique(origin[mixed][firsts], return_inverse=True)
    owners.append(mixtures)
    chances.append(tape.grouped(member_of, len(mixtures), weights, whole[mixed][firsts], PATH))
    measured = np.flatnonzero(walks.log_scales != ZERO)
    logs = np.concatenate([tape.log(np.concatenate(chances)), walks.log_scales[measured]])
    return Pieces(logs, np.concatenate([*owners, measured]), stuck, whole)


def require_possible(walks: Walks, pieces: Pieces) -> None:
    table, problems = walks.animals.histories.table, Problems()
    possible = np.bincount(walks.origin, (pieces.stuck < 0) & (walks.weights != ZERO)) > 0
    for record in np.flatnonzero(~possible)[:50].tolist():
        members = np.flatnonzero(walks.origin == record)
        walk = members[np.argmax(pieces.stuck[members])]
        problems.add(_why_impossible(walks, walk, pieces.stuck[walk]), table.span(record))
    for record in np.unique(pieces.owners[pieces.logs == UNKNOWN])[:5].tolist():
        problems.add(
            "the model has no value for a cell that this history needs; is a covariate missing?", table.span(record)
        )
    problems.check()


def _why_impossible(walks: Walks, walk: int, occasion: int) -> str:
    if occasion < 0:
        return "this history needs a value of a missing covariate that has no chance"
    animals, chains = walks.animals, walks.chains
    if animals.measurements:
        return "the model makes this history impossible: no run of states gives both its events and its measurements"
    histories, states = animals.histories, np.array(animals.part.states.labels)
    first, events = walks.entry[walk], walks.events[walk]
    event = "no recovery" if events[occasion] < 0 else f"event `{histories.codes[events[occasion]]}`"
    if occasion == first and animals.opens_on_event:
        giving = chains.first_events(chains.opening_of[[walk]], events[[first]])[0] != ZERO
    else:
        giving = chains.event[chains.event_of[walk, occasion], :, events[occasion]] != ZERO
    if not giving.any():
        reason = f"no state gives {event} then"
    elif occasion == first and histories.visits and animals.part.from_first_capture:
        reason = "no state in which an animal starts gives all the events of this period"
    elif occasion == first:
        reason = f"{event} comes from {listing(states[giving])}, where no animal starts"
    else:
        before = possible = reachable = walks.starts[walks.start_of[walk]] != ZERO
        for t in range(first + 1, occasion + 1):
            before = possible
            reachable = (chains.transition[chains.transition_of[walk, t - 1]][before] != ZERO).any(axis=0)
            possible = reachable & (chains.event[chains.event_of[walk, t], :, events[t]] != ZERO)
        reason = (
            f"its events so far put it in {listing(states[before])}, from where it can reach only"
            f" {listing(states[reachable])}, but {event} comes from {listing(states[giving])}"
        )
    label = histories.occasions[occasion]
    where = f"occasion {occasion + 1}" + (f" ({label})" if label != str(occasion + 1) else "")
    return f"the model makes this history impossible at {where}: {reason}"
