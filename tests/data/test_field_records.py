"""Field records give the right value, or a message whose advice, followed to the letter, gives it.

Most of the files in cases/ hold the same 60 simulated animals. Their likelihoods come from an independent program.
"""

import numpy as np
import pytest
from following import CASES, CONSTANT, advice, follow, minus2loglik, said

import msmodel
from msmodel.errors import InputError

from support import CJS, shared, write


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("covariates_range", CONSTANT),
        ("date_headers_uneven", CONSTANT),
        ("note_beside_table", CONSTANT),
        ("occasions_within_a_year", CONSTANT),
        ("two_digit_years", CONSTANT),
        ("whole_numbers_with_point", 203.303),
    ],
)
def test_read_as_it_stands(name, expected):
    assert minus2loglik(CASES / name / "model.msm") == expected


@pytest.mark.parametrize(
    ("name", "line", "expected"),
    [
        ("date_headers_uneven", "intervals 3, 20, 2, 21", CONSTANT),
        ("dead_rows_as_live", "skip status = dead", CONSTANT),
        ("missing_date_message", "missing skip", CONSTANT),
        ("near_duplicate_level", "levels sex = female, male", 203.303),
        ("not_found_rows_as_seen", "skip Fate = DNF", CONSTANT),
        ("placeholder_animal", 'skip id = "No ID"', CONSTANT),
    ],
)
def test_advice_works(case, name, line, expected):
    spec = case(name) / "model.msm"
    assert advice(said(spec)) == line
    follow(spec, line)
    assert minus2loglik(spec) == expected


def test_a_row_total_is_not_a_count(case):
    spec = case("row_total_as_count") / "model.msm"
    assert "or `count none`" in said(spec)
    follow(spec, "count none")
    assert minus2loglik(spec) == CONSTANT


def test_a_long_file_is_offered_animal_and_time(case):
    spec = write(case("long_file_wrong_advice"), f'histories "s.csv"\n{CJS}')
    assert advice(said(spec)) == "animal id; time event"
    follow(spec, "animal id; time event")
    assert minus2loglik(spec) == CONSTANT


def test_one_occasion_is_an_error_that_says_how_to_split_it(case):
    spec = write(case("occasions_within_a_year"), f'histories "s.csv"\n{CJS}')
    assert "every row falls in one occasion, 2024" in said(spec)
    follow(spec, advice(said(spec)))
    assert minus2loglik(spec) == CONSTANT


def test_value_at_first_capture(case):
    spec = case("value_at_first_capture") / "model.msm"
    assert "`at_first stage`" in said(spec)
    follow(spec, "at_first stage")
    assert minus2loglik(spec) == 181.3308


def test_a_series_may_be_missing_before_first_capture(case):
    spec = f'histories "h.csv" {{ series mass = mass1..mass4 }}{CJS}phi: mass'
    assert minus2loglik(write(case("missing_before_first_capture"), spec)) == 171.6649


def test_listed_columns_may_be_missing_before_first_capture():
    assert minus2loglik(CASES / "missing_before_first_capture/model.msm") == 171.6649


def test_a_series_of_text_is_a_factor(case):
    spec = case("text_series") / "model.msm"
    as_text = minus2loglik(spec)
    spec.write_text(spec.read_text().replace("dry", "0").replace("wet", "1"))
    assert msmodel.fit(spec, starts=1, jobs=1).minus2loglik == as_text


def test_a_trend_over_unequal_intervals_is_offered_elapsed(case):
    spec = case("trend_ignores_intervals") / "model.msm"
    assert "elapsed" in said(spec)
    spec.write_text(spec.read_text().replace("linear(time)", "elapsed"))
    assert minus2loglik(spec) == 876.0220


def test_known_fates_given_as_live_dead(case):
    spec = case("known_fate_censoring") / "model.msm"
    with pytest.raises(InputError), pytest.warns(msmodel.ModelWarning, match="write `format known-fate`"):
        msmodel.check(spec)
    spec.write_text(spec.read_text().replace("live-dead", "known-fate"))
    assert minus2loglik(spec) == -2 * (11 * np.log(11 / 12) + np.log(1 / 12))  # 12 intervals followed, 1 death


def test_bugs_coding(case):
    spec = write(case("bugs_coded"), 'histories "h.csv"\n' + CJS)
    assert advice(said(spec)) == "events 3, 1, 2"


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        ("phi: sex", 781.118182),
        ("phi: sex + caught\np: td", 775.272885),
        ("phi: sex + caught\np: seen_last", 775.272885),
    ],
)
def test_the_voles_match_marked(tmp_path, formulas, expected):
    lengths = ", ".join(str(days / 30) for days in (35, 28, 35, 28, 34))
    options = f"intervals {lengths}; series td = td2..td6; series caught = caught1..caught5"
    spec = f'histories "{shared("data/designs/voles/voles_monthly_covariates.csv")}" {{ {options} }}'
    assert minus2loglik(write(tmp_path, f"{spec}\nuse cjs\n{formulas}")) == expected
