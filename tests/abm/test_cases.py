"""The engine in which only the cases are individuals."""

import numpy as np
import pytest
from scipy.optimize import brentq

import hivabm
from abm.cases import runs as cases_runs
from abm.shared.batch import Stop
from abm.shared.trust import cases_doubt
from benchmarks.cases_error import RUNS, SETTINGS, error
from experiments.studies.starts import one_case
from tests.helpers import assert_mean, assert_not_mean, closed_sir, run

TAKEN_OFF = Stop((0, 0, 1), 60)  # for `closed_sir`


def died_out(case, runs, stop=TAKEN_OFF):
    return np.isfinite(run(case, "cases", runs, stop=stop).extinct_at)


def smallest_root(generating):
    return brentq(lambda q: generating(q) - q, 0, 1 - 1e-6)


def passes(hazard):
    """Points and weights for the chance of infecting a partner, over a period with a mean of 1."""
    years, weights = np.polynomial.laguerre.laggauss(60)
    return 1 - np.exp(-hazard * years), weights


def on_a_static_network(beta, partners):
    chance, weights = passes(beta / partners)
    return smallest_root(lambda q: weights @ np.exp(partners * chance * (q - 1)))


def with_activity(beta, partners):
    """Activity with a cv of 1 gives geometric degrees. Someone's partner has two such lots more."""
    chance, weights = passes(beta / partners)
    later = smallest_root(lambda q: weights @ (1 + partners * chance * (1 - q)) ** -2)
    return weights @ (1 + partners * chance * (1 - later)) ** -1


def with_degrees(beta, shares):
    degrees = np.arange(len(shares))
    chance, weights = passes(beta / (degrees @ shares))

    def given(q, counts, law):
        return weights @ (1 - chance * (1 - q))[:, None] ** counts @ law

    excess = degrees * shares / (degrees @ shares)
    return given(smallest_root(lambda q: given(q, degrees[:-1], excess[1:])), degrees, shares)


SHARES = np.array([0.1, 0.3, 0.2, 0.15, 0.25])
LIFELONG = {"partners": 3, "duration": "inf"}
KNOWN = {
    "well mixed": ({}, lambda beta: 1 / beta),
    "a gamma stage": (
        {"durations": {"recovery": {"distribution": "gamma", "shape": 3}}},
        lambda beta: smallest_root(lambda q: (1 + beta * (1 - q) / 3) ** -3),
    ),
    "a static network": ({"network": {"all": LIFELONG}}, lambda b: on_a_static_network(b, 3)),
    "activity": (
        {"network": {"all": LIFELONG | {"activity_cv": 1}}},
        lambda beta: with_activity(beta, 3),
    ),
    "degrees": (
        {"network": {"all": {"degrees": list(SHARES), "duration": "inf"}}},
        lambda beta: with_degrees(beta, SHARES),
    ),
}


@pytest.mark.parametrize("what", KNOWN)
def test_extinction_is_that_of_the_generating_function(what):
    (changes, expected), beta = KNOWN[what], 5 if what == "degrees" else 3
    case = hivabm.scenario(closed_sir(beta, 10**9, 1), **changes)
    ended = died_out(case, 12_000)
    assert_mean(ended, expected(beta))
    assert_not_mean(ended, expected(beta * 1.15))


def test_extinction_with_turnover_and_monogamy_is_the_branching_processs():
    host = hivabm.scenario("bridge-network", r0=2, years=15)
    ended = died_out(one_case(host, "I_sw", 1e4), 12_000, Stop())
    assert_mean(ended, hivabm.extinction_probability(host, {"I_sw": 1}, years=15))
    assert_not_mean(
        ended, hivabm.extinction_probability(host.change(r0=2.3), {"I_sw": 1}, years=15)
    )


def test_many_cases_follow_the_ode_through_a_trend_and_a_campaign():
    campaign = {"year": 3, "move": {"from": "I_c", "to": "I_m", "share": 0.5}}
    changes = {"trends": {"epsilon": {0: 0.2, 8: 0.8}}, "interventions": [campaign]}
    case = hivabm.scenario("bridge", scale=20, years=8, **changes)
    last = hivabm.compare(case, engine="cases", runs=40, seed=1, points=3).runs.query("year == 8")
    columns = ["I_c", "I_sw", "S_sw", "person_years:FSWs", "events:progression:clients"]
    assert_mean(last[columns].to_numpy(), hivabm.solve(case)[columns].iloc[-1].to_numpy())
    higher = case.change(set={"C_c": 26.5})
    assert_not_mean(last[columns].to_numpy(), hivabm.solve(higher)[columns].iloc[-1].to_numpy())


def test_a_run_depends_on_neither_its_batch_nor_the_room_that_it_had(monkeypatch):
    weibull = {"progression": {"distribution": "weibull", "shape": 2}}
    spread = {"commercial": {"activity_cv": 1}}
    host = hivabm.scenario("bridge-network", r0=3, years=30, durations=weibull, network=spread)
    case, times = one_case(host, "I_sw"), [10, 30]
    whole = run(case, "cases", 12, times)
    monkeypatch.setattr(cases_runs, "_FIRST_ROOM", 1)
    part = run(case, "cases", 6, times, first=6)
    assert (part["counts"] @ case.equations.infected).max() > 300
    np.testing.assert_array_equal(part.series, whole.series[6:])
    np.testing.assert_array_equal(part.extinct_at, whole.extinct_at[6:])


def test_no_result_claims_to_know_the_whole_network():
    result = hivabm.compare("bridge-network", engine="cases", runs=4, years=5, seed=1)
    assert result["approximate"] and "network" not in result.tables
    assert not any("partnership" in column for column in result.runs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "scale", "index", "exact", "se"),
    [
        ({}, 0.1, "I_sw", 0.832, 0.004),
        ({}, 0.25, "I_sw", 0.761, 0.006),
        ({}, 1, "I_sw", 0.733, 0.008),
        ({"r0": 1.6, "years": 60}, 0.25, "I_c", 0.809, 0.005),
        ({"r0": 2}, 0.25, "I_sw", 0.352, 0.008),
    ],
)
def test_extinction_on_the_bridge_is_that_of_earlier_exact_runs(changes, scale, index, exact, se):
    host = hivabm.scenario("bridge-network", **changes)
    assert_mean(died_out(one_case(host, index, scale), 8000, Stop()), exact, se)


@pytest.mark.slow
@pytest.mark.parametrize("people", RUNS)
@pytest.mark.parametrize("what", SETTINGS)
def test_extinction_is_within_a_point_of_arrays_wherever_defaults_take_it(what, people):
    if doubt := cases_doubt(SETTINGS[what].with_people(people)):
        pytest.skip(doubt)
    gap = error(what, people)
    assert abs(gap.value) < 0.01 + 3 * gap.se
    if people == 2000:
        wrong = error(what, people, 1.3)
        assert abs(wrong.value) > 0.01 + 3 * wrong.se
