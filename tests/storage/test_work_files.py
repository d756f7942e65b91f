"""Files that tasks hand to each other."""

import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.core.work_files import map_array, save_array
from stgl_dist.graph.conversion import scratch

ROWS = np.arange(60_000.0).reshape(-1, 3)


def zero_a_page(path, offset):
    """As a stale cache would; the file is replaced, so that no earlier check counts for it."""
    content = bytearray(path.read_bytes())
    offset %= len(content)
    content[offset : offset + 4096] = bytes(len(content[offset : offset + 4096]))
    path.with_suffix(".new").write_bytes(content)
    path.with_suffix(".new").replace(path)


@pytest.mark.parametrize("rows", [(0, None), (7, 9), (19_999, 20_000), (5, 5)])
def test_any_rows_come_back(tmp_path, rows):
    save_array(tmp_path / "a.npy", ROWS)
    np.testing.assert_array_equal(map_array(tmp_path / "a.npy", *rows), ROWS[slice(*rows)])


@pytest.mark.parametrize("offset", [0, 300_000, -8])
def test_wrong_bytes_are_refused(tmp_path, offset):
    save_array(path := tmp_path / "a.npy", ROWS)
    zero_a_page(path, offset)
    with pytest.raises(stgl.StorageError, match=r"a\.npy does not read as it was written"):
        map_array(path, 12_000, 13_000)


def test_only_the_rows_that_are_wanted_are_checked(tmp_path):
    save_array(path := tmp_path / "a.npy", ROWS)
    zero_a_page(path, 300_000)
    np.testing.assert_array_equal(map_array(path, 0, 100), ROWS[:100])


def test_a_shared_conversion_checks_both_kinds_of_file(tmp_path):
    table, run = tmp_path / "work/table", tmp_path / "work/run"
    with scratch.work_folder(table.parent, shared=True):
        scratch.save(table, values=ROWS.ravel())
        scratch.save_raw(run, values=ROWS.ravel())
        assert scratch.load(table)["values"][-1].as_py() == ROWS.max()
        for path in (table, run):
            zero_a_page(path, 300_000)
        with pytest.raises(stgl.StorageError, match="does not read"):
            scratch.load(table)
        with run.open("rb") as file, pytest.raises(stgl.StorageError, match="does not read"):
            scratch.read_raw(file, 300_000, np.float64, 1)
