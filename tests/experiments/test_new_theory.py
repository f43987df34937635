"""A new theory needs no change to any study."""

import json

import pytest

import hivabm
from odes.theory import interface
from tests.helpers import DATA, SEED, small

NETWORK = {"commercial": {"partners": 1, "duration": 1}}
RUNS = {"seed": SEED, "engine": "arrays", "runs": 10}
STUDIES = {
    "theory": {"critical": "mu"},
    "compare": RUNS,
    "converge": RUNS | {"scales": [1, 2]},
    "attribute": RUNS,
    "impact": RUNS | {"interventions": [{"year": 1, "set": {"C_c": 5}}]},
    "sweep": {"vary": {"mu": (0.01, 0.02, 2)}},
}
LONG_STUDIES = {
    "threshold": RUNS | {"effort": 0.005, "runs": 2},
    "persistence": {"effort": 0.01, "seed": SEED},
    "fit": RUNS | {"data": DATA / "made-up-surveys.csv", "vary": {"beta_mf": (0.001, 0.01)}},
}


class Halved(interface.Refinement):
    """It says that a network halves transmission."""

    label = "halved ODE"

    allows_for = "partnership network"

    def __init__(self, scenario):
        super().__init__(scenario)
        self.scenario = scenario.replaced(transmission=scenario.transmission / 2, network={})


@pytest.fixture
def case(monkeypatch):
    monkeypatch.setattr(interface, "PairApproximation", Halved)
    monkeypatch.setattr(interface, "pair_ode", None)
    monkeypatch.setattr(interface, "network", None)
    return small("voulgarelis-constant", years=10, network=NETWORK)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "study", [*STUDIES, *(pytest.param(name, marks=pytest.mark.slow) for name in LONG_STUDIES)]
)
def test_a_study_calls_it_by_its_own_name(case, study):
    result = getattr(hivabm, study)(case, **(STUDIES | LONG_STUDIES)[study])
    charts = json.dumps(list(map(result.chart, result.figures)))
    everything = " ".join(result.text(verbose=True).split()) + charts
    assert "halved ODE" in everything and "pair ODE" not in everything


def test_its_numbers_are_the_ones_given(case):
    result = hivabm.theory(case)
    assert result["network_r0"] == pytest.approx(result["r0"] / 2)
    assert hivabm.extinction(case, index="I_c", **RUNS)["branching_eventual"] == pytest.approx(
        hivabm.extinction_probability(Halved(case).scenario, {"I_c": 1})
    )
