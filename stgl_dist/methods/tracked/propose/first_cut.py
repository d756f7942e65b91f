"""The first cut, of the whole record: the paper's problem for two snapshots on the summed graph.

It goes a step along an edge and a step back, so it also sees groups that point at each other.
"""

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.arrays import index_type
from stgl_dist.core.jit import inner_kernel
from stgl_dist.core.seeding import stream, uniform
from stgl_dist.linalg.simd import successor
from stgl_dist.methods.tracked.graph.contraction import Rows, written_rows
from stgl_dist.methods.tracked.graph.record import UNIT, Edges, Record, look_up
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.parallel.threads import in_threads


@inner_kernel
def _sample(
    first: np.ndarray,
    edges: Edges,
    offset: int,
    ghosts: np.ndarray,
    share: float,
    key: np.uint64,
    room: Rows,
) -> None:
    """A share of each vertex's positive out-edges, with one draw for both directions of an edge.

    ``offset`` is the global number of the first local pair, and ``ghosts`` are those of the ghosts.
    """
    indptr, middle, neighbours, weights, _ = edges
    done = np.uint64(0)
    for v in range(len(room.indptr)):
        for a in range(first[v], first[v + 1]):
            e = np.uint64(indptr[a])
            while e < np.uint64(middle[a]):
                b = np.int64(neighbours[e])
                other = b + offset if b < len(middle) else ghosts[b - len(middle)]
                room.columns[done] = b
                room.weights[done] = weights[e]
                is_drawn = uniform(key, (a + offset + 1) * (other + 1)) < share
                done += np.uint64(is_drawn & (weights[e] > 0))
                e = successor(e)
        room.indptr[v] = done


def summed(record: Record, budget: int) -> list[sp.csr_array]:
    """This rank's rows of the sum of the snapshots, in pieces. Collective.

    It is thinned to ``budget`` entries, or to eight a vertex if that is more.
    """
    edges, first, n = record.edges, record.first, record.vertices.n
    share = max(budget, 8 * n) / (record.entries // (1 + edges.directed))
    arguments = edges, record.pairs.start, record.halo.ghosts, share, stream(0, 20)
    vertex = record.vertex_numbers()

    def piece(some: slice) -> sp.csr_array:
        most = edges.indptr[first[some.start : some.stop + 1]]
        indptr, columns, weights = written_rows(
            lambda s, room: _sample(first[some.start + s.start :], *arguments, room),
            most - most[0],
            edges.neighbours.dtype,
            0,
        )
        indptr = indptr.astype(index_type(max(n, indptr[-1])))
        rows = sp.csr_array((weights / UNIT, vertex.take(columns), indptr), (len(indptr) - 1, n))
        rows.sum_duplicates()
        return rows

    return in_threads(piece, record.vertex_shares)


@inner_kernel
def _add_flows(edges: Edges, labels: np.ndarray, low: int, high: int, flows: np.ndarray) -> None:
    """Add the positive out-edges of the pairs ``low:high`` to the table from label to label."""
    for a in range(low, high):
        row = flows[labels[a]]
        for e in range(np.uint64(edges.indptr[a]), np.uint64(edges.middle[a])):
            row[np.uint64(labels[np.uint64(edges.neighbours[e])])] += max(edges.weights[e], 0)


def _x_log_x(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.maximum(x, 1e-300))


def _partners(flows: np.ndarray) -> tuple[np.ndarray, float]:
    """Each group's partner, chosen greedily, and the log-likelihood that these gain."""
    out, k = flows.sum(axis=1, keepdims=True), len(flows)
    share = np.clip(flows.sum(axis=0) / flows.sum(), 1e-12, 1 - 1e-12)
    gain = _x_log_x(flows) + _x_log_x(out - flows) - _x_log_x(out)
    gain = (gain - flows * np.log(share) - (out - flows) * np.log1p(-share)) * (flows > share * out)
    partner, left = np.arange(k), gain + 1e-9 * np.eye(k)
    for _ in range(k):
        c, d = divmod(int(left.argmax()), k)
        partner[c], left[c], left[:, d] = d, -1, -1
    return partner, float(gain[np.arange(k), partner].sum())


def _most_alike(flows: np.ndarray) -> tuple[int, int]:
    """The two groups whose edges, out and in, go most nearly the same ways."""
    loss = np.where(np.tri(len(flows), dtype=bool), np.inf, 0.0)
    for table in (flows, flows.T):
        for rows, sign in ((table, 1), (table.sum(axis=1, keepdims=True), -1)):
            own = _x_log_x(rows).sum(axis=1)
            loss += sign * (own + own[:, None] - _x_log_x(rows + rows[:, None]).sum(axis=2))
    return divmod(int(loss.argmin()), len(flows))


def _best_joining(
    flows: np.ndarray, sizes: np.ndarray, evidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each part's group and each group's partner, on the way down by the most alike two."""
    names = np.arange(len(flows))
    best = 0.0, np.zeros(len(flows), np.intp), np.zeros(1, np.intp)
    while len(flows) > 1 and flows.any():
        partner, gain = _partners(flows)
        net_gain = evidence * gain + _x_log_x(sizes).sum() - _x_log_x(sizes.sum())
        if net_gain >= best[0]:
            best = net_gain, names, partner
        c, d = _most_alike(flows)
        into = np.insert(np.arange(len(flows) - 1), d, c)
        pool = np.eye(len(flows) - 1)[into]
        flows, sizes, names = pool.T @ flows @ pool, sizes @ pool, into[names]
    return best[1:]


def grouped(model: Model, parts: np.ndarray, k: int) -> Partition:
    """Join k parts, too many as a rule, into groups with partners. Collective.

    ``parts`` has one for each local vertex in the order of the input.
    """
    record, comm, lengths = model.record, model.record.comm, np.diff(model.record.input.first)
    labels = record.halo.extended(record.from_input(np.repeat(parts.astype(np.int32), lengths)))

    def flows_of(some: slice) -> np.ndarray:
        found = np.zeros((k, k), np.int64)
        _add_flows(record.edges, labels, some.start, some.stop, found)
        return found

    flows = comm.sum(sum(in_threads(flows_of, record.pair_shares))).astype(float)
    sizes = comm.sum(np.bincount(parts[lengths > 0], minlength=k)).astype(float)
    names, partner = comm.on_root(lambda: _best_joining(flows, sizes, model.evidence))
    return model.partition(look_up(names.astype(np.int32), labels[: record.size]), partner)


@inner_kernel
def _spread_sides(first: np.ndarray, edges: Edges, state: np.ndarray) -> tuple[bool, bool]:
    """One sweep; whether it changed the ``state``, and whether it met an odd cycle.

    A pair's state is twice the lowest vertex that has reached it, plus the parity of the way.
    """
    changed = odd = False
    for v in range(len(first) - 1):
        if first[v] < first[v + 1]:
            own = state[first[v]]
            for e in range(edges.indptr[first[v]], edges.indptr[first[v + 1]]):
                if edges.weights[e] > 0:
                    odd |= state[edges.neighbours[e]] == own
                    own = min(own, state[edges.neighbours[e]] ^ 1)
            changed |= own != state[first[v]]
            for a in range(first[v], first[v + 1]):
                state[a] = own
    return changed, odd


def is_two_sided(record: Record) -> bool:
    """Whether an undirected record has no odd cycle, as users and items have none. Collective."""
    state = 2 * record.vertex_numbers().astype(np.int64)
    changed, odd = True, record.edges.directed
    while changed and not odd:
        changed, odd = record.comm.max(np.array(_spread_sides(record.first, record.edges, state)))
        record.halo.refresh(state)
    return not odd
