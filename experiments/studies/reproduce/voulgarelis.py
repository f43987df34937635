"""Voulgarelis's report. Throughout, group sizes balance the acts by (3.5)."""

import math
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import odes
from experiments.estimates import ratio_of_means
from experiments.results.charts import Chart, Panel, chart, shades
from experiments.studies.reproduce.parts import Check, PrintedR0, Simulated, formula
from odes import Scenario
from odes.catalogue import built_in
from odes.invasion.disease_free import without_cases
from odes.invasion.next_generation import invasion_at
from odes.theory.equilibria import some_endemic
from odes.values import Array

Measure = Callable[[Scenario], float]
_AXES = {
    "delta_c": ("Client retirement, delta_c (per year)", 0.02, 0.5),
    "delta_sw": ("FSW retirement, delta_sw (per year)", 0.02, 0.5),
    "C_c": ("Acts per client, C_c (per year)", 10, 120),
    "C_sw": ("Acts per FSW, C_sw (per year)", 30, 500),
    "K_c": ("Client recruitment, K_c (per year)", 0.04, 0.5),
    "K_sw": ("FSW recruitment, K_sw (per year)", 0.04, 0.5),
}
_GRID_POINTS = 17  # along each axis of a contour plot
_CUT = (25, 50, 75, 100, 120)  # values of C_c that are simulated
_PREVALENCE, _PARTIAL = "Prevalence, FSWs / clients", "Partial R0, FSWs / clients"

PRINTED_R0 = [
    PrintedR0(
        "(3.20)",
        "voulgarelis-constant",
        "sqrt(C_c*C_sw*beta_fm*beta_mf / ((mu + delta_c)*(mu + delta_sw)))",
    ),
    PrintedR0(
        "(3.35)",
        "voulgarelis-variable",
        "sqrt(C_c*C_sw*beta_fm*beta_mf / ((gamma + mu + delta_c)*(gamma + mu + delta_sw)))",
    ),
]


def _balanced(kind: str, workers: int = 1_000_000, **changes: float) -> Scenario:
    scenario = built_in(f"voulgarelis-{kind}").change(set=changes)
    clients = round(workers * scenario.parameters["C_sw"] / scenario.parameters["C_c"])
    return scenario.change(init={"S_c": clients, "S_sw": workers, "I_sw": 0})


def _prevalence(scenario: Scenario) -> pd.Series:
    equilibrium = some_endemic(scenario)
    return (
        equilibrium.prevalence if equilibrium else pd.Series(math.nan, index=scenario.model.groups)
    )


def _prevalence_ratio(scenario: Scenario) -> float:
    prevalence = _prevalence(scenario)
    return prevalence.FSWs / prevalence.clients


def _partial(scenario: Scenario) -> tuple[float, float]:
    """The cases that one client causes, and that one FSW causes."""
    # At the starting sizes, as the report has it, however those then change
    matrix = invasion_at(
        scenario.equations, without_cases(scenario.equations, scenario.start), scenario.vector
    ).next_generation()
    return matrix[1, 0], matrix[0, 1]


def _partial_ratio(scenario: Scenario) -> float:
    client, worker = _partial(scenario)
    return worker / client


def cases(full_size: bool) -> dict[str, Scenario]:
    result = {}
    for kind in ("constant", "variable"):
        for acts in _CUT:
            scenario, start = _balanced(kind, 1000, C_c=acts), dict[str, int]()
            for share, group in zip(_prevalence(scenario), ("c", "sw"), strict=True):
                size = scenario.initial[f"S_{group}"]
                start |= {
                    f"I_{group}": round(size * share),
                    f"S_{group}": size - round(size * share),
                }
            result[f"{kind}-{acts}"] = scenario.change(init=start, years=20)
    return result


def checks() -> list[Check]:
    constant, variable = built_in("voulgarelis-constant"), built_in("voulgarelis-variable")
    p = SimpleNamespace(**variable.parameters)
    beta, out_c, out_sw = p.beta_fm, p.mu + p.delta_c, p.mu + p.delta_sw
    fixed, moving = _prevalence(constant), _prevalence(variable)
    surplus = p.C_c * p.C_sw * beta**2 - out_c * out_sw
    # (3.32) at rest: a quadratic for the clients' prevalence, given the FSWs'.
    force = beta * p.C_c * moving.FSWs
    at_rest = min(np.roots([p.gamma, -(force + p.gamma + p.K_c), force]))
    late = odes.solve(variable.change(years=50), 2).iloc[-1]
    balance = p.C_c * (late.S_c + late.I_c) / (p.C_sw * (late.S_sw + late.I_sw))
    healthy = variable.change(init={"I_sw": 0}, years=1)
    growth = math.log(odes.solve(healthy, 2).S_c.iloc[-1] / healthy.initial["S_c"])
    crossing = brentq(lambda c: _prevalence_ratio(_balanced("constant", C_c=c)) - 1, 100, 500)
    return [
        formula("R0, constant, (3.20)", PRINTED_R0[0].value, odes.r0(constant)),
        formula(
            "partial R0 of clients, (3.21)",
            beta * p.C_c / out_c,
            _partial(constant)[0],
            "Group sizes are assumed, and balance (3.5) to the nearest person.",
        ),
        formula("partial R0 of FSWs, (3.22)", beta * p.C_sw / out_sw, _partial(constant)[1]),
        formula(
            "client prevalence, (3.17)",
            surplus / (p.C_sw * beta * (p.C_c * beta + out_c)),
            fixed.clients,
        ),
        formula(
            "FSW prevalence, (3.18)",
            surplus / (p.C_c * beta * (p.C_sw * beta + out_sw)),
            fixed.FSWs,
        ),
        formula(
            "prevalence ratio, (3.19)",
            p.C_sw * (p.C_c * beta + out_c) / (p.C_c * (p.C_sw * beta + out_sw)),
            _prevalence_ratio(constant),
        ),
        formula(
            "C_c at which clients overtake FSWs",
            p.C_sw * out_c / out_sw,
            crossing,
            f"Section 3.4.5. Its approximation (3.26) gives {p.C_sw * p.delta_c / p.delta_sw:.1f}.",
        ),
        formula(
            "growth of healthy clients, (3.1)",
            p.K_c + out_c,
            round(growth, 9),
            "The + before (mu + delta) S, in (3.3) too, is a slip for -.",
        ),
        formula(
            "R0, variable, (3.35)",
            PRINTED_R0[1].value,
            odes.r0(variable),
        ),
        formula(
            "partial R0 ratio, variable, (3.36)",
            p.C_sw / p.C_c * (p.gamma + out_c) / (p.gamma + out_sw),
            _partial_ratio(variable),
        ),
        formula(
            "client prevalence, variable, (3.32)",
            at_rest,
            moving.clients,
            f"With FSW prevalence {moving.FSWs:.6f}. Counts have no equilibrium.",
        ),
        formula(
            "balance of acts (3.5), variable, year 50",
            1,
            balance,
            f"The groups shrink {p.gamma * moving.clients:.1%} and {p.gamma * moving.FSWs:.1%} a "
            f"year; {late.S_sw + late.I_sw:.0f} FSWs are left.",
        ),
    ]


def _surface(
    kind: str, measure: Measure, x: str, y: str, **fixed: float
) -> tuple[Array, Array, Array]:
    xs, ys = (np.geomspace(*_AXES[name][1:], _GRID_POINTS) for name in (x, y))
    scenarios = [[_balanced(kind, 1_000_000, **{x: a, y: b}, **fixed) for a in xs] for b in ys]
    return xs, ys, np.array([[measure(scenario) for scenario in row] for row in scenarios])


def _contours(kind: str, title: str, measure: Measure, x: str, y: str, **fixed: float) -> Panel:
    levels = (
        [0.5, 1, 2, 5, 10, 20, 40]
        if measure is _partial_ratio
        else [0.8, 0.9, 1, 1.2, 1.5, 2, 3, 4]
    )
    return Panel(title, _AXES[x][0], _AXES[y][0]).contours(
        *_surface(kind, measure, x, y, **fixed), levels
    )


def _cut(kind: str, runs: dict[str, Simulated]) -> Panel:
    panel, line = Panel("A cut, with runs", _AXES["C_c"][0], _PREVALENCE), np.linspace(20, 120, 30)
    panel.theory(line, [_prevalence_ratio(_balanced(kind, C_c=acts)) for acts in line], "ODE")
    for acts in _CUT:
        case = runs[f"{kind}-{acts}"]
        clients, workers = case.scenario.equations.prevalence(case.batch["counts"][:, -1]).T
        ratio, low, high = ([value] for value in ratio_of_means(workers, clients))
        panel.points([acts], ratio, "runs after 20 years, 95% CI", shades(3)[1], low, high)
    return panel


def charts(runs: dict[str, Simulated]) -> list[Chart]:
    result, acts, retirement = [], ("C_c", "C_sw"), ("delta_c", "delta_sw")
    note = "The axes' ranges are assumed. There is no prevalence ratio where R0 is below 1."
    for kind, turnover, numbers in (
        ("constant", retirement, "3.1 and 3.2"),
        ("variable", ("K_c", "K_sw"), "3.5 and 3.6"),
    ):
        panels = [_contours(kind, _PARTIAL, _partial_ratio, *pair) for pair in (retirement, acts)]
        panels += [
            _contours(kind, _PREVALENCE, _prevalence_ratio, *pair) for pair in (turnover, acts)
        ]
        title = f"Voulgarelis, figures {numbers}: the {kind} model"
        result.append(
            chart(
                kind,
                title,
                f"{note} Runs start at the ODE's prevalence.",
                [*panels, _cut(kind, runs)],
            )
        )
    labels = _AXES["C_c"][0], _AXES["C_sw"][0]
    panels = [Panel("Equal prevalence", *labels), Panel("Equal partial R0", *labels)]
    for panel, measure, name, settings, colours in (
        (panels[0], _prevalence_ratio, "delta_c", (0.14, 0.07, 0.03), shades(6)[::2]),
        (panels[1], _partial_ratio, "delta_sw", (0.17, 0.35, 0.5), shades(6)[1::2]),
    ):
        for value, colour in zip(settings, colours, strict=True):
            panel.contours(
                *_surface("constant", measure, "C_c", "C_sw", **{name: value}),
                [1],
                f"{name} = {value}",
                colour,
            )
    extreme = f"{_PREVALENCE}\nat delta_c = 0.05, delta_sw = 0.5"
    panels.append(
        _contours("constant", extreme, _prevalence_ratio, *acts, delta_c=0.05, delta_sw=0.5)
    )
    title = "Voulgarelis, figures 3.3 and 3.4: where clients overtake FSWs"
    caption = f"Below a heavy line, clients' value is the higher. {note} "
    caption += "Figure 3.4's caption fixes both retirement rates, so we vary the acts."
    return [*result, chart("overtaking", title, caption, panels)]
