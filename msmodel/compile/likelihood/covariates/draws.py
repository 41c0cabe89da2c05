"""Random draws from the model's distributions: of data columns, and of hierarchical effects."""

from typing import Any

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.observations import categories, category_chances
from msmodel.compile.parameters.arguments import density_on
from msmodel.errors import InputError
from msmodel.model.distributions import Distribution
from msmodel.tape import Values
from msmodel.target.coordinates import Drawn
from msmodel.target.distributions import Density, scipy_distribution


def choose(chances: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One column of each row, in proportion to its entries."""
    totals = np.cumsum(np.maximum(chances, 0), axis=1)
    return (totals < (1 - random.random(len(totals)))[:, None] * totals[:, -1:]).sum(axis=1)


class Law:
    """A distribution on some rows, as scipy has it at a point or a batch of points."""

    def __init__(self, density: Density) -> None:
        self.distribution = density.distribution
        self._arguments = [Values(density.tape, nodes) for nodes in density.arguments]
        self._bounds = [None if nodes is None else Values(density.tape, nodes) for nodes in density.bounds]

    def at(self, points: np.ndarray) -> Any:
        return scipy_distribution(self.distribution.family.name, [values(points) for values in self._arguments])

    def draw(self, point: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """By inversion, from whichever tail keeps the digits of a truncated range."""
        frozen = self.at(point)
        low, high = (
            end if values is None else values(point)
            for values, end in zip(self._bounds, (-np.inf, np.inf), strict=True)
        )
        low = np.ceil(low) - 1 if self.distribution.family.discrete else low
        with np.errstate(all="ignore"):
            above = frozen.sf(low)
            u = random.uniform(1e-16, 1, np.shape(above))
            drawn = frozen.ppf(frozen.cdf(low) + u * (frozen.cdf(high) - frozen.cdf(low)))
            if (above < 0.5).any():
                drawn = np.where(above < 0.5, frozen.isf(above - u * (above - frozen.sf(high))), drawn)
        if not np.isfinite(drawn).all():
            raise InputError("this distribution has no valid arguments for some rows", self.distribution.statement.span)
        return drawn


def law_on(evaluator: Evaluator, distribution: Distribution, frame: Frame) -> Law:
    return Law(density_on(evaluator, distribution, frame))


def draw_columns(
    evaluator: Evaluator,
    distributions: list[Distribution],
    frame: Frame,
    point: np.ndarray,
    random: np.random.Generator,
) -> Frame:
    """The frame with these columns drawn anew, each after those that its distribution uses."""
    pending = {distribution.statement.name: distribution for distribution in distributions}
    while pending:
        needs = {name: evaluator.scope.all_needs(d.expressions) - {name} for name, d in pending.items()}
        ready = [name for name in pending if not needs[name] & pending.keys()]
        if not ready:
            raise InputError(f"circular distributions: {', '.join(pending)}", distributions[0].statement.span)
        for name in ready:
            distribution, values = pending.pop(name), np.full(frame.size, np.nan)
            complete = ~np.isnan(frame.matrix(needs[name] & frame.columns.keys())).any(axis=1)
            rows = frame.take(complete)
            if distribution.family.name == "categorical":
                chances = Values(evaluator.tape, category_chances(evaluator, distribution, rows))(point)
                values[complete] = categories(evaluator, distribution)[choose(chances, random)]
            else:
                values[complete] = law_on(evaluator, distribution, rows).draw(point, random)
            frame = frame.assign({name: values})
    return frame


def redraw_effects(effects: list[Drawn], point: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The point with every hierarchical effect drawn from its distribution, parents first."""
    point = point.copy()
    for drawn in effects:
        tape = drawn.density.tape
        if drawn.density.family == "dirichlet":
            logs = np.log(random.gamma(Values(tape, drawn.density.arguments[0])(point)) + 1e-300).reshape(
                drawn.values.shape
            )
            point[drawn.coordinates] = (logs[:, :-1] - logs[:, -1:]).ravel()
            continue
        wanted, values = Law(drawn.density).draw(point, random), Values(tape, drawn.values)
        # Each value rises, or falls, with its own coordinate, so bisection finds that.
        point[drawn.coordinates] = -1
        before = values(point)
        point[drawn.coordinates] = 1
        sign = np.sign(values(point) - before)
        middle, width = np.zeros(len(wanted)), 12.0
        for _ in range(56):
            point[drawn.coordinates] = np.sinh(middle)
            middle, width = middle + width * sign * np.sign(wanted - np.nan_to_num(values(point))), width / 2
    return point
