"""Checks, at the estimates or draws, of the places where the likelihood is not exact."""

from dataclasses import replace

import numpy as np

from msmodel.errors import Kind, Note, RunError, Span, plural
from msmodel.inference.marginal.quadrature import Quadrature
from msmodel.inference.objective import Objective
from msmodel.target.target import Target
from msmodel.target.tuning import Tuning
from msmodel.target.units import Cut

_CUT_ERROR, _CHOSEN_CUT_ERROR = 1e-5, 1e-3
_QUADRATURE_ERROR, _FELT_ERROR = 2e-3, 0.05  # in log-likelihood
_MOST_NODES, _MOST_COMBINATIONS = 175, 4000


def finer_tuning(target: Target, points: np.ndarray, notes: list[Note]) -> Tuning | None:
    """Wider supports or more quadrature nodes, if the log-likelihood at these points needs them."""
    tuning = target.tuning
    for cut in target.cuts:
        errors = cut.error(points)
        error = errors.mean() if cut.is_abundance else errors.max()
        if not cut.chosen and error > _CUT_ERROR and cut.last < cut.most:
            return replace(tuning, supports=tuning.supports | {cut.name: int(1.6 * cut.last) + 4})
        if error > (_CHOSEN_CUT_ERROR if cut.chosen else _CUT_ERROR):
            notes.append(_cut_note(cut, is_fit=len(points) == 1))
    return _finer_quadrature(target, points, notes) if target.traits.individual_effects else None


def cuts_felt(target: Target, points: list[np.ndarray]) -> list[Cut]:
    """Those that lower the likelihood at any of these points, which may lie far from the estimate."""
    return [cut for cut in target.cuts if points and cut.error(np.array(points)).max() > _CHOSEN_CUT_ERROR]


def wider_tuning(target: Target, points: list[np.ndarray]) -> Tuning | None:
    """A support widened in long strides, for profiles. None if none is felt or none can be widened."""
    for cut in cuts_felt(target, points):
        if not cut.chosen and cut.last < cut.most:
            return replace(target.tuning, supports=target.tuning.supports | {cut.name: min(3 * cut.last, cut.most)})
    return None


def _cut_note(cut: Cut, is_fit: bool) -> Note:
    if not cut.is_abundance:
        message = f"`{cut.name}` is summed up to {cut.last}, and the rest could not be shown to be negligible"
        return Note(Kind.ACCURACY, message)
    if cut.chosen:
        message = (
            f"the estimates move with the cut: `{cut.name}` may well be above {cut.last}; raise `upto`, or leave it out"
        )
        return Note(Kind.ACCURACY, message, cut.span)
    message = (
        f"the estimates move with the cut: `{cut.name}` is still rising when summed up to {cut.last:,}, so these data"
        " cannot tell many animals that are seldom seen from a few that are often seen"
    )
    if is_fit:
        raise RunError(f"{message}; simplify detection, or report only the product of the two")
    return Note(Kind.ACCURACY, f"{message}; give their parameters firmer priors", cut.span)


def _finer_quadrature(target: Target, points: np.ndarray, notes: list[Note]) -> Tuning | None:
    tuning, effects = target.tuning, target.traits.individual_effects
    finer = replace(tuning, quadrature=2 * tuning.quadrature + 1 if effects == 1 else int(1.3 * tuning.quadrature))
    if finer.quadrature**effects <= _MOST_COMBINATIONS:
        change = target.with_tuning(finer).pointwise.values(points) - target.pointwise.values(points)
        if not np.median(abs(change @ target.unit_counts)) > _QUADRATURE_ERROR:
            return None
        if finer.quadrature <= _MOST_NODES:
            return finer
    message = (
        f"individual effects use {tuning.quadrature} quadrature nodes,"
        " which may be too few for their standard deviation"
    )
    notes.append(Note(Kind.ACCURACY, message))
    return None


def more_adaptive_nodes(target: Target, objective: Objective, point: np.ndarray, notes: list[Note]) -> Tuning | None:
    """Twice as many, if they change the log-likelihood at this point."""
    if not isinstance(objective, Quadrature):
        return None
    nodes, outer = 2 * target.tuning.adaptive_nodes + 1, point[None, objective.outer]
    change = abs(objective.with_nodes(nodes, point).values(outer) - objective.values(outer))[0]
    if change < _QUADRATURE_ERROR:
        return None
    if nodes <= _MOST_NODES:
        return replace(target.tuning, adaptive_nodes=nodes)
    if not change < _FELT_ERROR:
        message = f"some effects are so far from normal given the data that quadrature may be out by {2 * change:.2g}"
        notes.append(Note(Kind.ACCURACY, f"{message} in the deviance; check with `sample`", model=target.name))
    return None


def watch_notes(target: Target, points: np.ndarray) -> list[Note]:
    notes = []
    for watch in target.watches:
        values = target.program(watch.nodes).values(points)
        outside = ((values < watch.low) | (values > watch.high)).mean(axis=0) > (0.5 if watch.share else 0.05)
        if outside.any() and outside.mean() > watch.share:
            span = watch.spans if isinstance(watch.spans, Span | None) else watch.spans(int(np.argmax(outside)))
            notes.append(Note(Kind.ACCURACY, watch.message.replace("{count}", plural(outside.sum(), watch.noun)), span))
    return notes
