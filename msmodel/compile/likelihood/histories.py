"""The log-likelihood of capture histories on the tape."""

from dataclasses import dataclass

import numpy as np

from msmodel.compile import tape as tape_
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.chains import Chains, build_chains
from msmodel.compile.likelihood.marginalise import Cut, Unknown, cuts, expand, mixture_weights
from msmodel.compile.likelihood.observations import Observed, log_densities
from msmodel.compile.tape import ONE, PATH, ZERO, Nodes, call, distinct
from msmodel.errors import InputError, Problems, listing


@dataclass
class HistoryTerms:
    """Equal histories with equal covariates are one pattern. Its log-likelihood is the sum of its `pieces`."""

    pattern_of: np.ndarray
    owners: np.ndarray
    pieces: Nodes
    patterns: Nodes
    cuts: list[Cut]


@dataclass
class Walks:
    """Some records, once for each combination of their unknowns, with their chains and the nodes they start from."""

    rows: Frame
    origin: np.ndarray
    records: np.ndarray
    chains: Chains
    starts: Nodes
    start_of: np.ndarray
    weights: Nodes
    known: list[tuple[np.ndarray, Nodes]]


def build_walks(
    evaluator: Evaluator, animals: Frame, records: np.ndarray, unknowns: list[Unknown], covariates: list[Observed]
) -> Walks:
    """`known` lists the log-densities of covariates that stand outside the mixture, with the animals that have them."""
    tape, histories = evaluator.tape, evaluator.variables.histories
    assert histories is not None
    rows, origin = expand(animals, unknowns)
    chains = build_chains(evaluator, rows)
    first_event = histories.events[records, histories.first[records]][origin]
    firsts, start_of = distinct(np.column_stack([chains.initial_of, chains.opening_of, first_event]))
    starts = chains.first_events(chains.opening_of[firsts], first_event[firsts])
    if chains.initial is not None:
        starts = tape.multiply(starts, chains.initial[chains.initial_of[firsts]])
    else:
        _require_identified(evaluator, starts, records[origin[firsts]])
    weights = mixture_weights(evaluator, rows, unknowns)
    known = []
    for observed in covariates:
        present = ~np.isnan(animals[observed.name])
        needs = evaluator.scope.all_needs(observed.distribution.expressions) - {observed.name}
        if any(unknown.name in needs for unknown in unknowns):
            inside = present[origin]
            chances = call(tape, "exp", log_densities(evaluator, observed.distribution, rows.take(inside)))
            weights[inside] = tape.apply(PATH, weights[inside], chances)
        else:
            known.append(
                (np.flatnonzero(present), log_densities(evaluator, observed.distribution, animals.take(present)))
            )
    return Walks(rows, origin, records[origin], chains, starts, start_of, weights, known)


def history_terms(
    evaluator: Evaluator, animals: Frame, unknowns: list[Unknown], covariates: list[Observed]
) -> HistoryTerms:
    tape, histories = evaluator.tape, evaluator.variables.histories
    assert histories is not None
    last = histories.last
    shapes = distinct(np.column_stack([histories.events, last]))[1]
    records, pattern_of = distinct(np.column_stack([shapes, animals.matrix(animals.columns)]))
    walks = build_walks(evaluator, animals.take(records), records, unknowns, covariates)
    origin, chains = walks.origin, walks.chains
    mixed = np.bincount(origin)[origin] > 1
    seen = (histories.events[walks.records] % chains.event.shape[2]).astype(np.int32)
    first = histories.first[walks.records]
    paths = tape_.Walks(first, last[walks.records], walks.start_of, chains.moves, chains.looks, seen, ~mixed)
    pieces, stuck = tape_.sum_paths(tape, walks.starts, chains.transition, chains.event, paths)
    possible = np.bincount(origin, (stuck < 0) & (walks.weights != ZERO)) > 0
    if not possible.all():
        _report_impossible(evaluator, walks, stuck, np.flatnonzero(~possible))
    pieces[~mixed, 0] = tape.apply(PATH, pieces[~mixed, 0], walks.weights[~mixed])
    walk, occasion = np.nonzero((pieces != ONE) & ~mixed[:, None])
    owners, chances = [origin[walk]], [pieces[walk, occasion]]
    # Combinations that the model cannot tell apart give the same node, and only their weights are added.
    whole = pieces[mixed, first[mixed]]
    firsts, lump = distinct(np.column_stack([origin[mixed], whole]))
    weights = tape.grouped(lump, len(firsts), walks.weights[mixed], ONE, PATH)
    mixtures, member_of = np.unique(origin[mixed][firsts], return_inverse=True)
    owners.append(mixtures)
    chances.append(tape.grouped(member_of, len(mixtures), weights, whole[firsts], PATH))
    logs = np.concatenate([tape.log(np.concatenate(chances)), *(nodes for _, nodes in walks.known)])
    owner = np.concatenate([*owners, *(present for present, _ in walks.known)])
    patterns = tape.grouped(owner, len(records), logs, ONE)
    return HistoryTerms(pattern_of, owner, logs, patterns, cuts(evaluator, walks.rows, origin, unknowns))


def _require_identified(evaluator: Evaluator, starts: Nodes, records: np.ndarray) -> None:
    histories, states = evaluator.variables.histories, evaluator.model.states
    assert histories is not None
    assert states is not None
    for row in np.flatnonzero((starts != ZERO).sum(axis=1) > 1)[:1].tolist():
        event = histories.codes[histories.events[records[row], histories.first[records[row]]]]
        possible = listing(states.labels[state] for state in np.flatnonzero(starts[row]))
        raise InputError(
            f"the first event `{event}` does not identify the state (it may be {possible}), so the model needs an"
            " `initial` block",
            histories.table.span(records[row]),
        )


def _report_impossible(evaluator: Evaluator, walks: Walks, stuck: np.ndarray, patterns: np.ndarray) -> None:
    histories, chains = evaluator.variables.histories, walks.chains
    assert histories is not None
    assert evaluator.model.states is not None
    states = np.array(evaluator.model.states.labels)
    problems = Problems()
    for pattern in patterns[:50].tolist():
        members = np.flatnonzero(walks.origin == pattern)
        walk = members[np.argmax(stuck[members])]
        record, occasion = walks.records[walk], stuck[walk]
        first, events = histories.first[record], histories.events[record]
        if occasion < 0:
            problems.add(
                "this history needs a value of a missing covariate that has no chance", histories.table.span(record)
            )
            continue
        event = "no recovery" if events[occasion] < 0 else f"event `{histories.codes[events[occasion]]}`"
        possible = walks.starts[walks.start_of[walk]] != ZERO
        for t in range(first + 1, occasion + 1):
            before, reachable = possible, (chains.transition[chains.moves[walk, t - 1]][possible] != ZERO).any(axis=0)
            giving = chains.event[chains.looks[walk, t], :, events[t]] != ZERO
            possible = reachable & giving
        if occasion == first:
            giving = chains.first_events(chains.opening_of[[walk]], events[[first]])[0] != ZERO
            reason = f"{event} comes from {listing(states[giving])}, where no animal starts"
        else:
            reason = (
                f"its events so far put it in {listing(states[before])},"
                f" from where it can reach only {listing(states[reachable])},"
                f" but {event} comes from {listing(states[giving])}"
            )
        reason = reason if giving.any() else f"no state gives {event} then"
        label = histories.occasions[occasion]
        where = f"occasion {occasion + 1}" + (f" ({label})" if label != str(occasion + 1) else "")
        problems.add(f"the model makes this history impossible at {where}: {reason}", histories.table.span(record))
    problems.check()
