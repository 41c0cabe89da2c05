"""Simulation studies: many data sets from known values, or many subsets of real data, each fitted by some models."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.analysis.model_set import Member, estimate_set
from msmodel.analysis.ranking import score, why_incomparable
from msmodel.analysis.simulation import Simulator
from msmodel.compile.model import Compiled, compile_model
from msmodel.data.dataset import Dataset
from msmodel.errors import InputError, RunError, Span, listing, nearest
from msmodel.inference.estimate import Estimate, Flag
from msmodel.inference.matching import named, overlap, totals_named
from msmodel.inference.mcmc.result import RHAT_UNMIXED, Sampled, SampleOptions
from msmodel.inference.ml.refinement import FitOptions
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.inference.pooled import Pooled
from msmodel.inference.switching.fits import named_and_profiled
from msmodel.language import syntax as s
from msmodel.language.options import Options, number_series
from msmodel.model.build import build_model
from msmodel.model.graph import Model
from msmodel.parallel.executor import Executor
from msmodel.records import Record
from msmodel.target.draws import redraw_effects
from msmodel.target.quantity import Role
from msmodel.target.target import Recipe
from msmodel.target.tuning import Tuning

SINGLE, REPEATABLE = "truth replicates method criterion rarefy", "vary fit report parts"
_PER_TASK = 10


@dataclass
class Scenario:
    """With `rarefy`, a replicate keeps one row from each of `at["parts"]` equal parts of that column's range."""

    at: dict[str, float]
    truth: Model
    dataset: Dataset
    rarefy: tuple[str, float, float] | None = None
    targets: Sequence[Estimate] = field(default_factory=list)


@dataclass
class Design:
    models: list[Model]
    options: FitOptions | SampleOptions
    criterion: str
    reported: list[str]


def scenario_grid(options: Options) -> list[dict[str, float]]:
    axes = {
        name: number_series(words, options.span("vary"))
        for name, words in options.assignments("vary", spread=False).items()
    }
    if "rarefy" in options:
        axes["parts"] = options.numbers("parts") or [5.0]
    limits.MODELS.check(math.prod(map(len, axes.values())), options.span("vary"))
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def varied_truth(truth: Model, at: dict[str, float], dataset: Dataset, span: Span) -> Model:
    """A varied name is a parameter, a definition, `releases`, or a key of a look-up."""
    statements: list[s.Statement] = []
    keys = {key for table in dataset.tables for key in table.keys}
    for name, value in at.items():
        number = s.Number(value, span=span)
        if name in truth.parameters:
            statements.append(s.Value(name, "given", number, span=span))
        elif name in truth.definitions:
            statements.append(s.Definition(name, (), (number,), span=span))
        elif name not in keys | {"releases"}:
            known = [*truth.parameters, *truth.definitions, "releases"]
            raise InputError(
                f"`{name}` cannot be varied:"
                f" it is not a parameter or definition of `{truth.name}`{nearest(name, known)}",
                span,
            )
    return build_model(truth.candidate.amended(statements), dataset.narrowed(at | {"replicate": 1}).columns)


def given_model(model: Model, dataset: Dataset) -> Compiled:
    """Compiled with its `given` values, which must leave only hierarchical effects free."""
    compiled = compile_model(model, dataset, Tuning(use_given=True))
    if missing := list(dict.fromkeys(c.parameter for c in compiled.coordinates if not c.latent)):
        message = (
            f"{listing(f'`{name}`' for name in missing)} need true values throughout, as in `given {missing[0]} = 0.5`"
        )
        raise InputError(message, model.parameters[missing[0]].span)
    return compiled


def true_values(compiled: Compiled, point: np.ndarray) -> list[Estimate]:
    values = Pooled(compiled, compiled.quantities).values(point).tolist() if compiled.quantities else []
    return [Estimate(quantity, value) for quantity, value in zip(compiled.quantities, values, strict=True)]


def rarefied(
    dataset: Dataset, column: str, low: float, high: float, parts: int, random: np.random.Generator
) -> Dataset:
    tables = []
    for table in dataset.tables:
        if column in table.columns and not table.keys:
            values = table.columns[column].values
            part = np.where(
                (values >= low) & (values <= high), np.minimum((values - low) * parts // (high - low), parts - 1), -1
            )
            rows = [random.choice(np.flatnonzero(part == number)) for number in np.unique(part[part >= 0])]
            table = table.take(np.array(rows, dtype=int))
        tables.append(table)
    return replace(dataset, tables=tables)


def run_replicates(design: Design, task: tuple[Scenario, range]) -> list[Record]:
    """One record for each replicate and model. Every scenario uses the same seeds, which sharpens their contrasts."""
    scenario, numbers = task
    outcomes = []
    simulator = None
    for number in numbers:
        random = np.random.default_rng([design.options.seed, 9, number])
        if scenario.rarefy is not None:
            dataset, targets = (
                rarefied(scenario.dataset, *scenario.rarefy, int(scenario.at["parts"]), random),
                scenario.targets,
            )
        else:
            if simulator is None or any("replicate" in table.keys for table in scenario.dataset.tables):
                simulator = Simulator(given_model(scenario.truth, scenario.dataset.narrowed({"replicate": number})))
            point = redraw_effects(simulator.compiled, np.zeros(simulator.compiled.size), random)
            dataset, targets = simulator(point, random), true_values(simulator.compiled, point)
        options = replace(design.options, seed=int(random.integers(2**31)))
        found = _outcomes(replace(design, options=options), scenario.truth, dataset, targets)
        outcomes += [outcome | {"replicate": number} for outcome in found]
    return outcomes


def fit_replicate(design: Design, dataset: Dataset, truth: Sequence[Estimate] = ()) -> dict[str, Any]:
    """Each model's fit or posterior, or its error. Hidden classes take their names from the `truth`."""
    members = [
        Member(model.name, model.candidate.digest(), Recipe(compile_model, model, dataset), design.options, truth)
        for model in design.models
    ]
    results = estimate_set(members, Executor(), in_study=True)
    for name, result in results.items():
        if isinstance(result, MaximumLikelihood):
            try:
                results[name] = named_and_profiled(result, [(1.0, truth)] if truth else [], names=design.reported)
            except (InputError, RunError) as error:
                results[name] = error
    return results


def _outcomes(design: Design, truth: Model, dataset: Dataset, targets: Sequence[Estimate]) -> Iterator[Record]:
    results = fit_replicate(design, dataset, targets)
    comparable = not why_incomparable([result for result in results.values() if not isinstance(result, Exception)])
    for model in design.models:
        result = results[model.name]
        if isinstance(result, Exception):
            yield failed_outcome(model.name, result)
            continue
        yield {
            "model": model.name,
            # A short run is judged as the papers judge theirs, or most of a study would be thrown away.
            "converged": result.converged_within(RHAT_UNMIXED) if isinstance(result, Sampled) else result.converged,
            "score": score(result, design.criterion),
            "comparable": comparable,
            "with_effects": result.target.coordinates.with_effects,
            "estimates": _beside_truth(result.estimates, targets, design.reported, _sizes([truth, model])),
        }


def failed_outcome(model: str, error: Exception) -> Record:
    return {"model": model, "converged": False, "score": None, "estimates": [], "error": str(error)}


def tasks_of(scenarios: list[Scenario], replicates: int, slow: bool) -> list[tuple[Scenario, range]]:
    size = 1 if slow else _PER_TASK
    tasks = []
    for scenario, begin in itertools.product(scenarios, range(1, replicates + 1, size)):
        tasks.append((scenario, range(begin, min(replicates + 1, begin + size))))
    return tasks


def _sizes(models: list[Model]) -> set[str]:
    """Under `abundance N`, the names of that and of all that follows from it."""
    counted = {part.abundance.name for model in models for part in model.parts if part.abundance}
    counted |= {"abundance", "abundance by state"} if counted else set()
    return counted | {name for model in models for name in model.derived if model.reached_from([name]) & counted}


def _beside_truth(
    estimates: Sequence[Estimate], targets: Sequence[Estimate], reported: list[str], sizes: set[str]
) -> list[Record]:
    """An estimate has a true value if all the cells that it covers have the same one.

    Unlike a rate, the size of a whole population is not that of each class, so `sizes` must have the same classes.
    """
    kept = []
    truths = {name: named(targets, name) for name in {estimate.name for estimate in estimates}}
    finest = {id(estimate) for name in truths for estimate in named(estimates, name)}
    for estimate in estimates:
        name, cover = estimate.name, estimate.quantity.cover
        if estimate.role is Role.COEFFICIENT or estimate.flag is Flag.FIXED or name not in (reported or truths):
            continue
        true = truths[name]
        if not estimate.quantity.is_cell:
            true = totals_named(targets, name) or (true if name in sizes else [])
        elif id(estimate) not in finest:  # its random effects are at 0
            alike = (t for t in targets if (t.name, t.role) == (name, estimate.role))
            true = [t for t in alike if t.quantity.cover.keys() <= cover.keys()] or true
        if name in sizes:
            # An `abundance` with no `time` is of all that were ever present.
            may_differ = set() if name == "abundance" else {"time", "elapsed", "interval"}
            true = [t for t in true if t.quantity.cover.keys() ^ cover.keys() <= may_differ]
        values = [t.value for t in true if overlap(cover, t.quantity.cover) is not None]
        truth = values[0] if values and np.allclose(values, values[0], rtol=1e-9) else None
        kept.append(estimate.record() | {"truth": truth})
    return kept


def can_be_ranked(outcomes: list[tuple[dict[str, float], Record]]) -> bool:
    return all(outcome.get("comparable", True) for _, outcome in outcomes)


def summarise_study(outcomes: list[tuple[dict[str, float], Record]]) -> dict[str, Any]:
    """Fits that failed or did not converge are counted, and left out of the rest."""
    by_fit: dict[tuple[Any, ...], list[Record]] = {}
    by_estimate: dict[tuple[Any, ...], list[Record]] = {}
    best: dict[tuple[Any, ...], Record] = {}
    for at, outcome in outcomes:
        scenario = tuple((name, int(value) if value.is_integer() else value) for name, value in at.items())
        by_fit.setdefault((scenario, outcome["model"]), []).append(outcome)
        if outcome["converged"]:
            for record in outcome["estimates"]:
                by_estimate.setdefault(
                    (scenario, outcome["model"], record["name"], tuple(record["at"].items())), []
                ).append(record)
            rival = best.get((scenario, outcome["replicate"]))
            if outcome["score"] is not None and (rival is None or outcome["score"] < rival["score"] - 1e-6):
                best[scenario, outcome["replicate"]] = outcome
    models, ranked = [], can_be_ranked(outcomes)
    for (scenario, model), rows in by_fit.items():
        wins = sum(best.get((scenario, outcome["replicate"])) is outcome for outcome in rows)
        failed = sum(not outcome["converged"] for outcome in rows)
        models.append(
            {
                "scenario": dict(scenario),
                "model": model,
                "replicates": len(rows),
                "failed": failed,
                "wins": wins / len(rows) if ranked else None,
            }
        )
    estimates = [
        {"scenario": dict(scenario), "model": model, "name": name, "at": dict(at)} | _performance(rows)
        for (scenario, model, name, at), rows in by_estimate.items()
    ]
    with_effects = dict.fromkeys(name for _, outcome in outcomes for name in outcome.get("with_effects", ()))
    return {"models": models, "estimates": estimates, "with_effects": list(with_effects)}


def _performance(records: list[Record]) -> Record:
    usable = [record for record in records if record["flag"] != "not estimable" and record["estimate"] is not None]
    keys = ("truth", "estimate", "lower", "upper", "se")
    truth, estimate, lower, upper, se = (
        np.array([[record[key] for key in keys] for record in usable], dtype=float).reshape(-1, 5).T
    )

    def mean(values: np.ndarray) -> float | None:
        return float(values[~np.isnan(values)].mean()) if (~np.isnan(values)).any() else None

    errors = estimate - truth
    bias, square, centre = mean(errors), mean(errors**2), mean(truth)
    known = int((~np.isnan(errors)).sum())
    # An interval that is open on one side lacks that limit only.
    covered = np.where(
        np.isnan(truth) | (np.isnan(lower) & np.isnan(upper)), np.nan, ~(lower > truth) & ~(truth > upper)
    )
    return {
        "truth": centre,
        "mean": mean(estimate),
        "bias": bias,
        "bias_se": float(np.nanstd(errors, ddof=1) / math.sqrt(known)) if known > 1 else None,
        "relative_bias": bias / centre if centre and bias is not None else None,
        "rmse": None if square is None else math.sqrt(square),
        "mean_se": mean(se),
        "coverage": mean(covered),
        "n": len(usable),
        "boundary": sum(record["flag"] == "boundary" for record in records),
    }
