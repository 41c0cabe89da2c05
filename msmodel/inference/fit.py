"""Maximum likelihood, from a compiled model to flagged estimates."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import InputError, Note
from msmodel.inference.accuracy import finer_tuning, underflow_notes
from msmodel.inference.confounding import confounded_sets
from msmodel.inference.executor import Executor, one_thread
from msmodel.inference.identifiability import Identifiability, identify
from msmodel.inference.intervals import add_profiles
from msmodel.inference.objective import Objective, marginal_objective
from msmodel.inference.profile import Surface
from msmodel.inference.results import Origin, describe_data
from msmodel.inference.search import SAME_DEVIANCE, Optimum, search
from msmodel.inference.starts import Starts
from msmodel.inference.uncertainty import Uncertainty
from msmodel.records import Record


@dataclass(frozen=True)
class FitOptions:
    """`profile` is `boundary`, `all` or `none`, or names parameters. `starts` unset means as many as it takes."""

    chat: float = 1.0
    sample_size: str | int = "encounters"
    starts: int | None = None
    seed: int = 1
    map: bool = False
    profile: tuple[str, ...] = ("boundary",)


@dataclass
class MaximumLikelihood:
    name: str
    options: FitOptions
    minus2loglik: float
    k: int
    n_coefficients: int
    converged: bool
    start_deviances: list[float]
    starts_at_best: int
    records: list[Record]
    confounded: list[dict[str, Any]]
    data: dict[str, Any]
    uncertainty: Uncertainty
    origin: Origin
    integrated: list[str]
    notes: list[Note] = field(default_factory=list)

    @property
    def sample_size(self) -> int:
        size = self.options.sample_size
        return size if isinstance(size, int) else self.data[size]

    def qaicc(self, chat: float | None = None) -> float:
        """Infinite where the sample is too small for the correction."""
        spare = self.sample_size - self.k - 1
        correction = 2 * self.k * (self.k + 1) / spare if spare > 0 else math.inf if self.k else 0.0
        return self.minus2loglik / (chat or self.options.chat) + 2 * self.k + correction


def maximise(
    compiled: Compiled, options: FitOptions, executor: Executor, notes: list[Note], first: np.ndarray | None = None
) -> tuple[Compiled, Objective, Optimum]:
    """The optimum, on a model made finer for as long as its approximations show at the estimate."""
    if not compiled.unit_counts.size and not options.map:
        raise InputError(
            "there are no data to fit; `sample` draws from the priors", compiled.model.candidate.statements[0].span
        )
    while True:
        program = compiled.log_penalised if options.map else compiled.log_likelihood
        objective = marginal_objective(compiled, program)
        optimum = search(objective, Starts(compiled, program, options.seed), options.starts, executor, first)
        first = objective.complete(optimum.point)[0]
        finer = finer_tuning(compiled, first[None], notes)
        if finer is None:
            return compiled, objective, optimum
        compiled = compiled.with_tuning(finer)


def fit_model(
    compiled: Compiled, options: FitOptions, executor: Executor | None = None, first: np.ndarray | None = None
) -> MaximumLikelihood:
    with one_thread():
        return _fit(compiled, options, executor or Executor(), first)


def _fit(compiled: Compiled, options: FitOptions, executor: Executor, first: np.ndarray | None) -> MaximumLikelihood:
    notes: list[Note] = []
    quantities = compiled.quantities  # a mistake in a `derive` is found before the fit, not after
    named = set(options.profile) - {"boundary", "all", "none"}
    if unknown := named - {quantity.name for quantity in quantities}:
        raise InputError(f"there is no estimate `{min(unknown)}` to profile")
    compiled, objective, optimum = maximise(compiled, options, executor, notes, first)
    uncertainty, rank = _uncertainty(compiled, objective, optimum, options)
    records = uncertainty.of_quantities(compiled, compiled.quantities)
    plain = marginal_objective(compiled, compiled.log_likelihood)(optimum.point)[0] if options.map else optimum.value
    plain += compiled.barrier_at(uncertainty.point)
    surface = Surface(objective, uncertainty.point, optimum.value, optimum.curvature, options.chat)
    gained = add_profiles(compiled, surface, records, options.profile, executor, notes)
    fit = MaximumLikelihood(
        compiled.model.name,
        options,
        2 * plain,
        rank,
        compiled.n_coefficients,
        optimum.converged and gained < SAME_DEVIANCE,
        [2 * end for end in optimum.ends],
        optimum.reached,
        records,
        confounded_sets(compiled, uncertainty),
        describe_data(compiled),
        uncertainty,
        Origin.of(compiled),
        compiled.integrated,
    )
    fit.notes = [*compiled.notes, *notes, *underflow_notes(compiled, uncertainty.point[None]), *_cautions(fit)]
    return fit


def _uncertainty(
    compiled: Compiled, objective: Objective, optimum: Optimum, options: FitOptions
) -> tuple[Uncertainty, int]:
    curvature = optimum.curvature
    point, derivatives, spread = objective.complete(optimum.point)
    scale = np.ones(compiled.size)
    scale[objective.outer] = curvature.scale
    generic = identify(compiled, point, scale)
    rank = generic.rank
    if options.map:  # priors identify what the data do not
        generic = Identifiability(compiled.n_coefficients, generic.point, generic.null[:, :0], generic.scale)
    is_flat = curvature.values < curvature.floor()
    is_flat[: compiled.n_coefficients - generic.rank] = True
    directions = derivatives @ (curvature.vectors * curvature.scale[:, None])
    root = directions[:, ~is_flat] * np.sqrt(options.chat / curvature.values[~is_flat])
    flat = np.linalg.qr(directions[:, is_flat] / scale[:, None])[0]
    return Uncertainty(point, np.column_stack([root, spread]), flat, scale, generic), rank


def _cautions(fit: MaximumLikelihood) -> list[Note]:
    starts = len(fit.start_deviances)
    messages = []
    if not fit.converged:
        messages.append(
            "the fit did not converge, so its estimates and QAICc are not to be trusted; try more `--starts`"
        )
    elif starts > 2 and fit.starts_at_best == 1:
        messages.append(
            f"only 1 of {starts} starts reached the best deviance, so a better one may exist; try more `--starts`"
        )
    priors = [p.prior.family.name for p in fit.origin.model.parameters.values() if p.prior and not p.scale_of]
    if fit.k < fit.n_coefficients and not fit.options.map and "normal" in priors:
        messages.append(
            "`fit` takes only the range of a prior with constant arguments; `--map` and `sample` use it whole, and"
            " `x[i] ~ normal(0, sd)` with a parameter `sd` is a random effect"
        )
    if not math.isfinite(fit.qaicc()):
        messages.append(f"QAICc is undefined, since the sample size {fit.sample_size} is not above k + 1 = {fit.k + 1}")
    return [Note(f"model {fit.name}: {message}") for message in messages]
