"""Random walks through the chains: the events of some animals, occasion by occasion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.covariates.draws import choose
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.chains import Chains, build_chains
from msmodel.compile.likelihood.hmm.walks import states_in_period
from msmodel.data.formats.events import NOT_RECOVERED, NOT_SAMPLED
from msmodel.errors import InputError, listing
from msmodel.tape import ONE, ZERO, Nodes

Numbers = Callable[[Nodes, str], np.ndarray]  # the values of some nodes of a kind of step


@dataclass(frozen=True)
class _Matrices:
    chains: Chains
    transition: np.ndarray
    event: np.ndarray


class Walker:
    """The histories of `animals` say which occasions are sampled and, with no initial step, the first state."""

    def __init__(self, evaluator: Evaluator, animals: Animals, numbers: Numbers) -> None:
        self.animals, self.numbers = animals, numbers
        self.matrices: dict[tuple[int, int], _Matrices] = {}  # by `seen_before` and `seen_last`
        for before in (0, 1) if "seen_before" in animals.remembers else (0,):
            for last in (0, 1) if "seen_last" in animals.remembers else (0,):
                remembering = animals.remembering(seen_before=before, seen_last=last)
                chains = build_chains(evaluator, remembering, remembering.frame)
                event = numbers(chains.event[..., :-2], "event")
                self.matrices[before, last] = _Matrices(chains, numbers(chains.transition, "transition"), event)

    def walk(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Animals × occasions: the events, and the states behind them."""
        animals, chains = self.animals, self.matrices[0, 0].chains
        design, entry, period_of = animals.histories.events, animals.entry, animals.calendar.period_of
        state = choose(self._starts(), random)
        events, states = np.zeros_like(design), np.zeros_like(design)
        everyone = np.arange(len(design))
        if animals.opens_on_event:
            events[everyone, entry] = choose(self.numbers(chains.opening, "event")[chains.opening_of, state], random)
        owed = self._still_to_be_seen(state) if animals.histories.visits and animals.part.from_first_capture else None
        before, last = np.zeros((2, len(design)), bool)
        for t in range(design.shape[1]):
            if t and animals.histories.visits and period_of[t] > period_of[t - 1]:
                before[:] = False
            states[:, t] = state
            looked = (entry < t if animals.opens_on_event else entry <= t) & (design[:, t] != NOT_SAMPLED)
            for matrices, rows in self._by_memory(looked, before, last):
                chances = matrices.event[matrices.chains.event_of[rows, t], state[rows]]
                if owed is not None:
                    waiting = (period_of[entry[rows]] == period_of[t]) & ~before[rows]
                    chances[waiting, 0] *= owed[rows[waiting], t]
                events[rows, t] = choose(self._checked(chances), random)
            if t + 1 < design.shape[1]:
                for matrices, rows in self._by_memory(entry <= t, before, last):
                    chances = matrices.transition[matrices.chains.transition_of[rows, t], state[rows]]
                    state[rows] = choose(self._checked(chances), random)
            last = events[:, t] > 0
            before |= last
        return self._as_sampled(events), states

    def _by_memory(
        self, chosen: np.ndarray, before: np.ndarray, last: np.ndarray
    ) -> list[tuple[_Matrices, np.ndarray]]:
        before = before & ("seen_before" in self.animals.remembers)
        last = last & ("seen_last" in self.animals.remembers)
        return [
            (matrix, np.flatnonzero(chosen & (before == b) & (last == s))) for (b, s), matrix in self.matrices.items()
        ]

    def _checked(self, chances: np.ndarray) -> np.ndarray:
        if not (chances > -1e-6).all():
            why = "have no value" if np.isnan(chances).any() else "are below 0"
            raise InputError(f"some cells {why} here, so histories cannot be simulated", self.animals.part.span)
        return chances

    def _starts(self) -> np.ndarray:
        animals, chains = self.animals, self.matrices[0, 0].chains
        histories, everyone, entry = animals.histories, np.arange(animals.frame.size), animals.entry
        if chains.initial is not None:
            starts = chains.initial[chains.initial_of]
            if animals.opens_on_event:
                starts = np.where(chains.opening.max(axis=2)[chains.opening_of] != ZERO, starts, ZERO)
            elif animals.part.from_first_capture:
                seen = (chains.event[:, :, 1:-2] != ZERO).any(axis=2)[chains.event_of]
                visible = np.logical_or.reduceat(seen, animals.calendar.period_starts, axis=1)
                starts = np.where(visible[everyone, animals.calendar.period_of[entry]], starts, ZERO)
        else:
            if animals.opens_on_event:
                possible = chains.first_events(chains.opening_of, histories.events[everyone, entry]) != ZERO
            else:
                possible = states_in_period(animals, chains, histories.events)[
                    everyone, animals.calendar.period_of[entry]
                ]
            for animal in np.flatnonzero(possible.sum(axis=1) != 1)[:1].tolist():
                event = histories.codes[histories.events[animal, histories.first[animal]]]
                message = (
                    f"the first event `{event}` does not identify one state, so the model needs an `initial` block"
                )
                raise InputError(message, histories.table.span(animal))
            starts = np.where(possible, ONE, ZERO)
        numbers = self._checked(self.numbers(starts, "initial"))
        if not (numbers.sum(axis=1) > 0).all():
            message = (
                "some animals start in none of the states that can be seen, among"
                f" {listing(animals.part.states.labels)}"
            )
            raise InputError(message, histories.table.declared)
        return numbers

    def _still_to_be_seen(self, state: np.ndarray) -> np.ndarray:
        """Animals × occasions: the chance of a sighting later in the period, for one in its first state.

        Weighting a miss by this makes sure that each animal is seen in its first period.
        """
        matrix, period_of = self.matrices[0, 0], self.animals.calendar.period_of
        missed = matrix.event[matrix.chains.event_of, state[:, None], 0]
        missed = np.where(self.animals.histories.events == NOT_SAMPLED, 1, missed)
        later = np.zeros(missed.shape)
        for t in reversed(range(len(period_of) - 1)):
            if period_of[t] == period_of[t + 1]:
                later[:, t] = 1 - missed[:, t + 1] * (1 - later[:, t + 1])
        return later

    def _as_sampled(self, events: np.ndarray) -> np.ndarray:
        design = self.animals.histories
        if design.recovery is not None:
            only_dead = design.events == NOT_RECOVERED
            only_dead[:, -1] = True
            events[only_dead & (events != design.recovery)] = NOT_RECOVERED
        events[design.events == NOT_SAMPLED] = NOT_SAMPLED
        return events
