"""With no engine and no number of runs, a study decides, and its intervals keep their level."""

import numpy as np
import pytest
from scipy import linalg, stats

import hivabm
from experiments.estimates import Z95, Moments
from experiments.running import executor
from experiments.studies.compare import mesa_runs
from experiments.studies.compare.verdict import FALSE_ALARM, Evidence, judge
from tests.helpers import SEED, codes, sis, slow

PEOPLE, CASES, YEARS = 100, 20, 4
QUICKLY = {"engine": "counts", "workers": 1, "progress": False}


def exact_sis(times, beta=2.0, people=PEOPLE, cases=CASES):
    """From the master equation: the chance of each count, and the expected infections so far."""
    ill = np.arange(people + 1)
    up = beta * ill * (people - ill) / people
    rates = np.zeros((people + 2, people + 2))
    rates[:-1, :-1] = np.diag(up[:-1], 1) + np.diag(ill[1:], -1) - np.diag(up + ill)
    rates[:-1, -1] = up
    rows = np.array([linalg.expm(rates * time)[cases] for time in times])
    return rows[:, :-1], rows[:, -1]


def is_at_most(count, trials, rate):
    return stats.binomtest(int(count), trials, rate, alternative="greater").pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "outcomes"),
    [
        ("shah", {"agrees"}),
        slow("kaur-endemic", {"agrees"}),
        slow("kaur-disease-free", {"agrees"}),
        slow("rahman-endemic", {"agrees"}),
        slow("bhunu-endemic", {"agrees"}),
        slow("bridge-network", {"differs"}),
        slow("bridge", {"borderline", "agrees", "differs"}),
    ],
)
def test_a_default_comparison_is_decided(name, outcomes):
    assert hivabm.compare(name, seed=1)["outcome"] in outcomes


def test_a_small_job_is_on_mesa_and_a_larger_one_shows_mesa_beside_it():
    small = hivabm.compare(sis(400, 200, years=1), seed=1)
    assert (small["engine"], small["outcome"]) == ("mesa", "agrees")
    assert "mesa_runs" not in small.tables
    larger = hivabm.compare(sis(300, 3, years=10), seed=1)
    table = larger.tables["mesa_runs"]
    assert larger["engine"] == "counts" and larger["mesa_runs"]["runs"] == table.run.nunique() > 1
    assert (table.in_band == table.prevalence.between(table.band_low, table.band_high)).all()
    assert "on Mesa" in str(larger)


def test_mesa_runs_are_doubted_as_often_as_stated_and_when_they_are_off():
    rng, times = np.random.default_rng(SEED), np.arange(20.0)

    def doubted(shift):
        paths = rng.normal(size=(103, 20, 1)).cumsum(axis=1)
        return not mesa_runs.against(paths[:3] + shift, paths[3:], times, ("all",), 1).fit_in

    assert is_at_most(sum(doubted(0) for _ in range(60)), 60, 0.01)
    assert not is_at_most(sum(doubted(8) for _ in range(10)), 10, 0.01)


@pytest.mark.parametrize(
    ("gap", "runs", "outcome"),
    [(0.05, 100, "undecided"), (0.05, 500, "borderline"), (0.02, 500, "agrees")],
)
def test_a_gap_at_the_tolerance_is_borderline_once_it_is_well_known(gap, runs, outcome):
    noise = np.resize([-0.1, 0.1], runs)[:, None, None]  # so that 400 runs give an SE of 0.005
    ode, moments = np.array([[0.5]]), Moments(0.5 * (1 - gap) + noise)
    evidence = Evidence(("all",), np.ones(1), ode, 0 * ode, moments, np.zeros(runs), 0.05)
    assert judge(evidence).outcome == outcome


def test_a_long_wait_is_announced_before_any_run(monkeypatch):
    def stop(_, words):
        raise InterruptedError(words)

    monkeypatch.setattr(executor.Executor, "say", stop)
    with pytest.raises(InterruptedError, match=r"takes about .* --engine counts is far faster"):
        hivabm.compare("kaur-endemic", engine="mesa", runs=100)
    with pytest.raises(
        InterruptedError, match=r"would take about [\d,]+ runs, and .*: give --runs"
    ):
        # No pilot can see a gap this small, so none lets fewer runs decide.
        hivabm.compare(sis(10_000, 5_000, years=4), tolerance=0.00001)


def test_a_default_impact_knows_the_share_to_two_points():
    halved = sis(400, 40).change(interventions=[{"year": 1, "set": {"beta": 1.5}}])
    result = hivabm.impact(halved, seed=1)
    assert (result["share_averted_high"] - result["share_averted_low"]) / 2 < 0.03
    assert "shortfall" not in codes(result)


@pytest.mark.slow
def test_default_verdicts_err_no_more_than_stated_at_the_very_tolerance():
    case, times = sis(PEOPLE, CASES, years=YEARS), np.linspace(0, YEARS, 11)
    truth = exact_sis(times)[0] @ np.arange(PEOPLE + 1)
    ode = hivabm.solve(case, times).I.to_numpy()
    gap = np.abs(truth - ode).max() / ode.max()

    def compared(tolerance, trials):
        options = {"points": 11, "tolerance": tolerance, **QUICKLY}
        return [hivabm.compare(case, seed=seed, **options) for seed in range(trials)]

    results = compared(gap, 200)
    outcomes = [result["outcome"] for result in results]
    assert is_at_most(outcomes.count("differs"), 200, FALSE_ALARM)
    assert is_at_most(outcomes.count("agrees"), 200, 0.025)
    assert is_at_most(outcomes.count("undecided"), 200, 0.1)

    def misses(value):
        finals = [result["final"]["I"] for result in results]
        return sum(abs(final["mean"] - value) > Z95 * final["se"] for final in finals)

    assert is_at_most(misses(truth[-1]), 200, 0.05)
    assert not is_at_most(misses(exact_sis([YEARS], 2.02)[0][0] @ np.arange(101)), 200, 0.05)
    alarms = sum(result["outcome"] == "differs" for result in compared(gap / 2, 20))
    assert not is_at_most(alarms, 20, FALSE_ALARM)


@pytest.mark.slow
def test_default_intervals_of_impact_and_extinction_hold_the_truth():
    case = sis(PEOPLE, CASES, years=YEARS)
    lowered = case.change(interventions=[{"year": 0, "set": {"beta": 1.5}}])
    impacts = [hivabm.impact(lowered, seed=seed, points=2, **QUICKLY) for seed in range(200)]

    def misses(beta):
        share = 1 - exact_sis([YEARS], beta)[1][0] / exact_sis([YEARS])[1][0]
        return sum(not r["share_averted_low"] <= share <= r["share_averted_high"] for r in impacts)

    assert is_at_most(misses(1.5), 200, 0.05) and not is_at_most(misses(1.52), 200, 0.05)

    one = sis(PEOPLE, 1, years=YEARS)
    results = [hivabm.extinction(one, seed=seed, **QUICKLY) for seed in range(200)]

    def wrong(beta):
        chance = exact_sis([YEARS], beta, cases=1)[0][0, 0]
        return sum(not result["ci_low"] <= chance <= result["ci_high"] for result in results)

    assert is_at_most(wrong(2), 200, 0.05) and not is_at_most(wrong(2.06), 200, 0.05)
