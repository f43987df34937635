"""What equal equations leave open, what was taken for it, and the key that says otherwise."""

from collections.abc import Iterator

import sympy

from odes.conversion.keys import Keys
from odes.conversion.replacement import balanced
from odes.conversion.system import System, Transfer, listing
from odes.conversion.terms import Expander, is_difference
from odes.declaration.courses import TOLERANCES
from odes.declaration.expressions import TIME, with_decimals


def of_transfers(
    system: System,
    expander: Expander,
    transfers: list[Transfer],
    infected: list[str],
    counters: list[str],
    keys: Keys,
) -> Iterator[str]:
    people = [name for name in system.slopes if name not in counters]
    moves = [t for t in transfers if t.source and t.target in people and not t.replaced]
    arrivals = [t for t in transfers if not t.source and t.target in people]
    at_risk = {t.source for t in moves if t.source not in infected and t.target in infected}
    returning = [t for t in moves if t.source in infected and t.target in at_risk]
    if returning and keys.replacement is None:
        yield (
            f"People recover, from {_moves(returning)}. If instead they die and a susceptible "
            "replaces them, give `replacement`."
        )
    pairs = balanced(system, transfers, people) if keys.replacement is None else ()
    if even := [own for own, _ in pairs if all(t.target not in infected for t in own)]:
        yield (
            f"Births into {listing(t.target for own in even for t in own)} equal deaths only "
            "on average, so the population's size wanders. For death with replacement, which "
            "keeps it fixed, give `replacement`."
        )
    imports = keys.states("imports", system.slopes)
    of_cases = [t for t in arrivals if t.target in infected and t.target not in imports]
    born = [
        t.target
        for t in of_cases
        if not t.rate.free_symbols.isdisjoint(map(sympy.Symbol, infected))
    ]
    if born:
        yield (
            f"Gains into {listing(born)} that go with the cases are infected births, and count as "
            "infections. If those people come from outside, give `imports`."
        )
    if outside := [t.target for t in of_cases if not expander.vanishes_without(t.rate, infected)]:
        yield (
            f"Gains into {listing(outside)} go on with nobody infected, so they are cases from "
            "outside, and no extinction lasts. Only a change in the equations makes them births."
        )
    crowded = [t.target for t in arrivals if _is_logistic(t.rate, expander)]
    if crowded and keys.logistic is None:
        yield (
            f"Growth of {listing(crowded)} slows by fewer births. If it is by more deaths, give "
            '`logistic = "deaths"`.'
        )
    second = [
        t
        for t in moves
        if (t.source in infected) == (t.target in infected)
        and expander.has_states(t.rate / sympy.Symbol(str(t.source)))
        and expander.vanishes_without(
            t.rate / sympy.Symbol(str(t.source)), _others(t, people, infected)
        )
    ]
    if second:
        yield (
            f"The infection that is followed is being in any of {listing(infected)}. Going from "
            f"{_moves(second)} spreads like another, but is a plain move. To follow that one, "
            "change `infected`."
        )
    if counters and keys.counters is None:
        yield (
            f"{listing(counters)} only count{'s' * (len(counters) == 1)}: no people are there. To "
            "say otherwise, give `counters`."
        )
    if apart := [t.target for t in transfers if not t.source and t.target in counters]:
        yield (
            f"What is counted in {listing(apart)} is drawn apart from the events, at their rate. "
            "The mean is right, but for a run's own tally use its `infections` or `events:` "
            "columns."
        )


def _others(transfer: Transfer, people: list[str], infected: list[str]) -> list[str]:
    """Who could be passing on a second infection."""
    pool = infected if transfer.source in infected else [str(transfer.target)]
    return [name for name in pool if name in people]


def _moves(transfers: list[Transfer]) -> str:
    return listing((f"{transfer.source} to {transfer.target}" for transfer in transfers), 4)


def _is_logistic(rate: sympy.Expr, expander: Expander) -> bool:
    return any(
        is_difference(node)
        and node.as_coeff_Add()[0] != 0
        and expander.has_states(node)
        and not any(expander.has_states(p.base) for p in node.atoms(sympy.Pow) if p.exp.is_negative)
        for node in rate.atoms(sympy.Add)
    )


def of_units(system: System, keys: Keys) -> Iterator[str]:
    if keys.time_unit is None:
        yield "Rates are per year. For another unit, give `time_unit`."
    for name, course in system.courses.items():
        formula = str(with_decimals(course.xreplace({TIME: sympy.Symbol("t")})))
        yield (
            f"{name}{f' = {formula}' * (len(formula) < 60)} is a trend: straight lines within "
            f"{TOLERANCES[0]:g} of its largest value, or {TOLERANCES[-1]:g} if it turns very "
            "often. Its t counts from the start. For another course, give `trends`."
        )
