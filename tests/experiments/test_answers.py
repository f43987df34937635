"""Answers that were once wrong, each against a value worked out by hand."""

import numpy as np
import pytest

import hivabm
from tests.helpers import DATA, SEED, Z, said, sis


def case(name, **changes):
    return hivabm.scenario(next((DATA / "answers").glob(f"{name}.*")), **changes)


def is_near(estimate, value):
    return abs(estimate["mean"] - value) < Z * (estimate["high"] - estimate["low"]) / 3.92


def test_a_first_case_on_a_full_network_has_its_partners():
    # Each of its three partners is infected with the chance 2/3, and has two more.
    assert hivabm.theory(case("regular_graph"))["extinction"]["I"] == pytest.approx(
        0.2634, abs=2e-3
    )
    assert hivabm.theory(case("couples"))["extinction"]["I"] == pytest.approx(0.2753, abs=5e-4)


def test_a_season_has_no_endemic_state():
    result = hivabm.theory(case("season"))
    assert result["endemic"] is None and not result["endemic_states"]
    assert result.tables["compartments"].endemic.isna().all()
    level = hivabm.theory(case("season", set={"a": 0, "b0": 20}))
    assert level["endemic"]["I"] == pytest.approx(5000)


def test_an_infection_that_dies_out_slowly_is_not_said_to_last():
    assert hivabm.endemic(case("said_to_last")) is None


def test_each_infection_has_its_own_r0_and_growth():
    slow, quick = hivabm.theory(case("two_infections"))["infections"]
    assert (slow["r0"], slow["growth_rate"]) == pytest.approx((3, 0.2))
    assert (quick["r0"], quick["growth_rate"]) == pytest.approx((1.5, 2))
    assert (slow["compartments"], quick["compartments"]) == (["X"], ["Y"])


@pytest.mark.parametrize(
    ("name", "vary", "threshold", "r0"),
    [
        ("shrinking", None, 0.75, 0.75),
        ("shrinking", {"b": (0.01, 0.3)}, 0.06, 0.75),
        ("growing", {"b": (0.01, 0.3)}, 0.09, 9 / 7),
    ],
)
def test_prevalence_rises_once_cases_outgrow_the_population(name, vary, threshold, r0):
    result = hivabm.bifurcation(case(name), vary, runs=0)
    assert (result["threshold"], result["threshold_r0"]) == pytest.approx((threshold, r0))
    assert result["direction"] == "forward" and not result["folds"]
    free = result.tables["branches"].query("branch == 0 and event.isna()")
    assert (free.stable == (free.value < threshold)).all()


def test_a_branch_goes_round_a_corner():
    result = hivabm.bifurcation(case("capped_treatment"), {"r": (0, 5)}, runs=0)
    (fold,) = result["folds"]
    assert fold["value"] == pytest.approx(1 + 0.7**0.5, abs=1e-4)  # r I = 100 there
    unstable = result.tables["branches"].query("branch > 0 and not stable and event.isna()")
    assert (unstable.value.min(), unstable.value.max()) == pytest.approx((1.8367, 5), abs=1e-3)
    np.testing.assert_allclose(unstable.prevalence, (1 - 0.7**0.5) / 3, rtol=1e-4)


def test_a_parameter_inside_a_season_has_a_threshold():
    result = hivabm.bifurcation(case("season"), {"b0": (4, 20)}, runs=6, seed=SEED)
    assert result["threshold"] == pytest.approx(10) and not result.tables["branches"].branch.any()
    runs = result.tables["simulated"]
    assert not runs.survivors[runs.value < 9].any() and runs.survivors.iloc[-1] == 6


@pytest.mark.parametrize(
    ("name", "changes", "size"),
    [
        ("minor_r13", {}, 1.3 / 0.3),
        ("minor_intervention", {}, 2),
        ("minor_intervention", {"init": {"S": 4849, "R": 150}, "interventions": []}, 1.94 / 0.94),
        ("shedding", {}, 2),
    ],
)
def test_minor_outbreaks_leave_out_the_major_ones(name, changes, size):
    cases = hivabm.extinction(case(name, **changes), seed=SEED)["minor_outbreak"]["cases"]
    assert is_near(cases, size) and not is_near(cases, 1.5 * size)
    assert cases["theory"] in (None, pytest.approx(size, rel=1e-3))


def test_with_many_first_cases_none_is_minor_and_below_the_threshold_none_takes_off():
    many = hivabm.extinction(case("minor_40_first"), seed=SEED)
    assert many["minor_outbreak"] is None and many["major_outbreak"]["runs"] == many["runs"]
    for first in (1, 40):
        below = case("took_off_subcritical", init={"I": first}, years=3 + first)
        result = hivabm.extinction(below, seed=SEED)
        assert "major_outbreak" not in result.summary and "took off" not in said(result)


@pytest.mark.parametrize("people", [30, 60, 100, 150, 400])
def test_a_minor_size_is_right_or_withheld_where_epidemics_end_by_chance(people):
    result = hivabm.extinction(sis(people, 1, beta=1.5, years=60), runs=2000, seed=SEED)
    if result["minor_outbreak"]:
        assert is_near(result["minor_outbreak"]["cases"], 3)
    else:
        assert people < 400 and result["reasons"]["minor_outbreak"]
