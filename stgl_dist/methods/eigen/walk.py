"""The transition matrices ``S_t = D_t^-1 W_t``, which are ``K_t`` in (1), eq:transition_matrices.

Every row must sum to 1, so vertices and boxes with no way out are mended.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.kinds import DataKind
from stgl_dist.linalg.matrix import Piece, RowMatrix
from stgl_dist.methods.eigen.edges import Edges
from stgl_dist.parallel.layout import Layout

_ENOUGH_PARTICLES = 4.0


@dataclass
class Walk:
    """``S_t = steps + restart landing^T``, on the local rows of ``layout``.

    ``steps[p]`` holds the rows of the snapshots of parity p, and its columns are the snapshots
    after them. From each row a walker restarts with probability ``restart``, and then lands on a
    row of the next snapshot in proportion to ``landing``. ``start`` is proportional to the first
    density.
    """

    layout: Layout
    steps: tuple[RowMatrix, RowMatrix]
    restart: np.ndarray
    landing: np.ndarray
    start: np.ndarray
    mended: dict[str, int]


def random_walk(edges: Edges, kind: DataKind, self_loops: float, teleport: float) -> Walk:
    """The transition matrices ``S_t`` for this kind of data. Collective."""
    if kind.is_flow:
        return flow_walk(edges)
    return graph_walk(edges, self_loops=self_loops, teleport=teleport)


def graph_walk(
    edges: Edges, *, self_loops: float = 0.0, teleport: float | np.ndarray = 0.0
) -> Walk:
    """The walk on a graph, with a self-loop only where there would be no way out or no way in.

    ``self_loops`` adds that weight to every vertex. ``teleport`` is the probability, for all rows
    or for each local row, of a jump to any vertex. Collective; uses up ``edges.pieces``.
    """
    layout = edges.layout
    moving = layout.spread(np.arange(layout.n_snapshots) < layout.n_snapshots - 1)
    restart = np.where(moving, teleport, 0.0)
    loops = np.where(moving, float(self_loops), 0.0)
    sinks = moving & (edges.count == 0) & (loops == 0) & (restart < 1)
    jumps = layout.spread(layout.snapshot_sums(restart) > 0)
    sources = moving & (edges.count > 0) & ~edges.entered & (loops == 0) & ~jumps
    loops[sinks] = 1.0
    loops[sources] = edges.weight[sources] / edges.count[sources]  # as heavy as its other edges
    kinds = {"absent": sinks & ~edges.entered, "no_out_edge": sinks & edges.entered}
    kinds["no_in_edge"] = sources
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = _steps(edges, loops, (edges.weight + loops) / (1 - restart))
    uniform = np.ones(layout.size)
    return Walk(layout, steps, restart, uniform, uniform, _tally(layout, kinds))


def flow_walk(edges: Edges) -> Walk:
    """The walk of a flow: mass that is lost, or has no data, restarts in the boxes with data.

    Self-loops would turn land and empty boxes into perfectly coherent sets, and so would a lone
    particle that shares no box with another: a box with too few counts as if the rest were lost.
    Mass starts in proportion to the particles that set out from a box, and lands where water
    flows in. Collective.
    """
    layout, comm = edges.layout, edges.layout.comm
    moving = layout.spread(np.arange(layout.n_snapshots) < layout.n_snapshots - 1)
    has_data = edges.count > 0
    particles = has_data * (edges.weight + edges.lost)
    enough = min(_ENOUGH_PARTICLES, comm.max(particles.max(initial=0))) or 1.0
    total = np.maximum(particles, enough)
    per_snapshot, boxes = layout.snapshot_sums(particles), layout.snapshot_sums(has_data)
    # Boxes that nothing enters need mass too. Where too little is lost, all boxes give some.
    missed = np.flatnonzero(moving & ~edges.entered) + layout.start + layout.n
    unentered = np.zeros(layout.size, bool)
    unentered[comm.route(layout.owners(missed), missed)[0] - layout.start] = True
    needed = np.roll(
        layout.snapshot_sums(particles * unentered) / np.maximum(per_snapshot, 1e-300), -1
    )
    kept = layout.snapshot_sums(particles * edges.weight / total) / np.maximum(per_snapshot, 1e-300)
    total *= layout.spread(np.maximum(kept / np.maximum(1 - needed, 1e-3), 1))
    restart = moving * (1 - edges.weight / total)
    usual = layout.spread(per_snapshot / np.maximum(boxes, 1))
    start = np.divide(particles, usual, out=np.ones(layout.size), where=usual > 0)
    kinds = {"no_data": moving & ~has_data, "leaking": moving & has_data & (edges.lost > 0)}
    kinds["few_particles"] = moving & has_data & (particles < enough)
    kinds["not_entered"] = has_data & unentered
    steps = _steps(edges, np.zeros(layout.size), total)
    landing = _inflow(layout, steps, particles, particles * restart)
    landing = np.divide(landing, usual, out=np.ones(layout.size), where=usual > 0)
    return Walk(layout, steps, restart, landing, start, _tally(layout, kinds))


def _inflow(
    layout: Layout, steps: tuple[RowMatrix, RowMatrix], particles: np.ndarray, lost: np.ndarray
) -> np.ndarray:
    """The particles that each box lacks, of those that set out from it, beyond chance.

    Spread over all boxes, lost mass would dilute every eddy. Only what is left over once the
    inflow is served goes to all, and a trace of it so that there is always somewhere to land.
    """
    sent = layout.split(particles)
    odd, even = (steps[p].tdot(np.ascontiguousarray(sent[p][:, None]))[:, 0] for p in (0, 1))
    lacking = particles - layout.interleave(even, odd)
    lacking *= lacking > np.minimum(2 * np.sqrt(particles), particles * (1 - 1e-9))
    total = np.maximum(layout.snapshot_sums(particles), 1e-300)
    surplus = np.roll(layout.snapshot_sums(lost), 1) - layout.snapshot_sums(lacking)
    return lacking + particles * layout.spread(np.maximum(surplus / total, 1e-6))


def _tally(layout: Layout, kinds: dict[str, np.ndarray]) -> dict[str, int]:
    totals = layout.comm.sum([int(mask.sum()) for mask in kinds.values()])
    return dict(zip(kinds, map(int, totals), strict=True))


def _steps(edges: Edges, loops: np.ndarray, divisors: np.ndarray) -> tuple[RowMatrix, RowMatrix]:
    layout = edges.layout
    pieces: tuple[list[Piece], list[Piece]] = [], []
    edges.pieces.reverse()
    while edges.pieces:
        (t, start, _, rows), W = edges.pieces.pop()
        if loops[rows].any():
            W = W + sp.diags_array(loops[rows], offsets=start, shape=W.shape, format="csr")
        pieces[t % 2].append(Piece(W, (t + 1) // 2, divisors[rows]))
    for t, start, stop, _ in layout.segments[-1:]:
        if t == layout.n_snapshots - 1:
            pieces[t % 2].append(Piece(sp.csr_array((stop - start, layout.n)), t // 2))
    return RowMatrix(layout.parity(1), pieces[0]), RowMatrix(layout.parity(0), pieces[1])
