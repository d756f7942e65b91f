"""Files that are easily misread, each against what its format says that it holds."""

import warnings

import numpy as np
import pytest

import stgl_dist as stgl
from tests.graph.samples import date, edges, expected, rows, saved, text
from tests.graph.test_more_formats import workbook

pytestmark = pytest.mark.filterwarnings("error::stgl_dist.StglWarning")


def gexf(*graphs):
    return f'<gexf xmlns="http://gexf.net/1.3">{"".join(graphs)}</gexf>'


def graph(labels, time=None, ids="012", top="", edge=""):
    """An edge between the first two nodes."""
    nodes = "".join(f'<node id="{k}" label="{x}"/>' for k, x in zip(ids, labels, strict=True))
    when = f'mode="slice" timestamp="{time}"' if time else ""
    edge = f'<edge source="{ids[0]}" target="{ids[1]}" {edge}/>'
    return f"<graph {when}>{top}<nodes>{nodes}</nodes><edges>{edge}</edges></graph>"


@pytest.mark.parametrize("ids", ["012", "759"])
def test_gexf_files_are_matched_by_label(tmp_path, ids):
    for year, labels in (2020, "abc"), (2021, "cba"):
        saved(tmp_path, gexf(graph(labels, ids=ids)), f"{year}.gexf")
    assert edges(stgl.read(tmp_path)) == expected([("a", "b", 0, 1), ("c", "b", 1, 1)])


def test_gexf_slices_have_their_own_times(tmp_path):
    slices = graph("abc", 2034), graph("cba", 2031)
    files = [saved(tmp_path, gexf(each), f"{k}.gexf") for k, each in enumerate(slices)]
    for data in files, saved(tmp_path, gexf(*slices)):
        found = stgl.read(data)
        assert found.times.tolist() == [2031, 2034]
        assert edges(found) == expected([("c", "b", 0, 1), ("a", "b", 1, 1)])


def test_gexf_default_weight_and_last_moment(tmp_path):
    top = (
        '<attributes class="edge"><attribute id="w" title="weight"><default> 5 </default>'
        '</attribute><attribute id="x" title="age"><default>7</default></attribute></attributes>'
    )
    found = stgl.read(saved(tmp_path, gexf(graph("abc", top=top, edge='start="1" end="3"'))))
    assert found.times.tolist() == [1, 3] and edges(found)[1][0, 1] == 5


@pytest.mark.parametrize(
    ("key", "first"),
    [
        ('for="all" attr.name="weight" attr.type="double"><default>5</default></key>', 5),
        ('attr.name="weight" attr.type="int"><default>5</default></key>', 5),
        ('for="edge" attr.name="weight" attr.type="double"><default/></key>', 1),
        ('for="edge"/>', 1),
    ],
)
def test_graphml_keys_defaults_and_mixed_edges(tmp_path, key, first):
    path = saved(
        tmp_path,
        f'<graphml xmlns:x="x"><key id="t" attr.name="time" attr.type="int"/><key id="weight" {key}'
        '<graph edgedefault="undirected"><node id="a"/><node id="b"/>'
        '<edge source="a" target="b"><data key="t">1</data></edge>'
        '<edge source="b" target="c" directed="true"><data key="t">2</data>'
        '<data key="weight">2</data></edge></graph></graphml>',
    )
    assert edges(stgl.read(path)) == [{("a", "b"): first, ("b", "a"): first}, {("b", "c"): 2}]
    assert edges(stgl.read(path, directed=False)) == expected(
        [("a", "b", 1, first), ("b", "c", 2, 2)]
    )


def test_pajek_project_with_a_partition_first(tmp_path):
    content = "*Partition p\n*Vertices 2\n1\n2\n*Network n\n*Vertices 2\n1 a\n2 b\n*Arcs\n1 2 4\n"
    paths = [saved(tmp_path, content, f"{k}.paj") for k in (1, 2)]
    assert edges(stgl.read(paths)) == [{("a", "b"): 4}] * 2


def test_cells_that_wrap_or_start_like_comments(tmp_path):
    table = [["source", "target", "edge\nweight", "time"], ["#1", "a\rb", 2, 1], ["c", "#1", 3, 2]]
    found = stgl.read(workbook(tmp_path / "a.xlsx", Edges=table))
    assert edges(found) == expected([("#1", "a b", 1, 2), ("c", "#1", 2, 3)])


def test_half_a_matrix(tmp_path):
    np.save(tmp_path / "a.npy", upper := np.triu(np.arange(18.0).reshape(2, 3, 3)))
    for data in tmp_path / "a.npy", upper:
        with pytest.warns(stgl.StglWarning, match="one side of its diagonal.*--undirected"):
            assert stgl.read(data).directed
        whole = stgl.read(data, directed=False)[0].toarray()
        assert whole.tolist() == [[0, 1, 2], [1, 4, 5], [2, 5, 8]]


@pytest.mark.parametrize("name", ["subject", "mouse"])
def test_several_records_in_one_table(tmp_path, name):
    parts = [text(rows(seed=k), f"s{k},{{s}},{{t}},{{d}}", None) for k in (1, 2)]
    with pytest.warns(stgl.StglWarning, match=f"separate the rows.*--by {name}"):
        stgl.read(saved(tmp_path, f"{name},source,target,time\n" + "".join(parts)))


def test_distances(tmp_path):
    path = saved(tmp_path, "u,v,t,distance\na,b,1,4\na,a,1,0\nb,c,2,0.5\n")
    with pytest.warns(stgl.StglWarning, match="larger weight means closer.*--distance"):
        stgl.read(path, weight="distance")
    found = stgl.read(path, weight="distance", distance=True)
    assert edges(found) == expected([("a", "b", 1, 0.25), ("b", "c", 2, 2)])
    with pytest.raises(stgl.InputError, match="line 2: the weight '0' is no distance"):
        stgl.read(saved(tmp_path, "u,v,t,w\na,b,1,0\n"), distance=True)
    matrices = [np.array([[0, 4, np.inf], [4, 0, 2], [np.inf, 2, 0]])] * 2
    assert stgl.read(matrices, distance=True)[0].data.tolist() == [0.25, 0.25, 0.5, 0.5]


def test_an_end_makes_a_snapshot(tmp_path):
    found = stgl.read(saved(tmp_path, "u,v,start,end\na,b,1,\nb,c,1,5\nc,d,2,7\n"))
    assert found.times.tolist() == [1, 2, 5, 7] and found.entries.tolist() == [4, 6, 4, 2]


def test_year_and_month_in_one_number(tmp_path):
    path = saved(tmp_path, "period,u,v\n202111,a,b\n202112,a,c\n202201,b,c\n202204,a,b\n")
    quarters = stgl.read(path, window="1q").times.astype("datetime64[M]").astype(str)
    assert quarters.tolist() == ["2021-10", "2022-01", "2022-04"]
    with pytest.warns(stgl.StglWarning, match="%Y%m"):
        stgl.read(path, window=3)


@pytest.mark.parametrize("times", [[5], [0.1, 0.3, 0.7], [date(0), date(1), date(3)]])
def test_our_own_gexf_reads_back_as_it_was(tmp_path, times):
    warnings.filterwarnings("ignore", ".*only one snapshot")
    pairs = [(u, v) for u in range(12) for v in range(u) if u // 6 == v // 6]
    given = stgl.read([(u, v, t) for k, t in enumerate(times) for u, v in pairs[k:]])
    back = stgl.read(stgl.export(stgl.cluster(given), tmp_path / "a.gexf", data=given))
    assert back.times.tolist() == given.times.tolist() and edges(back) == edges(given)
