"""What --posterior does with a scenario that is not quite the one that was fitted."""

import pandas as pd
import pytest

import hivabm
from tests.helpers import SEED, codes, said, sis

OPTIONS = {"seed": SEED, "engine": "counts", "runs": 2, "progress": False}
CASE = sis(1000, 500).change(years=8, trends={"beta": {0: 2, 4: 3}})
VARY = {"beta@4": (2, 4), "recovery": (0.5, 1.5)}

pytestmark = pytest.mark.slow  # each needs a whole fit


@pytest.fixture(scope="module")
def surveys():
    shares = hivabm.solve(CASE, [1, 3, 5])["prevalence:people"]
    return pd.DataFrame(
        {"year": [1, 3, 5], "group": "people", "prevalence": shares.to_numpy(), "tested": 1000}
    )


@pytest.fixture(scope="module")
def stored(surveys, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    hivabm.fit(CASE, surveys, VARY, out=folder, likelihood="ode", **OPTIONS)
    return folder


def test_a_fit_says_that_it_leaves_out_chance(stored):
    assert "chance_left_out" in codes(hivabm.load(stored))


def test_a_new_point_on_a_trend_is_said(surveys):
    with pytest.warns(UserWarning, match="beta@2 adds a new point .* only 0, 4"):
        assert "adds a new point" in said(
            hivabm.fit(CASE, surveys, {"beta@2": (1, 4)}, preview=True)
        )


def test_a_setting_that_ends_a_fitted_trend_holds(stored):
    with pytest.warns(UserWarning) as warned:
        found = hivabm.compare(CASE, set={"beta": 0}, posterior=stored, **OPTIONS)
    assert any("posterior of beta@4 is not used" in str(warning.message) for warning in warned)
    assert found["posterior"]["of"] == ["recovery"]
    assert (found.runs["infections:all:people>people"] == 0).all()


def test_a_trend_in_a_value_that_was_fitted_as_level_is_refused(stored):
    with pytest.raises(hivabm.InputError, match="gives recovery one value for all years"):
        hivabm.compare(CASE, trends={"recovery": {0: 1, 5: 2}}, posterior=stored, **OPTIONS)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"init": {"I": 5}}, r"another start \(--init\) in I,"),
        ({"scale": 0.333}, r"another population \(--scale\),"),
        ({"set": {"recovery": 1}}, "set for recovery has no effect"),
        ({"trends": {"beta": {0: 1, 4: 3}}}, "another trend in beta"),
        ({"trends": {"beta": {0: 2, 4: 3, 7: 1}}}, "another trend in beta"),
        ({"interventions": [{"year": 4.5, "set": {"beta": 1}}]}, "before its last survey, in 5"),
    ],
)
def test_each_departure_from_the_fit_is_named(stored, change, words):
    with pytest.warns(UserWarning, match=words):
        assert "caveat" in codes(hivabm.compare(CASE, posterior=stored, **change, **OPTIONS))


def test_what_comes_after_the_surveys_needs_no_warning(stored):
    later = [{"year": 6, "set": {"recovery": 3}}]
    found = hivabm.impact(CASE, years=12, interventions=later, posterior=stored, **OPTIONS)
    assert found["posterior"]["of"] == list(VARY) and "caveat" not in codes(found)


def test_a_baseline_of_its_own_takes_the_same_draws(stored):
    later = CASE.change(interventions=[{"year": 6, "ramp": 1, "set": {"recovery": 3}}])
    options = OPTIONS | {"runs": 120, "posterior": stored}
    against, plain = hivabm.impact(later, against=CASE, **options), hivabm.impact(later, **options)
    pd.testing.assert_frame_equal(against.tables["indicators"], plain.tables["indicators"])
    table = plain.tables["indicators"].query("indicator == 'infections' and group == 'all'")
    last = table[table.arm == "baseline"].iloc[-1]
    runs = plain.runs.query("ensemble == 'baseline' and year == 8").filter(like="infections:")
    assert last.high - last.low > 2 * runs.std().item()  # the posterior's width, not the mean's


def test_a_sweep_says_that_it_ends_a_trend():
    with pytest.warns(UserWarning, match="gives beta replaces its trend"):
        found = hivabm.sweep(CASE, {"beta": (2, 4, 2)})
    assert found["points"][0]["prevalence"] == pytest.approx(0.5)
