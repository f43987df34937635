"""Every event of every life, and what is made from them."""

import io

import dendropy
import networkx as nx
import numpy as np
import pytest
from Bio import Phylo

import hivabm
from abm.shared.newick import Sample, newick_of, phylogeny_of
from tests.helpers import SEED, assert_mean, assert_not_mean, sis, small

INDIVIDUALS = ["mesa", "arrays"]
PAIRED = {"all": {"partners": 2, "duration": 0.5}}


def rebuilt(run, scenario):
    events, names = run.history.events(), list(scenario.initial)
    rows = []
    for year in run.series.index:
        so_far = events[events.year <= year]
        came, went = (so_far[end].value_counts().reindex(names).fillna(0) for end in ("to", "from"))
        rows.append(list(scenario.initial.values()) + came - went)
    return np.array(rows)


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_events_rebuild_the_counts_and_each_life_is_unbroken(engine):
    campaigns = [
        {"year": 0, "add": {"I_sw": 3}},
        {"year": 4, "move": [{"from": ["S_sw", "S_c"], "to": ["S_f", "S_m"], "share": 0.5}]},
    ]
    case = hivabm.scenario("bridge-network", scale=0.1, years=10, interventions=campaigns)
    case = case.change(durations={"progression": {"distribution": "gamma", "shape": 3}})
    run = hivabm.simulate(case, engine=engine, seed=SEED)
    events, people = run.history.events(), run.history.people()
    assert list(events) == ["year", "person", "event", "from", "to", "other", "layer"]
    np.testing.assert_array_equal(rebuilt(run, case), run.series[list(case.initial)])
    last = events.drop_duplicates("person", keep="last").set_index("person")
    assert (last["to"].fillna(last["from"]) == people.compartment[last.index]).all()
    for name in ("retirement", "entering sex work", "progression"):
        assert (events.event == name).sum() == run.series[f"events:{name}"].iloc[-1] > 0
    assert set(events[events.event == "campaign"].year) == {0, 4}
    infections, listed = events[events.event == "infection"], run.history.infections()
    assert infections.other.tolist() == listed.infector.tolist()
    assert infections.layer.tolist() == listed.layer.tolist()


def test_changes_by_hand_and_replacements_have_rows():
    model = sis(40, 5).model.extend("turnover")
    model.departure(["S", "I"], 0.5, "leaving", replaced_by="S")

    class Meddling(hivabm.HIVModel):
        def step(self):
            super().step()
            case, other = self.add_person("I"), self.add_person("S")
            other.infect("I", by=case, layer="needles")
            case.move_to("S", event="cure")
            other.remove(event="emigration")

    run = hivabm.simulate(model, model_class=Meddling, seed=SEED)
    np.testing.assert_array_equal(rebuilt(run, hivabm.scenario(model)), run.series[["S", "I"]])
    events = run.history.events().fillna({"from": "", "to": "", "layer": ""})
    assert events[["event", "from", "to", "layer"]].tail(5).to_numpy().tolist() == [
        ["added by hand", "", "I", ""],
        ["added by hand", "", "S", ""],
        ["infection", "S", "I", "needles"],
        ["cure", "I", "S", ""],
        ["emigration", "I", "", ""],
    ]
    assert (events.event == "recruitment").sum() == (events.event == "leaving").sum() > 0
    kinds = run.history.infections().astype(object).groupby("layer").contact.first()
    assert kinds.dropna().to_dict() == {"all": "casual"}


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_each_infection_says_how_it_passed(engine):
    """While partnerships are too brief to deplete, the casual share of infections is that asked."""
    network = {"all": {"partners": 1, "duration": 0.01, "casual_share": 0.3}}
    case = sis(300, 150, years=6).change(network=network)
    history = hivabm.simulate(case, engine=engine, seed=SEED).history
    infections, couples = history.infections(), history.partnerships().fillna({"ended_at": 99})
    assert_mean(infections.contact == "casual", 0.3)
    assert_not_mean(infections.contact == "casual", 0.4)
    for row in infections[infections.contact == "partnership"].head(40).itertuples():
        then = couples[(couples.formed_at <= row.year) & (couples.ended_at > row.year)]
        assert {row.infector, row.infectee} in list(map(set, then[["first", "second"]].values))


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_dendropy_reads_the_forest_back(engine):
    arriving = [{"year": 2001.5, "add": {"I": 2}}]
    case = sis(30, 3, years=4).change(start_year=2000, interventions=arriving)
    history = hivabm.simulate(case, engine=engine, seed=SEED).history
    forest, read = history.transmission_tree(), {}
    options = {"schema": "newick", "suppress_leaf_node_taxa": True}
    trees = dendropy.TreeList.get(data=history.newick(), **options)
    for node in (node for tree in trees for node in tree):
        years = sum(above.edge_length for above in node.ancestor_iter(inclusive=True))
        read[node.label] = node.parent_node and node.parent_node.label, 2000 + years

    def label(node):
        return f"p{node[0]}-{node[1]}" if isinstance(node, tuple) else f"p{node}"

    assert len(trees) == 5 and len(read) == len(forest) and any("-" in name for name in read)
    for node, year in forest.nodes(data="infected_at"):
        infector = next(map(label, forest.predecessors(node)), None)
        assert read[label(node)] == (infector, pytest.approx(year, abs=1e-9))


def read_back(text):
    return list(Phylo.parse(io.StringIO(text), "newick"))


def history_with_treatment(engine):
    model = hivabm.Model("care", years=6)
    S, ill, treated = model.group("women's (all), 1:2", "S", {"I": "HIV", "T": "on ART"})
    model.move(ill, treated, 0.7, "treatment")
    model.move(treated, S, 0.5, "cure")
    model.departure([S, ill, treated], 0.1, "death", replaced_by=S)
    model.layer("all", [S, ill, treated])
    model.contact(S, [ill, treated], into=ill, hazard=1.2 / 150, layer="all")
    model.start({S: 140, ill: 10})
    return hivabm.simulate(model, start_year=2000, engine=engine, seed=SEED).history


def test_biopython_keeps_the_names_of_inner_nodes():
    history = history_with_treatment("arrays")
    clades = [clade for tree in read_back(history.newick()) for clade in tree.find_clades()]
    assert len({clade.name for clade in clades} - {None}) == len(history.transmission_tree())
    assert all(clade.confidence is None for clade in clades)


@pytest.mark.parametrize("engine", INDIVIDUALS)
@pytest.mark.parametrize("event", [None, "treatment"])
def test_a_phylogeny_has_the_right_tips_times_and_shape(engine, event):
    history = history_with_treatment(engine)
    forest, events = history.transmission_tree(), history.events()
    if event:
        expected = events[events.event == event][["person", "year"]].to_numpy().tolist()
    else:
        ends = events[events["from"].isin(["I", "T"]) & ~events.to.isin(["I", "T"])]
        people = history.people().query("left_at.isna() and compartment != 'S'")
        expected = [
            *ends[["person", "year"]].to_numpy().tolist(),
            *([p, 2006] for p in people.index),
        ]

    def infection(tip):
        numbers = tuple(map(int, tip.name.split("|")[0][1:].split("-")))
        return numbers if numbers[1:] else numbers[0]

    def parting(one, other):
        """When two tips' lineages parted, from who infected whom."""
        paths = []
        for tip in (one, other):
            line = [infection(tip)]
            while infectors := list(forest.predecessors(line[0])):
                line[:0] = infectors
            leaving = [forest.nodes[node]["infected_at"] for node in line[1:]]
            paths.append(dict(zip(line, [*leaving, float(tip.name.split("|")[2])], strict=True)))
        last = [node for node in paths[0] if node in paths[1]][-1]
        return min(path[last] for path in paths)

    found = []
    for tree in read_back(history.phylogeny(event=event)):
        years = {clade: 2000 + depth for clade, depth in tree.depths().items()}
        for tip in tree.get_terminals():
            _, group, year = tip.name.split("|")
            assert group == "women's (all), 1:2" and years[tip] == pytest.approx(float(year))
            found.append([forest.nodes[infection(tip)]["person"], years[tip]])
        for clade in tree.get_nonterminals():
            one, other = (child.get_terminals()[-1] for child in clade)
            assert years[clade] == pytest.approx(parting(one, other), abs=1e-7)
    assert len(found) > 100
    np.testing.assert_allclose(sorted(found), sorted(expected))


def test_a_phylogeny_samples_with_the_given_chance():
    history = history_with_treatment("arrays")
    tips = [history.phylogeny(0.3, seed=seed).count("|") / 2 for seed in range(200)]
    assert_mean(tips, 0.3 * len(history.transmission_tree()))
    assert_not_mean(tips, 0.32 * len(history.transmission_tree()))
    assert history.phylogeny(0.3, seed=1) == history.phylogeny(0.3, seed=1)
    assert history.phylogeny(0) == ""
    assert len(dendropy.TreeList.get(data=history.phylogeny(), schema="newick")) == 10
    with pytest.raises(hivabm.InputError, match="treatment"):
        history.phylogeny(event="tretment")


def test_a_long_chain_is_written():
    chain = nx.path_graph(5000, nx.DiGraph)
    nx.set_node_attributes(chain, {node: node for node in chain}, "infected_at")
    assert newick_of(chain, 0).endswith("p2:1)p1:1)p0:0;\n")
    assert phylogeny_of(chain, {4999: Sample(5000, "x")}, 0) == "p4999|x|5000:5000;\n"


def test_lives_and_a_run_are_drawn():
    case = hivabm.scenario("bridge-network", scale=0.1, years=10)
    run = hivabm.simulate(case, seed=SEED)
    life = run.history.events().query("person == person.mode()[0]")
    lines = run.history.draw_lives([life.person.iloc[0]]).axes[0].lines
    assert set(life.year) <= {year for line in lines for year in line.get_xdata()}
    assert len(run.history.draw_lives().axes[0].get_yticks()) == 40
    with pytest.raises(hivabm.InputError, match="person"):
        run.history.draw_lives([10**6])
    drawn = {line.get_label(): line.get_ydata() for line in run.plot().axes[-1].lines}
    assert list(drawn) == ["this run", "ODE", "pair ODE"]
    np.testing.assert_allclose(drawn["ODE"], hivabm.solve(case)["prevalence:FSWs"], rtol=1e-5)
    assert len(hivabm.simulate(sis(), engine="counts", seed=1).plot().axes[0].lines) == 2


def test_partners_are_those_of_the_history():
    model = sis(60, 10).model.extend("turnover")
    model.departure(["S", "I"], 0.3, "leaving", replaced_by="S")
    asked = []

    class Tracing(hivabm.HIVModel):
        def on_event(self, event):
            if event.name in ("recovery", "leaving"):
                who, since = event.person, self.year - 1
                lists = who.partners("all"), who.partners(since=since)
                asked.append((self.year, who, *([p.number for p in each] for each in lists)))

    case = hivabm.scenario(model, network=PAIRED)
    couples = hivabm.simulate(case, model_class=Tracing, seed=SEED).history.partnerships()
    couples = couples.fillna({"ended_at": np.inf})
    for year, person, present, recent in asked:
        own = couples[(couples[["first", "second"]] == person.number).any(axis=1)]
        own = own[own.formed_at <= year]
        other = own["first"] + own["second"] - person.number
        assert sorted(present) == sorted(other[own.ended_at > year])
        assert sorted(recent) == sorted(set(other[own.ended_at >= year - 1]))
    with pytest.raises(hivabm.InputError, match="left earlier"):
        next(person for _, person, *_ in asked if person.left_at).partners()


def test_activity_is_what_partners_follow():
    network = {"all": {"partners": 2, "duration": 1, "activity_cv": 1}}
    people = list(hivabm.HIVModel(sis(3000).change(network=network), rng=SEED).agents)
    activity = np.array([person.activity("all") for person in people])
    excess = np.array([len(person.partners("all")) for person in people]) - 2 * activity
    assert_mean(activity, 1)
    assert_mean(excess * (activity - 1), 0)
    assert_not_mean((excess + 0.3 * activity) * (activity - 1), 0)
    plain = hivabm.HIVModel(small("bridge"), rng=1)
    assert [plain.add_person(c).activity("commercial") for c in ("S_sw", "S_f")] == [1, 0]
    with pytest.raises(hivabm.InputError, match="unknown layer"):
        people[0].partners("regular")
