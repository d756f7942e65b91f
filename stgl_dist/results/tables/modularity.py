"""Modularity, in each snapshot and over the whole record."""

import math
from typing import Any

import numpy as np

from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError
from stgl_dist.results.contents import Contents
from stgl_dist.results.origin import graph_of
from stgl_dist.results.stays import Stays
from stgl_dist.results.tables.edges import entries
from stgl_dist.results.timeline import is_flow, members


def modularity_terms(result: Contents, graph: Snapshots, resolution: float = 1.0) -> np.ndarray:
    """The numerator q_t and the denominator W_t of each snapshot's modularity; shape (2, M).

    ``q = sum_c (inside_c - resolution * out_c * in_c / W)``, where W is the sum of all entries.
    Negative weights have a q of their own, which is subtracted, and add their size to W.
    """
    terms = np.zeros((2, len(graph)))
    side = result.n_clusters + 1
    for t in range(len(graph)):
        labels = members(result, t) + 1  # so that 0 is no community
        sums = np.zeros((3, 2 * side))
        for sources, targets, weights in entries(graph, t):
            a = labels[sources]
            b = labels[targets]
            size = np.abs(weights)
            shift = side * (weights < 0)
            for row, (c, w) in enumerate([(a, size * (a == b)), (a, size), (b, size)]):
                sums[row] += np.bincount(c + shift, w, 2 * side)
        for sign, (inside, out, into) in zip((1, -1), np.hsplit(sums, 2), strict=True):
            if total := out.sum():
                expected = resolution * (out[1:] @ into[1:]) / total
                terms[:, t] += sign * (inside[1:].sum() - expected), total
    return terms


def over_slices(terms: np.ndarray, n: int, n_moves: int, coupling: float = 1.0) -> float:
    """``(sum q_t + 2 coupling (L - moves)) / (sum W_t + 2 coupling L)``, with L = n (M - 1)."""
    links = n * (terms.shape[1] - 1)
    kept, total = terms.sum(axis=1) + 2 * coupling * np.array([links - n_moves, links])
    return float(kept / total) if total else math.nan


def multislice_modularity(result: Contents, resolution: float, coupling: float, data: Any) -> float:
    """Every vertex is coupled to itself in the next snapshot, and keeps its label while absent."""
    if is_flow(result):
        raise InputError("modularity is for graphs; a flow's sets have their retention")
    for name, value in (("resolution", resolution), ("coupling", coupling)):
        if not (isinstance(value, int | float | np.number) and 0 <= value < math.inf):
            raise InputError(f"{name} must be a number from 0 up, not {value!r}")
    graph = graph_of(result, data)
    terms = modularity_terms(result, graph, resolution)
    return over_slices(terms, graph.n_vertices, len(Stays.of(result).moves.count), coupling)
