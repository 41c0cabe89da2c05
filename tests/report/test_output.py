"""The command line's contract, the report, figures and exports."""

import json
import re
import subprocess
import sys
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pytest

import msmodel

from support import CJS, ROOT, SPECS, run, shared, write

SPEC = SPECS / "uncertain_state/model.msm"
KEYS = {
    "check": ("occasions individuals encounters", "models", "name n_coefficients"),
    "fit": ("minus2loglik k n_coefficients qaicc converged", "estimates", "name at estimate se lower upper flag"),
    "rank": ("", "models", "name minus2loglik k qaicc delta weight converged"),
    "sample": ("divergences dic", "estimates", "name at mean sd lower upper ess rhat"),
    "gof": ("statistic df chat", "tests", "name statistic df p"),
}


@pytest.mark.parametrize("command", KEYS)
def test_json_keys_and_shared_options(tmp_path, capsys, command):
    options = [
        "--data",
        SPEC.with_name("histories.csv"),
        "--model",
        "full",
        "--chat",
        1.2,
        "--sample-size",
        500,
        "--starts",
        2,
        "--seed",
        0,
    ]
    options += [
        "--jobs",
        1,
        "--out",
        tmp_path,
        *["--chains", 2, "--draws", 100, "--warmup", 100] * (command == "sample"),
    ]
    status, out, _ = run(capsys, command, SPEC, "--json", *options)
    found, (keys, table, columns) = json.loads(out), KEYS[command]
    assert status == 0
    assert set(keys.split()) <= found.keys()
    assert found[table]
    assert all(set(columns.split()) <= row.keys() for row in found[table])


@pytest.mark.parametrize(
    "options",
    [
        "--chat -1",
        "--chat nan",
        "--starts 0",
        "--seed -1",
        "--jobs x",
        "--model nothing",
        "--sample-size many",
        "--data missing.csv",
        "--export a.docx",
        "--table x",
        "--unknown",
        "--profile nothing",
        "--predict nothing",
        "--set nothing",
    ],
)
def test_a_bad_option_exits_with_2(capsys, options):
    status, out, err = run(capsys, "fit", SPEC, *options.split())
    assert (status, out, "rror" in err) == (2, "", True)


def test_help_imports_no_scientific_package():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "msmodel", "--help"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "scipy",
        "pandas",
        "sympy",
        "numba",
        "networkx",
        "matplotlib",
        "nutpie",
        "xarray",
        "arviz",
    }


HOSTILE = ["=1+1", "<script>alert(1)</script>", "$\\frac{1}{$ 50% & _x", "\x1b[31m../../red"]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    data = msmodel.simulate(SPECS / "transience/simulate.msm")
    data["kind"] = [HOSTILE[n % 4] for n in range(len(data))]
    structure = CJS.replace("alive", '"<b>$a^"')
    path = write(
        folder, f'histories "h.csv"\n{structure}model "../../<i>up" {{ phi: kind }}', h_csv=data.to_csv(index=False)
    )
    return folder, msmodel.fit(path, out=folder / "run")


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]


def test_a_users_text_stays_text_in_the_report_and_its_file_names(hostile):
    folder, fit = hostile
    page = msmodel.report(folder / "run", figures=folder / "run/figures", figure_format="png,svg,pdf").read_text()
    for html in (page, fit._repr_html_()):
        assert not Tags(html).tags & {"script", "b", "i"}
        assert "&lt;script&gt;" in html
        assert "\x1b" not in html
    assert all(link.startswith(("data:", "#")) for link in Tags(page).links)
    assert sorted(path.name for path in folder.iterdir()) == ["h.csv", "run", "spec.msm"]
    assert {path.suffix for path in (folder / "run/figures").iterdir()} == {".png", ".svg", ".pdf"}
    assert all("<script" not in path.read_text() for path in (folder / "run/figures").glob("*.svg"))
    assert "\x1b" not in repr(fit)


def test_a_users_text_stays_text_in_exports(hostile, tmp_path):
    _, fit = hostile
    exported = pd.read_csv(fit.save(tmp_path / "t.csv")[0])
    assert "'=1+1" in set(exported.kind)
    assert list(exported.estimate) == pytest.approx(list(fit.estimates.estimate), rel=1e-15)
    cells = [cell for row in openpyxl.load_workbook(fit.save(tmp_path / "t.xlsx")[0])["estimates"].rows for cell in row]
    assert [cell.data_type for cell in cells if cell.value == "=1+1"] == ["s"]
    assert r"\$\textbackslash{}frac\{1\}\{\$ 50\% \& \_x" in fit.save(tmp_path / "t.tex")[0].read_text()


def test_the_report_says_what_was_run(tmp_path):
    msmodel.gof(SPEC, out=tmp_path)
    msmodel.rank(SPEC, chat=1.3, sample_size="releases", out=tmp_path)
    page = re.sub(r"<[^>]*>", " ", msmodel.report(tmp_path).read_text())
    for words in (
        "simulated data",
        "ranked 3 models by QAICc, with c-hat 1.3, the number of releases",
        "m-array",
        "event assignment",
        "3.SR",
        "gof { pool all }",
    ):
        assert words in page
    assert "No-U-Turn" not in page


def test_each_kind_of_figure_is_drawn():
    sampled = msmodel.sample(SPECS / "census/model.msm", model="full", draws=100, warmup=100, chains=2)
    assert {"census", "arrivals", "fitted count", "traces", "posteriors"} <= sampled.figures().keys()
    assert list(msmodel.check(SPECS / "marion_seals/model.msm", model="m12").figures()) == ["diagram"]
    assert "fate" in msmodel.project(SPEC).figures()
    fit = msmodel.fit(SPECS / "cjs/model.msm", model="phi(time) p(1)")
    assert list(fit.figures()["phi"].axes[0].lines[0].get_ydata()) == list(
        fit.estimates.query("name == 'phi'").estimate
    )


def test_new_copies_a_spec_and_never_overwrites(tmp_path):
    path = msmodel.new("live_dead", out=tmp_path)
    assert msmodel.check(path).individuals == 1600
    path.write_text("mine")
    with pytest.raises(msmodel.InputError, match="exists"):
        msmodel.new("live_dead", out=tmp_path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("file", "animals"),
    [
        ("dipper/dipper.csv", 294),
        ("dipper/dipper.inp", 294),
        ("formats/ed.txt", 294),
        ("formats/allgeese.csv", 21435),
        ("formats/mssurv.inp", 12022),
        ("cory/calonectris_diomedea.txt", 519),
        ("formats/stork_grouped.txt", 321),
        ("marmot/histories.csv", 1270),
    ],
)
def test_new_proposes_a_spec_that_runs(tmp_path, file, animals):
    assert msmodel.check(msmodel.new(data=shared(f"data/{file}"), out=tmp_path)).individuals == animals


@pytest.mark.parametrize("file", ["shelduck/shelduck.inp", "formats/roedeer.txt", "formats/ld1.inp"])
def test_new_and_gof_recognise_dead_recoveries(tmp_path, file):
    path = msmodel.new(data=shared(f"data/{file}"), out=tmp_path)
    assert "r" in set(msmodel.fit(path, starts=1).estimates.name)
    assert msmodel.gof(path).states == (["A", "B", "C"] if "shelduck" in file else ["1"])


def test_an_export_never_replaces_the_data(tmp_path, capsys):
    data = msmodel.new("cjs", out=tmp_path).with_name("histories.csv")
    before = data.read_bytes()
    assert run(capsys, "fit", tmp_path / "model.msm", "--export", data)[0] == 2
    assert data.read_bytes() == before
