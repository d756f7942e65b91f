"""Block models whose groups drift, split, merge, appear and vanish."""

import math
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from stgl_dist.datasets.generated import Destination, Generated, Step, deliver
from stgl_dist.datasets.sampling import block_rows
from stgl_dist.errors import InputError
from stgl_dist.methods.settings import check_number
from stgl_dist.storage.store import Store

# The groups that take part in each kind of event, by relative size.
_GROUPS = {"split": (3, 2), "merge": (3, 2), "birth": (3,), "death": (3,)}
_BYSTANDERS = (4, 3)


def checked_settings(
    name: str, n: int, least: int, M: int, degree: float, mixing: float, seed: int
) -> dict[str, Any]:
    check_number("n_vertices", n, max(least, 2), math.inf, Integral)
    check_number("n_snapshots", M, 2, math.inf, Integral)
    check_number("degree", degree, 0, n - 1)
    check_number("mixing", mixing, 0, 1)
    check_number("the seed (random_state)", seed, 0, math.inf, Integral)
    return {"name": name, "degree": degree, "mixing": mixing, "seed": seed}


def _population(
    rng: np.random.Generator, n: int, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's group, with none left empty, and its propensity for edges."""
    k = len(shares)
    sizes = 1 + np.diff(np.round(np.cumsum(shares) / shares.sum() * (n - k)), prepend=0)
    groups = np.repeat(np.arange(k, dtype=np.int32), sizes.astype(np.int64))
    return rng.permutation(groups), rng.pareto(3, n) + 1


def block_model(
    n_vertices: int = 1000,
    n_snapshots: int = 40,
    n_clusters: int = 5,
    *,
    degree: float = 12.0,
    mixing: float = 0.25,
    redrawn: float = 0.02,
    random_state: int = 0,
    output: Destination = None,
    overwrite: bool = False,
) -> Generated | Store:
    """An undirected block model whose members drift between groups.

    Group sizes run from 1 to 2 in proportion, and a vertex's propensity for edges is
    Pareto(3) + 1. Edges are drawn anew in each snapshot; a pair drawn twice has weight 2.

    Parameters
    ----------
    n_vertices, n_snapshots, n_clusters : int
        With one cluster the graph is random.
    degree : float
        The mean weighted degree.
    mixing : float
        The affinity is ``1 - mixing`` within a group and ``mixing / (k - 1)`` to each other.
    redrawn : float
        The probability that a vertex draws its group again at each step. It may draw the same one.
    random_state : int
    output : path, optional
        Write a store there. Memory then grows with the vertices, and not with the edges.
    overwrite : bool
        Replace an earlier store.

    Returns
    -------
    Snapshots
        With ``truth``, shape (M, n).

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> stgl.datasets.block_model(200, 5, 3).truth.shape
    (5, 200)
    """
    check_number("n_clusters", n_clusters, 1, math.inf, Integral)
    check_number("redrawn", redrawn, 0, 1)
    settings = checked_settings(
        "block-model", n_vertices, n_clusters, n_snapshots, degree, mixing, random_state
    )

    def steps() -> Iterator[Step]:
        rng, shares = np.random.default_rng(random_state), np.linspace(1, 2, n_clusters)
        labels, weights = _population(rng, n_vertices, shares)
        for t in range(n_snapshots):
            yield Step(labels, block_rows(labels, weights, degree, mixing, [random_state, t + 1]))
            moving = np.flatnonzero(rng.random(n_vertices) < redrawn)
            labels = labels.copy()
            labels[moving] = rng.choice(n_clusters, len(moving), p=shares / shares.sum())

    info = {"generator": {**settings, "n_clusters": n_clusters, "redrawn": redrawn}}
    return deliver(steps(), (n_snapshots, n_vertices), info, output, overwrite)


def planted_events(
    n_vertices: int = 1000,
    n_snapshots: int = 30,
    *,
    events: Sequence[str] = ("split", "merge", "birth", "death"),
    degree: float = 16.0,
    mixing: float = 0.15,
    random_state: int = 0,
    output: Destination = None,
    overwrite: bool = False,
) -> Generated | Store:
    """A block model in which groups split, merge, are born and die, at evenly spaced times.

    Each event has groups of its own, and two more groups never change. In a split or a merge
    the larger part (3 to 2) keeps its label. Members have no edges, and the true label -1,
    before their group's birth and after its death.

    Parameters
    ----------
    events : sequence of {"split", "merge", "birth", "death"}
        In order of time. A kind may be repeated.
    n_vertices, n_snapshots, degree, mixing, random_state, output, overwrite
        As for :func:`block_model`.

    Returns
    -------
    Snapshots
        With ``truth``, shape (M, n). ``info["events"]`` gives each event's ``kind``, the true
        labels of its ``clusters``, and the first ``snapshot`` that shows it.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> graph = stgl.datasets.planted_events(200, 9, events=["split", "death"])
    >>> [(event["kind"], event["snapshot"]) for event in graph.info["events"]]
    [('split', 3), ('death', 6)]
    """
    events = [events] if isinstance(events, str) else list(events)
    if unknown := [kind for kind in events if kind not in _GROUPS]:
        raise InputError(f"events must be among {tuple(_GROUPS)}, not {unknown[0]!r}")
    shares = [*_BYSTANDERS, *(size for kind in events for size in _GROUPS[kind])]
    settings = checked_settings(
        "planted-events", n_vertices, len(shares), n_snapshots, degree, mixing, random_state
    )
    # label_of[t, g] is the true label, in snapshot t, of the members of group g.
    label_of = np.tile(np.arange(len(shares), dtype=np.int32), (n_snapshots, 1))
    planted, first = [], len(_BYSTANDERS)
    for number, kind in enumerate(events, start=1):
        t = max(1, number * n_snapshots // (len(events) + 1))
        groups = list(range(first, first + len(_GROUPS[kind])))
        when = slice(t) if kind in ("split", "birth") else slice(t, None)
        label_of[when, groups[-1]] = first if kind in ("split", "merge") else -1
        planted.append({"snapshot": t, "kind": kind, "clusters": groups})
        first += len(groups)

    def steps() -> Iterator[Step]:
        rng = np.random.default_rng(random_state)
        groups, weights = _population(rng, n_vertices, np.array(shares))
        for t in range(n_snapshots):
            labels = label_of[t, groups]
            yield Step(labels, block_rows(labels, weights, degree, mixing, [random_state, t + 1]))

    info = {"generator": settings, "events": planted}
    return deliver(steps(), (n_snapshots, n_vertices), info, output, overwrite)
