"""`spectral` from store to labels: beside `eigen` and `eigsh`, at ten times the size, and on ranks.

As a worker, it prints the CPU time that each rank spends outside its waits.
"""

import json
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

import stgl_dist as stgl
from benchmarks.common import STGL, Row, run, scratch, worker
from stgl_dist.methods.settings import Settings
from stgl_dist.parallel import mpi

_SOLVE = "eigensolve", "ascent", "null"  # the stages between the matrix and the embedding


def _model(folder: Path, n: int, M: int) -> Path:
    stgl.datasets.block_model(n, M, 8, degree=16, output=(store := folder / f"{n}-{M}"))
    return store


def _on_two_ranks(store: Path, method: str, repeats: int) -> dict[str, Any]:
    """Each method has its default tolerance."""
    return worker("one_run", store, 8, method, "slepc", Settings.tol, repeats, ranks=2).data


def _tenfold(what: str, small: dict[str, Any], large: dict[str, Any]) -> Row:
    before, after = small["seconds"]["total"], large["seconds"]["total"]
    memory = sum(large["own_bytes"]) / sum(small["own_bytes"])
    measured = f"{before:.1f} s to {after:.1f} s: {after / before:.1f} times the time"
    return Row(what, f"{measured}, {memory:.1f} times the memory")


def _beside_eigen(n: int, ours: dict[str, Any], eigen: dict[str, Any]) -> Row:
    def words(found: dict[str, Any]) -> str:
        seconds, size = found["seconds"]["total"], found["all_bytes"] / 1e9
        return f"{seconds:.0f} s, {size:.1f} GB, ARI {found['ari']:.3f}"

    ratio = ours["seconds"]["total"] / eigen["seconds"]["total"]
    measured = f"{words(ours)}; `eigen` {words(eigen)}: {ratio:.2f} of its time"
    return Row(f"n = {n:,}, M = 10", measured)


def first_solve(store: Path, repeats: int) -> Row:
    from benchmarks.eigensolve import peer_timer

    def solve(ranks: int | None) -> float:
        out = store.with_name("out")
        words = "cluster", store, "-k", 8, "--method", "spectral", "-o", out, "--overwrite"
        run(*STGL, *words, ranks=ranks)
        return sum(stgl.load_result(out).summary["seconds"][stage] for stage in _SOLVE)

    eigsh = peer_timer(store, stgl.cluster(store, 8, method="eigen").eigenvalues.tolist())
    peer = min(eigsh("eigsh", basis, 1) for basis in (24, 48))
    one, two = (median(solve(ranks) for _ in range(repeats)) for ranks in (None, 2))
    measured = f"{one:.1f} s in one process and {two:.1f} s on two ranks, against {peer:.1f} s: "
    measured += f"{peer / one:.1f} and {peer / two:.1f} times as fast"
    return Row("The solve in a fresh process, against `eigsh` on the paper's matrix", measured)


def busiest(store: Path) -> Row:
    seconds = {ranks: max(worker("spectral", store, ranks=ranks).data) for ranks in (1, 8)}
    measured = f"{seconds[1]:.1f} s to {seconds[8]:.2f} s: {seconds[1] / seconds[8]:.1f} times less"
    graph = stgl.read(store)
    shape = f"n = {graph.n_vertices:,}, M = {len(graph)}"
    return Row(f"CPU time outside waits, from one rank to the busiest of 8; {shape}", measured)


def measure(quick: bool) -> list[Row]:
    n, few, M, repeats = (1000, 300, 4, 1) if quick else (100_000, 5000, 100, 3)
    with scratch() as folder:
        small, large = _model(folder, n, 10), _model(folder, 10 * n, 10)
        ours = [_on_two_ranks(store, "spectral", repeats) for store in (small, large)]
        lengths = [
            _on_two_ranks(_model(folder, few, each), "spectral", repeats) for each in (M, 10 * M)
        ]
        return [
            _beside_eigen(10 * n, ours[1], _on_two_ranks(large, "eigen", 1)),
            _tenfold(f"n from {n:,} to {10 * n:,}, M = 10", *ours),
            _tenfold(f"M from {M:,} to {10 * M:,}, n = {few:,}", *lengths),
            first_solve(small, repeats),
            busiest(large),
        ]


def timed_waits() -> list[float]:
    """From now on, the one entry adds up this process's CPU time in waits for messages."""
    waited, wait = [0.0], mpi.wait

    def counted(*arguments: Any, **keywords: Any) -> bool:
        began = time.process_time()
        try:
            return wait(*arguments, **keywords)
        finally:
            waited[0] += time.process_time() - began

    mpi.wait = counted
    return waited


def _busy_seconds(store: str) -> None:
    """PETSc's own waits spin, and cannot be told from its work, so they count as work."""
    options: dict[str, Any] = {"method": "spectral", "engine": "slepc"}
    stgl.cluster(stgl.datasets.block_model(2000, 4, 8), 8, **options)  # loads all code
    waited = timed_waits()
    began = time.process_time()
    stgl.cluster(store, 8, **options)
    busy = time.process_time() - began - waited[0]
    with mpi.open_communicator() as comm:
        everyone = comm.allgather(busy)
    if comm.rank == 0:
        print(json.dumps(everyone))


if __name__ == "__main__":
    _busy_seconds(sys.argv[1])
