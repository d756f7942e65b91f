"""Runs `stgl ARGS` again and again, and kills it at seeded moments: killer.py COUNT ARGS.

Each job is a fork of this warm process, so the moments fall on its work and not on its imports.
It runs in its own copy of the folder `before`; the copies are named 0, 1, ...
"""

import os
import random
import shutil
import signal
import sys
import time

from stgl_dist.cli.main import main

count, arguments = int(sys.argv[1]), sys.argv[2:]


def job(folder, seconds=None):
    """How long the job lived."""
    shutil.copytree("before", folder)
    began = time.monotonic()
    if not (pid := os.fork()):
        os.chdir(folder)
        os._exit(main(arguments))
    if seconds is not None:
        time.sleep(seconds)
        os.kill(pid, signal.SIGKILL)
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) in (0, -signal.SIGKILL)
    return time.monotonic() - began


shutil.copytree("before", "warm-up")
os.chdir("warm-up")
assert main(arguments) == 0
os.chdir("..")
whole, moments = min(job(f"timed-{n}") for n in range(2)), random.Random(0)
for n in range(count):
    job(str(n), whole * (n + moments.random()) / count)
