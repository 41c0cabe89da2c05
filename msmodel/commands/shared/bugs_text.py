"""Telling a BUGS model from a spec, by its content."""

import os
from dataclasses import dataclass
from pathlib import Path

from msmodel import limits
from msmodel.bugs.source import find_models
from msmodel.errors import InputError
from msmodel.text import decode, read_bytes


@dataclass(frozen=True)
class BugsText:
    text: str
    path: Path | None  # unless the text itself was given

    @property
    def file(self) -> str:
        return str(self.path or "model")


def bugs_text(source: str | os.PathLike[str]) -> BugsText | None:
    """None for a spec, and for a file that cannot be read, of which the reader of specs will tell."""
    if isinstance(source, str) and ("\n" in source or ("{" in source and not os.path.exists(source))):
        found = BugsText(source, None)
    else:
        try:
            found = BugsText(decode(read_bytes(Path(source), limits.SPEC_BYTES, None), str(source), []), Path(source))
        except InputError:
            return None
    return found if len(found.text) <= limits.SPEC_BYTES.most and find_models(found.text) else None
