import logging
import os
import signal
import sys
import time

import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.flows import advection
from stgl_dist.parallel.dask_session import local_cluster
from tests import support
from tests.flows.reference import contents, difference, gyre, misplaced

GYRE = {"domain": "0:2,0:1", "boxes": (12, 6), "times": "0:6:1"}


def test_chunks_and_long_rows_give_the_right_counts(ulam, monkeypatch):
    monkeypatch.setattr(advection, "TASK_PARTICLES", 4000)
    store = ulam("double-gyre", boxes=(16, 8), particles=200, times="0:30:15", substeps=200)
    assert len(list(store.path.glob("parts/*.indptr.npy"))) == 14
    assert store[0].has_canonical_format and np.diff(store[0].indptr).max() > 40
    assert misplaced(store, gyre, 0, 0, 15) < 1e-3


@pytest.mark.dask
def test_workers_write_the_same_bytes(ulam, client, monkeypatch):
    monkeypatch.setattr(advection, "TASK_PARTICLES", 1000)
    alone, shared, other = (
        ulam(lambda t, x: gyre(t, x), diffusion=1e-3, client=each, seed=seed, **GYRE)
        for each, seed in ((None, 0), (client, 0), (client, 1))
    )
    assert contents(alone.path) == contents(shared.path)
    assert difference(alone, other) > 0


def stopping(speed, at):
    def velocity(t, x):
        if x.shape[1] == 12 * 6 * 50 and t > at:
            raise KeyboardInterrupt
        return gyre(t, x, A=speed)

    return velocity


@pytest.mark.parametrize(("speed", "message"), [(0.1, "resumed: 3 of 6"), (0.2, None)])
def test_resuming_keeps_whole_parts_and_never_stale_ones(ulam, tmp_path, caplog, speed, message):
    with pytest.raises(KeyboardInterrupt):
        stgl.ulam(stopping(0.1, 4.5), tmp_path / "store", **GYRE)
    assert not (tmp_path / "store").exists()
    next(tmp_path.glob(".store.partial/*/store/parts/1-0.weights.npy")).write_bytes(b"cut short")
    with caplog.at_level(logging.INFO, "stgl_dist"):
        store = stgl.ulam(stopping(speed, 9), tmp_path / "store", **GYRE)
    assert message in caplog.text if message else "resumed" not in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    assert contents(store.path) == contents(ulam(stopping(speed, 9), **GYRE).path)


def test_a_finished_store_is_kept_or_replaced_only_on_request(tmp_path):
    def make(**options):
        stgl.ulam("double-gyre", tmp_path / "store", boxes=6, times="0:2:1", **options)
        return (tmp_path / "store/store.json").stat().st_ino

    first = make()
    assert make(resume=True) == first
    with pytest.raises(stgl.StorageError, match="--overwrite"):
        make()
    with pytest.raises(stgl.StorageError, match="other settings"):
        make(resume=True, seed=1)
    (tmp_path / "store/parts/0-0.indices.npy").unlink()
    assert make(resume=True) != first
    make(overwrite=True, seed=1)
    assert stgl.read(tmp_path / "store").info["flow"]["seed"] == 1


@pytest.mark.dask
def test_a_killed_worker_changes_nothing(ulam, tmp_path):
    from distributed import Client

    mark, parent = tmp_path / "killed", os.getpid()

    def velocity(t, x):
        if x.shape[1] == 12 * 6 * 50 and t > 3.5 and os.getpid() != parent and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return gyre(t, x)

    with local_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        survived = ulam(velocity, client=client, **GYRE)
    assert mark.exists()
    assert contents(survived.path) == contents(ulam(velocity, **GYRE).path)


def test_a_killed_command_resumes(ulam, tmp_path):
    flags = ["ulam", "double-gyre", "--boxes", "60x30", "--times", "0:40:1", "-o", tmp_path / "a"]
    process = support.start(sys.executable, "-m", "stgl_dist", *flags)
    while process.poll() is None and not any(tmp_path.glob(".a.partial/*/receipts/1-0.json")):
        time.sleep(0.005)
    process.kill()
    support.finish(process, status=-signal.SIGKILL)
    assert "resumed: " in support.stgl(*flags, "--resume").stderr
    whole = ulam("double-gyre", boxes="60x30", times="0:40:1")
    assert contents(tmp_path / "a") == contents(whole.path)
