"""Candidate models side by side: ranked by a criterion, or tested one within another."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from msmodel.analysis.model_set import Fitted
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.inference.mcmc.cautions import dic_cautions
from msmodel.inference.mcmc.result import Sampled
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.inference.numerics.descent import descend
from msmodel.inference.same_optimum import SAME_DEVIANCE
from msmodel.inference.thresholds import drawn_in
from msmodel.model.graph import Model
from msmodel.records import Record

CRITERIA = ("qaicc", "dic", "waic", "loo")


def require_criterion(models: Sequence[Model], criterion: str) -> None:
    if criterion in ("waic", "loo") and (names := [model.name for model in models if model.counts_never_seen]):
        raise InputError(
            f"{criterion.upper()} leaves out one animal at a time, which the `abundance` of {listing(names, 4)}"
            " does not allow; use `--criterion dic`, or `conditional on ever_seen`"
        )


def criterion_notes(results: Sequence[Sampled], criterion: str) -> list[Note]:
    if criterion == "loo" and (names := [result.name for result in results if result.criteria["pareto_k_high"]]):
        message = f"LOO is unreliable for some observations (Pareto k above 0.7) in {listing(names)}"
        return [Note(Kind.COMPARISON, message)]
    return dic_cautions(results) if criterion == "dic" else []


def why_incomparable(results: Sequence[Fitted]) -> str:
    """Likelihoods can be compared only if they are probabilities of the same thing. Nothing if they are."""
    for one, other in itertools.pairwise(results):
        why = one.data.difference(other.data)
        scales = {(fit.options.chat, fit.sample_size) for fit in (one, other) if isinstance(fit, MaximumLikelihood)}
        why = why or ("they have different values of c-hat or sample sizes" if len(scales) > 1 else "")
        if why:
            return f"the models `{one.name}` and `{other.name}` cannot be compared: {why}"
    return _why_a_prior_decides([result for result in results if isinstance(result, MaximumLikelihood)])


def _handicapped(fits: Sequence[MaximumLikelihood]) -> list[MaximumLikelihood]:
    """Those that pay for a vague prior on a first value, unless all pay alike. See ml/first_values.py."""
    are_alike = all(fit.first_values.is_like(fits[0].first_values) for fit in fits)
    return [] if are_alike else [fit for fit in fits if fit.first_values.handicap]


def _handicap_text(fit: MaximumLikelihood) -> str:
    priors = listing(f"`{prior}`" for prior in dict.fromkeys(fit.first_values.priors))
    change = fit.first_values.handicap / fit.options.chat
    return f"the prior {priors} on a first value changes the QAICc of `{fit.name}` by {change:+.1f}"


def _why_a_prior_decides(fits: Sequence[MaximumLikelihood]) -> str:
    handicapped = _handicapped(fits)
    if not handicapped:
        return ""
    best = min(fits, key=MaximumLikelihood.qaicc)
    otherwise = min(fits, key=lambda fit: fit.qaicc() - fit.first_values.handicap / fit.options.chat)
    if best is otherwise:
        return ""
    culprit = otherwise if otherwise.first_values.handicap else best
    return (
        f"the models `{best.name}` and `{otherwise.name}` cannot be ranked: {_handicap_text(culprit)}, which decides"
        " between them. Give it a prior no wider than you believe, or give every model the same first value"
    )


def first_value_notes(results: Sequence[Fitted]) -> list[Note]:
    handicapped = _handicapped([result for result in results if isinstance(result, MaximumLikelihood)])
    ending = "which other models do not pay, so the weights depend on its width"
    return [Note(Kind.COMPARISON, f"{_handicap_text(fit)}, {ending}") for fit in handicapped]


def require_comparable(results: Sequence[Fitted]) -> None:
    if why := why_incomparable(results):
        raise InputError(why)


def score(result: Fitted, criterion: str) -> float | None:
    return result.qaicc() if isinstance(result, MaximumLikelihood) else result.criteria[criterion]


def _ordered(rows: list[Record], criterion: str) -> list[Record]:
    """Best first, with differences and Akaike weights. A model with no value goes last and has no weight."""
    scored = sorted(
        (row for row in rows if row[criterion] is not None and math.isfinite(row[criterion])),
        key=lambda row: round(row[criterion], 6),
    )
    likelihoods = [math.exp((scored[0][criterion] - row[criterion]) / 2) for row in scored]
    for row, likelihood in zip(scored, likelihoods, strict=True):
        row |= {"delta": max(0.0, row[criterion] - scored[0][criterion]), "weight": likelihood / sum(likelihoods)}
    return scored + [row for row in rows if row["delta"] is None]


def rank_results(results: dict[str, Any], criterion: str) -> list[Record]:
    """`results` holds each model's fit, posterior or error."""
    require_comparable([result for result in results.values() if not isinstance(result, Exception)])
    rows = []
    for name, result in results.items():
        row: Record = {
            "name": name,
            **dict.fromkeys(("minus2loglik", "k", criterion, "delta", "weight")),
            "converged": False,
        }
        if isinstance(result, MaximumLikelihood):
            row |= {
                "minus2loglik": result.minus2loglik,
                "k": result.k,
                "qaicc": score(result, criterion),
                "converged": result.converged,
            }
            row |= {
                "n_coefficients": result.n_coefficients,
                "starts": len(result.start_deviances),
                "starts_at_best": result.starts_at_best,
            }
        elif isinstance(result, Sampled):
            criteria = result.criteria
            row |= {
                criterion: score(result, criterion),
                "k": criteria[f"p_{criterion}"],
                "se": criteria.get(f"{criterion}_se"),
            }
            row |= {
                "minus2loglik": criteria["dic"] and criteria["dic"] - criteria["p_dic"],
                "converged": result.converged,
            }
        else:
            row["error"] = str(result)
        rows.append(row)
    return _ordered(rows, criterion)


def order_by_chat(fits: Sequence[MaximumLikelihood], values: Sequence[float]) -> list[Record]:
    """The ranking at other values of ĉ, which needs no new fit."""
    records = []
    for chat in values:
        rows = _ordered(
            [{"chat": chat, "name": fit.name, "qaicc": fit.qaicc(chat), "delta": None, "weight": None} for fit in fits],
            "qaicc",
        )
        records += [row | {"place": position} for position, row in enumerate(rows, 1)]
    return records


def _reproduces(larger: MaximumLikelihood, smaller: MaximumLikelihood) -> bool:
    """Whether the larger model can give every observation the probability that the smaller one gives it."""
    big, small = larger.target, smaller.target
    if big.latent.any() or small.latent.any():
        return True  # effects that are integrated out cannot be matched one by one

    positions = big.unit_of
    wanted = small.pointwise.values(smaller.uncertainty.point)[small.unit_of]

    def misfit(point: np.ndarray) -> tuple[float, np.ndarray]:
        gaps = big.pointwise.values(point)[positions] - wanted
        return float(gaps @ gaps), big.pointwise.gradients(point, 2 * np.bincount(positions, gaps)[None])[0]

    unscaled, estimate = big.unscaled, larger.uncertainty.point
    starts = (drawn_in(estimate, unscaled, reach) for reach in (4, 1, 0.2))
    return len(positions) == len(wanted) and any(
        descend(misfit, start, unscaled, 1e-6).value < 1e-6 * len(positions) for start in starts
    )


def nested_tests(fits: Sequence[MaximumLikelihood], notes: list[Note]) -> dict[str, Any]:
    """Likelihood-ratio tests of each model in the next larger; for three, also the analysis of deviance."""
    from scipy.special import chdtrc, fdtrc

    require_comparable(fits)
    notes += first_value_notes(fits)
    fits = sorted(fits, key=lambda fit: fit.k)
    tests: list[Record] = []
    for smaller, larger in itertools.pairwise(fits):
        drop, df = smaller.minus2loglik - larger.minus2loglik, larger.k - smaller.k
        if not df or drop < -SAME_DEVIANCE:
            why = (
                "they have the same number of parameters"
                if not df
                else "it fits worse, which more `--starts` might cure"
            )
            raise InputError(f"`{larger.name}` does not contain `{smaller.name}`: {why}")
        if not _reproduces(larger, smaller):
            message = (
                f"`{larger.name}` could not reproduce `{smaller.name}`; if they are not nested, the test is not valid"
            )
            notes.append(Note(Kind.COMPARISON, message))
        statistic = max(drop, 0.0) / larger.options.chat
        tests.append(
            {
                "smaller": smaller.name,
                "larger": larger.name,
                "statistic": statistic,
                "df": df,
                "p": float(chdtrc(df, statistic)),
            }
        )
    anodev = None
    if len(tests) == 2 and tests[1]["statistic"] > 0:
        (explained, df), (left, residual_df) = ((test["statistic"], test["df"]) for test in tests)
        f = (explained / df) / (left / residual_df)
        anodev = {
            "model": fits[1].name,
            "f": f,
            "df": df,
            "residual_df": residual_df,
            "p": float(fdtrc(df, residual_df, f)),
        }
        anodev["r_squared"] = explained / (explained + left)
    return {"tests": tests, "anodev": anodev}
