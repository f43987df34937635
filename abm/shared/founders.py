"""Who is who, and who starts with whom, in one run."""

import functools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from odes.scenario.degrees import draw_ends
from odes.scenario.graphs import in_order
from odes.scenario.scenario import Scenario
from odes.values import Array


class Founders(NamedTuple):
    edges: dict[str, Array]  # by layer: pairs of person numbers
    labels: dict[int, Hashable]  # by person number: what the user calls them
    contact_years: Array  # of all the dated layers, in order
    contacts: Array  # for each of those: two person numbers, and the layer's place
    has_fixed_edges: bool  # the same in every run


def draw_founders(scenario: Scenario, rng: np.random.Generator) -> Founders:
    given = _fixed(scenario) or _supplied(scenario, rng)
    shaped = [n for n, layer in scenario.network.items() if layer.has_weights and not layer.graph]
    edges = given.edges | {name: _with_degrees(scenario, name, rng) for name in shaped}
    contacts, is_fixed = (
        shuffled(scenario, given.contacts, rng),
        given.has_fixed_edges and not shaped,
    )
    return given._replace(edges=edges, contacts=contacts, has_fixed_edges=is_fixed)


def _supplied(scenario: Scenario, rng: np.random.Generator | None = None) -> Founders:
    people, graphs = scenario.labelled_people, scenario.graphs
    if people is None:
        labels = {n: label for graph in graphs.values() for n, label in graph.labels.items()}
    else:
        numbers = people.draw(scenario.start, rng)
        labels = dict(zip(numbers.tolist(), people.labels, strict=True))

    def numbered(name: str, pairs: Array) -> Array:
        return numbers[people.of_nodes[name]][pairs] if people else pairs

    edges = {
        n: numbered(n, g.edges[:0] if n in scenario.dated else g.edges) for n, g in graphs.items()
    }
    years, contacts = [np.zeros(0)], [np.zeros((0, 3))]
    for name, dated in scenario.dated.items():
        # Shuffling deals out the whole record, or the past would depend on the run's length.
        count = (
            len(dated.years) if scenario.network[name].contacts == "shuffled" else dated.within_run
        )
        layer = np.full(count, list(scenario.network).index(name))
        years.append(dated.years[:count])
        contacts.append(np.column_stack([numbered(name, dated.pairs[:count]), layer]))
    order = np.argsort(when := np.concatenate(years), kind="stable")
    is_fixed = rng is None or not any(map(len, edges.values()))
    return Founders(
        edges, labels, when[order], np.concatenate(contacts).astype("i4")[order], is_fixed
    )


@functools.lru_cache(maxsize=2)
def _fixed(scenario: Scenario) -> Founders | None:
    people = scenario.labelled_people
    return None if people and people.are_drawn(scenario.start) else _supplied(scenario)


def shuffled(scenario: Scenario, contacts: Array, rng: np.random.Generator) -> Array:
    """The pairs of each shuffled layer, dealt out afresh to its times."""
    for index, layer in enumerate(scenario.network.values()):
        if layer.contacts == "shuffled":
            order = np.arange(len(contacts))
            places = np.flatnonzero(contacts[:, 2] == index)
            order[places] = rng.permutation(places)
            contacts = contacts.take(order, axis=0)
    return contacts


def _with_degrees(scenario: Scenario, name: str, rng: np.random.Generator) -> Array:
    """Nearly all of a starting network, by joining ends at random. The engines finish it.

    Rewiring alone could take very long to reach shares with more than one peak.
    """
    settings, layer = scenario.network[name], scenario.equations.layers[name]
    compartment = np.repeat(np.arange(len(scenario.initial)), scenario.start.astype(int))
    sizes = settings.sizes(scenario.start)
    wanted, ends = int(settings.wanted(sizes) + 0.5), []
    for side in range(len(layer.sides)):
        groups, level, by_group = settings.on_side(side), settings.level(sizes, side), []
        for group in groups:
            people = np.flatnonzero(np.isin(compartment, group.compartments))
            if group.shares:
                by_group.append(draw_ends(group.shares, people, rng))
            else:
                places = len(people) * (group.most or wanted)
                count = min(int(level * group.proportion * len(people) + 0.5), places)
                by_group.append(
                    people[rng.choice(places, count, replace=False) % max(len(people), 1)]
                )
        is_in_order = len(groups) > 1 or groups[0].shares
        ends.append(rng.permutation(np.concatenate(by_group)) if is_in_order else by_group[0])
    if layer.one_pool:
        ends = [ends[0][::2], ends[0][1::2]]
    count = min(wanted, *map(len, ends))
    pairs = np.column_stack([side[:count] for side in ends])
    return in_order(pairs[pairs[:, 0] != pairs[:, 1]])
