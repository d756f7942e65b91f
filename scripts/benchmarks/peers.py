"""Temporal Leiden and multilayer Infomap, each run in a child process with a cap on CPU time."""

import importlib.metadata
import json
import os
import resource
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.common import scratch
from stgl_dist.graph.snapshots import MemorySnapshots, Snapshots
from stgl_dist.graph.store import Store, write_store
from stgl_dist.storage.manifest import fingerprint

NAMES = {"leidenalg": "Temporal Leiden", "infomap": "Multilayer Infomap"}
# Leiden's coupling is in units of the mean edge weight. Infomap's reach is how many snapshots
# away its walker may relax to.
GRIDS: dict[str, list[dict[str, float]]] = {
    "leidenalg": [
        {"coupling": 2, "resolution": 1},
        {"coupling": 4, "resolution": 1},
        {"coupling": 2, "resolution": 2},
        {"coupling": 8, "resolution": 1},
    ],
    "infomap": [
        {"relax_rate": 0.5, "reach": 1},
        {"relax_rate": 0.8, "reach": 2},
        {"relax_rate": 0.15, "reach": 1},
    ],
}


@dataclass
class Outcome:
    """``labels`` is None if the cap ended the run. ``seconds`` is CPU time in the peer's calls."""

    labels: np.ndarray | None
    seconds: float


def _edges(graph: Snapshots) -> list[sp.coo_array]:
    return [sp.coo_array(W if graph.directed else sp.triu(W)) for W in graph]


def _start_clock(cap: int) -> float:
    """The CPU time now; the system ends this process ``cap`` seconds of it later."""
    now, hard = time.process_time(), resource.getrlimit(resource.RLIMIT_CPU)[1]
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (int(now) + 1 + cap, hard))
    return now


def _leiden(graph: Snapshots, cap: int, coupling: float, resolution: float) -> Outcome:
    import igraph
    import leidenalg

    edges, layers = _edges(graph), []
    for W in edges:
        layer = igraph.Graph(graph.n_vertices, np.c_[W.row, W.col].tolist(), graph.directed)
        layer.es["weight"], layer.vs["id"] = W.data.tolist(), range(graph.n_vertices)
        layers.append(layer)
    unit = sum(W.sum() for W in edges) / sum(W.nnz for W in edges)
    began = _start_clock(cap)
    labels, _ = leidenalg.find_partition_temporal(
        layers,
        leidenalg.RBConfigurationVertexPartition,
        interslice_weight=max(1, round(coupling * unit)),  # with a fraction it may never end
        resolution_parameter=resolution,
        seed=0,
    )
    return Outcome(np.array(labels), time.process_time() - began)


def _infomap(graph: Snapshots, cap: int, relax_rate: float, reach: int) -> Outcome:
    import infomap

    options = f"--multilayer-relax-rate {relax_rate} --multilayer-relax-limit {reach}"
    model = infomap.Infomap(f"--two-level --silent {options}" + " --directed" * graph.directed)
    for t, W in enumerate(_edges(graph)):
        for link in zip(W.row.tolist(), W.col.tolist(), W.data.tolist(), strict=True):
            model.add_multilayer_intra_link(t, *link)
    began = _start_clock(cap)
    result = model.run()
    seconds = time.process_time() - began
    labels = np.full((len(graph), graph.n_vertices), -1)
    for node in result.nodes(states=True):
        labels[node.layer_id, node.node_id] = node.module_id
    return Outcome(labels, seconds)


def run_peer(peer: str, graph: Snapshots, setting: dict[str, Any], cap: int) -> Outcome:
    """Run a peer for at most ``cap`` seconds of CPU time, not counting imports and loading."""
    with scratch() as folder:
        write_store(folder / "store", graph)
        status = subprocess.run(
            [sys.executable, "-m", __name__, peer, folder, json.dumps(setting), str(cap)],
            env={**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)},
        ).returncode
        if status == -signal.SIGXCPU:
            return Outcome(None, cap)
        if status:
            raise RuntimeError(f"{NAMES[peer]} failed with status {status}")
        return _load(folder / "outcome.npz")


def cached_peer(peer: str, graph: Snapshots, setting: dict[str, Any], cap: int) -> Outcome:
    """The same, but reusing any run on these matrices with this setting, version and time."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    content = MemorySnapshots(graph, directed=graph.directed)._fingerprint
    key = fingerprint(content, peer, importlib.metadata.version(peer), setting)
    path = home / "stgl_dist" / "peers" / f"{key}.npz"
    if path.exists():
        outcome = _load(path)
        if outcome.labels is not None or outcome.seconds >= cap:
            return outcome
    outcome = run_peer(peer, graph, setting, cap)
    path.parent.mkdir(parents=True, exist_ok=True)
    _save(path, outcome)
    return outcome


def _save(path: Path, outcome: Outcome) -> None:
    partial = path.with_suffix(f".{os.getpid()}.npz")
    np.savez_compressed(partial, **{k: v for k, v in vars(outcome).items() if v is not None})
    partial.replace(path)


def _load(path: Path) -> Outcome:
    with np.load(path) as saved:
        return Outcome(saved.get("labels"), float(saved["seconds"]))


if __name__ == "__main__":
    name, place, keywords, limit = sys.argv[1:]
    snapshots = Store(Path(place) / "store")
    method = _leiden if name == "leidenalg" else _infomap
    _save(Path(place) / "outcome.npz", method(snapshots, int(limit), **json.loads(keywords)))
