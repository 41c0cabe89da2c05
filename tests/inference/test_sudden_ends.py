"""A run that is killed leaves no workers behind, and one that loses its scheduler says so and keeps its fits."""

import json
import signal
import subprocess
import sys
import time

import psutil
import pytest

import msmodel

from support import ROOT, SPECS, write

pytestmark = pytest.mark.slow

BUSY = """
import sys, time
from pathlib import Path
from msmodel.parallel.executor import Executor

def task(folder, number):
    Path(folder, str(number)).touch()
    time.sleep(100)

Executor(jobs=2).map(task, sys.argv[1], range(4), "")
"""


def comes_true(condition, seconds):
    end = time.monotonic() + seconds
    while not condition() and time.monotonic() < end:
        time.sleep(0.01)
    return condition()


def running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def start():
    """Starts Python with these arguments, and ends it with the test."""
    started = []

    def python(*arguments, stderr=subprocess.DEVNULL):
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=stderr, text=True))
        return started[-1]

    yield python
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_workers_end_with_their_parent(how, start, tmp_path):
    parent = start("-c", BUSY, tmp_path)
    assert comes_true(lambda: len(list(tmp_path.iterdir())) == 2, 120)
    children = psutil.Process(parent.pid).children(recursive=True)
    parent.send_signal(how)
    try:
        assert len(children) >= 2
        assert comes_true(lambda: not any(map(running, children)), 15)
    finally:
        for child in filter(running, children):
            child.kill()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_a_lost_scheduler_gives_one_line_and_keeps_the_finished_fits(how, start, tmp_path):
    contact, out = tmp_path / "scheduler.json", tmp_path / "run"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = start("-m", "distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", contact)
    assert comes_true(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"), 120)
    address = json.loads(contact.read_text())["address"]
    worker = start("-m", "distributed.cli.dask_worker", address, *local, "--nthreads", 1, "--no-nanny")
    text = (SPECS / "cjs/model.msm").read_text().replace("histories.csv", str(SPECS / "cjs/histories.csv"))
    # Each differs, since equal models are fitted only once.
    many = "".join(f"model m{n} {{ phi: time; fix p = 0.{40 + n} at time(2013) }}\n" for n in range(40))
    spec = write(tmp_path, text.partition("models {")[0] + many)

    ranking = start("-m", "msmodel", "rank", spec, "--scheduler", address, "--out", out, stderr=subprocess.PIPE)
    assert comes_true(lambda: len(list(out.glob("fits/*.json"))) >= 2, 300)
    worker.send_signal(signal.SIGSTOP)  # so that the rest cannot be finished before the scheduler has gone
    scheduler.send_signal(how)
    said = ranking.communicate(timeout=90)[1]
    assert said.startswith(f"error: lost the Dask scheduler at {address}"), said
    assert (ranking.returncode, said.count("\n")) == (1, 1), said

    finished = [path.stem.partition("-")[0] for path in out.glob("fits/*.json")]
    assert 2 <= len(finished) < 40
    assert msmodel.rank(spec, model=finished, out=out, jobs=1).reused == finished
