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
from stgl_dist.graph.conversion.windows import just_before
from stgl_dist.graph.store import Part, part_path, write_rows
from stgl_dist.graph.values.ids import Coded, decode
from stgl_dist.jit import kernel

PILE_ENTRIES = 1 << 17  # sorted within the cache
RUN_EDGES = 1 << 21
_NARROW_PILES = 1 << 12  # up to so many, smaller piles are worth it for keys of 32 bits


@dataclass(frozen=True)
class Piles:
    """Row ``i`` of snapshot ``t`` is in pile ``first[t] + (i >> shift[t])``."""

    n: int
    first: np.ndarray
    shift: np.ndarray
    weighted: bool

    @classmethod
    def plan(cls, n: int, entries: np.ndarray, weighted: bool) -> "Piles":
        rows = np.clip(n * (PILE_ENTRIES / entries), 1, 2 * n)
        shift = np.log2(rows).astype(np.int64)
        narrow = np.minimum(shift, 32 - (n - 1).bit_length())
        if (((n - 1) >> narrow) + 1).sum() <= _NARROW_PILES:
            shift = narrow
        return cls(n, np.concatenate([[0], np.cumsum(((n - 1) >> shift) + 1)]), shift, weighted)

    @property
    def column_bits(self) -> int:
        return (self.n - 1).bit_length()

    @property
    def no_keys(self) -> np.ndarray:
        """An empty array of keys. A key is the row within its pile, followed by the column."""
        return np.zeros(0, np.uint32 if self.shift.max() + self.column_bits <= 32 else np.int64)


@kernel
def _locate(bounds: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The window of each time: guessed as if windows were even, and searched for if not."""
    windows, last = np.empty(len(times), np.int32), len(bounds) - 1
    low = float(bounds[0])
    scale = last / max(float(bounds[last]) - low, 1e-300)
    for row, time in enumerate(times):
        k = int(min(max((float(time) - low) * scale, 0.0), last))
        if time < bounds[k] or (k < last and time >= bounds[k + 1]):
            k, above = 0, last + 1
            while above - k > 1:
                middle = (k + above) // 2
                k, above = (middle, above) if bounds[middle] <= time else (k, middle)
        windows[row] = k
    return windows


def _windows(path: Path, bounds: np.ndarray, closed: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The first window of each edge of a block, and the last if edges have ends."""
    edges = scratch.load(path)
    first = _locate(bounds, np.array(edges["start"].to_numpy(), bounds.dtype))
    if "end" not in edges:
        return first, None
    end = np.array(edges["end"].to_numpy(), bounds.dtype)
    end = end if closed else just_before(end, bounds)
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
    like: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort by pile, into keys of the type of ``like``; ``w`` may be empty."""
    offsets = np.zeros(first[-1] + 1, np.int64)
    for e in range(len(t)):
        offsets[first[t[e]] + (i[e] >> shift[t[e]]) + 1] += 1
        if mirror and i[e] != j[e]:
            offsets[first[t[e]] + (j[e] >> shift[t[e]]) + 1] += 1
    for pile in range(first[-1]):
        offsets[pile + 1] += offsets[pile]
    ends = offsets[:-1].copy()
    keys, weights = np.empty(offsets[-1], like.dtype), np.empty(offsets[-1] if len(w) else 0)
    for e in range(len(t)):
        row, column = np.int64(i[e]), np.int64(j[e])
        for _ in range(2 if mirror and row != column else 1):
            pile = first[t[e]] + (row >> shift[t[e]])
            keys[ends[pile]] = (row & ((1 << shift[t[e]]) - 1)) << column_bits | column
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
    path: Path, piles: Piles, closed: bool, mirror: bool
) -> tuple[list[Path], np.ndarray]:
    """Save a block's entries in the order of piles; return the files, and each pile's count."""
    edges, windows = scratch.load(path), scratch.load(path.with_name("windows"))
    ends = (edges[end].to_numpy() for end in ("source", "target"))
    coded = Coded(next(ends), next(ends), edges.get("names"), *edges["range"].to_pylist())
    i, j = decode(coded, scratch.load(path.with_name("vertices"))["ids"])
    w = np.array(edges["weight"]) if "weight" in edges else np.ones(len(i) * piles.weighted)
    first, last = _windows(path, np.array(windows["bounds"]), closed)
    snapshot_of = windows["snapshot"].to_numpy()
    runs: list[Path] = []
    counts = np.zeros(piles.first[-1], np.int64)
    for edge, window in [(slice(None), first)] if last is None else _stretched(first, last):
        entries = snapshot_of[window], i[edge], j[edge], w[edge] if piles.weighted else w
        offsets, keys, weights = _deal(
            *entries, piles.first, piles.shift, piles.column_bits, mirror, piles.no_keys
        )
        runs.append(path.with_name(f"{path.name}-run-{len(runs)}"))
        scratch.save_raw(runs[-1], offsets, keys, weights)
        counts += np.diff(offsets)
    return runs, counts


@kernel
def _collect(offsets: np.ndarray, values: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Append each pile of a run to the same pile in ``out``, which is filled up to ``ends``."""
    for pile in range(len(ends)):
        piece = values[offsets[pile] : offsets[pile + 1]]
        place = out[ends[pile] :]
        for at in range(len(piece)):
            place[at] = piece[at]


@kernel
def _order_repeats(keys: np.ndarray, weights: np.ndarray) -> None:
    """Sort the weights of equal keys, so that their sum is always rounded in the same way."""
    start = 0
    for stop in range(1, len(keys) + 1):
        if stop == len(keys) or keys[stop] != keys[start]:
            if stop - start > 2:
                weights[start:stop].sort()
            start = stop


@kernel
def _add_up(
    keys: np.ndarray,
    weights: np.ndarray,
    column_bits: int,
    lengths: np.ndarray,
    indices: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Sum the entries with equal keys, and return how many are left."""
    count, previous = 0, np.int64(-1)
    for at in range(len(keys)):
        key, weight = np.int64(keys[at]), weights[at] if len(weights) else 1.0
        if key == previous:
            sums[count - 1] += weight
        else:
            indices[count], sums[count] = key & ((1 << column_bits) - 1), weight
            lengths[key >> column_bits] += 1
            count, previous = count + 1, key
    return count


def _sorted(keys: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not len(weights):
        keys.sort()
        return keys, weights
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        order = keys.argsort()
    else:  # much faster than argsort
        order = keys.astype(np.int64) << bits | np.arange(len(keys))
        order.sort()
        order &= (1 << bits) - 1
    keys, weights = keys[order], weights[order]
    if weights.max() > 2**53 / len(weights) or (weights != np.rint(weights)).any():
        _order_repeats(keys, weights)
    return keys, weights


def _gathered(
    runs: list[Path], piles: Piles, start: int, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The keys and weights of piles from ``start`` on, which lie between ``limits``."""
    keys = np.empty(limits[-1], piles.no_keys.dtype)
    weights, ends = np.empty(len(keys) * piles.weighted), limits[:-1].copy()
    for run in runs:
        with run.open("rb") as file:
            offsets = scratch.read_raw(file, 8 * start, np.int64, len(limits))
            (total,) = scratch.read_raw(file, 8 * piles.first[-1], np.int64, 1)
            at, skipped = file.tell(), offsets[0]
            offsets -= skipped
            for out in (keys, weights) if piles.weighted else (keys,):
                values = scratch.read_raw(file, at + skipped * out.itemsize, out.dtype, offsets[-1])
                _collect(offsets, values, ends, out)
                at += total * out.itemsize
        ends += offsets[1:] - offsets[:-1]
    return keys, weights


def merge_piles(
    folder: Path, runs: list[Path], piles: Piles, start: int, sizes: np.ndarray
) -> list[Part]:
    """Write the rows of the piles from ``start`` on, which have these sizes, to the store."""
    stop, limits = start + len(sizes), np.concatenate([[0], np.cumsum(sizes)])
    keys, weights = _gathered(runs, piles, start, limits)
    indices = np.empty(len(keys), np.int32)
    sums = np.empty(len(keys), np.float64 if len(weights) or len(keys) > 2**24 else np.float32)
    parts: list[Part] = []
    for t in np.flatnonzero((piles.first[:-1] < stop) & (piles.first[1:] > start)).tolist():
        first, shift = int(piles.first[t]), int(piles.shift[t])
        own = range(max(start, first), min(stop, piles.first[t + 1]))
        low, high = (own.start - first) << shift, min((own.stop - first) << shift, piles.n)
        lengths, count = np.zeros(high - low + 1, np.int64), 0
        for pile in own:
            if sizes[pile - start]:
                span = slice(limits[pile - start], limits[pile - start + 1])
                into = lengths[1 + ((pile - own.start) << shift) :], indices[count:], sums[count:]
                count += _add_up(*_sorted(keys[span], weights[span]), piles.column_bits, *into)
        if not count:
            continue
        if sums[:count].max() == np.inf:
            raise InputError(f"repeated edges of snapshot {t} add up to an infinite weight")
        rows = sp.csr_array((high - low, piles.n))
        rows.indptr, rows.indices, rows.data = np.cumsum(lengths), indices[:count], sums[:count]
        parts += write_rows(folder, t, low, rows)
    for part in parts:
        for name in part["arrays"]:
            scratch.start_flush(part_path(folder, part, name))
    return parts
