"""The commands on BUGS models."""

import json

import numpy as np
import pytest
from scipy import optimize

import msmodel
from msmodel import InputError

from support import find, run

OCCUPANCY = """model {
  psi ~ dunif(0, 1)
  p ~ dunif(0, 1)
  for (i in 1:n) {
    z[i] ~ dbern(psi)
    y[i] ~ dbin(z[i] * p, 3)
  }
  occupied <- sum(z[])
  for (k in 1:2) { for (j in 1:k) { found[k, j] <- 1 - pow(1 - p, k + j) } }
}
"""
DETECTIONS = np.repeat([0, 1, 2, 3], [25, 12, 9, 4])  # made up
DATA = {"n": 50, "y": DETECTIONS}
QUICK = {"chains": 2, "draws": 500, "jobs": 1}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "model.txt").write_text(OCCUPANCY)
    (tmp_path / "n.json").write_text('{"n": 50}')
    (tmp_path / "y.R").write_text(f"y <-\nc({', '.join(f'{y}L' for y in DETECTIONS)})\n")
    return tmp_path / "model.txt", "--data", tmp_path / "n.json", "--data", tmp_path / "y.R"


def test_check_says_what_becomes_of_each_node(capsys, files):
    status, output, _ = run(capsys, "check", *files, "--json")
    (model,) = json.loads(output)["models"]
    roles = [(row["name"], row["nodes"], row["role"]) for row in model["parameters"]]
    assert (status, roles) == (
        0,
        [("psi", 1, "sampled"), ("p", 1, "sampled"), ("z", 50, "summed out"), ("y", 50, "data")],
    )
    assert "summed out: z" in run(capsys, "check", *files)[1]


def test_fit_is_maximum_likelihood():
    def deviance(x):
        ways, (psi, p), y = np.array([1, 3, 3, 1])[DETECTIONS], x, DETECTIONS
        return -2 * np.log(psi * ways * p**y * (1 - p) ** (3 - y) + (1 - psi) * (y == 0)).sum()

    best = optimize.minimize(deviance, [0.5, 0.5], bounds=[(0.01, 0.99)] * 2, tol=1e-12)
    with pytest.warns(msmodel.ModelWarning) as said:
        fit = msmodel.fit(OCCUPANCY, DATA, monitor="psi,p,occupied,found[1,1]")
    assert (fit.minus2loglik, fit.k) == (pytest.approx(best.fun), 2)
    assert list(fit.estimates["name"]) == ["psi", "p", "found[1,1]"]
    assert list(fit.estimates["estimate"]) == pytest.approx([*best.x, 1 - (1 - best.x[1]) ** 2], abs=1e-5)
    assert any("leaves out occupied" in str(note.message) for note in said)


def test_a_run_is_stored_reused_reported_and_exported(capsys, files, tmp_path):
    command = ["sample", *files, "--monitor", "occupied,found,psi,deviance", "--draws", 300, "--chains", 2, "--jobs", 1]
    command += ["--out", tmp_path / "run", "--json"]
    status, output, said = run(capsys, *command, "--export", tmp_path / "draws.nc")
    first, again = json.loads(output), json.loads(run(capsys, *command)[1])
    assert (status, first["reused"], again["reused"]) == (0, [], ["model"])
    assert again["estimates"] == first["estimates"]
    assert [(r["name"], r["at"]) for r in first["estimates"]] == [
        (name, {}) for name in ("occupied", "found[1,1]", "found[2,1]", "found[2,2]", "psi")
    ]
    assert "JAGS's `deviance`" in said and "not JAGS's" in first["remarks"][0]
    assert first["loo"] == pytest.approx(first["waic"], abs=0.5)

    (stored,) = msmodel.load(tmp_path / "run").values()
    draws = stored.posterior["posterior"]
    assert draws["found"].shape == (2, 300, 2, 2) and np.isnan(draws["found"][:, :, 0, 1]).all()
    assert float(draws["occupied"].mean()) == pytest.approx(find(first["estimates"], "occupied")["mean"])
    assert draws["occupied"].min() >= 25
    assert stored.posterior["log_likelihood"]["data"].shape == (2, 300, 50)
    assert "occupied" in json.loads(stored.to_json(full=True))["samples"]
    page = msmodel.report(tmp_path / "run").read_text(encoding="utf-8")
    assert "not those of JAGS" in page and "found[2,2]" in page


def test_a_dict_of_data_is_kept_with_the_run(tmp_path):
    fit = msmodel.fit(OCCUPANCY, DATA, out=tmp_path)
    assert msmodel.load(tmp_path)["fit-model"].fits["model"].to_json(full=True)
    assert msmodel.fit(OCCUPANCY, DATA, out=tmp_path).reused == ["model"]
    assert msmodel.fit(OCCUPANCY, DATA | {"y": DETECTIONS // 2}, out=tmp_path).minus2loglik != fit.minus2loglik
    assert msmodel.report(tmp_path).exists()


@pytest.mark.parametrize("command", ["rank", "compare", "gof", "decode", "project", "simulate", "study", "code"])
def test_other_commands_refuse(command):
    with pytest.raises(InputError, match="this is a BUGS model, which only"):
        getattr(msmodel, command)(OCCUPANCY, DATA)


@pytest.mark.parametrize(
    "option", [{"add": "p: 1"}, {"checks": True}, {"predict": "x"}, {"set": "a"}, {"given": "p=1"}]
)
def test_options_for_specs_are_refused(option):
    with pytest.raises(InputError, match="is for specs"):
        msmodel.sample(OCCUPANCY, DATA, **option)


def test_a_spec_refuses_the_options_for_bugs():
    with pytest.raises(InputError, match="are for BUGS models"):
        msmodel.check("x ~ normal(0, 1)\n", monitor="x")


M_ARRAY = """model {
  for (t in 1:3) {
    phi[t] ~ dunif(0, 1); p[t] ~ dunif(0, 1); q[t] <- 1 - p[t]
    for (j in 1:(t - 1)) { cell[t, j] <- 0 }
    cell[t, t] <- phi[t] * p[t]
    for (j in (t + 1):3) { cell[t, j] <- prod(phi[t:j]) * prod(q[t:(j - 1)]) * p[j] }
    cell[t, 4] <- 1 - sum(cell[t, 1:3])
    m[t, ] ~ dmulti(cell[t, ], 100)
  }
}"""
MIXTURE = """model {
  share ~ dunif(0, 1); a ~ dnorm(0, 1); b ~ dnorm(0, 1); keep ~ dbern(0.5)
  for (i in 1:6) { y[i] ~ dnorm(a + share + keep * b * i, 1) }
}"""


@pytest.mark.parametrize(
    ("model", "data", "k", "confounded"),
    [
        (M_ARRAY, {"m": [[30, 12, 4, 54], [0, 35, 11, 54], [0, 0, 32, 68]]}, 5, ["phi[3]", "p[3]"]),
        (MIXTURE, {"y": [1.2, 1.9, 3.4, 3.8, 5.1, 6.3]}, 2, ["share", "a"]),
    ],
)
def test_k_is_counted_though_the_units_are_few(model, data, k, confounded):
    fit = msmodel.fit(model, data, profile="none")
    assert (fit.k, list(fit.estimates["name"][fit.estimates["flag"] == "not estimable"])) == (k, confounded)


def test_a_spec_takes_the_last_of_several_data_files(capsys, tmp_path):
    (tmp_path / "a.csv").write_text("ch\n110\n101\n")
    (tmp_path / "b.csv").write_text("ch\n110\n101\n111\n100\n")
    (tmp_path / "m.msm").write_text('use cjs\nhistories "a.csv"\n')
    command = "fit", tmp_path / "m.msm", "--json", "--data"
    status, output, errors = run(capsys, *command, tmp_path / "a.csv", "--data", tmp_path / "b.csv")
    assert status == 0 and "only the last is used" in errors
    assert json.loads(output)["hashes"] == json.loads(run(capsys, *command, tmp_path / "b.csv")[1])["hashes"]


def test_chains_start_from_a_mode_that_lies_against_walls():
    model = """model {
      for (k in 1:6) { m[k] ~ dnorm(0, 0.1); y[k] ~ dnorm(m[k], 1) }
      for (k in 1:5) { ordered[k] ~ dconstraint(m[k] <= m[k + 1]) }
    }"""
    y = np.array([0, 1, 0.5, 2, 2, 3])
    free = np.random.default_rng(1).normal(y / 1.1, 1.1**-0.5, (400_000, 6))
    kept = free[(np.diff(free) >= 0).all(axis=1)]
    result = msmodel.sample(model, {"y": y, "ordered": [1] * 5}, **QUICK)
    assert list(result.estimates["mean"]) == pytest.approx(kept.mean(axis=0), abs=0.12)


def test_criteria_say_when_the_units_are_too_few():
    (*_, few) = msmodel.sample(MIXTURE, {"y": [1.2, 1.9, 3.4, 3.8, 5.1, 6.3]}, **QUICK).remarks
    (*_, many) = msmodel.sample(OCCUPANCY, DATA, **QUICK).remarks
    assert "1 unit in all, which is too few" in few and many.endswith("50 units in all")
