"""The report, in a real browser that opens nothing but the page."""

import os
import re
import shutil
from collections import Counter
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray

import stgl_dist as stgl
from stgl_dist.cli.main import main
from stgl_dist.reporting import api as report
from stgl_dist.reporting import lookup
from stgl_dist.results.colours import colour, rgb
from tests.examples import AWKWARD, flow, meeting
from tests.labelled import labelled, planted, wandering
from tests.support import cannot_run

TOWN = wandering(4000, 8, 130)  # more communities than a table shows at once, or the diagram draws
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None:
        cannot_run("no browser: install the chromium package")
    with sync_playwright() as playwright:
        # Chromium's sandbox does not start as root.
        launched = playwright.chromium.launch(
            executable_path=program, chromium_sandbox=os.geteuid() != 0
        )
        launched.new_context(offline=True)  # which pages share, since a new one is slow
        yield launched


@contextmanager
def opened(browser, path, anchor="", **options):
    """The page, offline. It must ask for no other file and raise no error or dialog."""
    page = browser.new_page(offline=True, **options) if options else browser.contexts[0].new_page()
    faults, address = [], path.resolve().as_uri()
    page.on("request", lambda r: r.url.startswith((address, "data:", "blob:")) or faults.append(r))
    for event in ("pageerror", "console", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.goto(address + anchor)
    if options.get("java_script_enabled", True):
        page.wait_for_selector("#picked h3")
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


def cells(page, where):
    return page.locator(f"{where} tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    )


def pick(page, selector, cluster):
    page.locator(selector).first.click()
    page.wait_for_selector(f"#picked h3 a:text-is('{cluster}')")


def searched(page, query):
    """The communities listed, once the list has been made anew."""
    page.evaluate("document.querySelector('#community-list tbody').append(make('tr.stale'))")
    page.fill("#community", query)
    page.wait_for_selector("tr.stale", state="detached")
    return {int(row[0]) for row in cells(page, "#community-list")}


def roster(page, t):
    """The ids under each heading of the picked community, once they are those of snapshot t."""
    page.wait_for_selector(f".lists[data-snapshot='{t}']")
    lines = page.locator(".lists > div").evaluate_all(
        """lines => lines.map(line => [
            line.className + (line.querySelector('b a')?.textContent ?? ''),
            [...line.querySelectorAll('button.vertex')].map(button => Number(button.title)),
        ])"""
    )
    return {heading: set(ids) for heading, ids in lines}


def titles(page, marks):
    return page.locator(f"{marks} > title").all_text_contents()


def path_of(vertex):
    return TOWN[TOWN[:, vertex] >= 0, vertex].tolist()


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """The result, and its page. Names come twice, and a vertex's ward is its first community."""
    folder, vertices = tmp_path_factory.mktemp("town"), np.arange(4000)
    result = labelled(folder, TOWN)
    names = {"Name": [f"Pat {v % 3990}" for v in vertices], "id": vertices}
    table = pd.DataFrame({"ward": [f"ward {v % 130:03d}" for v in vertices]} | names)
    table.assign(floor=vertices // 1999)[::-1].to_csv(folder / "names.csv", index=False, sep=";")
    assert main(["report", str(folder), "--names", str(folder / "names.csv")]) == 0
    return result, folder / "report.html"


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    """Few enough communities for the diagram to draw all, with many splits, merges and absences."""
    labels = wandering(600, 25, 6, moving=0.02)
    result = labelled(tmp_path_factory.mktemp("village"), labels)
    return result, stgl.report(result), labels


def test_every_events_size_is_that_of_its_ribbon_its_trade_and_its_moves(browser, village):
    result, path, _ = village
    moves = result.table("moves")
    events = [event for event in result.events if event["others"]]
    assert {event["kind"] for event in events} == {"split", "merge"} and len(events) >= 8
    with opened(browser, path) as page:
        listed = cells(page, "#events")
        assert (sizes := [int(row[2]) for row in listed]) == sorted(sizes, reverse=True)
        assert sorted(sizes) == sorted(result.table("events")["size"])
        ribbons = "\n".join(titles(page, ".ribbon"))
        for event in events:
            t, (other,) = event["snapshot"], event["others"]
            a, b = (event["cluster"], other)[:: 1 if event["kind"] == "split" else -1]
            page.select_option("#kind", event["kind"])
            (size,) = (int(row[2]) for row in cells(page, "#events") if row[0] == str(t))
            assert re.search(rf"→ {t}: (\d+) move from {a} to {b}\b", ribbons)[1] == str(size)
            traded = moves[(moves["from"] == a) & (moves["to"] == b)]
            assert (traded.snapshot == t).sum() == size
            pick(page, f"#events a[href='#community-{a}-at-{t}']", a)
            assert len(roster(page, t)[f"left{b}"]) == min(size, 100)
            assert f"Left for {b} ({size})" in page.inner_text(".lists")
            assert {row[0]: row[3] for row in cells(page, ".trade")}[str(b)] == str(len(traded))
        assert "of them after an absence" in ribbons


def test_a_block_leads_to_its_members_and_to_who_joined_and_left(browser, village):
    _, path, labels = village
    earlier = pd.DataFrame(labels).where(labels >= 0).ffill().shift().fillna(-1).to_numpy(int)
    with opened(browser, path) as page:
        pick(page, "#alluvial rect[data-community='1'][data-snapshot='1']", 1)
        for t in (1, 0, 9, 24):
            if t != 1:
                page.select_option("#snapshot", str(t))
            now, was, returns = labels[t], earlier[t], (labels[t:] >= 0).any(axis=0)
            expected = {
                "members": now == 1,
                "new": (now == 1) & (was < 0) & (t > 0),
                "silent": (was == 1) & (now < 0) & returns,
                "gone": (labels[t - 1] == 1) & ~returns,
            }
            for c in set(labels.ravel()) - {-1, 1}:
                expected[f"joined{c}"] = (was == c) & (now == 1)
                expected[f"left{c}"] = (was == 1) & (now == c)
            roster(page, t)
            for more in page.locator(".lists button.plain:visible").element_handles():
                more.click()
            assert roster(page, t) == {
                kind: set(np.flatnonzero(who)) for kind, who in expected.items() if who.any()
            }
        assert page.url.endswith("#community-1-at-24")


def test_the_page_shows_what_a_run_found_and_which_snapshots_stand_out(browser, tmp_path):
    matrices, _ = planted(0, M=40)
    result = stgl.cluster(matrices, restarts=2)
    table = result.table("snapshots", data=matrices)
    with opened(browser, stgl.report(result, tmp_path / "r.html", data=matrices)) as page:
        assert page.inner_text("h1") == f"{result.n_clusters} communities among 300 vertices"
        assert page.locator("#alluvial svg > rect").count() == np.count_nonzero(result.sizes)
        largest = {int(row[0]): row[3] for row in cells(page, "#community-list")}
        assert largest == {c: f"{size:,}" for c, size in enumerate(result.sizes.max(axis=0))}
        assert f"k = {result.summary['choice_of_k']['chosen']} was" in page.inner_text("#evidence")
        supports = sorted(f"{event['support']:.2f}" for event in result.events)
        assert sorted(row[3] for row in cells(page, "#events")) == supports != []
        odd = table.anomaly.dropna().to_dict()
        assert {int(row[0]): row[2] for row in cells(page, "#unusual")} == odd != {}
        drawn = [title.split()[-1] for title in titles(page, "[aria-label=Surprise] rect")]
        np.testing.assert_allclose(np.array(drawn[1:], float), table.surprise[1:], atol=1e-3)
        assert f"is {result.modularity(data=matrices):.3f}." in page.inner_text("#snapshots")
    with opened(browser, stgl.report(result, tmp_path / "bare.html")) as page:
        assert "need the edges" in page.inner_text("#snapshots")


def test_levels_are_switched_and_serve_every_command(browser, tmp_path, capsys):
    rng, group = np.random.default_rng(0), np.arange(240) // 20
    chance = 0.002 + 0.12 * (group[:, None] // 4 == group // 4) + 0.5 * (group[:, None] == group)
    upper = np.triu(rng.random((6, 240, 240)) < chance, 1)
    out = tmp_path / "out"
    result = stgl.cluster(list(upper | upper.transpose(0, 2, 1)), output=out, restarts=2)
    assert result.hierarchy == [12, 3]
    pd.DataFrame({"vertex": range(240), "name": AWKWARD[1]}).to_csv(tmp_path / "n.csv", index=False)
    assert main(["report", str(out), "--level", "-1", "--names", str(tmp_path / "n.csv")]) == 0
    with opened(browser, out / "report.html") as page:
        for level, k in ((1, 3), (0, 12), (1, 3)):
            page.click(f"#levels :text('Level {level}')")
            page.wait_for_selector(f"h1:text('{k} communities')")
            assert len(roster(page, 5)["members"]) == 240 // k
            assert [row[-1] for row in cells(page, "#community-list")] == [
                f"{x:.2f}" for x in result.at_level(level).summary["support"]
            ]
            assert f"this is level {level}. The restarts agree" in page.inner_text("#evidence")
            assert page.locator("img").count() == 0

    np.save(tmp_path / "truth.npy", group // 4)
    for words in (
        ["score", "--truth", tmp_path / "truth.npy"],
        ["plot", "sizes", "--dpi", "30"],
        ["export", "--table", "snapshots", "-o", tmp_path / "s.csv"],
    ):
        assert main([words[0], str(out), *map(str, words[1:]), "--level", "1"]) == 0
    assert "ARI 1.000" in capsys.readouterr().out and (out / "plots/level-1/sizes.png").exists()
    assert set(pd.read_csv(tmp_path / "s.csv").communities) == {3}
    assert main(["score", str(out), "--level", "2"]) == 2
    with pytest.raises(stgl.StorageError, match="part of the result"):
        stgl.export(out, out / "events.csv", level=1, overwrite=True)
    with pytest.raises(stgl.StorageError, match="part of the result"):
        stgl.export(stgl.load_result(out).at_level(1), out / "events.csv", overwrite=True)


def test_growth_says_since_when(browser, tmp_path):
    labels = np.array([np.where(np.arange(40) < size, 0, -1) for size in (10, 10, 12, 14, 25, 25)])
    with opened(browser, stgl.report(labelled(tmp_path, labels))) as page:
        assert [row[-1] for row in cells(page, "#events")] == [
            "community 0 has grown from 10 to 25 members since 1"
        ]


@pytest.mark.parametrize(
    ("criterion", "second", "entries", "verdict"),
    [
        (
            "description length",
            20.0,
            {"clear": True},
            "is clear. Of those tried, k = 33 is next, with 80.0",
        ),
        (
            "description length",
            99.5,
            {"clear": False},
            "not clear. Of those tried, k = 33 is next, with 0.5",
        ),
        (
            "relative eigengap",
            99.5,
            {},
            "not clear. It scores 100, and the next best, k = 33, 99.5",
        ),
    ],
)
def test_the_evidence_says_whether_k_is_clear(
    browser, tmp_path, criterion, second, entries, verdict
):
    tried = [{"k": k, "score": x} for k, x in {1: 0.0, 2: 100.0, 33: second, 65: 10.0}.items()]
    choice = {"chosen": 2, "criterion": criterion, "candidates": tried, "runners_up": [33]}
    correlations = {"by_snapshot": [[0.9, 0.2], [None, None], [0.8, None]], "counts": [2, 0, 2]}
    result = labelled(
        tmp_path,
        np.tile([0, 1], (3, 5)),
        choice_of_k=choice | entries | {"no_structure": False},
        agreement=0.42,
        **({"levels": tried} if entries else {}),
        correlations=correlations | {"null": [0.3, None, 0.25]},
    )
    with opened(browser, stgl.report(result)) as page:
        assert verdict in page.inner_text("#evidence") and "0.42" in page.inner_text("#evidence")
        dots = page.locator("[aria-label='Score of each k'] circle").all()
        gaps = np.diff([float(dot.get_attribute("cx")) for dot in dots])
        np.testing.assert_allclose(gaps / gaps[0], [1, 31, 32], rtol=0.01)
        assert titles(page, "[aria-label=Correlations] rect") == [
            "0: 0.900, 0.200; shuffled 0.300; groups: 2",
            "1: no value; groups: 0",
            "2: 0.800; shuffled 0.250; groups: 2",
        ]


def test_the_keyboard_reads_the_charts_and_the_focus_follows_the_pick(browser, village):
    result, path, _ = village
    with opened(browser, path) as page:

        def after(section, *keys):
            for key in keys:
                page.keyboard.press(key)
            return page.inner_text(f"{section} .readout")

        page.keyboard.press("Tab")
        top = re.fullmatch(r"0: (\d+) vertices in (\d+) Details", after("#alluvial", "ArrowRight"))
        assert int(top[1]) == result.sizes[0, int(top[2])]
        assert after("#alluvial", "ArrowRight").startswith("0 → 1: ")
        block = re.match(
            r"1: (\d+) vertices in (\d+)", after("#alluvial", "ArrowRight", "ArrowDown")
        )
        assert int(block[1]) == result.sizes[1, int(block[2])]
        page.keyboard.press("Enter")
        assert f"Members ({block[1]})" in (roster(page, 1) and page.inner_text(".lists"))
        assert page.evaluate("document.activeElement.id") == "picked"
        last = result.sizes[-1, int(block[2])]
        assert after("#picked", "Tab", "Tab", "End").startswith(f"24: {last} members")
        page.keyboard.press("Escape")
        assert page.evaluate("document.activeElement.ariaLabel") == "Alluvial diagram"
        page.focus("#sizes svg")
        counts = re.findall(r"(\d+) in (\d+)", after("#sizes", "Home", "ArrowRight"))
        assert {int(c): int(size) for size, c in counts} == dict(enumerate(result.sizes[1]))


def test_on_a_phone_a_tap_reads_the_panel_opens_at_its_heading_and_nothing_hides(browser, village):
    result, path, _ = village
    with opened(browser, path, **PHONE) as page:
        block = page.locator("#alluvial rect[data-community='2'][data-snapshot='3']")
        block.tap()
        assert page.inner_text("#alluvial .readout").startswith(f"3: {result.sizes[3, 2]} vertices")
        assert "#" not in page.url
        block.tap()
        roster(page, 3)
        assert 0 <= page.locator("#picked h3").bounding_box()["y"] < 40
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        signs = page.evaluate(
            """[...document.querySelectorAll("main :not(svg, svg *)")]
                .filter(each => each.scrollWidth > each.clientWidth + 1 && each.clientWidth)
                .map(each => getComputedStyle(each.parentNode, "::before"))
                .map(sign => sign.display + sign.content)"""
        )
        assert set(signs) == {'block"← Scroll sideways for the rest →"'}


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


def test_many_communities_are_sorted_and_picked(browser, town):
    (result, path), c = town, 17
    with opened(browser, path) as page:
        assert f"The 60 largest of {result.n_clusters}" in page.inner_text("#alluvial")
        page.click("#community-list th :text('Latest')")
        assert page.inner_text("#community-list .count").startswith(f"100 of {result.n_clusters}")
        page.click("#community-list :text('Show more')")
        latest = [int(row[4]) for row in cells(page, "#community-list")]
        assert latest == sorted(result.sizes[-1].tolist(), reverse=True)
        assert page.locator("#community-list :text('Show more')").is_hidden()
        assert searched(page, f"#{c}") == {c}
        pick(page, "#community-list .gist", c)

        inside = c == TOWN
        share = 100 * inside[:, c::130].sum() / inside.sum()
        assert page.inner_text(".commonest dd").startswith(f"ward {c:03d} ({share:.0f}%)")
        core = [int(each.get_attribute("title")) for each in page.locator(".core button").all()]
        tenure = (inside * result.confidence).sum(axis=0).round()
        assert tenure[core].tolist() == sorted(tenure, reverse=True)[:12]
        steps = Counter(step for v in range(4000) for step in pairwise(path_of(v)))
        trade = {d: [steps[d, c], steps[c, d]] for d in range(result.n_clusters) if d != c}
        shown = {int(row[0]): [int(row[2]), int(row[3])] for row in cells(page, ".trade")}
        assert shown == {d: trade[d] for d in shown}
        assert list(map(sum, shown.values())) == sorted(map(sum, trade.values()))[:-9:-1]
        history = [
            list(map(int, re.findall(r"\d+", each))) for each in titles(page, "#picked rect")
        ]
        _, sizes, joined, left = np.transpose(history)
        assert sizes.tolist() == result.sizes[:, c].tolist()
        assert [joined.sum(), left.sum()] == np.sum(list(trade.values()), axis=0).tolist()

        pick(page, ".trade a", next(iter(shown)))
        page.go_back()
        page.wait_for_selector(f"#picked h3 a:text-is('{c}')")
        page.click(".core button")
        assert page.text_content("#found h3") == f"Pat {core[0]} ({core[0]})"


def test_a_search_finds_the_communities_of_every_match(browser, town):
    with opened(browser, town[1]) as page:
        for query, vertices in {
            "at 123": [123, *range(1230, 1240)],
            "Pat 20 ": [20, *range(200, 210), *range(2000, 2100)],
            "ward 007": range(7, 4000, 130),
            "floor: 2": [3998, 3999],
            "3001": [3001],
            "nobody": [],
        }.items():
            hosts = {c for v in vertices for c in path_of(v)}
            found = searched(page, query)
            if len(hosts) > 100:
                page.click("#community-list :text('Show more')")
                found = {int(row[0]) for row in cells(page, "#community-list")}
            assert found == hosts


def test_a_name_that_several_have_and_a_vertex_outside_the_diagram_are_followed(browser, town):
    with opened(browser, town[1]) as page:
        assert follow(page, "pat 5 ") == []
        assert page.locator("#found button").all_text_contents() == ["Pat 5 (5)", "Pat 5 (3995)"]
        drawn = set(map(int, page.locator("#alluvial .name").all_text_contents()))
        outsider = next(v for v in range(4000) if len(set(path_of(v)) - drawn) == 1)
        assert follow(page, f"{outsider} ")
        (hidden,) = set(path_of(outsider)) - drawn
        assert f"In {hidden}, which the diagram leaves out" in page.inner_text("#found")
        assert page.locator("#trail circle").count() == len(path_of(outsider))


@pytest.mark.parametrize("cut", [False, True])
def test_lookup_spans_blocks_and_says_where_it_stops(
    browser, town, tmp_path, monkeypatch, caplog, cut
):
    result = town[0]
    monkeypatch.setattr(lookup, "_BLOCK_VERTICES", 500)
    path = stgl.report(result, tmp_path / "r.html")
    if cut:
        data = re.search(r'<script id="data".*?</script>', path.read_text())[0]
        limit = path.stat().st_size - len(data) + 20_000
        monkeypatch.setattr(report, "MOST_BYTES", limit)
        assert limit - 5000 < stgl.report(result, path, overwrite=True).stat().st_size <= limit
    with opened(browser, path) as page:
        held = page.evaluate(
            """async () => Promise.all(
                (await verticesWhere(() => () => true)).map(async v => [v.id, await staysOf(v)])
            )"""
        )
        for vertex, stays in held:
            seen = np.flatnonzero(TOWN[:, int(vertex)] >= 0)
            cuts = 1 + np.flatnonzero(np.diff(path_of(int(vertex))))
            runs = [run.tolist() for run in np.split(seen, cuts) if len(run)]
            assert [(s["label"], s["start"], s["last"], s["active"]) for s in stays] == [
                (TOWN[run[0], int(vertex)], run[0], run[-1], len(run)) for run in runs
            ]
            assert cut or [stay["seen"] for stay in stays] == runs
        if not cut:
            assert len(held) == 4000 and "can be looked up" not in page.inner_text("#alluvial")
            return
        assert f"Only {len(held):,} of 4,000" in page.inner_text("#alluvial")
        assert f"only {len(held)} of 4000 vertices" in caplog.text
        assert f"largest of {result.n_clusters} are listed" in page.inner_text("#communities")
        page.select_option("#snapshot", "4")
        lists, c = roster(page, 4), int(page.inner_text("#picked h3 a"))
        there = {int(vertex) for vertex, _ in held if TOWN[4, int(vertex)] == c}
        assert lists["members"] <= there <= lists["members"] | lists["undated"]
        assert "only the vertices that this page holds" in page.inner_text(".lists")
        assert follow(page, page.locator(".core button").first.inner_text())


def test_names_and_attributes_stay_text(browser, tmp_path):
    graph, result = meeting()
    names = [f"{name}!" for name in graph.vertices[::-1]]
    table = pd.DataFrame({"name": names, AWKWARD[1]: AWKWARD[0]}, index=graph.vertices)
    with opened(browser, stgl.report(result, tmp_path / "r.html", names=table)) as page:
        assert page.inner_text(".commonest dt") == AWKWARD[1]
        assert page.inner_text(".commonest dd") == f"{AWKWARD[0]} (100%)"
        assert follow(page, names[-2])
        assert page.text_content("#found h3") == f"{AWKWARD[1]}! ({graph.vertices[-2]})"
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    with pytest.raises(stgl.InputError, match=r"no id in the column 'vertex'.*'x'"):
        stgl.report(result, tmp_path / "other.html", names={"x": "y"})
    with pytest.warns(stgl.StglWarning, match="only 1 of the 24"):
        stgl.report(result, tmp_path / "other.html", names={"007": "James"})


def test_a_notebook_shows_a_few_lines(browser, town, tmp_path):
    result = town[0]
    (tmp_path / "cell.html").write_text(result._repr_html_())
    with opened(browser, tmp_path / "cell.html", java_script_enabled=False) as page:
        assert page.locator("tr").count() < 15
        assert f"{result.sizes.max():,} members at most" in page.inner_text("table")
        assert f"and {result.n_clusters - 5} more" in page.inner_text("table")


def test_warnings_come_first_and_stay_text(browser, tmp_path):
    warnings = ["no community structure was found", AWKWARD[1]]
    result = labelled(tmp_path, np.zeros((1, 5), int), warnings=warnings)
    with opened(browser, stgl.report(result)) as page:
        assert page.locator("section").first.locator("li").all_text_contents() == warnings


def test_the_pictures_need_no_script(browser, village):
    result, path, _ = village
    with opened(browser, path, java_script_enabled=False) as page:
        names = page.locator("#alluvial .name").all_text_contents()
        assert sorted(map(int, names)) == list(range(result.n_clusters))
        assert page.locator("#communities tbody tr").count() == result.n_clusters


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


def test_numbers_follow_their_vortices_on_a_map_in_lon_and_lat(browser, tmp_path):
    """Two vortices, which turn opposite ways, drift east across the date line."""
    days, lat, lon = np.arange(9), np.arange(-34, -25.9, 0.1), np.arange(174, 188.1, 0.1)
    t, y, x = np.meshgrid(days, lat, lon, indexing="ij")
    starts, stretch = np.array([177.5, 182.5]), np.cos(np.radians(30))
    u, v = np.full(t.shape, 0.2 * 111_195 * stretch / 86400), np.zeros(t.shape)
    for start, sense in zip(starts, (1, -1), strict=True):
        east, north = (x - start - 0.2 * t) * stretch, y + 30
        spin = 2 * sense * np.exp(-(east**2 + north**2) / 2)
        u, v = u - spin * north, v + spin * east
    fields = {
        name: (("time", "lat", "lon"), w, {"units": "m/s"}) for name, w in {"u": u, "v": v}.items()
    }
    dates = np.datetime64("2024-01-01", "ns") + days * np.timedelta64(1, "D")
    sea = xarray.Dataset(fields, {"time": dates, "lat": lat, "lon": lon})
    store = stgl.ulam(
        sea, tmp_path / "store", boxes="40x26", particles=4, times="::1d", follow=True
    )
    result = stgl.cluster(store, 2)
    eddies = result.eddies().set_index(["snapshot", "cluster"])
    with opened(browser, stgl.report(result, tmp_path / "r.html")) as page:

        def middle(selector):
            box = page.locator(selector).bounding_box()
            return box["x"] + box["width"] / 2

        assert {"175°E", "180°", "175°W", "30°S"} <= set(page.locator(".mark").all_text_contents())
        zero, east = (middle(f".mark:text-is('{text}')") for text in ("180°", "175°W"))
        page.click("#numbers a:text-is('1')")
        page.wait_for_selector("#numbers .chosen:text-is('1')")
        assert page.evaluate("document.activeElement.parentNode.id") == "numbers"
        for t in (0, len(result.times) - 1):
            page.fill("#moment", str(t))
            for c in (0, 1):
                shown = 180 + 5 * (middle(f"#numbers a:text-is('{c}')") - zero) / (east - zero)
                assert shown == pytest.approx(eddies.lon[t, c] % 360, abs=0.5)
            assert middle(".ring") == pytest.approx(middle("#numbers .chosen"), abs=1)
        tracks = "#sheet polyline:not([style*=none])"
        assert {each.get_attribute("data-set") for each in page.locator(tracks).all()} == {"1"}
        page.check("#every-track")
        assert {each.get_attribute("data-set") for each in page.locator(tracks).all()} == {"0", "1"}


def test_the_page_of_an_unsaved_result_outlives_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert stgl.report(meeting()[1]).resolve() == tmp_path / "report.html"
    with pytest.raises(stgl.StorageError, match="overwrite"):
        stgl.report(meeting()[1])
