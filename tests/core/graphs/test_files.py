"""Graph files as NetworkX and spreadsheets write them."""

import networkx
import pytest

from abnet.base.errors import InputError
from abnet.core.graphs.graph import build_graph

NAMES = ["north", "east", "south"]
EDGES = [("north", "east"), ("east", "south"), ("south", "north"), ("north", "south")]
WRITERS = [networkx.write_edgelist, networkx.write_gml, networkx.write_graphml]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [networkx.DiGraph, networkx.MultiDiGraph])
@pytest.mark.parametrize("write", WRITERS)
def test_a_file_gives_the_graph_that_was_written(tmp_path, write, kind):
    graph = kind()
    graph.add_edges_from(EDGES, colour="red, or {blue}")
    write(graph, tmp_path / "graph")
    assert build_graph(tmp_path / "graph", NAMES) == build_graph(EDGES, NAMES)


@pytest.mark.parametrize("write", WRITERS[1:])
def test_an_undirected_edge_goes_both_ways(tmp_path, write):
    write(networkx.Graph(EDGES), tmp_path / "graph")
    assert build_graph(tmp_path / "graph", NAMES) == build_graph("complete", NAMES)


@pytest.mark.parametrize("write", [*WRITERS, networkx.write_weighted_edgelist])
def test_weights_are_left_unused_with_a_warning(tmp_path, write):
    write(networkx.DiGraph([(*edge, {"weight": 0.5}) for edge in EDGES]), tmp_path / "graph")
    with pytest.warns(UserWarning, match="weights .* are not used"):
        assert build_graph(tmp_path / "graph", NAMES) == build_graph(EDGES, NAMES)


@pytest.mark.parametrize("header", ["from,to", "Source;Target", '"from","to"'])
def test_a_header_is_skipped(tmp_path, header):
    (tmp_path / "graph").write_text("\n".join([header, *map(",".join, EDGES)]))
    assert build_graph(tmp_path / "graph", NAMES) == build_graph(EDGES, NAMES)


@pytest.mark.parametrize("text", ["<graphml><graph", "graph [ node [ id", "north east south", "north east {oops"])
def test_a_broken_file_is_named(tmp_path, text):
    (tmp_path / "broken").write_text(text)
    with pytest.raises(InputError, match="broken"):
        build_graph(tmp_path / "broken", NAMES)


def test_attributes_do_not_hide_the_edges(tmp_path):
    names = ["p", "q", "r"]
    ring = networkx.cycle_graph(names, networkx.DiGraph)
    networkx.set_edge_attributes(ring, "#00ff00", "colour")
    networkx.write_edgelist(ring, tmp_path / "edges")
    for kind, labels in {"same": "xxy", "titles": "xyz"}.items():
        networkx.set_node_attributes(ring, dict(zip(names, labels, strict=True)), "label")
        networkx.write_graphml(ring, tmp_path / kind)
    for path in tmp_path.iterdir():
        assert set(build_graph(path, names).named_edges) == set(ring.edges), path.name
