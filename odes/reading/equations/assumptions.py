"""What equal equations leave open, what was taken for it, and the key that says otherwise."""

from collections.abc import Iterator

import sympy

from odes.declaration.expressions import TIME, with_decimals
from odes.declaration.forcing import FINENESSES
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.keys import Keys
from odes.reading.equations.replacement import balanced, per_person
from odes.reading.equations.system import System, Transfer, listing


def of_transfers(
    system: System,
    algebra: Algebra,
    transfers: list[Transfer],
    infected: list[str],
    counters: list[str],
    keys: Keys,
) -> Iterator[str]:
    people = dict.fromkeys(name for name in system.slopes if name not in counters)
    moves = [t for t in transfers if t.source and t.target in people and not t.replaced]
    arrivals = [t for t in transfers if not t.source and t.target in people]
    at_risk = {t.source for t in moves if t.source not in infected and t.target in infected}
    returning = [t for t in moves if t.source in infected and t.target in at_risk]
    if returning and keys.replacement is None:
        yield (
            f"People recover, from {_moves(returning)}. If instead they die and a susceptible "
            "replaces them, give `replacement`."
        )
    pairs = balanced(system, algebra, transfers, list(people)) if keys.replacement is None else ()
    if even := [births for births, _ in pairs if all(t.target not in infected for t in births)]:
        yield (
            f"Births into {listing(t.target for births in even for t in births)} equal deaths only "
            "on average, so the population's size wanders. For death with replacement, which "
            "keeps it fixed, give `replacement`."
        )
    imports = keys.states("imports", system.slopes)
    of_cases = [t for t in arrivals if t.target in infected and t.target not in imports]
    born = [t.target for t in of_cases if not algebra.reads(t.rate).isdisjoint(infected)]
    if born:
        yield (
            f"Gains into {listing(born)} that go with the cases are infected births, and count as "
            "infections. If those people come from outside, give `imports`."
        )
    if outside := [t.target for t in of_cases if not algebra.vanishes_without(t.rate, infected)]:
        yield (
            f"Gains into {listing(outside)} go on with nobody infected, so they are cases from "
            "outside, and no extinction lasts. Only a change in the equations makes them births."
        )
    second = [
        t
        for t in moves
        if (t.source in infected) == (t.target in infected)
        and algebra.reads(each := per_person(algebra, t))
        and algebra.vanishes_without(each, infected if t.source in infected else [str(t.target)])
    ]
    if second:
        yield (
            f"The infection that is followed is being in any of {listing(infected)}. Going from "
            f"{_moves(second)} spreads like another, but is a plain move. To follow that one, "
            "change `infected`."
        )
    if counters and keys.counters is None:
        yield (
            f"{listing(counters)} only count{'s' if len(counters) == 1 else ''}: no people are "
            "there. To say otherwise, give `counters`."
        )
    if apart := [t.target for t in transfers if not t.source and t.target in counters]:
        yield (
            f"What is counted in {listing(apart)} is drawn apart from the other events, at its own "
            "rate. Its mean is right, but in one run it need not match them."
        )


def _moves(transfers: list[Transfer]) -> str:
    return listing((f"{transfer.source} to {transfer.target}" for transfer in transfers), 4)


def of_units(system: System, keys: Keys) -> Iterator[str]:
    if keys.time_unit is None:
        yield "Rates are per year. For another unit, give `time_unit`."
    for name, forcing in system.forcings.items():
        formula = str(with_decimals(forcing.xreplace({TIME: sympy.Symbol("t")})))
        yield (
            f"{name}{f' = {formula}' if len(formula) < 60 else ''} changes with t, which counts "
            "from the start. The ODE follows it exactly, and runs follow straight lines within "
            f"{FINENESSES[0].tolerance:g} of its largest value, or {FINENESSES[-1].tolerance:g} if "
            "it turns very often. For another course, give `trends`."
        )
