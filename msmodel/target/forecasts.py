"""Latent values that no data depend on, as the years of a forecast.

Their densities integrate to 1, so they have no say in the likelihood. Laplace's method gives them one all the same: a
count's density has its mode where the population is large, and years of them pull the estimates that way. So `fit`
writes each as its centre, moved by its spread times a standard normal coordinate, which integrates out exactly.
"""

from typing import Any

import numpy as np

from msmodel.tape import Nodes, Tape, symbolic

# The centre and the spread of each family that has them.
MOMENTS: dict[str, tuple[symbolic.Formula, symbolic.Formula]] = {
    "normal": (lambda f, mean, sd: mean, lambda f, mean, sd: sd),
    "student": (lambda f, df, location, scale: location, lambda f, df, location, scale: scale),
    "logistic": (lambda f, location, scale: location, lambda f, location, scale: scale * np.pi / 3**0.5),
    "lognormal": (lambda f, mean, sd: f.exp(mean), lambda f, mean, sd: f.exp(mean) * sd),
    "gamma": (lambda f, shape, rate: shape / rate, lambda f, shape, rate: shape**0.5 / rate),
    "exponential": (lambda f, rate: 1 / rate, lambda f, rate: 1 / rate),
    "halfnormal": (lambda f, sd: sd * (2 / np.pi) ** 0.5, lambda f, sd: sd * (1 - 2 / np.pi) ** 0.5),
    "beta": (lambda f, a, b: a / (a + b), lambda f, a, b: (a * b / (a + b + 1)) ** 0.5 / (a + b)),
    "uniform": (lambda f, lower, upper: (lower + upper) / 2, lambda f, lower, upper: (upper - lower) / 12**0.5),
}


def positive(f: Any, z: Any, centre: Any, spread: Any) -> Any:
    return centre * f.exp(z * spread / centre)


def between(f: Any, z: Any, centre: Any, spread: Any, lower: Any, upper: Any) -> Any:
    below, above = centre - lower, upper - centre
    return lower + (upper - lower) / (1 + above / below * f.exp(-z * spread * (upper - lower) / (below * above)))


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
