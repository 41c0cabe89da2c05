"""Fits and posteriors to and from a stored run, so that a rerun need not repeat them."""

import functools
import hashlib
import math
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msmodel import __version__
from msmodel.compile.model import Tuning
from msmodel.data.dataset import Dataset
from msmodel.inference.intervals.identifiability import Identifiability
from msmodel.inference.intervals.wald import Uncertainty
from msmodel.inference.intervals.widening import Extremes
from msmodel.inference.mcmc.sample import Sampled, SampleOptions
from msmodel.inference.ml.fit import MaximumLikelihood
from msmodel.inference.ml.refinement import FitOptions
from msmodel.inference.numerics.sparse_covariance import Spread
from msmodel.inference.results import Origin
from msmodel.model.graph import Model
from msmodel.report import netcdf
from msmodel.report.files import file_stem
from msmodel.report.runs.store import Store
from msmodel.report.runs.stored_notes import current_note, stored_note

Fitted = MaximumLikelihood | Sampled


@functools.cache
def _source_digest() -> str:
    """Installs from two commits can have the same version, so the code itself is what tells them apart."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()


def digest(*parts: object) -> str:
    """msmodel itself counts too, so that a result is not reused after an upgrade that may have corrected it."""
    return hashlib.sha256(repr((__version__, _source_digest(), *parts)).encode()).hexdigest()[:12]


def stored_name(model: Model, data_hash: str, options: FitOptions | SampleOptions) -> str:
    return f"fits/{file_stem(model.name)}-{digest(model.candidate.digest(), data_hash, options)}"


def save_fit(store: Store, name: str, result: Fitted, data_hash: str) -> None:
    """The JSON goes last, and marks the fit as whole."""
    if isinstance(result, Sampled) and not store.write(f"{name}.nc", netcdf.netcdf_bytes(netcdf.draws_tree(result))):
        return
    values = {
        field.name: getattr(result, field.name) for field in fields(result) if field.name not in ("origin", "draws")
    }
    document = {
        key: asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
        for key, value in values.items()
    }
    document["notes"] = [stored_note(note, result.origin.model, result.origin.dataset) for note in result.notes]
    document["tuning"] = asdict(result.origin.tuning)
    hashes = {"data": data_hash, "models": {result.name: result.origin.model.candidate.digest()}}
    store.write(f"{name}.json", {"seed": result.options.seed, "hashes": hashes} | document)


def load_fit(
    store: Store, name: str, model: Model, dataset: Dataset, options: FitOptions | SampleOptions
) -> Fitted | None:
    """None if it is not there, or is damaged and has to be made again."""
    document = store.read(f"{name}.json")
    if document is None:
        return None
    try:
        tuning = document["tuning"] | {
            "centring": {int(key): tuple(pair) for key, pair in document["tuning"]["centring"].items()},
            "bends": {int(key): bend for key, bend in document["tuning"].get("bends", {}).items()},
        }
        notes = [current_note(note, model, dataset) for note in document["notes"]]
        document |= {"origin": Origin(model, dataset, Tuning(**tuning)), "options": options, "notes": notes}
        if isinstance(options, SampleOptions):
            document["draws"] = netcdf.read_draws(store.folder / f"{name}.nc")
            return Sampled(**_known(document, Sampled))
        document["start_deviances"] = [math.inf if end is None else end for end in document["start_deviances"]]
        document["uncertainty"] = _uncertainty(document["uncertainty"])
        document["images"] = _points(document.get("images", []))
        return MaximumLikelihood(**_known(document, MaximumLikelihood))
    except (LookupError, TypeError, ValueError, OSError):
        return None


def _known(document: dict[str, Any], kind: type[Fitted]) -> dict[str, Any]:
    """A field that an earlier release did not store keeps its default."""
    return {field.name: document[field.name] for field in fields(kind) if field.name in document}


def _points(stored: list[list[float]]) -> list[np.ndarray]:
    return [np.array(point, dtype=float) for point in stored]


def _uncertainty(stored: dict[str, Any]) -> Uncertainty:
    def arrays(source: dict[str, Any], *keys: str) -> list[np.ndarray]:
        found = [np.array(source[key], dtype=float) for key in keys]
        return [
            a.reshape(0, 0) if key in ("root", "flat", "null") and a.ndim == 1 else a
            for key, a in zip(keys, found, strict=True)
        ]

    generic = Identifiability(stored["generic"]["rank"], *arrays(stored["generic"], "point", "null", "scale"))
    point, root, flat, scale = arrays(stored, "point", "root", "flat", "scale")
    extremes = Extremes(**{key: _points(points) for key, points in stored.get("extremes", {}).items()})
    spread = Spread.from_lists(**stored["spread"]) if "spread" in stored else Spread.none()
    return Uncertainty(point, root, flat, scale, generic, stored.get("chat", 1.0), extremes, spread)
