"""Read and check the tables `[network.LAYER]`."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import Layer
from odes.errors import InputError, pick
from odes.reading.contacts import Rows, read_columns, rows_of
from odes.reading.times import read_times
from odes.scenario.contact import Group, Hazards
from odes.scenario.degrees import (
    MOST_PARTNERS,
    read_shares,
)
from odes.scenario.graphs import Graph, Reader, fault_in, with_first_cases
from odes.scenario.partnerships import (
    OF_PARTNERSHIPS,
    SIDES,
    Asked,
    PartnerGroup,
    Partnerships,
    as_written,
    side_sizes,
)
from odes.scenario.targets import People, settle
from odes.values import Array

CONTACTS = "dated", "shuffled", "merged"  # what to make of a graph's times
_OF_A_GRAPH = ("columns", "labels", "numbered_from", "time_unit", "date_order")
KEYS = (
    *("partners", "duration", "casual_share", "max_partners", "activity_cv"),
    *("degrees", "concurrency", "edges", *_OF_A_GRAPH, "first_cases", "contacts", "risk"),
)

Value = TypeVar("Value")
Entries = Mapping[str, dict[str, Any] | None]  # by layer; None returns it to homogeneous mixing


class Start(NamedTuple):
    """What a network is settled for."""

    equations: Equations
    counts: Array
    parameters: Array

    def groups_on(self, side: Group) -> list[Group]:
        by_group: dict[str, list[int]] = {}
        for place in side:
            by_group.setdefault(self.equations.compartments[place].group, []).append(place)
        return list(map(tuple, by_group.values()))

    def name_of(self, group: Group) -> str:
        return self.equations.compartments[group[0]].group

    def people(self, layer: str, groups: Sequence[Sequence[Group]]) -> list[list[People]]:
        """Both are by side."""
        listed = [group for side in groups for group in side]
        hazards, people = Hazards(self.equations, layer, listed, self.counts), []
        for side in groups:
            places = list(map(listed.index, side))
            contacts = hazards.contact(places, self.parameters) if len(side) > 1 else [1.0]
            people.append(
                [
                    People(self.name_of(group), group, self.counts[list(group)].sum(), contact)
                    for group, contact in zip(side, contacts, strict=True)
                ]
            )
        return people


def read_entries(equations: Equations, given: object) -> dict[str, dict[str, Any] | None]:
    if given is False:
        return dict.fromkeys(equations.layers)
    return {
        name: None if item is None else values.table(item, KEYS, f"network.{name} key")
        for name, item in values.table(given, equations.layers, "layer").items()
    }


def read_graphs(
    equations: Equations,
    entries: Entries,
    earlier: Mapping[str, Graph],
    start: Array,
) -> dict[str, Graph]:
    graphs = dict(earlier)
    for name, entry in entries.items():
        if entry is None or ("edges" in entry and entry["edges"] is None):
            graphs.pop(name, None)
        if entry is None:
            continue
        if entry.get("edges") is not None:
            graphs[name] = _read_graph(equations, name, entry, start)
        elif idle := [key for key in _OF_A_GRAPH if entry.get(key) is not None]:
            raise InputError(f"network.{name}.{idle[0]} says how to read `edges`; give them too.")
        if entry.get("first_cases") is not None:
            graphs[name] = with_first_cases(equations, name, graphs.get(name), entry["first_cases"])
    return {name: graphs[name] for name in equations.layers if name in graphs}


def wants_labels(entry: Mapping[str, Any]) -> bool:
    names_people = read_columns(entry.get("columns"), "network").people is not None
    implied = names_people or entry.get("first_cases") is not None
    return implied if entry.get("labels") is None else values.switch(entry["labels"], "labels")


def _rows(equations: Equations, name: str, entry: dict[str, Any]) -> Rows:
    if not isinstance(entry["edges"], str | os.PathLike):
        return rows_of(equations, name, entry)
    from odes.reading.edge_list import GRAPH_FORMATS, read_edge_list, read_graph  # which need Arrow

    path, layer = values.beside(Path(), entry["edges"]), equations.layers[name]
    if path.suffix.lower() in GRAPH_FORMATS:
        return rows_of(equations, name, entry | {"edges": read_graph(path)})
    sides = layer.first, layer.second
    return read_edge_list(
        path,
        read_columns(entry.get("columns"), f"network.{name}"),
        tuple({equations.compartments[c].group for c in side} for side in sides),
        labels=wants_labels(entry) and entry.get("numbered_from") is None,
    )


def _read_graph(equations: Equations, name: str, entry: dict[str, Any], start: Array) -> Graph:
    rows, first = _rows(equations, name, entry), entry.get("numbered_from")
    where, unit = f"network.{name}", entry.get("time_unit")
    if unit is not None and not rows.times:
        raise InputError(f'{where}.time_unit needs times: add time = "NAME" to `columns`.')
    clock = rows.times and read_times(rows.times, unit, entry.get("date_order"), where)
    reader = Reader(equations, name, start, rows, clock)
    if first is None:
        by_label = wants_labels(entry) or rows.numbers is None
        return reader.labelled() if by_label else reader.numbered(None)
    if rows.numbers is None:
        raise InputError(
            f"network.{name}.numbered_from is for person numbers, and these are labels."
        )
    return reader.numbered(values.whole(first, f"network.{name}.numbered_from", high=1))


def read_network(
    start: Start, entries: Entries, earlier: Mapping[str, Partnerships], graphs: Mapping[str, Graph]
) -> dict[str, Partnerships]:
    """Lay new settings over the earlier ones. Those are settled again, for this start."""
    result, equations = dict(earlier), start.equations
    again: dict[str, Any] = {name: {} for name in earlier}
    for name, entry in (again | dict(entries)).items():
        if entry is None:
            result.pop(name, None)
            continue
        layer, kept = equations.layers[name], earlier[name].settings() if name in earlier else {}
        graph, names = graphs.get(name), _Names(start, layer)
        if "edges" in entry:
            kept.pop("contacts", None)
        if graph and (entry.get("edges") is not None or "partners" not in kept):
            people = max(int(side_sizes(layer, start.counts)[0]), 1)
            kept["partners"] = len(graph.edges) * (1 + layer.one_pool) / people
        where = f"network.{name}"
        contacts = _contacts((kept | entry).get("contacts"), graph, where)
        if contacts in (None, "merged"):
            lasting = {"duration": math.inf} if contacts else {}
            entry = lasting | _not_superseded(kept, entry, names) | entry
        else:
            _warn_of_partnerships(entry, where)
            entry = {k: v for k, v in (kept | entry).items() if k not in OF_PARTNERSHIPS}
            entry |= {"partners": 0, "duration": math.inf}
        result[name] = replace(_partnerships(start, name, entry), graph=graph, contacts=contacts)
    return {name: result[name] for name in equations.layers if name in result}


def _contacts(given: object, graph: Graph | None, where: str) -> str | None:
    choice = None if given is None else pick(given, CONTACTS, f"{where}.contacts")
    if graph and graph.contacts:
        if choice != "merged" and graph.contacts.seconds[0] == graph.contacts.seconds[-1]:
            raise InputError(
                f"{where}: all the contacts have one time, so the record has no length. Check the "
                'column of times, or give contacts = "merged".'
            )
        return choice or "dated"
    if choice not in (None, "merged"):
        raise InputError(
            f'{where}.contacts = "{choice}" needs `edges` with times: add time = "NAME" to '
            "`columns`."
        )
    return None


def _warn_of_partnerships(entry: Mapping[str, Any], where: str) -> None:
    for key in OF_PARTNERSHIPS:
        if entry.get(key) not in (None, "inf", math.inf):
            message = f"{where}.{key} has no effect: contacts with dates are not partnerships."
            warnings.warn(message, stacklevel=5)


class _Names:
    """What a layer's settings may be given for: its sides, and the groups on them."""

    def __init__(self, start: Start, layer: Layer) -> None:
        self.by_side = [list(map(start.name_of, start.groups_on(side))) for side in layer.sides]
        self.groups = [name for side in self.by_side for name in side]
        self._one_pool = layer.one_pool

    def covered_by(self, given: Any) -> set[str]:
        named = set(given) if hasattr(given, "items") else set(SIDES)
        return named.union(*(g for s, g in zip(SIDES, self.by_side, strict=False) if s in named))

    def read(
        self, given: Any, read: Callable[[Any, str], Value], where: str, *, by_group: bool = True
    ) -> dict[str, Value]:
        """One value is for both sides."""
        if not hasattr(given, "items"):
            return {} if given is None else dict.fromkeys(SIDES, read(given, where))
        groups = self.groups if by_group else []
        if self._one_pool and (not groups or (set(given) - set(groups)) & set(SIDES)):
            options = f", or one for each of {', '.join(groups)}" if groups[1:] else ""
            raise InputError(
                f"{where}: this layer is one pool, with no sides, so give one value{options}."
            )
        names = groups if self._one_pool else [*SIDES, *groups]
        table = values.table(given, names, f"{where} {'side or group' if groups else 'side'}")
        return {n: read(each, f"{where}.{n}") for n, each in table.items() if each is not None}


def _not_superseded(
    kept: dict[str, Any], entry: Mapping[str, Any], names: _Names
) -> dict[str, Any]:
    """A new target replaces what earlier settings said of the same thing, for the same people."""
    kept = dict(kept)
    for key, others in (("concurrency", ["degrees"]), ("degrees", ["concurrency"])):
        if entry.get(key) is None:
            continue
        covered = names.covered_by(entry[key])
        for other in (*others, "max_partners", "activity_cv"):
            old = kept.get(other)
            old = old if isinstance(old, dict) else dict.fromkeys(SIDES, old)
            if other != "max_partners" or key == "degrees" or 1 in old.values():
                kept[other] = as_written({n: each for n, each in old.items() if n not in covered})
        if key == "degrees" and ("second" in covered or covered.issuperset(names.by_side[0])):
            kept.pop("partners", None)
    return kept


def _cap(value: Any, where: str) -> int | None:
    if math.isinf(values.number(value, where, low=1, infinite=True)):
        return None
    return values.whole(value, where, low=1, high=MOST_PARTNERS)


def _spread(value: Any, where: str) -> float:
    return values.number(value, where, high=5)


def _share(value: Any, where: str) -> float:
    return values.number(value, where, high=1)


def _partnerships(start: Start, name: str, entry: dict[str, Any]) -> Partnerships:
    layer, where = start.equations.layers[name], f"network.{name}"
    names = _Names(start, layer)

    def by_name(key: str, read: Callable[[Any, str], Value]) -> dict[str, Value]:
        return names.read(entry.get(key), read, f"{where}.{key}", by_group=key != "activity_cv")

    casual = _share(entry.get("casual_share", 0), f"{where}.casual_share")
    caps, spreads = by_name("max_partners", _cap), by_name("activity_cv", _spread)
    degrees, concurrency = by_name("degrees", read_shares), by_name("concurrency", _share)
    if casual == 1:
        entry = {"partners": None if degrees or concurrency else 0, "duration": math.inf} | entry
    values.require(
        entry, ["duration"] if degrees or concurrency else ["partners", "duration"], where
    )
    duration = values.number(entry["duration"], f"{where}.duration", above=True, infinite=True)
    partners = by_name("partners", values.number)
    if not hasattr(entry.get("partners"), "items"):
        partners.pop("second", None)
    asked = Asked(partners, caps, degrees, concurrency)
    by_side = spreads.get("first", 0.0), spreads.get("second", 0.0)
    people = start.people(name, list(map(start.groups_on, layer.sides)))
    groups = settle(where, asked, people, by_side)
    return Partnerships(groups, asked, _first_mean(groups, start.counts), duration, casual, by_side)


def _first_mean(groups: Sequence[PartnerGroup], counts: Array) -> float:
    first = [group for group in groups if group.side == 0]
    sizes = [counts[list(group.compartments)].sum() + 1e-12 for group in first]
    return float(f"{np.average([group.partners for group in first], weights=sizes):.12g}")


def check_network(equations: Equations, network: Mapping[str, Partnerships], start: Array) -> None:
    """Refuse a network that the starting population cannot have."""
    joined: set[frozenset[int]] = set()
    for name, settings in network.items():
        layer, where = equations.layers[name], f"network.{name}"
        pairs = {frozenset((a, b)) for a in layer.first for b in layer.second}
        if pairs & joined:
            raise InputError(f"{where} joins the same people as another layer with a network.")
        joined |= pairs
        first, second = (int(size) for size in side_sizes(layer, start))
        if first and second:
            for group in settings.groups:
                others = first if group.side else second - layer.one_pool
                _check_mean(settings, group, others, where)
        if settings.graph is not None:
            _check_graph(settings, settings.graph, layer, start, f"{where}.edges")


def _check_mean(settings: Partnerships, group: PartnerGroup, others: int, where: str) -> None:
    is_alone, given = len(settings.on_side(group.side)) == 1, settings.asked.partners
    asked = f"{where}.partners" + (f" = {given['first']:g}" if "first" in given else "")
    if not given:
        asked = f"the mean of {where}.degrees, {settings.partners:.3g},"
    is_first = is_alone and not group.side and given.keys() <= {"first"}
    who = f"the {SIDES[group.side]} side" if is_alone else group.label
    gives = f"{asked} gives {who} {group.partners:.4g} partners each,"
    if group.partners > others * (1 + 1e-12):
        raise InputError(
            f"{f'{asked},' if is_first else gives} but the other side has only {others} people."
        )
    if group.shares or group.partners <= group.cap * (1 + 1e-12):
        return
    if is_first:
        raise InputError(f"{asked} is above max_partners = {group.cap}.")
    if not is_alone and given.keys().isdisjoint(group.names):
        example = ", ".join(f"{n} = ..." for g in settings.on_side(group.side) for n in g.names)
        mend = (
            "That is their share, by the contact that the model gives them. Raise their cap, or "
            f"give each group's number, as in partners = {{ {example} }}."
        )
    elif settings.has_targets or not (is_alone and group.side):
        mend = "Raise the cap."
    else:
        mend = (
            "Lower partners, raise the cap, or cap one side only, as in max_partners = "
            f"{{ first = {group.cap} }}."
        )
    raise InputError(f"{gives} above max_partners = {group.cap}. {mend}")


def _check_graph(
    settings: Partnerships, graph: Graph, layer: Layer, start: Array, where: str
) -> None:
    edges = graph.edges
    if graph.nodes is None and (fault := fault_in(edges, layer, start)):
        raise InputError(f"{where}: {fault}.")
    by_compartment = np.full(len(start), np.inf)
    for group in settings.groups:
        by_compartment[list(group.compartments)] = group.cap
    if graph.nodes is None:
        caps = by_compartment[np.searchsorted(np.cumsum(start), edges, side="right")]
    else:  # whose groups may be drawn afresh in each run
        by_side = [by_compartment[list(side)].max() for side in (layer.first, layer.second)]
        caps = np.array(by_side)[graph.nodes.sides[edges].astype(int)]
    degrees = np.bincount(edges.ravel(), minlength=1)[edges]
    if (degrees > caps).any():
        at = np.unravel_index((degrees - caps).argmax(), edges.shape)
        person = int(edges[at])
        who = graph.nodes.labels[person] if graph.nodes else graph.labels.get(person, person)
        raise InputError(
            f"{where}: person {who} has {degrees[at]} partners, which exceeds max_partners = "
            f"{caps[at]:g}."
        )
