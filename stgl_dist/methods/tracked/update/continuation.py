"""Labels for new snapshots, going on from the old ones. All of it is collective.

One snapshot seldom pays for a split, and the last old labels were given with no sight of what
followed. So the search may relabel a few old snapshots too, as in fixed-lag smoothing; only its
labels of the new ones are kept. Its short record is the anchor, those old ones, and the new.
"""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.snapshots import Snapshots
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.job import Job
from stgl_dist.methods.tracked import parameters
from stgl_dist.methods.tracked.graph.reading import read_record
from stgl_dist.methods.tracked.graph.similarities import with_contrast
from stgl_dist.methods.tracked.model.repeats import Repeats, measure
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.posterior.marginals import marginals
from stgl_dist.methods.tracked.propose.given import completed
from stgl_dist.methods.tracked.propose.identity import named
from stgl_dist.methods.tracked.propose.laplacian import bisect, where_it_pays
from stgl_dist.methods.tracked.search.bounds import with_size
from stgl_dist.methods.tracked.search.rounds import Search
from stgl_dist.methods.tracked.update.anchor import Anchored, everyones, flows, partners, survey
from stgl_dist.methods.tracked.update.inheritance import (
    inherited_numbers,
    is_recruited,
    labels_at,
    pair_before,
)
from stgl_dist.methods.tracked.update.misfit import misfit
from stgl_dist.methods.tracked.update.novelty import with_novelty

# The lag is the fewest snapshots that give the mean vertex so many edges, within these bounds.
LAG_EDGES, LEAST_LAG, MOST_LAG = 30, 3, 30


@dataclass
class Continued:
    """The new pairs, with old numbers or fresh ones; each number's coherence in them.

    With hindsight, the members of the ``recruited`` communities were never in another one.
    """

    paths: LabelledPaths
    coherence: np.ndarray
    lag: int
    recruited: np.ndarray


def _lag_start(entries: np.ndarray, pairs: np.ndarray) -> int:
    filled = np.flatnonzero(entries)[::-1][:MOST_LAG]
    degrees = np.cumsum(entries[filled] / np.maximum(pairs[filled], 1))
    count = max(int(np.searchsorted(degrees, LAG_EDGES)) + 1, LEAST_LAG)
    return int(filled[:count].min(initial=len(entries)))


class _Continuation:
    """``coherence`` has one entry for each old label, and ``past`` is the first run's model."""

    def __init__(
        self, job: Job, old: LabelledPaths, coherence: np.ndarray, past: dict[str, float]
    ) -> None:
        self.past = past
        self.job, self.old, self.coherence, self.k = job, old, coherence, len(coherence)
        snapshots, vertices, first_new = job.snapshots, old.vertices, old.n_snapshots
        pairs = job.comm.sum(np.bincount(old.snapshot, minlength=first_new))
        self.start = start = _lag_start(snapshots.entries[:first_new], pairs)
        self.lag, (active, weight) = first_new - start, survey(snapshots, start, vertices)
        self.latest = everyones(vertices, labels_at(old, pair_before(old, first_new)))
        fullest = start + int(snapshots.entries[start : first_new + (start == first_new)].argmax())
        between = flows(snapshots, fullest, vertices, self.latest, self.k)
        self.partner = partners(between, snapshots.directed)
        # A label with no confidence was only a lodging, and says nothing of its vertex.
        self.settled = replace(old, labels=np.where(old.confidence > 0, old.labels, np.int32(-1)))
        self.anchored = labels_at(self.settled, pair_before(old, start))
        held = np.where(active, everyones(vertices, self.anchored), -1)
        record = read_record(Anchored(snapshots, start, held, self.partner, weight), job.comm)
        record = with_contrast(record, parameters.DEFAULTS.dense, since=1)
        # The anchor's labels are fixed, so that any other pays for its members' changes.
        anchor = self.anchored[record.vertex_of_pairs() - vertices.start]
        used = np.unique(held[held >= 0])
        classes = np.where(record.snapshot == 0, np.searchsorted(used, anchor), -1)
        self.record = replace(record, held=classes.astype(np.int32), n_held=len(used))
        self.is_new = self.record.snapshot > self.lag

    def _old_labels(self) -> np.ndarray:
        """For each pair of the short record, its vertex's latest old label by then, or -1."""
        record, old = self.record, self.settled
        vertex = record.vertex_of_pairs() - record.vertices.start
        labels = self.anchored[vertex]
        recent = np.flatnonzero(old.snapshot >= self.start)
        if len(recent):
            owner, span = np.searchsorted(old.first, recent, side="right") - 1, record.n_snapshots
            keys = owner * span + old.snapshot[recent] - self.start + 1
            at = np.searchsorted(keys, vertex * span + record.snapshot, side="right") - 1
            labels = np.where((at >= 0) & (owner[at] == vertex), old.labels[recent[at]], labels)
        return labels

    def _numbers(self, partition: Partition) -> np.ndarray:
        return inherited_numbers(self.record, partition, self.is_new, self.old, self.k)

    def _length(self, search: Search) -> float:
        """With what fresh communities cost more in the whole record, which has more lives."""
        longer = max(len(self.job.snapshots) / self.record.n_snapshots, 1)
        fresh = np.count_nonzero(self._numbers(search.partition) >= self.k)
        return search.length + 2 * math.log(longer) * fresh

    def _model(self) -> Model:
        """The whole run's model, with a search as thorough as one of the whole record."""
        record, effort = self.record, parameters.DEFAULTS
        share = record.pairs.n / (record.pairs.n + record.comm.sum(len(self.old.labels)))
        effort = replace(effort, budget=int(effort.budget * share))
        # A short record cannot show how often the same two vertices meet; the past can.
        past = Repeats(self.past.get("dispersion", 0.0), self.past.get("memory", 1.0))
        recent = measure(record, effort, 1)
        return Model(record, effort, max(recent, past, key=math.prod))

    def _try_latest(self, search: Search) -> None:
        """Bisect the last 2, 4, 8, ... snapshots alone, since older edges hide a recent split."""
        model, M = search.model, self.record.n_snapshots
        for since in M - 2 ** np.arange(1, (M - 2).bit_length()):
            found = search.partition
            apart = model.partition(found.own + found.k * (self.record.snapshot >= since))
            cut = bisect(model, apart, apart.cells.born >= since, search.next_seed())[0]
            halves = found.own + found.k * (cut >= apart.k)
            search.attempt(where_it_pays(model, found, halves)[0])

    def _try_newcomers(self, search: Search) -> None:
        """Pool the vertices that the anchor lacks, since they may be scattered among the rest."""
        found = search.partition
        newcomer = np.repeat(self.anchored < 0, np.diff(self.record.first))
        if self.record.comm.max(bool(newcomer.any())):
            search.attempt(np.where(newcomer, found.k, found.own))

    def _try_afresh(self, search: Search, labels: np.ndarray, partner: np.ndarray) -> None:
        """Pool the lost communities, since cuts within them cannot see groups dealt anew."""
        snapshots, comm, effort = self.job.snapshots, self.job.comm, search.model.parameters
        between = flows(snapshots, len(snapshots) - 1, self.record.vertices, self.latest, self.k)
        # A community is lost if it keeps under half the share of its edges that it used to.
        kept = between[np.arange(self.k), self.partner]
        lost = 2 * kept < self.coherence * between.sum(axis=1)
        afresh = self.is_new & np.append(lost, False)[labels]
        count, total = comm.sum(np.array([afresh.sum(), self.is_new.sum()]))
        if count <= (small := 1 - effort.unchanged) * total:
            return
        other = copy(search)
        other.restart(other.model.partition(np.where(afresh, self.k, labels), partner))
        other.run(effort.rounds)
        # If they stay one pool, their edges show no groups, which is no news of a merge.
        parts = comm.sum(np.bincount(other.partition.own[afresh], minlength=other.partition.k))
        if parts.max() < (1 - small) * count:
            search.offer(other.partition)

    def _housed(self, labels: np.ndarray) -> np.ndarray:
        """The labels, with the largest old community for the pairs that have none."""
        largest = np.bincount(self.latest[self.latest >= 0]).argmax()
        return np.where(labels == self.k, largest, labels)

    def _search(self, model: Model, labels: np.ndarray) -> Partition:
        partner, search = np.append(self.partner, self.k), Search(model, self.job.settings.seed)
        search.restart(model.partition(labels, partner))
        search.offer(search.move(search.partition))
        moved = copy(search)
        search.offer(search.refine(search.partition))
        if model.effort >= 1:
            self._try_newcomers(search)
            self._try_latest(search)
        search.run(model.parameters.rounds)
        self._try_afresh(search, labels, partner)
        if search.partition is not moved.partition:
            search = min(moved, search, key=self._length)
        found = with_size(search, named(model, search.partition), self.job.settings.min_size or 1)
        bounds = self.job.settings.k_range
        if not bounds or self._numbers(found).max() < bounds[1]:
            return found
        self.job.warnings.append(
            f"the edges support more communities than the {bounds[1]} that k allows, so vertices "
            "only moved between the old ones; to see the others, cluster again with k left out"
        )
        return search.move(model.partition(self._housed(labels), partner))

    def _coherence(self, new: LabelledPaths, partner: np.ndarray) -> np.ndarray:
        snapshots, vertices, k = self.job.snapshots, new.vertices, len(partner)
        between = sp.csr_array((k, k))
        for t in range(self.old.n_snapshots, len(snapshots)):
            labels = everyones(vertices, new.row(t, 0, vertices.size)[0])
            between += flows(snapshots, t, vertices, labels, k, weighted=True)
        total = between.sum(axis=1)
        return np.divide(between[np.arange(k), partner], total, out=np.zeros(k), where=total > 0)

    def _check_fit(self, model: Model, found: Partition) -> None:
        # A result that has no cohesion has the mean coherence, which is near it.
        cohesion = self.past.get("cohesion", float(self.coherence.mean()))
        found = model.partition(found.own, found.cells.partner)
        if text := misfit(model, found, self.lag, cohesion):
            self.job.warnings.append(text)

    def run(self) -> Continued:
        record, snapshots = self.record, self.job.snapshots
        with self.job.timed("search"):
            plain = self._model()
            model, start = with_novelty(plain), completed(record, self._old_labels(), self.k)
            found = self._search(model, start)
            numbers = self._numbers(found)
        with self.job.timed("confidence"):
            self._check_fit(plain, found)
            labels, confidence = numbers[found.own], marginals(model, found).own
            # A lodger's community has not earned a number yet, so it waits in an old one.
            lodgers = (labels < 0) & self.is_new
            labels[lodgers], confidence[lodgers] = self._housed(start)[lodgers], 0
            times = (record.snapshot + self.start - 1).astype(np.int32)
            where = record.vertices, len(snapshots), record.first, times
            new = LabelledPaths(*where, labels.astype(np.int32), confidence).only(self.is_new)
            partner, used = np.arange(max(self.k, numbers.max() + 1)), numbers >= 0
            theirs = numbers[found.cells.partner]
            partner[numbers[used]] = np.where(theirs < 0, numbers, theirs)[used]
            recruited = numbers[(numbers >= self.k) & is_recruited(record, found)]
            return Continued(new, self._coherence(new, partner), self.lag, recruited)


def _nothing_new(snapshots: Snapshots, old: LabelledPaths, k: int) -> Continued:
    paths = old.only(np.zeros(len(old.labels), bool))
    paths.n_snapshots = len(snapshots)
    return Continued(paths, np.zeros(k), 0, np.zeros(0, int))


def continued(
    job: Job, old: LabelledPaths, coherence: np.ndarray, model: dict[str, float]
) -> Continued:
    """Label the snapshots that follow those of ``old``, whose labels have this coherence.

    ``model`` is the summary's entry. Old snapshots whose edges are not at hand are empty in
    ``job.snapshots``.
    """
    if not job.snapshots.entries[old.n_snapshots :].any():
        return _nothing_new(job.snapshots, old, len(coherence))
    with job.timed("read"):
        continuation = _Continuation(job, old, coherence, model)
    return continuation.run()
