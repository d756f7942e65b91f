"""Ranks on a file system whose clients cache, as NFS's do, and what each rank asks of it."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.faults.file_use import bytes_read, traces
from tests.faults.helpers import EIGEN, cli, labels, unshared
from tests.support import cannot_run, run
from tests.worlds import on_ranks

pytestmark = pytest.mark.mpi

# Each process gets a client of its own, whose kernel caches names, failed lookups and sizes.
NODE = """
bindfs -f -o negative_timeout=0.7,entry_timeout=0.7,attr_timeout=0.7 server shared &
trap 'umount -l shared' EXIT
until mountpoint -q shared; do sleep 0.02; done
"$@"
"""
TWICE = """
import os, sys, threading, time
import stgl_dist as stgl

def look():  # keeps this node's caches as stale as they can be
    while True:
        for name in ("out/summary.json", ".out.partial/result/store/store.json"):
            os.path.exists(f"shared/{name}")
        time.sleep(0.02)

if int(os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]):
    threading.Thread(target=look, daemon=True).start()
for k in (2, 3):
    found = stgl.cluster(sys.argv[1], k, method="eigen", output="shared/out", overwrite=True)
    assert found.n_clusters == found.labels.max() + 1 == k
    assert found.embedding.shape == (5, 400, k)
"""


def test_ranks_whose_nodes_remember_what_was_not_there(edge_list, expected):
    if not shutil.which("bindfs"):
        cannot_run("this needs bindfs")
    Path("server").mkdir()
    Path("shared").mkdir()
    nodes = *unshared(), "mpiexec", "-n", 2, "unshare", "--mount", "sh", "-ec", NODE, "sh"
    run(*nodes, sys.executable, "-c", TWICE, edge_list)
    assert labels("server/out") == expected


BLOCKS = """
import json
from pathlib import Path
import numpy as np
from stgl_dist.errors import StorageError
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.mpi import open_communicator
from stgl_dist.storage import rows

patch(rows, "_BLOCK", 4096)
patch(rows, "_SPANS", 3)
write = rows._write
rng, path = np.random.default_rng(0), Path("rows.npy")

def watched(path, start, pieces, **options):
    blocks.update(range(start // 4096, -(-(start + sum(map(len, pieces))) // 4096)))
    write(path, start, pieces, **options)

def losing(path, start, pieces, **options):
    write(path, start, pieces[:-1] if comm.rank == 1 else pieces, **options)

def failure(call, *arguments):
    try:
        call(*arguments)
    except StorageError as error:
        return str(error)

with open_communicator() as comm:
    patch(rows, "_write", watched)
    for n, shape in [(1, ()), (9, (0,)), (700, ()), *[(900, (3,))] * 12]:
        whole, blocks = rng.random((2 * n, *shape)), set()
        cuts = np.sort(rng.choice([0, 1, 2, *rng.integers(2 * n, size=4)], (2, 2)))
        one, other = (Layout(comm, n, np.array([0, *each, 2 * n])) for each in cuts)
        spans = rows.write_distributed(one, path, whole[one.start : one.stop])
        written = [block for each in comm.allgather(blocks) for block in each]
        assert len(written) == len(set(written))
        assert (np.load(path) == whole.reshape(2, n, *shape)).all()
        assert (rows.read_distributed(other, path, spans) == whole[other.start : other.stop]).all()
    even, said = Layout.even(comm, n, 2), []
    for place in (20, 60, 20_000, -1):
        content = comm.on_root(lambda: bytearray(path.read_bytes()))
        content[place] ^= 1
        comm.on_root(lambda: Path("damaged.npy").write_bytes(content))
        said.append(failure(rows.read_distributed, even, Path("damaged.npy"), spans))
    patch(rows, "_write", losing)
    said.append(failure(rows.write_distributed, even, path, whole[even.start : even.stop]))
    if comm.rank == 0:
        print(json.dumps(said))
"""


def test_no_two_ranks_write_one_block_and_every_byte_is_checked():
    *flipped, lost = json.loads(on_ranks(3, BLOCKS, cwd=Path.cwd()))
    assert all("damaged.npy is damaged" in text for text in flipped)
    assert "did not keep what the ranks wrote" in lost
    assert not list(Path().glob(".*"))


def test_no_rank_does_work_for_each_of_the_others(edge_list):
    if not shutil.which("strace"):
        cannot_run("this needs strace")
    assert cli("convert", edge_list, "-o", "store", "-q") == 0
    store = Path("store").absolute()
    ranks = traces(".", store, 3, *EIGEN)
    parts = [set(re.findall(r"part-\d+", "".join(calls))) for calls in ranks]
    assert sorted(map(len, parts)) == [1, 1, 1]
    ids = sorted(bytes_read(call for call in calls if "vertices." in call) for calls in ranks)
    assert ids[2] - ids[1] >= (store / "vertices.parquet").stat().st_size  # one rank verifies
