"""Each vertex's path as its stays: runs of active snapshots with one label.

Events, ribbons, trade and the table of moves all count the moves that are defined here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stgl_dist.labels.events import Event
from stgl_dist.results.contents import Contents
from stgl_dist.results.timeline import is_followed, paths_of


@dataclass(eq=False)
class Moves:
    """``count`` members who were last seen in ``source`` are in ``target`` in ``snapshot``."""

    snapshot: np.ndarray
    source: np.ndarray
    target: np.ndarray
    count: np.ndarray

    @classmethod
    def of_transitions(cls, result: Contents) -> "Moves":
        """Those between adjacent snapshots. A flow's follow the fluid."""
        steps = result.transitions
        steps = steps[(steps["source"] != steps["target"]) & (steps["source"] >= 0)]
        steps = steps[steps["target"] >= 0]
        return cls(steps["snapshot"] + 1, steps["source"], steps["target"], steps["count"])

    @cached_property
    def _totals(self) -> tuple[int, np.ndarray, np.ndarray]:
        """A number above all labels, the ascending keys of the moves, and their running count."""
        side = int(max(self.source.max(initial=0), self.target.max(initial=0))) + 1
        keys = (self.snapshot.astype(np.int64) * side + self.source) * side + self.target
        order = np.argsort(keys)
        return side, keys[order], np.append(0, np.cumsum(self.count[order], dtype=np.int64))

    def between(self, snapshot: int, source: int, target: int) -> int:
        """How many make this move."""
        side, keys, running = self._totals
        if max(source, target) >= side:
            return 0
        key = (snapshot * side + source) * side + target
        low, high = np.searchsorted(keys, [key, key + 1])
        return int(running[high] - running[low])


def moves_of_event(event: Event) -> list[tuple[int, int]]:
    """The (source, target) of the moves that make up a split or a merge; none for other events."""
    pairs = [(event["cluster"], other) for other in event["others"]]
    return pairs if event["kind"] == "split" else [(b, a) for a, b in pairs]


def event_size(result: Contents, event: Event, moves: Moves) -> int:
    """The members who split off, are taken in, are born, die, or make the difference."""
    t = event["snapshot"]
    if not event["others"]:
        return abs(event["size_after"] - event["size_before"])
    if is_followed(result):  # whose sets are whole bodies of water, and may lie windows apart
        return int(result.sizes[t - (event["kind"] == "merge"), event["others"]].sum())
    return sum(moves.between(t, *pair) for pair in moves_of_event(event))


@dataclass(eq=False)
class Stays:
    """One entry a stay, by vertex and then time. An absence does not end a stay."""

    vertex: np.ndarray
    label: np.ndarray
    start: np.ndarray
    last: np.ndarray
    active: np.ndarray  # its number of active snapshots
    weight: np.ndarray  # the sum of their confidence
    first_confidence: np.ndarray
    last_confidence: np.ndarray

    @classmethod
    def of(cls, result: Contents) -> "Stays":
        paths = paths_of(result)
        begins = ~paths.returning
        begins[1:] |= paths.labels[1:] != paths.labels[:-1]
        at = np.flatnonzero(begins)
        active = np.diff(at, append=len(begins))
        return cls(
            np.searchsorted(paths.first, at, side="right") - 1,
            paths.labels[at],
            paths.snapshot[at],
            paths.snapshot[at + active - 1],
            active,
            np.add.reduceat(paths.confidence, at) if len(at) else np.zeros(0),
            paths.confidence[at],
            paths.confidence[at + active - 1],
        )

    @cached_property
    def changes(self) -> tuple[np.ndarray, np.ndarray]:
        """The stays before and after each change from one cluster to another."""
        assigned = np.flatnonzero(self.label >= 0)
        a, b = assigned[:-1], assigned[1:]
        moved = (self.vertex[a] == self.vertex[b]) & (self.label[a] != self.label[b])
        return a[moved], b[moved]

    @cached_property
    def moves(self) -> Moves:
        """One entry for each of the ``changes``, in their order."""
        before, after = self.changes
        ones = np.ones(len(after), np.int8)
        return Moves(self.start[after], self.label[before], self.label[after], ones)

    @cached_property
    def movers(self) -> np.ndarray:
        """The vertices that are seen in more than one cluster."""
        return np.unique(self.vertex[self.changes[0]])
