"""How far data lie from a model, judged against data simulated from it: bootstrap ĉ and predictive checks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msmodel.analysis.basis import Basis
from msmodel.analysis.draws import law_on, with_new_effects
from msmodel.analysis.simulation import Simulator
from msmodel.compile.model import Compiled, compile_model
from msmodel.compile.tape import distinct
from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.errors import InputError, Note, RunError, plural
from msmodel.inference.executor import Executor, results_or_raise
from msmodel.inference.fit import FitOptions, maximise
from msmodel.inference.results import Origin
from msmodel.records import Record

_PER_TASK = 10


def saturated(compiled: Compiled) -> tuple[float, float]:
    """The log-likelihood with every history at its observed frequency, and the share of animals alone in their class.

    Frequencies are taken occasion by occasion, given the past, which lets removals and unsampled occasions drop out.
    """
    histories, animals = compiled.histories, compiled.animals
    assert histories is not None
    drawn = [item.name for item in compiled.covariates]
    first, last, counts = histories.first, histories.last, histories.counts
    given = [animals.matrix(sorted(animals.columns.keys() - set(drawn))), np.minimum(histories.events, 0)[:, :-1]]
    conditional = not compiled.model.chain("initial")
    given += [histories.events[np.arange(len(histories)), first]] if conditional else []
    past = distinct(np.column_stack(given))[1]
    alone = float(counts[np.bincount(past, counts)[past] == 1].sum() / counts.sum())
    stages = [(animals[name], ~np.isnan(animals[name])) for name in drawn]
    stages += [(events, (first <= t) & (t <= last) & (events != -1)) for t, events in enumerate(histories.events.T)]
    total = 0.0
    for values, counted in stages:
        longer = distinct(np.column_stack([past, np.where(counted, values, np.nan)]))[1]
        shares = (
            np.bincount(longer, counts * counted)[longer[counted]] / np.bincount(past, counts * counted)[past[counted]]
        )
        total += float(counts[counted] @ np.log(shares))
        past = longer
    return total, alone


def pearson(compiled: Compiled, dataset: Dataset, point: np.ndarray) -> dict[str, float]:
    """Pearson's statistic for each observed column of `dataset`, which has the compiled model's design."""
    sums = {}
    for item in (item for item in compiled.observed if item.distribution.family.name != "categorical"):
        table = next(new for old, new in zip(compiled.dataset.tables, dataset.tables, strict=True) if old is item.table)
        columns = {
            other.name: table.columns[other.name].values[item.rows]
            for other in compiled.observed
            if other.table is item.table
        }
        frozen = law_on(compiled.scratch(), item.distribution, item.frame.assign(columns)).at(point)
        with np.errstate(all="ignore"):
            sums[item.name] = float(
                np.nansum((columns[item.name] - frozen.mean()) ** 2 / np.maximum(frozen.var(), 1e-12))
            )
    return sums


def _misfit(compiled: Compiled, point: np.ndarray, minus_loglik: float) -> float:
    """The deviance of the histories, plus Pearson's statistic of the tables."""
    total = sum(pearson(compiled, compiled.dataset, point).values())
    if compiled.histories is None:
        return total
    units = compiled.units
    if compiled.observed:
        minus_loglik = -float(compiled.pointwise.values(point)[: units.animals] @ units.counts[: units.animals])
    return total + 2 * (minus_loglik + saturated(compiled)[0])


@dataclass
class _Bootstrap:
    origin: Origin
    point: np.ndarray
    seed: int


def _refits(plan: _Bootstrap, numbers: range) -> list[float | None]:
    compiled = plan.origin.compiled
    simulator = Simulator(compiled)
    misfits: list[float | None] = []
    for number in numbers:
        random = np.random.default_rng([plan.seed, 7, number])
        point = with_new_effects(compiled, plan.point, random)
        try:
            again = compile_model(compiled.model, simulator(point, random), replace(compiled.tuning, supports={}))
            first = plan.point if again.coordinates == compiled.coordinates else None
            options = FitOptions(starts=2, seed=plan.seed)
            again, objective, optimum = maximise(again, options, Executor(), [], first)
            misfits.append(
                _misfit(again, objective.complete(optimum.point)[0], optimum.value) if optimum.converged else None
            )
        except (InputError, RunError):
            misfits.append(None)
    return misfits


def bootstrap_chat(
    basis: Basis, minus2loglik: float, replicates: int, seed: int, executor: Executor, notes: list[Note]
) -> dict[str, Any]:
    """The observed misfit over the mean misfit of the model refitted to its own simulations."""
    compiled = basis.compiled
    observed = _misfit(compiled, basis.point, minus2loglik / 2)
    tasks = [range(begin, min(replicates, begin + _PER_TASK)) for begin in range(0, replicates, _PER_TASK)]
    parts = results_or_raise(
        executor.map(_refits, _Bootstrap(Origin.of(compiled), basis.point, seed), tasks, "bootstrap")
    )
    simulated = np.array([misfit for part in parts for misfit in part if misfit is not None])
    if 2 * len(simulated) < replicates or not simulated.mean() > 1e-6:
        why = "the model is saturated" if 2 * len(simulated) >= replicates else "most refits failed"
        raise RunError(f"the bootstrap gives no c-hat: {why}")
    if len(simulated) < replicates:
        notes.append(
            Note(
                f"{plural(replicates - len(simulated), 'bootstrap refit')} failed or did not converge, and are left out"
            )
        )
    if compiled.histories is not None and saturated(compiled)[1] > 0.2:
        notes.append(
            Note("many animals share their covariates with no other, which pulls the bootstrap c-hat towards 1")
        )
    return {
        "model": compiled.model.name,
        "chat": observed / simulated.mean(),
        "observed": observed,
        "simulated": float(simulated.mean()),
        "p": (1 + int((simulated >= observed).sum())) / (1 + len(simulated)),
        "replicates": len(simulated),
    }


def _features(histories: Histories) -> dict[str, float]:
    """Counts that transience, trap-dependence, heterogeneity and memory each disturb."""
    seen, counts = histories.events > 0, histories.counts
    times, occasions = seen.sum(axis=1), np.arange(seen.shape[1])
    first, last = histories.first[:, None], histories.last_seen[:, None]

    def share(outcome: np.ndarray, among: np.ndarray) -> float:
        return float(counts @ (outcome & among).sum(axis=1) / max(1, counts @ among.sum(axis=1)))

    released, between = seen & (occasions < histories.last[:, None]), ((occasions > first) & (occasions < last))[:, 1:]
    features = {
        "encounters": counts @ times,
        "never seen again: new less old": share(occasions == last, released & (occasions == first))
        - share(occasions == last, released & (occasions > first)),
        "seen: after a sighting less after a miss": share(seen[:, 1:], between & seen[:, :-1])
        - share(seen[:, 1:], between & ~seen[:, :-1]),
        "variance of encounters per animal": np.average(
            (times - np.average(times, weights=counts)) ** 2, weights=counts
        ),
    }
    if len(histories.codes) > 2:
        animal, events = np.nonzero(seen)[0], histories.events[seen]
        changes = (animal[1:] == animal[:-1]) & (events[1:] != events[:-1])
        features["changes of event"] = counts[animal[1:]] @ changes
        features["returns to the event before last"] = counts[animal[2:]] @ (
            changes[1:] & changes[:-1] & (events[2:] == events[:-2])
        )
    return {name: float(value) for name, value in features.items()}


def predictive_checks(basis: Basis, replicates: int, seed: int, executor: Executor) -> list[Record]:
    """`p` is the chance that replicated data give a larger value than the real ones; near 0 or 1 is a misfit."""
    compiled, simulator = basis.compiled, Simulator(basis.compiled)

    def measure(dataset: Dataset, point: np.ndarray) -> dict[str, float]:
        features = _features(dataset.histories) if dataset.histories else {}
        return features | {
            f"Pearson statistic of {name}": value for name, value in pearson(compiled, dataset, point).items()
        }

    pairs = []
    points = basis.points(replicates)
    for number, point in enumerate(points):
        executor.report("predictive checks", number, len(points))
        pairs.append(
            (
                measure(compiled.dataset, point),
                measure(simulator(point, np.random.default_rng([seed, 8, number])), point),
            )
        )
    records = []
    for name in pairs[0][0]:
        real, replicated = np.array([[side[name] for side in pair] for pair in pairs]).T
        lower, upper = np.quantile(replicated, [0.025, 0.975]).tolist()
        p = float((replicated > real).mean() + (replicated == real).mean() / 2)
        records.append(
            {
                "statistic": name,
                "observed": real.mean(),
                "replicated": replicated.mean(),
                "lower": lower,
                "upper": upper,
                "p": p,
            }
        )
    return records
