"""Counts by compartment, and the phase plane of any two. They are drawn from tables on request."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from experiments.results.charts import BLACK, CALENDAR, ELAPSED, GREY, Axis, Chart, Panel, chart
from experiments.results.subject import Subject
from odes import InputError
from odes.errors import pick
from odes.values import Array

_MOST_IN_A_REPORT = 6  # compartments
_EQUILIBRIA = {"disease-free": "#44AA99", "endemic": "#CC6677"}


def path_charts(subject: Subject, *, has_runs: bool) -> list[Chart]:
    """The result must have the tables `ode` and `equilibria`, and with runs `paths`."""
    people = [c for c in subject.declared if not c.counter]
    compartments = {
        c.name: {
            "group": c.group,
            "colour": subject.colours[c.group],
            "words": str(subject.axis(c.name, "")),
        }
        | {"symbol": subject.axis(c.name, "").symbol}
        for c in people
    }
    case = next((c for c in people if c.infected), people[-1])
    at_risk = next((c for c in people if c.group == case.group and not c.infected), people[0])
    shared = {"compartments": compartments, "time": CALENDAR if subject.start_year else ELAPSED}
    runs = ", with a few single runs" if has_runs else ""
    counts = chart("counts", f"{subject.title}. Counts", f"The counts of {subject.ode}{runs}.", [])
    phase = chart("phase", f"{subject.title}. Phase plane", f"The path of {subject.ode}{runs}.", [])
    return [
        counts | shared | {"on_request": len(people) > _MOST_IN_A_REPORT},
        phase | shared | {"pair": [at_risk.name, case.name]},
    ]


def phase_panel(
    title: str,
    axes: tuple[str, str],
    runs: Iterable[tuple[Array, Array]],
    ode: tuple[Any, Any],
    equilibria: Iterable[tuple[str, float, float]],
    colour: str,
) -> Panel:
    panel = Panel(title, *axes)
    for run in runs:
        panel.run(*run, "single runs", colour)
    panel.theory(*ode, "ODE").points(ode[0][:1], ode[1][:1], "start", BLACK)
    for kind, x, y in equilibria:
        panel.points([x], [y], f"{kind} equilibrium", _EQUILIBRIA.get(kind, GREY))
    return panel


def filled(
    described: Chart,
    tables: Mapping[str, pd.DataFrame],
    group: str | None,
    x: str | None,
    y: str | None,
) -> Chart:
    about, ode = described["compartments"], tables["ode"]
    runs = [rows for _, rows in tables["paths"].groupby("run")] if "paths" in tables else []
    names = list(about)
    if group is not None:
        group = pick(group, dict.fromkeys(each["group"] for each in about.values()), "group")
        names = [name for name in about if about[name]["group"] == group]

    def axis(name: str) -> Axis:
        return Axis.of(f"{about[name]['words']} (people)".strip(), about[name]["symbol"])

    if "pair" not in described:
        if x is not None or y is not None:
            raise InputError('x and y are for the figure "phase".')
        panels = []
        for name in names:
            panel = Panel(
                about[name]["words"], described["time"], Axis.of("(people)", about[name]["symbol"])
            )
            for run in runs:
                panel.run(run.year, run[name], "single runs", about[name]["colour"])
            panels.append(panel.theory(ode.year, ode[name], "ODE"))
        return described | {"panels": [panel.data for panel in panels]}
    usual = described["pair"] if group is None else (names * 2)[:2]
    x, y = (
        pick(usual[i] if name is None else name, about, "compartment")
        for i, name in enumerate((x, y))
    )
    states = tables["equilibria"]
    panel = phase_panel(
        "",
        (axis(x), axis(y)),
        ((run[x].to_numpy(), run[y].to_numpy()) for run in runs),
        (ode[x].to_numpy(), ode[y].to_numpy()),
        zip(states["equilibrium"], states[x], states[y], strict=True),
        about[y]["colour"],
    )
    return described | {"panels": [panel.data]}
