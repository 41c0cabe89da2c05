"""Random draws from a distribution on the tape, and of a model's latent values."""

from typing import Any

import numpy as np

from msmodel.errors import InputError
from msmodel.tape import Values
from msmodel.target.density import Density
from msmodel.target.target import Target


class Law:
    """A distribution on some rows, as scipy has it at a point or a batch of points."""

    def __init__(self, density: Density) -> None:
        self.family, self.span = density.family, density.span
        self._arguments = [Values(density.tape, nodes) for nodes in density.arguments]
        self._bounds = [None if nodes is None else Values(density.tape, nodes) for nodes in density.bounds]

    def at(self, points: np.ndarray) -> Any:
        return self.family.frozen([values(points) for values in self._arguments])

    def draw(self, point: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """By inversion, from whichever tail keeps the digits of a truncated range."""
        frozen = self.at(point)
        low, high = (
            end if values is None else values(point)
            for values, end in zip(self._bounds, (-np.inf, np.inf), strict=True)
        )
        low = np.ceil(low) - 1 if self.family.discrete else low
        with np.errstate(all="ignore"):
            above = frozen.sf(low)
            u = random.uniform(1e-16, 1, np.shape(above))
            drawn = frozen.ppf(frozen.cdf(low) + u * (frozen.cdf(high) - frozen.cdf(low)))
            if (above < 0.5).any():
                drawn = np.where(above < 0.5, frozen.isf(above - u * (above - frozen.sf(high))), drawn)
        if not np.isfinite(drawn).all():
            raise InputError("this distribution has no valid arguments for some rows", self.span)
        return drawn


def redraw_effects(target: Target, point: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The point with every hierarchical effect drawn from its distribution, parents first."""
    point = point.copy()
    for drawn in target.coordinates.drawn:
        tape = drawn.density.tape
        if drawn.density.family.name == "dirichlet":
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
