"""Multistate, multievent and count models for ecologists, from a short spec file."""

__version__ = "0.3.0"

# `report` is also a subpackage. It is loaded by now, so the function keeps the name.
from msmodel.api import (
    check,
    code,
    compare,
    decode,
    fit,
    gof,
    import_esurge,
    load,
    new,
    project,
    rank,
    report,
    residency,
    sample,
    simulate,
    study,
)
from msmodel.errors import InputError, ModelWarning, RunError
from msmodel.report.result import Result

__all__ = [
    "InputError",
    "ModelWarning",
    "Result",
    "RunError",
    "check",
    "code",
    "compare",
    "decode",
    "fit",
    "gof",
    "import_esurge",
    "load",
    "new",
    "project",
    "rank",
    "report",
    "residency",
    "sample",
    "simulate",
    "study",
]
