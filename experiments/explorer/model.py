"""The Mesa model behind the explorer's controls, and its two pictures."""

import os
import warnings

import networkx as nx
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import odes
from abm import HIVModel
from experiments.explorer.serve import SCENARIO_VARIABLE
from experiments.inputs.catalogue import CATALOGUE
from experiments.inputs.scenarios import scenario
from experiments.results.charts import Panel, chart, group_colour
from experiments.results.drawing import draw
from odes import InputError, Scenario

MOST_DRAWN = 1000
FIRST = os.environ.get(SCENARIO_VARIABLE, "kaur-endemic")
CHOICES = list(dict.fromkeys([FIRST, *CATALOGUE]))


def _resized(base: Scenario, people: int) -> Scenario:
    """Scaled to about this many people, keeping a case wherever the scenario has some."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        small = base.change(scale=people / base.spec.start.sum())
    kept = [name for name in base.model.infected if base.initial[name]]
    return small.change(init={name: max(small.initial[name], 1) for name in kept})


class Explored(HIVModel):
    def __init__(
        self,
        case: str = FIRST,
        people: int = 500,
        transmission: float = 1.0,
        partners: float = 0.0,
        duration: float = 2.0,
        draw: int = 1,
    ) -> None:
        # The browser may only choose from the list: a path would run the file that it names.
        base, self.problem = scenario(case if case in CHOICES else FIRST), ""
        try:
            base = _resized(base, people)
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
        self._places: dict[object, object] = {}

    def prevalence_figure(self) -> Figure:
        subject, seen = self.case, self.datacollector.get_model_vars_dataframe()
        panel = Panel("", "Time (years)", "Prevalence (share of group)", ylim=(0, None))
        for group in subject.model.groups:
            colour, column = group_colour(subject, group), f"prevalence:{group}"
            panel.theory(self.ode.index, self.ode[column], "", colour)
            panel.line(seen.year, seen[column], group, colour)
        panel.theory([], [], "well-mixed ODE")
        return draw(chart("explore", subject.title, "", [panel]))

    def network_figure(self) -> Figure:
        figure, subject = Figure(figsize=(6.4, 4.5), layout="constrained"), self.case
        axes = figure.add_subplot(title="Partnerships; the infected are filled")
        graph = self.network.subgraph(person for person, degree in self.network.degree if degree)
        start = {person: self._places[person] for person in graph if person in self._places}
        self._places = nx.spring_layout(graph, pos=start or None, iterations=25, seed=0)
        colours = [group_colour(subject, person.group) for person in graph]
        fills = [
            c if person.infected else "white" for person, c in zip(graph, colours, strict=True)
        ]
        style = {"node_color": fills, "edgecolors": colours, "edge_color": "#999999"}
        nx.draw(graph, self._places, ax=axes, node_size=18, width=0.6, **style)
        keys = [
            Line2D([], [], ls="", marker="o", color=group_colour(subject, g), label=g)
            for g in subject.model.groups
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
        return figure
