"""Models too large for a line of code a flow, whose rates come from tables."""

import runpy

import numpy as np
import pytest

import experiments
import odes
from abm.compiling.channels import MOST_UNROLLED
from abm.shared.batch import Stop
from odes.declaration.parts import MOST_COMPARTMENTS
from tests.helpers import DATA, SEED, assert_mean, assert_same_law, example, run


@pytest.fixture(scope="module")
def case():
    declare = runpy.run_path(str(DATA / "models/risk_classes.py"))["declare"]
    changes = {"set": {"beta": 0.4}, "interventions": [{"year": 2, "set": {"like": 0.9}}]}
    case = odes.Scenario(declare(2, 8)).change(scale=0.01, years=4, init={"If1_0": 10}, **changes)
    assert len(case.equations.flows) > MOST_UNROLLED
    return case


def outcomes(case, engine, runs):
    last, equations = run(case, engine, runs).series[:, 0], case.equations
    counts, others = np.split(last, [len(equations.names)], axis=1)
    table = np.hstack(
        [counts @ equations.members.T, counts @ (equations.members & equations.infected).T, others]
    )
    return table[:, :20]


@pytest.mark.parametrize(
    ("engine", "network"), [("counts", False), ("arrays", False), ("arrays", True)]
)
@pytest.mark.slow
def test_the_tables_give_the_law_of_the_mesa_engine(case, engine, network):
    case = case.change(
        network={"sex": {"partners": 1, "duration": 2, "casual_share": 0.5}} if network else None
    )
    assert_same_law(outcomes(case, "mesa", 300), outcomes(case, engine, 900))


@pytest.mark.slow
def test_that_check_fails_on_a_slightly_wrong_rate(case):
    with pytest.raises(AssertionError):
        assert_same_law(
            outcomes(case, "mesa", 300), outcomes(case.change(set={"beta": 0.45}), "counts", 900)
        )


@pytest.mark.slow
def test_recording_changes_no_run_and_stopping_is_exact(case):
    once, often = (run(case, "counts", 70, times) for times in ([4], np.linspace(0, 4, 9)))
    np.testing.assert_array_equal(once.series[:, -1], often.series[:, -1])
    np.testing.assert_array_equal(once.events, often.events)
    assert_mean(once.events, run(case, "arrays", 400).events.mean(), once.events.std() / 20)
    infected = case.equations.infected
    stopped = run(case, "counts", 70, stop=Stop(tuple(infected * 1.0), 15))
    assert set(stopped.series[:, 0, : len(infected)] @ infected) <= {0, 15}


@pytest.mark.slow
def test_a_model_of_168_compartments_gets_theory_runs_and_a_report(tmp_path):
    large = example("risk_classes", scale=10, years=20)
    assert odes.r0(large) > 1 and experiments.theory(large)["reasons"].keys() <= {
        "network_r0",
        "network_growth_rate",
        "network_threshold_r0",
        "r0_formula",  # which would be too long to be of use
        "r0_latex",
    }
    result = experiments.compare(
        large, engine="counts", runs=30, seed=SEED, out=tmp_path, tolerance=0.1
    )
    assert result["outcome"] == "agrees"
    assert "168 compartments" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_past_the_limit_a_model_is_refused_as_it_is_declared():
    with pytest.raises(odes.InputError, match="limit of 600 compartments"):
        odes.Model("huge").group("all", "S", {f"I{k}": "HIV" for k in range(MOST_COMPARTMENTS)})
