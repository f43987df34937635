"""Extinction, convergence, the threshold, interventions, sweeps and the reproduction."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import experiments
import odes
from experiments.estimates import (
    Z95,
    Estimate,
    Moments,
    partial_rank_correlations,
    ratio_of_means,
    wilson,
)
from experiments.running import workers
from experiments.studies.converge.study import fit_slope
from experiments.studies.extinction.early_stop import safe_stop
from experiments.studies.starts import one_case
from experiments.studies.threshold.growth_fit import Cell, fit
from tests.helpers import (
    REFERENCE,
    ROOT,
    SMALL,
    Z,
    assert_mean,
    closed_sir,
    codes,
    example,
    master_case,
    sis,
    small,
)


def within_error(value, low, high, expected):
    return abs(value - expected) <= Z * (high - low) / (2 * Z95)


def estimates(result, expected, key="probability"):
    return within_error(result[key], result["ci_low"], result["ci_high"], expected)


def assert_covers(hits):
    """A 95% interval's coverage, tested against the exact binomial law."""
    assert stats.binomtest(int(np.sum(hits)), len(hits), 0.95).pvalue > 1e-3, np.mean(hits)


@pytest.mark.parametrize(("engine", "runs"), [("mesa", 800), ("counts", 100_000)])
@pytest.mark.slow
def test_extinction_against_the_master_equation(engine, runs):
    result = experiments.extinction(master_case(), engine=engine, runs=runs, seed=2, workers=1)
    assert result["theory"] == pytest.approx(0.54792812, abs=1e-6)
    assert estimates(result, 0.54792812)
    assert (result["theory_method"], result["stopped_early"]) == ("master equation", 0)
    assert "too small" in result["branching_doubt"]
    curve = result.tables["survival"]
    exact_mean = np.trapezoid(curve.master_equation, curve.year)
    mean = (result[f"restricted_mean_years{end}"] for end in ("", "_low", "_high"))
    assert within_error(*mean, exact_mean)
    median = (result[f"median_years{end}"] for end in ("", "_low", "_high"))
    if engine == "counts":
        assert within_error(*median, np.interp(0.5, 1 - curve.master_equation, curve.year))


@pytest.mark.parametrize(
    ("name", "index", "scale"),
    [
        ("kaur-endemic", "I_m", 1),
        ("shah", "H_a", 1),
        ("shah", "L_n", 1),
        ("bhunu-endemic", "A_ht", 0.002),
        ("voulgarelis-constant", "I_c", 1),
    ],
)
@pytest.mark.slow
def test_extinction_against_branching_theory(name, index, scale):
    expected = REFERENCE["scenarios"][name]["extinct_by_year_10"][index]
    options = {"index": index, "scale": scale, "years": 10, "runs": 10_000, "seed": 1, "workers": 1}
    result = experiments.extinction(name, **options)
    assert result["theory"] == pytest.approx(expected, abs=1e-6)
    assert estimates(result, expected)
    assert result["branching_doubt"] is None


@pytest.mark.slow
def test_the_branching_check_fails_on_a_slightly_wrong_rate():
    result = experiments.extinction(
        "kaur-endemic", index="I_m", r0=3.1216 * 0.95, runs=30_000, seed=1
    )
    assert not estimates(result, REFERENCE["scenarios"]["kaur-endemic"]["extinction"]["I_m"])


@pytest.mark.parametrize(("engine", "runs"), [("mesa", 12), ("arrays", 100), ("counts", 5000)])
@pytest.mark.slow
def test_stopping_early_changes_no_runs_fate(engine, runs):
    options = {
        "index": "I_sw",
        "scale": 0.2,
        "years": 30,
        "runs": runs,
        "engine": engine,
        "seed": 1,
    }
    quick = experiments.extinction("voulgarelis-constant", workers=1, **options)
    full = experiments.extinction("voulgarelis-constant", workers=1, early_stop=False, **options)
    assert quick["stopped_early"] > runs / 2 > full["stopped_early"] == 0
    assert quick["events"] < full["events"] / 3
    np.testing.assert_array_equal(quick.tables["runs"].extinct_at, full.tables["runs"].extinct_at)


@pytest.mark.parametrize(
    ("name", "index", "changes"),
    [
        ("kaur-endemic", "I_m", {"r0": 1.05}),
        ("kaur-endemic", "I_m", {"scale": 0.05}),
        ("kaur-disease-free", "I_m", {}),
        ("voulgarelis-variable", "I_c", {}),
        ("kaur-endemic", "I_m", {"interventions": [{"year": 50, "set": {"beta3": 0}}]}),
        ("bridge-network", "I_sw", {}),
        ("bridge-network", "I_sw", {"r0": 1.01, "scale": 1000}),
        ("bridge-network", "I_sw", {"r0": 2, "scale": 0.1}),
    ],
)
def test_runs_go_on_where_no_bound_is_safe(name, index, changes):
    assert safe_stop(one_case(experiments.scenario(name, **changes), index)) is None


def test_precision_runs_until_the_interval_is_tight():
    result = experiments.extinction("shah", index="H_n", precision=0.005, seed=1)
    assert result["ci_high"] - 0.005 <= result["probability"] <= result["ci_low"] + 0.005
    assert result["runs"] < (Z95 / 2 / 0.005) ** 2 / 2  # far fewer than the worst case


@pytest.mark.slow
def test_extinction_on_a_network_draws_its_own_theory():
    case = experiments.scenario(
        "voulgarelis-constant",
        set={"beta_fm": 0.004, "beta_mf": 0.004},
        scale=0.2,
        years=8,
        network={"commercial": {"partners": 0.2, "duration": 3}},
    )
    result = experiments.extinction(case, index="I_sw", runs=1500, engine="arrays", seed=1)
    assert estimates(result, result["theory"]) and "branching" in result.tables["survival"]
    mixed = case.change(network={"commercial": None})
    assert not estimates(result, odes.extinction_probability(mixed, {"I_sw": 1}, years=8))


@pytest.mark.slow
def test_converge_on_a_network_finds_the_approximations_floor():
    def converged(layer):
        case = sis(200, 40, beta=3, years=4).change(network={"all": layer})
        return experiments.converge(case, scales=[1, 8, 64], runs=24, engine="arrays", seed=1)

    exact = converged({"partners": 0.8, "duration": 0.2, "max_partners": 1})
    assert (exact["against"], exact["floor"]) == ("network_ode", None)
    assert within_error(exact["slope"], *exact["slope_ci"], -0.5)
    static = converged({"partners": 3, "duration": "inf"})
    assert static["floor"] > 0 and static["slope_ci"][0] > -0.5
    assert "floor" in codes(static)


def test_burning_out_is_not_a_small_population():
    case = example("immune_first", init={"S": 999_999, "I": 1})
    result = experiments.extinction(case, runs=100, engine="counts", seed=1)
    assert (result["probability"], result["branching"]) == (1, pytest.approx(0.5))
    assert "burns out" in result["branching_doubt"]


@pytest.mark.slow
def test_a_start_far_from_the_disease_free_state_gets_its_own_theory():
    start = {"S_m": 500, "S_f": 400, "S_fs": 250, "I_m": 1, "I_f": 0, "I_fs": 0}
    result = experiments.extinction("kaur-endemic", init=start, runs=20_000, seed=1)
    assert "not the disease-free state" in result["branching_doubt"]
    assert estimates(result, result["theory"]) and not estimates(result, result["branching"])


def test_an_intervention_gets_its_branching_theory():
    # Birth and death at equal rates for two years, and then death alone for one.
    case = sis(100_000, 1, beta=1, years=3).change(interventions=[{"year": 2, "set": {"beta": 0}}])
    result = experiments.extinction(case, runs=20_000, engine="counts", seed=1)
    assert result["theory"] == pytest.approx(1 - 1 / (math.e + 2), abs=1e-5)
    assert estimates(result, result["theory"])


def test_no_doubt_is_raised_where_the_approximation_holds():
    result = experiments.extinction("kaur-endemic", r0=1, index="I_m", years=10, runs=4000, seed=1)
    assert estimates(result, result["branching"]) and result["branching_doubt"] is None


def test_runs_that_never_began_give_no_interval():
    result = experiments.extinction("kaur-endemic", years=100_000, seed=1)
    assert (result["events"], result["simulated"], result["ci_high"]) == (0, False, None)
    words = " ".join(result.findings)
    assert "nothing_simulated" in codes(result) and "certain in the end" in words
    assert " runs" not in words


def test_wilson_interval():
    exact = stats.binomtest(7, 40).proportion_ci(method="wilson")
    assert wilson(7, 40)[1:] == pytest.approx(exact)
    result = experiments.extinction(master_case(), runs=100_000, seed=3)
    counts = result.tables["runs"].extinct.to_numpy().reshape(-1, 200).sum(axis=1)
    _, low, high = wilson(counts, 200)
    assert_covers((low < 0.54792812) & (high > 0.54792812))


def test_other_intervals_cover_at_their_stated_rate():
    rng, people = np.random.default_rng(1), np.geomspace(1e3, 1e6, 5)
    slopes, ratios, correlations = [], [], []
    for seed in range(200):
        errors = [rng.gamma(4, 1 / size, 16) for size in people]
        slopes.append(fit_slope(people, errors, seed))
        bottom = rng.gamma(5, size=40)
        ratios.append(ratio_of_means(rng.poisson(3 * bottom).astype(float), bottom))
        inputs = rng.random((50, 3))
        found = partial_rank_correlations(inputs, inputs[:, 1] + rng.random(50))
        correlations.append([part[0] for part in found])
    for found, truth in ((slopes, -0.5), (ratios, 3), (correlations, 0)):
        assert_covers([low < truth < high for _, low, high in found])


def test_running_moments_match_numpy():
    samples = np.random.default_rng(1).normal(1e9, 1, (100, 3))
    samples[::7, 1] = np.nan
    moments = Moments()
    for part in np.split(samples, [1, 30, 30]):
        moments.add(part)
    np.testing.assert_allclose(moments.sd, np.nanstd(samples, axis=0, ddof=1), rtol=1e-6)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_error_falls_as_the_root_of_size_over_three_decades(name):
    case = small(name, years=5)
    result = experiments.converge(
        case, scales=[10, 100, 1000, 10_000], runs=64, engine="counts", seed=1, workers=1
    )
    assert within_error(result["slope"], *result["slope_ci"], -0.5)
    assert not within_error(result["slope"], *result["slope_ci"], -0.4)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_error_falls_as_the_root_of_size_in_mesa(name):
    case = small(name, years=2)
    result = experiments.converge(
        case, scales=[1, 3, 8, 24], runs=24, engine="mesa", seed=1, workers=1
    )
    assert within_error(result["slope"], *result["slope_ci"], -0.5)
    assert result["slope_ci"][1] < -0.25


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_threshold_is_one_when_well_mixed(name):
    result = experiments.threshold(name, effort=0.05, runs=4, seed=1, workers=1)
    assert estimates(result, 1, "threshold_r0")
    assert not estimates(result, 1.05, "threshold_r0")


@pytest.mark.parametrize("drift", [0, 0.001])
def test_depletion_is_not_taken_for_growth_that_has_yet_to_settle(drift):
    rng, runs = np.random.default_rng(1), 40
    cells = [Cell(r0, level, runs) for level in (0.01, 0.04) for r0 in (0.9, 1, 1.1, 1.2)]
    results = []
    for cell in cells:
        prevalence = cell.prevalence * np.array([1, cell.r0**4])  # in each half of the window
        growth = 0.2 * (cell.r0 * (1 - 3 * prevalence) - 1) + [0, drift]
        change = growth + rng.normal(0, 0.001, (runs, 2))
        results.append(np.stack(np.broadcast_arrays(change, 1.0, prevalence, 0.0), axis=2))
    found = fit(cells, results, seed=1)
    assert found.settled == (drift == 0)
    assert abs(found.line.root - (1 - drift / 2 / 0.2)) < Z * found.se


@pytest.mark.slow
def test_threshold_interval_covers_and_the_window_narrows():
    def estimate(seed):
        result = experiments.threshold(sis(years=15), effort=0.02, runs=2, seed=seed)
        return Estimate(result["threshold_r0"], result["ci_low"], result["ci_high"])

    found = [estimate(seed) for seed in range(20)]
    assert_covers([low < 1 < high for _, low, high in found])
    assert_mean(np.array([estimate.value for estimate in found]), 1)
    result = experiments.threshold(sis(years=15), effort=0.02, runs=300, seed=1)
    assert (result["threshold_r0"], result["ci_low"], result["ci_high"]) == found[1]
    window = result.tables["window"]
    assert window.width_high[2] < window.width_low[1]
    # The sweep's sizes, like its runs, have no part in the estimate.
    other = experiments.threshold(sis(years=15), effort=0.02, runs=2, scales=[1, 2], seed=1)
    assert other["threshold_r0"] == found[1].value and len(other.tables["window"]) == 2


@pytest.mark.long
@pytest.mark.slow
def test_threshold_on_a_network_is_where_network_r0_is_one():
    # Sides of equal size reach a given standard error with a quarter of the events.
    case = experiments.scenario(
        "voulgarelis-constant",
        set={"C_c": 100, "C_sw": 100},
        init={"S_c": 1000, "S_sw": 990, "I_sw": 10},
        network={"commercial": {"partners": 1, "duration": 10}},
    )
    exact = brentq(lambda r0: odes.network_r0(case.change(r0=r0)) - 1, 1, 3)
    # Enough to tell 5% apart even if chance has the window doubled, which widens the interval.
    result = experiments.threshold(case, effort=0.3, runs=2, seed=1)
    assert exact > 1.6
    assert estimates(result, exact, "threshold_r0")
    assert not estimates(result, 1.05 * exact, "threshold_r0")
    assert result["threshold_r0"] == pytest.approx(exact, rel=0.03)
    assert result["network_threshold_r0"] == pytest.approx(exact)
    assert result.tables["theory"].survival.notna().all()


WEIBULL = {"progression": {"distribution": "weibull", "shape": 3}}
SPREAD = {"all": {"casual_share": 1, "activity_cv": 2}}
HARD_THRESHOLDS = {
    "activity": (lambda: experiments.scenario("shah", network=SPREAD), 0.2),
    "weibull": (lambda: experiments.scenario("shah", years=20, durations=WEIBULL), 0.903),
    "fast": (lambda: example("fast_sis", scale=0.005, init={"Ih": 1, "Il": 1}), 1),
    "roots": (lambda: example("treat_everyone"), 1),
    "unequal growth": (lambda: experiments.scenario("voulgarelis-variable", set={"K_sw": 0.2}), 1),
}


@pytest.mark.parametrize("name", HARD_THRESHOLDS)
@pytest.mark.slow
def test_threshold_whatever_the_horizon_and_the_stages(name):
    make, exact = HARD_THRESHOLDS[name]
    result = experiments.threshold(
        make(), effort=0.15 if name == "activity" else 0.05, runs=2, seed=1
    )
    assert result["settled"] and estimates(result, exact, "threshold_r0")
    assert not estimates(result, 1.08 * exact, "threshold_r0")


@pytest.mark.slow
@pytest.mark.parametrize("engine", [None, "arrays"])
def test_threshold_is_one_where_those_infected_are_never_replaced(engine):
    gamma = {"recovery": {"distribution": "gamma", "shape": 3}}
    case = closed_sir(people=1000, cases=1).change(durations=gamma)
    result = experiments.threshold(case, engine=engine, effort=0.5, runs=2, seed=1, workers=1)
    assert estimates(result, 1, "threshold_r0")
    assert not estimates(result, 1.05, "threshold_r0")


@pytest.mark.slow
def test_growth_that_never_settles_is_said(monkeypatch):
    honest = workers.run_batch

    def drifting(job, *rest):
        late = [{"year": 0.62 * job.scenario.years, "set": {"recovery": 1.1}}]
        return honest(replace(job, scenario=job.scenario.change(interventions=late)), *rest)

    monkeypatch.setattr(workers, "run_batch", drifting)
    with pytest.warns(UserWarning, match="had not settled"):
        result = experiments.threshold(sis(), effort=0.05, runs=2, seed=1, workers=1)
    assert (result["settled"], result["ci_low"]) == (False, None)


@pytest.mark.slow
@pytest.mark.long
def test_threshold_on_a_network_with_unequal_sides():
    network = {"commercial": {"partners": 0.2, "duration": 10}}
    result = experiments.threshold(
        "voulgarelis-constant", network=network, runs=2, seed=1, workers=2
    )
    assert estimates(result, 1.8543, "threshold_r0")
    assert not estimates(result, 1.05 * 1.8543, "threshold_r0")
    assert result["threshold_r0"] == pytest.approx(1.8543, rel=0.03)


@pytest.mark.parametrize("engine", ["mesa", "arrays", "counts"])
@pytest.mark.slow
def test_impact_against_the_exact_answer(engine):
    # Once transmission stops, 20 cases recover independently.
    case = sis(100, 20, beta=1, years=4).change(interventions=[{"year": 0, "set": {"beta": 0}}])
    result = experiments.impact(case, runs=500, engine=engine, seed=1)
    ended = (result[f"elimination{end}"] for end in ("", "_low", "_high"))
    assert within_error(*ended, (1 - math.exp(-4)) ** 20)
    # Infections are the change in cases plus recoveries, which come at one a case-year.
    baseline = odes.MasterEquation(case.change(interventions=[])).curve(401)["mean:I"]
    exact = baseline.iloc[-1] - 20 + np.trapezoid(baseline, baseline.index)
    averted = [result[f"infections_averted{end}"] for end in ("", "_low", "_high")]
    assert within_error(*averted, exact)
    assert not within_error(*averted, 1.15 * exact)


def test_impact_pairs_its_runs():
    case = small("shah", years=6, interventions=[{"year": 3, "set": {"sigma1": 5}}])
    runs = (
        experiments.impact(case, runs=5, seed=1)
        .runs.pivot(index=["run", "year"], columns="ensemble")
        .H_n
    )
    same = (runs.baseline == runs.intervention).groupby("year").all()
    assert same[:3].all() and not same.iloc[-1]


def test_sweep_grid_against_the_closed_form():
    vary = {"delta_c": (0.1, 0.3, 3), "delta_sw": (0.1, 0.5, 4)}
    table = experiments.sweep("voulgarelis-constant", vary, years=300).tables["points"]
    client, worker = 0.006 * 24.8 / (0.02 + table.delta_c), 0.006 * 438.48 / (0.02 + table.delta_sw)
    assert len(table) == 12
    np.testing.assert_allclose(table.r0, np.sqrt(client * worker))
    np.testing.assert_allclose(
        table["prevalence:clients"], (client * worker - 1) / (worker * (client + 1))
    )


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([0.25, 1, 4], [0.25, 1, 4]),
        (np.array([0.25, 1, 4]), [0.25, 1, 4]),
        ([1, 2], [1, 2]),
        ((0.25, 1, 4), [0.25, 0.5, 0.75, 1]),
    ],
)
def test_a_list_is_its_values_and_a_tuple_is_a_range(given, expected):
    points = experiments.sweep("voulgarelis-constant", {"scale": given}).tables["points"]
    assert points.scale.tolist() == expected


def test_sweep_hypercube_ranks_the_parameters():
    vary = {"beta1": (1e-4, 4e-4), "b1": (0.2, 0.8), "d": (0.05, 0.5)}
    result = experiments.sweep("kaur-endemic", vary, samples=60, outcome="r0", seed=1, years=1)
    strata = ((result.tables["points"].b1 - 0.2) / 0.6 * 60).astype(int)
    assert sorted(strata) == list(range(60))
    prcc = result["prcc"]
    assert prcc["beta1"]["prcc_low"] > 0.5 and prcc["b1"]["prcc_high"] < -0.5
    assert within_error(*prcc["d"].values(), 0)  # R0 does not depend on d


def test_simulated_sweep_against_the_master_equation():
    result = experiments.sweep(
        sis(30, 2), {"beta": (0.5, 3, 3)}, runs=2000, engine="counts", seed=1
    )
    for row in result.tables["points"].itertuples():
        exact = odes.MasterEquation(sis(30, 2, row.beta)).curve([5]).extinct.iloc[0]
        assert within_error(row.extinction, row.extinction_low, row.extinction_high, exact)


@pytest.mark.slow
def test_reproduce_reports_each_known_disagreement():
    result = experiments.reproduce(runs=4, engine="counts", seed=1)
    checks = result.tables["checks"].set_index("item")
    wrong = checks[~checks.agrees]
    expected = {
        "R0, second set": (1.460919, 3.121609),
        "mu1 = 1/55.6": (0.0178, 0.01799),
        "c1 at R0 = 1": (0.0684, 0.01871),
        "N*, (3a)": (425.66, 4556.9),
        "S*, (3g)": (2148.4, 425.66),
        "R0, (6)": (3.513, 2.526),
        "R0 with no trade, (14)": (27.35, 2.497),
        "R0 with all in the trade, (17)": (0, 3.121),
        "growth of healthy clients, (3.1)": (0.32, 0),
    }
    for item, pair in expected.items():
        assert [float(wrong.printed[item]), float(wrong.ours[item])] == pytest.approx(
            pair, rel=5e-4
        )
    assert float(wrong.printed["H_n*, (3b)"]) < 0
    assert float(wrong.ours["centre-manifold coefficient a"]) < 0
    assert len(wrong) == 13
    assert checks.agrees.filter(like="sensitivity").sum() == 7
    assert {name.split("-")[0] for name in result.figures} == set(checks.paper)


@pytest.mark.parametrize(
    ("verb", "flags", "key"),
    [
        ("theory", "--critical uptake", "critical"),
        ("compare", "--engine mesa --runs 2", "verdict"),
        ("compare", "--engine arrays --runs 2", "verdict"),
        ("extinction", "--index I_w --runs 500", "theory"),
        ("converge", "--scales 1,10 --runs 4 --engine counts", "slope"),
        ("threshold", "--effort 0.01 --runs 4", "threshold_r0"),
        ("sweep", "--vary uptake=0:1:3 --runs 2", "points"),
    ],
)
@pytest.mark.slow
@pytest.mark.system
def test_a_users_model_runs_through_every_verb(as_json, tmp_path, verb, flags, key):
    model = ROOT / "experiments/scripts/prep_model.py"
    assert as_json(verb, model, *flags.split(), "--out", tmp_path / "out")[key]
    assert experiments.load(tmp_path / "out").manifest["scenario"]["model"] == "prep"
