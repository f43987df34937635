"""The posterior against a grid and against known values, and what other studies make of it."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import experiments
import odes
from experiments.estimates import Intervals
from experiments.running.unknowns import with_values
from experiments.studies.fit.priors import read_priors
from experiments.studies.fit.problem import Problem
from experiments.studies.fit.trajectory import Course
from experiments.surveys.read import read_surveys
from experiments.surveys.reading import Reading
from tests.helpers import SEED, Z, assert_not_mean, codes, run, sis

YEARS = np.arange(1.0, 6)
VARY = {"beta": (1, 4), "I": (5, 150)}

pytestmark = pytest.mark.slow  # each needs a whole fit


def logistic(beta, cases, years=YEARS):
    """Prevalence in the SIS model with 950 susceptibles and recovery 1, in closed form."""
    rate, first = beta - 1, cases / (950 + cases)
    return rate / (beta + (rate / first - beta) * np.exp(-rate * years))


def made_up(shares, rng, tested=200):
    return pd.DataFrame(
        {
            "year": YEARS,
            "group": "people",
            "positive": rng.binomial(tested, shares),
            "tested": tested,
        }
    )


def fitted(data, vary=VARY, case=None, **options):
    options = {"seed": SEED, "runs": 2, "engine": "counts", "progress": False} | options
    options = {"likelihood": "ode"} | options
    return experiments.fit(case or sis(1000, 50), data, vary, **options)


@pytest.fixture(scope="module")
def data():
    return made_up(logistic(2, 50), np.random.default_rng(SEED))


@pytest.fixture(scope="module")
def stored(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    fitted(data, out=folder)
    return folder


def assert_matches_grid(result, data, recovery=1.0):
    beta, cases = np.meshgrid(
        *((np.arange(600) + 0.5) / 600 * (b - a) + a for a, b in VARY.values())
    )
    shares = logistic(beta[..., None] / recovery, cases[..., None], recovery * YEARS)
    weights = stats.binom.pmf(data.positive.to_numpy(), data.tested.to_numpy(), shares).prod(
        axis=-1
    )
    for name, grid in zip(VARY, (beta, cases), strict=True):
        found = result["parameters"][name]
        for key, level in {"low": 0.025, "median": 0.5, "high": 0.975}.items():
            reached = weights[grid <= found[key]].sum() / weights.sum()
            assert abs(reached - level) < Z * np.sqrt(
                level * (1 - level) / min(found["effective_size"], 1000)
            )


@pytest.mark.system
def test_the_posterior_against_a_grid(stored, data):
    result = experiments.load(stored)
    assert result["converged"]
    assert result.tables["parameters"].meaning[1].startswith("people at the start")
    assert_matches_grid(result, data)
    assert result["r0"] == pytest.approx(result["parameters"]["beta"]["median"], abs=0.02)
    with pytest.raises(AssertionError):
        assert_matches_grid(result, data, recovery=1.02)


def test_intervals_cover_values_drawn_from_the_prior():
    rng, covered = np.random.default_rng(SEED), []
    for seed in range(20):
        truth = {name: rng.uniform(*ends) for name, ends in VARY.items()}
        found = fitted(made_up(logistic(*truth.values()), rng), seed=seed)["parameters"]
        covered += [
            found[name]["low"] <= value <= found[name]["high"] for name, value in truth.items()
        ]
    assert np.mean(covered) > 0.95 - Z * np.sqrt(0.95 * 0.05 / len(covered))


def test_the_compiled_ode_is_the_ode():
    changes = [
        {"year": 1985, "add": {"I_c": 20}},
        {"year": 2000, "ramp": 3, "until": 2004.5, "set": {"epsilon": 0.2, "C_c": 10}},
        {"year": 2005, "set": {"epsilon": 0.3}},
        *({"year": y, "move": {"from": "I_c", "to": "T_c", "share": 0.5}} for y in (1999, 2020)),
    ]
    case = experiments.scenario("bridge-art", interventions=changes)
    given = {"epsilon@1998": 0.4, "epsilon@2002.5": 0.9, "C_c": 40.0, "I_sw": 7.0}
    years = np.array([1985, 1993.5, 2004, 2020])
    counts = Course(case, list(given), years).counts(np.array([list(given.values())]))[0]
    np.testing.assert_allclose(
        counts, odes.solve(with_values(case, given), years).iloc[:, :20], 2e-4, 1e-4
    )


def test_what_the_data_cannot_tell_is_said(data):
    spare = sis(1000, 50).change(years=9)
    result = fitted(
        data, {"beta": (1, 1.9), "recovery@6": (1, 1.0001), "recovery@8": (0.5, 2)}, spare
    )
    assert result["parameters"]["recovery@8"]["identified"] is False
    assert result["parameters"]["beta"]["at_bound"] == "high"


def test_extra_variance_widens_the_interval_and_mends_the_misfit(data, tmp_path):
    scattered = data.assign(tested=20_000, positive=100 * data.positive)
    tight, wide = fitted(scattered), fitted(scattered, extra_variance=True, out=tmp_path)
    carried = experiments.attribute(sis(1000, 50), posterior=tmp_path, engine="counts", runs=4)
    assert carried["posterior"]["of"] == list(VARY)
    assert tight["fit_p_value"] < 0.01 < wide["fit_p_value"]
    assert wide["r0_high"] - wide["r0_low"] > 4 * (tight["r0_high"] - tight["r0_low"])


def test_an_unconverged_fit_is_no_result(data, tmp_path):
    with pytest.warns(UserWarning, match="did not converge"):
        result = fitted(data, effort=0.01, out=tmp_path)
    assert (result["converged"], result["r0"], result["parameters"]["beta"]["median"]) == (
        False,
        None,
        None,
    )
    with pytest.raises(odes.InputError, match="did not converge"):
        experiments.compare(sis(1000, 50), posterior=tmp_path)


def test_on_a_network_the_fit_is_of_the_pair_ode():
    case = sis(1000, 50, 3).change(network={"all": {"partners": 2, "duration": 1}})
    shares = odes.network_ode(case, YEARS)["prevalence:people"].to_numpy()
    exact = pd.DataFrame({"year": YEARS, "group": "people", "prevalence": shares, "tested": 2000})
    result = fitted(exact, {"beta": (1, 5)}, case, engine="arrays", likelihood="auto")
    found = result["parameters"]["beta"]
    assert result["chance"]["is_allowed_for"] and result["chance"]["widening_low"] > 1.2
    with pytest.raises(odes.InputError, match="cannot follow this scenario's partnership"):
        fitted(exact, {"beta": (1, 5)}, case, engine="arrays", likelihood="stochastic")
    assert found["low"] < 3 < found["high"]
    # The runs lie a little below the pair ODE, and the fit allows for that.
    fitted_runs, true_runs = (
        run(case.change(set={"beta": beta}), "arrays", 400, YEARS)["counts"][:, :, 1] / 1000
        for beta in (found["median"], 3)
    )
    assert_not_mean(true_runs.mean(axis=1), shares.mean())
    assert abs(fitted_runs.mean() - shares.mean()) < abs(true_runs.mean() - shares.mean())
    assert fitted(exact, {"beta": (1, 5)})["parameters"]["beta"]["high"] < found["low"]


def test_the_posterior_reaches_the_other_studies(stored):
    case, options = sis(1000, 50), {"seed": SEED, "engine": "counts", "runs": 1200}
    draws = experiments.load(stored).tables["draws"][:60]
    expected = logistic(draws.beta, draws["I"].round(), 5)
    found = experiments.compare(case, posterior=stored, **options)
    group = found["groups"]["people"]
    assert found["outcome"] == "agrees" and group["ode"] == pytest.approx(expected.mean())
    ends = np.quantile(expected, [0.025, 0.975], method="weibull")
    np.testing.assert_allclose(
        [group["mean_low"], group["mean_high"]], ends, atol=Z * group["se"] * 60**0.5
    )
    changed = case.change(interventions=[{"year": 2, "set": {"recovery": 3}}])
    for study, subject, keys in (
        (experiments.impact, changed, ("infections_averted_low", "infections_averted_high")),
        (experiments.extinction, changed.change(years=6), ("ci_low", "ci_high")),
    ):
        with pytest.warns(UserWarning, match="interventions before its last survey"):
            spread = study(subject, posterior=stored, **options)
        fixed = study(subject, **options)
        assert spread[keys[1]] - spread[keys[0]] > 2 * (fixed[keys[1]] - fixed[keys[0]])
        assert "posterior" in codes(spread)
    assert experiments.attribute(case, posterior=stored, **options)["posterior"]["draws"] == 60
    with pytest.raises(odes.InputError, match="another model"):
        experiments.compare("shah", posterior=stored)


def test_an_interval_over_draws_leaves_out_chance_within_them():
    rng = np.random.default_rng(SEED)
    widths = []
    for _ in range(200):
        found = Intervals(60).mean(np.tile(rng.normal(size=60), 20) + 3 * rng.normal(size=1200))
        widths.append(stats.norm.cdf(found.high) - stats.norm.cdf(found.low))
    assert abs(np.mean(widths) - 0.95) < Z * np.std(widths) / np.sqrt(200)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ((0, 4, "beta", 2, 5), stats.beta(2, 5, scale=4)),
        ((0, 400, "lognormal", 2, 0.5), stats.lognorm(0.5, scale=2)),
    ],
)
def test_the_shapes_of_priors(prior, law):
    (read,) = read_priors(sis(), {"beta": prior}, extra_variance=False)
    levels = np.array([0.01, 0.5, 0.9])
    np.testing.assert_allclose(read.at(levels), law.ppf(levels), rtol=1e-6)


@pytest.mark.parametrize("network", [None, {"all": {"partners": 30, "duration": 0.01}}])
def test_incidence_and_a_stage_share_are_what_the_ode_gives(network):
    """Many brief partnerships are as good as well mixed."""
    model = odes.Model("care", years=10)
    beta, tau = model.parameter("beta", 0.6, "1/year"), model.parameter("tau", 0.3, "1/year")
    S, ill, treated = model.group("people", "S", {"I": "untreated", "T": "on ART"})
    model.move(ill, treated, tau, "starting ART")
    model.layer("all", [S, ill, treated])
    model.contact(S, ill, into=ill, hazard=beta / 1e5, layer="all")
    model.start({S: 95_000, ill: 5000})
    path = odes.solve(model, [3, 6])
    values = {"incidence": 0.6 * path.I / 1e5, "stage:on ART": path["T"] / (path.I + path["T"])}
    surveys = pd.DataFrame(
        [(year, "people", m, own[year], 2000) for m, own in values.items() for year in own.index],
        columns=["year", "group", "measure", "prevalence", "tested"],
    )
    case, vary = odes.Scenario(model), {"beta": (0.2, 1), "tau": (0.1, 1)}
    if network:
        case = case.change(network=network)
        problem = Problem(
            case, read_surveys(surveys, case, Reading()), read_priors(case, vary, False)
        )
        expected = problem.on_network(np.array([[0.5, 2 / 9]]))[0]
        np.testing.assert_allclose(expected, surveys.prevalence, rtol=0.01)
        return
    # Scaled up until chance is small, so that "auto" takes the ODE.
    for likelihood in ("auto", "stochastic"):
        result = fitted(surveys, vary, case, scale=30, likelihood=likelihood, engine="leaps")
        assert result["likelihood"] == likelihood.replace("auto", "ode")
        for name, found in result["parameters"].items():
            width = found["high"] - found["low"]
            assert abs(found["median"] - case.parameters[name]) < width / 8 < 0.02
        assert len(result.plot("fit").axes) == 2


def test_thousands_of_dates_take_little_memory():
    years = np.linspace(1986, 2029, 2000)
    surveys = pd.DataFrame({"year": years, "group": "FSWs", "positive": 3, "tested": 10})
    case = experiments.scenario("bridge-art")
    priors = read_priors(case, {"C_c": (10, 60)}, extra_variance=False)
    tracemalloc.start()
    problem = Problem(case, read_surveys(surveys, case, Reading()), priors)
    assert np.isfinite(problem.likelihood(np.linspace(0.01, 0.99, 1500)[:, None])).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8 and problem.observations.most_moved < 43 / 200
