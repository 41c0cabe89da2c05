"""The benchmarks, as ratios to peers in the same run: `python tests/benchmarks/run.py [PART ...]`.

Needs ../shared, Debian's r-cran-tmb, jags and r-cran-rjags, and NumPyro (`--numpyro` names a Python that has it).
Times are CPU seconds, and medians of the repeats, except the wall time of the two-core row.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

import numpy as np
import pandas as pd
from scipy import optimize

import msmodel
from msmodel.inference.diagnostics import convergence
from msmodel.inference.executor import Executor
from msmodel.inference.fit import FitOptions, fit_model
from msmodel.inference.nuts import load_nutpie
from msmodel.inference.objective import marginal_objective
from msmodel.inference.optimise import descend
from msmodel.inference.sample import SampleOptions, draw
from msmodel.inference.summaries import quantity_draws

import peer_data
from reference_specs import RUFF_A, ml_spec, ruff_spec
from support import SPECS, compile_spec, shared

FOLDER = Path(tempfile.mkdtemp(prefix="msmodel-benchmarks-"))
WARMUP, DRAWS = 500, 1000
MARMOTS = SPECS / "marmots/model.msm"


def row(work, ours, peer, ratio, remark=""):
    print(f"| {work} | {ours} | {peer} | {ratio} | {remark} |", flush=True)


def cpu(function, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return float(np.median(times))


def child(*command):
    """Its output, CPU seconds and wall seconds."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=FOLDER)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return done.stdout, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.perf_counter() - began


def spec(name, text):
    (FOLDER / f"{name}.msm").write_text(text)
    return FOLDER / f"{name}.msm"


def geese_spec(name="geese_site"):
    return spec(name, ml_spec(name, "data/geese/geese.inp"))


def likelihood_work():
    return {
        "geese": (geese_spec(), None),
        "ruff": (spec("ruff", ruff_spec("HC1111MF.inp", RUFF_A)), None),
        "seal": (SPECS / "marion_seals/model.msm", "m12"),
    }


def geese(_):
    for name, marked in (("geese_site", 2.6), ("geese_time", 3.6)):
        path = geese_spec(name)
        size = msmodel.fit(path, starts=1).n_coefficients
        took = cpu(lambda path=path: msmodel.fit(path, starts=1, profile="none", jobs=1))
        row(
            f"geese, {size} coefficients: files to standard errors",
            f"{took:.3f} s",
            f"marked: {marked} s, not from this run",
            f"{marked / took:.0f}×",
        )
    row(
        "geese: goodness-of-fit tests",
        f"{cpu(lambda: msmodel.gof(geese_spec())):.2f} s",
        "R2ucare: about 180 s, not from this run",
        "",
    )


def tmb(options):
    shutil.copy(HERE / "tmb.cpp", FOLDER)
    compiling = child("Rscript", "-e", f"TMB::compile('tmb.cpp', '-O2', framework = '{options.framework}')")[1]
    for name, (path, model) in likelihood_work().items():
        compiled = compile_spec(path, model)
        start = {
            "geese": np.zeros(12),
            "ruff": np.eye(28)[9] - np.eye(28)[10],
            "seal": np.isin(np.arange(32), (7, 26, 27)),
        }[name]
        size = compiled.dataset.tables[0].columns["cohort_size"].values if name == "seal" else [0]
        peer_data.r_file(FOLDER / f"{name}.R", data=peer_data.grouped(compiled.histories) | {"size": size, "b": start})
        peer = json.loads(child("Rscript", HERE / "tmb.R", FOLDER, name, 3)[0].splitlines()[-1])
        (FOLDER / f"{name}.json").write_text(json.dumps(peer))

        def fit(compiled=compiled):
            return fit_model(type(compiled)(compiled.model, compiled.dataset), FitOptions(starts=1, profile=("none",)))

        assert abs(fit().minus2loglik - peer["minus2loglik"]) < 0.01, (name, fit().minus2loglik, peer)
        ours, whole = cpu(fit), peer["tape"] + peer["fit"]
        built = cpu(lambda compiled=compiled: fit_model(compiled, FitOptions(starts=1, profile=("none",))))
        remark = (
            f"on a model already built: {built:.3f} s against {peer['fit']:.3f} s, {peer['fit'] / built:.1f}×;"
            f" its C++ compiled for {compiling:.0f} s more"
        )
        row(
            f"{name}: one start, optimum and errors",
            f"{ours:.3f} s",
            f"TMB: {whole:.3f} s",
            f"{whole / ours:.1f}×",
            remark,
        )
    point = np.full(compiled.size, 0.1)
    ours = cpu(lambda: [compiled.log_likelihood(point) for _ in range(1000)]) / 1000
    row(
        "seal: one value and gradient",
        f"{ours * 1e3:.3f} ms",
        f"TMB: {peer['gradient'] * 1e3:.2f} ms",
        f"{peer['gradient'] / ours:.0f}×",
    )


def optimiser(_):
    for name, (path, model) in likelihood_work().items():
        compiled = compile_spec(path, model)
        objective, calls = marginal_objective(compiled, compiled.log_likelihood), []

        def counted(point, objective=objective, calls=calls):
            calls.append(None)
            return objective(point)

        counts = []
        for start in np.random.default_rng(0).normal(size=(9, compiled.size)):
            descend(counted, start, objective.unscaled)
            own = len(calls)
            optimize.minimize(
                counted, start, jac=True, method="L-BFGS-B", options={"gtol": 1e-4, "ftol": 1e-14, "maxcor": 30}
            )
            counts.append((own, len(calls) - own))
            calls.clear()
        ours, theirs = np.median(counts, axis=0)
        row(
            f"{name}: gradients to the optimum", f"{ours:.0f}", f"scipy L-BFGS-B: {theirs:.0f}", f"{theirs / ours:.1f}×"
        )


def efficiency(runs):
    """Of (draws × parameters, seconds): the median smallest bulk effective size per second, and the pooled draws."""
    return np.median([convergence(draws.T[:, None])[1].min() / seconds for draws, seconds in runs]), np.concatenate(
        [draws for draws, _ in runs]
    )


def our_chains(path, model, data, chosen, repeats):
    load_nutpie()
    runs = []
    for seed in range(repeats + 1):  # the first loads the kernels
        began = time.process_time()
        ready, draws = draw(
            compile_spec(path, model, data), SampleOptions(1, DRAWS if seed else 10, WARMUP, seed), Executor(), []
        )
        compiled, seconds = ready.compiled, time.process_time() - began
        runs.append(
            (
                np.array([own[0, 0] for own in quantity_draws(compiled, chosen(compiled.quantities), draws.points)]).T,
                seconds,
            )
        )
    return efficiency(runs[1:])


def versus(work, ours, peer, command, options, columns=None):
    runs, compiling = [], []
    for seed in range(1, options.repeats + 1):
        times = json.loads(child(*command(seed))[0].splitlines()[-1])
        runs.append((np.loadtxt(FOLDER / "draws.csv", delimiter=",", usecols=columns), times["cpu"]))
        compiling.append(times["compile"])
    (speed, draws), (our_speed, our_draws) = efficiency(runs), ours
    gap = (abs(draws.mean(axis=0) - our_draws.mean(axis=0)) / our_draws.std(axis=0)).max()
    assert gap < 0.6, f"{work}: the posteriors differ by {gap:.2f} standard deviations"
    remark = f"means agree within {gap:.2f} sd; {peer} compiled for {np.median(compiling):.0f} s more"
    row(
        f"{work}: smallest effective size per second",
        f"{our_speed:.3g}",
        f"{peer}: {speed:.3g}",
        f"{our_speed / speed:.1f}×",
        remark,
    )


def jags(work, ours, model, values, options, warmup=WARMUP, draws=DRAWS, columns=None):
    peer_data.r_file(FOLDER / "jags_data.R", **values)
    versus(
        work,
        ours,
        "JAGS",
        lambda seed: ("Rscript", HERE / "jags.R", FOLDER, HERE / f"{model}.jags", seed, warmup, draws),
        options,
        columns,
    )


def numpyro(work, ours, model, values, options):
    np.savez(FOLDER / f"{model}.npz", **values)
    versus(
        work,
        ours,
        "NumPyro",
        lambda seed: (options.numpyro, HERE / "numpyro_peer.py", FOLDER, model, seed, WARMUP, DRAWS),
        options,
    )


def estimates(*names):
    return lambda quantities: [q for name in names for q in quantities if (q.name, q.kind) == (name, "estimate")]


def geese_mcmc(options):
    histories = compile_spec(geese_spec()).histories
    ours = our_chains(geese_spec(), None, None, estimates("phi", "p", "psi"), options.repeats)
    numpyro("geese", ours, "geese", peer_data.grouped(histories), options)
    # JAGS did not finish 1,500 iterations on all the geese in 20 minutes.
    birds = np.repeat(histories.events, histories.counts.astype(int), axis=0)[::10]
    tenth = pd.DataFrame({"ch": ["".join(map(str, bird)) for bird in birds]})
    ours = our_chains(geese_spec(), None, tenth, estimates("phi", "p", "psi"), options.repeats)
    jags("a tenth of the geese", ours, "geese", peer_data.geese_jags(birds), options)


def marmot_parameters(quantities):
    """In the peers' order."""
    rates = estimates("phi_subordinate", "phi_local", "phi_disperser", "dispersal", "inheritance")(quantities)
    years = [q for q in estimates("p")(quantities) if (q.at["sex"], q.at["age"]) == ("female", 1)]
    effects = [
        q
        for q in quantities
        if q.kind == "coefficient" and ("log" in q.at["term"] or (q.name == "p" and "time" not in q.at["term"]))
    ]
    return (
        [q for q in rates if not q.at.get("helpers")] + years + effects + estimates("tau", "helpers_mean")(quantities)
    )


def marmot_data(every=1):
    animals, residency = (
        pd.read_csv(shared(f"data/marmot/{name}.csv"), dtype={"history": str}) for name in ("histories", "residency")
    )
    return {"": animals.iloc[::every], "residency.csv": residency}


def marmots_numpyro(options):
    ours = our_chains(MARMOTS, "natal", marmot_data(), marmot_parameters, options.repeats)
    numpyro("marmots", ours, "marmots", peer_data.marmots_numpyro(*marmot_data().values()), options)


def marmots_jags(options):
    whole, sixth = (
        [(q.name, q.at) for q in marmot_parameters(compile_spec(MARMOTS, "natal", marmot_data(every)).quantities)]
        for every in (1, 6)
    )
    ours = our_chains(MARMOTS, "natal", marmot_data(6), marmot_parameters, options.repeats)
    values = peer_data.marmots_jags(*marmot_data(6).values())
    shown = [whole.index(label) for label in sixth]  # some years have no animals at this size
    jags("a sixth of the marmots", ours, "marmots", values, options, draws=3000, columns=shown)


def census_mcmc(options):
    counts = shared("data/census/SampleData.csv")
    chosen = estimates(
        "N", "arrival", "spread", "q", "mean_arrival", "sd_arrival", "mean_spread", "sd_spread", "mean_q", "sd_q"
    )
    ours = our_chains(SPECS / "census_years/model.msm", None, counts, chosen, options.repeats)
    jags("census_years", ours, "census_years", peer_data.census_jags(counts), options, 2000, 20_000)


def start_up(_):
    dipper = spec("dipper", ml_spec("dipper_phi_p", "data/dipper/dipper.inp"))
    commands = [("-m", "msmodel", "fit", dipper), ("-c", "import pandas, scipy.optimize"), ("-m", "msmodel", "--help")]
    ours, peer, helping = np.median(
        [[child(sys.executable, *command)[1] for command in commands] for _ in range(7)], axis=0
    )
    row(
        "`msmodel fit` on the dipper, whole process",
        f"{ours:.2f} s",
        f"importing pandas and scipy.optimize: {peer:.2f} s",
        f"{ours / peer:.2f} times as long",
    )
    row("`msmodel --help`", f"{helping:.2f} s", "", "", "a test holds that it imports no scientific package")


def scale(_):
    model = (SPECS / "multisite/model.msm").read_text().partition("states A")[2].partition("models {")[0]
    text = (
        f'histories "h.csv" {{ occasions 1..30; covariates mass }}\nstates A{model}\nphi: from + mass\npsi: from:to\n'
    )
    truth = (
        "initial { 0.4 0.3 * }\nmass ~ normal(0,"
        " 1)\ngiven phi = expit(1 + 0.5 * mass)\ngiven psi = 0.15\ngiven p = 0.6\n"
    )
    program = (
        "import msmodel, resource, sys, time; msmodel.fit(sys.argv[1], sys.argv[3], starts=1); t = time.process_time();"
    )
    program += "assert msmodel.fit(sys.argv[1], sys.argv[2], starts=1, jobs=1).converged;"
    program += "print(time.process_time() - t, resource.getrusage(0).ru_maxrss / 1e6)"
    found = {}
    for animals in (290, 10_000, 100_000):
        releases = ", ".join(map(str, np.diff(np.linspace(0, animals, 30).astype(int))))
        msmodel.simulate(spec("truth", f"{text}{truth}releases {releases}"), out=FOLDER / f"{animals}.csv")
        runs = [
            child(sys.executable, "-c", program, spec("scale", text), f"{animals}.csv", "290.csv")[0].split()
            for _ in range(3 if animals > 290 else 0)
        ]
        found[animals] = runs and np.median(np.array(runs, dtype=float), axis=0)
    (small, _), (large, memory) = found[10_000], found[100_000]
    row(
        "100,000 simulated animals × 30 occasions × 4 states, with a continuous covariate",
        f"{large:.1f} s, {memory:.2f} GB",
        f"10,000 animals: {small:.1f} s",
        f"{large / small:.1f} times as long",
    )


def cores(_):
    command = (sys.executable, "-m", "msmodel", "rank", SPECS / "marion_seals/model.msm", "--jobs")
    one, two = np.median([[child(*command, jobs)[2] for jobs in (1, 2)] for _ in range(3)], axis=0)
    row("36 seal models on two cores, wall time", f"{two:.0f} s", f"one core: {one:.0f} s", f"{one / two:.2f}×")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            geese,
            tmb,
            optimiser,
            geese_mcmc,
            marmots_numpyro,
            marmots_jags,
            census_mcmc,
            start_up,
            scale,
            cores,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--numpyro", default=sys.executable)
    parser.add_argument("--repeats", type=int, default=3, help="chains of each sampler")
    parser.add_argument("--framework", default="TMBad", help="TMB's differentiation: TMBad or CppAD")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", msmodel.ModelWarning)
    row("Work", "msmodel", "Peer", "Ratio", "Remarks")
    row(*["---"] * 5)
    for name in chosen.parts or parts:
        parts[name](chosen)
    print(f"\nThe peers' files are in {FOLDER}")
