"""Writing files: whole or not at all, and never under a name that a user's text could turn into a path."""

import contextlib
import hashlib
import json
import os
import re
import sys
import uuid
from pathlib import Path
from typing import Any

from msmodel.errors import InputError, RunError
from msmodel.records import plain

_RESERVED = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9])", re.IGNORECASE)


def file_stem(name: str, any_alphabet: bool = False) -> str:
    """Names that had to be changed, or that differ only in case, are kept apart by a hash."""
    is_unicode = any_alphabet and sys.getfilesystemencoding() == "utf-8"
    stem = re.sub(r"\W+", "-", name, flags=0 if is_unicode else re.ASCII).strip("-")[:60]
    if stem == name == name.lower() and stem and not _RESERVED.fullmatch(stem):
        return stem
    return f"{stem}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:6]}".lstrip("-")


def json_text(document: Any) -> str:
    return json.dumps(plain(document), indent=1, allow_nan=False) + "\n"


def write_file(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        misplaced = isinstance(
            error, PermissionError | NotADirectoryError | IsADirectoryError | FileExistsError | FileNotFoundError
        )
        raise (InputError if misplaced else RunError)(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_new(path: Path, content: str | bytes, force: bool) -> None:
    """For specs and data, which may be the user's only copy."""
    if (
        path.is_file()
        and not force
        and path.read_bytes() != (content.encode() if isinstance(content, str) else content)
    ):
        raise InputError(f"{path} exists; choose another name, or add `--force` to replace it")
    write_file(path, content)
