"""The same calls in this checkout and in the last release, each in a process of its own."""

import functools
import json
import os
import sys
import tempfile

import numpy as np

import msmodel

from harness import FOLDER, HERE, answer, capture_models, child, row, spec, times_row
from reference_specs import ml_spec
from support import ROOT, SPECS, shared

RELEASE = "f350b7c"


@functools.cache
def released():
    """Its folder. Both versions run its specs."""
    (FOLDER / RELEASE).mkdir(exist_ok=True)
    child("git", "-C", ROOT, "archive", "--output", FOLDER / "release.tar", RELEASE)
    child("tar", "xf", "release.tar", "-C", RELEASE)
    return FOLDER / RELEASE


def _environments():
    return [os.environ | {"PYTHONPATH": str(root)} for root in (ROOT, released())]


def _call(function, *arguments, **keywords):
    return json.dumps([function, arguments, keywords | ({} if function == "check" else {"jobs": 1})], default=str)


def _both(repeats, call, warm_up):
    command = (sys.executable, HERE / "workload.py", repeats, call, warm_up)
    return [answer(*command, environment=environment) for environment in _environments()]


def _compare(work, repeats, call, warm_up, key):
    """`key` picks from a result the numbers that must agree."""
    ours, theirs = _both(repeats, call, warm_up or call)
    gap = abs(np.subtract(key(ours["result"]), key(theirs["result"]))).max()
    assert gap < 0.01, f"{work}: the answers differ by {gap:.3g}"
    times_row(work, ours["cpu"], RELEASE, theirs["cpu"], f"{ours['gigabytes']:.2f} and {theirs['gigabytes']:.2f} GB")


def _deviance(result):
    return result["minus2loglik"]


def small_fits(options):
    models = capture_models(released() / "specs")
    models["geese by year"] = (spec("geese_time", ml_spec("geese_time", "data/geese/geese.inp")), None)
    for name, (path, model) in models.items():
        for label, keywords in (("one start, no profiles", {"starts": 1, "profile": "none"}), ("default settings", {})):
            _compare(f"{name}: {label}", options.repeats, _call("fit", path, model=model, **keywords), None, _deviance)
    _compare("geese: fit tests", options.repeats, _call("gof", models["geese"][0]), None, lambda r: r["statistic"])


def ranking(_):
    path = released() / "specs/marion_seals/model.msm"

    def deviances(result):
        return [model["minus2loglik"] for model in sorted(result["models"], key=lambda model: model["name"])]

    _compare("ranking the 36 seal models", 1, _call("rank", path), _call("fit", path, model="m12"), deviances)


def covariate(options):
    model = (SPECS / "multisite/model.msm").read_text().partition("states A")[2].partition("models {")[0]
    text = (
        f'histories "h.csv" {{ occasions 1..30; covariates mass }}\nstates A{model}\nphi: from + mass\npsi: from:to\n'
    )
    truth = "initial { 0.4 0.3 * }\nmass ~ normal(0, 1)\ngiven phi = expit(1 + 0.5 * mass)\ngiven psi = 0.15\n"
    path = spec("covariate", text)
    for animals, repeats, label, keywords in (
        (10_000, options.repeats, "default settings", {}),
        (100_000, 1, "one start", {"starts": 1}),
    ):
        releases = ", ".join(map(str, np.diff(np.linspace(0, animals, 30).astype(int))))
        data = FOLDER / f"animals_{animals}.csv"
        msmodel.simulate(spec("truth", f"{text}{truth}given p = 0.6\nreleases {releases}"), out=data, force=True)
        call, warm_up = _call("fit", path, data, **keywords), _call("fit", path, "animals_10000.csv", starts=1)
        _compare(f"{animals:,} animals with a continuous covariate: {label}", repeats, call, warm_up, _deviance)


def _many_states(count):
    """Animals stay at one of `count` - 1 sites or move to any other, and are seen where they are."""
    sites, random = [f"s{site}" for site in range(1, count)], np.random.default_rng(1)
    events = random.integers(1, count, size=(500, 6)) * (random.random((500, 6)) < [1, 0.5, 0.4, 0.3, 0.2, 0.2])
    np.savetxt(FOLDER / f"{count}.csv", events, "%d", ",", header="y1,y2,y3,y4,y5,y6", comments="")

    def grid(cell, last):
        return "\n".join([*(" ".join(cell(i, j) for j in range(count)) for i in range(count - 1)), last])

    dead, unseen = "- " * (count - 1) + "*", "*" + " -" * (count - 1)
    survival = grid(lambda i, j: "phi" if i == j else "*" if j == count - 1 else "-", dead)
    movement = grid(lambda i, j: "*" if i == j else "-" if j == count - 1 else "psi", dead)
    detection = grid(lambda i, j: "*" if j == 0 else "p" if j == i + 1 else "-", unseen)
    text = f'histories "{count}.csv"\nstates {", ".join(sites)}, dead\nevents {", ".join(map(str, range(count)))}\n'
    text += f"transition survival {{\n{survival}\n}}\ntransition movement {{\n{movement}\n}}\n"
    return spec(f"states_{count}", f"{text}event detection {{\n{detection}\n}}\n")


def many_states(_):
    call, warm_up = (_call("check", _many_states(count)) for count in (200, 4))
    _compare("`check` on 200 states", 1, call, warm_up, lambda result: result["encounters"])


def chains(_):
    specs, geese = released() / "specs", capture_models()["geese"][0]
    marmots, tables = shared("data/marmot/histories.csv"), {"residency.csv": shared("data/marmot/residency.csv")}
    calls = {
        "geese": _call("sample", geese),
        "census_years": _call("sample", specs / "census_years/model.msm", shared("data/census/SampleData.csv")),
        "marmots": _call("sample", specs / "marmots/model.msm", marmots, model="natal", tables=tables),
    }
    for name, call in calls.items():
        runs = _both(1, call, _call("sample", geese, draws=100))
        ours, theirs = ({repr((r["name"], r["at"])): r for r in run["result"]["estimates"] if r["ess"]} for run in runs)
        common = ours.keys() & theirs.keys()
        gap = max(abs(ours[key]["mean"] - theirs[key]["mean"]) / ours[key]["sd"] for key in common)
        assert gap < 0.3, f"{name}: the posteriors differ by {gap:.2f} standard deviations"
        new, old = (
            min(own[key]["ess"] for key in common) / run["cpu"] for own, run in zip((ours, theirs), runs, strict=True)
        )
        work = f"{name}: smallest effective size per second of `sample`"
        row(work, f"{new:.3g}", f"{RELEASE}: {old:.3g}", f"{new / old:.2f}×", f"means agree within {gap:.2f} sd")


def start_up(options):
    fit = (sys.executable, "-m", "msmodel", "fit", spec("dipper", ml_spec("dipper_phi_p", "data/dipper/dipper.inp")))
    versions = [own | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=FOLDER)} for own in _environments()]
    for work, command, repeats in (
        ("the first `msmodel fit`, which compiles the kernels", fit, 1),
        ("`msmodel fit` on the dippers, the whole process", fit, 2 * options.repeats + 1),
        ("`msmodel --help`", (*fit[:3], "--help"), 2 * options.repeats + 1),
    ):
        runs = [[child(*command, environment=version)[1] for version in versions] for _ in range(repeats)]
        ours, theirs = np.median(runs, axis=0)
        times_row(work, ours, RELEASE, theirs)
