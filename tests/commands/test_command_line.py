"""The examples in `--help`, a spec on standard input, and names in other alphabets."""

import io
import json
import shlex
import sys

import pytest

from msmodel import cli

from support import CJS, SPECS, run, write

GREEK = "histories 'h.csv' { occasions 1..4; groups ζ = α, β }\n" + CJS.replace("phi", "φ")


@pytest.mark.slow
def test_every_command_has_an_example_that_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert list(cli.EXAMPLES) == [command.name for command in cli.app.registered_commands]
    for name, examples in cli.EXAMPLES.items():
        for example in examples:
            assert f"msmodel {name} {example}" in run(capsys, name, "--help")[1]
            if name != "import":  # it needs E-SURGE's files
                status, _, errors = run(capsys, name, *shlex.split(example))
                assert status == 0, errors


def test_a_spec_can_come_on_standard_input(monkeypatch, capsys):
    monkeypatch.chdir(SPECS / "cjs")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((SPECS / "cjs/model.msm").read_bytes())))
    piped, named = (json.loads(run(capsys, "check", spec, "--json")[1]) for spec in ("-", "model.msm"))
    assert piped["hashes"] == named["hashes"]


def test_redirected_data_keep_greek_under_a_windows_code_page(tmp_path, monkeypatch):
    spec = write(tmp_path, GREEK + "releases 5\ngiven φ = 0.8\ngiven p = 0.5\n")
    redirected = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", redirected)
    with pytest.raises(SystemExit):
        cli.main(["simulate", str(spec)])
    assert ",ζ\n" in redirected.buffer.getvalue().decode()


def test_a_figure_is_named_in_the_parameters_alphabet(tmp_path, capsys):
    spec = write(tmp_path, GREEK.replace("h.csv", "h.inp") + "φ: ζ\n", h_inp="1101 5 3;\n1010 4 6;\n1000 9 4;\n")
    assert run(capsys, "fit", spec, "--figures", tmp_path / "figures", "--starts", 1)[0] == 0
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["φ.png"]
