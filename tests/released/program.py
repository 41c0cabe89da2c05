"""A user's program, written for release 0.1.0. It calls every public function.

Run as a script under that release, it wrote program.json and run/. Never write those again with a later release.
"""

import inspect
import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy
import pandas
import typer

import msmodel
from msmodel import api, cli

HERE = Path(__file__).parent


def analyse(folder):
    """The results by command, and the numbers that the user takes from them."""
    for name in ("birds.csv", "cjs.msm", "study.msm"):
        shutil.copy(HERE / name, folder)
    spec, birds = folder / "study.msm", pandas.read_csv(HERE / "birds.csv", comment="#", dtype={"ch": str})
    quick = {"starts": 2, "jobs": 1, "out": folder / "run"}
    constant = msmodel.fit(spec, birds, model="constant", profile="all", **quick)
    wings = msmodel.fit(spec, model="wings", predict={"wing": [88, 92]}, chat=1.5, **quick)
    results = {
        "check": msmodel.check(spec),
        "fit": wings,
        "rank": msmodel.rank(spec, average=True, chat_range=[1, 2], sample_size="releases", **quick),
        "compare": msmodel.compare([constant, msmodel.fit(spec, birds, model="sexes", **quick)]),
        "gof": msmodel.gof(spec, model="constant", by="none"),
        "decode": msmodel.decode(spec, model="constant", **quick),
        "project": msmodel.project(spec, model="constant", given={"phi": 0.8, "p": 0.5}, size=100, years=3),
        "sample": msmodel.sample(spec, model="constant", chains=2, draws=1000, checks=True, jobs=1),
        "study": msmodel.study(spec, model="constant", given="p=0.6", vary={"phi": [0.7]}, replicates=3, jobs=1),
    }
    sample = results["sample"]
    simulated = msmodel.simulate(spec, model="constant", given={"phi": 1, "p": 1}, seed=3)
    wings.save(folder / "wings.xlsx")
    msmodel.report(folder / "run")
    (folder / "map.txt").write_text("NA 0 0\n0 1 2\n")
    numbers = {
        "encounters": [results["check"].individuals, results["check"].encounters, results["check"].releases],
        "constant": [constant.minus2loglik, constant.k, constant.qaicc],
        "profiles": constant.estimates.query("name != 'gap'")[["estimate", "se", "lower", "upper"]].values.ravel(),
        "wings": [wings.minus2loglik, wings.qaicc, *wings.predictions.query("name == 'phi'").estimate],
        "ranking": [*results["rank"].models.qaicc, *results["rank"].models.weight, results["rank"].best.k],
        "likelihood ratio": results["compare"].tests.p,
        "fit test": [results["gof"].statistic, results["gof"].df, results["gof"].chat],
        "decoded": [len(results["decode"].animals), len(results["decode"].states)],
        "cohort": results["project"].summary.estimate,
        "simulated": [msmodel.check(spec, simulated).encounters],
        "study": results["study"].estimates.query("name != 'gap'").truth,
        "residency": msmodel.residency(folder / "map.txt").r,
        "loaded": [msmodel.load(folder / "run")["rank"].best.minus2loglik],
        "figures": ["phi" in wings.figures(), msmodel.new("cjs", out=folder / "new").exists()],
        "draws": sample.posterior["posterior"]["phi"].shape,
        "posterior": sample.estimates.query("name != 'gap'")["mean"],
    }
    return results, {name: [float(value) for value in values] for name, values in numbers.items()}


def keys_of(value, path):
    """Every key of a JSON document, as `fit.estimates.se`. What lies under `at` and `hashes` is the user's own."""
    if isinstance(value, list):
        return {path}.union(*(keys_of(item, path) for item in value))
    if not isinstance(value, dict) or path.endswith((".at", ".hashes")):
        return {path}
    return {path}.union(*(keys_of(item, f"{path}.{key}") for key, item in value.items()))


def surface(results):
    """The functions with their arguments, the commands with their flags, and the keys of the results."""
    found = set(msmodel.__all__) | {f"option {name}" for name in api.Shared.__annotations__}
    for name in msmodel.__all__:
        if inspect.isfunction(function := getattr(msmodel, name)):
            for place, each in enumerate(inspect.signature(function).parameters.values()):
                if each.kind is not each.VAR_KEYWORD:
                    found.add(
                        f"{name}({each.name})" if each.kind is each.KEYWORD_ONLY else f"{name}({place}: {each.name})"
                    )
    for name, command in typer.main.get_command(cli.app).commands.items():
        found |= {f"msmodel {name} {flag}" for each in command.params for flag in each.opts if flag.startswith("--")}
    return found.union(*(keys_of(json.loads(result.to_json()), name) for name, result in results.items()))


def check(folder):
    """The program gives the values that it gave, and every function, flag and key remains."""
    released = json.loads((HERE / "program.json").read_text())
    results, numbers = analyse(folder)
    for name, values in released["numbers"].items():
        # Posterior deviations are near 0.05, so two runs with 400 effective draws each differ by about 0.0035.
        tolerance = 0.015 if name == "posterior" else 2e-4
        numpy.testing.assert_allclose(numbers[name], values, rtol=0, atol=tolerance, err_msg=name, strict=True)
    lost = set(released["surface"]) - surface(results)
    assert not lost, lost


def store_run(folder):
    """Its `gap` is wrong in release 0.1.0, which summed over the rows of the file."""
    return msmodel.fit(HERE / "study.msm", model="wings", starts=2, jobs=1, out=folder)


if __name__ == "__main__":
    assert msmodel.__version__ == "0.1.0"
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        results, numbers = analyse(Path(scratch))
    (HERE / "program.json").write_text(json.dumps({"numbers": numbers, "surface": sorted(surface(results))}, indent=0))
    store_run(HERE / "run")
    (HERE / "run/.lock").unlink(missing_ok=True)
