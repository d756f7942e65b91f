"""What each edge of the short record is worth, given the edges before it.

A whole run divides every edge by the ``memory``, which is how often a dyad comes again. That is
right in the sum over a long record, but hides a change in its last few days. Two vertices that meet
for the first time are a whole observation; only those that meet again are a fraction of one.
"""

from dataclasses import replace

import numpy as np

from stgl_dist.methods.tracked.graph.record import UNIT, Record
from stgl_dist.methods.tracked.model.repeats import Repeats
from stgl_dist.methods.tracked.model.score import Model


def _first_meetings(record: Record) -> np.ndarray:
    """Each entry's share of a first meeting: 0, 1/2 or 1. The anchor's edges are none."""
    edges = record.edges
    vertex = record.vertex_numbers().astype(np.int64)
    lengths = np.diff(edges.indptr)
    snapshot = np.repeat(record.snapshot, lengths)
    dyads = np.repeat(vertex[: record.size] * record.vertices.n, lengths) + vertex[edges.neighbours]
    dyads[snapshot == 0] = -1
    # A vertex's entries are in the order of time, and a stable sort keeps each dyad's so.
    order = np.argsort(dyads, kind="stable")[np.count_nonzero(snapshot == 0) :]
    is_head = np.diff(dyads[order], prepend=-1) > 0
    # In a directed graph, a message and its answer in one snapshot are one meeting.
    answered = np.flatnonzero(is_head[:-1] & ~is_head[1:] & (np.diff(snapshot[order]) == 0))
    shares = np.zeros(len(dyads), np.float32)
    shares[order[is_head]] = 1
    shares[order[answered]] = shares[order[answered + 1]] = 0.5
    return shares


def with_novelty(model: Model) -> Model:
    """The same model, with the memory taken from the weights of repeated edges alone. Collective.

    Similarities are left as they are, since all their dyads meet every time.
    """
    record = model.record
    dispersion, memory = model.repeats
    if record.similarities or memory == 1:
        return model
    # Beyond the horizon the labels' chain is discounted too, so only the rest counts against it.
    discount = memory * model.pace
    weights = record.edges.weights
    # However long or heavy a first meeting is, it is one observation at most.
    first = np.minimum(np.abs(weights), np.float32(dispersion * UNIT)) * _first_meetings(record)
    lowered = np.sign(weights) * np.ceil(np.maximum(first, np.abs(weights) / np.float32(discount)))
    record = replace(record, edges=record.edges._replace(weights=lowered.astype(weights.dtype)))
    return replace(model, record=record, repeats=Repeats(dispersion / discount, memory))
