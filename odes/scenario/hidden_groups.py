"""Classes that differ in contact, within what the model calls one group."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from odes.errors import InputError
from odes.scenario.contact import classes_within
from odes.scenario.network_settings import Start
from odes.scenario.partnerships import Partnerships
from odes.scenario.scenario import Scenario
from odes.scenario.targets import People, settle

_MATTERS = 1.05  # the ratio of one class's contact to another's


class HiddenGroups(NamedTuple):
    layer: str
    group: str
    classes: list[People]  # with the most contact first
    partners: float  # the group's mean
    theirs: Partnerships | None  # if each class were a group; None if no such network can be


def hidden_groups(scenario: Scenario) -> Iterator[HiddenGroups]:
    """A group that is given its own number of partners is taken to be meant as one."""
    equations = scenario.equations
    start = Start(equations, scenario.start, scenario.vector)
    for name, layer in scenario.network.items():
        if not layer.partners or layer.casual_share == 1:
            continue
        classes = [
            [
                each
                for group in start.groups_on(side)
                for each in classes_within(equations, group, start.counts.__getitem__)
            ]
            for side in equations.layers[name].sides
        ]
        people = start.people(name, classes)
        for law in layer.groups:
            for group in (
                n for n in law.names if n not in layer.asked.partners | layer.asked.degrees
            ):
                within = [each for each in people[law.side] if each.group == group]
                within.sort(key=lambda each: -each.contact)
                if within[0].contact > _MATTERS * within[-1].contact:
                    yield HiddenGroups(name, group, within, law.partners, _apart(layer, people))


def _apart(layer: Partnerships, people: list[list[People]]) -> Partnerships | None:
    try:
        groups = settle("", layer.asked, people, layer.spreads)
    except InputError:
        return None
    fits = all(group.shares or group.partners <= group.cap for group in groups)
    return replace(layer, groups=groups) if fits else None
