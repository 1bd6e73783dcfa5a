from contextlib import suppress

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peeropt_core.errors import InputError
from peeropt_core.graphs.epoch_graph import blueprint
from peeropt_core.graphs.spec import NetworkSpec

NAMES, EDGES = ("Oslo", "São Paulo", "Rome"), ((0, 1), (1, 2))
GML = """Creator "yEd"
# comment
graph
[
  directed 1
  node [ id 5 label "Oslo" ]
  node [ id 2 label "S&#227;o Paulo" ]
  node [ id 9 label "Rome" ]
  edge [ source 5 target 2 ] edge [ source 5 target 2 ] edge [ source 2 target 5 ]
  edge [ source 9 target 2 ] edge [ source 9 target 9 ]
]"""
GRAPHML = """<?xml version="1.0" encoding="utf-16"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="k" for="node" attr.name="label" attr.type="string"/><graph edgedefault="undirected">
<node id="Oslo"/><node id="n1"><data key="k">São Paulo</data></node><node id="Rome"/>
<edge source="Oslo" target="n1"/><edge source="n1" target="Oslo"/><edge source="n1" target="Rome"/>
</graph></graphml>"""


def read(folder, text, name="graph.txt", encoding="utf-8", **keys):
    (folder / name).write_bytes(text.encode(encoding))
    return blueprint(NetworkSpec(graph=str(folder / name), **keys), None, 0)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize(
    "text",
    [
        '# sites\nOslo  "São Paulo"  # sea cable\n"São Paulo" Rome\nRome Rome\nRome "São Paulo"',
        "Source,Target,Type\nOslo, São Paulo,fibre\nSão Paulo,Rome,radio\n,,\n",
        "Oslo;São Paulo;1,5\nSa\u0303o Paulo;Rome;2\n",
        "Oslo\tSão Paulo\n\nSão Paulo\tRome\t\n",
        "Links from one site to the next\nOslo;São Paulo\nSão Paulo;Rome\n",
        "Backbone,\nAs of May, 2024\n\nsource,target\nOslo,São Paulo\nSão Paulo,Rome\n",
        'Our links\n\nOslo "São Paulo"\n"São Paulo" Rome\n',
        GML,
        GML.replace("&#227;", "ã").replace("directed 1", "multigraph 1"),
        GRAPHML,
    ],
)
def test_named_graphs_read_as_the_clean_one(tmp_path, text, encoding, end):
    plan = read(tmp_path, text.replace("\n", end), encoding=encoding)
    assert (plan.names, plan.edges, plan.named, plan.open) == (NAMES, EDGES, True, False)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n0 1",
        "A line of 3 sites, from 0 to 2\n1 2\n0 1",
        "% from one\n1 2 0.5 1700000000\n2 3 0.1 1700000001\n",
        "# FromNodeId\tToNodeId\n9\t10\n10 200\n10\t9\n",
        "0 1 {'weight': 4, 'kind': 'a b'}\n1 2 {}\n",
        "id,Target,Source\n7,0,1\n8,1,2\n",
        "left,right\n0,1\n1.0,2.0\n",
        "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n",
        "graph [ node [ id 1 ] node [ id 0 ] node [ id 2 ]\n"
        "edge [ source 0 target 1 ] edge [ source 2 target 1 ] ]",
    ],
)
def test_numbered_nodes_are_ranked_by_number(tmp_path, text):
    plan = read(tmp_path, text)
    assert (plan.agents, plan.edges, plan.named) == (3, EDGES, False)


def test_a_first_link_is_not_taken_for_a_header(tmp_path):
    assert read(tmp_path, "site1 site2\nsite2 site3\n").names == ("site1", "site2", "site3")


def test_nodes_with_one_label_stay_apart(tmp_path):
    assert read(tmp_path, GML.replace("Rome", "Oslo")).names == ("Oslo-5", "São Paulo", "Oslo-9")


def test_names_reorder_or_rename_the_nodes(tmp_path):
    assert read(tmp_path, GML, names=("Rome", "Oslo", "São Paulo")).edges == ((0, 2), (1, 2))
    assert read(tmp_path, GML, names=("a", "b", "c")).edges == EDGES
    with pytest.raises(InputError, match="'Roma'"):
        read(tmp_path, GML, names=("Roma", "Oslo", "São Paulo"))


@pytest.mark.parametrize(
    ("name", "reader", "agents"),
    [
        ("Abilene.gml", nx.read_gml, 11),
        ("Geant2012.graphml", nx.read_graphml, 40),
        ("karate.edgelist", lambda path: nx.read_edgelist(path, nodetype=int), 34),
    ],
)
def test_published_graphs_match_networkx(real_data, name, reader, agents):
    path = real_data / "graphs" / name
    plan, graph = blueprint(NetworkSpec(graph=str(path)), agents, 0), reader(path)
    graph = nx.relabel_nodes(nx.Graph(graph), nx.get_node_attributes(graph, "label"))
    labels = plan.names if plan.named else range(agents)
    assert nx.utils.edges_equal([(labels[a], labels[b]) for a, b in plan.edges], graph.edges)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "holds no graph"),
        ("0 1\n\n2\n", "line 3: a link needs two nodes"),
        ("a b\nNew York b\n", "line 2: 3 cells"),
        ("0 1\n1 2\n2 O\n", "line 3: 'O' is not a whole number"),
        ("Oslo Rome\nrome Bonn\n", "line 2: 'rome' and 'Rome'"),
        ("0,1\n#REF!,2\n", "line 2: #REF! is a spreadsheet's error"),
        ('a,"b\nc",d\n', "line 1: a quote is not closed"),
        ("0 1 0\n1 0 1\n0 1 0\n", "looks like a matrix"),
        ("a b\nc d\n", r"disconnected.*\[a, b\], \[c, d\]"),
        ("a b\nc d\nd e\n", r"disconnected.*\[a, b\]"),
        ("a b\nc c\n", r"disconnected.*\[c\]"),
        (GML.replace("id 9", "id ?"), "not valid GML.*line 8"),
        (GML.replace("source 9", "source 7"), "not valid GML.*undefined source 7"),
        (GRAPHML.replace("</node>", ""), "not valid GraphML.*line 6"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        pytest.param("".join(f"0 {i}\n" for i in range(2001)), "2,000 agents", id="large"),
    ],
)
def test_a_bad_graph_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@given(st.sampled_from([GML, GRAPHML, 'a,b\nb,"c"\n', "0 1\n1 2\n"]), st.data())
def test_a_damaged_file_is_refused_or_connected(tmp_path_factory, text, data):
    at = data.draw(st.integers(0, len(text)))
    damaged = text[:at] + data.draw(st.text('01a"[]<#,\t\n ', max_size=3)) + text[at + 2 :]
    with suppress(InputError):
        plan = read(tmp_path_factory.getbasetemp(), damaged)
        assert plan.agents == 1 or nx.is_connected(nx.Graph(list(plan.edges)))
        assert len(set(plan.names)) == plan.agents
