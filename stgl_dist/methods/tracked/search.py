"""The search: cuts propose, moves and merges refine, and the description length decides."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stgl_dist.core.log import logger, progress
from stgl_dist.core.seeding import stream
from stgl_dist.methods.tracked.agglomeration import agglomerate
from stgl_dist.methods.tracked.dispersion import Dyads
from stgl_dist.methods.tracked.identity import cut_in_time, relink, shift
from stgl_dist.methods.tracked.laplacian import bisect, where_it_pays
from stgl_dist.methods.tracked.lineage import predecessors
from stgl_dist.methods.tracked.links import description_length
from stgl_dist.methods.tracked.merges import merge
from stgl_dist.methods.tracked.model import Model, Partition
from stgl_dist.methods.tracked.moves import sweep
from stgl_dist.methods.tracked.repeats import discounted


class Search:
    """The best ``partition`` so far, and the steps that improve it. All of it is collective.

    ``length`` is its description length, less the baseline, or a bound on that; see
    :attr:`minds_kin`. ``tried[c, j]`` says that community
    c, much as it is now, has withstood cut j. ``pause`` is called between any two sweeps or cuts.
    """

    def __init__(self, model: Model, seed: int, pause: Callable[[], None] = lambda: None) -> None:
        self.model, self.seed, self.pause, self.draws = model, seed, pause, 0
        self.unexplained, self.rugged = 0.0, False  # rugged: the start missed communities
        self.dyads, self.windows = Dyads(model.record), [model.record.n_snapshots]
        while self.windows[-1] > 1:
            self.windows.append(self.windows[-1] // max(model.parameters.reach // 3, 2) or 1)
        if model.large and self.windows[1:][-2:] == [2, 1]:  # too alike to try both
            del self.windows[-2]
        self.restart(model.partition(np.zeros(model.record.size, np.int32)))

    def restart(self, partition: Partition) -> None:
        self.partition, self.length = partition, description_length(self.model, partition)
        self.tried = np.zeros((partition.k, len(self.windows) + 1), bool)
        self.steps, self.before = 0, self.length

    def state(self) -> dict[str, Any]:
        """All but the labels that the search needs to go on from between two steps."""
        counters = {
            name: getattr(self, name)
            for name in ("draws", "steps", "length", "before", "unexplained", "rugged")
        }
        fitted = self.model.dispersion, self.model.memory
        return {
            **counters,
            "fitted": fitted,
            "tried": self.tried.copy(),
            "partner": self.partition.cells.partner,
        }

    def resume(self, labels: np.ndarray, state: dict[str, Any]) -> None:
        if state["unexplained"]:
            self._discount(state["unexplained"])
        dispersion, memory = state["fitted"]
        self.model = replace(self.model, dispersion=dispersion, memory=memory)
        self.restart(self.model.partition(np.array(labels), np.array(state["partner"])))
        self.draws, self.steps, self.before = state["draws"], state["steps"], state["before"]
        self.length = state.get("length", self.length)
        self.tried, self.rugged = np.array(state["tried"], bool), state["rugged"]

    @property
    def minds_kin(self) -> bool:
        """Whether every trial is scored with its kin, which takes a pass over all edges.

        In a large record whose kin save next to nothing, they are counted once a round.
        """
        saved = self.partition.length - self.length
        return not self.model.large or saved > self.model.negligible(self.partition)

    def next_seed(self) -> int:
        self.pause()
        self.draws += 1
        return int(stream(self.seed, 30, self.draws) >> np.uint64(2))

    def move(
        self, partition: Partition, due: np.ndarray | None = None, fewest: int = 1
    ) -> Partition:
        """Sweep until the moves are negligible, keeping at least so many communities."""
        model, share, thorough = self.model, 1.0, due is None
        due = np.ones(model.record.size, bool) if due is None else due
        for _ in range(model.parameters.sweeps):
            trial, stale = sweep(model, partition, due, np.uint64(self.next_seed()), share)
            if trial.length < partition.length and trial.k >= fewest:
                little = partition.length - trial.length <= model.negligible(trial)
                partition, due = trial, stale if share == 1 else due | stale
                if little and share == 1 and not thorough:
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

    def _parents(self, new: Partition, old: Partition) -> tuple[np.ndarray, np.ndarray]:
        """Each new community's parent, and whether it is much the same as that."""
        parent, shared = predecessors(self.model, new, old)
        most = np.maximum(new.sizes, old.sizes[parent])
        return parent, shared >= (1 - math.sqrt(self.model.parameters.negligible)) * most

    def offer(self, trial: Partition) -> bool:
        """Take a partition if it is shorter."""
        old = self.partition
        if trial is old or trial.length == old.length:
            return False
        # More communities that are longer without their kin may be shorter with them.
        exact = self.minds_kin or (trial.k > old.k and trial.length >= self.length)
        length = description_length(self.model, trial) if exact else trial.length
        if length >= self.length:
            return False
        parent, same = self._parents(trial, old)
        self.partition, self.length, self.tried = trial, length, self.tried[parent] & same[:, None]
        return True

    def attempt(
        self, labels: np.ndarray | None, *, link_first: bool = False, merge_first: bool = False
    ) -> bool:
        """Refine new labels for the local pairs, and take them if they are then shorter."""
        if labels is None:
            return False
        model, old = self.model, self.partition
        if model.large:
            old.cache.pop("links", None)  # the trial's will need the room
        cut = model.relabelled(old, labels)
        if link_first and (labels := relink(model, cut)) is not None:
            cut = min(cut, model.relabelled(cut, labels), key=lambda each: each.length)
        if merge_first:
            cut = merge(model, cut, ~self._parents(cut, old)[1])
        if cut.length == old.length:
            return False
        del labels
        cut = self.move(cut, cut.kept != old.kept)  # only around what differs
        return self.offer(self._merge(cut, ~self._parents(cut, old)[1]))

    def refit(self, partition: Partition | None = None) -> None:
        """Fit the dispersions to a partition, by default the best, and score the best anew."""
        model = self.dyads.refit(self.model, partition or self.partition)
        self.model, self.partition = model, model.rescored(self.partition)
        self.length = description_length(self.model, self.partition)

    def begin(self, rival: Callable[[], Partition | None] = lambda: None) -> None:
        """Start from the agglomeration of the whole record, which also gives the first fit.

        ``rival`` may give another start, once the model is fitted.
        """
        if self.model.large:
            self._begin_large(rival)
        else:
            self._begin_small(rival)

    def _begin_small(self, rival: Callable[[], Partition | None]) -> None:
        """Refine both starts."""
        cut = self._agglomerated(self.model.parameters.reach)
        if cut is not None:
            self.offer(self.refine(self._without_friendship(cut) or cut))
        else:
            self._without_friendship(self.partition)
        # Refining does not double a log ratio.
        if (other := rival()) is not None and 2 * other.length <= self.length:
            self.offer(self.refine(other))

    def _begin_large(self, rival: Callable[[], Partition | None]) -> None:
        """Refine one start alone. Each partition is as large as the record has pairs."""
        # Merges mend a fine start for less than cuts mend a coarse one.
        cut, other = self._agglomerated(self.model.parameters.reach // 3), rival()
        if other is not None and other.length < (cut or self.partition).length:
            cut, other = other, None
        if cut is None:
            self._without_friendship(self.partition)
            return
        # The rival's parts are rough, so if it has more of them, it may be shorter after moves.
        if other is not None and (other.k <= cut.k or 2 * other.length > cut.length):
            other = None
        moved = self.move(cut)
        if other is not None:
            cut, moved = min((cut, moved), (other, self.move(other)), key=lambda x: x[1].length)
        del other
        self.refit(moved)
        if (cut := self._without_friendship(cut)) is not None:
            moved = self.move(cut)
        del cut
        self.offer(self._merge(self.model.rescored(moved)))

    def _agglomerated(self, reach: int) -> Partition | None:
        """The agglomeration of the whole record, with the model fitted to it."""
        model, whole = self.model, self.partition
        parameters = replace(model.parameters, reach=reach)
        hopeful = Model(model.record, parameters, 1 / parameters.most_evidence, model.memory)
        labels = agglomerate(hopeful, whole, whole.plain, self.windows[0], self.next_seed())
        self.refit(cut := None if labels is None else model.partition(labels))
        return cut and self.model.rescored(cut)

    def _without_friendship(self, cut: Partition) -> Partition | None:
        """If the groups' own rates leave repeats unexplained, discount those and count anew."""
        unexplained = 1 - 1 / (self.model.dispersion * self.model.memory)
        if unexplained <= math.sqrt(self.model.parameters.negligible):
            return None
        self._discount(unexplained)
        self.restart(self.model.partition(self.partition.own))
        self.refit(cut := self.model.partition(cut.own))
        return self.model.rescored(cut)

    def _discount(self, unexplained: float) -> None:
        record = discounted(self.model.record, self.model.parameters.friendship / unexplained)
        self.model, self.dyads = replace(self.model, record=record), Dyads(record)
        self.unexplained = unexplained

    def _cut(self, j: int) -> None:
        """Try cut j: 0 agglomerates the whole record, 1 bisects, and the others take windows."""
        model, partition = self.model, self.partition
        wanted = partition.plain & ~self.tried[:, j]
        if j > 1 and model.large:  # windows are dear, and wait for the other cuts
            wanted &= self.tried[:, :2].all(axis=1)
        if not wanted.any():
            return
        if j == 1:
            halves, uneven = bisect(model, partition, wanted, self.next_seed())
            labels, divided = where_it_pays(model, partition, halves)
            del halves
            if model.large:  # and they go only where the Laplacian points
                self.tried[wanted & ~uneven & ~divided, 2:] = True
        else:
            window = self.windows[max(j - 1, 0)]
            labels = agglomerate(model, partition, wanted, window, self.next_seed())
        self.tried[wanted, j] = True
        self.rugged |= self.attempt(labels, link_first=j > 1) and self.partition.k != partition.k

    def _mend_identities(self) -> None:
        for later in (True, False):
            while self.attempt(shift(self.model, self.partition, later, self.minds_kin)):
                pass
        self.attempt(relink(self.model, self.partition))
        self.attempt(cut_in_time(self.model, self.partition), merge_first=True)

    def _close_round(self, done: int) -> None:
        if not self.model.large or not done or self._has_gained():  # else the last round did
            self.offer(self.refine(self.partition))

    def _has_gained(self) -> bool:
        return self.before - self.length > self.model.negligible_in_a_round(self.partition)

    def _open_round(self, refit: bool) -> None:
        if refit:
            self.refit()
        self.before = self.length

    def run(
        self, rounds: int, between: Callable[[], None] = lambda: None, *, refit: bool = True
    ) -> bool:
        """Go on until a round gains nothing; False if the limit came first.

        ``between`` is called wherever :meth:`state` holds all that is needed to go on.
        """
        cuts = [partial(self._cut, j) for j in range(len(self.windows) + 1)]
        plan: list[Callable[[], object]] = [
            partial(self._open_round, refit),
            *cuts,
            self._mend_identities,
            lambda: self._close_round(done),
        ]
        while True:
            done, first = divmod(self.steps, len(plan))
            if done and not first and not self._has_gained():
                return True
            if done >= rounds:
                return False
            with progress(f"round {done + 1}", len(plan)) as update:
                for at in range(first, len(plan)):
                    plan[at]()
                    self.steps += 1
                    between()
                    update(at + 1)
            if refit:  # a search on the side has another score, which would only confuse
                logger.info("round %d: %d communities", done + 1, self.partition.k)

    def finer(self, factor: float) -> Partition:
        """What one more round finds if the edges count for so many times their worth."""
        other = copy(self)
        other.model = replace(self.model, dispersion=self.model.dispersion / factor)
        other.restart(other.model.rescored(self.partition))
        other.run(1, refit=False)
        self.draws = other.draws
        return self.model.rescored(other.partition)

    def shake(self) -> None:
        """If the record is small, search again from finer starts, and keep what is shorter."""
        for _ in range(self.model.spare_turns):
            if (start := self.finer(2)).length == self.partition.length:
                return
            other = copy(self)
            other.restart(other.refine(start))
            other.run(self.model.parameters.rounds, refit=False)
            self.draws = other.draws
            self.offer(other.partition)
