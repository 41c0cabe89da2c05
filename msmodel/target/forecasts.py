"""Latent values that no data depend on, as the years of a forecast.

Their densities integrate to 1, so they have no say in the likelihood. Laplace's method gives them one all the same: a
count's density has its mode where the population is large, and years of them pull the estimates that way. So `fit`
writes each as its centre, plus a standard normal number of standard deviations, which integrates out exactly.
"""

from typing import Any

import numpy as np

from msmodel.tape import Nodes, Tape, symbolic


def positive(f: Any, z: Any, centre: Any, sd: Any) -> Any:
    return centre * f.exp(z * sd / centre)


def between(f: Any, z: Any, centre: Any, sd: Any, lower: Any, upper: Any) -> Any:
    below, above = centre - lower, upper - centre
    return lower + (upper - lower) / (1 + above / below * f.exp(-z * sd * (upper - lower) / (below * above)))


def standard_density(f: Any, z: Any) -> Any:
    return -(z**2) / 2 - symbolic.LOG_ROOT_2PI


def informed(tape: Tape, data: Nodes, children: np.ndarray, parents: Nodes) -> np.ndarray:
    """Whether `data` depend on each coordinate. One that they do, among `children`, brings in its node in `parents`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    inputs = tape.input_nodes()
    users, operands = tape.uses()
    root = int(max(inputs.max(), data.max(initial=0), parents.max(initial=0), users.max(initial=0))) + 1
    origins = np.concatenate([users, inputs[children], np.full(len(data), root)])
    ends = np.concatenate([operands, parents, data])
    graph = coo_array((np.ones(len(ends), bool), (origins, ends)), (root + 1, root + 1)).tocsr()
    return np.isin(inputs, breadth_first_order(graph, root, return_predecessors=False))
