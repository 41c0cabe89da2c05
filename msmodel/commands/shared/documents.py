"""A fit or a posterior as the document that its result shows."""

from collections.abc import Collection

from msmodel.analysis.basis import Basis
from msmodel.analysis.prediction import expected_values
from msmodel.errors import Kind, Note
from msmodel.inference.mcmc.sample import Sampled
from msmodel.inference.ml.fit import MaximumLikelihood, finish
from msmodel.records import public
from msmodel.report.runs.stored_fits import Fitted
from msmodel.report.tables import Document


def document_of(fitted: Fitted) -> Document:
    document = _sample_document(fitted) if isinstance(fitted, Sampled) else _fit_document(fitted)
    compiled = fitted.origin.compiled
    return document | {
        "likelihood": compiled.sentences,
        "with_effects": list(dict.fromkeys(own.parameter for own in compiled.coordinates if own.latent)),
        "lagged": sorted(compiled.model.lagged_indices),
    }


def basis_of(result: Fitted) -> Basis:
    if isinstance(result, Sampled):
        return Basis(result.origin.compiled, result.points[-1], draws=result.draws.points)
    finish(result)
    return Basis(result.origin.compiled, result.uncertainty.point, result.uncertainty, profiler=result.profiler())


def _tables(result: Fitted) -> Document:
    kinds = {"estimates": ("estimate", "derived"), "complements": ("complement",), "coefficients": ("coefficient",)}
    tables = {key: public(result.records, *wanted) for key, wanted in kinds.items()}
    roles = (quantity.role for quantity in result.origin.compiled.quantities if quantity.kind == "coefficient")
    tables["coefficients"] = [row | {"is": role} for row, role in zip(tables["coefficients"], roles, strict=True)]
    return tables | (expected_values(basis_of(result)) if result.origin.dataset.observation_tables else {})


def _fit_document(fit: MaximumLikelihood) -> Document:
    finish(fit)
    return {
        "command": "fit",
        "name": fit.name,
        **{key: getattr(fit, key) for key in ("minus2loglik", "k", "n_coefficients", "converged", "sample_size")},
        "qaicc": fit.qaicc(),
        "chat": fit.options.chat,
        "map": fit.options.map,
        "starts": len(fit.start_deviances),
        **{key: getattr(fit, key) for key in ("starts_at_best", "start_deviances", "confounded", "integrated")},
        **_tables(fit),
        "optima": fit.optima,
    }


def _sample_document(sampled: Sampled) -> Document:
    mixed = [record for record in sampled.records if record["rhat"] is not None]
    return {
        "command": "sample",
        "name": sampled.name,
        "chains": sampled.options.chains,
        "draws": sampled.draws.points.shape[1],
        "warmup": sampled.options.warmup,
        "divergences": sampled.divergences,
        "converged": sampled.converged,
        "rhat": max((record["rhat"] for record in mixed), default=None),
        "ess": min((record["ess"] for record in mixed), default=None),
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
