"""The peer in NumPyro, with states and missing covariates summed out.

Usage: python numpyro_peer.py FOLDER MODEL SEED WARMUP DRAWS. FOLDER holds MODEL.npz, and gets draws.csv.
"""

import json
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import expit, logit
from numpyro import distributions as dist


def geese(data):
    phi, p = (numpyro.sample(name, dist.Uniform().expand([3])) for name in ("phi", "p"))
    psi = numpyro.sample("psi", dist.Dirichlet(jnp.ones((3, 3))))
    y, first = data["y"], data["first"]
    look = jnp.concatenate([(1 - p)[None], jnp.diag(p)])
    alive, dead = np.eye(3)[y[np.arange(len(y)), first] - 1], 0.0
    for t in range(1, y.shape[1]):
        marked = first < t
        dead = jnp.where(marked, (dead + alive @ (1 - phi)) * (y[:, t] == 0), 0)
        alive = jnp.where(marked[:, None], (alive * phi) @ psi * look[y[:, t]], alive)
    numpyro.factor("histories", data["count"] @ jnp.log(alive.sum(axis=1) + dead))
    numpyro.deterministic("reported", jnp.concatenate([phi, p, psi[~np.eye(3, dtype=bool)]]))


def marmots(data):
    """A history is linear in pup survival and in residency, so a missing covariate is summed out by their means."""
    rate, year = (
        numpyro.sample("rate", dist.Uniform().expand([5, 4, 2])),
        numpyro.sample("year", dist.Uniform().expand([25])),
    )
    effect, means = (
        numpyro.sample("effect", dist.Normal(0, 10).expand([4])),
        numpyro.sample("means", dist.Gamma(0.01, 0.01).expand([3])),
    )
    y, sex, first, age, helpers, distance = (data[name] for name in ("y", "sex", "first", "age", "helpers", "dist"))
    counts, r = np.arange(max(16, helpers.max() + 1)), data["r"]
    log_helpers = dist.Poisson(means[2]).log_prob(counts)
    log_distance = dist.Poisson(means[:2, None]).log_prob(np.arange(r.shape[1]))
    pup = expit(logit(rate[0, 0])[:, None] + effect[0] * np.log(counts + 1))
    pup = jnp.where(helpers < 0, (pup @ jnp.exp(log_helpers))[sex], pup[sex, helpers])
    mean_r = jnp.einsum("sd,kdt->skt", jnp.exp(log_distance), r)
    inside = jnp.where(distance[:, None] < 0, mean_r[sex, data["site"]], r[data["site"], distance])
    detection = expit(
        logit(year)[:, None, None] + jnp.array([0, 0, effect[2], effect[3]])[:, None] + effect[1] * np.arange(2)
    )
    # Products with indicators, since the gradient of an indexing is slow.
    classes = np.eye(8)[2 * age + sex[:, None]].transpose(1, 2, 0)

    def step(state, inputs):
        t, before, after, event, r, p = inputs
        phi, local, disperser, leaves, inherits = rate.reshape(5, 8) @ before
        survivors = state[0] * jnp.where(before[0] + before[1], pup, phi)
        stays = survivors * (1 - leaves)
        alive = jnp.stack(
            [stays * (1 - inherits), stays * inherits + state[1] * local, survivors * leaves * r + state[2] * disperser]
        )
        p = p @ after
        dead = (state.sum(axis=0) - alive.sum(axis=0)) * (event == 0)
        alive *= jnp.where(event == 0, 1 - p, p * (event == np.arange(1, 4)[:, None]))
        return jnp.where(first <= t, jnp.concatenate([alive, dead[None]]), state), None

    start = jnp.array(np.eye(4)[y[np.arange(len(sex)), first] - 1].T)
    steps = (np.arange(25), classes[:-1], classes[1:], y.T[1:], inside.T, detection.reshape(25, 8))
    known = (distance >= 0) * log_distance[sex, distance] + (helpers >= 0) * log_helpers[helpers]
    numpyro.factor("histories", data["count"] @ (jnp.log(jax.lax.scan(step, start, steps)[0].sum(axis=0)) + known))
    numpyro.deterministic("reported", jnp.concatenate([rate.ravel(), year, effect, means]))


def main(folder, name, seed, warmup, draws):
    numpyro.enable_x64()
    data, warmup = dict(np.load(Path(folder) / f"{name}.npz")), int(warmup)
    model = {"geese": geese, "marmots": marmots}[name]
    kernel = numpyro.infer.NUTS(
        lambda: model(data), dense_mass=name == "geese", init_strategy=numpyro.infer.init_to_uniform(radius=0.5)
    )

    def advance(state, _):
        state = kernel.sample(state, (), {})
        return state, state.z

    began = time.process_time()
    state = kernel.init(jax.random.PRNGKey(int(seed)), warmup, None, (), {})
    chain = jax.jit(lambda state: jax.lax.scan(advance, state, None, warmup + int(draws))[1]).lower(state).compile()
    compiled = time.process_time()
    points = jax.block_until_ready(chain(state))
    ended = time.process_time()
    reported = jax.lax.map(lambda z: kernel.postprocess_fn((), {})(z)["reported"], points)[warmup:]
    np.savetxt(Path(folder) / "draws.csv", reported, delimiter=",")
    print(json.dumps({"compile": compiled - began, "cpu": ended - compiled}))


if __name__ == "__main__":
    main(*sys.argv[1:])
