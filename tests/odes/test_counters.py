"""A compartment that only counts changes nothing about the people."""

import numpy as np
import pytest

import hivabm
from tests.helpers import SEED, assert_mean, closed_sir, codes, column, example, run, slow

NETWORK = {"all": {"partners": 2, "duration": 0.5}}
STAGES = {"HIV death": {"shape": 2, "distribution": "gamma"}}


def hiv(counter=None, death=0.1):
    """With HIV deaths that leave, or are counted in one of the ways that people write it."""
    model = hivabm.Model("hiv", years=20)
    stages = {"I": "HIV"} | ({"D": "dead"} if counter == "an infected stage" else {})
    S, ill, *counters = model.group("adults", "S", stages)
    if counter in ("a group", "a running total"):
        counters = model.group("dead", "D")
    model.arrival(S, 20)
    model.departure([S, ill], 0.02, "death")
    if counter in ("a group", "an infected stage"):
        model.move(ill, counters[0], death, "HIV death")
    else:
        model.departure(ill, death, "HIV death")
    if counter == "a running total":
        model.arrival(counters[0], death * ill)
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=0.5 / (S + ill), layer="all")
    model.start({S: 900, ill: 100})
    return hivabm.Scenario(model)


COUNTERS = ["a group", "an infected stage", "a running total"]


def test_the_endemic_state_in_closed_form():
    found = hivabm.theory(example("counts_the_dead"))
    assert found["endemic"] == {"S": pytest.approx(500), "I": pytest.approx(4750 / 3), "D": None}
    assert found["endemic_prevalence"] == {"adults": pytest.approx(0.76)}
    assert "counters" in codes(found)


@pytest.mark.parametrize("counter", COUNTERS)
def test_theory_is_that_of_the_model_without_it(counter):
    plain, found = hivabm.theory(hiv()), hivabm.theory(hiv(counter))
    assert found["r0"] == pytest.approx(0.5 / 0.12)
    assert found["extinction"] == pytest.approx({"I": 0.12 / 0.5})
    for key in ("endemic", "endemic_sd"):
        assert found[key] == {**{k: pytest.approx(v) for k, v in plain[key].items()}, "D": None}
    bands = [hivabm.path_sd(case, 5)[["S", "I"]] for case in (hiv(), hiv(counter))]
    np.testing.assert_allclose(*bands, rtol=1e-5)


@pytest.mark.parametrize("counter", COUNTERS)
def test_so_is_network_theory(counter):
    plain, counted = (
        case.change(network=NETWORK, durations=STAGES) for case in (hiv(), hiv(counter))
    )
    assert hivabm.network_r0(counted) == pytest.approx(hivabm.network_r0(plain))
    shares = [hivabm.network_ode(case, 5)["prevalence:adults"] for case in (plain, counted)]
    np.testing.assert_allclose(*shares, rtol=1e-4)


@pytest.mark.parametrize("engine", [slow("mesa"), "arrays", "counts"])
def test_the_dead_are_counted_but_are_no_cases(engine):
    """With no transmission, each first case dies of HIV by a known chance."""
    case = hiv("an infected stage").change(r0=0, years=300, scale=0.1)
    batch = run(case, engine, 400)
    assert np.isfinite(batch.extinct_at).all()
    assert_mean(column(case, batch, "D")[:, -1], 10 * 0.1 / 0.12)
    with pytest.raises(AssertionError):
        assert_mean(column(case, batch, "D")[:, -1], 10 * 0.1 / 0.128)


def test_studies_leave_it_out_of_the_population():
    case = hiv("a group").change(init={"D": 5000})
    found = hivabm.compare(case, runs=40, engine="counts", seed=SEED)
    assert list(found["groups"]) == ["adults"] and found["outcome"] == "agrees"
    small = {"scale": 0.01, "method": "direct", "effort": 0.02, "seed": SEED}
    assert hivabm.persistence(case, **small)["endemic_prevalence"] == pytest.approx(
        {"adults": 0.76}
    )


def test_the_recovered_of_a_closed_population_are_people():
    living, dead = closed_sir(), closed_sir(event="death", stage="dead")
    assert [case.equations.counters.any() for case in (living, dead)] == [False, True]
    for case in (living, dead):
        assert hivabm.theory(case)["final_size"] == pytest.approx(0.9405, abs=1e-4)
