"""Coefficients whose size depends on the user's units, and is known from the data.

Their coordinates are centred and scaled, so that a search starts well whether time is in days or in years, and a mass
in grams or in kilograms. A rate starts at one event in an interval, and a measurement at the mean and standard
deviation of its values. The search does not try other sizes for these: while the hidden states are still alike, a
huge rate into one of them fits best, and most starts would then stay there.
"""

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.language import syntax as s
from msmodel.model.distributions import Distribution
from msmodel.model.parameters import Parameter


def centre_and_scale(evaluator: Evaluator, parameter: Parameter, link: str) -> tuple[float, float] | None:
    """On the link scale: a typical cell mean, and a typical difference. None if the search must find the size."""
    if parameter.is_rate and link == "log":
        return -np.log(evaluator.variables.mean_interval), 1.0
    for item in evaluator.model.observations:
        if item.statement.name not in evaluator.model.measured:
            continue
        mean, sd = measured_moments(evaluator, item)
        if item.family.location_scale:
            location, scale = item.arguments[-2:]
            if _is_name(location, parameter) and link == "identity":
                return mean, sd
            if _is_name(scale, parameter) and link == "log":
                return np.log(sd), 1.0
        elif link == "log" and mean > 0:
            for argument, role, _ in item.roles():
                if role == "rate" and _is_name(argument, parameter):
                    return -np.log(mean), 1.0
                if (role == "mean" and _is_name(argument, parameter)) or (
                    role == "rate" and _divides(argument, parameter)
                ):
                    return np.log(mean), 1.0
    return None


def _is_name(expr: s.Expr, parameter: Parameter) -> bool:
    return isinstance(expr, s.Name) and expr.name == parameter.name


def _divides(expr: s.Expr, parameter: Parameter) -> bool:
    """As the mean does in `gamma(shape, shape / mu)`."""
    return isinstance(expr, s.Call) and expr.function == "/" and _is_name(expr.arguments[1], parameter)


def measured_moments(evaluator: Evaluator, distribution: Distribution) -> tuple[float, float]:
    """The mean and standard deviation of a series, or of its logarithms; 0 and 1 where it has too few values."""
    name = distribution.statement.name
    values = np.concatenate(
        [[], *(one.series[name].ravel() for one in evaluator.variables.calendars if name in one.series)]
    )
    values = np.log(values[values > 0]) if distribution.family.name == "lognormal" else values[~np.isnan(values)]
    return (float(values.mean()), float(values.std())) if len(np.unique(values)) > 1 else (0.0, 1.0)
