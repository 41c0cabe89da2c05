"""The options that every command with a spec shares, checked before any work is done."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msmodel.errors import InputError
from msmodel.inference.ml.refinement import FitOptions
from msmodel.language.options import as_number

_SAMPLE_SIZES = ("encounters", "releases")
_LIMITS = {
    "starts": (1, 100_000),
    "seed": (0, 2**63 - 1),
    "jobs": (1, 1024),
    "chains": (1, 1000),
    "draws": (4, 10**7),
    "warmup": (20, 10**7),
}


def listed(texts: str | Sequence[str] | None) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts or ())


def comma_separated(texts: str | Sequence[str]) -> tuple[str, ...]:
    """A comma within square brackets, as in `psi[1,2]`, separates nothing."""
    return tuple(part.strip() for text in listed(texts) for part in re.split(r",(?![^\[]*\])", text))


@dataclass
class SharedOptions:
    data: Any = None
    tables: Mapping[str, Any] | None = None
    model: str | Sequence[str] | None = None
    set: str | None = None
    add: str | Sequence[str] | None = None
    given: Mapping[str, float] | Sequence[str] | str | None = None
    chat: float | str | None = None
    sample_size: str | int = FitOptions.sample_size
    starts: int | None = None
    chains: int = 4
    draws: int | None = None
    warmup: int = 500
    target_accept: float | None = None
    seed: int = 1
    jobs: int | None = None
    scheduler: str | None = None
    out: str | os.PathLike[str] | None = None
    progress: bool | None = None
    effects: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.sample_size, str) and self.sample_size.isascii() and self.sample_size.isdigit():
            self.sample_size = int(self.sample_size[:18])
        if self.sample_size not in (*_SAMPLE_SIZES, FitOptions.sample_size) and not (
            isinstance(self.sample_size, int) and self.sample_size > 0
        ):
            raise InputError(
                f"`--sample-size` takes `encounters`, `releases` or a positive whole number, not `{self.sample_size}`"
            )
        if self.chat not in (None, "gof") and not 0 < (as_number(str(self.chat)) or 0) < math.inf:
            raise InputError(f"`--chat` takes a positive number or `gof`, not `{self.chat}`")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError("`--target-accept` lies between 0 and 1")
        for name, (low, high) in _LIMITS.items():
            if (value := getattr(self, name)) is not None:
                if isinstance(value, str) or value % 1 or not low <= value <= high:
                    raise InputError(f"`--{name}` takes a whole number from {low} to {high:,}, not {value!r}")
                setattr(self, name, int(value))
        if not isinstance(self.add, str | Sequence | None) or not all(isinstance(a, str) for a in listed(self.add)):
            raise InputError('`add` takes statements as text, as in `add="phi: sex + time"`')

    @property
    def files(self) -> dict[str, Any]:
        """Paths and data frames by the name that the spec gives them; the main one has no name."""
        sources = {"": self.data} | dict(self.tables or {})
        return {
            name: Path(source) if isinstance(source, str | os.PathLike) else source
            for name, source in sources.items()
            if source is not None
        }

    @property
    def assignments(self) -> list[str]:
        if isinstance(self.given, Mapping):
            return [f"{name} = {value}" for name, value in self.given.items()]
        return listed(self.given)
