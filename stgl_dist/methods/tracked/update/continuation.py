"""Labels for new snapshots, going on from the old ones. All of it is collective.

The whole run's model and search work on a short record, starting from the old labels. Only their
labels of the new snapshots are kept.
"""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.job import Job
from stgl_dist.methods.tracked import parameters
from stgl_dist.methods.tracked.model.repeats import Repeats, measure
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.posterior.marginals import marginals
from stgl_dist.methods.tracked.propose.identity import named
from stgl_dist.methods.tracked.propose.spectral import bisect, where_it_pays
from stgl_dist.methods.tracked.search.bounds import with_size
from stgl_dist.methods.tracked.search.rounds import Search
from stgl_dist.methods.tracked.update.anchor import everyones, flows
from stgl_dist.methods.tracked.update.inheritance import inherited_numbers, is_recruited
from stgl_dist.methods.tracked.update.misfit import misfit
from stgl_dist.methods.tracked.update.novelty import with_novelty
from stgl_dist.methods.tracked.update.short_record import ShortRecord


@dataclass
class Continued:
    """The new pairs, with old numbers or fresh ones; each number's coherence in them.

    With hindsight, the members of the ``recruited`` communities were never in another one.
    """

    paths: LabelledPaths
    coherence: np.ndarray
    lag: int
    recruited: np.ndarray


def _cut_latest(search: Search) -> None:
    """Bisect the last 2, 4, 8, ... snapshots alone, since older edges hide a recent split."""
    model = search.model
    M = model.record.n_snapshots
    for since in M - 2 ** np.arange(1, (M - 2).bit_length()):
        found = search.partition
        apart = model.partition(found.own + found.k * (model.record.snapshot >= since))
        cut = bisect(model, apart, apart.cells.born >= since, search.next_seed())[0]
        halves = found.own + found.k * (cut >= apart.k)
        search.attempt(where_it_pays(model, found, halves)[0])


class _Continuation:
    """``coherence`` has one entry for each old label, and ``past`` is the first run's model."""

    def __init__(
        self, job: Job, old: LabelledPaths, coherence: np.ndarray, past: dict[str, float]
    ) -> None:
        self.job = job
        self.old = old
        self.coherence = coherence
        self.past = past
        self.k = len(coherence)
        self.short = ShortRecord(job.snapshots, old, self.k)
        self.record = self.short.record
        self.partner = np.append(self.short.partner, self.k)  # the last is for unlabelled pairs

    def _model(self) -> Model:
        """The whole run's model, with a search as thorough as one of the whole record."""
        record = self.record
        share = record.pairs.n / (record.pairs.n + record.comm.sum(len(self.old.labels)))
        usual = parameters.DEFAULTS
        effort = replace(usual, budget=int(usual.budget * share), walks=usual.walks // 4)
        # A short record cannot show how often the same two vertices meet; the past can.
        past = Repeats(self.past.get("dispersion", 0.0), self.past.get("memory", 1.0))
        return Model(record, effort, max(measure(record, effort, 1), past, key=math.prod))

    def _numbers(self, partition: Partition) -> np.ndarray:
        return inherited_numbers(self.record, partition, self.short.is_new, self.old, self.k)

    def _length(self, search: Search) -> float:
        """With what fresh communities cost more in the whole record, which has more lives."""
        longer = max(len(self.job.snapshots) / self.record.n_snapshots, 1)
        fresh = np.count_nonzero(self._numbers(search.partition) >= self.k)
        return search.length + 2 * math.log(longer) * fresh

    def _pool_newcomers(self, search: Search) -> None:
        """Try the vertices that the anchor lacks as one community, since they may be scattered."""
        found = search.partition
        is_newcomer = np.repeat(self.short.anchored < 0, np.diff(self.record.first))
        if self.record.comm.max(bool(is_newcomer.any())):
            search.attempt(np.where(is_newcomer, found.k, found.own))

    def _pool_lost(self, search: Search) -> None:
        """Start afresh on lost communities, since cuts within them cannot see groups dealt anew."""
        short = self.short
        comm = self.job.comm
        last = len(self.job.snapshots) - 1
        between = flows(self.job.snapshots, last, self.record.vertices, short.latest, self.k)
        # A community is lost if it keeps under half the share of its edges that it used to.
        kept = between[np.arange(self.k), short.partner]
        is_lost = 2 * kept < self.coherence * between.sum(axis=1)
        afresh = short.is_new & np.append(is_lost, False)[short.labels]
        count, total = comm.sum(np.array([afresh.sum(), short.is_new.sum()]))
        effort = search.model.parameters
        if count <= (1 - effort.unchanged) * total:
            return
        other = copy(search)
        other.restart(other.model.partition(np.where(afresh, self.k, short.labels), self.partner))
        other.run(effort.rounds)
        # If they stay one pool, their edges show no groups, which is no news of a merge.
        parts = comm.sum(np.bincount(other.partition.own[afresh], minlength=other.partition.k))
        if parts.max() < effort.unchanged * count:
            search.offer(other.partition)

    def _search(self, model: Model) -> Partition:
        settings = self.job.settings
        search = Search(model, settings.seed)
        search.restart(model.partition(self.short.labels, self.partner))
        search.offer(search.move(search.partition))
        moved = copy(search)
        search.offer(search.refine(search.partition))
        # Only a sparse record needs these to see a change early, and only a small one affords them.
        if model.effort >= 1:
            self._pool_newcomers(search)
            _cut_latest(search)
        search.run(model.parameters.rounds)
        self._pool_lost(search)
        if search.partition is not moved.partition:
            search = min(moved, search, key=self._length)
        found = with_size(search, named(model, search.partition), settings.min_size or 1)
        if not settings.k_range or self._numbers(found).max() < settings.k_range[1]:
            return found
        self.job.warnings.append(
            f"the edges support more communities than the {settings.k_range[1]} that k allows, so "
            "vertices only moved between the old ones; to see the others, cluster again with k "
            "left out"
        )
        return search.move(model.partition(self.short.housed(), self.partner))

    def _check_fit(self, model: Model, found: Partition) -> None:
        # A result that has no cohesion has the mean coherence, which is near it.
        cohesion = self.past.get("cohesion", float(self.coherence.mean()))
        found = model.partition(found.own, found.cells.partner)
        if text := misfit(model, found, self.short.lag, cohesion):
            self.job.warnings.append(text)

    def _new_paths(self, labels: np.ndarray, confidence: np.ndarray) -> LabelledPaths:
        """Pairs whose community has no number yet lodge in an old one, with no confidence."""
        record = self.record
        is_lodger = labels < 0
        return LabelledPaths(
            record.vertices,
            len(self.job.snapshots),
            record.first,
            (record.snapshot + self.short.start - 1).astype(np.int32),
            np.where(is_lodger, self.short.housed(), labels).astype(np.int32),
            np.where(is_lodger, np.float32(0), confidence),
        ).only(self.short.is_new)

    def _coherence(self, new: LabelledPaths, found: Partition, numbers: np.ndarray) -> np.ndarray:
        k = max(self.k, numbers.max() + 1)
        theirs = numbers[found.cells.partner]
        partner = np.arange(k)
        partner[numbers[numbers >= 0]] = np.where(theirs < 0, numbers, theirs)[numbers >= 0]
        between = sp.csr_array((k, k))
        for t in range(self.old.n_snapshots, new.n_snapshots):
            labels = everyones(new.vertices, new.row(t, 0, new.vertices.size)[0])
            between += flows(self.job.snapshots, t, new.vertices, labels, k, weighted=True)
        total = between.sum(axis=1)
        return np.divide(between[np.arange(k), partner], total, out=np.zeros(k), where=total > 0)

    def run(self) -> Continued:
        with self.job.timed("search"):
            plain = self._model()
            model = with_novelty(plain)
            found = self._search(model)
            numbers = self._numbers(found)
        with self.job.timed("confidence"):
            self._check_fit(plain, found)
            new = self._new_paths(numbers[found.own], marginals(model, found).own)
            recruited = numbers[(numbers >= self.k) & is_recruited(self.record, found)]
            return Continued(new, self._coherence(new, found, numbers), self.short.lag, recruited)


def continued(
    job: Job, old: LabelledPaths, coherence: np.ndarray, model: dict[str, float]
) -> Continued:
    """Label the snapshots that follow those of ``old``, whose labels have this coherence.

    ``model`` is the summary's entry. Old snapshots whose edges are not at hand are empty in
    ``job.snapshots``.
    """
    if not job.snapshots.entries[old.n_snapshots :].any():
        paths = old.only(np.zeros(len(old.labels), bool))
        paths.n_snapshots = len(job.snapshots)
        return Continued(paths, np.zeros(len(coherence)), 0, np.zeros(0, int))
    with job.timed("read"):
        continuation = _Continuation(job, old, coherence, model)
    return continuation.run()
