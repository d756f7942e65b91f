"""The generative model, and the score of a labelling.

``links.description_length`` adds what kin save, which needs the graph of communities.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.methods.tracked.cells import SIZE, Cells
from stgl_dist.methods.tracked.counting import Counted, count, recount
from stgl_dist.methods.tracked.parameters import Parameters
from stgl_dist.methods.tracked.record import UNIT, Record
from stgl_dist.methods.tracked.terms import (
    Fit,
    Score,
    cell_log_ratios,
    cell_sums,
    change_prior,
    label_costs,
)
from stgl_dist.parallel.threads import in_threads


@inner_kernel
def _by_cell(
    names: np.ndarray, base: np.ndarray, labels: np.ndarray, snapshot: np.ndarray, out: np.ndarray
) -> None:
    for a in range(len(out)):
        out[a] = names[np.uint64(base[np.uint64(labels[a])] + snapshot[a])]


@dataclass(eq=False)
class Model:
    """The model of one record.

    ``dispersion`` is the weight that makes one observation in a snapshot, and ``memory`` the
    number of snapshots that together make one.
    """

    record: Record
    parameters: Parameters
    dispersion: float = 1.0
    memory: float = 1.0

    @property
    def evidence(self) -> float:
        return 1 / (self.dispersion * self.memory * UNIT * (1 if self.record.edges.directed else 2))

    @property
    def extra(self) -> float:
        """How many more times a snapshot counts whose communities it would show even alone."""
        return max(self.memory / self.parameters.horizon - 1, 0.0)

    @cached_property
    def spare_turns(self) -> int:
        """How many more searches the record is cheap enough for, up to two."""
        return min(self.parameters.cheap // self.record.work, 2)

    @property
    def large(self) -> bool:
        """Whether the record is so large that the search leaves out its dearer steps."""
        return self.record.work > self.parameters.cheap

    @property
    def baseline(self) -> float:
        """The nats that describe the edges with no communities. Collective."""
        return self.evidence * self.record.entropy

    def score(self, cells: Cells) -> "Score":
        """The description length of a labelling with these counts and no kin, less ``baseline``."""
        record, parameters = self.record, self.parameters
        draws, alive, excess, room = cell_sums(cells, record.totals)
        # Half an observation either way keeps the fitted probabilities away from 0 and 1.
        cohesion = (self.evidence * max(excess, 0.0) + 0.5) / (self.evidence * room + 1)
        lives = np.sort(np.append(cells.born * (record.n_snapshots + 2) + np.diff(cells.start), -1))
        change = (cells.changes.sum() + 0.5) / (record.returns.sum() + 1)
        fit = Fit(
            evidence=self.evidence,
            cohesion=cohesion,
            cohesion_prior=float(parameters.cohesion_prior),
            change=change,
            change_prior=change_prior(cells.changes, record.returns, change),
            kinship=float(parameters.kinship),
            memory=self.memory,
            extra=self.extra,
            totals=record.totals,
            returns=record.returns,
            draws=draws,
            alive=alive,
            present=record.present,
            lives=lives,
        )
        log_ratios, evident = cell_log_ratios(cells, fit)
        log_ratio = float(log_ratios.sum())
        return Score(
            cells, fit, label_costs(cells, fit) - log_ratio, log_ratio, log_ratios[:-1], evident
        )

    def _scored(self, counted: Counted) -> "Partition":
        return Partition(counted.labels, counted.kept, self.score(counted.cells))

    def partition(self, labels: np.ndarray, partner: np.ndarray | None = None) -> "Partition":
        """Count and score the labels of the local pairs, renumbered with no gaps. Collective."""
        record = self.record
        if partner is None:
            partner = np.arange(record.comm.max(int(labels.max(initial=0))) + 1)
        labels = record.halo.extended(labels.astype(np.int32, copy=False))
        return self._scored(count(record, labels, partner))

    def moved(self, old: "Partition", labels: np.ndarray, moved: np.ndarray) -> "Partition":
        """For labels of the local and ghost pairs that differ from the old where pairs ``moved``.

        Old labels keep their partners, and new ones are their own. Collective.
        """
        k = self.record.comm.max(int(labels[moved].max(initial=0))) + 1
        partner = np.concatenate([old.cells.partner, np.arange(old.k, k)])
        before = Counted(old.labels, old.kept, old.cells)
        return self._scored(recount(self.record, before, labels, moved, partner))

    def relabelled(self, old: "Partition", own: np.ndarray) -> "Partition":
        """:meth:`moved`, for new labels of the local pairs. Collective."""
        record, own = self.record, own.astype(np.int32, copy=False)
        moved = np.flatnonzero(own != old.own)
        if not (total := record.comm.sum(len(moved))):
            return self.rescored(old)
        if 16 * total > record.pairs.n or record.comm.size == 1:
            return self.moved(old, record.halo.extended(own), moved)
        labels = np.concatenate([own, old.labels[record.size :]])
        record.halo.update(labels, moved)
        return self.moved(old, labels, moved)

    def negligible(self, partition: "Partition") -> float:
        """Nats that are not worth another pass: a sliver of what the mean community saves."""
        return (
            self.parameters.negligible
            * abs(partition.score.log_ratio)
            / max(partition.k, 1 / self.parameters.negligible)
        )

    def negligible_in_a_round(self, partition: "Partition") -> float:
        """The same for a whole round. Among thousands of communities, one always gains a little."""
        sliver = self.parameters.negligible**2 * abs(partition.score.log_ratio)
        return sliver if self.large else self.negligible(partition)

    def stays(self, partition: "Partition") -> np.ndarray:
        """The first pair of each local vertex's each stay in a community, and then their end."""
        if "stays" not in partition.cache:
            own, begins = partition.own, np.ones(self.record.size + 1, bool)
            np.not_equal(own[1:], own[:-1], out=begins[1:-1])
            begins[self.record.first] = True
            partition.cache["stays"] = np.flatnonzero(begins)
        return partition.cache["stays"]

    def stays_in(self, partition: "Partition", wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the local stays in the ``wanted`` communities begin and end."""
        bounds = self.stays(partition)
        if wanted.all():
            return bounds[:-1], bounds[1:]
        at = np.flatnonzero(wanted[partition.own[bounds[:-1]]])
        return bounds[at], bounds[at + 1]

    def changes(self, partition: "Partition") -> np.ndarray:
        """The local pairs whose label is not that of their vertex's pair before."""
        if "changes" not in partition.cache:
            heads = self.stays(partition)[:-1]
            partition.cache["changes"] = heads[self.record.returning[heads]]
        return partition.cache["changes"]

    def by_cell(self, partition: "Partition", names: np.ndarray) -> np.ndarray:
        """For each local pair, its cell's entry of ``names``."""
        cells, record, names = partition.cells, self.record, names.astype(np.int32, copy=False)
        found, base = np.empty(record.size, np.int32), cells.start[:-1] - cells.born
        in_threads(
            lambda s: _by_cell(names, base, partition.own[s], record.snapshot[s], found[s]),
            record.pair_shares,
        )
        return found

    def rescored(self, partition: "Partition") -> "Partition":
        """Another model's partition of this record."""
        return Partition(
            partition.labels, partition.kept, self.score(partition.cells), partition.cache
        )


@dataclass(frozen=True, eq=False)
class Partition:
    """Labels of the local and then the ghost pairs; each local pair's weight to its partner."""

    labels: np.ndarray
    kept: np.ndarray
    score: Score
    cache: dict[str, Any] = field(default_factory=dict)  # of what depends on the labels alone

    @property
    def length(self) -> float:
        return self.score.length

    @property
    def own(self) -> np.ndarray:
        """The labels of the local pairs."""
        return self.labels[: len(self.kept)]

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.cells.by_community(SIZE)

    @property
    def cells(self) -> Cells:
        return self.score.cells

    @property
    def k(self) -> int:
        return len(self.cells.born)

    @property
    def plain(self) -> np.ndarray:
        """Which communities are their own partners."""
        return self.cells.partner == np.arange(self.k)
