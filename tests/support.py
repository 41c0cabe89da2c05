"""What the tests share: the reference folder, and specs written on the spot."""

import os
from pathlib import Path

import pytest

from msmodel.compile.compiled import Compiled, Tuning
from msmodel.compile.workspace import open_workspace

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"
SHARED = ROOT.parent / "shared"

CJS = """
states alive, dead
events 0, 1
transition survival { phi *; - * }
event detection { * p; * - }
"""


def shared(relative):
    """A reference file. Without it a test is skipped, except under CI, where it fails."""
    path = SHARED / relative
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the reference file shared/{relative}")
    return path


def write(folder, spec, **files):
    """A spec in a folder, with files whose names have `_` for the last dot."""
    for name, content in files.items():
        path = folder / ".".join(name.rsplit("_", 1))
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "spec.msm").write_text(spec, encoding="utf-8")
    return folder / "spec.msm"


def compile_spec(path, model=None, data=None, **tuning):
    workspace = open_workspace(path, data)
    return Compiled(workspace.select(model)[0], workspace.dataset, Tuning(**tuning))


def find(records, name, **at):
    """The one record with this name whose indices include these."""
    found = [r for r in records if r["name"] == name and all(r["at"].get(k.rstrip("_")) == v for k, v in at.items())]
    assert len(found) == 1, f"{name} {at}: {found}"
    return found[0]
