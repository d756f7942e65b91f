"""Starting the product as real processes, with a hard time-out."""

import contextlib
import functools
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def cannot_run(reason):
    """A test that lacks a real part fails in CI, and is skipped elsewhere."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@functools.cache
def mpi_missing():
    missing = [m for m in ("mpi4py", "petsc4py", "slepc4py") if not importlib.util.find_spec(m)]
    missing += [] if shutil.which("mpiexec", path=PATH) else ["mpiexec"]
    return f"{', '.join(missing)} missing: run scripts/install-hpc" if missing else None


def start(*command, ranks=None, env=None, cwd=None):
    """Start a command in a process group of its own, under mpiexec if `ranks` is given."""
    launcher = [] if ranks is None else ["mpiexec", "-n", ranks]
    return subprocess.Popen(
        [str(word) for word in (*launcher, *command)],
        env={**os.environ, "PATH": PATH, "PYTHONPATH": str(ROOT), **(env or {})},
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, *, status=0, timeout=200):
    """Wait for a process, and check its exit status unless `status` is None."""
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert status in (None, process.returncode), f"status {process.returncode}\n{out}\n{err}"
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(*command, status=0, timeout=200, **options):
    return finish(start(*command, **options), status=status, timeout=timeout)


def stgl(*arguments, **options):
    return run(sys.executable, "-m", "stgl_dist", *arguments, **options)


def python(code, *arguments, env=None, **options):
    plain = {"NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING": "1"}  # under Open MPI it ends the output
    return run(sys.executable, "-c", code, *arguments, env=plain | (env or {}), **options)


def ari(one, other):
    from sklearn.metrics import adjusted_rand_score

    return adjusted_rand_score(np.ravel(one), np.ravel(other))
