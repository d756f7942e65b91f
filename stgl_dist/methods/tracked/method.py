"""The method's two stages: the first cut's eigenvectors, and the search for labels."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from stgl_dist.core.manifest import fingerprint
from stgl_dist.errors import InputError
from stgl_dist.labels.events import Event
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.linalg.csr import padded
from stgl_dist.methods.eigen.aggregate import Aggregate
from stgl_dist.methods.eigen.operator import temporal_eigenvalues
from stgl_dist.methods.job import Embedding, Job, PathLabelling
from stgl_dist.methods.tracked import parameters, summary
from stgl_dist.methods.tracked.graph.reading import equal_shares, read_record
from stgl_dist.methods.tracked.graph.record import Record
from stgl_dist.methods.tracked.graph.renumbering import renumbered
from stgl_dist.methods.tracked.graph.similarities import with_contrast
from stgl_dist.methods.tracked.model.repeats import measure
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.posterior.agreement import Agreement, agreement, event_support
from stgl_dist.methods.tracked.posterior.faint import most_evident, recurs, summed_over_labellings
from stgl_dist.methods.tracked.posterior.marginals import Marginals, marginals
from stgl_dist.methods.tracked.posterior.solution import Solution, solution
from stgl_dist.methods.tracked.propose import first_cut, given
from stgl_dist.methods.tracked.propose.spectral import is_affordable, spectral_start
from stgl_dist.methods.tracked.search.bounds import too_small, with_size, within_bounds
from stgl_dist.methods.tracked.search.restarts import Restarts
from stgl_dist.methods.tracked.search.rounds import Search, rough_labels
from stgl_dist.parallel.heap import return_free_memory


@dataclass
class NestedLabelling(PathLabelling):
    """With the local pairs' confidence at each coarser level, and the support of events."""

    coarser: list[np.ndarray]
    event_support: Callable[[list[Event]], list[float]] | None


def run(job: Job) -> NestedLabelling:
    """The likeliest labels near the shortest description that the searches find. Collective."""
    read = cache(partial(_read, job))  # a run that stops after a saved embedding reads nothing
    embedding = job.embedded(lambda job: _embed(job, read()))
    record, columns = read(), embedding.vectors.shape[1]
    read.cache_clear()
    fit = job.kmeans(embedding, 2 * columns, normalise=True, active_only=True, rough=True)
    parts = embedding.layout.move(fit.labels, record.vertices)
    del embedding
    return_free_memory()
    with job.timed("search"):
        model, rough = _model(job, record)
        searches = _Run(job, model, rough, parts, len(fit.centres))
        del record, rough, fit
        most = max(int(model.parameters.restarts * min(model.effort, 1)), 1)
        searches.restarts.run(job.settings.restarts or most, searches.begin)
    return _labelling(job, searches, columns)


def _read(job: Job) -> Record:
    with job.timed("read"):
        record = read_record(job.snapshots, job.comm, equal_shares(job.snapshots, job.comm))
        return with_contrast(record, parameters.DEFAULTS.dense)


def _embed(job: Job, record: Record) -> Embedding:
    """The leading eigenvectors of the summed graph, which stand for all snapshots. Collective."""
    settings = job.settings
    with job.timed("assemble"):
        problem = Aggregate(
            record.vertices,
            first_cut.summed(record, parameters.DEFAULTS.budget),
            record.edges.directed,
        )
    columns = parameters.columns(settings.k, settings.n_components)
    # At 0.1, noise passes for converged before a million vertices' groups have emerged from it.
    tol = 0.02 if job.snapshots.entries.sum() <= parameters.DEFAULTS.budget else 0.05
    pairs = job.solve(problem, columns - 1, tol=max(settings.tol, tol))
    found, block = len(pairs.values), padded(pairs.vectors)
    residuals = np.zeros(columns)
    if found:
        moved = np.empty_like(block)
        problem.apply(block, moved)
        misfit = moved[:, :found] - pairs.vectors * pairs.values
        residuals[1 : found + 1] = np.sqrt(job.comm.sum(np.einsum("ij,ij->j", misfit, misfit)))
    vectors = np.zeros((record.vertices.size, columns), np.float32)
    vectors[:, 0], vectors[:, 1 : found + 1] = 1, problem.functions(pairs.vectors)
    spectrum = {
        "eigenvalues": np.concatenate(
            [[1.0], np.sqrt(pairs.values), np.zeros(columns - 1 - found)]
        ),
        "residuals": residuals,
        "temporal_eigenvalues": temporal_eigenvalues(record.n_snapshots),
        "mended": {},
        "solver": pairs.work,
    }
    return Embedding(record.vertices, vectors, np.diff(record.first) > 0, spectrum)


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


class _Run:
    """The searches of one record, and the solution of each. All of it is collective."""

    def __init__(
        self, job: Job, model: Model, rough: np.ndarray, parts: np.ndarray, n_parts: int
    ) -> None:
        self.job, self.model, self.bounds = job, model, job.settings.k_range
        self.rough, self.parts = [rough], (parts, n_parts)  # the first search takes the labels
        self.min_size = job.settings.min_size or 1
        key = fingerprint(asdict(replace(job.settings, engine="scipy")), job.known_key)
        self.restarts = Restarts(model, job.settings.seed, job.checkpoint, key)
        self.faint: Marginals | None = None  # the first solution that only a sum pays for

    @cached_property
    def _initial(self) -> Partition:
        record = self.model.record
        labels, k = given.on_pairs(record, self.job.known["initial"]())
        return self.model.partition(given.completed(record, labels, k))

    def _spectral(self, number: int, k: int) -> Partition:
        if not is_affordable(self.model, k):
            return self.model.undivided
        return spectral_start(self.job, self.model, k, number)

    def _starts(self, search: Search, number: int) -> Iterator[Partition]:
        """Only the first search gets the starts that all would share, so that they can disagree."""
        yield search.agglomerated() if number else self.model.partition(self.rough.pop())
        cut = first_cut.grouped(self.model, *self.parts)
        # Nothing else finds groups that point at each other, so every search is offered those.
        if not number if cut.plain.all() else not first_cut.is_two_sided(self.model.record):
            yield cut
        if not number and search.partition.plain.all():
            yield self._spectral(
                number, self.job.settings.k or self.model.at_once(search.partition)
            )

    def begin(self, search: Search, number: int) -> None:
        if "initial" in self.job.known:
            search.restart(self._initial)
            search.offer(search.refine(self._initial))
        else:
            search.begin(self._starts(search, number))

    def _summed(self, number: int, free: Partition) -> Marginals | None:
        """If a search has found too few communities, more whose sum over labellings pays."""
        fewest, most = self.bounds or (1, self.model.parameters.beliefs)
        most = min(most, self.model.parameters.beliefs)
        if free.k >= max(fewest, 2) or self.model.record.n_held or (number and not self.faint):
            return None
        ks = [self.faint.partition.k] if self.faint else range(max(fewest, 2), most + 1)
        found = most_evident(self.model, partial(self._spectral, number), ks)
        if found and free.k > 1:  # which must then beat the sum for the search's own k
            rival = summed_over_labellings(self.model, free)
            found = found if found.evidence > rival.evidence else None
        if found and not self.faint:
            another = self._spectral(len(self.restarts.found), found.partition.k)
            self.faint = found = found if recurs(self.model, found, another) else None
        return found

    def _bounded(self, number: int, free: Partition) -> Partition:
        """The partition within the user's bounds."""
        search, k = self.restarts.search(number), self.job.settings.k
        if self.bounds and free.k < self.bounds[0]:
            search.restart(free)
        others = [self._spectral(number, k)] if k and k != free.k and not number else []
        found = with_size(search, free, self.min_size)
        return with_size(search, within_bounds(search, found, self.bounds, others), self.min_size)

    def solve(self, number: int) -> Solution:
        """From one search's partition to labels that the user allows, with their marginals."""
        free = self.restarts.found[number]
        with self.job.timed("confidence"):
            found = self._summed(number, free)
        if found is None or too_small(self.model, found.partition, self.min_size).any():
            with self.job.timed("levels"):
                bounded = self._bounded(number, free)
            with self.job.timed("confidence"):
                found = marginals(self.model, bounded)
        fewest = min(found.partition.k, self.bounds[0] if self.bounds else 1)

        def allowed(likeliest: Partition) -> bool:
            return (
                likeliest.k >= fewest and not too_small(self.model, likeliest, self.min_size).any()
            )

        with self.job.timed("confidence"):
            return solution(self.model, found, allowed)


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


def _labelling(job: Job, run: _Run, columns: int) -> NestedLabelling:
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
