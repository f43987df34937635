"""The approximate engine, against exact laws and against `counts`."""

import math

import numpy as np
import pytest
import sympy
from scipy import linalg, stats

import abm
import experiments
import odes
from abm.engines import run_batch
from abm.shared.batch import Job, Stop
from abm.shared.limits import engine_called
from tests.helpers import (
    SEED,
    Z,
    assert_mean,
    assert_not_mean,
    assert_same_law,
    birth_death,
    closed_sir,
    codes,
    example,
    run,
    said,
    sis,
    slow,
    standard_error,
)

MEAN_ERROR, SD_ERROR = 0.005, 0.05  # what the manual promises
LARGE = ["rahman-disease-free", "rahman-endemic", "bhunu-table", "bhunu-endemic"]
OTHERS = sorted(set(experiments.list_scenarios().name) - {*LARGE, "bridge-network"})


def assert_close(samples, mean, sd):
    """Within the promised error, and sampling error."""
    allowed = MEAN_ERROR * np.abs(mean) + Z * standard_error(samples)
    assert (np.abs(samples.mean(axis=0) - mean) <= allowed).all()
    found = samples.std(axis=0, ddof=1)
    sd_se = standard_error((samples - samples.mean(axis=0)) ** 2) / (2 * found)
    assert (np.abs(found - sd) <= SD_ERROR * sd + Z * sd_se).all()


@pytest.mark.parametrize("mean", [0.3, 7, 13, 25, 60, 1e7])
def test_arrivals_are_poisson(mean):
    drawn = run(birth_death(immigration=mean, start=100, years=1), "leaps", 200_000).series - 100
    cuts = np.unique(stats.poisson.ppf([0.001, 0.02, 0.2, 0.5, 0.8, 0.98, 0.999], mean))
    found = (drawn[:, 0] <= cuts).mean(axis=0)
    for tried, agrees in ((mean, True), (mean + 0.03 * math.sqrt(mean), False)):
        exact = stats.poisson.cdf(cuts, tried)
        assert (abs(found - exact) <= Z * np.sqrt(exact * (1 - exact) / len(drawn))).all() == agrees


@pytest.mark.parametrize("start", [100, 10_000, 10**9])
def test_birth_and_death_in_large_numbers(start):
    """Cases 001-01 and 001-05 of the discrete stochastic model test suite, and a larger one."""
    times = np.array([10, 50])
    kept = np.exp(-0.01 * times)
    mean, sd = start * kept, np.sqrt(start * 21 * kept * (1 - kept))
    found = run(birth_death(0, 0.1, 0.11, start, 50), "leaps", 20_000, times).series[:, :, 0]
    assert_close(found, mean, sd)
    with pytest.raises(AssertionError):
        assert_close(found, start * np.exp(-0.0105 * times), sd)
    with pytest.raises(AssertionError):
        assert_close(found, mean, 1.1 * sd)


@pytest.mark.parametrize("rate", [10, 1000, 1e8])
def test_immigration_and_death_in_large_numbers(rate):
    """Cases 002-02 and 002-04 of that suite, whose count is Poisson at every time."""
    times = np.array([3, 50])
    mean = 10 * rate * -np.expm1(-0.1 * times)
    found = run(birth_death(rate, 0, 0.1, 0, 50), "leaps", 20_000, times).series[:, :, 0]
    assert_close(found, mean, np.sqrt(mean))


@pytest.mark.parametrize(
    ("r0", "years"), [(2, 30), slow(1.05, 400)], ids=["well above", "near the threshold"]
)
def test_one_case_among_millions_dies_out_as_often_as_it_should(r0, years):
    case = sis(people=5_000_000, cases=1, beta=r0, years=years)
    stop = Stop((0.0, 1.0), 15 / math.log(r0))  # from which the chance is e^-15
    died = ~np.isnan(run(case, "leaps", 100_000, stop=stop).extinct_at)
    assert_mean(died, 1 / r0)
    assert_not_mean(died, 1 / (1.02 * r0))


def test_an_outbreak_that_burns_out_ends_when_it_does_on_counts():
    case = closed_sir(people=30_000)
    found = [run(case, engine, 2000, [2, 4, 30]) for engine in ("leaps", "counts")]
    assert_same_law(*(np.column_stack([b["counts"][:, :, 0], b.extinct_at]) for b in found))
    assert found[0].series.min() == 0
    np.testing.assert_array_equal(found[0]["counts"].sum(axis=2), 30_000)


@pytest.mark.parametrize("back", [300, 300_000], ids=["both large", "one nearly empty"])
def test_a_stiff_model(back):
    """People act alone, so the counts are multinomial."""
    model = odes.Model("stiff", years=0.2)
    A, B, C = model.group("people", {"A": "a", "B": "b", "C": "c"})
    model.move(A, B, 100, "there")
    model.move(B, A, back, "back")
    model.move(A, C, 2, "on")
    model.start({A: 2000})
    rates = np.array([[-102, 100, 2], [back, -back, 0], [0, 0, 0]])
    shares = linalg.expm(0.2 * rates)[0]
    found = run(odes.Scenario(model), "leaps", 400 if back > 300 else 4000)["counts"][:, 0]
    assert_close(found, 2000 * shares, np.sqrt(2000 * shares * (1 - shares)))


def test_stiffness_that_no_turnover_shows():
    """Arrivals cut off so sharply that the count relaxes 50 times as fast as it turns over."""
    model = odes.Model("sharp", years=3)
    (X,) = model.group("people", "X")
    model.arrival(X, 2e6 / (1 + sympy.exp(X / 1e4 - 100)))
    model.departure(X, 1, "death")
    model.start({X: 950_000})
    found = run(odes.Scenario(model), "leaps", 4000).series[:, 0, 0]
    assert_close(found, 1e6, math.sqrt(1e6 / 51))


def test_campaigns_and_a_ramp():
    model = odes.Model("drive", years=4)
    rate = model.parameter("rate", 0, "1/year")
    A, B = model.group("people", {"A": "a", "B": "b"})
    model.move(A, B, rate, "on")
    model.start({A: 10**7})
    changes = [
        {"year": 1, "ramp": 2, "set": {"rate": 3}},
        {"year": 1.5, "move": {"from": "A", "to": "B", "share": 0.6}},
        {"year": 4, "add": {"A": 5}},
    ]
    case = odes.Scenario(model).change(interventions=changes)
    left = run(case, "leaps", 4000, [1.5, 4])["counts"][:, :, 0] - [0, 5]
    shares = 0.4 * np.exp([-0.1875, -6])
    assert_close(left, 1e7 * shares, np.sqrt(1e7 * shares * (1 - shares)))


def test_person_years_and_named_events():
    case = birth_death(death=0.5, start=10**6, years=6)
    batch = run_batch(
        Job(case, engine_called("leaps"), np.array([6.0]), SEED, cumulative=True), 0, 4000
    )
    share = -math.expm1(-3)
    spread = math.sqrt(1e6 * (8 * (1 - 4 * math.exp(-3)) - 4 * share**2))
    assert_close(batch["person_years"][:, 0], 2e6 * share, spread)
    np.testing.assert_array_equal(batch["named_events"][:, 0, -1:], 1e6 - batch["counts"][:, 0])
    np.testing.assert_array_equal(batch["counts"], run(case, "leaps", 4000)["counts"])


def test_imported_cases_come_and_go():
    case = example("imported_cases", years=10)
    found = [run(case, engine, 600, [3, 10]) for engine in ("leaps", "counts")]
    assert_same_law(*(batch["counts"].reshape(600, -1) for batch in found))


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_the_large_scenarios_follow_the_ode_and_its_noise(name):
    """Where counts are this large, those are the exact process's mean and SD."""
    case, times = experiments.scenario(name), [2, 10, 30, 100]
    mean = odes.solve(case, times)[list(case.initial)].to_numpy()
    sd = odes.path_sd(case, times)[list(case.initial)].to_numpy()
    found = run(case, "leaps", 3000, times)["counts"]
    assert found.min() >= 0
    assert_close(found[:, mean > 100], mean[mean > 100], sd[mean > 100])


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_other_scenarios_match_counts(name):
    case = experiments.scenario(name)
    times = case.start_year + case.years * np.array([0.1, 0.4])
    found = [run(case, engine, 1024, times).series for engine in ("leaps", "counts")]
    assert found[0].min() >= 0
    common = (found[1] != 0).mean(axis=0) > 0.2
    assert_same_law(*(own[:, common] for own in found))


def test_every_result_says_that_it_is_approximate():
    result = experiments.compare("bhunu-endemic", engine="leaps", runs=8, years=20, seed=1)
    assert result["approximate"] and "approximate" in result.title
    assert "approximate_engine" in codes(result)
    one = abm.simulate("bhunu-endemic", engine="leaps", seed=1)
    assert one.approximate and "approximate" in repr(one)
    with pytest.raises(odes.InputError, match="leaps engine cannot run a partnership network"):
        experiments.compare("bridge-network", engine="leaps")


def test_arms_agree_until_the_programme_begins():
    condoms = [{"year": 2010, "ramp": 3, "set": {"epsilon": 0.95}}]
    options = {"interventions": condoms, "scale": 50, "runs": 10, "seed": 1}
    result = experiments.impact("bridge-art", engine="leaps", **options)
    arms = [
        own[["I_c", "I_sw"]] for _, own in result.runs.query("year <= 2010").groupby("ensemble")
    ]
    np.testing.assert_array_equal(*arms)


def test_a_long_exact_job_mentions_it(monkeypatch, capsys):
    monkeypatch.setattr("experiments.running.plan._LONG", 0.01)
    result = experiments.compare("bhunu-endemic", runs=2, years=5, scale=0.5, engine="counts")
    assert not result["approximate"]
    assert "--engine leaps" in said(result) and "--engine leaps" in capsys.readouterr().err
    assert "approximate_engine" not in codes(experiments.compare("shah", runs=2, engine="counts"))


@pytest.mark.slow
def test_reproduce_runs_the_whole_population():
    result = experiments.reproduce("bhunu", engine="leaps", runs=2, seed=1)
    assert result.runs.query("year == 0").S_n.max() > 1e6
    assert "whole population" in result.layout.charts[0]["caption"]
