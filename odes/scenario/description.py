"""A scenario's parts in words and facts, so that a misreading shows."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from odes.declaration.parts import Declaration, Layer
from odes.scenario.dated import Dated
from odes.scenario.durations import Duration
from odes.scenario.graphs import Graph
from odes.scenario.partnerships import Partnerships, side_sizes
from odes.scenario.schedule import Schedule
from odes.values import Array


class Phrase(NamedTuple):
    words: str
    plural: str = ""  # for several of its kind, after their number


def structure(
    schedule: Schedule, network: Mapping[str, Partnerships], durations: Mapping[str, Duration]
) -> list[Phrase]:
    """The trends, networks, stage durations and interventions."""
    phrases = []
    for name, trend in schedule.trends.items():
        shown = {} if name in schedule.forcings else trend.points
        points = ", ".join(f"{value:g} in {year:g}" for year, value in shown.items())
        phrases.append(Phrase(f"a trend in {name} ({points or 'as in the equations'})", "trends"))
    for name, layer in network.items():
        given = [f"{k} = {v}" for k, v in layer.settings().items() if v and k != "contacts"]
        settings = f" ({', '.join(given)})" if given else ""
        kind = "a supplied graph" if layer.graph else "a network"
        kind = f"{layer.contacts} contacts" if layer.contacts else kind
        phrases.append(Phrase(f"{kind} in layer {name}{settings}", "networks"))
    for name, law in durations.items():
        begun = ", in progress at the start" if law.stationary else ""
        words = f"{law.distribution} waits for {name} (shape {law.shape:g}{begun})"
        phrases.append(Phrase(words, "stage durations"))
    for change in schedule.interventions:
        words = f"{change.name or 'an intervention'} in year {change.year:g} ({change.words})"
        phrases.append(Phrase(words, "interventions"))
    return phrases


def partners_table(network: Mapping[str, Partnerships]) -> pd.DataFrame:
    """Each group's mean partners at the start."""
    rows = [
        (name, group_name, group.partners)
        for name, layer in network.items()
        for group in layer.groups
        for group_name in (() if layer.is_replayed else group.names)
    ]
    return pd.DataFrame(rows, columns=["layer", "group", "partners"])


def partners_words(network: Mapping[str, Partnerships]) -> Iterator[str]:
    for name, layer in network.items():
        if layer.partners:
            each = ", ".join(f"{group.partners:.3g} for {group.label}" for group in layer.groups)
            yield f"In layer {name}, the mean number of partners is {each}."


def parameter_table(
    model: Declaration, values: Mapping[str, float], sources: Mapping[str, str]
) -> pd.DataFrame:
    """`sources` are those that are not the model's own."""
    rows = [
        (name, values[name], declared.unit, declared.meaning, sources.get(name, declared.source))
        for name, declared in model.parameters.items()
    ]
    return pd.DataFrame(rows, columns=["parameter", "value", "unit", "meaning", "source"])


def graph_facts(graph: Graph, layer: Layer, start: Array) -> dict[str, Any]:
    first, second = (int(size) for size in side_sizes(layer, start))
    ends = len(graph.edges) * (1 + layer.one_pool)
    return {
        "people": first if layer.one_pool else first + second,
        "first_side": first,
        "second_side": None if layer.one_pool else second,
        "partnered": len(np.unique(graph.edges)),
        "partnerships": len(graph.edges),
        "mean_degree": ends / max(first, 1),
        "rows": graph.rows,
        "merged": graph.merged,
        "ignored": graph.ignored,
        "read_as": graph.reading,
    }


def contact_facts(graph: Graph, dated: Dated, start_year: float) -> dict[str, Any]:
    return {
        "merged": graph.rows - graph.ignored - len(dated.years),
        "contacts": dated.within_run,
        "contacts_after_the_end": len(dated.years) - dated.within_run,
        "last_contact_year": float(dated.years[: dated.within_run].max(initial=start_year)),
    }


def graph_words(name: str, facts: dict[str, Any]) -> str:
    first, second, count = facts["first_side"], facts["second_side"], facts["partnerships"]
    if "contacts" in facts:
        return _contact_words(name, facts)
    people = f"{first:,} people, with a mean degree of {facts['mean_degree']:.4g}"
    if second is not None:
        people = (
            f"{first:,} people on the first side and {second:,} on the second, with mean degrees "
            f"of {facts['mean_degree']:.4g} and {count / max(second, 1):.4g}"
        )
    return (
        f"The graph for {name} has {count:,} partnerships among {people}. Of its {facts['rows']:,} "
        f"rows, {facts['merged']:,} repeats were merged and {facts['ignored']:,} ignored. Values "
        f"were read as {facts['read_as']}."
    )


def _contact_words(name: str, facts: dict[str, Any]) -> str:
    first = facts["first_side"]
    second = facts["second_side"]
    later = facts["contacts_after_the_end"]
    people = f"{first:,} people" + (
        f" on the first side and {second:,} on the second" if second else ""
    )
    unused = f" {later:,} more come after the end." if later else ""
    if facts["merged"]:
        unused += f" {facts['merged']:,} rows list a contact the other way round, and were merged."
    if facts["ignored"]:
        unused += f" {facts['ignored']:,} rows were ignored."
    return (
        f"Layer {name} replays {facts['contacts']:,} {facts['order']} contacts among {people}, up "
        f"to year {facts['last_contact_year']:.6g}.{unused} At the start, one transmits with a "
        f"chance of up to {facts['highest_chance']:.3g}. Values were read as {facts['read_as']}."
    )
