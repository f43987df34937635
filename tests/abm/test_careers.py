"""Stage clocks that are in progress at the start, or that end in a split."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import hivabm
from tests.helpers import assert_mean, assert_not_mean, column, run, slow

LAWS = {
    "weibull": stats.weibull_min(3, scale=4 / math.gamma(4 / 3)),
    "gamma": stats.gamma(3, scale=4 / 3),
}


def careers(distribution, death, **start):
    model = hivabm.Model("careers", years=2)
    working, retired, ill = model.group("people", {"W": "working", "R": "retired"}, {"I": "ill"})
    model.move(working, retired, 0.25, "retirement")
    model.departure([working, ill], death, "death")
    model.start({working: 2000})
    law = {"distribution": distribution, "shape": 3, **start}
    return hivabm.scenario(model, durations={"retirement": law})


def still_working(law, death, years):
    def staying(age):
        return law.sf(age) * math.exp(-death * age)

    return 2000 * quad(staying, years, 60)[0] / quad(staying, 0, 60)[0]


@pytest.mark.parametrize("engine", ["mesa", "arrays"])
@pytest.mark.parametrize(
    ("distribution", "death"),
    [("weibull", 0.1), ("gamma", 0.3), slow("weibull", 0.4), slow("gamma", 0)],
)
def test_careers_start_as_a_settled_population_has_them(engine, distribution, death):
    given, law = careers(distribution, death), LAWS[distribution]
    working = column(given, run(given, engine, 30), "W")
    assert_mean(working, expected := still_working(law, death, 2))
    assert_not_mean(working, still_working(law, death, 2.15))
    assert hivabm.network_ode(given, [2]).W.item() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("engine", ["mesa", "arrays"])
def test_a_fresh_start_is_day_one(engine):
    given = careers("weibull", 0.1, start="fresh")
    working = column(given, run(given, engine, 10), "W")
    assert_mean(working, 2000 * LAWS["weibull"].sf(2) * math.exp(-0.2))
    assert_not_mean(working, still_working(LAWS["weibull"], 0.1, 2))


def test_a_burn_in_changes_nothing_in_a_settled_population():
    def infections(burn_in):
        given = hivabm.scenario(
            "bridge",
            years=burn_in + 10,
            durations={"retirement": {"distribution": "weibull", "shape": 3}},
            init={"S_m": 8834, "S_c": 1166, "I_c": 0, "S_f": 9934, "S_sw": 66, "I_sw": 0},
            interventions=[
                {"year": burn_in, "move": {"from": "S_sw", "to": "I_sw", "share": 0.25}}
            ],
        )
        return hivabm.network_ode(given, [given.years])["infections:total"].item()

    assert infections(0) == pytest.approx(infections(40), rel=0.005)


def split(*names):
    model = hivabm.Model("split", years=3)
    rate, share = model.parameter("r", 0.5, "1/year"), model.parameter("p", 0.2, "probability")
    _, ill, slow_stage, fast = model.group("people", "S", {"I": "early", "A": "slow", "B": "fast"})
    model.move(ill, slow_stage, share * rate, names[0])
    model.move(ill, fast, (0.7 - share) * rate, names[1])
    model.departure(ill, 0.3 * rate, names[2])
    model.start({ill: 2000})
    law = {"distribution": "gamma", "shape": 4}
    return hivabm.scenario(model, durations=dict.fromkeys(names, law))


@pytest.mark.parametrize("engine", ["mesa", "arrays"])
def test_one_clock_may_end_in_a_split(engine):
    given = split(*["progression"] * 3).change(interventions=[{"year": 1.5, "set": {"p": 0.6}}])
    early, late = np.diff(stats.gamma(4, scale=0.5).cdf([0, 1.5, 3]))
    expected = 2000 * np.array(
        [1 - early - late, 0.2 * early + 0.6 * late, 0.5 * early + 0.1 * late]
    )
    counts = run(given, engine, 30)["counts"][:, 0, 1:]
    assert_mean(counts, expected)
    assert_not_mean(counts, expected * [1, 1.05, 1])
    assert hivabm.network_ode(given, [3])[["I", "A", "B"]].iloc[0].tolist() == pytest.approx(
        expected
    )


def test_two_clocks_in_place_of_a_split_are_warned_of():
    with pytest.warns(UserWarning, match="give both events one name"):
        split("to A", "to B", "to B")
