"""Which estimates get a profile interval in place of Wald's."""

import functools
import itertools
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from msmodel.compile.model import Compiled, Cut, Quantity
from msmodel.errors import Kind, Note, listing
from msmodel.inference.accuracy import cuts_felt, wider_tuning
from msmodel.inference.intervals.profile import Limits, Surface, Target, profile_limits
from msmodel.inference.intervals.wald import Pooled, Uncertainty
from msmodel.inference.numerics.links import TOLERATED, Z, bounds_of, range_of, to_link
from msmodel.inference.thresholds import SAME_DEVIANCE
from msmodel.parallel.executor import Executor, results_or_raise
from msmodel.records import Record, indexed

_PRECISE = 0.1  # with a standard error under this on a link scale, Wald's interval is not worth checking
_AT_ONCE = 200


@dataclass
class _Value:
    """Estimates that are one and the same node."""

    node: int
    records: list[Record]

    @property
    def record(self) -> Record:
        return self.records[0]

    @property
    def bounds(self) -> tuple[float, float]:
        return bounds_of(self.record["range"])

    @property
    def link(self) -> tuple[float, float]:
        """The estimate and its standard error on the link scale."""
        link, slope = to_link(self.record["estimate"], *self.bounds)
        return float(link), float(self.record["se"] * slope)


@dataclass
class Better:
    """A point whose deviance is below the optimum's by `fall`, met while profiling this `estimate`."""

    estimate: str
    fall: float
    point: np.ndarray


class Profiler:
    """Gives the records of one fit their best intervals. `asked` is as `FitOptions.profile`."""

    def __init__(
        self, compiled: Compiled, uncertainty: Uncertainty, priors: bool, asked: Collection[str], executor: Executor
    ) -> None:
        self.compiled, self.uncertainty, self.priors = compiled, uncertainty, priors
        self.asked, self.executor = asked, executor
        self.better: Better | None = None
        self.lost: list[str] = []  # estimates whose profiles could not be followed
        self.cut_short: dict[str, Cut] = {}  # and those whose profiles ran into the end of a sum
        self._widest = compiled  # with sums long enough for every profile so far

    @functools.cached_property
    def surface(self) -> Surface:
        return Surface.of(self._widest, self.uncertainty, self.priors)

    def estimates(self, records: list[Record], names: Collection[str] = ()) -> None:
        """For the model's own quantities, or those with these `names`. Leaves the limits in the fit's `extremes`."""
        if "none" in self.asked:
            return
        compiled, extremes = self.compiled, self.uncertainty.extremes
        values = self._values(compiled, compiled.quantities, records)
        # Any estimate on a boundary can bear on those that are wanted.
        extremes.boundary = self._profile(compiled, [value for value in values if value.record["flag"]])
        wanted = [value for value in values if not names or any(r["name"] in names for r in value.records)]
        extremes.interior = self._interior(compiled, wanted)
        self._widen(compiled, compiled.quantities, records, wanted)
        self._widen_totals(records, [*extremes.boundary, *extremes.interior])

    def further(self, source: Compiled, quantities: list[Quantity]) -> list[Record]:
        """The records of other quantities, such as predictions. `source` has their nodes, and the fit's coordinates."""
        records = self.uncertainty.of_quantities(source, quantities)
        if "none" not in self.asked:
            values = self._values(source, quantities, records)
            self._profile(source, [value for value in values if value.record["flag"]])
            self._interior(source, values)
            self._widen(source, quantities, records, values)
        return records

    def _values(self, source: Compiled, quantities: list[Quantity], records: list[Record]) -> list[_Value]:
        """Those that have a profile: functions of the coefficients alone, which the data determine."""
        by_node: dict[int, list[Record]] = {}
        for quantity, record in zip(quantities, records, strict=True):
            plain = quantity.kind != "coefficient" and len(quantity.nodes) == 1 and quantity.variance is None
            interior = record["se"] is not None and record["estimate"] > quantity.bounds[0]
            if plain and (interior or record["flag"] == "boundary"):
                by_node.setdefault(quantity.nodes[0], []).append(record)
        values = [_Value(node, own) for node, own in by_node.items()]
        if not values or not source.latent.any():
            return values
        point = self.uncertainty.generic.point
        shifted = point + source.latent * np.random.default_rng(0).normal(0, 0.1, len(point))
        before, after = source.program(list(by_node)).values(np.array([point, shifted]))
        return [value for value, same in zip(values, before == after, strict=True) if same]

    def _interior(self, source: Compiled, values: list[_Value]) -> list[np.ndarray]:
        values = [value for value in values if value.record["se"] is not None]
        if not values:
            return []
        farthest = abs(self._boundary_moves(source, values)).max(axis=1, initial=0)
        for value, move in zip(values, farthest, strict=True):
            if move > 1:
                value.record["narrow"] = value.record["kind"] != "complement"
        # As in `widening`, a move of m Wald half-widths takes the limit to m + 1 / 4m of them.
        poor = (farthest > 0.5) & (farthest + 0.25 / np.maximum(farthest, 0.5) > 1 + TOLERATED)
        poor |= ["all" in self.asked or any(r["name"] in self.asked for r in value.records) for value in values]
        doubtful = [place for place, value in enumerate(values) if not poor[place] and self._worth_checking(value)]
        for begin in range(0, len(doubtful), _AT_ONCE):
            part = doubtful[begin : begin + _AT_ONCE]
            poor[part] = self._lopsided(source, [values[place] for place in part])
        return self._profile(source, list(itertools.compress(values, poor)))

    def _boundary_moves(self, source: Compiled, values: list[_Value]) -> np.ndarray:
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
        return not self.compiled.latent.any()  # where each deviance is costly

    def _lopsided(self, source: Compiled, values: list[_Value]) -> np.ndarray:
        """Whether the deviance at Wald's limits is far from the parabola that they assume."""
        surface, point = self.surface, self.uncertainty.point
        outer, program = surface.objective.outer, source.program([value.node for value in values])
        root = self.uncertainty.root[outer]
        spread = program.jacobian(point)[:, outer] @ root
        steps = np.zeros((len(values), len(point)))
        steps[:, outer] = Z * (spread / np.linalg.norm(spread, axis=1, keepdims=True)) @ root.T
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

    def _profile(self, source: Compiled, values: list[_Value]) -> list[np.ndarray]:
        """Returns the points at the limits."""
        if not values:
            return []
        targets = [Target(source.program([value.node]), value.bounds, value.record["se"]) for value in values]
        found = self._limits(targets)
        for value, target, limits in zip(values, targets, found, strict=True):
            if limits is None:
                self.lost.append(indexed(value.record))
                continue
            if limits.fall > (self.better.fall if self.better else SAME_DEVIANCE):
                self.better = Better(indexed(value.record), limits.fall, limits.lowest)
            self._open_at_cuts(value, target, limits)
            lower, upper = range_of((limits.lower, limits.upper))
            for record in value.records:
                if record["flag"] and (limits.lower, limits.upper) == value.bounds:
                    record["flag"] = "not estimable"
                else:
                    record |= {"lower": lower, "upper": upper, "interval": "profile"}
        return [end for limits in found if limits is not None for end in limits.ends]

    def _limits(self, targets: list[Target]) -> list[Limits | None]:
        """A sum that is long enough at the estimate can be far too short at a limit, and would then set that limit."""
        width = self.surface.objective.width
        groups = [targets[begin : begin + width] for begin in range(0, len(targets), width)]
        by_group = results_or_raise(self.executor.map(profile_limits, self.surface, groups, "profiles"))
        found: list[Limits | None] = [limits for group in by_group for limits in group]
        ends = [[] if limits is None else limits.ends for limits in found]
        wider = wider_tuning(self._widest, [end for own in ends for end in own])
        if wider is None:
            return found
        again = [place for place, own in enumerate(ends) if cuts_felt(self._widest, own)]
        self._widest = self._widest.with_tuning(wider)
        del self.surface
        for place, limits in zip(again, self._limits([targets[place] for place in again]), strict=True):
            found[place] = limits
        return found

    def _open_at_cuts(self, value: _Value, target: Target, limits: Limits) -> None:
        for end in limits.ends:
            for cut in cuts_felt(self._widest, [end]):
                self.cut_short[indexed(value.record)] = cut
                if not cut.leaves_open:
                    continue
                if target.program.values(end)[0] < value.record["estimate"]:
                    limits.lower = value.bounds[0]
                else:
                    limits.upper = value.bounds[1]

    def _widen_totals(self, records: list[Record], ends: list[np.ndarray]) -> None:
        """A total of summed-out counts can be as large as the lowest detection that a profile allows makes it."""
        source = self._widest
        if not (ends and any(cut.is_abundance for cut in source.cuts)):
            return
        places = [q for q, own in enumerate(source.quantities) if own.variance is not None and records[q].get("upper")]
        if not places:
            return
        reached = Pooled(source, [source.quantities[q] for q in places]).values(np.array(ends)).max(axis=0)
        is_open = any(cut.leaves_open for cut in self.cut_short.values())
        for place, most in zip(places, reached.tolist(), strict=True):
            if most > records[place]["upper"]:
                records[place] |= {"upper": None if is_open else most, "interval": "widened"}

    def cut_notes(self, model: str) -> list[Note]:
        notes = []
        for cut in {cut.name: cut for cut in self.cut_short.values()}.values():
            names = listing([name for name, own in self.cut_short.items() if own.name == cut.name], 4)
            outcome = "left open at one end" if cut.leaves_open else "too narrow"
            message = f"the data allow `{cut.name}` to pass {cut.last:,}, where its sum stops, so the interval of"
            advice = "; raise `upto`, or leave it out" if cut.chosen else ""
            notes.append(Note(Kind.INTERVAL, f"model {model}: {message} {names} is {outcome}{advice}", cut.span))
        return notes

    def _widen(self, source: Compiled, quantities: list[Quantity], records: list[Record], values: list[_Value]) -> None:
        """Where others' profiles show an interval too narrow. Random effects and pooled values can only be widened."""
        extremes = self.uncertainty.extremes
        places = [q for q, record in enumerate(records) if record["kind"] != "coefficient" and "interval" not in record]
        places = [q for q in places if quantities[q].variance is None]
        if places and extremes.boundary:
            bounds = np.array([bounds_of(records[q]["range"]) for q in places])
            pooled = Pooled(source, [quantities[q] for q in places])
            extremes.widen([records[q] for q in places], pooled.values, bounds)
            self._profile(source, [value for value in values if value.record.get("interval") == "widened"])


def narrow_errors(model: str, records: list[Record]) -> list[Note]:
    """Said only of a fit whose estimates are shown."""
    narrow = [indexed(record) for record in records if record.get("narrow")]
    if not narrow:
        return []
    message = f"estimates on a boundary make the standard error too small for {listing(narrow, 4)}"
    return [Note(Kind.INTERVAL, f"model {model}: {message}; use the interval given")]
