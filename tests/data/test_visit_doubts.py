"""Records of visits and fates that would give a wrong number if they were read as they stand. All are simulated."""

import numpy as np
import pandas as pd
import pytest
from following import answer, constant, said
from reading import Reader

import msmodel
from msmodel.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")

SITES, VISITS = 30, 3
RNG = np.random.default_rng(1)
FOUND = (RNG.random((SITES, VISITS)) < 0.5) * (RNG.random((SITES, 1)) < 0.6) * 1
IDLE = (RNG.random((SITES, VISITS)) < 0.2) & (FOUND == 0)
RAIN = RNG.integers(0, 2, (SITES, VISITS))
COUNTS = ("site", "count")


def long(**columns):
    site, visit = np.indices(FOUND.shape).reshape(2, -1) + 1
    return pd.DataFrame(
        {"site": [f"S{n}" for n in site], "visit": visit} | {k: np.ravel(v) for k, v in columns.items()}
    )


def wide(**series):
    return pd.DataFrame({f"{name}{n + 1}": values[:, n] for name, values in series.items() for n in range(VISITS)})


def csv(frame):
    return frame.to_csv(index=False)


def new(folder, design, frame):
    (folder / "d.csv").write_text(csv(frame))
    return msmodel.new(design, folder / "d.csv", out=folder / "m.msm")


def deviance(spec):
    return pytest.approx(constant(spec).minus2loglik, abs=1e-5)


def right(folder, events):
    (folder / "right.csv").write_text(csv(wide(y=events)))
    (spec := folder / "right.msm").write_text('histories "right.csv" { blank . }\nuse occupancy\n')
    return msmodel.fit(spec).minus2loglik


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


def warns(read, words):
    return any(words in note for note in read.notes)


@pytest.mark.parametrize(
    "columns",
    [{"rain": RAIN, "call": np.where(FOUND, "heard", "quiet")}, {"fish_present": RAIN, "newt": FOUND}],
)
def test_a_covariate_is_not_taken_for_the_detections(tmp_path, columns):
    assert "event ?" in new(tmp_path, "occupancy", long(**columns)).read_text()


def test_a_stray_code_does_not_hide_the_detections(tmp_path):
    spec = new(tmp_path, "occupancy", long(rain=RAIN, found=np.where(IDLE, -9, FOUND)))
    assert "`-9` is not an event" in said(spec)


def test_ticks_and_blanks(tmp_path):
    spec = new(tmp_path, "occupancy", long(found=np.where(FOUND, "x", "")))
    assert deviance(answer(spec, "0")) == right(tmp_path, FOUND)


@pytest.mark.parametrize("code", [9, 999])
def test_nines_may_mean_missing(tmp_path, read, code):
    counts = np.where(IDLE, code, 2 * FOUND)
    assert "detected ?" in new(tmp_path, "occupancy", wide(y=counts)).read_text()
    read(csv(wide(y=counts)), "detected above 0", keep_unseen=True)
    assert warns(read, f"the count {code} is far above")
    read(csv(long(n=counts)), "event n; detected above 0", keep_unseen=True)
    assert warns(read, f"the count {code} is far above")
    read.table(csv(wide(y=counts)), "series count = y1..y3", COUNTS)
    assert warns(read, f"the count {code} is far above")


def test_nine_among_other_counts_is_a_count(read):
    read.table(csv(wide(y=np.arange(SITES * VISITS).reshape(SITES, -1) % 10)), "series count = y1..y3", COUNTS)
    assert read.notes == []


@pytest.mark.parametrize(("name", "none", "some"), [("surveyed", "N", "Y"), ("effort_min", 0, 20)])
def test_a_visit_with_no_effort_is_no_miss(tmp_path, name, none, some):
    spec = new(tmp_path, "occupancy", long(found=FOUND, **{name: np.where(IDLE, none, some)}))
    assert deviance(answer(spec, f"{name} = {none}")) == right(tmp_path, np.where(IDLE, np.nan, FOUND))


def test_no_effort_in_columns_side_by_side(read):
    text, warning = csv(wide(y=FOUND, effort=5 * ~IDLE)), f"on {IDLE.sum()} visits with no effort"
    read(text, "history y1..y3", keep_unseen=True)
    assert warns(read, warning)
    read.table(text, "series count = y1..y3", COUNTS)
    assert warns(read, warning)
    read(csv(wide(y=np.where(IDLE, ".", FOUND), effort=5 * ~IDLE)), "history y1..y3", keep_unseen=True)
    assert read.notes == []


def test_points_are_not_pooled_into_their_transect_unasked(tmp_path, read):
    number = np.repeat(np.arange(SITES), VISITS)
    frame = long(found=FOUND, point=number).assign(site=number // 5)
    assert deviance(answer(new(tmp_path, "occupancy", frame), "point")) == right(tmp_path, FOUND)
    dated = frame.assign(point=number % 5, visit=frame.visit.map("2020-05-2{}".format))
    read(csv(dated), "event found; occasions by day", keep_unseen=True)
    assert warns(read, "join the two columns")


def test_counts_need_their_zeros_and_one_row_a_visit(read):
    frame = long(count=FOUND)
    read.table(csv(frame), uses=COUNTS)
    assert read.notes == []
    read.table(csv(frame[frame["count"] > 0]), uses=COUNTS)
    assert warns(read, "no count is 0")
    read.table(csv(pd.concat([frame, frame[:4]])), uses=COUNTS)
    assert warns(read, "4 rows with the same site and `visit`")


def test_counts_under_years(read):
    text = "site,2019,2020,2023\nA,0,2,1\nB,3,0,0\n"
    read.table(text, "series count = 2019..2023", COUNTS)
    assert warns(read, "as one closed period")
    read.table(text, "series count = 2019..2023", (*COUNTS, "time"))
    assert warns(read, "each as one step after the last")
    read.table(text.replace("2023", "2021"), "series count = 2019..2021", (*COUNTS, "time"))
    assert read.notes == []


def test_a_row_for_each_site_and_year(read):
    text = csv(pd.concat([wide(y=FOUND).assign(site=range(SITES), year=year) for year in (2020, 2021)]))
    read(text, keep_unseen=True)
    assert warns(read, "each row is read as another site")
    with pytest.raises(InputError, match="put the seasons side by side"):
        read(text, keep_unseen=True, expects_visits=True)


def test_dated_visits_with_a_year_off(tmp_path):
    frame = long(found=FOUND)
    years = [frame.assign(date=frame.visit.map(f"{year}-05-2{{}}".format)) for year in (2020, 2021, 2023)]
    checked = msmodel.check(new(tmp_path, "dynamic_occupancy", pd.concat(years).drop(columns="visit")))
    assert (checked.occasions, checked.encounters) == (3 * VISITS, 3 * FOUND.sum())


def test_other_spellings_of_a_species(read):
    text = "site,visit,species\nA,1,Red fox\nB,2,Red_fox\nB,1,Red fx\nC,1,Red deer\nC,2,HOWR\nA,2,HOWA\n"
    read(text, 'species "Red fox", HOWR; blank 0', keep_unseen=True)
    assert [note.split("`")[1] for note in read.notes if "another spelling" in note] == ["Red_fox", "Red fx"]


def test_one_date_is_no_period_of_operation(tmp_path):
    (tmp_path / "s.csv").write_text("site,setup\nA,2020-05-20\nB,2020-05-27\n")
    (tmp_path / "p.csv").write_text("site,date\nA,2020-05-21\nA,2020-05-28\n")
    (spec := tmp_path / "m.msm").write_text('histories "p.csv" { sites "s.csv"; occasions by week }\nuse occupancy\n')
    assert "`setup` is the only column of dates" in said(spec)
    assert {row["column"]: row["file"] for row in msmodel.check(spec)._document["columns"]}["setup"] == "s.csv"


def fates(*rows):
    return "id,start,end,fate\n" + "".join(f"{n},1,{row}\n" for n, row in enumerate(rows))


@pytest.mark.parametrize("word", ["dead battery", "presumed dead"])
def test_not_everything_dead_is_a_death(read, word):
    with pytest.raises(InputError, match="list them, as in `dead killed`"):
        read(fates("4,killed", "5,alive", f"3,{word}"), "format known-fate", "012")


def test_other_spellings_of_a_death(read):
    read(fates("4,shot", "5,alive", "3,shot?"), "format known-fate; dead shot", "012")
    assert warns(read, "`shot?` is taken as alive")


def test_survivors_with_no_end_are_not_to_be_skipped(read):
    with pytest.raises(InputError, match="makes survival too low"):
        read(fates("4,dead", "5,alive", ",alive"), "format known-fate; time start, end", "012")


def test_a_level_called_na_is_not_lost_in_silence(tmp_path):
    (spec := tmp_path / "m.msm").write_text('histories "d.csv"\nuse occupancy\npsi: region\n')
    frame = wide(y=FOUND).assign(region=pd.Categorical(["NA", "EU", "AS"] * (SITES // 3)))
    with pytest.warns(msmodel.ModelWarning, match="has a level `NA`"), pytest.raises(InputError, match="is missing"):
        msmodel.fit(spec, frame)


def test_several_codes_get_the_multistate_design(tmp_path):
    codes = np.random.default_rng(2).choice(list("00AB"), (80, 5))
    spec = new(tmp_path, None, pd.DataFrame({"ch": ["AB"[n % 2] + "".join(row) for n, row in enumerate(codes)]}))
    assert "\nuse multistate\n" in spec.read_text()
    assert msmodel.check(spec).states == ["A", "B", "dead"]
