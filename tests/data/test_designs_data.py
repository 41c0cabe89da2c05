"""Series, visits, sites, and the formats of known fates, nests, recoveries and m-arrays."""

import numpy as np
import pytest
from reading import animals, same, statement

from msmodel.data.formats.read import planned_histories
from msmodel.errors import InputError, Span
from msmodel.report import datafiles

from support import shared

NA = np.nan
MASSES = "ch,m1,m2,m3,rain1,rain2\n110,1.5,2,NA,wet,dry\n011,NA,3,4,NA,Wet\n"


def test_series_of_numbers_and_of_text(read):
    histories = read(MASSES, "series Mass = m1..m3; series rain = rain1, rain2; levels rain = wet, dry", uses=["mass"])
    same(histories.series["mass"].values, [[1.5, 2, NA], [NA, 3, 4]])
    same(histories.series["rain"].values, [[0, 1], [NA, 0]])
    assert histories.series["rain"].labels == ("wet", "dry")
    same(histories.table.columns["m2"].values, [2, 3])
    assert str(histories.series_span("mass", 1, 0)).endswith("h.csv:3:5")
    assert "has both" in read(MASSES, "series rain = rain1..rain2").series["rain"].problems[0].message


def test_a_series_of_zeros_and_ones_is_not_taken_for_occasions(read):
    assert read("y1,y2,y3,td2,td3\n1,1,0,1,1\n0,1,1,0,1\n", "series td = td2..td3").texts() == ["110", "011"]


def test_missing_skip_counts_what_it_takes(read):
    text = "ch,count,age,x1,x2,x3,x4\n0101,2,0,NA,1,NA,1\n1110,1,3,NA,1,1,1\n1100,-1,0,1,NA,NA,NA\n"
    histories = read(text, "series x = x1..x4; missing skip; age age; intervals 2, 1, 1")
    assert histories.texts() == ["01.1", "1110", "1..."]
    assert read.notes == ["took 3 occasions with a missing series value as not sampled, and so left out 1 encounter"]
    same(histories.first_age, [0, 3, 0])
    assert not histories.removed.any()
    assert read(text, "series x = x1..x4; missing skip", from_start=True).texts()[0] == ".1.1"


def test_visits_nest_in_periods(read):
    text = "ch,a1,a2,a3\n11001,1,NA,3\n00110,1,2,3\n"
    histories = read(text, "visits 2, 2, 1; occasions 2001..2003; intervals 1, 2; series a = a1..a3; missing skip")
    assert histories.occasions == ("2001.1", "2001.2", "2002.1", "2002.2", "2003.1")
    assert (histories.periods, histories.intervals.tolist()) == (("2001", "2002", "2003"), [1, 2])
    assert histories.texts() == ["11..1", "00110"]
    assert read("ch\n110011\n", "visits 2").visits == (2, 2, 2)


def test_sites_that_were_never_occupied_or_never_visited_stay(read):
    histories = read("site,y1,y2,y3\nA,0,0,NA\nB,0,1,0\nC,NA,NA,NA\n", keep_unseen=True)
    assert histories.texts() == ["00.", "010", "..."]
    assert read.notes == ["1 history has no sampled occasion, and so no part in the likelihood"]
    same([histories.first, histories.last], [[0, 1, 0], [2, 2, 2]])
    assert (histories.seen_only().texts(), histories.seen_only().never_seen) == (["010"], 2)


VISITS = "site,year,visit,found,wind\nA,2001,1,0,3\nA,2001,2,1,4\nA,2002,1,0,2\nB,2001,2,0,1\nB,2002,1,NA,1\n"


def test_a_row_for_each_visit(read):
    histories = read(VISITS, "event found", keep_unseen=True)
    assert (histories.texts(), histories.occasions) == (["010", ".0."], ("2001.1", "2001.2", "2002.1"))
    same(histories.series["wind"].values, [[3, 4, 2], [NA, 1, 1]])


def test_known_fates_are_cut_into_stretches(read):
    histories = read("001010001011 2;\n100000000000 1;\n000000000000 1;", "format known-fate", "012")
    assert histories.texts() == ["0111000", "0000112", "1100000"]
    assert histories.removed.all()
    same([histories.first_age, histories.counts], [[0, 3, 0], [2, 2, 1]])
    assert (histories.releases, read.notes) == (9, ["left out 1 animal never followed"])
    assert read("w1,w2,w3\n10,10,11\n0,10,00\n", "format known-fate", "012").texts() == ["1112", "0110"]
    summary = read("known fate group=1;\n10 2;\n7 0;", "format known-fate", "012")
    assert dict(zip(summary.texts(), summary.counts, strict=True)) == {"110": 8, "120": 2, "011": 7}


NESTS = "id,FirstFound,LastPresent,LastChecked,Fate,AgeDay1\nA,2,4,7,1,0\nB,3,5,5,0,-1\n"


def test_nests(read):
    histories = read(NESTS, "format nest; age AgeDay1", "012")
    assert (histories.texts(), histories.releases) == (["0111..2", "0011100"], 5)
    same(histories.first_age, [1, 1])
    dated = "FirstFound,LastPresent,LastChecked,Fate\n2020-05-02,2020-05-04,2020-05-07,1\n"
    assert read(dated, "format nest; season 1 May", "012").texts() == ["0111..2"]


MATRIX = "recovery matrix group=1;\n3 1;\n2;\n10 5;\nrecovery matrix group=2;\n1 0;\n0;\n4 6;"
ARRAY = "year,released,y2002,y2003,never\n2001,29,6,1,22\n2002,10,,3,7\n"


def test_a_recovery_matrix_is_its_live_dead_pairs(read):
    pairs = "1100 3 1;\n1001 1 0;\n1000 6 3;\n0011 2 0;\n0010 3 6;"
    expected = animals(read(pairs, "format live-dead; groups sex = M, F", "012"), "sex")
    assert animals(read(MATRIX, "format recovery-matrix; groups sex = M, F", "012"), "sex") == expected
    for heads in ("2001,2002", "2002,2003"):  # named for the start of the year of recoveries, or its end
        tabled = read(f"year,ringed,{heads}\n2001,10,3,1\n2002,5,0,2\n", "format recovery-matrix", "012")
        pairs = "1100 3;\n1001 1;\n1000 6;\n0011 2;\n0010 3;"
        assert animals(tabled) == animals(read(pairs, "format live-dead; occasions 2001, 2002", "012"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (ARRAY, ""),
        ("year,released,2001,2002,2003\n2001,29,0,6,1\n2002,10,0,0,3\n", ""),
        ("6 1 22\n0 3 7\n", "columns y2..y3, never; occasions 2001..2003"),
        (",V1,V2,never\n1,6,1,22\n2,0,3,7\n", "occasions 2001..2003"),
    ],
)
def test_an_m_array_is_its_histories(read, text, options):
    expected = animals(read("110 -6;\n101 -1;\n100 22;\n011 -3;\n010 7;", "occasions 2001..2003"))
    assert animals(read(text, f"format m-array; {options}")) == expected


@pytest.mark.parametrize(
    ("file", "options", "size"),
    [
        ("designs/blackduck/blackduck.inp", "format known-fate; covariates adult, weight, wing, condition", 284),
        ("designs/blackduck/blackduck.csv", "format known-fate", 284),
        ("designs/killdeer/killdeer.inp", "format nest; covariates AgeDay1; age AgeDay1", 210),
        ("designs/killdeer/killdeer.csv", "format nest", 210),
        ("designs/mallard_nests/mallard_nests.csv", "format nest; age AgeFound", 6126),
        ("designs/mallard_california/mallard_california.inp", "format recovery-matrix", 42015),
        ("integrated/lapwing/recoveries.csv", "format recovery-matrix", 115168),
        ("integrated/leisler_bat/marray.csv", "format m-array", 434),
    ],
)
def test_the_sample_size_is_marks(read, file, options, size):
    histories = read(shared(f"data/{file}"), options, "012")
    assert (histories.releases, read.notes) == (size, [])
    assert animals(read.again(histories, options)) == animals(histories)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MASSES, "series mass = m1", "`mass` has 1 column, but there are 3 occasions or 2 intervals"),
        (MASSES, "series m1 = m1..m3", "`m1` is already a column"),
        ("ch,a1,b1,a2\n11,1,1,1\n", "series a = a1..a2", "also takes `b1`"),
        (MASSES, "visits 2", "3 occasions, which do not make periods of 2"),
        (MASSES, "visits 2, 2", "adds up to 4, but the histories have 3"),
        (MASSES, "visits 2, 1; occasions 1..3", "labels the 2 periods"),
        (MASSES, "visits 2, 1; intervals 0, 1", "lie between periods"),
        ("ch,a1,a2\n" + "10,1,NA\n11,1,2\n" * 10, "series a = a1..a2; missing skip", "would leave only encounters"),
        ("1001 1;\n1010 1;", "format known-fate", "not `01`"),
        ("1110 1;\n1010 1;", "format known-fate", "followed in interval 2, after its death"),
        ("1 5 5 1 1;", "format nest", "a failed nest"),
        ("1 5 7 0 1;", "format nest", "a successful nest"),
        ("6 5 5 0 1;", "format nest", "last present before it is found"),
        ("Nest Survival Group=1;\n1 5 5 0 1;", "", "call for `format nest`"),
        ("3 1;\n2;\n3 5;", "format recovery-matrix", "3 were released, but 4 were met again"),
        ("3 1;\n2 1;\n9 5;", "format recovery-matrix", "row 2 of this matrix needs 1 value"),
        (ARRAY.replace("22", "21"), "format m-array", "29 were released, but 7 were met again and 21 never"),
        (ARRAY.replace(",,3", ",3,0"), "format m-array", "before their release"),
        ("6 1 22\n0 3 7\n", "format m-array", "add `columns y2..y3, never`"),
    ],
)
def test_faults_are_located(read, text, options, message):
    with pytest.raises(InputError, match=r"(h\.csv|spec\.msm):\d+.*" + message):
        read(text, options, "012")


@pytest.mark.parametrize(
    ("text", "options", "uses", "mark"),
    [
        (MASSES, "series mass = m1..m3; visits 2, 1", ["mass"], False),
        ("110 1 2 3;\n011 2 4 5;", "covariates a1..a2; series a = a1..a2", ["a"], True),
        ("a,b,c,dead,W\n1,1,0,1,2\n0,1,1,0,3\n", "history a..c; removed dead; rename W = wing", ["wing"], False),
        ("1 1 0 7\n0 1 1 2\n", "columns y1..y3, n; count n", [], False),
        ("ch;mass\n110;1,234\n011;2,345\n", "decimal comma", ["mass"], False),
        ("2017-05-22,2017-05-25,2017-06-14\n1,1,0\n0,1,1\n", "intervals per week", [], False),
        ("001010001011 2;\n100000000000 1;", "format known-fate", [], False),
        ("001011 2 0;\n100000 1 3;", "format known-fate; groups sex = M, F", ["sex"], True),
        (NESTS, "format nest; age AgeDay1", [], False),
        ("nest survival group=1;\n1 3 5 1 2;\nnest survival group=2;\n2 6 6 0 1;", "format nest", [], True),
        (MATRIX, "format recovery-matrix; groups sex = M, F", ["sex"], True),
        (MATRIX, "format recovery-matrix; groups sex = M, F", ["sex"], False),
        (ARRAY, "format m-array", [], False),
        (ARRAY.replace("29,6,1,22", "0,0,0,0"), "format m-array; history y2002..y2003", [], False),
        (
            "ring,day,event,mass\nA,2020-01-05,1,3\nA,2020-03-09,2,4\nB,2020-03-10,1,5\n(nobody),2020-04-01,,\n",
            "time day; occasions by month",
            ["mass"],
            False,
        ),
    ],
)
def test_what_is_written_reads_back(read, text, options, uses, mark):
    histories = read(text, options, "012", uses)
    assert animals(read.again(histories, options, uses, mark), *uses) == animals(histories, *uses)


def test_visits_to_sites_read_back(read):
    histories = read(VISITS, "event found", uses=["wind"], keep_unseen=True)
    assert animals(read.again(histories, "event found", ["wind"], keep_unseen=True)) == animals(histories)


def test_plans():
    def plan(options, *releases, **choices):
        return planned_histories(statement("histories", options), "012", releases, Span("spec.msm", 1), **choices)

    sites = plan("visits 3; occasions 1..2; groups habitat = wood, field; series x = x1..x6", 40, keep_unseen=True)
    assert (sites.texts(), sites.counts.tolist()) == (["000000"] * 2, [40, 40])
    same(sites.series["x"].values, np.full((2, 6), NA))
    assert plan("visits 2, 1, 2", 5).texts() == ["10000", "00100", "00010"]
    assert plan("format known-fate; occasions 1..3", 9, 0).texts() == ["1000"]


COUNTS = "y1,y2,wind1,wind2,elev\n3,NA,calm,NA,100\n0,2,NA,gale,250\n"


def test_a_table_unfolds_its_series_and_folds_them_back(read):
    options = "series count = y1..y2; series wind = wind1..wind2"
    table = read.table(COUNTS, options)
    assert {name: column.texts() for name, column in table.columns.items()} == {
        "elev": ["100", "100", "250", "250"],
        "site": ["1", "1", "2", "2"],
        "time": ["1", "2", "1", "2"],
        "count": ["3", "NA", "0", "2"],
        "wind": ["calm", "NA", "NA", "gale"],
    }
    assert str(table.span(3, "count")).endswith("h.csv:3:3")
    skipping = read.table(COUNTS, f"{options}; missing skip")
    assert read.notes == ["left out 2 of the 4 unfolded rows, for a missing series value"]
    for own, block in ((table, options), (skipping, f"{options}; missing skip")):
        again = read.table(datafiles.data_text(datafiles.table_records(own, {"count"}), "Simulated"), block)
        assert {n: c.texts() for n, c in again.columns.items()} == {n: c.texts() for n, c in own.columns.items()}
