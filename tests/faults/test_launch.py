"""stgl.launch: ranks started from a process that is not one of them."""

import signal
import sys
from datetime import timedelta
from pathlib import Path

import pytest

import stgl_dist as stgl
from tests.faults.helpers import await_
from tests.support import finish, start

pytestmark = pytest.mark.mpi


@pytest.mark.dask
def test_matrices_in_memory_reach_the_ranks_and_the_workers(store, expected, client, capsys):
    result = stgl.launch(list(stgl.read(store)), 3, ranks=2, method="eigen", client=client)
    assert result.labels.tolist() == expected
    how = [result.summary[key] for key in ("engine", "ranks", "dask_workers")]
    assert how == ["slepc", 2, 2]
    assert "the eigen-solve starts" in capsys.readouterr().err
    assert [path.name for path in result.path.parent.glob(".*")] == []


def test_the_ranks_error_is_raised_as_itself(edge_list):
    options = {"window": timedelta(seconds=2), "time_unit": "s", "output": "$(odd) name"}
    with pytest.raises(stgl.InputError, match="there are only 400 vertices"):
        stgl.launch(edge_list, 500, ranks=2, **options)


@pytest.mark.parametrize(
    ("launcher", "said"),
    [
        ("no-such-launcher -n {ranks}", "is not on PATH"),
        ("env", "ranks is 2, but the launcher started 1"),
        (["sh", "-c", "echo no nodes for {ranks}; exit 9"], "(?s)status 9.*no nodes for 2"),
    ],
)
def test_a_wrong_launcher_is_explained(launcher, said, store):
    with pytest.raises(stgl.SetupError, match=said):
        stgl.launch(store, 3, ranks=2, launcher=launcher, output="out", quiet=True)
    assert not list(Path().iterdir())


def test_wrong_arguments_start_nothing(store):
    with pytest.raises(stgl.InputError, match="ranks must be"):
        stgl.launch(store, ranks=0)
    with pytest.raises(TypeError, match="did you mean window"):
        stgl.launch(store, ranks=2, windows="1h")


def test_interrupting_the_caller_stops_the_ranks(store):
    code = "import sys, stgl_dist as stgl; stgl.launch(sys.argv[1], 3, ranks=2, method='eigen', "
    code += "n_init=10**7, output='out')"  # k-means that would not end
    caller = start(sys.executable, "-c", code, store)
    await_(Path(".out.partial/result/embedding-stage.json").exists, caller)
    caller.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in finish(caller, status=-signal.SIGINT).stderr
    result = stgl.cluster(store, 3, method="eigen", output="out", resume=True)  # the lock is free
    assert result.summary["reused"] == ["embedding"]
