"""Checks, at the estimates or draws, of the places where the likelihood is not exact."""

from dataclasses import replace

import numpy as np

from msmodel.compile.model import Compiled, Tuning
from msmodel.compile.parameters.densities import SMALLEST_MEAN
from msmodel.errors import Note, plural

_CUT_ERROR = 1e-5
_QUADRATURE_ERROR = 2e-3
_MOST_NODES = 175


def finer_tuning(compiled: Compiled, points: np.ndarray, notes: list[Note]) -> Tuning | None:
    """Wider supports or more quadrature nodes, if the log-likelihood at these points needs them."""
    tuning = compiled.tuning
    if compiled.histories is None or not compiled.unknowns:
        return None
    for cut in compiled.history_terms.cuts:
        # A history has probability at most 1, so cutting moves its likelihood by less than the mass beyond the cut.
        units = compiled.units
        pattern = np.zeros(units.animals, int)
        pattern[units.unit_of] = compiled.history_terms.pattern_of
        tails = np.zeros((len(points), pattern.max() + 1))
        np.maximum.at(
            tails.T, cut.animals, cut.tail([compiled.program(a, False).values(points) for a in cut.arguments]).T
        )
        with np.errstate(divide="ignore", over="ignore"):
            errors = np.exp(np.log(tails[:, pattern]) - compiled.pointwise.values(points)[:, : units.animals])
        if (errors @ units.counts[: units.animals]).max() > _CUT_ERROR:
            if cut.last < 1000:
                return replace(tuning, supports=tuning.supports | {cut.name: int(1.6 * cut.last) + 4})
            notes.append(
                Note(f"`{cut.name}` is summed up to {cut.last:g}, and the rest could not be shown to be negligible")
            )
    if effects := sum(unknown.weights is not None for unknown in compiled.unknowns):
        finer = replace(tuning, quadrature=2 * tuning.quadrature + 1 if effects == 1 else int(1.3 * tuning.quadrature))
        if finer.quadrature > _MOST_NODES or finer.quadrature**effects > 4000:
            notes.append(
                Note(
                    f"individual effects use {tuning.quadrature} quadrature nodes,"
                    " which may be too few for their spread"
                )
            )
            return None
        other = compiled.with_tuning(finer)
        change = (other.pointwise.values(points) - compiled.pointwise.values(points)) @ compiled.unit_counts
        if np.median(abs(change)) > _QUADRATURE_ERROR:
            return finer
    return None


def underflow_notes(compiled: Compiled, points: np.ndarray) -> list[Note]:
    notes = []
    for item in compiled.observed:
        if item.distribution.family.name in ("poisson", "negbinomial"):
            nodes = compiled.evaluator.nodes(item.distribution.arguments[0], item.frame)
            vanished = (compiled.program(nodes, False).values(points) < SMALLEST_MEAN).mean(axis=0) > 0.05
            if vanished.any():
                message = (
                    f"the expected `{item.name}` underflows on {plural(vanished.sum(), 'row')}, and is held at"
                    f" {SMALLEST_MEAN:g}; check this row, which may lie far outside the range of the model"
                )
                notes.append(Note(message, item.table.span(item.rows[np.argmax(vanished)], item.name)))
    return notes
