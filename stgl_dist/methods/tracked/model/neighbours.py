"""The few communities to which each is linked most, which are all that merges and levels weigh."""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import offsets_of
from stgl_dist.core.jit import inner_kernel
from stgl_dist.methods.tracked.graph.contraction import Rows
from stgl_dist.methods.tracked.model.links import DEPARTURES, Links, snapshot_and_kind
from stgl_dist.parallel.threads import in_threads, row_shares


class Neighbours(NamedTuple):
    """For some owned communities. The second axis is the kind of link: edges, or arrivals."""

    names: np.ndarray  # shape (rows, 2, most), the closest first; -1 where there are no more
    weights: np.ndarray  # of their links, over all snapshots
    times: np.ndarray  # shape (rows, 2): the first snapshot with any link, and the last


@inner_kernel
def _closest(
    links: Rows,
    shift: int,
    rows: np.ndarray,
    size: np.ndarray,
    sums: np.ndarray,
    seen: np.ndarray,
    found: Neighbours,
) -> None:
    """``sums`` is empty, with four entries for each community, and ``seen`` has room for more."""
    most = found.names.shape[2]
    for at, r in enumerate(rows):
        count = np.uint64(0)
        first, last = 2**31, -1
        for e in range(np.uint64(links.indptr[r]), np.uint64(links.indptr[r + 1])):
            t, kind = snapshot_and_kind(links.columns[e], shift)
            first = min(first, t)
            last = max(last, t)
            slot = np.uint64((links.columns[e] >> shift) << 2 | kind)
            seen[count] = slot
            count += np.uint64((sums[slot] == 0) & (links.weights[e] != 0))
            sums[slot] += links.weights[e]
        found.times[at, 0] = first
        found.times[at, 1] = last
        for slot in seen[:count]:
            d, kind, weight = slot >> 2, slot & 3, float(sums[slot])
            sums[slot] = 0
            if kind == DEPARTURES or weight <= 0 or size[d] <= 0:
                continue
            # An insertion sort by the squared weight over the size, and then by the number.
            names, weights = found.names[at, kind], found.weights[at, kind]
            place = most
            while place:
                other = names[place - 1]
                lead = weight**2 * size[other] - weights[place - 1] ** 2 * size[d]
                if other >= 0 and (lead < 0 or (lead == 0 and other < d)):
                    break
                if place < most:
                    names[place] = other
                    weights[place] = weights[place - 1]
                place -= 1
            if place < most:
                names[place] = d
                weights[place] = weight


def closest(links: Links, rows: np.ndarray, size: np.ndarray, most: int) -> Neighbours:
    """For these local rows, the communities that they link to most for their ``size``.

    Those of size 0 are passed over.
    """
    shape = len(rows), 2, most
    found = Neighbours(np.full(shape, -1), np.zeros(shape), np.empty((len(rows), 2), np.int64))
    lengths = np.diff(links.rows.indptr)[rows]

    def work(some: slice) -> None:
        seen = np.empty(lengths[some].max(initial=0) + 1, np.int64)
        part = Neighbours(*(each[some] for each in found))
        sums = np.zeros(4 * len(size), np.int64)
        _closest(links.rows, links.shift, rows[some], size, sums, seen, part)

    in_threads(work, row_shares(offsets_of(lengths)))
    return found
