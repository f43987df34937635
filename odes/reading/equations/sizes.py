"""How many people there are to a value of 1 in each state."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from odes.errors import InputError
from odes.reading.equations.collecting import Collected, connected
from odes.reading.equations.keys import Keys, known
from odes.reading.equations.system import System, listing


class Sizes(NamedTuple):
    by_state: dict[str, float]
    populations: dict[str, list[str]]  # by their keys in `people`, if that is a table


def groups_of(system: System, keys: Keys) -> dict[str, list[str]]:
    """As given, with each restored class in the group of those that it was restored from."""
    return _with_restored(system, keys.parts("groups", system.slopes))


def groups_by_index(system: System, counters: Collection[str]) -> dict[str, list[str]]:
    """A group for each value of the states' index, and one for any people who have no index."""
    kept = {
        name: [s for s in states if s in system.slopes] for name, states in system.groups.items()
    }
    groups = _with_restored(system, kept)
    placed = {*counters, *(state for states in groups.values() for state in states)}
    if groups and (others := [state for state in system.slopes if state not in placed]):
        groups.setdefault("others", []).extend(others)
    return groups


def _with_restored(system: System, given: Mapping[str, list[str]]) -> dict[str, list[str]]:
    groups = {name: list(states) for name, states in given.items()}
    listed = {state for states in groups.values() for state in states}
    for states in groups.values():
        states += [n for n, like in system.restored.items() if like in states and n not in listed]
    return groups


def sizes_of(system: System, collected: Collected, keys: Keys) -> Sizes:
    states = list(system.slopes)
    if not isinstance(keys.people, dict):
        return Sizes(dict.fromkeys(states, keys.people or 1.0), {})
    members = {state: [state] for state in states} | groups_of(system, keys)
    sizes, key_of = dict[str, float](), dict[str, str]()
    for name, people in keys.people.items():
        key = known(name, members, "compartment or group in people")
        sizes |= dict.fromkeys(members[key], people)
        key_of |= dict.fromkeys(members[key], key)
    links = [link[:2] for link in collected.passes if not {*link[:2]} <= sizes.keys()]
    populations: dict[str, list[str]] = {}
    for part in connected(states, [*links, *system.restored.items()]):
        said = [state for state in part if state in key_of]
        if len({sizes[state] for state in said}) != 1:
            fault = "different sizes" if said else "no size"
            raise InputError(f"`people` gives {listing(part)} {fault}; give each of them one.")
        sizes |= dict.fromkeys(part, sizes[said[0]])
        populations.setdefault(key_of[said[0]], []).extend(part)
    joined = [link[:2] for link in collected.passes]
    is_apart = len(connected(states, [*joined, *system.restored.items()])) == len(populations)
    in_order = {key: populations[key] for key in key_of.values() if key in populations}
    return Sizes(sizes, in_order if is_apart else {})
