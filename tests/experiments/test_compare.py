from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import experiments
import odes
from experiments.estimates import Z95, Intervals, Moments
from experiments.running import executor, plan, workers
from experiments.studies.compare.ensemble import EnsembleSummary
from experiments.studies.compare.verdict import FALSE_ALARM, Evidence, judge
from odes.theory.interface import theory_for
from tests.helpers import (
    ENGINES,
    REFERENCE,
    Z,
    assert_mean,
    assert_variance,
    run,
    sis,
    small,
)


def test_the_verdict_agrees_and_the_tables_follow_from_the_runs():
    result = experiments.compare("kaur-endemic", runs=200, engine="counts", seed=1)
    assert result["outcome"] == "agrees"
    runs, ode = result.runs, odes.solve(experiments.scenario("kaur-endemic"))
    runs["prevalence"] = (runs.I_m + runs.A_m) / (runs.S_m + runs.I_m + runs.A_m)
    gap = (runs.prevalence - runs.year.map(ode["prevalence:males"])).groupby(runs.run)
    males = result.tables["runs"].query("group == 'males'")
    np.testing.assert_allclose(males.max_gap, gap.agg(lambda g: g.abs().max()))
    np.testing.assert_allclose(males.rms_gap, gap.agg(lambda g: (g**2).mean() ** 0.5))
    assert_mean(males.share_in_band.to_numpy(), 0.95)
    last = runs.query("year == 100").I_m
    expected = {"ode": ode.I_m.iloc[-1], "mean": last.mean(), "sd": last.std(), "se": last.sem()}
    assert result["final"]["I_m"] == pytest.approx(expected | {"network_ode": None})
    row = result.tables["ensemble"].query("over == 'all' and quantity == 'I_m'").iloc[-1]
    assert [row.q025, row["median"]] == pytest.approx(list(last.quantile([0.025, 0.5])))
    assert result.tables["layers"].share.sum() == pytest.approx(1)


@pytest.mark.parametrize("engine", ["mesa", "counts"])
@pytest.mark.slow
def test_the_verdict_fails_when_the_simulation_has_a_wrong_rate(engine, monkeypatch):
    honest = workers.run_batch

    def dishonest(job, *rest):
        wrong = job.scenario.change(set={"beta2": 0.0004 * 1.25})
        return honest(replace(job, scenario=wrong), *rest)

    options = {"runs": 40, "years": 8, "engine": engine, "seed": 1, "workers": 1}
    assert experiments.compare("kaur-endemic", **options)["outcome"] == "agrees"
    monkeypatch.setattr(workers, "run_batch", dishonest)
    result = experiments.compare("kaur-endemic", **options)
    assert (result["outcome"], result["cause"]) == ("differs", "unexplained")


def test_early_extinction_is_named_and_survivors_are_summarised_apart():
    result = experiments.compare(
        "voulgarelis-constant", init={"I_sw": 0, "I_c": 1}, runs=300, seed=1
    )
    assert result["cause"] == "early extinction"
    last = result.tables["ensemble"].query("year == 60 and quantity == 'prevalence:FSWs'")
    everyone, surviving = last["mean"]
    assert everyone == pytest.approx(surviving * (1 - result["extinct"]))
    assert surviving == pytest.approx(0.860221, abs=4 * last.se.iloc[1])


def test_a_small_population_is_named():
    result = experiments.compare(
        small("kaur-endemic").change(scale=0.5, init={"I_m": 20}), runs=2000, seed=1
    )
    assert (result["outcome"], result["cause"]) == ("differs", "small population")


@pytest.mark.parametrize("runs", [3, 10])
def test_too_few_runs_is_said(runs):
    result = experiments.compare("bridge", runs=runs, engine="counts", seed=1)
    assert result["verdict"].startswith("Too few runs to tell")


@pytest.mark.slow
def test_the_network_is_named_only_when_it_is_the_cause():
    def cause(layer, **changes):
        options = {"network": {"commercial": layer}, "engine": "arrays", "seed": 1, "years": 20}
        result = experiments.compare(
            "voulgarelis-constant", scale=0.1, runs=60, **options, **changes
        )
        assert result.tables["runs"].share_in_band.isna().all()
        return result["cause"]

    assert cause({"partners": 0.2, "duration": 10}) == "network"
    assert cause({"casual_share": 1}, init={"I_sw": 0, "I_c": 1}) == "early extinction"


@pytest.mark.slow
def test_each_ode_gets_a_verdict_and_the_gap_is_split():
    network = {"commercial": {"partners": 1, "duration": 10}}
    options = {"network": network, "engine": "arrays", "seed": 1, "years": 20}
    result = experiments.compare("voulgarelis-constant", runs=40, **options)
    assert (result["outcome"], result["network_outcome"]) == ("differs", "agrees")
    assert result["final"]["I_c"]["network_ode"] == pytest.approx(5881, abs=1)
    gap = result["gap"]["clients"]
    assert gap["total"] == pytest.approx(gap["network"] + gap["chance"])
    error = (gap["chance_high"] - gap["chance_low"]) / (2 * Z95)
    assert abs(gap["chance"]) < Z * error < -gap["network"] / 10
    few = experiments.compare("voulgarelis-constant", scale=0.02, runs=200, **options)
    assert (few["network_outcome"], few["network_cause"]) == ("differs", "early extinction")


def test_a_degree_that_cannot_be_kept_is_named_before_the_runs():
    network = {"commercial": {"partners": 1, "duration": 1, "max_partners": {"second": 18}}}
    with pytest.warns(UserWarning, match="will not keep 1 partners.*has no room"):
        result = experiments.compare(
            "voulgarelis-variable", network=network, scale=0.2, runs=2, engine="arrays", seed=1
        )
    assert "off its target: network.commercial will not keep" in " ".join(result.findings)


def test_stage_durations_are_named():
    durations = {"progression": {"distribution": "gamma", "shape": 8}}
    options = {"engine": "arrays", "runs": 20, "years": 15, "seed": 1}
    assert (
        experiments.compare("kaur-endemic", durations=durations, **options)["cause"] == "durations"
    )


@pytest.mark.slow
def test_of_network_and_durations_the_one_that_matters_is_named():
    result = experiments.compare(
        "shah",
        network={"all": {"casual_share": 1}},
        durations={"progression": {"distribution": "gamma", "shape": 8}},
        **{"engine": "arrays", "runs": 40, "scale": 0.5, "seed": 1},
    )
    assert result["cause"] == "durations"
    assert set(result.runs.ensemble) == {"main"}


def test_a_subclass_is_named_when_its_rules_are_the_cause():
    class Curing(abm.HIVModel):
        def on_event(self, event):
            if event.name == "infection" and self.random.random() < 0.3:
                event.person.move_to("S")

    result = experiments.compare(sis(500, 100), model_class=Curing, runs=20, seed=1)
    assert result["cause"] == "model_class"


def test_a_small_population_is_not_blamed_for_a_wrong_rate(monkeypatch):
    honest = workers.run_batch

    def dishonest(job, *rest):
        return honest(replace(job, scenario=job.scenario.change(set={"beta": 2.6})), *rest)

    monkeypatch.setattr(workers, "run_batch", dishonest)
    result = experiments.compare(sis(90, 45), runs=400, engine="counts", seed=1, workers=1)
    assert result["cause"] == "unexplained" and "cause is unknown" in result["verdict"]


@pytest.mark.parametrize("runs", [10, 50])
@pytest.mark.slow
def test_rare_cases_raise_no_false_alarm(runs):
    """So few cases do not meet, which makes the true mean the ODE's."""
    cases = {"I_m": 1, "I_f": 0, "I_fs": 0}
    case = experiments.scenario("kaur-disease-free", scale=10, r0=0.5, years=30, init=cases)
    times, equations = np.linspace(0, 30, 101), case.equations
    summary = EnsembleSummary(theory_for(case), odes.solve(case, times), None, Intervals())

    def alarms(ode, floor):
        count = 0
        for batch in batches:
            moments = Moments(equations.prevalence(batch["counts"]))
            evidence = Evidence(
                equations.groups, times, ode, floor, moments, batch.extinct_at, 0.05
            )
            count += judge(evidence).outcome == "differs"
        return stats.binomtest(count, len(batches), FALSE_ALARM, alternative="greater").pvalue

    batches = [run(case, "counts", runs, times, seed=seed) for seed in range(100)]
    assert alarms(summary.ode_prevalence, summary.well_mixed_sd) > 1e-3
    assert alarms(summary.ode_prevalence, 0 * summary.well_mixed_sd) < 1e-3


def test_an_emptied_group_has_no_prevalence():
    result = experiments.compare(
        "voulgarelis-variable", scale=0.02, years=100, engine="counts", seed=1
    )
    assert result["groups"]["FSWs"]["runs_emptied"] > 40
    assert any("FSWs was empty" in line for line in result.findings)


@pytest.mark.slow
def test_endemic_spread_matches_the_noise_approximation():
    expected = REFERENCE["scenarios"]["kaur-endemic"]
    start = {name: round(count) for name, count in expected["endemic"].items()}
    case = experiments.scenario("kaur-endemic", init=start, years=80)
    final, sd = (
        run(case, "counts", 2000).series[:, 0, :9],
        np.array(list(expected["endemic_sd"].values())),
    )
    assert_variance(final, sd**2)
    with pytest.raises(AssertionError):
        assert_variance(final, (1.1 * sd) ** 2)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_workers_and_added_runs_change_nothing(engine):
    runs = {"mesa": 60, "arrays": 700, "counts": 5000}[engine]  # more than one batch of each
    options = {"engine": engine, "seed": 5, "points": 3, "years": 3}
    one = experiments.compare(small("shah"), runs=runs, workers=1, **options)
    two = experiments.compare(small("shah"), runs=runs, workers=2, **options)
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, two.tables[name], check_exact=True)
    fewer = experiments.compare(small("shah"), runs=7, **options).runs
    pd.testing.assert_frame_equal(fewer, two.runs[: len(fewer)])


@pytest.mark.parametrize(("runs", "expected"), [(2, []), (100, [3])])
def test_only_long_work_starts_a_worker_on_each_core(runs, expected, monkeypatch):
    started = []

    def local_processes(count, compiled):
        started.append(count)
        return workers.InProcess()

    monkeypatch.setattr(executor.loky, "cpu_count", lambda: 3)
    monkeypatch.setattr(executor, "LocalProcesses", local_processes)
    # Long by the estimate, without the wait.
    monkeypatch.setattr(plan.Ensemble, "seconds_each", 1.0)
    experiments.compare(small("shah"), runs=runs, years=1, engine="counts", seed=1)
    assert started == expected


def test_an_unseeded_job_records_a_seed_that_repeats_it():
    first, second = (experiments.compare(small("shah"), runs=2, years=2) for _ in range(2))
    assert first["seed"] == first.manifest["seed"] != second["seed"]
    again = experiments.compare(small("shah"), runs=2, years=2, seed=first["seed"])
    pd.testing.assert_frame_equal(first.runs, again.runs)


def test_the_engine_is_chosen_by_size_and_ability():
    def chosen(name, **options):
        return experiments.compare(name, runs=1, years=0.5, seed=1, **options)["engine"]

    assert chosen("kaur-endemic") == "mesa"
    assert chosen("rahman-endemic") == "counts"
    assert chosen("bridge-network", scale=20) == "arrays"


def test_results_convert_to_xarray():
    result = experiments.compare(small("shah"), runs=3, years=2, points=5, seed=1)
    data = result.to_xarray()
    assert dict(data.sizes) == {"ensemble": 1, "run": 3, "year": 5}
    assert float(data.H_n.sel(year=2).mean()) == pytest.approx(result["final"]["H_n"]["mean"])
    assert int(data.events.sum()) == result["events"]
