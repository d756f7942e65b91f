"""Choosing a window's sets among the candidates, with no eigengap."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from stgl_dist.methods.multiview import search, tuning
from stgl_dist.methods.multiview.cloud import Cloud
from stgl_dist.methods.multiview.cores import brief_cores, find_cores, rotations
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.methods.multiview.painting import outcome
from stgl_dist.methods.multiview.proposals import provinces
from stgl_dist.methods.multiview.trial import trial
from stgl_dist.methods.settings import Settings

_SWEPT, _CORE, _BRIEF, _PROVINCE = range(4)


@dataclass
class WindowSets:
    """The sets of one window, least leaky first. ``labels`` is for the local trajectories.

    ``areas`` has the least and the greatest of each. ``sound`` marks those that chance would not
    give, and ``brief`` the eddies that hold for only the first half of the window. ``eddy``,
    ``lavd`` (the mean) and ``turns`` need a vorticity. The last are those of the fastest box, and
    negative if clockwise.
    """

    cloud: Cloud
    labels: np.ndarray
    retention: np.ndarray
    areas: np.ndarray
    leak: np.ndarray
    sound: np.ndarray
    brief: np.ndarray
    eddy: np.ndarray | None = None
    lavd: np.ndarray | None = None
    turns: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.retention)

    @property
    def first(self) -> int:
        return self.cloud.tracks.windows[self.cloud.window].first

    @property
    def last(self) -> int:
        return self.cloud.tracks.windows[self.cloud.window].last

    def until(self, label: int) -> int:
        """The last snapshot for which a set was found to hold."""
        return (self.first + self.last + 1) // 2 if self.brief[label] else self.last

    def off_centre(self, t: int, label: int | None = None) -> tuple[bool, int]:
        """A key that sorts first the windows, or sets, that hold snapshot t, by how centrally."""
        last = self.last if label is None else self.until(label)
        return not self.first <= t <= last, abs(2 * t - self.first - last)

    @property
    def members(self) -> sp.csr_array:
        """A row for each set, over the local trajectories."""
        return self.cloud.indicators(self.labels, len(self))


def _ranked(some: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Some candidates by rising cost, in an order that rounding error hardly changes."""
    return np.asarray(some[np.argsort(np.log(costs[some] + 1e-9).round(3), kind="stable")])


def _disjoint(rivals: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The candidates, taken in this order unless they rival one taken before."""
    taken = np.zeros(len(rivals), bool)
    for j in order:
        taken[j] |= not (taken & rivals[j]).any()
    return np.array([j for j in dict.fromkeys(order.tolist()) if taken[j]], int)


def _labels(members: sp.csr_array, chosen: np.ndarray) -> np.ndarray:
    """Each local trajectory's place in ``chosen``, the first if it has several, or -1."""
    labels = np.full(members.shape[1], -1, np.int32)
    for label, j in reversed(list(enumerate(chosen))):
        labels[members.indices[members.indptr[j] : members.indptr[j + 1]]] = label
    return labels


def _with_rotation(sets: WindowSets, eddy: np.ndarray, lavd: np.ndarray) -> WindowSets:
    cloud, members = sets.cloud, sets.members
    totals, sizes = cloud.comm.sum(np.array([members @ abs(lavd), np.diff(members.indptr)], float))
    start = cloud.stencil(0)
    sums, counts = cloud.comm.sum(np.array([cloud.count(start, lavd), cloud.count(start)]))
    turned = np.append(sums / np.maximum(counts, 1), 0)[start.home] / (4 * np.pi)
    fastest = np.zeros((2, len(sets) + 1))
    for each, sense in zip(fastest, (1, -1), strict=True):
        np.maximum.at(each, sets.labels, sense * turned)
    left, right = cloud.comm.max(fastest)[:, :-1]
    turns = np.where(left >= right, left, -right)
    return replace(sets, eddy=eddy, lavd=totals / np.maximum(sizes, 1), turns=turns)


class _Candidates:
    """The candidates of a window after their trial. Making it and its methods are collective.

    Their ``origin`` is ``_SWEPT``, ``_CORE``, ``_BRIEF``, or from ``_PROVINCE`` on a partition.
    """

    def __init__(self, cloud: Cloud, vectors: np.ndarray, k: int, seed: int) -> None:
        self.cloud, walk = cloud, Multiview(cloud, search.sampled_snapshots(cloud))
        swept = list(search.candidates(walk, vectors, k, seed))
        nobody = cloud.indicators(np.full(cloud.layout.size, -1), 0)
        groups = [sp.vstack([nobody, *(sets.members for sets in swept)]), nobody, nobody]
        self.lavd = rotations(cloud)
        if self.lavd is not None:
            groups[_CORE] = find_cores(cloud, self.lavd)
            if cloud.slides and not k:
                groups[_BRIEF] = brief_cores(cloud, groups[_CORE], self.lavd)
        for count in sorted({max(k, 2), k + 1}) if k else ():  # one more may hold the background
            groups.append(cloud.indicators(provinces(cloud.layout, vectors, count, seed), count))
        self.members = sp.vstack(groups, format="csr")
        self.origin = np.repeat(np.arange(len(groups)), [sets.shape[0] for sets in groups])
        self.leak, advantage = trial(walk, self.members)
        stretch, promise = np.ones((2, len(self.leak)))
        stretch[self.origin == _SWEPT] = [x for sets in swept for x in sets.stretch]
        promise[self.origin == _SWEPT] = [x for sets in swept for x in sets.promise]
        # The trial's balls are too few to rank two versions of one set, so its promise does.
        self.cost, self.round = self.leak * stretch / promise, stretch <= tuning.MOST_SPREAD
        shared = cloud.total(self.members @ self.members.T).toarray()
        size, is_core = shared.diagonal(), np.isin(self.origin, (_CORE, _BRIEF))
        self.filled = size > 0
        self.rivals = shared > tuning.SHARED * np.minimum.outer(size, size)
        # An eddy is a core; or a round set that holds most of one core and no other, and is sound
        # or at least as good as that core. A province is one if it is much the same water.
        beats_chance = advantage >= tuning.LEAST_ADVANTAGE
        holds = (shared > size / 2) & (beats_chance[:, None] | (advantage[:, None] >= advantage))
        holds = holds[:, self.origin == _CORE].any(axis=1) & (self.origin == _SWEPT)
        alone = self.rivals[:, is_core].sum(axis=1) == 1
        eddy = is_core | (holds & alone & self.round)
        # Large sets may overlap little and yet share a core, which only one of them can have.
        owners = (shared > size / 2)[:, is_core].astype(float)
        self.rivals |= owners @ owners.T > 0
        same = shared > np.maximum.outer(size, size) / 2
        self.eddy = eddy | (same[:, eddy].any(axis=1) & (self.origin >= _PROVINCE))
        self.sound = self.eddy | beats_chance

    def _added(self, chosen: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Those of the marked that fit beside the chosen: sound, then round, then best first."""
        order = _ranked(np.flatnonzero(among & self.filled), self.cost)
        order = order[np.lexsort((~self.round[order], ~self.sound[order]))]
        return _disjoint(self.rivals, np.append(chosen, order))[len(chosen) :]

    def outcome(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their retention, and their least and greatest area, for as long as each holds."""
        labels, brief = _labels(self.members, chosen), self.origin[chosen] == _BRIEF
        found = outcome(self.cloud, labels, len(chosen))
        if brief.any():
            early = outcome(replace(self.cloud, halved=True), labels, len(chosen))
            found[:, brief] = early[:, brief]
        return found[0], found[1:]

    def _keeping(self, chosen: np.ndarray) -> np.ndarray:
        """Those of the chosen that keep most of their water, and do not collapse."""
        retention, (least, most) = self.outcome(chosen)
        # The boxes that observed tracks fill say more of their number than of the water.
        steady = (most <= tuning.MOST_STRETCH * least) | (self.cloud.tracks.per_box is None)
        return np.asarray(chosen[(retention >= 0.5) & steady])

    def sound_sets(self) -> np.ndarray:
        """Eddies, with as much of their water as a sweep found, and then the other sound sets."""
        chosen, swept = np.empty(0, int), self.origin == _SWEPT
        cores = np.isin(self.origin, (_CORE, _BRIEF))
        for among in (swept & self.eddy, cores, swept & self.sound & ~self.eddy):
            if len(new := self._added(chosen, among)):
                chosen = np.append(chosen, self._keeping(new))
        return chosen

    def best(self, chosen: np.ndarray, k: int) -> np.ndarray:
        """k of the chosen, filled up if need be, or k provinces of one partition.

        Those win that have most sound sets, and then the least greatest leak (a k-way Cheeger cut).
        """
        spare = self._added(chosen, self.filled)[: max(k - len(chosen), 0)]
        options = [np.append(chosen, spare)]
        for partition in range(_PROVINCE, self.origin.max() + 1):
            options.append(np.flatnonzero((self.origin == partition) & self.filled))
        options = [_ranked(some, self.leak + ~self.sound)[:k] for some in options]
        return max(
            options, key=lambda x: (len(x), self.sound[x].sum(), -self.leak[x].max(initial=0))
        )


def choose(cloud: Cloud, vectors: np.ndarray, settings: Settings) -> WindowSets:
    """The sets of a window, from its eigenvectors. Collective."""
    if cloud.layout.n < tuning.FEWEST_MEMBERS:
        nobody, none = np.full(cloud.layout.size, -1, np.int32), np.empty(0)
        return WindowSets(cloud, nobody, none, np.empty((2, 0)), none, none > 0, none > 0)
    fewest, most = settings.k_range or (0, None)
    found = _Candidates(cloud, vectors, fewest, settings.seed)
    chosen = found.sound_sets()
    if settings.k or len(chosen) < fewest:
        chosen = found.best(chosen, fewest)
    chosen = _ranked(chosen, found.leak)[:most]
    about = found.leak[chosen], found.sound[chosen], found.origin[chosen] == _BRIEF
    sets = WindowSets(cloud, _labels(found.members, chosen), *found.outcome(chosen), *about)
    return sets if found.lavd is None else _with_rotation(sets, found.eddy[chosen], found.lavd)
