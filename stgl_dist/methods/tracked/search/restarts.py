"""Several searches, each from its own starts. A signal may stop them, and a later run go on."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from stgl_dist.core.log import logger
from stgl_dist.linalg.checkpoint import Checkpoint
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.propose.identity import named
from stgl_dist.methods.tracked.search.rounds import Search


@dataclass
class Course:
    """How one search went."""

    in_sum: int = 1  # the number of communities at its start
    settled: bool = True  # whether it ended before its limit of rounds
    draws: int = 0


class Restarts:
    """``found`` has the partition of each finished search. All of it is collective.

    ``key`` tells these searches from others of the same record, whose saved labels are no use.
    """

    def __init__(self, model: Model, seed: int, checkpoint: Checkpoint, key: str) -> None:
        self.model, self.seed, self.checkpoint, self.key = model, seed, checkpoint, key
        self.found: list[Partition] = []
        self.courses: list[Course] = []
        self._saved: tuple[list[Partition], dict[str, Any]] | None = None

    def search(self, number: int) -> Search:
        """A search with this number's random draws, from where its course has got to."""
        search = Search(self.model, self.seed, number, self._pause)
        search.draws = self.courses[number].draws if number < len(self.courses) else 0
        return search

    def _mark(self, search: Search) -> None:
        partitions = [*self.found[: len(self.courses) - 1], search.partition]
        state = {
            "key": self.key,
            "search": search.state(),
            "courses": [asdict(course) for course in self.courses],
            "partners": [each.cells.partner for each in partitions],
        }
        self._saved = partitions, state

    def _pause(self) -> None:
        if not self.checkpoint.stop_requested():
            return
        if self._saved is None:
            self.checkpoint.release()
        else:
            labels = np.column_stack([each.own for each in self._saved[0]])
            pairs = self.model.record.pairs
            self.checkpoint.save_rows_and_stop("search", pairs, labels, self._saved[1])

    def _resumed(self) -> Search | None:
        saved = self.checkpoint.load_rows("search", self.model.record.pairs)
        if not saved or saved[1].get("key") != self.key:
            return None
        labels, state = saved
        *self.found, last = (
            self.model.partition(np.array(column), np.array(partner))
            for column, partner in zip(labels.T, state["partners"], strict=True)
        )
        self.courses = [Course(**course) for course in state["courses"]]
        search = self.search(len(self.found))
        search.resume(last, state["search"])
        return search

    def run(self, count: int, begin: Callable[[Search, int], None]) -> None:
        """``begin`` gives the search of each number its start."""
        rounds = self.model.parameters.rounds
        search = self._resumed()
        for number in range(len(self.found), count):
            if search is None:
                search = self.search(number)
                begin(search, number)
                self.courses.append(Course(search.partition.k))
            self._mark(search)
            self.courses[-1].settled = search.run(rounds, self._mark)
            self.courses[-1].draws = search.draws
            self.found.append(named(self.model, search.partition))
            logger.info("search %d of %d: %d communities", number + 1, count, self.found[-1].k)
            search = None
