"""Campaigns, person-years and named events in every engine, against exact answers."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.stats import binom

import hivabm
from abm.compiling.channels import MOST_UNROLLED
from abm.engines import run_batch
from abm.shared.batch import Job
from abm.shared.limits import engine_called
from tests.helpers import (
    ENGINES,
    INDIVIDUAL_ENGINES,
    SEED,
    assert_mean,
    assert_variance,
    birth_death,
    example,
    run,
    sis,
    slow,
    small,
)

CURE = {"year": 1, "move": {"from": "I", "to": "S", "share": 0.6}}
SEED_AGAIN = {"year": 2, "move": {"from": "S", "to": "I", "share": 0.05}}


def with_cumulative(case, engine, runs, times):
    return run_batch(
        Job(case, engine_called(engine), np.array(times, dtype=float), SEED, cumulative=True),
        0,
        runs,
    )


def exact_sis(share, people=12, cases=4):
    """By the master equation, in years 1, 2 and 3: the law of the cases, and their person-years."""
    n = np.arange(people + 1)
    generator = np.diag((2 * n * (people - n) / people)[:-1], 1) + np.diag(n[1:] * 1.0, -1)
    generator -= np.diag(generator.sum(axis=1))
    a_year = expm(np.block([[generator, n[:, None]], [np.zeros(people + 2)]]))
    cure = binom.pmf(n, n[:, None], 1 - share)
    seed_again = binom.pmf(n - n[:, None], people - n[:, None], 0.05)
    rows = [np.eye(people + 2)[cases]]
    for campaign in (cure, seed_again, np.eye(people + 1)):
        rows.append(rows[-1] @ a_year)
        rows[-1][:-1] = rows[-1][:-1] @ campaign
    return np.array(rows)[1:, :-1], np.array(rows)[1:, -1]


@pytest.mark.parametrize("engine", [slow("mesa"), slow("arrays"), "counts"])
def test_campaigns_against_the_master_equation(engine):
    case = sis(12, 4, years=3).change(interventions=[CURE, SEED_AGAIN])
    batch = with_cumulative(case, engine, 3000, [1, 2, 3])
    cases = batch["counts"][:, :, 1]

    def check(share):
        law, case_years = exact_sis(share)
        assert_mean(cases, law @ np.arange(13))
        assert_mean(cases**2, law @ np.arange(13) ** 2)
        assert_mean(cases == 0, law[:, 0])
        assert_mean((batch["person_years"] - batch["uninfected_years"])[:, :, 0], case_years)
        assert_mean(batch["named_events"][:, :, 0], case_years)  # recoveries, at a rate of 1

    check(0.6)
    with pytest.raises(AssertionError):
        check(0.55)
    np.testing.assert_allclose(batch["person_years"][:, :, 0], np.tile([12, 24, 36], (3000, 1)))
    assert (np.isnan(batch.extinct_at) == (cases[:, -1] > 0)).all()
    assert (batch.extinct_at == 1).any()  # the campaign itself took the last case


@pytest.mark.parametrize("people", [30, 1000, 10**11])
def test_the_number_who_move_is_binomial_at_any_size(people):
    case = sis(people, people, beta=0, recovery=0).change(interventions=[CURE])
    moved = run(case, "counts", 20_000)["counts"][:, 0, 0]
    assert_mean(moved, 0.6 * people)
    assert_variance(moved, 0.24 * people)
    with pytest.raises(AssertionError):
        assert_variance(moved, 0.26 * people)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_output_in_a_campaigns_year_comes_after_it(engine):
    arrivals = [{"year": year, "add": {"X": 10**i}} for i, year in enumerate((0, 0.3, 1))]
    case = birth_death(years=1).change(interventions=arrivals)

    class Tenths(hivabm.HIVModel):
        def __init__(self, scenario, rng=None):
            super().__init__(scenario, rng=rng, step_years=0.3 / 7)

    own = Tenths if engine == "mesa" else None
    found = hivabm.simulate(case, engine=engine, times=11, model_class=own).series
    assert found.X.tolist() == [1] * 3 + [11] * 7 + [111]
    assert found.person_years.iloc[-1] == pytest.approx(0.3 + 0.7 * 11)
    np.testing.assert_allclose(hivabm.solve(case, 11).X, found.X)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_the_totals_are_those_of_the_history(engine):
    drive = {"year": 4, "move": {"from": "S_f", "to": "S_sw", "share": 0.1}, "add": {"I_sw": 9}}
    stages = {"progression": {"distribution": "weibull", "shape": 2}}
    case = hivabm.scenario("bridge-network", scale=0.05, years=10, init={"I_c": 40})
    found = hivabm.simulate(
        case.change(interventions=[drive], durations=stages), engine=engine, seed=1
    )
    people, last = found.history.people(), found.series.iloc[-1]
    assert last.person_years == pytest.approx((people.left_at.fillna(10) - people.entered_at).sum())
    at_risk = people.infected_at.fillna(people.left_at).fillna(10) - people.entered_at
    assert last.filter(like="uninfected_years").sum() == pytest.approx(at_risk.sum())
    for (event, group), count in (
        people.groupby(["left_because", "group"], observed=True).size().items()
    ):
        assert last[f"events:{event}:{group}"] == count
    assert (people.entered_at == 4).sum() == 9
    assert len(found.history.infections()) == last.filter(like="infections:").sum()
    assert (found.history.partnerships().formed_at == 4).sum() > 9  # newcomers bring partners


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_a_stage_clock_runs_on_through_a_campaign(engine):
    model = hivabm.Model("clocks", years=1)
    a, b = model.group("people", {"A": "here", "B": "there"})
    model.departure([a, b], 1, "death")
    model.start({a: 20_000})
    case = hivabm.scenario(
        model,
        durations={"death": {"distribution": "gamma", "shape": 2, "start": "fresh"}},
        interventions=[{"year": 0.5, "move": {"from": "A", "to": "B", "share": 1}}],
    )
    alive, left = 3 * np.exp(-2), run(case, engine, 1)["counts"][0, 0, 1]
    assert_mean(np.arange(20_000) < left, alive)
    with pytest.raises(AssertionError):  # as if it had started again
        assert_mean(np.arange(20_000) < left, (2 / np.e) ** 2)
    assert hivabm.network_ode(case, [1]).B[1] == pytest.approx(20_000 * alive, rel=1e-6)


def test_campaigns_on_a_network_against_the_pair_ode():
    """It is exact for one monogamous layer. People change sides, leave them and arrive."""
    couples = {"commercial": {"partners": 0.03, "duration": 3, "max_partners": 1}}
    campaigns = [
        {"year": 1, "move": {"from": "I_sw", "to": "S_sw", "share": 0.7}},
        {"year": 1.5, "move": {"from": "S_c", "to": "S_sw", "share": 0.05}},
        {"year": 2, "add": {"I_sw": 1500, "S_c": 9000}},
    ]
    case = hivabm.scenario("voulgarelis-constant", scale=5, years=3, network=couples)
    case, times = case.change(init={"I_sw": 2000}, interventions=campaigns), [1, 1.5, 2, 3]
    batch, ode = run(case, "arrays", 24, times), hivabm.network_ode(case, times)
    assert_mean(batch["counts"], ode[list(case.initial)].to_numpy())
    assert_mean(batch["partnerships"][:, :, 0], ode["partnerships:commercial"].to_numpy())


def test_a_subclass_hears_of_a_campaign():
    class Listening(hivabm.HIVModel):
        def __init__(self, scenario, rng=None):
            super().__init__(scenario, rng=rng)
            self.heard = []

        def on_event(self, event):
            self.heard.append((event.year, event.name, event.source, event.target))

    case = birth_death(years=1).change(interventions=[{"year": y, "add": {"X": 1}} for y in (0, 1)])
    model = Listening(case, rng=1)
    model.step()
    assert model.heard == [(0, "campaign", None, "X"), (1, "campaign", None, "X")]


def test_tallies_change_no_run_and_never_overflow():
    case = example("clinic", scale=300)
    plain, counted = run(case, "counts", 3, [0, 12]), with_cumulative(case, "counts", 3, [0, 12])
    np.testing.assert_array_equal(counted.series[:, :, : plain.series.shape[2]], plain.series)
    births = [route.by_birth for route in case.equations.routes]
    named, infections = counted["named_events"][:, -1], counted["infections"][:, -1]
    assert (named.sum(axis=1) + infections @ ~np.array(births) == counted.events).all()


@pytest.mark.slow
def test_the_totals_of_a_model_too_large_to_unroll():
    model = hivabm.Model("many", years=2)
    places = model.group("people", {f"X{i}": "alive" for i in range(MOST_UNROLLED // 2 + 1)})
    model.departure(places, 0.2, "accident")
    model.departure(places, 0.3, "illness")
    model.start(dict.fromkeys(places, 100))
    case = hivabm.scenario(model, interventions=[{"year": 1, "add": {"X0": 500}}])
    batch, times = with_cumulative(case, "counts", 200, [0.5, 2]), np.array([0.5, 2])
    lived = 200 * len(places) * -np.expm1(-times / 2) + 1000 * -np.expm1(-0.5) * (times > 1)
    assert_mean(batch["person_years"][:, :, 0], lived)
    assert_mean(batch["named_events"], np.outer(lived, [0.2, 0.3]))
    with pytest.raises(AssertionError):
        assert_mean(batch["person_years"][:, :, 0], 1.005 * lived)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_longer_run_begins_as_a_shorter_one_does(engine):
    case = small(
        "bridge",
        trends={"epsilon": {0: 0.1, 13: 0.5, 40: 0.9}},
        interventions=[
            {"year": 17.3, "ramp": 9, "set": {"rho": 0.3}},
            {"year": 20, "add": {"I_sw": 3}},
        ],
    )
    short, long = (
        hivabm.simulate(case.change(years=years), engine=engine, seed=1).series.loc[range(21)]
        for years in (20, 45)
    )
    pd.testing.assert_frame_equal(short, long, rtol=1e-12)
