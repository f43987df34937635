"""Say back what was read of each supplied graph, so that a misreading shows."""

from typing import Any

import numpy as np

from odes.scenarios.dated import highest_chance
from odes.scenarios.partnerships import side_sizes
from odes.scenarios.spec import Spec


def graph_facts(spec: Spec) -> dict[str, dict[str, Any]]:
    facts = {}
    for name, graph in spec.graphs.items():
        layer = spec.equations.layers[name]
        first, second = (int(size) for size in side_sizes(layer, spec.start))
        ends = len(graph.edges) * (1 + layer.one_pool)
        facts[name] = {
            "people": first + second * (not layer.one_pool),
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
        if dated := spec.dated.get(name):
            chance = highest_chance(spec.equations, name, dated, spec.start, spec.vector)
            facts[name] |= {
                "merged": 0,
                "contacts": len(dated.years),
                "contacts_after_the_end": dated.left_out,
                "last_contact_year": float(dated.years.max(initial=spec.start_year)),
                "order": spec.network[name].contacts,
                "highest_chance": chance,
            }
    return facts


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
    unused = f" {later:,} more come after the end." * bool(later)
    unused += f" {facts['ignored']:,} rows were ignored." * bool(facts["ignored"])
    return (
        f"Layer {name} replays {facts['contacts']:,} {facts['order']} contacts among {people}, up "
        f"to year {facts['last_contact_year']:.6g}.{unused} At the start, one transmits with a "
        f"chance of up to {facts['highest_chance']:.3g}. Values were read as {facts['read_as']}."
    )
