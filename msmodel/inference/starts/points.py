"""Starting points: the model's `start` values first, then random ones about a centre.

On a link scale the centre is 0. A parameter in the data's units has no natural size, so each is tried at many. In
`count ~ poisson(K * pnorm(day, peak, width))` with counts near 900 on days 30 to 90, K goes to 1,000 and `peak` to a
quantile of `day`, since those raise the likelihood most. Starts then scatter by steps too short to leave that hill.
"""

import functools
import math

import numpy as np

from msmodel.inference.numerics.descent import descend
from msmodel.inference.numerics.links import to_link
from msmodel.inference.objective import Objective
from msmodel.inference.starts.magnitudes import fitted_curves
from msmodel.inference.starts.states import first_guess, is_state, state_levels, with_errors_sized
from msmodel.inference.thresholds import START_WITHIN, WELL_INSIDE, drawn_in
from msmodel.tape import Program
from msmodel.target.target import StartValues, Target

_SIZES = np.array([0, *(sign * size for size in np.geomspace(1e-3, 1e7, 21) for sign in (1, -1))])
_MOST_IN_A_CURVE = 60  # coefficients
_MUCH_SMALLER = 3.0  # on a log scale


class Starts:
    def __init__(self, target: Target, density: Program, seed: int, values: StartValues | None = None) -> None:
        """`values` replace the model's own `start` values."""
        self.target, self.density, self.seed, self.values = target, density, seed, values or target.start_values
        self._centres: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def is_plain(self) -> bool:
        """Rare optima hide among several living states, in recursions, and in curves with parameters in data units."""
        traits, in_units = self.target.traits, self.target.unscaled & ~self.target.latent
        return not (traits.has_several_states or traits.has_recursions or in_units.any())

    def _centre(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """A point about which starts scatter, and by how much. There may be several, which take turns."""
        if not self._curves:
            return self._screened_centre(number)
        if number % 2 == 1 and not state_levels(self.target):
            return self._screened_centre(number // 2)
        return self._curves[-1 if number % 8 == 6 else 0]

    def _screened_centre(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The order of screening matters, so a model of counts has four."""
        number %= 4 if self.target.coordinates.levels and self.target.traits.fits_curves else 1
        if number not in self._centres:
            levels, random = self.target.coordinates.levels, np.random.default_rng([self.seed, number])
            order = random.permutation(len(levels)) if number else range(len(levels))
            opposite = self._screened_centre(0)[0] if number == 3 else None
            centre = self._screened([levels[index] for index in order], opposite)
            self._centres[number] = centre, self._scatter(centre)
        return self._centres[number]

    @functools.cached_property
    def _curves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Latent states are held at their counts, whose own error would then shrink to nothing, and so is held too."""
        target, free = self.target, ~self.target.latent
        if not target.traits.fits_curves or target.traits.is_regression or free.sum() > _MOST_IN_A_CURVE:
            return []
        point = self._screened_centre(0)[0]
        if state_levels(target):
            states, process = is_state(target), np.concatenate(target.coordinates.latent_densities, None)
            errors = self._on_links(target.traits.error_sds)
            point = with_errors_sized(target, np.where(states | errors, first_guess(target), point), errors & free)
            free &= ~states & ~errors & target.program(process).reads()
        only_better = not target.latent.any()  # with effects, any fit without them is a good start
        curves = fitted_curves(target, self.density, point, free, self.seed, only_better) if free.any() else []
        return [(curve, self._scatter(curve)) for curve in curves]

    @functools.cached_property
    def origin(self) -> np.ndarray:
        """From which a link scale is far or not. It is 0, unless the data are in the thousands or thousandths."""
        centre = self._centre(0)[0]
        return np.where(abs(centre) > WELL_INSIDE, centre, 0.0) * self.target.traits.fits_curves

    @functools.cached_property
    def scales(self) -> np.ndarray:
        """A natural step for each coordinate. It is 1, unless that is far out."""
        scatter = self._centre(0)[1] if self.target.unscaled.any() else 1.0
        return np.where(self.target.unscaled & ((scatter > 10) | (scatter < 0.01)), scatter, 1.0)

    @property
    def are_aimed(self) -> bool:
        """Whether they come from a fit to the states, and some aim at other optima. Each is costly, so fewer serve."""
        return bool(state_levels(self.target) and not self.target.traits.has_several_states and self._curves)

    def _screened(self, levels: list[tuple[np.ndarray, bool]], opposite: np.ndarray | None) -> np.ndarray:
        """A parameter in the data's units may be of any size, or lie among the values of a column, as a date does.

        A second mode often differs in a sign, so one centre keeps to the side of zero `opposite` to another.
        """
        point = self.target.coordinates.safe_point()
        known = [column[~np.isnan(column)] for column in self.target.data_columns[:20]]
        sizes = np.unique([*_SIZES, *(q for some in known if some.size for q in np.quantile(some, [0.2, 0.5, 0.8]))])
        unmoved = 0
        for indices, logged in levels * (3 if len(levels) > 1 else 1):
            if unmoved == len(levels):
                break
            unmoved += 1
            values = np.log(sizes[sizes > 0]) if logged else sizes
            if opposite is not None and not logged:
                values = values[values * opposite[indices].mean() <= 0]
            trials = np.tile(point, (len(values), 1))
            trials[:, indices] = values[np.argsort(abs(values))][:, None]
            heights, now = np.full(len(trials), -math.inf), self._height(point)
            higher = self.density.totals(trials) > now  # the others are spared a gradient
            if higher.any():
                heights[higher] = self._heights(trials[higher])
            # The smallest value with most of a clear gain, since a huge one tends to lie on a plateau.
            if heights.max() > now + 2:
                slack = min(0.1 * (heights.max() - now), 0.3 * abs(heights.max()))
                point, unmoved = trials[np.argmax(heights >= heights.max() - slack)], 0
        return point

    def _scatter(self, centre: np.ndarray) -> np.ndarray:
        """The slope on a calendar year must move by thousandths, or every start lands on a plateau."""
        scatter, height = np.ones(len(centre)), self._height(centre)
        least = height - max(5, 0.3 * abs(height))
        for index in np.flatnonzero(self.target.unscaled & ~self.target.latent).tolist():
            step = np.eye(1, len(scatter), index)[0] * max(1, abs(centre[index]) / 4)
            while step[index] > 1e-9 and min(self._height(centre + step), self._height(centre - step)) < least:
                step /= 4
            scatter[index] = step[index]
        return scatter * ~self.target.latent

    def point(self, number: int) -> np.ndarray:
        """The first is near the centre, off it only so that hidden classes can part."""
        random = np.random.default_rng([self.seed, number])
        centre, moves = self._centre(number)
        # Counts say nothing where a curve misses them altogether, so a model of counts screens its points.
        tries = 30 if self.target.traits.fits_curves else 1
        scatter = 0.2 if number == 0 and tries == 1 else 1.0
        candidates = centre + scatter * random.normal(size=(tries, len(moves))) * moves
        point = candidates[np.argmax(self._heights(candidates))] if tries > 1 else candidates[0]
        if number % 4 == 3 and self.target.traits.has_recursions:  # a second optimum often has no process error
            point = point - _MUCH_SMALLER * self._on_links(self.target.traits.latent_sds)
        if number == 0 and self.values.nodes:
            point = self._reach(point, self.values.nodes, self.values.values, self.values.bounds)
        for _ in range(12):
            if self._height(point) > -math.inf:
                return point
            point = (point + centre) / 2
        for _ in range(100):
            if self._height(point) > -math.inf:
                break
            point = centre + 3 * random.normal(size=len(moves)) * moves
        return point

    def near(self, objective: Objective, outer: np.ndarray, number: int) -> np.ndarray:
        """An optimum with a quarter of its coordinates drawn afresh."""
        random = np.random.default_rng([self.seed, number])
        centre, scatter = self._centre(number)
        point = centre.copy()
        origin = self.origin[objective.outer]
        point[objective.outer] = origin + drawn_in(outer - origin, objective.unscaled, START_WITHIN)
        afresh = (random.random(len(point)) < max(0.25, 1 / len(outer))) & ~self.target.latent
        moved = np.where(afresh, centre + 3 * scatter * random.normal(size=len(point)), point)
        return moved if self._height(moved) > -math.inf else self.point(number)

    def distance(self, objective: Objective, outer: np.ndarray) -> float:
        """From the `start` values, rounded so that ends which differ only by noise are equally far."""
        nodes, values = self.values.nodes, self.values.values
        if not nodes:
            return 0.0
        point = np.zeros(self.target.size)
        point[objective.outer] = outer
        return round(float(np.mean(abs(self._started.values(point) - values) / (1 + np.abs(values)))), 3)

    @functools.cached_property
    def is_error_sd(self) -> np.ndarray:
        """Those that a free first value can take to 0."""
        target = self.target
        is_free = bool(target.traits.first_values) and not target.coordinates.firsts
        return self._on_links(target.traits.error_sds if is_free else frozenset())

    def _on_links(self, names: frozenset[str]) -> np.ndarray:
        is_named = np.array([coordinate.parameter in names for coordinate in self.target.coordinates], bool)
        return is_named & ~self.target.unscaled

    @functools.cached_property
    def _started(self) -> Program:
        return self.target.program(self.values.nodes)

    def _height(self, point: np.ndarray) -> float:
        return float(self._heights(point[None])[0])

    def _heights(self, points: np.ndarray) -> np.ndarray:
        """Minus infinity where a descent could not begin."""
        values, gradients = self.density.at_each(points)
        return np.where(np.isfinite(values) & np.isfinite(gradients).all(axis=1), values, -math.inf)

    def _reach(
        self, point: np.ndarray, nodes: list[int], values: list[float], bounds: list[tuple[float, float]]
    ) -> np.ndarray:
        """The nearest point, by least squares on the link scale, at which the nodes have these values."""
        if not nodes:
            return point
        program, (low, high) = self.target.program(nodes), np.array(bounds).T
        wanted = to_link(np.array(values), low, high)[0]
        wanted = np.where(np.isinf(wanted), 7 * np.sign(wanted), wanted)

        def misfit(point: np.ndarray) -> tuple[float, np.ndarray]:
            links, slopes = to_link(program.values(point), low, high)
            with np.errstate(invalid="ignore"):
                return float(((links - wanted) ** 2).sum()), program.gradients(
                    point, 2 * ((links - wanted) * slopes)[None]
                )[0]

        return descend(misfit, point, self.target.unscaled, 1e-8).point
