import math

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import experiments
import odes
from tests.helpers import REFERENCE, SMALL, birth_death, master_case, sis

SCENARIOS = REFERENCE["scenarios"]


def close(found, expected):
    return {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario_matches_the_reference(name):
    expected, case = SCENARIOS[name], experiments.scenario(name, years=50)
    assert dict(case.parameters) == expected["parameters"]
    assert dict(case.initial) == expected["initial"]
    found = experiments.theory(case).summary
    assert close(found, {key: expected[key] for key in ("r0", "growth_rate")})
    for key in ("disease_free", "extinction", "endemic", "endemic_sd"):
        if expected.get(key):
            assert close(found[key], expected[key]), key
    if not expected.get("endemic"):
        assert found["endemic"] is None
    solution = odes.solve(case, [10, 50])
    assert close(solution.loc[10], expected["ode_year_10"])
    assert close(solution.loc[50], expected["ode_year_50"])
    by_ten = {c: odes.extinction_probability(case, {c: 1}, years=10) for c in case.model.infected}
    assert close(by_ten, expected["extinct_by_year_10"])


@pytest.mark.parametrize("r0", [1.001, 1.000001])
def test_close_to_the_threshold_against_closed_forms(r0):
    case = experiments.scenario("voulgarelis-constant", r0=r0)
    factor = r0 / SCENARIOS["voulgarelis-constant"]["r0"]
    client, worker = factor * 0.006 * 24.8 / 0.16, factor * 0.006 * 438.48 / 0.19
    prevalence = odes.endemic(case).prevalence
    assert prevalence.clients == pytest.approx((r0**2 - 1) / (worker * (client + 1)), rel=1e-6)
    assert prevalence.FSWs == pytest.approx((r0**2 - 1) / (client * (worker + 1)), rel=1e-6)
    survival = 1 - odes.extinction_probability(sis(beta=r0), {"I": 1})
    assert survival == pytest.approx(1 - 1 / r0, rel=1e-6)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_every_model_has_an_endemic_state_just_above_one_and_none_at_one(name):
    above, further = (odes.endemic(experiments.scenario(name, r0=r0)) for r0 in (1.001, 1.002))
    assert above.eigenvalues.real.max() < 0
    assert list(further.prevalence / above.prevalence) == pytest.approx(
        [2] * len(above.prevalence), rel=0.01
    )
    critical = experiments.scenario(name, r0=1)
    assert odes.endemic(critical) is None
    assert odes.extinction_probability(critical, dict.fromkeys(critical.model.infected, 1)) == 1


@pytest.mark.parametrize("name", SMALL)
def test_scaling_keeps_r0_and_prevalence(name):
    base, scaled = experiments.scenario(name), experiments.scenario(name, scale=7)
    assert odes.r0(scaled) == pytest.approx(odes.r0(base), rel=1e-9)
    before, after = (odes.solve(s).filter(like="prevalence") for s in (base, scaled))
    np.testing.assert_allclose(after, before, rtol=1e-6)


def test_scaling_warns_when_the_infected_round_to_nobody():
    with pytest.warns(UserWarning, match="I_f round to nobody"):
        experiments.scenario("kaur-endemic", scale=0.01)
    assert experiments.scenario("kaur-endemic", scale=0.01, init={"I_f": 2}).initial["I_f"] == 2


def test_only_prevalence_settles_in_the_variable_model():
    found = odes.endemic(experiments.scenario("voulgarelis-variable"))
    assert found.counts is None
    assert list(found.prevalence) == pytest.approx([0.350434, 0.815604], abs=1e-6)


def test_shahs_search_ignores_a_start_with_only_the_low_chain():
    counts = odes.endemic(experiments.scenario("shah", init={"H_n": 0})).counts
    assert close(counts, SCENARIOS["shah"]["endemic"])


def test_sensitivity_matches_the_derivative_of_kaurs_formula():
    case = experiments.scenario("kaur-endemic")
    symbols = {name: sympy.Symbol(name) for name in case.parameters}
    formula = sympy.parse_expr(
        "sqrt(Lambda1 * (Lambda2*beta1*beta3*(b3+mu) + Lambda3*beta2*beta4*(b2+mu))"
        " / (mu**2 * (b1+mu) * (b2+mu) * (b3+mu)))",
        symbols,
    )
    values = {symbols[name]: value for name, value in case.parameters.items()}
    exact = {n: float((s * formula.diff(s) / formula).subs(values)) for n, s in symbols.items()}
    assert close(odes.sensitivity(case), exact)


def test_incidence_is_integrated_whatever_the_output_times():
    case = sis(people=1000, cases=1, beta=50, recovery=0)
    assert odes.solve(case, 2)["infections:total"].iloc[-1] == pytest.approx(999, rel=1e-7)


def test_a_stiff_model_is_solved():
    case = experiments.scenario("bhunu-endemic", set={"beta_p": 1e6, "gamma_p": 1e6})
    last = odes.solve(case).iloc[-1]
    assert last.S_n == pytest.approx(last.S_p, rel=1e-5)


def test_interventions_take_effect_at_their_year():
    changes = [{"year": 0, "set": {"death": 0.2}}, {"year": 0.73, "set": {"death": 1.5}}]
    case = birth_death(death=9, start=1000).change(interventions=changes)
    assert odes.solve(case, [2]).X.iloc[0] == pytest.approx(1000 * math.exp(-0.146 - 1.5 * 1.27))


def test_critical_value():
    case = experiments.scenario("voulgarelis-constant")
    expected = 0.006 / SCENARIOS["voulgarelis-constant"]["r0"] ** 2
    assert odes.critical_value(case, "beta_mf") == pytest.approx(expected, rel=1e-6)
    # Regular contact alone keeps Kaur's R0 above 1.
    assert odes.critical_value(experiments.scenario("kaur-endemic"), "beta2") is None


def test_extinction_from_several_cases_multiplies():
    single = SCENARIOS["shah"]["extinction"]
    found = odes.extinction_probability(experiments.scenario("shah"), {"H_a": 2, "L_n": 3})
    assert found == pytest.approx(single["H_a"] ** 2 * single["L_n"] ** 3, rel=1e-6)


def test_noise_approximation_is_exact_for_immigration_and_death():
    kept = math.exp(-0.5 * 2)
    variance = 40 * kept * (1 - kept) + 30 / 0.5 * (1 - kept)
    found = odes.path_sd(birth_death(immigration=30, death=0.5, start=40), [2]).X.iloc[0]
    assert found**2 == pytest.approx(variance, rel=1e-6)


def test_noise_in_a_group_of_fixed_size():
    # The SIS epidemic's stationary variance is N / R0.
    assert list(odes.endemic_sd(sis(people=1000, beta=2.5))) == pytest.approx([20, 20])


def test_master_equation_matches_the_reference():
    master, expected = odes.MasterEquation(master_case()), REFERENCE["master_equation"]
    found = master.curve([20]).iloc[0].rename(lambda name: name.replace(":", "_"))
    assert close(found, expected["year_20"])
    assert master.mean_time_to_extinction() == pytest.approx(expected["mean_years_to_extinction"])


def test_mean_time_to_extinction_keeps_its_digits_when_astronomical():
    size = 400
    birth = [2 * k * (size - k) / size for k in range(size + 1)]
    exact = sum(math.prod(birth[j] / j for j in range(1, k)) / k for k in range(1, size + 1))
    found = odes.MasterEquation(sis(size, cases=1)).mean_time_to_extinction()
    assert exact > 1e30
    assert found == pytest.approx(exact, rel=1e-8)


def test_quasi_stationary_law_is_the_long_run_law_of_survivors():
    cases = np.arange(1, 13)
    up, down = 2 * cases * (12 - cases) / 12, cases * 1.0
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    law = expm(generator * 60)[0]
    found = odes.MasterEquation(sis(12, cases=1)).quasi_stationary().sort_values("I")
    np.testing.assert_allclose(found.probability, law / law.sum(), rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("kaur-endemic", "infinitely many"), ("voulgarelis-constant", "17,699,682")],
)
def test_master_equation_refuses_with_the_reason(name, reason):
    with pytest.raises(odes.InputError, match=reason):
        odes.MasterEquation(experiments.scenario(name))


def test_theory_with_every_rate_zero():
    base = experiments.scenario("kaur-endemic")
    found = experiments.theory(base, set=dict.fromkeys(base.parameters, 0))
    assert (found["r0"], found["endemic"], found["extinction"]["I_m"]) == (0, None, 0)


def test_a_population_that_never_settles_has_no_r0():
    found = experiments.theory("kaur-endemic", set={"mu": 0})
    assert found["r0"] is None
    assert "never settles" in found["reasons"]["r0"]
