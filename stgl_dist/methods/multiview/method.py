"""The method's two stages: eigenvectors for each window, and then the sets."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.core.log import progress
from stgl_dist.core.seeding import fill_noise, stream
from stgl_dist.flows.followed import Tracks
from stgl_dist.linalg.csr import padded
from stgl_dist.linalg.lobpcg import improve
from stgl_dist.linalg.solve import Checkpoint, Eigenpairs, block_width, leading_eigenpairs
from stgl_dist.linalg.subspace import Subspace
from stgl_dist.methods.job import Embedding, Job
from stgl_dist.methods.multiview import search
from stgl_dist.methods.multiview.cloud import Cloud
from stgl_dist.methods.multiview.linking import WindowSets, link
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.methods.multiview.painting import retention
from stgl_dist.methods.multiview.record import BOX_COMPONENTS, Record, chain_events, paint
from stgl_dist.methods.settings import Settings
from stgl_dist.methods.symptoms import swinging, weak_sets
from stgl_dist.parallel.layout import Layout

_COMPONENTS = 8
_TOL = 1e-5  # the vectors only propose, so more digits change no set
_START_TOL = 1e-4
_LEAST_RETENTION = 0.75
_LEAST_SOFT_RETENTION = 0.5  # few tracks give coarse boxes, and a rough count
_FEWEST_TRAJECTORIES = 10


@dataclass
class FollowedLabelling:
    """The record on the grid, and for each window its local trajectories' ids and labels."""

    record: Record
    events: list[dict[str, Any]]
    ids: list[np.ndarray]
    labels: list[np.ndarray]
    summary: dict[str, Any]


def components_wanted(settings: Settings) -> int:
    return max(settings.n_components or settings.k or 0, _COMPONENTS)


def peak_bytes(tracks: Tracks, settings: Settings, ranks: int) -> int:
    """The peak over all ranks, interpreters aside: the larger of the solve and the search."""
    d, windows = components_wanted(settings), tracks.windows
    entries = 4 if tracks.per_box else 8 * 2 ** min(len(tracks.grid.axes), 3)
    vectors = 16 * block_width(d) + (72 if settings.engine == "slepc" else 16) * d
    solve = max(w.trajectories * (entries * w.n_snapshots + max(vectors, 600)) for w in windows)
    rows = (windows[-1].last + 1) * tracks.grid.size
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
        block = Subspace(likeness, rough, wanted, _START_TOL, poll)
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


def find_sets(job: Job, cloud: Cloud, functions: np.ndarray) -> tuple[WindowSets, int]:
    """A window's sets, least leaky first, and how many are there to make up k. Collective."""
    if cloud.layout.n < _FEWEST_TRAJECTORIES:
        nobody = np.full(cloud.layout.size, -1, np.int32)
        return WindowSets(cloud, nobody, np.empty(0), np.empty(0, bool)), 0
    settings = job.settings
    candidates = search.all_candidates(cloud, functions, settings.k, settings.seed)

    def measured(chosen: np.ndarray, sure: np.ndarray) -> WindowSets:
        labels = search.labels_of(candidates, chosen)
        return WindowSets(cloud, labels, retention(cloud, labels, len(chosen)), sure)

    sliding, clear = len(cloud.tracks.windows) > 1, candidates.grade == search.CLEAR
    grades = (search.CLEAR, search.FAINT)[: 1 + (sliding and settings.k_range is None)]
    order = [search.ranked(np.flatnonzero(candidates.grade == g), candidates.merit) for g in grades]
    chosen = search.disjoint(cloud, candidates, np.concatenate(order))
    least = _LEAST_SOFT_RETENTION if cloud.soft else _LEAST_RETENTION
    fewest, most = settings.k_range or (0, len(chosen))
    chosen = chosen[measured(chosen, clear[chosen]).retention >= least]
    chosen = search.ranked(chosen, 1 / (candidates.leak + 1e-9))[:most]
    if (count := len(chosen)) < fewest:
        others = search.ranked(np.setdiff1d(np.arange(len(clear)), chosen), candidates.merit)
        greedy = candidates.size[others] > cloud.layout.n / (fewest + 1)  # would leave no room
        others = others[np.argsort(greedy, kind="stable")]
        chosen = search.disjoint(cloud, candidates, np.append(chosen, others))[:fewest]
    return measured(chosen, clear[chosen] | (fewest > 0)), len(chosen) - count


def label(job: Job, embedding: Embedding) -> FollowedLabelling:
    tracks, windows, functions, unbounded, done = Tracks(job.snapshots), [], [], 0, 0
    with job.timed("search"), progress("finding sets", len(tracks.windows)) as update:
        for w in range(len(tracks.windows)):
            cloud, share = Cloud(job.comm, tracks, w), _share(embedding.layout, tracks, w)
            vectors = share.move(embedding.vectors[done : done + share.size], cloud.layout)
            done += share.size
            sets, doubtful = find_sets(job, cloud, vectors)
            windows.append(sets)
            functions.append(np.ascontiguousarray(vectors[:, :BOX_COMPONENTS]))
            unbounded += doubtful
            update(w + 1)
    with job.timed("events"):
        chains = link(windows)
        names = [np.full(len(sets.retention), -1, np.int32) for sets in windows]
        for number, chain in enumerate(chains):
            for w, c in chain.links:
                names[w][c] = number
        record = paint(windows, names, functions, len(chains))
        domain = job.snapshots.info["flow"]["follow"]["domain"]
        events = sorted(
            chain_events(windows, chains, record.sizes, domain), key=lambda e: e["snapshot"]
        )
    swings = {
        int(name)
        for own, sizes in zip(names, record.window_sizes, strict=True)
        for name in own[swinging(sizes)]
        if name >= 0
    }
    summary: dict[str, Any] = {
        "retention": [
            min(float(windows[w].retention[c]) for w, c in each.links) for each in chains
        ],
        "soft_counts": any(sets.cloud.soft for sets in windows if len(sets.retention)),
        "n_components": min(BOX_COMPONENTS, len(embedding.summary["eigenvalues"])),
    }
    job.warnings += weak_sets(summary["retention"], sorted(swings), followed=True)
    if unbounded:
        job.warnings.append(
            f"{unbounded} of the sets are there only to make up k: no barrier to transport bounds "
            "them, or they do not keep their shape or their water. Leave k out to do without them"
        )
    if not chains:
        job.warnings.append(
            "no set was found that a barrier to transport bounds for the whole window. If eddies "
            "die sooner, shorten --times or set --window; if they turn less than once, lengthen "
            "them; if they are under five boxes across, raise --boxes. With -k, the most coherent "
            "water is given anyway"
        )
    with job.comm.together():
        spans = [(s.cloud.window, s.cloud.layout.start, s.cloud.layout.stop) for s in windows]
        ids = [tracks.ids(*span) for span in spans]
    labels = [np.append(own, -1)[sets.labels] for own, sets in zip(names, windows, strict=True)]
    return FollowedLabelling(record, events, ids, labels, summary)
