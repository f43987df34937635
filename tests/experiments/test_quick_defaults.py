"""Defaults take an approximate engine only where exact runs are slow, and runs stop early."""

import numpy as np
import pytest

import hivabm
from experiments.studies.extinction.takeoff import largest_minor
from tests.helpers import Z, codes, said


def near(result, value):
    return abs(result["probability"] - value) < Z * (result["ci_high"] - result["ci_low"]) / 3.92


@pytest.mark.parametrize(
    ("name", "index", "changes", "engine", "exact"),
    [
        ("kaur-endemic", "I_m", {"r0": 1.1}, "counts", None),
        ("bhunu-endemic", "I_h", {"r0": 1.1}, "leaps", "counts"),
        ("bridge-network", "I_sw", {"r0": 1.1, "scale": 100, "years": 40}, "cases", "arrays"),
    ],
)
def test_extinction_reaches_two_points_by_default(name, index, changes, engine, exact):
    result = hivabm.extinction(name, index=index, seed=1, **changes)
    assert result["engine"] == engine and near(result, result["theory"])
    assert result["probability"] - 0.02 <= result["ci_low"] < result["ci_high"]
    assert result["ci_high"] <= result["probability"] + 0.02
    assert ("approximate_engine" in codes(result)) == result["approximate"] == bool(exact)
    assert not exact or f"--engine {exact}" in said(result)


def test_a_named_engine_is_obeyed():
    result = hivabm.extinction("bridge-network", index="I_f", engine="arrays", runs=400, years=1)
    assert (result["engine"], result["approximate"]) == ("arrays", False)


def test_stopping_early_on_a_network_changes_no_fate():
    options = {"index": "I_sw", "r0": 2.5, "scale": 2, "years": 60, "runs": 120, "engine": "cases"}
    quick = hivabm.extinction("bridge-network", seed=1, **options)
    full = hivabm.extinction("bridge-network", seed=1, early_stop=False, **options)
    assert quick["stopped_early"] > 50 and quick["events"] < full["events"] / 2
    np.testing.assert_array_equal(quick.tables["runs"].extinct_at, full.tables["runs"].extinct_at)


@pytest.fixture(scope="module")
def figure(tmp_path_factory):
    vary = {"r0": (0.9, 2, 2), "scale": [4, 40], "index": ["I_sw", "I_c"]}
    options = {"outcome": "extinction", "years": 12, "seed": 1}
    options["out"] = tmp_path_factory.mktemp("sweep") / "figure"
    return hivabm.sweep("bridge-network", vary, **options), vary, options


def test_a_sweep_gives_each_point_two_points_and_its_own_theory(figure):
    points = figure[0].tables["points"]
    assert set(points.people) == {80_000, 800_000} and points.prevalence.isna().all()
    assert (points.extinction - points.extinction_low).max() <= 0.02
    for row in points.to_dict("records"):
        host, first = hivabm.scenario("bridge-network", r0=row["r0"]), {row["index"]: 1}
        assert row["theory"] == pytest.approx(hivabm.extinction_probability(host, first, years=12))
        assert row["theory_eventual"] == pytest.approx(hivabm.extinction_probability(host, first))
        assert abs(row["extinction"] - row["theory"]) < Z * 0.0102


def test_the_figure_has_panels_curves_and_both_thresholds(figure):
    panels = figure[0].plot().axes
    assert ["I_sw" in axes.get_title() for axes in panels] == [True, False]
    labels = set(panels[0].get_legend_handles_labels()[1])
    assert {"80,000 people", "800,000 people", "R0 = 1", "theory, for ever"} < labels
    upright = {line.get_xdata()[0] for line in panels[0].lines if np.ptp(line.get_xdata()) == 0}
    assert {round(x, 3) for x in upright} == {
        1,
        round(hivabm.network_threshold_r0("bridge-network"), 3),
    }


def test_such_a_sweep_resumes_as_it_was(figure):
    first, vary, options = figure
    again = hivabm.sweep("bridge-network", vary, resume=True, **options)
    assert again.tables["points"].equals(first.tables["points"])
    assert not again.runs.duplicated(["ensemble", "run"]).any()


def test_a_networks_settings_can_be_swept_or_taken_away(as_json):
    swept = as_json(
        "sweep", "bridge-network", "--vary", "network.regular.duration=2,inf", "--outcome", "r0"
    )
    for row, years in zip(swept.get("points"), (2, "inf"), strict=True):
        case = hivabm.scenario("bridge-network", network={"regular": {"duration": years}})
        assert row["network_r0"] == pytest.approx(hivabm.network_r0(case))
    assert as_json("theory", "bridge-network", "--no-network")["network_r0"] is None
    assert not hivabm.scenario("bridge-network", network=False).network


def test_without_early_stop_a_sweep_has_its_other_outcomes():
    options = {"outcome": "extinction", "index": "I_m", "runs": 50, "years": 20, "seed": 1}
    quick = hivabm.sweep("kaur-endemic", {"r0": [3]}, **options).tables["points"]
    full = hivabm.sweep("kaur-endemic", {"r0": [3]}, early_stop=False, **options).tables["points"]
    assert quick.infections.isna().all() and full.infections.gt(0).all()
    assert quick.extinction.equals(full.extinction)


def test_outbreaks_that_have_hardly_begun_have_no_size_that_divides_them():
    sizes = np.array([1.0] * 50 + [2.0] * 40)
    assert largest_minor(sizes, sizes == 1, 1) is None
