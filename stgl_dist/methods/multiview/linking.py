"""The lives of sets through sliding windows, and their events, by whose water goes where.

A split is a merger, and a birth a death, in reversed time. So each is written once, for a
``direction`` of 1 or -1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stgl_dist.methods.multiview import tuning
from stgl_dist.methods.multiview.choice import WindowSets
from stgl_dist.methods.multiview.water import Trail, trail_of


class Link(NamedTuple):
    """A set of one window."""

    window: int
    label: int


@dataclass
class Chain:
    """One set through the windows, which lives from snapshot ``first`` to ``last``.

    In each snapshot it is ``shown`` by the water of one link: the one whose window's middle is
    nearest, unless an event calls for another. ``added`` is other water that it has in a snapshot.
    """

    links: list[Link]
    first: int
    last: int
    shown: dict[int, Link] = field(default_factory=dict)
    added: list[tuple[int, Link]] = field(default_factory=list)

    def end(self, direction: int) -> Link:
        return self.links[-1 if direction > 0 else 0]


@dataclass
class Fate:
    """An event, in the first snapshot that shows it.

    For a merger or a split, ``chains`` are the one that goes on and the other. ``shares`` has the
    share of each part's water that is in the whole, and ``make_up`` the whole's share from each.
    """

    kind: str
    snapshot: int
    chains: list[int]
    shares: list[float] = field(default_factory=list)
    make_up: list[float] = field(default_factory=list)


class Lives:
    """``chains`` use every set once, and ``fates`` are their events. Making it is collective."""

    def __init__(self, windows: Sequence[WindowSets]) -> None:
        self.windows = windows
        self.chains: list[Chain] = []
        self.fates: list[Fate] = []
        self.chain_of: dict[Link, int] = {}
        # The sets of a window that meets no other are all there is to say of it.
        self.trails: dict[int, Trail] = {
            w: trail_of(windows, w) for w, sets in enumerate(windows) if sets.cloud.slides
        }
        for w in range(len(windows)):
            self._link(w)
        for direction in (1, -1):
            for number, chain in enumerate(self.chains):
                if chain.end(direction).window in self.trails and self._has_events(chain.links):
                    self._conclude(number, direction)
        for fate in self.fates:
            self._redirect(fate)
        for chain in self.chains:
            life = range(chain.first, chain.last + 1)
            chain.shown = {t: chain.shown.get(t) or self._nearest(chain, t) for t in life}
            chain.added = [(t, link) for t, link in chain.added if t in life]

    def _redirect(self, fate: Fate) -> None:
        """A part that goes into a set which has itself gone by then, goes where that went."""
        if len(fate.chains) == 1:
            return
        t = fate.snapshot - (fate.kind == "split")  # where the whole is
        went = {each.chains[-1]: each.chains[0] for each in self.fates if each.kind == fate.kind}
        while not self.chains[name := fate.chains[0]].first <= t <= self.chains[name].last:
            if name not in went:
                kind = "death" if fate.kind == "merge" else "birth"
                fate.kind, fate.chains = kind, fate.chains[1:]
                return
            fate.chains[0] = went.pop(name)

    def _nearest(self, chain: Chain, t: int) -> Link:
        return min(
            chain.links, key=lambda link: self.windows[link.window].off_centre(t, link.label)
        )

    def is_eddy(self, links: list[Link]) -> bool:
        return any((eddy := self.windows[w].eddy) is not None and eddy[c] for w, c in links)

    def _has_events(self, links: list[Link]) -> bool:
        """Patches that do not turn come and go with the windows, and are told apart if they can."""
        return self.is_eddy(links) or self.windows[links[0].window].eddy is None

    def _middle(self, link: Link) -> int:
        own = self.windows[link.window]
        return (own.first + own.until(link.label)) // 2

    def _spins(self, link: Link) -> np.ndarray:
        own, trail = self.windows[link.window], self.trails[link.window]
        return np.array(
            [trail.spin[t][link.label] for t in range(own.first, own.until(link.label) + 1)]
        )

    def _sense(self, link: Link) -> float:
        return float(np.sign(self._spins(link).sum()))

    def _kin(self, link: Link, direction: int) -> list[tuple[float, Link]]:
        """Later or earlier sets that have its water and its sense, with their Jaccard indices."""
        found = []
        for w, shared in self.trails[link.window].shared.items():
            row = slice(*shared.indptr[link.label : link.label + 2])
            for c, common in zip(shared.indices[row].tolist(), shared.data[row], strict=True):
                sizes = self._size(link), self._size(other := Link(w, c))
                is_kin = (w - link.window) * direction > 0 and common > tuning.SHARED * min(sizes)
                if is_kin and self._sense(link) == self._sense(other):
                    found.append((common / (sum(sizes) - common), other))
        return found

    def _link(self, w: int) -> None:
        """Each set of window w goes on the chain that is most like it, or begins one."""
        sets = self.windows[w]
        ends = [chain.links[-1] for chain in self.chains]
        ends = [
            end for end in ends if end.window in self.trails and w in self.trails[end.window].shared
        ]
        pairs = [
            (-round(like, 3), a, b) for a in ends for like, b in self._kin(a, 1) if b.window == w
        ]
        for _, earlier, later in sorted(pairs):
            chain = self.chains[self.chain_of[earlier]]
            if chain.links[-1] == earlier and later not in self.chain_of:
                chain.shown |= dict.fromkeys(range(chain.last + 1, sets.first), earlier)
                chain.links.append(later)
                chain.last, self.chain_of[later] = sets.last, self.chain_of[earlier]
        for link in (Link(w, c) for c in range(len(sets))):
            if link not in self.chain_of:
                self.chain_of[link] = len(self.chains)
                self.chains.append(Chain([link], sets.first, sets.last))

    def _lasts(self, link: Link, direction: int) -> tuple[int, bool]:
        """The last snapshot in which half its water is held, with half its spin; and if it dies.

        It does not die if the record, the horizon or the followed water ends first.
        """
        trail, c, spins = self.trails[link.window], link.label, self._spins(link)
        strongest = int(np.argmax(spins * self._sense(link)))
        t, spin = self.windows[link.window].first + strongest, spins[strongest]
        while (later := t + direction) in trail.held:
            if trail.followed[later][c] < 1 - tuning.SHARED:
                break
            if trail.held[later][c] < 0.5 or trail.spin[later][c] * spin < spin**2 / 2:
                return t, True
            t = later
        return t, False

    def _apart(self, one: Link, other: Link, t: int) -> float:
        """The squared distance between two waters' centres, over the sum of their variances.

        It is 4 for two discs that touch, 1.1 for the halves of one, and less once they mix.
        """
        trails = [(self.trails[w], c) for w, c in (one, other)]
        if not all(t in trail.centre and trail.held[t][c] > 0 for trail, c in trails):
            return np.inf
        first, second = (trail.centre[t][c] for trail, c in trails)
        within = sum(trail.variance[t][c] for trail, c in trails)
        return float(np.square(first - second).sum() / max(within, 1e-9))

    def _conclude(self, number: int, direction: int) -> None:
        """Find how and when a chain ends, or with ``direction`` -1 begins."""
        chain, part = self.chains[number], self.chains[number].end(direction)
        last, dies = self._lasts(part, direction)
        merged = self._merger(part, direction)
        if merged is not None:
            last = merged
        elif dies:
            kind = "death" if direction > 0 else "birth"
            self.fates.append(Fate(kind, last + (direction > 0), [number]))
        if direction > 0:
            chain.shown = dict.fromkeys(range(chain.last + 1, last + 1), part) | chain.shown
            chain.last = last
        else:
            chain.shown = dict.fromkeys(range(last, chain.first), part) | chain.shown
            chain.first = min(last, chain.last)

    def _meeting(self, part: Link, partner: Link, direction: int, known: bool) -> int | None:
        """When two waters come together. None if they were never apart, or stay so.

        If they are ``known`` to become one set, it is enough that they press into each other, or
        that the part is torn up. Otherwise they must mix.
        """
        start, (last, dies) = self._near_end(part, direction), self._lasts(part, direction)
        if self._apart(part, partner, start) < 1:
            return None
        for t in range(start + direction, last + 2 * direction, direction):
            if self._apart(part, partner, t) < (tuning.PRESSED if known else 1):
                return t
        return last + direction if dies and known else None

    def _so_far(self, link: Link, window: int, direction: int) -> list[Link]:
        """The links of its chain up to a window, the last one last; none unless it has events."""
        links = self.chains[self.chain_of[link]].links[::direction]
        links = [each for each in links if (each.window - window) * direction <= 0]
        return links if links and self._has_events(links) else []

    def _merger(self, part: Link, direction: int) -> int | None:
        """Record that the chain which ends with ``part`` goes into another, if it does.

        Returns its last snapshot apart.
        """
        own = self._so_far(part, part.window, direction)
        for _, heir in sorted(self._kin(part, direction), reverse=True):
            before = self._so_far(heir, part.window, direction)
            # A window that spans the event finds only the innermost water of each part. So the
            # parts are taken from the window that has most of both.
            pairs = [(a, b) for a in own for b in before if a.window == b.window]
            pairs += [(part, b) for b in before[-1:]]
            pairs.sort(key=lambda pair: -self._size(pair[0]) * self._size(pair[1]))
            for a, b in pairs:
                wholes = {x for _, x in self._kin(a, direction)} & {
                    x for _, x in self._kin(b, direction)
                }
                later = [
                    x for x in self.chains[self.chain_of[heir]].links[::direction] if x in wholes
                ]
                if later and (t := self._meeting(a, b, direction, True)) is not None:
                    past = (x for x in later if (self._near_end(x, direction) - t) * direction >= 0)
                    return self._join(a, b, next(past, later[-1]), t, direction)
        # Two cores may come together with no later window to find them as one.
        for other in (Link(part.window, c) for c in range(len(self.windows[part.window]))):
            ends_too = self.chains[self.chain_of[other]].end(direction) == other
            if ends_too and (self._size(other), other) <= (self._size(part), part):
                continue
            if self._sense(other) == self._sense(part) and self._so_far(
                other, part.window, direction
            ):
                t = self._meeting(part, other, direction, False)
                if t is not None and self._stay_together(part, other, t, direction):
                    return self._join(part, other, None, t, direction)
        return None

    def _stay_together(self, one: Link, other: Link, t: int, direction: int) -> bool:
        """From t on, for as long as both last, and for longer than two that pass each other."""
        steps = min((self._lasts(link, direction)[0] - t) * direction for link in (one, other))
        together = (self._apart(one, other, t + step * direction) < 1 for step in range(steps + 1))
        return steps >= tuning.LEAST_STAY and all(together)

    def _join(self, part: Link, partner: Link, whole: Link | None, t: int, direction: int) -> int:
        """Record a merger in snapshot t. With no ``whole``, that is the water that both hold."""
        names = [self.chain_of[link] for link in (partner, part)]
        other, sizes = self.chains[names[0]], np.array([self._size(partner), self._size(part)])
        for name, link in zip(names, (partner, part), strict=True):
            self.chains[name].shown |= dict.fromkeys(range(self._middle(link), t, direction), link)
        trails = [(self.trails[w], c) for w, c in (partner, part)]
        if whole is None:
            common = sizes * [trail.held[t][c] for trail, c in trails]
            end = self._near_end(part, -direction) + direction
            other.added += [(s, part) for s in range(t, end, direction)]
        else:
            common = np.array([trail.shared[whole.window][c, whole.label] for trail, c in trails])
            other.shown |= dict.fromkeys(range(t, self._middle(whole), direction), whole)
        shares = common / sizes, common / (common.sum() if whole is None else self._size(whole))
        rounded = (each.clip(0, 1).round(3).tolist() for each in shares)
        kind = "merge" if direction > 0 else "split"
        self.fates.append(Fate(kind, t + (direction < 0), names, *rounded))
        return t - direction

    def _size(self, link: Link) -> float:
        return float(self.trails[link.window].size[link.label])

    def _near_end(self, link: Link, direction: int) -> int:
        sets = self.windows[link.window]
        return sets.first if direction > 0 else sets.last
