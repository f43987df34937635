"""The theory of whatever a scenario simulates, behind one interface.

`theory_for(scenario)` gives the mean field, or the pair approximation if there is a network or
stage durations. Where either has no answer, it raises `NoTheory` with the reason.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from odes import values
from odes.declaration.cumulative import cumulative_of
from odes.declaration.equations import Equations
from odes.errors import InputError, NoTheory, pick
from odes.scenario.scenario import Scenario
from odes.scenario.schedule import MOST_YEARS
from odes.sources import Source, as_scenario
from odes.theory import branching, equilibria, long_run, noise, ode, r0
from odes.theory.long_run import Fate, LongRun
from odes.theory.network import pair_ode
from odes.theory.network import r0 as network
from odes.theory.network.branching import survival_on_network
from odes.theory.r0 import Sensitivities
from odes.values import Array


@dataclass(frozen=True)
class Trajectory:
    """An ODE's solution. Read it by the names of a batch's outputs, as [time, column]."""

    equations: Equations
    table: pd.DataFrame  # as `solve` gives it
    reason: str = ""  # why there is no solution, and every value is NaN

    @property
    def counts(self) -> Array:
        return self.table[list(self.equations.names)].to_numpy()

    @property
    def infections(self) -> Array:
        return self.table[[route.column for route in self.equations.routes]].to_numpy()

    def __getitem__(self, output: str) -> Array:
        columns = cumulative_of(self.equations).columns.get(output)
        return getattr(self, output) if columns is None else self.table[columns].to_numpy()

    @property
    def prevalence(self) -> Array:
        return self.table[[f"prevalence:{group}" for group in self.equations.groups]].to_numpy()


class Theory:
    """The mean field: the paper's own ODE, and what follows from it."""

    label = "ODE"
    prefix = ""  # of its JSON keys, tables and columns, as in `network_ode` and `network_r0`
    is_slow = False  # whether a solution takes too long to ask for many
    _r0_with = staticmethod(r0.r0_with)
    _infections = staticmethod(long_run.infections_by_ode)

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @property
    def allows_for(self) -> str:
        """What it has that the declared ODE lacks, in words."""
        return ""

    @property
    def mean_field(self) -> "Theory":
        return self

    @property
    def refinements(self) -> list["Theory"]:
        """What to show beside the mean field."""
        return []

    def approximations(self) -> list[str]:
        """What keeps its R0 and growth from being exact in a large population."""
        return []

    def path(self, times: Array) -> Trajectory:
        return Trajectory(self.scenario.equations, ode.solve(self.scenario, times))

    def quick_path(self, times: Array, *, cumulative: bool) -> Trajectory:
        """Good to about five digits, and perhaps without the `cumulative` behind the indicators."""
        return self.path(times)

    def settled_counts(self) -> Array:
        """With nobody infected."""
        return self.scenario.disease_free().state

    def growth_rate(self) -> float:
        return r0.growth_rate(self.scenario)

    def noise(self, times: Array) -> pd.DataFrame:
        return noise.path_sd(self.scenario, times)

    def r0(self) -> float:
        return r0.r0(self.scenario)

    def threshold_r0(self) -> float:
        """The mean-field R0 at which this theory's is 1."""
        return 1.0

    def sensitivities(self) -> Sensitivities:
        return r0.sensitivities(self.scenario, self.r0(), self._r0_with)

    def critical_value(self, parameter: str) -> float | None:
        return r0.crossing(self.scenario, parameter, self._r0_with)

    def line_survival(self, times: Array | None = None, factor: float = 1.0) -> Array:
        """By infected compartment, and by time if given: the chance that one case's line lasts.

        Times count from the start. `factor` multiplies all transmission by contact.
        """
        rates = branching.branching_rates(self.scenario).with_contact(factor)
        if times is None:
            return branching.eventual_survival(rates)
        return branching.survival_by(rates, times)

    def extinction(self, cases: Mapping[str, int], times: Array | None = None) -> Array:
        """The chance that the lines of all these cases have ended, ever or by each time."""
        counts = [cases.get(name, 0) for name in self.scenario.model.infected]
        return ((1 - self.line_survival(times)) ** counts).prod(axis=-1)

    def endemic(self, *, quick: bool = False) -> equilibria.Endemic | None:
        """A stable equilibrium, with its eigenvalues. If `quick`, the first to turn up."""
        self.scenario.require_well_mixed("The search for equilibria")
        return (equilibria.some_endemic if quick else equilibria.endemic)(self.scenario)

    def long_run(self) -> LongRun:
        return long_run.long_run_by_ode(self.scenario.living)

    def final_size(self) -> float | None:
        """The share of a closed population ever infected, first cases included.

        None if anyone enters or can be infected twice, or if the ODE does not come to rest.
        """
        scenario = self.scenario.living
        if not (scenario.people and long_run.has_one_epidemic(scenario)):
            return None
        self.scenario.schedule.require_no_season("the size of an epidemic depends on when it comes")
        later, first = (
            self._infections(self.scenario),
            scenario.start[scenario.equations.infected].sum(),
        )
        return None if later is None else float((first + later) / scenario.people)


class Floquet(Theory):
    """The mean field, where rates repeat."""

    _r0_with = staticmethod(r0.periodic_r0_with)

    def r0(self) -> float:
        return self.scenario.seasonal_invasion().r0()

    def line_survival(self, times: Array | None = None, factor: float = 1.0) -> Array:
        branching.branching_rates(self.scenario)  # which refuses groups that keep changing size
        if self.scenario.disease_free().in_shares:
            raise NoTheory("the groups both follow a season and grow at different rates.")
        rates = self.scenario.seasonal_invasion().with_contact(factor)
        if times is None:
            return branching.seasonal_survival(rates)
        return np.array([branching.seasonal_survival(rates, years) for years in times])


class Refinement(Theory):
    """An approximate theory of what the mean field leaves out. Studies show the two together."""

    prefix = "network_"
    is_slow = True

    @property
    def allows_for(self) -> str:
        return self.scenario.beyond_ode

    @property
    def mean_field(self) -> Theory:
        return _mean_field(self.scenario.replaced(network={}, durations={}))

    @property
    def refinements(self) -> list[Theory]:
        return [self]


class PairApproximation(Refinement):
    label = "pair ODE"
    _r0_with = staticmethod(network.network_r0_with)
    _infections = staticmethod(long_run.infections_by_pairs)

    def approximations(self) -> list[str]:
        return network.inexact_by(self.scenario)

    def quick_path(self, times: Array, *, cumulative: bool) -> Trajectory:
        table = pair_ode.solve_pairs(self.scenario, times, 1e-5, cumulative=cumulative)
        return Trajectory(self.scenario.equations, table)

    def settled_counts(self) -> Array:
        if not self.scenario.durations:  # which alone can change how long the uninfected stay
            return super().settled_counts()
        background = network.first_cases(self.scenario).background
        return background.types.counts(background.people)

    def growth_rate(self) -> float:
        return network.network_growth_rate(self.scenario)

    def path(self, times: Array) -> Trajectory:
        """A study can go on without it, so a failure is returned and not raised."""
        try:
            return Trajectory(self.scenario.equations, pair_ode.network_ode(self.scenario, times))
        except InputError as reason:
            equations = self.scenario.equations
            columns = equations.names, equations.routes, cumulative_of(equations).names
            counts, routes, cumulative = (np.zeros((len(times), len(names))) for names in columns)
            table = ode.as_table(equations, times, counts, routes)
            unknown = ode.with_cumulative(table, equations, cumulative) * np.nan
            return Trajectory(equations, unknown, str(reason))

    def r0(self) -> float:
        return network.network_r0(self.scenario)

    def threshold_r0(self) -> float:
        return network.network_threshold_r0(self.scenario)

    def line_survival(self, times: Array | None = None, factor: float = 1.0) -> Array:
        survival, factor = survival_on_network(self.scenario), factor * self.scenario.transmission
        return survival.eventual(factor) if times is None else survival.by(times, factor)

    def long_run(self) -> LongRun:
        try:
            self.scenario.schedule.require_no_season("nothing comes to rest")
            return long_run.long_run_by_pairs(self.scenario.living)
        except InputError as reason:
            return LongRun(Fate.UNKNOWN, reason=str(reason))


def _mean_field(scenario: Scenario) -> Theory:
    return (Floquet if scenario.schedule.period else Theory)(scenario)


def theory_for(scenario: Source) -> Theory:
    scenario = as_scenario(scenario)
    return PairApproximation(scenario) if scenario.beyond_ode else _mean_field(scenario)


def sensitivity(scenario: Source) -> pd.Series:
    """How much R0 responds to each parameter p: (p / R0) dR0/dp, by differences.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`. With a network or stage
            durations, R0 is `network_r0`; otherwise, with periodic rates, it is the periodic R0.

    Returns:
        The index for each parameter; NaN where R0 is 0 or has no slope.

    Example:
        >>> import hivabm
        >>> print(hivabm.sensitivity(hivabm.scenario("voulgarelis-constant"))["beta_mf"].round(3))
        0.5
    """
    return theory_for(scenario).sensitivities().indices


def critical_value(scenario: Source, parameter: str) -> float | None:
    """The value of a parameter at which R0 = 1.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`. With a network or stage
            durations, R0 is `network_r0`; otherwise, with periodic rates, it is the periodic R0.
        parameter: Its name. The search covers its valid range, up to 10^9 times its value.

    Returns:
        The root nearest its present value, or None if there is none.

    Example:
        >>> import hivabm
        >>> bridge = hivabm.scenario("bridge")
        >>> condoms = hivabm.critical_value(bridge, "epsilon")
        >>> round(hivabm.r0(bridge.change(set={"epsilon": condoms})), 6)
        1.0
    """
    theory = theory_for(scenario)
    return theory.critical_value(pick(parameter, theory.scenario.parameters, "parameter"))


def extinction_probability(
    scenario: Source, cases: Mapping[str, int], *, years: float | None = None
) -> float:
    """The chance that some first cases die out, by the branching approximation.

    The cases enter the disease-free population, with its network and stage durations, under the
    parameters at the start, before any intervention. Periodic rates go on, and then only a
    well-mixed model has this theory.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        cases: How many there are in each infected compartment.
        years: How long to wait. Without it, the answer is the chance of failing to take off: a
            finite population loses even an established infection in the end.

    Returns:
        A probability.

    Example:
        >>> import hivabm
        >>> round(hivabm.extinction_probability(hivabm.scenario("kaur-endemic"), {"I_m": 1}), 4)
        0.3079
    """
    theory = theory_for(scenario)
    given = values.table(cases, theory.scenario.model.infected, "infected compartment")
    counts = {name: values.whole(count, name) for name, count in given.items()}
    times = None if years is None else np.array([values.number(years, "years", high=MOST_YEARS)])
    return theory.extinction(counts, times).item()
