"""The report of a million vertices in 5,000 communities: its size, and how soon it answers.

The result is written from made-up labels, since the page does not depend on how they were found.
"""

import os
import shutil
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

import stgl_dist as stgl
from benchmarks.common import scratch, table
from stgl_dist.core.manifest import write_manifest
from stgl_dist.core.snapshots import MemorySnapshots
from stgl_dist.labels.census import Census
from stgl_dist.labels.events import find_events
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.results.files import FORMAT, MANIFEST, write_tables
from stgl_dist.results.label_table import write_paths
from stgl_dist.storage.store import encode_times


def made_up(folder: Path, n: int, M: int, k: int) -> Path:
    """Pareto sizes; in each step 2% redraw their community, and a fifth are silent."""
    rng = np.random.default_rng(0)
    shares = rng.pareto(1.5, k) + 1
    labels = np.empty((n, M), np.int32)
    labels[:, 0] = rng.choice(k, n, p=shares / shares.sum())
    for t in range(1, M):
        labels[:, t] = np.where(rng.random(n) < 0.02, rng.choice(labels[:, 0], n), labels[:, t - 1])
    active = rng.random((n, M), np.float32) < 0.8
    first, snapshot = np.append(0, active.sum(axis=1).cumsum()), active.nonzero()[1]
    found = snapshot.astype(np.int32), labels[active], rng.beta(8, 1, len(snapshot)).astype("f4")
    paths = LabelledPaths(Layout.even(Communicator(), n), M, first, *found)
    graph = MemorySnapshots([sp.csr_array((n, n))] * M)
    census = Census(paths, k)
    sizes, transitions = census.for_writing()
    events = [{**e, "time": e["snapshot"]} for e in find_events(census)]
    folder.mkdir()
    listing = write_paths(folder, paths, graph, "active")
    listing |= write_tables(folder, sizes, transitions, events)
    summary = stgl.cluster(stgl.datasets.block_model(100, 3, 2), 2, method="eigen").summary | {
        "n_snapshots": M,
        "n_vertices": n,
        "n_clusters": k,
        "coherence": rng.random(k),
        "times": encode_times(graph.times),
        "files": listing,
    }
    del summary["checksum"]
    write_manifest(folder / MANIFEST, FORMAT, 2, summary)
    return folder


def made_up_names(n: int) -> pa.Table:
    rng = np.random.default_rng(1)
    letters = rng.integers(97, 123, (n, 12), np.uint8).view("S12")[:, 0].astype(str)
    attributes = {name: rng.zipf(1.5, n) % 200 for name in ("country", "field", "year")}
    return pa.table({"vertex": np.arange(n), "name": letters, **attributes})


def measure(quick: bool) -> dict[str, str]:
    from playwright.sync_api import sync_playwright

    n, rows = 20_000 if quick else 1_000_000, []
    program = shutil.which("chromium") or shutil.which("google-chrome")
    with scratch() as folder, sync_playwright() as playwright:
        result = made_up(folder / "out", n, 20, n // 200)
        browser = playwright.chromium.launch(
            executable_path=program, chromium_sandbox=os.geteuid() != 0
        )
        for names in (None, made_up_names(n)):
            clock = [time.perf_counter()]
            path = stgl.report(result, names=names)
            page = browser.new_page(offline=True)
            clock.append(time.perf_counter())
            page.goto(path.as_uri())
            page.wait_for_selector("#picked h3")
            clock.append(time.perf_counter())
            page.locator("#alluvial button.vertex").last.click()
            page.wait_for_selector("#found h3")
            seconds = [f"{each:.1f}" for each in np.diff([*clock, time.perf_counter()])]
            size, held = f"{path.stat().st_size / 1e6:.1f}", f"{page.evaluate('data.held'):,}"
            rows.append(
                ["12 random letters, 3 attributes" if names else "none", size, held, *seconds]
            )
    heads = ["Names", "MB", "Vertices held", "Written, s", "Opened, s", "First look-up, s"]
    return {"page": table(heads, rows)}
