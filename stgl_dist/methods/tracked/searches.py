"""Each search from its starts to a solution: within the user's bounds, and with marginals."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property, partial

import numpy as np

from stgl_dist.core.manifest import fingerprint
from stgl_dist.methods.job import Job
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.posterior.faint import most_evident, recurs, summed_over_labellings
from stgl_dist.methods.tracked.posterior.marginals import Marginals, marginals
from stgl_dist.methods.tracked.posterior.solution import Solution, solution
from stgl_dist.methods.tracked.propose import first_cut, given
from stgl_dist.methods.tracked.propose.spectral import is_affordable, spectral_start
from stgl_dist.methods.tracked.search.bounds import too_small, with_size, within_bounds
from stgl_dist.methods.tracked.search.restarts import Restarts
from stgl_dist.methods.tracked.search.rounds import Search


class Searches:
    """The searches of one record, and the solution of each. All of it is collective.

    ``rough`` has the labels that the first search starts from, and ``parts`` each input vertex's
    cluster in the embedding, of ``n_parts``.
    """

    def __init__(
        self, job: Job, model: Model, rough: np.ndarray, parts: np.ndarray, n_parts: int
    ) -> None:
        self.job = job
        self.model = model
        self.bounds = job.settings.k_range
        self.min_size = job.settings.min_size or 1
        self.rough = [rough]  # a list, so that the first search can free them
        self.parts = parts, n_parts
        # Saved labels are of no use unless the pairs are in the same order as they were.
        pairs = np.arange(model.record.size)
        order = model.record.input_numbers(pairs) ^ (pairs + model.record.pairs.start)
        settings = asdict(replace(job.settings, engine="scipy"))
        key = fingerprint(settings, job.known_key, job.comm.sum(int(order.sum())))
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
        # The two sides of a two-sided graph point at each other too, but are no communities.
        is_pointing = not cut.plain.all()
        if not first_cut.is_two_sided(self.model.record) if is_pointing else number == 0:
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
