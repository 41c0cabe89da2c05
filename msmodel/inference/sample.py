"""MCMC, from a compiled model to a summarised posterior."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.compile.labels.quantities import Quantity
from msmodel.compile.model import Compiled
from msmodel.errors import InputError, Note, listing, plural
from msmodel.inference import diagnostics
from msmodel.inference.accuracy import finer_tuning, underflow_notes
from msmodel.inference.executor import Executor, one_thread
from msmodel.inference.nuts import Draws, Schedule, run_chains
from msmodel.inference.results import Origin, describe_data
from msmodel.inference.uncertainty import label
from msmodel.inference.warmup import prepare
from msmodel.records import Record, indexed

RHAT_LIMIT = 1.01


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
    name: str
    options: SampleOptions
    draws: Draws
    records: list[Record]
    criteria: dict[str, Any]
    data: dict[str, Any]
    origin: Origin
    notes: list[Note] = field(default_factory=list)
    priors: list[tuple[str, str]] = field(default_factory=list)

    @property
    def points(self) -> np.ndarray:
        return self.draws.points.reshape(-1, self.draws.points.shape[-1])

    @property
    def divergences(self) -> int:
        return int(self.draws.statistics["diverging"].sum())

    @property
    def converged(self) -> bool:
        worst = max((record["rhat"] or 0 for record in self.records), default=0)
        return worst < RHAT_LIMIT and self.divergences <= 0.005 * len(self.points)

    def thinned(self, most: int) -> np.ndarray:
        return self.points[np.unique(np.linspace(0, len(self.points) - 1, most).astype(int))]


def draw(compiled: Compiled, options: SampleOptions, executor: Executor, notes: list[Note]) -> tuple[Compiled, Draws]:
    """The draws, from a model made finer for as long as its approximations show in them."""
    if not compiled.size:
        raise InputError("every parameter is fixed, so there is nothing to sample")
    hierarchical = compiled.latent.any()
    draws = options.draws or (2000 if hierarchical else 1000)
    limits.CELLS.check(options.chains * (draws + options.warmup) * compiled.size, None)
    schedule = Schedule(
        options.warmup, draws, options.target_accept or (0.92 if hierarchical else 0.85), (options.seed, 0)
    )
    while True:
        compiled, whitening, starts = prepare(compiled, options.chains, options.seed, executor)
        finer = finer_tuning(compiled, np.array(starts), [])
        if finer is None:
            result = run_chains(compiled.log_posterior, whitening, starts, schedule, executor, "sampling")
            flat = result.points.reshape(-1, compiled.size)
            finer = finer_tuning(compiled, flat[:: 1 + len(flat) // 500], notes)
        if finer is None:
            return compiled, result
        compiled = compiled.with_tuning(finer)


def sample_model(compiled: Compiled, options: SampleOptions, executor: Executor | None = None) -> Sampled:
    with one_thread():
        notes: list[Note] = []
        limits.CELLS.check(len(compiled.quantities) * options.chains * (options.draws or 1000), None)
        compiled, draws = draw(compiled, options, executor or Executor(), notes)
        points = draws.points.reshape(-1, compiled.size)
        records = summarise_quantities(compiled, compiled.quantities, draws.points)
        criteria = diagnostics.criteria(compiled, points)
        result = Sampled(
            compiled.model.name, options, draws, records, criteria, describe_data(compiled), Origin.of(compiled)
        )
        result.priors = compiled.prior_descriptions
        result.notes = [
            *compiled.notes,
            *notes,
            *underflow_notes(compiled, result.thinned(200)),
            *_cautions(result, compiled),
        ]
        return result


def summarise(values: np.ndarray) -> list[Record]:
    """Of quantities × draws."""
    with np.errstate(invalid="ignore", over="ignore"):
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=1)
        columns = {
            "mean": values.mean(axis=1),
            "sd": values.std(axis=1, ddof=1),
            "median": median,
            "lower": lower,
            "upper": upper,
        }
    return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]


def quantity_draws(compiled: Compiled, quantities: list[Quantity], points: np.ndarray) -> list[np.ndarray]:
    """For each quantity, its pooled members × chains × draws."""
    nodes, inverse = np.unique([node for quantity in quantities for node in quantity.nodes], return_inverse=True)
    values = np.moveaxis(compiled.program(nodes, gradient=False).values(points), -1, 0)
    return [values[own] for own in np.split(inverse, np.cumsum([len(quantity.nodes) for quantity in quantities])[:-1])]


def summarise_quantities(compiled: Compiled, quantities: list[Quantity], points: np.ndarray) -> list[Record]:
    records = []
    for begin in range(0, len(quantities), 200):
        part = quantities[begin : begin + 200]
        draws = quantity_draws(compiled, part, points)
        with np.errstate(invalid="ignore", over="ignore"):
            checks = np.transpose(diagnostics.convergence(np.array([values.mean(axis=0) for values in draws])))
        for quantity, values, own in zip(part, draws, checks.tolist(), strict=True):
            record = label(quantity) | summarise(values.reshape(1, -1))[0]
            rhat, bulk, tail = (None if value != value else value for value in own)
            records.append(
                record | {"ess": bulk, "ess_tail": tail, "rhat": rhat, "flag": "fixed" if quantity.fixed else None}
            )
    return records


def _names(records: list[Record]) -> str:
    """A coefficient is named only if no estimate speaks for it."""
    shown = {record["name"] for record in records if record["kind"] != "coefficient"}
    return listing((indexed(r) for r in records if r["kind"] != "coefficient" or r["name"] not in shown), 4)


def _cautions(result: Sampled, compiled: Compiled) -> list[Note]:
    chains, draws = result.draws.points.shape[:2]
    records = [record for record in result.records if record["rhat"] is not None]
    messages = []
    if unmixed := sorted((r for r in records if r["rhat"] >= RHAT_LIMIT), key=lambda record: -record["rhat"]):
        advice = (
            "the chains disagree: hidden classes may have swapped labels (separate them with priors or `truncated`),"
            " or the data may not identify these parameters"
            if unmixed[0]["rhat"] > 1.1
            else f"run longer, with `--draws {4 * draws}`"
        )
        messages.append(f"R-hat is up to {unmixed[0]['rhat']:.3f} for {_names(unmixed)}; {advice}")
    elif few := [record for record in records if min(record["ess"], record["ess_tail"] or np.inf) < 100 * chains]:
        messages.append(f"the effective size is under {100 * chains} for {_names(few)}; try `--draws {4 * draws}`")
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
    return [Note(f"model {result.name}: {message}") for message in messages]
