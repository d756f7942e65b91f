"""A nightly update that nobody watches: bad days are refused by row, and nothing is lost."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.cli.main import main
from stgl_dist.graph.continuation import doubts, options_like
from stgl_dist.pipeline import memory
from stgl_dist.storage import output
from tests.graph.samples import date, saved, unix
from tests.graph.test_continuation import more

PAIRS = [pair for team in (range(8), range(8, 16)) for pair in combinations(team, 2)]


def day_file(folder, times, extra="", name="new.csv"):
    rows = "".join(f"{u},{v},{time}\n" for time in times for u, v in PAIRS)
    return saved(folder, f"source,target,time\n{rows}{extra}", name)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return stgl.cluster(day_file(folder, range(5)), output=folder / "out").path


@pytest.fixture
def out(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "out")


def test_a_mistyped_day_is_refused_unless_insisted_on(out, tmp_path):
    before, typo = contents(out), day_file(tmp_path, [5], "1,2,5000\n")
    with pytest.raises(stgl.InputError, match=r"line 58: the time '5000'.*--trust-times"):
        stgl.update(out, typo, overwrite=True)
    with pytest.raises(stgl.InputError, match=r"snapshot of 900 .*--trust-times"):
        stgl.update(out, stgl.read(day_file(tmp_path, [900, 901], name="far.csv")))
    assert contents(out) == before
    assert stgl.update(out, typo, trust_times=True).times[-2:].tolist() == [5, 5000]


@pytest.mark.parametrize(
    ("old", "options", "new", "message"),
    [
        (unix, {"window": "1d"}, [unix(3) * 1000], "line 2: .*another unit"),
        (unix, {"window": "1d"}, [unix(3), unix(3) * 1000], "line 58: .*another unit"),
        (lambda d: unix(40 * d), {"window": "1mo"}, [unix(90) * 1000], "line 2: .*another unit"),
        (lambda d: unix(d) * 1000, {"window": "1d"}, [unix(3)], "line 2: .*another unit"),
        (lambda d: date(d).date(), {}, [date(3), date(3.5)], "line 58: .*12:00:00' is finer"),
        (unix, {}, [unix(3) + k for k in range(3)], "line 58: .* is finer"),
        (date, {}, [3], "line 2: the time '3' is a number"),
    ],
)
def test_times_in_another_unit_or_form(tmp_path, old, options, new, message):
    record = stgl.read(day_file(tmp_path, map(old, range(3))), **options)
    with pytest.raises(stgl.InputError, match=message):
        more(record, day_file(tmp_path, new), tmp_path / "new", late="drop")


def test_catching_up_is_no_gap(tmp_path):
    record = stgl.read(day_file(tmp_path, range(3)))
    assert len(more(record, day_file(tmp_path, range(9, 90)), tmp_path / "new")[0]) == 81


def test_late_rows(out, tmp_path):
    late = day_file(tmp_path, [5, 6], "0,15,2\n0,15,3\n")
    with pytest.raises(stgl.InputError, match=r"line 114: .*2 rows in all.: --late drop"):
        stgl.update(out, late)
    for how, weight in ("drop", 0), ("fold", 2):
        result = stgl.update(out, late, late=how)
        store = stgl.read(result.path / "store")
        assert [W[0, 15] for W in store] == [0, 0, 0, 0, 0, weight, 0]
        assert store.info["reading"]["late_rows"] == 2


def test_an_empty_day_is_success(out, tmp_path, capsys):
    before, copy = contents(out), tmp_path / "copy"
    for content in "", "source,target,time\n", "source,target,time\n1,2,1\n":
        words = ["update", str(out), str(saved(tmp_path, content)), "--overwrite", "--late", "drop"]
        assert main(words) == main([*words, "-o", str(copy)]) == 0
        assert "Nothing was added" in capsys.readouterr().out
        assert contents(out) == contents(copy) == before
    assert len(stgl.update(out, []).times) == 5


@pytest.mark.filterwarnings("error:.*count twice")
def test_a_few_rows_sent_twice(tmp_path):
    record = stgl.read(day_file(tmp_path, [0, 10, 20], "3,9,24\n"), window=10)
    for extra, late, warns in ("3,9,24\n", None, 1), ("3,9,25\n3,8,24\n", None, 0):
        new, _, times = more(record, day_file(tmp_path, [30], extra), tmp_path / "a", late=late)
        assert sum("count twice" in text for text in new.info["warnings"]) == warns
    again = day_file(tmp_path, [40], "3,9,24\n")
    for late, warns in ("fold", 1), ("drop", 0):
        later = more(new, again, tmp_path / "b", times, late=late)[0]
        assert sum("count twice" in text for text in later.info["warnings"]) == warns


def test_a_result_that_is_read_is_not_replaced_meanwhile(out, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_DYING_SECONDS", 0)
    new, waiting = day_file(tmp_path, [5]), threading.Event()
    monkeypatch.setattr(output.logger, "info", lambda text, *_: "waiting" in text and waiting.set())
    with ThreadPoolExecutor(1) as pool:
        with output.Output(tmp_path / "a", reads=out), output.Output(tmp_path / "b", reads=out):
            writer = pool.submit(stgl.update, out, new, overwrite=True)
            assert waiting.wait(30) and len(stgl.load_result(out).times) == 5
        assert len(writer.result().times) == 6
        waiting.clear()
        with output.Output(out, overwrite=True):
            reader = pool.submit(stgl.update, out, day_file(tmp_path, [6]), output=tmp_path / "c")
            assert waiting.wait(30) and not reader.done()
        assert len(reader.result().times) == 7
    assert not list(tmp_path.glob(".*"))


def test_the_memory_check_runs(out, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**6)
    for asked in {"data": day_file(tmp_path, [5])}, {"revise": 2}, {"refit": True}:
        with pytest.raises(stgl.SetupError, match="GB of memory"):
            stgl.update(out, overwrite=True, **asked)
    assert len(stgl.load_result(out).times) == 5


def test_the_first_releases_unweighted(tmp_path):
    record = stgl.read(saved(tmp_path, "u,v,t,weight\na,b,0,5\na,b,1,5\n"), unweighted=True)
    del record.info["reading"]
    assert options_like(record.info, record.times, False).unweighted
    assert not options_like(record.info, record.times, False, weight="weight").unweighted
    ones = stgl.read(np.ones((2, 3, 3)))
    assert doubts({}, ones, stgl.read(np.full((2, 3, 3), 2))) and not doubts({}, ones, ones)
