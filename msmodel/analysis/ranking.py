"""Candidate models side by side: ranked by a criterion, or tested one within another."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from msmodel.errors import InputError, Kind, Note, listing
from msmodel.inference.mcmc.diagnostics import has_abundance
from msmodel.inference.mcmc.sample import Sampled
from msmodel.inference.ml.fit import MaximumLikelihood, first_values_are
from msmodel.inference.numerics.descent import descend
from msmodel.model.graph import Model
from msmodel.records import Record

CRITERIA = ("qaicc", "dic", "waic", "loo")


def require_criterion(models: Sequence[Model], criterion: str) -> None:
    if criterion in ("waic", "loo") and (names := [model.name for model in models if has_abundance(model)]):
        raise InputError(
            f"{criterion.upper()} leaves out one animal at a time, which the `abundance` of {listing(names, 4)}"
            " does not allow; use `--criterion dic`, or `conditional on ever_seen`"
        )


def criterion_notes(results: Sequence[Sampled], criterion: str) -> list[Note]:
    if criterion == "loo" and (names := [own.name for own in results if own.criteria["pareto_k_high"]]):
        message = f"LOO is unreliable for some observations (Pareto k above 0.7) in {listing(names)}"
        return [Note(Kind.COMPARISON, message)]
    inflated = [own.name for own in results if (own.criteria["p_dic"] or 0) > 2 * own.points.shape[1] + 2]
    if criterion == "dic" and inflated:
        message = f"DIC is unreliable for {listing(inflated)}: it counts over twice as many parameters as there are"
        return [Note(Kind.COMPARISON, f"{message}, as when latent states can follow the counts")]
    return []


def require_comparable(results: Sequence[MaximumLikelihood | Sampled]) -> None:
    """Likelihoods can be compared only if they are probabilities of the same thing."""
    for one, other in itertools.pairwise(results):
        why = ""
        if one.data["observed"] != other.data["observed"]:
            sides = [listing(result.data["observed"]) or "none" for result in (one, other)]
            why = f"they give distributions to different columns ({sides[0]}, against {sides[1]}); give both the same"
        elif len({result.data.get("conditioning") for result in (one, other)} - {None}) > 1:
            why = (
                f"their likelihoods are conditioned differently ({one.data['conditioning']},"
                f" against {other.data['conditioning']})"
            )
        elif one.data["digest"] != other.data["digest"]:
            why = "they were fitted to different data"
        elif one.data["conditional_on_first_state"] != other.data["conditional_on_first_state"]:
            why = (
                "one is conditional on the first state and the other has an `initial` block; give both one, or neither"
            )
        elif isinstance(one, MaximumLikelihood) and isinstance(other, MaximumLikelihood):
            same = (one.options.chat, one.sample_size) == (other.options.chat, other.sample_size)
            why = "" if same else "they have different values of c-hat or sample sizes"
            if {first_values_are(one), first_values_are(other)} == {"free", "integrated"}:
                why = "only one has the first value of its latent state integrated out; `rank` fits both that way"
        if why:
            raise InputError(f"the models `{one.name}` and `{other.name}` cannot be compared: {why}")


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
                "qaicc": result.qaicc(),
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
                criterion: criteria[criterion],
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
        records += [row | {"place": place} for place, row in enumerate(rows, 1)]
    return records


def _reproduces(larger: MaximumLikelihood, smaller: MaximumLikelihood) -> bool:
    """Whether the larger model can give every observation the probability that the smaller one gives it."""
    big, small = larger.origin.compiled, smaller.origin.compiled
    if big.latent.any() or small.latent.any():
        return True  # effects that are integrated out cannot be matched one by one

    places = big.unit_of
    wanted = small.pointwise.values(smaller.uncertainty.point)[small.unit_of]

    def misfit(point: np.ndarray) -> tuple[float, np.ndarray]:
        gaps = big.pointwise.values(point)[places] - wanted
        return float(gaps @ gaps), big.pointwise.gradients(point, 2 * np.bincount(places, gaps)[None])[0]

    unscaled, estimate = big.unscaled, larger.uncertainty.point
    starts = (np.where(unscaled, estimate, np.clip(estimate, -reach, reach)) for reach in (4, 1, 0.2))
    return len(places) == len(wanted) and any(
        descend(misfit, start, unscaled, 1e-6).value < 1e-6 * len(places) for start in starts
    )


def nested_tests(fits: Sequence[MaximumLikelihood], notes: list[Note]) -> dict[str, Any]:
    """Likelihood-ratio tests of each model in the next larger; for three, also the analysis of deviance."""
    from scipy.special import chdtrc, fdtrc

    require_comparable(fits)
    fits = sorted(fits, key=lambda fit: fit.k)
    tests: list[Record] = []
    for smaller, larger in itertools.pairwise(fits):
        drop, df = smaller.minus2loglik - larger.minus2loglik, larger.k - smaller.k
        if not df or drop < -0.01:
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
