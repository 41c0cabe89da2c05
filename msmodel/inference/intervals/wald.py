"""Standard errors, Wald intervals and flags for any function of the coordinates, by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel.compile.model import Compiled, Quantity
from msmodel.inference.intervals.identifiability import Identifiability, identify
from msmodel.inference.intervals.widening import Extremes
from msmodel.inference.numerics.descent import Curvature
from msmodel.inference.numerics.jacobians import Jacobian, differences, finite, shares_along
from msmodel.inference.numerics.links import NEAR_BOUND, Z, from_link, lognormal_error, range_of, to_link
from msmodel.inference.numerics.sparse_covariance import Spread
from msmodel.inference.objective import Objective
from msmodel.records import Record

Batch = Callable[[np.ndarray], np.ndarray]
NO_INTERVAL: Record = {"se": None, "lower": None, "upper": None}
_AT_BOUND = 9.0  # on the link scale; past it an estimate is shown as the bound itself
_USELESS_ERROR = 20.0  # on the link scale


@dataclass
class Uncertainty:
    """The covariance is `root @ root.T`, plus ĉ times the `spread` of the hierarchical effects given the coefficients.

    The likelihood is flat along the columns of `flat`, times `scale`.
    """

    point: np.ndarray
    root: np.ndarray
    flat: np.ndarray
    scale: np.ndarray
    generic: Identifiability
    chat: float = 1.0
    extremes: Extremes = field(default_factory=Extremes)
    spread: Spread = field(default_factory=Spread.none)

    @classmethod
    def at(
        cls,
        compiled: Compiled,
        objective: Objective,
        optimum: np.ndarray,
        curvature: Curvature,
        chat: float,
        priors: bool,
    ) -> "Uncertainty":
        """With `priors`, they identify what the data do not, and `generic` keeps only its rank."""
        point, derivatives, spread = objective.complete(optimum)
        scale = np.ones(compiled.size)
        scale[objective.outer] = curvature.scale
        generic = identify(compiled, point, scale)
        if priors:
            generic.null = generic.null[:, :0]
        directions = derivatives @ (curvature.vectors * curvature.scale[:, None])
        is_flat = curvature.values < curvature.floor()
        doubtful = is_flat & (curvature.values > 1e-6)
        is_flat[doubtful] = ~_stretched(compiled, point, directions[:, doubtful], curvature.values[doubtful])
        is_flat[: generic.null.shape[1]] = True
        root = directions[:, ~is_flat] / np.sqrt(curvature.values[~is_flat])
        flat = np.linalg.qr(directions[:, is_flat] / scale[:, None])[0]
        return cls(point, root * np.sqrt(chat), flat, scale, generic, chat, spread=spread)

    def variances(self, jacobian: Jacobian) -> np.ndarray:
        jacobian = finite(jacobian)
        return ((jacobian @ self.root) ** 2).sum(axis=1) + self.chat * self.spread.variances(jacobian)

    def root_of(self, jacobian: np.ndarray) -> np.ndarray:
        """A dense root of the covariance of the quantities with these gradients."""
        if not jacobian[:, self.spread.order].any():
            return jacobian @ self.root
        effects = self.spread.draws(np.sqrt(self.chat) * np.eye(self.spread.size), len(self.point))
        return jacobian @ np.column_stack([self.root, effects.T])

    def flat_share(self, jacobian: Jacobian) -> np.ndarray:
        """How much of each gradient, from 0 to 1, lies in directions in which the likelihood is flat."""
        return np.linalg.norm(shares_along(jacobian, self.scale, self.flat), axis=1)

    def summarise(
        self,
        values: np.ndarray,
        jacobian: Jacobian,
        generic: Jacobian,
        bounds: np.ndarray,
        extra: Any = 0.0,
        counts: Any = False,
    ) -> list[Record]:
        """`generic` is the Jacobian at the generic point, and `extra` a variance to add on the link scale.

        `counts` marks numbers of animals that have a sampling variance, and so no profile.
        """
        low, high = np.reshape(bounds, (-1, 2)).T
        links, slopes = to_link(values, low, high)
        is_flat = self.flat_share(jacobian) > 3e-3
        with np.errstate(all="ignore"):
            link_se = np.sqrt(self.variances(jacobian) * slopes**2 + extra)
            counts = counts & np.isfinite(low) & np.isinf(high)
            reach = Z * np.where(counts, lognormal_error(link_se), link_se)
            lower, upper = (from_link(links + side * reach, low, high) for side in (-1, 1))
            # A log-normal never reaches 0, yet when few are missed it may be none.
            by_chance = low + (values - low) * np.maximum(0, 1 - Z * np.sqrt(extra))
            lower = np.where(counts, np.fmin(lower, by_chance), lower)
            se = link_se / slopes
        near = (np.isfinite(low) & (links < -NEAR_BOUND)) | (np.isfinite(high) & (links > NEAR_BOUND))
        undetermined = is_flat | ~(link_se < _USELESS_ERROR)
        running_away = undetermined & np.isfinite(low) & np.isinf(high) & (links > NEAR_BOUND)
        estimable = self.generic.estimable(generic)
        records = []
        for q, value in enumerate(values.tolist()):
            record: Record = {"estimate": value, **NO_INTERVAL, "flag": None}
            if estimable[q] and near[q] and undetermined[q]:
                record["flag"] = "boundary"
                if abs(links[q]) > _AT_BOUND:
                    record["estimate"] = float(low[q] if links[q] < 0 else high[q])
            elif not estimable[q] or is_flat[q] or running_away[q]:
                record["flag"] = "not estimable"
            elif link_se[q] > 0:
                record |= {"se": float(se[q]), "lower": float(lower[q]), "upper": float(upper[q])}
            records.append(record)
        return records

    def of_function(self, function: Batch, bounds: np.ndarray) -> list[Record]:
        """For a function of a batch of points that is not on the tape, and so cannot be profiled."""
        jacobian = differences(function, self.point, self.scale)
        generic = differences(function, self.generic.point, self.scale) if self.generic.null.size else jacobian
        records = self.summarise(function(self.point[None])[0], jacobian, generic, bounds)
        self.extremes.widen(records, function, bounds)
        return records

    def of_quantities(self, compiled: Compiled, quantities: list[Quantity]) -> list[Record]:
        """A pooled quantity is the mean of its members, and its interval includes their spread."""
        if not quantities:
            return []
        pooled = Pooled(compiled, quantities)
        values, bounds = pooled.values(self.point), np.array([quantity.bounds for quantity in quantities])
        # A model may expect fewer animals than were seen. Such a value has no distance from its bound to take a log of.
        below = values < bounds[:, 0] - 1e-6 * (1 + abs(values))
        bounds[below, 0] = -np.inf
        sampling = self.chat * sampling_variances(compiled, quantities, self.point)
        with np.errstate(all="ignore"):
            extra = pooled.link_spread(self.point) + np.where(
                sampling > 0, sampling * to_link(values, *bounds.T)[1] ** 2, 0
            )
        jacobian = pooled.jacobian(self.point, self.scale)
        generic = pooled.jacobian(self.generic.point, self.scale) if self.generic.null.size else jacobian
        records = self.summarise(values, jacobian, generic, bounds, extra, sampling > 0)
        constant = pooled.constant(self.point, self.generic.point) & ~(sampling > 0)
        estimable = self.generic.estimable(generic)
        for q, (quantity, record) in enumerate(zip(quantities, records, strict=True)):
            if constant[q]:
                record |= {"estimate": float(values[q]), **NO_INTERVAL, "flag": "fixed"}
            elif record["flag"] and estimable[q]:
                record |= self._at_limit(compiled, quantity, record)
            elif below[q] and record["se"] is not None:
                record |= {end: max(record[end], quantity.bounds[0]) for end in ("lower", "upper")}
        return [label(quantity) | record for quantity, record in zip(quantities, records, strict=True)]

    def _at_limit(self, compiled: Compiled, quantity: Quantity, record: Record) -> Record:
        """What more can be said of a flagged value that the design could determine."""
        if quantity.kind == "coefficient":
            return {"flag": "boundary"} if abs(record["estimate"]) > 6 else {}
        if record["flag"] == "boundary":
            return {}
        low, high = quantity.bounds
        is_count = low > 0 or (low == 0 and quantity.kind == "estimate")
        if is_count and np.isinf(high) and record["estimate"] - low > max(np.exp(NEAR_BOUND), 10 * low):
            return {"estimate": np.inf}
        return self._at_own_limit(compiled, quantity) if quantity.kind == "derived" else {}

    @np.errstate(invalid="ignore")  # `1 / (1 - phi)` has no limit
    def _at_own_limit(self, compiled: Compiled, quantity: Quantity) -> Record:
        """`100 * phi` stops at 100 when phi is 1, which its usual range does not tell."""
        saturated = abs(self.point) > _AT_BOUND
        if len(quantity.nodes) > 1 or not saturated.any():
            return {}
        program = compiled.program(quantity.nodes)
        value, limit = program.values(np.array([self.point, np.where(saturated, 3, 1) * self.point]))[:, 0].tolist()
        # It is a limit only if each coefficient, drawn back from its boundary, moves the value the same way.
        drawn_back = np.where(np.eye(len(saturated), dtype=bool)[saturated], 3 * np.sign(self.point), self.point)
        moves = program.values(drawn_back)[:, 0] - limit
        moves = moves[abs(moves) > 100 * abs(value - limit)]
        still = abs(program(self.point)[1]).max() < 1e-2 * abs(moves).max(initial=0)
        if not still or np.ptp(np.sign(moves)):
            return {}
        low, high = range_of(quantity.bounds)
        return {"estimate": limit, "flag": "boundary", "range": [limit, high] if moves[0] > 0 else [low, limit]}


class Pooled:
    """Quantities as functions of the coordinates, each the mean of its nodes."""

    def __init__(self, compiled: Compiled, quantities: list[Quantity]) -> None:
        self.quantities, self.hierarchical = quantities, compiled.latent.any()
        self.program = compiled.program([node for quantity in quantities for node in quantity.nodes])
        self.sizes = np.array([len(quantity.nodes) for quantity in quantities])

    def _means(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            return (np.add.reduceat(rows, np.cumsum(self.sizes) - self.sizes).T / self.sizes).T

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._means(self.program.values(points).T).T

    def jacobian(self, point: np.ndarray, scale: np.ndarray) -> Jacobian:
        if self.hierarchical:
            from scipy import sparse

            members, bounds = np.arange(self.program.outputs), np.append(0, np.cumsum(self.sizes))
            means = sparse.csr_array((np.repeat(1 / self.sizes, self.sizes), members, bounds))
            return means @ self.program.sparse_jacobian(point)
        if self.program.outputs > 2000 + 20 * len(point):
            return self._means(differences(self.program.values, point, scale))
        return self._means(self.program.jacobian(point))

    def link_spread(self, point: np.ndarray) -> np.ndarray:
        """The variance among each quantity's members, on its link scale."""
        bounds = np.repeat([quantity.bounds for quantity in self.quantities], self.sizes, axis=0)
        links = to_link(self.program.values(point), *bounds.T)[0]
        with np.errstate(invalid="ignore"):
            return np.where(self.sizes > 1, self._means((links - np.repeat(self._means(links), self.sizes)) ** 2), 0)

    def constant(self, estimate: np.ndarray, generic: np.ndarray) -> np.ndarray:
        """Fixed by the spec, or by cancelling, as a difference between the sexes is in a model without sex."""
        here, there, opposite = self.values(np.array([estimate, generic, -generic]))
        same = np.isclose(here, there, rtol=1e-13, atol=1e-15) & np.isclose(here, opposite, rtol=1e-13, atol=1e-15)
        return np.array(
            [q.fixed or (q.kind == "derived" and own) for q, own in zip(self.quantities, np.ravel(same), strict=True)]
        )


def _stretched(compiled: Compiled, point: np.ndarray, directions: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """Which directions only look flat, as the logit stretches 0.998 with an error of 0.2 to an error of 100."""
    nodes = [quantity.nodes[0] for quantity in compiled.quantities if quantity.kind == "estimate"]
    if not nodes or not curvatures.size:
        return np.zeros(len(curvatures), bool)
    values = compiled.program(nodes, False).values(np.array([point, *(point + 1e-3 * directions.T)]))
    slopes = abs(values[1:] - values[0]).max(axis=1) / 1e-3
    return (slopes > 5e-4) & (slopes**2 < curvatures)


def sampling_variances(compiled: Compiled, quantities: list[Quantity], point: np.ndarray) -> np.ndarray:
    """The variance that each quantity would have even if the parameters were known."""
    nodes = {q: quantity.variance for q, quantity in enumerate(quantities) if quantity.variance is not None}
    variances = np.zeros(len(quantities))
    if nodes:
        variances[list(nodes)] = compiled.program(list(nodes.values()), False).values(point)
    return variances


def label(quantity: Quantity) -> Record:
    return {
        "name": quantity.name,
        "at": quantity.at,
        "kind": quantity.kind,
        "cover": quantity.cover,
        "range": range_of(quantity.bounds),
        **({"seen": quantity.seen} if quantity.seen else {}),
        **({"sampled": True} if quantity.variance is not None else {}),
    }
