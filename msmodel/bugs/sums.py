"""The likelihood of each group, summed over its paths; and states drawn back along the same paths.

The sum runs from the last step to the first. Animals whose histories end alike then share those nodes of the tape, and
a state can be drawn from its edges knowing only the path so far.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from msmodel.bugs import limits
from msmodel.bugs.densities import Densities
from msmodel.bugs.evaluator import in_batches
from msmodel.bugs.ordering import Plan
from msmodel.bugs.paths import ImpossibleError, Paths, Step, TableEndsError, Terms
from msmodel.bugs.roles import COUNTS, UNBOUNDED
from msmodel.errors import InputError, Span
from msmodel.tape import ONE, PATH, Nodes, Values, call, log_sum_exp
from msmodel.target.units import Cut

_CHOICES = ("dbern", "dcat", "dinterval", "dconstraint")
_FEW_TRIALS = 30  # a binomial of no more cannot underflow by itself
_CUT_MARGIN = 12  # a first cut is this far above twice the largest count that was observed
_WIDENINGS = 3  # of a cut under which the data are impossible


class Sum:
    """Some groups, all summed in logarithms or all as chances."""

    def __init__(
        self, plan: Plan, terms: Terms, cuts: dict[str, int], groups: np.ndarray, left_out: np.ndarray | bool = False
    ) -> None:
        self.plan, self.terms, self.tape, self.groups = plan, terms, terms.tape, groups
        self.steps = list(Paths(plan, terms, cuts, groups).steps(left_out))
        self._drop_dead_ends()
        shared = [self._take_out_shared(step) for step in self.steps]
        self.remainders = self._remainders(self.steps)
        # The log-likelihood of a group is the sum of its pieces, many of which other groups have too.
        self.piece_groups = np.concatenate([groups, *(owners for owners, _ in shared)])
        self.pieces = self._log(np.concatenate([self.remainders[0], *(factors for _, factors in shared)]))

    def _log(self, nodes: Nodes) -> Nodes:
        return nodes if self.terms.in_logs else self.tape.log(nodes)

    def _drop_dead_ends(self) -> None:
        sources = np.zeros(0, np.int64)
        for step in reversed(self.steps):
            leads_on = step.ends.copy()
            leads_on[sources] = True
            step.keep(leads_on[step.target])
            sources = step.source

    def _take_out_shared(self, step: Step) -> tuple[np.ndarray, Nodes]:
        """The groups whose edges all have one factor, and that factor."""
        begins = np.flatnonzero(np.diff(step.group, prepend=-1))
        same = np.minimum.reduceat(step.factor, begins) == np.maximum.reduceat(step.factor, begins)
        found = step.group[begins[same]], step.factor[begins[same]]
        step.factor[np.repeat(same, np.diff(begins, append=step.group.size))] = self.terms.always
        return found

    def _remainders(self, steps: list[Step]) -> list[Nodes]:
        """Before each step and after the last, the density of all that is still to come on each path."""
        tape, found = self.tape, [np.full(steps[-1].ends.size, self.terms.always, np.int32)]
        for number, step in reversed(list(enumerate(steps))):
            ended = steps[number - 1].ends if number else np.zeros(self.groups.size, bool)
            after = found[-1][step.target]
            if self.terms.in_logs:
                before = log_sum_exp(tape, step.source, ended.size, tape.add(step.factor, after))
            else:
                before = tape.grouped(step.source, ended.size, step.factor, after, PATH)
            found.append(np.where(ended, self.terms.always, before))
        return found[::-1]

    def _states_at(self, number: int, groups: np.ndarray) -> np.ndarray:
        return self.plan.states[self.plan.begins[groups] + number]

    def near_cut(self, counts: np.ndarray, last: int) -> Nodes:
        """How each group's log-likelihood changes without the `last` value of these counts, and with all beyond it.

        The second takes the data to be as likely beyond the cut as they are at it.
        """
        tape, (shorter, longer) = self.tape, ([replace(step) for step in self.steps] for _ in range(2))
        for number, step in enumerate(self.steps):
            at_cut = counts[self._states_at(number, step.group)] & (step.value == last)
            shorter[number].keep(~at_cut)
            factor, tail = step.factor[at_cut], step.tail[at_cut]
            longer[number].factor = step.factor.copy()
            longer[number].factor[at_cut] = (
                tape.add(factor, tail) if self.terms.in_logs else tape.multiply(factor, call(tape, "exp", tail))
            )
        logs = np.array([self._log(self._remainders(steps)[0]) for steps in (shorter, longer)])
        return tape.subtract(logs, self._log(self.remainders[0]))

    @functools.cached_property
    def _chances(self) -> tuple[Values, list[np.ndarray]]:
        """Of taking each edge, given its source and the data; and for each step, which of these its edges have."""
        tape, found = self.tape, []
        for step, before, after in zip(self.steps, self.remainders, self.remainders[1:], strict=False):
            nodes = np.full(step.source.size, ONE, np.int32)
            some = np.flatnonzero(np.bincount(step.source)[step.source] > 1)
            logs = [self._log(x) for x in (step.factor[some], after[step.target[some]], before[step.source[some]])]
            nodes[some] = call(tape, "exp", tape.subtract(tape.add(logs[0], logs[1]), logs[2]))
            found.append(nodes)
        unique, positions = np.unique(np.concatenate(found), return_inverse=True)
        return Values(tape, unique), np.split(positions, np.cumsum([len(nodes) for nodes in found])[:-1])

    @property
    def size(self) -> int:
        """How many numbers each draw needs at once."""
        return int(max(positions.max() for positions in self._chances[1])) + 4 * self.groups.size

    def draw(self, points: np.ndarray, random: np.random.Generator, row_of: np.ndarray, values: np.ndarray) -> None:
        """Fills `values[row_of[state]]` with a value at each point, for the states that have a row."""
        program, positions = self._chances
        chances = np.ascontiguousarray(program(points).T)
        groups = self.groups
        paths = np.repeat(np.arange(groups.size)[:, None], len(points), axis=1)
        for number, step in enumerate(self.steps):
            paths, groups = (x[self.plan.sizes[groups] > number] for x in (paths, groups))
            counts = np.bincount(step.source)
            ends = np.cumsum(counts) - 1
            edges = (ends - counts + 1)[paths]
            open_ = np.flatnonzero(counts[paths] > 1)
            edge, final, point = edges.flat[open_], ends[paths.flat[open_]], open_ % len(points)
            left = random.random(open_.size)
            while open_.size:  # each walks along its edges until their chances have used up its random number
                left -= chances[positions[number][edge], point]
                on = np.flatnonzero((left > 0) & (edge < final))
                open_, edge, final, point, left = open_[on], edge[on] + 1, final[on], point[on], left[on]
                edges.flat[open_] = edge
            rows = row_of[self._states_at(number, groups)]
            values[rows[rows >= 0]] = step.value[edges[rows >= 0]]
            paths = step.target[edges]


@dataclass
class Sums:
    parts: list[Sum]
    cuts: list[Cut]


def sum_out(plan: Plan, densities: Densities, supports: dict[str, int]) -> Sums:
    """`supports` are cuts that inference has asked for."""
    graph, roles = plan.graph, plan.roles
    unbounded = roles.summed & roles.with_distribution(UNBOUNDED)
    counts = {
        name: unbounded & graph.of_statements([one.name == name for one in graph.statements])
        for name in graph.names(unbounded)
    }
    cuts = {
        name: min(supports.get(name) or _first_cut(plan, mask), limits.HIGHEST_COUNT) for name, mask in counts.items()
    }
    most, in_logs = dict.fromkeys(counts, limits.HIGHEST_COUNT), _needs_logs(plan)
    widenings = 0
    while True:
        try:
            modes = [mode for mode in (False, True) if (in_logs == mode).any()]
            parts = [Sum(plan, Terms(densities, mode), cuts, np.flatnonzero(in_logs == mode)) for mode in modes]
            break
        except TableEndsError as end:
            cuts[end.name] = most[end.name] = end.last
        except ImpossibleError as error:
            short = [n for n, mask in counts.items() if error.group in plan.group[mask] and cuts[n] < most[n]]
            if not short or (widenings := widenings + 1) > _WIDENINGS:
                raise
            cuts |= {name: min(3 * cuts[name], most[name]) for name in short}
    found = []
    for name, mask in counts.items():
        span, is_open = graph.statement(int(np.argmax(mask))).span, most[name] == limits.HIGHEST_COUNT
        found.append(Cut(name, cuts[name], _CutError(parts, mask, cuts[name]), False, most[name], span, is_open))
    return Sums(parts, found)


@dataclass
class _CutError:
    """The posterior chance of the last value that is summed, plus what the tail beyond it could add.

    The first misses a count that lies far beyond the cut, if another state explains its data for now. The second misses
    data that grow likelier beyond the cut.
    """

    parts: list[Sum]
    counts: np.ndarray
    last: int

    @functools.cached_property
    def _changes(self) -> Values:
        nodes = [part.near_cut(self.counts, self.last) for part in self.parts]
        return Values(self.parts[0].tape, np.concatenate(nodes, axis=1))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(np.nan_to_num(abs(self._changes(points)), nan=1), 1).sum(axis=(-2, -1))


def too_large(name: str, span: Span) -> InputError:
    message = (
        f"`{name}` may be above {limits.HIGHEST_COUNT:,}, the highest value to which a count is summed; if it is that"
        f" large, `--approximate {name}` makes it continuous, and if not, it needs firmer priors"
    )
    return InputError(message, span)


def _first_cut(plan: Plan, counts: np.ndarray) -> int:
    graph = plan.graph
    near = (
        graph.is_observed & np.isin(plan.group, plan.group[counts]) & plan.roles.with_distribution([*COUNTS, "dmulti"])
    )
    largest = graph.layout.number[np.append(near, False)[graph.layout.owner]].max(initial=0)
    if largest > limits.HIGHEST_COUNT:
        statement = graph.statement(int(np.argmax(counts)))
        raise too_large(statement.name, statement.span)
    return int(2 * largest) + _CUT_MARGIN


def _needs_logs(plan: Plan) -> np.ndarray:
    """For each group, whether one of its terms can be too small for a float, as that of the zeros trick is."""
    graph, roles = plan.graph, plan.roles
    may_underflow = (plan.group >= 0) & ~roles.with_distribution(_CHOICES) & ~roles.summed
    for statement, _, rows in graph.by_statement(np.flatnonzero(may_underflow & roles.with_distribution(["dbin"]))):
        for _, batch, given in in_batches(rows, functools.partial(graph.layout.arguments, statement.random)):
            may_underflow[batch.nodes] = ~(given.values[1][:, 0] <= _FEW_TRIALS)
    return np.bincount(plan.group[may_underflow], minlength=plan.sizes.size) > 0
