"""What a programme averts: over which years, of which infections, and under imports."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hivabm
from tests.helpers import ENGINES, SEED, Z, assert_mean, column, example, run, said, sis

OPTIONS = {"seed": SEED, "engine": "counts", "progress": False}
BIRTHS = "infections:mother-to-child:people>people"


def assert_within(result, key, expected):
    se = (result[f"{key}_high"] - result[f"{key}_low"]) / 3.92
    assert abs(result[key] - expected) < Z * se


@pytest.mark.slow
def test_a_late_programme_is_judged_on_its_own_years():
    programme = [{"year": 2025, "set": {"tau": 1, "epsilon": 0.99}}]
    found = hivabm.impact("bridge-art", years=55, interventions=programme, runs=20, **OPTIONS)
    assert found["from_year"] == 2025 and "from year 2025, the first intervention" in said(found)
    assert found["ode_share_averted"] == pytest.approx(0.596, abs=5e-4)


@pytest.mark.parametrize(("given", "first"), [(None, 3), (1.23, 1.23), (0, 0)])
def test_the_share_against_a_steady_rate_of_infection(given, first):
    """At the endemic state, stopping transmission in year 3 of 5 averts two years' worth."""
    case = sis(10_000, 5000).change(interventions=[{"year": 3, "set": {"beta": 0}}])
    found = hivabm.impact(case, from_year=given, runs=40, **OPTIONS)
    assert found["ode_share_averted"] == pytest.approx(2 / (5 - first))
    assert found["ode_infections_averted"] == pytest.approx(2 * 5000)
    assert abs(found["share_averted"] - 2 / (5 - first)) <= 2.05 * (
        found["share_averted_high"] - found["share_averted"]
    )


def test_a_year_outside_the_run_is_refused():
    case = sis().change(interventions=[{"year": 3, "set": {"beta": 0}}])
    with pytest.raises(hivabm.InputError, match="--from 7 is outside the run"):
        hivabm.impact(case, from_year=7)


def typed_again(p, contact=0.15):
    """Infections by contact and at birth in `mother_to_child`, over its 30 years."""

    def slope(_, state):
        S, ill = state[:2]
        caught, born = contact * S * ill / (S + ill), 0.04 * p * ill
        return [
            0.04 * (S + ill) - born - caught - 0.02 * S,
            caught + born - 0.12 * ill,
            caught,
            born,
        ]

    return solve_ivp(slope, (0, 30), [18_000, 2000, 0, 0], rtol=1e-10).y[2:, -1]


def test_infected_births_count_and_are_shown_apart():
    case = example("mother_to_child", interventions=[{"year": 0, "set": {"p": 0}}])
    found, averted = hivabm.impact(case, runs=200, **OPTIONS), typed_again(0.3) - typed_again(0)
    assert found["ode_infections_averted"] == pytest.approx(averted.sum(), rel=1e-5)
    assert found["ode_infections_averted"] == pytest.approx(2499, abs=1)
    assert found["ode_infected_births_averted"] == pytest.approx(averted[1], rel=1e-5)
    assert_within(found, "infections_averted", averted.sum())
    assert_within(found, "infected_births_averted", averted[1])
    with pytest.raises(AssertionError):
        assert_within(found, "infected_births_averted", typed_again(0.31)[1])


def test_attribution_blocks_the_infection_and_not_the_birth():
    found = hivabm.attribute(example("mother_to_child"), runs=4, **OPTIONS)["by_layer"]
    expected = 1 - typed_again(0).sum() / typed_again(0.3).sum()
    assert found["mother-to-child"]["ode"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("engine", "network"),
    [(engine, None) for engine in ENGINES] + [("arrays", {"all": {"partners": 1, "duration": 1}})],
)
def test_each_engine_tallies_infected_births(engine, network):
    """With no other transmission the cases are a linear process, whose mean is the ODE."""
    case = example("mother_to_child", set={"p": 1}, init={"S": 20, "I": 200}, years=10)
    case = hivabm.scenario(case, network=network)
    case = case.change(r0=1 / 3)  # which the births give by themselves
    births = column(case, run(case, engine, 200), BIRTHS)[:, -1]

    def expected(rate):
        return 200 * rate * math.expm1(10 * (rate - 0.12)) / (rate - 0.12)

    solve = hivabm.network_ode if network else hivabm.solve
    assert solve(case)[BIRTHS].iloc[-1] == pytest.approx(expected(0.04), rel=1e-4)
    assert_mean(births, expected(0.04))
    with pytest.raises(AssertionError):
        assert_mean(births, expected(0.043))


@pytest.mark.parametrize("engine", ["mesa", "arrays"])
def test_a_history_lists_the_infected_births(engine):
    found = hivabm.simulate(example("mother_to_child", scale=0.05), engine=engine, seed=SEED)
    layers = found.history.infections().layer
    assert (layers == "mother-to-child").sum() == found.series[BIRTHS].iloc[-1] > 0


def test_under_imports_elimination_is_the_state_in_each_year():
    case = example("imported_cases", interventions=[{"year": 5, "set": {"beta": 0.1}}])
    table = hivabm.impact(case, runs=4000, **OPTIONS).tables["elimination"]
    rows = table[np.isclose(table.year, 30)].set_index("arm")

    def none_infected(beta, imports=0.25, ending=0.3):
        """Birth, death and immigration: a negative binomial, and the five first cases' lines."""
        grown = math.exp((beta - ending) * 30)
        ended = ending * (1 - grown) / (ending - beta * grown)
        return ((ending - beta) / (ending - beta * grown)) ** (imports / beta) * ended**5

    assert_within(rows.loc["baseline"], "probability", none_infected(0.2))
    with pytest.raises(AssertionError):
        assert_within(rows.loc["baseline"], "probability", none_infected(0.2, imports=0.29))
