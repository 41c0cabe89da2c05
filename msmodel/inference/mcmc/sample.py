"""MCMC, from a compiled model to a summarised posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.compile.model import Compiled
from msmodel.errors import InputError, Kind, Note, listing, plural
from msmodel.inference.accuracy import finer_tuning, watch_notes
from msmodel.inference.mcmc import diagnostics
from msmodel.inference.mcmc.modes.reconcile import describe_modes, modes_text, reconcile
from msmodel.inference.mcmc.nuts import Draws, Schedule, run_chains
from msmodel.inference.mcmc.summaries import summarise_quantities
from msmodel.inference.mcmc.warmup import Preparation, prepare
from msmodel.inference.results import Origin
from msmodel.inference.switching.targets import Names
from msmodel.parallel.executor import Executor, one_thread
from msmodel.records import Record, indexed

RHAT_LIMIT = 1.01
_MOST_DIVERGENT = 0.005


@dataclass(frozen=True)
class SampleOptions:
    """`draws` and `target_accept` unset are chosen by whether the model has a hierarchy."""

    chains: int = 4
    draws: int | None = None
    warmup: int = 500
    seed: int = 1
    target_accept: float | None = None


@dataclass
class Sampled:
    """`modes` is empty unless there are several. `modes_weighed` is whether each has its due share of the draws."""

    name: str
    options: SampleOptions
    draws: Draws
    records: list[Record]
    criteria: dict[str, Any]
    data: dict[str, Any]
    origin: Origin
    notes: list[Note] = field(default_factory=list)
    priors: list[tuple[str, str]] = field(default_factory=list)
    modes: list[Record] = field(default_factory=list)
    modes_weighed: bool = True

    @property
    def points(self) -> np.ndarray:
        return self.draws.points.reshape(-1, self.draws.points.shape[-1])

    @property
    def divergences(self) -> int:
        return int(self.draws.statistics["diverging"].sum())

    @property
    def converged(self) -> bool:
        worst = max((record["rhat"] or 0 for record in self.records), default=0)
        return worst < RHAT_LIMIT and self.modes_weighed and self.divergences <= _MOST_DIVERGENT * len(self.points)

    def thinned(self, most: int) -> np.ndarray:
        return self.points[np.unique(np.linspace(0, len(self.points) - 1, most).astype(int))]


def draw(
    compiled: Compiled, options: SampleOptions, executor: Executor, notes: list[Note], names: Names = None
) -> tuple[Preparation, Draws]:
    """The draws, from a model made finer for as long as its approximations show in them."""
    if not compiled.size:
        raise InputError("every parameter is fixed, so there is nothing to sample")
    limits.CELLS.check(options.chains * (_length(compiled, options) + options.warmup) * compiled.size, None)
    while True:
        ready = prepare(compiled, options.chains, options.seed, names, executor)
        compiled = ready.compiled
        finer = finer_tuning(compiled, np.array(ready.starts), [])
        if finer is None:
            result = _run(ready, options, executor)
            flat = result.points.reshape(-1, compiled.size)
            finer = finer_tuning(compiled, flat[:: 1 + len(flat) // 500], notes)
        if finer is None:
            return ready, result
        compiled = compiled.with_tuning(finer)


def _length(compiled: Compiled, options: SampleOptions) -> int:
    return options.draws or (2000 if compiled.latent.any() else 1000)


def _run(ready: Preparation, options: SampleOptions, executor: Executor) -> Draws:
    """A model that narrowly fails to converge is run again, with what the warnings would have advised."""
    compiled, hierarchical = ready.compiled, ready.compiled.latent.any()
    # The whitening suits one mode only, so with several the steps must be shorter.
    accept = options.target_accept or (0.95 if len(ready.landscape.modes) > 1 else 0.92 if hierarchical else 0.85)
    first = Schedule(options.warmup, _length(compiled, options), accept, (options.seed, 0))
    draws = run_chains(compiled.log_posterior, ready.whitening, ready.starts, first, executor, "sampling")
    if options.draws:
        return draws
    second, rhat = first, np.zeros(0)
    if draws.statistics["diverging"].mean() > _MOST_DIVERGENT and not options.target_accept:
        second = replace(second, target_accept=0.99)
    if hierarchical:  # other models' chains differ until their modes and labels are reconciled
        rhat = np.nan_to_num(diagnostics.convergence(np.moveaxis(draws.points[..., ~compiled.latent], -1, 0))[0])
    cells = options.chains * first.draws * max(compiled.size, len(compiled.quantities))
    if rhat.max(initial=0) >= RHAT_LIMIT and 4 * cells < limits.CELLS.most:
        second = replace(second, draws=3 * first.draws)
    if second == first or rhat.max(initial=0) > 1.2:
        return draws
    return run_chains(compiled.log_posterior, ready.whitening, ready.starts, second, executor, "sampling again")


def sample_model(
    compiled: Compiled, options: SampleOptions, executor: Executor | None = None, names: Names = None
) -> Sampled:
    with one_thread():
        notes: list[Note] = []
        limits.CELLS.check(len(compiled.quantities) * options.chains * (options.draws or 1000), None)
        ready, draws = draw(compiled, options, executor or Executor(), notes, names)
        compiled = ready.compiled
        weighing = reconcile(compiled, ready.landscape, draws, np.random.default_rng([options.seed, 7]))
        result = Sampled(
            name=compiled.model.name,
            options=options,
            draws=draws,
            records=summarise_quantities(compiled, compiled.quantities, draws.points),
            criteria=diagnostics.criteria(compiled, draws.points.reshape(-1, compiled.size)),
            data=compiled.describe_data(),
            origin=Origin.of(compiled),
            priors=compiled.prior_descriptions,
        )
        if weighing is not None:
            result.modes, result.modes_weighed = describe_modes(compiled, weighing, ready.landscape), weighing.settled
        underflows = watch_notes(compiled, result.thinned(200))
        result.notes = [*compiled.notes, *notes, *underflows, *_cautions(result, compiled)]
        return result


def _names(records: list[Record]) -> str:
    """A coefficient is named only if no estimate speaks for it."""
    shown = {record["name"] for record in records if record["kind"] != "coefficient"}
    return listing((indexed(r) for r in records if r["kind"] != "coefficient" or r["name"] not in shown), 4)


def _mixing(result: Sampled) -> Iterator[str]:
    chains, draws = result.draws.points.shape[:2]
    records = [record for record in result.records if record["rhat"] is not None]
    if unmixed := sorted((r for r in records if r["rhat"] >= RHAT_LIMIT), key=lambda record: -record["rhat"]):
        advice = f"run longer, with `--draws {4 * draws}`"
        if not result.modes_weighed:
            advice = "the chains disagree, since they are in different modes"
        elif unmixed[0]["rhat"] > 1.1:
            advice = (
                "the chains disagree: hidden classes may have swapped labels (separate them with `order` or priors),"
                " or the data may not identify these parameters"
            )
        yield f"R-hat is up to {unmixed[0]['rhat']:.3f} for {_names(unmixed)}; {advice}"
    elif few := [record for record in records if min(record["ess"], record["ess_tail"] or np.inf) < 100 * chains]:
        yield f"the effective size is under {100 * chains} for {_names(few)}; try `--draws {4 * draws}`"
    if result.modes and result.modes_weighed:
        yield f"the posterior has {modes_text(result.modes)}. Each has its share of the draws, so means lie between"
    elif result.modes:
        yield (
            f"sampling has not converged, because the posterior has {modes_text(result.modes)}. The draws could not be"
            " shared rightly among them; if one is implausible, rule it out with priors"
        )


def _cautions(result: Sampled, compiled: Compiled) -> list[Note]:
    chains, draws = result.draws.points.shape[:2]
    messages = list(_mixing(result))
    if result.divergences:
        messages.append(
            f"{plural(result.divergences, 'draw')} of {chains * draws:,} diverged, which can bias the estimates; try"
            " `--target-accept 0.99`, or firmer priors on standard deviations and on what the data say little about"
        )
    if result.draws.statistics["maxdepth_reached"].mean() > 0.05:
        messages.append(
            "many trajectories were cut short; the posterior has a long ridge, which firmer priors would shorten"
        )
    for place in np.flatnonzero(~(abs(result.points).max(axis=0) < 1e12))[:1].tolist():
        name = compiled.coordinates[place].parameter
        messages.append(f"`{name}` drifts without limit, so the posterior is improper; give it a prior")
    return [Note(Kind.CONVERGENCE, f"model {result.name}: {message}") for message in messages]
