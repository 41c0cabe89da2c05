"""Maximum likelihood, against TMB, glmmTMB and msm."""

import functools
import json
import shutil
import sys

import numpy as np
import pandas as pd

import msmodel
from msmodel.compile.model import compile_model
from msmodel.inference.ml.fit import fit_model
from msmodel.inference.ml.refinement import FitOptions

import peer_data
from design_specs import design_spec
from harness import FOLDER, PEERS, answer, capture_models, child, cpu, row, spec, times_row
from support import SPECS, compile_spec, shared

# The peer's first start, at which the hidden classes differ as they do at the specs' `start` values.
_FIRST = {"geese": np.zeros(12), "ruff": np.eye(28)[9] - np.eye(28)[10], "seal": np.isin(np.arange(32), (7, 26, 27))}


def _build_and_fit(compiled, starts):
    return fit_model(compile_model(compiled.model, compiled.dataset), FitOptions(starts=starts, profile=("none",)))


def _thousand_gradients(program):
    for point in np.full((1000, program.inputs), 0.1):
        program(point)


def tmb(options):
    """Both sides begin with the data read, and end with standard errors."""
    shutil.copy2(PEERS / "tmb.cpp", FOLDER)
    compiling = child("Rscript", "-e", f"TMB::compile('tmb.cpp', '-O2', framework = '{options.framework}')")[1]
    row("compiling TMB's C++, which no time below includes", "", f"{compiling:.0f} s")
    for name, (path, model) in capture_models().items():
        compiled = compile_spec(path, model)
        size = compiled.dataset.tables[0].columns["cohort_size"].values if name == "seal" else [0]
        data = peer_data.grouped(compiled.dataset.histories) | {"size": size, "b": _FIRST[name]}
        peer_data.r_file(FOLDER / f"{name}.R", data=data)
        peer = answer("Rscript", PEERS / "tmb.R", FOLDER, name, 3 * options.repeats)
        (FOLDER / f"{name}.json").write_text(json.dumps(peer))
        for starts, key in ((1, "one"), (8, "eight")):
            fit = functools.partial(_build_and_fit, compiled, starts)
            assert abs(fit().minus2loglik - peer["minus2loglik"]) < 0.01, (name, starts, peer)
            times_row(f"{name}: starts = {starts}", cpu(fit, 3 * options.repeats), "TMB", peer[key])
        gradient = cpu(functools.partial(_thousand_gradients, compiled.log_likelihood), 3) / 1000
        times_row(f"{name}: one value and gradient", gradient, "TMB", peer["gradient"])


def _simulated_counts(sites, years=10):
    random = np.random.default_rng(1)
    site, year = np.divmod(np.arange(sites * years), years)
    counts = random.poisson(np.exp(1 + random.normal(0, 1, sites)[site] + random.normal(0, 0.3, years)[year]))
    pd.DataFrame({"site": site + 1, "year": year + 1, "C": counts}).to_csv(FOLDER / f"{sites}.csv", index=False)
    return FOLDER / f"{sites}.csv"


def crossed(options):
    """Both sides begin with the file, and end with standard errors, those of the effects included."""
    tables = {
        "2,115 counts": (shared("cases/scale/crossed-effects/counts.csv"), options.repeats),
        "1,000 sites × 10 years": (_simulated_counts(1000), options.repeats),
        "10,000 sites × 10 years": (_simulated_counts(10_000), 1),
    }
    for name, (table, repeats) in tables.items():
        path = spec("crossed", f'table "{table}"\nC ~ poisson(lambda)\nlambda: random(site) + random(year)\n')
        peer = answer("Rscript", PEERS / "glmmtmb.R", table, repeats)
        assert abs(msmodel.fit(path, starts=1, jobs=1).minus2loglik - peer["minus2loglik"]) < 0.01, (name, peer)
        for label, starts in (("one start", 1), ("default settings", None)):
            took = cpu(functools.partial(msmodel.fit, path, starts=starts, jobs=1), repeats)
            times_row(f"crossed effects, {name}: {label}", took, "glmmTMB", peer["cpu"])


def rates(options):
    """Both sides begin with the data read, and end with standard errors; then the whole command beside that."""
    path, model = SPECS / "multistate_rates/model.msm", "mortality(from)"
    compiled = compile_spec(path, model)
    intervals = compiled.dataset.histories.intervals
    peer = answer("Rscript", PEERS / "msm.R", path.with_name("histories.csv"), *intervals)
    for starts in (1, 8):
        fit = functools.partial(_build_and_fit, compiled, starts)
        assert abs(fit().minus2loglik - peer["minus2loglik"]) < 0.01, peer
        took = cpu(fit, 3 * options.repeats)
        times_row(f"rates: starts = {starts}", took, "msm", peer["cpu"], f"msm's settings took {peer['each']} s")
    whole = child(sys.executable, "-m", "msmodel", "fit", path, "--model", model, "--jobs", 1)[1]
    times_row("rates: `msmodel fit`, with imports and profiles", whole, "msm, the fit alone", peer["cpu"])


def designs(options):
    """From files to standard errors, on default settings."""
    references = {own["id"]: own for own in json.loads(shared("reference/designs.json").read_text())}
    for name in ("crossbill_dynamic_covariates", "mallard_nmix_poisson"):
        fit = functools.partial(msmodel.fit, design_spec(FOLDER, name, shared(references[name]["data"])), jobs=1)
        assert abs(fit().minus2loglik - references[name]["minus2loglik"]) < 0.01, name
        row(name, f"{cpu(fit, 2 * options.repeats + 1):.3g} s")
