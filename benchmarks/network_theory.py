"""The network theory against `arrays` in large populations."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hivabm
from abm.engines import run_batch
from abm.shared.batch import Job, Stop
from abm.shared.limits import engine_called
from benchmarks.measure import Row
from experiments.estimates import Moments, wilson
from experiments.studies.starts import one_case

PLAIN = {"partners": 1, "duration": 3}
MONOGAMY = {"partners": 0.8, "duration": 5, "max_partners": 1}
SPREAD = PLAIN | {"activity_cv": 1}
CONCURRENT = {"partners": 0.7, "concurrency": 0.07, "duration": 3}
SURVEYED = {"degrees": [0.3, 0.55, 0.05, 0.1], "duration": 3}
TWO_PEAKS = {"degrees": [0.5, 0, 0, 0.5], "duration": 3}
WEIBULL = {"progression": {"distribution": "weibull", "shape": 3}}
COUPLES = {"regular": MONOGAMY | {"partners": 0.6}, "commercial": PLAIN}
REGULARS = {"partners": 0.9, "duration": 5, "max_partners": {"first": 1}}
RISK_GROUPS = Path(__file__).parents[1] / "experiments/scripts/risk_groups.toml"
# what: scenario, scale (for about 300,000 people), and changes
CASES = {
    "`bridge-network`": ("bridge-network", 30, {}),
    "the same, Weibull progression": ("bridge-network", 30, {"durations": WEIBULL}),
    "Kaur, 1 partner for 3 years": ("kaur-endemic", 30, {"network": dict.fromkeys(COUPLES, PLAIN)}),
    "Kaur, regular partners monogamous": ("kaur-endemic", 30, {"network": COUPLES}),
    "Rahman, the same": ("rahman-endemic", 0.05, {"network": COUPLES}),
    "Shah, monogamous": ("shah", 15, {"network": {"all": MONOGAMY}}),
    "Shah, at most 2": ("shah", 15, {"network": {"all": PLAIN | {"max_partners": 2}}}),
    "Shah, `activity_cv` 1": ("shah", 15, {"network": {"all": SPREAD}}),
    "Bhunu, 1 partner for 3 years": ("bhunu-endemic", 0.03, {"network": {"all": PLAIN}}),
    "Voulgarelis, the same": ("voulgarelis-constant", 15, {"network": {"commercial": PLAIN}}),
    "Voulgarelis, one regular FSW each": (
        "voulgarelis-constant",
        15,
        {"network": {"commercial": REGULARS}},
    ),
    "Voulgarelis with HIV deaths, `activity_cv` 1": (
        "voulgarelis-variable",
        15,
        {"network": {"commercial": SPREAD}},
    ),
    "Shah, 0.7 partners for 3 years, 7% concurrent": ("shah", 15, {"network": {"all": CONCURRENT}}),
    "Shah, `degrees` 0.3, 0.55, 0.05, 0.1": ("shah", 15, {"network": {"all": SURVEYED}}),
    "Shah, half with none and half with 3": ("shah", 15, {"network": {"all": TWO_PEAKS}}),
    "Shah, 2 lifelong partners": (
        "shah",
        15,
        {"network": {"all": {"partners": 2, "duration": "inf"}}},
    ),
    "Shah, 3 for 20 years, `activity_cv` 2, at most 6": (
        "shah",
        15,
        {"network": {"all": {"partners": 3, "duration": 20, "activity_cv": 2, "max_partners": 6}}},
    ),
    **{
        f"Three risk groups with turnover, for {years:g} years": (
            RISK_GROUPS,
            30,
            {"network": {"all": {"duration": years}}},
        )
        for years in (0.5, 2)
    },
}


def pair_ode() -> Iterator[Row]:
    """The widest gap in mean prevalence, as a share of that group's peak."""
    for what, (name, scale, changes) in CASES.items():
        case = hivabm.scenario(name, scale=scale, **changes)
        times, equations = np.linspace(0, case.years, 51), case.equations
        counts = run_batch(Job(case, engine_called("arrays"), times, seed=1), 0, 6)["counts"]
        runs = Moments(equations.prevalence(counts))
        peaks, gaps = runs.mean.max(axis=0), []
        for solution in (hivabm.network_ode(case, times), hivabm.solve(case, times)):
            gap = np.abs(solution.filter(like="prevalence").to_numpy() - runs.mean) / peaks
            gaps.append(f"{gap.max():.1%} ± {(runs.se / peaks).flat[gap.argmax()]:.1%}")
        yield Row(what, f"pair ODE {gaps[0]}", f"well-mixed ODE {gaps[1]}", "")


def network_extinction() -> Iterator[Row]:
    """One case's chance of being gone in 20 years, from 3,000 runs."""
    for what, (name, scale, changes) in CASES.items():
        smaller = scale / (32 if name == "bridge-network" else 24)
        host = hivabm.scenario(name, scale=smaller, years=20, **changes)
        index = max(host.model.infected, key=lambda c: host.initial[c])
        case, infected = one_case(host, index), host.equations.infected
        stop = Stop(tuple(infected.astype(float)), 40)
        batch = run_batch(
            Job(case, engine_called("arrays"), np.array([20.0]), seed=1, stop=stop), 0, 3000
        )
        simulated = wilson((~np.isnan(batch.extinct_at)).sum(), len(batch))
        theory = hivabm.extinction_probability(host, {index: 1}, years=20)
        yield Row(f"{what}: `{index}`", f"{theory:.3f}", simulated.words(), "")
