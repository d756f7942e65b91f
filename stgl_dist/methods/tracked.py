"""The default method for graphs: communities that keep their labels. See docs/tracked.md."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.clustering.choice import FOLLOWING, choose, clear_after, mean_over_views
from stgl_dist.clustering.evidence import Evidence
from stgl_dist.clustering.fitting import Fitted, fit, retried
from stgl_dist.clustering.linking import carried, link, renamed
from stgl_dist.clustering.per_view import Views, subdivide
from stgl_dist.methods.job import Embedding, Job, Labelling
from stgl_dist.parallel.csr import lanes
from stgl_dist.parallel.layout import Layout
from stgl_dist.spectral.aggregate import Aggregate
from stgl_dist.spectral.contacts import Contacts, read_tempered
from stgl_dist.spectral.operator import temporal_eigenvalues
from stgl_dist.spectral.sweeps import Memory, Spectrum, leading, sweep

_FIRST_WIDTH, _LAST_WIDTH = 16, 128  # of the block, when k is left open
_SMALL = 1_000_000  # entries of a summed graph that is cheap to solve to full accuracy
_LASTING_EDGES = 1.3  # the redundancy from which snapshots share their noise
_RESTLESS = 0.3  # the share of moving vertices that move again, from which moves are noise
_NEARLY = 0.8  # of what restless labels explain, for lasting ones to be preferred
_CONVINCING = 10.0  # the nats that communities must save if no gap speaks for them


@dataclass
class _Fresh(Embedding):
    """An embedding from this very run, which spares the labelling a second read."""

    contacts: Contacts | None = None


def _start(job: Job, aggregate: Aggregate, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Singular values of the summed graph, and their functions; zeros where there are fewer."""
    # The sweeps need only a rough start, but an exact one is the same in any order of vertices.
    tol = 1e-5 if aggregate.entries <= _SMALL else 0.03
    pairs = job.solve(aggregate, width, tol=max(job.settings.tol, tol))
    missing = width - len(pairs.values)
    functions = np.pad(aggregate.functions(pairs.vectors), ((0, 0), (0, missing)))
    return np.pad(np.sqrt(pairs.values), (0, missing)), functions.astype(np.float32)


@dataclass
class _Spectra:
    """What one solve gives. ``summed`` and ``noise`` are of the sum of the snapshots."""

    memory: Memory
    views: Spectrum
    vertices: np.ndarray  # alive in each view
    summed: np.ndarray
    noise: float

    @property
    def mean(self) -> np.ndarray:
        return mean_over_views(self.views.values, self.vertices)


def _solve(job: Job, layout: Layout, width: int, watched: int) -> _Spectra:
    with job.timed("read"):
        tempered = read_tempered(job.snapshots, layout)
    with job.timed("assemble"):
        aggregate = Aggregate(tempered)
    (summed, start), noise = _start(job, aggregate, width), aggregate.noise
    del aggregate
    with job.timed("assemble"):
        memory = Memory(Contacts(tempered))
    del tempered
    with job.timed("sweeps"):
        views = sweep(memory, start, watched)
    return _Spectra(memory, views, job.team.sum(memory.contacts.alive.sum(axis=1)), summed, noise)


def _search(job: Job, layout: Layout, width: int) -> tuple[_Spectra, dict[str, Any]]:
    """Widen the block until the last gap that may count is inside it, and choose k."""
    k_range = job.settings.k_range
    last = lanes(k_range[1] + FOLLOWING) if k_range else _LAST_WIDTH
    first = min(last, max(4 * _FIRST_WIDTH, lanes(k_range[0] + FOLLOWING))) if k_range else 0
    width = max(width, first or _FIRST_WIDTH)
    while True:
        found = _solve(job, layout, width, width)
        choice = choose(found.views.values, found.summed, found.vertices, k_range)
        above_noise = found.summed[-1] > (1.4 if choice["clear"] else 1.1) * found.noise
        if not above_noise or found.mean[-1] < 0.6 * found.mean[0]:
            return found, choice
        if width >= last:
            if not k_range:
                job.warnings.append(f"there may be over {width} communities: give k or a range")
            return found, choice
        width = min(2 * width, last)
        del found


def embed(job: Job) -> Embedding:
    """A few functions of the vertices in each snapshot, and k if it is open. Collective."""
    k, columns = job.settings.k, job.settings.n_components
    layout, summary = Layout.balanced(job.team, job.snapshots), dict[str, Any]()
    # Spare columns show the gap after k. On a large graph they are not worth their memory.
    spare = FOLLOWING - 1 if layout.n * layout.n_views <= 2 * _SMALL else 0
    width = lanes(max((k or 1) + spare, columns or 1))
    if k:
        found = _solve(job, layout, width, k - 1)
    else:
        found, summary["choice_of_k"] = _search(job, layout, width)
        k = int(summary["choice_of_k"]["chosen"])
    contacts = found.memory.contacts
    with job.timed("sweeps"):
        vectors = layout.from_vertices(leading(found.memory, found.views.field, (columns or k) - 1))
    summary |= {
        "eigenvalues": np.append(1.0, found.mean),
        "residuals": np.append(0.0, mean_over_views(found.views.residuals, found.vertices)),
        "temporal_eigenvalues": temporal_eigenvalues(layout.n_views),
        "mended": {},
        "solver": {"sweeps": found.views.sweeps},
    }
    active = layout.from_vertices(contacts.active)
    return _Fresh(layout, vectors, active, summary, contacts=contacts)


def label(job: Job, embedding: Embedding) -> Labelling:
    """Labels by k-means, refined by the block model and named by their members. Collective."""
    layout, team, choice = embedding.layout, job.team, embedding.summary.get("choice_of_k")
    fewest, most = job.settings.k_range or (1, math.inf)
    k = choice["chosen"] if choice else fewest
    with job.timed("read"):
        kept = embedding.contacts if isinstance(embedding, _Fresh) else None
        contacts = kept or Contacts(read_tempered(job.snapshots, layout))
    vertices = team.sum(contacts.alive.sum(axis=1)).max()
    clear = clear_after(k, np.array(embedding.summary["eigenvalues"])[1:], vertices)
    first = job.kmeans(embedding, k, normalise=True, active_only=True).labels
    with job.timed("refine"):
        labels = np.where(contacts.alive, layout.to_vertices(first), -1).astype(np.int32)
        Views(team, _directions(embedding), labels, k).improve()
        fitted = retried(fit(contacts, labels, k, clear=clear), clear=clear)
    if k > 1 and (not clear or fitted.evidence.redundancy > _LASTING_EDGES):
        fitted = _prefer_lasting(job, fitted, choice["in_sum"] if choice else k, clear)

    with job.timed("refine"):
        evidence, chances = fitted.evidence, fitted.chances
        labels = renamed(fitted.labels, link(contacts, fitted.labels, evidence.k, most=most))
        count = team.max(int(labels.max(initial=0))) + 1
        saving = evidence.told - evidence.cost if clear else evidence.saving
        no_structure = count == 1 or saving <= (0 if choice and choice["clear"] else _CONVINCING)
        if no_structure and fewest == 1:
            labels, chances, count = np.minimum(labels, 0), np.ones_like(chances), 1
        if count < fewest:
            job.warnings.append(
                f"the edges support only {count} of the {fewest} communities asked for, and the "
                "rest were cut from them; leave k out to have it chosen"
            )
            count = subdivide(contacts, _directions(embedding), labels, chances, fewest)
        labels, chances = carried(team, labels, chances)
    summary: dict[str, Any] = {"n_components": embedding.vectors.shape[1]}
    if choice:
        summary["choice_of_k"] = choice | {
            "chosen": count,
            "at_once": evidence.k,
            "runners_up": [each for each in choice["runners_up"] if each != count],
            "saving": saving,
            "no_structure": no_structure,
        }
    return Labelling(layout.from_vertices(labels), layout.from_vertices(chances), summary)


def _directions(embedding: Embedding) -> np.ndarray:
    """The embedding as a field of unit rows, without its constant column."""
    x = embedding.layout.to_vertices(np.array(embedding.vectors[:, 1:], np.float32))
    x /= np.sqrt(np.einsum("tij,tij->ti", x, x))[:, :, None] + np.float32(1e-30)
    return x


def _prefer_lasting(job: Job, changing: Fitted, k: int, clear: bool) -> Fitted:
    """Start again from the summed graph if its communities explain the snapshots as well.

    Nearly as well is enough if vertices keep moving: they follow passing cliques.
    """
    contacts, team = changing.evidence.contacts, job.team
    with job.timed("assemble"):
        aggregate = Aggregate(read_tempered(job.snapshots, contacts.layout))
    x, vertices = _start(job, aggregate, k - 1)[1], aggregate.layout
    del aggregate
    x /= np.linalg.norm(x, axis=1, keepdims=True) + np.float32(1e-30)
    seen = np.asarray(contacts.active.any(axis=0))
    groups = job.kmeans(Embedding(vertices, x, seen, {}), k, active_only=True).labels
    with job.timed("refine"):
        lasting = Evidence(contacts, np.where(contacts.alive, groups, -1).astype(np.int32), k)
        labels = changing.labels
        moves = ((labels[1:] != labels[:-1]) & contacts.alive[1:] & contacts.alive[:-1]).sum(axis=0)
        once, again = team.sum([np.sum(moves > 0), np.sum(moves > 1)])
        restless = again > _RESTLESS * once and changing.evidence.redundancy > _LASTING_EDGES
        needed = (_NEARLY if restless else 1.001) * changing.evidence.told
        unfounded = not clear and changing.evidence.saving <= 0 < lasting.saving
        if lasting.told <= needed and not unfounded:
            return changing
        edges_last = lasting.redundancy > _LASTING_EDGES
        return fit(contacts, lasting.labels, k, clear=clear, lasting=edges_last)
