"""Series that measure the hidden state, as `load ~ lognormal(mu, s)` does with `mu: from`.

A value multiplies the probability of that occasion's event by its density, state by state. Say a frog is seen with a
load whose log-density is -700 if it is well and -702 if it is ill. Products of such numbers would underflow, so their
sum, exp(-699.87), is taken out and added to the history's log-probability. The states keep 0.88 and 0.12.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.observations import categories, log_densities
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.chains import Chains
from msmodel.compile.parameters.arguments import density_on
from msmodel.compile.parameters.units import measured_moments
from msmodel.errors import InputError, Kind, Note, Problems, plural
from msmodel.model.distributions import Distribution
from msmodel.model.steps import Step
from msmodel.tape import ONE, PATH, UNKNOWN, ZERO, Nodes, Tape, call, distinct, log_sum_exp
from msmodel.target.families import RANGES
from msmodel.target.units import Watch

_LOWEST_LOG = -600.0  # of a float, with room to spare
_COLLAPSED = 1e-4  # of the standard deviation of all the values
_OPEN_ENDED = ("lognormal", "gamma", "beta")  # these have no density at the ends of their range


def occasions_of(animals: Animals, name: str) -> np.ndarray:
    """For each column of a series, the occasion on which it counts. One for each period counts on its first visit."""
    calendar = animals.calendar
    occasions = np.arange(len(calendar.period_of))
    return occasions if calendar.series[name].shape[1] == len(occasions) else calendar.period_starts


def in_record(animals: Animals, name: str) -> np.ndarray:
    """Records × columns of a series: from the animal's entry to the end of its history."""
    occasions = occasions_of(animals, name)
    return (animals.entry[:, None] <= occasions) & (occasions <= animals.histories.last[:, None])


def events_beside(animals: Animals, name: str) -> np.ndarray:
    """Records × columns of a series: the event then, or the highest of the period's."""
    return np.maximum.reduceat(animals.histories.events, occasions_of(animals, name), axis=1)


def _counted(animals: Animals, name: str) -> np.ndarray:
    """Records × occasions: where there is a value."""
    counted = np.zeros(animals.histories.events.shape, bool)
    counted[:, occasions_of(animals, name)] = ~np.isnan(animals.series(name)) & in_record(animals, name)
    return counted


def _pattern(steps: list[Step]) -> np.ndarray:
    """The entries of their product that are not written as 0."""
    grids = []
    for step in steps:
        grid = np.array([[cell.kind != "zero" for cell in row] for row in step.cells])
        if step.rates:  # any number of moves fit into an interval
            grid = np.linalg.matrix_power(grid[:, step.diagonal], len(grid))[:, np.argsort(step.diagonal)]
        grids.append(grid)
    return functools.reduce(np.matmul, grids)


def possible_states(animals: Animals) -> np.ndarray:
    """Records × occasions × states that the steps allow, given the whole history. Only these need a distribution."""
    part, events, entry, last = animals.part, animals.histories.events, animals.entry, animals.histories.last
    stays = np.eye(len(part.states.labels), dtype=bool)
    move = _pattern(part.chain("transition")) if part.chain("transition") else stays
    moves = [move if leaves else stays for leaves in animals.calendar.leaves_period]
    starts = _pattern(part.chain("initial"))[0] if part.chain("initial") else stays.any(axis=0)
    possible = _pattern(part.chain("event")).T[np.maximum(events, 0)] | (events < 0)[..., None]
    reached = np.zeros_like(possible[:, 0])
    for t, onward in enumerate(moves):
        possible[:, t] &= np.where((entry == t)[:, None], starts, reached) & (t <= last)[:, None]
        reached = possible[:, t] @ onward
    for t in reversed(range(len(moves) - 1)):
        possible[:, t] &= possible[:, t + 1] @ moves[t].T | (t >= last)[:, None]
    return possible


def rows_in_states(
    evaluator: Evaluator,
    animals: Animals,
    distribution: Distribution,
    rows: Frame,
    occasion: np.ndarray,
    state: np.ndarray,
) -> Frame:
    """Each of these animals on its occasion and in its state, with what the distribution needs there."""
    needs = evaluator.scope.all_needs(distribution.expressions, wide=True) | {distribution.statement.name}
    labels = evaluator.variables.labels["from"]
    codes = np.array([labels.index(label) for label in animals.part.states.labels])
    return animals.calendar.at(rows, occasion, "event", needs).assign({"from": codes[state]})


def used_frame(
    evaluator: Evaluator, animals: Animals, distribution: Distribution, rows: Frame, origin: np.ndarray
) -> Frame:
    """Where the likelihood needs the distribution. A plan has no values yet, and will have one at any encounter."""
    name = distribution.statement.name
    if evaluator.variables.dataset.planned:
        later = np.zeros(animals.histories.events.shape, bool)
        later[:, occasions_of(animals, name)] = in_record(animals, name)
        chosen = later[..., None] & _pattern(animals.part.chain("event"))[:, 1:].any(axis=1)
    else:
        chosen = _counted(animals, name)[..., None] & possible_states(animals)
    row, occasion, state = np.nonzero(chosen[origin])
    return rows_in_states(evaluator, animals, distribution, rows.take(row), occasion, state)


@dataclass(frozen=True)
class Weights:
    """What the measurements say of the states, for the walks and occasions that have any."""

    walk: np.ndarray
    occasion: np.ndarray
    by_state: Nodes
    log_scales: Nodes  # by record, all that was taken out of them


def weigh_states(evaluator: Evaluator, animals: Animals, rows: Frame, origin: np.ndarray) -> Weights:
    """`rows` are the walks, and `origin` their records. All the walks of a record share its scale."""
    tape, occasions = evaluator.tape, animals.histories.events.shape[1]
    counted = [_counted(animals, item.statement.name)[origin] for item in animals.measurements]
    walk, occasion = np.nonzero(np.any(counted, axis=0))
    possible = possible_states(animals)[origin[walk], occasion]
    logs = np.full(possible.shape, ZERO, np.int32)
    for distribution, has_value in zip(animals.measurements, counted, strict=True):
        at, state = np.nonzero(possible & has_value[walk, occasion, None])
        frame = rows_in_states(evaluator, animals, distribution, rows.take(walk[at]), occasion[at], state)
        densities = log_densities(evaluator, distribution, frame)
        possible[at, state] = (tape.numbers(densities) != -np.inf) & _within_limits(evaluator, distribution, frame)
        for wrong in at[(densities == UNKNOWN) | ~possible[at].any(axis=1)][:1].tolist():
            raise _no_density(
                animals, distribution, int(origin[walk[wrong]]), int(occasion[wrong]), possible[wrong].any()
            )
        logs[at, state] = tape.add(logs[at, state], densities)
    at, state = np.nonzero(possible)
    moments, moment_of = np.unique(origin[walk[at]] * occasions + occasion[at], return_inverse=True)
    firsts, _ = distinct(np.column_stack([moment_of, logs[at, state]]))
    scales = log_sum_exp(tape, moment_of[firsts], len(moments), logs[at, state][firsts])
    shifted = np.where(logs[at, state] == scales[moment_of], ZERO, tape.subtract(logs[at, state], scales[moment_of]))
    by_state = np.full(possible.shape, ZERO, np.int32)
    by_state[at, state] = _exponentials(tape, shifted)
    return Weights(walk, occasion, by_state, tape.grouped(moments // occasions, animals.frame.size, scales, ONE))


def _within_limits(evaluator: Evaluator, distribution: Distribution, frame: Frame) -> np.ndarray | bool:
    """Those of its limits that are known, such as the size of a binomial."""
    if distribution.family.name == "categorical":
        return True
    values = frame[distribution.statement.name]
    ends = density_on(evaluator, distribution, frame).support()
    low, high = (np.nan if end is None else evaluator.tape.numbers(end) for end in ends)
    return ~((values < low) | (values > high))


def _exponentials(tape: Tape, logs: Nodes) -> Nodes:
    """A constant that would round to 0, and so rule its state out, is written as a square of squares instead."""
    with np.errstate(all="ignore"):
        halvings = np.ceil(np.log2(np.fmax(tape.numbers(logs) / _LOWEST_LOG, 1))).astype(int)
    nodes = call(tape, "exp", tape.multiply(logs, tape.constant(0.5**halvings)))
    for done in range(halvings.max(initial=0)):
        more = halvings > done
        nodes[more] = tape.apply(PATH, nodes[more], nodes[more])
    return nodes


def weighted(
    evaluator: Evaluator, weights: Weights, chains: Chains, events: np.ndarray, entry: np.ndarray, starts: Nodes
) -> tuple[Chains, Nodes]:
    """The chains with an event matrix for each measured occasion, and `starts`, by walk, with the first's values."""
    tape, starts, event_of = evaluator.tape, starts.copy(), chains.event_of.copy()
    opens = weights.occasion == entry[weights.walk]
    starts[weights.walk[opens]] = tape.apply(PATH, starts[weights.walk[opens]], weights.by_state[opens])
    walk, occasion, by_state = weights.walk[~opens], weights.occasion[~opens], weights.by_state[~opens]
    context, event = event_of[walk, occasion], events[walk, occasion]
    firsts, same = distinct(np.column_stack([context, event, by_state]))
    matrices, met = chains.event[context[firsts]], (np.arange(len(firsts)), slice(None), event[firsts])
    matrices[met] = tape.apply(PATH, matrices[met], by_state[firsts])
    event_of[walk, occasion] = len(chains.event) + same
    return replace(chains, event=np.concatenate([chains.event, matrices]), event_of=event_of), starts


def _no_density(
    animals: Animals, distribution: Distribution, record: int, occasion: int, is_unknown: bool
) -> InputError:
    name = distribution.statement.name
    column = int(np.searchsorted(occasions_of(animals, name), occasion))
    why = "needs a value that is missing here" if is_unknown else "cannot give this value in any state that is possible"
    return InputError(f"the distribution of `{name}` {why}", animals.histories.series_span(name, record, column))


def collapsing(evaluator: Evaluator, animals: Animals, rows: Frame, origin: np.ndarray) -> Iterator[Watch]:
    """As in any mixture, a state with a standard deviation of its own can close in on one value, without limit."""
    for item in (item for item in animals.measurements if item.family.location_scale):
        sds = np.unique(evaluator.nodes(item.arguments[-1], used_frame(evaluator, animals, item, rows, origin)))
        message = (
            f"`{item.statement.name}` has {{count}} near 0: a state has closed in on a few equal values, where the"
            " likelihood has no maximum. Do not use this fit; give the states one standard deviation, or `sample`"
        )
        least = _COLLAPSED * measured_moments(evaluator, item)[1]
        yield Watch(sds[evaluator.tape.is_free(sds)], least, np.inf, message, "standard deviation", item.statement.span)


def check_measurements(evaluator: Evaluator, animals: Animals) -> None:
    """Every value must be one that its family can give, and should stand beside an encounter."""
    problems = Problems()
    for distribution in animals.measurements:
        name, values = distribution.statement.name, animals.series(distribution.statement.name)
        recorded = ~np.isnan(values) & in_record(animals, name)
        for why, wrong in _faults(evaluator, distribution, values):
            for record, column in np.argwhere(wrong & recorded)[:5].tolist():
                message = f"`{name}` = {values[record, column]:g} {why}; where nothing was measured, leave it blank"
                problems.add(message, animals.histories.series_span(name, record, column))
        unseen = ~np.isnan(values) & (events_beside(animals, name) <= 0)
        if unseen.any() and animals.part.conditioning != "first_occasion":
            message = (
                f"`{name}` has {plural(int(unseen.sum()), 'value')} where the animal was not seen. From its entry on"
            )
            message += " these count as measurements, so leave them blank if they only fill the file"
            span = animals.histories.series_span(name, *np.argwhere(unseen)[0].tolist())
            evaluator.variables.notes.append(Note(Kind.DATA, message, span))
    problems.check()


def _faults(evaluator: Evaluator, distribution: Distribution, values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    family, written = distribution.family, distribution.statement.family.name
    if family.name == "categorical":
        known = categories(evaluator, distribution)
        return [(f"is not one of the categories 1 to {len(known)}", ~np.isin(values, known))]
    low, high = RANGES[family.support]
    outside = (values <= low) | (values >= high) if family.name in _OPEN_ENDED else (values < low) | (values > high)
    return [
        (f"is outside what `{written}` can give", outside),
        (f"is not a whole number, which `{written}` needs", (values % 1 > 0) & family.discrete & ~outside),
    ]
