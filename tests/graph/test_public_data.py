import gzip
from xml.etree import ElementTree

import pytest

import stgl_dist as stgl

VOTES = {"source": "from_country", "target": "to_country", "time": "year", "weight": "total_points"}


@pytest.mark.parametrize(
    ("name", "options", "vertices", "rows", "directed"),
    [
        ("primaryschool.csv", {"window": "1h"}, 242, 125_773, False),
        ("High-School_data_2013.csv.gz", {"window": "1d"}, 327, 188_508, False),
        ("thiers_2011.csv", {"window": "1h"}, 126, 28_560, False),
        ("CollegeMsg.txt.gz", {"window": "7d"}, 1899, 59_835, False),
        ("out.opsahl-ucsocial", {"window": "7d"}, 1899, 59_835, True),
        ("college-messages-dates.csv.gz", {"window": "7d"}, 1899, 59_835, False),
        ("email-Eu-core-temporal-Dept3.txt.gz", {"window": "30d"}, 89, 12_216, False),
        ("soc-sign-bitcoinalpha.csv.gz", {"window": "1y", "negative": "drop"}, 3783, 24_186, False),
        ("fb-forum.edges", {"window": "1mo"}, 899, 33_720, False),
        ("pubmed-edges.csv.gz", {}, 19_717, 44_335, False),
        ("eurovision-votes.csv.gz", VOTES, 52, 47_007, False),
    ],
)
def test_files_as_downloaded(public_data, name, options, vertices, rows, directed):
    graph = stgl.read(public_data / "graphs" / name, **options)
    assert (graph.n_vertices, graph.info["rows"], graph.directed) == (vertices, rows, directed)


def test_gexf_weights_add_up_to_the_files_own_totals(public_data):
    path = public_data / "graphs" / "ht2009_15min.gexf.gz"
    timed = sum(stgl.read(path, window="1h"))
    with gzip.open(path) as file:
        totals = ElementTree.parse(file).iterfind(".//{*}edge//{*}attvalue[@for='1']")
    assert (timed.shape[0], timed.nnz) == (113, 2 * 2163)
    assert timed.sum() == 2 * sum(int(total.get("value")) for total in totals)


def test_ratings_are_refused_with_the_way_out(public_data):
    with pytest.raises(stgl.InputError, match=r"negative \(1,536 rows.*--negative drop"):
        stgl.read(public_data / "graphs" / "soc-sign-bitcoinalpha.csv.gz")
