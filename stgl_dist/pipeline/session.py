"""What a run and an update share: the ranks, the locked output, and the folder that becomes it."""

import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from stgl_dist._version import __version__
from stgl_dist.core import manifest as files
from stgl_dist.core.visibility import appears
from stgl_dist.errors import InputError, SetupError, StglWarning
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.pipeline.sharing import check_shared
from stgl_dist.results.files import FORMAT, LABELS, MANIFEST
from stgl_dist.results.result import Result
from stgl_dist.results.temporary import Temporary
from stgl_dist.storage.output import Output
from stgl_dist.storage.store import Store

_LIBRARIES = "numpy scipy numba pyarrow distributed mpi4py petsc4py slepc4py".split()  # noqa: SIM905


def path_of(data: Any) -> str | None:
    path = data.path if isinstance(data, Store) else data
    return str(Path(path).expanduser().resolve()) if isinstance(path, str | os.PathLike) else None


class Session:
    """The making of one result, at ``output`` or in a temporary folder. All of it is collective.

    After :meth:`lock`, ``path`` is the output and ``folder`` is where its files are written. Rank 0
    holds the lock, as ``output``, and whatever else is on the ``stack``.
    """

    def __init__(
        self, comm: Communicator, stack: ExitStack, output: str | os.PathLike[str] | None
    ) -> None:
        self.comm = comm
        self.stack = stack
        self.began = time.perf_counter()
        self._temporary = Temporary(comm) if output is None else None
        self.path = self._temporary.path / "result" if self._temporary else Path(output or "")

    def lock(self, inputs: Iterable[Any], prepare: Callable[[Path], None], **options: Any) -> None:
        """Take the output, with the ``options`` of ``Output``; rank 0 then prepares the folder."""

        # No other rank looks at the output yet: its node would remember that there is none.
        def take() -> tuple[Path, Path]:
            self.output = Output(self.path, **options)
            path = self.output.path
            if any(Path(each).is_relative_to(path) for each in map(path_of, inputs) if each):
                raise InputError(f"the output {path} would replace the input; choose another")
            self.stack.enter_context(self.output)
            folder = self.output.work / "result"
            with files.writing(path):
                folder.mkdir(exist_ok=True)
            prepare(folder)
            return path, folder

        self.path, self.folder = self.comm.on_root(take)
        check_shared(self.comm, self.folder, "Put the output on a file system that all ranks share")

    def finish(self, summary: dict[str, Any], version: int) -> Result:
        """Write the summary, with the total time and the versions, and put the folder in place."""
        loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
        summary = summary | {
            "seconds": summary["seconds"] | {"total": time.perf_counter() - self.began},
            "versions": {"stgl_dist": __version__, "python": platform.python_version(), **loaded},
        }

        def commit() -> dict[str, Any]:
            files.write_manifest(self.folder / MANIFEST, FORMAT, version, summary)
            self.output.commit(self.folder, flushed=[self.folder / LABELS])
            return files.read_manifest(self.path / MANIFEST, FORMAT, version)

        return self.result(self.comm.on_root(commit))

    def wait_for(self, path: Path, manifest: dict[str, Any]) -> None:
        """Wait until this rank's node can see the result that rank 0 has at ``path``."""
        with self.comm.together():
            if self.comm.rank and not appears(path / MANIFEST, manifest["checksum"]):
                raise SetupError(
                    f"{path} is finished and whole, but rank {self.comm.rank} cannot see it. "
                    "Open it from another node, or put it on a file system that all ranks share"
                )

    def result(self, manifest: dict[str, Any]) -> Result:
        """The finished output, which keeps its temporary folder for as long as it lives."""
        self.wait_for(self.path, manifest)
        result = Result._of_run(self.path, manifest)
        result._temporary = self._temporary
        result._on_many_ranks = self.comm.size > 1
        return result

    def warn(self, texts: Iterable[str]) -> None:
        """Give the warnings once, at the line of the user's call."""
        for text in texts if self.comm.rank == 0 else []:
            warnings.warn(text, StglWarning, stacklevel=4)


@contextmanager
def open_session(comm: Communicator, output: str | os.PathLike[str] | None) -> Iterator[Session]:
    # The dense work comes in pieces too small to share between threads.
    with threadpool_limits(1), ExitStack() as stack:
        yield Session(comm, stack, output)
