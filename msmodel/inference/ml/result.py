"""A maximum-likelihood fit."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel.inference.estimate import Estimate
from msmodel.inference.estimated import Estimated
from msmodel.inference.intervals.choice import Profiler
from msmodel.inference.intervals.wald import Uncertainty
from msmodel.inference.marginal.choice import fit_density
from msmodel.inference.ml.first_values import FirstValues
from msmodel.inference.ml.refinement import FitOptions
from msmodel.parallel.executor import Executor
from msmodel.records import Record
from msmodel.tape import Program


@dataclass(kw_only=True)
class MaximumLikelihood(Estimated):
    """`images` are other points that fit exactly as well. It has Wald intervals until it is `profiled`."""

    options: FitOptions
    minus2loglik: float
    k: int
    n_coefficients: int
    converged: bool
    start_deviances: list[float]
    starts_at_best: int
    estimates: list[Estimate]
    confounded: list[dict[str, Any]]
    uncertainty: Uncertainty
    optima: list[Record] = field(default_factory=list)
    images: list[np.ndarray] = field(default_factory=list)
    profiled: bool = False
    laplace_error: float | None = None  # how much too high `minus2loglik` is, as measured; None if it is exact
    first_values: FirstValues = field(default_factory=FirstValues)

    @property
    def sample_size(self) -> int:
        size = self.options.sample_size
        return size if isinstance(size, int) else getattr(self.data, size)

    @property
    def sample_size_is(self) -> str:
        """What the sample size counts, by name where the default has one."""
        if self.options.sample_size != "default":
            return str(self.options.sample_size)
        return next(
            (kind for kind in ("encounters", "releases") if getattr(self.data, kind) == self.sample_size), "default"
        )

    def profiler(self, executor: Executor | None = None) -> Profiler:
        options = self.options
        return Profiler(self.target, self.uncertainty, options.map, options.profile, executor or Executor())

    def qaicc(self, chat: float | None = None) -> float:
        """Infinite where the sample is too small for the correction."""
        spare = self.sample_size - self.k - 1
        correction = 2 * self.k * (self.k + 1) / spare if spare > 0 else math.inf if self.k else 0.0
        return self.minus2loglik / (chat or self.options.chat) + 2 * self.k + correction

    @property
    def density(self) -> Program:
        """What was maximised."""
        return fit_density(self.target, self.options.map)
