"""Models unlike the built-in ones, against values worked out apart from this package."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
import sympy
from pytest import approx
from sympy import Min, exp, log

import hivabm
from odes.theory import equilibria
from tests.helpers import ENGINES, assert_mean, example, one_pool, run


def theory(name, critical=None, **changes):
    return hivabm.theory(example(name, **changes), critical=critical)


def said(result, words):
    return words in " ".join(result.findings)


def test_recruitment_sets_the_shares_of_groups():
    found = theory("split_births", "g", set={"g": 0.1})
    assert [found["r0"], found["critical"]["value"]] == approx([0.4, 0.25])
    assert found["sensitivity"]["g"] == approx(1)
    found = theory("split_births", set={"g": 0.8})
    assert [found["r0"], found["endemic_prevalence"]["at risk"]] == approx([3.2, 0.6875])
    assert sum(found["endemic"].values()) == approx(10_000)
    assert theory("split_births", set={"g": 1})["sensitivity"]["g"] == approx(1)


def test_groups_that_grow_alike_keep_the_r0_of_cases():
    assert theory("two_activity_classes", set={"g": 0.05})["r0"] == approx(4.4035, abs=1e-4)
    found = theory("two_activity_classes", "kappa")
    assert list(found["endemic_prevalence"].values()) == approx([0.956, 0.799], abs=1e-3)
    contacts = (0.4 * 11**2 + 0.6 * 2**2) / (0.4 * 11 + 0.6 * 2)
    assert found["prevalence_r0"] == approx(0.1 * contacts / (0.0833 + 0.0332))
    assert found["critical"]["value"] == approx((0.0833 + 0.008) / contacts)
    assert found["critical"]["prevalence_value"] == approx((0.0833 + 0.0332) / contacts)
    assert (found["r0_of"], found["bistable"]) == ("cases", False)
    assert said(found, "cases and prevalence have different thresholds")


def test_what_is_conserved_need_not_be_the_number_of_people():
    # Women bear both sexes and just replace themselves, so men settle wherever that puts them.
    model = hivabm.Model("births")
    (Sm, Im), (Sf, If) = (model.group(g, f"S{g}", {f"I{g}": "HIV"}) for g in "mf")
    model.arrival(Sf, 0.02 * (Sf + If))
    model.arrival(Sm, 0.06 * (Sf + If))
    model.departure([Sm, Im, Sf, If], 0.02, "death")
    model.start({Sm: 100, Sf: 990, If: 10})
    assert list(hivabm.disease_free(model)) == approx([3000, 0, 1000, 0])


def test_groups_that_grow_differently_are_taken_in_shares():
    found = hivabm.theory("voulgarelis-variable", critical="delta_sw")
    assert found["critical"]["value"] is None
    assert found["sensitivity"]["delta_sw"] == 0
    found = hivabm.theory("voulgarelis-variable", set={"delta_sw": 1.5, "K_c": 0.2})
    assert found["r0"] == approx(0.006 * math.sqrt(24.8 * 438.48 / (0.3 * 0.29)))
    assert found["population_growth"] == approx({"clients": 0.04, "FSWs": -1.33})
    assert (found["r0_of"], found["extinction"]) == ("prevalence", None)


def test_r0_is_withheld_where_contact_changes_with_unequal_growth():
    model = hivabm.Model("unequal", years=10)
    sides = [model.group(g, f"S{g}", {f"I{g}": "HIV"}) for g in "mf"]
    model.layer("all", *sides)
    beta = model.parameter("beta", 0.5, "1/year")
    for (S, ill), other, births in zip(sides, sides[::-1], (0.03, 0.05), strict=True):
        model.arrival(S, births * (S + ill))
        model.departure([S, ill], 0.02, "death")
        model.contact(S, other[1], into=ill, hazard=beta / sum(sides[1]), layer="all")
    model.start({"Sm": 990, "Im": 10, "Sf": 1000})
    for found in (
        hivabm.theory(model, critical="beta"),
        hivabm.theory("bridge", set={"eta_sw": 0}, critical="C_c"),
    ):
        assert found["r0"] is found["sensitivity"] is found["critical"] is None
        assert "different rates" in found["reasons"]["r0"]


def test_a_group_that_is_no_longer_recruited_is_simply_gone():
    found = hivabm.theory("kaur-endemic", set={"Lambda3": 0})
    assert found["r0"] == approx(0.0002 / 0.0463 * math.sqrt(200 * 150 / (0.4463 * 0.3463)))


@pytest.mark.parametrize("order", list(itertools.permutations("SRV")))
def test_nothing_depends_on_the_order_of_declaration(order):
    model = hivabm.Model("sir")
    names = {str(s): s for s in model.group("all", dict.fromkeys(order, "well"), {"I": "ill"})}
    S, R, V, ill = (names[name] for name in "SRVI")
    model.move(ill, R, 1, "recovery")
    model.layer("all", [S, R, V, ill])
    model.contact(S, ill, into=ill, hazard=2 / (S + R + V + ill), layer="all")
    model.start({S: 700, V: 200, ill: 100})
    assert hivabm.r0(model) == approx(2 * 0.8)


def test_a_rate_that_is_zero_over_zero_takes_its_limit():
    found = theory("per_act_risk")
    values = found["r0"], found["endemic_prevalence"]["all"], found["extinction"]["I"]
    assert values == approx((2.3077, 0.5345, 0.4333), abs=1e-4)


@pytest.mark.parametrize(
    "force",
    [
        lambda p: 1 - exp(-0.3 * p),
        lambda p: log(1 + 0.3 * p),
        lambda p: 1 - 0.99 ** (0.3 / -math.log(0.99) * p),
        lambda p: 1 - (1 - 0.02 * p) ** 10 * (1 - 0.04 * p) ** 2.5,
        lambda p: 1 - 1 / (1 + 0.3 * p),
        lambda p: sympy.sqrt(1 + 0.6 * p) - 1,
        lambda p: Min(0.3 * p, 0.1),
        lambda p: 0.3 * p * (1 - p**0.1),
        lambda p: 0.3 * p + p * p * log(p) ** 2,
    ],
)
@pytest.mark.parametrize("scale", [1, 1e7])
@pytest.mark.slow
def test_each_force_of_infection_with_slope_three_tenths(force, scale):
    case = one_pool(lambda S, ill: force(ill / (S + ill)) / ill, cases=1).change(scale=scale)
    assert hivabm.theory(case)["r0"] == approx(0.3 / 0.13)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_the_ode_and_engines_take_the_limit_too(engine):
    def check(limit):
        # With nobody infected, the rate of leaving tends to 0.03 + 0.2.
        expected = 300 / limit + (500 - 300 / limit) * math.exp(-limit * 3)
        assert_mean(run(case, engine, 60).series[:, 0, 0], expected)
        assert hivabm.solve(case).S.iloc[-1] == approx(expected)

    def leaving(model, S, ill):
        model.departure(S, (1 - exp(-0.1 * ill)) / ill + Min(0.1, 5 / ill), "leaving")

    case = one_pool(lambda S, ill: 0, leaving, years=3).change(init={"S": 500, "I": 0})
    check(0.23)
    with pytest.raises(AssertionError):
        check(0.25)


def test_a_rate_with_no_limit_is_named():
    root = hivabm.theory(one_pool(lambda S, ill: 0.001 / sympy.sqrt(ill)))
    assert root["r0"] is root["extinction"] is None and "no limit" in root["reasons"]["r0"]
    assert root["endemic_states"] and not root["bistable"]

    def panic(model, S, ill):
        model.departure(S, 0.1 / ill, "panic")

    with pytest.warns(UserWarning, match="panic.*no one limit"):
        assert hivabm.theory(one_pool(lambda S, ill: 1e-4, panic))["disease_free"] is None


@pytest.mark.parametrize("additive", [True, False])
def test_a_limit_may_depend_on_the_mix_of_cases_only_if_the_total_does_not(additive):
    model = hivabm.Model("stages")
    S, E, late = model.group("all", "S", {"E": "acute", "L": "chronic"})
    model.departure([S, E, late], 0.1, "death", replaced_by=S)
    model.move(E, late, 0.9, "settling")
    model.layer("all", [S, E, late])
    load = 2 * E + 0.1 * late if additive else sympy.sqrt(4 * E**2 + 0.01 * late**2)
    force = 1 - exp(-load / (S + E + late))
    model.contact(S, [E, late], into=E, hazard=force / (E + late), layer="all")
    model.start({S: 990, E: 10})
    if additive:
        assert hivabm.theory(model)["r0"] == approx(2 + 0.9)
    else:
        with pytest.raises(hivabm.InputError, match="depends on their mix"):
            hivabm.r0(model)


@pytest.mark.slow
def test_a_step_below_zero_leaves_rates_real():
    case = example("treat_everyone", r0=0.6, years=1000)
    found = hivabm.theory(case)
    assert (found["r0"], found["endemic_states"]) == (approx(0.6), [])
    assert hivabm.solve(case)["prevalence:adults"].iloc[-1] < 1e-12
    assert np.isfinite(hivabm.path_sd(case, 3)).all(axis=None)
    assert np.isfinite(case.equations.drift(np.append(1e4, [-1e-14] * 8), case.vector)).all()


@pytest.mark.parametrize(
    ("name", "changes", "r0", "prevalence"),
    [
        ("treatment_capacity", {}, 0.6977, 0.476),
        ("leaky_vaccine", {"beta": 6.8}, 0.5826, 0.5452),
        ("power_incidence", {}, 0, 0.9301),
    ],
)
@pytest.mark.parametrize("start", [{}, {"I": 0}])
def test_an_endemic_state_below_the_threshold_is_found(name, changes, r0, prevalence, start):
    case = example(name, set=changes)
    case = case.change(init={"S": case.initial["S"] + case.initial["I"]} | start if start else {})
    found = hivabm.theory(case)
    assert found["r0"] == approx(r0, abs=1e-4) and found["bistable"]
    assert [state["prevalence"]["all"] for state in found["endemic_states"]] == approx(
        [prevalence], abs=5e-4
    )
    assert said(found, "may not eliminate")


def test_a_critical_value_says_whether_it_eliminates():
    critical = theory("treatment_capacity", "beta")["critical"]
    assert (critical["value"], critical["endemic_beyond"]) == (approx(0.43), True)
    assert theory("per_act_risk", "beta")["critical"]["endemic_beyond"] is False
    found = hivabm.theory("voulgarelis-constant", r0=2, critical="beta_mf")
    assert said(found, "holds only with all transmission multiplied by 0.557333")


@pytest.mark.parametrize(("cases", "first"), [(1, 0.1), (900, 0.7)])
def test_every_stable_state_is_listed_and_the_starts_comes_first(cases, first):
    model = hivabm.Model("two levels")
    S, ill = model.group("all", "S", {"I": "HIV"})
    p = ill / (S + ill)
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=1 / (S + ill), layer="all")
    # Then dp/dt = -p (p - 0.1) (p - 0.4) (p - 0.7).
    model.move(ill, S, 1 - p + (p - 0.1) * (p - 0.4) * (p - 0.7), "recovery")
    model.start({S: 1000 - cases, ill: cases})
    found = hivabm.theory(model)
    levels = [state["prevalence"]["all"] for state in found["endemic_states"]]
    assert levels == approx([first, 0.8 - first]) and found["bistable"]
    assert hivabm.endemic(model).prevalence["all"] == approx(first)


def test_an_infection_can_hold_a_growing_population_in_check():
    found = theory("regulated")
    assert found["endemic"] == approx({"S": 13_000, "I": 3250})
    assert said(found, "starting size only") and found["extinction"] is None
    with pytest.raises(hivabm.InputError, match="no fixed threshold"):
        hivabm.threshold(example("regulated"))


def test_a_line_of_equilibria_is_not_a_stable_state():
    found = theory("closed_treated")
    assert (found["endemic_states"], found["endemic_prevalence"]) == ([], None)
    assert found["final_size"] == approx(0.8002, abs=1e-4)
    assert said(found, "No stable endemic state was found") and said(found, "line of equilibria")
    assert theory("immune_first")["r0"] == approx(2)


@pytest.mark.slow
def test_a_cycle_is_not_taken_for_fading():
    # Incidence S I^2 with recovery and slow loss of immunity oscillates (Liu, Levin and Iwasa).
    model = hivabm.Model("cycle")
    S, R, ill = model.group("all", {"S": "susceptible", "R": "immune"}, {"I": "ill"})
    model.move(ill, R, 1, "recovery")
    model.move(R, S, 0.05, "waning")
    model.layer("all", [S, R, ill])
    model.contact(S, ill, into=ill, hazard=(1.5 + 100 * ill / 1000) / 1000, layer="all")
    model.start({S: 990, ill: 10})
    late = hivabm.solve(hivabm.scenario(model, years=2000), np.linspace(1800, 2000, 400)).I
    assert late.max() > 5 * late.min()
    found = hivabm.theory(model)
    assert found["endemic_states"] == [] and "had not come to rest" in found["reasons"]["endemic"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_root_of_a_square_is_a_size(engine):
    model = hivabm.Model("m", years=1)
    b, mu = model.parameter("b", 0.2, "1/year"), model.parameter("mu", 0.7, "1/year")
    (X,) = model.group("all", "X")
    model.departure(X, sympy.sqrt((b - mu) ** 2), "death")
    model.start({X: 100})
    case = hivabm.scenario(model)
    assert hivabm.solve(case).X.iloc[-1] == approx(100 * math.exp(-0.5))
    assert_mean(run(case, engine, 100).series[:, 0, 0], 100 * math.exp(-0.5))
    assert "<abs/>" in hivabm.to_sbml(case)


@pytest.mark.parametrize("rate", ["numpy.exp(b)", "math.exp(b)", "min(b, 1)"])
def test_a_function_that_takes_no_symbols_is_explained(rate, tmp_path):
    (tmp_path / "m.py").write_text(
        f"import hivabm, math, numpy\nb = hivabm.Model('m').parameter('b', 1, '')\n{rate}"
    )
    with pytest.raises(hivabm.InputError, match=r"line 3: .*Use sympy\.exp"):
        hivabm.scenario(tmp_path / "m.py")


def test_eulers_number_is_not_a_compartment_called_e():
    def left(factor):
        model = hivabm.Model("m", years=1)
        X, E = model.group("all", {"X": "well", "E": "other"})
        model.departure(X, model.parameter("mu", 0.1, "1/year") * (factor or E), "death")
        model.start({X: 100, E: 5})
        return hivabm.solve(model).X.iloc[-1]

    assert [left(sympy.E), left(None)] == approx(100 * np.exp([-0.1 * math.e, -0.5]))


@pytest.mark.parametrize(
    ("function", "withheld", "kept"),
    [("r0", "r0", "growth_rate"), ("growth_rate", "extinction", "endemic")],
)
@pytest.mark.parametrize("name", ["split_births", "two_activity_classes", "regulated"])
def test_the_cross_check_withholds_a_slightly_wrong_number(
    name, function, withheld, kept, monkeypatch
):
    case, honest = example(name), getattr(hivabm, function)
    monkeypatch.setattr(f"odes.{function}", lambda scenario: 1.002 * honest(scenario))
    with pytest.warns(UserWarning, match="plain integration contradicts"):
        found = hivabm.theory(case)
    assert found[function] is found[withheld] is None
    assert found["endemic_states" if kept == "endemic" else kept]
    assert "contradicts" in found["reasons"][function]


def test_the_cross_check_withholds_a_wrong_equilibrium(monkeypatch):
    honest = equilibria._Search._describe

    def slightly_off(search, root):
        return honest(search, root._replace(state=root.state * [1, 1.002]))

    monkeypatch.setattr(equilibria._Search, "_describe", slightly_off)
    with pytest.warns(UserWarning, match="endemic state is withheld"):
        found = theory("per_act_risk")
    assert found["endemic"] is found["endemic_sd"] is None and found["r0"]


def test_the_cross_check_withholds_a_wrong_disease_free_state(monkeypatch):
    case = example("split_births", set={"g": 0.1})
    wrong = dataclasses.replace(case.disease_free(), state=np.array([4000.0, 0, 6000]))
    monkeypatch.setattr(type(case), "disease_free", lambda *_: wrong)
    with pytest.warns(UserWarning, match="settles with 1000 in S"):
        found = hivabm.theory(case)
    assert found["disease_free"] is found["r0"] is None
