"""How far data lie from a model, judged against data simulated from it: bootstrap ĉ and predictive checks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msmodel.analysis.basis import Basis
from msmodel.analysis.simulation import Simulator
from msmodel.compile.model import compile_model, compiled_of
from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.errors import InputError, Kind, Note, RunError, plural
from msmodel.inference.ml.refinement import FitOptions, maximise
from msmodel.parallel.executor import Executor, results_or_raise
from msmodel.records import Record
from msmodel.target.draws import redraw_effects
from msmodel.target.target import LazyTarget

_PER_TASK = 10


@dataclass
class _Bootstrap:
    source: LazyTarget
    point: np.ndarray
    seed: int


def _refits(plan: _Bootstrap, numbers: range) -> list[float | None]:
    compiled = compiled_of(plan.source.get())
    simulator = Simulator(compiled)
    misfits: list[float | None] = []
    for number in numbers:
        random = np.random.default_rng([plan.seed, 7, number])
        point = redraw_effects(compiled, plan.point, random)
        try:
            again = compile_model(compiled.model, simulator(point, random), replace(compiled.tuning, supports={}))
            first = plan.point if again.coordinates.listed == compiled.coordinates.listed else None
            options = FitOptions(starts=2, seed=plan.seed)
            target, objective, optimum = maximise(again, options, Executor(), [], first)
            misfits.append(
                compiled_of(target).misfit(objective.complete(optimum.point)[0]) if optimum.converged else None
            )
        except (InputError, RunError):
            misfits.append(None)
    return misfits


def bootstrap_chat(basis: Basis, replicates: int, seed: int, executor: Executor, notes: list[Note]) -> dict[str, Any]:
    """The observed misfit over the mean misfit of the model refitted to its own simulations."""
    compiled = basis.compiled
    observed = compiled.misfit(basis.point)
    tasks = [range(begin, min(replicates, begin + _PER_TASK)) for begin in range(0, replicates, _PER_TASK)]
    parts = results_or_raise(
        executor.map(_refits, _Bootstrap(LazyTarget.of(compiled), basis.point, seed), tasks, "bootstrap")
    )
    simulated = np.array([misfit for part in parts for misfit in part if misfit is not None])
    if 2 * len(simulated) < replicates or not simulated.mean() > 1e-6:
        why = "the model is saturated" if 2 * len(simulated) >= replicates else "most refits failed"
        raise RunError(f"the bootstrap gives no c-hat: {why}")
    if len(simulated) < replicates:
        message = (
            f"{plural(replicates - len(simulated), 'bootstrap refit')} failed or did not converge, and are left out"
        )
        notes.append(Note(Kind.FIT_TEST, message))
    if compiled.share_alone > 0.2:
        message = "many animals share their covariates with no other, which pulls the bootstrap c-hat towards 1"
        notes.append(Note(Kind.FIT_TEST, message))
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
        features: dict[str, float] = {}
        for part, histories in dataset.parts.items():
            features |= {f"{part}: {name}" if part else name: value for name, value in _features(histories).items()}
        return features | {
            f"Pearson statistic of {name}": value for name, value in compiled.pearson(dataset, point).items()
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
