"""The method's two stages: eigenvectors for each window, and then the sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.core.log import progress
from stgl_dist.core.seeding import fill_noise, stream
from stgl_dist.flows.followed import Tracks
from stgl_dist.linalg.checkpoint import Checkpoint
from stgl_dist.linalg.csr import padded
from stgl_dist.linalg.lobpcg import improve
from stgl_dist.linalg.problem import Eigenpairs
from stgl_dist.linalg.solve import block_width, leading_eigenpairs
from stgl_dist.linalg.subspace import Subspace
from stgl_dist.methods.job import Embedding, Job
from stgl_dist.methods.multiview import search, tuning
from stgl_dist.methods.multiview.choice import WindowSets, choose
from stgl_dist.methods.multiview.cloud import Cloud
from stgl_dist.methods.multiview.linking import Chain, Fate, Lives
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.methods.multiview.record import BOX_COMPONENTS, Record, paint
from stgl_dist.methods.settings import Settings
from stgl_dist.methods.symptoms import swinging, weak_sets
from stgl_dist.parallel.layout import Layout

_TOL = 1e-5  # the residual of the eigenvectors, which only propose sets


@dataclass
class FollowedLabelling:
    """The record on the grid, and for each window its local trajectories' ids and labels."""

    record: Record
    events: list[dict[str, Any]]
    ids: list[np.ndarray]
    labels: list[np.ndarray]
    summary: dict[str, Any]


def components_wanted(settings: Settings) -> int:
    return max(settings.n_components or settings.k or 0, tuning.VECTORS)


def peak_bytes(tracks: Tracks, settings: Settings, ranks: int) -> int:
    """The peak over all ranks, interpreters aside: the larger of the solve and the search."""
    d, windows = components_wanted(settings), tracks.windows
    entries = 4 if tracks.per_box else 8 * 2 ** min(len(tracks.grid.axes), 3)
    vectors = 16 * block_width(d) + (72 if settings.engine == "slepc" else 16) * d
    solve = max(w.trajectories * (entries * w.n_snapshots + max(vectors, 600)) for w in windows)
    rows = tracks.n_snapshots * tracks.grid.size
    return (
        solve
        + 4 * d * sum(w.trajectories for w in windows)
        + 30 * rows
        + ranks * 100 * tracks.grid.size
    )


def _share(everyone: Layout, tracks: Tracks, window: int) -> Layout:
    """Which of a window's trajectories each rank holds, among those of all windows."""
    first = sum(each.trajectories for each in tracks.windows[:window])
    count = tracks.windows[window].trajectories
    return Layout(everyone.comm, count, np.clip(everyone.offsets - first, 0, count))


def solve(job: Job, cloud: Cloud, problem: Multiview, checkpoint: Checkpoint) -> Eigenpairs:
    """A window's leading eigenpairs. Collective.

    The operator of a few snapshots is much like that of all, and far cheaper. Where there are many,
    it gives the start and the preconditioner.
    """
    settings, few, poll = job.settings, search.sampled_snapshots(cloud), checkpoint.stop_requested
    wanted = min(components_wanted(settings), cloud.layout.n)
    tol, work = _TOL if settings.tol == Settings.tol else settings.tol, {}

    def guess(x: np.ndarray) -> None:
        likeness, rough = Multiview(cloud, few), aligned(x.shape, x.dtype)
        fill_noise(stream(settings.seed, 3), cloud.layout.start, rough)
        block = Subspace(likeness, rough, wanted, 10 * _TOL, poll)
        block.converge()
        x[:] = block.x
        del block, rough
        work["preconditioned_products"] = improve(problem, likeness, x, wanted, tol, poll)

    pairs = leading_eigenpairs(
        problem,
        wanted,
        engine=settings.engine,
        tol=tol,
        seed=settings.seed,
        checkpoint=checkpoint,
        guess=guess if 3 * len(few) < cloud.n_snapshots else None,
    )
    pairs.work |= work
    return pairs


def _residuals(problem: Multiview, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    x = padded(x)
    misfit = x * np.resize(values, x.shape[1]).astype(x.dtype)
    problem.apply(x, misfit, c=-1.0)
    squares = np.einsum("ij,ij->j", misfit, misfit, dtype=float)
    return np.asarray(np.sqrt(problem.layout.comm.sum(squares)[: len(values)]))


def run(job: Job) -> FollowedLabelling:
    return label(job, job.embedded(embed))


def embed(job: Job) -> Embedding:
    """A row for each trajectory, window after window. The summary has the first one's spectrum."""
    tracks, d = Tracks(job.snapshots), components_wanted(job.settings)
    everyone = Layout.even(job.comm, sum(window.trajectories for window in tracks.windows))
    pieces, spectra = [np.empty((0, d), np.float32)], []
    for w, window in enumerate(tracks.windows):
        if not window.trajectories:
            continue
        cloud = Cloud(job.comm, tracks, w)
        with job.timed("assemble"):
            problem = Multiview(cloud, range(cloud.n_snapshots))
        with job.timed("eigensolve"):
            # A saved block is known by its shape alone, which windows may have in common.
            alone = len(tracks.windows) == 1
            pairs = solve(job, cloud, problem, job.checkpoint if alone else Checkpoint())
            residuals = _residuals(problem, pairs.values, pairs.vectors)
        spectra.append({"eigenvalues": pairs.values, "residuals": residuals, "solver": pairs.work})
        functions = np.zeros((cloud.layout.size, d), np.float32)
        scale = math.sqrt(window.trajectories) / problem.root[:, None]
        np.multiply(pairs.vectors, scale, out=functions[:, : len(pairs.values)])
        del problem, pairs
        pieces.append(cloud.layout.move(functions, _share(everyone, tracks, w)))
    summary = spectra[0] | {"mended": {}, "n_trajectories": everyone.n}
    return Embedding(everyone, np.concatenate(pieces), np.ones(everyone.size, bool), summary)


def _event(fate: Fate, sizes: np.ndarray) -> dict[str, Any]:
    t, (cluster, *others) = fate.snapshot, fate.chains
    event = {"snapshot": t, "kind": fate.kind, "cluster": cluster, "others": others}
    event |= {"size_before": int(sizes[t - 1, cluster]), "size_after": int(sizes[t, cluster])}
    return event | ({"shares": fate.shares, "make_up": fate.make_up} if others else {})


def _over_a_life(windows: Sequence[WindowSets], chain: Chain, name: str) -> float:
    """A quantity that grows with time: its mean rate in the chain's windows, times the life."""
    rates = [
        getattr(windows[w], name)[c] / (windows[w].last - windows[w].first) for w, c in chain.links
    ]
    return float(np.mean(rates) * (chain.last - chain.first))


def _summary(lives: Lives) -> dict[str, Any]:
    windows, chains = lives.windows, lives.chains
    shown = [{*chain.shown.values()} or chain.links for chain in chains]
    summary: dict[str, Any] = {
        "retention": [min(float(windows[w].retention[c]) for w, c in x) for x in shown],
        "leak": [max(float(windows[w].leak[c]) for w, c in x) for x in shown],
        "soft_counts": any(sets.cloud.soft for sets in windows if len(sets)),
    }
    if any(sets.eddy is not None for sets in windows):
        summary["eddy"] = [lives.is_eddy(chain.links) for chain in chains]
        summary["turns"] = [_over_a_life(windows, chain, "turns") for chain in chains]
        summary["lavd"] = [_over_a_life(windows, chain, "lavd") for chain in chains]
    return summary


def _warnings(lives: Lives, retention: list[float]) -> list[str]:
    windows, chain_of = lives.windows, lives.chain_of
    swings, leaky = set(), set()
    for (w, c), name in chain_of.items():
        sets = windows[w]
        if any(name in x.chains and sets.first < x.snapshot <= sets.last for x in lives.fates):
            continue  # the event says what became of its water
        if len(swinging(sets.areas[:, [c]])):
            swings.add(name)
        # A small set has many boxes on its edge, through which even a rigid ball seems to leak.
        rigid = sets.cloud.rigid_leak(sets.areas[:, c].mean())
        if weak_sets([sets.retention[c] + rigid], [], followed=True):
            leaky.add(name)
    retention = [share if name in leaky else 1.0 for name, share in enumerate(retention)]
    warnings = weak_sets(retention, sorted(swings), followed=True)
    if count := len({name for (w, c), name in chain_of.items() if not windows[w].sound[c]}):
        warnings.append(
            f"{count} of the sets are there only to make up k: no barrier to transport bounds "
            "them, so chance gives others as good. Leave k out to do without them"
        )
    if not chain_of:
        warnings.append(
            "no set was found that a barrier to transport bounds for the whole window. If eddies "
            "die sooner, shorten --times or set --window; if they turn less than once, lengthen "
            "them; if they are under five boxes across, raise --boxes. With -k, the most coherent "
            "water is given anyway"
        )
    return warnings


def label(job: Job, embedding: Embedding) -> FollowedLabelling:
    tracks, windows, functions, done = Tracks(job.snapshots), [], [], 0
    with job.comm.together():
        tracks.backdrop  # noqa: B018 (it is verified here, so that all ranks hear of damage)
    with job.timed("search"), progress("finding sets", len(tracks.windows)) as update:
        for w in range(len(tracks.windows)):
            cloud, share = Cloud(job.comm, tracks, w), _share(embedding.layout, tracks, w)
            vectors = share.move(embedding.vectors[done : done + share.size], cloud.layout)
            done += share.size
            windows.append(choose(cloud, vectors, job.settings))
            functions.append(np.ascontiguousarray(vectors[:, :BOX_COMPONENTS]))
            update(w + 1)
    with job.timed("events"):
        lives = Lives(windows)
        names = [np.full(len(sets) + 1, -1, np.int32) for sets in windows]
        for (w, c), name in lives.chain_of.items():
            names[w][c] = name
        labels = [own[sets.labels] for own, sets in zip(names, windows, strict=True)]
        record = paint(windows, lives.chains, labels, functions)
        events = [_event(x, record.sizes) for x in sorted(lives.fates, key=lambda x: x.snapshot)]
    summary = _summary(lives)
    summary["n_components"] = min(BOX_COMPONENTS, len(embedding.summary["eigenvalues"]))
    job.warnings += _warnings(lives, summary["retention"])
    ids = [sets.cloud.ids() for sets in windows]
    return FollowedLabelling(record, events, ids, labels, summary)
