"""The external sort: count edges by window, deal them into piles, and merge each pile into rows.

A pile is a range of rows of one snapshot. Piles follow from the counts alone and are sorted in
full, so the store depends neither on the order of the rows nor on who did the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from stgl_dist.errors import InputError
from stgl_dist.graph.conversion import scratch
from stgl_dist.graph.store import Part, write_rows
from stgl_dist.graph.values.ids import Coded, decode
from stgl_dist.jit import kernel

PILE_ENTRIES = 1 << 17  # sorted within the cache
RUN_EDGES = 1 << 21


@dataclass(frozen=True)
class Piles:
    """Row ``i`` of snapshot ``t`` is in pile ``first[t] + (i >> shift[t])``."""

    n: int
    first: np.ndarray
    shift: np.ndarray

    @classmethod
    def plan(cls, n: int, entries: np.ndarray) -> "Piles":
        rows = np.clip(n * (PILE_ENTRIES / entries), 1, 2 * n)
        shift = np.log2(rows).astype(np.int64)
        return cls(n, np.concatenate([[0], np.cumsum(((n - 1) >> shift) + 1)]), shift)

    @property
    def column_bits(self) -> int:
        return (self.n - 1).bit_length()


@kernel
def _locate(bounds: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The window of each time: guessed as if windows were even, and searched for if not."""
    windows, last = np.empty(len(times), np.int32), len(bounds) - 1
    low = float(bounds[0])
    scale = last / max(float(bounds[last]) - low, 1e-300)
    for row, time in enumerate(times):
        k = int(min(max((float(time) - low) * scale, 0.0), last))
        if time < bounds[k] or (k < last and time >= bounds[k + 1]):
            k = max(np.searchsorted(bounds, time, side="right") - 1, 0)
        windows[row] = k
    return windows


def _windows(path: Path, bounds: np.ndarray, closed: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The first window of each edge of a block, and the last if edges have ends."""
    edges = scratch.load(path)
    first = _locate(bounds, np.array(edges["start"].to_numpy(), bounds.dtype))
    if "end" not in edges:
        return first, None
    end = np.array(edges["end"].to_numpy(), bounds.dtype)
    if not closed:  # past the slack that bounds of floats were given
        end -= 1 if bounds.dtype.kind == "i" else 16 * np.spacing(np.abs(bounds).max())
    return first, np.maximum(_locate(bounds, end), first)


def count_edges(path: Path, closed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The windows in which a block has edges, and how many."""
    bounds = np.array(scratch.load(path.with_name("windows"))["bounds"])
    first, last = _windows(path, bounds, closed)
    counts = np.bincount(first, minlength=len(bounds) + 1)
    if last is not None:
        counts = np.cumsum(counts - np.bincount(last + 1, minlength=len(counts)))
    return (used := np.flatnonzero(counts)), counts[used]


@kernel
def _deal(
    t: np.ndarray,
    i: np.ndarray,
    j: np.ndarray,
    w: np.ndarray,
    first: np.ndarray,
    shift: np.ndarray,
    column_bits: int,
    mirror: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort by pile. A key is the row followed by the column; ``w`` may be empty."""
    offsets = np.zeros(first[-1] + 1, np.int64)
    for e in range(len(t)):
        offsets[first[t[e]] + (i[e] >> shift[t[e]]) + 1] += 1
        if mirror and i[e] != j[e]:
            offsets[first[t[e]] + (j[e] >> shift[t[e]]) + 1] += 1
    offsets = np.cumsum(offsets)
    ends = offsets[:-1].copy()
    keys, weights = np.empty(offsets[-1], np.int64), np.empty(offsets[-1] if len(w) else 0)
    for e in range(len(t)):
        row, column = np.int64(i[e]), np.int64(j[e])
        for _ in range(2 if mirror and row != column else 1):
            pile = first[t[e]] + (row >> shift[t[e]])
            keys[ends[pile]] = row << column_bits | column
            if len(w):
                weights[ends[pile]] = w[e]
            ends[pile] += 1
            row, column = column, row
    return offsets, keys, weights


def _stretched(first: np.ndarray, last: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each edge once for each of its windows, in batches of bounded size."""
    lengths = (last - first + 1).astype(np.int64)
    starts = np.cumsum(lengths) - lengths
    for low, high in pairwise([*np.unique(starts // RUN_EDGES, return_index=True)[1], len(first)]):
        edge = np.repeat(np.arange(low, high), lengths[low:high])
        yield edge, first[edge] + np.arange(len(edge)) - (starts[edge] - starts[low])


def deal_edges(
    path: Path, piles: Piles, closed: bool, mirror: bool, weighted: bool
) -> tuple[list[Path], np.ndarray]:
    """Save a block's entries in the order of piles; return the files, and each pile's count."""
    edges, windows = scratch.load(path), scratch.load(path.with_name("windows"))
    ends = (edges[end].to_numpy() for end in ("source", "target"))
    coded = Coded(next(ends), next(ends), edges.get("names"), *edges["range"].to_pylist())
    i, j = decode(coded, scratch.load(path.with_name("vertices"))["ids"])
    w = np.array(edges["weight"]) if "weight" in edges else np.ones(len(i) if weighted else 0)
    first, last = _windows(path, np.array(windows["bounds"]), closed)
    snapshot_of = windows["snapshot"].to_numpy()
    runs: list[Path] = []
    counts = np.zeros(piles.first[-1], np.int64)
    for edge, window in [(slice(None), first)] if last is None else _stretched(first, last):
        entries = snapshot_of[window], i[edge], j[edge], w[edge] if weighted else w
        offsets, keys, weights = _deal(
            *entries, piles.first, piles.shift, piles.column_bits, mirror
        )
        runs.append(path.with_name(f"{path.name}-run-{len(runs)}"))
        scratch.save(runs[-1], offsets=offsets, keys=keys, weights=weights if weighted else None)
        counts += np.diff(offsets)
    return runs, counts


@kernel
def _add_up(
    keys: np.ndarray,
    weights: np.ndarray,
    column_bits: int,
    first_row: int,
    lengths: np.ndarray,
    indices: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Sum sorted entries with equal keys, smallest first, so that rounding is always the same."""
    count = start = 0
    while start < len(keys):
        key, stop = keys[start], start + 1
        while stop < len(keys) and keys[stop] == key:
            stop += 1
        total = float(stop - start)
        if len(weights):
            if stop - start > 2:
                weights[start:stop].sort()
            total = 0.0
            for at in range(start, stop):
                total += weights[at]
        indices[count], sums[count] = key & ((1 << column_bits) - 1), total
        lengths[(key >> column_bits) - first_row] += 1
        count, start = count + 1, stop
    return count


def _sorted(keys: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not len(weights):
        keys.sort()
        return keys, weights
    low, bits = keys.min(), len(keys).bit_length()
    if int(keys.max() - low).bit_length() + bits > 63:
        order = keys.argsort()
        return keys[order], weights[order]
    packed = (keys - low) << bits | np.arange(len(keys))  # several times as fast as argsort
    packed.sort()
    return (packed >> bits) + low, weights[packed & ((1 << bits) - 1)]


def merge_piles(folder: Path, runs: list[Path], piles: Piles, start: int, stop: int) -> list[Part]:
    """Write the rows of piles ``start:stop`` to the store."""
    gathered: dict[str, list[list[np.ndarray]]] = {
        name: [[np.zeros(0, dtype)] for _ in range(start, stop)]
        for name, dtype in (("keys", np.int64), ("weights", np.float64))
    }
    for run in runs:
        arrays = scratch.load(run)
        offsets = arrays["offsets"].to_numpy()[start : stop + 1]
        cuts = (offsets - offsets[0]).tolist()
        for name in gathered.keys() & arrays.keys():
            mine = arrays[name].to_numpy()[offsets[0] : offsets[-1]].copy()
            for pile in np.flatnonzero(np.diff(offsets)).tolist():
                gathered[name][pile].append(mine[cuts[pile] : cuts[pile + 1]])
    parts: list[Part] = []
    for t in np.flatnonzero((piles.first[:-1] < stop) & (piles.first[1:] > start)).tolist():
        own = range(max(start, piles.first[t]), min(stop, piles.first[t + 1]))
        low, high = (int(p - piles.first[t]) << int(piles.shift[t]) for p in (own.start, own.stop))
        size = sum(len(piece) for pile in own for piece in gathered["keys"][pile - start])
        lengths = np.zeros(min(high, piles.n) - low + 1, np.int64)
        indices, sums, count = np.empty(size, np.int32), np.empty(size), 0
        for pile in own:
            keys, weights = _sorted(
                *(np.concatenate(each[pile - start]) for each in gathered.values())
            )
            outputs = lengths[1:], indices[count:], sums[count:]
            count += _add_up(keys, weights, piles.column_bits, low, *outputs)
        if not count:
            continue
        if sums[:count].max() == np.inf:
            raise InputError(f"repeated edges of snapshot {t} add up to an infinite weight")
        rows = sp.csr_array((len(lengths) - 1, piles.n))
        rows.indptr, rows.indices, rows.data = np.cumsum(lengths), indices[:count], sums[:count]
        parts += write_rows(folder, t, low, rows)
    return parts
