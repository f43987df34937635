"""Shah and Gupta."""

from types import SimpleNamespace

import odes
from experiments.results.charts import GREY, Chart, Panel, chart
from experiments.studies.reproduce.parts import (
    OVERLAY,
    Check,
    PrintedR0,
    Simulated,
    by_compartment,
    endemic_counts,
    figure,
    formula,
)
from odes import Scenario
from odes.catalogue import built_in

_TABLE_1 = {"beta1": "0.9756", "beta3": "0.0244", "c1": "0.9756", "c3": "0.0244"}
_TABLE_1 |= {"mu": "-0.1522", "alpha": "-0.7611", "sigma1": "-0.0867"}
_ROW_NAMES = {"mu": "The table's row M.", "alpha": "The table's row A."}

PRINTED_R0 = [
    PrintedR0(
        "(2)",
        "shah",
        "(beta1*c1*(mu + alpha) + beta3*c3*sigma1) / ((mu + alpha + sigma1)*(mu + alpha))",
    )
]


def cases(full_size: bool) -> dict[str, Scenario]:
    return {"main": built_in("shah")}


def checks() -> list[Check]:
    scenario = built_in("shah")
    p, r0 = SimpleNamespace(**scenario.parameters), odes.r0(scenario)
    indices, settled = odes.sensitivity(scenario), endemic_counts(scenario)
    stay = p.mu + p.alpha
    low = odes.next_generation_matrix(scenario).loc["L_n", "L_n"]
    below = p.mu * r0 * (stay + p.delta) + p.alpha * p.delta * (r0 - 1)
    h_n = stay * (r0 - 1) ** 2 / (r0 * (stay + p.sigma1) * (stay + p.sigma2 - 1))
    l_n = (p.mu + p.delta) * stay * p.B * (r0 - 1) / ((stay + p.sigma2) * below)
    return [
        *(
            figure(f"sensitivity to {name}", text, indices[name], _ROW_NAMES.get(name, ""))
            for name, text in _TABLE_1.items()
        ),
        formula("R0, (2)", PRINTED_R0[0].value, r0, "The high-activity chain."),
        formula("low-activity chain in (2)", p.beta2 * p.c2 / (stay + p.sigma2), low),
        formula(
            "N*, (3a)",
            (stay + p.delta) * p.B / below,
            settled.sum(),
            f"It gives S*, {settled.S:.7g}. B is assumed.",
        ),
        formula("H_n*, (3b)", h_n, settled.H_n, "Negative as printed."),
        formula(
            "L_n*, (3c)",
            l_n - (stay + p.sigma1) * h_n,
            settled.L_n,
            "The low-activity chain dies out.",
        ),
        formula("A*, (3f)", p.B * p.alpha * (r0 - 1) / below, settled.A),
        formula("S*, (3g)", p.B / (p.mu * r0), settled.S),
    ]


def charts(runs: dict[str, Simulated]) -> list[Chart]:
    case = runs["main"]
    colour = case.colour("everyone")
    courses = by_compartment(case, "People")
    indices = odes.sensitivity(case.scenario)[list(_TABLE_1)]
    bars = Panel("", "Change in R0 (% for a 1% rise)", "Parameter").bars(
        indices.index, indices, GREY, label="ours"
    )
    bars.points(
        [float(text) for text in _TABLE_1.values()], range(0, -len(indices), -1), "printed", colour
    )
    caption = (
        f"{OVERLAY} B and the start are assumed. The low-activity chain, L_n and L_a, dies out."
    )
    return [
        chart("courses", "Shah and Gupta, figures 2 to 5: each compartment", caption, courses),
        chart(
            "sensitivity",
            "Shah and Gupta, Table 1: sensitivity of R0",
            "Normalised forward sensitivity indices.",
            [bars],
        ),
    ]
