"""Coefficients whose size depends on the user's units, and is known from the data.

Their coordinates are centred and scaled, so that a search starts well whether time is in days or in years, and a mass
in grams or in kilograms. A rate starts at one event in an interval, and a measurement at the mean and standard
deviation of its values.
"""

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.language import syntax as s
from msmodel.model.distributions import Distribution
from msmodel.model.parameters import Parameter


def centre_and_scale(evaluator: Evaluator, parameter: Parameter, link: str) -> tuple[float, float]:
    """On the link scale: a typical cell mean, and a typical difference."""
    if parameter.is_rate and link == "log":
        return -np.log(evaluator.variables.mean_interval), 1.0
    for item in evaluator.model.observations:
        if item.statement.name in evaluator.model.measured and item.family.location_scale:
            location, scale = (isinstance(x, s.Name) and x.name == parameter.name for x in item.arguments[-2:])
            mean, sd = measured_moments(evaluator, item)
            if location and link == "identity":
                return mean, sd
            if scale and link == "log":
                return np.log(sd), 1.0
    return 0.0, 1.0


def measured_moments(evaluator: Evaluator, distribution: Distribution) -> tuple[float, float]:
    """The mean and standard deviation of a series, or of its logarithms; 0 and 1 where it has too few values."""
    name = distribution.statement.name
    values = np.concatenate(
        [[], *(one.series[name].ravel() for one in evaluator.variables.calendars if name in one.series)]
    )
    values = np.log(values[values > 0]) if distribution.family.name == "lognormal" else values[~np.isnan(values)]
    return (float(values.mean()), float(values.std())) if len(np.unique(values)) > 1 else (0.0, 1.0)
