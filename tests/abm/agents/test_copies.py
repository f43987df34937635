"""Burn in, then branch."""

import copy
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import hivabm
from tests.helpers import ENGINES, birth_death, small

CASE = small("bridge", years=8, r0=6).change(
    network={
        "regular": {"partners": 0.6, "duration": 2, "max_partners": 2, "activity_cv": 1},
        "commercial": {"partners": 1, "duration": 1, "casual_share": 0.5},
    },
    durations={"progression": {"distribution": "weibull", "shape": 2}},
    interventions=[{"year": 5, "set": {"rho": 0.4}}],
)
COPIERS = {"deepcopy": copy.deepcopy, "pickle": lambda thing: pickle.loads(pickle.dumps(thing))}


class Counting(hivabm.HIVModel):
    heard = 0

    def on_event(self, event):
        self.heard += 1


def burnt_in():
    model = Counting(CASE, rng=1)
    for _ in range(3):
        model.step()
    return model


def outcome(model):
    model.run_model()
    history, table = model.history(), model.datacollector.get_model_vars_dataframe()
    tables = history.people(), history.infections(), history.partnerships(), table
    agents = [(person.unique_id, person.number, person.compartment) for person in model.agents]
    return [table.to_csv() for table in tables], agents, model.heard, model.events, model.steps


@pytest.mark.parametrize("how", COPIERS)
def test_a_copy_goes_on_as_the_original_would_and_leaves_it_alone(how):
    original = burnt_in()
    twin = COPIERS[how](original)
    assert all(person.model is twin for person in twin.network)
    assert outcome(twin) == outcome(original) == outcome(burnt_in())


@pytest.mark.parametrize("how", COPIERS)
@pytest.mark.parametrize("reseed", ["reset_rng", "reset_randomizer"])
@pytest.mark.slow
def test_reseeded_copies_share_the_past_and_not_the_future(how, reseed):
    original = burnt_in()
    twins = [COPIERS[how](original) for _ in range(3)]
    for twin, seed in zip(twins, (2, np.int64(2), 3), strict=True):
        getattr(twin, reseed)(seed)
    first, same, other = map(outcome, twins)
    assert first == same != other != outcome(original) == outcome(burnt_in())
    past = [twin.history().infections().query("year <= 3") for twin in (twins[2], original)]
    assert past[0].equals(past[1]) and len(past[0])


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ("gamma", stats.gamma(4, scale=0.5)),
        ("weibull", stats.weibull_min(4, scale=2 / math.gamma(1.25))),
    ],
)
def test_reseeding_draws_each_clocks_remainder_from_its_law(law, exact):
    def ends(seed, rate=0.5):
        case = birth_death(death=rate, start=3000, years=40)
        model = hivabm.HIVModel(
            case.change(durations={"death": {"distribution": law, "shape": 4, "start": "fresh"}}),
            rng=1,
        )
        model.advance_to(1.5)
        model.reset_rng(seed)
        model.run_model()
        return model.history().people().left_at.to_numpy()

    first, second = ends(2), ends(3)
    assert stats.kstest(first, exact.cdf).pvalue > 1e-4
    assert stats.kstest(ends(2, rate=0.55), exact.cdf).pvalue < 1e-4
    waiting = first > 1.5
    assert abs(np.corrcoef(first[waiting], second[waiting])[0, 1]) < 4 / math.sqrt(waiting.sum())


def test_a_copy_in_the_middle_of_a_step_is_refused():
    class Hasty(hivabm.HIVModel):
        def on_event(self, event):
            copy.deepcopy(self)

    with pytest.raises(hivabm.InputError, match="between its steps"):
        Hasty(CASE, rng=1).step()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_a_run_pickles(engine):
    run = hivabm.simulate(small("shah") if engine == "counts" else CASE, engine=engine, seed=1)
    twin = COPIERS["pickle"](run)
    assert twin.series.equals(run.series)
    if engine != "counts":
        assert twin.history.partnerships().equals(run.history.partnerships())


@pytest.mark.parametrize("seed", [1, None, [1, 2]])
def test_reseeding_with_no_seed_goes_back_to_the_last_one(seed):
    def draws(model, *again):
        model.reset_rng(*again)
        return model.rng.random(), model.random.random()

    model = hivabm.HIVModel(CASE, rng=seed)
    first = draws(model)
    assert draws(model) == first
    assert draws(model, 7) == draws(model) != first


@pytest.mark.parametrize("before", [True, False])
def test_a_subclass_may_keep_its_scenario(before):
    class Keeping(hivabm.HIVModel):
        def __init__(self, scenario, rng=None):
            if before:
                self.scenario = scenario
            super().__init__(scenario, rng=rng)
            if not before:
                self.scenario = scenario

    model = Keeping(CASE, rng=1)
    model.step()
    assert model.scenario is CASE
    assert copy.deepcopy(model).scenario.years == CASE.years
