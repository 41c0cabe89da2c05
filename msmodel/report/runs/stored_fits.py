"""Fits and posteriors to and from a stored run, so that a rerun need not repeat them."""

import functools
import hashlib
from dataclasses import fields, replace
from pathlib import Path

from msmodel import __version__
from msmodel.analysis.model_set import Fitted, Member
from msmodel.inference.mcmc.result import Sampled, SampleOptions
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.report import netcdf
from msmodel.report.files import file_stem
from msmodel.report.runs.store import Store
from msmodel.report.runs.stored_notes import current_note, stored_note
from msmodel.report.runs.typed_json import decoded, decoded_fields, encoded
from msmodel.target.target import LazyTarget
from msmodel.target.tuning import Tuning

_APART = ("source", "draws", "notes")  # the fields that are stored in other ways


@functools.cache
def _source_digest() -> str:
    """Installs from two commits can have the same version, so the code itself is what tells them apart."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()


def digest(*parts: object) -> str:
    """msmodel itself counts too, so that a result is not reused after an upgrade that may have corrected it."""
    return hashlib.sha256(repr((__version__, _source_digest(), *parts)).encode()).hexdigest()[:12]


def stored_name(member: Member, data_hash: str) -> str:
    return f"fits/{file_stem(member.name)}-{digest(member.digest, data_hash, member.options)}"


def save_fit(store: Store, member: Member, data_hash: str, result: Fitted) -> None:
    """The JSON goes last, and marks the fit as whole."""
    name, recipe = stored_name(member, data_hash), member.recipe
    if isinstance(result, Sampled) and not store.write(f"{name}.nc", netcdf.netcdf_bytes(netcdf.draws_tree(result))):
        return
    document = {
        "seed": result.options.seed,
        "hashes": {"data": data_hash, "models": {member.name: member.digest}},
        **{field.name: encoded(getattr(result, field.name)) for field in fields(result) if field.name not in _APART},
        "notes": [stored_note(note, recipe.model, recipe.data) for note in result.notes],
        "tuning": encoded(result.tuning),
    }
    store.write(f"{name}.json", document)


def load_fit(store: Store, member: Member, data_hash: str) -> Fitted | None:
    """None if it is not there, or is damaged and has to be made again."""
    name, recipe = stored_name(member, data_hash), member.recipe
    document = store.read(f"{name}.json")
    if document is None:
        return None
    try:
        given = {
            "source": LazyTarget(replace(recipe, tuning=decoded(Tuning, document["tuning"]))),
            "options": member.options,
            "notes": [current_note(note, recipe.model, recipe.data) for note in document["notes"]],
        }
        if isinstance(member.options, SampleOptions):
            return decoded_fields(Sampled, document, given | {"draws": netcdf.read_draws(store.folder / f"{name}.nc")})
        return decoded_fields(MaximumLikelihood, document, given)
    except (LookupError, TypeError, ValueError, OSError):
        return None
