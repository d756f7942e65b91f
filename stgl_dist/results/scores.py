"""How good labels are: against true ones, or by the coherence of each community."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stgl_dist.core.arrays import distinct
from stgl_dist.core.jit import kernel
from stgl_dist.core.kinds import data_kind
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError
from stgl_dist.linalg.pairing import best_partners
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout
from stgl_dist.results.result import load_result
from stgl_dist.results.truth import open_truth
from stgl_dist.results.truth_table import TruthOptions


@dataclass(frozen=True)
class Scores:
    """What :func:`score` returns. Without a truth, all but ``coherence`` are None.

    Attributes
    ----------
    ari, nmi : float
        The adjusted Rand index and the normalised mutual information (by the mean of the two
        entropies) over all scored (vertex, snapshot) pairs at once. A label that fails to
        persist lowers them.
    ari_by_snapshot, nmi_by_snapshot : ndarray of shape (M,)
        The same within each snapshot; NaN where it has no scored vertex.
    n_scored : int
        Pairs that are active and have a true label.
    coherence : ndarray of shape (k,)
        The share of each community's edge weight that stays in it, or that leads to its partner
        where communities point at each other. None for bare labels.
    columns : dict
        Which columns of the truth were used, by role. None unless it is a table.
    """

    ari: float | None = None
    nmi: float | None = None
    ari_by_snapshot: np.ndarray | None = field(default=None, repr=False)
    nmi_by_snapshot: np.ndarray | None = field(default=None, repr=False)
    n_scored: int | None = None
    coherence: np.ndarray | None = None
    columns: dict[str, str] | None = None


def score(
    result: Any, truth: Any = None, *, ignore: Iterable[Any] | str | int = (), **table_options: Any
) -> Scores:
    """Compare a result with true labels; without them, give each community's coherence.

    Parameters
    ----------
    result : Result, its path, or labels of shape (M, n)
        Only a result's active vertices are scored. Its unassigned ones count as one more group.
    truth : optional
        A generated graph or store, another result, an array or ``.npy`` file of shape (M, n) or
        (n,), a mapping from vertex id to label, or a table (a file or a frame)
        of ``vertex,label``, ``snapshot,vertex,label`` or ``time,vertex,label``. A label that is
        missing or negative is not scored.
    ignore : labels
        More true labels to leave out.
    **table_options
        ``vertex``, ``label`` and ``time`` choose a table's columns, by name or by number from 1.
        ``separator``, ``header``, ``encoding``, ``sheet``, ``decimal``, ``date_order`` and
        ``time_format`` are as for :func:`read`.

    Returns
    -------
    Scores
        With ``ari`` and ``nmi`` over all pairs at once, ``ari_by_snapshot``, ``nmi_by_snapshot``,
        ``n_scored``, each community's ``coherence``, and the truth's ``columns`` that were used.

    Raises
    ------
    InputError
        If the truth cannot be read, does not fit the result, or labels no active vertex.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> scores = stgl.score([[0, 0, 1, 1], [1, 1, 0, 0]], truth=[5, 5, 7, 7])
    >>> scores.ari_by_snapshot.tolist()  # each snapshot is right
    [1.0, 1.0]
    >>> round(scores.ari, 2)  # but the labels do not persist
    -0.17
    """
    options = TruthOptions(**table_options)
    reading = {}
    if isinstance(result, str | os.PathLike):
        result = load_result(result)
    if hasattr(result, "summary"):
        vertices, times, present = result.vertices, result.times, result.stored.present
        coherent = np.array(result.summary["coherence"], float)
        reading = result.summary.get("input", {}).get("info", {}).get("reading", {})
    else:
        labels = np.asarray(result)
        coherent = None
        if labels.ndim != 2 or labels.dtype.kind not in "iu" or truth is None:
            raise InputError(
                "score needs a result, or whole-number labels of shape (M, n) and a truth; got "
                f"{labels.dtype} of shape {labels.shape}" + " and no truth" * (truth is None)
            )
        times, vertices = map(np.arange, labels.shape)

        def present(t: int) -> tuple[np.ndarray, ...]:
            return vertices, labels[t]

    if truth is None:
        return Scores(coherence=coherent)
    ignored = list(ignore) if np.iterable(ignore) and not isinstance(ignore, str) else [ignore]
    tables = []
    rows, columns = open_truth(truth, vertices, times, ignored, options, reading)
    for t, true in enumerate(rows):
        active, found = present(t)[:2]
        scored = true[active] >= 0
        tables.append(_contingency(found[scored], true[active[scored]]))
    overall = _contingency(*map(np.concatenate, zip(*tables, strict=True)))
    if not len(overall[2]):
        raise InputError("no active vertex has a true label, so there is nothing to score")
    ari, nmi = np.array([_agreement(*table) for table in tables]).T
    return Scores(*_agreement(*overall), ari, nmi, int(overall[2].sum()), coherent, columns)


def _contingency(
    one: np.ndarray, other: np.ndarray, counts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs of labels, and how often each occurs."""
    rows, columns = np.unique(one), np.unique(other)
    codes = np.searchsorted(rows, one) * len(columns) + np.searchsorted(columns, other)
    cells = np.unique(codes)
    row, column = np.divmod(cells, max(len(columns), 1))
    return rows[row], columns[column], np.bincount(np.searchsorted(cells, codes), counts)


def _agreement(one: np.ndarray, other: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """ARI and NMI of a contingency table, given by its cells that are not empty.

    Counting pairs of items that share a label in ``both`` partitions, the ``first`` or the
    ``second``, ARI = (both - expected) / ((first + second) / 2 - expected). With the entropies H,
    NMI = 2 - 2 H(joint) / (H(first) + H(second)).
    """
    if not len(counts):
        return np.nan, np.nan
    margins = [np.bincount(np.unique(x, return_inverse=True)[1], counts) for x in (one, other)]
    if len(counts) == len(margins[0]) == len(margins[1]):  # the same partition
        return 1.0, 1.0
    total = float(counts.sum())
    both, first, second = (float(x @ (x - 1.0)) for x in (counts, *margins))
    expected = first * second / (total * (total - 1))
    joint, *own = (float(-(x / total) @ np.log(x / total)) for x in (counts, *margins))
    ari = (both - expected) / ((first + second) / 2 - expected)
    return ari, max(2 - 2 * joint / sum(own), 0.0)


@kernel
def _add_flows(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    flows: np.ndarray,
) -> None:
    """Add each edge to ``flows`` by its ends' labels; -1 is the last row or column."""
    for i in range(len(indptr) - 1):
        row = flows[sources[i]]
        for e in range(indptr[i], indptr[i + 1]):
            row[targets[indices[e]]] += data[e]


def _kept_and_total(flows: np.ndarray) -> np.ndarray:
    """Each community's weight to its partner under the best one-to-one pairing, and in all."""
    among = flows[:-1, :-1]
    kept = among[np.arange(len(among)), best_partners(among)]
    return np.array([kept, flows[:-1].sum(axis=1)])


def coherence(
    snapshots: Snapshots, layout: Layout, labels: np.ndarray, active: np.ndarray, k: int
) -> list[float]:
    """The share of each community's outgoing weight that stays together. Collective.

    In each snapshot the communities are paired one to one with those that their edges lead to:
    an ordinary community with itself, an off-diagonal one with the one it points at. A flow's
    edges lead into the next snapshot, and lost particles count against their set.
    """
    comm, n = layout.comm, layout.n
    ahead = int(data_kind(snapshots.info).is_flow)
    segments = [s for s in layout.segments if s.t + ahead < layout.n_snapshots]
    # A flow's active boxes are those with data, but particles may end in any labelled box.
    labels = (labels if ahead else np.where(active, labels, -1)).astype(np.int32)

    def own(t: int) -> tuple[int, int]:
        """The vertices of snapshot ``t`` that this rank holds."""
        return min(max(layout.start - t * n, 0), n), min(max(layout.stop - t * n, 0), n)

    # First fetch the labels of the edges' targets that other ranks hold.
    ghosts = [np.empty(0, np.int64)]
    with comm.together():
        for t, start, stop, _ in segments:
            if own(t + ahead) != (0, n):
                pieces = [distinct([W.indices], n) for W in snapshots._pieces(t, start, stop)]
                wanted = distinct(pieces, n)
                (low, high) = own(t + ahead)
                ghosts.append(wanted[(wanted < low) | (wanted >= high)] + (t + ahead) * n)
    halo = Halo(layout, np.concatenate(ghosts))
    theirs = halo.scatter_forward(labels)()

    # Only the snapshots that ranks share need their whole table summed.
    shared = np.unique(layout.offsets[layout.offsets % n > 0] // n).tolist()
    shared_flows, sums = np.zeros((len(shared), k + 1, k + 1)), np.zeros((2, k))
    with comm.together():
        for t, start, stop, rows in segments:
            first = (t + ahead) * n
            (low, high) = own(t + ahead)
            span = slice(*np.searchsorted(halo.ghosts, [first, first + n]))
            known = np.concatenate([halo.ghosts[span] - first, np.arange(low, high)])
            mine = labels[first - layout.start + low :][: high - low]
            search = n > 4 * len(known)  # a table of all vertices would outgrow this rank's share
            places = np.argsort(np.argsort(known)) if search else known
            targets = np.empty(len(known) if search else n, np.int32)
            targets[places] = np.concatenate([theirs[span], mine])
            known = np.sort(known) if search else known
            flows = shared_flows[shared.index(t)] if t in shared else np.zeros((k + 1, k + 1))
            sources = labels[rows]
            if ahead:
                np.add.at(flows[:, -1], sources, snapshots._lost(t, start, stop))
            for W in snapshots._pieces(t, start, stop):
                columns = np.searchsorted(known, W.indices) if search else W.indices
                _add_flows(W.indptr, columns, W.data, sources, targets, flows)
                sources = sources[W.shape[0] :]
            if t not in shared:
                sums += _kept_and_total(flows)
    kept, total = sum(map(_kept_and_total, comm.sum(shared_flows)), comm.sum(sums))
    return np.divide(kept, total, out=np.zeros(k), where=total > 0).tolist()
