"""Rates that change with time, against values that are worked out here in another way."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import hivabm
from experiments.digits import significant
from experiments.estimates import Intervals, Moments
from experiments.studies.fit.trajectory import Course
from odes.declaration.enclosure import Bounds, enclose
from odes.declaration.expressions import OPAQUE, evaluate
from odes.theory.branching import extinction_from_start
from tests.helpers import DATA, assert_mean, assert_not_mean, codes, column, run, said, sis, slow


def case(name, **changes):
    return hivabm.scenario(DATA / f"time/{name}.toml", **changes)


def model(text, infected=("I",), years=10, **keys):
    made = hivabm.Model.from_equations(text, infected=list(infected), years=years, **keys)
    return hivabm.scenario(made)


SIS = "N = S + I\nbeta = {}\nS' = -beta S I/N + g I\nI' = beta S I/N - g I"


def test_a_season_has_its_own_r0_and_its_parameters_are_ordinary_ones():
    found = hivabm.theory(case("seasonal"), critical="b0")
    assert (found["period"], found["periodic_r0"], found["r0"]) == pytest.approx((1, 0.9, 1.35))
    assert found["critical"]["value"] == pytest.approx(5)
    expected = {"b0": 1, "a": 0, "g": -1}
    assert {n: found["sensitivity"][n] for n in expected} == pytest.approx(expected, abs=1e-6)
    assert found.findings[0].startswith("The periodic R0 is 0.9")
    assert all("year 0" in line for line in found.findings if "settles" in line or "= 1.35" in line)
    table = found.tables["over_time"]
    assert table.r0.to_numpy() == pytest.approx(0.9 + 0.45 * np.cos(2 * np.pi * table.year))
    assert hivabm.theory(case("seasonal", r0=1.2))["periodic_r0"] == pytest.approx(1.2)
    swept = hivabm.sweep(case("seasonal", years=2), vary={"b0": "4,6"}, outcome="r0")
    assert swept.tables["points"].r0.tolist() == pytest.approx([0.8, 1.2])


@pytest.mark.parametrize(
    ("formula", "period", "mean"),
    [
        ("b (1 + 0.5 sin(2 pi (t - 0.3)))", 1, 1),
        ("b sin(pi t)^2", 1, 0.5),
        ("b abs(cos(pi t / 3))", 3, 2 / math.pi),
        ("b (2 + cos(2 pi t) + cos(2 pi t / 1.5))", 3, 2),
        ("b max(0, sin(4 pi t))", 0.5, 1 / math.pi),
        ("b (1 + 0.5 cos(2 pi t)) exp(-t/500)", None, None),
    ],
)
def test_with_one_stage_the_periodic_r0_is_that_of_the_mean_rate(formula, period, mean):
    given = model(
        SIS.format(formula), years=2, parameters={"b": 3, "g": 2}, initial={"S": 99, "I": 1}
    )
    found = hivabm.theory(given)
    assert found["period"] == pytest.approx(period)
    assert found["periodic_r0"] == (mean and pytest.approx(1.5 * mean, rel=1e-5))


def multiplier(generator):
    def slope(t, y):
        return (generator(t) @ y.reshape(2, 2)).ravel()

    end = solve_ivp(slope, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-11, atol=1e-40).y[:, -1]
    return np.abs(np.linalg.eigvals(end.reshape(2, 2))).max()


@pytest.mark.parametrize("pace", [1, 20])
def test_with_a_latent_stage_it_is_where_the_floquet_multiplier_is_one(pace):
    text = (
        "N = S + E + I\nbeta = b (1 + 0.8 cos(2 pi t))\n"
        "S' = -beta S I/N + g I\nE' = beta S I/N - k E\nI' = k E - g I"
    )
    b, k, g = pace * np.array([8, 3, 4])
    given = model(text, "EI", 1, parameters={"b": b, "k": k, "g": g}, initial={"S": 99, "I": 1})

    def excess(r0):
        return -1 + multiplier(
            lambda t: np.array([[-k, b / r0 * (1 + 0.8 * np.cos(2 * np.pi * t))], [k, -g]])
        )

    expected = brentq(excess, 1.4, 2.2, xtol=1e-10)
    assert abs(expected - 2) > 0.03  # the R0 of the mean rate
    assert hivabm.theory(given)["periodic_r0"] == pytest.approx(expected, rel=1e-5)


def test_seasonal_births_make_the_disease_free_state_a_cycle():
    text = (
        "L = 100 (1 + 0.9 cos(2 pi t))\nbeta = b (1 + 0.9 cos(2 pi t))\n"
        "S' = L - beta S I - m S\nI' = beta S I - g I"
    )
    given = model(text, years=1, parameters={"b": 0.2, "m": 4, "g": 5}, initial={"S": 25, "I": 1})
    in_phase = 100 * 0.9 * 4 / (16 + 4 * math.pi**2)  # the part of S that goes as the cosine
    expected = 0.2 * (25 + 0.9 * in_phase / 2) / 5
    assert hivabm.theory(given)["periodic_r0"] == pytest.approx(expected, rel=1e-6)


def test_one_case_dies_out_under_a_season_as_kendall_says():
    def decline(t):
        return 5 * t - 7 * (t + 0.5 * math.sin(2 * math.pi * t) / (2 * math.pi))

    given = case("seasonal", set={"b0": 7})
    for years in (2.3, None):
        total = quad(lambda t: 5 * math.exp(decline(t)), 0, years or 15, limit=500)[0]
        found = hivabm.extinction_probability(given, {"I": 1}, years=years)
        assert found == pytest.approx(total / (1 + total), rel=1e-5)


def test_a_season_goes_on_for_centuries_and_persistence_does_not_freeze_it():
    long = case("seasonal", years=300, set={"b0": 7.5})
    assert long.schedule.trends["beta"].at(299.5) == pytest.approx(3.75, rel=2e-3)
    found = hivabm.persistence(case("seasonal", years=3), seed=1, effort=0.3)
    assert found["mean_years"] is None and "goes on changing" in found["reason"]
    assert found["r0"] == pytest.approx(0.9)
    assert found["from_start_years_low"] < 1.35 < found["from_start_years_high"] < 1.7


@pytest.mark.slow
def test_three_centuries_of_seasons_in_the_ode_and_the_runs():
    long = case("seasonal", years=300, set={"b0": 15}, scale=10)
    ode = hivabm.solve(long, [20.4, 299.4]).I
    assert ode.iloc[1] == pytest.approx(ode.iloc[0], rel=1e-6)
    cases = column(long, run(long, "counts", 200, [299.4]), "I")
    assert_mean(cases, ode.iloc[1])
    assert_not_mean(cases, 1.03 * ode.iloc[1])


@pytest.mark.slow
def test_the_threshold_of_a_season_is_a_periodic_r0_of_one():
    found = hivabm.threshold(case("seasonal", years=4), runs=20, seed=1, effort=0.3)
    assert 0.95 < found["ci_low"] < 1 < found["ci_high"] < 1.05


def test_an_intervention_may_set_a_parameter_inside_a_function_of_time():
    given = case("seasonal", years=4, interventions=[{"year": 1.3, "ramp": 1, "set": {"b0": 9}}])

    def slope(t, y):
        beta = np.interp(t, [1.3, 2.3], [4.5, 9]) * (1 + 0.5 * np.cos(2 * np.pi * t))
        return beta * y * (1 - y / 200) - 5 * y

    expected = solve_ivp(slope, (0, 4), [5], rtol=1e-11, atol=1e-12, max_step=0.01).y[0, -1]
    assert hivabm.solve(given, [4]).I.item() == pytest.approx(expected, rel=1e-7)
    assert given.schedule.values_at(3.5)["beta"] == pytest.approx(4.5, rel=1e-4)
    plain, changed = (
        hivabm.solve(s, [1.3, 4])["infections:total"] for s in (case("seasonal"), given)
    )
    found = hivabm.impact(given, runs=20, seed=1, engine="counts")
    assert found["ode_infections_averted"] == pytest.approx(plain[4] - changed[4], rel=1e-6)
    assert found["infections_averted_high"] < 0


def test_the_theory_of_networks_is_withheld_under_a_season():
    given = case("seasonal", years=1, network={"all": {"partners": 5, "duration": 0.2}})
    for ask in (hivabm.network_r0, lambda s: hivabm.critical_value(s, "b0"), hivabm.endemic):
        with pytest.raises(hivabm.InputError, match="follow a season"):
            ask(given)


@pytest.mark.parametrize(
    ("formula", "unknowns"),
    [
        ("b (1 + a cos(2 pi (t - c)))", {"a": 0.9, "c": 0.31}),
        ("b / (1 + exp(-a (t - c)))", {"a": 40, "c": 2.2, "b": 6}),
        ("2 + 50 b exp(-(200 (t - c))^2) + a", {"c": 2.77}),
    ],
)
def test_a_fit_follows_parameters_inside_a_function_of_time(formula, unknowns):
    values = {"a": 0.1, "b": 3, "c": 1, "g": 2}
    given = model(SIS.format(formula), years=4, parameters=values, initial={"S": 900, "I": 100})
    years = np.array([1.0, 2.5, 3.0])
    found = Course(given, list(unknowns), years).counts(np.array([list(unknowns.values())]))
    expected = hivabm.solve(given.change(set=unknowns), years)[["S", "I"]].to_numpy()
    assert found[0] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "unknowns"),
    [("derived_rate", {"R0": 3.0, "g": 0.7}), ("halving_event", {"b": 0.0007})],
)
def test_a_fit_follows_what_is_derived_from_its_unknowns(name, unknowns):
    given = hivabm.scenario(DATA / f"sbml/{name}.toml")
    years = np.array([given.years])
    found = Course(given, list(unknowns), years).counts(np.array([list(unknowns.values())]))
    expected = hivabm.solve(given.change(set=unknowns), years)[list(given.initial)].to_numpy()
    assert found[0] == pytest.approx(expected, rel=1e-3)


def on_a_log_scale(births, years):
    b, g, m = 365.25 * np.array([0.6, 0.15, births])

    def slope(_, y):
        return [m * (1 - y[0]) - b * y[0] * math.exp(y[1]), b * y[0] - g - m]

    start = [0.99999, math.log(1e-5)]
    path = solve_ivp(
        slope, (0, years[-1]), start, "DOP853", years, rtol=1e-12, atol=1e-14, max_step=0.02
    )
    return 1e6 * path.y[0], path.y[1] + math.log(1e6)


@pytest.mark.parametrize("births", [5e-5, 2e-4, 2e-5])  # the last trough is too deep for a float
def test_the_ode_comes_back_from_a_trough_when_it_should(births):
    given, years = case("trough", set={"m": births}, years=90), np.arange(5.0, 91, 5)
    at_risk, log_cases = on_a_log_scale(births, years)
    found, is_held = hivabm.solve(given, years), log_cases > -700
    assert found.S.to_numpy() == pytest.approx(at_risk, rel=1e-5)
    assert np.log(found.I[is_held]).to_numpy() == pytest.approx(log_cases[is_held], abs=1e-3)


def test_a_trough_with_a_campaign_a_network_or_a_fit():
    given = case("trough")
    assert hivabm.solve(given, [50]).S.item() == pytest.approx(185_573, abs=1)
    halved = given.change(
        interventions=[{"year": 15, "move": {"from": "I", "to": "R", "share": 0.5}}]
    )
    assert hivabm.solve(halved, [20]).I.item() / hivabm.solve(
        given, [20]
    ).I.item() == pytest.approx(0.5)
    timed = given.change(durations={"I to R": {"distribution": "gamma", "shape": 1}})
    assert hivabm.network_ode(timed, [50]).S.item() == pytest.approx(185_573, rel=1e-3)
    found = Course(given, ["b"], np.array([35.0])).counts(np.array([[given.parameters["b"]]]))
    assert found[0, 0, 0] == pytest.approx(hivabm.solve(given, [35]).S.item(), rel=1e-2)
    spread = hivabm.path_sd(given, [1, 35]).S
    assert spread[1] > 0 and math.isnan(spread[35])


@pytest.mark.parametrize("years", [2, 7.3, 100])
def test_the_ode_does_not_step_over_a_pulse(years):
    assert hivabm.solve(case("pulse", years=years), [years]).S.item() == pytest.approx(
        1e4 / math.e, rel=1e-6
    )


def test_nor_over_one_that_comes_back_every_year():
    text = "v = 500 exp(-1e4 sin(pi (t - 0.37))^2)\nS' = -b S I - v S\nI' = b S I - I\nR' = I + v S"
    given = model(text, years=3, parameters={"b": 1e-12}, initial={"S": 1e9, "I": 1})
    each = quad(lambda t: 500 * math.exp(-1e4 * math.sin(math.pi * t) ** 2), -0.05, 0.05)[0]
    assert hivabm.solve(given, [3]).S.item() == pytest.approx(1e9 * math.exp(-3 * each), rel=1e-6)


@pytest.mark.parametrize("engine", ["counts", "mesa", slow("arrays"), slow("leaps")])
def test_nor_do_the_engines(engine):
    given = case("pulse", init={"S": 1000})
    left = column(given, run(given, engine, 30), "S")
    assert_mean(left, 1000 / math.e)
    assert_not_mean(left, 1000 * math.exp(-1.1))


def pulse_shapes(rng):
    """Each is 1 for about the last number of years, out of each year, and otherwise 0."""
    level, width = rng.uniform(-0.9, 0.9), 10 ** rng.uniform(-5, -1.5)
    wave = "cos(2 pi t)"
    between = (math.acos(level) - math.acos(level + width)) / math.pi
    yield f"({wave} > {level}) ({wave} < {level + width})", between
    yield f"(abs({wave} - ({level + width / 2})) < {width / 2})", between

    def bump(t):
        return math.exp(-(((math.cos(2 * math.pi * t) - level) / width) ** 2))

    centre = math.acos(level) / (2 * math.pi)
    area = 2 * quad(bump, centre - 3 * width, centre + 3 * width, points=[centre])[0]
    yield f"exp(-(({wave} - ({level}))/{width})^2)", area


@pytest.mark.parametrize("seed", range(4))
def test_nor_over_any_however_it_is_written(seed):
    for pulse, area in pulse_shapes(np.random.default_rng(seed)):
        text = f"v = {0.3 / area} {pulse}\nS' = -b S I - v S\nI' = b S I - I\nR' = I + v S"
        given = model(text, years=3, parameters={"b": 1e-12}, initial={"S": 1e9, "I": 1})
        assert hivabm.solve(given, [3]).S.item() == pytest.approx(1e9 * math.exp(-0.9), rel=1e-3)


def test_a_season_with_a_break_in_it_does_not_repeat():
    text = "b = (2 + cos(2 pi t)) (1 - (t > 20) (t < 23))\nS' = -b S I + I\nI' = b S I - I"
    assert model(text, years=30, parameters={}, initial={"S": 9, "I": 1}).schedule.period is None


@pytest.mark.parametrize("name", [*OPAQUE, "Mul", "Pow", "Abs", "log", "Min"])
def test_bounds_hold_every_value_and_close_in_on_one(name):
    rng, symbols = np.random.default_rng(1), sympy.symbols("x y z")
    function = getattr(sympy, name) if name not in OPAQUE else sympy.Function(name)
    count = {"piecewise": 3, "Abs": 1, "log": 1}.get(name, getattr(OPAQUE.get(name), "nin", 2))
    expression = function(*symbols[:count])
    # Whole numbers and empty ranges, for the conditions and powers that turn on them.
    lows = np.where(
        rng.random((3, 4000)) < 0.5, rng.integers(-3, 4, (3, 4000)), rng.normal(0, 3, (3, 4000))
    )
    widths = rng.exponential(1, lows.shape) * rng.integers(2, size=lows.shape)
    low, high = enclose(
        expression, dict(zip(symbols, map(Bounds, lows, lows + widths), strict=True))
    )
    for shares in rng.random((20, 3, 4000)):
        value = evaluate(expression, dict(zip(symbols, lows + shares * widths, strict=True)))
        known = np.isfinite(value)
        assert (low - 1e-9 <= value)[known].all()
        assert (value <= high + 1e-9)[known].all()
    is_point = known & ~widths.any(axis=0)
    np.testing.assert_allclose(low[is_point], high[is_point], atol=1e-9)


def test_a_start_far_from_the_disease_free_state_has_its_own_r():
    found = hivabm.theory(case("vaccination"))
    assert (found["r0"], found["start_r"]) == pytest.approx((0, 3), abs=1e-9)
    assert "R is 3. While the first cases are few, they double every 1.16 years" in said(found)
    path, table = found.tables["ode"].set_index("year"), found.tables["over_time"].set_index("year")
    assert table.effective_r[20.0] == pytest.approx(3 * path.S[20.0] / 1000)
    assert "start_differs" not in codes(hivabm.theory(sis()))


def test_a_number_that_holds_a_trend_still_names_its_year():
    found = hivabm.theory(case("sweep_trend"), critical="b")
    held = [line for line in found.findings if "R0 =" in line or "settles" in line]
    assert len(held) == 4 and all("year 0" in line for line in held)
    assert found.tables["over_time"].set_index("year").r0[[0, 5, 20]].tolist() == pytest.approx(
        [4, 2.2, 0.4]
    )
    swept = hivabm.sweep(case("sweep_trend"), vary={"b": "0.4,0.8"}, outcome="r0").text()
    assert "values of year 0" in swept and "year 20" not in swept


def test_branching_follows_a_campaign():
    cure = {"year": 0.5, "move": {"from": "I", "to": "S", "share": 0.6}}
    given = sis(people=10**6, cases=2, years=1.5).change(interventions=[cure])

    def gone(years, later):  # the generating function of a birth and death process
        left = (2 * later - 1) * math.exp(-years)
        return ((1 - later) + left) / (2 * (1 - later) + left)

    expected = gone(0.5, 0.6 + 0.4 * gone(1, 0)) ** 2
    assert extinction_from_start(given) == pytest.approx(expected, rel=1e-6)
    ended = ~np.isnan(run(given, "counts", 20_000).extinct_at)
    assert_mean(ended, expected)
    assert_not_mean(ended, gone(0.5, 0.55 + 0.45 * gone(1, 0)) ** 2)


def test_rounding_makes_no_second_stable_state():
    for step in range(-6, 7):
        given = case("sis_false_bistable", set={"beta": 20 + step * math.ulp(20)})
        assert len(hivabm.theory(given)["endemic_states"]) == 1


def test_numbers_that_round_up_keep_their_zeros():
    for power in range(8):
        for digits in (2, 3, 4):
            assert significant(10**power * (1 - 1e-15), digits) == f"{10**power:,}"


def test_a_ramp_that_is_a_calendar_year_is_asked_about():
    with pytest.raises(hivabm.InputError, match="give ramp = 5"):
        case("ramp_year")


def test_a_share_excludes_zero_just_when_its_count_does():
    rng, covered = np.random.default_rng(1), []
    for _ in range(2000):
        before = rng.normal(100, 25, 6)
        averted = 0.6 * before - 40 + rng.normal(0, 10, 6)
        share, count = Intervals().ratio(averted, before), Moments(averted).estimate()
        assert (share.low > 0) == (count.low > 0)
        covered.append(share.low < 0.2 < share.high)
    assert_mean(covered, 0.95)
    assert_not_mean(covered, 0.9)


def test_with_a_posterior_too():
    rng, intervals = np.random.default_rng(1), Intervals(draws=20)
    for _ in range(200):
        before = np.tile(rng.lognormal(5, 0.8, 20), 3)
        averted = 0.05 * before + rng.normal(0, 6, 60)
        assert (intervals.ratio(averted, before).low > 0) == (intervals.mean(averted).low > 0)


def test_no_bound_on_a_share_of_people_is_negative():
    given = sis(years=1).change(network={"all": {"partners": 1, "duration": 1}})
    degrees = hivabm.compare(given, runs=4, seed=1, engine="mesa").tables["degrees"]
    assert degrees.share_low.min() == 0


AGES = ["young", "old"]


def by_age(mixing):
    text = "N = S + I\nS' = -b S I/N + g I\nI' = b S I/N - g I"
    whole = model(text, parameters={"b": 2, "g": 1}, initial={"S": 900, "I": 100}).model
    shares = {"young": 0.8, "old": 0.2}
    return whole.stratify("age", AGES, start=shares, mixing=mixing, infectiousness={"old": 3})


@pytest.mark.parametrize("rows", [[[0.9, 0.1], [0.4, 0.6]], [[7.5, 1.2], [4.8, 2.0]]])
def test_a_mixing_matrix_of_shares_or_rates_is_read_by_its_labels(rows):
    expected = np.linalg.eigvals(2 * np.array(rows) * [1, 3]).max()
    table = pd.DataFrame(rows, index=AGES, columns=AGES)
    turned = table.sort_index().sort_index(axis=1)
    for given in (
        rows,
        pd.DataFrame(rows),
        table,
        table.sort_index(),
        turned,
        turned.to_dict("index"),
    ):
        assert hivabm.r0(by_age(given)) == pytest.approx(expected)
    assert ("contact rates" in said(hivabm.show(by_age(rows)))) == (rows[0][0] > 1)
    with pytest.raises(hivabm.InputError, match="has the labels young, aged"):
        by_age(table.rename({"old": "aged"}))


def test_towns_that_never_meet_leave_each_other_alone():
    text = "N=S+I\nS'=L-b S I/N-mu S\nI'=b S I/N-(mu+d) I\nA'=d I-a A"
    values, half = {"L": 100, "b": 0.5, "mu": 0.1, "d": 0.1, "a": 0.2}, {"a": 0.5, "b": 0.5}
    one = model(text, "IA", 300, parameters=values, initial={"S": 990, "I": 10}).model
    two = one.stratify("town", ["a", "b"], start=half, entry=half, mixing=1)
    for cases in (0, 5):
        end = hivabm.solve(hivabm.scenario(two, init={"I_b": cases}), [300]).iloc[0]
        assert 1 - end.S_a / (end.S_a + end.I_a + end.A_a) == pytest.approx(9 / 13)
