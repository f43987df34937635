"""Graphs as people have them: from other tools, with labels, and with repeats."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hivabm
from tests.helpers import INDIVIDUAL_ENGINES, assert_mean, sis, small

START = {"S_c": 8, "I_c": 0, "S_sw": 3, "I_sw": 1}
CONTACTS = "fsw,client,venue\nAna,1,0\nAna,2,0\nAna,2,5\nBea,2,7\n1,3,9\n"
COLUMNS = {"first": "client", "second": "fsw"}


@pytest.fixture
def read(tmp_path):
    def scenario(text, one_pool=False, **layer):
        (tmp_path / "edges.csv").write_text(text)
        layer = {"edges": tmp_path / "edges.csv", "duration": "inf", **layer}
        if one_pool:
            return hivabm.scenario(sis(20, 1), network={"all": layer})
        return with_graph(**layer)

    return scenario


def with_graph(**layer):
    network = {"commercial": {"duration": "inf", **layer}}
    return hivabm.scenario("voulgarelis-constant", init=START, years=1, network=network)


def couples(case, engine="mesa", seed=1):
    """The starting partnerships, by label if there are any."""
    table = hivabm.simulate(case, engine=engine, seed=seed, times=[0]).history.partnerships()
    columns = ["first_label", "second_label"] if "first_label" in table else ["first", "second"]
    return sorted(table[columns].itertuples(index=False, name=None), key=str)


@pytest.mark.parametrize(
    "text",
    [
        "0 8 {}\n3 11 {}\n",
        "0 8 {'weight': 1, 'kind': 'a b'}\n1 8 {'weight': 0}\n3 11 {}\n",
        "0 8 1.0\n3 11 1.0\n",
        "# written by NetworkX\n0 8\n3 11\n",
        '"","V1","V2"\n"1",0,8\n"2",3,11\n',
        '"";"X1";"X2"\n"1";0;8\n"2";3;11\n',
        '"from" "to"\n"1" 0 8\n"2" 3 11\n',
        ",0,1\n0,0,8\n1,3,11\n",
        "0,1\n0,8\n3,11\n",
        ",source,target\n0,0,8\n1,11,3\n2,3,11\n",
        "Source,Target,Type,Id,Label,timeset,Weight\n0,8,Undirected,0,,,1\n1,8,Undirected,1,,,0\n"
        "3,11,Undirected,2,,,1\n",
        "source target weight\n0 8 1\n3 11 1\n",
        "client,fsw\n0,8\n3,11\n",
    ],
    ids=range(13),
)
def test_what_other_tools_write_by_default(read, text):
    assert couples(read(text)) == [(0, 8), (3, 11)]


def test_pandas_header_is_no_edge_in_one_pool(read):
    assert couples(read(",0,1\n0,2,5\n1,3,7\n2,4,19\n", one_pool=True)) == [(2, 5), (3, 7), (4, 19)]
    with pytest.raises(hivabm.InputError, match="could be a row number"):
        read("0,2,5\n1,3,7\n2,4,19\n", one_pool=True)


def test_numbers_from_one_are_queried_and_can_be_declared(read):
    text = '"","from","to"\n"1",1,9\n"2",4,11\n'
    with pytest.warns(UserWarning, match="numbered_from"):
        assert couples(read(text)) == [(1, 9), (4, 11)]
    case = read(text, numbered_from=1)
    assert case.graphs["commercial"].edges.tolist() == [[0, 8], [3, 10]]
    assert couples(case) == [(1, 9), (4, 11)]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,day\n0,8,3\n1,8,700\n",
        "source,target,visitDate\n0,8,3\n1,8,700\n",
        "source,target,seen\n0,8,2019-05-01\n1,8,2021-01-30\n",
        "0 8 {'year': 2019}\n1 8 {'year': 2021}\n",
    ],
)
def test_dates_are_named_as_dropped(read, text):
    with pytest.warns(UserWarning, match="the dates in .* are dropped"):
        assert couples(read(text)) == [(0, 8), (1, 8)]


def test_dates_are_noticed_in_a_table_and_a_graph_but_a_rate_is_none():
    table = pd.DataFrame({"source": [0, 1], "target": [8, 8], "start": [1.5, 4]})
    for edges in (table, nx.from_pandas_edgelist(table, edge_attr=True)):
        with pytest.warns(UserWarning, match="the dates in 'start' are dropped"):
            with_graph(edges=edges)
    assert len(couples(with_graph(edges=table.rename(columns={"start": "acts_per_week"})))) == 2


def test_weights_are_named_as_having_no_effect(read):
    with pytest.warns(UserWarning, match="weights have no effect"):
        assert couples(read("source,target,weight\n0,8,2.5\n1,8,0\n")) == [(0, 8)]


def test_each_side_can_number_its_own_people(read):
    text = "source,target\n0,0\n3,2\n"
    with pytest.warns(UserWarning, match="number its own side"):
        assert read(text).graphs["commercial"].edges.tolist() == [[0, 8], [3, 10]]
    case = read(text, columns={"first": "source", "second": "target"})
    assert (couples(case), sum(case.initial.values())) == ([(0, 0), (3, 2)], 4)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_labels_set_the_population_and_come_back(read, engine):
    case = read(CONTACTS, columns=COLUMNS, first_cases=["Ana"]).change(
        set={"mu": 0, "delta_c": 0, "delta_sw": 0, "beta_fm": 1, "beta_mf": 1}
    )
    assert dict(case.initial) == {"S_c": 3, "I_c": 0, "S_sw": 2, "I_sw": 1}
    assert couples(case, engine) == [(1, "Ana"), (2, "Ana"), (2, "Bea"), (3, 1)]
    history = hivabm.simulate(case, engine=engine, seed=1).history
    infections = history.infections()
    assert set(zip(infections.infector_label, infections.infectee_label, strict=True)) == {
        ("Ana", 1),
        ("Ana", 2),
        (2, "Bea"),
    }
    assert history.people().query("infected_at == 0").label.tolist() == ["Ana"]
    assert {label for _, label in history.transmission_tree().nodes(data="label")} == {
        "Ana",
        "Bea",
        1,
        2,
    }


def test_what_was_read_is_said_back(read):
    result = hivabm.compare(read(CONTACTS, columns=COLUMNS), runs=2, seed=1)
    facts = result["graphs"]["commercial"]
    assert [facts[k] for k in ("people", "partnerships", "rows", "merged", "ignored")] == [
        6,
        4,
        5,
        1,
        0,
    ]
    assert "4 partnerships among 3 people on the first side and 3" in " ".join(result.findings)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
@pytest.mark.slow
def test_unnamed_first_cases_are_drawn_afresh_for_each_run(read, engine):
    case = read(CONTACTS, columns=COLUMNS)
    runs = (hivabm.simulate(case, engine=engine, seed=1, run=k, times=[0]) for k in range(90))
    first = [run.history.people().query("stage == 'HIV'").label.item() for run in runs]
    assert_mean(np.array([[who == label for label in ("Ana", "Bea", 1)] for who in first]), 1 / 3)


@pytest.mark.parametrize(
    ("text", "layer"),
    [
        (CONTACTS, {}),
        (
            CONTACTS.replace(",", ";").upper().replace("ANA", "Ana").replace("BEA", "Bea"),
            {"columns": COLUMNS},
        ),
        ("Survey of 2020\n\n" + CONTACTS, {"columns": COLUMNS}),
        (CONTACTS.partition("\n")[2], {"columns": {"first": 2, "second": 1}}),
    ],
)
def test_labelled_files_however_their_columns_are_named(read, text, layer):
    if not layer:
        text = text.replace("1,3,9", "Cai,3,9")
    assert couples(read(text, **layer))[:3] == [(1, "Ana"), (2, "Ana"), (2, "Bea")]


def test_names_as_networkx_and_igraph_write_them(read):
    for text in ("al bo\nbo cy\n", "al bo {}\nbo cy {}\n", "al bo 1.0\nbo cy 1.0\n"):
        assert couples(read(text, one_pool=True)) == [("al", "bo"), ("bo", "cy")]


def test_networkx_graphs_with_any_labels():
    assert couples(with_graph(edges=nx.parse_edgelist(["0 8", "3 11"]))) == [(0, 8), (3, 11)]
    graph = nx.Graph([("Ana", ("c", 1)), (("c", 2), "Ana")])
    with pytest.raises(hivabm.InputError, match="which side"):
        with_graph(edges=graph)
    graph.add_node("alone")
    nx.set_node_attributes(graph, {node: int(node == "Ana") for node in graph}, "bipartite")
    case = with_graph(edges=graph)
    assert (case.initial["S_c"], couples(case)) == (3, [(("c", 1), "Ana"), (("c", 2), "Ana")])
    table = pd.DataFrame({"fsw": ["Ana", "Ana"], "client": [7, 7]})
    assert couples(with_graph(edges=table, columns=COLUMNS)) == [(7, "Ana")]


def test_our_own_graphml_restarts_the_population(tmp_path):
    layers = {
        "regular": {"partners": 0.6, "duration": 3},
        "commercial": {"partners": 1, "duration": 1},
    }
    first = hivabm.simulate(small("bridge", years=10, r0=4, network=layers), seed=1)
    first.history.write_graphml(tmp_path / "end.graphml")
    network = {name: layer | {"edges": tmp_path / "end.graphml"} for name, layer in layers.items()}
    case = hivabm.scenario(small("bridge"), network=network)
    assert dict(case.initial) == first.series.iloc[-1][list(case.initial)].to_dict()
    then, now = (
        first.history.snapshot(),
        hivabm.simulate(case, seed=2, times=[0]).history.snapshot(),
    )
    now = nx.relabel_nodes(now, {node: int(label) for node, label in now.nodes(data="label")})
    assert dict(now.nodes(data="compartment")) == dict(then.nodes(data="compartment"))
    assert all(then.edges[a, b]["layer"] == layer for a, b, layer in now.edges(data="layer"))
    assert len(now.edges) == len(then.edges)


def test_one_man_can_be_in_the_graphs_of_two_layers():
    network = {
        "regular": {
            "edges": [("al", "x"), ("bo", "y")],
            "duration": 5,
            "first_cases": {"I_c": ["al"]},
        },
        "commercial": {"edges": [("al", "x"), ("cy", "x")], "duration": 5},
    }
    case = hivabm.scenario("bridge", network=network)
    people = hivabm.simulate(case, seed=1, times=[0]).history.people()
    assert sorted(zip(people.label, people.compartment, strict=True)) == [
        *[("al", "I_c"), ("bo", "S_m"), ("cy", "S_c")],
        *[("x", "S_f"), ("x", "S_sw"), ("y", "S_f")],
    ]


@pytest.mark.parametrize(
    ("text", "layer", "message"),
    [
        (CONTACTS, {"columns": {"first": "clint", "second": "fsw"}}, "Did you mean 'client'"),
        (CONTACTS + "NA,4,9\n", {"columns": COLUMNS}, "line 7.*missing value"),
        (CONTACTS, {"columns": COLUMNS, "first_cases": ["Zoe"]}, "nobody in the graph is 'Zoe'"),
        (CONTACTS, {"columns": COLUMNS, "first_cases": [1]}, "could be in I_c or I_sw"),
        (CONTACTS, {"columns": COLUMNS, "max_partners": {"first": 1}}, "above max_partners"),
        ("a,b,c\n1,2,3\n", {}, "first row has a, b, c.*columns"),
        ("source,target\n0,8\n1,2\n", {}, "1-2 lies within one side"),
    ],
)
def test_faults_are_named(read, text, layer, message):
    with pytest.raises(hivabm.InputError, match=message):
        read(text, **layer)


def test_a_labelled_graph_takes_an_index_case_but_no_scale(read):
    case = read(CONTACTS, columns=COLUMNS)
    result = hivabm.extinction(case, index="I_c", runs=5, seed=1)
    assert (result["runs"], result["theory"]) == (5, None)
    assert dict(case.change(init={"I_c": 2}).initial) == {"S_c": 1, "I_c": 2, "S_sw": 2, "I_sw": 1}
    with pytest.raises(hivabm.InputError, match="supplied graph fixes"):
        case.change(scale=2)


def test_a_stray_word_among_numeric_labels_is_queried(read):
    rows = "".join(f"{n},{n}\n" for n in range(20))
    with pytest.warns(UserWarning, match=r"'\(id\)' in line 2 was taken for a person"):
        read(f"fsw,client\n(id),3\n{rows}", columns=COLUMNS)
    with pytest.raises(hivabm.InputError, match="'#DIV/0!' is a missing value"):
        read(f"fsw,client\n#DIV/0!,3\n{rows}", columns=COLUMNS)


def test_a_round_label_as_r_writes_it(read):
    case = read("fsw,client\n1e+05,1\n100000,2\n", columns=COLUMNS)
    assert couples(case) == [(1, 100000), (2, 100000)]


def test_a_control_character_in_a_label_leaves_graphml_readable(tmp_path):
    edges = [("ann\x0b", "bo"), ("bo", "cy\x00")]
    case = sis(3, 1).change(network={"all": {"edges": edges, "duration": "inf"}})
    hivabm.simulate(case, seed=1).history.write_graphml(tmp_path / "people.graphml")
    labels = nx.get_node_attributes(nx.read_graphml(tmp_path / "people.graphml"), "label")
    assert sorted(labels.values()) == ["ann ", "bo", "cy "]
