"""Rahman 2023."""

import numpy as np
from scipy.optimize import brentq

import odes
from experiments.estimates import Moments
from experiments.inputs.catalogue import built_in
from experiments.results.charts import Chart, Panel, chart
from experiments.studies.reproduce.parts import (
    OVERLAY,
    SMALL_SCALE,
    Check,
    Simulated,
    by_compartment,
    by_stage,
    claim,
    endemic_counts,
    figure,
)
from experiments.studies.starts import starting_from
from odes import Scenario

_SIMULATED_C1 = (0.01, 0.025, 0.04, 0.06, 0.08, 0.1)
_FEMALES_A_MALE, _FSWS_A_MALE = 4115 / 5201, 35 / 5201


def _tied(c1: float, c2: float = 1.44) -> Scenario:
    """The paper's sweeps tie c3 to c1 and c4 to c2."""
    ties = {"c1": c1, "c2": c2, "c3": c1 * _FEMALES_A_MALE, "c4": c2 * _FSWS_A_MALE}
    return built_in("rahman-endemic").change(set=ties)


def _settled(scenario: Scenario) -> np.ndarray:
    state = endemic_counts(scenario) if odes.r0(scenario) > 1 else odes.disease_free(scenario)
    return state.to_numpy()


def cases(full_size: bool) -> dict[str, Scenario]:
    scale = 1.0 if full_size else SMALL_SCALE
    result = {
        "fading": built_in("rahman-disease-free").change(scale=scale),
        "endemic": built_in("rahman-endemic").change(scale=scale),
    }
    for i, c1 in enumerate(_SIMULATED_C1):
        start = _settled(_tied(c1)) * scale
        start[1] = max(start[1], 100)  # below the threshold, give the infection a chance
        result[f"c1-{i}"] = starting_from(_tied(c1), start, scale)
    return result


def centre_manifold_coefficient(scenario: Scenario) -> float:
    """a = v . D2f(u, u) / 2 at R0 = 1, in thousands, with u = 1 for M2 and v . u = 1."""
    equations, parameters = scenario.spec.equations, scenario.spec.vector
    state = odes.disease_free(scenario).to_numpy()
    jacobian = equations.jacobian(state, parameters)
    rates, vectors = np.linalg.eig(jacobian)
    zero = np.abs(rates).argmin()
    right = (vectors[:, zero] / vectors[equations.names.index("M2"), zero]).real
    left = np.linalg.inv(vectors)[zero].real
    # The system is quadratic, so the Jacobian's change over a step of one thousand is exact.
    bend = (equations.jacobian(state + 1000 * right, parameters) - jacobian) @ right
    return float(left @ bend / (left @ right) / 2)


def checks() -> list[Check]:
    endemic = built_in("rahman-endemic")
    c1 = brentq(lambda c: odes.r0(_tied(c)) - 1, 0.001, 0.1, xtol=1e-14)
    c2 = brentq(lambda c: odes.r0(_tied(0.001, c)) - 1, 1, 5)
    a, unrounded = (
        centre_manifold_coefficient(_tied(c1)),
        odes.r0(endemic.change(set={"mu1": 1 / 55.6})),
    )
    return [
        figure("R0, disease-free set", "0.5495", odes.r0(built_in("rahman-disease-free"))),
        figure(
            "R0, endemic set", "4.5016", odes.r0(endemic), "With mu1 = 0.0178, mu2 = mu3 = 0.017."
        ),
        figure("mu1 = 1/55.6", "0.0178", 1 / 55.6, f"With 1/55.6, R0 would be {unrounded:.4f}."),
        figure(
            "1/mu, in years", "1.67", 1 / endemic.parameters["mu"], "20 months; Table I has 1.6."
        ),
        figure("c3 = c1 x 4115/5201", "0.079", 0.1 * _FEMALES_A_MALE),
        figure("c4 = c2 x 35/5201", "0.00969", 1.44 * _FSWS_A_MALE),
        figure("c2 at R0 = 1", "2.6", c2, "At c1 = 0.001."),
        figure("c1 at R0 = 1", "0.0684", c1, f"At 0.0684, R0 is {odes.r0(_tied(0.0684)):.2f}."),
        claim("bifurcation, by the sign of a", "forward", "forward" if a < 0 else "backward"),
        figure(
            "centre-manifold coefficient a",
            "-0.0034",
            a,
            "In thousands, scaled as the paper describes.",
        ),
    ]


def charts(runs: dict[str, Simulated]) -> list[Chart]:
    c1, c2 = np.linspace(0.001, 0.1, 25), np.linspace(0.1, 3, 25)
    contours = Panel("R0", "c1 (per thousand people a year)", "c2 (per thousand people a year)")
    surface = [[odes.r0(_tied(x, y)) for x in c1] for y in c2]
    contours.contours(c1, c2, surface, [0.5, 1, 1.5, 2, 3, 3.5])
    branch = [_tied(value) for value in np.linspace(0.0044, 0.1078, 60)]
    r0 = [odes.r0(case) for case in branch]
    diagram = Panel("", "R0, by varying c1", "Infected males, M2 (thousands)")
    diagram.theory(r0, [_settled(case)[1] / 1000 for case in branch], "stable equilibrium")
    diagram.guide([1, r0[-1]], [0, 0], "unstable equilibrium")
    for i in range(len(_SIMULATED_C1)):
        case = runs[f"c1-{i}"]
        mean, low, high = Moments(case.runs("M2")[:, -1:] / 1000).estimate()
        colour = case.colour("males")
        diagram.points(
            [odes.r0(case.scenario)], mean, "runs in year 100, 95% CI", colour, low, high
        )
    scaled = runs["endemic"].size_words
    note, unit = f"{OVERLAY} {scaled}", "People (thousands)"
    return [
        chart(
            "disease-free",
            "Rahman, figure 2: the infection fades",
            note,
            by_compartment(runs["fading"], unit, 1000),
        ),
        chart(
            "disease-free-log",
            "Rahman, figure 3: the same, on a log scale",
            f"{note} One simulated person is {0.001 / runs['fading'].scenario.spec.scale:g} "
            "thousand.",
            by_stage(runs["fading"], unit, 1000, yscale="log"),
        ),
        chart(
            "endemic",
            "Rahman, figure 4: the infection persists",
            note,
            by_compartment(runs["endemic"], unit, 1000),
        ),
        chart(
            "contours",
            "Rahman, figure 5: contours of R0",
            "c3 and c4 are tied to c1 and c2. R0 has no stochastic counterpart.",
            [contours],
        ),
        chart(
            "bifurcation",
            "Rahman, figure 6: the bifurcation",
            f"{scaled} They start at the stable equilibrium, with at least 100 infected males.",
            [diagram],
        ),
    ]
