"""The examples of release 0.2.0, but for the two large studies, which tests/reference follows.

Run as a script under that release, it wrote library.json and run_0_2/. Never write those again with a later release.
"""

import json
import warnings
from pathlib import Path

import msmodel

HERE = Path(__file__).parent
EXAMPLES = sorted(folder.name for folder in (HERE / "library").iterdir())


def values(name):
    """Each model's deviance and k, and the estimates of the best."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msmodel.ModelWarning)
        ranking = json.loads(msmodel.rank(HERE / "library" / name / "model.msm", jobs=1).to_json())
    estimates = [record for record in ranking["best"]["estimates"] if record["se"]]
    return {
        "models": {row["name"]: [round(row["minus2loglik"], 4), row["k"]] for row in ranking["models"]},
        "estimates": {
            f"{r['name']} {r['at']}": [float(f"{r[key]:.5g}") for key in ("estimate", "se")] for r in estimates
        },
    }


def store_run(folder):
    spec, options = HERE / "library/occupancy/model.msm", {"out": folder, "jobs": 1}
    best = msmodel.rank(spec, average=True, **options).best.name
    msmodel.fit(spec, model=best, **options)
    msmodel.sample(spec, model=best, chains=2, draws=100, warmup=100, **options)


if __name__ == "__main__":
    assert msmodel.__version__ == "0.2.0"
    lines = (f"{json.dumps(name)}: {json.dumps(values(name))}" for name in EXAMPLES)
    (HERE / "library.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    store_run(HERE / "run_0_2")
