"""Who is who in a supplied graph, for one run."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from odes.scenarios.spec import Spec
from odes.values import Array


class Founders(NamedTuple):
    edges: dict[str, Array]  # by layer: pairs of person numbers
    labels: dict[int, Hashable]  # by person number: what the user calls them


def draw_founders(spec: Spec, rng: np.random.Generator) -> Founders:
    people, graphs = spec.labelled_people, spec.graphs
    if people is None:
        labels = {n: label for graph in graphs.values() for n, label in graph.labels.items()}
        return Founders({name: graph.edges for name, graph in graphs.items()}, labels)
    numbers = people.draw(spec.start, rng)
    edges = {name: people.edges(name, numbers) for name in graphs}
    return Founders(edges, dict(zip(numbers.tolist(), people.labels, strict=True)))
