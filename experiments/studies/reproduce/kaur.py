"""Kaur, Ghosh and Bhatia 2014."""

import odes
from experiments.results.charts import Chart, Panel, chart, shades
from experiments.results.paths import phase_panel
from experiments.results.subject import Subject
from experiments.studies.reproduce.parts import (
    OVERLAY,
    TIME,
    Check,
    PrintedR0,
    Simulated,
    by_stage,
    claim,
    endemic_counts,
    figure,
    trend,
)
from odes import Scenario
from odes.catalogue import built_in

_BETA2 = (0.0002, 0.0004, 0.0008)
_DISEASE_FREE = {"S_m": "1076.7", "S_f": "807.54", "S_fs": "672.95"}
_ENDEMIC = {"S_m": "1341.5", "S_f": "1387.7", "S_fs": "588.64", "I_m": "308.96", "I_f": "247.62"}
_ENDEMIC |= {"I_fs": "133.16", "A_m": "729.97", "A_f": "438.77", "A_fs": "393.27"}

PRINTED_R0 = [
    PrintedR0(
        "section 3",
        "kaur-endemic",
        "sqrt(Lambda1*(Lambda2*beta1*beta3*(b3 + mu) + Lambda3*beta2*beta4*(b2 + mu))"
        " / (mu**2*(b1 + mu)*(b2 + mu)*(b3 + mu)))",
    )
]


def cases(full_size: bool) -> dict[str, Scenario]:
    endemic = built_in("kaur-endemic")
    varied = {f"beta2-{i}": endemic.change(set={"beta2": b}) for i, b in enumerate(_BETA2)}
    return {"fading": built_in("kaur-disease-free").change(years=300), "endemic": endemic, **varied}


def checks() -> list[Check]:
    fading, endemic, *varied = cases(full_size=True).values()
    healthy, settled = odes.disease_free(fading), endemic_counts(endemic)
    infected = [endemic_counts(case)[["I_m", "I_f", "I_fs"]].sum() for case in varied]
    return [
        figure("R0, first set", "0.939145", odes.r0(fading)),
        *(
            figure(f"disease-free {name}", text, healthy[name])
            for name, text in _DISEASE_FREE.items()
        ),
        figure(
            "R0, second set", "1.460919", odes.r0(endemic), "The paper's own formula gives ours."
        ),
        *(figure(f"endemic {name}", text, settled[name]) for name, text in _ENDEMIC.items()),
        claim("number with HIV as beta2 rises", "rises", trend(infected), "At equilibrium."),
    ]


def charts(runs: dict[str, Simulated]) -> list[Chart]:
    case, assumed = runs["endemic"], "The start is assumed."
    settled, subject, portraits = endemic_counts(case.scenario), Subject.of(case.scenario), []
    for group, suffix in zip(case.scenario.model.groups, ("m", "f", "fs"), strict=True):
        s, i = f"S_{suffix}", f"I_{suffix}"
        axes = subject.axis(s, "people"), subject.axis(i, "people")
        single = zip(case.runs(s)[:5], case.runs(i)[:5], strict=True)
        ode, rest = (case.ode(s), case.ode(i)), [("endemic", settled[s], settled[i])]
        portraits.append(phase_panel(group, axes, single, ode, rest, case.colour(group)))
    effects = []
    for name in ("S_m", "I_m", "A_m", "A_f", "A_fs"):
        effects.append(Panel(name, TIME, "People"))
        for k, colour in enumerate(shades(len(_BETA2))):
            runs[f"beta2-{k}"].overlay(effects[-1], [name], f"beta2 = {_BETA2[k]}", colour)
    courses = f"{OVERLAY} {assumed}"
    return [
        chart(
            "disease-free",
            "Kaur, figure 2: the infection fades",
            courses,
            by_stage(runs["fading"], "People"),
        ),
        chart(
            "endemic", "Kaur, figure 3: the infection persists", courses, by_stage(case, "People")
        ),
        chart("portraits", "Kaur, figures 4 to 6: phase portraits", assumed, portraits),
        chart(
            "beta2",
            "Kaur, figure 7: the effect of beta2",
            f"{OVERLAY} The start and the values of beta2 are assumed.",
            effects,
        ),
    ]
