"""The groups of discrete unknowns that must be summed together, and the order in which each takes its states.

A state is live from its own step until the last term that reads it, and a sum holds every combination of the live
states. In `member -> site[s] -> visit[s, j]`, taking all the sites first would keep them all live; taking each site
with its visits keeps three at most.
"""

import heapq

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from msmodel.bugs.algebra import repeats
from msmodel.bugs.graph import links_of
from msmodel.bugs.limits import READS
from msmodel.bugs.roles import COUNTS, UNBOUNDED, Roles
from msmodel.errors import InputError, listing

_FEW_LIVE = 2  # no better order is sought for a group that keeps no more than this
_MOST_PAIRS = 5_000_000  # of states that share a term; past this, none is sought either
_MOST_COUNTS = 2  # that one term may join, since the work grows as a power of their range


class Plan:
    """Each term has a `group` and a `step`, and each state a `last_step`. A term that reads no state has group -1."""

    def __init__(self, roles: Roles) -> None:
        self.roles, self.graph = roles, roles.graph
        size, states = self.graph.size, np.flatnonzero(roles.summed)
        self.term, self.state = self._scopes()  # pairs of a term and a state that it reads, its own included
        labels = connected_components(links_of(self.term, self.state, size), directed=False)[1]
        self.group = np.full(size, -1)
        self.group[self.term] = np.unique(labels[self.term], return_inverse=True)[1]
        self.sizes = np.bincount(self.group[states])
        self.begins = np.cumsum(self.sizes) - self.sizes
        self._refuse_coupled_counts()
        self.states = states[np.lexsort((self.graph.level[states], self.group[states]))]
        self._set_steps()
        self._improve()

    def _scopes(self) -> tuple[np.ndarray, np.ndarray]:
        roles, size = self.roles, self.graph.size
        states = np.flatnonzero(roles.summed)
        found = links_of(states, states, size)
        to_states, onward = (self.graph.relevant_parents @ _selection(mask) for mask in (roles.summed, roles.varying))
        front = _selection(roles.terms)
        while front.nnz:
            READS.check(max((front.sum(axis=0) * step.sum(axis=1)).sum() for step in (to_states, onward)), None)
            found, front = found + front @ to_states, front @ onward
        terms, read = found.nonzero()
        return terms.astype(np.int64), read.astype(np.int64)

    def _refuse_coupled_counts(self) -> None:
        roles, graph = self.roles, self.graph
        counts = roles.summed & roles.with_distribution(COUNTS)
        joined = np.bincount(self.term[counts[self.state]], minlength=graph.size)
        unbounded = np.isin(self.group, self.group[roles.summed & roles.with_distribution(UNBOUNDED)])
        if (coupled := (joined > _MOST_COUNTS) & unbounded).any():
            names = graph.names(counts & np.isin(self.group, self.group[coupled]))
            message = (
                f"the unknown counts {listing(names)} depend on one another in too many ways to be summed out;"
                f" `--approximate {','.join([*roles.approximate, *names])}` makes each a gamma with the same mean and"
                " variance"
            )
            raise InputError(message, graph.statement(int(np.argmax(coupled))).span)

    def _set_steps(self) -> None:
        own = np.zeros(self.graph.size, np.int64)
        own[self.states] = repeats(self.sizes)[1]
        self.step, self.last_step = own.copy(), own.copy()
        np.maximum.at(self.step, self.term, own[self.state])
        np.maximum.at(self.last_step, self.state, self.step[self.term])

    def _most_live(self) -> np.ndarray:
        """For each group, the most states that it carries from one step to the next."""
        ending = np.bincount(
            self.begins[self.group[self.states]] + self.last_step[self.states], minlength=self.states.size
        )
        return np.maximum.reduceat(np.cumsum(1 - ending), self.begins)

    def _improve(self) -> None:
        """Groups of one pattern, as animals first caught together are, get their order once."""
        if not self.states.size or (before := self._most_live()).max() <= _FEW_LIVE:
            return
        pairs = np.lexsort((self.step[self.state], self.term, self.group[self.term]))
        terms, read = self.term[pairs], self.step[self.state[pairs]]
        owners = np.where(self.roles.summed[terms], self.step[terms], -1)
        table = np.column_stack([np.diff(terms, prepend=-1) != 0, read, owners])
        ends = np.searchsorted(self.group[terms], np.arange(self.sizes.size + 1))
        orders: dict[bytes, list[int]] = {}
        first = self.states.copy()
        for group in np.flatnonzero(before > _FEW_LIVE).tolist():
            pattern, members = table[ends[group] : ends[group + 1]], self.begins[group] + np.arange(self.sizes[group])
            if (key := pattern.tobytes()) not in orders:
                scopes = np.split(pattern, np.flatnonzero(pattern[:, 0])[1:])
                orders[key] = _greedy_order(members.size, [(int(one[0, 2]), one[:, 1].tolist()) for one in scopes])
            self.states[members] = first[members[orders[key]]]
        self._set_steps()
        self.states = np.where(np.repeat(self._most_live() < before, self.sizes), self.states, first)
        self._set_steps()


def _selection(mask: np.ndarray) -> sparse.csr_array:
    return links_of(np.flatnonzero(mask), np.flatnonzero(mask), mask.size)


def _greedy_order(size: int, scopes: list[tuple[int, list[int]]]) -> list[int]:
    """Of the states whose parents are placed, the one that leaves fewest live; of equals, a neighbour of the newest.

    Each scope is the state whose own term it is, or -1, and the states that the term reads.
    """
    if sum(len(scope) ** 2 for _, scope in scopes) > _MOST_PAIRS:
        return list(range(size))
    unplaced: list[set[int]] = [set() for _ in range(size)]  # of the states that share a term with each
    parents: list[set[int]] = [set() for _ in range(size)]
    for owner, scope in scopes:
        for state in scope:
            unplaced[state].update(other for other in scope if other != state)
        if owner >= 0:
            parents[owner] = set(scope) - {owner}
    adjacent = [sorted(others) for others in unplaced]
    frees, touched = [0] * size, [0] * size
    order: dict[int, None] = {}

    def rank(state: int) -> tuple[int, int, int]:
        return bool(unplaced[state]) - frees[state], -touched[state], state

    ready = sorted(rank(state) for state in range(size) if not parents[state])
    while ready:
        entry = heapq.heappop(ready)
        if (state := entry[2]) in order or entry != rank(state):
            continue
        order[state], changed = None, set(unplaced[state])
        for other in adjacent[state]:
            unplaced[other].discard(state)
            parents[other].discard(state)
            touched[other] = len(order)
        for other in (state, *adjacent[state]):
            if other in order and len(unplaced[other]) == 1:
                (final,) = unplaced[other]
                frees[final] += 1
                changed.add(final)
        for other in changed:
            if not parents[other]:
                heapq.heappush(ready, rank(other))
    return list(order)
