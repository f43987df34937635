"""How much simulation a study may spend on testing the cause of a disagreement."""

from abm.shared.limits import expected_size, fastest_engine, most_people, pace
from odes import Scenario
from odes.scenarios.scenario import respecified

_SECONDS = 8  # at the engine's nominal pace, for each test
_LEAST_FACTOR, _MOST_FACTOR = 4, 100


def affordable_runs(scenario: Scenario) -> float:
    declared = respecified(scenario, subclass=None)
    engine = fastest_engine(declared)
    return _SECONDS * pace(declared, engine) / expected_size(declared).work(engine)


def enlargement(scenario: Scenario, runs: float) -> int | None:
    """How many times larger a population can be tried; None if too few to tell anything."""
    if scenario.spec.graphs:
        return None
    engine = fastest_engine(respecified(scenario, subclass=None))
    room = most_people(engine) / (4 * expected_size(scenario).people + 1)
    affordable = affordable_runs(scenario) / runs
    # The least useful test may take several times the usual allowance.
    if min(room, 10 * affordable) < _LEAST_FACTOR:
        return None
    return int(min(max(affordable, _LEAST_FACTOR), _MOST_FACTOR, room))
