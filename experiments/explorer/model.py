"""The Mesa model behind the explorer's controls, and its two pictures."""

import os
import warnings

from matplotlib.figure import Figure

import odes
from abm import HIVModel
from experiments.explorer.serve import SCENARIO_VARIABLE
from experiments.inputs.catalogue import CATALOGUE
from experiments.inputs.scenarios import scenario
from experiments.results.charts import CALENDAR, ELAPSED, Panel, chart
from experiments.results.drawing import draw
from odes import InputError, Scenario
from odes.export.graph_drawing import draw_network
from odes.theory.interface import theory_for

MOST_DRAWN = 1500
FIRST = os.environ.get(SCENARIO_VARIABLE, "bridge-network")
CHOICES = list(dict.fromkeys([FIRST, *CATALOGUE]))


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
        # The browser may only choose from the list: a path would run the file that it names.
        base, self.problem = scenario(case if case in CHOICES else FIRST), ""
        try:
            base = base if base.spec.graphs else _resized(base, people)
            base = base.change(r0=transmission * odes.r0(base))
            if partners:
                settings = {"partners": partners, "duration": duration}
                base = base.change(network=dict.fromkeys(base.spec.equations.layers, settings))
        except InputError as error:
            self.problem = f"Not applied: {error}"
        super().__init__(base, rng=draw)
        self.case = base
        self.chosen = f"Transmission x {transmission:g}, seed {draw}."
        for name, layer in base.spec.network.items():
            self.chosen += f" {name}: {layer.partners:g} partners for {layer.duration:g} years."
        self.ode = odes.solve(base, 201)
        theory = theory_for(base)
        pairs = None if theory.is_mean_field else theory.path(self.ode.index)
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
            "Prevalence (share of group)",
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
            panel.guide([], [], "pair ODE")
        return draw(chart("explore", subject.title, "", [panel]))

    def network_figure(self) -> Figure:
        return draw_network(self.history().snapshot(), self.case.spec, interactive=False)
