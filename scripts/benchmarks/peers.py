"""Other methods, each at one untuned setting, in a child process with a cap on CPU time."""

import functools
import importlib.metadata
import os
import random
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
from stgl_dist.core.manifest import fingerprint
from stgl_dist.core.snapshots import MemorySnapshots, Snapshots
from stgl_dist.storage.store import Store, write_store

# Each peer's title, and the package that provides it.
PEERS = {
    "summed": ("Leiden on the sum", "igraph"),
    "matched": ("Leiden by snapshot, matched", "igraph"),
    "infomap": ("Multilayer Infomap", "infomap"),
    "nested": ("Nested block model on the sum", "graph-tool"),
}
# graph-tool is not on PyPI, so it has a Python of its own.
_NESTED = [
    os.environ.get("GRAPH_TOOL_PYTHON", "/usr/bin/python3"),
    "-IWignore",
    str(Path(__file__).with_name("nested_peer.py")),
]


@dataclass
class Outcome:
    """``labels`` is None if the cap ended the run. ``seconds`` is CPU time in the peer's calls.

    A peer with levels has a row of labels for each, and not for each snapshot.
    """

    labels: np.ndarray | None
    seconds: float


@functools.cache
def version(package: str) -> str:
    if package == "graph-tool":
        return subprocess.check_output(_NESTED, text=True).strip()
    return importlib.metadata.version(package)


def _edges(graph: Snapshots) -> list[sp.coo_array]:
    return [sp.coo_array(W if graph.directed else sp.triu(W)) for W in graph]


def _start_clock(cap: int) -> float:
    """The CPU time now; the system ends this process ``cap`` seconds of it later."""
    now, hard = time.process_time(), resource.getrlimit(resource.RLIMIT_CPU)[1]
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (int(now) + 1 + cap, hard))
    return now


def _modularity(W: Any) -> np.ndarray:
    import igraph

    W = sp.coo_array(sp.triu(W + W.T))
    layer = igraph.Graph(W.shape[0], np.c_[W.row, W.col])
    return np.array(layer.community_leiden("modularity", W.data, n_iterations=-1).membership)


def _summed(graph: Snapshots, cap: int) -> Outcome:
    began = _start_clock(cap)
    labels = np.tile(_modularity(sum(graph[1:], graph[0])), (len(graph), 1))
    return Outcome(labels, time.process_time() - began)


def _matched(graph: Snapshots, cap: int) -> Outcome:
    """A group takes the label that most of its members last had, largest overlaps first."""
    began, fresh = _start_clock(cap), 0
    labels, last = np.full((len(graph), graph.n_vertices), -1), np.full(graph.n_vertices, -1)
    for t, W in enumerate(graph):
        if not (active := np.flatnonzero(W.sum(axis=0) + W.sum(axis=1))).size:
            continue
        groups = _modularity(W[active][:, active])
        names, taken = fresh + np.arange(groups.max() + 1), set()
        pairs, counts = np.unique([groups, last[active]], axis=1, return_counts=True)
        for group, old in pairs.T[np.argsort(-counts, kind="stable")].tolist():
            if old >= 0 and old not in taken and names[group] >= fresh:
                names[group] = old
                taken.add(old)
        labels[t, active] = last[active] = names[groups]
        fresh += len(names)
    return Outcome(labels, time.process_time() - began)


def _infomap(graph: Snapshots, cap: int) -> Outcome:
    import infomap

    options = "--multilayer-relax-rate 0.5 --multilayer-relax-limit 1"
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


def _write_sum(folder: Path, graph: Snapshots) -> None:
    """The multigraph that has an edge for each snapshot in which two vertices are linked."""
    first, *others = ((W > 0).astype(np.int64) for W in _edges(graph))
    total = sp.coo_array(sum(others, first))
    edges = np.c_[total.row, total.col, total.data]
    np.savez(folder / "edges.npz", edges=edges, n=graph.n_vertices, directed=graph.directed)


def run_peer(peer: str, graph: Snapshots, cap: int) -> Outcome:
    """Run a peer for at most ``cap`` seconds of CPU time, not counting imports and loading."""
    with scratch() as folder:
        if peer == "nested":
            _write_sum(folder, graph)
            command = [*_NESTED, str(folder), str(cap)]
        else:
            write_store(folder / "store", graph)
            command = [sys.executable, "-m", __name__, peer, str(folder), str(cap)]
        environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)}
        status = subprocess.run(command, env=environment).returncode
        if status == -signal.SIGXCPU:
            return Outcome(None, cap)
        if status:
            raise RuntimeError(f"{PEERS[peer][0]} failed with status {status}")
        return _load(folder / "outcome.npz")


def cached_peer(peer: str, graph: Snapshots, cap: int) -> Outcome:
    """The same, but reusing any run on these matrices with this version and time."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    content = MemorySnapshots(graph, directed=graph.directed)._fingerprint
    key = fingerprint(content, peer, version(PEERS[peer][1]))
    path = home / "stgl_dist" / "peers" / f"{key}.npz"
    if path.exists():
        outcome = _load(path)
        if outcome.labels is not None or outcome.seconds >= cap:
            return outcome
    outcome = run_peer(peer, graph, cap)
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
    name, place, limit = sys.argv[1:]
    random.seed(0)  # igraph draws from it
    method = {"summed": _summed, "matched": _matched, "infomap": _infomap}[name]
    _save(Path(place) / "outcome.npz", method(Store(Path(place) / "store"), int(limit)))
