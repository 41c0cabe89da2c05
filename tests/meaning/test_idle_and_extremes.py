"""A least or greatest value, a total and an index each mean what they seem to, or say why not. The data are made up."""

import numpy as np
import pytest

import msmodel
from msmodel.errors import InputError

from support import find, results, warned, write

BIRDS = {"1100": 9, "1000": 14, "1010": 4, "1111": 5, "1101": 3, "0110": 8, "0100": 9, "0101": 4, "0011": 6, "0010": 7}
CJS = 'histories "birds.csv"\nuse cjs\n'
PHRASED = CJS + 'ages 2\ndetection: gemaco "firste + nexte"\n'
COUNTS = 'table "counts.csv"\n'


@pytest.fixture
def fit(tmp_path):
    birds = "ch,count\n" + "".join(f"{history},{count}\n" for history, count in BIRDS.items())
    counts = "site,year,height,count\n" + "".join(
        f"s{site},{2001 + year},{site % 3 + 0.5},{(5 * site + 3 * year) % 7}\n"
        for site in range(5)
        for year in range(3)
    )

    def fitted(spec, command=msmodel.fit, files=(), **options):
        path = write(tmp_path, spec, **{"birds_csv": birds, "counts_csv": counts, **dict(files)})
        return results(command, path, starts=2, **options)

    return fitted


def test_an_extreme_is_not_estimable_if_any_member_is_not(fit):
    derives = "derive top = max(phi over time)\nderive low = min(phi over time)\nderive at = argmax(phi over time)\n"
    found = fit(CJS + "phi: time\np: time\n" + derives + "derive early = max(phi over time = 1..2)")["estimates"]
    assert [find(found, name)["flag"] for name in ("top", "low", "at")] == ["not estimable"] * 3
    assert find(found, "early")["se"] > 0


def test_the_peak_of_abundances_that_are_not_all_estimable(fit):
    spec = 'histories "birds.csv"\nuse popan\nphi: time\np: time\nentry: time\nderive peak = max(abundance over time)'
    assert find(fit(spec)["estimates"], "peak")["flag"] == "not estimable"


def test_a_value_at_its_cap_has_an_interval(fit):
    phi = find(fit(CJS)["estimates"], "phi")
    cap = round(phi["estimate"] + 0.03, 2)
    spec = CJS + f"derive excess = max(phi - {cap}, 0)\nderive none = max(phi over time) - min(phi over time)\n"
    found = fit(spec)["estimates"]
    excess = find(found, "excess")
    assert (excess["estimate"], excess["lower"], excess["flag"]) == (0, 0, None)
    link_se = phi["se"] / (phi["estimate"] * (1 - phi["estimate"]))
    wald = 1 / (1 + (1 / phi["estimate"] - 1) * np.exp(-1.96 * link_se))
    assert excess["upper"] == pytest.approx(wald - cap, abs=0.01)
    assert find(found, "none")["flag"] == "fixed"
    averaged = fit(spec + "model a {}\nmodel b {}", msmodel.rank, average=True)["averaged"]
    assert find(averaged, "excess")["upper"] == pytest.approx(excess["upper"], abs=1e-4)


def test_a_mean_over_the_animals_takes_each_in_its_own_cohort(fit):
    found = fit(CJS + "phi: cohort\nderive all = mean(phi over individual)")["estimates"]
    each = [find(found, "phi", cohort=history.index("1") + 1)["estimate"] for history in BIRDS]
    assert find(found, "all")["estimate"] == pytest.approx(np.average(each, weights=list(BIRDS.values())))


def test_a_mean_survival_by_a_series_has_no_last_occasion(fit):
    found = fit(CJS + "phi: seen_last\nderive all = mean(phi over individual)")["estimates"]
    assert [row["at"]["time"] for row in found if row["name"] == "all"] == [1, 2, 3]


def sites(unseen):
    return {"sites_csv": f"ch,count\n110,5\n011,4\n101,6\n100,7\n111,3\n000,{unseen}\n"}


def test_a_site_with_no_detection_may_be_empty_though_psi_is_1(fit):
    occupied = find(fit('histories "sites.csv"\nuse occupancy', files=sites(1))["estimates"], "occupied")
    assert (occupied["flag"], occupied["lower"], occupied["upper"]) == ("boundary", 25, 26)


def test_no_more_sites_are_expected_than_there_are(fit):
    spec = 'histories "sites.csv"\nuse occupancy\nderive expected = sum(psi over site)'
    found = fit(spec, files=sites(6))["estimates"]
    assert find(found, "expected")["upper"] == pytest.approx(31 * find(found, "psi")["upper"], rel=1e-3)
    with pytest.raises(InputError, match="only reports it"):
        fit(spec + "\nderive share = occupied / 31", files=sites(6))


def test_totals_name_what_they_leave_out(fit):
    visits = "site,visit,count\nA,1,3\nA,2,2\nB,1,NA\nB,2,NA\nC,1,1\nC,2,0\nD,1,5\nD,2,6\n"
    assert warned(fit(COUNTS + "use n_mixture", files={"counts_csv": visits}), "`abundance` leaves out site B,")
    years = "site,year,rain,count\nA,1,0.2,3\nA,2,0.9,2\nA,3,0.4,4\nB,1,0.3,1\nB,3,0.7,5\n"
    spec = COUNTS + "count ~ poisson(mu)\nmu: rain\nderive total = sum(mu over site)"
    assert warned(fit(spec, files={"counts_csv": years}), "are left out: year 2")


def test_only_a_model_of_abundance_is_told_that_it_is_closed_and_only_once(fit):
    assert fit(COUNTS + "count ~ poisson(mu)\nmu: site")["warnings"] == []
    assert sum("dail_madsen" in warning for warning in fit(COUNTS + "use n_mixture\nfix p = 0.5")["warnings"]) == 1


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("count[plot] ~ poisson(mu)", "`plot` is not a column"),
        ("count[site] ~ poisson(mu)", "same distribution at every `site`"),
        ("count ~ poisson(mu)\nmu[site, year] = exp(a + b * height)", "same at every `year`"),
        ("count[site, year] ~ poisson(mu)", ""),
        ("count[site] ~ poisson(mu)\nmu: site", ""),
        ("count ~ poisson(mu)\nmu[site] = exp(a + b * height)", ""),
    ],
)
def test_an_index_is_told_only_if_it_does_nothing(fit, lines, words):
    found = fit(COUNTS + lines)
    assert [words in warning for warning in found["warnings"]] == ([True] if words else [])


@pytest.mark.parametrize(
    ("value", "is_told"),
    [
        ('0.5 at gemaco "firste"', True),
        ("0.5 at time(1)", True),
        ('1 at gemaco "firste"', False),
        ("0.5 at time(2)", False),
    ],
)
def test_detection_fixed_at_first_capture_is_told_that_it_does_not_count(fit, value, is_told):
    assert warned(fit(f"{PHRASED}fix detection = {value}"), "does not count") == is_told


def test_an_index_in_a_fix_is_not_taken_for_a_level(fit):
    with pytest.raises(InputError, match=r"at time\(LEVEL\)"):
        fit(CJS + "fix phi[time] = 0.5")


def test_a_total_is_not_averaged_with_subtotals(fit):
    counts = "site,region,count\nA,n,3\nB,n,5\nC,n,4\nD,s,7\nE,s,6\n"
    spec = COUNTS + "count ~ poisson(mu)\nderive total = sum(mu over site)\nderive each = mean(mu over site)\n"
    found = fit(spec + "models { mu: 1 | region }", msmodel.rank, {"counts_csv": counts}, average=True)
    totals = {row["at"].get("region"): row["estimate"] for row in found["averaged"] if row["name"] == "total"}
    assert totals == pytest.approx({None: 25, "n": 12, "s": 13}, rel=1e-4)
    assert warned(found, "some values of total exist in only some models")
    assert find(found["averaged"], "each", region="n")["weight"] == pytest.approx(1)


def test_a_mean_over_all_the_sites_is_not_shown_as_that_of_a_region(fit):
    counts = "site,region,rain,count\nA,n,0.1,3\nB,n,0.7,5\nC,n,0.4,4\nD,s,0.9,7\nE,s,0.5,6\n"
    spec = COUNTS + "count ~ poisson(mu)\nderive each = mean(mu over site)\nmodels { mu: rain | region }"
    found = fit(spec, msmodel.rank, {"counts_csv": counts}, average=True)["averaged"]
    means = {row["at"].get("region"): row["estimate"] for row in found if row["name"] == "each"}
    assert means == pytest.approx({None: 5, "n": 4, "s": 6.5}, rel=1e-4)
