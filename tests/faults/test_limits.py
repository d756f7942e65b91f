"""Limits that a machine or MPI sets: address space, CPU quota, and the size of a message."""

import json
import re
import sys
from pathlib import Path

import pytest

from tests.faults.helpers import errors, with_mounts
from tests.support import python, run
from tests.support import stgl as run_stgl

UNDER_A_LIMIT = """
import resource, sys
from pathlib import Path
import stgl_dist.pipeline.run
from stgl_dist.cli.main import main
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9,) * 2)
sys.exit(main(sys.argv[1:]))
"""


def test_a_problem_beyond_ulimit_is_refused():
    run_stgl("generate", "block-model", "--vertices", 20_000, "--snapshots", 4, "-o", "store")
    command = "cluster", "store", "--method", "eigen", "-k", 1000, "-o", "out"
    [message] = errors(python(UNDER_A_LIMIT, *command, status=3).stderr)
    assert re.search(r"needs about [3-9]\.\d+ GB .* have [01]\.\d+ GB each", message)


@pytest.mark.parametrize(
    ("group", "files", "threads"),
    [
        ("0::/job", {"cpu.max": "50000 100000", "job/cpu.max": "max 100000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "250000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
    ids=["cgroup 2", "cgroup 1", "no quota"],
)
def test_the_threads_keep_to_a_cpu_quota(group, files, threads):
    # Only root may set a real quota, so the run is shown the files of a group that has one.
    Path("groups").write_text(group + "\n")
    for name, text in files.items():
        Path("cgroup", name).parent.mkdir(parents=True, exist_ok=True)
        Path("cgroup", name).write_text(text + "\n")
    limited = with_mounts("mount --bind cgroup /sys/fs/cgroup; mount --bind groups /proc/$$/cgroup")
    code = """
import os
os.sched_getaffinity = lambda _: range(64)
from stgl_dist.parallel.threads import thread_count
print(thread_count())"""
    done = run(*limited, sys.executable, "-c", code, env={"OMP_NUM_THREADS": ""})
    assert int(done.stdout) == threads


IN_PIECES = """
import time
from stgl_dist.parallel import mpi
mpi._PIECE_BYTES = 1000
with mpi.open_communicator() as comm:
    words = [bytes([rank, 7]) * 1700 * rank for rank in range(comm.size)]
    assert comm.allgather(words[comm.rank]) == words
    assert comm.broadcast(words[comm.rank], root=2) == words[2]
    before = comm.waited
    time.sleep(0.5 * (comm.rank == 1))
    comm.sum(1)
    waits = comm.allgather(comm.waited - before)
    assert waits[1] < min(waits[0], waits[2])
"""


@pytest.mark.mpi
def test_long_messages_travel_in_pieces_and_waits_are_counted():
    python(IN_PIECES, ranks=3)


def test_a_numba_without_the_caches_internals_still_runs():
    code = """
import logging, numba
logging.basicConfig()
del numba.core.dispatcher.Dispatcher.enable_caching
import numpy as np
from stgl_dist.core.jit import kernel, last_not_above
print(kernel(last_not_above)(np.arange(5), 3))"""
    done = python(code)
    assert done.stdout == "3\n"
    assert "every run compiles again: Numba" in done.stderr


def test_compile_rehearses_a_job_and_leaves_nothing_behind(tmp_path):
    done = run_stgl("compile", "eigen", "--json", env={"TMPDIR": str(tmp_path)})
    assert list(json.loads(done.stdout)["seconds"]) == ["eigen"]
    assert not list(tmp_path.iterdir())
    assert "there is no job 'all'" in run_stgl("compile", "all", status=2).stderr
