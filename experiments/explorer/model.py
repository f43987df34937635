"""The Mesa model behind the explorer's controls, and its two pictures."""

import os
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import odes
from abm import HIVModel
from experiments.explorer.serve import SCENARIO_VARIABLE
from experiments.inputs.catalogue import CATALOGUE
from experiments.inputs.scenarios import scenario
from experiments.results.charts import CALENDAR, ELAPSED, Panel, Share, chart
from experiments.results.drawing import draw
from odes import InputError, Scenario
from odes.export.graph_drawing import draw_network
from odes.scenarios.seasons import threshold_rates
from odes.theory.interface import theory_for

MOST_DRAWN, LONGEST = 1500, 20  # people, and years together
CLOSE_UP = "the bridge, close up"
FIRST = os.environ.get(SCENARIO_VARIABLE) or CLOSE_UP
CHOICES = list(dict.fromkeys([FIRST, CLOSE_UP, *CATALOGUE]))


def _close_up() -> Scenario:
    """Few enough people to see each, with sex work made common, and all of it in partnerships."""
    return scenario(
        "bridge",
        years=30,
        set={
            "Lambda_m": 2.4,
            "Lambda_f": 2.4,
            "eta_c": 0.1,
            "eta_sw": 0.03,
            "epsilon": 0,
            "C_f": 60,
            "C_c": 50,
        },
        init={"S_m": 74, "S_c": 46, "I_c": 0, "S_f": 104, "S_sw": 12, "I_sw": 4},
        network={
            "regular": {"partners": 0.75, "duration": 15, "max_partners": 1},
            "commercial": {"partners": 1.5, "duration": 1},
        },
    )


def chosen(case: str) -> Scenario:
    # The browser may only choose from the list: a path would run the file that it names.
    case = case if case in CHOICES else FIRST
    return _close_up() if case == CLOSE_UP else scenario(case)


def steered_layer(base: Scenario) -> str | None:
    """The one that the sliders set. A supplied graph is left as it is."""
    layers = [name for name in base.spec.equations.layers if name not in base.spec.graphs]
    return "commercial" if "commercial" in layers else layers[-1] if layers else None


def first_settings() -> dict[str, Any]:
    """Where the sliders start: as the first scenario is, but small enough to draw."""
    base = chosen(FIRST)
    layer = base.spec.network.get(steered_layer(base) or "")
    return {
        "people": int(np.clip(round(base.spec.people, -1), 100, 1000)),
        "partners": float(layer.partners if layer else 0),
        "duration": float(min(layer.duration, LONGEST) if layer else 2),
    }


def _resized(base: Scenario, people: int) -> Scenario:
    """Scaled to about this many people, keeping a case wherever the scenario has some."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        small = base.change(scale=people / base.spec.people)
    kept = [name for name in base.model.infected if base.initial[name]]
    return small.change(init={name: max(small.initial[name], 1) for name in kept})


class Explored(HIVModel):
    def __init__(
        self,
        case: str = FIRST,
        people: int = 600,
        transmission: float = 1.0,
        partners: float = 0.0,
        duration: float = 2.0,
        draw: int = 1,
    ) -> None:
        base, self.problem, self.choice = chosen(case), "", case
        try:
            base = base if base.spec.graphs else _resized(base, people)
            if transmission != 1:
                base = base.change(r0=transmission * threshold_rates(base.spec).r0())
            if name := steered_layer(base):
                kept = base.spec.network[name].settings() if name in base.spec.network else {}
                settings = kept | {"partners": partners, "duration": duration}
                base = base.change(network={name: settings if partners else None})
        except InputError as error:
            self.problem = f"Not applied: {error}"
        super().__init__(base, rng=draw)
        self.case = base
        self.chosen = f"Transmission x {transmission:g}, seed {draw}."
        for name, layer in base.spec.network.items():
            steered = " (the sliders)" * (name == steered_layer(base))
            years = f"{layer.duration:g} year{'s' * (layer.duration != 1)}"
            self.chosen += f" {name}{steered}: {layer.partners:g} partners for {years}."
        self.ode = odes.solve(base, 201)
        theory = theory_for(base)
        pairs = theory.path(self.ode.index) if theory.refinements else None
        self.pairs = None if pairs is None or pairs.reason else pairs.table

    @property
    def population(self) -> int:
        compartments, counts = self.case.spec.equations.compartments, self.counts
        return sum(counts[c.name] for c in compartments if not c.counter)

    def prevalence_figure(self) -> Figure:
        subject, seen = self.case, self.datacollector.get_model_vars_dataframe()
        panel = Panel(
            "",
            CALENDAR if subject.start_year else ELAPSED,
            Share("Prevalence (share of group)"),
            ylim=(0, None),
        )
        for group in subject.model.groups:
            colour, column = subject.spec.colours[group], f"prevalence:{group}"
            panel.theory(self.ode.index, self.ode[column], "", colour)
            if self.pairs is not None:
                panel.guide(self.pairs.index, self.pairs[column], "", colour)
            panel.line(seen.year, seen[column], group, colour)
        panel.theory([], [], "well-mixed ODE")
        if self.pairs is not None:
            panel.guide([], [], theory_for(self.case).label)
        figure = draw(chart("explore", "", "", [panel])).figure
        figure.set_size_inches(6.4, 7.2)  # to fill its half of a laptop's screen
        return figure

    def network_figure(self) -> Figure:
        graph = self.history().snapshot()
        return draw_network(graph, self.case.spec, interactive=False, inches=(6.4, 8.4))
