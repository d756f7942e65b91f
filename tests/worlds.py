"""MPI ranks that many tests share, since starting them takes longer than most tests do.

A test that harms its ranks, or needs them fresh, starts its own with `support.python`.
"""

import atexit
import contextlib
import functools
import io
import itertools
import json
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from unittest import mock

from stgl_dist.parallel.launcher import launched_rank
from tests.support import start


class World:
    """Each rank waits for numbered requests in a folder, and leaves its answers there."""

    def __init__(self, ranks):
        self.ranks, self.numbers = ranks, itertools.count()
        self.folder = Path(tempfile.mkdtemp(prefix="stgl-world-"))
        command = sys.executable, "-m", "tests.worlds", self.folder, os.getpid()
        # The output goes to a file, since a pipe that nobody reads would fill.
        logged = "sh", "-c", 'exec "$@" >> "$0/log" 2>&1', self.folder, *command
        self.process = start(*logged, ranks=ranks, cwd=self.folder)
        atexit.register(self.close)

    def close(self):
        if self.process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)

    def run(self, request, timeout=200):
        number, deadline = next(self.numbers), time.monotonic() + timeout
        publish(self.folder / f"{number}", request)
        paths = [self.folder / f"{number}-{rank}" for rank in range(self.ranks)]
        while True:
            answers = [json.loads(path.read_text()) for path in paths if path.exists()]
            assert not (errors := "".join(each["error"] for each in answers)), errors
            if len(answers) == self.ranks:
                return "".join(each["printed"] for each in answers)
            alive = self.process.poll() is None and time.monotonic() < deadline
            assert alive, (self.folder / "log").read_text()
            time.sleep(0.02)


world_of = functools.cache(World)


def on_ranks(ranks, code, *arguments, cwd=None):
    """What `code` prints on so many ranks, in their order.

    To change a module, the code calls `patch(module, name, value)`, which is undone afterwards.
    """
    world = world_of(ranks)
    words = ["", *map(str, arguments)]
    try:
        return world.run({"code": code, "argv": words, "cwd": str(cwd or world.folder)})
    except BaseException:  # some ranks may be stuck, so the next test gets new ones
        world.close()
        world_of.cache_clear()
        raise


def publish(path, content):
    (part := path.with_suffix(".part")).write_text(json.dumps(content))
    part.rename(path)


def serve(folder, owner):
    for number in itertools.count():
        while not (path := folder / str(number)).exists():
            os.kill(owner, 0)  # which raises once the tests' process is gone
            time.sleep(0.05)
        request, printed, error = json.loads(path.read_text()), io.StringIO(), ""
        os.chdir(request["cwd"])
        sys.argv = request["argv"]
        names = {"patch": lambda *change: mock.patch.object(*change).start()}
        try:
            with contextlib.redirect_stdout(printed), warnings.catch_warnings():
                exec(request["code"], names)
        except BaseException:
            error = traceback.format_exc()
        mock.patch.stopall()
        os.chdir(folder)
        answer = {"printed": printed.getvalue(), "error": error}
        publish(folder / f"{number}-{launched_rank()}", answer)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]))
