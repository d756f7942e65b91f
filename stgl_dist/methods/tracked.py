"""The default method for graphs: communities that keep their labels. See docs/tracked.md."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.clustering.choice import FOLLOWING, LEAST_GAP, choose, mean_over_views
from stgl_dist.clustering.evidence import Evidence
from stgl_dist.clustering.fitting import Fitted, fit, retried
from stgl_dist.clustering.linking import carried, link, renamed
from stgl_dist.clustering.per_view import Views, subdivide
from stgl_dist.methods.job import Embedding, Job, Labelling
from stgl_dist.parallel.layout import Layout
from stgl_dist.spectral.aggregate import Aggregate
from stgl_dist.spectral.contacts import Contacts, lanes, read_tempered
from stgl_dist.spectral.operator import temporal_eigenvalues
from stgl_dist.spectral.sweeps import Memory, leading, sweep

_FIRST_WIDTH, _LAST_WIDTH = 16, 128  # of the block, when k is left open
_SMALL = 1_000_000  # entries of a summed graph that is cheap to solve to full accuracy
_LASTING_EDGES = 1.3  # the redundancy from which snapshots share their noise
_RESTLESS = 1.3  # moves for each vertex that moves at all
_NEARLY = 0.8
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


def embed(job: Job) -> Embedding:
    settings, team = job.settings, job.team
    k, largest = settings.k, settings.k_range[1] if settings.k_range else None
    width = lanes(k or (largest + FOLLOWING if largest else _FIRST_WIDTH))
    width = max(width, lanes(settings.n_components or 1))
    layout, choice = Layout.balanced(team, job.snapshots), None
    while True:
        with job.timed("read"):
            tempered = read_tempered(job.snapshots, layout)
        with job.timed("assemble"):
            aggregate = Aggregate(tempered)
        (summed, start), noise = _start(job, aggregate, width), aggregate.noise
        del aggregate
        with job.timed("assemble"):
            memory, active = Memory(Contacts(tempered)), tempered.active
        del tempered
        with job.timed("sweeps"):
            found = sweep(memory, start, k - 1 if k else width)
        vertices = team.sum(memory.contacts.alive.sum(axis=1))
        values = mean_over_views(found.values, vertices)
        if k:
            break
        choice = choose(found.values, summed, vertices, settings.k_range)
        # A spectrum that is still high at the end of the block may have its gap beyond it.
        above_noise = summed[-1] > (1.4 if choice["clear"] else 1.1) * noise
        if largest or not above_noise or values[-1] < 0.6 * values[0]:
            break
        if width >= _LAST_WIDTH:
            job.warnings.append(f"there may be more than {width} communities: give k or a range")
            break
        width *= 2
        del memory, found

    columns = settings.n_components or (choice["chosen"] if choice else k or 1)
    with job.timed("sweeps"):
        vectors = layout.from_vertices(leading(memory, found.field, columns - 1))
    summary: dict[str, Any] = {
        "eigenvalues": np.append(1.0, values),
        "residuals": np.append(0.0, mean_over_views(found.residuals, vertices)),
        "temporal_eigenvalues": temporal_eigenvalues(layout.n_views),
        "mended": {},
        "solver": {"sweeps": found.sweeps},
        **({"choice_of_k": choice} if choice else {}),
    }
    return _Fresh(layout, vectors, active, summary, contacts=memory.contacts)


def label(job: Job, embedding: Embedding) -> Labelling:
    layout, choice = embedding.layout, embedding.summary.get("choice_of_k")
    fewest, most = job.settings.k_range or (1, math.inf)
    k = choice["chosen"] if choice else fewest
    with job.timed("read"):
        kept = embedding.contacts if isinstance(embedding, _Fresh) else None
        contacts = kept or Contacts(read_tempered(job.snapshots, layout))
    first = job.kmeans(embedding, k, normalise=True, active_only=True).labels
    with job.timed("refine"):
        labels = np.where(contacts.alive, layout.to_vertices(first), -1).astype(np.int32)
        Views(job.team, _directions(embedding), labels, k).improve()
        fitted = retried(fit(contacts, labels, k))
    values = np.append(embedding.summary["eigenvalues"], np.zeros(k + 1))
    blurred = values[k] > (1 - LEAST_GAP) * values[k - 1]
    if k > 1 and (blurred or fitted.evidence.redundancy > _LASTING_EDGES):
        fitted = _prefer_lasting(job, fitted, choice["in_sum"] if choice else k)

    with job.timed("refine"):
        labels, chances, saving = fitted.labels, fitted.chances, fitted.evidence.saving
        labels = renamed(labels, link(contacts, labels, k, most=most))
        no_structure = (
            saving <= (_CONVINCING if choice and not choice["clear"] else 0)
            or job.team.max(int(labels.max(initial=0))) == 0
        )
        if no_structure and fewest == 1:
            labels, chances = np.minimum(labels, 0), np.ones_like(chances)
        told = job.team.max(int(labels.max(initial=-1))) + 1
        if 0 < told < fewest:
            job.warnings.append(
                f"the edges tell only {told} communities apart, and some were cut to make "
                f"{fewest}; leave k out to have it chosen"
            )
            subdivide(contacts, _directions(embedding), labels, chances, fewest)
        labels, chances = carried(job.team, labels, chances)
    summary: dict[str, Any] = {"n_components": embedding.vectors.shape[1]}

    if choice:
        count = job.team.max(int(labels.max(initial=0))) + 1
        outcome = {
            "chosen": count,
            "at_once": fitted.evidence.k,
            "saving": saving,
            "no_structure": no_structure,
        }
        others = [each for each in choice["runners_up"] if each != count]
        summary["choice_of_k"] = {**choice, **outcome, "runners_up": others}
    return Labelling(layout.from_vertices(labels), layout.from_vertices(chances), summary)


def _directions(embedding: Embedding) -> np.ndarray:
    """The embedding as a field of unit rows, without its constant column."""
    x = embedding.layout.to_vertices(np.array(embedding.vectors[:, 1:], np.float32))
    x /= np.sqrt(np.einsum("tij,tij->ti", x, x))[:, :, None] + np.float32(1e-30)
    return x


def _prefer_lasting(job: Job, changing: Fitted, k: int) -> Fitted:
    """Start again from the summed graph if its communities explain the snapshots as well.

    Nearly as well is enough if most moves are undone later: they follow passing cliques.
    """
    contacts, team = changing.evidence.contacts, job.team
    with job.timed("assemble"):
        aggregate = Aggregate(read_tempered(job.snapshots, contacts.layout))
    x, vertices = _start(job, aggregate, k - 1)[1], aggregate.layout
    del aggregate
    x /= np.linalg.norm(x, axis=1, keepdims=True) + np.float32(1e-30)
    seen = contacts.active.any(axis=0)
    groups = job.kmeans(Embedding(vertices, x, seen, {}), k, active_only=True).labels
    with job.timed("refine"):
        lasting = Evidence(contacts, np.where(contacts.alive, groups, -1).astype(np.int32), k)
        labels = changing.labels
        moves = ((labels[1:] != labels[:-1]) & contacts.alive[1:] & contacts.alive[:-1]).sum(axis=0)
        restless = team.sum(int(moves.sum())) > _RESTLESS * team.sum(int(np.sum(moves > 0)))
        restless &= changing.evidence.redundancy > _LASTING_EDGES
        needed = (_NEARLY if restless else 1.001) * changing.evidence.told
        if lasting.told <= needed and not changing.evidence.saving <= 0 < lasting.saving:
            return changing
        return fit(contacts, lasting.labels, k, lasting=lasting.redundancy > _LASTING_EDGES)
