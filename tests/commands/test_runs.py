"""Stored runs: reuse, interruption, a full disk, a second run, old versions; and work spread over processes."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import msmodel
from msmodel.errors import RunError
from msmodel.parallel.executor import Executor
from msmodel.report.runs.store import Store

from support import ROOT, SPECS, document, run, write

CJS_SET = SPECS / "cjs/model.msm"
SEALS = [SPECS / "marion_seals/model.msm", "--set", "trend", "--starts", "4", "--json"]


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("fits/*.json")}


def test_a_rerun_fits_only_what_is_new_or_changed(tmp_path):
    text = CJS_SET.read_text().replace("histories.csv", str(SPECS / "cjs/histories.csv")).partition("models {")[0]
    path, out = write(tmp_path, text + "model a {}\nmodel b { phi: sex }\nmodel c { p: time }"), tmp_path / "run"
    first, again = (document(msmodel.rank(path, out=out, average=True)) for _ in range(2))
    assert (first.pop("reused"), again.pop("reused")) == ([], ["a", "b", "c"])
    assert first == again
    assert (
        document(msmodel.project(path, model="b", out=out))["fate"]
        == document(msmodel.project(path, model="b"))["fate"]
    )
    write(
        tmp_path,
        "# a comment\n" + text + "model a {}\nmodel b { phi: sex + frost }\nmodel c {p:time}\nmodel d { p: sex }",
    )
    assert msmodel.rank(path, out=out).reused == ["a", "c"]
    with pytest.warns(msmodel.ModelWarning, match="project-b.json comes from an earlier version"):
        assert list(msmodel.load(out)) == ["rank"]
    assert msmodel.rank(path, msmodel.simulate(SPECS / "cjs/simulate.msm", seed=2), out=out).reused == []


def test_a_damaged_fit_is_made_again(tmp_path):
    expected = msmodel.rank(CJS_SET, out=tmp_path).models
    damaged = next(tmp_path.glob("fits/*.json"))
    damaged.write_bytes(damaged.read_bytes()[:200])
    again = msmodel.rank(CJS_SET, out=tmp_path)
    assert len(again.reused) == 7
    assert again.models.equals(expected)


def test_a_killed_ranking_resumes(tmp_path, capsys):
    process = subprocess.Popen(
        [sys.executable, "-m", "msmodel", "rank", *SEALS, "--jobs", "1", "--out", tmp_path],
        cwd=ROOT,
        stdout=subprocess.DEVNULL,
    )
    while len(stamps(tmp_path)) < 2 and process.poll() is None:
        time.sleep(0.005)
    process.send_signal(signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    finished = stamps(tmp_path)
    resumed = json.loads(run(capsys, "rank", *SEALS, "--jobs", "1", "--out", tmp_path)[1])
    assert 2 <= len(resumed["reused"]) == len(finished) < 6
    assert finished.items() <= stamps(tmp_path).items()
    assert resumed["models"] == json.loads(run(capsys, "rank", *SEALS, "--jobs", "2")[1])["models"]


def test_a_full_disk_damages_nothing_and_the_result_is_still_shown(tmp_path, capsys, monkeypatch):
    msmodel.rank(CJS_SET, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    status, out, err = run(capsys, "rank", CJS_SET, "--chat", "2", "--out", tmp_path)
    assert (status, "No space left on device" in err, "Models by QAICc" in out) == (1, True, True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_second_run_on_the_folder_is_refused(tmp_path):
    with Store(tmp_path).locked():
        second = subprocess.run(
            [sys.executable, "-m", "msmodel", "rank", CJS_SET, "--out", tmp_path],
            cwd=ROOT,
            capture_output=True,
            text=True,
        )
    assert (second.returncode, "another run is using" in second.stderr) == (2, True)
    assert not stamps(tmp_path)


def test_a_run_stored_in_format_1_opens_whole(tmp_path):
    folder = ROOT / "tests/stored_runs/format_1"  # of simulated data; never regenerate it
    results = msmodel.load(folder)
    assert set(results) == {path.stem for path in folder.glob("results/*.json")}
    assert {result.command for result in results.values()} == {
        "check",
        "gof",
        "rank",
        "compare",
        "fit",
        "sample",
        "project",
        "decode",
        "study",
    }
    for name, result in results.items():
        assert document(result) == json.loads((folder / f"results/{name}.json").read_text())
        assert len(result.table)
    assert results["sample-constant"].posterior["posterior"]["phi"].shape == (2, 100)
    assert "Ranking" in msmodel.report(folder, out=tmp_path / "report.html").read_text()


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    (tmp_path / "run.json").write_text('{"format": 99, "version": "9.0"}')
    with pytest.raises(msmodel.InputError, match="newer than this one"):
        msmodel.rank(CJS_SET, out=tmp_path)
    assert (tmp_path / "run.json").read_text() == '{"format": 99, "version": "9.0"}'


def test_a_study_resumes_and_does_not_depend_on_the_workers(tmp_path):
    options = {"model": "phi(1) p(1)", "vary": "p = 0.4, 0.6", "starts": 1}
    msmodel.study(SPECS / "cjs/simulate.msm", replicates=10, jobs=1, out=tmp_path, **options)
    longer = msmodel.study(SPECS / "cjs/simulate.msm", replicates=20, jobs=2, out=tmp_path, **options)
    assert len(longer.reused) == 2
    assert longer.estimates.equals(
        msmodel.study(SPECS / "cjs/simulate.msm", replicates=20, jobs=1, **options).estimates
    )


def test_a_worker_that_dies_costs_only_its_own_task():
    def task(_, number):
        return os._exit(1) if number == 2 else number

    results = Executor(jobs=2).map(task, None, range(5), "")
    assert isinstance(results.pop(2), RunError)
    assert results == [0, 1, 3, 4]


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_result(capsys):
    import distributed

    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
        ]
        workers = [
            subprocess.Popen(
                [*command, "--no-nanny", "--no-dashboard", "--name", str(n)], cwd=ROOT, stderr=subprocess.DEVNULL
            )
            for n in range(2)
        ]
        finished = threading.Event()

        def kill_a_busy_worker():
            while not finished.wait(0.01):
                for worker in list(cluster.scheduler.workers.values()):
                    if any("attempt" in str(task.key) for task in list(worker.processing)):
                        workers[int(worker.name)].kill()
                        return

        try:
            cluster.wait_for_workers(2, timeout=120)
            threading.Thread(target=kill_a_busy_worker).start()
            remote = json.loads(run(capsys, "rank", *SEALS, "--scheduler", cluster.scheduler_address)[1])
            assert sorted(worker.poll() or 0 for worker in workers) == [-signal.SIGKILL, 0]
        finally:
            finished.set()
            for worker in workers:
                worker.kill()
                worker.wait()
    assert remote["models"] == json.loads(run(capsys, "rank", *SEALS, "--jobs", "1")[1])["models"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_worker_with_two_threads_gives_the_local_result():
    """Each thread needs its own memory of the last mode of the random effects."""
    import distributed

    options = {"model": "phi(1) p(1)", "add": "phi: random(time)", "profile": "all"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = msmodel.fit(CJS_SET, scheduler=cluster.scheduler_address, **options)
    assert document(remote) == document(msmodel.fit(CJS_SET, jobs=1, **options))


def test_a_stored_run_holds_no_path_of_the_installation(tmp_path):
    msmodel.fit(write(tmp_path, 'histories "h.txt"\nuse cjs', h_txt="110\n101\n111\n100"), jobs=1, out=tmp_path / "run")
    stored = "".join(path.read_text() for path in (tmp_path / "run").rglob("*.json"))
    assert "structure.msm" in stored
    assert f"{ROOT.name}/specs" not in stored
