import numpy as np
import pytest

import experiments
import odes
from tests.helpers import ENGINES, SEED, Z, small

# kaur-endemic from year 10 to 30, from an independent solution of the paper's equations.
KAUR = {
    ("by_layer", "commercial"): 0.59717,
    ("by_layer", "regular"): 0.66046,
    ("by_group", "FSWs"): 0.44032,
}


def assert_runs_match(found, expected):
    assert abs(found["mean"] - expected) < Z * (found["high"] - found["low"]) / 4


def test_kaurs_fractions(as_json):
    result = as_json(
        "attribute", "kaur-endemic", "--from", 10, "--years", 30, "--runs", 100, "--seed", SEED
    )
    for (kind, name), expected in KAUR.items():
        found = result[kind][name]
        assert found["ode"] == pytest.approx(expected, abs=1e-5)
        assert_runs_match(found, expected)
        assert found["direct_high"] < found["low"]


def test_that_check_fails_on_a_slightly_wrong_rate():
    wrong = experiments.attribute(
        "kaur-endemic", set={"beta2": 0.00044}, from_year=10, years=30, runs=100, seed=SEED
    )
    with pytest.raises(AssertionError):
        assert_runs_match(wrong["by_layer"]["commercial"], KAUR["by_layer", "commercial"])


@pytest.mark.parametrize("engine", ENGINES)
def test_the_arms_agree_until_the_blocking_whatever_the_trends(engine):
    trend = {"beta_mf": {2000: 0.006, 2005: 0.012}}
    case = small("voulgarelis-constant", start_year=2000, years=5, trends=trend)
    result = experiments.attribute(case, from_year=2002.3, runs=5, engine=engine, seed=SEED)
    first = result.runs.query("year == 2002.3").pivot(index="run", columns="ensemble", values="I_c")
    np.testing.assert_array_equal(first.baseline, first.blocked1)
    assert result["by_layer"]["commercial"]["mean"] == result["by_layer"]["commercial"]["ode"] == 1
    assert set(first) == {"baseline", "blocked1", "blocked2"}  # blocking everything needs no runs


@pytest.mark.slow
def test_on_a_network_the_partnerships_are_left_as_they_are():
    case = small("kaur-endemic", years=4, network={"commercial": {"partners": 1, "duration": 2}})
    result = experiments.attribute(case, runs=30, engine="arrays", seed=SEED)
    assert (result.runs.query("year == 4")["partnerships:commercial"] > 100).all()
    assert_runs_match(result["by_layer"]["commercial"], result["by_layer"]["commercial"]["ode"])


def test_a_year_outside_the_run_is_named():
    with pytest.raises(odes.InputError, match="from year 1985 to 2030"):
        experiments.attribute("bridge-art", from_year=10)
