"""Standard errors, intervals and flags for any function of the coordinates, by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel.compile.labels.quantities import Quantity
from msmodel.compile.model import Compiled
from msmodel.inference.identifiability import Identifiability
from msmodel.inference.scales import from_link, to_link
from msmodel.records import Record

Z = 1.959963984540054
Batch = Callable[[np.ndarray], np.ndarray]


@dataclass
class Uncertainty:
    """The covariance is `root @ root.T`. The likelihood is flat along the columns of `flat`, times `scale`."""

    point: np.ndarray
    root: np.ndarray
    flat: np.ndarray
    scale: np.ndarray
    generic: Identifiability

    def summarise(
        self, values: np.ndarray, jacobian: np.ndarray, generic: np.ndarray, bounds: np.ndarray, extra: Any = 0.0
    ) -> list[Record]:
        """`generic` is the Jacobian at the generic point, and `extra` a variance to add on the link scale."""
        low, high = np.reshape(bounds, (-1, 2)).T
        links, slopes = to_link(values, low, high)
        with np.errstate(all="ignore"):
            jacobian = np.nan_to_num(jacobian)
            link_se = np.sqrt(((jacobian @ self.root) ** 2).sum(axis=1) * slopes**2 + extra)
            scaled = jacobian * self.scale
            is_flat = np.linalg.norm(scaled @ self.flat, axis=1) > 3e-3 * np.linalg.norm(scaled, axis=1)
            near = (np.isfinite(low) & (links < -6.9)) | (np.isfinite(high) & (links > 6.9))
            on_boundary = near & (is_flat | ~(link_se < 20))
            lower, upper = (from_link(links + side * Z * link_se, low, high) for side in (-1, 1))
            se = link_se / slopes
        confounded = np.linalg.norm(self.generic.shares(generic), axis=1) > 1e-5
        records = []
        for q, value in enumerate(values.tolist()):
            flag = (
                "not estimable"
                if confounded[q]
                else "boundary"
                if on_boundary[q]
                else "not estimable"
                if is_flat[q]
                else None
            )
            record = {"estimate": value, "se": None, "lower": None, "upper": None, "flag": flag}
            if flag == "boundary" and abs(links[q]) > 9:
                record["estimate"] = float(low[q] if links[q] < 0 else high[q])
            elif flag is None and link_se[q] > 0:
                record |= {"se": float(se[q]), "lower": float(lower[q]), "upper": float(upper[q])}
            records.append(record)
        return records

    def of_function(self, function: Batch, bounds: np.ndarray) -> list[Record]:
        """For a function of a batch of points that is not on the tape."""
        jacobians = [differences(function, point, self.scale) for point in (self.point, self.generic.point)]
        return self.summarise(function(self.point[None])[0], jacobians[0], jacobians[1], bounds)

    def of_quantities(self, compiled: Compiled, quantities: list[Quantity]) -> list[Record]:
        """A pooled quantity is the mean of its members, and its interval includes their spread."""
        if not quantities:
            return []
        program = compiled.program([node for quantity in quantities for node in quantity.nodes])
        sizes = np.array([len(quantity.nodes) for quantity in quantities])
        begins, bounds = np.cumsum(sizes) - sizes, np.array([quantity.bounds for quantity in quantities])

        def pooled(rows: np.ndarray) -> np.ndarray:
            with np.errstate(invalid="ignore", over="ignore"):
                return (np.add.reduceat(rows, begins).T / sizes).T

        def jacobian(point: np.ndarray) -> np.ndarray:
            many = program.outputs > 2000 + 20 * len(point)
            return pooled(differences(program.values, point, self.scale) if many else program.jacobian(point))

        members = program.values(self.point)
        with np.errstate(invalid="ignore"):
            links = to_link(members, *np.repeat(bounds, sizes, axis=0).T)[0]
            extra = np.where(sizes > 1, pooled((links - np.repeat(pooled(links), sizes)) ** 2), 0)
        generic = jacobian(self.generic.point) if self.generic.null.size else np.zeros((len(sizes), len(self.point)))
        records = self.summarise(pooled(members), jacobian(self.point), generic, bounds, extra)
        estimable = np.linalg.norm(self.generic.shares(generic), axis=1) <= 1e-5
        for quantity, record, is_estimable in zip(quantities, records, estimable, strict=True):
            if quantity.fixed:
                record |= {"se": None, "lower": None, "upper": None, "flag": "fixed"}
            elif quantity.kind == "coefficient" and record["flag"] and is_estimable and abs(record["estimate"]) > 6:
                record["flag"] = "boundary"
            elif quantity.kind == "derived" and record["flag"] == "not estimable" and is_estimable:
                record |= self._at_own_limit(compiled, quantity)
        return [label(quantity) | record for quantity, record in zip(quantities, records, strict=True)]

    def _at_own_limit(self, compiled: Compiled, quantity: Quantity) -> Record:
        """`100 * phi` stops at 100 when phi is 1, which its usual range does not tell."""
        program, saturated = compiled.program(quantity.nodes), abs(self.point) > 9
        if len(quantity.nodes) > 1 or not saturated.any():
            return {}
        value, limit = program.values(np.array([self.point, np.where(saturated, 3, 1) * self.point]))[:, 0].tolist()
        # It is a limit only if each coefficient, drawn back from its boundary, moves the value the same way.
        drawn_back = np.where(np.eye(len(saturated), dtype=bool)[saturated], 3 * np.sign(self.point), self.point)
        moves = program.values(drawn_back)[:, 0] - limit
        moves = moves[abs(moves) > 100 * abs(value - limit)]
        still = abs(program(self.point)[1]).max() < 1e-2 * abs(moves).max(initial=0)
        if not still or np.ptp(np.sign(moves)):
            return {}
        low, high = label(quantity)["range"]
        return {"estimate": limit, "flag": "boundary", "range": [limit, high] if moves[0] > 0 else [low, limit]}


def label(quantity: Quantity) -> Record:
    bounds = [bound if np.isfinite(bound) else None for bound in quantity.bounds]
    return {"name": quantity.name, "at": quantity.at, "kind": quantity.kind, "cover": quantity.cover, "range": bounds}


def differences(function: Batch, point: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The Jacobian by central differences, with what is only rounding set to 0."""
    steps = np.diag(1e-5 * np.where(scale > 0, scale, 1))
    above, below = function(point + steps), function(point - steps)
    with np.errstate(invalid="ignore"):
        change = np.where(abs(above - below) > 1e-15 * abs(above), above - below, 0)
    return change.T / (2 * np.diag(steps))
