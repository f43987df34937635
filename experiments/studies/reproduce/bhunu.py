"""Bhunu, Mhlanga and Mushayabasa 2014."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy

import odes
from experiments.estimates import Moments
from experiments.results.charts import GREY, Chart, Panel, chart, shades
from experiments.studies.reproduce.parts import (
    OVERLAY,
    SMALL_SCALE,
    TIME,
    Check,
    PrintedR0,
    Simulated,
    claim,
    formula,
    trend,
)
from odes import Scenario
from odes.catalogue import built_in

_SHARES, _CONDOMS = (0, 0.25, 0.5, 0.75, 1), (0, 0.2, 0.4, 0.6, 0.8, 1)
_SWEEPS = {
    "share": ("Bhunu, figure 2: the starting share in the sex trade", "share", _SHARES),
    "entry": ("Bhunu, figure 2, read as the rate of entering the trade", "beta_p", _SHARES),
    "condoms": ("Bhunu, figure 3: condoms", "epsilon", _CONDOMS),
    "condoms-endemic": ("Bhunu, figure 3 with beta_c = 0.3 (assumed)", "epsilon", _CONDOMS),
}
_UNITS = {"share": "of people, at the start", "beta_p": "per year", "epsilon": "probability"}
_STAGES = {"HIV, before AIDS": ["I_h", "I_hp"], "AIDS, treated or not": ["A_h", "A_hp", "A_ht"]}


def _varied(sweep: str, value: float) -> Scenario:
    base = built_in("bhunu-endemic" if sweep.endswith("endemic") else "bhunu-table").change(
        years=50
    )
    if sweep != "share":
        return base.change(set={_SWEEPS[sweep][1]: value})
    start: dict[str, int] = {}
    for outside, inside in (("S_n", "S_p"), ("I_h", "I_hp"), ("A_h", "A_hp")):
        total = base.initial[outside] + base.initial[inside]
        start |= {inside: round(total * value), outside: total - round(total * value)}
    return base.change(init=start)


def cases(full_size: bool) -> dict[str, Scenario]:
    return {
        f"{sweep}-{i}": _varied(sweep, value).change(scale=1.0 if full_size else SMALL_SCALE)
        for sweep, (_, _, settings) in _SWEEPS.items()
        for i, value in enumerate(settings)
    }


def _printed_r0(p: SimpleNamespace) -> dict[str, Any]:
    m1, m2 = p.beta_p + p.mu + p.rho_n, p.sigma * p.beta_p + p.mu + p.nu + p.alpha
    m3, m4 = p.mu + p.rho_p + p.gamma_p, p.mu + p.nu + p.alpha + p.gamma_s
    m5, m6 = p.mu + p.tau * p.nu, p.mu + p.nu + p.alpha
    h1, h2 = p.beta_p + p.mu + p.gamma_p, p.mu + p.gamma_p
    force, late = p.beta_c * (1 - p.epsilon), p.alpha * p.phi_t + p.theta_h * m5
    early = h1 * (m1 * (p.mu + p.rho_p) + (p.mu + p.rho_n) * p.gamma_p)
    first = p.kappa * (
        p.rho_p * m1 * (p.gamma_s + m2) + (p.sigma * p.beta_p**2 + m4) * p.rho_n * p.gamma_p
    )
    second = h2 * (p.beta_p * p.rho_p * (p.gamma_s + m2) + (p.sigma * p.beta_p + m4) * p.rho_n * m3)
    both = late * (first + second) / (m5 * m6 * (m2 + p.gamma_s))
    return {
        "6": force * (both + h2 * (p.beta_p + m3)) / early,
        "14": force / (p.mu + p.rho_n) * (1 + p.rho_n * late * (p.mu + 1) / (p.mu * m5 * m6)),
        "16": force / (p.mu + p.rho_n) * (1 + p.rho_n * late / (m5 * m6)),
    }


def _printed() -> list[PrintedR0]:
    symbols = {name: sympy.Symbol(name) for name in built_in("bhunu-endemic").parameters}
    return [PrintedR0("(6)", "bhunu-endemic", str(_printed_r0(SimpleNamespace(**symbols))["6"]))]


PRINTED_R0 = _printed()


def checks() -> list[Check]:
    scenario, where = built_in("bhunu-endemic"), "In bhunu-endemic, with assumed values."
    p = SimpleNamespace(**scenario.parameters)
    printed, healthy = _printed_r0(p), odes.disease_free(scenario)

    def r0(**changes: float) -> float:
        return odes.r0(scenario.change(set=changes))

    def infections(sweep: str) -> str:
        totals = [
            odes.solve(_varied(sweep, v), 2)["infections:total"].iloc[-1] for v in _SWEEPS[sweep][2]
        ]
        return trend(totals)

    fading = (
        f"At Table 1's values R0 is {odes.r0(built_in('bhunu-table')):.4f}, so the infection fades."
    )
    return [
        formula(
            "disease-free S_p, (5)",
            p.Lambda * p.beta_p / (p.mu * (p.beta_p + p.mu + p.gamma_p)),
            healthy.S_p,
        ),
        formula("R0, (6)", printed["6"], r0(), where),
        formula(
            "R0 with no trade, (14)",
            printed["14"],
            r0(beta_p=0, gamma_p=0, gamma_s=0, kappa=1),
            where,
        ),
        formula(
            "R0 with instant quitting, (16)",
            printed["16"],
            r0(gamma_p=1e6, gamma_s=1e6),
            "Its first line.",
        ),
        formula("R0 with all in the trade, (17)", 0, r0(beta_p=1e6, gamma_p=0, gamma_s=0), where),
        formula("R0 at epsilon = 1", 0, r0(epsilon=1)),
        claim("R0 as ART rises", "falls", trend([r0(alpha=alpha) for alpha in (0, 0.33, 1, 10)])),
        claim("infections as the share in the trade rises", "rises", infections("share"), fading),
        claim("infections as condom use rises", "falls", infections("condoms")),
    ]


def _totals(sweep: str, runs: dict[str, Simulated]) -> Panel:
    _, name, settings = _SWEEPS[sweep]
    panel = Panel("All infections in 50 years", f"{name} ({_UNITS[name]})", "People (thousands)")
    swept = [runs[f"{sweep}-{i}"] for i in range(len(settings))]
    mean, low, high = Moments(np.array([case.infections() for case in swept]).T / 1000).estimate()
    panel.points(settings, mean, "mean, 95% CI", GREY, low, high)
    return panel.theory(
        settings, [case.ode("infections:total")[-1] / 1000 for case in swept], "ODE"
    )


def charts(runs: dict[str, Simulated]) -> list[Chart]:
    caption = (
        f"{OVERLAY} {next(iter(runs.values())).size_words} alpha, sigma, the usual "
        "epsilon and the horizon are assumed."
    )
    result = []
    for sweep, (title, name, settings) in _SWEEPS.items():
        panels = [Panel(stage, TIME, "People (thousands)") for stage in _STAGES]
        for i, colour in enumerate(shades(len(settings))):
            for panel, names in zip(panels, _STAGES.values(), strict=True):
                runs[f"{sweep}-{i}"].overlay(panel, names, f"{name} = {settings[i]}", colour, 1000)
        note = (
            "" if sweep.endswith("endemic") else " At Table 1's values the curves nearly coincide."
        )
        result.append(chart(sweep, title, caption + note, [*panels, _totals(sweep, runs)]))
    art, rates = Panel("", "Rate of starting ART, alpha (per year)", "R0"), np.linspace(0, 2, 41)
    for factor, colour in zip((0.1, 0.4, 0.75), shades(3), strict=True):
        varied = [
            built_in("bhunu-endemic").change(set={"alpha": a, "phi_t": factor}) for a in rates
        ]
        art.theory(rates, [odes.r0(case) for case in varied], f"phi_t = {factor}", colour)
    caption = (
        "In bhunu-endemic. ART lengthens life, so it lowers R0 only if it cuts infectiousness, "
        "phi_t, far enough. The paper's value is 0.4. R0 has no stochastic counterpart."
    )
    return [*result, chart("art", "Bhunu: the effect of ART on R0", caption, [art])]
