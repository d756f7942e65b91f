"""Results with labels of a test's own choice, so that it does not depend on what a method finds."""

import functools
import sys

import numpy as np
import scipy.sparse as sp

import stgl_dist as stgl
from stgl_dist.core.manifest import write_manifest
from stgl_dist.core.snapshots import MemorySnapshots
from stgl_dist.labels.census import Census
from stgl_dist.labels.events import find_events
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.results.files import FORMAT, MANIFEST, write_tables
from stgl_dist.results.label_table import write_paths
from stgl_dist.storage.store import Store, encode_times, write_store
from tests import support

sys.path.append(str(support.ROOT / "scripts"))
from benchmarks import surprise

planted, CHANGES = surprise.planted, surprise.CHANGES


@functools.cache
def _summary():
    summary = stgl.cluster(stgl.datasets.line_graph(), 2, method="eigen").summary
    return {key: value for key, value in summary.items() if key != "checksum"}


def labelled(folder, labels, graph=None, **entries):
    """A result with these labels, shape (M, n), of which -1 is absent; `entries` of its summary."""
    (M, n), k = labels.shape, int(labels.max()) + 1
    graph = graph or MemorySnapshots([sp.csr_array((n, n))] * M)
    flat = labels.ravel()
    paths = LabelledPaths.of_rows(Layout.even(Communicator(), n, M), flat, flat >= 0)
    paths.confidence = np.random.default_rng(0).uniform(0.5, 1, len(paths.labels)).astype("f4")
    census = Census(paths, k)
    sizes, transitions = census.for_writing()
    events = [{**e, "time": e["snapshot"]} for e in find_events(census)]
    write_store(folder / "store", graph)
    listing = write_paths(folder, paths, graph, "active")
    listing |= write_tables(folder, sizes, transitions, events)
    source = {"store": "store", "fingerprint": Store(folder / "store")._fingerprint}
    summary = _summary() | {
        "n_snapshots": M,
        "n_vertices": n,
        "n_clusters": k,
        "coherence": [0.5] * k,
        "times": encode_times(graph.times),
        "input": _summary()["input"] | source | {"info": graph.info},
        "warnings": [],
        "files": listing,
    }
    write_manifest(folder / MANIFEST, FORMAT, 2, summary | entries)
    return stgl.load_result(folder)


def wandering(n, M, k, *, moving=0.05, absent=0.2, seed=0):
    """Labels that drift and have absences, with a split or a merge at every third step."""
    rng, rows = np.random.default_rng(seed), []
    group = np.arange(n) % k
    for t in range(M):
        group = np.where(rng.random(n) < moving * (t > 0), rng.choice(group, n), group)
        one, other = rng.choice(np.unique(group), 2, replace=False)
        if t % 6 == 2:
            group[(group == one) & (rng.random(n) < 0.5)] = k + t // 6
        if t % 6 == 5:
            group[group == one] = other
        rows.append(np.where(rng.random(n) < absent, -1, group))
    return np.array(rows)
