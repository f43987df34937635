"""Draw the lives in one run, or the run against its ODE."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from odes import values
from odes.display.figures import new_figure, plain_text, with_fonts
from odes.errors import InputError
from odes.scenario.scenario import Scenario
from odes.theory.interface import theory_for
from odes.values import Array

_USUAL_LIVES, _MOST_LIVES = 40, 200
_COLUMNS = 1500  # more than the picture has across
_MARKS = {"infected": "o", "left": "x"}


def _most_eventful(events: pd.DataFrame, founders: Array, scenario: Scenario) -> list[int]:
    """Taken from each group in turn, so that a small one is not crowded out."""
    group_of = {c.name: c.group for c in scenario.equations.compartments if not c.counter}
    first = pd.Series(np.array(scenario.equations.names)[founders])
    stays = pd.concat([first, events.set_index("person")["to"]]).map(group_of).dropna()
    stays = stays.rename("group").rename_axis("person").reset_index()
    stays["count"] = stays.groupby("person").person.transform("size")
    stays = stays.drop_duplicates().sort_values("count", ascending=False, kind="stable")
    in_turn = stays.assign(rank=stays.groupby("group").cumcount()).sort_values(
        "rank", kind="stable"
    )
    return sorted(in_turn.person.drop_duplicates().head(_USUAL_LIVES))


def _spells(life: pd.DataFrame, first: str | None, start: float, end: float) -> pd.DataFrame:
    """Those that can be seen: each lasts through the middle of some column of the picture."""
    years = np.array([start, *life.year, end])
    spells = pd.DataFrame({"begins": years[:-1], "ends": years[1:], "in": [first, *life["to"]]})
    if len(spells) > _COLUMNS:
        middles = np.linspace(start, end, 2 * _COLUMNS + 1)[1::2]
        spells = spells.iloc[np.unique(np.searchsorted(years, middles, side="right") - 1)]
        spells = spells.assign(ends=[*spells.begins.iloc[1:], end])
    return spells.dropna()


def _apart(years: Array, width: float) -> Array:
    """The first in each column of the picture."""
    return years[np.unique(years * _COLUMNS // width, return_index=True)[1]]


def _styles(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The group's colour: thin for the uninfected, and thick and ever darker for each stage."""
    styles: dict[str, dict[str, Any]] = {}
    for c in scenario.equations.compartments:
        alike = [o for o in scenario.equations.compartments if o.group == c.group]
        stages = list(dict.fromkeys(o.stage for o in alike if o.infected == c.infected))
        shade = 1 - 0.6 * stages.index(c.stage) / max(len(stages) - 1, 1)
        colour = tuple(shade * part for part in to_rgb(scenario.colours.get(c.group, "grey")))
        label = plain_text(f"{c.group}, {c.stage}")
        styles[c.name] = {"color": colour, "linewidth": 4.5 if c.infected else 1.3, "label": label}
    return styles


def draw_lives(
    events: pd.DataFrame,
    founders: Array,
    people: Iterable[int] | None,
    scenario: Scenario,
    end: float,
) -> Figure:
    """`founders` has the compartment of each person who was there at the start."""
    everyone = len(founders) + int(events["from"].isna().sum())
    if people is None:
        chosen = _most_eventful(events, founders, scenario)
    else:
        given = values.listed(people, "people", "a list of people's numbers")
        chosen = [values.whole(number, "person", high=everyone - 1) for number in given]
    if len(chosen) > _MOST_LIVES:
        raise InputError(f"{len(chosen):,} lives are too many to draw: give up to {_MOST_LIVES}.")
    figure = new_figure((8, 2.6 + 0.14 * len(chosen)), interactive=True)
    axes = figure.add_subplot(xlabel="Year", ylabel="Person")
    styles, seen = _styles(scenario), set()
    cases = [c.name for c in scenario.equations.compartments if c.infected]
    lives = events[events.person.isin(chosen)]
    for row, person in enumerate(chosen):
        life = lives[lives.person == person]
        first = scenario.equations.names[founders[person]] if person < len(founders) else None
        for name, spells in _spells(life, first, scenario.start_year, end).groupby("in"):
            seen.add(name)
            broken = np.column_stack([spells.begins, spells.ends, np.nan * spells.ends]).ravel()
            axes.plot(broken, np.full(len(broken), row), solid_capstyle="butt", **styles[str(name)])
        infected = life["to"].isin(cases) & ~life["from"].isin(cases)
        for mark, rows in zip(_MARKS.values(), (infected, life["to"].isna()), strict=True):
            years = _apart(life.year[rows].to_numpy(), scenario.years)
            axes.plot(years, np.full(len(years), row), "k" + mark, markersize=4)
    axes.set_yticks(range(len(chosen)), map(str, chosen), fontsize=7)
    axes.set_ylim(len(chosen), -1)
    axes.spines[["top", "right"]].set_visible(False)
    which = ": the most eventful in each group" if people is None and len(chosen) < everyone else ""
    axes.set_title(f"{len(chosen):,} of {everyone:,} lives{which}", fontsize=11)
    by_label = {style["label"]: style for name, style in styles.items() if name in seen}
    keys = [Line2D([], [], **style) for style in by_label.values()]
    keys += [Line2D([], [], c="k", ls="", marker=m, ms=4, label=name) for name, m in _MARKS.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    return with_fonts(figure)


def draw_run(series: pd.DataFrame, scenario: Scenario, title: str) -> Figure:
    """Prevalence in each group, beside the ODE and any refinement of it."""
    theory = theory_for(scenario)
    years = series.index.to_numpy()
    groups = scenario.equations.groups
    run = scenario.equations.prevalence(series[list(scenario.equations.names)].to_numpy())
    paths = {"ODE": theory.mean_field.path(years)}
    if theory.refinements:
        paths[theory.label] = theory.path(years)
    columns = 2 if len(groups) == 4 else min(len(groups), 3)
    rows = math.ceil(len(groups) / columns)
    figure = new_figure((max(3.7 * columns, 5), 2.7 * rows + 0.8), interactive=True)
    for place, group in enumerate(groups):
        axes = figure.add_subplot(rows, columns, place + 1, xlabel="Year", ylabel="Prevalence")
        axes.plot(
            years, run[:, place], color=scenario.colours[group], linewidth=2, label="this run"
        )
        for (label, path), dashes in zip(paths.items(), ("--", "-."), strict=False):
            if not path.reason:
                axes.plot(years, path.prevalence[:, place], "k" + dashes, lw=1.2, label=label)
        axes.set_title(plain_text(group), fontsize=10)
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 9):g}%")
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(plain_text(title), fontsize=11.5, wrap=True)
    keys = figure.axes[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return with_fonts(figure)
