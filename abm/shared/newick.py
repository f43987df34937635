"""Write a transmission forest in the Newick format."""

from collections.abc import Hashable, Iterator

import networkx as nx


def newick_of(forest: nx.DiGraph, start: float) -> str:
    roots = (node for node, infectors in forest.in_degree if not infectors)
    return "".join("".join(_pieces(forest, root, start)) + ";\n" for root in roots)


def _pieces(forest: nx.DiGraph, root: Hashable, start: float) -> Iterator[str]:
    """With a stack of its own, since a chain of infections can be too long to recurse along."""
    waiting: list[str | tuple[Hashable, float]] = [(root, start)]
    while waiting:
        if isinstance(item := waiting.pop(), str):
            yield item
            continue
        node, infector_year = item
        year = forest.nodes[node]["infected_at"]
        label = "-".join(map(str, node)) if isinstance(node, tuple) else node
        waiting.append(f"{label}:{year - infector_year:.12g}")
        for place, infectee in enumerate(reversed(list(forest.successors(node)))):
            waiting += ["," if place else ")", (infectee, year)]
        if forest.out_degree(node):
            yield "("
