"""The default method from a store, with one search, against NetworKit's PLM on each snapshot.

Run as a module, it is the worker that times one or the other.
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import stgl_dist as stgl
from benchmarks.common import scratch, table, worker
from benchmarks.one_run import peak_bytes, resident_bytes
from benchmarks.spectral import timed_waits
from benchmarks.traffic import kept_communicators
from stgl_dist.parallel.mpi import open_communicator
from stgl_dist.pipeline.memory import PROCESS_BYTES, estimator

Model = dict[str, Any]  # keywords of stgl.datasets.heavy_tailed

_SMALL = "small"  # a store beside the one that is timed

FEW = {"n_vertices": 100_000, "n_snapshots": 10, "n_clusters": 8, "degree": 16, "mixing": 0.25}
MANY = {"n_vertices": 20_000, "n_snapshots": 20, "n_clusters": 200, "degree": 5}
THIN = {
    "n_vertices": 200_000,
    "n_snapshots": 50,
    "n_clusters": 1000,
    "degree": 10.5,
    "lifetime": 0.1,
}
LARGE = THIN | {"n_vertices": 4_000_000, "n_snapshots": 100, "n_clusters": 20_000, "degree": 5.3}
HEADER = [
    "Model",
    "`tracked`, s",
    "ARI",
    "PLM, s",
    "ARI by snapshot",
    "Time / PLM's",
    "GB (estimate)",
]


def generate(model: Model, path: Path, quick: bool) -> Path:
    small = {name: max(model[name] // 50, 8) for name in ("n_vertices", "n_clusters") if quick}
    stgl.datasets.heavy_tailed(**model | small, output=path, overwrite=True)
    stgl.datasets.heavy_tailed(300, 4, output=path.with_name(_SMALL), overwrite=True)
    return path


def spread(runs: list[dict[str, Any]]) -> tuple[float, str]:
    """The median of the runs' times, and the same in words with the range."""
    times = [run["seconds"] for run in runs]
    median, extent = float(np.median(times)), f" ({min(times):.1f} to {max(times):.1f})"
    return median, f"{median:.1f}" + extent * (len(times) > 1)


def ours(store: Path, rows: str = "all", ranks: int | None = None, k: int = 0) -> dict[str, Any]:
    return worker("communities", "tracked", store, rows, k, ranks=ranks).data


def memory(run: dict[str, Any]) -> str:
    return f"{sum(run['bytes']) / 1e9:.2f} ({run['estimate'] / 1e9:.2f})"


def compared(name: str, store: Path, repeats: int, *options: Any) -> list[str]:
    """A row under ``HEADER``. The two take turns, since the pace of a shared machine drifts."""
    turns = [
        (ours(store, *options), worker("communities", "plm", store).data) for _ in range(repeats)
    ]
    (time_1, words_1), (time_2, words_2) = (spread(list(runs)) for runs in zip(*turns, strict=True))
    one, other = turns[0]
    scores = f"{one['ari']:.3f}", f"{other['ari']:.3f}"
    print(name, one["stages"], file=sys.stderr)
    return [name, words_1, scores[0], words_2, scores[1], f"{time_1 / time_2:.1f}", memory(one)]


def measure(quick: bool) -> dict[str, str]:
    with scratch() as folder:
        rows = [
            compared(name, generate(model, folder / "store", quick), 1 if quick else 3)
            for name, model in {"Few": FEW, "Many": MANY, "Thin": THIN}.items()
        ]
    return {"communities": table(HEADER, rows)}


def _plm(store: str) -> dict[str, Any]:
    import networkit

    networkit.setNumberOfThreads(2)
    graph, seconds, scores = stgl.read(store), 0.0, []
    for W, truth in zip(graph, graph.truth, strict=True):
        active = np.flatnonzero(np.diff(W.indptr))
        upper = sp.triu(W[active][:, active]).tocoo()
        ends = upper.row.astype(np.uint64), upper.col.astype(np.uint64)
        snapshot = networkit.GraphFromCoo((upper.data, ends), n=len(active), weighted=True)
        began = time.perf_counter()
        found = networkit.community.PLM(snapshot, refine=True).run()
        seconds += time.perf_counter() - began
        scores.append(stgl.score([found.getPartition().getVector()], truth[active]).ari)
    return {"seconds": seconds, "ari": float(np.mean(scores))}


def _tracked(store: str, rows: str, k: str) -> dict[str, Any] | None:
    warnings.simplefilter("ignore", stgl.StglWarning)
    comms, waited = kept_communicators(), timed_waits()
    with open_communicator() as comm:
        stgl.cluster(Path(store).with_name(_SMALL), rows=rows)  # loads the code
        interpreter = resident_bytes()
        began, busy = time.perf_counter(), time.process_time() - waited[0]
        result = stgl.cluster(store, int(k) or None, rows=rows, restarts=1)
        busy = time.process_time() - waited[0] - busy
        found = {"seconds": time.perf_counter() - began, "bytes": comm.allgather(peak_bytes())}
        traffic = (comms or [comm])[-1].traffic
        found |= {name: comm.max(traffic[name]) for name in ("messages", "reductions")}
        found |= {"sent": comm.max(traffic["bytes"]), "busy": comm.max(busy)}
        found["own_bytes"] = comm.max(peak_bytes() - interpreter)
    if comm.rank:
        return None
    needed = estimator(stgl.read(store), "tracked", None)(comm.size) + comm.size * PROCESS_BYTES
    stages = {stage: round(seconds, 1) for stage, seconds in result.summary["seconds"].items()}
    found |= {"pairs": int(result.sizes.sum()), "cells": int(np.count_nonzero(result.sizes))}
    ari = stgl.score(result, store).ari if Path(store, "truth.npy").exists() else None
    return found | {"ari": ari, "estimate": needed, "stages": stages}


if __name__ == "__main__":
    if outcome := {"plm": _plm, "tracked": _tracked}[sys.argv[1]](*sys.argv[2:]):
        print(json.dumps(outcome))
