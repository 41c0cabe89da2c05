"""No result depends on how the same animals and the same model happen to be written down."""

import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy import special

import msmodel

from support import document, write

OCCASIONS = 5
RENAMED = {"F": "zoe", "M": "adam", "east": "c", "north": "a", "west": "b"}
NUMBERS = ("estimate", "se", "lower", "upper", "weight")


@dataclass(frozen=True)
class Study:
    """Simulated animals at two places, and a model of them. The fields with defaults say only how they are written."""

    seed: int
    continuous: bool
    phi: tuple[str, ...]
    p: tuple[str, ...]
    pooled: bool = False
    shuffled: bool = False
    renamed: bool = False
    levels: str = ""
    states: tuple[str, ...] = ("A", "B")
    unit: float = 1.0

    def animals(self):
        random = np.random.default_rng(self.seed)
        kinds = pd.DataFrame(
            {
                "sex": random.choice(["F", "M"], 80, p=[0.3, 0.7]),
                "site": random.choice(["east", "north", "west"], 80),
                "w": random.normal(3, 1, 80).round(2) if self.continuous else random.choice([1.5, 2.5, 5.5], 80),
            }
        )
        animals = kinds.iloc[np.minimum(random.geometric(0.03, 500), 80) - 1].reset_index(drop=True)
        survival = special.expit(0.2 * animals.w + 0.4 * (animals.sex == "M")).to_numpy()
        first, state = random.integers(OCCASIONS - 1, size=500), random.integers(1, 3, 500)
        events = np.zeros((500, OCCASIONS), int)
        for t in range(OCCASIONS):
            moved = np.where(random.random(500) < 0.3, 3 - state, state) * (state > 0) * (random.random(500) < survival)
            state = np.where(t > first, moved, state)
            events[:, t] = state * ((t == first) | ((t > first) & (random.random(500) < 0.65)))
        return animals.assign(ch=["".join(map(str, row)) for row in events], w=animals.w * self.unit)

    def data(self):
        rows = self.animals().replace(RENAMED if self.renamed else {})
        if self.pooled:
            rows = rows.value_counts().reset_index()
        return (rows.sample(frac=1, random_state=0) if self.shuffled else rows).to_csv(index=False)

    def spec(self):
        male, female = (RENAMED[sex] if self.renamed else sex for sex in "MF")
        return f"""histories "h.csv" {{ {self.levels} }}
        states {", ".join(self.states)}, dead; events 0, 1, 2
        transition survival {{ A -> A: phi; A -> dead: *; B -> B: phi; B -> dead: *; dead -> dead: * }}
        transition movement {{ A -> B: psi; B -> A: psi }}
        event {{ A -> 1: p; B -> 2: p }}
        psi: from
        model full {{
            phi: {" + ".join(self.phi)}; p: {" + ".join(self.p)}
            derive gap = (phi at sex({male})) - (phi at sex({female}))
            derive both = mean(phi over sex)
        }}
        model less {{ phi: sex }}
        """

    def key(self, record):
        """A record's place, as the plain writing would give it."""
        back = {new: old for old, new in RENAMED.items()} if self.renamed else {}
        at = {k: float(f"{v / self.unit:.4g}") if k == "w" else back.get(v, v) for k, v in record["at"].items()}
        return record["name"], *sorted(at.items())

    def numbers(self, records, columns=NUMBERS):
        return {(*self.key(r), column): r[column] for r in records for column in columns if r.get(column) is not None}

    def results(self, commands):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", msmodel.ModelWarning)
            path = write(Path(folder), self.spec(), h_csv=self.data())
            return {command.__name__: command(self, path) for command in commands}


def check(study, path):
    found = msmodel.check(path)
    return [found.individuals, found.encounters, found.releases, *found.models.n_coefficients]


def fit(study, path):
    found = document(msmodel.fit(path, model="full", starts=2, predict={"w": [2 * study.unit]}))
    return study.numbers(found["estimates"]) | study.numbers(found["predictions"]) | {"qaicc": found["qaicc"]}


def posterior_mode(study, path):
    """This shows the default priors, exactly."""
    return study.numbers(document(msmodel.fit(path, model="full", starts=2, map=True))["estimates"])


def rank(study, path):
    found = document(msmodel.rank(path, average=True, starts=2, jobs=1))
    return study.numbers(found["averaged"]) | {row["name"]: row["weight"] for row in found["models"]}


def compare(study, path):
    return list(msmodel.compare(path, model=["less", "full"], starts=2, jobs=1).tests.statistic)


def gof(study, path):
    return list(msmodel.gof(path, by="sex").tests.statistic)


def decode(study, path):
    animals = msmodel.decode(path, model="full", starts=2).animals
    in_a = animals.path.map(lambda states: states.count("A"))
    return [animals["count"] @ column for column in (animals.log_probability, animals.path_probability, in_a)]


def project(study, path):
    found = document(msmodel.project(path, model="full", starts=2, by="sex", start="A"))
    return study.numbers(found["fate"] + found["summary"] + found["matrix"])


EXACT = (check, fit, posterior_mode, rank, compare, gof, decode, project)
WRITINGS = {
    "pooled rows": lambda study: replace(study, pooled=True),
    "shuffled rows": lambda study: replace(study, shuffled=True),
    "renamed levels": lambda study: replace(study, renamed=True),
    "reordered levels": lambda study: replace(study, levels="levels sex = M, F; levels site = west, east, north"),
    "reordered states": lambda study: replace(study, states=("B", "A")),
    "rescaled covariate": lambda study: replace(study, unit=250.0),
}


@st.composite
def studies(draw):
    def terms(needed, optional):
        return tuple(draw(st.permutations(needed + draw(st.lists(st.sampled_from(optional), max_size=2, unique=True)))))

    phi, p = terms(["sex", "w"], ["site", "from", "time", "sex:w"]), terms(["from"], ["site", "sex", "w"])
    return Study(draw(st.integers(0, 1000)), draw(st.booleans()), phi, p)


def examples(count):
    quick = {"phases": [Phase.generate], "suppress_health_check": list(HealthCheck)}
    return settings(max_examples=count, derandomize=True, deadline=None, database=None, **quick)


def assert_same(one, other, commands):
    expected, found = one.results(commands), other.results(commands)
    for command in expected:
        assert found[command] == pytest.approx(expected[command], rel=2e-4, abs=2e-4), command


@pytest.mark.slow
@pytest.mark.parametrize("writing", WRITINGS)
@examples(2)
@given(study=studies())
def test_results_do_not_depend_on_the_writing(writing, study):
    assert_same(study, WRITINGS[writing](study), EXACT)


@examples(3)
@given(study=studies())
def test_maximum_likelihood_does_not_depend_on_the_order_of_terms(study):
    assert_same(study, replace(study, phi=study.phi[::-1], p=study.p[::-1]), (fit, rank, project))


def sample(study, path):
    records = document(msmodel.sample(path, model="full", chains=2, draws=400, warmup=200, jobs=1))["estimates"]
    return {study.key(r): (r["mean"], r["sd"] / np.sqrt(r["ess"])) for r in records}


def simulate(study, path):
    """Encounters in all, whose variance is less than their mean."""
    animals = msmodel.simulate(path, model="full", starts=2)
    total = msmodel.check(path, animals).encounters
    return {"encounters": (total, np.sqrt(total))}


def simulation_study(study, path):
    truth = {"phi": 0.7, "p": 0.6, "psi": 0.3}
    found = document(msmodel.study(path, model="less", given=truth, replicates=10, starts=1, jobs=1))
    return {study.key(record): (record["bias"], record["bias_se"]) for record in found["estimates"]}


@pytest.mark.slow
@examples(2)
@given(study=studies())
def test_random_results_differ_only_by_chance(study):
    other = study
    for name, rewrite in WRITINGS.items():
        if name != "reordered levels":  # it names the levels as they were
            other = rewrite(other)
    expected, found = (one.results((sample, simulate, simulation_study)) for one in (study, other))
    for command in expected:
        assert found[command].keys() == expected[command].keys()
        for key, (mean, error) in expected[command].items():
            assert found[command][key][0] == pytest.approx(mean, abs=4.5 * np.hypot(error, found[command][key][1])), key


def test_default_priors_are_the_same_for_every_pair_of_levels(tmp_path):
    """With no trials, the posterior is the prior."""
    rows = "".join(f"0,0,{sex},{site}\n" for sex in "FM" for site in "abc")
    path = write(tmp_path, 'table "t.csv"\ny ~ binomial(n, p)\np: sex + site', t_csv=f"y,n,sex,site\n{rows}")
    logits = special.logit(msmodel.sample(path).posterior["posterior"]["p"].sel(sex="F").values.reshape(-1, 3))
    assert (logits - np.roll(logits, 1, axis=1)).std(axis=0) == pytest.approx([2.5] * 3, rel=0.06)
    assert special.expit(logits.mean(axis=1)).std() == pytest.approx(np.sqrt(1 / 12), rel=0.06)


@pytest.mark.parametrize(
    ("options", "lines"),
    [
        ("intervals 1, 2, 0.5, 1", "use cjs; phi: spline(w, 2); p: sex"),
        ("", "use huggins; p: sex + scale(w)"),
        ("", "use popan; N: sex; phi: sex"),
        ("", "use occupancy; psi: sex; p: w"),
    ],
)
def test_pooling_changes_nothing_in_a_standard_structure_with_removals(tmp_path, options, lines):
    study = Study(1, True, (), ())
    animals = study.animals().assign(count=np.resize([1] * 9 + [-1], 500))
    animals["ch"] = animals.ch.str.replace("2", "1")
    pooled = animals.value_counts().reset_index(name="copies")
    pooled["count"] *= pooled.pop("copies")
    found = []
    for rows in (animals, pooled):
        path = write(tmp_path, f'histories "h.csv" {{ {options} }}\n{lines}', h_csv=rows.to_csv(index=False))
        found.append(study.numbers(document(msmodel.fit(path, starts=2, map=True, jobs=1))["estimates"]))
    assert found[1] == pytest.approx(found[0], rel=2e-4, abs=2e-4)
