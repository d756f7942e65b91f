"""Killed and signalled jobs, and what --resume reuses."""

import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

import stgl_dist as stgl
from tests.faults.helpers import (
    EIGEN,
    HERE,
    await_,
    cli,
    digest,
    errors,
    labels,
    since_the_fault,
    start_with_fault,
    summary,
)
from tests.support import finish, run
from tests.support import stgl as run_stgl


def test_kill_9_at_twenty_moments(edge_list, store, expected, monkeypatch):
    assert cli("cluster", store, "-k", 2, "--method", "eigen", "-o", "before/out") == 0
    earlier, top = labels("before/out"), Path.cwd()
    command = "cluster", edge_list, *EIGEN, "-o", "out", "--overwrite", "-q"
    run(sys.executable, HERE / "killer.py", 20, *command)
    cut_short = 0
    for moment in range(20):
        monkeypatch.chdir(top / str(moment))
        result = stgl.load_result("out")
        for name in result.summary["files"]:
            result.stored.file(name)
        assert labels("out") in (earlier, expected)
        cut_short += labels("out") == earlier
        assert cli(*command, "--resume") == 0
        assert labels("out") == expected
        assert [path.name for path in Path().iterdir()] == ["out"]
        assert not list(Path("out").rglob("*.tmp"))
    assert cut_short >= 5


@pytest.mark.parametrize("call", [1, 2])
def test_kill_9_between_the_renames_where_folders_cannot_be_swapped(call, store, expected):
    assert cli("cluster", store, "-k", 2, "--method", "eigen", "-o", "out") == 0
    command = "cluster", store, *EIGEN, "-o", "out", "--overwrite"
    earlier = labels("out")
    code = f"""
import os, pathlib, sys
from stgl_dist.cli.main import main
from stgl_dist.storage import output
output._exchange = lambda *paths: False  # as on NFS and macOS
rename, calls = pathlib.Path.rename, []
def renaming(path, target):
    rename(path, target)
    calls.append(None)
    if len(calls) == {call}:
        os.kill(os.getpid(), 9)
pathlib.Path.rename = renaming
main(sys.argv[1:])"""
    run(sys.executable, "-c", code, *command, status=-9)
    assert cli("cluster", store, "-o", "out") == 4  # it exists, or has been put back
    assert labels("out") == (earlier if call == 1 else expected)
    assert cli(*command, "--resume") == 0
    assert labels("out") == expected


@pytest.mark.mpi
def test_a_killed_job_resumes_on_other_ranks(edge_list, expected, capsys):
    command = "cluster", edge_list, *EIGEN, "-o", "out"
    job = start_with_fault("kmeans", "pause", *command, ranks=2)
    await_(Path("fault").exists, job)
    before = digest(".out.partial")
    assert cli(*command, "--overwrite") == 4
    assert "another job is writing" in capsys.readouterr().err
    assert digest(".out.partial") == before

    os.killpg(job.pid, signal.SIGKILL)
    finish(job, status=-9)
    with pytest.raises(stgl.StorageError, match="not a finished"):
        stgl.load_result(".out.partial/result")
    run_stgl(*command, "--resume", ranks=3)
    assert labels("out") == expected
    assert summary("out")["reused"] == ["store", "embedding"]


@pytest.mark.parametrize(
    ("stage", "ranks"), [("start", None), pytest.param("slepc", 2, marks=pytest.mark.mpi)]
)
def test_a_signal_in_the_solve_restarts_warm(stage, ranks, store, expected, capsys):
    command = "cluster", store, *EIGEN, "-o", "out"
    job = start_with_fault(stage, "SIGTERM", *command, rank=1 if ranks else 0, ranks=ranks)
    [message] = errors(finish(job, status=75).stderr)
    assert "stopped by SIGTERM; the eigen-solve's state is saved" in message
    assert cli(*command, "--resume") == 0
    assert "starts warm" in capsys.readouterr().err
    assert labels("out") == expected
    warm, cold = (summary(path)["solver"] for path in ("out", store.with_name("expected")))
    assert warm["block_products"] < cold["block_products"]


@pytest.mark.parametrize(
    ("stage", "ranks", "reused"),
    [
        ("read", None, ["store"]),
        pytest.param("convert", 2, [], marks=pytest.mark.mpi),
        pytest.param("kmeans", 2, ["store", "embedding"], marks=pytest.mark.mpi),
    ],
)
def test_a_signal_outside_the_solve_stops_the_run(stage, ranks, reused, edge_list, expected):
    command = "cluster", edge_list, *EIGEN, "-o", "out"
    job = start_with_fault(stage, "SIGUSR1", *command, ranks=ranks)
    [message] = errors(finish(job, status=75).stderr)
    assert since_the_fault() < 10
    assert "stopped by SIGUSR1" in message
    assert cli(*command, "--resume") == 0
    assert (labels("out"), summary("out")["reused"]) == (expected, reused)


def test_a_signal_is_heeded_after_the_search_in_the_last_stage(store):
    moment = "pipeline.labelling:find_events", 1  # the default method's search defers signals
    job = start_with_fault(moment, "SIGTERM", "cluster", store, "-k", 3, "-o", "out")
    finish(job, status=75)
    assert not Path("out").exists()


def test_a_call_gives_the_signals_back(store):
    before = signal.signal(signal.SIGUSR1, mine := lambda *_: None)
    try:
        stgl.cluster(store, 3, method="eigen", output="out")
        assert signal.getsignal(signal.SIGUSR1) is mine
    finally:
        signal.signal(signal.SIGUSR1, before)


@pytest.mark.parametrize(
    ("change", "reused"),
    [
        ((), ["store", "embedding"]),
        (("--n-init", 3), ["store", "embedding"]),
        (("--seed", 1), ["store"]),
        (("--teleport", 0.1), ["store"]),
        (("-k", 4), ["store"]),
        (("--unweighted",), []),
    ],
)
def test_resume_reuses_only_what_a_change_leaves_valid(change, reused, edge_list):
    command = "cluster", edge_list, *EIGEN, "-o", "out"
    assert cli(*command, "--stop-after", "embedding") == 0
    assert not Path("out").exists()
    assert cli(*command, *change, "--resume") == 0
    assert summary("out")["reused"] == reused


def test_resume_sees_an_edited_input(edge_list):
    shutil.copy(edge_list, "edges.csv")
    command = "cluster", "edges.csv", *EIGEN, "-o", "out"
    assert cli(*command, "--stop-after", "embedding") == 0
    Path("edges.csv").write_text(edge_list.read_text().replace("\n0,", "\n4,", 1))
    assert cli(*command, "--resume") == 0
    assert summary("out")["reused"] == []


def test_resume_keeps_a_finished_result(edge_list, capsys):
    command = "cluster", edge_list, *EIGEN, "-o", "out", "--resume"
    assert cli(*command) == 0
    before = digest(".")
    assert cli(*command) == 0
    assert "finished already" in capsys.readouterr().err
    assert cli(*command, "--unweighted") == 4
    [only_line] = capsys.readouterr().err.splitlines()  # nothing was converted first
    assert "--overwrite" in only_line
    assert cli(*command, "--seed", 1) == 4
    assert digest(".") == before
    assert cli(*command, "--n-init", 3, "--overwrite") == 0
    assert summary("out")["reused"] == ["store", "embedding"]


def test_a_mistyped_command_does_not_cost_the_checkpoints(store):
    assert cli("cluster", store, *EIGEN, "-o", "out", "--stop-after", "embedding") == 0
    assert cli("cluster", "no-such-file", *EIGEN, "-o", "out") == 2
    assert cli("cluster", store, "-k", 10**6, "-o", "out") == 2
    assert cli("cluster", store, *EIGEN, "-o", "out", "--resume") == 0
    assert summary("out")["reused"] == ["embedding"]


def test_a_damaged_checkpoint_is_made_again(store, expected, capsys):
    command = "cluster", store, *EIGEN, "-o", "out"
    assert cli(*command, "--stop-after", "embedding") == 0
    with Path(".out.partial/result/embedding.npy").open("r+b") as file:
        file.seek(1000)
        file.write(b"damage")
    assert cli(*command, "--resume") == 0
    assert "embedding.npy is damaged" in capsys.readouterr().err
    assert (labels("out"), summary("out")["reused"]) == (expected, [])


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
def test_a_signal_in_the_search_saves_its_labels(ranks, capsys):
    graph = stgl.datasets.block_model(200, 12, 4, redrawn=0.3)
    repeated = [W for W in graph for _ in range(2)]  # so that edges last
    stgl.convert(repeated, "churn")
    command, where = (
        ("cluster", "churn", "-o", "out"),
        ("methods.tracked.search.rounds:Search._cut", 3),
    )
    job = start_with_fault(where, "SIGUSR1", *command, ranks=ranks)
    [message] = errors(finish(job, status=75).stderr)
    assert "stopped by SIGUSR1; the search's state is saved" in message
    assert cli(*command, "--resume") == 0
    assert "the search starts warm" in capsys.readouterr().err
    assert labels("out") == stgl.cluster("churn").labels.tolist()
