"""The generative model, term by term as in docs/tracked.md, and the score of a labelling.

``links.description_length`` adds what kin save, which needs the graph of communities.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stgl_dist.jit import inner_kernel, kernel
from stgl_dist.methods.tracked.cells import (
    DRAWS,
    IN,
    KEPT,
    LOOPS,
    OUT,
    SIZE,
    Cells,
    cell_of,
    count_cells,
    count_kept,
    empty_cells,
    find_lives,
    mark_touched,
    partners_among,
)
from stgl_dist.methods.tracked.parameters import Parameters
from stgl_dist.methods.tracked.record import UNIT, Record
from stgl_dist.parallel.team import Team
from stgl_dist.parallel.threads import in_threads, shares


class Fit(NamedTuple):
    """The model's quantities: those fitted to a labelling, the priors, and counts by snapshot."""

    evidence: float  # independent observations in one unit of stored weight
    cohesion: float
    cohesion_prior: float
    change: float
    change_prior: float
    kinship: float
    memory: float
    extra: float  # how many more times a cell counts that one snapshot alone would show
    totals: np.ndarray
    returns: np.ndarray
    draws: np.ndarray
    alive: np.ndarray
    present: np.ndarray
    lives: np.ndarray  # -1, then each community's born * (M + 1) + its end, ascending


class Score(NamedTuple):
    """``length`` is the cost of the labels, less the ``saving`` on the edges."""

    cells: Cells
    fit: Fit
    length: float
    saving: float
    savings: np.ndarray  # by cell
    evident: np.ndarray  # the cells with a surplus


@kernel
def log_gamma(x: float) -> float:
    """Stirling's series, good to 1e-11, and three times as fast as the C library's function."""
    product = 1.0
    while x < 8.0:
        product *= x
        x += 1.0
    y = 1.0 / (x * x)
    series = (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y / 1680))) / x
    value = (x - 0.5) * math.log(x) - x + 0.9189385332046727 + series
    return value if product == 1.0 else value - math.log(product)


@kernel
def log_beta_binomial(hits: float, misses: float, mean: float, prior: float) -> float:
    """The log-probability of one sequence of trials whose chance has a beta prior."""
    a, b = prior * mean, prior * (1 - mean)
    value = log_gamma(prior) - log_gamma(prior + hits + misses)
    if hits > 0:
        value += log_gamma(a + hits) - log_gamma(a)
    if misses > 0:
        value += log_gamma(b + misses) - log_gamma(b)
    return value


@kernel
def chance_share(out: float, into: float, loops: float, own: bool, total: float) -> float:
    """The share of a cell's edges that would reach its partner, of in-weight ``into``, by chance.

    A vertex cannot pick itself, which matters in small, dense graphs.
    """
    itself = UNIT * loops / out
    return min(max((into - own * itself) / max(total - itself, 1.0), 1e-12), 1 - 1e-12)


@inner_kernel
def cell_saving(
    kept: float, out: float, into: float, loops: float, own: bool, total: float, fit: Fit
) -> float:
    """The nats by which a cell shortens the description of its out-edges."""
    if out <= 0:
        return 0.0
    share, kept = chance_share(out, into, loops, own, total), min(max(kept, 0.0), out)
    hits, misses = fit.evidence * kept, fit.evidence * (out - kept)
    mean = min(share + (1 - share) * fit.cohesion, 1 - 1e-12)
    saving = log_beta_binomial(hits, misses, mean, fit.cohesion_prior)
    saving -= hits * math.log(share) + misses * math.log(1 - share)
    return saving if kept >= share * out else min(saving, 0.0)  # shunning is no community


@inner_kernel
def surplus(saving: float, size: float, t: int, fit: Fit) -> float:
    """What is left of a cell's saving if its labels are paid for afresh; a loss is left whole."""
    if not (fit.extra and size) or saving < 0:
        return saving if fit.extra else 0.0
    return max(saving - size * math.log(fit.present[t] / size) / fit.memory, 0.0)


@inner_kernel
def saving_of(cells: Cells, c: int, t: int, fit: Fit) -> tuple[float, bool]:
    """All that a cell saves on the edges, and whether it has a surplus."""
    row, target = cell_of(cells, c, t), cell_of(cells, cells.partner[c], t)
    n = cells.counts
    kept, out, loops = float(n[row, KEPT]), float(n[row, OUT]), float(n[row, LOOPS])
    own = cells.partner[c] == c
    saving = cell_saving(kept, out, float(n[target, IN]), loops, own, float(fit.totals[t]), fit)
    more = surplus(saving, float(n[row, SIZE]), t, fit)
    return saving + fit.extra * more, more > 0


@inner_kernel
def _cell_savings(
    cells: Cells, fit: Fit, low: int, high: int, savings: np.ndarray, evident: np.ndarray
) -> None:
    for c in range(low, high):
        for row in range(cells.start[c], cells.start[c + 1]):
            t = cells.born[c] + row - cells.start[c]
            savings[row], evident[row] = saving_of(cells, c, t, fit)


def cell_savings(cells: Cells, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """:func:`saving_of` every cell."""
    found = np.zeros(len(cells.counts)), np.zeros(len(cells.counts), bool)
    in_threads(
        lambda some: _cell_savings(cells, fit, some.start, some.stop, *found),
        shares(len(cells.born), 100 * len(cells.counts)),
    )
    return found


@inner_kernel
def change_cost(changes: float, t: int, fit: Fit) -> float:
    """The nats that say which returning vertices change label in snapshot t."""
    return -log_beta_binomial(changes, fit.returns[t] - changes, fit.change, fit.change_prior)


@kernel
def _change_prior(changes: np.ndarray, returns: np.ndarray, mean: float) -> float:
    """How alike the steps' chances of a change are: the likeliest power of 4."""
    best, most = 0.0, -np.inf
    for power in range(-2, 9):
        likelihood = 0.0
        for t in range(len(changes)):
            stays = float(returns[t] - changes[t])
            likelihood += log_beta_binomial(float(changes[t]), stays, mean, 4.0**power)
        if likelihood > most:
            best, most = 4.0**power, likelihood
    return best


@inner_kernel
def kin_saving(c: int, d: int, t: int, between: float, score: Score) -> float:
    """The nats saved in snapshot t if c and d, with this weight between them, are kin."""
    cells, fit, n = score.cells, score.fit, score.cells.counts
    one, other, total = cell_of(cells, c, t), cell_of(cells, d, t), fit.totals[t]
    saving = between * math.log(fit.kinship)
    for a, b in ((one, other), (other, one)):
        share = n[b, IN] / max(total - n[a, IN], 1)
        saving -= (n[a, OUT] - n[a, KEPT]) * math.log1p((fit.kinship - 1) * share)
    # Kin are distinct: as their rate nears their own two, they save nothing. But where edges
    # repeat, groups that mingle may only be gathering.
    if saving > 0:
        own = 1.0
        for a in (one, other):
            own *= n[a, KEPT] / max(
                1 - UNIT * n[a, LOOPS] / (float(n[a, OUT]) * n[a, IN] + 1), 1e-9
            )
        distinct = min(max(fit.kinship * (1 - between / (2 * math.sqrt(own) + 1e-9)), 0.0), 1.0)
        saving *= 1 - (1 - distinct) * max(2 - fit.memory**2, 0.0)
    return fit.evidence * (1 + fit.extra * (score.evident[one] and score.evident[other])) * saving


@inner_kernel
def kinship(c: int, d: int, between: np.ndarray, score: Score, by_snapshot: np.ndarray) -> float:
    """The nats that c and d save by being kin, in the intervals in which that pays.

    What it saves in each snapshot is taken from ``by_snapshot``.
    """
    cells, M = score.cells, len(between)
    born = cells.born
    low = max(born[c], born[d])
    high = min(
        born[c] + cells.start[c + 1] - cells.start[c], born[d] + cells.start[d + 1] - cells.start[d]
    )
    cost, apart, kin = math.log(len(born) * M * (M + 1) / 2), 0.0, -np.inf
    for t in range(low, high):
        saving = kin_saving(c, d, t, float(between[t]), score)
        kin = max(kin, apart - cost) + saving
        apart = max(apart, kin)
    for t in range(low, high if apart > 0 else low):
        by_snapshot[t] -= max(kin_saving(c, d, t, float(between[t]), score), 0.0)
    return apart


@kernel
def draw_cost(draws: float, alive: float) -> float:
    """The nats of so many draws among so many communities, if no two chose alike."""
    return log_gamma(draws + alive) - log_gamma(alive) if alive > 0 else 0.0


@kernel
def draw_saving(draws: float) -> float:
    """The nats that so many draws save because they chose alike."""
    return log_gamma(draws + 1.0) if draws > 1 else 0.0


@inner_kernel
def restart_cost(size: float, draws: float, t: int, fit: Fit) -> float:
    """A community that goes on with all but new members pays as for a death and a birth.

    It names the few who stay, too. Otherwise any two strangers that never meet would be described
    best as one. It pays less if so many newcomers are no surprise.
    """
    if not size or 4 * draws <= 3 * size:
        return 0.0
    M, present = len(fit.present), float(fit.present[t])
    surprise = draws * math.log((present + 1) / (present - fit.returns[t] + 1))
    return min(surprise, 2 * math.log(M * (M + 1) / 2) + (1 + size - draws) * math.log(present))


@kernel
def life_cost(others: int, n_snapshots: int) -> float:
    """The nats for a community's first and last snapshot, which so many others before it share.

    Lives come from an urn. That names carry nothing cancels its normalising k!.
    """
    return -math.log(others + 2 / (n_snapshots * (n_snapshots + 1)))


@kernel
def _sums(cells: Cells, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Draws and communities by snapshot; the weight kept beyond chance, and its most."""
    draws, alive = np.zeros(len(totals), np.int64), np.zeros(len(totals), np.int64)
    excess, room, n = 0.0, 0.0, cells.counts
    for c in range(len(cells.born)):
        for row in range(cells.start[c], cells.start[c + 1]):
            t = cells.born[c] + row - cells.start[c]
            draws[t] += n[row, DRAWS]
            alive[t] += 1
            if n[row, OUT]:
                out, into = float(n[row, OUT]), float(n[cell_of(cells, cells.partner[c], t), IN])
                own = cells.partner[c] == c
                share = chance_share(out, into, float(n[row, LOOPS]), own, float(totals[t]))
                excess += n[row, KEPT] - share * out
                room += (1 - share) * out
    return draws, alive, excess, room


@inner_kernel
def _label_costs(cells: Cells, fit: Fit) -> float:
    cost, others = 0.0, 0
    for t in range(len(cells.changes)):
        cost += change_cost(float(cells.changes[t]), t, fit)
        cost += draw_cost(float(fit.draws[t]), float(fit.alive[t]))
    for c in range(len(cells.born)):
        others = others + 1 if fit.lives[c + 1] == fit.lives[c] else 0
        cost += life_cost(others, len(cells.changes))
        for row in range(cells.start[c] + 1, cells.start[c + 1]):
            size, draws = float(cells.counts[row, SIZE]), float(cells.counts[row, DRAWS])
            cost += restart_cost(size, draws, cells.born[c] + row - cells.start[c], fit)
    for row in range(len(cells.counts)):
        cost -= draw_saving(float(cells.counts[row, DRAWS]))
    return cost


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

    @property
    def baseline(self) -> float:
        """The nats that describe the edges with no communities. Collective."""
        return self.evidence * self.record.entropy

    def score(self, cells: Cells) -> "Score":
        """The description length of a labelling with these counts and no kin, less ``baseline``."""
        record, parameters = self.record, self.parameters
        draws, alive, excess, room = _sums(cells, record.totals)
        # Half an observation either way keeps the fitted chances away from 0 and 1.
        cohesion = (self.evidence * max(excess, 0.0) + 0.5) / (self.evidence * room + 1)
        lives = np.sort(np.append(cells.born * (record.n_snapshots + 2) + np.diff(cells.start), -1))
        change = (cells.changes.sum() + 0.5) / (record.returns.sum() + 1)
        fit = Fit(
            evidence=self.evidence,
            cohesion=cohesion,
            cohesion_prior=float(parameters.cohesion_prior),
            change=change,
            change_prior=_change_prior(cells.changes, record.returns, change),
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
        savings, evident = cell_savings(cells, fit)
        saving = float(savings.sum())
        return Score(cells, fit, _label_costs(cells, fit) - saving, saving, savings[:-1], evident)

    def partition(
        self,
        labels: np.ndarray,
        partner: np.ndarray | None = None,
        *,
        kept: np.ndarray | None = None,
        stale: np.ndarray | None = None,
    ) -> "Partition":
        """Count and score the labels of the local pairs, renumbered with no gaps. Collective.

        ``kept``, from an earlier partition, is counted again only where it is ``stale``.
        """
        record, team = self.record, self.record.team
        if len(labels) == record.size:
            labels = record.halo.extended(labels.astype(np.int32, copy=False))
        k = team.max(int(labels.max(initial=0))) + 1 if partner is None else len(partner)
        partner = np.arange(k) if partner is None else partner
        lives = team.max(find_lives(labels, record.snapshot, k, record.n_snapshots))
        if not (used := lives[1] >= 0).all():
            stale = stale if (partner[~used] == np.flatnonzero(~used)).all() else None
            labels, partner = (
                (np.cumsum(used, dtype=np.int32) - 1)[labels],
                partners_among(partner, used),
            )
        if kept is None or stale is None:
            kept, stale = np.empty(record.size, np.int64), np.ones(record.size, bool)
        else:
            kept = kept.copy()
        in_threads(
            lambda some: count_kept(
                record.edges, labels, partner, some.start, some.stop, stale, kept
            ),
            record.pair_shares,
        )
        cells = empty_cells(-lives[0, used], lives[1, used], partner, record.n_snapshots)
        count_cells(cells, labels, record.snapshot, record.returning, *record.degrees, kept)
        cells = cells._replace(counts=team.sum(cells.counts), changes=team.sum(cells.changes))
        return Partition(labels, kept, self.score(cells))

    def relabelled(self, old: "Partition", labels: np.ndarray) -> "Partition":
        """New labels. Old ones keep their partners, and new ones are their own. Collective."""
        k = max(self.record.team.max(int(labels.max(initial=0))) + 1, old.k)
        partner, touched = (
            np.concatenate([old.cells.partner, np.arange(old.k, k)]),
            np.zeros(k, bool),
        )
        mark_touched(old.own, labels, touched)
        touched = self.record.team.max(touched) > 0
        stale = (touched | touched[partner])[old.own]
        return self.partition(labels, partner, kept=old.kept, stale=stale)

    def negligible(self, partition: "Partition") -> float:
        """Nats that are not worth another pass: a sliver of what the mean community saves."""
        return (
            self.parameters.negligible
            * abs(partition.score.saving)
            / max(partition.k, 1 / self.parameters.negligible)
        )

    def cell_rows(self, partition: "Partition") -> np.ndarray:
        """Each local pair's cell."""
        cells = partition.cells
        return (cells.start[:-1] - cells.born)[partition.own] + self.record.snapshot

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

    def holding(self, pairs: np.ndarray, team: Team) -> np.ndarray:
        """Which communities have any of the marked local pairs. Collective."""
        found = np.zeros(self.k, bool)
        found[self.own[pairs]] = True
        return team.max(found) > 0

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
