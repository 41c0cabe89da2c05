"""Visits, cameras, collars, nest checks, PRESENCE's files and packed counts, against records worked by hand."""

import datetime

import numpy as np
import pytest
from following import advice, constant, said
from reading import animals, same

import msmodel
from msmodel.errors import InputError
from msmodel.model.workspace import open_workspace
from msmodel.report import datafiles

from support import write

NA = np.nan


def opened(folder, block, use="occupancy", **files):
    """The histories, and the messages."""
    dataset = open_workspace(write(folder, f'histories "d.csv" {{ {block} }}\nuse {use}\n', **files)).dataset
    return dataset.histories, [note.message for note in dataset.notes]


@pytest.mark.parametrize("words", [("0", "1"), ("FALSE", "TRUE"), ("absent", "present"), ("0", "7")])
def test_visits_by_their_dates(tmp_path, words):
    rows = [("A", "2020-05-01", 0), ("A", "2020-05-09", 1), ("A", "2021-05-02", 0), ("B", "2020-05-09", 0)]
    rows += [("B", "2021-05-02", 0), ("B", "2021-05-20", 0)]
    text = "pond_id,when,newts\n" + "".join(f"{site},{day},{words[found]}\n" for site, day, found in rows)
    block = "animal pond_id; time when; event newts; visits by year" + "; detected above 0" * (words[1] == "7")
    histories, notes = opened(tmp_path, block, "dynamic_occupancy", d_csv=text)
    assert (histories.texts(), histories.occasions, notes) == (
        ["010.", ".000"],
        ("2020.1", "2020.2", "2021.1", "2021.2"),
        [],
    )


@pytest.mark.parametrize(
    ("heads", "block", "periods"),
    [
        ("2019_A,2019_B,2021_A,2021_B", "visits by year", ("2019", "2021")),
        ("2019-12-20,2020-01-10,2020-12-18,2021-01-09", "visits by season; season 1 July", ("2020", "2021")),
        ("2019-05-02,2019-05-20,2019-07-01,2019-07-09", "visits by month", ("2019-05", "2019-07")),
    ],
)
def test_periods_from_headers(tmp_path, heads, block, periods):
    histories, notes = opened(tmp_path, block, "dynamic_occupancy", d_csv=f"site,{heads}\nA,0,1,0,0\nB,0,0,0,0\n")
    assert (histories.periods, histories.visits, notes) == (periods, (2, 2), [])


STATIONS = """Station,Setup_date,Retrieval_date,Problem1_from,Problem1_to,forest
A,03/04/2024,16/04/2024,08/04/2024,14/04/2024,0.5
B,01/04/2024,21/04/2024,,,0.1
C,09/04/2024,10/04/2024,,,0.9
"""
PHOTOS = """Station,Species,DateTimeOriginal
A,Vulpes vulpes,2024-04-04 23:10:00
A,Vulpes vulpes,2024-04-05 01:10:00
B,Meles meles,2024-04-02 02:00:00
B,Vulpes vulpes,2024-04-21 05:00:00
"""
CAMERAS = 'time DateTimeOriginal; occasions by week; sites "s.csv"; species Vulpes vulpes'


def test_cameras_as_camtrapr_keeps_them(tmp_path):
    histories, _ = opened(tmp_path, CAMERAS, d_csv=PHOTOS, s_csv=STATIONS)
    assert (histories.texts(), histories.animals.tolist()) == (["1.0", "001", ".0."], ["A", "B", "C"])
    same(histories.series["effort"].values, [[5, NA, 2], [7, 7, 7], [NA, 2, NA]])
    same(histories.table.columns["forest"].values, [0.5, 0.1, 0.9])
    blocks, _ = opened(tmp_path, CAMERAS.replace("week", "10 days"))
    assert (blocks.texts(), blocks.occasions) == (["10.", "001", "0.."], ("2024-04-01", "2024-04-11", "2024-04-21"))


def test_cameras_as_camtrap_dp_keeps_them(tmp_path):
    deployments = "deploymentID,locationID,deploymentStart,deploymentEnd,cameraHeight\n" + "".join(
        f"{key},{place},2024-04-{start:02}T10:00:00+02:00,2024-04-{end:02}T09:00:00+02:00,{height}\n"
        for key, place, start, end, height in [("d1", "L1", 1, 7, 1), ("d2", "L1", 15, 17, 2), ("d3", "L2", 1, 21, 1)]
    )
    observations = "observationID,deploymentID,eventStart,eventEnd,observationType,scientificName,count\n"
    observations += "o1,d2,2024-04-16T03:00:00Z,2024-04-16T03:00:09Z,animal,Martes foina,2\n"
    observations += "o2,d3,2024-04-02T03:00:00Z,2024-04-02T03:00:09Z,blank,,\n"
    block = 'animal deploymentID; time eventStart; occasions by week; sites "s.csv"; species "Martes foina"'
    histories, _ = opened(tmp_path, block, d_csv=observations, s_csv=deployments)
    assert (histories.texts(), histories.animals.tolist()) == (["0.1", "000"], ["L1", "L2"])
    assert "differs between the rows of this site" in histories.table.columns["cameraHeight"].problems[0].message


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("d", "B,Meles", "Z,Meles", r"d.csv:4:1: .*`Z` is not in"),
        ("d", "2024-04-05", "2024-04-10", r"d.csv:3: .*not operating at the time of 1 detection"),
        ("d", "Vulpes", "Vulpus", "no row is of the species `Vulpes`"),
        ("s", "21/04/2024", "", r"s.csv:3.*this date is missing"),
        ("s", "10/04/2024", "01/04/2024", r"s.csv:4.*ends before it starts"),
    ],
)
def test_faults_in_camera_records(tmp_path, file, old, new, message):
    files = {"d_csv": PHOTOS, "s_csv": STATIONS}
    files[f"{file}_csv"] = files[f"{file}_csv"].replace(old, new)
    with pytest.raises(InputError, match=message):
        opened(tmp_path, CAMERAS, **files)


def test_other_species_show_that_a_visit_was_made(tmp_path):
    text = "site,visit,species,count\nA,1,OVEN,2\nA,2,WOTH,0\nA,2,OVEN,1\nB,1,WOTH,3\nB,1,OVEN,NA\n"
    assert opened(tmp_path, "species WOTH; event count; detected above 0", d_csv=text)[0].texts() == ["00", "1."]
    histories, notes = opened(tmp_path, "species WOTH", d_csv="site,visit,species\nA,1,WOTH\nA,2,OVEN\nB,1,OVEN\n")
    assert (histories.texts(), opened(tmp_path, f"species WOTH; {advice(notes[0])}")[0].texts()) == (
        ["10", "00"],
        ["10", "0."],
    )
    assert "of 2 species" in opened(tmp_path, "event none")[1][0]


COLLARS = "id,collared,last day,fate\nA,2021-01-01,2021-01-04,censored\nB,2021-01-02,2021-01-04,Dead\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (COLLARS, ""),
        ("id,entry,exit,died\nA,10,13,0\nB,11,13,1\n", ""),
        ("id,entry,exit,alive\nA,10,13,yes\nB,11,13,no\n", ""),
        ("id,on,n,why\nA,2021-01-01,3,\nB,2021-01-02,2,wolf\n", "time on, n; event why; dead wolf"),
    ],
)
def test_a_row_for_each_collar(read, text, options):
    histories = read(text, f"format known-fate; {options}", "012")
    assert (histories.texts(), histories.releases, read.notes) == (["1111", "0112"], 5, [])
    assert animals(read.again(histories, f"format known-fate; {options}")) == animals(histories)


def test_collars_by_month(read):
    text = (
        "id,start,end,fate\nA,2021-01-03,2021-03-01,dead\nB,2021-01-29,2021-04-02,alive\nC,2021-01-30,2021-01-31,dead\n"
    )
    options = "format known-fate; occasions by month"
    histories = read(text + "D,2021-02-01,2021-02-03,alive\n", options, "012")
    assert (histories.texts(), histories.occasions[0]) == (["11120", "01110", "12000"], "2021-01")
    assert read.notes == ["left out 1 row censored before the end of any interval"]
    assert [text[:4] for text in read.again(histories, options).texts()] == ["1112", "0111", "1200"]


@pytest.mark.parametrize(
    ("text", "line", "texts"),
    [
        (COLLARS.replace("censored", "0").replace("Dead", "1"), "dead 1", ["1111", "0112"]),
        (COLLARS.replace("censored", "gone"), "dead Dead", ["1111", "0112"]),
    ],
)
def test_a_fate_that_is_not_plain_is_asked(read, text, line, texts):
    with pytest.raises(InputError, match=f"as in `{line}`"):
        read(text, "format known-fate", "012")
    assert read(text, f"format known-fate; {line}", "012").texts() == texts


CHECKS = """nest,day,status,cover
A,2,active,3
A,4,active,
B,3,eggs,1
A,7,depredated,
B,5,fledged,
B,8,fledged,
C,6,active,2
"""


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CHECKS, ""),
        (
            CHECKS.replace("active", "1")
            .replace("eggs", "1")
            .replace("B,8,fledged,\n", "")
            .replace("fledged", "1")
            .replace("depredated", "0"),
            "",
        ),
        ("nest,day,exposure,survived,cover\nA,4,2,1,3\nA,7,3,0,3\nB,5,2,1,1\n", ""),
        ("nest,found,last_active,last_check,outcome,cover\nA,2,4,7,lost,3\nB,3,5,5,hatched,1\n", ""),
        ("nest,a,b,c,d,cover\nA,2,4,7,P,3\nB,3,5,5,S,1\n", "time a, b, c; event d; failed P"),
    ],
)
def test_nests_however_they_are_kept(read, text, options):
    histories = read(text, f"format nest; {options}", "012", ["cover"])
    assert (histories.texts(), histories.table.columns["cover"].texts()) == (["0111..2", "0011100"], ["3", "1"])
    assert animals(read.again(histories, f"format nest; {options}", ["cover"]), "cover") == animals(histories, "cover")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CHECKS + "A,9,active,\n", r":9:5: .*active here, after a check that found it failed"),
        ("nest,day,fate\nA,1,failed\nA,5,failed\nB,2,fledged\nB,6,fledged\n", "the same on all the checks of a nest"),
        (CHECKS.replace("depredated", "empty"), "as in `failed empty`"),
    ],
)
def test_faults_in_a_log_of_checks(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "format nest", "012")


PAO = "2\t4\n1\t-\t0\t0\t3\n0\t0\t0\t1\t1\n1\nForest cover\n0.5\n-\n"
PAO += "1\nwind\n1\t-\t3\t4\n5\t6\t7\t8\n2;1\nNewts\nUpper pond\nB\n"


def test_presence(read):
    histories = read(PAO, keep_unseen=True)
    assert (histories.texts(), histories.counts.tolist(), histories.visits) == (["1.00", "0001"], [3, 1], (2, 2))
    same(histories.series["wind"].values, [[1, NA, 3, 4], [5, 6, 7, 8]])
    assert [histories.table.columns[name].texts() for name in ("Forest cover", "site")] == [
        ["0.5", "NA"],
        ["Upper pond", "B"],
    ]
    assert animals(read.again(histories, uses=["wind"], keep_unseen=True), "wind") == animals(histories, "wind")
    with pytest.raises(InputError, match=r":11: .*expected 4 values of `wind`"):
        read(PAO.replace("\t8\n", "\n"), keep_unseen=True)


@pytest.mark.parametrize(
    ("text", "options"), [("20.,2\n013,1", ""), ("0200..,2\n000103,1", "digits 2"), ('"2,0,NA",2\n"0,1,3",1', "")]
)
def test_packed_counts(read, text, options):
    table = read.table(f"ch,freq\n{text}\n", f"series count = ch; {options}")
    same(
        [table.columns[name].values for name in ("site", "count")],
        [np.repeat([1, 2, 3], 3), [2, 0, NA] * 2 + [0, 1, 3]],
    )


@pytest.mark.parametrize(
    ("use", "text", "words"),
    [
        ("occupancy", "site,y1,y2\n" + "".join(f"S{n},1,{n % 2}\n" for n in range(6)), "every site has a detection"),
        (
            "occupancy",
            "site,visit\n" + "".join(f"S{n // 2},{n % 2 + 1}\n" for n in range(12)),
            "every visit is a detection",
        ),
        ("occupancy", "site,2019,2020,2021\nA,0,1,0\nB,0,0,0\n", "run on from 2019 to 2020"),
        ("occupancy", "site,year,visit,event\nA,1,1,0\nA,1,2,1\nA,2,1,0\nB,2,1,0\n", "the visits are in 2 periods"),
        ("closed", "id,date\nA,2020-06-01\nA,2020-06-02\nB,2021-06-01\n", "as one closed period"),
        ("cjs", "ch,count\n1111,5\n0111,6\n", "every animal is seen on every occasion"),
        ("cjs", "ch\n100\n010\n", "no animal in this file is seen twice"),
        (
            "cjs",
            "id,date\n"
            + "".join(f"A{n % 4},{2020 + n // 4}-06-0{n % 4 + 1}\n" for n in range(12) if n != 5)
            + "A0,2032-06-01\n",
            "2032",
        ),
    ],
)
def test_a_degenerate_result_points_at_the_data(tmp_path, use, text, words):
    assert words in said(write(tmp_path, f'histories "d.csv"\nuse {use}\n', d_csv=text))


def test_counts_of_several_years_are_not_one_closed_period_in_silence(tmp_path):
    rows = "".join(f"{site},{year},{site + visit}\n" for site in range(4) for year in (2020, 2021) for visit in (0, 1))
    spec = write(tmp_path, 'table "d.csv"\nuse n_mixture\n', d_csv=f"site,year,count\n{rows}")
    assert "several values of `year`" in said(spec)
    assert "\nuse ? " in msmodel.new("n_mixture", tmp_path / "d.csv", out=tmp_path).read_text()


def camera_study(folder):
    """Simulated photographs of two species at 30 stations, and the weekly histories of one with their effort."""
    random, first = np.random.default_rng(3), datetime.date(2024, 4, 1)
    stations, photos = ["Station,Setup_date,Retrieval_date"], ["Station,Species,DateTimeOriginal"]
    found, effort = np.zeros((2, 30, 5))
    for site in range(30):
        start, end, present = int(random.integers(8)), int(random.integers(22, 35)), random.random() < 0.6
        stations.append(f"S{site},{first + datetime.timedelta(start)},{first + datetime.timedelta(end)}")
        for day in range(start, end + 1):
            effort[site, day // 7] += 1
            for species in ["fox"] * int(present and random.random() < 0.1) + ["deer"] * int(random.random() < 0.05):
                photos.append(f"S{site},{species},{first + datetime.timedelta(day)} 03:{site:02}:00")
                found[site, day // 7] += species == "fox"
    (folder / "stations.csv").write_text("\n".join(stations))
    (folder / "photos.csv").write_text("\n".join(photos))
    return found > 0, effort


def test_effort_enters_the_likelihood_and_a_simulated_study_reads_back(tmp_path):
    found, effort = camera_study(tmp_path)
    spec = msmodel.new("occupancy", tmp_path / "photos.csv", out=tmp_path)
    assert said(spec).count("is not settled") == 2
    spec.write_text(spec.read_text().replace("species ?", "species fox").replace("occasions ?", "occasions by week"))
    fit = constant(spec, "p: log(effort)")
    intercept, a, b = fit.coefficients.estimate
    psi, p = 1 / (1 + np.exp(-intercept)), 1 / (1 + np.exp(-a - b * np.log(np.maximum(effort, 1))))
    if_present = np.where(effort == 0, 1, np.where(found, p, 1 - p)).prod(axis=1)
    assert fit.minus2loglik == pytest.approx(-2 * np.log(psi * if_present + (1 - psi) * ~found.any(axis=1)).sum())
    plain = spec.with_name("constant.msm")
    frame = msmodel.simulate(plain, out=tmp_path / "simulated.csv", starts=1, jobs=1)
    for source in (frame, tmp_path / "simulated.csv"):
        again = open_workspace(plain, source).dataset.histories
        same(again.events < 0, effort == 0)
        assert again.encounters == (frame["event"] == "1").sum()


def test_counts_as_detections_and_counts_of_two_digits(read):
    assert read.table("site,count\n1,0\n1,4\n2,NA\n", "detected above 0").columns["count"].texts() == ["0", "1", "NA"]
    with pytest.raises(InputError) as raised:
        read.table("ch\n" + "010200\n000301\n" * 5, "series count = ch")
    assert advice(str(raised.value)) == "digits 2"


def test_a_spreadsheets_day_numbers_are_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="spreadsheet's day numbers"):
        opened(
            tmp_path, CAMERAS, d_csv=PHOTOS, s_csv="Station,Setup_date,Retrieval_date\nA,45385,45398\nB,45383,45403\n"
        )


def test_a_first_site_with_no_value_is_no_title(read):
    assert len(read.table("site,elev\nS1,NA\nS2,10\nS3,20\nS4,30\n", "by site")) == 4


def test_counts_in_periods_unfold_and_fold_back(read):
    options = "series count = y1.1..y2.1; visits 2, 1"
    table = read.table("y1.1,y1.2,y2.1\n3,4,5\n0,NA,2\n", options)
    again = read.table(datafiles.data_text(datafiles.table_records(table, {"count"}), "Simulated"), options)
    for each in (table, again):
        same(
            [each.columns[name].values for name in ("time", "visit", "count")],
            [[1, 1, 2] * 2, [1, 2, 1] * 2, [3, 4, 5, 0, NA, 2]],
        )
    assert str(table.span(5, "count")).endswith("h.csv:3:6")


def test_a_nests_name_in_another_year_is_another_nest(read):
    text = "nest,date,status\nA,2020-05-02,active\nA,2020-05-04,failed\nA,2021-05-03,active\nA,2021-05-05,active\n"
    text += "B,2021-05-01,active\nB,2021-05-02,active\n"
    with pytest.raises(InputError) as raised:
        read(text, "format nest", "012")
    assert read(text, f"format nest; {advice(str(raised.value))}", "012").texts() == ["01.20", "00111", "11000"]
