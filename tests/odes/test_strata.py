"""Building on a model, against separately written ODEs."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hivabm
from hivabm import InputError
from tests.helpers import assert_mean, example, run, said

AGES = {"name": "age", "strata": ["young", "old"]}


def couples():
    return hivabm.Model.from_equations(
        """M' = 50 - β M J/(F + J) - μ M;  I' = β M J/(F + J) - (μ + ν) I
           F' = 30 - β F I/(M + I) - μ F;  J' = β F I/(M + I) - (μ + ν) J""",
        infected=["I", "J"],
        parameters={"beta": 1, "mu": 0.05, "nu": 0.2},
        initial={"M": 900, "I": 100, "F": 500, "J": 100},
        groups={"men": ["M", "I"], "women": ["F", "J"]},
        events={"AIDS death": "nu"},
        years=8,
    )


@pytest.mark.parametrize("mixing", [0.7, [[0.9, 0.1], [0.4, 0.6]]], ids=["number", "matrix"])
def test_age_bands_against_their_own_ode(mixing):
    aged = couples().stratify(
        **AGES,
        start={"young": 0.4, "old": 0.6},
        entry={"young": 0.9, "old": 0.1},
        moves={("young", "old"): 0.1},
        rates={"AIDS death": {"old": 2}, "infection": {"young": 1.5}},
        infectiousness={"old": 0.8},
        mixing=mixing,
    )

    def slope(_, y):
        well, ill = y.reshape(2, 2, 2).swapaxes(0, 1)  # each is [sex, age]
        change = np.zeros((2, 2, 2))
        for sex, births in enumerate((50, 30)):
            others = (well + ill)[1 - sex]
            shares = (
                0.7 * np.eye(2) + 0.3 * others / others.sum() if mixing == 0.7 else np.array(mixing)
            )
            new = well[sex] * [1.5, 1] * (shares @ ([1, 0.8] * ill[1 - sex] / others))
            change[sex] = births * np.array([0.9, 0.1]) - new, new - [0.2, 0.4] * ill[sex]
        counts = y.reshape(2, 2, 2)
        return (change - 0.05 * counts + 0.1 * counts[..., :1] * [-1, 1]).ravel()

    start = np.outer([900, 100, 500, 100], [0.4, 0.6]).ravel()
    expected = solve_ivp(slope, (0, 8), start, rtol=1e-10).y[:, -1]
    found = hivabm.solve(aged).iloc[-1]
    np.testing.assert_allclose(found[list(aged.compartments)], expected, rtol=1e-6)
    assert aged.groups == ("men", "women")
    assert found["prevalence:men"] == pytest.approx(expected[2:4].sum() / expected[:4].sum())
    if mixing == 0.7:
        counts = run(hivabm.scenario(aged, scale=100), "counts", 40)["counts"][:, 0]
        assert_mean(counts, 100 * expected)
        with pytest.raises(AssertionError):
            assert_mean(counts, 101 * expected)


@pytest.mark.parametrize(
    "name", ["bridge-art", "kaur-disease-free", "voulgarelis-constant", "clinic"]
)
def test_strata_that_are_alike_change_nothing(name):
    case = example(name) if name == "clinic" else hivabm.scenario(name, years=20)
    halves = {"young": 0.5, "old": 0.5}
    aged = case.model.stratify(**AGES, start=halves, entry=halves, moves={("young", "old"): 0.3})
    columns = [f"prevalence:{group}" for group in case.model.groups] + ["infections:total"]
    found = hivabm.solve(hivabm.scenario(aged, years=case.years), 3)
    np.testing.assert_allclose(found[columns], hivabm.solve(case, 3)[columns], rtol=1e-6)


def test_prep_for_sex_workers_as_a_programme():
    model = hivabm.scenario("bridge").model.extend("prep")
    model.parameter("uptake", 0, "1/year")
    moves = {("off", "on"): "uptake", ("on", "off"): 1}
    prep = model.stratify(
        "prep", ["off", "on"], compartments="S_sw", moves=moves, rates={"infection": {"on": 0.1}}
    )
    assert hivabm.r0(prep) == pytest.approx(hivabm.r0("bridge"))
    # Those who enter sex work start off PrEP, and leave it by retiring or dying.
    values = hivabm.scenario("bridge").parameters
    on = 0.5 / (0.5 + 1 + values["delta_sw"] + values["mu"])
    weaker = hivabm.next_generation_matrix("bridge")
    weaker.loc["I_sw"] *= 1 - 0.9 * on
    expected = np.abs(np.linalg.eigvals(weaker)).max()
    assert hivabm.r0(hivabm.scenario(prep, set={"uptake": 0.5})) == pytest.approx(expected)
    assert "uptake" not in hivabm.scenario("bridge").parameters


def test_a_copy_takes_names_and_says_what_its_rates_leave_out():
    model = couples().extend("treated")
    model.parameter("tau", 0.25, "1/year")
    model.group("women", {}, {"T": "on ART"})
    model.move("J", "T", "tau", "starting ART")
    model.departure("T", "μ", "death")
    model.layer("all", [], ["T"])
    model.contact("M", "T", into="I", hazard="0.1 β/(F + J)", layer="all")
    cycle = (1000 / 600) * (1 / 0.5 + 0.5 * 0.1 / 0.05) * (600 / 1000) / 0.25
    assert hivabm.r0(model) == pytest.approx(np.sqrt(cycle))
    assert "No inherited rate reads T" in said(hivabm.show(model))


def test_strata_can_be_reported_apart():
    aged = couples().stratify(**AGES, start={"young": 1 / 3, "old": 2 / 3}, pool=False)
    assert aged.groups == ("men, young", "men, old", "women, young", "women, old")
    assert [hivabm.scenario(aged).initial[name] for name in ("I_young", "I_old")] == [33, 67]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": {"young": 0.4}}, "add up to 1"),
        ({"moves": {("young", "aged"): 1}}, "unknown stratum"),
        ({"rates": {"death": {"old": 2}}}, "unknown event"),
        ({"compartments": ["M"], "rates": {"AIDS death": {"old": 2}}}, "nobody who has a stratum"),
        ({"compartments": ["men"], "mixing": 0.5}, "F has none"),
        ({"mixing": [[2, -1], [0, 1]]}, "negative"),
        ({"mixing": 2}, "too large"),
        ({"compartments": "M", "pool": False}, "whole groups"),
    ],
)
def test_a_stratification_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        couples().stratify(**AGES, **keys)
