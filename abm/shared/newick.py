"""Write a run's infections as trees, in the Newick format."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import networkx as nx


class Sample(NamedTuple):
    year: float
    group: str


class _Clade(NamedTuple):
    label: str
    year: float
    children: Sequence["_Clade"] = ()


def _name(node: Hashable) -> str:
    """With a letter, since readers take a bare number on an inner node for its support."""
    return "p" + ("-".join(map(str, node)) if isinstance(node, tuple) else str(node))


def _quoted(label: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9.|+-]*", label):
        return label
    return "'{}'".format(re.sub(r"[\s\\]", " ", label).replace("'", "''"))


def _pieces(root: _Clade, start: float) -> Iterator[str]:
    """With a stack of its own, since a chain of infections can be too long to recurse along."""
    waiting: list[str | tuple[_Clade, float]] = [(root, start)]
    while waiting:
        if isinstance(item := waiting.pop(), str):
            yield item
            continue
        clade, parent_year = item
        waiting.append(f"{_quoted(clade.label)}:{clade.year - parent_year:.12g}")
        for place, child in enumerate(reversed(clade.children)):
            waiting += ["," if place else ")", (child, clade.year)]
        if clade.children:
            yield "("


def _written(roots: Iterable[_Clade | None], start: float) -> str:
    return "".join("".join(_pieces(root, start)) + ";\n" for root in roots if root)


def _first_cases(forest: nx.DiGraph) -> list[Hashable]:
    return [node for node, infectors in forest.in_degree if not infectors]


def newick_of(forest: nx.DiGraph, start: float) -> str:
    """Who infected whom. The forest lists its nodes in order of infection."""
    clades: dict[Hashable, _Clade] = {}
    for node, year in reversed(list(forest.nodes(data="infected_at"))):
        clades[node] = _Clade(_name(node), year, [clades[each] for each in forest[node]])
    return _written(map(clades.get, _first_cases(forest)), start)


def phylogeny_of(forest: nx.DiGraph, samples: Mapping[Hashable, Sample], start: float) -> str:
    """The same forest, cut down to the ancestry of the samples."""
    clades: dict[Hashable, _Clade | None] = {}
    for node in reversed(list(forest)):
        # What branches off this infection's lineage, and when.
        branches = [(forest.nodes[each]["infected_at"], clades[each]) for each in forest[node]]
        if sample := samples.get(node):
            label = f"{_name(node)}|{sample.group}|{sample.year:.12g}"
            branches.append((sample.year, _Clade(label, sample.year)))
        branches.sort(key=lambda each: each[0])
        later = None
        for year, branch in reversed(branches):
            later = _Clade("", year, (later, branch)) if later and branch else later or branch
        clades[node] = later
    return _written(map(clades.get, _first_cases(forest)), start)
