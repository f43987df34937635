"""A subclass's own reporters and attributes reach the results."""

import pickle
from functools import partial

import mesa
import numpy as np
import pytest

import hivabm
from tests.helpers import cluster, said


class Aged(hivabm.Person):
    visits = 0

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.born = self.entered_at - self.number % 30
        self.friends, self._secret = [], 1


class Counting(hivabm.HIVModel):
    person_class = Aged
    level = -2.5

    def __init__(self, scenario, rng=None):
        super().__init__(scenario, rng=rng)
        own = {
            "living": lambda model: len(model.agents),
            "level": "level",
            "method": self.clock,
            "listed": [max, [1, 2]],
            "sampled": partial(lambda model: model.random.random()),
            "names": lambda model: ["a"],
        }
        self.datacollector = mesa.DataCollector(self.datacollector.model_reporters | own)

    def clock(self):
        return self.year

    def on_event(self, event):
        if event.name == "infection":
            event.person.visits += 1


@pytest.fixture
def case():
    return hivabm.scenario("kaur-endemic", scale=0.05, years=4)


def test_one_run_has_its_reporters_model_and_attributes(case):
    run = hivabm.simulate(case, model_class=Counting, seed=1)
    series, people = run.series, run.history.people()
    assert (series["reporter:living"] == series[list(case.initial)].sum(axis=1)).all()
    np.testing.assert_allclose(series["reporter:method"], series.index)
    assert series[["reporter:level", "reporter:listed"]].mean().tolist() == [-2.5, 2]
    assert len(series.filter(like="reporter:").columns) == 6
    assert run.model.year == 4 and run.model.counts == series.iloc[-1][list(case.initial)].to_dict()
    assert people.left_at.notna().any() and list(people)[8:] == ["born", "visits"]
    assert (people.born == people.entered_at - people.index % 30).all()
    assert (people.visits == people.infected_by.notna()).all() and people.visits.any()
    assert pickle.loads(pickle.dumps(run)).series.equals(series)
    assert hivabm.simulate(case, model_class=Counting, seed=1, times=3).events == run.events
    run.model.step()
    assert run.model.year == 5


@pytest.mark.slow
def test_other_engines_have_no_model(case):
    with pytest.raises(hivabm.InputError, match="mesa"):
        _ = hivabm.simulate(case, engine="arrays").model


@pytest.mark.slow
def test_reporters_reach_runs_indicators_and_figures_and_survive_resuming(case, tmp_path):
    study = partial(hivabm.compare, case, model_class=Counting, seed=1, workers=1, points=5)
    study(runs=3, out=tmp_path)
    resumed, whole = study(runs=6, out=tmp_path, resume=True), study(runs=6)
    runs, table = hivabm.load(tmp_path).runs, resumed.tables["indicators"]
    assert runs.equals(whole.runs)
    own = table[table.indicator == "reporter:living"]
    np.testing.assert_allclose(own["mean"], runs.groupby("year")["reporter:living"].mean())
    assert own.ode.isna().all() and (own.high > own.low).iloc[1:].all()
    assert table[table.indicator == "reporter:level"].low.max() == -2.5
    assert resumed.plot("reporter:level").axes[0].get_ylim()[0] < -2.5
    assert "reporter:names" not in resumed.figures and "reporter:names is empty" in said(resumed)


def test_an_arm_without_the_reporter_is_left_out(case):
    own = hivabm.scenario(case, model_class=Counting)
    found = hivabm.impact(own, against=case, runs=3, seed=1, workers=1)
    assert found.runs.groupby("ensemble")["reporter:living"].count().min() == 0
    assert len(found.plot("reporter:living").axes[0].lines) == 1


@pytest.mark.slow
def test_reporters_come_back_from_workers_and_dask(case, tmp_path):
    study = partial(hivabm.compare, case, model_class=Counting, seed=1, runs=6, points=5)
    here = study(workers=1).runs
    assert here["reporter:living"].min() > 0
    assert study(workers=2).runs.equals(here)
    with cluster(tmp_path) as (client, _):
        assert study(scheduler=client).runs.equals(here)
