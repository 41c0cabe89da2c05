"""What a stored fit is keyed on, and the places of its warnings when it is reused."""

import shutil
import subprocess
import sys

import pytest

import msmodel

from support import CJS, ROOT, document, write

HISTORIES = "ch\n1101\n1010\n0111\n1000\n0110\n1111\n"
GROUPS = "1101 2 1;\n1010 1 3;\n0111 2 2;\n1000 4 3;\n"
COUNTS = "day,count\n1,4\n2,NA\n3,7\n4,5\n"
WARNED = {
    "a statement": f'histories "h.csv"{CJS}fix p = 0.5 at time(2)\nfix p = 0.5 at time(1)',
    "a selector": 'table "t.csv"\ncount ~ poisson(rate) at day(2..)',
    "a word of a phrase": f'histories "h.inp"{CJS}ages 3\nsurvival: gemaco "i + g(1)"',
    "a cell of the data": 'table "t.csv"\ncount ~ poisson(rate)',
}


@pytest.mark.parametrize("spec", WARNED.values(), ids=WARNED)
def test_a_reused_fit_points_at_the_files_as_they_are_now(spec, tmp_path):
    first = msmodel.fit(write(tmp_path, spec, h_csv=HISTORIES, h_inp=GROUPS, t_csv=COUNTS), out=tmp_path / "run")
    (tmp_path / "moved").mkdir()
    spaced = "# new\n# lines\n" + spec.replace("\n", "\n\n  ") + "\ngiven p = 0.5" * ("histories" in spec)
    counts = "# a comment\n" + COUNTS.replace(",", " , ")
    moved = write(tmp_path / "moved", spaced, h_csv=HISTORIES, h_inp=GROUPS, t_csv=counts)
    with pytest.warns(msmodel.ModelWarning) as fresh_notes:
        fresh = msmodel.fit(moved)
    with pytest.warns(msmodel.ModelWarning) as reused_notes:
        reused = document(msmodel.fit(moved, out=tmp_path / "run"))
    assert reused.pop("reused") == ["spec"]
    assert reused == document(fresh)
    assert reused["warnings"] != first.warnings
    assert [each.message.args for each in reused_notes] == [each.message.args for each in fresh_notes]


@pytest.mark.slow
def test_a_change_to_msmodel_itself_ends_reuse_though_the_version_stays(tmp_path):
    shutil.copytree(ROOT / "msmodel", tmp_path / "msmodel")
    code = "from msmodel.report.runs.stored_fits import digest; print(digest('a fit'))"

    def key():
        return subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True).stdout

    before = key()
    assert key() == before
    with (tmp_path / "msmodel/inference/fit.py").open("a") as source:
        source.write("CORRECTED = True\n")
    assert key() != before
