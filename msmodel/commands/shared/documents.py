"""A fit or a posterior as the document that its result shows."""

from collections.abc import Collection

from msmodel.analysis.basis import Basis
from msmodel.analysis.model_set import Fitted
from msmodel.analysis.prediction import expected_values
from msmodel.compile.model import Compiled, compiled_of
from msmodel.errors import Kind, Note
from msmodel.inference.estimate import PosteriorEstimate
from msmodel.inference.mcmc.result import Sampled
from msmodel.inference.ml.fit import add_profiles
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.report.tables import Document
from msmodel.target.quantity import Role


def document_of(fitted: Fitted) -> Document:
    document = _sample_document(fitted) if isinstance(fitted, Sampled) else _fit_document(fitted)
    target = fitted.target
    return document | {
        "likelihood": target.sentences,
        "with_effects": target.coordinates.with_effects,
        "lagged": sorted(target.model.lagged_indices) if isinstance(target, Compiled) else [],
    }


def basis_of(result: Fitted) -> Basis:
    if isinstance(result, Sampled):
        return Basis(compiled_of(result.target), result.points[-1], draws=result.draws.points)
    add_profiles(result)
    return Basis(compiled_of(result.target), result.uncertainty.point, result.uncertainty, profiler=result.profiler())


def _tables(result: Fitted) -> Document:
    tables: Document = {"estimates": [], "complements": [], "coefficients": []}
    for estimate in result.estimates:
        record = estimate.posterior_record() if isinstance(estimate, PosteriorEstimate) else estimate.record()
        if estimate.role is Role.COEFFICIENT:
            tables["coefficients"].append(record | {"is": estimate.quantity.meaning})
        else:
            tables["complements" if estimate.role is Role.COMPLEMENT else "estimates"].append(record)
    has_rows = isinstance(result.target, Compiled) and result.target.dataset.observation_tables
    return tables | (expected_values(basis_of(result)) if has_rows else {})


def _fit_document(fit: MaximumLikelihood) -> Document:
    add_profiles(fit)
    return {
        "command": "fit",
        "name": fit.name,
        **{key: getattr(fit, key) for key in ("minus2loglik", "k", "n_coefficients", "converged", "sample_size")},
        "qaicc": fit.qaicc(),
        "chat": fit.options.chat,
        "map": fit.options.map,
        "starts": len(fit.start_deviances),
        **{key: getattr(fit, key) for key in ("starts_at_best", "start_deviances", "confounded")},
        "integrated": fit.target.integrated,
        "laplace_error": fit.laplace_error,
        **_tables(fit),
        "optima": fit.optima,
    }


def _sample_document(sampled: Sampled) -> Document:
    return {
        "command": "sample",
        "name": sampled.name,
        "chains": sampled.options.chains,
        "draws": sampled.draws.points.shape[1],
        "warmup": sampled.options.warmup,
        "divergences": sampled.divergences,
        "converged": sampled.converged,
        "rhat": max((e.rhat for e in sampled.estimates if e.rhat is not None), default=None),
        "ess": min((e.ess for e in sampled.estimates if e.ess is not None), default=None),
        **sampled.criteria,
        **_tables(sampled),
        "priors": [{"name": name, "prior": text} for name, text in sampled.priors],
        "modes": sampled.modes,
        "draws_file": None,
    }


def notes_document(notes: Collection[Note]) -> Document:
    """Warnings go to standard error, but an approximation must stay with the numbers wherever they are saved."""
    approximations = dict.fromkeys(note.message for note in notes if note.kind is Kind.APPROXIMATE_COUNTS)
    return {"warnings": [str(note) for note in notes], "approximations": list(approximations)}
