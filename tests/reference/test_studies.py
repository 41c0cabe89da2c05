"""The five published studies, from the specs in the library."""

import numpy as np
import pandas as pd
import pytest

import msmodel

from support import SPECS, document, find, shared, write

MARMOTS = SPECS / "marmots/model.msm"


def marmot_files():
    return {
        "data": shared("data/marmot/histories.csv"),
        "tables": {"residency.csv": shared("data/marmot/residency.csv")},
        "model": "natal",
    }


def test_marmots_by_maximum_likelihood():
    fit = document(msmodel.fit(MARMOTS, profile="none", jobs=1, **marmot_files()))
    assert fit["minus2loglik"] == pytest.approx(9029.570, abs=1e-3)
    expected = [
        ("dispersal", {"age": 1}, 0.109, 0.115),
        ("dispersal", {"age": 2}, 0.543, 0.567),
        ("inheritance", {"age": 2}, 0.329, 0.087),
        ("inheritance", {"age": "3.."}, 0.153, 0.187),
        ("phi_local", {"age": "3.."}, 0.776, 0.728),
        ("phi_disperser", {"age": "3.."}, 0.811, 0.785),
        ("phi_subordinate", {"age": 2}, 0.867, 0.758),
        ("mean_distance", {}, 1.664, 1.693),
    ]
    for name, at, *values in expected:
        assert [find(fit["estimates"], name, sex=sex, **at)["estimate"] for sex in ("female", "male")] == pytest.approx(
            values, abs=1e-3
        )
    offsets = [find(fit["coefficients"], "p", term=term)["estimate"] for term in ("sex(male)", "age(2)", "age(3..)")]
    assert offsets == pytest.approx([-0.253, -1.428, -1.834], abs=1e-3)


def test_marmots_that_all_start_as_subordinates_give_the_papers_inheritance():
    files = marmot_files()
    rows = pd.read_csv(files["data"], dtype={"history": str})
    files["data"] = rows.assign(history=rows.history.str.replace(r"^(0*)[23]", r"\g<1>1", regex=True))
    fit = document(msmodel.fit(MARMOTS, profile="none", starts=2, jobs=1, **files))
    assert fit["minus2loglik"] == pytest.approx(9201.060, abs=1e-3)
    for name, published in {"inheritance": [0.59, 0.58], "phi_local": [0.78, 0.70]}.items():
        found = [find(fit["estimates"], name, sex=sex, age="3..")["estimate"] for sex in ("female", "male")]
        assert found == pytest.approx(published, abs=0.005)


def test_marmots_by_mcmc_and_their_cohort(tmp_path):
    found = document(msmodel.sample(MARMOTS, out=tmp_path, **marmot_files()))
    assert (found["divergences"], found["rhat"] < 1.01) == (0, True)
    for row in pd.read_csv(shared("reference/marmot_posterior.csv")).itertuples():
        at = {"age": "3.." if row.age == 3 else row.age, "sex": row.sex}
        at = {index: level for index, level in at.items() if level == level}
        if row.parameter in ("p_offset", "helpers_slope"):
            term = "sex(male)" if "sex" in at else {0: "age(0):log(helpers + 1)", 2: "age(2)", 3: "age(3..)"}[row.age]
            record = find(found["coefficients"], "p" if row.parameter == "p_offset" else "phi_subordinate", term=term)
        else:
            record = find(
                found["estimates"],
                row.parameter,
                **at,
                **({"helpers": 0} if (row.parameter, row.age) == ("phi_subordinate", 0) else {}),
            )
        assert record["mean"] == pytest.approx(row.mean, abs=0.2 * row.sd), row
    cohort = document(msmodel.project(MARMOTS, values="posterior", out=tmp_path, **marmot_files()))
    local = [find(cohort["summary"], "ever reaches", sex=sex, state="LB") for sex in ("female", "male")]
    assert cohort["reused"] == ["natal"]
    assert local[0]["lower"] > local[1]["estimate"]


def test_census_years_against_jags():
    found = document(msmodel.sample(SPECS / "census_years/model.msm", shared("data/census/SampleData.csv")))
    assert found["rhat"] < 1.01
    assert found["divergences"] <= 0.005 * found["chains"] * found["draws"]
    for season, (mean, sd) in enumerate([(1569, 54), (1596, 29), (1492, 41), (1659, 29), (1688, 48), (1703, 32)], 2013):
        assert find(found["estimates"], "N", season=season)["mean"] == pytest.approx(mean, abs=0.2 * sd)
    for day, values in {54: (1.248, 1.192, 1.321), 60: (1.139, 1.092, 1.188), 63: (1.152, 1.089, 1.206)}.items():
        record = find(found["estimates"], "multiplier", day=day)
        assert (record["mean"], record["lower"], record["upper"]) == pytest.approx(values, abs=0.01)


def census_truth(row):
    return {
        "N": row.N,
        "arrival": 31 + row.arrival_january,
        "spread": row.arrival_sd,
        "q": row.q,
        "tenure": 31.06,
        "tenure_cv": 0.1212,
    }


def test_the_census_curve_gives_the_published_peaks(tmp_path):
    for row in pd.read_csv(shared("reference/census_2007_table.csv")).itertuples():
        fixed = "\n".join(f"fix {name} = {value}" for name, value in census_truth(row).items())
        fit = document(msmodel.fit(write(tmp_path, f'include "{SPECS / "census/model.msm"}"\n{fixed}'), model="full"))
        assert find(fit["estimates"], "peak")["estimate"] == pytest.approx(row.peak_predicted, rel=0.005, abs=1), (
            row.year
        )


@pytest.mark.parametrize("counts", [None, 5])
def test_census_intervals_cover(counts):
    """Seasons simulated from the published rows, with tenure drawn from its prior."""
    random, covered, spec = np.random.default_rng(0), [], SPECS / "census/model.msm"
    for seed, row in enumerate(pd.read_csv(shared("reference/census_2007_table.csv")).itertuples()):
        days = (
            random.choice(np.arange(19, 100), row.counts, replace=False)
            if counts is None
            else 32 + 12 * np.arange(5) + random.integers(12, size=5)
        )
        truth = census_truth(row) | {"tenure": random.normal(31.06, 0.27)}
        data = msmodel.simulate(spec, pd.DataFrame({"day": days, "count": None}), model="full", given=truth, seed=seed)
        total = find(
            document(msmodel.sample(spec, data, model="full", chains=1, warmup=200, draws=400))["estimates"], "N"
        )
        covered.append(total["lower"] <= row.N <= total["upper"])
    assert sum(covered) >= 24  # of 29; fewer has a chance of 0.3% at the nominal rate


def test_a_count_far_outside_the_season_warns_and_stays_finite():
    counts = pd.read_csv(SPECS / "census/counts.csv", comment="#")
    counts.loc[len(counts)] = ["1995-09-01", 1]
    with pytest.warns(msmodel.ModelWarning, match="underflows"):
        fit = msmodel.fit(SPECS / "census/model.msm", counts, model="full", map=True)
    assert np.isfinite(fit.minus2loglik)
    assert find(document(fit)["estimates"], "N")["estimate"] == pytest.approx(2093, rel=0.03)


def test_tenure_uses_only_well_observed_females():
    females = pd.read_csv(SPECS / "census/females.csv", comment="#").query("0.9 <= days_seen / stay < 1")
    fit = document(msmodel.fit(SPECS / "census/tenure.msm"))
    expected = [females.stay.mean(), np.polyfit(females.first_day, females.stay, 1)[0]]
    assert [find(fit["estimates"], name)["estimate"] for name in ("tenure", "q")] == pytest.approx(expected, rel=1e-4)


def test_seal_dispersal_gives_table_2():
    published = {  # Condit et al. (2023), Table 2: Año Nuevo, then Piedras Blancas
        "reappearance": [(0.563, 0.54, 0.58), (0.165, 0.14, 0.19)],
        "return_rate": [(0.799, 0.79, 0.81), (0.783, 0.75, 0.81)],
        "annual_detection": [(0.704, 0.68, 0.73), (0.211, 0.18, 0.25)],
        "lifetime_detection": [(0.922, 0.91, 0.93), (0.551, 0.49, 0.61)],
        "year_effect": [(0.012, -0.09, 0.11), (-0.024, -0.11, 0.06)],
        "detection_ratio": [(1.678, 1.52, 1.87), (0.598, 0.54, 0.66)],
        "mean_dispersal": [(0.0799, 0.05, 0.11), (0.1590, 0.11, 0.22)],
    }
    found = {
        name: document(msmodel.sample(SPECS / "seal_dispersal/model.msm", model=name)) for name in ("constant", "trend")
    }
    assert all(own["converged"] for own in found.values())
    for name, rows in published.items():
        for colony, (value, lower, upper) in zip(("AN", "PB"), rows, strict=True):
            record = find(found["trend" if name == "year_effect" else "constant"]["estimates"], name, colony=colony)
            assert record["mean"] == pytest.approx(value, abs=(upper - lower) / 4), (name, colony)
    northward = [
        record
        for record in found["constant"]["estimates"]
        if record["name"] == "dispersal" and record["at"]["colony"] == "PB"
    ]
    highest = max(northward, key=lambda record: record["mean"])
    assert highest["at"]["cohort"] == 2000
    assert highest["lower"] > find(found["constant"]["estimates"], "mean_dispersal", colony="PB")["mean"]


def test_the_carried_table_is_the_published_one():
    ours, theirs = (
        pd.read_csv(path, comment="#")
        for path in (SPECS / "seal_dispersal/cohorts.csv", shared("data/seal_dispersal/cohorts.csv"))
    )
    assert ours.equals(theirs[ours.columns].sort_values(["colony", "cohort"], ignore_index=True))


def test_seal_intervals_cover_the_generating_values():
    found = msmodel.study(SPECS / "marion_seals/simulate.msm", replicates=10, chat=1, starts=2, jobs=1)
    rows = found.estimates.query("name not in ('pi', 'to_SB', 'to_DB') and not name.str.startswith('1 -')")
    assert found.models.failed.sum() == 0
    assert 0.9 < rows.coverage.mean() < 0.99
    # Recruitment has cells at and near 0, where intervals fail first. There are 60 and 80 intervals here.
    for name in ("to_SB", "to_DB"):
        assert found.estimates[found.estimates.name == name].coverage.mean() > 0.85, name
    assert found.estimates.query("name in ('to_SB', 'to_DB')").coverage.mean() > 0.9


def test_the_natal_model_is_unbiased_where_the_apparent_one_is_not():
    found = msmodel.study(SPECS / "marmots/simulation.msm", vary={"tau": 2}, replicates=10, starts=2, jobs=1)
    bias = found.estimates.set_index(["model", "name"]).relative_bias
    assert bias["natal"][["phi_subordinate", "dispersal"]].abs().max() < 0.1
    assert bias["apparent"][["phi_subordinate", "dispersal"]].max() < -0.2


def test_rarefaction_refits_a_few_counts_from_equal_parts():
    found = msmodel.study(
        SPECS / "census/model.msm", replicates=3, parts=[4, 12], chains=1, draws=300, warmup=200, jobs=1
    )
    few, many = found.estimates.query("name == 'N'").itertuples()
    assert few.truth == pytest.approx(2090, rel=0.01)
    assert few.mean_se > 1.3 * many.mean_se
