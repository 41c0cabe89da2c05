"""One more start, from the estimates of a fitted neighbour, for the models of a set whose optimum was hard to find."""

from collections.abc import Sequence

from msmodel.analysis.matching import values_in
from msmodel.inference.ml.fit import MaximumLikelihood, fit_model
from msmodel.inference.objective import marginal_objective
from msmodel.inference.switching.targets import Reference
from msmodel.inference.thresholds import SAME_DEVIANCE
from msmodel.parallel.executor import one_thread


def is_doubtful(fit: MaximumLikelihood) -> bool:
    """A number of starts that the user chose is kept to."""
    return fit.options.starts is None and (not fit.converged or 4 * fit.starts_at_best <= len(fit.start_deviances))


def from_neighbour(fit: MaximumLikelihood, others: Sequence[MaximumLikelihood]) -> MaximumLikelihood | None:
    """A better fit, if the best of the `others` leads to one."""
    neighbour = min((other for other in others if other.converged), key=MaximumLikelihood.qaicc, default=None)
    if neighbour is None:
        return None
    compiled = fit.origin.compiled
    program = compiled.log_penalised if fit.options.map else compiled.log_likelihood
    with one_thread():
        start = Reference.of(compiled, values_in([(1.0, neighbour.records)], compiled)).start(compiled, program)
        objective = marginal_objective(compiled, program)
        (end,) = objective.descend(start[None, objective.outer])
        if not 2 * end.value < min(fit.start_deviances) - SAME_DEVIANCE:
            return None
        return fit_model(compiled, fit.options, first=objective.complete(end.point)[0], shown=False)
