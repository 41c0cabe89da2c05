"""Why some values are not estimable, and which combinations of them are.

The `cause` is the `model` if no data of this design could tell them apart, the `design` if no observation could depend
on them at all, and the `data` if these data happen not to determine them.
"""

from typing import Any

import numpy as np

from msmodel.errors import listing, plural
from msmodel.inference.estimate import Estimate, Flag
from msmodel.inference.intervals.identifiability import identify
from msmodel.inference.intervals.quantities import estimates_of
from msmodel.inference.intervals.wald import Uncertainty
from msmodel.records import Record
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Target

_MOST_SHOWN = 3


def confounded_sets(target: Target, uncertainty: Uncertainty, estimates: list[Estimate]) -> list[dict[str, Any]]:
    names: dict[int, list[str]] = {}
    for estimate in estimates:
        if estimate.role is Role.PARAMETER and estimate.flag is Flag.NOT_ESTIMABLE:
            names.setdefault(estimate.quantity.nodes[0], []).append(estimate.label)
    if not names:
        return []
    flagged = _Flagged(target, uncertainty, names)
    in_model = ~uncertainty.generic.estimable(flagged.generic)
    return flagged.in_model(np.flatnonzero(in_model)) + flagged.in_data(np.flatnonzero(~in_model))


class _Flagged:
    """The parameters that are not estimable. A `member` is an index among them."""

    def __init__(self, target: Target, uncertainty: Uncertainty, names: dict[int, list[str]]) -> None:
        self.uncertainty, self.names = uncertainty, list(names.values())
        program, generic = target.program(list(names)), uncertainty.generic.point
        self.values, self.jacobian = program.values(uncertainty.point), program.jacobian(uncertainty.point)
        self.generic_values, self.generic = program.values(generic), program.jacobian(generic)
        bounds = {
            quantity.nodes[0]: quantity.bounds for quantity in target.quantities if quantity.role is Role.PARAMETER
        }
        self.bounds = np.array([bounds[node] for node in names])

    def _entry(self, members: np.ndarray, cause: str, redundant: int = 0) -> dict[str, Any]:
        listed = [name for member in members for name in self.names[member]]
        return {
            "parameters": listed,
            "cause": cause,
            "redundant": redundant,
            "product": None,
            "combination": None,
            "estimable": [],
        }

    def in_data(self, members: np.ndarray) -> list[dict[str, Any]]:
        wholly_flat = self.uncertainty.flat_share(self.jacobian[members]) > 0.99
        entries = []
        for group, words in ((members[wholly_flat], "say nothing about"), (members[~wholly_flat], "do not determine")):
            if group.size:
                entry = self._entry(group, "data")
                message = f"these data {words} {listing(entry['parameters'])}, though other data of this design could"
                entries.append(entry | {"message": message})
        return entries

    def in_model(self, members: np.ndarray) -> list[dict[str, Any]]:
        """Parameters are in one set if moving one along the null directions forces the other to move."""
        if not members.size:
            return []
        import networkx

        shares = self.uncertainty.generic.shares(self.generic[members])
        projection = shares @ np.linalg.pinv(shares, rcond=1e-7)
        blocks = networkx.connected_components(networkx.Graph(np.argwhere(abs(projection) > 1e-9).tolist()))
        return [
            self._described(members[indices], round(float(projection[indices, indices].sum())))
            for indices in sorted(map(sorted, blocks))
        ]

    def _described(self, members: np.ndarray, lost: int) -> dict[str, Any]:
        generic, entry = self.uncertainty.generic, self._entry(members, "model", lost)
        listed = entry["parameters"]
        heard = (generic.null**2).sum(axis=1) < 1 - 1e-9
        if abs(generic.shares(self.generic[members]) @ generic.null.T)[:, heard].max(initial=0) < 1e-7:
            message = f"the data say nothing about {listing(listed)}, and no data of this design could"
            return entry | {"cause": "design", "message": message}
        products = self._combinations(members, logs=True)
        entry["estimable"] = [self._product(members, powers) for powers in products]
        if len(products) < len(members) - lost:
            entry["estimable"] += [self._sum(members, weights) for weights in self._combinations(members, logs=False)]
        if len(members) == 1:
            message = f"{listing(listed)} cannot be told apart from the other coefficients"
        elif len(products) == 1 and (products[0] == 1).all():
            entry |= {"product": entry["estimable"][0]["estimate"], "combination": entry["estimable"][0]["combination"]}
            message = f"{listing(listed[:-1])} and {listed[-1]} are estimable only as a product, {entry['product']:.4f}"
        else:
            message = f"{listing(listed)} can move in {plural(lost, 'way')} without changing the fit"
            if shown := [f"{one['combination']} = {one['estimate']:.4f}" for one in entry["estimable"][:_MOST_SHOWN]]:
                message += f"; estimable: {', '.join(shown)}"
        return entry | {"message": f"confounded in the model: {message}"}

    def _combinations(self, members: np.ndarray, logs: bool) -> list[np.ndarray]:
        """Whole-number weights of the members, or of their logs, whose total no null direction changes.

        The point is generic, so weights that are simple fractions there are the same everywhere.
        """
        generic = self.uncertainty.generic
        moves = (self.generic[members] * generic.scale) @ generic.null
        if logs:
            if (self.bounds[members, 0] < 0).any():
                return []
            moves = moves / self.generic_values[members, None]
        found, basis = [], list[int]()
        for index, move in enumerate(moves):
            weights = np.linalg.lstsq(moves[basis].T, move, rcond=None)[0]
            if np.linalg.norm(weights @ moves[basis] - move) > 1e-7 * np.linalg.norm(move):
                basis.append(index)
                continue
            combination = np.zeros(len(members))
            combination[basis], combination[index] = -weights, 1
            if (whole := _whole_numbers(combination)) is not None:
                found.append(whole)
        return found

    def _product(self, members: np.ndarray, powers: np.ndarray) -> Record:
        members, powers = members[powers != 0], powers[powers != 0]
        factors = [
            ("* " if power > 0 else "/ ") + self.names[member][0] + (f"^{abs(power)}" if abs(power) > 1 else "")
            for member, power in zip(members, powers, strict=True)
        ]
        at_most_one = (powers > 0).all() and (self.bounds[members, 1] <= 1).all()
        with np.errstate(all="ignore"):
            value = np.prod(self.values[members] ** powers.astype(float))
            gradient = (value * powers / self.values[members]) @ self.jacobian[members]
        return self._record(factors, value, gradient, (0, 1 if at_most_one else np.inf))

    def _sum(self, members: np.ndarray, weights: np.ndarray) -> Record:
        terms = [
            ("+ " if weight > 0 else "- ") + (f"{abs(weight)} * " if abs(weight) > 1 else "") + self.names[member][0]
            for member, weight in zip(members, weights, strict=True)
            if weight
        ]
        return self._record(terms, weights @ self.values[members], weights @ self.jacobian[members], (-np.inf, np.inf))

    def _record(self, parts: list[str], value: float, gradient: np.ndarray, bounds: tuple[float, float]) -> Record:
        """The first of the `parts` has a positive weight, and needs no operator."""
        jacobian = gradient[None]
        quantity = Quantity(" ".join(parts)[2:], Role.DERIVED, {}, [], bounds)
        (estimate,) = self.uncertainty.summarise([quantity], np.array([value]), jacobian, 0 * jacobian)
        return {"combination": quantity.name} | estimate.numbers()


def _whole_numbers(weights: np.ndarray) -> np.ndarray | None:
    """The same proportions in small whole numbers, the first of them positive, if there are any."""
    denominators = np.arange(1, 5)[:, None]
    fits = abs(np.round(weights * denominators) / denominators - weights) <= 1e-6
    if not fits.any(axis=0).all() or abs(weights).max() > 12:
        return None
    whole = np.round(weights * np.lcm.reduce(1 + fits.argmax(axis=0))).astype(int)
    return whole * np.sign(whole[whole != 0][0])


def confounded_by_design(target: Target) -> list[dict[str, list[str]]]:
    """Without a fit: each set of parameters that no such data tell apart, and the combinations of them that they do."""
    if not target.size or not target.unit_counts.size:
        return []
    scale, none = np.ones(target.size), np.zeros((target.size, 0))
    generic = identify(target, target.coordinates.safe_point(), scale)
    uncertainty = Uncertainty(generic.point, none, none, scale, generic)
    found = confounded_sets(target, uncertainty, estimates_of(uncertainty, target, target.quantities))
    return [
        {"parameters": entry["parameters"], "estimable": [one["combination"] for one in entry["estimable"]]}
        for entry in found
        if entry["cause"] != "data"
    ]
