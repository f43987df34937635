"""Theory is of the process that is simulated, and names only the causes that it has."""

import numpy as np
import pytest
from scipy.optimize import brentq

import hivabm
from tests.helpers import closed_sir, codes, example, one_pool, said, sis

STATIC = {"all": {"partners": 3, "duration": "inf"}}
BRIEF = {"all": {"partners": 2, "duration": 0.5}}


def final_size(r0, first=1e-4):
    return brentq(lambda z: 1 - (1 - first) * np.exp(-r0 * z) - z, 0.01, 1)


def test_the_final_size_on_a_network_is_that_of_percolation():
    found = hivabm.theory(closed_sir().change(network=STATIC))
    # Three Poisson partners, each infected at rate 1 before a recovery at rate 1.
    assert found["final_size"] == pytest.approx(final_size(3 * 0.5), abs=1e-3)
    assert found["mean_field_final_size"] == pytest.approx(final_size(3), abs=1e-5)


def test_the_endemic_state_on_a_network_is_the_pair_odes():
    case = sis(1000, 50, 3).change(network=BRIEF)
    found, late = hivabm.theory(case), hivabm.network_ode(case.change(years=200), [200])
    expected = late["prevalence:people"].iloc[0]
    assert found["network_endemic_prevalence"]["people"] == pytest.approx(expected, abs=1e-3)
    assert expected < found["endemic_prevalence"]["people"] - 0.05
    assert "well-mixed ODE" in said(found)


def test_a_network_can_lose_an_infection_that_the_mean_field_keeps():
    found = hivabm.theory(sis(1000, 50, 1.05).change(network=BRIEF))
    assert found["network_r0"] < 1 < found["r0"] and found["network_endemic_prevalence"] is None
    assert "no_network_endemic" in codes(found)


def test_a_dwindling_population_is_given_no_endemic_state_on_a_network():
    found = hivabm.theory(example("mother_to_child", scale=0.01, network=BRIEF))
    assert found["network_endemic_prevalence"] is None
    assert "never stops changing size" in found["reasons"]["network_endemic_prevalence"]


@pytest.mark.slow
def test_reinfection_is_blamed_only_where_it_happens():
    assert "reinfection" in said(hivabm.theory(sis(1000, 50, 3).change(network=BRIEF)))
    assert "network_r0_is_approximate" not in codes(
        hivabm.theory(closed_sir().change(network=BRIEF))
    )


def shedding():
    model = hivabm.Model("water", years=20)
    S, ill, water = model.group("people", "S", {"I": "ill", "W": "in the water"})
    model.arrival(S, 20)
    model.departure([S, ill], 0.02, "death")
    model.move(ill, S, 1, "recovery")
    model.arrival(water, 4 * ill)
    model.departure(water, 2, "decay")
    model.layer("all", [S, ill, water])
    model.contact(S, water, into=ill, hazard=0.001, layer="all")
    model.start({S: 990, ill: 10})
    return hivabm.Scenario(model)


@pytest.mark.parametrize(
    ("case", "named"),
    [
        (lambda: example("mother_to_child"), True),
        (lambda: example("mother_to_child", set={"p": 0}), False),
        (lambda: example("split_births"), False),
        (shedding, False),
    ],
)
def test_mother_to_child_transmission_is_named_only_where_there_is_some(case, named):
    assert ("r0_counts_births" in codes(hivabm.theory(case()))) == named


def test_shedding_is_no_infection_of_anybody():
    assert "r0_counts_shedding" in codes(hivabm.theory(shedding()))
    assert [c for c in hivabm.solve(shedding()) if c.startswith("infections")] == [
        "infections:all:people>people",
        "infections:total",
    ]


@pytest.mark.parametrize("unit", ["probability", "share"])
def test_a_sensitivity_at_a_probability_of_one(unit):
    def treated(model, S, ill):
        share = model.parameter("share", 1, unit)
        model.departure(ill, 0.05 * (1 - share), "untreated death")

    found = hivabm.theory(one_pool(lambda S, ill: 0.5 / (S + ill), treated))
    assert found["sensitivity"]["share"] == pytest.approx(0.05 / 0.13, rel=1e-4)


def test_a_vanished_group_holds_up_no_endemic_state():
    assert hivabm.theory("bridge", set={"eta_sw": 0})["endemic_states"] == []


def two_bands(within, between):
    model = hivabm.Model("bands", years=10)
    healthy, ill = zip(*(model.group(g, f"S{g}", {f"I{g}": "HIV"}) for g in "ab"), strict=True)
    model.layer("all", [*healthy, *ill])
    for a in range(2):
        model.move(ill[a], healthy[a], 1, "recovery")
        for b in range(2):
            hazard = (1 + a) * (within if a == b else between) / 1000
            model.contact(healthy[a], ill[b], into=ill[a], hazard=hazard, layer="all")
    model.start({healthy[0]: 490, ill[0]: 10, healthy[1]: 500})
    return model


def test_a_network_that_ignores_assortative_hazards_says_so():
    hivabm.scenario(two_bands(2, 2), network=BRIEF)  # unequal risk alone is no preference
    with pytest.warns(UserWarning, match="draws partners at random"):
        found = hivabm.theory(two_bands(4, 0.5), network=BRIEF)
    assert "draws partners at random" in said(found)


def test_a_second_infection_that_stays_well_mixed_is_named():
    model = hivabm.Model("two infections", years=10)
    S, H, ill = model.group("people", {"S": "healthy", "H": "herpes"}, {"I": "HIV"})
    model.move(S, H, 0.3 * H / (S + H + ill), "catching herpes")
    model.move(ill, S, 1, "recovery")
    model.layer("all", [S, H, ill])
    for at_risk in (S, H):
        model.contact(at_risk, ill, into=ill, hazard=2 / (S + H + ill), layer="all")
    model.start({S: 900, H: 90, ill: 10})
    with pytest.warns(UserWarning, match="'catching herpes' spreads like a second infection"):
        hivabm.scenario(model, network=BRIEF)
