"""What a fit minimises, and how it integrates the latent coordinates out."""

import numpy as np

from msmodel.inference.marginal.laplace import Laplace
from msmodel.inference.marginal.quadrature import Quadrature
from msmodel.inference.objective import Objective
from msmodel.inference.starts.states import first_guess
from msmodel.tape import Program
from msmodel.target.target import Target


def fit_density(target: Target, priors: bool) -> Program:
    """What a fit maximises."""
    return target.log_penalised if priors else target.log_likelihood


def marginal_objective(target: Target, priors: bool = False, near: np.ndarray | None = None) -> Objective:
    """`near` is a point whose latent values are a better first guess than the model's own."""
    program = fit_density(target, priors)
    if not target.latent.any():
        return Objective(program, target.unscaled)
    first = first_guess(target) if near is None else near
    if groups := target.small_groups(priors):
        return Quadrature(program, target.unscaled, target.latent, first, groups, target.tuning.adaptive_nodes)
    return Laplace(program, target.unscaled, target.latent, first)
