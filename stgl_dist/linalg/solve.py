"""The leading eigenpairs of a problem, on either engine."""

from collections.abc import Callable

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.core.seeding import fill_noise, stream
from stgl_dist.linalg.checkpoint import Checkpoint
from stgl_dist.linalg.problem import Eigenpairs, Problem
from stgl_dist.linalg.ritz import chunks
from stgl_dist.linalg.subspace import SMALL, ZERO, Subspace

_LOOSE = 1e-4  # a residual that single precision measures well


def block_width(wanted: int) -> int:
    """Spare columns widen the gap that sets the rate, and fill the SIMD lanes."""
    return -(-(wanted + max(3, wanted // 4)) // 8) * 8


def leading_eigenpairs(
    problem: Problem,
    wanted: int,
    *,
    engine: str,
    tol: float,
    seed: int,
    checkpoint: Checkpoint | None = None,
    guess: Callable[[np.ndarray], None] | None = None,
    width: int | None = None,
) -> Eigenpairs:
    """The ``wanted`` largest eigenpairs outside the temporal subspace. Collective.

    A filtered block in single precision gives the start, and the engine takes it to ``tol`` in
    double precision. Fewer pairs come back if fewer eigenvalues are above zero. ``guess``
    fills the first block, which is otherwise random. ``width`` is its number of columns.
    """
    wanted = min(wanted, problem.dimension)
    if wanted < 1:
        return Eigenpairs(np.empty(0), np.empty((problem.layout.size, 0)), {})
    checkpoint = checkpoint or Checkpoint()
    columns = width or block_width(wanted)

    def converged(x: np.ndarray, degree: int) -> Subspace:
        subspace = Subspace(problem, x, wanted, tol, checkpoint.stop_requested, degree)
        subspace.converge()
        if checkpoint.stop_requested():
            checkpoint.save_and_stop(problem, subspace.x, subspace.degree)
        return subspace

    def start() -> Subspace:
        tiny = problem.dimension < 5 * columns  # one block then spans all there is
        shape = problem.layout.size, problem.dimension if tiny else columns
        x = aligned(shape, np.float64 if tiny else np.float32)
        degree = checkpoint.load(problem, x)
        if guess and not degree:
            guess(x)
        elif not degree:
            fill_noise(stream(seed, 1), problem.layout.start, x)
        subspace = converged(x, degree or 2)
        return subspace if subspace.values[wanted - 1] > SMALL else in_double(subspace)

    def in_double(rough: Subspace) -> Subspace:
        if rough.x.dtype == np.float64:
            return rough
        del rough.ax
        x = aligned(rough.x.shape, np.float64)
        x[:] = rough.x
        del rough.x
        subspace = converged(x, rough.degree)
        subspace.products += rough.products
        return subspace

    def finish(rough: Subspace) -> Eigenpairs:
        block = rough if rough.bound >= max(rough.error, _LOOSE) else in_double(rough)
        vectors = block.x[:, : block.needed].astype(np.float64)
        work = {"solver": "filtered subspace iteration", "block_products": block.products}
        return Eigenpairs(block.values[: block.needed], vectors, work)

    if engine == "slepc":
        from stgl_dist.linalg.slepc import solve_with_slepc

        pairs = solve_with_slepc(problem, wanted, tol, start, finish, checkpoint)
    else:
        pairs = finish(start())
    return _canonical(problem, pairs, min(wanted, int(np.sum(pairs.values > ZERO))), tol, seed)


def _canonical(problem: Problem, pairs: Eigenpairs, keep: int, tol: float, seed: int) -> Eigenpairs:
    """Fix signs, and the basis of each repeated eigenvalue, by seeded probes.

    Rounding would otherwise choose them, and it differs with the number of ranks.
    """
    x, values, layout = pairs.vectors, pairs.values, problem.layout
    overlap = np.zeros((len(values), max(keep, 1)))
    for rows in chunks(x):
        probes = np.empty((len(x[rows]), overlap.shape[1]))
        fill_noise(stream(seed, 2), layout.start + rows.start, probes)
        overlap += x[rows].T @ probes
    overlap = layout.comm.sum(overlap)
    rotation = np.zeros((len(values), keep))
    first = 0
    while first < keep:
        stop = int(np.sum(values >= values[first] * (1 - max(tol / 10, 1e-13))))
        Q, R = np.linalg.qr(overlap[first:stop, first : min(stop, keep)])
        rotation[first:stop, first : min(stop, keep)] = Q * np.where(R.diagonal() < 0, -1, 1)
        first = stop
    return Eigenpairs(values[:keep], x @ rotation, pairs.work)
