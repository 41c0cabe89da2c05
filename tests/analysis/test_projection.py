"""Projection against matrix algebra, residency against counting, and simulation against the likelihood."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msmodel
from msmodel.analysis.simulation import Simulator

from oracle import Animal, RandomModel, coefficients_at, histories_text
from support import CJS, SPECS, cjs, compile_spec, dipper, document, find, write

STAGES = """histories "h.csv" { occasions 1..5 }
states { name stage; young juvenile; idle adult; breeder adult; dead - }
events 0, 1
initial { * - - }
transition loss { stage(juvenile adult) -> dead: loss }
transition survival { stage(juvenile adult) -> same: phi; stage(juvenile adult) -> dead: * }
transition growth { young -> idle: 0.5; idle -> breeder: 0.3; breeder -> idle: 0.1 }
event { stage(juvenile adult) -> 1: 0.5 }
releases 10
given loss = 0.2; given phi = 0.4 + 0.4 * age(1..)
"""


def test_projection_from_given_values(tmp_path):
    found = document(
        msmodel.project(write(tmp_path, STAGES), values="given", size=100, years=7, without="loss", pool="stage")
    )
    growth = np.array([[0.5, 0.5, 0], [0, 0.7, 0.3], [0, 0.1, 0.9]])
    numbers = [np.array([100.0, 0, 0])]
    for age in range(300):
        numbers.append(numbers[-1] @ growth * (0.8 if age else 0.4))
    assert [find(found["fate"], "number", age=age, state="adult")["estimate"] for age in range(8)] == pytest.approx(
        [n[1:].sum() for n in numbers[:8]]
    )
    assert find(found["fate"], "number", age=7, state="dead")["estimate"] == pytest.approx(100 - numbers[7].sum())
    assert find(found["matrix"], "transition", age=2, from_="juvenile", to="adult")["estimate"] == pytest.approx(0.4)
    assert find(found["summary"], "life expectancy")["estimate"] == pytest.approx(0.4 / (1 - 0.8))
    assert find(found["summary"], "ever reaches", state="adult")["estimate"] == pytest.approx(
        0.2 + 0.2 * 0.4 / (1 - 0.4)
    )


def test_projection_from_a_fit_has_delta_method_intervals(tmp_path):
    path = dipper(tmp_path, "phi: sex")
    phi = find(document(msmodel.fit(path))["estimates"], "phi", sex="F")
    found = document(msmodel.project(path, by="sex"))
    life, alive = (
        find(found["summary"], "life expectancy", sex="F"),
        find(found["fate"], "number", sex="F", age=1, state="alive"),
    )
    assert (life["estimate"], life["se"]) == pytest.approx(
        (phi["estimate"] / (1 - phi["estimate"]), phi["se"] / (1 - phi["estimate"]) ** 2)
    )
    assert (alive["lower"], alive["upper"]) == pytest.approx((phi["lower"], phi["upper"]))
    assert msmodel.project(path, at={"sex": "F"}).summary.estimate[0] == pytest.approx(life["estimate"])


def test_a_projection_through_a_confounded_year_is_flagged(tmp_path):
    found = document(msmodel.project(dipper(tmp_path, "phi: time; p: time")))
    assert [find(found["fate"], "number", age=age, state="alive")["flag"] for age in (5, 6)] == [None, "not estimable"]


def test_the_seal_cohort_is_split_between_the_hidden_classes():
    found = document(msmodel.project(SPECS / "marion_seals/simulate.msm", model="m27", given={"pi": 0.56}))
    assert find(found["fate"], "number", quality="robust", age=0, state="PB")["estimate"] == pytest.approx(260 * 0.56)
    assert find(found["fate"], "number", quality="frail", age=1, state="PB")["estimate"] == pytest.approx(
        260 * 0.44 / (1 + np.exp(-0.47))
    )


def test_residency_counts_each_ring(tmp_path):
    random = np.random.default_rng(1)
    cells = random.choice(["site", "0", "NA"], (7, 9)).astype(object)
    cells[cells == "site"] = range(1, 1 + (cells == "site").sum())
    pd.DataFrame(cells).to_csv(tmp_path / "map.csv", header=False, index=False)
    sites = {cells[place]: place for place in np.ndindex(cells.shape) if cells[place] not in ("0", "NA")}
    for beyond in ("suitable", "unsuitable"):
        found = msmodel.residency(tmp_path / "map.csv", beyond=beyond).set_index(["site", "dist"]).r
        for (site, (y, x)), d in itertools.product(sites.items(), range(1, 10)):
            ring = [(y + a, x + b) for a in range(-d, d + 1) for b in range(-d, d + 1) if max(abs(a), abs(b)) == d]
            kinds = [
                cells[cell] if 0 <= cell[0] < 7 and 0 <= cell[1] < 9 else "0" if beyond == "suitable" else "NA"
                for cell in ring
            ]
            assert found.get((site, d - 1), 0) == pytest.approx(
                sum(kind in sites for kind in kinds) / max(1, len(kinds) - kinds.count("NA"))
            )


def test_yearly_maps_keep_a_site_that_is_no_longer_monitored(tmp_path):
    write(tmp_path, "", map1990_txt="1 2 3\n0 0 0", map1991_txt="0 2 3\n0 0 0")
    found = msmodel.residency(sorted(tmp_path.glob("map*")), beyond="unsuitable").set_index(["site", "dist", "time"]).r
    assert (found[2, 0, 1990], found[2, 0, 1991], found[1, 0, 1991]) == pytest.approx((2 / 5, 1 / 5, 1 / 3))


@pytest.mark.parametrize("seed", range(300, 308))
def test_simulated_histories_have_the_oracles_frequencies(tmp_path, seed):
    model = RandomModel(seed)
    firsts = [1] if model.conditional else range(1, model.n_events)
    every = model.possible(
        [
            Animal(events, "f", 0.7)
            for events in itertools.product(firsts, *[range(model.n_events)] * (model.occasions - 1))
        ]
    )
    compiled = compile_spec(
        write(tmp_path, model.spec(), h_csv=histories_text([Animal(every[0].events, "f", 0.7, 20_000)]))
    )
    point = model.random.normal(0, 0.5, compiled.size)
    events = Simulator(compiled)(point, model.random).histories.events
    coefficients = coefficients_at(compiled, point)
    observed = np.array([(events == animal.events).all(axis=1).sum() for animal in every])
    expected = 20_000 * np.array([model.probability(coefficients, animal) for animal in every])
    assert observed.sum() == 20_000
    assert stats.chi2.sf(((observed - expected) ** 2 / expected)[expected > 3].sum(), (expected > 3).sum()) > 1e-3


@pytest.mark.parametrize(
    ("name", "file"), [("cjs", "h.csv"), ("cjs", "h.inp"), ("live_dead", "h.csv"), ("live_dead", "h.inp")]
)
def test_simulated_files_are_labelled_and_read_back(tmp_path, name, file):
    table = msmodel.simulate(SPECS / name / "simulate.msm", out=tmp_path / file, seed=5)
    from_file, from_frame = (msmodel.check(SPECS / name / "model.msm", data) for data in (tmp_path / file, table))
    assert from_file.files.simulated[0]
    assert from_file.by_occasion.equals(from_frame.by_occasion)
    assert from_file.groups.equals(from_frame.groups)
    with pytest.raises(msmodel.InputError, match="exists"):
        msmodel.simulate(SPECS / name / "simulate.msm", out=tmp_path / file, seed=6)


def test_simulating_from_a_fit_keeps_the_design(tmp_path):
    path = cjs(tmp_path, "11.0 400;\n10.1 300;\n0110 -300;\n0101 200;\n1000 500;")
    simulated = msmodel.simulate(path)
    assert simulated["count"].abs().groupby(simulated.history.str.index("1")).sum().tolist() == [1200, 500]
    assert simulated["count"].abs()[simulated.history.str[2] == "."].sum() == 700
    assert (simulated["count"] < 0).any()


def test_hierarchical_effects_are_drawn_anew(tmp_path):
    spec = 'table "t.csv"\nshare[g] ~ beta(a, b)\ny ~ normal(share, 1e-6)\ngiven a = 2; given b = 5'
    drawn = msmodel.simulate(write(tmp_path, spec, t_csv="g,y\n" + "".join(f"{n},0\n" for n in range(1000)))).y
    assert stats.kstest(drawn, stats.beta(2, 5).cdf).pvalue > 0.01


def test_a_power_analysis(tmp_path):
    spec = f"""histories "h.csv" {{ occasions 1..5; groups sex = f, m }}{CJS}
    releases 10
    effect = 0
    given phi = 0.6 + effect * sex(m); given p = 0.7
    model same {{}}
    model sexes {{ phi: sex }}
    study {{ truth sexes; vary effect = 0, 0.2; vary releases = 100; replicates 40 }}
    """
    found = msmodel.study(write(tmp_path, spec), starts=1, jobs=1)
    wins = found.models.query("model == 'sexes'").wins.tolist()
    assert wins[0] < 0.35 < 0.95 < wins[1]
    rows = found.estimates.query("model == 'sexes' and name == 'phi'")
    assert rows.truth.tolist() == pytest.approx([0.6, 0.6, 0.6, 0.8])
    assert (rows.bias.abs() < 3.5 * rows.bias_se).all()
    assert rows.coverage.mean() > 0.88
    assert found.estimates.query("model == 'same' and name == 'phi'").truth.isna().tolist() == [False, True]


@pytest.mark.parametrize("years", [2, 30])
def test_life_expectancy_does_not_depend_on_the_years_shown(tmp_path, years):
    path = cjs(tmp_path, "110 1;", "given phi = expit(3 - 0.3 * age)\ngiven p = 0.6")
    expected = np.cumprod(1 / (1 + np.exp(0.3 * np.arange(100) - 3))).sum()
    assert msmodel.project(path, values="given", years=years).summary.estimate[0] == pytest.approx(expected)
