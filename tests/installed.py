"""The main commands of an installed msmodel, run in an empty folder by `.ci/installed`. It needs no test tools."""

import json
import math
import re
import shlex
import subprocess
import sys
import warnings
from importlib import metadata
from pathlib import Path

import distributed
from packaging.version import Version
from released import program

import msmodel

COMMANDS = """
--help
fit --help
check cjs/model.msm
fit cjs/model.msm --export fit.xlsx --export fit.tex --figures figures --figure-format png,svg,pdf
rank cjs/model.msm --average --jobs 2 --out run
sample cjs/model.msm --checks --draws 300 --export draws.nc --out run
sample cjs/model.msm --checks --draws 300 --out run
simulate cjs/simulate.msm --out birds.csv
new --data birds.csv --out proposed
report run
"""
USE = 'histories "cjs/histories.csv"\nuse cjs\n'


def command(line):
    done = subprocess.run(
        [Path(sys.executable).with_name("msmodel"), *shlex.split(line)], capture_output=True, text=True
    )
    assert done.returncode == 0, f"msmodel {line}\n{done.stderr}"
    assert not re.search(r"Traceback|\w+Warning", done.stderr), f"msmodel {line}\n{done.stderr}"
    return done.stdout


def check_bounds_are_installed():
    for requirement in metadata.requires("msmodel"):
        if "extra ==" not in requirement or "dask" in requirement:
            name, bound = re.match(r"([\w-]+).*?>=([\w.]+)", requirement).groups()
            assert Version(metadata.version(name)) == Version(bound), f"{requirement}: got {metadata.version(name)}"


def check_a_structure_fits():
    Path("use.msm").write_text(USE)
    assert math.isclose(json.loads(command("fit use.msm --json"))["minus2loglik"], 2875.536, abs_tol=1e-3)


def check_a_workbook_is_read():
    birds = msmodel.simulate("cjs/simulate.msm")
    birds.to_excel("birds.xlsx", index=False)
    assert msmodel.fit("use.msm", "birds.xlsx").minus2loglik == msmodel.fit("use.msm", birds).minus2loglik


def check_the_r_package_is_there():
    folder = Path(command("--r-package").strip())
    assert (folder / "DESCRIPTION").is_file()
    assert (folder / "R/commands.R").is_file()


def check_a_cluster_agrees():
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = command(f"rank cjs/model.msm --json --scheduler {cluster.scheduler_address}")
    assert json.loads(remote)["models"] == json.loads(Path("run/results/rank.json").read_text())["models"]


def main(kind):
    assert Path(msmodel.__file__).is_relative_to(sys.prefix), msmodel.__file__
    if kind == "lowest":
        check_bounds_are_installed()
    command("new cjs")
    check_a_structure_fits()
    check_the_r_package_is_there()
    if kind != "git":  # which builds the same wheel
        for line in COMMANDS.strip().splitlines():
            command(line)
        warnings.simplefilter("ignore", msmodel.ModelWarning)
        check_a_workbook_is_read()
        check_a_cluster_agrees()
        program.check(Path())
    print(f"msmodel {msmodel.__version__} works as installed ({kind}) on Python {sys.version.split()[0]}")


if __name__ == "__main__":
    main(sys.argv[1])
