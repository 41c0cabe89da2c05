"""The chance of being seen at all, in a whole study or in each of its periods.

It is built up as a sum over the occasion of the first sighting, never as 1 less the chance of being missed, so it
keeps its digits when it is tiny. That is where an abundance runs to infinity, and the optimiser must see it truly.
"""

from dataclasses import replace

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.chains import Chains, build_chains
from msmodel.data.formats.events import NOT_RECOVERED, NOT_SAMPLED
from msmodel.tape import ONE, ZERO, Nodes, Tape, distinct


def chains_while_unseen(
    evaluator: Evaluator, animals: Animals, rows: Frame, chains: Chains | None = None, in_period: bool = False
) -> Chains:
    """For an animal that has not been seen yet in the study, or only not yet `in_period`."""
    if not animals.remembers:
        return chains or build_chains(evaluator, animals, rows)
    series = {name: np.zeros_like(animals.calendar.series[name]) for name in animals.remembers}
    for name in series if in_period else ():
        starts = animals.calendar.period_starts
        series[name][:, starts] = animals.calendar.series[name][:, starts]
    blank = replace(animals, calendar=animals.calendar.with_series(series))
    return build_chains(evaluator, blank, rows)


def _by_sampling(tape: Tape, chains: Chains, recovery: int | None) -> tuple[Nodes, Nodes]:
    """Contexts × states × the codes 0, NOT_RECOVERED and NOT_SAMPLED: the chances of a miss and of a sighting."""
    missed = chains.event[:, :, [0, NOT_RECOVERED, NOT_SAMPLED]]
    seen = np.full_like(missed, ZERO)
    seen[..., 0] = tape.dot(chains.event[:, :, 1:-2], ONE)
    seen[..., NOT_RECOVERED] = chains.event[:, :, recovery] if recovery else seen[..., 0]
    return missed, seen


def in_study(tape: Tape, chains: Chains, events: np.ndarray, recovery: int | None) -> tuple[Nodes, Nodes]:
    """For each row, sampled as its `events` were, the chances of ever being seen and of never being seen."""
    first, never = first_sightings(tape, chains, events, recovery)
    return tape.dot(first, ONE), never


def first_sightings(tape: Tape, chains: Chains, events: np.ndarray, recovery: int | None) -> tuple[Nodes, Nodes]:
    """Rows × occasions: the chance of being first seen then. And for each row, that of never being seen."""
    assert chains.initial is not None
    missed, seen = _by_sampling(tape, chains, recovery)
    sampling = np.minimum(events, 0)
    firsts, row_of = distinct(np.column_stack([chains.initial_of, chains.transition_of, chains.event_of, sampling]))
    unseen, sightings = chains.initial[chains.initial_of[firsts]], []
    for t in range(events.shape[1]):
        if t:
            unseen = tape.dot(unseen[:, None, :], chains.transition[chains.transition_of[firsts, t - 1]].swapaxes(1, 2))
        context, code = chains.event_of[firsts, t], sampling[firsts, t]
        sightings.append(tape.dot(unseen, seen[context, :, code]))
        unseen = tape.multiply(unseen, missed[context, :, code])
    return np.column_stack(sightings)[row_of], tape.dot(unseen, ONE)[row_of]


def in_periods(tape: Tape, animals: Animals, rows: Frame, chains: Chains, events: np.ndarray) -> Nodes:
    """Rows × periods × states: the chance of being seen at least once. It is ZERO before a row's entry."""
    missed, seen = _by_sampling(tape, chains, animals.histories.recovery)
    sampling = np.where(np.arange(events.shape[1]) < rows[c.ENTRY][:, None], NOT_SAMPLED, np.minimum(events, 0))
    firsts, row_of = distinct(np.column_stack([chains.event_of, sampling]))
    period_of = animals.calendar.period_of
    chances = np.full((len(firsts), period_of[-1] + 1, missed.shape[1]), ZERO, np.int32)
    for t in reversed(range(len(period_of))):
        context, code = chains.event_of[firsts, t], sampling[firsts, t]
        later = chances[:, period_of[t]]
        chances[:, period_of[t]] = tape.pairs([(seen[context, :, code], ONE), (missed[context, :, code], later)])
    return chances[row_of]
