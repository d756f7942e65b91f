import functools
import hashlib
import subprocess
import sys
import time
from pathlib import Path

import stgl_dist as stgl
from stgl_dist.cli.main import main
from tests.support import cannot_run, start

HERE = Path(__file__).parent
EIGEN = ("-k", "3", "--method", "eigen")
# Where the driver can plant a fault, in the order in which a run passes them.
STAGES = {
    "convert": ("graph.reading:convert_into", 1),
    "read": ("methods.eigen.method:read_edges", 1),
    "start": ("linalg.subspace:Subspace.rayleigh_ritz", 3),
    "slepc": ("linalg.slepc:_Operator.mult", 2),
    "save": ("pipeline.embedding:write_distributed", 1),
    "kmeans": ("linalg.points:RankPoints.sum", 3),
    "labels": ("pipeline.labelling:write_rows", 1),
}


def start_with_fault(stage, fault, *arguments, rank=0, **options):
    where = STAGES.get(stage, stage)
    return start(sys.executable, HERE / "driver.py", rank, *where, fault, *arguments, **options)


def since_the_fault():
    return time.time() - float(Path("fault").read_text())


def await_(condition, process=None, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def cli(*arguments):
    """The exit status of a command run in this process."""
    return main([str(word) for word in arguments])


def errors(stderr):
    return [line for line in stderr.splitlines() if line.startswith("stgl: error")]


def labels(path):
    return stgl.load_result(path).labels.tolist()


def summary(path):
    return stgl.load_result(path).summary


def digest(folder):
    """Every file's name and content."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in paths}


@functools.cache
def _can_unshare():
    try:
        probe = ["unshare", "--map-root-user", "--mount", "--net", "ip", "link", "set", "lo", "up"]
        return subprocess.run(probe, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def with_mounts(commands):
    """A prefix that runs a program after shell commands, with mounts that no one else sees."""
    return (*unshared("--mount"), "sh", "-ec", f'{commands}; exec "$@"', "sh")


def unshared(*namespaces):
    if not _can_unshare():
        cannot_run("this needs user namespaces, `unshare` and `ip`")
    return ("unshare", "--map-root-user", *namespaces)
