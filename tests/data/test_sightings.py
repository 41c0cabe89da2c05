"""Files with a row for each sighting: their dates, and the rows that are not of live, known animals."""

import datetime
import re

import numpy as np
import pytest
from following import CONSTANT, advice, follow, minus2loglik, said
from reading import recognised, same

from msmodel.errors import InputError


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


def sightings(time, extra=lambda animal, occasion, is_last: ""):
    """40 simulated animals on 6 occasions, in order of time, and their histories."""
    random = np.random.default_rng(2)
    seen = random.random((40, 6)) < 0.45
    seen[np.arange(40), np.arange(40) % 6] = True
    rows = [
        f"A{animal:03},{'FM'[animal % 2]},{time(animal, occasion)},"
        + extra(animal, occasion, seen[animal, :occasion].any() and not seen[animal, occasion + 1 :].any())
        for occasion, animal in np.argwhere(seen.T).tolist()
    ]
    return "\n".join(["ring,sex,date,c", *rows]), sorted("".join(map(str, row)) for row in seen.astype(int))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%SZ", "%a %d %b %Y", "%dth %B %Y", "%b %Y", "%b-%y", "%m/%Y", "%Y%m", "%y-%m-%d"],
)
def test_forms_of_dates(read, form):
    text, expected = sightings(lambda _, occasion: datetime.date(1997 + occasion, 6, 14).strftime(form))
    options = "occasions by month" + "; dates ymd" * (form == "%y-%m-%d")
    histories = read(text, options)
    assert (sorted(histories.texts()), histories.intervals.tolist()) == (expected, [12] * 5)


@pytest.mark.parametrize(
    "labels", ["S1 S2 S3 S10 S11 S12", "97/98 98/99 99/00 00/01 01/02 02/03", "Oct Nov Dec Jan Feb March"]
)
def test_labels_are_offered_in_order_of_time(read, labels):
    text, expected = sightings(lambda _, occasion: labels.split()[occasion])
    with pytest.raises(InputError) as raised:
        read(text)
    assert sorted(read(text, advice(str(raised.value))).texts()) == expected


@pytest.mark.parametrize(
    ("start", "step", "nights", "options"),
    [("2010-12-01", 365, 70, ""), ("2023-03-30", 45, 4, "occasions by month"), ("2023-10-10", 31, 3, "")],
)
def test_sessions_that_the_calendar_cuts_or_joins(read, tmp_path, start, step, nights, options):
    text, expected = sightings(lambda animal, occasion: np.datetime64(start) + step * occasion + 3 * animal % nights)
    read(text, options)
    assert sorted(read(text, advice(read.notes[0])).texts()) == expected
    assert sorted(recognised(read.path).texts()) == expected


def test_a_faulty_first_row_is_not_taken_for_a_title(read):
    text, _ = sightings(lambda animal, occasion: 2001 + occasion if animal or occasion else "spring")
    with pytest.raises(InputError, match="`spring` is not a year"):
        read(text)


@pytest.mark.parametrize("word", ["D", "found dead on road"])
def test_a_few_deaths(read, word):
    dying = lambda animal, _, is_last: word if is_last and animal < 3 else "NR"[animal // 2 % 2]  # noqa: E731
    text, _ = sightings(lambda _, occasion: 2001 + occasion, dying)
    encounters = read(text).encounters
    assert read(text, advice(read.notes[0])).encounters == encounters - text.count(f",{word}") < encounters


def test_a_harmless_column_of_yes_and_no(read):
    text, expected = sightings(lambda _, t: 2001 + t, lambda animal, t, _: "YN"[(animal // 2 + t * t) % 3 % 2])
    assert (sorted(read(text).texts()), read.notes) == (expected, [])


def test_identifiers_that_cannot_be_trusted(read):
    text, expected = sightings(lambda _, occasion: 2001 + occasion)
    rows = text.splitlines()[1:]
    numbered = "\n".join(["ID,turtle,sex,year,c", *(f"{number},{row}" for number, row in enumerate(rows))])
    with pytest.raises(InputError) as raised:
        read(numbered)
    assert sorted(read(numbered, advice(str(raised.value))).texts()) == expected
    with pytest.raises(InputError, match="a spreadsheet shortened this number"):
        read(text.replace("A00", "9.85112E+1"))
    with pytest.raises(InputError, match="fill the column down"):
        read("ring,year\nA,2001\n,2002\nB,2001\n,2003\n")
    read(text + "\nA0??,F,2003,")
    assert sorted(read(text + "\nA0??,F,2003,", advice(read.notes[0])).texts()) == expected
