"""For a model that is not of full rank: which parameters are confounded with which."""

from typing import Any

import numpy as np

from msmodel.compile.compiled import Compiled
from msmodel.errors import listing, plural
from msmodel.inference.uncertainty import Record, Uncertainty


def indexed(record: Record) -> str:
    """`phi[time=6]`."""
    at = ", ".join(f"{index}={level}" for index, level in record["at"].items())
    return f"{record['name']}[{at}]" if at else record["name"]


def confounded_sets(compiled: Compiled, uncertainty: Uncertainty) -> list[dict[str, Any]]:
    generic = uncertainty.generic
    quantities = [q for q in compiled.quantities if q.kind == "estimate" and not q.fixed]
    if not generic.null.size or not quantities:
        return []
    program = compiled.program([quantity.nodes[0] for quantity in quantities])
    jacobian, values = program.jacobian(generic.point), program.values(generic.point)
    along = generic.shares(jacobian) @ generic.null.T
    sets = []
    for block in generic.blocks():
        members = np.flatnonzero(np.linalg.norm(along[:, block], axis=1) > 1e-5)
        if not members.size:
            continue
        names = [indexed({"name": quantities[q].name, "at": quantities[q].at}) for q in members]
        distinct = members[np.unique([quantities[q].nodes[0] for q in members], return_index=True)[1]]
        lost = round(float((generic.null[block] ** 2).sum()))
        found: dict[str, Any] = {"parameters": names, "redundant": lost, "product": None}
        log_product = (jacobian[distinct] / values[distinct, None]).sum(axis=0, keepdims=True)
        if lost == len(block):
            message = f"the data say nothing about {listing(names)}"
        elif lost == len(distinct) - 1 and np.linalg.norm(generic.shares(log_product)) < 1e-5:
            found["product"] = float(program.values(uncertainty.point)[distinct].prod())
            message = f"{listing(names[:-1])} and {names[-1]} are estimable only as a product, {found['product']:.4f}"
        else:
            message = (
                f"{listing(names)} are confounded: of their {len(block)} coefficients,"
                f" the data give only {plural(len(block) - lost, 'combination')}"
            )
        sets.append(found | {"message": message})
    return sets
