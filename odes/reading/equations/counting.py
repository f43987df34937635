"""States that hold no people, but the dead or a running total."""

import re
from collections import defaultdict
from collections.abc import Collection

from odes.declaration.roles import guess
from odes.reading.equations import sums
from odes.reading.equations.collecting import Collected
from odes.reading.equations.system import Doubt, System, Transfer, listing


def _may_be_the_dead(system: System, state: str) -> bool:
    """By its name, where the equations cannot tell. That reading is always an open question."""
    names = state, system.labels.get(state, "")
    # Beside the recovered, a D is the dead. Alone, it is as likely to be the diagnosed.
    has_recovered = any(other not in (state, *system.read) for other in system.slopes)
    is_d = has_recovered and bool(re.fullmatch(r"[Dd](\d*|_\w+)", state))
    return is_d or any(guess("compartment", name) for name in names)


def may_be_counting(
    system: System, collected: Collected, infected: Collection[str], declared: list[str]
) -> list[str]:
    """The states that nobody leaves, and that are in no total of people; the likeliest last."""
    algebra, people = collected.algebra, set[str]()
    for shape, column in collected.by_shape.items():
        for state in algebra.states_in(shape):
            is_parent = algebra.degree(shape) == 1 and shape == algebra.of(state)
            if is_parent or min(column.get(state, {0: 0}).values()) < 0:
                people.add(state)
    for terms in algebra.denominators.values():
        members = [s for p, n in terms.items() if n > 0 for s in algebra.states_in(p)]
        people.update(members if len(members) > 1 else ())

    def fits(state: str) -> bool:
        if state in declared or state not in collected.read:
            return True
        is_unmatched = all(collected.net.get(p, 0) > 0 for p in collected.equations[state])
        is_likely = _may_be_the_dead(system, state) or is_unmatched
        return is_likely and state not in people and state not in infected

    fitting = filter(fits, system.slopes)
    return sorted(fitting, key=lambda s: (s in declared, _may_be_the_dead(system, s)))


def find_counters(
    system: System,
    transfers: list[Transfer],
    candidates: list[str],
    infected: Collection[str],
    read: Collection[str],
) -> list[str]:
    """Those fed from nowhere or named for counting; with recruitment, all that only fill."""
    moved_into = {transfer.target for transfer in transfers if transfer.source}
    recruited = {t.target for t in transfers if t.replaced or not t.source}
    is_open = bool(recruited - {*candidates, *infected})
    counters, unsure = [], []
    for state in candidates:
        is_named = _may_be_the_dead(system, state) and state not in infected
        if state in system.restored or state not in moved_into | recruited:
            continue
        if (
            is_named
            or state not in moved_into
            or (is_open and state not in read and not system.restored)
        ):
            counters.append(state)
            if state in moved_into:
                unsure.append(state)
    if unsure:
        others = [state for state in counters if state not in unsure]
        system.doubts.append(
            Doubt(
                f"nobody leaves {listing(unsure)}, so that is taken to count the dead",
                "those people are alive",
                f"counters = {counters}".replace("'", '"'),
                f"counters = {others}".replace("'", '"'),
                {"counters": others},
            )
        )
    return counters


def with_tallies(transfers: list[Transfer], counters: Collection[str]) -> list[Transfer]:
    """A running total whose rate is that of some events counts those very events."""
    result, having = list(transfers), defaultdict(list)
    for place, transfer in enumerate(transfers):
        if transfer.source or transfer.target not in counters:
            having[next(iter(transfer.rate), None)].append(place)
    spent = set[int]()
    for place, total in enumerate(transfers):
        if total.source or total.target not in counters:
            continue
        rest, counted = total.rate, []
        for other in [other for product in total.rate for other in having[product]]:
            event = result[other]
            fits = all(0 < n / rest.get(p, -n) <= 1 + 1e-9 for p, n in event.rate.items())
            if fits and total.target not in event.counted_in:
                rest = sums.minus(rest, event.rate)
                counted.append(other)
        if not rest:
            spent.add(place)
            for other in counted:
                also = (*result[other].counted_in, str(total.target))
                result[other] = result[other]._replace(counted_in=also)
    return [transfer for place, transfer in enumerate(result) if place not in spent]
