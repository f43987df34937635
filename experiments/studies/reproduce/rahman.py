"""Rahman 2023."""

import functools

import numpy as np
from scipy.optimize import brentq

import odes
from experiments.estimates import Moments
from experiments.results.charts import Chart, Panel, chart
from experiments.results.subject import Subject
from experiments.studies.bifurcation.report import draw_branches
from experiments.studies.bifurcation.study import table_of
from experiments.studies.reproduce.parts import (
    OVERLAY,
    SMALL_SCALE,
    Check,
    PrintedR0,
    Simulated,
    by_compartment,
    by_stage,
    claim,
    endemic_counts,
    figure,
)
from experiments.studies.starts import starting_from
from odes import Scenario
from odes.catalogue import built_in
from odes.theory.continuation import Diagram, diagram_of
from odes.theory.formula.surface import r0_surface
from odes.theory.parameter_line import Line

_SIMULATED_C1 = (0.01, 0.025, 0.04, 0.06, 0.08, 0.1)
_FEMALES_A_MALE, _FSWS_A_MALE = 4115 / 5201, 35 / 5201

PRINTED_R0 = [
    PrintedR0(
        "(5)",
        "rahman-endemic",
        "sqrt(k1*k2*k3*beta1*beta2*lambda1/mu1 * (c1*c3*k3*lambda2/mu2 + k2*c2*c4*lambda3/mu3))"
        " / (k1*k2*k3)".replace("k1", "(mu1 + n1 + omega1)")
        .replace("k2", "(mu2 + n2 + omega2)")
        .replace("k3", "(mu3 + n3 + omega3)"),
    )
]


def _tied(c1: float, c2: float = 1.44) -> Scenario:
    """The paper's sweeps tie c3 to c1 and c4 to c2."""
    ties = {"c1": c1, "c2": c2, "c3": c1 * _FEMALES_A_MALE, "c4": c2 * _FSWS_A_MALE}
    return built_in("rahman-endemic").change(set=ties)


@functools.cache
def _bifurcation() -> tuple[Line, Diagram]:
    ends = 0.0044, 0.1078
    tied = ends[0] * _FEMALES_A_MALE, ends[1] * _FEMALES_A_MALE
    line = Line(_tied(ends[1]), {"c1": ends, "c3": tied})
    return line, diagram_of(line)


def cases(full_size: bool) -> dict[str, Scenario]:
    scale = 1.0 if full_size else SMALL_SCALE
    result = {
        "fading": built_in("rahman-disease-free").change(scale=scale),
        "endemic": built_in("rahman-endemic").change(scale=scale),
    }
    for i, c1 in enumerate(_SIMULATED_C1):
        settled = endemic_counts if odes.r0(_tied(c1)) > 1 else odes.disease_free
        start = settled(_tied(c1)).to_numpy() * scale
        start[1] = max(start[1], 100)  # below the threshold, give the infection a chance
        result[f"c1-{i}"] = starting_from(_tied(c1), start, scale)
    return result


def centre_manifold_coefficient(scenario: Scenario) -> float:
    """a = v . D2f(u, u) / 2 at R0 = 1, in thousands, with u = 1 for M2 and v . u = 1."""
    equations, parameters = scenario.equations, scenario.vector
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
    diagram = _bifurcation()[1]
    c1 = diagram.threshold or np.nan
    c2 = brentq(lambda c: odes.r0(_tied(0.001, c)) - 1, 1, 5)
    a = centre_manifold_coefficient(_tied(c1))
    unrounded = odes.r0(endemic.change(set={"mu1": 1 / 55.6}))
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
        claim("bifurcation, by the sign of a", "forward", str(diagram.direction)),
        figure(
            "centre-manifold coefficient a",
            "-0.0034",
            a,
            "In thousands, scaled as the paper describes.",
        ),
    ]


def charts(runs: dict[str, Simulated]) -> list[Chart]:
    subject, unit = Subject.of(_tied(0.1)), "per thousand people a year"
    c1, c2 = np.meshgrid(np.linspace(0.001, 0.1, 61), np.linspace(0.1, 3, 61))
    ties = {"c1": c1, "c2": c2, "c3": c1 * _FEMALES_A_MALE, "c4": c2 * _FSWS_A_MALE}
    contours = Panel("R0", subject.axis("c1", unit), subject.axis("c2", unit))
    contours.r0_contours(c1[0], c2[:, 0], r0_surface(_tied(0.1), ties))
    branches = table_of(*_bifurcation())
    branches["thousands"] = branches["people:M2"] / 1000
    diagram = Panel("", "R0, by varying c1", "Infected males, M2 (thousands)")
    draw_branches(diagram, branches, "r0", "thousands")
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
            f"{note} One simulated person is {0.001 / runs['fading'].scenario.scale:g} thousand.",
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
