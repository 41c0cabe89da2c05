"""What the benchmarks share: timing, child processes, the models, and the table that they print."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from reference_specs import RUFF_A, ml_spec, ruff_spec
from support import SPECS

HERE = Path(__file__).parent
PEERS = HERE / "peers"
# A folder that is used again keeps what the peers and the last release have compiled.
FOLDER = Path(os.environ.get("MSMODEL_BENCHMARKS") or tempfile.mkdtemp(prefix="msmodel-benchmarks-"))
FOLDER.mkdir(parents=True, exist_ok=True)


def row(work, ours, peer="", ratio="", remark=""):
    print(f"| {work} | {ours} | {peer} | {ratio} | {remark} |", flush=True)


def times_row(work, ours, peer, theirs, remark=""):
    row(work, f"{ours:.3g} s", f"{peer}: {theirs:.3g} s", f"{theirs / ours:.2f}×", remark)


def cpu(function, repeats):
    """The median CPU seconds."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return float(np.median(times))


def child(*command, environment=None):
    """Its output and CPU seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=FOLDER, env=environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return done.stdout, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def answer(*command, environment=None):
    """The JSON on the last line of its output."""
    return json.loads(child(*command, environment=environment)[0].splitlines()[-1])


def spec(name, text):
    (FOLDER / f"{name}.msm").write_text(text, encoding="utf-8")
    return FOLDER / f"{name}.msm"


def capture_models(specs=SPECS):
    """Each one's spec and the name of its model."""
    return {
        "geese": (spec("geese", ml_spec("geese_site", "data/geese/geese.inp")), None),
        "ruff": (spec("ruff", ruff_spec("HC1111MF.inp", RUFF_A)), None),
        "seal": (specs / "marion_seals/model.msm", "m12"),
    }
