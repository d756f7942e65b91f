"""The tracked method on ranks: the same labels, equal shares, and no rank with all the cells."""

import json
import platform

import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.storage.store import part_path
from tests.support import python
from tests.worlds import on_ranks

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::stgl_dist.errors.StglWarning")]

CASES = """
import numpy as np
import stgl_dist as stgl
from dataclasses import replace
from unittest.mock import patch
from stgl_dist.methods.tracked import parameters
from stgl_dist.methods.tracked.propose import louvain, subgraphs

lopsided = np.zeros((2, 3, 3))  # one row outweighs the rest, so a rank is left with none
lopsided[0, 0, 1:] = 1
cases = [
    (stgl.datasets.planted_events(400, 10, degree=8), None),
    (stgl.datasets.benchmark2(), 4),
    (stgl.datasets.block_model(300, 2, 3, degree=5), 4),
    (list(lopsided), 2),
    ([np.ones((2, 2))] * 2, None),
    (stgl.datasets.heavy_tailed(1500, 12, 30, degree=4, lifetime=0.3), None),
    ([W for W in stgl.datasets.block_model(200, 3, 4, degree=8) for _ in range(6)], 3),
]
results = [stgl.cluster(graph, n_clusters=k, restarts=1) for graph, k in cases]
# Signs, similarities, levels and two searches; then what the user knows, on one snapshot.
rng, z = np.random.default_rng(0), np.arange(72) % 9
series = [rng.normal(size=(9, 200))[z] + rng.normal(size=(3, 200))[z % 3] for _ in range(3)]
series = [np.corrcoef(x + rng.normal(size=x.shape)) for x in series]
results.append(stgl.cluster(series, negative="keep", restarts=2))
signed = [W * np.where(np.add.outer(*[np.arange(300)] * 2) % 7, 1, -1) for W in cases[2][0]]
results.append(stgl.cluster(signed[:1], negative="keep", fixed={0: 1, 299: 2}, min_size=5))
# One more is searched as a large record is: on samples of the edges, a few communities at a time.
with patch.object(parameters, "DEFAULTS", replace(parameters.DEFAULTS, budget=1)):
    with patch.object(subgraphs, "_LEAST_TURN", 2000), patch.object(louvain, "_REPLICATED", 0):
        results.append(stgl.cluster(stgl.datasets.heavy_tailed(1200, 12, 12, lifetime=0.5)))
lengths = [round(result.summary["description_length"], 1) for result in results]
found = repr([lengths, [(r.labels.tolist(), r.events, r.hierarchy) for r in results]])
found += repr([r.at_level(-1).confidence.round(3).tolist() for r in results])
"""


def test_any_number_of_ranks_gives_the_same_labels_and_events():
    alone = {}
    exec(CASES, alone)
    printed = on_ranks(3, CASES + "print(found, results[0].summary['engine'])")
    assert [line == f"{alone['found']} slepc" for line in printed.splitlines()] == [True] * 3


def test_ranks_on_unlike_processors_do_not_part_ways(tmp_path):
    """Rank 1 has no vector or fused instructions in its kernels, and on x86 nor has its NumPy."""
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    if platform.machine() == "x86_64":
        extensions = np.show_config("dicts")["SIMD Extensions"].get("found", [])
        plain |= {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(extensions)}
    code = f"""
import os
rank = int(os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"])
if rank:
    os.environ.update({plain!r})
import json, numba, stgl_dist as stgl
found = [numba.config.CPU_NAME]
short_lives = stgl.datasets.heavy_tailed(1500, 12, 40, lifetime=0.3)
for graph in short_lives, stgl.datasets.planted_events(400, 10):
    result = stgl.cluster(graph, restarts=2)
    found.append([result.summary["description_length"], stgl.score(result, graph).ari])
open(f"{{rank}}.json", "w").write(json.dumps(found))
"""
    python(code, ranks=2, cwd=tmp_path, timeout=280)
    first, second = (json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(2))
    assert first[0] != second[0] == "generic"
    assert first[1:] == second[1:]
    assert min(ari for _, ari in first[1:]) > 0.95


def test_ranks_hold_equal_shares_of_the_edges_and_of_the_cells():
    """The vertices are in the order of their degrees. A pair costs as much as ten entries."""
    code = """
import numpy as np, stgl_dist as stgl
from stgl_dist.methods.job import Job
from stgl_dist.methods.settings import Settings
from stgl_dist.methods.tracked import method
from stgl_dist.parallel.mpi import open_communicator
graph = stgl.datasets.heavy_tailed(3000, 10, 30, degree=20, mixing=0.1, redrawn=0)
order = np.argsort(-sum(np.diff(W.indptr) for W in graph))
graph = stgl.read([W[order][:, order] for W in graph])
with open_communicator() as comm:
    job = Job(comm, graph, Settings(method="tracked"))
    record = method._read(job)
    before = len(record.edges.weights) + 10 * record.size,
    before += np.mean(record.edges.neighbours >= record.size),
    model, rough = method._model(job, record)
    record, cells = model.record, model.partition(rough).cells
    after = len(record.edges.weights) + 10 * record.size,
    after += np.mean(record.edges.neighbours >= record.size),
    print(*before, *after, cells.start[-1] / np.sum(cells.ends - cells.born))
"""
    table = np.array([line.split() for line in on_ranks(3, code).splitlines()], float)
    read, crossing, renumbered, still_crossing, cells = table.T
    assert max(read.max(), renumbered.max()) < 1.02 * read.mean()
    assert still_crossing.mean() < crossing.mean() / 2
    assert cells.sum() == pytest.approx(1) and cells.max() < 0.4


@pytest.mark.parametrize("place", [0.1, 0.5, 0.9])
def test_a_part_that_ranks_read_in_shares_is_still_verified(tmp_path, place):
    store = stgl.datasets.block_model(300, 4, 3, output=tmp_path / "store")
    path = part_path(store.path, store._parts[2][0], "weights")
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] += 1
    path.write_bytes(content)
    code = """
import sys, pytest, stgl_dist as stgl
from stgl_dist.methods.tracked.graph.reading import read_record
from stgl_dist.parallel.mpi import open_communicator
with open_communicator() as comm, pytest.raises(stgl.StorageError) as error:
    read_record(stgl.read(sys.argv[1]), comm)
print(error.value)
"""
    assert on_ranks(3, code, store.path).count("its checksum is wrong") == 3
