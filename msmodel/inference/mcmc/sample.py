"""MCMC, from a target to a summarised posterior."""

from dataclasses import replace

import numpy as np

from msmodel import limits
from msmodel.errors import InputError, Note
from msmodel.inference.accuracy import finer_tuning, watch_notes
from msmodel.inference.mcmc import diagnostics
from msmodel.inference.mcmc.cautions import sample_cautions
from msmodel.inference.mcmc.modes.reconcile import describe_modes, reconcile
from msmodel.inference.mcmc.nuts import ChainSettings, Draws, run_chains
from msmodel.inference.mcmc.result import MOST_DIVERGENT, RHAT_LIMIT, Sampled, SampleOptions
from msmodel.inference.mcmc.summaries import summarise_drawn, summarise_quantities
from msmodel.inference.mcmc.warmup import Preparation, prepare
from msmodel.inference.switching.targets import TargetValues
from msmodel.parallel.executor import Executor, one_thread
from msmodel.target.target import LazyTarget, Target

_HOPELESS = 1.2  # an R-hat at which a second run is not tried


def draw(
    target: Target, options: SampleOptions, executor: Executor, notes: list[Note], names: TargetValues = None
) -> tuple[Preparation, Draws]:
    """The draws, from a model made finer for as long as its approximations show in them."""
    if not target.size:
        raise InputError("every parameter is fixed, so there is nothing to sample")
    limits.CELLS.check(options.chains * (_length(target, options) + options.warmup) * target.size, None)
    while True:
        ready = prepare(target, options.chains, options.seed, names, executor)
        target = ready.target
        finer = finer_tuning(target, np.array(ready.starts), [])
        if finer is None:
            result = _run(ready, options, executor)
            flat = result.points.reshape(-1, target.size)
            finer = finer_tuning(target, flat[:: 1 + len(flat) // 500], notes)
        if finer is None:
            return ready, result
        target = target.with_tuning(finer)


def _length(target: Target, options: SampleOptions) -> int:
    return options.draws or (2000 if target.latent.any() else 1000)


def _run(ready: Preparation, options: SampleOptions, executor: Executor) -> Draws:
    """A model that narrowly fails to converge is run again, with what the warnings would have advised."""
    target, hierarchical = ready.target, ready.target.latent.any()
    # The whitening suits one mode only, so with several the steps must be shorter.
    accept = options.target_accept or (0.95 if len(ready.landscape.modes) > 1 else 0.92 if hierarchical else 0.85)
    first = ChainSettings(options.warmup, _length(target, options), accept, (options.seed, 0))
    draws = run_chains(target.log_posterior, ready.whitening, ready.starts, first, executor, "sampling")
    if options.draws:
        return draws
    second, rhat = first, np.zeros(0)
    if draws.statistics["diverging"].mean() > MOST_DIVERGENT and not options.target_accept:
        second = replace(second, target_accept=0.99)
    if hierarchical:  # other models' chains differ until their modes and labels are reconciled
        rhat = np.nan_to_num(diagnostics.convergence(np.moveaxis(draws.points[..., ~target.latent], -1, 0))[0])
    cells = options.chains * first.draws * max(target.size, len(target.quantities))
    if rhat.max(initial=0) >= RHAT_LIMIT and 4 * cells < limits.CELLS.most:
        second = replace(second, draws=3 * first.draws)
    if second == first or rhat.max(initial=0) > _HOPELESS:
        return draws
    return run_chains(target.log_posterior, ready.whitening, ready.starts, second, executor, "sampling again")


def sample_model(
    target: Target, options: SampleOptions, executor: Executor | None = None, names: TargetValues = None
) -> Sampled:
    with one_thread():
        notes: list[Note] = []
        limits.CELLS.check(
            (len(target.quantities) + len(target.drawn_quantities)) * options.chains * (options.draws or 1000), None
        )
        ready, draws = draw(target, options, executor or Executor(), notes, names)
        target = ready.target
        weighing = reconcile(target, ready.landscape, draws, np.random.default_rng([options.seed, 7]))
        result = Sampled(
            name=target.name,
            options=options,
            draws=draws,
            estimates=summarise_quantities(target, target.quantities, draws.points)
            + summarise_drawn(target, draws.points),
            criteria=diagnostics.criteria(target, draws.points.reshape(-1, target.size)),
            data=target.data,
            source=LazyTarget.of(target),
            priors=target.prior_descriptions,
        )
        if weighing is not None:
            result.modes, result.modes_weighed = describe_modes(target, weighing, ready.landscape), weighing.settled
        underflows = watch_notes(target, result.thinned(200))
        result.notes = [*target.notes, *notes, *underflows, *sample_cautions(result)]
        return result
