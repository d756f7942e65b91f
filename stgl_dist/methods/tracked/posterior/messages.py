"""One step of belief propagation: a run of a vertex's doubtful pairs hears from its neighbours.

An edge of weight w from a neighbour that has the label r with the probability m(r), leaving this
edge aside, multiplies the likelihood of r by ``1 + m(r) (exp(w J_r) - 1)``. Along the vertex's own
path, the forward-backward recursion then gives the exact marginals for those likelihoods.
"""

import math
from typing import NamedTuple

import numpy as np

from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.methods.tracked.model.cells import Cells, cell_of
from stgl_dist.methods.tracked.posterior.doubts import Doubts, Wires
from stgl_dist.methods.tracked.posterior.rates import (
    COUPLING,
    DRAWN,
    LEAVES,
    PER_AGAINST,
    PER_IN,
    PER_MEMBER,
    PER_OUT,
)

# What is expected of a doubtful pair under each of its labels.
HAS, KEEPS, DRAWS_IT, LEAVES_IT = range(4)
_TINY = 1e-100  # no probability is less, so that no product is 0
_STRONGEST = 30.0  # nats in one message, which keeps the product of a few within range


class Pairs(NamedTuple):
    """The local pairs; ``against`` and ``held`` may be empty."""

    snapshot: np.ndarray
    returning: np.ndarray
    labels: np.ndarray
    out: np.ndarray
    into: np.ndarray
    against: np.ndarray
    held: np.ndarray
    directed: bool


class State(NamedTuple):
    """``expected`` has shape (rows, width, 4), and the messages (wires, width)."""

    expected: np.ndarray
    heard: np.ndarray  # the messages so far, with those of other ranks
    said: np.ndarray  # the new ones, which nobody hears until the batch ends


class _Work(NamedTuple):
    """One thread's scratch. The first three have a row for each pair of a run."""

    likely: np.ndarray  # the likelihood of each label, from the pair's own edges
    ahead: np.ndarray  # its probability given the path so far; row 0 is for the pair before
    steps: np.ndarray  # the transitions into the pair
    behind: np.ndarray
    following: np.ndarray
    belief: np.ndarray
    scratch: np.ndarray
    certain: np.ndarray  # the names of a pair that is not in doubt


@helper
def _transitions(
    old: np.ndarray, t: int, new: np.ndarray, u: int, cells: Cells, rates: np.ndarray, T: np.ndarray
) -> None:
    """``T[i, j]``: the probability that label ``old[i]`` in snapshot t is ``new[j]`` in u."""
    T[0, 0] = 1.0
    for j in range(1, len(new)):  # for now, row 0 has the probabilities of the draws
        T[0, j] = rates[cell_of(cells, new[j], u), DRAWN]
        T[0, 0] -= T[0, j]
    T[0, 0] = max(T[0, 0], 0.0)
    for i in range(len(old) - 1, -1, -1):
        leaves = rates[cell_of(cells, old[i], t) if i else -1, LEAVES]
        same = 0
        for j in range(1, len(new)):
            same = j if new[j] == old[i] else same
        scale = leaves / max(1 - T[0, same], 1e-9) if same else leaves
        for j in range(len(new)):
            T[i, j] = scale * T[0, j] + _TINY
        T[i, same] = 1 - leaves + (0.0 if same else T[i, 0])


@helper
def _likelihoods(
    row: int,
    doubts: Doubts,
    wires: Wires,
    pairs: Pairs,
    cells: Cells,
    rates: np.ndarray,
    state: State,
    scratch: np.ndarray,
    found: np.ndarray,
) -> float:
    """Fill ``found``, scaled to a maximum of 1; return the log of the scale.

    Each wire's factors are left in ``state.said``.
    """
    a, width = doubts.pairs[row], doubts.widths[row]
    t = pairs.snapshot[a]
    outward, inward, boost, product = scratch[0], scratch[1], scratch[2], scratch[3]
    held = len(pairs.held) > 0 and pairs.held[a] >= 0
    for j in range(width):
        own = source = len(rates) - 1
        if j:
            own = cell_of(cells, doubts.names[row, j], t)
            source = cell_of(cells, cells.source[doubts.names[row, j]], t)
        inward[j] = rates[source, COUPLING]
        outward[j] = rates[own, COUPLING] + (0.0 if pairs.directed else inward[j])
        found[j] = rates[own, PER_MEMBER] + pairs.out[a] * rates[own, PER_OUT]
        found[j] += pairs.into[a] * rates[source, PER_IN]
        found[j] += doubts.sent[row, j] * rates[own, COUPLING] + doubts.received[row, j] * inward[j]
        if len(pairs.against):
            found[j] += pairs.against[a] * rates[own, PER_AGAINST]
        if (j and own == len(rates) - 1) or (held and j != 1):  # dead, or forbidden
            found[j] = -np.inf
        product[j] = 1.0
    last = 0  # most records repeat a few weights
    for e in range(wires.indptr[row], wires.indptr[row + 1]):
        kind = 2 * np.int64(wires.weights[e]) + wires.inward[e]
        if kind != last:
            last = kind
            for j in range(width):
                nats = wires.weights[e] * (inward[j] if wires.inward[e] else outward[j])
                boost[j] = math.exp(min(max(nats, -_STRONGEST), _STRONGEST))
        for j in range(width):
            i = wires.match[e, j]
            message = np.float64(state.heard[wires.back[e], i]) if i else 0.0
            factor = 1 - message + message * boost[j]
            state.said[e, j] = factor
            product[j] *= factor
            if not _TINY < product[j] < 1 / _TINY:
                found[j] += math.log(product[j])
                product[j] = 1.0
            if not wires.inward[e]:  # for now, the weight kept if the pair has this label
                state.expected[row, j, KEEPS] += wires.weights[e] * message * boost[j] / factor
    most = -np.inf
    for j in range(width):
        found[j] += math.log(product[j]) if product[j] != 1 else 0.0
        most = max(most, found[j])
    for j in range(width):
        found[j] = math.exp(found[j] - most) + _TINY
    return most


@helper
def _answer(row: int, width: int, belief: np.ndarray, wires: Wires, state: State) -> float:
    """Turn the wires' factors into messages; return half the log of each edge's normaliser."""
    total = 0.0
    for e in range(wires.indptr[row], wires.indptr[row + 1]):
        scale = 0.0
        for j in range(width):
            scale += belief[j] / state.said[e, j]
        for j in range(width):
            state.said[e, j] = min(belief[j] / (state.said[e, j] * scale), 1.0)
        total -= math.log(scale) / 2
    return total


@inner_kernel
def _update(
    lows: np.ndarray,
    highs: np.ndarray,
    doubts: Doubts,
    wires: Wires,
    pairs: Pairs,
    cells: Cells,
    rates: np.ndarray,
    state: State,
    work: _Work,
) -> int:
    names, widths, expected = doubts.names, doubts.widths, state.expected
    likely, ahead, steps, behind, following, belief, scratch, certain = work
    evidence = 0
    for run in range(len(lows)):
        low, high = lows[run], highs[run]
        first, length = doubts.pairs[low], high - low
        total = 0.0

        # Forwards. A vertex's first label is drawn, as if it had left one that is not weighed.
        is_new = not pairs.returning[first]
        certain[1] = -1 if is_new else pairs.labels[first - 1]
        old = certain[: 2 - is_new]
        ahead[0, 0], ahead[0, 1] = is_new, not is_new
        for s in range(length):
            row, a = low + s, first + s
            new, T = names[row, : widths[row]], steps[s]
            t = pairs.snapshot[a]
            _transitions(old, pairs.snapshot[max(a - 1, 0)], new, t, cells, rates, T)
            if is_new and s == 0:
                T[0, 0] -= 1 - rates[-1, LEAVES]
                for j in range(len(new)):
                    T[0, j] = max(T[0, j] / rates[-1, LEAVES], _TINY)
            for j in range(len(new)):
                expected[row, j, KEEPS] = doubts.sent[row, j]
            total += _likelihoods(
                row, doubts, wires, pairs, cells, rates, state, scratch, likely[s]
            )
            scale = 0.0
            for j in range(len(new)):
                reaching = 0.0
                for i in range(len(old)):
                    reaching += ahead[s, i] * T[i, j]
                ahead[s + 1, j] = reaching * likely[s, j]
                scale += ahead[s + 1, j]
            for j in range(len(new)):
                ahead[s + 1, j] /= scale
            total += math.log(scale) if len(wires.back) else 0.0
            old = new

        # Backwards. ``following`` has the likelihood of all that comes from the next pair on.
        end = first + length
        goes_on = end < len(pairs.returning) and pairs.returning[end]
        certain[1] = pairs.labels[end] if goes_on else -1
        new = certain
        following[0], following[1] = 0.0, 1.0
        if goes_on:
            times = pairs.snapshot[end - 1], pairs.snapshot[end]
            _transitions(old, times[0], new, times[1], cells, rates, steps[length])
        for s in range(length - 1, -1, -1):
            row, a = low + s, first + s
            old, T = names[row, : widths[row]], steps[s + 1]
            is_last = s == length - 1
            scale = 0.0
            for i in range(len(old)):
                behind[i] = 1.0 if is_last and not goes_on else 0.0
                for j in range(0 if is_last and not goes_on else len(new)):
                    behind[i] += T[i, j] * following[j]
                scale += ahead[s + 1, i] * behind[i]
            for i in range(len(old)):
                belief[i] = ahead[s + 1, i] * behind[i] / scale
                expected[row, i, HAS] = expected[row, i, DRAWS_IT] = belief[i]
                expected[row, i, KEEPS] *= belief[i]
                expected[row, i, LEAVES_IT] = belief[i] * (goes_on or not is_last)
                for j in range(1, len(new)):
                    if i and new[j] == old[i]:
                        stays = ahead[s + 1, i] * T[i, j] * following[j] / scale
                        expected[row, i, LEAVES_IT] -= stays
                        if not is_last:
                            expected[row + 1, j, DRAWS_IT] -= stays
            top = 0.0
            for i in range(len(old)):
                following[i] = likely[s, i] * behind[i]
                top = max(top, following[i])
            for i in range(len(old)):
                following[i] /= top
                if len(wires.back):  # the dilution is a mean field, and no part of the likelihood
                    source = cell_of(cells, cells.source[old[i]], pairs.snapshot[a]) if i else -1
                    total -= belief[i] * pairs.into[a] * rates[source, PER_IN]
            total -= _answer(row, len(old), belief, wires, state)
            new = old
        for j in range(1, 1 if is_new else widths[low]):
            if names[low, j] == pairs.labels[first - 1]:
                expected[low, j, DRAWS_IT] = 0
        evidence += int(total * 2**16)
    return evidence


def update(
    lows: np.ndarray,
    highs: np.ndarray,
    doubts: Doubts,
    wires: Wires,
    pairs: Pairs,
    cells: Cells,
    rates: np.ndarray,
    state: State,
) -> int:
    """Update the runs of rows ``low:high``. Returns their part of Bethe's log-evidence, x 2^16."""
    rows, width = int((highs - lows).max(initial=0)) + 1, doubts.names.shape[1]
    shapes = (rows, width), (rows, width), (rows, width, width), width, width, width, (4, width)
    work = _Work._make([*map(np.zeros, shapes), np.full(2, -1, np.int32)])
    return _update(lows, highs, doubts, wires, pairs, cells, rates, state, work)
