"""The coordinates that optimisers and samplers move, and the terms of the log-density beside the data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.compile.parameters.densities import Density, log_dirichlet
from msmodel.compile.tape import ONE, ZERO, NodeLike, Nodes, Tape, call, shares, symbolic
from msmodel.errors import Span

_LOCATION_SCALE = ("normal", "student", "logistic", "lognormal")


@dataclass(frozen=True)
class Coordinate:
    """`latent` ones are integrated out by `fit`. An `unscaled` one is in the data's units, not on a link scale."""

    parameter: str
    label: str
    latent: bool = False
    unscaled: bool = False


@dataclass
class Hierarchy:
    """Effects drawn about an estimated location, with the nodes from which a sampler can tune their centring."""

    coordinates: np.ndarray
    effect: Nodes
    location: Nodes
    scale: Nodes


@dataclass
class Drawn:
    """Values with a distribution, from which a simulation can draw their coordinates anew."""

    coordinates: np.ndarray
    values: Nodes
    density: Density


@dataclass
class Ledger:
    """`centring` gives, by coordinate, the precision and centre of what the data say about a hierarchical effect."""

    tape: Tape
    centring: dict[int, tuple[float, float]]
    coordinates: list[Coordinate] = field(default_factory=list)
    priors: list[Nodes] = field(default_factory=list)
    defaults: list[Nodes] = field(default_factory=list)
    jacobians: list[Nodes] = field(default_factory=list)
    latent: list[Nodes] = field(default_factory=list)
    barriers: list[Nodes] = field(default_factory=list)
    hierarchies: list[Hierarchy] = field(default_factory=list)
    safe: dict[int, float] = field(default_factory=dict)  # coordinates that must leave 0 to keep a value in its range
    # Coordinates of unknown size that move together in the search for a start, and whether they are logarithms.
    levels: list[tuple[np.ndarray, bool]] = field(default_factory=list)
    drawn: list[Drawn] = field(default_factory=list)
    descriptions: list[tuple[str, str]] = field(default_factory=list)

    def new(self, name: str, labels: list[str], span: Span, latent: bool = False, unscaled: bool = False) -> Nodes:
        limits.COEFFICIENTS.check(len(self.coordinates) + len(labels), span)
        self.coordinates += [Coordinate(name, label, latent, unscaled) for label in labels]
        return self.tape.new_inputs(len(labels))

    def safe_point(self) -> np.ndarray:
        return np.array([self.safe.get(place, 0.0) for place in range(len(self.coordinates))])

    def draw(self, name: str, labels: list[str], density: Density) -> Nodes:
        """Values that follow a distribution and keep to its support, from unbounded coordinates."""
        begin, values = self.tape.inputs, self._draw(name, labels, density)
        self.drawn.append(Drawn(np.arange(begin, self.tape.inputs), values, density))
        return values

    def _draw(self, name: str, labels: list[str], density: Density) -> Nodes:
        tape = self.tape
        given = [nodes for nodes in (*density.arguments, *density.bounds) if nodes is not None]
        latent = density.hierarchical
        lower, upper = density.support()
        located = density.family in _LOCATION_SCALE and (density.family != "lognormal" or len(given) == 2)
        unscaled = not latent and (located or (lower is None and upper is None)) and density.family != "lognormal"
        z = self.new(name, labels, density.distribution.statement.span, latent, unscaled)
        firm = located and (tape.numbers(density.arguments[-1]) < 3).all()
        if not latent and not firm and (lower is None or upper is None):
            self.levels.append((np.arange(tape.inputs - len(z), tape.inputs), not unscaled))
        if located and latent:
            return self._hierarchical(z, density)
        if located:
            location, scale = density.arguments[-2:]
            step = tape.constant(np.minimum(tape.numbers(scale), 1.0))
            value, jacobian = self._bounded(tape.pairs([(location, ONE), (step, z)]), step, density)
        elif lower is not None and upper is not None:
            width = tape.subtract(upper, lower)
            value = tape.pairs([(lower, ONE), (width, call(tape, "expit", z))])
            jacobian = tape.add(tape.log(width), call(tape, "logit slope", z))
        elif lower is not None or upper is not None:
            ends = (
                [(lower, ONE), (call(tape, "exp", z), ONE)]
                if upper is None
                else [(upper, ONE), (call(tape, "exp", z), tape.minus_one)]
            )
            value, jacobian = tape.pairs(ends), z
        else:
            value, jacobian = z, np.zeros_like(z)
        (self.latent if latent else self.priors).append(density.log_density(value))
        (self.latent if latent else self.jacobians).append(jacobian)
        return value

    def _hierarchical(self, z: Nodes, density: Density) -> Nodes:
        """The effect is its conditional mean plus its conditional spread times z, were the data normal about `centre`.

        With no precision that is the non-centred form. With much, it is the centred one. In between it moves from one
        to the other as the scale changes, so that neither funnel forms.
        """
        tape = self.tape
        location, scale = density.arguments[-2:]
        coordinates = np.arange(tape.inputs - len(z), tape.inputs)
        tuned = np.array([self.centring.get(c, (0.0, 0.0)) for c in coordinates.tolist()]).reshape(-1, 2)
        precision, centre = (tape.constant(column) for column in tuned.T)
        pull = tape.multiply(scale, precision)
        narrowing = call(tape, "^", tape.pairs([(ONE, ONE), (pull, scale)]), tape.constant(-0.5))
        shift = tape.multiply(tape.multiply(pull, narrowing), tape.subtract(centre, location))
        standard = tape.multiply(narrowing, tape.add(shift, z))
        effect = tape.pairs([(location, ONE), (scale, standard)])
        self.hierarchies.append(Hierarchy(coordinates, effect, location, scale))
        if all(bound is None for bound in density.bounds):
            # From the standardised effect, which keeps its digits when the scale is near 0.
            unit = Density(
                tape, density.distribution, [*density.arguments[:-2], np.zeros_like(z), np.ones_like(z)], [None, None]
            )
            unit.family = "normal" if density.family == "lognormal" else density.family
            self.latent += [unit.log_density(standard), tape.log(narrowing)]
            return call(tape, "exp", effect) if density.family == "lognormal" else effect
        value, jacobian = self._bounded(effect, tape.multiply(scale, narrowing), density)
        self.latent += [density.log_density(value), jacobian]
        return value

    def _bounded(self, y: Nodes, step: NodeLike, density: Density) -> tuple[Nodes, Nodes]:
        """y itself far from the bounds, bent softly near them; and the log-Jacobian, given that y moves by `step`."""
        tape = self.tape
        if density.family == "lognormal":
            return call(tape, "exp", y), tape.add(y, tape.log(step))
        lower, upper = density.bounds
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
        z = self.new(name, free.ravel().tolist(), density.distribution.statement.span, latent)
        parts, last = shares(tape, z.reshape(free.shape))
        values = np.column_stack([parts, last])
        (self.latent if latent else self.priors).append(log_dirichlet(tape, values, concentrations))
        (self.latent if latent else self.jacobians).append(tape.log(values).ravel())
        self.drawn.append(Drawn(np.arange(tape.inputs - z.size, tape.inputs), values, density))
        return values.ravel()

    def total(self, *groups: list[Nodes]) -> int:
        return self.tape.total(np.concatenate([[ZERO], *(np.ravel(nodes) for group in groups for nodes in group)]))


def _beyond(f: Any, y: Any, step: Any, bound: Any, sign: Any) -> Any:
    return bound + sign * step * f.softplus(sign * (y - bound) / step)


def _beyond_slope(f: Any, y: Any, step: Any, bound: Any, sign: Any) -> Any:
    return -f.softplus(sign * (bound - y) / step)


def _between(f: Any, y: Any, step: Any, lower: Any, upper: Any) -> Any:
    inside = lower + step * (f.softplus((y - lower) / step) - f.softplus((y - upper) / step))
    return -f.max(-inside, -upper)


def _between_slope(f: Any, y: Any, step: Any, lower: Any, upper: Any) -> Any:
    return f.log(-f.expm1((lower - upper) / step)) - f.softplus((lower - y) / step) - f.softplus((y - upper) / step)
