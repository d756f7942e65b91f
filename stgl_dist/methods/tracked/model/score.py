"""The model of one record, and labellings with their scores.

A partition's ``length`` has one level. ``links.family_savings`` gives what further ones save. Each
rank scores the cells that it owns, and the sums over the ranks are of whole numbers. So all ranks
hold the very same lengths, and take the same steps, whatever their processors.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.methods.tracked.graph.record import UNIT, Record
from stgl_dist.methods.tracked.model import edges
from stgl_dist.methods.tracked.model.cells import SIZE, Cells
from stgl_dist.methods.tracked.model.counting import Counted, count, recount
from stgl_dist.methods.tracked.model.fit import Fit, Score
from stgl_dist.methods.tracked.model.held import with_held
from stgl_dist.methods.tracked.model.labels import label_cost, label_sums
from stgl_dist.methods.tracked.model.ownership import Loan, Spans
from stgl_dist.methods.tracked.model.repeats import Repeats
from stgl_dist.methods.tracked.model.special import NAT, in_fixed_point
from stgl_dist.methods.tracked.parameters import Parameters
from stgl_dist.parallel.threads import in_threads


@inner_kernel
def _by_cell(
    values: np.ndarray, base: np.ndarray, labels: np.ndarray, snapshot: np.ndarray, out: np.ndarray
) -> None:
    """Cell (c, t) has its value in row ``base[c] + t``."""
    for a in range(len(out)):
        out[a] = values[np.uint64(base[np.uint64(labels[a])] + snapshot[a])]


@dataclass(frozen=True, eq=False)
class Model:
    """The model of one record. Nothing in it depends on labels, so scores can be compared."""

    record: Record
    parameters: Parameters
    repeats: Repeats

    @property
    def evidence(self) -> float:
        """The observations in one unit of stored weight. An undirected edge is stored twice."""
        copies = 1 if self.record.edges.directed else 2
        return 1 / (self.repeats.dispersion * self.repeats.memory * UNIT * copies)

    @property
    def pace(self) -> float:
        return min(self.parameters.horizon / self.repeats.memory, 1.0)

    @property
    def effort(self) -> float:
        """How many times the budget would pay for a pass over the record. Collective."""
        return self.parameters.budget / self.record.work

    @property
    def baseline(self) -> float:
        """The nats that describe the edges with no communities. Collective."""
        return self.evidence * self.record.entropy

    @cached_property
    def fitting_cost(self) -> float:
        """Half the log of the observations behind the cohesion, and the change. Collective."""
        observations = self.evidence * float(self.record.totals.sum())
        cost = (math.log1p(observations) + self.pace * math.log1p(self.record.pairs.n)) / 2
        return float(self.record.comm.max(cost))  # processors may round a logarithm differently

    def fit(self, cells: Cells, whole: int = 1) -> tuple[Fit, np.ndarray, np.ndarray]:
        """The fit to the owned cells, their terms for the edges, and ``Score.sums``. Collective.

        One pair counts as ``whole`` in them.
        """
        record, M, k = self.record, self.record.n_snapshots, len(cells.born)
        terms = edges.terms_of(record.comm, cells, record.totals, record.loop_unit)
        sums = np.zeros(3 * k + M + 4, np.int64)
        sums[-4:-2] = label_sums(cells, sums[: 3 * k].reshape(3, k), sums[3 * k : -4])
        sums[-2:] = edges.cohesion_sums(terms)
        sums = record.comm.sum(sums)
        leaving, going_on, excess, room = sums[-4:].tolist()
        births, deaths = (np.bincount(each, minlength=M + 1) for each in (cells.born, cells.ends))
        fit = Fit(
            evidence=self.evidence,
            pace=self.pace,
            afresh=(1 - self.pace) / self.repeats.memory,
            prior=float(self.parameters.prior),
            closeness=float(self.parameters.closeness),
            loop_unit=record.loop_unit,
            cohesion=edges.fitted_cohesion(excess, room, self.evidence),
            change=(leaving + whole / 2) / (going_on + whole),
            totals=record.totals,
            present=record.present,
            draws=sums[3 * k : -4],
            alive=np.cumsum(births - deaths)[:M],
            lives=np.sort(np.append(cells.born * (M + 1) + cells.ends, -1)),
        )
        return fit, terms, sums[: 3 * k].reshape(3, k)

    def score(self, cells: Cells, like: Fit | None = None) -> Score:
        """The description length of a labelling with these counts, less ``baseline``. Collective.

        The cohesion and the change are fitted to it, unless they are to be ``like`` another's.
        """
        comm, (fit, terms, sums) = self.record.comm, self.fit(cells)
        if like:
            fit = fit._replace(cohesion=like.cohesion, change=like.change)
        log_ratios = edges.log_ratios(terms, fit)
        mine = label_cost(cells, fit, comm.rank == 0), in_fixed_point(log_ratios).sum()
        labels, log_ratio = (comm.sum(np.array(mine)) / NAT).tolist()
        length = labels - log_ratio + self.fitting_cost * (len(cells.born) > 1)
        return Score(cells, fit, length, log_ratio, log_ratios, sums)

    def _scored(self, counted: Counted) -> "Partition":
        return Partition(counted.labels, counted.kept, self.score(counted.cells))

    def partition(self, labels: np.ndarray, partner: np.ndarray | None = None) -> "Partition":
        """Count and score the labels of the local pairs, renumbered with no gaps. Collective."""
        record = self.record
        labels = with_held(record, labels)
        k = record.comm.max(int(labels.max(initial=0))) + 1
        partner = np.arange(k) if partner is None else np.append(partner, range(len(partner), k))
        labels = record.halo.extended(labels.astype(np.int32, copy=False))
        return self._scored(count(record, labels, partner.astype(np.int64)))

    @cached_property
    def undivided(self) -> "Partition":
        """One community, whatever the user has fixed. Collective."""
        labels = np.zeros(self.record.size + len(self.record.halo.ghosts), np.int32)
        return self._scored(count(self.record, labels, np.arange(1)))

    def moved(self, old: "Partition", labels: np.ndarray, moved: np.ndarray) -> "Partition":
        """For labels of the local and ghost pairs that differ from the old where pairs ``moved``.

        All are labels of ``old``. If no rank has moved any, that is returned. Collective.
        """
        if not (total := self.record.comm.sum(len(moved))):
            return old
        return self._scored(recount(self.record, old.counted, labels, moved, total, old.k))

    def relabelled(self, old: "Partition", own: np.ndarray) -> "Partition":
        """For new labels of the local pairs. Old labels keep their partners. Collective."""
        record, comm = self.record, self.record.comm
        own = with_held(record, own).astype(np.int32, copy=False)
        moved = np.flatnonzero(own != old.own)
        news = np.zeros((2, comm.size), np.int64)
        news[:, comm.rank] = len(moved), own[moved].max(initial=0)
        news = comm.sum(news)
        if not (total := int(news[0].sum())):
            return old
        if 16 * total > record.pairs.n or comm.size == 1:
            labels = record.halo.extended(own)
        else:
            labels = np.concatenate([own, old.labels[record.size :]])
            record.halo.update(labels, moved)
        k = max(int(news[1].max()) + 1, old.k)
        return self._scored(recount(record, old.counted, labels, moved, total, k))

    def rescored(self, partition: "Partition") -> "Partition":
        """Another model's partition of this record. Collective."""
        score = self.score(partition.cells)
        return Partition(partition.labels, partition.kept, score, partition.cache)

    def negligible(self, partition: "Partition") -> float:
        """Nats that are not worth another pass: a sliver of what the communities save."""
        return self.parameters.negligible * abs(partition.score.log_ratio)

    def stays(self, partition: "Partition") -> np.ndarray:
        """The first pair of each local vertex's each stay in a community, and then their end."""
        if "stays" not in partition.cache:
            own = partition.own
            begins = np.ones(self.record.size + 1, bool)
            np.not_equal(own[1:], own[:-1], out=begins[1:-1])
            begins[:-1] |= ~self.record.returning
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

    def members(self, partition: "Partition") -> Loan:
        """The loan of the cells that the local pairs are in. Collective."""

        def wanted() -> Spans:
            return Spans(partition.k).add(partition.own, self.record.snapshot)

        if "members" not in partition.cache:
            partition.cache["members"] = Loan(self.record.comm, partition.cells, wanted)
        return partition.cache["members"]

    def by_cell(self, partition: "Partition", names: np.ndarray) -> np.ndarray:
        """For each local pair, its cell's entry of the owners' ``names``. Collective."""
        record, loan = self.record, self.members(partition)
        names = loan.fetch(np.append(names, 0).astype(np.int32))
        base = loan.cells.start[:-1] - loan.cells.since
        found = np.empty(record.size, np.int32)
        in_threads(
            lambda s: _by_cell(names, base, partition.own[s], record.snapshot[s], found[s]),
            record.pair_shares,
        )
        return found

    def at_once(self, partition: "Partition") -> int:
        """The most communities that have members in one snapshot. Collective."""
        cells, record = partition.cells, self.record
        times = cells.places()[1][cells.counts[:-1, SIZE] > 0]
        return int(record.comm.sum(np.bincount(times, minlength=record.n_snapshots)).max())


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

    @property
    def sizes(self) -> np.ndarray:
        """Each community's pairs, on all ranks."""
        return self.score.sizes

    @property
    def cells(self) -> Cells:
        return self.score.cells

    @property
    def counted(self) -> Counted:
        return Counted(self.labels, self.kept, self.cells)

    @property
    def k(self) -> int:
        return len(self.cells.born)

    @property
    def plain(self) -> np.ndarray:
        return self.cells.plain
