"""What is reported of sites: the mean occupancy of the study's own sites, and how many of them are occupied.

Histories are of sites if they count from the first occasion, and one of their states is called `empty`.
"""

from dataclasses import replace

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.covariates.marginalise import expand, mixture_weights
from msmodel.compile.likelihood.hmm import smoothing
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.chains import Chains, build_chains
from msmodel.compile.likelihood.hmm.walks import Walks
from msmodel.errors import Kind, Note
from msmodel.model.parts import Part
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, Tape, call, distinct
from msmodel.target.quantity import Level
from msmodel.target.units import Report

EMPTY = "empty"


def is_of_sites(part: Part) -> bool:
    return part.conditioning == "first_occasion" and EMPTY in part.states.labels


def mean_occupancy(evaluator: Evaluator, sites: Animals) -> list[Report]:
    """The probability that a site is not empty, each at its own covariates, averaged over the sites."""
    tape, part = evaluator.tape, sites.part
    steps = [step for step in part.steps if step.kind != "event"]
    needs = evaluator.scope.steps_needs(steps)
    needs |= evaluator.scope.all_needs(expr for item in sites.distributions for expr in item.expressions)
    kinds, kind_of = sites.frame.distinct(sites.calendar.animal_needs(needs))
    alike = sites.take(np.unique(kind_of, return_index=True)[1])
    rows, origin = expand(alike.frame, sites.unknowns)
    evaluator = evaluator.reading_nodes(sites.as_nodes)
    chains = build_chains(evaluator, replace(alike, part=replace(part, steps=steps)), rows)
    shares = np.bincount(kind_of, sites.histories.counts, kinds.size)[origin] / sites.histories.counts.sum()
    weights = tape.multiply(
        tape.constant(shares), call(tape, "exp", tape.log(mixture_weights(evaluator, rows, sites.unknowns)))
    )
    assert chains.initial is not None
    states, reports = chains.initial[chains.initial_of], []
    for period, at in enumerate(_seasons(evaluator, sites)):
        states = _next_season(tape, sites, chains, states, period) if period else states
        occupied = tape.dot(np.delete(states, part.states.labels.index(EMPTY), axis=1), ONE)
        reports.append(Report("occupancy", at, int(tape.dot(occupied, weights)), ceiling=1.0, is_total=True))
    return _with_values(evaluator, reports)


def number_occupied(evaluator: Evaluator, walks: Walks, whole: Nodes, counts: np.ndarray) -> list[Report]:
    """Given the data: the sites with a detection, and each of the others by its probability of being occupied."""
    tape, sites = evaluator.tape, walks.animals
    chances, reports = smoothing.state_chances(tape, walks), []
    shares = smoothing.walk_shares(tape, walks, whole) if len(walks.origin) > len(counts) else ONE
    last_period, states = sites.calendar.period_of[walks.last], chances[:, 0]
    for period, at in enumerate(_seasons(evaluator, sites)):
        if (ended := last_period < period).any():
            states = np.where(
                ended[:, None], _next_season(tape, sites, walks.chains, states, period), chances[:, period]
            )
        else:
            states = chances[:, period]
        empty = tape.grouped(walks.origin, len(counts), states[:, sites.part.states.labels.index(EMPTY)], shares)
        occupied, sizes = tape.subtract(ONE, empty), tape.constant(counts)
        mean, variance = int(tape.dot(occupied, sizes)), int(tape.dot(tape.multiply(occupied, empty), sizes))
        floor, ceiling = float(counts @ (empty == ZERO)), float(counts.sum())
        reports.append(Report("occupied", at, mean, variance, floor, ceiling=ceiling, is_total=True))
    return _with_values(evaluator, reports)


def _seasons(evaluator: Evaluator, sites: Animals) -> list[dict[str, Level]]:
    within: dict[str, Level] = {"part": sites.part.name} if sites.part.name else {}
    if not sites.part.chain("transition"):
        return [within]
    return [within | {"time": evaluator.variables.level("time", time)} for time in sites.calendar.times]


def _next_season(tape: Tape, sites: Animals, chains: Chains, states: Nodes, period: int) -> Nodes:
    moves = chains.transition_of[:, sites.calendar.period_starts[period] - 1]
    firsts, row_of = distinct(np.column_stack([states, moves]))
    return tape.dot(states[firsts, None, :], chains.transition[moves[firsts]].swapaxes(1, 2))[row_of]


def _with_values(evaluator: Evaluator, reports: list[Report]) -> list[Report]:
    for name in {report.name for report in reports if report.node == UNKNOWN}:
        message = f"`{name}` is left out where the model has no value for some site, as when a covariate is missing"
        evaluator.variables.notes.append(Note(Kind.ESTIMATE, message, subject=name))
    return [report for report in reports if report.node != UNKNOWN]
