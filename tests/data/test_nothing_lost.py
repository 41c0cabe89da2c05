"""Whatever the cells hold, each row of a file is used or is counted in a warning."""

import csv
import io
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from msmodel.data.cells.header import Grid
from msmodel.errors import RunError

NOTES = st.lists(
    st.sampled_from(["/*", "*/", "Y/*", "*/G", "# a", "#", '"', ";", " ", "\n", "R", "'", "```"]), max_size=3
)
ROWS = st.lists(
    st.tuples(st.integers(0, 7), st.integers(0, 2), st.sampled_from(["ok", "ok", "ok", "bad"]), NOTES.map("".join)),
    max_size=25,
)
# For each layout: its header, its first rows, a row from four drawn values, and the options.
LAYOUTS = {
    "histories": ("ch,freq", ["110,1", "011,2"], lambda a, b: f"{a:03b},{b}", ""),
    "sightings": (
        "id,year",
        ["A,1", "A,2", "B,3"],
        lambda a, b: f"{f'A{a}' if a else 'NA'},{b + 1}",
        "missing skip; event none",
    ),
    "pairs": (
        "ch,freq",
        ["1011,1", "1010,1"],
        lambda a, b: f"{('0000', '1000', '0010')[a % 3]},{b}",
        "format known-fate",
    ),
    "collars": ("entry,exit,died", ["1,5,0", "2,4,1"], lambda a, b: f"{a},{a + b},0", "format known-fate"),
    "checks": (
        "nest,day,fate",
        ["A,1,active", "A,3,failed"],
        lambda a, b: f"N{a},{b + 1},active",
        "format nest; time day; animal nest",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(rows=ROWS, quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
def test_rows_used_and_rows_reported_are_all_the_rows(read, layout, rows, quoting):
    header, firsts, cells, options = LAYOUTS[layout]
    written = [[*first.split(","), "ok", ""] for first in firsts]
    written += [[*cells(a, b).split(","), check, note] for a, b, check, note in rows]
    text = io.StringIO()
    csv.writer(text, quoting=quoting, lineterminator="\n").writerows([[*header.split(","), "check", "note"], *written])
    histories = read(text.getvalue(), f"skip check = bad; {options}", "012" if "format" in options else "01")
    reported = sum(int(found[1]) for note in read.notes if (found := re.match(r"left out (\d+)", note)))
    if layout in ("histories", "pairs"):  # these count the animals of such rows, where others count the rows
        idle = [int(row[1]) for row in written if not int(row[0]) and row[2] == "ok" and int(row[1])]
        reported += len(idle) - sum(idle)
    assert histories.rows_used + reported == len(written)


def test_a_reader_that_drops_a_row_is_stopped(read, monkeypatch):
    take = Grid.take
    monkeypatch.setattr(Grid, "take", lambda grid, rows: take(take(grid, rows), slice(1, None)))
    with pytest.raises(RunError, match="of its 4 rows, 2 were used and 1 reported as left out"):
        read("ch,check\n11,ok\n10,ok\n01,ok\n11,bad\n", "skip check = bad")


@pytest.mark.parametrize("hidden", ["/* 01,F\n10,M */", "# 01,F\n# 10,M"])
def test_rows_inside_comments_are_counted(read, hidden):
    assert len(read(f"# birds, 2020\nch,sex\n11,F /* ringed twice */\n{hidden}\n10,F\n")) == 2
    assert read.notes == ["left out 2 rows inside comments"]
