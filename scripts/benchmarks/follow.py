"""Following the Bickley jet, and its multiview solve: memory, growth, and beside eigsh."""

import json
import sys
import time
from math import inf
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh

import stgl_dist as stgl
from benchmarks.common import STGL, Row, run, scratch, worker
from benchmarks.ulam import _peak_bytes
from stgl_dist.flows.followed import Tracks
from stgl_dist.methods.multiview.cloud import Cloud
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.dask_session import local_cluster

PARTICLES, TOL = 50, 1e-5
_PATIENCE = 8  # at the largest size, eigsh is stopped after so many times our seconds


def make_store(path: Path, boxes: tuple[int, int], snapshots: int) -> tuple[float, int]:
    """Seconds on two workers, and the larger of their peaks."""
    from distributed import Client

    options: dict[str, Any] = {"boxes": boxes, "times": np.linspace(0, 40, snapshots).tolist()}
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        began = time.perf_counter()
        stgl.ulam("bickley-jet", path, follow=True, particles=PARTICLES, client=client, **options)
        return time.perf_counter() - began, max(client.run(_peak_bytes).values())


def solve(store: Path, *flags: str) -> tuple[dict[str, Any], int]:
    """The summary of a run on two ranks, and twice the peak of the larger."""
    out = store.with_suffix(".result")
    done = run(*STGL, "cluster", store, "-o", out, "--overwrite", "--json", *flags, ranks=2)
    return done.data, 2 * done.peak_bytes


def peer(store: Path, wanted: int, limit: float) -> dict[str, Any]:
    """``eigsh`` on the same Y in SciPy's CSR, to the same residual, for at most ``limit`` s."""
    cloud = Cloud(Communicator(), Tracks(stgl.read(store)), 0)
    groups, blocks, products = Multiview(cloud, range(cloud.n_snapshots)).groups, [], 0
    while groups:
        group = groups.pop()
        n, width = group.matrix.columns.shape
        indices = group.matrix.take(np.arange(n)).columns.ravel()
        indptr = np.arange(n + 1, dtype=np.int32) * width
        arrays = np.sqrt(group.inverse_counts)[indices], indices, indptr
        blocks.append(sp.csr_array(arrays, shape=(n, len(group.inverse_counts))))
    began = time.perf_counter()

    def product(x: np.ndarray) -> np.ndarray:
        nonlocal products
        if time.perf_counter() - began > limit:
            raise TimeoutError
        products += 1
        return np.asarray(sum(Y @ (Y.T @ x) for Y in blocks))

    A, start = LinearOperator((n, n), product, dtype=float), np.random.default_rng(0).normal(size=n)
    try:
        values = eigsh(A, wanted, which="LA", tol=2**0.5 * TOL, v0=start)[0][::-1].tolist()
    except TimeoutError:
        values = None
    return {"seconds": time.perf_counter() - began, "products": products, "values": values}


def against_eigsh(store: Path, summaries: list[dict[str, Any]], patience: float = inf) -> Row:
    ours = median(summary["seconds"]["eigensolve"] for summary in summaries)
    spectrum, size = summaries[0]["spectrum"], summaries[0]["n_trajectories"]
    found = [worker("follow", store, len(spectrum), patience * ours).data for _ in summaries]
    theirs = sorted(found, key=lambda each: each["seconds"])[len(found) // 2]
    # Lanczos may miss one of the six nearly equal eigenvalues, and return a later one instead.
    values = [each for each in theirs["values"] or () if each > spectrum[-1] - TOL]
    if any(min(abs(each - np.array(spectrum))) > TOL for each in values):
        raise RuntimeError(f"eigsh found {theirs['values']}, and the product {spectrum}")
    more, ratio = "" if theirs["values"] else "over ", theirs["seconds"] / ours
    return Row(
        f"The solve on two ranks against `eigsh`, {size:,} particles",
        f"{ours:.1f} s against {more}{theirs['seconds']:.0f} s: {more}{ratio:.1f} times as fast",
    )


def in_snapshots(folder: Path, boxes: tuple[int, int]) -> Row:
    seconds = []
    for count in (100, 400):
        make_store(store := folder / f"snapshots-{count}", boxes, count)
        seconds.append(median(solve(store)[0]["seconds"]["total"] for _ in range(3)))
    return Row(
        f"400 snapshots against 100, {boxes[0] * boxes[1] * PARTICLES:,} particles, to the labels",
        f"{seconds[1]:.1f} s against {seconds[0]:.1f} s: {seconds[1] / seconds[0]:.1f} times",
    )


def measure(quick: bool) -> list[Row]:
    boxes = (80, 24) if quick else (576, 174)
    size = f"{boxes[0] * boxes[1] * PARTICLES:,} particles"
    with scratch() as folder:
        seconds, peak = make_store(store := folder / "jet", boxes, 100)
        summary, memory = solve(store)
        make_store(small := folder / "tenth", (40, 12) if quick else (180, 56), 100)
        return [
            Row(
                f"Following {size} on two workers", f"{seconds:.0f} s, {peak / 1e9:.2f} GB a worker"
            ),
            Row(
                "From that store to the labels, on two ranks",
                f"{summary['seconds']['total']:.0f} s, {memory / 1e9:.1f} GB in all, "
                f"{summary['n_clusters']} sets",
            ),
            against_eigsh(store, [summary], _PATIENCE),
            against_eigsh(small, [solve(small)[0] for _ in range(3)]),
            in_snapshots(folder, (40, 12) if quick else (100, 30)),
        ]


if __name__ == "__main__":
    print(json.dumps(peer(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))))
