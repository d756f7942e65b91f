"""Worker: a peer's solve of the whole symmetric matrix ``H``, which is built beforehand."""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits


def _slepc(H: sp.csr_array, count: int, tol: float, ncv: int) -> tuple[float, Any]:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    rank, size = PETSc.COMM_WORLD.rank, PETSc.COMM_WORLD.size
    rows = H[rank * H.shape[0] // size : (rank + 1) * H.shape[0] // size]
    sizes = rows.shape[0], H.shape[0]
    matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=(rows.indptr, rows.indices, rows.data))
    eps = SLEPc.EPS().create()
    eps.setOperators(matrix)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    eps.setDimensions(count, ncv)
    eps.setTolerances(tol, 100_000)
    began = time.perf_counter()
    eps.solve()
    seconds = time.perf_counter() - began
    return seconds, [eps.getEigenvalue(j).real for j in range(count)] if rank == 0 else None


def solve(peer: str, H: sp.csr_array, count: int, tol: float, ncv: int) -> tuple[float, Any]:
    if peer == "slepc":
        return _slepc(H, count, tol, ncv)
    start = np.random.default_rng(0).normal(size=H.shape[0])
    began = time.perf_counter()
    if peer == "primme":
        import primme

        values = primme.eigsh(H, count, which="LA", tol=tol, ncv=ncv, v0=start[:, None])[0]
    else:
        values = eigsh(H, count, which="LA", tol=tol, ncv=ncv, v0=start)[0]
    return time.perf_counter() - began, sorted(values, reverse=True)


def main(peer: str, path: str, count: str, tol: str, ncv: str, threads: str) -> None:
    H = sp.csr_array(sp.load_npz(path))
    with threadpool_limits(int(threads)):
        seconds, values = solve(peer, H, int(count), float(tol), int(ncv))
    if values is not None:
        print(json.dumps({"seconds": seconds, "eigenvalues": list(map(float, values))}))


if __name__ == "__main__":
    main(*sys.argv[1:])
