"""Random small declarations, against integrations that share no code with the theory."""

import random
from dataclasses import dataclass

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hivabm
from tests.helpers import ENGINES, assert_mean, codes, run


@dataclass
class Recipe:
    births: str
    groups: int
    recovery: str
    incidence: str
    turnover: bool
    beta: float
    growth: float
    share: float


recipes = st.builds(
    Recipe,
    births=st.sampled_from(["fixed", "split", "own", "replaced", "closed"]),
    groups=st.integers(1, 3),
    recovery=st.sampled_from(["none", "susceptible", "immune", "capped"]),
    incidence=st.sampled_from(["proportionate", "saturating", "per act", "fearful"]),
    turnover=st.booleans(),
    beta=st.sampled_from([0.03, 0.11, 0.37, 1.3]),
    growth=st.sampled_from([-0.01, 0, 0.02]),
    share=st.sampled_from([0.2, 0.7]),
)


def declare(recipe, order):
    """The same model for any `order`, which shuffles groups, compartments and flows."""

    def shuffled(items):
        return random.Random(order).sample(list(items), len(items))

    model, groups = hivabm.Model("random", years=4), range(recipe.groups)
    for g in shuffled(groups):
        well = dict.fromkeys(shuffled([f"S{g}", f"R{g}"]), "well")
        model.group(f"g{g}", well, dict.fromkeys(shuffled([f"I{g}", f"J{g}"]), "ill"))
    S, R, ill, late = ([sympy.Symbol(f"{letter}{g}") for g in groups] for letter in "SRIJ")
    N = [S[g] + R[g] + ill[g] + late[g] for g in groups]
    model.layer("all", [*S, *R, *ill, *late])
    shares = np.array([recipe.share**g for g in groups])
    shares, mu, steps = shares / shares.sum(), 0.05, []
    for g in groups:
        everyone = [S[g], R[g], ill[g], late[g]]
        heir = {"replaced_by": S[g]} if recipe.births == "replaced" else {}
        if recipe.births != "closed":
            steps.append((model.departure, (everyone, mu, "death"), heir))
        steps.append((model.departure, (late[g], 0.2, "AIDS death"), heir))
        steps.append((model.move, (ill[g], late[g], 0.3, "progression"), {}))
        births = {
            "fixed": 40 * shares[g],
            "split": shares[g] * (mu + recipe.growth) * sum(N),
            "own": (mu + recipe.growth * (g + 1)) * N[g],
        }
        if recipe.births in births:
            steps.append((model.arrival, (S[g], births[recipe.births]), {}))
        if recipe.recovery != "none":
            rate = sympy.Min(0.4, 6 / ill[g]) if recipe.recovery == "capped" else 0.2
            target = R[g] if recipe.recovery == "immune" else S[g]
            steps.append((model.move, (ill[g], target, rate, "recovery"), {}))
        if recipe.turnover and g:
            for people in (S, R, ill, late):
                steps.append((model.move, (people[g], people[0], 0.1, "turnover"), {}))
                steps.append((model.move, (people[0], people[g], 0.03, "turnover"), {}))
        for other in groups:
            beta, cases = recipe.beta * (1 + g) / recipe.groups, ill[other] + late[other]
            p = cases / N[other]
            hazard = {
                "proportionate": beta / sum(N),
                "saturating": beta / (N[other] + 3 * cases),
                "per act": (1 - (1 - beta * p / 8) ** 8) / cases,
                "fearful": beta * sympy.exp(-sympy.sqrt(p)) / N[other],
            }[recipe.incidence]
            where = {"into": ill[g], "hazard": hazard, "layer": "all"}
            steps.append((model.contact, (S[g], [ill[other], late[other]]), where))
    for method, arguments, options in shuffled(steps):
        method(*arguments, **options)
    model.start({name: n for g in groups for name, n in ((S[g], 300), (R[g], 40), (ill[g], 30))})
    return hivabm.scenario(model)


def integrate(case, start, years, transmission=1.0):
    """The declaration's own expressions, through SymPy and SciPy alone."""
    flows, names = case.model.declaration.flows, sympy.symbols(case.model.compartments)
    totals = [sympy.Mul(f.rate, *(names[i] for i in f.actors)) for f in flows]
    totals = [t * (transmission if f.layer else 1) for t, f in zip(totals, flows, strict=True)]
    rates, change = sympy.lambdify([names], totals), case.equations.change
    solution = solve_ivp(
        lambda _, x: change @ rates(np.maximum(x, 1e-30)),
        (0, years[-1]),
        start,
        "LSODA",
        years,
        rtol=1e-7,
        atol=1e-12,
    )
    return solution.y.T


def check(recipe):
    # Warnings are errors here, so whatever the built-in cross-check contradicts fails too.
    case = declare(recipe, order=0)
    found, other = hivabm.theory(case), hivabm.theory(declare(recipe, order=1))
    for key in (
        "r0",
        "growth_rate",
        "disease_free",
        "extinction",
        "endemic_prevalence",
        "bistable",
    ):
        assert other[key] == (
            None if found[key] is None else pytest.approx(found[key], rel=1e-6, abs=1e-8)
        ), key
    equations = case.equations
    if found["r0"] is None:
        assert recipe.births == "own" and "different rates" in found["reasons"]["r0"]
    else:
        healthy = np.array(list(found["disease_free"].values()))
        for factor in (0.9, 1.1):
            seeded = healthy + 1e-4 * equations.infected
            course = integrate(case, seeded, [40, 60], factor / found["r0"])
            counted = course[:, equations.infected].sum(axis=1)
            if found["r0_of"] == "prevalence":
                counted = equations.prevalence(course).sum(axis=1)
            assert (counted[1] > counted[0]) == (factor > 1)
    admitted = "endemic" in found["reasons"] or "population_collapses" in codes(found)
    sooner, later = equations.prevalence(integrate(case, case.start, [300, 400]))
    if later.max() > 1e-3 and np.abs(later - sooner).max() < 1e-6 and not admitted:
        levels = [list(state["prevalence"].values()) for state in found["endemic_states"]]
        assert any(level == pytest.approx(list(later), abs=1e-4) for level in levels)


@settings(max_examples=12)
@given(recipes)
@pytest.mark.slow
def test_the_theory_of_a_random_model(recipe):
    check(recipe)


@pytest.mark.slow
@settings(max_examples=70)
@given(recipes)
def test_the_theory_of_many_random_models(recipe):
    check(recipe)


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe("split", 2, "capped", "per act", True, 1.3, 0.02, 0.2),
        Recipe("closed", 1, "immune", "fearful", False, 1.3, 0, 0.2),
        Recipe("own", 2, "susceptible", "saturating", False, 0.37, -0.01, 0.7),
    ],
    ids=lambda recipe: recipe.births,
)
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_each_engine_follows_the_ode_of_such_a_model(recipe, engine):
    # The mean's bias is of the order of one person, and its standard error here is several.
    case = declare(recipe, order=2)
    final = run(case.change(scale=10), engine, 24).series[:, 0, : len(case.initial)]
    assert_mean(final, 10 * integrate(case, case.start, [4])[0])
    with pytest.raises(AssertionError):
        assert_mean(final, 10 * integrate(case, case.start, [4], transmission=1.1)[0])
