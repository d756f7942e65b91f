"""The method's two stages: the first cut's eigenvectors, and the search for labels."""

import math
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.clustering.paths import LabelledPaths
from stgl_dist.jit import kernel
from stgl_dist.methods.job import Embedding, Job, PathLabelling
from stgl_dist.methods.tracked import first_cut, parameters
from stgl_dist.methods.tracked.identity import named
from stgl_dist.methods.tracked.levels import Descent, halved, with_k
from stgl_dist.methods.tracked.model import Model, Partition
from stgl_dist.methods.tracked.moves import posterior
from stgl_dist.methods.tracked.record import Edges, Record, read_record
from stgl_dist.methods.tracked.search import Search
from stgl_dist.parallel.csr import padded
from stgl_dist.parallel.threads import in_threads
from stgl_dist.spectral.aggregate import Aggregate
from stgl_dist.spectral.operator import temporal_eigenvalues

_DECISIVE = math.log(20)  # nats by which one k is clearly better than another


@dataclass
class _Fresh(Embedding):
    """An embedding from this very run, which spares the search a second read."""

    record: Record | None = None


def _read(job: Job) -> Record:
    with job.timed("read"):
        return read_record(job.snapshots, job.team)


def embed(job: Job) -> Embedding:
    """The leading eigenvectors of the summed graph, which stand for all snapshots. Collective."""
    settings, record = job.settings, _read(job)
    with job.timed("assemble"):
        problem = Aggregate(
            record.vertices,
            first_cut.summed(record, parameters.DEFAULTS.cheap),
            record.edges.directed,
        )
    columns = parameters.columns(settings.k, settings.n_components)
    cheap = job.snapshots.entries.sum() <= parameters.DEFAULTS.cheap
    tol = parameters.DEFAULTS.negligible ** (1 if cheap else 0.5)
    pairs = job.solve(problem, columns - 1, tol=max(settings.tol, tol))
    found, block = len(pairs.values), padded(pairs.vectors)
    residuals = np.zeros(columns)
    if found:
        moved = np.empty_like(block)
        problem.apply(block, moved)
        misfit = moved[:, :found] - pairs.vectors * pairs.values
        residuals[1 : found + 1] = np.sqrt(job.team.sum(np.einsum("ij,ij->j", misfit, misfit)))
    vectors = np.zeros((record.vertices.size, columns), np.float32)
    vectors[:, 0], vectors[:, 1 : found + 1] = 1, problem.functions(pairs.vectors)
    summary = {
        "eigenvalues": np.concatenate(
            [[1.0], np.sqrt(pairs.values), np.zeros(columns - 1 - found)]
        ),
        "residuals": residuals,
        "temporal_eigenvalues": temporal_eigenvalues(record.n_snapshots),
        "mended": {},
        "solver": pairs.work,
    }
    return _Fresh(record.vertices, vectors, np.diff(record.first) > 0, summary, record=record)


class _Run:
    """The search from both starts, which a signal may stop and a later run go on with."""

    def __init__(self, job: Job, record: Record, parts: np.ndarray, n_parts: int) -> None:
        self.job, self.parts, self.n_parts = job, parts, n_parts
        self.search = Search(Model(record, parameters.DEFAULTS), job.settings.seed, self._pause)
        self.saved: tuple[np.ndarray, dict[str, Any]] | None = None
        self.in_sum, self.pointing, self.settled = 1, False, True

    def _mark(self) -> None:
        self.saved = (
            self.search.partition.own,
            {**self.search.state(), "in_sum": self.in_sum, "pointing": self.pointing},
        )

    def _pause(self) -> None:
        checkpoint = self.job.checkpoint
        if checkpoint.stop_requested():
            if self.saved is None:
                checkpoint.release()
            else:
                checkpoint.save_labels_and_stop(self.search.model.record.pairs, *self.saved)

    def _first_cut(self) -> Partition:
        return first_cut.grouped(self.search.model, self.parts, self.n_parts)

    def best(self) -> Search:
        search, record = self.search, self.search.model.record
        rounds = search.model.parameters.rounds
        if saved := self.job.checkpoint.load_labels(record.pairs):
            search.resume(*saved)
            self.in_sum, self.pointing = saved[1]["in_sum"], saved[1]["pointing"]
        else:
            search.begin()
            cut = self._first_cut()
            self.pointing = not cut.plain.all() and not first_cut.is_two_sided(record)
            # Refining is dear, and does not double a saving.
            if cut.k > 1 and cut.plain.all() and 2 * cut.length <= search.length:
                search.offer(search.refine(cut))
            self.in_sum = search.partition.k
        self._mark()
        self.settled = search.run(rounds, self._mark)
        if self.pointing and (cut := self._first_cut()).k > 1:
            other = copy(search)
            other.restart(cut)
            other.refit()
            other.restart(other.refine(other.partition))
            settled = other.run(rounds)
            if other.length < other.length_of(other.model.rescored(search.partition)):
                search, self.settled = other, settled
        if search.rugged:
            search.shake()
        return search


def _levels(search: Search, bounds: tuple[int, int] | None) -> tuple[Partition, dict[int, float]]:
    """The best partition within the bounds, and the length at each k on the way there and on to 1."""
    model, (fewest, most) = search.model, bounds or (1, 0)
    while True:
        search.restart(named(model, search.partition))
        descent = Descent(model, search.partition, 1, most)
        lengths = descent.lengths
        k = min(lengths, key=lambda k: (lengths[k], k))
        if lengths[k] >= search.length - _DECISIVE or not search.offer(
            search.refine(descent.at(k))
        ):
            break
    best = search.partition
    if fewest < most and best.k < most:  # the evidence for a range includes its upper part
        finer = halved(search, best, min(most, max(2 * best.k, fewest)))
        lengths = Descent(model, finer, best.k, most).lengths | lengths
    if bounds and not fewest <= best.k <= most:
        within = [k for k in lengths if fewest <= k <= most]
        k = fewest if best.k < fewest or not within else min(within, key=lambda k: lengths[k])
        best = with_k(search, k)
        if best.k > search.partition.k:
            lengths = Descent(model, best, search.partition.k).lengths | lengths
        lengths[best.k] = search.length_of(best)
    return best, dict(sorted(lengths.items()))


@kernel
def _kept_and_all(
    edges: Edges, given: np.ndarray, labels: np.ndarray, partner: np.ndarray, low: int, high: int
) -> np.ndarray:
    sums = np.zeros((2, len(partner)))
    for a in range(low, high):
        kept, total, wanted = 0.0, 0.0, partner[labels[a]]
        for e in range(np.uint64(edges.indptr[a]), np.uint64(edges.middle[a])):
            kept += given[e] * (labels[np.uint64(edges.neighbours[e])] == wanted)
            total += given[e]
        sums[0, labels[a]] += kept
        sums[1, labels[a]] += total
    return sums


def _coherence(record: Record, partition: Partition) -> np.ndarray:
    """The share of each community's outgoing weight, as given, that goes to its partner."""
    arguments = record.edges, record.given, partition.labels, partition.cells.partner
    sums = in_threads(lambda s: _kept_and_all(*arguments, s.start, s.stop), record.pair_shares)
    kept, total = record.team.sum(sum(sums))
    return np.divide(kept, total, out=np.zeros(partition.k), where=total > 0)


def _summary(
    job: Job, run: _Run, search: Search, best: Partition, lengths: dict[int, float]
) -> dict[str, Any]:
    model, fit, baseline = search.model, best.score.fit, search.model.baseline
    # A level is a k from which one merge costs three times what the merge before it did.
    around, last = (
        [math.inf, *lengths.values()],
        0.0 if max(lengths) == search.partition.k else math.inf,
    )
    slopes = [-math.inf, *(-np.diff(around[1:]) / np.diff(list(lengths))).tolist(), last]
    levels = [
        {
            "k": k,
            "description_length": baseline + length,
            "score": lengths[1] - length,
            "clear": length + _DECISIVE < around[at] and slopes[at] > 3 * slopes[at + 1],
        }
        for at, (k, length) in enumerate(lengths.items())
    ]
    summary: dict[str, Any] = {
        "description_length": baseline + lengths[best.k],
        "levels": levels,
        "model": {"dispersion": model.dispersion, "memory": model.memory, "cohesion": fit.cohesion},
    }
    if job.settings.k is None:
        fewest, most = job.settings.k_range or (1, math.inf)
        candidates = [each for each in levels if fewest <= each["k"] <= most]
        others = sorted(
            (each["k"] for each in candidates if each["k"] != best.k), key=lambda k: lengths[k]
        )
        summary["choice_of_k"] = {
            "chosen": best.k,
            "criterion": "description length",
            "candidates": candidates,
            "runners_up": others[:3],
            "clear": all(lengths[k] > lengths[best.k] + _DECISIVE for k in others),
            "at_once": int(
                np.bincount(best.cells.places()[1], best.cells.counts[:-1, 0] > 0).max()
            ),
            "in_sum": run.in_sum,
            "saving": lengths[1] - lengths[best.k],
            "no_structure": search.partition.k == 1,
        }
    return summary


def label(job: Job, embedding: Embedding) -> PathLabelling:
    """The labels of the shortest description that the search finds. Collective."""
    record = embedding.record if isinstance(embedding, _Fresh) and embedding.record else _read(job)
    settings, columns = job.settings, embedding.vectors.shape[1]
    parts = job.kmeans(embedding, 2 * columns, normalise=True, active_only=True, rough=True)
    with job.timed("search"):
        run = _Run(job, record, parts.labels, len(parts.centres))
        search = run.best()
        record = search.model.record
    with job.timed("levels"):
        best, lengths = _levels(search, settings.k_range)
    job.checkpoint.release()
    if not run.settled:
        job.warnings.append(
            f"the search was still improving after its {search.model.parameters.rounds} rounds, so "
            "a shorter description exists; compare the result with another seed's"
        )
    if search.partition.k < (fewest := (settings.k_range or (1, 1))[0]):
        job.warnings.append(
            f"the edges support only {search.partition.k} of the {fewest} communities asked for, "
            "and the rest were cut from them; leave k out to have it chosen"
        )
    summary = _summary(job, run, search, best, lengths)
    summary["n_components"] = settings.n_components or min(best.k, columns)
    with job.timed("confidence"):
        steps = job.team.sum(int(np.diff(record.snapshot)[record.returning[1:]].sum()))
        summary["model"]["change"] = change = float(best.cells.changes.sum() / max(steps, 1))
        found = best.own, posterior(search.model, best), change
        paths = LabelledPaths(
            record.vertices, record.n_snapshots, record.first, record.snapshot, *found
        )
        coherence = _coherence(record, best)
    if isinstance(embedding, _Fresh):
        embedding.record = None
    return PathLabelling(paths, coherence, summary)
