import gc
import multiprocessing
import pickle
import re
import subprocess
import sys
import weakref
from collections import Counter

import mesa
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hivabm
from abm import HIVModel, Person
from abm.shared.batch import Job
from abm.shared.limits import engine_called
from odes import InputError
from tests.helpers import ROOT, SMALL, run, sis, small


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
    model = HIVModel(case, rng=Job(case, engine_called("mesa"), None, seed=1).run_seed(0))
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


def test_a_person_added_by_hand_is_simulated_like_any_other():
    network = {"all": {"partners": 5, "duration": 1}}
    model = HIVModel(sis(50, 0, beta=20, recovery=0).change(network=network), rng=1)
    model.advance_to(1)
    newcomer = model.add_person("I")
    assert (newcomer.number, newcomer.entered_at, newcomer.infected_at) == (50, 1, 1)
    assert model.extinct_at is None and model.network.degree[newcomer] > 0
    model.run_model()
    assert model.counts == {"S": 0, "I": 51} and newcomer in model.agents
    people = model.history().people()
    assert people.infected_at[50] == 1 and people.infected_by.isna().sum() == 1


@pytest.mark.parametrize("arguments", [(), ("S",), (50, 0), (0, 0)])
def test_people_made_behind_the_models_back_are_refused(arguments):
    model = HIVModel(sis(50), rng=1)
    with pytest.raises(InputError, match="add_person"):
        Person.create_agents(model, 3, *arguments)
    assert len(model.agents) == 50


def test_other_kinds_of_agent_can_live_beside_the_people():
    model = HIVModel(sis(50), rng=1)
    mesa.Agent.create_agents(model, 2)
    model.run_model()
    assert (len(model.agents), sum(model.counts.values())) == (52, 50)


@pytest.mark.parametrize("seed", [np.int64(7), np.uint8(7), np.array(7)])
def test_a_numpy_seed_is_the_same_number(seed):
    case = small("shah", years=3, network={"all": {"partners": 1, "duration": 1}})
    models = [HIVModel(case, rng=rng) for rng in (seed, 7, 8)]
    for model in models:
        model.run_model()
    first, same, other = (model.history().partnerships() for model in models)
    assert first.equals(same) and not first.equals(other)


class Reporting(HIVModel):
    def __init__(self, scenario, draw=1, rng=None):
        super().__init__(scenario, rng=draw)
        self.datacollector = mesa.DataCollector(
            self.datacollector.model_reporters, {"compartment": "compartment"}
        )
        self.datacollector.collect(self)


def test_agent_records_are_kept_for_each_advance():
    model = Reporting(sis(40))
    for year in (0.5, 0.7, 3):
        model.advance_to(year)
        model.datacollector.collect(model)
    model.step()
    agents = model.datacollector.get_agent_vars_dataframe()
    table = model.datacollector.get_model_vars_dataframe()
    assert list(table.year) == [0, 0.5, 0.7, 3, 4]
    assert list((agents.compartment == "I").groupby("Step").sum()) == list(table.I)


@pytest.mark.parametrize(
    ("settings", "years"),
    [({}, [5]), ({"data_collection_period": 1}, [0, 1, 2, 3, 4, 5]), ({"max_steps": 3}, [3])],
)
def test_batch_run_reports_the_last_year(settings, years):
    before = multiprocessing.get_start_method(allow_none=True)
    given = {"scenario": [sis(40)], "draw": np.arange(2)}
    rows = pd.DataFrame(mesa.batch_run(Reporting, given, display_progress=False, **settings))
    multiprocessing.set_start_method(before, force=True)  # Mesa 3.5 sets it
    for draw, table in rows.groupby("draw"):
        model = Reporting(sis(40), draw)
        model.run_model()
        expected = list(model.datacollector.get_model_vars_dataframe().I[years])
        assert list(table.groupby("Step").year.first()) == years
        assert list(table.groupby("Step").I.first()) == expected
        assert list((table.compartment == "I").groupby(table.Step).sum()) == expected


class CollectsAfter(hivabm.HIVModel):
    def __init__(self, scenario, **changes):
        super().__init__(scenario, **changes)
        self.datacollector.collect(self)

    def step(self):
        super().step()
        self.add_person("S")
        self.datacollector.collect(self)


class CollectsBefore(hivabm.HIVModel):
    def step(self):
        self.datacollector.collect(self)
        super().step()
        self.add_person("S")


@pytest.mark.parametrize(("kind", "last"), [(CollectsAfter, 85), (CollectsBefore, 84)])
def test_batch_run_varies_a_parameter_and_has_one_row_a_step(kind, last):
    before = multiprocessing.get_start_method(allow_none=True)
    given = {"scenario": [sis(40)], "set": [{"beta": 0}, {"beta": 9}], "scale": 2}
    rows = mesa.batch_run(kind, given, data_collection_period=1, display_progress=False)
    multiprocessing.set_start_method(before, force=True)
    for beta, table in pd.DataFrame(rows).groupby(lambda row: rows[row]["set"]["beta"]):
        assert list(table.Step) == list(table.year) == [0, 1, 2, 3, 4, 5]
        assert list(table.S + table.I) == [80, 81, 82, 83, 84, last]
        assert (table.I.iloc[-1] > 40) == bool(beta)


def test_simulate_takes_changes_and_a_step_that_nothing_calls_gets_a_warning():
    class Ageing(hivabm.Person):
        def step(self):
            pass

    class Forgetful(hivabm.HIVModel):
        person_class = Ageing

    changed = hivabm.simulate(sis(40), set={"beta": 3}, years=2, seed=1)
    same = hivabm.simulate(sis(40, beta=3, years=2), seed=1)
    pd.testing.assert_frame_equal(changed.series, same.series)
    with pytest.raises(hivabm.InputError, match="scale"):
        hivabm.HIVModel(sis(40), scael=2)
    with pytest.warns(UserWarning, match=r"nothing calls Ageing.step"):
        Forgetful(sis(40))


@pytest.mark.slow
def test_the_manuals_recipes_run(monkeypatch):
    before = multiprocessing.get_start_method(allow_none=True)
    page, names = (ROOT / "docs/mesa.md").read_text(encoding="utf-8"), {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    multiprocessing.set_start_method(before, force=True)
    assert len({str(branch.counts) for branch in names["branches"]}) == 3
    monkeypatch.setitem(globals(), "Reporting", names["Reporting"])
    twin = pickle.loads(pickle.dumps(names["Reporting"](names["case"])))
    twin.step()
    assert len(twin.datacollector.get_agent_vars_dataframe().loc[1]) == len(twin.agents)
