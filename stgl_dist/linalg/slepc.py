"""The SLEPc engine. PETSc options reach it under the prefix ``-stgl_``."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from stgl_dist.core.log import logger
from stgl_dist.errors import ConvergenceError, SetupError
from stgl_dist.linalg.chebyshev import correction, growth, safe_degree
from stgl_dist.linalg.checkpoint import Checkpoint
from stgl_dist.linalg.matrix import RowMatrix
from stgl_dist.linalg.petsc import as_aij, load_petsc
from stgl_dist.linalg.petsc_options import PREFIX, given, in_chosen_format
from stgl_dist.linalg.problem import Eigenpairs, Problem
from stgl_dist.linalg.subspace import ZERO, Subspace, residual_bound

_MAX_ITERATIONS = 500
_ROUGH = 0.03


class _Breakdown(Exception):
    """LOBPCG's directions became linearly dependent, as they can in a tight cluster."""


class _Operator:
    """The context of a shell matrix: the problem's operator, by PETSc's own AIJ products."""

    def __init__(self, problem: Problem, PETSc: Any, mpi_comm: Any, stack: ExitStack) -> None:
        self.problem, self.products = problem, 0
        self.aij = {}
        for matrix in problem.matrices:
            mat = in_chosen_format(PETSc, as_aij(matrix, PETSc, mpi_comm))
            self.aij[matrix] = mat, *mat.createVecs()
            for each in self.aij[matrix]:
                stack.callback(each.destroy)

    def _product(
        self,
        F: RowMatrix,
        E: RowMatrix,
        x: np.ndarray,
        out: np.ndarray,
        a: float,
        y: np.ndarray,
        b: float,
        c: float,
    ) -> None:
        (forward, source, target), (backward, _, _) = self.aij[F], self.aij[E]
        source.array_w[:] = x[:, 0]
        forward.mult(source, target)
        backward.multTransposeAdd(source, target, target)
        if (a, b, c) == (1, 0, 0):
            out[:, 0] = target.array_r
        else:
            out[:] = a * target.array_r[:, None] + (b * y if b else 0) + (c * out if c else 0)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        size, out = self.problem.layout.size, y.array_w[:, None]
        self.problem.apply(x.array_r[:size, None], out[:size], product=self._product)
        self.problem.project(out[:size])
        out[size:] = 0
        self.products += 1


class _Filter:
    """The context of a preconditioner: a Chebyshev filter, applied to the whole block at once."""

    def __init__(self, start: Subspace, count: int) -> None:
        self.problem, self.values = start.problem, start.values[:count]
        self.cut = min(start.cut, self.values[-1] * (1 - (2 / max(start.degree, 4)) ** 2))
        enough = int(np.arccosh(1e3) / growth(self.values[-1], self.cut)) + 1
        self.degree = min(enough, safe_degree(self.values[0], self.cut, np.dtype(np.float32)))
        self.products = 0

    def _correct(self, residuals: np.ndarray, out: np.ndarray) -> None:
        self.products += self.degree - 1
        values = self.values[-residuals.shape[1] :]  # converged pairs leave from the front
        size = self.problem.layout.size
        out[:size] = correction(self.problem, residuals[:size], values, self.cut, self.degree)
        out[size:] = 0

    def matApply(self, _: Any, x: Any, y: Any) -> None:
        shape = x.getLocalSize()[0], x.getSize()[1]
        self._correct(x.getDenseArray().reshape(shape), y.getDenseArray().reshape(shape))

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._correct(x.array_r[:, None], y.array_w[:, None])


class _Session:
    """The problem as a PETSc shell matrix. All of it is collective.

    So is destroying PETSc's objects, which an error that one rank alone met must not reach.
    """

    def __init__(self, problem: Problem, least_rows: int) -> None:
        self.layout = layout = problem.layout
        self.PETSc, self.SLEPc, self.mpi_comm = load_petsc(layout.comm)
        self.stack = ExitStack()
        self.operator = _Operator(problem, self.PETSc, self.mpi_comm, self.stack)
        # SLEPc's solvers fail on empty ranks and on tiny matrices, so those get rows of zeros.
        missing = max(least_rows - int(layout.offsets[-1]), 0) * (layout.comm.rank == 0)
        sizes = max(layout.size + missing, 1), self.PETSc.DETERMINE
        self.shell = self.PETSc.Mat().createPython(
            (sizes, sizes), self.operator, comm=self.mpi_comm
        )
        self.shell.setUp()
        self.stack.callback(self.shell.destroy)

    def solver(self, count: int) -> Any:
        EPS = self.SLEPc.EPS
        eps = EPS().create(self.mpi_comm)
        self.stack.callback(eps.destroy)
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(self.shell)
        eps.setProblemType(EPS.ProblemType.HEP)
        eps.setWhichEigenpairs(EPS.Which.LARGEST_REAL)
        eps.setDimensions(count)
        return eps

    def lend(self, columns: np.ndarray, to: Callable[[list[Any]], None]) -> None:
        """Hand over a block as vectors, which the solver frees once it has copied them."""
        vectors = [self.shell.createVecRight() for _ in columns.T]
        for vector, column in zip(vectors, columns.T, strict=True):
            vector.set(0)
            values = vector.array_w[: len(column), None]
            values[:, 0] = column
            self.operator.problem.project(values)  # now in double precision
        to(vectors)
        for vector in vectors:
            vector.destroy()

    def solve(self, eps: Any) -> None:
        try:
            eps.setFromOptions()
            eps.solve()
        except (self.PETSc.Error, SystemError) as error:  # slepc4py may wrap one in the other
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            if not isinstance(cause, self.PETSc.Error | SystemError):  # one of our callbacks raised
                raise cause from None
            options = " ".join(given(self.PETSc).values())
            suspects = f" with the options {options}" if options else ""
            raise SetupError(f"SLEPc failed{suspects}: {cause}") from error

    def pairs(self, eps: Any, count: int) -> Eigenpairs:
        found = eps.getConverged()
        iterations = eps.getIterationNumber()
        work = {"solver": f"SLEPc {eps.getType()}", "iterations": iterations}
        if found < count:
            message = (
                f"{work['solver']} did not converge: {found} of {count} eigenpairs reached "
                f"{eps.getTolerances()[0]:.1e} in {iterations} iterations. Raise --tol, or "
                f"-{PREFIX}eps_max_it in PETSC_OPTIONS"
            )
            self.stack.close()
            raise ConvergenceError(message)
        values, vectors = np.empty(count), np.empty((self.layout.size, count))
        vector = self.shell.createVecRight()
        for j in range(count):
            values[j] = np.real(eps.getEigenpair(j, vector))
            vectors[:, j] = vector.array_r[: self.layout.size]
        vector.destroy()
        eps.reset()
        return Eigenpairs(values, vectors, work)


def solve_with_slepc(
    problem: Problem,
    wanted: int,
    tol: float,
    start: Callable[[], Subspace],
    finish: Callable[[Subspace], Eigenpairs],
    checkpoint: Checkpoint,
) -> Eigenpairs:
    """LOBPCG from the block that ``start`` gives, or the user's choice of solver. Collective."""
    PETSc = load_petsc(problem.layout.comm)[0]
    if PETSc.Options(PREFIX).getString("eps_type", "lobpcg") == "lobpcg":
        block = start()
        # SLEPc would only confirm so rough a solve, in twice the memory.
        if tol > _ROUGH and block.error <= block.bound and not given(PETSc):
            return finish(block)
        try:
            return _from_block(problem, tol, block, checkpoint)
        except _Breakdown:
            logger.warning("SLEPc's LOBPCG broke down; the filtered iteration finishes the solve")
            pairs = finish(block)
            pairs.work["solver"] += ", after SLEPc's lobpcg broke down"
            return pairs
    return _from_cold(problem, wanted, tol)


def _from_block(
    problem: Problem, tol: float, block: Subspace, checkpoint: Checkpoint
) -> Eigenpairs:
    count = min(block.needed, int(np.sum(block.values > ZERO)))
    if not count:
        return Eigenpairs(np.empty(0), np.empty((problem.layout.size, 0)), {})
    block.ax = np.empty(0)
    session = _Session(problem, 5 * count)
    eps = session.solver(count)
    EPS = session.SLEPc.EPS
    preconditioner = _Filter(block, count)
    eps.setType("lobpcg")
    eps.setLOBPCGBlockSize(count)
    eps.setLOBPCGRestart(1.0)  # the start needs no guard vectors
    eps.setConvergenceTest(EPS.Conv.ABS)
    eps.setTolerances(residual_bound(block.values[count - 1], tol), _MAX_ITERATIONS)
    transform = eps.getST()
    ksp = transform.getKSP()
    pc = ksp.getPC()
    # On several ranks the collector cannot free these, and the filter holds the whole matrix.
    for handle in (transform, ksp, pc):
        session.stack.callback(handle.destroy)
    ksp.setType("preonly")
    pc.setType("python")
    pc.setPythonContext(preconditioner)
    session.lend(block.x[:, :count], eps.setInitialSpace)

    def keep_going(_: Any, iteration: int, limit: int, found: int, needed: int) -> Any:
        reasons = EPS.ConvergedReason
        if found >= needed:
            return reasons.CONVERGED_TOL
        stop = checkpoint.stop_requested() or iteration >= limit
        return reasons.DIVERGED_ITS if stop else reasons.CONVERGED_ITERATING

    eps.setStoppingTest(keep_going)
    try:
        session.solve(eps)
    except SetupError as error:
        # Both arise from sums over all ranks, so all ranks meet them.
        if not any(sign in str(error) for sign in ("DSSolve", "Invalid inner product")):
            raise
        session.stack.close()
        raise _Breakdown from error
    if checkpoint.stop_requested():
        session.stack.close()
        checkpoint.save_and_stop(problem, block.x, block.degree)
    pairs = session.pairs(eps, count)
    session.stack.close()
    pairs.work["block_products"] = block.products + preconditioner.products
    pairs.work["petsc_products"] = session.operator.products
    return pairs


def _from_cold(problem: Problem, wanted: int, tol: float) -> Eigenpairs:
    """Single-vector methods can miss copies of an eigenvalue, so search the complement too."""
    session = _Session(problem, 0)
    values = np.empty(0)
    vectors = np.empty((problem.layout.size, 0))
    iterations = 0
    while True:
        count = 1 if len(values) else wanted
        eps = session.solver(count)
        eps.setTolerances(tol)
        if len(values):
            session.lend(vectors, eps.setDeflationSpace)
        session.solve(eps)
        new = session.pairs(eps, count)
        iterations += new.work["iterations"]
        missed = not len(values) or new.values[0] > max(values[wanted - 1] * (1 + tol), ZERO)
        if missed:
            order = np.argsort(-np.append(values, new.values), kind="stable")
            values = np.append(values, new.values)[order]
            vectors = np.ascontiguousarray(np.hstack([vectors, new.vectors])[:, order])
        if not missed or len(values) == problem.dimension:
            session.stack.close()
            work = {"iterations": iterations, "petsc_products": session.operator.products}
            work = {**new.work, **work, "block_products": 0}
            return Eigenpairs(values, vectors, work)
