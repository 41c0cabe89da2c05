"""The hierarchical and state-space models of tests/exact, each of which should fit in under 10 CPU seconds."""

import functools
import tempfile
from pathlib import Path

import msmodel

from harness import cpu, row
from support import ROOT

CASES = ROOT / "tests/exact/cases"


def exact_cases(options):
    chain = CASES / "dail-madsen-approximate"
    exact = Path(tempfile.mkdtemp()) / "dail-madsen-exact/model.msm"
    exact.parent.mkdir()
    exact.write_text(
        (chain / "model.msm").read_text().replace(" approximate", "").replace("d.csv", str(chain / "d.csv"))
    )
    for path in [*sorted(CASES.glob("*/model.msm")), exact]:
        for model in msmodel.check(path).models["name"]:
            seconds = cpu(functools.partial(msmodel.fit, path, model=model, jobs=1), options.repeats)
            row(path.parent.name + f" ({model})" * (model != path.parent.name), f"{seconds:.2g} s")
