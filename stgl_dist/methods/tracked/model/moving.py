"""What the description length falls by if one vertex takes another path, given everyone else's.

The saving of a path is a sum over its pairs and its steps, so it can be tabulated. It is exact for
the cohesion and the change as they stand, unless the move changes how long a community lives.
"""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.linalg.simd import successor
from stgl_dist.methods.tracked.graph.record import Edges, gather
from stgl_dist.methods.tracked.model import edges as edge_term
from stgl_dist.methods.tracked.model.cells import (
    AGAINST,
    DRAWS,
    GOING_ON,
    IN,
    KEPT,
    LEAVING,
    LOOPS,
    OUT,
    SIZE,
    Cells,
    cell_of,
)
from stgl_dist.methods.tracked.model.counting import Pairs, loops_of
from stgl_dist.methods.tracked.model.fit import Fit
from stgl_dist.methods.tracked.model.labels import afresh_cost, leaving_chance
from stgl_dist.methods.tracked.model.ownership import Loan, Spans
from stgl_dist.methods.tracked.model.score import Model, Partition

_FORBIDDEN = -1e9  # nats


class Choices(NamedTuple):
    """Path p, the local pairs ``low[p]:high[p]``, weighs ``widths[p]`` labels.

    They are in ``labels`` from ``start[p]`` on, and its own are among them.
    """

    low: np.ndarray
    high: np.ndarray
    start: np.ndarray
    widths: np.ndarray
    labels: np.ndarray

    def only(self, paths: np.ndarray | slice) -> "Choices":
        low, high, start, widths, labels = self
        return Choices(low[paths], high[paths], start[paths], widths[paths], labels)

    @property
    def entries(self) -> np.ndarray:
        """Of each path in the tables: one for each of its pairs, and within that for each label."""
        return (self.high - self.low) * self.widths


class Savings(NamedTuple):
    """Nats, in units in which the labels' chain has the weight 1."""

    having: np.ndarray  # by having the label, and keeping it
    drawing: np.ndarray  # by drawing it
    leaving: np.ndarray  # by leaving it, and not keeping it


class _Queue(NamedTuple):
    """Terms for the edges, each to be added to an entry of ``having`` with a sign."""

    terms: np.ndarray
    entry: np.ndarray
    sign: np.ndarray


@helper
def _add_weights(
    theirs: np.ndarray, weights: np.ndarray, place: np.ndarray, sums: np.ndarray
) -> None:
    """Sum the weights of some entries by the ``place`` of the label at their other end."""
    e = np.uint64(0)
    while e < np.uint64(len(theirs)):
        sums[np.uint64(place[np.uint64(theirs[e])])] += weights[e]
        e = successor(e)


@inner_kernel
def _queue_terms(
    choices: Choices,
    edges: Edges,
    labels: np.ndarray,
    pairs: Pairs,
    cells: Cells,
    log_ratios: np.ndarray,
    fit: Fit,
    firm: np.ndarray,
    places: np.ndarray,
    sums: np.ndarray,
    theirs: np.ndarray,
    queue: _Queue,
    having: np.ndarray,
) -> int:
    """Queue the cells that each label of each pair changes, with the pair and without it.

    Those are the label's own and its source's. One that is as it stands has its log ratio put in
    ``having`` at once. ``places``, shape (2, k), and ``sums`` are empty, and ``theirs`` has room
    for a path's entries. Returns the number of terms.
    """
    indptr, middle, neighbours, weights, directed = edges
    counts, (sent, received) = cells.counts, (sums[0], sums[1])
    entry = queued = 0
    for p in range(len(choices.low)):
        names = choices.labels[choices.start[p] : choices.start[p] + choices.widths[p]]
        base = indptr[choices.low[p]]
        gather(labels, neighbours, base, indptr[choices.high[p]], theirs)
        two_ways = directed
        mine = 0
        for j, c in enumerate(names):  # place 0 takes the edges to all other labels
            places[0, cells.partner[c]] = places[1, cells.source[c]] = j + 1
            two_ways |= cells.partner[c] != c
        for a in range(choices.low[p], choices.high[p]):
            t, own = pairs.snapshot[a], labels[a]
            for j in range(len(names) + 1):
                sent[j] = received[j] = 0
                mine = j if j and names[j - 1] == own else mine
            for way in range(1 + two_ways):
                inward = way and directed
                low, high = (middle[a], indptr[a + 1]) if inward else (indptr[a], middle[a])
                _add_weights(
                    theirs[low - base : high - base], weights[low:], places[way], sums[way]
                )
            back = received if two_ways else sent
            against = pairs.against[a] if len(pairs.against) else 0
            loops = loops_of(pairs, a)
            is_firm = 2 * sent[mine] > firm[own] + pairs.out[a] and not two_ways
            n_open = 0
            for j in range(len(names)):
                n_open += not is_firm or sent[j + 1] > 0
            for j, c in enumerate(names):
                having[entry] = _FORBIDDEN if is_firm and sent[j + 1] <= 0 else 0.0
                if having[entry] or n_open == 1:
                    entry += 1
                    continue
                is_plain = cells.partner[c] == c
                for term in range(2 if is_plain else 4):
                    sender = c if term < 2 else cells.source[c]
                    target = cells.partner[sender]
                    row = cell_of(cells, sender, t)
                    is_with = term & 1
                    # Whether the pair comes to the two cells, and whether it goes from them.
                    comes = is_with * (sender == c), is_with * (target == c)
                    goes = 1 * (sender == own), 1 * (target == own)
                    if comes[0] == goes[0] and comes[1] == goes[1]:
                        having[entry] += (2 * is_with - 1) * log_ratios[row]
                        continue
                    kept = counts[row, KEPT] + comes[0] * sent[j + 1] + comes[1] * back[j + 1]
                    kept -= goes[0] * sent[mine] + goes[1] * back[mine]
                    more = comes[0] - goes[0]
                    into = counts[row if is_plain else cell_of(cells, target, t), IN]
                    edge_term.write_term(
                        queue.terms,
                        queued,
                        float(kept),
                        float(counts[row, OUT] + more * pairs.out[a]),
                        float(counts[row, AGAINST] + more * against),
                        float(into + (comes[1] - goes[1]) * pairs.into[a]),
                        fit.loop_unit * (counts[row, LOOPS] + more * loops),
                        is_plain,
                        float(fit.totals[t]),
                    )
                    queue.entry[queued] = entry
                    queue.sign[queued] = 2 * is_with - 1
                    queued += 1
                entry += 1
        for c in names:
            places[0, cells.partner[c]] = places[1, cells.source[c]] = 0
    return queued


@inner_kernel
def _label_terms(
    choices: Choices,
    labels: np.ndarray,
    pairs: Pairs,
    cells: Cells,
    fit: Fit,
    crowding: np.ndarray,
    having: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Add the labels' other terms to ``having``, and write those of the chain as probabilities.

    The rows of ``chances`` are to draw the label, to keep it, and to leave it. ``crowding`` has
    the cost of one more living community, summed up to each snapshot.
    """
    counts = cells.counts
    entry = 0
    for p in range(len(choices.low)):
        low, high = choices.low[p], choices.high[p]
        for a in range(low, high):
            t, own = pairs.snapshot[a], labels[a]
            is_held = len(pairs.held) > 0 and pairs.held[a] >= 0
            drew = a == low or labels[a - 1] != own
            goes_on = a + 1 < high
            left = goes_on and labels[a + 1] != own
            per_draw = 1 / max(fit.draws[t] - drew + fit.alive[t], 1)
            for c in choices.labels[choices.start[p] : choices.start[p] + choices.widths[p]]:
                if having[entry] <= _FORBIDDEN:
                    chances[0, entry] = chances[1, entry] = chances[2, entry] = 1.0
                    entry += 1
                    continue
                row = np.uint64(cell_of(cells, c, t))
                member = c == own  # every count below is as it would be without this pair
                born, end = cells.born[c], cells.ends[c]
                nats = _FORBIDDEN if is_held and not member else 0.0
                if fit.afresh:
                    size = float(counts[row, SIZE] - member)
                    nats -= (afresh_cost(size + 1, t, fit) - afresh_cost(size, t, fit)) / fit.pace
                if not born <= t < end:  # the community would have to live longer
                    nats -= crowding[max(t + 1, end)] - crowding[end]
                    nats -= crowding[born] - crowding[min(t, born)]
                having[entry] += nats
                going_on = float(counts[row, GOING_ON] - (member & goes_on))
                leaving = float(counts[row, LEAVING] - (member & left))
                leaves = goes_on * leaving_chance(going_on, leaving, fit)
                chances[0, entry] = (counts[row, DRAWS] + 1 - (member & drew)) * per_draw
                chances[1, entry] = 1 - leaves
                chances[2, entry] = leaves if goes_on and t + 1 < end else 1.0
                entry += 1


class Weigher:
    """Tabulates the savings of some of the ``choices``. Making one is collective.

    The cells stay those of the ``partition`` while other vertices' ``labels`` change.

    A pair of community c that keeps ``firm[c]`` more weight than it sends elsewhere would sooner
    leave any other label for that snapshot alone. So a label that it has no edge to is forbidden.
    """

    def __init__(
        self,
        model: Model,
        partition: Partition,
        choices: Choices,
        labels: np.ndarray,
        firm: np.ndarray,
    ) -> None:
        self.firm, self.longest = firm, model.record.longest
        record, self.fit = model.record, partition.score.fit

        def wanted() -> Spans:
            spans = Spans(partition.k)
            for pairs in (choices.low, choices.high - 1):
                spans.add(choices.labels, np.repeat(record.snapshot[pairs], choices.widths))
            return spans

        loan = Loan(record.comm, partition.cells, wanted)
        self.cells, self.log_ratios = loan.fetched(), loan.fetch(partition.score.log_ratios)
        self.edges, self.labels, self.pairs = record.edges, labels, Pairs.of(record)
        self.most_terms = 1 if partition.plain.all() else 4
        crowding = np.log1p(self.fit.draws / np.maximum(self.fit.alive, 1))
        self.crowding = np.append(0, np.cumsum(crowding))

    def __call__(self, choices: Choices) -> Savings:
        fit, size = self.fit, int(choices.entries.sum())
        room = self.most_terms * size
        queue = _Queue(np.empty((3, room)), np.empty(room, np.int64), np.empty(room))
        places = np.zeros((2, len(self.cells.born)), np.int32)
        sums = np.empty((2, choices.widths.max(initial=0) + 1), np.int64)
        having, chances = np.empty(size), np.empty((3, size))
        labelling = self.labels, self.pairs, self.cells

        done = _queue_terms(
            choices,
            self.edges,
            *labelling,
            self.log_ratios,
            fit,
            self.firm,
            places,
            sums,
            np.empty(self.longest, np.int32),
            queue,
            having,
        )
        nats = queue.sign[:done] * edge_term.log_ratios(queue.terms[:, :done], fit)
        having += np.bincount(queue.entry[:done], nats, size)
        having /= fit.pace
        _label_terms(choices, *labelling, fit, self.crowding, having, chances)
        drawing, keeping, leaving = np.log(chances, out=chances)
        having += keeping
        leaving -= keeping
        return Savings(having, drawing, leaving)
