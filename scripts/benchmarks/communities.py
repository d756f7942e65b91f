"""The default method against temporal Leiden and multilayer Infomap, by time and by ARI.

The peers use one core, and their time is the CPU time of their own call alone; ours is the time
on the clock, in one process. A peer that meets its cap gives a lower bound on the ratio.
"""

import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import scipy.sparse as sp
from pyarrow import csv

import stgl_dist as stgl
from benchmarks.cases import Sample
from benchmarks.common import STGL, Row, run, scratch
from benchmarks.peers import GRIDS, NAMES, run_peer
from stgl_dist.datasets import block_model


def _against(
    work: str, sample: Sample, seconds: float, ari: float, peers: list[str], cap: int, target: int
) -> Row:
    """Compare with the fastest of ``peers``, each at the first setting of its grid."""
    outcomes = {peer: run_peer(peer, sample.graph, GRIDS[peer][0], cap) for peer in peers}
    fastest = min(outcomes.values(), key=lambda outcome: outcome.seconds)
    ratio = fastest.seconds / seconds
    parts = [f"{seconds:.2f} s, ARI {ari:.3f}"]
    for peer, outcome in outcomes.items():
        if outcome.labels is None:
            parts.append(f"{NAMES[peer]} stopped unfinished at its cap of {cap} s")
        else:
            parts.append(
                f"{NAMES[peer]} {outcome.seconds:.1f} s, ARI {sample.ari(outcome.labels):.3f}"
            )
    met: bool | None = ratio >= target
    if fastest.labels is None:
        parts.append(f"more than {ratio:.1f} times")
        met = met or None  # a bound below the target decides nothing
    else:
        parts.append(f"{ratio:.1f} times")
        met = met and round(ari, 3) >= round(sample.ari(fastest.labels), 3)
    return Row(work, "; ".join(parts), f"{target} times, at equal or better ARI", met)


def _in_memory(n: int, M: int, cap: int) -> Row:
    graph = block_model(n, M)
    stgl.cluster(block_model(100, 3), 5)  # compile
    sample, times = Sample(graph, graph.truth), []
    for _ in range(3):
        began = time.perf_counter()
        result = stgl.cluster(graph, 5)
        times.append(time.perf_counter() - began)
    work = f"`stgl.cluster`, k given, Drift with n = {n:,}, M = {M}"
    return _against(
        work, sample, np.median(times), sample.ari(result.labels), ["leidenalg"], cap, 30
    )


def _write_edges(graph: stgl.Snapshots, path: Path) -> None:
    """One line an edge; an edge of weight 2 gets two."""
    tables = []
    for t, W in enumerate(sp.coo_array(sp.triu(each)) for each in graph):
        source, target = (np.repeat(ends, W.data.astype(int)) for ends in (W.row, W.col))
        tables.append(
            pa.table({"time": np.full(len(source), t), "source": source, "target": target})
        )
    csv.write_csv(pa.concat_tables(tables), path)


def _from_file(n: int, M: int, cap: int) -> Row:
    graph = block_model(n, M)
    with scratch() as folder:
        _write_edges(graph, folder / "edges.csv")
        command = *STGL, "cluster", folder / "edges.csv", "--window", 1, "-o", folder / "out"
        run(*command)  # compile
        seconds = run(*command, "--overwrite").seconds
        ari = stgl.score(folder / "out", graph).ari
    work = f"File to labels, `stgl cluster`, k left out, Drift with n = {n:,}, M = {M}"
    return _against(work, Sample(graph, graph.truth), seconds, ari, list(GRIDS), cap, 50)


def measure(quick: bool) -> list[Row]:
    if quick:
        return [_in_memory(300, 8, 3), _from_file(500, 8, 3)]
    return [_in_memory(1000, 40, 100), _from_file(10_000, 40, 100)]
