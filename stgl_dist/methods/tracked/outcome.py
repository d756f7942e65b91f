"""The best of the searches, as the pipeline wants it: labels, a summary and warnings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stgl_dist.labels.events import Event
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.job import Job, PathLabelling
from stgl_dist.methods.tracked import parameters, summary
from stgl_dist.methods.tracked.model.score import Model
from stgl_dist.methods.tracked.posterior.agreement import Agreement, agreement, event_support
from stgl_dist.methods.tracked.posterior.solution import Solution
from stgl_dist.methods.tracked.search.bounds import too_small
from stgl_dist.methods.tracked.searches import Searches


@dataclass
class NestedLabelling(PathLabelling):
    """With the local pairs' confidence at each coarser level, and the support of events."""

    coarser: list[np.ndarray]
    event_support: Callable[[list[Event]], list[float]] | None


def _warnings(
    job: Job, model: Model, best: Solution, supported: int, settled: bool, agreed: Agreement
) -> list[str]:
    settings, found = job.settings, []
    if not settled:
        found.append(
            f"the search was still improving after its {parameters.DEFAULTS.rounds} rounds, so a "
            "shorter description exists; compare the result with another seed's"
        )
    if supported < (fewest := (settings.k_range or (1, 1))[0]):
        found.append(
            f"the edges support only {supported} of the {fewest} communities asked for, and the "
            "rest were cut from them; leave k out to have it chosen"
        )
    if best.evidence:
        found.append(
            "the communities are so faint that only the sum over all labellings pays for them; "
            "many single labels are wrong, as their confidence shows"
        )
    if too_small(model, best.partition, settings.min_size or 1).any():
        found.append(
            f"some communities have fewer than {settings.min_size} members (min_size), since there "
            "are no others that they may join"
        )
    if agreed.ari is not None and agreed.ari < parameters.DEFAULTS.agreed:
        found.append(
            f"searches from other starts agree with this one only at an ARI of {agreed.ari:.2f}, "
            "so other communities fit about as well. Rely on those with a high support, and on "
            "labels with a high confidence"
        )
    return found


def labelling(job: Job, run: Searches, columns: int) -> NestedLabelling:
    """The best of the finished searches, with the summary. ``columns`` are the embedding's."""
    settings, comm, model, record = job.settings, job.comm, run.model, run.model.record
    count = len(run.restarts.found)
    others = [run.solve(number) for number in range(count)]
    number = max(range(count), key=lambda n: (others[n].evidence or 0, -others[n].length))
    best, restarts = others.pop(number), run.restarts
    course = restarts.courses[number]
    supported = best.k(0) if best.evidence else restarts.found[number].k
    with job.timed("levels"):
        lengths = summary.lengths_by_k(restarts.search(number), best, settings.k_range)
    job.checkpoint.release()
    with job.timed("confidence"):
        agreed = [agreement(comm, best, level, others) for level in range(len(best.ancestors))]
        coherent = [summary.coherence(record, best, level) for level in range(len(agreed))]
    job.warnings += _warnings(job, model, best, supported, course.settled, agreed[0])

    found: dict[str, Any] = summary.evidence(model, best, lengths)
    steps = comm.sum(int(np.diff(record.snapshot)[record.returning[1:]].sum()))
    changes = comm.sum(len(model.changes(best.partition)))
    found["model"]["change"] = changes / max(steps, 1)
    levels = [
        {"k": best.k(level), "support": each.support, "agreement": each.ari}
        | {"coherence": coherent[level], "ancestors": best.ancestors[level]}
        for level, each in enumerate(agreed)
    ]
    found |= {"hierarchy": [{"k": best.k(0)}, *levels[1:]], "level": 0, "restarts": count}
    found |= {"support": agreed[0].support, "agreement": agreed[0].ari}
    found["confidence_covers"] = ["labels", "searches"] if others else ["labels"]
    found["n_components"] = settings.n_components or min(best.k(0), columns)
    if settings.k is None:
        choice = summary.choice_of_k(model, best, found["levels"], settings.k_range)
        choice["clear"] &= agreed[0].ari is None or agreed[0].ari >= model.parameters.agreed
        found["choice_of_k"] = choice | {"in_sum": course.in_sum, "no_structure": supported == 1}
    confidence, *coarser = (record.to_input(each.confidence) for each in agreed)
    labels, order = record.to_input(best.partition.own), record.input
    where = order.vertices, order.n_snapshots, order.first, order.snapshot
    paths = LabelledPaths(*where, labels, confidence, found["model"]["change"])
    support = partial(event_support, model, best, others=others) if others else None
    return NestedLabelling(paths, coherent[0], found, coarser, support)
