"""The report, in a real browser that opens nothing but the page."""

import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.cli.main import main
from stgl_dist.clustering.events import describe
from stgl_dist.plot.colours import colour, rgb
from stgl_dist.results.page import lookup
from tests.examples import AWKWARD, crowded, eventful, flow, meeting
from tests.support import cannot_run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None:
        cannot_run("no browser: install the chromium package")
    with sync_playwright() as playwright:
        # Chromium's sandbox does not start as root.
        yield playwright.chromium.launch(
            executable_path=program, chromium_sandbox=os.geteuid() != 0
        )


@contextmanager
def opened(browser, path, **options):
    """The page, offline. It must ask for no other file and raise no error or dialog."""
    page, faults, address = browser.new_page(offline=True, **options), [], path.resolve().as_uri()
    page.on("request", lambda r: r.url.startswith((address, "data:", "blob:")) or faults.append(r))
    for event in ("pageerror", "console", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.goto(address)
    yield page
    page.close()
    assert not faults


def follow(page, vertex):
    page.fill("#vertex", "")
    page.fill("#vertex", vertex)
    page.press("#vertex", "Enter")
    page.wait_for_selector("#found p")
    rows = page.locator("#found tbody tr").all()
    return [row.locator("td").all_text_contents()[:4] for row in rows]


def test_the_page_shows_what_was_found(browser, tmp_path):
    result = eventful()[1]
    with opened(browser, stgl.report(result, tmp_path / "r.html")) as page:
        assert page.inner_text("h1") == f"{result.n_clusters} communities among 1,500 vertices"
        told = page.locator("#events td:last-child").all_text_contents()
        assert told == [describe(event) for event in result.events] != []
        assert page.locator("#alluvial svg > rect").count() == np.count_nonzero(result.sizes)
        assert page.locator("#sizes polyline").count() == result.n_clusters
        largest = page.locator("#sizes td:nth-child(4)").all_text_contents()
        assert largest == [f"{size:,}" for size in result.sizes.max(axis=0)]
        assert f"k = {result.summary['choice_of_k']['chosen']} was" in page.inner_text("#evidence")
        assert page.locator("#evidence svg").count() == 1


def test_a_vertex_is_followed_through_the_diagram(browser, tmp_path):
    with opened(browser, stgl.report(meeting()[1], tmp_path / "r.html")) as page:
        assert follow(page, AWKWARD[0]) == [
            ["0", "2024-03-01 09:00", "2024-03-01 10:00", "2"],
            ["1", "2024-03-01 11:00", "2024-03-01 12:00", "2"],
        ]
        blocks = page.locator("#alluvial svg > rect").all()
        stops = page.locator("#trail circle").all()
        for column, (stop, cluster) in enumerate(zip(stops, (0, 0, 1, 1), strict=True)):
            block = blocks[2 * column + cluster]
            assert stop.get_attribute("fill") == block.get_attribute("fill") == colour(cluster)
            assert 0 < stop.bounding_box()["y"] - block.bounding_box()["y"] < 200
        follow(page, AWKWARD[1])
        assert "Active in 3 of 4 snapshots, and never moves" in page.inner_text("#found")
        assert follow(page, "ZOË") == []
        page.click("#found button")
        assert page.text_content("#found h3") == "Zoë & Ωμέγα"


def test_users_text_stays_text(browser, tmp_path):
    with opened(browser, stgl.report(meeting()[1], tmp_path / "r.html")) as page:
        page.click("#alluvial button.vertex")
        assert page.text_content("#found h3") == AWKWARD[0]
        for name in AWKWARD:
            if "\n" not in name:  # which cannot be typed
                assert follow(page, name) and page.text_content("#found h3") == name
        assert "a note with <b>markup</b>" in page.inner_text("#run")
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
        assert page.title() == "stgl report"


def test_lookup_spans_blocks_and_says_where_it_stops(browser, tmp_path, monkeypatch, caplog):
    result = eventful()[1]
    monkeypatch.setattr(lookup, "_BLOCK_CELLS", 2000)
    monkeypatch.setattr(lookup, "MOST_BYTES", 4000)
    held = lookup.packed_vertices(result)["held"]
    assert 200 < held < 1500
    with opened(browser, stgl.report(result, tmp_path / "r.html")) as page:
        assert f"Only the first {held:,} of 1,500" in page.inner_text("#alluvial")
        for vertex in (0, 99, 100, held - 1):
            path = result.labels[result.active[:, vertex], vertex]
            stays = path[np.diff(path, prepend=-2) != 0].tolist()
            assert [int(row[0]) for row in follow(page, str(vertex))] == stays
    assert f"first {held} vertices" in caplog.text


def test_warnings_come_first_and_a_phone_needs_no_sideways_scroll(browser, tmp_path):
    with pytest.warns(stgl.StglWarning):
        result = stgl.cluster(stgl.datasets.block_model(200, 4, 1), method="eigen")
    phone = {"viewport": {"width": 390, "height": 800}}
    with opened(browser, stgl.report(result, tmp_path / "r.html"), **phone) as page:
        assert (
            page.locator("section").first.locator("li").all_text_contents()
            == (result.summary["warnings"])
        )
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_the_pictures_need_no_script(browser, tmp_path):
    path = stgl.report(crowded(), tmp_path / "r.html")
    with opened(browser, path, java_script_enabled=False) as page:
        assert "48 of the 60 snapshots" in page.inner_text("#alluvial")
        assert "4 others" in page.locator("#alluvial .name").all_text_contents()


def test_a_flows_map_moves_with_the_slider(browser, tmp_path):
    result = flow(tmp_path)
    assert main(["report", str(result.path)]) == main(["report", str(result.path)]) == 0
    with opened(browser, result.path / "report.html") as page:
        page.fill("#moment", "2")
        assert page.inner_text("#map output") == "2"
        pixels = page.locator("#map img:visible").evaluate(
            """image => {
                const canvas = new OffscreenCanvas(16, 8).getContext("2d");
                canvas.drawImage(image, 0, 0);
                return [...canvas.getImageData(0, 0, 16, 8).data];
            }"""
        )
    expected = [[rgb(colour(c)) for c in row] for row in result.labels[2].reshape(16, 8).T[::-1]]
    np.testing.assert_array_equal(np.reshape(pixels, (8, 16, 4))[..., :3], expected)


def test_the_page_of_an_unsaved_result_outlives_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert stgl.report(meeting()[1]).resolve() == tmp_path / "report.html"
    with pytest.raises(stgl.StorageError, match="overwrite"):
        stgl.report(meeting()[1])
