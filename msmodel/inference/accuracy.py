"""Checks, at the estimates or draws, of the places where the likelihood is not exact."""

from dataclasses import replace

import numpy as np

from msmodel.compile.model import Compiled, Cut, Tuning
from msmodel.errors import Kind, Note, RunError, Span, plural

_CUT_ERROR, _CHOSEN_CUT_ERROR = 1e-5, 1e-3
_QUADRATURE_ERROR = 2e-3
_MOST_NODES = 175


def finer_tuning(compiled: Compiled, points: np.ndarray, notes: list[Note]) -> Tuning | None:
    """Wider supports or more quadrature nodes, if the log-likelihood at these points needs them."""
    tuning = compiled.tuning
    for cut in compiled.cuts:
        errors = cut.error(points)
        error = errors.mean() if cut.is_abundance else errors.max()
        if not cut.chosen and error > _CUT_ERROR and cut.last < cut.most:
            return replace(tuning, supports=tuning.supports | {cut.name: int(1.6 * cut.last) + 4})
        if error > (_CHOSEN_CUT_ERROR if cut.chosen else _CUT_ERROR):
            notes.append(_cut_note(cut, is_fit=len(points) == 1))
    return _finer_quadrature(compiled, points, notes) if compiled.quadratures else None


def cuts_felt(compiled: Compiled, points: list[np.ndarray]) -> list[Cut]:
    """Those that lower the likelihood at any of these points, which may lie far from the estimate."""
    return [cut for cut in compiled.cuts if points and cut.error(np.array(points)).max() > _CHOSEN_CUT_ERROR]


def wider_tuning(compiled: Compiled, points: list[np.ndarray]) -> Tuning | None:
    """A support widened in long strides, for profiles. None if none is felt or none can be widened."""
    for cut in cuts_felt(compiled, points):
        if not cut.chosen and cut.last < cut.most:
            return replace(compiled.tuning, supports=compiled.tuning.supports | {cut.name: min(3 * cut.last, cut.most)})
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


def _finer_quadrature(compiled: Compiled, points: np.ndarray, notes: list[Note]) -> Tuning | None:
    tuning, effects = compiled.tuning, compiled.quadratures
    finer = replace(tuning, quadrature=2 * tuning.quadrature + 1 if effects == 1 else int(1.3 * tuning.quadrature))
    if finer.quadrature > _MOST_NODES or finer.quadrature**effects > 4000:
        message = f"individual effects use {tuning.quadrature} quadrature nodes, which may be too few for their spread"
        notes.append(Note(Kind.ACCURACY, message))
        return None
    change = (
        compiled.with_tuning(finer).pointwise.values(points) - compiled.pointwise.values(points)
    ) @ compiled.unit_counts
    return finer if np.median(abs(change)) > _QUADRATURE_ERROR else None


def watch_notes(compiled: Compiled, points: np.ndarray) -> list[Note]:
    notes = []
    for watch in compiled.watches:
        values = compiled.program(watch.nodes).values(points)
        outside = ((values < watch.low) | (values > watch.high)).mean(axis=0) > (0.5 if watch.share else 0.05)
        if outside.any() and outside.mean() > watch.share:
            span = watch.spans if isinstance(watch.spans, Span | None) else watch.spans(int(np.argmax(outside)))
            notes.append(Note(Kind.ACCURACY, watch.message.replace("{count}", plural(outside.sum(), watch.noun)), span))
    return notes
