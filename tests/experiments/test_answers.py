"""Answers that were once wrong, each against a value worked out by hand."""

import re

import numpy as np
import pytest

import hivabm
from experiments.estimates import Moments
from experiments.running import plan
from experiments.studies.compare.verdict import Evidence, judge
from tests.helpers import DATA, SEED, Z, codes, said, sis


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
        assert "major_outbreak" not in result.summary and "major_outbreaks" not in codes(result)


@pytest.mark.parametrize("people", [30, 60, 100, 150, 400])
def test_a_minor_size_is_right_or_withheld_where_epidemics_end_by_chance(people):
    result = hivabm.extinction(sis(people, 1, beta=1.5, years=60), runs=2000, seed=SEED)
    if result["minor_outbreak"]:
        assert is_near(result["minor_outbreak"]["cases"], 3)
    else:
        assert people < 400 and result["reasons"]["minor_outbreak"]


@pytest.mark.slow
def test_a_gap_far_past_the_tolerance_differs_in_four_runs():
    assert hivabm.compare(case("borderline"), seed=SEED)["outcome"] == "differs"


@pytest.mark.parametrize("seed", range(5))
def test_a_verdict_follows_from_the_interval_beside_it(seed):
    rng = np.random.default_rng(seed)
    for _ in range(200):
        runs, gap, sd = rng.choice([4, 6, 12, 50]), rng.uniform(0, 0.1), 10 ** rng.uniform(-3, -1.5)
        ode, times = np.full((30, 2), 0.5), np.arange(30.0)
        moments = Moments(ode + gap * rng.random(ode.shape) + rng.normal(0, sd, (runs, 30, 2)))
        verdict = judge(
            Evidence(("a", "b"), times, ode, sd + 0 * ode, moments, np.zeros(runs), 0.05)
        )
        if verdict.size:
            assert verdict.size.low <= 0.05 <= verdict.size.high
        if verdict.outcome == "borderline":
            assert 0.025 < verdict.size.value <= 0.1


def test_a_mean_that_rests_on_rare_epidemics_is_withheld_with_the_runs_that_it_needs():
    for study, key in ((hivabm.impact, "infections_averted"), (hivabm.attribute, "by_layer")):
        result = study(
            case("impact_zero", scale=0.1, init={"I": 1}), from_year=300, runs=24, seed=SEED
        )
        assert result[key] is None or result[key]["all"]["mean"] is None
        assert "--runs 1000" in result["reason"]  # 30 of them, where 3% take off
        assert len(result.figures) > 0 and result.plot()


NOISY = sis(100, 25, years=4).change(interventions=[{"year": 1, "set": {"beta": 1.5}}])


@pytest.fixture
def hurried(monkeypatch):
    """No time for a pilot, or for more than 20 runs."""
    monkeypatch.setattr(plan.Plan, "pilot_runs", lambda *_: 0)
    monkeypatch.setattr(plan.Plan, "affordable_runs", lambda *_: 20)


def test_the_runs_that_a_study_asks_for_give_what_it_says(hurried):
    needed = int(re.search(r"give --runs (\d+)", said(hivabm.impact(NOISY, seed=SEED)))[1])
    result = hivabm.impact(NOISY, runs=needed, seed=SEED + 1)
    half = (result["share_averted_high"] - result["share_averted_low"]) / 2
    assert abs(np.log(half / 0.02)) < Z / np.sqrt(2 * 19)  # the error of an SD from 20 runs


def test_a_resumed_study_keeps_its_cautions(tmp_path, hurried):
    first = hivabm.impact(NOISY, seed=SEED, out=tmp_path)
    assert "shortfall" in codes(first)
    assert hivabm.impact(NOISY, out=tmp_path, resume=True).findings == first.findings


class AtTheStart(hivabm.HIVModel):
    def __init__(self, scenario, rng=None):
        super().__init__(scenario, rng=rng)
        for person in [person for person in self.agents if person.infected][:4]:
            person.move_to("S", event="cure")
        for person in [person for person in self.agents if not person.infected][:7]:
            person.infect("I")


def test_changes_made_before_the_first_step_count():
    still = sis(110, 10, beta=0, recovery=0)
    result = hivabm.impact(still, model_class=AtTheStart, against=still, runs=3, seed=SEED)
    assert (result["infections_averted"], result["events_averted"]["cure"]["mean"]) == (-7, -4)
    shares = hivabm.attribute(still, model_class=AtTheStart, runs=3, seed=SEED)["by_layer"]
    assert shares["by hand"]["direct"] == 1


class CondomsFrom2002(hivabm.HIVModel):
    def step(self):
        super().step()
        if self.year == 2002:
            self.set_parameter("beta", 1.4)


class ThinnedFrom2002(hivabm.HIVModel):
    def relative_rate(self, event):
        return 0.7 if event.name == "infection" and event.year >= 2002 else 1


class InfectsIn2002(hivabm.HIVModel):
    def step(self):
        super().step()
        if self.year == 2002:
            next(person for person in self.agents if not person.infected).infect("I")


@pytest.mark.parametrize("kind", [CondomsFrom2002, ThinnedFrom2002])
def test_a_subclass_is_counted_from_when_it_first_acts(kind):
    base = sis(300, 150, years=8).change(start_year=1998)
    same = base.change(interventions=[{"year": 2002, "set": {"beta": 1.4}}])
    expected = hivabm.impact(same, runs=2000, seed=SEED)["share_averted"]
    result = hivabm.impact(base, model_class=kind, against=base, runs=30, seed=SEED)
    error = (result["share_averted_high"] - result["share_averted_low"]) / 4
    assert result["from_year"] == 2002
    assert abs(result["share_averted"] - expected) < Z * error < expected / 2


def test_what_it_does_at_that_very_moment_counts():
    still = sis(110, 10, beta=0, recovery=0, years=8).change(start_year=1998)
    result = hivabm.impact(still, model_class=InfectsIn2002, against=still, runs=3, seed=SEED)
    assert (result["from_year"], result["infections_averted"]) == (2002, -1)


def test_impacts_figure_is_discounted_as_its_text_is():
    halved = sis(400, 40, years=20).change(interventions=[{"year": 1, "set": {"beta": 1.5}}])
    result = hivabm.impact(halved, discount=0.1, runs=50, seed=SEED)
    baseline, programme = (line.get_ydata()[-1] for line in result.plot().axes[1].lines[:2])
    assert baseline - programme == pytest.approx(result["infections_averted"])


def test_on_uniformly_random_contacts_the_gap_is_chance():
    rng, people, contacts = np.random.default_rng(SEED), 100, 40_000
    first = rng.integers(people, size=contacts)
    second = (first + rng.integers(1, people, size=contacts)) % people
    edges = list(zip(first.tolist(), second.tolist(), np.linspace(0, 1, contacts), strict=True))
    network = {"all": {"edges": edges, "time_unit": "year"}}
    given = sis(people, 1, 30, 10, years=1).change(network=network)
    parts = hivabm.compare(given, runs=200, seed=SEED).tables["timing"].set_index("part")
    errors = (parts.gap_high - parts.gap_low) / 3.92
    assert parts.gap["chance"] < -Z * errors["chance"]
    assert (parts.gap.abs() < Z * errors).drop("chance").all()


def test_converge_starts_from_enough_cases_at_any_scale():
    result = hivabm.converge(case("converge_scale", scale=0.9), seed=SEED)
    assert result["errors"][0]["people"] > 40_000
    assert abs(result["slope"] + 0.5) < Z * np.ptp(result["slope_ci"]) / 4
