"""Makes the simulated data in specs/ again: `python tests/make_examples.py`. No test depends on running it."""

import datetime
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import msmodel

from support import SPECS

MARMOT_MAP = """\
NA NA NA NA NA NA NA NA NA NA NA NA
NA NA  0  0 NA NA NA NA  0 NA NA NA
 0  0  0  1  2  3  4  0  0  0 NA NA
 0  0  5  6  7  8  9 10 11  0  0  0
 0  0 12 13 14 15 16 17 18 19  0  0
NA  0  0  0 20 21 22 23 24  0  0  0
NA NA NA  0  0  0  0  0  0  0 NA NA
NA NA NA NA NA NA NA NA NA NA NA NA
"""


def labelled(path, what, table):
    (SPECS / path).write_text(f"# Simulated {what}. These are not field data.\n{table.to_csv(index=False)}")


def simulate(name, file="histories.csv", model=None, data=None, spec="simulate.msm"):
    msmodel.simulate(SPECS / name / spec, data, model=model, out=SPECS / name / file, force=True)


def seals(random):
    males = np.array([float(n) for n in seal_releases()])
    columns = {"cohort_size": males, "sex_ratio": random.normal(size=len(males))}
    standardised = {name: stats.zscore(values, ddof=1).round(3) for name, values in columns.items()}
    labelled(
        "marion_seals/cohorts.csv",
        "covariates, standardised",
        pd.DataFrame({"cohort": range(1983, 2010)} | standardised),
    )
    simulate("marion_seals", model="m12")


def designs(random):
    structures = "known_fate nest brownie seber burnham occupancy dynamic_occupancy multistate_occupancy"
    structures += " false_positive_occupancy closed huggins popan pradel robust"
    for name in [*structures.split(), "multistate_jolly_seber", "stopover", "multistate_robust"]:
        (SPECS / name / "histories.csv").unlink(missing_ok=True)
        simulate(name)
    sites = pd.DataFrame({"site": range(1, 81), "forest": random.uniform(size=80).round(2)})
    for name, visits in (("n_mixture", 3), ("royle_nichols", 5)):
        rows = sites.merge(pd.DataFrame({"visit": range(1, visits + 1)}), how="cross")
        simulate(name, "counts.csv", data=rows.assign(count=np.nan))
    rows = sites[:40].merge(pd.DataFrame({"time": range(1, 6)}), how="cross")
    rows = rows.merge(pd.DataFrame({"visit": [1, 2, 3]}), how="cross")
    simulate("dail_madsen", "counts.csv", data=rows.assign(count=np.nan))


def populations(random):
    years = pd.DataFrame({"year": range(1981, 2021), "count": np.nan})
    counts = msmodel.simulate(SPECS / "trend/simulate.msm", years).round().astype(int)
    labelled("trend/counts.csv", "yearly counts, from the values in simulate.msm", counts)
    years = pd.DataFrame({"year": range(2006, 2021), "count": np.nan, "broods": random.integers(15, 40, 15)})
    folder = SPECS / "integrated"
    msmodel.simulate(
        folder / "simulate.msm", tables={"years.csv": years.assign(fledglings=np.nan)}, out=folder, force=True
    )


def seal_releases():
    text = (SPECS / "marion_seals/simulate.msm").read_text(encoding="utf-8")
    return text.partition("\nreleases ")[2].partition("\n\n")[0].split(",")


def marmots():
    folder = SPECS / "marmots"
    (folder / "map.txt").write_text(
        f"# Simulated territories: a number is monitored, 0 is suitable, NA is not.\n{MARMOT_MAP}"
    )
    msmodel.residency(
        [f"1990..2014={folder / 'map.txt'}"], beyond="unsuitable", out=folder / "residency.csv", force=True
    )
    msmodel.residency(random=35, replicates=3, out=folder / "maps.csv", force=True)
    msmodel.residency(random=35, unsuitable="0..0.9 by 0.1", out=folder / "habitats.csv", force=True)
    simulate("marmots", model="natal")


def census(random):
    days = np.sort(random.choice(np.arange(19, 100), 40, replace=False))
    dates = [(datetime.date(1994, 11, 30) + datetime.timedelta(int(day))).isoformat() for day in days]
    simulate("census", "counts.csv", "full", pd.DataFrame({"date": dates, "count": None}))
    # Daily sightings of marked females, some of them watched less closely than others.
    arrival = random.normal(45, 10, 500).round()
    tenure = random.normal(31 - 0.1 * (arrival - 45), 3.6).round().astype(int)
    rows = []
    for female, (day, stay) in enumerate(zip(arrival, tenure, strict=True), 1):
        seen = np.flatnonzero(random.random(stay) < random.beta(12, 1.5))
        rows.append(
            {"female": female, "first_day": int(day + seen[0]), "stay": seen[-1] - seen[0] + 1, "days_seen": len(seen)}
        )
    labelled("census/females.csv", "sightings: tenure 31 days, residual deviation 3.6, slope -0.1", pd.DataFrame(rows))


def census_years(random):
    def design(numbers):
        days = [np.linspace(28, 90, n).round() + random.integers(-3, 4, n) if n > 1 else [58] for n in numbers]
        return pd.DataFrame(
            [{"season": 2011 + n, "day": int(day), "count": None} for n, own in enumerate(days) for day in own]
        )

    simulate("census_years", "counts.csv", data=design([8, 7, 9, 1, 6, 8, 7, 5]))
    truth = SPECS / "census_years/simulate.msm"
    parts = [
        msmodel.simulate(truth, design([8, 7, 6, 8, 1, 7, 8]), given=given, seed=seed).assign(colony=colony)
        for seed, (colony, given) in enumerate(
            {"mainland": {"N": 1900}, "island": {"N": 450, "mean_arrival": 41}}.items()
        )
    ]
    labelled(
        "census_years/colonies.csv", "counts at two colonies", pd.concat(parts)[["colony", "season", "day", "count"]]
    )


def ages(random):
    colonies = {"AN": (480, 0.799), "PB": (150, 0.783)}
    rows = [
        {"colony": colony, "age": age, "seen": random.poisson(first * rate ** (age - 5))}
        for colony, (first, rate) in colonies.items()
        for age in range(5, 16)
    ]
    labelled("seal_dispersal/ages.csv", "numbers of tagged females seen at each age", pd.DataFrame(rows))


def sightings(random):
    """Voles trapped for three nights a month, but not in July. Some are later found dead."""
    months, rows = (3, 4, 5, 6, 8, 9, 10), []
    for tag in random.choice(np.arange(1000, 9000), 260, replace=False):
        sex, mass = random.choice(["female", "male"]), random.normal(32, 4)
        arrival = random.integers(2, 10)
        death = max(3, arrival) + random.geometric(0.2 if sex == "female" else 0.3)
        nights = [
            datetime.date(2024, month, day) for month in months if arrival <= month < death for day in (12, 13, 14)
        ]
        caught = [night for night in nights if random.random() < 0.35]
        for night in caught:
            status = "new" if night == caught[0] else "recapture"
            rows.append((night, f"V{tag}", sex, round(mass + random.normal(0, 1.5), 1), status))
        if caught and death <= 10 and random.random() < 0.1:
            rows.append((datetime.date(2024, death - 1, 25), f"V{tag}", sex, None, "found dead"))
    rows += [(datetime.date(2024, month, 13), None, None, None, "escaped") for month in (4, 8)]
    table = pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=["date", "tag", "sex", "mass", "status"])
    labelled("sightings/captures.csv", "captures of voles: monthly survival 0.8 for females and 0.7 for males", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", msmodel.ModelWarning)
    for name in ("cjs", "transience", "trap_dependence", "multisite", "uncertain_state", "heterogeneity"):
        simulate(name)
    for name in ("multistate", "multievent", "multistate_rates", "disease", "site_and_age"):
        simulate(name)
    simulate("live_dead", "histories.inp")
    for number, make in enumerate((seals, census, census_years, ages, designs, sightings, populations)):
        make(np.random.default_rng(number))
    marmots()
