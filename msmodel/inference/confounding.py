"""For a model that is not of full rank: which parameters are confounded with which."""

from typing import Any

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import listing, plural
from msmodel.inference.uncertainty import Uncertainty
from msmodel.records import indexed


def confounded_sets(compiled: Compiled, uncertainty: Uncertainty) -> list[dict[str, Any]]:
    """Parameters are in one set if moving one along the flat directions forces the other to move."""
    generic = uncertainty.generic
    names: dict[int, list[str]] = {}
    for quantity in compiled.quantities if generic.null.size else ():
        if quantity.kind == "estimate" and not quantity.fixed:
            names.setdefault(quantity.nodes[0], []).append(indexed({"name": quantity.name, "at": quantity.at}))
    if not names:
        return []
    import networkx

    program, labels = compiled.program(list(names)), list(names.values())
    jacobian, values = program.jacobian(generic.point), program.values(generic.point)
    shares = generic.shares(jacobian)
    moving = np.flatnonzero(np.linalg.norm(shares, axis=1) > 1e-5)
    projection = shares[moving] @ np.linalg.pinv(shares[moving], rcond=1e-7)
    silent = (generic.null**2).sum(axis=1) > 1 - 1e-9
    sets = []
    for block in sorted(
        networkx.connected_components(networkx.Graph(np.argwhere(abs(projection) > 1e-9).tolist())), key=min
    ):
        places = sorted(block)
        members, lost = moving[places], round(float(projection[places, places].sum()))
        listed = [name for member in members for name in labels[member]]
        found: dict[str, Any] = {"parameters": listed, "redundant": lost, "product": None}
        log_product = (jacobian[members] / values[members, None]).sum(axis=0, keepdims=True)
        if abs(shares[members] @ generic.null.T)[:, ~silent].max(initial=0) < 1e-7:
            message = f"the data say nothing about {listing(listed)}"
        elif len(members) == 1:
            message = f"{listing(listed)} cannot be told apart from the model's other coefficients"
        elif lost == len(members) - 1 and np.linalg.norm(generic.shares(log_product)) < 1e-5:
            found["product"] = float(program.values(uncertainty.point)[members].prod())
            message = f"{listing(listed[:-1])} and {listed[-1]} are estimable only as a product, {found['product']:.4f}"
        else:
            message = (
                f"{listing(listed)} are confounded: they can move in {plural(lost, 'way')} without changing the fit"
            )
        sets.append(found | {"message": message})
    return sets
