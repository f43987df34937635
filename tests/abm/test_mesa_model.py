import gc
import subprocess
import sys
import weakref
from collections import Counter

import mesa
import networkx as nx
import pytest

from abm import HIVModel, Person
from abm.shared.batch import Job
from tests.helpers import SMALL, run, small


class Ledger(HIVModel):
    """Keeps its own books from the events, and checks them against the agents after each."""

    def __init__(self, scenario, **settings):
        self.books, self.names = Counter(scenario.initial), Counter()
        super().__init__(scenario, **settings)

    def on_event(self, event):
        self.books[event.source] -= 1
        self.books[event.target] += 1
        self.names[event.name] += 1
        if not self.gillespie.journal.unannounced:  # a departure and its replacement come together
            actual = Counter(person.compartment for person in self.agents)
            assert self.counts == {name: self.books[name] for name in self.counts}
            assert self.counts == {name: actual[name] for name in self.counts}


@pytest.mark.parametrize("name", SMALL)
def test_people_are_conserved_event_by_event(name):
    model = Ledger(small(name, years=4, r0=5), rng=1)
    model.run_model()
    assert model.names["infection"] and model.names["recruitment"] and model.names["death"]
    assert model.names.total() >= model.events > 50


def test_it_is_an_ordinary_mesa_model():
    model = HIVModel(small("kaur-endemic", years=1), rng=1, step_years=0.1)
    mine = mesa.DataCollector(agent_reporters={"stage": "stage"})
    model.run_model()
    mine.collect(model)
    table = model.datacollector.get_model_vars_dataframe()
    assert (model.steps, model.year, len(table), table.year.iloc[-1]) == (10, 1, 11, 1)
    assert all(isinstance(person, mesa.Agent) for person in model.agents)
    males = model.agents.select(lambda person: person.group == "males")
    assert table["prevalence:males"].iloc[-1] == sum(males.get("infected")) / len(males)
    assert len(mine.get_agent_vars_dataframe()) == sum(model.counts.values())


def test_mesas_own_attributes_are_left_alone():
    theirs, ours = vars(mesa.Model(rng=1)), vars(HIVModel(small("shah"), rng=1))
    assert [name for name in theirs if type(ours[name]) is not type(theirs[name])] == []


def test_agents_remember_what_the_history_says():
    model = HIVModel(small("kaur-endemic", years=6), rng=1)
    founders = list(model.agents)
    model.run_model()
    people = model.history().people().astype(object)
    people = people.where(people.notna(), None)
    for person in {*founders, *model.agents}:
        assert {key: getattr(person, key) for key in people} == people.loc[person.number].to_dict()


def test_a_subclass_can_bring_its_own_agent_and_rules():
    class Tagged(Person):
        tag = "mine"

    class Isolating(HIVModel):
        person_class = Tagged

        def on_event(self, event):
            if event.name == "infection":
                event.person.remove()

    network = {"regular": {"partners": 1, "duration": 1}}
    model = Isolating(small("kaur-endemic", years=3, network=network), rng=1)
    chosen = next(iter(model.agents))
    chosen.move_to("I_m")
    model.run_model()
    people = model.history().people()
    assert (chosen.tag, chosen.infected_at) == ("mine", 0)
    assert set(people[people.infected_by.notna()].left_because) == {"removed"}
    assert set(model.network) == set(model.agents)


def test_the_live_network_equals_its_snapshot_and_export(tmp_path):
    network = {
        "regular": {"partners": 0.7, "duration": 3},
        "commercial": {"partners": 1, "duration": 1},
    }
    model = HIVModel(small("bridge", years=6, network=network), rng=1)

    def couples(graph, number):
        return {(frozenset(map(number, pair)), layer) for *pair, layer in graph.edges(data="layer")}

    model.advance_to(2)
    earlier = couples(model.network, lambda person: person.number)
    model.advance_to(6)
    model.history().write_graphml(tmp_path / "network.graphml")
    saved = nx.read_graphml(tmp_path / "network.graphml")
    assert couples(saved, int) == couples(model.network, lambda person: person.number) != earlier
    assert couples(model.history().snapshot(2), int) == earlier
    assert Counter(dict(saved.nodes(data="compartment")).values()) == +Counter(model.counts)


def test_a_studys_run_is_the_ordinary_models():
    case = small("bridge", years=10)
    model = HIVModel(case, rng=Job(case, "mesa", None, seed=1).run_seed(0))
    model.run_model()
    assert list(model.counts.values()) == list(run(case, "mesa", 1).series[0, 0, :12])


def test_a_finished_model_is_freed():
    model = HIVModel(small("shah", years=2), rng=1)
    model.run_model()
    watcher = weakref.ref(model)
    del model
    gc.collect()
    assert watcher() is None


def test_importing_leaves_the_start_method_alone():
    script = (
        "import multiprocessing as m; from abm import HIVModel; print(m.get_start_method(True))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "None"
