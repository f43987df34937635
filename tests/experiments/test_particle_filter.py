"""The stochastic likelihood against the master equation, and what later studies make of it."""

import shutil
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import hivabm
from abm.shared.engine import ENGINES
from experiments.studies.fit.particles import Filter
from experiments.studies.fit.priors import read_priors
from experiments.studies.fit.problem import Problem
from experiments.surveys.read import read_surveys
from experiments.surveys.reading import Reading
from tests.helpers import (
    SEED,
    Z,
    assert_mean,
    assert_not_mean,
    codes,
    said,
    sis,
    started,
    wait_until,
)

PEOPLE, VARY = 300, {"beta": (0.5, 2)}
CASE = sis(PEOPLE, 2, 1.0, 0.5, years=20)
SURVEYS = pd.DataFrame(
    {"year": [4, 8, 12, 16], "group": "people", "positive": [1, 9, 52, 71], "tested": 150}
)
OPTIONS = {"seed": SEED, "progress": False}
CASES = np.arange(PEOPLE + 1)

pytestmark = pytest.mark.slow


def exactly(beta, recovery=0.5, cull=0.0):
    """The likelihood, and the law of the cases at the last survey. `cull` recover in year 8."""
    up, down = beta * CASES * (PEOPLE - CASES) / PEOPLE, recovery * CASES
    generator = np.diag(up[:-1], -1) - np.diag(up + down) + np.diag(down[1:], 1)
    four_years = linalg.expm(4 * generator)
    law = 1.0 * (CASES == 2)
    for year, positive in zip(SURVEYS.year, SURVEYS.positive, strict=True):
        law = four_years @ law
        if year == 8 and cull:
            law = law @ stats.binom.pmf(CASES, CASES[:, None], 1 - cull)
        law = law * (CASES / PEOPLE) ** positive * (1 - CASES / PEOPLE) ** (150 - positive)
    return law.sum(), law / law.sum()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    hivabm.fit(CASE, SURVEYS, VARY, out=folder, **OPTIONS)
    return folder


@pytest.mark.parametrize("engine", ["counts", "leaps"])
def test_the_filter_is_unbiased_through_a_campaign(engine):
    case = CASE.change(interventions=[{"year": 8, "move": {"from": "I", "to": "S", "share": 0.3}}])
    problem = Problem(case, read_surveys(SURVEYS, case, Reading()), read_priors(case, VARY, False))
    used = Filter(problem, ENGINES[engine], np.arange(0.0, 21, 2), 1.0, particles=128)
    found = used.run_each(np.full((300, 1), 0.4), np.random.SeedSequence(SEED), lambda _: None)
    likelihoods = np.exp(found["log_likelihood"])
    assert_mean(likelihoods / exactly(1.1, cull=0.3)[0], 1)
    assert_not_mean(likelihoods / exactly(1.1, recovery=0.48, cull=0.3)[0], 1)


def test_the_posterior_against_the_master_equation(stored):
    result, grid = hivabm.load(stored), np.linspace(0.5, 2, 76)
    assert result["likelihood"] == "stochastic" and result["fit_p_value"] > 0.05
    found = result["parameters"]["beta"]
    for recovery, agrees in ((0.5, True), (0.52, False)):
        density = np.array([exactly(beta, recovery)[0] for beta in grid])
        reached = (np.cumsum(density) - density / 2) / density.sum()
        levels = np.array([0.025, 0.5, 0.975])
        ends = [found[key] for key in ("low", "median", "high")]
        errors = np.sqrt(levels * (1 - levels) / found["effective_size"])
        assert (abs(np.interp(ends, grid, reached) - levels) < Z * errors).all() == agrees
        if agrees:
            exact = np.interp(levels, reached, grid)
            np.testing.assert_allclose(exact, [0.897, 1.045, 1.214], atol=0.003)
            np.testing.assert_allclose(ends, exact, atol=0.1 * np.ptp(exact))


def test_later_studies_go_on_from_the_data(stored):
    options = OPTIONS | {"posterior": stored, "engine": "counts", "runs": 240}
    fate = hivabm.extinction(CASE, **options)
    assert (fate["probability"], fate["posterior"]["from_year"]) == (0, 16)
    assert "From the fitted state in year 16," in said(fate)
    runs = hivabm.compare(CASE, **options).runs
    assert_mean(runs[runs.year == 16].I[:60], exactly(1.045)[1] @ CASES)
    assert hivabm.attribute(CASE, from_year=8, **options)["posterior"]["from_year"] == 8
    assert hivabm.extinction(CASE, index="I", **options)["probability"] > 0.3
    assert hivabm.extinction(CASE, years=16, **options)["probability"] == 0

    cure = [{"year": 18, "set": {"recovery": 9}}]
    effect = hivabm.impact(CASE, interventions=cure, **options)
    against = hivabm.impact(CASE.change(interventions=cure), against=CASE, **options)
    assert effect["posterior"]["from_year"] == 16
    assert effect["infections_averted"] == against["infections_averted"] > 0
    with pytest.warns(UserWarning, match="before its last survey"):
        earlier = hivabm.impact(CASE, interventions=[cure[0] | {"year": 10}], **options)
    assert earlier["posterior"]["from_year"] == 10
    with pytest.warns(UserWarning, match="another start"):
        assert "start_afresh" in codes(hivabm.extinction(CASE, init={"I": 3}, **options))


@pytest.fixture(scope="module")
def unbroken(stored):
    by_ode = hivabm.fit(CASE, SURVEYS, VARY, likelihood="ode", **OPTIONS)
    return {"ode": by_ode, "stochastic": hivabm.load(stored)}


def test_the_ode_is_said_to_be_too_narrow(unbroken):
    result = unbroken["ode"]
    assert "chance_left_out" in codes(result) and result["chance"]["died_out"] > 0
    assert result["parameters"]["beta"]["median"] == pytest.approx(0.910, abs=0.005)


@pytest.mark.parametrize("likelihood", ["ode", "stochastic"])
def test_more_effort_goes_on_from_what_is_stored(likelihood, unbroken, tmp_path):
    options = OPTIONS | {"likelihood": likelihood, "out": tmp_path, "resume": True}
    with pytest.warns(UserWarning, match="did not converge"):
        first = hivabm.fit(CASE, SURVEYS, VARY, effort=0.01, **options)
    assert first["parameters"]["beta"]["median"] is None
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("work/*")}
    more = hivabm.fit(CASE, SURVEYS, VARY, effort=1, **options)
    assert more["converged"] and len(list(tmp_path.glob("work/*"))) > len(written) > 2
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert more["parameters"] == unbroken[likelihood]["parameters"]


def test_it_survives_an_interrupt_on_workers_and_a_damaged_file(stored, tmp_path):
    script = (
        "import sys, hivabm\nfrom tests.experiments.test_particle_filter import *\n"
        "hivabm.fit(CASE, SURVEYS, VARY, out=sys.argv[1], workers=2, **OPTIONS)"
    )
    with started([sys.executable, "-c", script, tmp_path]) as process:
        wait_until(lambda: list(tmp_path.glob("work/draws0-*")), seconds=180)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    shutil.copy(tmp_path / "manifest.json", tmp_path / "work/chain-0-0.npz")
    resumed = hivabm.fit(CASE, SURVEYS, VARY, out=tmp_path, resume=True, progress=False)
    assert resumed["parameters"] == hivabm.load(stored)["parameters"]
