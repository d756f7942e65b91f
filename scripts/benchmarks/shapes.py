"""The default method on records of extreme shapes: very long, a star, and a million vertices."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

import stgl_dist as stgl
from benchmarks.common import Row, scratch
from benchmarks.communities import MANY, generate, memory, ours


def _long(snapshots: int, store: Path) -> None:
    options = {"degree": 0.1, "redrawn": 0.001, "output": store, "overwrite": True}
    stgl.datasets.heavy_tailed(2000, snapshots, 10, **options)


def _star(leaves: int, store: Path) -> None:
    ends = np.zeros(leaves, int), np.arange(1, leaves + 1)
    W = sp.csr_array((np.ones(leaves, np.float32), ends), (leaves + 1, leaves + 1))
    stgl.convert([W + W.T] * 2, store, overwrite=True)


def measure(quick: bool) -> list[Row]:
    scale, rows = 100 if quick else 1, []
    with scratch() as folder:
        store = generate(MANY, folder / "store", True)
        for make, size, title in (
            (_long, 10_000 // scale, "snapshots of 100 edges"),
            (_star, 3_000_000 // scale, "leaves of a star, in two snapshots"),
        ):
            runs = []
            for each in (size // 10, size):
                make(each, store)
                runs.append(ours(store, "active"))
            tenth, whole = (run["seconds"] for run in runs)
            measured = f"{whole:.1f} s, {whole / tenth:.1f} times a tenth's; GB {memory(runs[1])}"
            rows.append(Row(f"{size:,} {title}", measured))
        n = 1_000_000 // scale
        stgl.datasets.block_model(n, 10, 8, degree=16, output=store, overwrite=True)
        run = ours(store, "all", 2, 8)
        measured = f"{run['seconds']:.0f} s, ARI {run['ari']:.3f}; GB {memory(run)}"
    return [*rows, Row(f"Block model, n = {n:,}, M = 10, degree 16, k = 8, two ranks", measured)]
