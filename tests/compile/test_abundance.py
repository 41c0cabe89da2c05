"""Abundance by occasion, period and class, against likelihoods and sums written out by hand."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, special

import msmodel

from support import document, find, write

INTERVALS = np.array([1, 0.5, 2])
# Simulated. A negative count was removed at its last capture.
RECORDS = {
    **{"1000": 31, "0100": 18, "0010": 27, "0001": 41, "1100": 9, "1010": 6, "1001": 3, "0110": 14, "0101": 5},
    **{"0011": 12, "1110": 7, "1101": 2, "1011": 4, "0111": 6, "1111": 3},
}
REMOVED = {"1000": 12, "1100": 5, "0100": 6, "0110": 4, "0010": 7}
ALL = [*((h, n, False) for h, n in RECORDS.items()), *((h, n, True) for h, n in REMOVED.items())]
SEEN, TAKEN = sum(n for _, n, _ in ALL), [12, 11, 11]


def fit(folder, statements, options="intervals 1, 0.5, 2", records=ALL, command=msmodel.fit, **more):
    text = "".join(f"{history} {-n if removed else n};\n" for history, n, removed in records)
    path = write(folder, f'histories "h.inp" {{ {options} }}\n{statements}\n', h_inp=text)
    return document(command(path, jobs=1, **more))


def values(found, name, key="estimate", **at):
    records = [r for r in found["estimates"] if r["name"] == name and at.items() <= r["at"].items()]
    return np.array([record[key] for record in records])


def open_chance(history, removed, entries, phi, p):
    """Summed over the occasions on which the animal was first and last present."""
    seen, total = [t for t, event in enumerate(history) if event == "1"], 0.0
    for first, last in itertools.combinations_with_replacement(range(4), 2):
        if all(first <= t <= last for t in seen) and (not removed or last == seen[-1]):
            leaves = 1 if removed or last == 3 else 1 - phi[last]
            total += (
                entries[first]
                * phi[first:last].prod()
                * leaves
                * p ** len(seen)
                * (1 - p) ** (last - first + 1 - len(seen))
            )
    return total


def least(deviance, start):
    return optimize.minimize(
        deviance, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-7, "maxfev": 5000}
    )


def test_popan_leaves_the_removed_out_of_later_abundance(tmp_path):
    found = fit(tmp_path, "use popan\nderive growth = abundance[time + 1] / abundance")
    size, entry, survival, p = (values(found, name)[0] for name in ("N", "entry", "phi", "p"))
    rates = ([1 - 3 * entry, entry, entry, entry], survival**INTERVALS, p)
    loglik = sum(n * np.log(open_chance(history, removed, *rates)) for history, n, removed in ALL)
    loglik += math.lgamma(size + 1) - math.lgamma(size - SEEN + 1)
    loglik += (size - SEEN) * np.log(open_chance("0000", False, *rates))
    present = [size * (1 - 3 * entry)]
    for taken, phi in zip(TAKEN, rates[1], strict=True):
        present.append((present[-1] - taken) * phi + size * entry)
    assert found["minus2loglik"] == pytest.approx(-2 * loglik)
    assert values(found, "abundance") == pytest.approx(present)
    assert values(found, "growth") == pytest.approx(np.array(present[1:]) / present[:-1])


def test_pradel_with_removals(tmp_path):
    def deviance(x):
        phi, sizes = special.expit(x[0]) ** INTERVALS, np.cumprod([1, *np.exp(x[2] * INTERVALS)])
        entries = np.append(1, sizes[1:] - sizes[:-1] * phi)
        rates = (entries / entries.sum(), phi, special.expit(x[1]))
        ever = 1 - open_chance("0000", False, *rates)
        return -2 * sum(n * np.log(open_chance(history, removed, *rates) / ever) for history, n, removed in ALL)

    best, found = least(deviance, [1, 0, 0.1]), fit(tmp_path, "use pradel")
    assert (found["minus2loglik"], values(found, "lambda")[0]) == pytest.approx((best.fun, np.exp(best.x[2])), abs=1e-4)


# Simulated, of a population with no recruits. None was first caught on the last occasion.
DWINDLING = {"1000": 85, "0100": 21, "0010": 9, "1100": 36, "1010": 13, "1001": 1, "0110": 10, "0101": 5, "0011": 2}
DWINDLING |= {"1110": 16, "1101": 11, "1011": 6, "0111": 9, "1111": 16}


def test_pradel_gives_no_history_a_chance_below_0(tmp_path):
    """Without that limit, the last lambda runs to 0 and the histories that were seen share more than 1."""

    def chance(history, x):
        phi, sizes = np.full(3, special.expit(x[0])), np.cumprod([1, *np.exp(x[2:])])
        entries = np.append(1, sizes[1:] - sizes[:-1] * phi)
        rates = (entries / entries.sum(), phi, special.expit(x[1]))
        return open_chance(history, False, *rates) / (1 - open_chance("0000", False, *rates))

    best = optimize.minimize(
        lambda x: -2 * sum(n * np.log(max(chance(history, x), 1e-12)) for history, n in DWINDLING.items()),
        [0.7, 0.5, -0.3, -0.3, -0.3],
        bounds=[(0.3, 1), (0.2, 1), *[(-0.5, -0.2)] * 3],
        constraints={"type": "ineq", "fun": lambda x: chance("0001", x)},
        tol=1e-9,
    )
    with pytest.warns(msmodel.ModelWarning, match="no chance of a first sighting on some occasion"):
        found = fit(tmp_path, "use pradel\nlambda: time", "", [(*item, False) for item in DWINDLING.items()])
    assert found["minus2loglik"] == pytest.approx(best.fun, abs=1e-3)
    assert values(found, "lambda") == pytest.approx(np.exp(best.x[2:]), abs=1e-3)


def test_pradel_with_no_recruits(tmp_path):
    def deviance(x):
        rates = ([1, 0, 0, 0], special.expit(x[0]) ** INTERVALS, special.expit(x[1]))
        ever = 1 - open_chance("0000", False, *rates)
        return -2 * sum(n * np.log(open_chance(history, False, *rates) / ever) for history, n in DWINDLING.items())

    found = fit(tmp_path, "use pradel\nlambda = phi", records=[(*item, False) for item in DWINDLING.items()])
    assert found["minus2loglik"] == pytest.approx(least(deviance, [1, 0]).fun, abs=1e-4)


def test_abundance_allows_for_survival_that_depends_on_sightings(tmp_path):
    found = fit(tmp_path, "use popan\nphi: seen_before", "", profile="none")
    (size,), (entry,), (p,), phi = (values(found, name) for name in ("N", "entry", "p", "phi"))
    unmarked, marked, present = size * (1 - 3 * entry), 0, []
    for taken in [*TAKEN, 0]:
        present.append(unmarked + marked)
        left = 1 - taken / (p * present[-1])  # of those caught
        unmarked, marked = (
            unmarked * (1 - p) * phi[0] + size * entry,
            unmarked * p * left * phi[0] + marked * (1 - p + p * left) * phi[1],
        )
    assert values(found, "abundance") == pytest.approx(present)


def test_abundance_by_state_in_a_model_of_the_users_own(tmp_path):
    statements = """abundance N
        states frail, hardy, dead
        events 0, 1
        initial { 0.4 * - }
        transition survival { 0.5 - *; - 0.9 *; - - * }
        event capture { * p; * p; * - }"""
    found = fit(tmp_path, statements, "", [record for record in ALL if not record[2]])
    size, times = values(found, "N")[0], np.arange(4)
    assert values(found, "abundance by state", state="frail") == pytest.approx(0.4 * size * 0.5**times)
    assert values(found, "abundance") == pytest.approx(size * (0.4 * 0.5**times + 0.6 * 0.9**times))


def test_no_interval_of_abundance_goes_below_the_number_seen(tmp_path):
    seen = [sum(n for history, n, _ in ALL if history[t] == "1") for t in range(4)]
    spec = "use popan\nentry: time\nfix p = 1 at time(1)\nmodels { phi: 1 | time }"
    ranking = fit(tmp_path, spec, command=msmodel.rank, average=True)
    for records in (ranking["best"]["estimates"], ranking["averaged"]):
        lower = values({"estimates": records}, "abundance", "lower")
        assert lower[0] == seen[0]
        assert (lower[1:] > seen[1:]).all()


def test_the_last_entries_can_be_fixed_at_0(tmp_path):
    found = fit(tmp_path, "use popan\nentry: time\nfix entry = 0 at time(2, 3)", profile="none")
    assert (found["converged"], found["k"], values(found, "entries")[1:].tolist()) == (True, 4, [0, 0])


@pytest.mark.parametrize(
    ("statements", "k"),
    [("use popan\nphi: time\np: time\nentry: time", 3 * 4 - 3), ("use closed\np: time * seen_before", 2 * 4 - 1)],
)
def test_n_is_confounded_where_the_textbooks_say_so(tmp_path, statements, k):
    """Schwarz and Arnason (1996) for the first, and Otis and others (1978) for the second, which is Mtb."""
    found = fit(tmp_path, statements, "", profile="none")
    assert (found["k"], find(found["estimates"], "N")["flag"]) == (k, "not estimable")


def test_a_density_keeps_the_error_and_floor_of_its_abundance(tmp_path):
    found = fit(tmp_path, "use huggins\narea = 2 * 4\nderive density = abundance / area", "")
    for key in ("estimate", "se", "lower", "upper"):
        assert values(found, "density", key) == pytest.approx(values(found, "abundance", key) / 8)


def test_the_abundance_of_sites_by_class(tmp_path):
    """Given its counts, a site with one visit has those that were counted, and a Poisson number that were not."""
    spec = 'table "c.csv"\nuse n_mixture\nlambda: cover\nfix p = 0.5\nderive density = 0.1 * abundance'
    counts = "site,cover,count\n5,wood,3\n1,open,1\n4,wood,6\n2,open,0\n3,wood,3\n"
    found = document(msmodel.fit(write(tmp_path, spec, c_csv=counts), jobs=1))
    for cover, counted in (("open", 1), ("wood", 12)):
        own = find(found["estimates"], "abundance by cover", cover=cover)
        assert (own["estimate"], own["se"] ** 2) == pytest.approx((2 * counted, 2 * counted), rel=1e-3)
    assert values(found, "density") == pytest.approx([2.6], rel=1e-3)


def period_chance(events, p, c):
    chance = 1.0
    for visit, event in enumerate(events):
        own = c if "1" in events[:visit] else p
        chance *= own if event == "1" else 1 - own
    return chance


def test_huggins_robust_design_with_removals_and_a_response_to_capture(tmp_path):
    def deviance(x):
        (here, p, c), total = special.expit(x), 0.0
        ever = 1 - (1 - p) ** 2
        for history, n, removed in ALL:
            first, second = history.rstrip("0")[:2] if removed else history[:2], history[2:]
            second = second.rstrip("0") if removed else second
            later = here**2 * period_chance(second, p, c) + (1 - here**2) * (second == "00")
            if first == "00":
                total += n * np.log(period_chance(second, p, c) / ever)
            else:
                total += n * np.log(period_chance(first, p, c) / ever * (later if second else 1))
        return -2 * total

    best = least(deviance, [0, 0, 0])
    found = fit(tmp_path, "use robust\np: seen_before\nfix leave = 0\nfix stay_away = 0", "visits 2; intervals 2")
    seen = [sum(n for history, n, _ in ALL if "1" in history[t : t + 2]) for t in (0, 2)]
    assert found["minus2loglik"] == pytest.approx(best.fun, abs=1e-4)
    assert values(found, "abundance") == pytest.approx(np.array(seen) / (1 - special.expit(-best.x[1]) ** 2), rel=1e-4)


@pytest.mark.parametrize("hidden", ["class", "covariate"])
def test_abundance_by_period_when_capture_depends_on_something_hidden(tmp_path, hidden):
    """Each animal stands for the mean of 1 / p, over its two possible kinds given its whole history."""
    statements = """states shy, bold, dead
        events 0, 1
        initial { 0.3 * - }
        transition survival { phi - *; - phi *; - - * }
        event capture { * 0.2; * 0.6; * - }"""
    text = "history,count,bold\n" + "".join(f"{history},{n},NA\n" for history, n in RECORDS.items())
    if hidden == "covariate":
        statements = "use cjs\nbold ~ bernoulli(0.7)\np = 0.2 + 0.4 * bold"
    path = write(tmp_path, f'histories "h.csv" {{ visits 2 }}\n{statements}', h_csv=text)
    found = document(msmodel.fit(path, jobs=1, profile="none"))
    phi, p, expected = values(found, "phi")[0], np.array([0.2, 0.6]), np.zeros(2)
    for history, n in RECORDS.items():
        first, second = (period_chance(events, p, p) for events in (history[:2], history[2:]))
        both = second if history[:2] == "00" else first * (phi * second + (1 - phi) * (history[2:] == "00"))
        weights = np.array([0.3, 0.7]) * both / (1 - (1 - p) ** 2)
        expected += (
            n * np.average(1 / (1 - (1 - p) ** 2), weights=weights) * (np.array([history[:2], history[2:]]) != "00")
        )
    assert values(found, "abundance") == pytest.approx(expected)
