"""Every example in the README and the manual, run in order in an empty folder.

`sh` and `python` blocks are run. An `msm` block is parsed, and fitted if it is a whole spec; an `output` block must
be in what that printed. test_r.py runs the `r` blocks.
"""

import re
import shlex
from pathlib import Path

import pytest

import msmodel
from msmodel import cli, limits
from msmodel.language.statements import parse

from support import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_and_links(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, printed = page.read_text(encoding="utf-8"), ""
    if page.stem in ("README", "switching"):
        msmodel.simulate(msmodel.new("cjs").with_name("simulate.msm"), out="birds.csv")
    for kind, block in re.findall(r"(?ms)^```(.*?)\n(.*?)^```$", text):
        assert kind in ("sh", "python", "r", "msm", "output", "text", "python untested")
        for line in block.splitlines() if kind == "sh" else ():
            program, *arguments = shlex.split(line)
            status, printed, err = run(capsys, *arguments)
            assert (program, status) == ("msmodel", 0), err
        if kind == "python":
            exec(block, {})
        elif kind == "output":
            assert block in printed
        elif kind == "msm":
            assert parse(block, page.name, Path())
            if "\nstates" in f"\n{block}" or (page.stem == "README" and "\nuse " in block):
                own = block if "histories" in block else f'histories "h.csv" {{ occasions 1..4 }}\n{block}'
                Path("h.csv").write_text("ch\n1101\n1010\n0111\n1000\n")
                printed = repr(msmodel.rank(own))
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.is_file(), target
        headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8")) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings], anchor


def test_ci_runs_the_readmes_test_command_and_its_example_exists():
    install, test = re.findall(r"```text\n(.*)\n```", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert test in (ROOT / ".ci/run").read_text()
    assert len(msmodel.rank(ROOT / install.split()[-1]).models) == 8


def test_the_manual_has_every_command_and_limit():
    commands, language = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("commands.md", "language.md"))
    assert all(f"| `{command.name}` |" in commands for command in cli.app.registered_commands)
    assert all(f"| {limit.most:,} |" in language for limit in vars(limits).values() if isinstance(limit, limits.Limit))


def test_the_source_files_that_the_manual_names_exist():
    sources = [path for folder in ("msmodel", "tests", "grammars") for path in (ROOT / folder).rglob("*.*")]
    paths = [path.as_posix() for path in sources]
    for page in PAGES:
        for name in re.findall(r"`([\w/]+\.(?:py|lark|jsonl))`", page.read_text(encoding="utf-8")):
            assert any(path.endswith(f"/{name}") for path in paths), f"{page.name} names {name}"
