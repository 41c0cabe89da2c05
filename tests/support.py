"""What the tests share: the reference folder, and specs written on the spot."""

import json
import os
import warnings
from pathlib import Path

import pytest

import msmodel
from msmodel.cli import main
from msmodel.compile.model import compile_model
from msmodel.errors import AuditWarning, ModelWarning
from msmodel.model.workspace import open_workspace
from msmodel.target.tuning import Tuning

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
    return compile_model(workspace.select(model)[0], workspace.dataset, Tuning(**tuning))


def find(records, name, **at):
    """The one record with this name whose indices include these."""
    found = [r for r in records if r["name"] == name and all(r["at"].get(k.rstrip("_")) == v for k, v in at.items())]
    assert len(found) == 1, f"{name} {at}: {found}"
    return found[0]


def run(capsys, *arguments):
    """The command line in this process: its exit status, output and error output."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code, *capsys.readouterr()


def document(result):
    return json.loads(result.to_json())


def dipper(folder, rest="", options="groups sex = M, F"):
    return write(folder, f'histories "{shared("data/dipper/dipper.inp")}" {{ {options} }}\n{CJS}{rest}\n')


def cjs(folder, histories, rest="", options=""):
    return write(folder, f'histories "h.txt" {{ {options} }}\n{CJS}{rest}\n', h_txt=histories)


def results(command, path, *data, **options):
    """A command's JSON document, with its warnings kept there and not raised."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        warnings.simplefilter("error", AuditWarning)
        return document(command(path, *data, **options | ({} if command is msmodel.check else {"jobs": 1})))


def warned(found, words):
    return any(words in warning for warning in found["warnings"])
