"""From the snapshots to canonical directions: the start, the choice of k, and the ascent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.core.kinds import data_kind
from stgl_dist.core.seeding import fill_noise, stream
from stgl_dist.methods.job import Job
from stgl_dist.methods.settings import Settings
from stgl_dist.methods.spectral import counting
from stgl_dist.methods.spectral.ascent import Ascent
from stgl_dist.methods.spectral.counting import Correlations
from stgl_dist.methods.spectral.coupling import Coupling, Positions

MOST_GROUPS = 200
FIRST_WIDTH = 16  # the directions that are tried first when k is left out
_TOL = {"smoothed": 1e-3, "adjacent": 1e-4}  # a flow's correlations lie closer together
_SINGLE_TOL = 1e-5  # the least residual that single precision reaches
_NOISE = 1e-3  # added to the start, which may lack a direction in some snapshot


@dataclass
class Solution:
    """``counts`` is the number of directions that count in each snapshot."""

    positions: Positions
    correlations: Correlations
    counts: np.ndarray
    summary: dict[str, Any]


def couple(job: Job) -> Coupling:
    """Read this rank's snapshots into the coupling that suits them. Collective."""
    info = job.snapshots.info
    # The paper's walk has no negative steps, so two signed snapshots take the other coupling.
    if data_kind(info).is_flow or (len(job.snapshots) == 2 and not info.get("signed")):
        from stgl_dist.methods.spectral.adjacent import Adjacent

        with job.timed("read"):
            return Adjacent(job.comm, job.snapshots)
    return smoothed(job)


def smoothed(job: Job) -> Coupling:
    """The coupling for graphs, which also works on two snapshots. Collective."""
    from stgl_dist.methods.spectral.pairs import read_pairs
    from stgl_dist.methods.spectral.smoothed import Smoothed

    with job.timed("read"):
        graph = read_pairs(job.comm, job.snapshots)
    with job.timed("assemble"):
        return Smoothed(graph, job.settings.seed)


def _descending(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, axes = np.linalg.eigh(matrices)
    return values[..., ::-1], axes[..., ::-1]


class Solver:
    """One solve. All of it is collective.

    ``state`` is what a stopped run saves beside G: the number of directions, the smoothing, the
    work so far, and once k is settled, that k with its evidence.
    """

    def __init__(self, job: Job, coupling: Coupling) -> None:
        self.job, self.coupling, self.settings = job, coupling, job.settings
        chosen = self.settings.tol != Settings.tol
        self.tol = self.settings.tol if chosen else _TOL[coupling.about["coupling"]]
        self.state: dict[str, Any] = {"start": {}, "sweeps": 0, "null_sweeps": 0}
        self.ascent: Ascent

    def _new_ascent(self, d: int) -> Ascent:
        return Ascent(self.coupling, d, np.float32 if self.tol >= _SINGLE_TOL else np.float64)

    def _poll(self) -> None:
        if self.job.checkpoint.stop_requested():
            ascent, coupling = self.ascent, self.coupling
            state = self.state | {"d": ascent.d, "smoothing": coupling.smoothing}
            state["sweeps"] = self.state["sweeps"] + ascent.sweeps
            rows = coupling.in_order(ascent.blocks[1])
            self.job.checkpoint.save_rows_and_stop("ascent", coupling.layout, rows, state)

    def _resume(self) -> bool:
        saved = self.job.checkpoint.load_rows("ascent", self.coupling.layout)
        if saved is None:
            return False
        rows, state = saved
        self.state = {name: state[name] for name in (*self.state, "k", "choice") if name in state}
        self.coupling.smooth_by(state["smoothing"])
        self.ascent = self._new_ascent(state["d"])
        self.ascent.blocks[1][:] = self.coupling.from_order(rows)
        return True

    def _retire(self) -> None:
        if hasattr(self, "ascent"):
            self.state["sweeps"] += self.ascent.sweeps
            del self.ascent

    def _begin(self, d: int) -> None:
        """A new ascent, from the coupling's eigenproblem."""
        coupling = self.coupling
        self._retire()
        self.job.check_width(d + 1)
        found, work = coupling.start(self.job, d)
        for name, value in work.items():
            earlier = self.state["start"].get(name, 0)
            self.state["start"][name] = value if isinstance(value, str) else earlier + value
        self.ascent = self._new_ascent(d)
        noise = np.empty((coupling.layout.size, d), np.float32)
        fill_noise(stream(self.settings.seed, 20), coupling.layout.start, noise)
        end, block = coupling.ends[1], self.ascent.blocks[1]
        # The eigenvectors have length 1, and so has the root of B over that of the whole mass.
        block[:, :d] = coupling.from_order(noise)
        block *= (_NOISE / np.sqrt(end.mass.sum()) * end.root)[:, None]
        block[:, : found.shape[1]] += found
        end.centre(block)
        end.whiten(block, d)

    def _settle(self, *, fit: bool = True) -> None:
        with self.job.timed("ascent"):
            self.ascent.settle(self._poll, fit=fit)

    def _null(self) -> np.ndarray | None:
        """The carried correlations of a shuffled record, which starts from the real one's G."""
        if (shuffled := self.coupling.shuffled(self.settings.seed)) is None:
            return None
        ascent = self.ascent
        twin = Ascent(shuffled, ascent.d, ascent.blocks[1].dtype.type, scratch=ascent.scratch)
        twin.blocks[1][:] = shuffled.from_order(self.coupling.in_order(ascent.blocks[1]))
        twin.settle(self._poll, fit=False)
        self.state["null_sweeps"] += twin.sweeps
        return _descending(twin.correlations(carried=True))[0]

    def _measure(self) -> tuple[Correlations, np.ndarray, np.ndarray]:
        """The correlations, with the matrices of the ``own`` and of the ``carried`` ones."""
        with self.job.timed("null"):
            own = self.ascent.correlations(carried=False)
            null = self._null()
            carried = own if null is None else self.ascent.correlations(carried=True)
            mass = np.sum([end.mass for end in self.coupling.ends], axis=0)
            values = _descending(own)[0], _descending(carried)[0]
            found = Correlations(mass, *values, null, self.coupling.layout.n)
        # Rank 0's numbers decide, since another processor may round them otherwise.
        return self.job.comm.broadcast((found, own, carried))

    def _choose_k(self, resumed: bool) -> None:
        """Widen the block until it shows the largest gap, and narrow it to the chosen k."""
        low, high = self.settings.k_range or (1, MOST_GROUPS)
        # One more direction than the largest k needs shows the gap after it, and a group has two
        # members at least.
        most = max(min(high, MOST_GROUPS, int(self.coupling.sizes.max()) // 2), 1)
        if not resumed:
            self._begin(most if self.settings.k_range else min(FIRST_WIDTH, most))
        while True:
            self._settle()
            found, own, _ = self._measure()
            d = self.ascent.d
            choice = counting.choose(found, low, min(high, d))
            open_ended = counting.may_hide_a_gap(found, choice)
            if not open_ended or d >= most:
                break
            self._begin(min(2 * d, most))
        choice["at_limit"] = open_ended and d >= MOST_GROUPS
        choice["no_structure"] |= not (choice["clear"] or found.excess.max() > 0)
        k = choice["chosen"]
        rejected = found.carried[:, k - 1] if k <= d else np.zeros(len(found.mass))
        self.state |= {"k": k, "choice": choice | {"rejected": rejected.tolist()}}
        wanted = self._directions(k)
        if wanted > d:
            self._begin(wanted)
            return
        self.ascent.turn(_descending(own)[1][:, :, :wanted])
        self.coupling.align(self.ascent.blocks, wanted)
        kept = self.ascent.blocks[1][:, :wanted]
        self._retire()
        self.ascent = self._new_ascent(wanted)
        self.ascent.blocks[1][:, :wanted] = kept

    def _directions(self, k: int) -> int:
        """At least one, so that even a single group is judged against the null."""
        return max((self.settings.n_components or k) - 1, 1)

    def solve(self, k: int | None) -> Solution:
        """For ``k`` groups, or for the k that the settings' range and the data give."""
        resumed = self._resume()
        if k is None and "k" not in self.state:
            self._choose_k(resumed)
        elif k is not None and not resumed:
            self._begin(self._directions(k))
        k = k or int(self.state["k"])
        self._settle_kernel(k)
        with self.job.timed("ascent"):
            self.ascent.converge(self.tol, self._poll)
        return self._finish(k)

    def rough(self, k: int) -> Positions:
        """Positions for k groups that are settled, but not converged."""
        self._begin(max(k - 1, 1))
        self._settle_kernel(k)
        return self.coupling.positions(self.ascent.blocks, self.ascent.d)

    def _settle_kernel(self, k: int) -> None:
        self._settle()
        with self.job.timed("ascent"):
            widened = self.coupling.widen(self.ascent.blocks, self.ascent.d, k)
        if widened:
            self._settle(fit=False)

    def _finish(self, k: int) -> Solution:
        """Order the directions by strength, and clear those that have gone from a snapshot."""
        ascent = self.ascent
        coupling = self.coupling
        choice = self.state.get("choice")
        found, own, carried = self._measure()
        rejected = np.array(choice.pop("rejected")) if choice else np.zeros(len(own))
        counts = counting.alive(found, rejected)
        above_chance = int(np.count_nonzero(found.excess > 0))
        counts[coupling.thin(ascent.d) | (not above_chance)] = ascent.d
        values, axes = _descending(np.einsum("t,tij->ij", found.mass, own) / found.mass.sum())
        kept = _descending(carried)[1] * (np.arange(ascent.d) < counts[:, None])[:, None, :]
        turns = self.job.comm.broadcast(kept @ kept.swapaxes(1, 2) @ axes)
        summary = {
            "k": k,
            "above_chance": above_chance,
            "eigenvalues": values,
            "residual": max(ascent.residuals),
            "choice": choice,
            "solver": {
                **self.state["start"],
                "sweeps": self.state["sweeps"] + ascent.sweeps,
                "null_sweeps": self.state["null_sweeps"],
                "objective": ascent.objective,
                "tol": self.tol,
            },
        }
        blocks, d = ascent.blocks, ascent.d
        del ascent, self.ascent
        with self.job.timed("ascent"):
            positions = coupling.positions(blocks, d)
            positions.turn(turns, self.job.snapshots.n_vertices)
        return Solution(positions, found, counts, summary)
