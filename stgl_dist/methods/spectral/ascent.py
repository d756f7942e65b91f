"""Block coordinate ascent on ``trace(F^T H G)``, with over-relaxation.

With G held, the best F is ``Y_t (Y_t^T Y_t)^-1/2`` in each snapshot, for ``Y = H G``; and likewise
the best G. Going past that point by a factor between 1 and 2 takes about the square root of the
number of sweeps, as in successive over-relaxation (SOR) of a linear system. A snapshot takes the
longer step only if that does not lower the objective, as its d x d Gram matrices show in advance.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.core.log import progress
from stgl_dist.errors import ConvergenceError
from stgl_dist.linalg.csr import simd_width
from stgl_dist.methods.spectral.coupling import Coupling
from stgl_dist.methods.spectral.ends import gram_power

_MOST_SWEEPS = 5000
_MOST_RELAXATION = 1.97
_ROUGH_SWEEPS = 20
_ROUGH_GAIN = 0.005  # the start is good enough once a step adds less than this share
_ROUNDING = 1e-5  # of the objective, in single precision
_FAINT = 1e-3  # if all correlations are smaller, the residual is measured against this
_MEASURABLE = 1e-6  # a smaller residual is lost in the rounding of the Gram matrices


def _trace(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """``trace(one^T other)`` for each matrix of two stacks."""
    return np.asarray(np.einsum("tij,tij->t", one, other))


def _step(relaxation: float, grams: np.ndarray) -> np.ndarray:
    """The matrices a and b of the next block ``X a + Y b``, and ``(Y^T Y)^1/2``."""
    xx, xy, yy = grams
    whitener = gram_power(yy, -0.5)
    multipliers = yy @ whitener
    if relaxation == 1:
        return np.array([np.zeros_like(xx), whitener, multipliers])
    back = 1 - relaxation
    cross = back * relaxation * xy @ whitener
    overshot = back**2 * xx + cross + cross.swapaxes(1, 2) + relaxation**2 * whitener @ multipliers
    root = gram_power(overshot, -0.5)
    a = back * root
    b = relaxation * whitener @ root
    # X meets its constraint only up to rounding, so its value is taken as if it met it exactly.
    before = _trace(gram_power(xx, -0.5), xy)
    lower = _trace(a, xy) + _trace(b, yy) < before * (1 - 1e-14)
    a[lower] = 0
    b[lower] = whitener[lower]
    return np.array([a, b, multipliers])


class Ascent:
    """The blocks F and G on their way up. All methods are collective.

    Attributes
    ----------
    objective : float
        ``trace(F^T H G)`` over the mass: the sum of the d correlations, averaged over snapshots.
    residuals : list of two floats
        ``|Y - X (Y^T Y)^1/2| / |Y|`` at each end, for its block X, before its last step. It is 0
        at a stationary point, where ``(Y_t^T Y_t)^1/2`` are the snapshot's Lagrange multipliers.
    """

    def __init__(
        self, coupling: Coupling, d: int, dtype: type, scratch: np.ndarray | None = None
    ) -> None:
        self.coupling, self.d = coupling, d
        self.blocks = [aligned((end.size, simd_width(d)), dtype) for end in coupling.ends]
        for block in self.blocks:
            block.fill(0)
        shape = max(map(len, self.blocks)), simd_width(d)
        self.scratch = aligned(shape, dtype) if scratch is None else scratch
        self.objective = 0.0
        self.residuals = [math.inf, math.inf]
        self.sweeps = 0
        self._overlaps: dict[int, np.ndarray] = {}  # X^T Y at each end, from its last full step

    def _image(self, to: int, product: Callable[..., None]) -> np.ndarray:
        """Y at one end, centred."""
        end = self.coupling.ends[to]
        y = self.scratch[: end.size]
        product(to, self.blocks[1 - to], y)
        end.centre(y)
        return y

    def _half_sweep(self, to: int, relaxation: float) -> None:
        end, x = self.coupling.ends[to], self.blocks[to]
        y = self._image(to, self.coupling.apply)
        grams = end.grams([x, y], self.d)
        a, b, multipliers = end.by_snapshot(partial(_step, relaxation), grams)
        xx, xy, yy = grams
        self._overlaps[to] = xy
        size = float(end.mass @ np.trace(yy, axis1=1, axis2=2))
        fitted = _trace(multipliers, xx @ multipliers) - 2 * _trace(multipliers, xy)
        scale = max(size, _FAINT**2 * float(end.mass.sum()))
        square = (size + float(end.mass @ fitted)) / scale
        objective = float(end.mass @ (_trace(a, xy) + _trace(b, yy)) / end.mass.sum())
        # All ranks branch on these numbers, so they must hold the same ones.
        square, self.objective = end.comm.max(np.array([square, objective])).tolist()
        if square < _MEASURABLE**2:
            misfit = x.copy()
            end.combine(misfit, -multipliers, y, np.broadcast_to(np.eye(self.d), xx.shape))
            square = end.comm.sum(float(np.vdot(misfit, misfit))) / scale
        self.residuals[to] = math.sqrt(square)
        end.combine(x, a, y, b)

    def sweep(self, relaxation: float = 1.0) -> None:
        """A step of F, then one of G. Neither lowers the objective."""
        for to in (0, 1):
            self._half_sweep(to, relaxation)
        self.sweeps += 1

    def _plain_step(self, to: int) -> float:
        """A step with no relaxation and no residual, which spares passes; returns the objective."""
        end, x = self.coupling.ends[to], self.blocks[to]
        self.coupling.apply(to, self.blocks[1 - to], x)
        end.centre(x)
        return float(end.comm.max(end.whiten(x, self.d)))

    def settle(self, poll: Callable[[], None], *, fit: bool = True) -> None:
        """Improve a G that meets the constraint, with rotations in time and the kernel's fit.

        Rotations would otherwise spread along M snapshots by diffusion, in about M^2 sweeps.
        """
        coupling = self.coupling
        tried = set()
        for _ in range(_ROUGH_SWEEPS):
            poll()
            halfway = self._plain_step(0)
            self.objective = self._plain_step(1)
            self.sweeps += 1
            coupling.align(self.blocks, self.d)
            smoothing = coupling.smoothing
            if fit:
                tried.add(smoothing)
                coupling.fit()
                # A fit that returns to an earlier kernel would go on in a circle.
                fit = coupling.smoothing == smoothing or coupling.smoothing not in tried
            settled = self.objective - halfway <= _ROUGH_GAIN * self.objective
            if settled and smoothing == coupling.smoothing:
                return

    def _realign(self, tol: float) -> bool:
        """Rotate the snapshots again if that raises the objective; return whether it did.

        A snapshot that finds a direction late may give it the opposite sign to its neighbours',
        and no number of sweeps turns that round.
        """
        end = self.coupling.ends[0]
        rotations = self.coupling.align(self.blocks, self.d)
        overlaps = end.overlaps(self.blocks[0], self._image(0, self.coupling.apply), self.d)
        objective = float(end.mass @ np.trace(overlaps, axis1=1, axis2=2) / end.mass.sum())
        least_gain = max(tol**2, _ROUNDING) * max(self.objective, _FAINT)
        if end.comm.max(objective - self.objective) > least_gain:
            return True
        self.turn(rotations.swapaxes(1, 2))
        return False

    def converge(self, tol: float, poll: Callable[[], None]) -> None:
        """Sweep until both residuals are within ``tol``."""
        relaxation, previous = 1.0, math.inf
        with progress("canonical directions", 1.0) as update:
            for sweep in range(_MOST_SWEEPS):
                poll()
                self.sweep(relaxation)
                residual = max(self.residuals)
                if residual <= tol and not self._realign(tol):
                    return
                update(math.log(min(max(residual, tol), 1)) / math.log(tol))
                if sweep > 1:
                    relaxation = _better_relaxation(relaxation, residual / previous)
                previous = residual
                if sweep > 2 and sweep.bit_count() == 1:
                    self._realign(tol)
        raise ConvergenceError(
            f"the canonical directions did not converge: after {_MOST_SWEEPS:,} sweeps the "
            f"residual is {residual:.1e}, above {tol:.1e}. Raise --tol, or choose another k"
        )

    def correlations(self, *, carried: bool) -> np.ndarray:
        """The symmetric part of ``X_t^T Y_t / m_t``, averaged over the ends: shape (M, d, d).

        With ``carried``, Y comes from what other snapshots say of the neighbours.
        """
        coupling = self.coupling
        ends = [0] if coupling.symmetric else [0, 1]
        if carried or not self._overlaps:
            product = coupling.carry if carried else coupling.apply
            overlaps = [
                coupling.ends[to].overlaps(self.blocks[to], self._image(to, product), self.d)
                for to in ends
            ]
        else:  # the last sweep's are as good, since it hardly moved the blocks
            overlaps = [self._overlaps[to] for to in ends]
        present = np.sum([coupling.ends[to].mass > 0 for to in ends], axis=0)
        mean = np.sum(overlaps, axis=0) / np.maximum(present, 1)[:, None, None]
        return np.asarray(mean + mean.swapaxes(1, 2)) / 2

    def turn(self, matrices: np.ndarray) -> None:
        """Multiply both blocks by one matrix for each snapshot, shape (M, d, d' <= d)."""
        for end, block in zip(self.coupling.ends, self.blocks, strict=True):
            end.combine(block, matrices)


def _better_relaxation(relaxation: float, rate: float) -> float:
    """Young's best factor of SOR, from the ``rate`` at which the residual fell with this one.

    At or beyond the best factor the rate is about ``relaxation - 1``, and tells nothing more.
    """
    if not (relaxation - 1) ** 0.75 < rate < 1:
        return relaxation
    plain_rate = min((rate + relaxation - 1) ** 2 / (rate * relaxation**2), 1.0)
    best = 2 / (1 + math.sqrt(1 - plain_rate))
    # One sweep's rate is a noisy estimate, and too large a factor costs more than it gains.
    return min(best, relaxation + (2 - relaxation) / 4, _MOST_RELAXATION)
