"""Trends, calendar years and infected arrivals, in the theory and in every engine."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy

import abm
import experiments
import odes
from odes.scenario.trends import STEP_ERROR
from tests.helpers import ENGINES, INDIVIDUAL_ENGINES, SEED, assert_mean, birth_death, run, sis

RISING = {"death": {1990: 0.1, 1993: 1.0}}
YEARS = np.array([1990, 1991.3, 1993, 1994])
SURVIVAL = np.exp(-np.array([0.1, 0.1 + 0.13 + 0.15 * 1.3**2, 0.1 + 1.65, 0.1 + 2.65]))


def dying(people=200, trends=RISING):
    return birth_death(start=people, years=5).change(start_year=1989, trends=trends)


def test_the_ode_follows_a_trend_in_calendar_years():
    solution = odes.solve(dying(), YEARS)
    assert solution.index.tolist() == YEARS.tolist()
    np.testing.assert_allclose(solution.X, 200 * SURVIVAL, rtol=1e-7)


def test_the_steps_keep_their_stated_error():
    scenario = dying()
    begins, rates = np.array([(step.begins, step.vector[2]) for step in scenario.steps]).T
    years = np.linspace(1989, 1994, 2001)
    stepped = np.clip(years[:, None] - begins, 0, np.diff(begins, append=np.inf)) @ rates
    assert np.abs(np.exp(-stepped) - odes.solve(dying(), years).X / 200).max() < STEP_ERROR


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_follows_a_trend(engine):
    assert_mean(run(dying(), engine, 150, YEARS).series[:, :, 0], 200 * SURVIVAL)


def test_that_check_fails_on_a_slightly_wrong_trend():
    wrong = dying(trends={"death": {1990: 0.1, 1993: 1.08}})
    with pytest.raises(AssertionError):
        assert_mean(run(wrong, "counts", 150, YEARS).series[:, :, 0], 200 * SURVIVAL)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_a_trend_stretches_stage_clocks(engine):
    case = dying().change(
        durations={"death": {"distribution": "weibull", "shape": 2, "start": "fresh"}}
    )
    expected = np.exp(-((-np.log(SURVIVAL) * math.gamma(1.5)) ** 2))[:3]
    assert_mean(run(case, engine, 40, YEARS[:3]).series[:, :, 0], 200 * expected)


def test_the_pair_ode_follows_a_trend():
    case = sis(1000, 50).change(start_year=2000, trends={"beta": {2001: 2, 2004: 0.5}})
    pairs = odes.network_ode(case.change(network={"all": {"casual_share": 1}}))
    np.testing.assert_allclose(pairs["I"], odes.solve(case)["I"], rtol=1e-5)


def test_sbml_follows_a_trend_and_an_intervention_in_it():
    roadrunner = pytest.importorskip("roadrunner")
    case = sis(1000, 50).change(
        start_year=2000,
        trends={"beta": {1990: 3, 2001: 2, 2006: 0.5}},
        interventions=[{"year": 2003, "set": {"beta": 4, "recovery": 2}}],
    )
    simulated = roadrunner.RoadRunner(odes.to_sbml(case)).simulate(0, 5, 11, ["I"])
    np.testing.assert_allclose(simulated[:, 0], odes.solve(case, 11)["I"], rtol=1e-3)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_a_start_year_only_relabels_time(engine):
    plain = sis(40, 5, 1.2).change(
        network={"all": {"partners": 1, "duration": 1}},
        durations={"recovery": {"distribution": "gamma", "shape": 2}},
    )
    runs = [
        abm.simulate(
            plain.change(start_year=year, interventions=[{"year": year + 2, "set": {"beta": 0}}]),
            engine=engine,
            seed=SEED,
        )
        for year in (0, 1985)
    ]
    np.testing.assert_allclose(runs[1].series, runs[0].series, atol=1e-6)
    np.testing.assert_allclose(runs[1].series.index, runs[0].series.index + 1985)
    for table, column in (
        ("people", "entered_at"),
        ("people", "infected_at"),
        ("partnerships", "formed_at"),
    ):
        first, second = (getattr(each.history, table)()[column] for each in runs)
        np.testing.assert_allclose(second, first + 1985)


@pytest.mark.parametrize(
    ("study", "options", "key"),
    [
        ("extinction", {"runs": 200}, "restricted_mean_years"),
        ("extinction", {"runs": 10}, "master_equation"),
        ("extinction", {"runs": 10}, "branching"),
        ("compare", {"runs": 10}, "extinct"),
        ("converge", {"runs": 4, "scales": [1, 4]}, "slope"),
        ("persistence", {"r0": 0.9}, "from_start_years"),
    ],
)
def test_studies_give_the_same_answer_in_calendar_years(study, options, key):
    first, second = (
        getattr(experiments, study)(
            sis(30, 2), start_year=year, engine="counts", seed=SEED, **options
        )
        for year in (0, 1985)
    )
    assert second[key] == pytest.approx(first[key])
    for name, table in first.tables.items():
        if "year" in table:
            np.testing.assert_allclose(second.tables[name].year, table.year + 1985)


def test_a_file_with_trends(tmp_path, as_json, command):
    path = tmp_path / "trend.toml"
    path.write_text(
        'base = "bridge"\nstart_year = 1990\n[trends]\nepsilon = { 1985 = 0, 1997.5 = 1/2 }\n'
    )
    assert as_json("theory", path)["r0"] == pytest.approx(
        odes.r0(experiments.scenario("bridge", set={"epsilon": 0.2}))
    )
    assert "values of year 1990" in command("theory", path)[1]
    path.write_text(path.read_text() + "[[interventions]]\nyear = 20\nset = { mu = 0 }\n")
    assert "calendar year" in command("theory", path)[2]


def test_trends_that_cannot_act_are_named():
    with pytest.warns(UserWarning, match="give start_year"):
        experiments.scenario("bridge", trends={"epsilon": {1985: 0, 1998: 0.5}})
    with pytest.warns(UserWarning, match="replaces its trend"):
        assert (
            "epsilon"
            not in experiments.scenario("bridge-art", set={"epsilon": 0.3}).schedule.trends
        )
    model = odes.Model("timed")
    with pytest.raises(odes.InputError, match="trends"):
        model.arrival(*model.group("all", "S"), sympy.exp(-sympy.Symbol("t")))


def with_arrivals(beta=0.6, inherited=0.3, imported=0.0, people=1000, cases=1):
    """Cases leave at 1 a year, so R0 = beta + inherited, and a line dies out with chance 1/R0."""
    model = odes.Model("arrivals", years=4)
    S, ill = model.group("all", "S", {"I": "HIV"})
    rate = model.parameter("imported", imported, "people/year")
    model.arrival(S, model.parameter("births", 0.01 * people, "people/year"))
    model.arrival(ill, model.parameter("inherited", inherited, "1/year") * ill + rate, "birth")
    model.departure(S, 0.01, "death")
    model.departure(ill, 1, "death")
    model.layer("all", [S, ill])
    model.contact(
        S, ill, into=ill, hazard=model.parameter("beta", beta, "1/year") / (S + ill), layer="all"
    )
    model.start({S: people, ill: cases})
    return odes.Scenario(model)


def test_mother_to_child_transmission_counts_in_r0_and_branching():
    result = experiments.theory(with_arrivals(beta=0.9, inherited=0.35), critical="beta")
    assert result["r0"] == pytest.approx(1.25)
    assert result["extinction"]["I"] == pytest.approx(0.8)
    assert result["critical"]["value"] == pytest.approx(0.65)
    assert odes.r0(with_arrivals().change(r0=2)) == pytest.approx(2)
    with pytest.raises(odes.InputError, match=r"alone gives 0\.3"):
        with_arrivals().change(r0=0.2)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_has_both_kinds_of_arrival(engine):
    case = with_arrivals(beta=0, inherited=0.5, imported=0.7, people=10, cases=0)
    batch = run(case, engine, 800)
    cases = batch.series[:, 0, 1]
    assert_mean(cases, 1.4 * -math.expm1(-2))
    assert_mean(cases == 0, (0.5 / (1 - 0.5 * math.exp(-2))) ** 1.4)  # Kendall, 1949
    pd.testing.assert_series_equal(pd.Series(np.isnan(batch.extinct_at)), pd.Series(cases > 0))


def test_with_importation_nothing_is_disease_free():
    case = with_arrivals(beta=0, inherited=0, imported=2)
    result = experiments.theory(case)
    assert [result[key] for key in ("r0", "disease_free", "extinction")] == [None] * 3
    assert "no lasting extinction" in result["reasons"]["extinction"]
    assert result["endemic"]["I"] == pytest.approx(2)
    with pytest.raises(odes.InputError, match="no lasting extinction"):
        experiments.extinction(case)
