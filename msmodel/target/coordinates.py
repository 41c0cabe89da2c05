"""The coordinates that optimisers and samplers move, and the terms of the log-density beside the data."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.errors import Span
from msmodel.tape import ONE, ZERO, NodeLike, Nodes, Tape, call, log_slope, shares, symbolic
from msmodel.target import forecasts
from msmodel.target.density import Density, log_dirichlet
from msmodel.target.families import Family


@dataclass(frozen=True)
class Coordinate:
    parameter: str
    label: str
    latent: bool = False  # `fit` integrates it out
    unscaled: bool = False  # it is in the data's units, not on a link scale


@dataclass
class Hierarchy:
    """Effects drawn about an estimated location, with the nodes from which a sampler can tune their centring."""

    coordinates: np.ndarray
    effect: Nodes
    location: Nodes
    scale: Nodes
    score: Nodes  # the effect less its location, over its scale


@dataclass
class Drawn:
    """Latent values, which a simulation draws anew. Each is a monotone function of its own coordinate."""

    coordinates: np.ndarray
    values: Nodes
    density: Density


@dataclass
class Coordinates:
    """Hands out coordinates as the parameters are placed, and gathers the terms that come with them."""

    tape: Tape
    centring: dict[int, tuple[float, float]]  # the precision and centre of what the data say about an effect
    softplus_scales: dict[int, float]  # below it, a count or a deviation moves by its logarithm
    integrated: frozenset[str] = frozenset()  # parameters that are latent although their priors are constant
    forecast: frozenset[int] = frozenset()  # see forecasts.py
    ordered: Nodes | None = None  # under `order`, the node that stands for each coordinate
    listed: list[Coordinate] = field(default_factory=list)
    priors: list[Nodes] = field(default_factory=list)  # log-densities that `fit` ignores
    jacobians: list[Nodes] = field(default_factory=list)  # that carry those to the coordinates
    latent_densities: list[Nodes] = field(default_factory=list)  # with their Jacobians
    imputed: list[Nodes] = field(default_factory=list)  # those of them that are of missing data
    firsts: list[tuple[Nodes, Nodes]] = field(default_factory=list)  # values of `integrated`, and log-densities
    state_sds: list[Nodes] = field(default_factory=list)  # of latent states that are their own coordinates
    forecastable: list[int] = field(default_factory=list)  # coordinates whose densities have other values in them
    barriers: list[Nodes] = field(default_factory=list)  # logarithms that keep a value in its range
    hierarchies: list[Hierarchy] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)  # latent counts, which can have a softplus scale
    floored: dict[int, bool] = field(default_factory=dict)  # parameters that can; whether each has a ceiling
    drawn: list[Drawn] = field(default_factory=list)  # each after those that it depends on
    safe: dict[int, float] = field(default_factory=dict)  # coordinates that must leave 0 to keep a value in its range
    # Coordinates of unknown size that move together in the search for a start, and whether they are logarithms.
    levels: list[tuple[np.ndarray, bool]] = field(default_factory=list)
    descriptions: list[tuple[str, str]] = field(default_factory=list)  # each prior, as a user would write it
    _coefficients: int = 0

    def __iter__(self) -> Iterator[Coordinate]:
        return iter(self.listed)

    def __len__(self) -> int:
        return len(self.listed)

    def __getitem__(self, index: int) -> Coordinate:
        return self.listed[index]

    @property
    def with_effects(self) -> list[str]:
        """The names that have latent coordinates."""
        return list(dict.fromkeys(coordinate.parameter for coordinate in self.listed if coordinate.latent))

    def new(self, name: str, labels: list[str], span: Span, latent: bool = False, unscaled: bool = False) -> Nodes:
        self._coefficients += 0 if latent else len(labels)
        limits.COEFFICIENTS.check(self._coefficients, span)
        limits.EFFECTS.check(len(self.listed) + len(labels) - self._coefficients, span)
        self.listed += [Coordinate(name, label, latent, unscaled) for label in labels]
        return self.tape.new_inputs(len(labels)) if self.ordered is None else self.ordered[self.newest(len(labels))]

    def newest(self, count: int) -> np.ndarray:
        return np.arange(len(self.listed) - count, len(self.listed))

    def safe_point(self) -> np.ndarray:
        point = np.zeros(len(self.listed))
        point[list(self.safe)] = list(self.safe.values())
        return point

    def draw(self, name: str, labels: list[str], density: Density) -> Nodes:
        """Values that follow a distribution and keep to its support, from unbounded coordinates."""
        tape, latent = self.tape, density.hierarchical or name in self.integrated
        lower, upper = density.support()
        located = is_located(density.family, any(bound is not None for bound in density.bounds))
        in_units = density.family.name != "lognormal" and (located or (lower is None and upper is None))
        z = self.new(name, labels, density.span, latent, in_units and not latent)
        indices, terms = self.newest(len(labels)), len(self.latent_densities)
        firm = located and (tape.numbers(density.arguments[-1]) < 3).all()
        if not latent and not firm and (lower is None or upper is None):
            self.levels.append((indices, not in_units))
        if located and latent:
            values = self._hierarchical(z, density)
        else:
            if located:
                location, scale = density.arguments[-2:]
                step = tape.constant(np.minimum(tape.numbers(scale), 1.0))
                values, jacobian = self._bounded(tape.pairs([(location, ONE), (step, z)]), step, density)
            elif latent:
                values, jacobian = self.latent_within(z, density.family, lower, upper)
            else:
                values, jacobian = self._parameter_within(z, lower, upper)
            (self.latent_densities if latent else self.priors).append(density.log_density(values))
            (self.latent_densities if latent else self.jacobians).append(jacobian)
        if latent and not (located and all(bound is None for bound in density.bounds)):
            ahead = self.ahead(indices, density.family)
            if ahead.any():
                self.latent_densities[terms:] = [np.where(ahead, ZERO, term) for term in self.latent_densities[terms:]]
                values[ahead] = self.projected(z[ahead], density.take(np.flatnonzero(ahead)))
        if density.hierarchical:
            self.drawn.append(Drawn(indices, values, density))
        elif latent:  # a first value, which a simulation does not draw from its prior, since that may be vague
            self.firsts.append((values, density.log_density(values)))
        return values

    def ahead(self, indices: np.ndarray, family: Family) -> np.ndarray:
        """Which of these new latent coordinates are a forecast."""
        if family.moments is not None:
            self.forecastable += indices.tolist()
        return np.array([index in self.forecast for index in indices.tolist()], bool)

    def uninformed(self, data: list[NodeLike]) -> list[int]:
        """The coordinates that could be a forecast, and on which these nodes do not depend even through others."""
        if not self.forecastable:
            return []
        links = [
            (np.resize(drawn.coordinates, np.size(nodes)), np.ravel(nodes))
            for drawn in self.drawn
            for nodes in (*drawn.density.arguments, *drawn.density.bounds)
            if nodes is not None and drawn.coordinates.size
        ]
        children, parents = (np.concatenate(side) for side in zip(*links, strict=True))
        roots = np.concatenate([np.ravel(nodes) for nodes in (*data, *self.imputed, *self.priors)])
        needed = forecasts.informed(self.tape, roots, children, parents)
        return [index for index in self.forecastable if not needed[index]]

    def projected(self, z: Nodes, density: Density) -> Nodes:
        """The values of a forecast, whose coordinates are standard normal."""
        tape, (lower, upper) = self.tape, density.support()
        centre, sd = (symbolic.apply(tape, f, *density.arguments) for f in density.family.moments or ())
        self.latent_densities.append(symbolic.apply(tape, forecasts.standard_density, z))
        if any(bound is not None for bound in density.bounds) or lower is None:
            return self._softly_within(tape.pairs([(centre, ONE), (sd, z)]), sd, lower, upper)[0]
        if upper is None:
            return symbolic.apply(tape, forecasts.positive, z, centre, sd)
        return symbolic.apply(tape, forecasts.between, z, centre, sd, lower, upper)

    def within(self, z: Nodes, lower: NodeLike | None, upper: NodeLike | None) -> tuple[Nodes, Nodes]:
        """Unbounded nodes carried between two limits, either of which may be absent; and the log-Jacobian."""
        tape = self.tape
        if lower is not None and upper is not None:
            width = tape.subtract(upper, lower)
            values = tape.pairs([(lower, ONE), (width, call(tape, "expit", z))])
            return values, tape.add(tape.log(width), log_slope(tape, "logit", z))
        if lower is not None:
            return tape.add(lower, call(tape, "exp", z)), z
        if upper is not None:
            return tape.subtract(upper, call(tape, "exp", z)), z
        return z, np.zeros_like(z)

    def latent_within(
        self, z: Nodes, family: Family, lower: NodeLike | None, upper: NodeLike | None
    ) -> tuple[Nodes, Nodes]:
        """As `within`, for the newest coordinates. A gamma with a softplus scale b is b log(1 + exp z), not exp z.

        It is then linear in z well above b. A sampler needs that where a precise count holds the sum of several.
        """
        if family.name != "gamma" or upper is not None:
            return self.within(z, lower, upper)
        self.counts += self.newest(len(z)).tolist()
        return self._on_softplus_scales(z, lower, upper)

    def _parameter_within(self, z: Nodes, lower: NodeLike | None, upper: NodeLike | None) -> tuple[Nodes, Nodes]:
        if lower is None or self.ordered is not None:
            return self.within(z, lower, upper)
        self.floored |= dict.fromkeys(self.newest(len(z)).tolist(), upper is not None)
        return self._on_softplus_scales(z, lower, upper)

    def _on_softplus_scales(self, z: Nodes, lower: NodeLike, upper: NodeLike | None) -> tuple[Nodes, Nodes]:
        """As `within`, but for those with a softplus scale. Between two limits, that is a share of the range."""
        tape, scales = (
            self.tape,
            np.array([self.softplus_scales.get(index, 0.0) for index in self.newest(len(z)).tolist()]),
        )
        values, jacobian = self.within(z, lower, upper)
        if not scales.any():
            return values, jacobian
        sizes = tape.constant(np.where(scales > 0, scales, 1.0))
        if upper is None:
            soft = call(tape, "softplus", z)
            softened, slope = (
                tape.pairs([(lower, ONE), (sizes, soft)]),
                tape.add(tape.log(sizes), tape.subtract(z, soft)),
            )
        else:
            step = tape.multiply(sizes, tape.subtract(upper, lower))
            softened, slope = self._softly_within(tape.pairs([(lower, ONE), (step, z)]), step, lower, upper)
        return np.where(scales > 0, softened, values), np.where(scales > 0, slope, jacobian)

    def _hierarchical(self, z: Nodes, density: Density) -> Nodes:
        """The effect is its conditional mean plus z conditional deviations, were the data normal about `centre`.

        With no precision that is the non-centred form. With much, it is the centred one. In between it moves from one
        to the other as the scale changes, so that neither funnel forms.
        """
        tape = self.tape
        location, scale = density.arguments[-2:]
        coordinates = self.newest(len(z))
        tuned = np.array([self.centring.get(c, (0.0, 0.0)) for c in coordinates.tolist()]).reshape(-1, 2)
        precision, centre = (tape.constant(column) for column in tuned.T)
        pull = tape.multiply(scale, precision)
        narrowing = call(tape, "^", tape.pairs([(ONE, ONE), (pull, scale)]), tape.constant(-0.5))
        shift = tape.multiply(tape.multiply(pull, narrowing), tape.subtract(centre, location))
        standard = tape.multiply(narrowing, tape.add(shift, z))
        effect = tape.pairs([(location, ONE), (scale, standard)])
        self.hierarchies.append(Hierarchy(coordinates, effect, location, scale, standard))
        if all(bound is None for bound in density.bounds):
            # From the standardised effect, which keeps its digits when the scale is near 0.
            self.latent_densities += [density.standardised().log_density(standard), tape.log(narrowing)]
            return call(tape, "exp", effect) if density.family.name == "lognormal" else effect
        value, jacobian = self._bounded(effect, tape.multiply(scale, narrowing), density)
        self.latent_densities += [density.log_density(value), jacobian]
        return value

    def _bounded(self, y: Nodes, step: NodeLike, density: Density) -> tuple[Nodes, Nodes]:
        """y, kept within the bounds by a softplus; and the log-Jacobian, given that y moves by `step`."""
        tape = self.tape
        if density.family.name == "lognormal":
            return call(tape, "exp", y), tape.add(y, tape.log(step))
        return self._softly_within(y, step, *density.bounds)

    def _softly_within(
        self, y: Nodes, step: NodeLike, lower: NodeLike | None, upper: NodeLike | None
    ) -> tuple[Nodes, Nodes]:
        tape = self.tape
        if lower is None and upper is None:
            return y, tape.log(step)
        if lower is not None and upper is not None:
            value, slope = (symbolic.apply(tape, f, y, step, lower, upper) for f in (_between, _between_slope))
        else:
            sign = ONE if upper is None else tape.minus_one
            value, slope = (
                symbolic.apply(tape, f, y, step, lower if upper is None else upper, sign)
                for f in (_beyond, _beyond_slope)
            )
        return value, tape.add(slope, tape.log(step))

    def simplex(self, name: str, labels: list[str], density: Density, shape: tuple[int, int]) -> Nodes:
        """Shares that add to 1 along each row."""
        tape = self.tape
        concentrations = density.arguments[0].reshape(shape)
        latent = density.hierarchical
        free = np.array(labels).reshape(shape)[:, :-1]
        z = self.new(name, free.ravel().tolist(), density.span, latent)
        parts, last = shares(tape, z.reshape(free.shape))
        values = np.column_stack([parts, last])
        (self.latent_densities if latent else self.priors).append(log_dirichlet(tape, values, concentrations))
        (self.latent_densities if latent else self.jacobians).append(tape.log(values).ravel())
        if latent:
            self.drawn.append(Drawn(self.newest(z.size), values, density))
        return values.ravel()


def is_located(family: Family, truncated: bool) -> bool:
    """Whether a value can be written as its location plus its scale times a standard one."""
    return family.location_scale and not (family.name == "lognormal" and truncated)


def _beyond(f: Any, y: Any, step: Any, bound: Any, sign: Any) -> Any:
    return bound + sign * step * f.softplus(sign * (y - bound) / step)


def _beyond_slope(f: Any, y: Any, step: Any, bound: Any, sign: Any) -> Any:
    return -f.softplus(sign * (bound - y) / step)


def _between(f: Any, y: Any, step: Any, lower: Any, upper: Any) -> Any:
    inside = lower + step * (f.softplus((y - lower) / step) - f.softplus((y - upper) / step))
    return -f.max(-inside, -upper)


def _between_slope(f: Any, y: Any, step: Any, lower: Any, upper: Any) -> Any:
    return f.log(-f.expm1((lower - upper) / step)) - f.softplus((lower - y) / step) - f.softplus((y - upper) / step)
