"""The module that `code` writes, against the tape. The two share no arithmetic."""

import ast
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import msmodel
from msmodel.compile.model import compile_model
from msmodel.model.workspace import open_workspace
from msmodel.symbolic.module import Module

from support import CJS, SPECS, run, write

INTEGRAL = "this one is an integral"


def assert_same(compiled, folder, points=2):
    module, random = Module(compiled), np.random.default_rng(1)
    (folder / "written.py").write_text(module.text(compiled.coordinates.safe_point(), 0), encoding="utf-8")
    loglik = runpy.run_path(folder / "written.py")["loglik"]
    # Where the cells of a row are free to add up to more than 1, they must start small.
    centre = compiled.coordinates.safe_point() - any(step.unconstrained for step in compiled.model.steps)
    for _ in range(points):
        point = centre + random.normal(0, 0.15, compiled.size)
        on_tape = compiled.pointwise.values(point) @ compiled.unit_counts
        assert np.isfinite(on_tape)
        assert loglik(module.coefficients(point)) == pytest.approx(on_tape, abs=1e-8, rel=0)


# Those that stand on their own data. A structure is tested through the spec that uses it.
OTHERS = ("census/tenure.msm", "census_years/colonies.msm", "marmots/vague.msm", "seal_dispersal/returns.msm")
NOT_WRITTEN = {"multistate_rates": "matrix exponential", "disease": "distribution of a series"}
LIBRARY = [*SPECS.glob("*/model.msm"), *(SPECS / name for name in OTHERS)]


@pytest.mark.parametrize("path", sorted(LIBRARY), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_library(path, tmp_path):
    workspace = open_workspace(path)
    models = list(workspace.models.values())
    is_large = any(len(table) > 1000 for table in workspace.dataset.every_table)
    for model in models[:1] if is_large else models:
        compiled = compile_model(model, workspace.dataset)
        is_integrated = compiled.latent.any() or compiled.traits.individual_effects
        if refusal := INTEGRAL if is_integrated else NOT_WRITTEN.get(path.parent.name):
            with pytest.raises(msmodel.InputError, match=refusal):
                Module(compiled)
        else:
            assert_same(compiled, tmp_path, 1 if is_large else 2)


@pytest.fixture(scope="module")
def files():
    """Simulated with no model in mind, since any history will do."""
    random, size = np.random.default_rng(2), 40
    seen = random.random((size, 6)) < 0.5
    seen[np.arange(size), random.integers(0, 6, size)] = True
    animals = pd.DataFrame(
        {
            "ch": ["".join(map(str, row.astype(int))) for row in seen],
            "count": random.integers(1, 4, size),
            "sex": random.choice(["F", "M"], size),
            "wing": random.normal(0, 1, size).round(2),
            "born": random.integers(0, 3, size),
            **{f"mass{n}": random.normal(0, 1, size).round(1) for n in range(1, 7)},
            **{f"by{n}": random.choice(["a", "b", "c"], size) for n in range(1, 7)},
        }
    )
    gaps = animals.assign(
        ch=[text[:3] + "." + text[4:] if n % 5 == 0 and "1" in text[:3] else text for n, text in enumerate(animals.ch)],
        count=np.where(np.arange(size) % 7 == 0, -1, 1) * animals["count"],
        sex=animals.sex.where(np.arange(size) % 4 > 0),
        born=animals.born.where(np.arange(size) % 3 > 0),
    )
    states = animals.assign(ch=["".join(map(str, row)) for row in seen * random.integers(1, 4, seen.shape)])
    counts = pd.DataFrame({"site": np.repeat(np.arange(1, 7), 4), "day": np.tile([1, 1, 2, 2], 6)})
    counts = counts.assign(forest=counts.site % 3, wind=random.normal(0, 1, 24).round(1), y=random.integers(0, 4, 24))
    counts = counts.assign(y=counts.y * (counts.site != 2), kind=random.choice(["x", "y", "z"], 24))
    frames = {"h_csv": animals, "gaps_csv": gaps, "states_csv": states, "t_csv": counts}
    years = "year,n,rain\n1,10,0.2\n2,12,-1\n3,15,0.4\n4,13,1\n"
    return {name: frame.to_csv(index=False) for name, frame in frames.items()} | {"years_csv": years}


def histories(options="", file="h"):
    return f'histories "{file}.csv" {{ {options} }}\n'


SERIES = "series mass = mass1..mass6; series by = by1..by6"
SITES = """states A, B, C, dead; events 0, 1, 2, 3
transition survival { A -> A: phi; B -> B: phi; C -> C: phi; A -> dead: *; B -> dead: *; C -> dead: * }
transition moves { * psi psi -; psi * 0.1 -; psi chi * -; - - - * }
event detection { A -> 1: p; B -> 2: p; C -> 3: p }
"""
CASES = {
    "transforms": histories() + "use cjs\nphi: sex * poly(wing, 2)\np: spline(wing, 3) + scale(born):sex",
    "links": histories() + "use cjs\nphi: wing; link phi = cloglog\np: sex + elapsed; link p = probit",
    "a guarded link": histories() + "use cjs\nphi: sex; link phi = identity\np: sex + linear(time); link p = log",
    "ages": histories("age born; intervals 1, 0.5, 2, 1, 1") + "use cjs\nphi: age(0..1.9, 3..) + linear(cohort)",
    "labelled occasions": histories("occasions a, b, c, d, e, f") + "use cjs\nphi: time(a b) + linear(time)",
    "fixes": histories()
    + "use cjs\nphi: time; p: time\nfix p = 0.4 at time(3 5):sex(F); fix phi = 0.9 - 0.1 * born at time(2)",
    "series": histories(SERIES) + "use cjs\nphi: mass\np: by + mass[time - 1] + seen_last",
    "by interval": histories() + "use cjs\nflood[time] = 0, 1, 1, 0, 1\nphi: flood\np: flood",
    "text by time": histories()
    + "use cjs\nrain[time] = dry, wet, dry, dry, wet, wet\nphi: rain(wet)\np: rain * sex\nfix p = 0.3 at rain(dry)",
    "missing covariates": histories(file="gaps")
    + "use cjs\nphi: sex + born(0, 1..)\nsex ~ bernoulli(males); born ~ poisson(mu); mu: sex\nwing ~ normal(m, s)",
    "missing categories": histories(file="gaps") + "use cjs\nphi: sex\nsex ~ categorical(w); w[sex] ~ dirichlet(1)",
    "shared rows": histories(file="states") + SITES + "psi: from:to + sex\nfix psi = 0.2 at from(A):to(C):time(2)",
    "priors": histories(file="states") + SITES + "phi: from(A, B); phi ~ beta(2, 2)",
    "gemaco": histories(file="states")
    + SITES
    + 'moves: gemaco "f.to + t(1:2)"\ndetection: gemaco "a(2,3) + others"\nfix detection = 0.5 at gemaco "t(4)"',
    "unseen at first": histories()
    + "states A, B, dead; events 0, 1\ntransition t { a b *; - c *; - - * }\nevent e { * p; * p; * - }\n"
    + "p: from + sex; fix p = 0 at from(B)",
    "occupancy": histories(SERIES) + "use occupancy\npsi: wing\np: visit + by",
    "dynamic occupancy": histories("visits 2, 1, 3") + "use dynamic_occupancy\ngamma: time\np: visit + seen_before",
    "closed": histories() + "use closed\nN: sex\np: sex + seen_before",
    "closed, with missing sex": histories(file="h") + "use closed\np: sex\nsex ~ bernoulli(males)",
    "huggins": histories() + "use huggins\np: time + wing + seen_before",
    "popan": histories("intervals 1, 2, 1, 1, 0.5") + "use popan\nN: sex\nentry: time\nphi: sex",
    "popan, constant": histories() + "use popan",
    "pradel": histories("intervals 1, 2, 1, 1, 0.5") + "use pradel\nlambda: time\np: wing",
    "pradel, with recruitment below 0": histories() + "use pradel\nfix phi = 1; fix lambda = 0.97; fix p = 0.6",
    "robust": histories("visits 2; intervals 1, 2") + "use robust\np: time + seen_before\nS: age",
    "parts": f"part young {{ {histories()} use cjs }}\npart old {{ {histories(file='states')} {SITES} }}\n"
    + "phi: part + time\np: sex",
    "integrated": histories() + 'use cjs\nphi: time\ntable "years.csv"\nn ~ poisson(size * mean(phi over time))',
    "n-mixture": 'table "t.csv" { rename y = count }\nuse n_mixture\nlambda: forest\np: wind',
    "nested sums": 'table "t.csv"\nz[site] ~ bernoulli(omega)\nN[site, day] ~ poisson(z * lambda) upto 9\n'
    + "y ~ binomial(N, p)",
    "distributions": 'table "t.csv"\ny ~ negbinomial(mu, k) truncated(, 5) at site(2..)\nk = 2\nmu = 3\n'
    + "wind ~ normal(a * pnorm(day) + max(y, 1), s) truncated(-4, )\nkind ~ categorical(u, v, 0.3)\n"
    + "site ~ gamma(shape, rate)\nday ~ lognormal(m, 1)\nforest ~ student(4, m, s)",
    "a recursion": 'table "years.csv"\nN[first] = 10\nN[year] = N[year - 1] * growth\ngrowth: rain; link growth = log\n'
    + "n ~ poisson(N * sum(N over year) / 50)",
}


@pytest.mark.parametrize("case", CASES)
def test_features(case, files, tmp_path):
    workspace = open_workspace(write(tmp_path, CASES[case] + "\n", **files))
    assert_same(compile_model(workspace.select(None)[0], workspace.dataset), tmp_path)


def test_the_file_stands_alone_and_checks_itself(tmp_path, capsys):
    model, path = "phi(sex + frost) p(1)", tmp_path / "likelihood.py"
    assert run(capsys, "code", SPECS / "cjs/model.msm", "--model", model, "--out", path, "--starts", 1)[0] == 0
    text, fit = path.read_text(encoding="utf-8"), msmodel.fit(SPECS / "cjs/model.msm", model=model, starts=1)
    imports = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {getattr(node, "module", node.names[0].name).split(".")[0] for node in imports} <= {
        *("numpy", "scipy"),
        *sys.stdlib_module_names,
    }
    assert text[: text.index("# The data\n")].count("\n") < 125
    module = runpy.run_path(path)
    assert module["NAMES"] == list(fit.covariance.columns)
    assert module["FITTED"] == pytest.approx(fit.coefficients.estimate.to_numpy())
    assert -2 * module["loglik"](module["FITTED"]) == pytest.approx(fit.minus2loglik, abs=1e-8)
    path.write_text(text.replace("[1 - p, p]", "[1 - p, p * p]"), encoding="utf-8")
    assert "these differ" in subprocess.run([sys.executable, path], capture_output=True, text=True).stderr


def test_a_users_names_stay_names(tmp_path):
    levels = ['"""; raise SystemExit #', "'); 1/0; ('", "\\", "\x1b\u2028x"]
    data = pd.DataFrame({"ch": ["1101", "1010", "1110", "0110"] * 3, "import os": np.repeat(levels, 3)})
    data["lambda"], data["b"], data["np"] = np.arange(12) % 2, np.arange(12) % 3, np.arange(12) % 5
    steps = CJS.replace("alive", '\'"""+1/0\'').replace("phi", "ϕ").replace("* p;", "* φ;")
    formulas = 'ϕ: "import os" + lambda\nφ: b + np + "1/0"\n"1/0" = b * np\nmodel "x\\" {}'
    workspace = open_workspace(write(tmp_path, f'histories "h.csv"\n{steps}{formulas}\n'), data)
    assert_same(compile_model(workspace.select(None)[0], workspace.dataset), tmp_path)


@pytest.mark.parametrize("formula", ["phi: random(time)", "p: random(individual)"])
def test_an_integral_is_refused_at_its_formula(formula, capsys):
    status, _, errors = run(capsys, "code", SPECS / "cjs/model.msm", "--add", formula)
    assert status == 2
    assert "--add:1:1: error" in errors
    assert INTEGRAL in errors
