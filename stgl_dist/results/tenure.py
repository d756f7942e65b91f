"""Who belongs to each community over the whole record, and what its members have in common."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from stgl_dist.results.contents import Contents
from stgl_dist.results.names import Names
from stgl_dist.results.stays import Stays
from stgl_dist.results.timeline import shortened

_CORE, _VALUES = 12, 3


def leading(groups: np.ndarray, k: int, most: int, *merits: np.ndarray) -> list[np.ndarray]:
    """For each group, its ``most`` best entries, by the first merit and then the next."""
    order = np.lexsort((*(-merit for merit in reversed(merits)), groups))
    starts = np.searchsorted(groups[order], np.arange(k + 1)).tolist()
    return [order[starts[c] : min(starts[c] + most, starts[c + 1])] for c in range(k)]


class Tenure:
    """One entry for each community and each vertex that is ever in it, by community.

    Attributes
    ----------
    label, vertex : ndarray
    active : ndarray
        The vertex's active snapshots in the community.
    weight : ndarray
        The sum of their confidence.
    members : ndarray of shape (k,)
        The number of entries of each community.
    """

    def __init__(self, result: Contents, stays: Stays) -> None:
        self.result, self.k, self.n = result, result.n_clusters, result.summary["n_vertices"]
        at = np.flatnonzero(stays.label >= 0)
        # One complex matrix sums two quantities over the same entries.
        sums = sp.csr_array(
            (stays.active[at] + 1j * stays.weight[at], (stays.label[at], stays.vertex[at])),
            (self.k, self.n),
        )
        self.members = np.diff(sums.indptr)
        self.label = np.repeat(np.arange(self.k), self.members)
        self.vertex = sums.indices
        self.active = sums.data.real.astype(np.int64)
        self.weight = sums.data.imag

    @cached_property
    def main(self) -> tuple[np.ndarray, np.ndarray]:
        """Each vertex's commonest community, or -1, and its snapshots there. Ties go lowest."""
        order = np.lexsort((-self.active, self.vertex))
        best = order[np.diff(self.vertex[order], prepend=-1) > 0]
        label = np.full(self.n, -1)
        active = np.zeros(self.n, np.int64)
        label[self.vertex[best]] = self.label[best]
        active[self.vertex[best]] = self.active[best]
        return label, active

    @cached_property
    def core(self) -> list[np.ndarray]:
        """The entries of each community's core members. Ties go to those with the most edges."""
        degrees = np.zeros(self.n, np.int64)
        store = self.result.stored.whole_edges()
        for parts in store._parts if store else []:
            for part in parts:
                assert store is not None
                degrees[part["start"] : part["stop"]] += np.diff(store._array(part, "indptr"))
        merits = self.weight.round(), degrees[self.vertex], self.weight
        return leading(self.label, self.k, _CORE, *merits)

    def commonest(self, codes: np.ndarray, values: list[str]) -> list[list[tuple[str, int]]]:
        """For each community, values of an attribute and their percentage of its active pairs."""
        known = np.flatnonzero(codes[self.vertex] >= 0)
        counts = sp.coo_array(
            (self.active[known] + 1j, (self.label[known], codes[self.vertex[known]])),
            (self.k, len(values)),
        )
        counts.sum_duplicates()
        shared = counts.data.imag >= np.minimum(self.members[counts.row], 2)  # one is no pattern
        c, value = counts.row[shared], counts.col[shared]
        share = 100 * counts.data.real[shared] / self.result.sizes.sum(axis=0)[c]
        return [
            [(shortened(values[value[i]], 60), max(round(share[i]), 1)) for i in at.tolist()]
            for at in leading(c, self.k, _VALUES, share)
        ]

    def captions(self, names: Names) -> list[str]:
        """A few words for each community: a value that most of it has, or else two core members."""
        attributes = {head: self.commonest(*each) for head, each in names.attributes.items()}
        captions = []
        for c in range(self.k):
            shares = [(*each[c][0], head) for head, each in attributes.items() if each[c]]
            value, share, head = max(shares, key=lambda each: each[1], default=("", 0, ""))
            if share > 50 or (share and not names.given):
                numeric = value.replace(".", "").lstrip("-").isdigit()
                captions.append(f"{head} " * numeric + f"{value} ({share}%)")
            else:
                core = self.vertex[self.core[c][:2]]
                captions.append(", ".join(names.or_ids(core, self.result)))
        return captions
