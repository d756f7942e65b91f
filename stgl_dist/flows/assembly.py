"""Counting: one task for each time step and chunk of boxes, which writes its own rows."""

import shutil
from collections import Counter
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from stgl_dist._version import __version__
from stgl_dist.core import manifest as files
from stgl_dist.core.jit import kernel
from stgl_dist.core.log import logger
from stgl_dist.errors import InputError, StorageError
from stgl_dist.flows.advection import Advection
from stgl_dist.flows.backdrop import write_backdrop
from stgl_dist.flows.grid import Grid
from stgl_dist.flows.plan import FATES, Plan, Step, Workspace
from stgl_dist.storage.store import Part, Store, finish_store, part_path, parts_intact, write_rows

RECEIPT = "stgl receipt", 1
_N_FATES = len(FATES)
_SHORT_ROW = 32


@kernel
def _count(
    first: np.ndarray, last: np.ndarray, start: int, indptr: np.ndarray, lost: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Column indices, counts, and the totals of each fate. Rows' lengths go to ``indptr[1:]``."""
    indices, counts = np.empty(len(last), np.int32), np.empty(len(last), np.int32)
    fates = np.zeros(_N_FATES, np.int64)
    low = size = 0
    while low < len(first):
        row, high, begin = first[low] - start, low, size
        while high < len(first) and first[high] == first[low]:
            high += 1
        for i in range(low, high):
            box = last[i]
            if box < 0:
                lost[row] += 1
                fates[-1 - box] += 1
                continue
            at = size  # a row has few entries, so it is kept sorted by insertion
            if size - begin > _SHORT_ROW:
                at = begin + np.searchsorted(indices[begin:size], box, side="right")
            while at > begin and indices[at - 1] > box:
                at -= 1
            if at > begin and indices[at - 1] == box:
                counts[at - 1] += 1
                continue
            for e in range(size, at, -1):
                indices[e], counts[e] = indices[e - 1], counts[e - 1]
            indices[at], counts[at] = box, 1
            size += 1
        indptr[row + 1], low = size - begin, high
    return indices[:size], counts[:size], fates


def count_chunk(folder: Path, step: Step, t: int, start: int, stop: int, n: int) -> dict[str, Any]:
    """Write rows ``start:stop`` of snapshot ``t``, unless a receipt shows that they are there."""
    store, receipt = folder / "store", folder / "receipts" / f"{t}-{start}.json"
    try:
        earlier = files.read_manifest(receipt, *RECEIPT)
        if parts_intact(store, earlier["parts"]):
            return {**earlier, "reused": True}
    except StorageError:
        pass
    first, last = step.moves(start, stop)
    indptr, lost = np.zeros(stop - start + 1, np.int64), np.zeros(stop - start)
    indices, counts, fates = _count(first, last, start, indptr, lost)
    tally = {"particles": len(first), "empty_boxes": int((indptr[1:] == 0).sum())}
    tally |= {name: int(fates[-1 - code]) for name, code in FATES.items()}
    rows = sp.csr_array((counts, indices, np.cumsum(indptr)), shape=(stop - start, n))
    content: dict[str, Any] = {"parts": write_rows(store, t, start, rows, lost), "tally": tally}
    content["stayed"] = int((first == last).sum())
    return {**files.write_manifest(receipt, *RECEIPT, content), "reused": False}


def count_unentered(folder: Path, t: int) -> int:
    """Boxes that hold particles at the start of step ``t``, though none arrived in step t - 1."""
    store = Store(folder)
    n = store.n_vertices
    entered = np.zeros(n, bool)
    for rows in store._pieces(t - 1, 0, n):
        entered[rows.indices] = True
    total = done = 0
    for rows in store._pieces(t, 0, n):
        total += int(((np.diff(rows.indptr) > 0) & ~entered[done : done + rows.shape[0]]).sum())
        done += rows.shape[0]
    return total


def plan_fingerprint(plan: Plan, *more: Any) -> str:
    content = asdict(plan.grid), asdict(plan.clock), plan.times, plan.cuts, plan.about, plan.digest
    return files.fingerprint(__version__, *content, *more)


def open_folder(work: Path, key: str, workspace: Workspace) -> Path:
    """The folder of the run with this key. What other runs left is removed."""
    folder = work / key
    for stale in set(work.iterdir()) - {folder, workspace.folder}:
        shutil.rmtree(stale, ignore_errors=True)
    with files.writing(folder):
        (folder / "receipts").mkdir(parents=True, exist_ok=True)
    return folder


def describe_flow(plan: Plan, counts: dict[str, list[int]], key: str) -> dict[str, Any]:
    """A store's ``info["flow"]``."""
    end = plan.clock.labels(plan.times)[-1]
    flow = {**asdict(plan.grid), **plan.about, "end": end if end.dtype.kind == "f" else str(end)}
    return flow | {"calendar": plan.clock.calendar, "counts": counts, "fingerprint": key}


def add_backdrop(
    store: Path, plan: Plan, grid: Grid, n_snapshots: int, workspace: Workspace
) -> None:
    """Keep the speed and vorticity in each snapshot, if the flow has velocities."""
    if fields := [step.field for step in plan.steps if isinstance(step, Advection)]:
        fields = [*fields, fields[-1]][:n_snapshots]
        write_backdrop(store, grid, plan.clock, fields, plan.times[:n_snapshots], workspace)


def _arrivals(store: Path, parts: list[Part], n: int) -> list[Part]:
    """A last snapshot for a flow of one step, which says where the particles ended."""
    arrived = np.zeros(n)
    for part in parts:
        indices, weights = (
            files.read_array(part_path(store, part, name), part["arrays"][name])
            for name in ("indices", "weights")
        )
        arrived += np.bincount(indices, weights, n)
    rows = sp.diags_array(arrived, format="csr")
    rows.eliminate_zeros()
    return write_rows(store, 1, 0, rows)


def assemble(plan: Plan, key: str, work: Path, workspace: Workspace) -> Path:
    """Make a finished store in ``work``, keeping what an earlier run of this plan left there."""
    folder, n = open_folder(work, key, workspace), plan.grid.size
    store = folder / "store"
    tasks = [
        (folder, step, t, int(start), int(stop), n)
        for t, step in enumerate(plan.steps)
        for start, stop in pairwise(plan.cuts[t])
    ]
    receipts = workspace.map("counting particles", count_chunk, tasks)
    if reused := sum(receipt["reused"] for receipt in receipts):
        logger.info("resumed: %d of %d parts were already finished", reused, len(tasks))
    for leftover in store.glob("parts/.*.tmp"):  # of a worker that was killed while writing
        leftover.unlink(missing_ok=True)
    tallies: list[Counter[str]] = [Counter() for _ in plan.steps]
    for (_, _, t, *_), receipt in zip(tasks, receipts, strict=True):
        tallies[t].update(receipt["tally"])
    counts = {name: [tally[name] for tally in tallies] for name in receipts[0]["tally"]}
    if min(counts["empty_boxes"]) == n:
        shutil.rmtree(folder)
        raise InputError(
            "no particle both starts and ends a step in the domain. Shorten the time step or "
            "widen the domain, and check the units of the velocities"
        )
    labels = plan.clock.labels(plan.times)[: max(len(plan.steps), 2)]
    parts = [part for receipt in receipts for part in receipt["parts"]]
    if len(plan.steps) == 1:
        parts += _arrivals(store, parts, n)
    flow = describe_flow(plan, counts, key)
    info = {"flow": flow, "notes": workspace.notes, "warnings": workspace.warnings}
    finish_store(store, parts, n_vertices=n, times=labels, directed=True, info=info)
    later = [(store, t) for t in range(1, len(plan.steps))]
    counts["unentered_boxes"] = [0, *workspace.map("checking the store", count_unentered, later)]
    add_backdrop(store, plan, plan.grid, len(labels), workspace)
    _doubt(plan, counts, sum(receipt["stayed"] for receipt in receipts), workspace)
    finish_store(store, parts, n_vertices=n, times=labels, directed=True, info=info)
    return store


def _doubt(plan: Plan, counts: dict[str, list[int]], stayed: int, workspace: Workspace) -> None:
    """Warn of counts from which no coherent set can be expected."""
    if stayed > 0.97 * sum(counts["particles"]):
        workspace.warn(
            "almost no particle leaves its box in a step; take longer steps or smaller boxes, "
            "and check the units"
        )
    if (lost := sum(sum(counts[fate]) for fate in FATES) / sum(counts["particles"])) > 0.5:
        workspace.warn(
            f"{lost:.0%} of the particles are lost in a step; shorten the time step, or widen "
            "the domain"
        )
    occupied = plan.grid.size * len(plan.steps) - sum(counts["empty_boxes"])
    if (crowd := sum(counts["particles"]) / occupied) < 4:
        workspace.warn(
            f"a box with data holds {crowd:.1f} particles on average, too few to tell where it "
            "goes; use fewer boxes or more particles"
        )
    if empty := [t for t, boxes in enumerate(counts["empty_boxes"]) if boxes == plan.grid.size]:
        workspace.warn(
            f"{len(empty)} steps have no particle that stays in the domain, the first at "
            f"{plan.clock.show(plan.times[empty[0]])}; no set can be followed across them"
        )
