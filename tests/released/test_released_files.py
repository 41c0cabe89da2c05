"""Files that release 0.1.0 read rightly give the same fit as their plainest form does."""

import numpy as np
import pytest

import msmodel

from support import CJS, cjs

RANDOM = np.random.default_rng(1)
SEEN = [row for row in (RANDOM.random((80, 5)) < 0.5).astype(int).tolist() if any(row)]
PACKED = ["".join(map(str, row)) for row in SEEN]


def fit(folder, lines, rest="", options=""):
    return msmodel.fit(cjs(folder, "\n".join(lines), rest, options), starts=1, jobs=1, profile="none")


def by_date(folder, rest, options=""):
    heads = ",".join(f"{year}-05-15" for year in range(2001, 2006))
    return fit(folder, [heads, *map(",".join, PACKED)], rest, options)


@pytest.mark.parametrize(
    "rest",
    [
        "p: time(2..3, 4..)",
        "p: cohort(1)",
        "p: time; fix p = 0.5 at time(3)",
        "p: linear(time)",
        "t = time; p: t",
        "p = expit(a + b * time)",
        "p: time; derive early = mean(p over time = 2..3)",
        "p: time; derive third = p for time = 3",
        'table "rain.csv" by time\np: rain',
    ],
)
def test_columns_headed_by_dates_can_be_counted(rest, tmp_path):
    (tmp_path / "rain.csv").write_text("time,rain\n1,0.2\n2,1.4\n3,0.6\n4,0.9\n5,0.1\n")
    found, expected = by_date(tmp_path, rest), fit(tmp_path, ["ch", *PACKED], rest)
    assert found.minus2loglik == pytest.approx(expected.minus2loglik, abs=1e-6)
    assert found.estimates.drop(columns=["estimate", "se", "lower", "upper"]).equals(
        expected.estimates.drop(columns=["estimate", "se", "lower", "upper"])
    )


def test_the_upgrade_step_keeps_the_numbers_of_dated_columns(tmp_path):
    assert by_date(tmp_path, "p: time", "occasions 1..5").estimates.query("name == 'p'").time.tolist() == [2, 3, 4, 5]


def test_dates_are_the_labels_where_the_spec_does_not_count(tmp_path):
    estimates = by_date(tmp_path, 'p: factor(time); fix p = 0.5 at time("2003-05-15")').estimates
    assert estimates.query("time == '2003-05-15'").estimate.tolist() == [0.5]


@pytest.mark.parametrize(
    ("name", "values"), [("n_eggs", "0 1 2 3"), ("brood_patch", "absent small full"), ("nest", "dead fledged")]
)
def test_a_column_that_describes_live_animals_only_warns(name, values, tmp_path):
    draws = np.random.default_rng(2)
    rows = [f"A{animal},{2001 + year},{draws.choice(values.split())}" for animal, year in np.argwhere(SEEN)]
    with pytest.warns(msmodel.ModelWarning, match=f"they count as live unless you add `skip {name} = "):
        found = fit(tmp_path, [f"id,year,{name}", *rows])
    assert found.minus2loglik == pytest.approx(fit(tmp_path, ["ch", *PACKED]).minus2loglik, abs=1e-6)


def test_a_rare_level_that_is_spelled_like_a_common_one_only_warns(tmp_path):
    def lines(rare, count):
        return ["ch,colony", *(f"{ch},{rare if row < count else 'Gray'}" for row, ch in enumerate(PACKED))]

    with pytest.warns(msmodel.ModelWarning, match="`colony` has both `Gray` and `Bray`"):
        found = fit(tmp_path, lines("Bray", 6), "p: colony")
    assert found.minus2loglik == pytest.approx(fit(tmp_path, lines("Cove", 6), "p: colony").minus2loglik, abs=1e-6)
    for slip, count in [("Bray", 1), ("Gray.", 6)]:
        with pytest.raises(msmodel.InputError, match="has both"):
            fit(tmp_path, lines(slip, count), "p: colony")


def test_planned_releases_count_as_rows():
    checked = msmodel.check(f'histories "none.csv" {{ occasions 1..4 }}{CJS}releases 10')
    assert checked.rows == checked.files.rows[0] == 3
