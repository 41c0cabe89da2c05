"""Field records give the right value, or a message whose advice, followed to the letter, gives it.

Most of the files in cases/ hold the same 60 simulated animals. Their likelihoods come from an independent program.
"""

import re
import shutil
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from reading import same

import msmodel
from msmodel.errors import InputError

from support import CJS, shared, write

CASES = Path(__file__).parent / "cases"
CONSTANT = 183.9181


@pytest.fixture
def case(tmp_path):
    return lambda name: shutil.copytree(CASES / name, tmp_path / name)


def said(spec):
    """The error that `check` ends with, or else its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msmodel.ModelWarning)
        try:
            return "\n".join(msmodel.check(spec).warnings)
        except InputError as error:
            return str(error)


def advice(message):
    """The first line of spec that a message offers, or the first two if it joins them."""
    found = re.search(r"(?:add|write|such as|call for) `([^`]+)`(?: and `([^`]+)`)?", message)
    return "; ".join(filter(None, found.groups()))


def follow(spec, lines):
    text = re.sub(
        r'(histories ".*?")(?: \{(.*?)\})?', lambda m: f"{m[1]} {{ {lines}; {m[2] or ''} }}", spec.read_text()
    )
    spec.write_text(text)


def minus2loglik(spec, **options):
    return pytest.approx(msmodel.fit(spec, starts=1, jobs=1, **options).minus2loglik, abs=1e-3)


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


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("dead_rows_as_live", ",dead", ",X"),
        ("dead_rows_as_live", ",dead", ",D"),
        ("not_found_rows_as_seen", "DNF", "zz"),
        ("placeholder_animal", "No ID", "9999"),
    ],
)
def test_words_that_no_list_has(case, name, old, new):
    spec = case(name) / "model.msm"
    data = spec.with_name("s.csv")
    data.write_text(data.read_text().replace(old, new).replace("status", "c").replace("Fate", "c"))
    line = advice(said(spec))
    assert line.endswith(f" = {new.lstrip(',')}")
    follow(spec, line)
    assert minus2loglik(spec) == CONSTANT


def test_rows_with_no_detections(case):
    spec = case("not_found_rows_as_seen") / "model.msm"
    rows = spec.with_name("s.csv").read_text().replace("Fate", "pings").replace("DNF", "0").splitlines()
    spec.with_name("s.csv").write_text("\n".join(row.replace("Alive", str(n % 40 + 1)) for n, row in enumerate(rows)))
    follow(spec, advice(said(spec)))
    assert minus2loglik(spec) == CONSTANT


def test_innocent_sightings_raise_no_doubt(read):
    random = np.random.default_rng(1)
    for _ in range(20):
        rows = ["ring,year,site,observer,stage"]
        for animal in range(80):
            first = random.integers(6)
            years = [year for year in range(first, min(8, first + random.geometric(0.3))) if random.random() < 0.6]
            rows += [
                f"A{animal},{2001 + year},{random.choice(list('NSEW'))},{random.integers(12)},{'JA'[int(n > 0)]}"
                for n, year in enumerate(years)
            ]
        read("\n".join(rows), "occasions 2001..2008")
        assert read.notes == []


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


DATED = "id,date\nA,2023-12-30\nB,2023-12-31\nA,2024-01-01\nA,2024-01-03\nB,2024-03-15\n"


@pytest.mark.parametrize(
    ("options", "labels", "texts", "intervals"),
    [
        ("occasions by month", ["2023-12", "2024-01", "2024-03"], ["110", "101"], [1, 2]),
        ("occasions by month; intervals per year", ["2023-12", "2024-01", "2024-03"], ["110", "101"], [1 / 12, 1 / 6]),
        ("occasions by month; intervals per day", ["2023-12", "2024-01", "2024-03"], ["110", "101"], [31, 60]),
        ("occasions by week", ["2023-W52", "2024-W01", "2024-W11"], ["110", "101"], [1, 10]),
        ("occasions by year", ["2023", "2024"], ["11", "11"], [1]),
        ("occasions by year; season 1 February", ["2024", "2025"], ["10", "11"], [1]),
        (
            "occasions by day; visits 4, 1; intervals per week",
            ["2023-12-30", "2024-03-15"],
            ["10110", "01001"],
            [76 / 7],
        ),
        ("occasions 2023-12-25, 2024-01-02, 2024-03-10; intervals per day", None, ["110", "101"], [8, 68]),
    ],
)
def test_occasions_from_dates(read, options, labels, texts, intervals):
    histories = read(DATED, options)
    assert (list(histories.periods), histories.texts()) == (labels or re.findall(r"[\d-]{10}", options), texts)
    assert histories.intervals == pytest.approx(intervals)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,year,month,day\nA,2023,12,30\nB,2023,Dec,31\nA,2024,2,1\n", "occasions by month"),
        ("id,Month,Year\nA,12,23\nB,12,23\nA,2,24\n", "time year, month"),
        ("id,date\nA,20231230\nB,20231231\nA,20240201\n", "occasions by month"),
    ],
)
def test_other_ways_to_keep_a_date(read, text, options):
    histories = read(text, options)
    for own in (histories, read.again(histories, options)):
        assert (own.occasions, own.texts(), own.intervals.tolist()) == (("2023-12", "2024-02"), ["11", "10"], [2])


def test_a_cause_of_death_in_free_words(case):
    spec = case("dead_rows_as_live") / "model.msm"
    rows = [row.rpartition(",") for row in spec.with_name("s.csv").read_text().splitlines()[1:]]
    lines = [f"{row},{f'cause {n % 9}' if status == 'dead' else ''}" for n, (row, _, status) in enumerate(rows)]
    spec.with_name("s.csv").write_text("\n".join(["ring,date,remark", *lines]))
    follow(spec, advice(said(spec)))
    assert minus2loglik(spec) == CONSTANT


def test_misses_that_are_listed_until_the_last_sighting(read):
    rows = [f"A{n},{2001 + n % 3 + t},{'x' if t == 1 + n % 2 else 'ok'}" for n in range(12) for t in range(4)]
    read(text := "\n".join(["id,year,c", *rows]))
    assert read(text, advice(read.notes[0])).encounters == 36


@pytest.mark.parametrize(
    "text",
    [
        "Session,PIT.Tag,Trap\nS9,A,4\nS10,A,7\nS10,B,4\nS9,C,9\n",
        "row,month,year,tag,note1,note2,note3\n1,9,2024,A,,,\n2,10,2024,A,,,\n3,10,2024,B,,,\n4,9,2024,C,,,\n",
        "band,date,code\nA,12Sep2024,N\nA,14Oct2024,R\nB,14Oct2024,N\nC,12Sep2024,N\n",
        "band,year,state\nA,2023,alive\nA,2024,alive\nB,2024,alive\nC,2023,alive\nC,2024,dead\n",
        "band,year,recapture\nA,2023,0\nA,2024,1\nB,2024,0\nC,2023,0\n",
    ],
)
def test_one_piece_of_advice_after_another(read, text):
    lines = []
    for _ in range(3):
        try:
            read(text, "; ".join(lines))
        except InputError as error:
            lines.append(advice(str(error)))
    assert read(text, "; ".join(lines)).texts() == ["11", "01", "10"]


def test_one_animal_under_two_spellings(read):
    read("id,year\n17,2001\n17.0,2002\n18,2001\n18,2002\n")
    assert read.notes == ["`17.0` and `17` are read as two animals; if they are one, spell them alike"]


def test_merged_rows_are_counted(read):
    read(DATED, "occasions by year")
    assert read.notes == ["merged 1 row into others of the same animal and occasion; there are 2 occasions"]


@pytest.mark.parametrize("options", ["", "occasions 98, 99, 0", "occasions 1998..2000"])
def test_two_digit_years(read, options):
    histories = read("id,year\nA,00\nA,98\nB,99\n", options)
    assert (histories.occasions, histories.texts()) == (("1998", "1999", "2000"), ["101", "010"])


def test_columns_of_sightings(read):
    text = "id,date,sex,stage,mass\nA,2002-06-20,F,A,9\nA,2001-06-20,,J,7\nA,2001-05-20,,,6\nB,2002-06-20,M,J,\n"
    histories = read(text, "at_first stage", uses=["mass"])
    assert [histories.table.columns[name].texts() for name in ("sex", "stage")] == [["F", "M"], ["J", "J"]]
    same(histories.series["mass"].values, [[6, 9], [np.nan, np.nan]])
    assert "`mass` differs within an occasion on 1 row; the earliest value is used" in read.notes
    assert not read(text, "at_first stage..mass").series


def test_marks_statements_and_wrapped_records(read):
    folder = CASES / "mark_statements"
    assert read(folder / "glabel.inp").group_labels == ("Males", "Females")
    read(folder / "glabel.inp", "groups sex = female, male")
    assert read.notes == ["the file's labels put its groups in another order: Males, Females"]
    for name in ("oneline", "wrapped", "wrapped2"):
        histories = read(folder / f"{name}.inp", "covariates wing, mass")
        assert histories.texts() == ["0110", "0101", "1011"]
        same(histories.table.columns["mass"].values, [3.1, 2.0, 2.2])


PROCEDURE = """proc title Voles;
proc chmatrix occasions=4 groups=2 etype=Live icovar = 1 ICMeans NoHist hist=2;
  time interval 0 2.5 0;
  glabel(1)=Old females; glabel(2)=Others;
  icovariates mass;
1101 1 0 3;
0110 0 2 4;
proc estimate link=Logit;
  model={constant};
  group=1 Phi rows=3 cols=3 Triang;
  1 1 1;
proc stop;
"""


def test_a_mark_procedure_file(read):
    with pytest.raises(InputError) as raised:
        read(PROCEDURE)
    histories = read(PROCEDURE, advice(str(raised.value)))
    assert (histories.texts(), histories.visits, histories.intervals.tolist()) == (["1101", "0110"], (2, 2), [2.5])
    assert (histories.group_labels, histories.counts.tolist()) == (("Old females", "Others"), [1, 2])
    same(histories.table.columns["mass"].values, [3, 4])


def test_codes_of_several_characters(read):
    expected = ["A1 0 B2", "A1 A1 A1", "0 B2 0"]
    assert read(CASES / "comma_histories/h.csv", events=["0", "A1", "B2"]).texts() == expected
    assert read("ch,sex\n" + "".join(f"{text},F\n" for text in expected), events=["0", "A1", "B2"]).texts() == expected


def test_ranges_of_columns(read):
    assert list(read.table("1 2 3 4\n5 6 7 8\n", "columns site, y08..y10").columns) == ["site", "y08", "y09", "y10"]
    assert read.table("a,b,c,v\n1,2,3,4\n", "by a..c").keys == ("a", "b", "c")
    assert read("2001,2002,2005,x\n1,0,1,1\n", "history 2001..2005").texts() == ["101"]
    assert read("ch,m,f\n110,2,3\n", "count m..f").counts.tolist() == [2, 3]
    with pytest.raises(InputError, match=r"`wing\.\.mass` cannot be written out"):
        read("110 1 2 3;", "covariates wing..mass")


@pytest.mark.parametrize("slip", ["male.", "ｍａｌｅ", "Male ", "mael", "maale", "mle", "male?"])
def test_a_level_one_slip_away(read, slip):
    text = "ch,sex\n" + "11,male\n10,female\n" * 10 + f"11,{slip}\n"
    [problem] = read(text).table.columns["sex"].problems
    assert read(text, advice(problem.message)).table.columns["sex"].texts()[-1] == "male"


@pytest.mark.parametrize(
    ("usual", "rare"), [("plot A", "plot B"), ("site1", "site2"), ("northA", "northB"), ("B", "B+")]
)
def test_levels_that_are_meant_to_differ(read, usual, rare):
    assert not read("ch,x\n" + f"11,{usual}\n" * 20 + f"11,{rare}\n").table.columns["x"].problems


def test_workbook_cells(read):
    folder = CASES / "workbook_cells"
    for name in ("errorcell.csv", "errorcell.xlsx"):
        with pytest.raises(InputError, match=r":3:\d+: .*not `#REF!`"):
            read(folder / name)
    for cell in ("XFD1048576", "ZZ20000"):
        with pytest.raises(InputError, match=f"cell {cell} of the sheet"):
            read(folder / f"stray{cell}.xlsx")
    read(CASES / "note_beside_table/w.xlsx")
    assert read.notes == ["ignored cell G5, which is beside the table and has no heading"]


def test_sheets(read, tmp_path):
    book = openpyxl.Workbook()
    for title, history in (("old", "100"), ("2019", "110"), ("2020", "011")):
        sheet = book.create_sheet(title)
        sheet.append(["ch", "mass"])
        sheet.append([history, "#DIV/0!"])
    book["old"].sheet_state = "hidden"
    book["2019"]["H40"] = 12
    book.save(path := tmp_path / "book.xlsx")
    histories = read(path)
    assert histories.texts() == ["110"]
    assert read.notes[0].startswith("read only the first of the sheets 2019, 2020")
    assert read.notes[1].startswith("ignored cell H40")
    assert "the spreadsheet error `#DIV/0!`" in histories.table.columns["mass"].problems[0].message
    assert read(path, "sheet old").texts() == ["100"]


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


@pytest.mark.slow
@pytest.mark.parametrize("separator", ["", ","])
def test_a_file_reads_in_under_ten_times_its_size(read, separator):
    random = np.random.default_rng(0)
    histories = np.where(random.random((40_000, 30)) < 0.3, "1", "0").tolist()
    header = ",".join(f"y{n}" for n in range(30)) if separator else "ch"
    rows = (
        f"{separator.join(history)},{mass:.5f}\n"
        for history, mass in zip(histories, random.random(40_000), strict=True)
    )
    read.path.write_text(f"{header},mass\n{''.join(rows)}")
    tracemalloc.start()
    try:
        found, peak = read(read.path), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.lines_read == 40_000
    assert peak < 10 * read.path.stat().st_size


def test_a_fault_far_down_a_file_is_quoted(read):
    with pytest.raises(InputError, match=r"h.csv:9001:3: .*\n 9001 \| 11x0,é\n"):
        read("ch,sex\n" + "1100,é\n" * 8999 + "11x0,é\n1100,é")


def test_what_comes_along_from_a_spreadsheet_or_a_web_page(read):
    table = read.table("```csv\nsite,count,slope\nA,１２,(0.5)\nB,3,(0.2)\nC,1,0.1\nTotal,16,\n```\n")
    assert (table.columns["count"].texts(), read.notes) == (["12", "3", "1"], ["left out this line of totals"])
    assert "if they are negative" in table.columns["slope"].problems[0].message
    assert len(read.table("region,count\nnorth,3\nsouth,4\ntotal,9\n")) == 3
    assert read("year;released;y2\n1;1.290;90\n", "format m-array").counts.tolist() == [90, 1200]
    assert read("22.05.2017,25.05.2017\n1,1\n0,1\n").occasions == ("2017-05-22", "2017-05-25")
