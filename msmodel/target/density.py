"""A distribution with its arguments on the tape: its support, its log-density and its truncation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msmodel.errors import InputError, Span
from msmodel.tape import ONE, ZERO, NodeLike, Nodes, Tape, call, symbolic
from msmodel.target.families import FAMILIES, RANGES, SMALLEST_MEAN, Family, Formula

_FADE, _FLOOR = 0.25, 0.5  # in animals
_CUBIC = (1.9635100260214235, 2.4674011002723395, 2.8047994407057200)  # Taylor's series of lgamma(1/2 - x)


def _binomial_of_continuous(f: Any, x: Any, size: Any, p: Any) -> Any:
    """Out of an `approximate` count. A wall at size = x would stop every start, Laplace's method and the sampler.

    The binomial's own formula fades to 0 at size = x - 1. From x - 1/2 down, a cubic takes over from its log-gamma.
    Below x, a small floor under 1 - p keeps the density bounded as p nears 1.
    """
    missed = size - x
    short = f.max(-0.5 - missed, 0)
    orders = f.lgamma(missed + short + 1) + short * (_CUBIC[0] + short * (_CUBIC[1] + short * _CUBIC[2]))
    above = _FADE * f.softplus(missed / _FADE)
    misses = f.xlogy(above, 1 - p) + (missed - above) * f.log(1 - p + _FLOOR / (x + 1))
    return f.lgamma(size + 1) - f.lgamma(x + 1) - orders + f.xlogy(x, p) + misses


_MOST_TERMS = 2000


def _log_difference(f: Any, larger: Any, smaller: Any) -> Any:
    return larger + f.log(-f.expm1(smaller - larger))


def _at_least(f: Any, x: Any, y: Any) -> Any:
    return f.log(f.at_least(x, y))


def _dirichlet_part(f: Any, x: Any, a: Any) -> Any:
    return f.xlogy(a - 1, x) - f.lgamma(a)


def _lgamma(f: Any, x: Any) -> Any:
    return f.lgamma(x)


@dataclass
class Density:
    """A distribution with its arguments and bounds on the tape, one of each per row."""

    tape: Tape
    family: Family
    arguments: list[Nodes]
    bounds: list[Nodes | None]
    span: Span  # where it was stated
    hierarchical: bool = False  # `fit` integrates over it, even if the parameters in its arguments are fixed
    continuous_size: bool = False  # a binomial out of an `approximate` count

    @property
    def _formula(self) -> Formula:
        assert self.family.log_density is not None
        return self.family.log_density

    def take(self, rows: np.ndarray) -> "Density":
        bounds = [None if bound is None else bound[rows] for bound in self.bounds]
        return replace(self, arguments=[argument[rows] for argument in self.arguments], bounds=bounds)

    def support(self) -> tuple[NodeLike | None, NodeLike | None]:
        """The lowest and highest value, or None where there is no limit."""
        tape = self.tape
        ends: list[NodeLike] = [tape.constant(end) if np.isfinite(end) else None for end in RANGES[self.family.support]]
        if self.family.name in ("uniform", "discrete_range"):
            ends = list(self.arguments)
        elif self.family.name == "binomial" and not self.continuous_size:
            ends[1] = self.arguments[0]
        for side, (bound, narrower) in enumerate(zip(self.bounds, ("max", "min"), strict=True)):
            if bound is not None:
                ends[side] = bound if ends[side] is None else call(tape, narrower, ends[side], bound)
        return ends[0], ends[1]

    def log_density(self, x: NodeLike) -> Nodes:
        """For an x within the support."""
        if self.family.name == "uniform":
            return symbolic.apply(self.tape, self._formula, x, *self.support())
        density = symbolic.apply(self.tape, self._formula, x, *self.arguments)
        if self.continuous_size:  # the chance of 0 meets no wall
            faded = symbolic.apply(self.tape, _binomial_of_continuous, x, *self.arguments)
            density = np.where(np.equal(x, ZERO), density, faded)
        truncated = self.family.name != "flat" and any(bound is not None for bound in self.bounds)
        return self.tape.subtract(density, self._log_mass()) if truncated else density

    def standardised(self) -> "Density":
        """A location-scale family about 0 with scale 1; for the lognormal, of its logarithm."""
        family = FAMILIES["normal"] if self.family.name == "lognormal" else self.family
        arguments = [*self.arguments[:-2], np.zeros_like(self.arguments[-1]), np.ones_like(self.arguments[-1])]
        return Density(self.tape, family, arguments, [None, None], self.span)

    def linear_parts(self, x: np.ndarray) -> tuple[np.ndarray, list[tuple[Nodes, np.ndarray]]]:
        """The log-density of known counts, as numbers plus nodes times numbers.

        A sum over thousands of counts then shares its few logarithms, such as log p and log(1 - p).
        """
        from scipy.special import gammaln

        tape, first = self.tape, self.arguments[0]
        plain = all(bound is None for bound in self.bounds)
        if plain and self.family.name == "poisson":
            mean = call(tape, "max", first, tape.constant(SMALLEST_MEAN))
            parts = [(tape.log(mean), x), (mean, np.full(len(x), -1.0))]
            return np.where((first == ZERO) & (x > 0), -np.inf, -gammaln(x + 1)), parts
        if plain and (
            self.family.name == "bernoulli" or (self.family.name == "binomial" and tape.is_constant(first).all())
        ):
            size, p = np.ones(len(x)) if self.family.name == "bernoulli" else tape.numbers(first), self.arguments[-1]
            rest = np.maximum(size - x, 0)
            ways = gammaln(size + 1) - gammaln(x + 1) - gammaln(rest + 1)
            impossible = (x > size) | ((p == ZERO) & (x > 0)) | ((p == ONE) & (rest > 0))
            return np.where(impossible, -np.inf, ways), [(tape.log(p), x), (tape.log(tape.subtract(ONE, p)), rest)]
        nodes = tape.constant(x)
        outside = self.outside(nodes)
        known = tape.is_constant(outside)
        parts = [(self.log_density(nodes), np.ones(len(x))), (np.where(known, ZERO, outside), np.ones(len(x)))]
        return np.where(known, tape.numbers(outside), 0.0), parts

    def outside(self, x: NodeLike) -> Nodes:
        """Zero within the support, and minus infinity outside it."""
        lower, upper = self.support()
        sides = [pair for pair in ((x, lower), (upper, x)) if pair[0] is not None and pair[1] is not None]
        return self.tape.add(np.zeros_like(x), *(symbolic.apply(self.tape, _at_least, *pair) for pair in sides))

    def _log_mass(self) -> Nodes:
        """Between the bounds of a truncated distribution, by the first way that it allows."""
        tape = self.tape
        lower, upper = self.bounds
        if self.family.tails is not None:
            return self._log_mass_by_tails(*self.family.tails)
        low, high = (
            default if end is None else tape.numbers(end) for end, default in ((lower, -np.inf), (upper, np.inf))
        )
        if all(tape.is_constant(nodes).all() for nodes in (*self.arguments, *self.bounds) if nodes is not None):
            return self._constant_log_mass(low, high)
        most = np.max(low if upper is None else high)
        if self.family.discrete and most <= _MOST_TERMS:
            return self._log_mass_by_sum(np.arange(most + 1), low, high)
        one_sided = self.family.name == "student" and (upper is None or lower is None)
        if one_sided and (self.arguments[1] == (lower if upper is None else upper)).all():  # a half t
            return tape.constant(np.log(0.5))
        message = (
            f"a truncated `{self.family.name}` needs constant arguments and bounds, as its tail has no closed form"
        )
        raise InputError(message, self.span)

    def _log_mass_by_tails(self, above: Formula, below: Formula) -> Nodes:
        tape, (lower, upper) = self.tape, self.bounds
        if upper is None:
            return symbolic.apply(tape, above, lower, *self.arguments)
        if lower is None:
            return symbolic.apply(tape, below, upper, *self.arguments)
        above_lower, above_upper, below_lower, below_upper = (
            symbolic.apply(tape, tail, end, *self.arguments) for tail in (above, below) for end in (lower, upper)
        )
        # Take the difference in whichever tail the interval lies, where the masses are not both nearly 1.
        low_side = tape.numbers(below_upper) < np.log(0.5)
        larger, smaller = np.where(low_side, below_upper, above_lower), np.where(low_side, below_lower, above_upper)
        return symbolic.apply(tape, _log_difference, larger, smaller)

    def _constant_log_mass(self, low: np.ndarray | float, high: np.ndarray | float) -> Nodes:
        frozen = self.family.frozen([self.tape.numbers(argument) for argument in self.arguments])
        low = np.ceil(low) - 1 if self.family.discrete else low
        with np.errstate(all="ignore"):
            mass = np.where(frozen.sf(low) < 0.5, frozen.sf(low) - frozen.sf(high), frozen.cdf(high) - frozen.cdf(low))
            return self.tape.constant(np.log(mass))

    def _log_mass_by_sum(self, values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> Nodes:
        """With no upper bound, it is 1 less the mass of the values below the lower one."""
        tape, arguments = self.tape, (argument[..., None] for argument in self.arguments)
        chances = call(tape, "exp", symbolic.apply(tape, self._formula, tape.constant(values), *arguments))
        inside = (values >= np.asarray(low)[..., None]) & (values <= np.asarray(high)[..., None])
        if self.bounds[1] is None:
            return tape.log(tape.subtract(ONE, tape.dot(chances, np.where(inside, ZERO, ONE))))
        return tape.log(tape.dot(chances, np.where(inside, ONE, ZERO)))


def log_dirichlet(tape: Tape, shares: Nodes, concentrations: Nodes) -> Nodes:
    """Along the last axis."""
    parts = tape.dot(symbolic.apply(tape, _dirichlet_part, shares, concentrations), ONE)
    return tape.add(parts, symbolic.apply(tape, _lgamma, tape.dot(concentrations, ONE)))
