"""Years past the data change no estimate of a fit, and follow the model's own means and variances."""

import numpy as np
import pytest

import msmodel

from support import document, find, write

pytestmark = pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
COUNTS = [20, 17, 25, 31, 24, 36, 29, 41, 33, 30, 44, 38]
TABLE = "year,count\n" + "".join(f"{year},{count}\n" for year, count in enumerate(COUNTS, 1))
START = 'table "t.csv"\nN[first] = 20\ncount ~ poisson(N)\n'


def fit(folder, lines, last):
    path = write(folder, f"{START}{lines}\nindex year = 1..{last}", t_csv=TABLE)
    return document(msmodel.fit(path, jobs=1, starts=2, profile="none"))


@pytest.mark.parametrize(
    "lines",
    [
        "N[year] ~ poisson(N[year - 1] * growth) approximate",
        "N[year] ~ normal(N[year - 1] * growth, sqrt(N[year - 1])) truncated(0, )\nlink growth = log",
        "N[year] ~ uniform(N[year - 1] * growth / 2, N[year - 1] * growth * 1.5)\nlink growth = log",
        "N[year] = N[year - 1] * S + I\nS[year] ~ beta(20 * growth, 10)\nI[year] ~ poisson(10 * growth) approximate",
    ],
)
def test_a_forecast_changes_no_estimate(tmp_path, lines):
    plain, ahead = (fit(tmp_path, lines, last) for last in (12, 40))
    assert ahead["minus2loglik"] == pytest.approx(plain["minus2loglik"], abs=1e-5)
    for own in plain["estimates"]:
        found = find(ahead["estimates"], own["name"], **own["at"])
        assert (found["estimate"], found["se"]) == pytest.approx((own["estimate"], own["se"]), rel=2e-3)


def test_a_forecast_has_the_moments_of_a_branching_process(tmp_path):
    records = fit(tmp_path, "N[year] ~ poisson(N[year - 1] * 1.1) approximate", 20)
    now, later = (find(records["estimates"], "N", year=year) for year in (12, 20))
    variance = now["se"] ** 2 * 1.1**16 + now["estimate"] * 1.1**8 * np.sum(1.1 ** np.arange(8))
    assert (later["estimate"], later["se"]) == pytest.approx((now["estimate"] * 1.1**8, variance**0.5))
