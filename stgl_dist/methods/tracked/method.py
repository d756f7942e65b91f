"""The method from end to end: read, embed, renumber, search, and report.

The model is a degree-corrected block model whose labels follow a Markov chain in time, and the best
labels are those with the shortest description. docs/tracked.md has the formulas.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.methods.job import Job
from stgl_dist.methods.tracked import parameters
from stgl_dist.methods.tracked.embedding import embed
from stgl_dist.methods.tracked.graph.reading import equal_shares, read_record
from stgl_dist.methods.tracked.graph.record import Record
from stgl_dist.methods.tracked.graph.renumbering import renumbered
from stgl_dist.methods.tracked.graph.similarities import with_contrast
from stgl_dist.methods.tracked.model.repeats import measure
from stgl_dist.methods.tracked.model.score import Model
from stgl_dist.methods.tracked.outcome import NestedLabelling, labelling
from stgl_dist.methods.tracked.propose import given
from stgl_dist.methods.tracked.search.rounds import rough_labels
from stgl_dist.methods.tracked.searches import Searches
from stgl_dist.parallel.heap import return_free_memory


def run(job: Job) -> NestedLabelling:
    """The likeliest labels near the shortest description that the searches find. Collective."""
    read = cache(partial(_read, job))  # a run that stops after a saved embedding reads nothing
    embedding = job.embedded(lambda job: embed(job, read()))
    record, columns = read(), embedding.vectors.shape[1]
    read.cache_clear()
    fit = job.kmeans(embedding, 2 * columns, normalise=True, active_only=True, rough=True)
    parts = embedding.layout.move(fit.labels, record.vertices)
    del embedding
    return_free_memory()
    with job.timed("search"):
        model, rough = _model(job, record)
        searches = Searches(job, model, rough, parts, len(fit.centres))
        del record, rough, fit
        most = max(int(model.parameters.restarts * min(model.effort, 1)), 1)
        searches.restarts.run(job.settings.restarts or most, searches.begin)
    return labelling(job, searches, columns)


def _read(job: Job) -> Record:
    with job.timed("read"):
        record = read_record(job.snapshots, job.comm, equal_shares(job.snapshots, job.comm))
        return with_contrast(record, parameters.DEFAULTS.dense)


def _model(job: Job, record: Record) -> tuple[Model, np.ndarray]:
    """The model of the record, renumbered by rough labels; and those. It uses up the record."""
    repeats = measure(record, parameters.DEFAULTS)
    rough = rough_labels(record, parameters.DEFAULTS, job.settings.seed)
    n_groups = job.comm.max(int(rough.max(initial=0))) + 1
    groups = np.zeros(record.vertices.size, np.int32)
    groups[record.active_vertices] = rough[record.first[record.active_vertices]]
    record = renumbered(record, groups, n_groups)
    if "fixed" in job.known:
        held, classes = given.on_pairs(record, job.known["fixed"]())
        if classes > (job.settings.k_range or (1, classes))[1]:
            raise InputError(
                f"the fixed labels name {classes} communities, which is more than k allows; "
                "raise k, or leave it out"
            )
        record = replace(record, held=held, n_held=classes)
    return Model(record, parameters.DEFAULTS, repeats), record.from_input(rough)
