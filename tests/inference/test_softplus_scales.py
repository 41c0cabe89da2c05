"""The coordinates in which a hierarchical model is sampled."""

import numpy as np
import pytest
from integrated_specs import integrated_spec
from scipy import integrate, stats

from msmodel.inference.mcmc.warmup import prepare
from msmodel.parallel.executor import Executor

from support import compile_spec, write

Y = np.array([0.3, -1.1, 0.9, 1.6, -0.4, -1.5, 0.2, 0.8, -0.7, 1.2, -0.1, 0.5])
PRIORS = {"uniform(0.01, 5)": stats.uniform(0.01, 4.99), "halfnormal(3)": stats.halfnorm(scale=3)}


@pytest.mark.parametrize("prior", PRIORS)
def test_a_bent_deviation_keeps_its_posterior(tmp_path, prior):
    spec = f'table "t.csv"\ny ~ normal(theta, 1)\ntheta[site] ~ normal(0, tau)\ntau ~ {prior}'
    table = "site,y\n" + "".join(f"{site},{y}\n" for site, y in enumerate(Y))
    compiled = prepare(compile_spec(write(tmp_path, spec, t_csv=table)), 1, 1, None, Executor()).target
    (place,) = np.flatnonzero(~compiled.latent)
    assert place in compiled.tuning.softplus_scales

    # Given tau the effects are normal, so three values of each coordinate give its integral exactly.
    z = np.linspace(-25, 80, 3000)
    points = np.outer(z, ~compiled.latent)
    logs = centre = compiled.log_posterior.totals(points)
    for step in np.eye(compiled.size)[compiled.latent]:
        up, down = (compiled.log_posterior.totals(points + side * step) for side in (1, -1))
        precision = 2 * centre - up - down
        logs = logs + ((up - down) / 2) ** 2 / (2 * precision) + np.log(2 * np.pi / precision) / 2
    tau = compiled.program([q.nodes[0] for q in compiled.quantities if q.name == "tau"]).values(points)[:, 0]

    def exact(x, power):
        return x**power * PRIORS[prior].pdf(x) * stats.norm.pdf(Y, 0, np.hypot(1, x)).prod()

    for power in (0, 1, 2):
        wanted = integrate.quad(exact, PRIORS[prior].support()[0], 5, (power,), epsabs=0)[0]
        assert integrate.trapezoid(tau**power * np.exp(logs), z) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.slow
def test_chains_are_not_centred_on_a_pole_of_laplaces_method(tmp_path):
    """Half of this seed's starts end at one, with a juvenile survival of 0.012. JAGS's posterior mean is 0.05."""
    ready = prepare(compile_spec(integrated_spec("woodchat_ipm", tmp_path)), 1, 3, None, Executor())
    node = next(q.nodes[0] for q in ready.target.quantities if (q.name, q.at) == ("phij", {}))
    assert 0.04 < ready.target.program([node]).values(ready.landscape.modes[0].point)[0] < 0.08
