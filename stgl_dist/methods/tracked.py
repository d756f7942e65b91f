"""The default method for graphs: communities that keep their labels. See docs/tracked.md."""

from dataclasses import replace

import numpy as np

from stgl_dist.clustering.blocks import refine
from stgl_dist.clustering.linking import link, renamed
from stgl_dist.clustering.merging import Evidence
from stgl_dist.clustering.per_view import Views
from stgl_dist.methods.job import Embedding, Job, Labelling
from stgl_dist.parallel.layout import Layout
from stgl_dist.spectral.aggregate import Aggregate
from stgl_dist.spectral.contacts import Contacts, lanes, read_tempered
from stgl_dist.spectral.operator import temporal_eigenvalues
from stgl_dist.spectral.sweeps import Memory, leading, sweep


def embed(job: Job) -> Embedding:
    k = job.settings.k
    with job.timed("read"):
        layout = Layout.balanced(job.team, job.snapshots)
        tempered = read_tempered(job.snapshots, layout)
    with job.timed("assemble"):
        aggregate = Aggregate(tempered)
    width = lanes(k) if k else 16
    pairs = job.solve(aggregate, width, tol=1e-2)
    start = np.zeros((aggregate.layout.size, width))
    start[:, : len(pairs.values)] = aggregate.functions(pairs.vectors)
    del aggregate
    with job.timed("assemble"):
        memory = Memory(Contacts(tempered))
    with job.timed("sweeps"):
        found = sweep(memory, start, k or width)
        columns = max(k - 1, 1) if k else width
        field = leading(memory, found.field, columns)
    summary = {
        "eigenvalues": found.values.mean(axis=0)[:columns],
        "residuals": found.residuals.mean(axis=0)[:columns],
        "temporal_eigenvalues": temporal_eigenvalues(layout.n_views),
        "mended": {},
    }
    return Embedding(layout, layout.from_vertices(field), tempered.active, summary)


def label(job: Job, embedding: Embedding) -> Labelling:
    k, layout, team = job.settings.k, embedding.layout, job.team
    with job.timed("read"):
        contacts = Contacts(read_tempered(job.snapshots, layout))
    fit = job.kmeans(embedding, k, columns=max(k - 1, 1), normalise=True, active_only=True)
    with job.timed("views"):
        labels = np.where(contacts.alive, layout.to_vertices(fit.labels), -1).astype(np.int32)
        x = layout.to_vertices(embedding.vectors)
        x = x / (np.linalg.norm(x, axis=2, keepdims=True) + 1e-30)
        Views(team, x, labels, k).improve()
    degrees = sum(contacts.degrees)
    with job.timed("refine"):
        for step in range(8):
            labels = renamed(labels, link(team, labels, k, degrees, k))
            labels, chances = refine(contacts, labels, k, 20 if step else 4)
            merged = False
            while True:
                count = link(team, labels, k, degrees, 10**9).max() + 1
                evidence = Evidence(contacts, labels, k)
                into = evidence.merges(count - k)
                if (into == np.arange(k)).all():
                    break
                labels, merged = renamed(labels, into), True
            if step and not merged:
                break
        labels = renamed(labels, link(team, labels, k, degrees, k))
    return Labelling(layout.from_vertices(labels), layout.from_vertices(chances), {"dbg": (step, round(evidence.saving()), round(evidence.redundancy, 1))})
