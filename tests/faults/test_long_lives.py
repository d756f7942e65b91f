"""A process that solves again and again, and ranks that work in separate groups."""

import json

import pytest

from tests.support import python

pytestmark = pytest.mark.mpi

MANY_SOLVES = """
import gc, json, psutil, stgl_dist as stgl
from mpi4py import MPI
graph, me, used = stgl.datasets.block_model(120, 3, 2), psutil.Process(), []
for solve in range(200):
    stgl.cluster(graph, 2, method="eigen", engine="slepc", n_init=1, comm=MPI.COMM_WORLD)
    if solve in (39, 199):
        gc.collect()
        used.append([me.memory_info().rss, me.num_fds(), len(gc.get_objects())])
growth = MPI.COMM_WORLD.gather([after - before for before, after in zip(*used)])
if growth:
    print(json.dumps(growth))
"""
GROUPS = """
import json, sys, warnings, stgl_dist as stgl
from mpi4py import MPI
world = MPI.COMM_WORLD
group = world.Split(world.rank == 0)
if world.rank:  # rank 0 stays out, and has not even loaded PETSc
    try:
        stgl.cluster(sys.argv[1], 2 + world.rank, comm=group)
    except stgl.InputError as error:
        assert "different snapshots or settings" in str(error)
    else:
        raise AssertionError("ranks that disagree were not refused")
    labels = stgl.cluster(sys.argv[1], 3, method="eigen", comm=group).labels.tolist()
    with warnings.catch_warnings(record=True) as said:
        asked = stgl.cluster(sys.argv[1], 3, method="eigen", engine="slepc", comm=MPI.COMM_SELF)
    assert (asked.summary["engine"], asked.labels.tolist()) == ("scipy", labels)
    assert "first import slepc4py.SLEPc" in str(said[0].message)
found = world.gather(labels if world.rank else None)

from petsc4py import PETSc
from slepc4py import SLEPc
assert PETSc.COMM_WORLD.size == 3
if world.rank:
    again = stgl.cluster(sys.argv[1], 3, method="eigen", comm=group)
    assert (again.summary["engine"], again.labels.tolist()) == ("slepc", labels)
vector = PETSc.Vec().createMPI(6)
vector.set(1)
assert vector.sum() == 6
if world.rank == 0:
    print(json.dumps(found[1:]))
"""


def test_memory_stays_flat_over_200_solves():
    for memory, files, objects in json.loads(python(MANY_SOLVES, ranks=2).stdout):
        assert memory < 3_000_000
        assert files == 0
        assert objects < 160


def test_a_sub_communicator_leaves_the_other_ranks_and_their_petsc_alone(store, expected):
    assert json.loads(python(GROUPS, store, ranks=3, timeout=100).stdout) == [expected, expected]
