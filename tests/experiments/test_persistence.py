"""How long an infection lasts: exact values, plain simulation, and answers where there is none."""

import math

import numpy as np
import pandas as pd
import pytest

import experiments
import odes
from experiments.studies.persistence import direct, splitting
from experiments.studies.persistence.regime import Regime
from tests.helpers import (
    SEED,
    Z,
    assert_mean,
    codes,
    example,
    master_case,
    one_pool,
    run,
    said,
    sis,
    slow,
)

# Mean years from the quasi-stationary state, by (people, R0), from the exact birth-death chain.
SIS = {(100, 1.5): 2371.44, (100, 2.0): 1.28097e8, (1000, 1.5): 1.02098e31}
KAUR = {0.03: (321, 7), 0.05: (2950, 55)}  # by an independent simulation, with standard errors


def lasts(case, **options):
    return experiments.persistence(case, **{"seed": SEED, "progress": False} | options)


def assert_near(result, expected, expected_se=0.0):
    se = math.log(result["mean_years_high"] / result["mean_years_low"]) / 4.2
    gap = abs(math.log(result["mean_years"] / expected))
    assert gap < Z * math.hypot(se, expected_se / expected), result["mean_years"]
    assert gap < math.log(1.3)


@pytest.mark.parametrize(("people", "r0"), SIS)
def test_the_exact_method(people, r0):
    result = lasts(sis(people, 10, r0), within=2)
    assert result["method"] == "exact"
    assert result["mean_years"] == pytest.approx(SIS[people, r0], rel=1e-5)
    assert result["probability_within"] == pytest.approx(-math.expm1(-2 / SIS[people, r0]), 1e-5, 0)


def test_the_likeliest_path_has_the_exact_exponent():
    path = Regime(sis(1000, 10, 1.5)).optimal_path
    assert path.action == pytest.approx(1000 * (math.log(1.5) - 1 + 1 / 1.5), rel=3e-3)


@pytest.mark.parametrize(("people", "r0"), [(100, 1.5), (100, 2.0), slow(1000, 1.5)])
@pytest.mark.slow
def test_splitting_against_the_exact_times(people, r0):
    assert_near(lasts(sis(people, 10, r0), method="splitting"), SIS[people, r0])


@pytest.mark.parametrize("method", ["splitting", "direct"])
@pytest.mark.slow
def test_that_check_fails_on_a_slightly_wrong_rate(method):
    with pytest.raises(AssertionError):
        assert_near(lasts(sis(100, 10, 1.52), method=method), SIS[100, 1.5])


@pytest.mark.slow
def test_splitting_against_the_master_equation_with_two_groups():
    case = master_case(1.4).change(scale=3)
    exact = lasts(case, method="exact")["mean_years"]
    assert exact > 1e4
    assert_near(lasts(case, method="splitting", effort=0.5), exact)


@pytest.mark.parametrize(("scale", "method"), [(0.03, "auto"), (0.05, "splitting")])
@pytest.mark.slow
def test_an_open_population_against_plain_simulation(scale, method):
    result = lasts("kaur-endemic", scale=scale, method=method)
    assert result["method"] == method.replace("auto", "direct")
    assert_near(result, *KAUR[scale])


@pytest.mark.parametrize(
    ("method", "people", "r0"), [("splitting", 100, 2.0), ("direct", 30, 1.5), ("direct", 100, 0.8)]
)
@pytest.mark.slow
def test_intervals_cover(method, people, r0):
    case = sis(people, 10, r0)
    exact = lasts(case, method="exact")["mean_years"]
    results = [lasts(case, method=method, effort=0.08, seed=seed) for seed in range(30)]
    covered = sum(
        (r["mean_years"] and r["mean_years_low"] <= exact <= r["mean_years_high"]) or 0
        for r in results
    )
    assert covered >= 30 * 0.95 - Z * math.sqrt(30 * 0.95 * 0.05)


@pytest.mark.slow
def test_plain_runs_serve_networks_and_stage_durations():
    case = sis(30, 10, 1.5)
    alike = case.change(
        network={"all": {"casual_share": 1}},
        durations={"recovery": {"distribution": "gamma", "shape": 1}},
    )
    result = lasts(alike)
    assert (result["method"], result["engine"]) == ("direct", "arrays")
    assert_near(result, lasts(case)["mean_years"])
    with pytest.raises(odes.InputError, match="Use --method direct"):
        lasts(alike, method="splitting")


@pytest.mark.slow
def test_the_answer_is_for_the_last_parameters():
    case = sis(100, 50, 3).change(
        interventions=[{"year": 1, "set": {"beta": 2}}, {"year": 2, "set": {"beta": 1.5}}]
    )
    assert lasts(case, effort=0.1)["mean_years"] == pytest.approx(SIS[100, 1.5], rel=1e-5)
    fading = sis(100, 50, 0.9)
    result = lasts(fading)
    assert "fades" in codes(result)
    se = (result["from_start_years_high"] - result["from_start_years"]) / 1.96
    assert (
        abs(result["from_start_years"] - odes.MasterEquation(fading).mean_time_to_extinction())
        < Z * se
    )


@pytest.mark.slow
def test_the_critical_community_size():
    result = lasts(sis(100, 10, 1.5), scales=[2, 4], within=50)
    size = result["critical_people"]
    below, above = (
        lasts(sis(round(size) + step, 10, 1.5))["probability_within"] for step in (-2, 2)
    )
    assert below > 0.5 > above
    assert result["critical_extrapolated"] is False
    kaur = lasts("kaur-endemic", scale=0.02, scales=[0.5, 1.5], effort=0.1)
    assert kaur["critical_sex_workers"] == pytest.approx(kaur["critical_people"] * 100 / 450)
    assert kaur.plot().axes[0].get_yscale() == "log"


def test_a_size_beyond_those_tried_is_labelled(monkeypatch):
    monkeypatch.setattr("experiments.studies.persistence.community._MOST_ADDED", 0)
    result = lasts(sis(100, 10, 1.5), scales=[2, 4])
    assert result["critical_extrapolated"] and "extrapolated" in result.findings[0]


def imported(model, S, ill):
    model.arrival(ill, 1, "immigration")


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (lambda: sis(20_000, 10, 1.5), "more than a float holds"),
        (lambda: "rahman-endemic", "more than a float holds"),
        (lambda: experiments.scenario("voulgarelis-variable", scale=0.02), "dies out"),
        (lambda: example("closed_treated"), "one epidemic"),
        (lambda: sis(recovery=0), "never stop"),
        (lambda: one_pool(lambda S, ill: 0.3 / (S + ill), imported), "keep arriving"),
    ],
)
def test_where_there_is_no_number_there_is_a_plain_answer(case, words):
    result = lasts(case(), effort=0.1)
    assert result["mean_years"] is None
    assert words in " ".join(result.findings)


def test_degenerate_or_unsettled_estimates_are_withheld():
    rng, times = np.random.default_rng(SEED), np.arange(1.0, 10)
    level = 1e-200 * rng.gamma(20, size=(12, 8))
    assert splitting.estimate(level, times).known
    assert "not settled" in splitting.estimate(level * np.arange(1, 9), times).reason
    level[3, 4] *= 300
    assert "degenerated" in splitting.estimate(level, times).reason
    assert (
        "not settled"
        in direct.estimate(direct.Waits(rng.weibull(0.15, 20_000), 1e30), 1e-30).reason
    )


@pytest.mark.slow
def test_workers_and_resuming_change_nothing(tmp_path, as_json):
    options = {"method": "splitting", "effort": 0.05, "scale": 0.04}
    whole = lasts("kaur-endemic", runs=6, workers=2, **options)
    lasts("kaur-endemic", runs=4, out=tmp_path, **options)
    resumed = as_json(
        "persistence", "kaur-endemic", "--scale", 0.04, "--runs", 6, "--out", tmp_path, "--resume"
    )
    assert resumed["mean_years"] == whole["mean_years"] > 0
    pd.testing.assert_frame_equal(experiments.load(tmp_path).runs, whole.runs)


def test_extinction_points_here_when_nothing_died_out():
    result = experiments.extinction(sis(100, 50), runs=20, seed=SEED, engine="counts")
    assert "nothing_died_out" in codes(result)


def test_an_infection_that_only_the_network_keeps_is_endemic():
    uneven = {"commercial": {"casual_share": 1, "activity_cv": {"second": 1.5}}}
    case = experiments.scenario("voulgarelis-constant", r0=0.9, network=uneven)
    regime = Regime(case)
    late = odes.network_ode(case.change(years=1000), [1000])["prevalence:FSWs"].iloc[0]
    assert late == pytest.approx(0.18, abs=0.005) and not regime.fades
    found = lasts(case, effort=0.01)
    assert found["endemic_prevalence"]["FSWs"] == pytest.approx(late, abs=1e-3)
    assert "fades" not in codes(found)


def test_a_bistable_model_with_stage_durations_does_not_fade():
    case = example("treatment_capacity")
    assert experiments.theory(case)["bistable"] and odes.r0(case) < 1
    event = next(flow.name for flow in case.equations.flows if "death" in flow.name.lower())
    regime = Regime(case.change(durations={event: {"distribution": "gamma", "shape": 2}}))
    assert not regime.fades and regime.long_run.counts is not None


@pytest.mark.slow
def test_a_subclass_keeps_its_calendar():
    case = example("dated_rule", start_year=2000)
    found = lasts(case, effort=0.3, method="direct")
    batch = run(case.change(years=60), "mesa", 200, seed=SEED + 1)
    se = (found["from_start_years_high"] - found["from_start_years_low"]) / 3.92
    assert_mean(batch.extinct_at - 2000, found["from_start_years"], se)
    assert found["mean_years_high"] < 5 and "calendar start in year 2000" in said(found)


def test_splitting_is_withheld_where_one_town_empties_first():
    towns = example("two_towns")
    assert lasts(towns, method="exact")["mean_years"] == pytest.approx(2.38e8, rel=2e-3)
    found = lasts(towns, method="splitting")
    assert found["mean_years"] is None and "separate pockets" in found["reason"]


@pytest.mark.slow
def test_splitting_serves_towns_that_meet_often():
    towns = example("two_towns", set={"coupling": 0.3})
    assert_near(
        lasts(towns, method="splitting", effort=4), lasts(towns, method="exact")["mean_years"]
    )
