"""What each edge of the short record is worth, given the edges before it.

A whole run divides every edge by the ``memory``, which is how often a dyad comes again. That is
right in the sum over a long record, but hides a change in its last few days. Two vertices that meet
for the first time are a whole observation; only those that meet again are a fraction of one.
"""

from dataclasses import replace

import numpy as np

from stgl_dist.methods.tracked.graph.record import Record
from stgl_dist.methods.tracked.model.repeats import Repeats
from stgl_dist.methods.tracked.model.score import Model


def _shares(record: Record, memory: float) -> np.ndarray:
    """The share of its weight that each entry keeps. The anchor's edges are no meetings."""
    edges, vertex = record.edges, record.vertex_numbers().astype(np.int64)
    pair = np.repeat(np.arange(record.size), np.diff(edges.indptr))
    real = np.flatnonzero(record.snapshot[pair] > 0)
    dyads = vertex[pair[real]] * record.vertices.n + vertex[edges.neighbours[real]]
    # A vertex's entries are in the order of time, so a dyad's first entry is in its first meeting.
    _, first, dyad = np.unique(dyads, return_index=True, return_inverse=True)
    is_first = pair[real] == pair[real[first]][dyad]
    # In a directed graph, a message and its answer are one meeting.
    entries = np.bincount(dyad[is_first])[dyad[is_first]]
    shares = np.full(len(pair), 1 / memory)
    shares[real[is_first]] = 1 / np.minimum(entries, memory)
    return shares


def with_novelty(model: Model) -> Model:
    """The same model, with the memory taken from the weights of repeated edges alone. Collective.

    Similarities are left as they are, since all their dyads meet every time.
    """
    record, (dispersion, memory) = model.record, model.repeats
    if record.similarities or memory == 1:
        return model
    weights = record.edges.weights
    lowered = np.sign(weights) * np.ceil(np.abs(weights) * _shares(record, memory))
    record = replace(record, edges=record.edges._replace(weights=lowered.astype(weights.dtype)))
    # The memory still sets the pace of the labels' chain, but cancels in the edges' evidence.
    return replace(model, record=record, repeats=Repeats(dispersion / memory, memory))
