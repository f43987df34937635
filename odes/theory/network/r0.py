"""R0, the growth rate and the threshold of the process that is simulated."""

import functools

from odes.errors import NoTheory, TooLarge
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario
from odes.theory.network.background import NO_SEASONS, Background
from odes.theory.network.counted_cases import CountedCases
from odes.theory.network.first_cases import FirstCases, reinfects
from odes.theory.network.types import Detail

_PHASES = (64, 24, 10, 4)  # the first that is small enough
_MOST_STAGE_ERROR = 0.01


def _classes(scenario: Scenario) -> int:
    """Without a cap only the mean and variance of activity matter, which four classes keep."""
    return 7 if any(layer.has_caps for layer in scenario.network.values()) else 4


@functools.lru_cache(maxsize=8)
def first_cases(scenario: Scenario) -> FirstCases:
    if not scenario.beyond_ode:
        raise NoTheory("this scenario has no network.")
    scenario.disease_free().invasion.r0()  # which says so if cases never stop being infectious
    for phases in _PHASES if scenario.durations else _PHASES[-1:]:
        try:
            background = Background(scenario.living, Detail(_classes(scenario), phases))
            if background.types.stage_error > _MOST_STAGE_ERROR:
                break
            has_targets = any(layer.has_weights for layer in scenario.network.values())
            return (CountedCases if has_targets else FirstCases)(background)
        except TooLarge:
            if phases == _PHASES[-1]:
                raise
    raise NoTheory("the stage durations need more phases than the theory can hold.")


def inexact_by(scenario: Scenario) -> list[str]:
    """What keeps this theory of the first cases from being exact in a large population."""
    background = first_cases(scenario).background
    error = background.types.stage_error
    caps = [cap for settled in background.layers for cap in settled.layer.caps]
    reasons = {
        "a cap above 1": any((cap.most or 1) > 1 and not cap.weights for cap in caps),
        "a target for the numbers of partners": any(cap.weights for cap in caps),
        "people who change group and keep their partners": any(
            settled.layer.has_turnover(background.moves) for settled in background.layers
        ),
        "reinfection": any(reinfects(background, settled) for settled in background.layers),
        f"stage lengths that are fitted only to {error:.1%}": error > 5e-4,
    }
    return [reason for reason, applies in reasons.items() if applies]


def network_r0(scenario: Source) -> float:
    """R0 with the scenario's partnerships, activity and stage durations, in a large population.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        R0. It is exact, unless people can be infected twice, move between groups with different
        numbers of partners, or have a cap above 1, `degrees` or `concurrency`.

    Raises:
        InputError: Where there is no theory, as on a supplied graph or under a season.

    Example:
        >>> import hivabm
        >>> round(hivabm.network_r0(hivabm.scenario("bridge-network")), 3)
        1.21
    """
    return first_cases(as_scenario(scenario)).r0()


def network_growth_rate(scenario: Source) -> float:
    """The early exponential growth, with the scenario's partnerships and stage durations.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        The rate a year at which the infectious cases grow.

    Example:
        >>> import hivabm
        >>> round(hivabm.network_growth_rate(hivabm.scenario("bridge-network")), 3)
        0.05
    """
    return first_cases(as_scenario(scenario)).growth_rate()


def network_threshold_r0(scenario: Source) -> float:
    """The threshold on the network, as all transmission is varied.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        The mean-field R0 at which `network_r0` is 1.

    Example:
        >>> import hivabm
        >>> round(hivabm.network_threshold_r0(hivabm.scenario("bridge-network")), 3)
        1.022
    """
    scenario = as_scenario(scenario)
    if scenario.transmission == 0:
        scenario = scenario.with_fields(transmission=1.0)
    return first_cases(scenario).critical_factor() * scenario.disease_free().invasion.r0()


def network_r0_with(scenario: Scenario, name: str, value: float) -> float:
    if scenario.schedule.period:  # a level one would not stay so
        raise NoTheory(f"rates follow a season, so {NO_SEASONS}.")
    followers = scenario.followers({name: value}).parameters
    parameters = {**scenario.parameters, name: value, **followers}
    held = scenario.replaced(parameters=parameters, forcings={}, trends={})
    return network_r0(held.with_partners_settled())
