"""One run's people, infections and partnerships, as tables and graphs made from its log."""

import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from abm.shared.by_hand import REMOVED, Change
from abm.shared.log import CASUAL, CONTACTS, ENTERED, INFECTED, LEFT, MOVED, PAIRED, PARTED, Log
from abm.shared.newick import Sample, newick_of, phylogeny_of
from odes import values
from odes.declaration.equations import Route
from odes.declaration.parts import NOBODY, Kind
from odes.errors import pick
from odes.scenario.scenario import Scenario
from odes.values import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LIFE = ENTERED, MOVED, INFECTED, LEFT


def _named(codes: Array, names: Sequence[str | None], nobody: str | None = None) -> Array:
    return np.array([*names, nobody], dtype=object)[codes]


def _categories(codes: Array, names: list[str]) -> pd.Categorical:
    """names[code] for each code, missing where the code is NOBODY."""
    distinct = list(dict.fromkeys(names))
    lookup = np.array([*(distinct.index(name) for name in names), NOBODY], dtype=np.int16)
    return pd.Categorical.from_codes(lookup[codes], distinct)


def _maybe(numbers: Array) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(numbers.astype(np.int64), numbers == NOBODY)


def _node(person: int, times_infected: int) -> Hashable:
    return person if times_infected == 1 else (person, times_infected)


class History:
    """One run's individuals. People are numbered from 0, the first in order of compartment."""

    def __init__(
        self,
        scenario: Scenario,
        log: Log,
        year: float,
        labels: Mapping[int, Hashable],
        attributes: Mapping[str, Mapping[int, Any]] | None = None,
        by_hand: Sequence[Change] = (),
    ) -> None:
        self._scenario = scenario
        self._equations = scenario.equations
        self._log = log
        self._year = year
        self._labels = labels
        self._attributes = attributes or {}  # by name, then by person
        equations = scenario.equations
        # Both by cause: the flows, and then the changes by hand.
        self._routes = [equations.routes[r] if r != NOBODY else None for r in equations.route_of]
        self._routes += [change if isinstance(change, Route) else None for change in by_hand]
        self._events = [flow.name for flow in equations.flows]
        self._events += ["infection" if isinstance(c, Route) else c.name for c in by_hand]

    def people(self) -> pd.DataFrame:
        """Everyone who was ever there, with their last compartment and first infection.

        In a subclass of `HIVModel`, it also has the last value of each attribute of your own.
        """
        people = self._people(self._year)
        for name, by_person in self._attributes.items():
            people[f"own:{name}" if name in people else name] = pd.Series(by_person)
        return people

    def _founders(self) -> Array:
        """The compartment of each person who was there at the start."""
        return np.repeat(np.arange(len(self._scenario.initial)), self._scenario.start.astype(int))

    def _people(self, year: float) -> pd.DataFrame:
        equations = self._equations
        rows = self._log.read(_LIFE, year)
        founders = self._founders()
        entered, left = rows[rows["what"] == ENTERED], rows[rows["what"] == LEFT]
        entered_at = np.concatenate(
            [np.full(len(founders), self._scenario.start_year), entered["year"]]
        )
        size = len(entered_at)
        compartment = np.concatenate([founders, entered["compartment"]])
        latest = np.full(size, NOBODY)
        np.maximum.at(latest, rows["person"], np.arange(len(rows)))
        compartment[latest >= 0] = rows["compartment"][latest[latest >= 0]]

        infected_at, infected_by = np.full(size, np.nan), np.full(size, NOBODY)
        came_infected = equations.infected[np.concatenate([founders, entered["compartment"]])]
        infected_at[came_infected] = entered_at[came_infected]
        cases = rows[rows["what"] == INFECTED]
        cases = cases[np.unique(cases["person"], return_index=True)[1]]
        cases = cases[np.isnan(infected_at[cases["person"]])]
        infected_at[cases["person"]], infected_by[cases["person"]] = cases["year"], cases["other"]

        left_at, reason = np.full(size, np.nan), np.full(size, NOBODY)
        reasons = [*self._events, REMOVED]
        left_at[left["person"]], reason[left["person"]] = left["year"], left["cause"] % len(reasons)
        columns = {
            "group": _categories(compartment, [c.group for c in equations.compartments]),
            "stage": _categories(compartment, [c.stage for c in equations.compartments]),
            "compartment": _categories(compartment, list(equations.names)),
            "entered_at": entered_at,
            "infected_at": infected_at,
            "infected_by": _maybe(infected_by),
            "left_at": left_at,
            "left_because": _categories(reason, reasons),
        }
        people = pd.DataFrame(columns).rename_axis("person")
        return people.assign(label=self._labelled(people.index)) if self._labels else people

    def _labelled(self, numbers: Any) -> Array:
        """As objects, or a missing one would turn whole numbers into floats."""
        return np.fromiter(map(self._labels.get, numbers.tolist()), object, len(numbers))

    def _with_labels(self, table: pd.DataFrame, *roles: str) -> pd.DataFrame:
        roles = roles if self._labels else ()
        return table.assign(**{f"{role}_label": self._labelled(table[role]) for role in roles})

    def _label_nodes(self, graph: nx.Graph) -> None:
        for node, data in graph.nodes(data=True) if self._labels else ():
            if (number := data.get("person", node)) in self._labels:
                data["label"] = self._labels[number]

    def events(self) -> pd.DataFrame:
        """Every event of every life, in order: arrivals, moves, infections and departures.

        `from` and `to` are compartments, and missing for the outside. `other` is the infector.
        People who were there at the start have no row for that.
        """
        rows, founders = self._log.read(_LIFE, self._year), self._founders()
        person, cause, is_arrival = rows["person"], rows["cause"], rows["what"] == ENTERED
        before = pd.Series(rows["compartment"]).groupby(person).shift().to_numpy(copy=True)
        is_first = np.isnan(before)
        before[is_first & ~is_arrival] = founders[person[is_first & ~is_arrival]]
        before[is_arrival] = NOBODY
        after = np.where(rows["what"] == LEFT, NOBODY, rows["compartment"])
        event = _named(cause, self._events, "campaign")
        departures = [k for k, f in enumerate(self._equations.flows) if f.kind is Kind.DEPARTURE]
        event[is_arrival & np.isin(cause, departures)] = "recruitment"  # in a leaver's place
        columns = {
            "year": rows["year"],
            "person": person,
            "event": event,
            "from": _named(before.astype(int), self._equations.names),
            "to": _named(after, self._equations.names),
            "other": _maybe(rows["other"]),
            "layer": _named(cause, [route and route.layer for route in self._routes]),
        }
        return self._with_labels(pd.DataFrame(columns), "person", "other")

    def _contacts(self, rows: Array) -> pd.Categorical:
        """Only a declared contact has a kind, and in a well-mixed layer that is casual."""
        declared = [k for k, f in enumerate(self._equations.flows) if f.kind is Kind.CONTACT]
        kinds = np.where(np.isin(rows["cause"], declared), CASUAL, NOBODY)
        on_network = np.isin(rows["cause"], self._scenario.flows_on_network)
        return _categories(np.where(on_network, rows["contact"], kinds), list(CONTACTS))

    def infections(self) -> pd.DataFrame:
        """Each transmission: when, who to whom, their groups at the time, and the layer.

        `contact` is "partnership", "casual" or "dated". An infected birth has the layer
        "mother-to-child", and no infector or contact. One made by hand has what `Person.infect`
        was given.
        """
        rows = self._log.read((ENTERED, INFECTED), self._year)
        routes = list(dict.fromkeys([*self._equations.routes, *filter(None, self._routes)]))
        places = {route: place for place, route in enumerate(routes)}
        by_cause = [places[route] if route else NOBODY for route in self._routes]
        route = np.array([*by_cause, NOBODY])[rows["cause"]]
        transmitted = (rows["what"] == INFECTED) | (route != NOBODY)
        rows, route = rows[transmitted], route[transmitted]
        table = pd.DataFrame(
            {
                "year": rows["year"],
                "infector": _maybe(rows["other"]),
                "infectee": rows["person"],
                "infector_group": _categories(route, [r.source for r in routes]),
                "infectee_group": _categories(route, [r.target for r in routes]),
                "layer": _categories(route, [r.layer for r in routes]),
            }
        )
        return self._with_labels(table, "infector", "infectee").assign(contact=self._contacts(rows))

    def transmission_tree(self) -> nx.DiGraph:
        """A forest, with a node for each infection and an edge from the infector's.

        A person's first infection is the node `number`, their second `(number, 2)`, and so on.
        Nodes have `person`, `infected_at` and `group`, as it was then. Edges have the columns
        of `infections()` that say when and how.
        """
        equations, tree = self._equations, nx.DiGraph()
        present: dict[int, Hashable] = {}  # each person's latest infection
        times_infected = Counter[int]()

        def add(person: int, year: float, compartment: int) -> Hashable:
            times_infected[person] += 1
            node = present[person] = _node(person, times_infected[person])
            group = equations.compartments[compartment].group
            tree.add_node(node, person=person, group=group, infected_at=year)
            return node

        founders = self._founders()
        for person in np.flatnonzero(equations.infected[founders]).tolist():
            add(person, self._scenario.start_year, founders[person])
        rows = self._log.read((ENTERED, INFECTED), self._year)
        rows = rows[equations.infected[rows["compartment"]]]
        for year, person, infector, _, cause, compartment, _ in rows.tolist():
            node = add(person, year, compartment)
            if infector != NOBODY and (route := self._routes[cause]):
                tree.add_edge(
                    present[infector],
                    node,
                    year=year,
                    layer=route.layer,
                    infector_group=route.source,
                    infectee_group=route.target,
                )
        self._label_nodes(tree)
        return tree

    def newick(self) -> str:
        """`transmission_tree()` as Newick text, with a line for each first case.

        Every node is an infection, and is labelled as `p12` for person 12, or `p12-2` for their
        second. Its branch is the years since the infector's own infection, or since the start.
        """
        return newick_of(self.transmission_tree(), self._scenario.start_year)

    def phylogeny(
        self, sampled: float = 1, event: str | None = None, *, seed: int | None = None
    ) -> str:
        """The ancestry of sampled infections, as Newick text: a binary tree for each first case.

        Lineages split at the times of transmission, and the root's branch is the years since the
        start. A tip's label has the person, group and year, as in `p12|FSWs|3.25`. Someone who
        passes on the infection after being sampled is a tip on a branch of length 0.

        Args:
            sampled: The chance that an infection is sampled.
            event: Sample at this event, such as "treatment", and leave out those who never have it.
                By default, each is sampled when it ends, or when the run does.
            seed: For the sampling.

        Returns:
            A line for each first case that has a sample among its descendants.
        """
        chance = values.number(sampled, "sampled", high=1)
        name = (
            None
            if event is None
            else pick(event, dict.fromkeys([*self._events, "campaign"]), "event")
        )
        rng = np.random.default_rng(None if seed is None else values.whole(seed, "seed"))
        samples = {
            node: each for node, each in self._samples(name).items() if rng.random() < chance
        }
        return phylogeny_of(self.transmission_tree(), samples, self._scenario.start_year)

    def _samples(self, event: str | None) -> dict[Hashable, Sample]:
        """When each infection could be sampled, by its node in `transmission_tree`."""
        infected, founders = self._equations.infected.tolist(), self._founders().tolist()
        groups = [compartment.group for compartment in self._equations.compartments]
        cases = {person: place for person, place in enumerate(founders) if infected[place]}
        times_infected, events = Counter(cases.keys()), [*self._events, "campaign"]
        samples: dict[Hashable, Sample] = {}

        def sample(person: int, year: float) -> None:
            node = _node(person, times_infected[person])
            samples.setdefault(node, Sample(year, groups[cases[person]]))

        for year, person, _, what, cause, place, _ in self._log.read(_LIFE, self._year).tolist():
            is_a_case = what != LEFT and infected[place]
            if is_a_case and person not in cases:
                times_infected[person] += 1
                cases[person] = place
            if person in cases and (events[cause] == event if event else not is_a_case):
                sample(person, year)
            if is_a_case:
                cases[person] = place
            else:
                cases.pop(person, None)
        for person in () if event else cases:
            sample(person, self._year)
        return samples

    def partnerships(self) -> pd.DataFrame:
        """Every partnership, with `ended_at` missing for those that still last."""
        rows = self._log.read((PAIRED, PARTED), self._year)
        # A stable sort by couple leaves each start just before its own end.
        rows = rows[np.lexsort((rows["other"], rows["person"]))]
        ends = np.append(np.where(rows["what"] == PARTED, rows["year"], np.nan), np.nan)[1:]
        starts = rows["what"] == PAIRED
        columns = {
            "layer": _categories(rows["cause"][starts], list(self._scenario.network)),
            "first": rows["person"][starts],
            "second": rows["other"][starts],
            "formed_at": rows["year"][starts],
            "ended_at": ends[starts],
        }
        table = pd.DataFrame(columns).sort_values("formed_at", kind="stable", ignore_index=True)
        return self._with_labels(table, "first", "second")

    def snapshot(self, year: float | None = None) -> nx.Graph:
        """The living and their partnerships.

        Args:
            year: By default, the latest.

        Returns:
            A graph whose nodes are people's numbers.
        """
        when = (
            self._year
            if year is None
            else values.number(year, "year", low=self._scenario.start_year, high=self._year)
        )
        counters = [c.name for c in self._equations.compartments if c.counter]
        people = self._people(when)
        living = people[people.left_at.isna() & ~people.compartment.isin(counters)]
        graph = nx.Graph(year=when)
        graph.add_nodes_from(living[["group", "stage", "compartment"]].to_dict("index").items())
        pairs = self.partnerships()
        graph.add_edges_from(
            (row.first, row.second, {"layer": row.layer, "formed_at": row.formed_at})
            for row in pairs[(pairs.formed_at <= when) & ~(pairs.ended_at <= when)].itertuples()
        )
        self._label_nodes(graph)
        return graph

    def write_graphml(self, path: str | os.PathLike[str], year: float | None = None) -> None:
        """Save `snapshot(year)` for Gephi, igraph or Cytoscape.

        Args:
            path: The file to write.
            year: By default, the latest.
        """
        graph = self.snapshot(year)
        for _, data in graph.nodes(data=True):
            if "label" in data:
                data["label"] = str(data["label"])
        for *_, data in (*graph.nodes(data=True), *graph.edges(data=True)):
            texts = {key: value for key, value in data.items() if isinstance(value, str)}
            data.update({key: values.for_xml(text) for key, text in texts.items()})
        nx.write_graphml(graph, values.path(path, "path"))

    def draw_network(self, year: float | None = None, *, near_cases: bool = False) -> "Figure":
        """Draw `snapshot(year)`, by group and infection.

        Args:
            year: By default, the latest.
            near_cases: Whether to leave out people whom no chain of partners links to a case.

        Returns:
            The Matplotlib figure.
        """
        from abm.shared.graph_drawing import draw_network

        near = values.switch(near_cases, "near_cases")
        return draw_network(self.snapshot(year), self._scenario, near_cases=near)

    def draw_lives(self, people: Iterable[int] | None = None) -> "Figure":
        """Draw a line for each life, coloured by group and stage.

        Args:
            people: Their numbers. By default, 40 of the most eventful lives.

        Returns:
            The Matplotlib figure.
        """
        from abm.shared.life_drawing import draw_lives

        return draw_lives(self.events(), self._founders(), people, self._scenario, self._year)

    def draw_tree(self) -> "Figure":
        """`transmission_tree()` as a Matplotlib figure, with time from left to right."""
        from abm.shared.graph_drawing import draw_tree

        return draw_tree(self.transmission_tree(), self._scenario)
