"""The habits of other programs, of spreadsheets, and of those who type in them."""

import tracemalloc

import numpy as np
import openpyxl
import pytest
from following import CASES, advice
from reading import recognised, same

from msmodel.errors import InputError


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


WIDE = ["1101", "0110", "1000", "0111", "1110", "1010", "0011", "1111", "0100", "1001"]


def wide(heads, codes="01", count=None):
    rows = [[f"B{n}", *(codes[int(event)] for event in history)] for n, history in enumerate(WIDE)]
    rows = [[*row, str(count(history))] for row, history in zip(rows, WIDE, strict=True)] if count else rows
    return "\n".join([f"id,{heads}", *map(",".join, rows)])


@pytest.mark.parametrize("codes", ["NY", ("FALSE", "TRUE"), ("", "x"), "-X", ("", "1")])
def test_ticks_and_answers_in_place_of_codes(read, codes):
    assert read(wide("y1,y2,y3,y4", codes), "blank 0").texts() == WIDE
    assert recognised(read.path).texts() == WIDE


@pytest.mark.parametrize("heads", ["14-May,21-May,4-Jun,11-Jun", "2011,2012,2013a,2014"])
def test_the_range_that_is_offered_takes_every_occasion(read, heads):
    with pytest.raises(InputError) as raised:
        read(wide(heads))
    assert read(wide(heads), advice(str(raised.value))).texts() == WIDE


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (wide("y1,y2,y3,y4,count", count=lambda history: history.count("1") - 1), "", "`count none`"),
        ("10 00 10 1;\n10 11 00 1;\n", "format known-fate", "without spaces"),
        ("nest,FirstFound,LastPresent,LastChecked,Fate\n1,2,5,5,0\n2,2,5,7,1\n", "", "add `format nest`"),
        ("year,released,2002,2003\n2001,29,6,2\n2002,10,0,3\n", "", "add `format m-array`"),
    ],
)
def test_what_would_be_misread(read, text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, options)


def test_codes_of_other_programs_for_missing_and_missed(read):
    read(wide("y1,y2,y3,y4", ".1"))
    assert "no animal was ever missed" in read.notes[0]
    read("ch,mass\n" + "".join(f"{history},{20 + n}\n" for n, history in enumerate(WIDE)) + "1100,-999", uses=["mass"])
    assert read.notes == ["`mass` is -999 here, far from the rest; if that means missing, write NA"]


def test_row_names_of_a_subset_from_r(read):
    assert read('"ch" "sex"\n"2" "110" "F"\n"5" "011" "M"\n').texts() == ["110", "011"]
