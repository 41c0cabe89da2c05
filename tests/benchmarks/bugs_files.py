"""The same BUGS file in JAGS and in msmodel, as whole processes, on simulated data.

JAGS is given the states that are known as data, and the true ones as starting values.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from msmodel.inference.mcmc.diagnostics import convergence

import peer_data
import posteriors
from harness import FOLDER, PEERS, child, row
from support import shared

JAGS_CHAINS, JAGS_WARMUP = 2, 300


def _multistate(random, n=500, occasions=10):
    phi, p = np.array([0.8, 0.7, 0.75, 0]), np.array([0.6, 0.4, 0.5, 0])
    psi = np.array([[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.2, 0.7], [1, 0, 0]])
    move = np.column_stack([phi[:, None] * psi, 1 - phi])
    first, z = np.arange(n) % (occasions - 1), np.full((n, occasions), np.nan)
    for i in range(n):
        z[i, first[i]] = random.integers(3)
        for t in range(first[i] + 1, occasions):
            z[i, t] = random.choice(4, p=move[int(z[i, t - 1])])
    seen = random.random(z.shape) < p[np.nan_to_num(z, nan=3).astype(int)]
    seen[np.arange(n), first] = True
    data = {"n": n, "occasions": occasions, "first": first + 1, "y": np.where(seen, z + 1, 4)}
    return data | {"z": np.where(seen, z + 1, np.nan)}, {"z": np.where(seen, np.nan, z + 1)}


def _jolly_seber(random, n=500, occasions=10):
    entry = random.choice(occasions + 1, n, p=[0.15, *[0.05] * (occasions - 1), 0.4])[:, None]
    time = np.arange(occasions)
    z = ((time >= entry) & (time < entry + random.geometric(0.25, (n, 1)))).astype(float)
    y = z * (random.random(z.shape) < 0.5)
    known = (y.cumsum(axis=1) > 0) & (y[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    return {"n": n, "occasions": occasions, "y": y, "z": np.where(known, 1, np.nan)}, {"z": np.where(known, np.nan, z)}


def _dynamic_occupancy(random, n=250, years=10):
    z = np.zeros((n, years))
    z[:, 0] = random.random(n) < 0.5
    for t in range(1, years):
        z[:, t] = random.random(n) < np.where(z[:, t - 1], 0.75, 0.2)
    y = random.binomial(3, 0.4 * z)
    return {"n": n, "years": years, "y": y, "z": np.where(y > 0, 1, np.nan)}, {"z": np.where(y > 0, np.nan, z)}


def _regression(random, n=50):
    x = random.normal(size=n)
    return {"n": n, "x": x, "y": 1 + 0.5 * x + random.normal(size=n)}, {"tau": 1}


# Each with its data, its nodes, and JAGS's draws in each chain.
MODELS = {
    "multistate": (_multistate, ("phi", "p", "psi"), 1500),
    "jolly_seber": (_jolly_seber, ("phi", "p", "gamma", "N", "total"), 2500),
    "dynamic_occupancy": (_dynamic_occupancy, ("psi", "phi", "gamma", "p", "occupied"), 5000),
    "regression": (_regression, ("a", "b", "tau"), 5000),
}


def _ours(model, data, names):
    """The estimates on default settings, and the CPU seconds of the whole command."""
    arrays = {name: np.asarray(value, dtype=float) for name, value in data.items()}
    (FOLDER / "data.json").write_text(
        json.dumps({k: np.where(np.isnan(a), None, a).tolist() for k, a in arrays.items()})
    )
    options = "--data", "data.json", "--monitor", ",".join(names), "--jobs", 1, "--json"
    output, seconds = child(sys.executable, "-m", "msmodel", "sample", PEERS / f"{model}.jags", *options)
    return pd.DataFrame(json.loads(output)["estimates"]), seconds


def same_file(_, models=MODELS):
    for model in models:
        simulated, names, length = MODELS[model]
        data, inits = simulated(np.random.default_rng(1))
        ours, seconds = _ours(model, data, names)
        peer_data.r_file(FOLDER / "jags_data.R", data=data, inits=inits)
        sizes = JAGS_CHAINS, JAGS_WARMUP, length, 1
        their_seconds = child("Rscript", PEERS / "jags.R", PEERS / f"{model}.jags", *sizes, *names)[1]
        theirs = np.loadtxt(FOLDER / "draws.csv", delimiter=",").T
        their_sizes = convergence(theirs.reshape(len(theirs), JAGS_CHAINS, -1))[1]
        gap = (abs(theirs.mean(axis=1) - ours["mean"]) / ours["sd"] / np.sqrt(1 / their_sizes + 1 / ours["ess"])).max()
        assert gap < 4.5, f"{model}: the means differ by {gap:.1f} Monte Carlo errors"
        speed, their_speed = ours["ess"].min() / seconds, their_sizes.min() / their_seconds
        remark = (
            f"sizes {ours['ess'].min():.0f} in {seconds:.1f} s and {their_sizes.min():.0f} in {their_seconds:.1f} s;"
            f" means within {gap:.1f} Monte Carlo errors"
        )
        row(
            f"{model}: effective size per second",
            f"{speed:.3g}",
            f"JAGS: {their_speed:.3g}",
            f"{speed / their_speed:.2f}×",
            remark,
        )


def marmots_as_bugs(_):
    """With latent states, and a Poisson distance as an index."""
    ours, seconds = _ours(
        "marmots", peer_data.marmots_jags(*posteriors.marmot_data().values())["data"], ["rate", "effect", "means"]
    )
    rates = ["phi_subordinate", "phi_local", "phi_disperser", "dispersal", "inheritance"]
    gaps = []
    for line in pd.read_csv(shared("reference/marmot_posterior.csv")).itertuples():
        sex = 1 + (line.sex == "male")
        name = {"helpers_slope": "effect[1]", "helpers_mean": "means[3]", "tau": f"means[{sex}]"}.get(line.parameter)
        if line.parameter == "p_offset":
            name = "effect[2]" if line.sex == "male" else f"effect[{line.age + 1:.0f}]"
        name = name or f"rate[{rates.index(line.parameter) + 1},{line.age + 1:.0f},{sex}]"
        gaps.append(abs(ours.set_index("name")["mean"][name] - line.mean) / line.sd)
    assert max(gaps) < 0.2, f"the marmots differ from their reference by {max(gaps):.2f} standard deviations"
    remark = f"size {ours['ess'].min():.0f}; {len(gaps)} means within {max(gaps):.2f} sd of the reference"
    row("the marmots as a BUGS file", f"{seconds:.3g} s", remark=remark)


def reference_models(_):
    """All 12, with longer runs than the tests can afford."""
    sys.path.insert(0, str(Path(__file__).parent.parent / "bugs"))
    import against_jags

    for name in against_jags.MODELS:
        gaps = against_jags.gaps(name, chains=4, draws=2500)
        assert max(gaps.values()) < 1, f"{name}: {max(gaps, key=gaps.get)} disagrees with JAGS"
        row(f"{name}: largest gap from JAGS, over the gap allowed", f"{max(gaps.values()):.2f}")
