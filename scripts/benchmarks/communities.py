"""The default method against temporal Leiden and multilayer Infomap, by time and by ARI.

The peers use one core, and their time is the CPU time of their own call alone; ours is the median
on the clock, in one process. A peer that meets its cap gives a lower bound on the ratio.
"""

import math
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
    sample: Sample, seconds: float, ari: float, peers: list[str], cap: int
) -> tuple[str, float, float]:
    """A description, and the fastest peer's time over ours and its ARI (0 if it did not finish).

    Each peer runs at the first setting of its grid, and for no longer than an earlier one took.
    """
    parts, fastest, their_ari = [f"{seconds:.2f} s, ARI {ari:.3f}"], float(cap), None
    for peer in peers:
        outcome = run_peer(peer, sample.graph, GRIDS[peer][0], math.ceil(fastest))
        if outcome.labels is None:
            parts.append(f"{NAMES[peer]} stopped unfinished at a cap of {outcome.seconds:.0f} s")
            continue
        score = sample.ari(outcome.labels)
        parts.append(f"{NAMES[peer]} {outcome.seconds:.1f} s, ARI {score:.3f}")
        if outcome.seconds < fastest:
            fastest, their_ari = outcome.seconds, score
    parts.append("more than " * (their_ari is None) + f"{fastest / seconds:.1f} times")
    return "; ".join(parts), fastest / seconds, their_ari or 0.0


def _cap(seconds: float, target: int) -> int:
    """Long enough to decide whether the target is met."""
    return max(100, math.ceil(1.05 * target * seconds))


def _in_memory(n: int, M: int) -> Row:
    graph = block_model(n, M)
    stgl.cluster(block_model(100, 3), 5)  # compile
    sample, times = Sample(graph, graph.truth), []
    for _ in range(3):
        began = time.perf_counter()
        result = stgl.cluster(graph, 5)
        times.append(time.perf_counter() - began)
    work = f"`stgl.cluster`, k given, Drift with n = {n:,}, M = {M}"
    seconds, ari = float(np.median(times)), sample.ari(result.labels)
    text, ratio, _ = _against(sample, seconds, ari, ["leidenalg"], _cap(seconds, 30))
    return Row(work, text, "30 times", ratio >= 30)


def _write_edges(graph: stgl.Snapshots, path: Path) -> None:
    """One line an edge; an edge of weight 2 gets two."""
    tables = []
    for t, W in enumerate(sp.coo_array(sp.triu(each)) for each in graph):
        source, target = (np.repeat(ends, W.data.astype(int)) for ends in (W.row, W.col))
        tables.append(
            pa.table({"time": np.full(len(source), t), "source": source, "target": target})
        )
    csv.write_csv(pa.concat_tables(tables), path)


def _from_file(n: int, M: int) -> Row:
    graph = block_model(n, M)
    with scratch() as folder:
        _write_edges(graph, folder / "edges.csv")
        command = *STGL, "cluster", folder / "edges.csv", "--window", 1, "-o"
        run(*command, folder / "out")  # compile
        seconds = float(np.median([run(*command, folder / str(k)).seconds for k in range(7)]))
        ari = stgl.score(folder / "out", graph).ari
    work = f"File to labels, `stgl cluster`, k left out, Drift with n = {n:,}, M = {M}"
    sample, peers = Sample(graph, graph.truth), ["infomap", "leidenalg"]
    text, ratio, theirs = _against(sample, seconds, ari, peers, _cap(seconds, 50))
    met = ratio >= 50 and round(ari, 3) >= round(theirs, 3)
    return Row(work, text, "50 times, at equal or better ARI", met)


def measure(quick: bool) -> list[Row]:
    if quick:
        return [_in_memory(300, 8), _from_file(500, 8)]
    return [_in_memory(1000, 40), _from_file(10_000, 40)]
