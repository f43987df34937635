"""What a subclass does to people counts, wherever infections and events are counted."""

import numpy as np
import pytest

import hivabm
from tests.helpers import assert_mean, assert_not_mean


def spreading(b=0.2, **changes):
    text = "N = S + I\nS' = -b S I/N\nI' = b S I/N"
    values = {"parameters": {"b": b}, "initial": {"S": 190, "I": 10}}
    return hivabm.scenario(
        hivabm.Model.from_equations(text, infected=["I"], years=3, **values), **changes
    )


class Tenth(hivabm.HIVModel):
    def step(self):
        for person in list(self.agents):
            if not person.infected and self.random.random() < 0.1:
                self.expose(person)
        super().step()

    def expose(self, person):
        person.move_to("I")


class Needles(Tenth):
    layer = "needles: shared"

    def expose(self, person):
        cases = [other for other in self.agents if other.infected]
        person.infect("I", by=self.random.choice(cases), layer=self.layer)


class InTheLayer(Needles):
    layer = "all"


@pytest.mark.parametrize("kind", [Tenth, Needles, InTheLayer])
@pytest.mark.parametrize("network", [None, {"all": {"partners": 2, "duration": 1}}])
def test_a_runs_infections_are_its_rise_in_cases(kind, network):
    run = hivabm.simulate(spreading(model_class=kind, network=network), seed=1)
    infections = run.series.filter(regex="^infections:").sum(axis=1)
    assert infections.tolist() == (run.series.I - 10).tolist()
    table, tree = run.history.infections(), run.history.transmission_tree()
    assert len(table) == infections.iloc[-1] and table.infectee_group.notna().all()
    assert set(table.layer) == {"all", getattr(kind, "layer", "by hand")}
    assert tree.number_of_edges() == table.infector.notna().sum()
    assert table.infector.notna().all() == (kind is not Tenth)


def test_studies_count_them(tmp_path):
    given, expected = spreading(b=1e-9, model_class=Tenth), 190 * (1 - 0.9**3)
    settings = {"runs": 40, "seed": 1}
    averted = hivabm.impact(given, against=spreading(b=1e-9), **settings).tables["averted"].iloc[0]
    assert averted.averted_low < -expected < averted.averted_high < -0.9 * expected
    found = hivabm.compare(given, out=tmp_path, **settings)
    last = found.tables["indicators"].query("year == 3 and group == 'all'").set_index("indicator")
    assert last["mean"].infections == pytest.approx(200 * last["mean"].prevalence - 10)
    assert found.tables["layers"].set_index("layer").share["by hand"] == 1
    again = hivabm.compare(given, out=tmp_path, resume=True, **settings)
    assert again.tables["indicators"].equals(found.tables["indicators"])
    point = hivabm.sweep(given, vary={"b": "0,1e-9"}, runs=5, seed=1).tables["points"].iloc[0]
    assert point.infections == pytest.approx(200 * point.prevalence - 10)


@pytest.mark.parametrize(
    ("kind", "layer"), [(Tenth, "by hand"), (Needles, "by hand"), (InTheLayer, "all")]
)
def test_attribute_blocks_them(kind, layer):
    found = hivabm.attribute(spreading(b=1e-9, model_class=kind), runs=4, seed=1)
    assert (found["by_layer"][layer]["mean"], found["by_layer"][layer]["direct"]) == (1, 1)
    of_people = found["by_group"]["everyone"]
    assert of_people["low"] <= (kind is not Tenth) <= of_people["high"]


class Clinic(hivabm.HIVModel):
    def step(self):
        for person in list(self.agents):
            draw = self.random.random()
            if person.compartment == "I_m" and draw < 0.2:
                person.move_to("A_m", event="progression")
            elif person.compartment == "S_f" and draw < 0.02:
                person.remove(event="emigration")
            elif person.compartment == "I_f" and draw < 0.5:
                person.remove(event="AIDS death")
        super().step()


def test_moves_and_removals_count_as_the_events_that_they_name():
    given = hivabm.scenario(
        "bridge", scale=0.05, years=1, init={"I_m": 100, "I_f": 40}, model_class=Clinic
    )
    still = given.change(set={"rho": 0, "d": 0})
    plain = still.replaced(subclass=None)
    runs = [hivabm.simulate(still, seed=1, run=run) for run in range(40)]
    totals = np.array(
        [
            r.series.iloc[-1][["events:progression", "events:emigration", "events:AIDS death"]]
            for r in runs
        ]
    )
    assert_mean(totals, expected := np.array([20, 0.02 * given.initial["S_f"], 20]))
    assert_not_mean(totals, expected * 1.2)
    assert (runs[0].history.people().left_because == "emigration").sum() == totals[0, 1]
    found = hivabm.impact(still, against=plain, runs=40, seed=1)
    assert_mean(-totals[:, 1], found["events_averted"]["emigration"]["mean"])
    indicators = hivabm.compare(still, runs=40, seed=1).tables["indicators"]
    last = indicators.query("year == 1 and group == 'all'").set_index("indicator")["mean"]
    assert_mean(
        totals, last[["events:progression", "events:emigration", "events:AIDS death"]].to_numpy()
    )


def test_a_senseless_infection_is_refused():
    model = hivabm.HIVModel(spreading(), rng=1)
    well, ill = (model.add_person(name) for name in "SI")
    with pytest.raises(hivabm.InputError, match="not an infected compartment"):
        well.infect("S")
    with pytest.raises(hivabm.InputError, match="infected already"):
        ill.infect("I")
    with pytest.raises(hivabm.InputError, match="must be a Person who is infected"):
        well.infect("I", by=well)
    assert model.counts == {"S": 191, "I": 11}
