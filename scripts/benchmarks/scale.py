"""From store to labels on two ranks: a million vertices, and ten times the size."""

from typing import Any

import stgl_dist as stgl
from benchmarks.common import Row, scratch, worker

METHODS = "eigen", "tracked"


def _runs(n: int, M: int) -> dict[str, Any]:
    with scratch() as folder:
        stgl.datasets.block_model(n, M, 8, degree=16, output=folder / "model")
        repeats = 2 if n * M <= 10**6 else 1
        runs = {
            method: worker("one_run", folder / "model", 8, method, "slepc", 1e-6, repeats, ranks=2)
            for method in METHODS
        }
    return {method: each.data for method, each in runs.items()}


def _tenfold(what: str, small: dict[str, Any], large: dict[str, Any]) -> list[Row]:
    rows = []
    for method in METHODS:
        before, after = small[method]["seconds"]["total"], large[method]["seconds"]["total"]
        memory = sum(large[method]["own_bytes"]) / sum(small[method]["own_bytes"])
        measured = f"{before:.1f} s to {after:.1f} s: {after / before:.1f} times the time"
        met = after <= 13 * before and memory <= 11
        step = "sweeps" if method == "tracked" else "block_products"
        few, many = (runs[method]["solver"][step] for runs in (small, large))
        measured += f", {memory:.1f} times the memory; {few} to {many} {step.replace('_', ' ')}"
        rows.append(Row(f"{what}, `{method}`", measured, "13, 11", met))
    return rows


def measure(quick: bool) -> list[Row]:
    n, few, M = (1000, 300, 4) if quick else (100_000, 5000, 100)
    small, large = _runs(n, 10), _runs(10 * n, 10)
    rows = []
    for method, found in large.items():
        measured = f"{found['seconds']['total']:.0f} s, {found['all_bytes'] / 1e9:.1f} GB in all"
        tracked = method == "tracked"
        rows.append(
            Row(
                f"n = {10 * n:,}, M = 10, `{method}`",
                f"{measured}, ARI {found['ari']:.3f}",
                "under 8 GB" + ", ARI 0.95" * tracked,
                found["all_bytes"] < 8e9 and (found["ari"] >= 0.95 or not tracked),
            )
        )
    rows += _tenfold(f"n from {n:,} to {10 * n:,}, M = 10", small, large)
    what = f"M from {M:,} to {10 * M:,}, n = {few:,}"
    return rows + _tenfold(what, _runs(few, M), _runs(few, 10 * M))
