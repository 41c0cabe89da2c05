"""One data set, saved in every way that people save it, gives one likelihood."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import msmodel
from msmodel.model.workspace import open_workspace

from support import CJS, cjs, compile_spec, shared, write

MODEL = "phi: sex + mass\np: time"


def animals(random):
    rows = []
    while len(rows) < 40:
        events = random.integers(2, size=6).tolist()
        rows += [(events, str(random.choice(["mâle", "femelle"])), round(float(random.normal(20, 3)), 2))] * any(events)
    return rows


def laid_out(rows, layout):
    if layout == "packed":
        return [["ch", "sex", "mass", "note"]] + [
            ["".join(map(str, events)), sex, mass, None] for events, sex, mass in rows
        ]
    if layout == "wide":
        return [[*range(2001, 2007), "sex", "mass"]] + [[*events, sex, mass] for events, sex, mass in rows]
    if layout == "bare":
        return [["".join(map(str, events)), sex, mass] for events, sex, mass in rows]
    when = (lambda t: 2001 + t) if layout == "years" else (lambda t: datetime.date(2001 + t, 5, 20))
    sightings = [
        [f"A{n}", when(t), sex, mass]
        for n, (events, sex, mass) in enumerate(rows)
        for t in np.flatnonzero(events).tolist()
    ]
    return [["animal", "year" if layout == "years" else "date", "sex", "mass"], *sightings]


def saved(table, random, has_header):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    if has_header:
        table[0] = [pick(str.upper, str.title, " {} ".format, str)(str(name)) for name in table[0]]
        table = [["Dippers of the upper valley"], []] * pick(0, 1) + table
    table.insert(len(table) // 2, [])
    if random.random() < 0.2:
        book, content = openpyxl.Workbook(), io.BytesIO()
        for row in table:
            book.active.append(row)
        book.save(content)
        return content.getvalue()
    separator = pick(",", ";", "\t", "   ")
    comma, date, missing = (
        separator != "," and pick(0, 1),
        pick("%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y"),
        pick("NA", ".", "NA" if separator == "   " else ""),
    )

    def text(cell):
        if isinstance(cell, datetime.date):
            return cell.strftime(date)
        return (
            missing if cell is None else str(cell).replace(".", ",") if comma and isinstance(cell, float) else str(cell)
        )

    trailing = separator * pick(0, 2)
    lines = [f"sep={separator}"] * (len(separator) == 1 and pick(0, 1)) + [
        separator.join(map(text, row)) + trailing for row in table
    ]
    return pick("\n", "\r\n", "\r").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"))


def likelihood(path, data=None):
    compiled = compile_spec(path, data=data)
    assert compiled.inside()[0].variables.labels["sex"] == ["femelle", "mâle"]
    return compiled.log_likelihood(np.linspace(-1, 1, compiled.size))[0]


@pytest.mark.parametrize("layout", ["packed", "wide", "bare", "years", "dates"])
def test_every_form_gives_one_likelihood(tmp_path, layout):
    for seed in range(40):
        random = np.random.default_rng(seed)
        rows = animals(random)
        header, *body = laid_out(rows, "packed")
        expected = likelihood(cjs(tmp_path, "", MODEL), pd.DataFrame(body, columns=header))
        content = saved(laid_out(rows, layout), random, layout != "bare")
        assert likelihood(cjs(tmp_path, content, MODEL, "covariates sex, mass" * (layout == "bare"))) == pytest.approx(
            expected, rel=1e-12
        ), seed


def test_a_spec_pasted_from_a_pdf(tmp_path):
    data = "110 9;\n101 4;\n111 6;\n100 8;"
    expected = msmodel.fit(cjs(tmp_path, data, "fix p = 1 - 0.2")).minus2loglik
    pasted = (
        f"histories “h.txt”{CJS}fix\u00a0p\t= 1 − 0.2".replace("- *", "– ∗").replace("* -", "* —").replace("\n", "\r\n")
    )
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "spec.msm").write_bytes(pasted.encode(encoding))
        assert msmodel.fit(tmp_path / "spec.msm").minus2loglik == expected


DECLARATIONS = {
    "blckduck.inp": "format live-dead; covariates a, b, c, d",
    "pass3mstrata5.inp": "covariates a, b",
    "ld1.inp": "format live-dead",
}


def test_the_published_format_samples(tmp_path):
    for row in csv.DictReader(shared("data/formats/expected.csv").read_text().splitlines()):
        events = ", ".join([*row["symbols"].lstrip("."), *["found"] * ("LD" in row["layout"])])
        spec = (
            f'histories "{shared("data/formats/" + row["file"])}"'
            f" {{ {DECLARATIONS.get(row['file'], '')} }}\nevents {events}"
        )
        histories = open_workspace(write(tmp_path, spec)).dataset.histories
        found = {
            "occasions": len(histories.shown_occasions),
            "groups": 1 if row["layout"] == "headed" else len(histories.group_labels),  # count columns
            "individuals": histories.counts.sum() + histories.never_seen,
            "covariates": len(histories.table.places),
            "rows": histories.lines_read,
            "removed": histories.counts @ histories.removed,
        }
        assert found == {key: int(row[key]) for key in found}, row["file"]


def test_biomeco_and_headed_files(tmp_path):
    expected = msmodel.fit(cjs(tmp_path, "110 9;\n101 4;\n111 6;\n100 8;\n110 -2;")).minus2loglik
    biomeco = "5 4\n$\n$\n1 1 0 9\n1 0 1 4\n1 1 1 6\n1 0 0 8\n1 1 0 -2\n"
    headed = "H:\tS:\tRC:\n110\t9\t0\n101\t4\t0\n111\t6\t0\n100\t8\t0\n110\t2\t-1\n"
    assert [msmodel.fit(cjs(tmp_path, text)).minus2loglik for text in (biomeco, headed)] == pytest.approx(
        [expected] * 2
    )


def test_empty_histories_and_counts_are_left_out_with_a_note(tmp_path):
    found = msmodel.check(cjs(tmp_path, "110 9;\n000 4;\n111 -0;\n100 8;"))
    assert found.individuals == 17
    assert [note.partition("left out ")[2] for note in found.warnings] == [
        "1 line with a count of 0 or -0",
        "4 all-zero histories",
    ]


def test_dates_become_days_of_a_season_across_new_year(tmp_path):
    table = "date;count\n30.12.2003;5\n02.01.2004;7\n01.03.2004;2\n"
    fit = msmodel.fit(write(tmp_path, 'table "t.csv" { season 1 December }\ncount ~ poisson(rate * day)', t_csv=table))
    assert list(fit.fitted.day) == [30, 33, 92]


@pytest.mark.parametrize("header", ["ch,a,b\n", ""])
def test_a_first_row_with_missing_covariates_is_kept(tmp_path, header):
    path = cjs(tmp_path, header + "1101,NA,NA\n1100,1.5,2.5\n0110,2.5,0.5\n", options="covariates a, b")
    assert msmodel.check(path).individuals == 3


def test_utf8_with_a_stray_windows_byte_keeps_its_accents(tmp_path):
    content = "ch,sex,note\n110,mâle,é\n101,mâle,é\n100,femelle,".encode() + b"\xb0"
    assert compile_spec(cjs(tmp_path, content, "phi: sex")).inside()[0].variables.labels["sex"] == ["femelle", "mâle"]


def test_maps_read_numbers_in_any_form_and_refuse_typos(tmp_path):
    write(tmp_path, "", a_csv="1,2\n0,3", b_csv="1,0;2,0\n0E+00;3,0", c_csv="1,2\nO,3")
    assert msmodel.residency(tmp_path / "a.csv").equals(msmodel.residency(tmp_path / "b.csv"))
    with pytest.raises(msmodel.InputError, match=r"c.csv:2:1: error: `O` is not a site's number"):
        msmodel.residency(tmp_path / "c.csv")


def test_columns_of_years_are_read_in_the_order_of_the_years(tmp_path):
    data = pd.DataFrame([[1, 1, 0], [1, 0, 0], [0, 1, 1], [1, 1, 1]], columns=["2001", "2002", "2003"])
    path = cjs(tmp_path, "")
    assert msmodel.check(path, data[["2003", "2001", "2002"]] > 0).by_occasion.equals(
        msmodel.check(path, data).by_occasion
    )
    with pytest.warns(msmodel.ModelWarning, match="unevenly spaced"):
        msmodel.check(path, data.rename(columns={"2003": "2005"}))
    assert list(msmodel.check(path, data.set_axis(["y98", "y99", "y00"], axis=1)).by_occasion.new) == [3, 1, 0]


def test_a_row_number_is_not_taken_for_the_ring(tmp_path):
    assert msmodel.check(cjs(tmp_path, "ID,ring,year\n1,A,2001\n2,A,2002\n3,B,2002\n4,A,2003\n")).individuals == 2
    with pytest.warns(msmodel.ModelWarning, match="`A` is on several lines"):
        msmodel.check(cjs(tmp_path, "ring,ch\nA,110\nB,101\nA,011\n"))
