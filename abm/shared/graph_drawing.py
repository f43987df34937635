"""Draw a partnership network or a transmission tree, with each group in its own colour."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from odes.display.figures import new_figure, plain_text, with_fonts
from odes.errors import InputError
from odes.scenario.scenario import Scenario
from odes.values import Array

MOST_DRAWN = 3000
_LINES = ("#222222", "#9A9A9A", "#9469C1", "#8C6D31")  # by layer, from the last declared


def _check_size(graph: nx.Graph, what: str, instead: str) -> None:
    if len(graph) > MOST_DRAWN:
        raise InputError(
            f"{len(graph):,} {what} are too many to draw; the limit is {MOST_DRAWN:,}. Lower the "
            f"scale or the years, or use {instead}."
        )


def _line_colours(scenario: Scenario) -> dict[str, str]:
    layers = list(scenario.equations.layers)[::-1]
    return {name: _LINES[i % len(_LINES)] for i, name in enumerate(layers)}


def _dot(label: str, fill: str, edge: str) -> Line2D:
    return Line2D([], [], ls="", marker="o", mfc=fill, mec=edge, label=plain_text(label))


def _legend(figure: Figure, scenario: Scenario, layers: Iterable[str], extra: list[Line2D]) -> None:
    lines = _line_colours(scenario)
    keys = [
        _dot(g, scenario.colours[g], scenario.colours[g]) for g in scenario.equations.groups
    ] + extra
    keys += [Line2D([], [], color=lines[name], label=plain_text(name)) for name in sorted(layers)]
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize=9)


def _component(graph: nx.Graph) -> Array:
    """Positions in a box with a corner at 0, with about a unit between neighbours."""
    if len(graph) <= 2:
        return np.array([[0.0, 0.0], [0.0, 1.0]])[: len(graph)]
    small = len(graph) <= 350
    layout = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, seed=0)
    places = np.array([layout[node] for node in graph])
    places -= places.mean(axis=0)
    places = places @ np.linalg.svd(places, full_matrices=False)[2].T
    places *= 0.85 * math.sqrt(len(graph)) / np.abs(places).max()
    return places - places.min(axis=0)


def _packed(
    graph: nx.Graph, cases: set[Hashable], groups: list[str], aspect: float
) -> dict[Hashable, Array]:
    """Components on shelves: the large first, and like beside like. `aspect` is width to height."""

    def kind(node: Hashable) -> tuple[int, bool]:
        return groups.index(graph.nodes[node]["group"]), node not in cases

    parts = [sorted(nodes, key=kind) for nodes in nx.connected_components(graph)]
    parts.sort(key=lambda nodes: (-len(nodes), [kind(node) for node in nodes]))
    boxes = []
    for nodes in parts:
        part = nx.Graph()
        part.add_nodes_from(nodes)
        part.add_edges_from(graph.edges(nodes))
        boxes.append(_component(part))
    sizes = [box.max(axis=0) + np.array([1.0, 1.2]) for box in boxes]
    width = max([math.sqrt(aspect * sum(size.prod() for size in sizes)), *(s[0] for s in sizes)])
    skyline, places = np.zeros(2 * math.ceil(width) + 2), dict[Hashable, Array]()
    for nodes, box, size in zip(parts, boxes, sizes, strict=True):
        span = math.ceil(2 * size[0] - 1e-9)  # the skyline is kept in half units
        tops = np.lib.stride_tricks.sliding_window_view(skyline, span).max(axis=1)
        left = int(tops.round(6).argmin())
        skyline[left : left + span] = tops[left] + size[1]
        places |= dict(zip(nodes, box + np.array([left / 2, tops[left]]), strict=True))
    return places


def draw_network(
    graph: nx.Graph,
    scenario: Scenario,
    *,
    interactive: bool = True,
    near_cases: bool = False,
    inches: tuple[float, float] = (8, 6.4),
) -> Figure:
    """For a history's snapshot. The infected are filled."""
    infected = {c.name for c in scenario.equations.compartments if c.infected}
    cases = {node for node, name in graph.nodes(data="compartment") if name in infected}
    everyone = len(graph)
    if near_cases:
        parts = (part for part in nx.connected_components(graph) if part & cases)
        graph = graph.subgraph(sorted(node for part in parts for node in part))
    _check_size(graph, "people", "write_graphml")
    aspect = inches[0] / (inches[1] - 1.28)  # less the title and the legend
    places, lines = _packed(graph, cases, list(scenario.colours), aspect), _line_colours(scenario)
    figure = new_figure(inches, interactive=interactive)
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    linked = f" linked to a case (of {everyone:,})" if near_cases else ""
    axes.set_title(
        f"Year {graph.graph['year']:g}: {len(graph):,} people{linked}, {len(cases):,} infected, "
        f"{graph.number_of_edges():,} partnerships",
        fontsize=11,
    )
    edges = list(graph.edges(data="layer"))
    segments: Any = [(places[a], places[b]) for a, b, _ in edges]
    colours = [lines[layer] for *_, layer in edges]
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=0.8, zorder=1))
    points = np.array([places[node] for node in graph]).reshape(-1, 2)
    rims = [scenario.colours[group] for _, group in graph.nodes(data="group")]
    fills = [rim if node in cases else "white" for node, rim in zip(graph, rims, strict=True)]
    width = np.clip(270 / (points.max(initial=0) + 1), 2.5, 11)  # in points, to fit the spacing
    x, y = points.T
    axes.scatter(x, y, width**2, fills, edgecolors=rims, linewidths=width / 6, zorder=2)
    axes.invert_yaxis()
    states = [_dot("infected", "#555555", "#555555"), _dot("uninfected", "white", "#555555")]
    _legend(figure, scenario, {layer for *_, layer in edges}, states)
    return with_fonts(figure)


def _heights(tree: nx.DiGraph) -> dict[Hashable, float]:
    """A row for each infection, beside their infector's, and the latest nearest: no lines cross."""
    when = dict(tree.nodes(data="infected_at"))
    roots = [node for node, infectors in tree.in_degree if not infectors]
    waiting, heights, row = sorted(roots, key=lambda node: len(nx.descendants(tree, node))), {}, 0.0
    while waiting:
        node = waiting.pop()
        row += 1 + (not tree.in_degree(node) and tree.out_degree(node) > 0)
        heights[node] = row
        waiting += sorted(tree.successors(node), key=when.__getitem__)
    return heights


def draw_tree(tree: nx.DiGraph, scenario: Scenario) -> Figure:
    """For a history's transmission tree."""
    _check_size(tree, "infections", "transmission_tree")
    heights, when, lines = (
        _heights(tree),
        dict(tree.nodes(data="infected_at")),
        _line_colours(scenario),
    )
    inches = float(np.clip(1.8 + 0.03 * len(tree), 3.5, 10))
    figure = new_figure((8, inches), interactive=True)
    axes = figure.add_subplot(xlabel="Year of infection", yticks=[])
    axes.spines[["top", "right", "left"]].set_visible(False)
    count = tree.number_of_edges()
    title = f"{count:,} infections, from {len(tree) - count:,} first cases"
    axes.set_title(title, fontsize=11)
    colour = {node: scenario.colours[group] for node, group in tree.nodes(data="group")}
    infectors = [node for node in tree if tree.out_degree(node)]
    last = [max(when[other] for other in tree.successors(node)) for node in infectors]
    rows, first = [heights[node] for node in infectors], [when[node] for node in infectors]
    axes.hlines(rows, first, last, [colour[node] for node in infectors], linewidths=1.1)
    edges = list(tree.edges(data="layer"))
    ends = [[heights[edge[end]] for edge in edges] for end in (0, 1)]
    by_layer = [lines[layer] for *_, layer in edges]
    axes.vlines(
        [when[b] for _, b, _ in edges], ends[0], ends[1], by_layer, linewidths=0.5, zorder=1
    )
    width = np.clip(110 * (inches - 1.3) / (len(tree) + 1), 2.5, 7)
    points = [when[node] for node in tree], [heights[node] for node in tree]
    axes.scatter(*points, s=width**2, c=list(colour.values()), linewidths=0, zorder=3)
    axes.invert_yaxis()
    _legend(figure, scenario, {layer for *_, layer in edges}, [])
    return with_fonts(figure)
