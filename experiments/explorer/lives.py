"""One run's people, as the page plays them back: everyone, or those whom the outbreak touches."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from abm.shared.history import History
from odes import Scenario
from odes.values import Array

_ALL_UP_TO = 3000  # people, in the whole run
_MOST_PEOPLE, _MOST_ROWS = 2000, 60_000  # that are sent otherwise: rows are events and couples


def bands(case: Scenario) -> list[str]:
    """The groups, with those who pair side by side."""
    equations, links = case.equations, nx.Graph()
    links.add_nodes_from(equations.groups)
    for layer in equations.layers.values():
        first, second = (
            [equations.compartments[c].group for c in side] for side in (layer.first, layer.second)
        )
        links.add_edges_from((a, b) for a in first for b in second if a != b)
    order = list(nx.utils.cuthill_mckee_ordering(links))
    return min(order, order[::-1], key=lambda groups: equations.groups.index(groups[0]))


def _places(couples: pd.DataFrame, people: int, end: float) -> Array:
    """From 0 to 1, across the page: beside their longest partner, so that lines are short."""
    places, is_placed = np.random.default_rng(0).random(people), np.zeros(people, dtype=bool)
    longest = np.argsort(couples.formed_at - couples.ended_at.fillna(end), kind="stable")
    for a, b in couples[["first", "second"]].to_numpy()[longest].tolist():
        if not (is_placed[a] and is_placed[b]):
            places[a] = places[b] = places[b if is_placed[b] else a]
            is_placed[a] = is_placed[b] = True
    return places.round(3)


def _touched(case: Scenario, events: pd.DataFrame, couples: pd.DataFrame, founders: Array) -> Array:
    """The cases and their partners while infected, in the order in which the outbreak met them."""
    infected = np.append(case.equations.infected, False)
    is_case = infected[pd.Index(case.equations.names).get_indexer(events["to"])]
    first_cases = pd.Series(case.start_year, np.flatnonzero(infected[founders]), dtype=float)
    since = (
        pd.concat([first_cases, events[is_case].set_index("person").year]).groupby(level=0).min()
    )
    met = [since]
    for own, other in (("first", "second"), ("second", "first")):
        caught = couples[own].map(since)
        during = couples.ended_at.fillna(np.inf) > caught
        met.append(
            pd.Series(
                np.maximum(caught, couples.formed_at)[during].to_numpy(), couples[other][during]
            )
        )
    return pd.concat(met).groupby(level=0).min().sort_values(kind="stable").index.to_numpy(int)


def _shown(
    case: Scenario, events: pd.DataFrame, couples: pd.DataFrame, founders: Array, people: int
) -> Array:
    """Their numbers, in order."""
    if people <= _ALL_UP_TO and len(events) + len(couples) <= _MOST_ROWS:
        return np.arange(people)
    touched = _touched(case, events, couples, founders)[:_MOST_PEOPLE]
    owners = np.concatenate([events.person, couples["first"], couples["second"]]).astype(int)
    rows = np.bincount(owners, minlength=people)[touched].cumsum()
    return np.sort(touched[: max(np.searchsorted(rows, _MOST_ROWS), 1)])


def lives(history: History, case: Scenario) -> dict[str, Any]:
    """People are given by their place in `numbers`."""
    events, couples = history.events(), history.partnerships()
    founders = np.repeat(np.arange(len(case.initial)), case.start.astype(int))
    people = len(founders) + int(events["from"].isna().sum())
    numbers = _shown(case, events, couples, founders, people)
    place = np.full(people + 1, -1)  # the last is for nobody
    place[numbers] = np.arange(len(numbers))
    events = events[place[events.person.to_numpy(int)] >= 0]
    couples = couples.assign(
        **{end: place[couples[end].to_numpy(int)] for end in ("first", "second")}
    )
    couples = couples[(couples["first"] >= 0) & (couples["second"] >= 0)].reset_index(drop=True)
    kinds, names = pd.factorize(events.event + (" (" + events.layer + ")").fillna(""))
    return {
        "everyone": people,
        "numbers": numbers.astype(float),
        "start": np.bincount(
            founders[numbers[numbers < len(founders)]], minlength=len(case.initial)
        ),
        "places": _places(couples, len(numbers), case.end),
        "event_names": list(names),
        "events": {
            "year": events.year.to_numpy().round(4),
            "person": place[events.person.to_numpy(int)].astype(float),
            "event": kinds.astype(float),
            "to": pd.Index(case.equations.names).get_indexer(events["to"]).astype(float),
            "other": place[events.other.fillna(-1).to_numpy(int).clip(-1)].astype(float),
        },
        "couples": {
            "first": couples["first"].to_numpy(dtype=float),
            "second": couples["second"].to_numpy(dtype=float),
            "from": couples.formed_at.to_numpy().round(4),
            "until": couples.ended_at.fillna(case.end + 1).to_numpy().round(4),
        },
    }
