"""Which estimates get a profile interval in place of Wald's."""

import functools
import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from msmodel.errors import Kind, Note, listing
from msmodel.inference.accuracy import cuts_felt, wider_tuning
from msmodel.inference.estimate import Estimate, Flag, Method
from msmodel.inference.intervals.profile import Limits, Profiled, Surface, profile_limits
from msmodel.inference.intervals.quantities import estimates_of
from msmodel.inference.intervals.wald import Uncertainty, sampling_variances
from msmodel.inference.numerics.links import TOLERATED, Z, to_link
from msmodel.inference.pooled import Pooled
from msmodel.inference.same_optimum import SAME_DEVIANCE
from msmodel.parallel.executor import Executor, results_or_raise
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Target
from msmodel.target.units import Cut

_PRECISE = 0.1  # with a standard error under this on a link scale, Wald's interval is not worth checking
_AT_ONCE = 200
_SHORT = 0.02  # of an interval's width
_FELT_LEEWAY = 2.0  # in deviance
_FAR_LARGER, _BOUNDLESS = 2.0, 1000.0  # times an abundance, or its upper limit


@dataclass
class _Value:
    """Estimates that are one and the same node."""

    node: int
    estimates: list[Estimate]

    @property
    def estimate(self) -> Estimate:
        return self.estimates[0]

    @property
    def bounds(self) -> tuple[float, float]:
        return self.estimate.bounds

    def is_zero_sd(self, target: Target) -> bool:
        return self.estimate.name in target.traits.sds and self.estimate.value == 0

    @property
    def link(self) -> tuple[float, float]:
        """The estimate and its standard error on the link scale."""
        link, slope = to_link(self.estimate.value, *self.bounds)
        return float(link), float((self.estimate.se or 0.0) * slope)


@dataclass
class Better:
    """A point whose deviance is below the optimum's by `fall`, met while profiling this `estimate`."""

    estimate: str
    fall: float
    point: np.ndarray


class Profiler:
    """Gives the estimates of one fit their best intervals. `asked` is as `FitOptions.profile`."""

    def __init__(
        self, target: Target, uncertainty: Uncertainty, priors: bool, asked: Collection[str], executor: Executor
    ) -> None:
        self.target, self.uncertainty, self.priors = target, uncertainty, priors
        self.asked, self.executor = asked, executor
        self.better: Better | None = None
        self.lost: list[str] = []  # estimates whose profiles could not be followed
        self.cut_short: dict[str, Cut] = {}  # and those whose profiles ran into the end of a sum
        self.leeway = 0.0  # added to the rise in deviance that sets a limit
        self._widest = target  # with sums long enough for every profile so far

    @functools.cached_property
    def surface(self) -> Surface:
        surface = Surface.of(self._widest, self.uncertainty, self.priors)
        return replace(surface, chat=surface.chat * (1 + self.leeway / Z**2))

    def improve(self, estimates: list[Estimate], names: Collection[str] = ()) -> None:
        """For the model's own quantities, or those with these `names`. Leaves the limits in `extremes`."""
        if "none" in self.asked:
            return
        target, extremes = self.target, self.uncertainty.extremes
        values = self._values(target, estimates)
        self._allow_for_few_recaptures(values)
        # Any estimate on a boundary can bear on those that are wanted.
        extremes.boundary = self._profile(target, [value for value in values if value.estimate.flag])
        wanted = [value for value in values if not names or any(e.name in names for e in value.estimates)]
        extremes.interior = self._interior(target, wanted)
        self._widen(target, estimates, wanted)
        _take_in(target, values, [*extremes.boundary, *extremes.interior])
        self._widen_totals(estimates, [*extremes.boundary, *extremes.interior])
        self._release_counts(estimates, extremes.boundary)

    def _allow_for_few_recaptures(self, values: list[_Value]) -> None:
        """The term N! / (N - n)! itself favours N = n, by up to log(2πn) in deviance, since n is then certain.

        Recaptures usually outweigh that. Where they do not, the limits are set as if it were absent.
        """
        sizes = [value for value in values if value.estimate.role is Role.PARAMETER and value.bounds[0] > 1]
        for value in sizes if self.target.traits.counts_never_seen and not self.leeway else ():
            seen, size = value.bounds[0], value.estimate.value
            leeway = np.log((1 + 2 * np.pi * seen) / (1 + 2 * np.pi * seen * (1 - seen / size)))
            if not leeway > _FELT_LEEWAY:
                continue
            surface = replace(self.surface, chat=self.surface.chat * (1 + leeway / Z**2))
            profiled = Profiled(self.target.program([value.node]), value.bounds, value.estimate.se)
            (limits,) = profile_limits(surface, [profiled])
            if limits is not None and limits.upper > _FAR_LARGER * size + 10:
                self.leeway = float(leeway)
                del self.surface
                return

    def further(self, source: Target, quantities: list[Quantity]) -> list[Estimate]:
        """For other quantities, such as predictions. `source` has their nodes, and the fit's coordinates."""
        estimates = estimates_of(self.uncertainty, source, quantities)
        if "none" not in self.asked:
            values = self._values(source, estimates)
            self._profile(source, [value for value in values if value.estimate.flag])
            self._interior(source, values)
            self._widen(source, estimates, values)
        return estimates

    def _values(self, source: Target, estimates: list[Estimate]) -> list[_Value]:
        """Those that have a profile: functions of the coefficients alone, which the data determine."""
        by_node: dict[int, list[Estimate]] = {}
        for estimate in estimates:
            quantity = estimate.quantity
            plain = quantity.role is not Role.COEFFICIENT and len(quantity.nodes) == 1 and quantity.variance is None
            interior = estimate.se is not None and estimate.value > quantity.bounds[0]
            if plain and estimate.method is not Method.SIMULATED and (interior or estimate.flag is Flag.BOUNDARY):
                by_node.setdefault(quantity.nodes[0], []).append(estimate)
        values = [_Value(node, equal) for node, equal in by_node.items()]
        if not values or not source.latent.any():
            return values
        point = self.uncertainty.generic.point
        shifted = point + source.latent * np.random.default_rng(0).normal(0, 0.1, len(point))
        before, after = source.program(list(by_node)).values(np.array([point, shifted]))
        return [value for value, same in zip(values, before == after, strict=True) if same]

    def _interior(self, source: Target, values: list[_Value]) -> list[np.ndarray]:
        values = [value for value in values if value.estimate.se is not None]
        if not values:
            return []
        farthest = abs(self._boundary_moves(source, values)).max(axis=1, initial=0)
        for value, move in zip(values, farthest, strict=True):
            if move > 1:
                value.estimate.narrow = value.estimate.role is not Role.COMPLEMENT
        # As in `widening`, a move of m Wald half-widths takes the limit to m + 1 / 4m of them.
        poor = (farthest > 0.5) & (farthest + 0.25 / np.maximum(farthest, 0.5) > 1 + TOLERATED)
        poor |= ["all" in self.asked or any(e.name in self.asked for e in value.estimates) for value in values]
        doubtful = [index for index, value in enumerate(values) if not poor[index] and self._worth_checking(value)]
        for begin in range(0, len(doubtful), _AT_ONCE):
            part = doubtful[begin : begin + _AT_ONCE]
            poor[part] = self._lopsided(source, [values[index] for index in part])
        return self._profile(source, list(itertools.compress(values, poor)))

    def _boundary_moves(self, source: Target, values: list[_Value]) -> np.ndarray:
        """How far each value moves, in Wald half-widths, as each estimate on a boundary goes to its limit."""
        ends = self.uncertainty.extremes.boundary
        if not ends:
            return np.zeros((len(values), 0))
        reached = source.program([value.node for value in values]).values(np.array(ends))
        centres, errors = np.transpose([value.link for value in values])
        links = to_link(reached, *np.transpose([value.bounds for value in values]))[0]
        return np.clip(np.nan_to_num(links - centres), -1e100, 1e100).T / (Z * errors[:, None])

    def _worth_checking(self, value: _Value) -> bool:
        if np.isfinite(value.bounds).any():
            return value.link[1] > _PRECISE
        # With latent values each deviance is costly, but a vague parameter of a curve is lopsided as a rule.
        is_vague = value.link[1] > _PRECISE * abs(value.link[0]) and value.estimate.role is Role.PARAMETER
        return not self.target.latent.any() or (self.target.traits.fits_curves and is_vague)

    def _lopsided(self, source: Target, values: list[_Value]) -> np.ndarray:
        """Whether the deviance at Wald's limits is far from the parabola that they assume."""
        surface, point = self.surface, self.uncertainty.point
        outer, program = surface.objective.outer, source.program([value.node for value in values])
        root = self.uncertainty.root[outer]
        slopes = program.jacobian(point)[:, outer] @ root
        steps = np.zeros((len(values), len(point)))
        steps[:, outer] = Z * (slopes / np.linalg.norm(slopes, axis=1, keepdims=True)) @ root.T
        centres, errors = np.transpose([value.link for value in values])
        bounds = np.transpose([value.bounds for value in values])
        poor = np.zeros(len(values), bool)
        for points in (point - steps, point + steps):
            moved = abs(to_link(np.diag(program.values(points)), *bounds)[0] - centres) / errors
            unsettled = np.flatnonzero(~poor)
            heights = np.array(
                [surface.height(value) for value in surface.objective.values(points[unsettled][:, outer])]
            )
            poor[unsettled] = ~(
                ((1 - TOLERATED) * heights < moved[unsettled]) & (moved[unsettled] < (1 + TOLERATED) * heights)
            )
        return poor

    def _profile(self, source: Target, values: list[_Value]) -> list[np.ndarray]:
        """Returns the points at the limits."""
        if not values:
            return []
        profiled_values = [
            Profiled(
                source.program([value.node]),
                value.bounds,
                value.estimate.se,
                value.is_zero_sd(source),
            )
            for value in values
        ]
        found = self._limits(profiled_values)
        for value, profiled, limits in zip(values, profiled_values, found, strict=True):
            if limits is None:
                self.lost.append(value.estimate.label)
                continue
            if limits.fall > (self.better.fall if self.better else SAME_DEVIANCE):
                self.better = Better(value.estimate.label, limits.fall, limits.lowest)
            self._open_at_cuts(value, profiled, limits)
            for estimate in value.estimates:
                if estimate.flag and (limits.lower, limits.upper) == value.bounds:
                    estimate.flag = Flag.NOT_ESTIMABLE
                else:
                    estimate.set_interval(limits.lower, limits.upper, Method.PROFILE)
        return [end for limits in found if limits is not None for end in limits.ends]

    def _limits(self, profiled_values: list[Profiled]) -> list[Limits | None]:
        """A sum that is long enough at the estimate can be far too short at a limit, and would then set that limit."""
        width = self.surface.objective.width
        groups = [profiled_values[begin : begin + width] for begin in range(0, len(profiled_values), width)]
        by_group = results_or_raise(self.executor.map(profile_limits, self.surface, groups, "profiles"))
        found: list[Limits | None] = [limits for group in by_group for limits in group]
        ends = [[] if limits is None else limits.ends for limits in found]
        wider = wider_tuning(self._widest, [end for ends_of_one in ends for end in ends_of_one])
        if wider is None:
            return found
        again = [index for index, ends_of_one in enumerate(ends) if cuts_felt(self._widest, ends_of_one)]
        self._widest = self._widest.with_tuning(wider)
        del self.surface
        for index, limits in zip(again, self._limits([profiled_values[index] for index in again]), strict=True):
            found[index] = limits
        return found

    def _open_at_cuts(self, value: _Value, profiled: Profiled, limits: Limits) -> None:
        for end in limits.ends:
            for cut in cuts_felt(self._widest, [end]):
                self.cut_short[value.estimate.label] = cut
                if not cut.leaves_open:
                    continue
                if profiled.program.values(end)[0] < value.estimate.value:
                    limits.lower = value.bounds[0]
                else:
                    limits.upper = value.bounds[1]

    def _widen_totals(self, estimates: list[Estimate], ends: list[np.ndarray]) -> None:
        """An abundance can be as large as the lowest detection that a profile allows makes it."""
        source = self._widest
        if not ends:
            return
        totals = [
            q for q, estimate in enumerate(estimates) if estimate.quantity.variance is not None and estimate.upper
        ]
        if not totals:
            return
        reached = Pooled(source, [source.quantities[q] for q in totals]).values(np.array(ends)).max(axis=0)
        is_open = any(cut.leaves_open for cut in self.cut_short.values())
        # Horvitz and Thompson's keeps its usual interval, unless that is far out.
        margin = 1.0 if any(cut.is_abundance for cut in source.cuts) else _FAR_LARGER
        for total, most in zip((estimates[q] for q in totals), reached.tolist(), strict=True):
            if total.upper is not None and most > margin * total.upper:
                total.upper = np.inf if is_open or most > _BOUNDLESS * total.upper else most
                total.method = Method.WIDENED

    def _release_counts(self, estimates: list[Estimate], ends: list[np.ndarray]) -> None:
        """With psi at 1 every site is occupied; at its lower limit, a site with no detection may well be empty."""
        counts = [e for e in estimates if e.flag is Flag.BOUNDARY and e.quantity.variance is not None]
        for estimate in (count for count in counts if ends and np.isfinite(count.bounds).all()):
            quantity = estimate.quantity
            means = Pooled(self.target, [quantity]).values(np.array(ends))[:, 0]
            variances = np.concatenate([sampling_variances(self.target, [quantity], end) for end in ends])
            by_chance = Z * np.sqrt(self.uncertainty.chat * np.maximum(variances, 0))
            reached = np.clip([estimate.value, *(means - by_chance), *(means + by_chance)], *estimate.bounds)
            estimate.set_interval(reached.min(), reached.max(), Method.WIDENED)

    def cut_notes(self, model: str) -> list[Note]:
        notes = []
        for cut in {cut.name: cut for cut in self.cut_short.values()}.values():
            names = listing([name for name, cut_met in self.cut_short.items() if cut_met.name == cut.name], 4)
            outcome = "left open at one end" if cut.leaves_open else "too narrow"
            message = f"the data allow `{cut.name}` to pass {cut.last:,}, where its sum stops, so the interval of"
            advice = "; raise `upto`, or leave it out" if cut.chosen else ""
            notes.append(Note(Kind.INTERVAL, f"{message} {names} is {outcome}{advice}", cut.span, model=model))
        return notes

    def _widen(self, source: Target, estimates: list[Estimate], values: list[_Value]) -> None:
        """Where others' profiles show an interval too narrow. Random effects and pooled values can only be widened."""
        extremes = self.uncertainty.extremes
        wald = [e for e in estimates if e.role is not Role.COEFFICIENT and e.method is Method.WALD]
        wald = [estimate for estimate in wald if estimate.quantity.variance is None]
        if wald and extremes.boundary:
            extremes.widen(wald, Pooled(source, [estimate.quantity for estimate in wald]).values)
            self._profile(source, [value for value in values if value.estimate.method is Method.WIDENED])


def _take_in(target: Target, values: list[_Value], ends: list[np.ndarray]) -> None:
    """Every end lies on the same contour, so each profile must reach as far as any end takes it. One can stop short."""
    values = [value for value in values if value.estimate.method is Method.PROFILE]
    reached = target.program([value.node for value in values]).values(np.array(ends)).T if values and ends else ()
    for value, there in zip(values, reached, strict=False):
        lower, upper = value.estimate.lower, value.estimate.upper
        assert lower is not None and upper is not None
        slack = _SHORT * (upper - lower) if np.isfinite(upper - lower) else 0.0
        if there.min() < lower - slack or there.max() > upper + slack:
            # An end that goes so much farther is only where the search for an open limit stopped.
            is_open = upper > 0 and there.max() > _BOUNDLESS * max(upper, 1)
            upper = value.bounds[1] if is_open else max(upper, there.max())
            for estimate in value.estimates:
                estimate.set_interval(min(lower, there.min()), upper, Method.PROFILE)


def narrow_errors(model: str, estimates: list[Estimate]) -> list[Note]:
    """Said only of a fit whose estimates are shown."""
    narrow = [estimate.label for estimate in estimates if estimate.narrow]
    message = f"estimates on a boundary make the standard error too small for {listing(narrow, 4)}"
    return [Note(Kind.INTERVAL, f"{message}; use the interval given", model=model)] if narrow else []
