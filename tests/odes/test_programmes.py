"""Ramps, temporary changes and campaigns: how they are read, and what the theory makes of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import hivabm
from odes.theory.indicators import Indicators
from odes.theory.interface import theory_for
from tests import clinic
from tests.helpers import DATA, birth_death, closed_sir, example, sis

CASUAL = {"all": {"partners": 1, "duration": 2, "casual_share": 1}}  # pairs that change nothing
MOVE = {"from": "U", "to": "T", "share": 0.5}


@pytest.mark.parametrize("changes", [{}, {"network": CASUAL}], ids=["ODE", "pair ODE"])
def test_every_indicator_through_every_kind_of_programme(changes):
    case = example("clinic").change(interventions=clinic.PROGRAMMES, **changes)
    indicators, expected = Indicators(case.equations), clinic.indicators()
    found = indicators.of(theory_for(case).path(clinic.YEARS))
    assert set(indicators.keys) == expected.keys()
    for key, values in zip(indicators.keys, found.T, strict=True):
        np.testing.assert_allclose(values, expected[key], rtol=1e-5, atol=1e-7, err_msg=str(key))


def test_the_totals_are_columns_of_solve():
    table, expected = hivabm.solve(example("clinic"), clinic.YEARS), clinic.indicators(())
    for name in ("person_years", "events:AIDS death"):
        np.testing.assert_allclose(table[name], expected[name, "all"], rtol=1e-7)
        np.testing.assert_allclose(table[f"{name}:port"], expected[name, "port"], rtol=1e-7)


def test_a_compartment_keeps_a_name_that_a_total_would_take():
    model = hivabm.Model("named", years=2)
    (people,) = model.group("people", "person_years")
    model.departure(people, 1, "death")
    model.start({people: 100})
    last = hivabm.solve(model).iloc[-1]
    assert [last.person_years, last.person_years_] == pytest.approx([100 / np.e**2, 86.466472])


def test_a_clock_counts_an_event_once_however_many_phases_it_has():
    case = birth_death(death=1, start=100).change(
        durations={"death": {"distribution": "gamma", "shape": 3, "start": "fresh"}}
    )
    left = 100 * np.exp(-6) * (1 + 6 + 18)
    assert hivabm.network_ode(case, [2])["events:death"][2] == pytest.approx(100 - left, rel=1e-6)


@pytest.mark.parametrize(
    ("entries", "values"),
    [
        ([{"year": 2, "ramp": 2, "set": {"beta": 0}}], [1, 2, 3, 1.5, 0, 0, 0, 0]),
        ([{"year": 2, "until": 4, "set": {"beta": 0}}], [1, 2, 0, 0, 5, 6, 7, 7]),
        ([{"year": 1, "ramp": 4, "until": 4, "set": {"beta": 0}}], [1, 2, 1.5, 1, 5, 6, 7, 7]),
        (  # a break in a scale-up, which then goes on where it would have been
            [
                {"year": 0, "ramp": 5, "set": {"beta": 11}},
                {"year": 2, "until": 3, "set": {"beta": 0}},
            ],
            [1, 3, 0, 7, 9, 11, 11, 11],
        ),
        (
            [
                {"year": 3, "ramp": 2, "set": {"beta": 4}},
                {"year": 1, "ramp": 2, "set": {"beta": 0}},
            ],
            [1, 2, 1, 0, 2, 4, 4, 4],
        ),
        (  # the end of one change does not undo a later one
            [{"year": 1, "until": 5, "set": {"beta": 0}}, {"year": 3, "set": {"beta": 9}}],
            [1, 0, 0, 9, 9, 9, 9, 9],
        ),
    ],
)
def test_the_course_of_a_parameter_that_also_has_a_trend(entries, values):
    scenario = sis(years=8).change(trends={"beta": {0: 1, 6: 7}}, interventions=entries)
    assert [scenario.schedule.values_at(year)["beta"] for year in range(8)] == pytest.approx(values)
    taken = [[e.at(year)[0] for e in scenario.epochs if e.begins <= year][-1] for year in range(8)]
    assert taken == pytest.approx(values)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ([{"year": 5, "until": 3, "set": {"tau": 1}}], "until = 3, which must be after"),
        ([{"year": y, "ramp": 5, "set": {"tau": y}} for y in (2, 4)], "tau has two ramps"),
        ([{"year": 2, "name": n, "set": {"tau": 1}} for n in "ab"], "tau is set twice"),
        ([{"year": 2, "ramp": -1, "set": {"tau": 1}}], "ramp .* is negative"),
        ([{"year": 2, "ramp": 3, "move": MOVE}], "act on `set` alone"),
        ([{"year": 2}], "'set', 'move' or 'add'"),
        ([{"year": 2, "move": MOVE | {"share": 60}}], "share = 60 is too large"),
        ([{"year": 2, "move": MOVE | {"to": "U"}}], "U in both"),
        ([{"year": 2, "move": MOVE | {"from": ["U", "U"]}}], "twice"),
        ([{"year": 2, "move": MOVE | {"to": ["T", "Z"]}}], "one for each"),
        ([{"year": 2, "move": {"from": "U", "to": "T"}}], "'share'"),
        ([{"year": 2, "move": "U"}], "must be a table"),
        ([{"year": 2, "add": {"U": 1.5}}], "fractional"),
        ([{"year": 2, "add": {"Q": 1}}], "unknown compartment"),
        ([{"year": 2, "name": 3, "add": {"U": 1}}], "must be text"),
    ],
)
def test_a_clash_is_named(entries, words):
    with pytest.raises(hivabm.InputError, match=words):
        example("clinic", interventions=entries)


def test_arrivals_scale_with_the_population():
    case = example("clinic", interventions=clinic.PROGRAMMES)
    pd.testing.assert_frame_equal(
        hivabm.solve(case.change(scale=10))[["Y", "Z"]], 10 * hivabm.solve(case)[["Y", "Z"]]
    )


def test_the_noise_after_a_campaign_is_binomial():
    """Recovery and the campaign each thin the cases, so they stay binomial."""
    cure = {"year": 1, "move": {"from": "I", "to": "S", "share": 0.3}}
    case = sis(1000, 400, beta=0, years=2).change(interventions=[cure])
    left = 0.7 * np.exp([-1, -2])
    np.testing.assert_allclose(
        hivabm.path_sd(case, [1, 2]).I, np.sqrt(400 * left * (1 - left)), 1e-6
    )


def test_a_campaign_in_lifelong_couples_against_their_own_ode():
    """Everyone has one partner for life. Curing half the cases turns II couples into SI ones."""
    people, couples = 1e6, {"all": {"partners": 0.8, "duration": "inf", "max_partners": 1}}
    cure = {"year": 1, "move": {"from": "I", "to": "S", "share": 0.5}}
    case = sis(int(people), 300_000, beta=1, recovery=0, years=2)
    found = hivabm.network_ode(case.change(network=couples, interventions=[cure]), [2]).I[2]

    def a_year(state):
        return solve_ivp(lambda _, y: [-y[0] / 0.8, y[0] / 0.8], (0, 1), state, rtol=1e-10).y[:, -1]

    mixed, both = a_year([0.4 * 2 * 0.3 * 0.7, 0.4 * 0.3**2])
    mixed, both = a_year([mixed / 2 + both / 2, both / 4])
    assert found / people == pytest.approx(mixed + 2 * both + 0.2 * 0.3 / 2, rel=1e-4)


def test_theory_that_cannot_follow_a_campaign_is_withheld():
    case = closed_sir(people=20, cases=2).change(interventions=[{"year": 30, "add": {"S": 5}}])
    with pytest.raises(hivabm.InputError, match="no account of interventions"):
        hivabm.MasterEquation(case)
    found = hivabm.extinction(case, runs=10, engine="counts", seed=1)
    assert found["master_equation"] is None


@pytest.mark.parametrize(
    ("start", "years"), [(1985, 45), (0, 200), (0, 7), (1990.3, 33.4), (2000.5, 1), (0, 130)]
)
def test_outputs_fall_on_every_whole_year(start, years):
    times = hivabm.solve(sis(years=years).change(start_year=start)).index
    assert set(range(int(np.ceil(start)), int(start + years) + 1)) <= set(times)
    assert (times[0], times[-1]) == (start, start + years) and 60 < len(times) < 204


def test_a_name_or_a_file_is_a_scenario():
    assert hivabm.r0("bridge") == hivabm.r0(hivabm.scenario("bridge"))
    assert hivabm.solve(DATA / "models/clinic.py").equals(hivabm.solve(example("clinic")))
    assert hivabm.HIVModel(DATA / "models/clinic.py", rng=1).counts["U"] == 100
    assert hivabm.simulate("bridge", engine="counts", seed=1).events > 1000
    with pytest.raises(hivabm.InputError, match="Did you mean 'bridge'"):
        hivabm.r0("brigde")
