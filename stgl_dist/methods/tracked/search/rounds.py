"""One search: cuts propose, moves and merges refine, and the description length decides."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stgl_dist.core.log import logger, progress
from stgl_dist.core.seeding import stream
from stgl_dist.methods.tracked.graph.record import Record
from stgl_dist.methods.tracked.model.lineage import predecessors
from stgl_dist.methods.tracked.model.links import family_savings, find_links, without_gaps
from stgl_dist.methods.tracked.model.repeats import Repeats
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.parameters import Parameters
from stgl_dist.methods.tracked.propose.agglomeration import agglomerate
from stgl_dist.methods.tracked.propose.identity import cut_in_time, relink, shift
from stgl_dist.methods.tracked.propose.levels import next_level
from stgl_dist.methods.tracked.propose.spectral import bisect, where_it_pays
from stgl_dist.methods.tracked.search.merges import merge
from stgl_dist.methods.tracked.search.moves import sweep

_SPECTRAL = 1  # the second cut; the others agglomerate in ever shorter windows


def rough_labels(record: Record, parameters: Parameters, seed: int) -> np.ndarray:
    """Louvain's method on the summed snapshots, keeping every part that might pay. Collective."""
    # Merges mend a fine start for less than cuts mend a coarse one.
    finer = replace(parameters, reach=parameters.reach // 3)
    hopeful = Model(record, finer, Repeats(1 / parameters.most_evidence))
    whole = hopeful.undivided
    labels = agglomerate(hopeful, whole, whole.plain, record.n_snapshots, seed)
    return whole.own if labels is None else labels


class Search:
    """The best labelling so far, and the steps that improve it. All of it is collective.

    Attributes
    ----------
    partition : Partition
    family : ndarray of shape (k,)
        Each community's family. Levels above that barely bear on the cuts, and are added later.
    length : float
        The description length of both, less the baseline. It never rises.
    tried : ndarray of shape (k, cuts)
        Whether a community, much as it is now, has withstood a cut.
    pause : callable
        Called between any two sweeps or cuts.
    """

    def __init__(
        self, model: Model, seed: int, number: int = 0, pause: Callable[[], None] = lambda: None
    ) -> None:
        self.model = model
        self.seed: tuple[int, ...] = seed, 30, number
        self.pause = pause
        self.draws = 0
        self.windows = [model.record.n_snapshots]
        while self.windows[-1] > 1:
            self.windows.append(max(self.windows[-1] // model.parameters.window_ratio, 1))
        self.restart(model.relabelled(model.undivided, model.undivided.own))

    def restart(self, partition: Partition) -> None:
        self.partition = partition
        self.family, saving = next_level(self.model, partition)
        self.length = self.before = partition.length - saving
        self.tried = np.zeros((partition.k, len(self.windows) + 1), bool)
        self.steps = 0

    def state(self) -> dict[str, Any]:
        """All but the partition that the search needs to go on from between two steps."""
        names = "draws", "steps", "length", "before", "family", "tried"
        return {name: copy(getattr(self, name)) for name in names}

    def resume(self, partition: Partition, state: dict[str, Any]) -> None:
        vars(self).update(state, partition=partition)
        self.family, self.tried = np.array(self.family), np.array(self.tried, bool)

    def next_seed(self) -> int:
        self.pause()
        self.draws += 1
        return int(stream(*self.seed, self.draws) >> np.uint64(2))

    def move(
        self, partition: Partition, due: np.ndarray | None = None, fewest: int = 1
    ) -> Partition:
        """Sweep the ``due`` pairs and then their neighbours, keeping so many communities."""
        model = self.model
        share = 1.0  # of the vertices that may move
        due = np.ones(model.record.size, bool) if due is None else due
        for _ in range(model.parameters.sweeps):
            trial, stale = sweep(model, partition, due, np.uint64(self.next_seed()), share)
            if trial.length < partition.length and trial.k >= fewest:
                little = partition.length - trial.length <= model.negligible(trial)
                due = stale if share == 1 else due | stale
                partition = trial
                if little and share == 1:
                    break
            elif trial is partition and share == 1:
                break
            else:  # moves that each pay may not pay together
                share /= 2
        return partition

    def refine(self, partition: Partition) -> Partition:
        """Moves and merges."""
        return self._merge(self.move(partition))

    def _merge(self, moved: Partition, wanted: np.ndarray | None = None) -> Partition:
        joined = merge(self.model, moved, wanted)
        if joined is moved:
            return moved
        due = joined.kept != moved.kept
        del moved
        return self.move(joined, due)

    def _ancestry(self, new: Partition) -> tuple[np.ndarray, np.ndarray]:
        """Each community's predecessor in the best partition, and whether it is much the same."""
        before, shared = predecessors(self.model, new, self.partition)
        most = np.maximum(new.sizes, self.partition.sizes[before])
        return before, shared >= self.model.parameters.unchanged * most

    def offer(self, trial: Partition) -> bool:
        """Take a partition if it is shorter. The parts of a community are in its family."""
        if trial.length == self.partition.length:
            return False
        before, same = self._ancestry(trial)
        alone = self.partition.k + np.arange(trial.k)
        family = without_gaps(np.where(trial.plain, self.family[before], alone))
        length = trial.length
        if (siblings := np.bincount(family)[family] > 1).any():
            links = find_links(self.model, trial, siblings, mirrored=False)
            length -= family_savings(self.model, trial.score, links, [family])
        if length >= self.length:
            return False
        self.partition, self.family, self.length = trial, family, length
        self.tried = self.tried[before] & same[:, None]
        return True

    def regroup(self) -> None:
        """Find the families anew, and take them if they are shorter."""
        family, saving = next_level(self.model, self.partition)
        if self.partition.length - saving < self.length:
            self.family, self.length = family, self.partition.length - saving

    def attempt(
        self, labels: np.ndarray | None, *, link_first: bool = False, merge_first: bool = False
    ) -> bool:
        """Refine new labels for the local pairs, and take them if they are then shorter."""
        if labels is None:
            return False
        model, old = self.model, self.partition
        old.cache.pop("links", None)  # the trial's will need the room
        cut = model.relabelled(old, labels)
        if link_first and (labels := relink(model, cut)) is not None:
            cut = min(cut, model.relabelled(cut, labels), key=lambda each: each.length)
        if merge_first:
            cut = merge(model, cut, ~self._ancestry(cut)[1])
        if cut is old or cut.length == old.length:
            return False
        del labels
        cut = self.move(cut, cut.kept != old.kept)  # only around what differs
        return self.offer(self._merge(cut, ~self._ancestry(cut)[1]))

    def agglomerated(self) -> Partition:
        """A start from :func:`rough_labels`."""
        model = self.model
        return model.partition(rough_labels(model.record, model.parameters, self.next_seed()))

    def begin(self, starts: Iterable[Partition]) -> None:
        """Refine each start that might end up the shortest, and go on from the one that does."""
        rounds = self.model.parameters.rounds
        for number, start in enumerate(starts):
            pointing = not start.plain.all()
            # A start is rough, but refining it seldom doubles what it saves.
            if start.k == 1 or (number and not pointing and 2 * start.length > self.length):
                continue
            if number and not pointing and self._ancestry(start)[1].all():  # it is nothing new
                continue
            other = copy(self)
            other.seed = *self.seed, number
            other.restart(other.refine(start))
            if pointing:  # no later cut can find partners, so both must finish
                self.run(rounds)
                other.run(rounds)
            # The eigenvectors' rounding depends on the ranks, so a mere tie must not decide.
            if other.length < self.length - self.model.negligible(self.partition):
                vars(self).update(vars(other), seed=self.seed)

    def _cut(self, cut: int) -> None:
        model, partition = self.model, self.partition
        wanted = partition.plain & ~self.tried[:, cut]
        if not wanted.any():
            return
        if cut == _SPECTRAL:
            halves, uneven = bisect(model, partition, wanted, self.next_seed())
            labels, divided = where_it_pays(model, partition, halves)
            del halves
            # Windows are dear. Where the spectral cut shows nothing, only a small record tries all.
            quiet = np.flatnonzero(wanted & ~uneven & ~divided)
            affordable = np.cumsum(partition.sizes[quiet]) <= model.effort**2 * model.record.pairs.n
            self.tried[quiet[~affordable], _SPECTRAL + 1 :] = True
        else:
            window = self.windows[max(cut - 1, 0)]
            labels = agglomerate(model, partition, wanted, window, self.next_seed())
        self.tried[wanted, cut] = True
        self.attempt(labels, link_first=cut > _SPECTRAL)

    def _mend_identities(self) -> None:
        for later in (True, False):
            before = np.inf
            while before - self.length > self.model.negligible(self.partition):
                before = self.length
                self.attempt(shift(self.model, self.partition, later))
        self.attempt(relink(self.model, self.partition))
        self.attempt(cut_in_time(self.model, self.partition), merge_first=True)

    def _has_gained(self) -> bool:
        return self.before - self.length > self.model.negligible(self.partition)

    def _close_round(self) -> None:
        if self.steps < len(self.windows) + 3 or self._has_gained():  # else the last round did
            self.offer(self.refine(self.partition))
            self.regroup()

    def run(self, rounds: int, between: Callable[["Search"], None] = lambda _: None) -> bool:
        """Go on until a round gains nothing; False if the limit came first.

        ``between`` is called wherever :meth:`state` holds all that is needed to go on.
        """
        cuts = [partial(self._cut, cut) for cut in range(len(self.windows) + 1)]
        plan: list[Callable[[], None]] = [*cuts, self._mend_identities, self._close_round]
        while True:
            done, first = divmod(self.steps, len(plan))
            if done and not first and not self._has_gained():
                return True
            if done >= rounds:
                return False
            if not first:
                self.before = self.length
            with progress(f"round {done + 1}", len(plan)) as update:
                for at in range(first, len(plan)):
                    plan[at]()
                    self.steps += 1
                    between(self)
                    update(at + 1)
            logger.debug("round %d: %d communities", done + 1, self.partition.k)

    def finer(self, factor: float) -> Partition:
        """What one more round finds if the edges count for so many times their worth."""
        dispersion, memory = self.model.repeats
        other = copy(self)
        other.model = replace(self.model, repeats=Repeats(dispersion / factor, memory))
        other.restart(other.model.rescored(self.partition))
        other.run(1)
        self.draws = other.draws
        return self.model.rescored(other.partition)
