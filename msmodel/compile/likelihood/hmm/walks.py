"""Each history as a walk through its chain: where it starts, and what it is conditional on.

The history 0 1 0 1, with survival phi and detection p:

    conditional on first_capture    phi (1 - p) phi p               it starts at the first 1
    conditional on first_occasion   (1 - p) phi p phi (1 - p) phi p   it starts at the initial state, seen or not
    conditional on ever_seen        the same, over the chance of any sighting at all

With `visits`, the first of these starts at the first period in which the animal was seen, and is divided by the
chance that an animal in that state is seen in that period.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.marginalise import Unknown, expand, mixture_weights
from msmodel.compile.likelihood.covariates.observations import log_densities
from msmodel.compile.likelihood.hmm import detection, measurements
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.chains import Chains, build_chains, leading_to
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.tape import ONE, PATH, ZERO, Nodes, Tape, call, distinct


@dataclass(frozen=True)
class Walks:
    """One walk for each record and each combination of what is unknown about it."""

    animals: Animals
    rows: Frame
    origin: np.ndarray  # the record of each walk
    chains: Chains  # its events are weighted by the measurements
    starts: Nodes  # distinct vectors: by state, the chance of being there and giving the event of the entry
    start_of: np.ndarray
    chances: Nodes  # of each walk's combination of unknowns
    weights: Nodes  # the same, divided by what the likelihood is conditional on
    ever_seen: Nodes | None  # under `ever_seen`, that divisor
    seen_in: Nodes | None  # where abundance is given by period: walks × periods × states, the chance of a sighting
    log_scales: Nodes  # by record, what measurements add to the logarithm of its walks' sum

    @property
    def events(self) -> np.ndarray:
        return self.animals.histories.events[self.origin]

    @property
    def entry(self) -> np.ndarray:
        return self.rows[c.ENTRY].astype(int)

    @property
    def last(self) -> np.ndarray:
        return self.animals.histories.last[self.origin]


def build_walks(evaluator: Evaluator, animals: Animals) -> Walks:
    tape, histories = evaluator.tape, animals.histories
    rows, origin = expand(animals.frame, animals.unknowns)
    chains, events = build_chains(evaluator, animals, rows), histories.events[origin]
    entry, walks = rows[c.ENTRY].astype(int), np.arange(rows.size)
    seen_in = None
    if animals.opens_on_event:
        firsts, start_of = distinct(np.column_stack([chains.initial_of, chains.opening_of, events[walks, entry]]))
        starts = chains.first_events(chains.opening_of[firsts], events[firsts, entry[firsts]])
    else:
        starts = chains.event[chains.event_of[walks, entry], :, events[walks, entry]]
        if animals.part.from_first_capture:
            unseen = detection.chains_while_unseen(evaluator, animals, rows, chains, in_period=True)
            seen_in = detection.in_periods(tape, animals, rows, unseen, events)
            period = animals.calendar.period_of[entry]
            _note_unseen_classes(evaluator, animals, chains, seen_in[walks, period])
            possible = states_in_period(animals, chains, events)[walks, period]
            starts = tape.divide(np.where(possible, starts, ZERO), np.where(possible, seen_in[walks, period], ONE))
        firsts, start_of = distinct(np.column_stack([chains.initial_of, starts]))
        starts = starts[firsts]
    if chains.initial is not None:
        starts = tape.multiply(starts, chains.initial[chains.initial_of[firsts]])
    else:
        _require_identified(animals, starts, origin[firsts])
    chances = weights = _with_covariates(evaluator, animals, rows, origin)
    ever_seen = None
    if animals.part.conditioning == "ever_seen":
        unseen = detection.chains_while_unseen(evaluator, animals, rows, chains)
        ever_seen = _over_effects(
            tape, animals.unknowns, rows, origin, detection.in_study(tape, unseen, events, histories.recovery)[0]
        )
        weights = tape.apply(PATH, chances, tape.divide(ONE, ever_seen))
        if animals.part.chain("transition"):
            unseen = detection.chains_while_unseen(evaluator, animals, rows, chains, in_period=True)
            seen_in = detection.in_periods(tape, animals, rows, unseen, events)
    log_scales = np.full(animals.frame.size, ZERO, np.int32)
    if animals.measurements:
        measured = measurements.weigh_states(evaluator, animals, rows, origin)
        chains, starts = measurements.weighted(evaluator, measured, chains, events, entry, starts[start_of])
        start_of, log_scales = walks, measured.log_scales
    return Walks(animals, rows, origin, chains, starts, start_of, chances, weights, ever_seen, seen_in, log_scales)


def _note_unseen_classes(evaluator: Evaluator, animals: Animals, chains: Chains, seen_first: Nodes) -> None:
    """Over several visits, a detection of 0 has no limit that could be used: it would make the abundance infinite."""
    if chains.initial is None:
        return
    part = animals.part
    lost = ((chains.initial[chains.initial_of] != ZERO) & (seen_first == ZERO)).any(axis=0)
    visible = leading_to(part.chain("event"), set(range(1, len(part.events.labels))))[0]
    if names := [f"`{part.states.labels[state]}`" for state in sorted(visible) if lost[state]]:
        message = f"with `visits`, no animal is first caught in {listing(names)}, whose detection is fixed at 0, so its"
        message += " share in `initial` tends to 0; for transients, fix their survival at 0 instead"
        evaluator.variables.notes.append(Note(Kind.SPEC, message, part.chain("initial")[0].span))


def states_in_period(animals: Animals, chains: Chains, events: np.ndarray) -> np.ndarray:
    """Rows × periods × states: those that can give all the events of the period."""
    giving = (chains.event != ZERO)[chains.event_of, :, events]
    return np.logical_and.reduceat(giving, animals.calendar.period_starts, axis=1)


def depends_on_unknowns(evaluator: Evaluator, animals: Animals, name: str) -> bool:
    distribution = next(item.distribution for item in animals.covariates if item.name == name)
    needs = evaluator.scope.all_needs(distribution.expressions) - {name}
    return any(unknown.name in needs for unknown in animals.unknowns)


def _with_covariates(evaluator: Evaluator, animals: Animals, rows: Frame, origin: np.ndarray) -> Nodes:
    """A known covariate whose distribution depends on an unknown stands inside the sum over that."""
    weights = mixture_weights(evaluator, rows, animals.unknowns)
    for item in animals.covariates:
        if depends_on_unknowns(evaluator, animals, item.name):
            inside = ~np.isnan(animals.frame[item.name])[origin]
            chances = call(evaluator.tape, "exp", log_densities(evaluator, item.distribution, rows.take(inside)))
            weights[inside] = evaluator.tape.apply(PATH, weights[inside], chances)
    return weights


def quadrature_weights(unknowns: list[Unknown], rows: Frame) -> np.ndarray:
    weights = np.ones(rows.size)
    for unknown in unknowns:
        if unknown.weights is not None:
            weights *= unknown.weights[np.searchsorted(unknown.values, rows[unknown.name])]
    return weights


def _over_effects(tape: Tape, unknowns: list[Unknown], rows: Frame, origin: np.ndarray, nodes: Nodes) -> Nodes:
    """Individual effects are those of the whole population, while a covariate's distribution is that of the seen."""
    covariates = [unknown.name for unknown in unknowns if unknown.weights is None]
    firsts, group = distinct(np.column_stack([origin, rows.matrix(covariates)]))
    return tape.grouped(group, len(firsts), nodes, tape.constant(quadrature_weights(unknowns, rows)))[group]


def _require_identified(animals: Animals, starts: Nodes, records: np.ndarray) -> None:
    histories = animals.histories
    for row in np.flatnonzero((starts != ZERO).sum(axis=1) > 1)[:1].tolist():
        event = histories.codes[histories.events[records[row], histories.first[records[row]]]]
        possible = listing(animals.part.states.labels[state] for state in np.flatnonzero(starts[row]))
        raise InputError(
            f"the first event `{event}` does not identify the state (it may be {possible}), so the model needs an"
            " `initial` block",
            histories.table.span(records[row]),
        )
