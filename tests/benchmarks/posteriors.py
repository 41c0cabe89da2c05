"""MCMC against JAGS and NumPyro, by the smallest bulk effective size per CPU second, warm-up included.

msmodel's time includes building the model. A peer's leaves out its compilation.
"""

import time

import numpy as np
import pandas as pd
from integrated_specs import integrated_spec

from msmodel.inference.mcmc.diagnostics import convergence
from msmodel.inference.mcmc.result import SampleOptions
from msmodel.inference.mcmc.sample import draw
from msmodel.inference.mcmc.summaries import quantity_draws
from msmodel.parallel.executor import Executor

import peer_data
from harness import FOLDER, PEERS, answer, capture_models, row
from support import SPECS, compile_spec, shared

CHAINS = 4
MARMOTS = SPECS / "marmots/model.msm"


def _ours(path, chosen, model=None, data=None):
    """Parameters × chains × draws on default settings, and the seconds taken."""
    draw(compile_spec(capture_models()["geese"][0]), SampleOptions(1, 10, 10), Executor(), [])  # loads the kernels
    began = time.process_time()
    ready, draws = draw(compile_spec(path, model, data), SampleOptions(CHAINS), Executor(), [])
    seconds = time.process_time() - began
    values = quantity_draws(ready.target, chosen(ready.target.quantities), draws.points)
    return np.array([own[0] for own in values]), seconds


def _versus(work, ours, peer, command, chains=CHAINS, columns=None):
    times = answer(*command)
    theirs = np.loadtxt(FOLDER / "draws.csv", delimiter=",", usecols=columns).T
    draws, seconds = ours
    gap = (abs(theirs.mean(axis=1) - draws.mean(axis=(1, 2))) / draws.std(axis=(1, 2))).max()
    assert gap < 0.6, f"{work}: the posteriors differ by {gap:.2f} standard deviations"
    size, their_size = (convergence(own)[1].min() for own in (draws, theirs.reshape(len(theirs), chains, -1)))
    speed, their_speed = size / seconds, their_size / times["cpu"]
    remark = f"sizes {size:.0f} and {their_size:.0f}; means agree within {gap:.2f} sd"
    row(
        f"{work}: effective size per second",
        f"{speed:.3g}",
        f"{peer}: {their_speed:.3g}",
        f"{speed / their_speed:.1f}×",
        remark,
    )


def _jags(model, warmup, draws, thin=1, names=("reported",)):
    return "Rscript", PEERS / "jags.R", PEERS / f"{model}.jags", CHAINS, warmup, draws, thin, *names


def estimates(*names):
    return lambda quantities: [q for name in names for q in quantities if (q.name, q.role) == (name, "estimate")]


def marmot_parameters(quantities):
    """In the peers' order."""
    rates = estimates("phi_subordinate", "phi_local", "phi_disperser", "dispersal", "inheritance")(quantities)
    years = [q for q in estimates("p")(quantities) if (q.at["sex"], q.at["age"]) == ("female", 1)]
    effects = [
        q
        for q in quantities
        if q.role == "coefficient" and ("log" in q.at["term"] or (q.name == "p" and "time" not in q.at["term"]))
    ]
    return (
        [q for q in rates if not q.at.get("helpers")] + years + effects + estimates("tau", "helpers_mean")(quantities)
    )


def marmot_data(every=1):
    animals, residency = (
        pd.read_csv(shared(f"data/marmot/{name}.csv"), dtype={"history": str}) for name in ("histories", "residency")
    )
    return {"": animals.iloc[::every], "residency.csv": residency}


def geese(_):
    path = capture_models()["geese"][0]
    peer_data.r_file(FOLDER / "jags_data.R", **peer_data.geese_jags(compile_spec(path).dataset.histories))
    _versus("geese", _ours(path, estimates("phi", "p", "psi")), "JAGS on the m-array", _jags("geese", 500, 5000))


def census(_):
    counts = shared("data/census/SampleData.csv")
    chosen = estimates(
        "N", "arrival", "spread", "q", "mean_arrival", "sd_arrival", "mean_spread", "sd_spread", "mean_q", "sd_q"
    )
    peer_data.r_file(FOLDER / "jags_data.R", **peer_data.census_jags(counts))
    ours = _ours(SPECS / "census_years/model.msm", chosen, data=counts)
    _versus("census_years", ours, "JAGS", _jags("census_years", 2000, 10_000))


def _rates(*names):
    """Each rate's mean and deviation, by JAGS's names and by ours."""
    return {f"mean_{name}": [name] for name in names} | {f"sd_{name}": [f"sd({name}, time)"] for name in names}


def _integrated(name, parameters, warmup, draws, thin):
    """Over the top-level parameters."""

    def chosen(quantities):
        top = {q.name: q for q in quantities if q.role != "coefficient" and not q.at}
        return [top[own] for names in parameters.values() for own in names]

    ours = _ours(integrated_spec(f"{name}_ipm", FOLDER), chosen)
    years = pd.read_csv(shared(f"data/integrated/{name}/years.csv"))
    peer_data.r_file(FOLDER / "jags_data.R", inits=peer_data.integrated_inits(name, years))
    with (FOLDER / "jags_data.R").open("a") as file:
        file.write(f'data <- local({{ source("{shared(f"peers/jags/{name}_ipm.data.R")}", TRUE); mget(ls()) }})\n')
    _versus(f"{name}, integrated", ours, "JAGS", _jags(f"{name}_ipm", warmup, draws, thin, parameters))


def hoopoe(_):
    plain = {name: [name] for name in ("pj", "pa", "sd_count")}
    _integrated("hoopoe", _rates("phij", "phia", "omega", "f1", "f2") | plain, 1000, 8000, 4)


def woodchat(_):
    plain = {name: [name] for name in ("pj", "pa", "sd_brood")}
    _integrated("woodchat", _rates("phij", "phia", "omega", "nu", "kappa") | plain, 400, 3000, 1)


def lapwing(_):
    coefficients = {letter: [f"{letter}{k}" for k in range(1, 5)] for letter in "ab"}
    _integrated("lapwing", coefficients | {"sd_obs": ["sd_obs"]}, 500, 6000, 1)


def marmots_jags(_):
    """JAGS does not finish all the marmots in 20 minutes."""
    whole, sixth = (
        [(q.name, q.at) for q in marmot_parameters(compile_spec(MARMOTS, "natal", marmot_data(every)).quantities)]
        for every in (1, 6)
    )
    peer_data.r_file(FOLDER / "jags_data.R", **peer_data.marmots_jags(*marmot_data(6).values()))
    ours = _ours(MARMOTS, marmot_parameters, "natal", marmot_data(6))
    shown = [whole.index(label) for label in sixth]  # some years have no animals at this size
    _versus("a sixth of the marmots", ours, "JAGS with latent states", _jags("marmots", 500, 3000), columns=shown)


def numpyro(options):
    """The peer runs one chain."""
    path = capture_models()["geese"][0]
    np.savez(FOLDER / "geese.npz", **peer_data.grouped(compile_spec(path).dataset.histories))
    np.savez(FOLDER / "marmots.npz", **peer_data.marmots_numpyro(*marmot_data().values()))
    for name, ours in (
        ("geese", _ours(path, estimates("phi", "p", "psi"))),
        ("marmots", _ours(MARMOTS, marmot_parameters, "natal", marmot_data())),
    ):
        _versus(name, ours, "NumPyro", (options.numpyro, PEERS / "numpyro_peer.py", FOLDER, name, 1, 500, 1000), 1)
