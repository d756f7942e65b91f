"""k-means in every view at once. Points are fields: (M, my vertices, d). All is collective."""

import numpy as np

from stgl_dist.clustering.linking import members
from stgl_dist.jit import kernel
from stgl_dist.parallel.team import Team
from stgl_dist.parallel.threads import in_threads, shares
from stgl_dist.spectral.contacts import Contacts

_LLOYD_STEPS = 3
_POWER_STEPS = 3
_MOST_SWAPS = 12
_WORTH = 1.5  # a split must gain this many times what the merge that pays for it loses


@kernel
def _lloyd(
    x: np.ndarray, views: np.ndarray, centres: np.ndarray, labels: np.ndarray, sums: np.ndarray
) -> None:
    """Move points to the nearest of the centres, if any are given, and add up each cluster."""
    d = x.shape[2]
    for v, t in enumerate(views):
        for i in range(x.shape[1]):
            if labels[t, i] < 0:
                continue
            least = np.inf
            for c in range(centres.shape[1]):
                square = centres[v, c, d]
                for j in range(d):
                    square += centres[v, c, j] * x[t, i, j]
                if square < least:
                    least, labels[t, i] = square, c
            for j in range(d):
                sums[v, labels[t, i], j] += x[t, i, j]
            sums[v, labels[t, i], d] += 1


@kernel
def _along(
    x: np.ndarray,
    views: np.ndarray,
    labels: np.ndarray,
    means: np.ndarray,
    axes: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For each cluster, add up ``r (r . axis)``, and r and 1 where ``r . axis > 0``."""
    d = x.shape[2]
    for v, t in enumerate(views):
        for i in range(x.shape[1]):
            c, along = labels[t, i], 0.0
            if c < 0:
                continue
            for j in range(d):
                along += (x[t, i, j] - means[v, c, j]) * axes[v, c, j]
            beyond = 1.0 * (along > 1e-5)
            for j in range(d):
                sums[v, c, 0, j] += (x[t, i, j] - means[v, c, j]) * along
                sums[v, c, 1, j] += (x[t, i, j] - means[v, c, j]) * beyond
            sums[v, c, 1, d] += beyond


class Views:
    """Points with a label below k in each view; points labelled -1 are left out."""

    def __init__(self, team: Team, x: np.ndarray, labels: np.ndarray, k: int) -> None:
        self.team, self.x, self.labels, self.k = team, np.ascontiguousarray(x), labels, k

    def _cut(self, views: np.ndarray) -> list[slice]:
        return shares(len(views), 4 * len(views) * self.x[0].size)

    def step(
        self, views: np.ndarray, means: np.ndarray | None = None, sizes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Relabel by the given means, if any; return the new means and sizes."""
        d = self.x.shape[2]
        centres, sums = np.empty((len(views), 0, d + 1)), np.zeros((len(views), self.k, d + 1))
        if means is not None and sizes is not None:
            offsets = np.where(sizes > 0, np.square(means).sum(axis=2), 1e30)
            centres = np.concatenate([-2 * means, offsets[:, :, None]], axis=2)
        in_threads(
            lambda v: _lloyd(self.x, views[v], centres[v], self.labels, sums[v]), self._cut(views)
        )
        sums = self.team.sum(sums)
        return sums[:, :, :d] / np.maximum(sums[:, :, d:], 1), sums[:, :, d]

    def _along(self, views: np.ndarray, means: np.ndarray, axes: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(views), self.k, 2, self.x.shape[2] + 1))
        in_threads(
            lambda v: _along(self.x, views[v], self.labels, means[v], axes[v], sums[v]),
            self._cut(views),
        )
        return self.team.sum(sums)

    def halves(
        self, views: np.ndarray, means: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cut each cluster across its longest axis: the inertia saved, and the halves' means."""
        d = self.x.shape[2]
        axes = np.broadcast_to(np.sqrt(np.arange(2.0, d + 2)) % 1 + 0.1, means.shape).copy()
        for _ in range(_POWER_STEPS + 1):
            axes /= np.linalg.norm(axes, axis=2, keepdims=True) + 1e-30
            sums = self._along(views, means, axes)
            axes = sums[:, :, 0, :d].copy()
        offset, beyond = sums[:, :, 1, :d], sums[:, :, 1, d:]
        one, other = (
            offset / np.maximum(beyond, 1),
            -offset / np.maximum(sizes[..., None] - beyond, 1),
        )
        return (offset * (one - other)).sum(axis=2), means + one, means + other

    def improve(self) -> None:
        """Lloyd's iteration, and swaps that join two close clusters to split a wide one."""
        views = np.arange(len(self.x))
        means, sizes = self.step(views)
        for swaps in range(_MOST_SWAPS + 1):
            for _ in range(_LLOYD_STEPS):
                means, sizes = self.step(views, means, sizes)
            if swaps == _MOST_SWAPS:
                break
            gains, one, other = self.halves(views, means, sizes)
            changed = np.array(
                [_swap(*view) for view in zip(means, sizes, gains, one, other, strict=True)]
            )
            if not changed.any():
                break
            views, means, sizes = views[changed], means[changed], sizes[changed]


def _swap(
    means: np.ndarray, sizes: np.ndarray, gains: np.ndarray, one: np.ndarray, other: np.ndarray
) -> bool:
    """Make one view's worthwhile swaps, in place; return whether there were any."""
    pair_sizes = np.outer(sizes, sizes) / np.maximum(sizes[:, None] + sizes, 1)
    losses = pair_sizes * np.square(means[:, None] - means).sum(axis=2)
    np.fill_diagonal(losses, np.where(sizes > 0, np.inf, -1e-9))  # an empty cluster is free
    losses[np.add.outer(sizes == 0, sizes == 0) & ~np.eye(len(sizes), dtype=bool)] = np.inf
    changed = False
    while True:
        a, b = np.unravel_index(losses.argmin(), losses.shape)
        gains[[a, b]] = 0
        wide = gains.argmax()
        if gains[wide] <= _WORTH * losses[a, b] + 1e-6:
            return changed
        means[a] = (sizes[a] * means[a] + sizes[b] * means[b]) / max(sizes[a] + sizes[b], 1)
        means[wide], means[b], sizes[b] = one[wide], other[wide], 1
        losses[[a, b, wide]] = losses[:, [a, b, wide]] = np.inf
        gains[wide], changed = 0, True


def subdivide(
    contacts: Contacts, x: np.ndarray, labels: np.ndarray, chances: np.ndarray, k: int
) -> int:
    """Cut communities in two, in place and for all time, up to k; return how many there are."""
    team = contacts.team
    count = team.max(int(labels.max(initial=-1))) + 1
    sizes = members(team, labels, count).sum(axis=0).tolist()
    while len(sizes) < k and max(sizes) > 0:
        largest = int(np.argmax(sizes))
        inside = (labels == largest) & contacts.active
        means = np.einsum("ti,tij->ij", inside, x) / np.maximum(inside.sum(axis=0), 1)[:, None]
        # Passing members would give the new part a life of births and merges of its own.
        halves = (2 * inside.sum(axis=0) > contacts.active.sum(axis=0)).astype(np.int32)[None] - 1
        Views(team, means[None].astype(np.float32), halves, 2).improve()
        if members(team, halves, 2).min() == 0:
            sizes[largest] = 0
            continue
        chances[labels == largest] /= 2
        moving = (labels == largest) & (halves == 1)
        labels[moving] = len(sizes)
        sizes.append(team.sum(int(moving.sum())))
        sizes[largest] -= sizes[-1]
    return len(sizes)
