"""Runs `stgl ARGS` with a fault planted: driver.py RANK MODULE:FUNCTION CALL FAULT ARGS.

The fault comes just before that rank's CALL-th call of the function, and leaves the time in the
file `fault`. It is "raise", the name of a signal, or "pause", which lasts until a file `go` exists.
$AGREE_SECONDS shortens the time for which a failed rank waits to see whether all have failed.
"""

import os
import pkgutil
import signal
import sys
import time
from pathlib import Path

from stgl_dist.cli.main import main
from stgl_dist.parallel import ending
from stgl_dist.parallel.launcher import launched_rank


def strike(fault):
    Path("fault").write_text(str(time.time()))
    if fault == "raise":
        raise RuntimeError("a planted fault")
    if fault == "pause":
        signal.alarm(200)  # a test that fails may never come back for this process
        while not Path("go").exists():
            time.sleep(0.02)
    else:
        os.kill(os.getpid(), signal.Signals[fault])


def plant(target, call, fault):
    module, _, path = target.partition(":")
    within, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(f"stgl_dist.{module}:{within}")
    original, calls = getattr(owner, name), []

    def wrapped(*args, **keywords):
        calls.append(None)
        if len(calls) == call:
            strike(fault)
        return original(*args, **keywords)

    setattr(owner, name, wrapped)


if __name__ == "__main__":
    rank, target, call, fault, *arguments = sys.argv[1:]
    ending._AGREE_SECONDS = float(os.environ.get("AGREE_SECONDS", ending._AGREE_SECONDS))
    if launched_rank() == int(rank):
        plant(target, int(call), fault)
    sys.argv[1:] = arguments
    raise SystemExit(main())
