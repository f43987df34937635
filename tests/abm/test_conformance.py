"""Every engine does what it says that it supports, and refuses the rest."""

import numpy as np
import pytest
from scipy.stats import binom

import hivabm
from abm.engines import Stepper, run_batch
from abm.shared.batch import Batch, Job
from abm.shared.engine import ENGINES, Engine, Feature, require
from manual.engines import table
from tests.helpers import ROOT, SEED, assert_mean, assert_not_mean, birth_death, sis

PEOPLE, RUNS = 200, 60
DYING = birth_death(death=0.5, start=PEOPLE, years=1)


def final(engine, case, **options):
    result = hivabm.compare(case, engine=engine.name, runs=RUNS, seed=SEED, points=2, **options)
    return result.runs.query("year > 0")


def check_survivors(counts, chance):
    assert_mean(np.asarray(counts), PEOPLE * chance)
    assert_not_mean(np.asarray(counts), PEOPLE * chance * 1.08)


def plain_runs(engine):
    check_survivors(final(engine, DYING).X, np.exp(-0.5))


def individuals(engine):
    run = hivabm.simulate(DYING, engine=engine.name, seed=SEED)
    assert run.history.people().left_at.isna().sum() == run.series.X.iloc[-1] < PEOPLE


def network(engine):
    layer = {"partners": 0.5, "duration": "inf", "max_partners": 1}
    case = sis(10_000, 100, beta=50, recovery=0).change(years=1, network={"all": layer})
    assert_mean(final(engine, case).I.to_numpy(), 100 + 100 * 0.5 * 9900 / 9999)


def graph(engine):
    layer = {"edges": [(0, person) for person in range(1, 100)], "duration": "inf", "labels": True}
    case = sis(beta=50, recovery=0).change(years=1, network={"all": layer | {"first_cases": [0]}})
    assert (final(engine, case).I == 100).all()


def mixing(engine):
    model = sis(1000, 100, recovery=0).model.stratify("town", ["a", "b"], mixing=1)
    layer = {"partners": 1, "duration": 1}
    case = hivabm.scenario(model, init={"I_b": 0}, years=1, network={"all": layer})
    runs = final(engine, case)
    assert (runs.I_b == 0).all() and (runs.I_a > 50).all()


def dated(engine):
    meetings = [(0, person, person) for person in range(1, 100)]
    layer = {"edges": meetings, "time_unit": "day", "labels": True, "first_cases": [0]}
    case = sis(beta=2, recovery=0).change(years=98 / 365.25, network={"all": layer})
    assert_mean(final(engine, case).I.to_numpy(), 1 + 99 * 98 / 365.25)


def durations(engine):
    law = {"recovery": {"distribution": "gamma", "shape": 2}}
    case = sis(PEOPLE, PEOPLE, beta=0, recovery=0.5, years=1)
    check_survivors(final(engine, case, durations=law).I, 2 * np.exp(-1))


def under_way(engine):
    law = {"recovery": {"distribution": "gamma", "shape": 2, "start": "stationary"}}
    case = sis(PEOPLE, PEOPLE, beta=0, recovery=0.5, years=1)
    check_survivors(final(engine, case, durations=law).I, 1.5 * np.exp(-1))


def uninfected(engine):
    law = {"death": {"distribution": "gamma", "shape": 2, "start": "fresh"}}
    check_survivors(final(engine, DYING, durations=law).X, 2 * np.exp(-1))


def subclass(engine):
    class Spared(hivabm.HIVModel):
        def relative_rate(self, event):
            return 0.5

    check_survivors(final(engine, DYING, model_class=Spared).X, np.exp(-0.25))


def filtering(engine):
    require(engine, Feature.FILTERING)
    stepper = Stepper(Job(DYING, engine, np.ones(1), SEED))
    batch = stepper.go_on(np.tile(DYING.start, (RUNS, 1)), 0.5, np.ones(1), first=0)
    check_survivors(batch["counts"][:, 0].sum(axis=1), np.exp(-0.25))


def splitting(engine):
    case = sis().change(scale=0.3)
    years = hivabm.persistence(case, method="splitting", engine=engine.name, effort=0.2, seed=SEED)
    error = np.log(years["mean_years_high"] / years["mean_years_low"]) / 4
    exact = hivabm.MasterEquation(case).mean_time_to_extinction()
    assert abs(np.log(years["mean_years"] / exact)) < 4 * error


def drift(engine):
    require(engine, Feature.DRIFT)
    weights = (1.0,)
    batch = run_batch(Job(DYING, engine, np.ones(1), SEED, drift_weights=weights), 0, 3)
    assert batch["drift"].ravel() == pytest.approx(-0.5 * batch["counts"].sum(axis=2).ravel())


CHECKS = {
    Feature.NETWORK: network,
    Feature.GRAPH: graph,
    Feature.MIXING: mixing,
    Feature.DATED: dated,
    Feature.UNDER_WAY: under_way,
    Feature.UNINFECTED: uninfected,
    Feature.DURATIONS: durations,
    Feature.SUBCLASS: subclass,
    Feature.INDIVIDUALS: individuals,
    Feature.FILTERING: filtering,
    Feature.SPLITTING: splitting,
    Feature.DRIFT: drift,
}


@pytest.mark.parametrize("feature", [None, *Feature], ids=str)
@pytest.mark.parametrize("engine", ENGINES.values(), ids=list(ENGINES))
def test_an_engine_conforms(engine, feature):
    if feature is None:
        plain_runs(engine)
    elif feature in engine.supports:
        CHECKS[feature](engine)
    else:
        with pytest.raises(hivabm.InputError, match=f"the {engine.name} engine .*{feature.value}"):
            CHECKS[feature](engine)


def test_the_manual_says_what_each_supports():
    assert table() in (ROOT / "docs/method.md").read_text(encoding="utf-8")


def binomial_batch(job, numbers, tick):
    """A whole engine, for `DYING` alone."""
    batch = Batch.empty(job, numbers.start, len(numbers))
    for index, number in enumerate(numbers):
        rng = np.random.default_rng(job.run_seed(number))
        left = binom.rvs(PEOPLE, np.exp(-0.5 * job.times), random_state=rng)
        batch["counts"][index] = np.reshape(left, (-1, 1))
    return batch


def test_a_new_engine_needs_only_the_steps_in_the_recipe(monkeypatch, tmp_path):
    (tmp_path / "toy_engine.py").write_text(f"from {__name__} import binomial_batch as run_batch")
    monkeypatch.syspath_prepend(tmp_path)
    toy = Engine(name="toy", module="toy_engine", supports=(), pace=1e6, set_up=1, most_events=1e9)
    monkeypatch.setitem(ENGINES, "toy", toy)
    plain_runs(toy)
    assert hivabm.simulate(DYING, engine="toy").engine == "toy"
    with pytest.raises(hivabm.InputError, match=r"toy engine cannot run .* the arrays or mesa"):
        network(toy)
