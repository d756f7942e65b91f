"""The probability of each pair's labels, by belief propagation with EM. All of it is collective.

A first sight takes every other vertex's label for certain, and finds the pairs that are in doubt.
Those then pass messages, while the model's rates follow the counts that the beliefs expect.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.core.seeding import stream, uniforms
from stgl_dist.methods.tracked.model.cells import (
    AGAINST,
    DRAWS,
    GOING_ON,
    IN,
    KEPT,
    LEAVING,
    OUT,
    SIZE,
    Cells,
    cell_of,
)
from stgl_dist.methods.tracked.model.fit import Fit
from stgl_dist.methods.tracked.model.ownership import Loan, Spans
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.posterior.doubts import Doubts, no_wires, survey, wire
from stgl_dist.methods.tracked.posterior.messages import (
    DRAWS_IT,
    HAS,
    KEEPS,
    LEAVES_IT,
    Pairs,
    State,
    update,
)
from stgl_dist.methods.tracked.posterior.rates import WHOLE, expected, rates_of
from stgl_dist.methods.tracked.posterior.screening import unsure_pairs
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, pieces, shares

_AT_ONCE, _PIECES = 1 << 13, 32  # a first sight holds the tables of so many pieces of so many pairs


@dataclass
class Marginals:
    """``own`` has the probability of each local pair's label in the ``partition``.

    The doubtful ``pairs`` also have ``beliefs`` in the labels ``names``. If all were doubtful,
    ``evidence`` is Bethe's estimate of the nats that the sum over all labellings saves.
    """

    partition: Partition
    own: np.ndarray
    pairs: np.ndarray
    names: np.ndarray
    beliefs: np.ndarray
    evidence: float = 0.0

    def likeliest(self) -> np.ndarray:
        labels = self.partition.own.copy()
        if len(self.pairs):
            best = 1 + self.beliefs[:, 1:].argmax(axis=1)
            labels[self.pairs] = self.names[np.arange(len(best)), best]
        return labels

    def probability(self, labels: np.ndarray, ancestor: np.ndarray) -> np.ndarray:
        """That each pair is in the same group of communities as its label in ``labels``."""
        found = self.own.copy()
        same = ancestor[self.names] == ancestor[labels[self.pairs], None]
        found[self.pairs] = (self.beliefs * (same & (self.names >= 0))).sum(axis=1).clip(0, 1)
        return found


def _runs(model: Model, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of one vertex's consecutive pairs begins among these, and ends."""
    lows = np.flatnonzero((np.diff(pairs, prepend=-2) > 1) | ~model.record.returning[pairs])
    return lows, np.append(lows[1:], len(pairs))[: len(lows)]


def _pairs(model: Model, partition: Partition) -> Pairs:
    record = model.record
    weights = *record.degrees, record.against
    paths = record.snapshot, record.returning, partition.labels
    return Pairs(*paths, *weights, record.held, record.edges.directed)


def _loan(model: Model, partition: Partition, doubts: Sequence[Doubts]) -> Loan:
    """The cells of the labels that are weighed, and of the pairs on either side. Collective."""
    record = model.record

    def wanted() -> Spans:
        spans = Spans(partition.k)
        for each in doubts:
            times = np.repeat(record.snapshot[each.pairs], each.names.shape[1])
            spans.add(each.names.ravel(), times)
            beside = np.append(each.pairs - 1, each.pairs + 1).clip(0, record.size - 1)
            spans.add(partition.own[beside], record.snapshot[beside])
        return spans

    return Loan(record.comm, partition.cells, wanted)


def first_sight(model: Model, partition: Partition) -> np.ndarray:
    """The probability of each local pair's label, given those of all other vertices."""
    record, pairs = model.record, _pairs(model, partition)
    rates = rates_of(model, expected(partition.cells), partition.score.fit)
    unsure = unsure_pairs(model, partition, rates)
    bounds = np.append(_runs(model, unsure)[0], len(unsure))
    parts = [unsure[bounds[some.start] : bounds[some.stop]] for some in pieces(bounds, _AT_ONCE)]
    found = np.ones(record.size, np.float32)

    def surveyed(some: np.ndarray) -> Doubts:
        return survey(record, partition, some, model.parameters.beliefs, some[:0])

    def weigh(cells: Cells, rates: np.ndarray, doubts: Doubts) -> None:
        silence = np.empty((0, doubts.names.shape[1]), np.float32)
        state = State(np.empty((*doubts.names.shape, 4), np.float32), silence, silence)
        update(*_runs(model, doubts.pairs), doubts, no_wires(doubts), pairs, cells, rates, state)
        found[doubts.pairs] = state.expected[:, 1, HAS]

    for first in range(0, record.comm.max(len(parts)), _PIECES):
        tables = in_threads(surveyed, parts[first : first + _PIECES])
        loan = _loan(model, partition, tables)
        in_threads(partial(weigh, loan.cells, loan.fetch(rates)), tables)
    return found


@inner_kernel
def _count(
    rows: np.ndarray, doubts: Doubts, pairs: Pairs, state: State, sign: int, cells: Cells
) -> None:
    """Add what is expected of these rows to the cells, or take it away."""
    for row in rows:
        a = doubts.pairs[row]
        goes_on = a + 1 < len(pairs.returning) and pairs.returning[a + 1]
        for j in range(1, doubts.widths[row]):
            counts = cells.counts[cell_of(cells, doubts.names[row, j], pairs.snapshot[a])]
            has = np.float64(state.expected[row, j, HAS])
            counts[SIZE] += sign * round(has * WHOLE)
            counts[GOING_ON] += sign * round(has * WHOLE) * goes_on
            counts[DRAWS] += sign * round(state.expected[row, j, DRAWS_IT] * WHOLE)
            counts[LEAVING] += sign * round(state.expected[row, j, LEAVES_IT] * WHOLE)
            counts[KEPT] += sign * round(state.expected[row, j, KEEPS])
            counts[OUT] += sign * round(has * pairs.out[a])
            counts[IN] += sign * round(has * pairs.into[a])
            if len(pairs.against):
                counts[AGAINST] += sign * round(has * pairs.against[a])


def _certain_state(partition: Partition, doubts: Doubts, pairs: Pairs, wires: int) -> State:
    """Every pair is sure of its own label, as the partition's counts have it."""
    at, labels = doubts.pairs, partition.own
    following = np.minimum(at + 1, len(labels) - 1)
    expected = np.zeros((*doubts.names.shape, 4), np.float32)
    expected[:, 1, HAS] = 1
    expected[:, 1, KEEPS] = partition.kept[at]
    expected[:, 1, DRAWS_IT] = ~pairs.returning[at] | (labels[at - 1] != labels[at])
    expected[:, 1, LEAVES_IT] = pairs.returning[following] & (labels[following] != labels[at])
    heard = np.zeros((wires, doubts.names.shape[1]), np.float32)
    heard[:, 1] = 1
    return State(expected, heard, heard.copy())


def propagate(
    model: Model,
    partition: Partition,
    own: np.ndarray,
    at: np.ndarray,
    fit: Fit,
    sweeps: int,
    held: int = 0,
) -> Marginals:
    """Belief propagation among the local pairs ``at``, from the partition's labels on.

    For the first ``held`` sweeps, the cohesion and the change stay those of ``fit``.
    """
    record, comm, parameters = model.record, model.record.comm, model.parameters
    layout = Layout.of_sizes(comm, len(at))
    place = np.full(record.size + 1, -1, np.int64)
    place[at] = np.arange(layout.start, layout.stop)
    place = np.append(record.halo.extended(place[:-1]), -1)
    doubts = survey(record, partition, at, parameters.beliefs, place)
    wires, halo = wire(record, partition.cells, doubts, layout, place)
    del place
    pairs, cells = _pairs(model, partition), expected(partition.cells)
    state = _certain_state(partition, doubts, pairs, len(wires.back) + len(halo.ghosts))
    loan = _loan(model, partition, [doubts])
    lows, highs = _runs(model, at)
    draws = uniforms(stream(0, 34), at[lows] + record.pairs.start)
    batch = (draws * parameters.batches).astype(np.int8)
    of_row = np.repeat(batch, highs - lows)
    of_wire = np.repeat(of_row, np.diff(wires.indptr))
    turns = [
        [np.flatnonzero(each == turn) for each in (batch, of_row, of_wire)]
        for turn in range(parameters.batches)
    ]

    def step(runs: np.ndarray, rows: np.ndarray, spoken: np.ndarray) -> int:
        rates = loan.fetch(rates_of(model, cells, fit, sweep >= held))
        arguments = doubts, wires, pairs, loan.cells, rates, state
        change = loan.cells._replace(counts=np.zeros(loan.cells.counts.shape, np.int64))
        _count(rows, doubts, pairs, state, -1, change)
        parts = [runs[s] for s in shares(len(runs), 200 * len(rows) + 30 * len(spoken))]
        found = in_threads(lambda some: update(lows[some], highs[some], *arguments), parts)
        _count(rows, doubts, pairs, state, 1, change)
        cells.counts[:-1] += loan.total(change.counts)[:-1]
        state.heard[spoken] = state.said[spoken]
        halo.refresh(state.heard)
        return sum(found)

    evidence = 0
    for sweep in range(sweeps if layout.n else 0):
        before = state.expected[:, 1, HAS].copy()
        evidence = sum(step(*turn) for turn in turns)
        moved = np.rint(2**16 * np.abs(state.expected[:, 1, HAS] - before)).astype(np.int64).sum()
        if comm.sum(int(moved)) < 2**16 * parameters.negligible * layout.n and sweep > held:
            break
    beliefs = state.expected[:, :, HAS].copy()
    own[at] = beliefs[:, 1]
    saving = model.pace * comm.sum(evidence) / 2**16
    return Marginals(partition, own, at, doubts.names, beliefs, saving)


def marginals(model: Model, partition: Partition) -> Marginals:
    """The marginals near a partition that pays for itself."""
    record, parameters = model.record, model.parameters
    if partition.k == 1:
        nothing = np.empty((0, 2), np.int32)
        return Marginals(
            partition, np.ones(record.size, np.float32), nothing[:, 0], nothing, nothing
        )
    own = first_sight(model, partition)
    # Where time or memory is short, only the most doubtful pairs take part.
    room = max(parameters.budget, record.work // 16)
    doubt = parameters.certain
    while True:
        at = np.flatnonzero(own < 1 - doubt)
        entries = record.edges.indptr[at + 1] - record.edges.indptr[at]
        work = record.comm.sum(int(entries.sum()) + len(at))
        if work <= room:
            break
        doubt *= 2
    sweeps = min(parameters.belief_sweeps, parameters.rounds * room // max(work, 1))
    return replace(propagate(model, partition, own, at, partition.score.fit, sweeps), evidence=0.0)
