"""The Mesa model. `gillespie.py` decides what happens next, and `population.py` to whom."""

import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import networkx as nx
import numpy as np

from abm.agents.compat import MesaModel, mesa
from abm.agents.gillespie import Additions, Gillespie
from abm.agents.person import Event, Person
from abm.agents.reporters import declared_reporters
from abm.shared.history import History
from odes import values
from odes.errors import InputError, pick, shown
from odes.sources import Source, changed_scenario


class HIVModel(MesaModel):
    """A scenario's people as Mesa agents, simulated exactly in continuous time.

    The simulation clock is `year`; Mesa's own `steps` and `time` count steps. Add rules of your own
    in `step`, `on_event` or `relative_rate`, and give the class to any study as `model_class`.

    Change people only by `add_person`, and a `Person`'s `infect`, `move_to` and `remove`. Setting
    `person.compartment`, editing `network` or calling `create_agents` is wrong.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        rng: A seed, or a NumPy generator.
        step_years: How far `step()` advances. It sets only how often data are collected.
        **changes: Those of `Scenario.change`, such as `set={"beta": 0.1}`.

    Example:
        >>> import hivabm
        >>> class Recovering(hivabm.HIVModel):
        ...     def step(self):
        ...         super().step()
        ...         for person in self.agents.select(lambda person: person.compartment == "A_m"):
        ...             person.move_to("I_m")
        >>> model = Recovering(hivabm.scenario("kaur-endemic", scale=0.1), rng=1)
        >>> model.step()
        >>> model.year, model.counts["A_m"]
        (1.0, 0)
    """

    person_class: type[Person] = Person
    max_relative_rate: Mapping[str, float] = MappingProxyType({})  # by event; 1 if left out

    def __init__(
        self, scenario: Source, *, rng: Any = None, step_years: float = 1.0, **changes: Any
    ) -> None:
        scenario = changed_scenario(scenario, changes)
        if not (isinstance(self.person_class, type) and issubclass(self.person_class, Person)):
            raise InputError(f"person_class = {shown(self.person_class)} must subclass Person.")
        super().__init__(rng)
        self.year = scenario.start_year
        self.events = 0
        self.extinct_at: float | None = None
        self.step_years = values.number(step_years, "step_years", above=True)
        self._equations, self._start_year = scenario.equations, scenario.start_year

        self._parameters = scenario.model.declaration.parameters
        self._fixed = {
            str(name)
            for formula in scenario.schedule.forcings.values()
            for name in formula.free_symbols
        }
        kind = type(self)
        adds = Additions(
            anything=kind is not HIVModel,
            on_event=kind.on_event is not HIVModel.on_event,
            relative_rate=kind.relative_rate is not HIVModel.relative_rate,
        )
        if self.person_class.step is not Person.step and kind.step is HIVModel.step:
            warnings.warn(
                f"nothing calls {self.person_class.__name__}.step(). Give {kind.__name__} a step() "
                'that calls super().step(), and then self.agents.do("step").',
                stacklevel=2,
            )
        self.gillespie = Gillespie(self, scenario, adds)  # internal
        self.gillespie.populate()
        reporters = declared_reporters(scenario.equations.names, scenario.equations.groups)
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)

    def step(self) -> None:
        """Advance `step_years` and collect data. `running` turns false at the scenario's end."""
        year, end = self.year + self.step_years, self.gillespie.horizon
        if self.year < end and year > end - 1e-6 * self.step_years:
            year = end
        self.advance_to(year)
        if year >= end:
            self.running = False
        self.datacollector.collect(self)

    def advance_to(self, year: float) -> None:
        """Simulate up to a year. Where the pauses fall does not change what happens.

        Outside `step()`, each call counts as one of Mesa's steps, and collects no data.

        Args:
            year: Now or later.
        """
        year = values.number(year, "year", low=self.year - 1e-9 * (self.year - self._start_year))
        self._before_time_passes()
        self._within_a_step(partial(self.gillespie.run_until, max(year, self.year)))

    def on_event(self, event: Event) -> None:
        """Called after each event, once everything is consistent again. Override it.

        Args:
            event: Its `year`, `name` and `person`; the `source` and `target` compartments; and
                the `other` person and the `layer`, for an infection or a partnership.
        """

    def relative_rate(self, event: Event) -> float:
        """Called before each declared event, to scale its rate for these people. Override it.

        An event that is turned down leaves no trace. Only read here: change nothing.

        Args:
            event: As for `on_event`, but still to happen. For an arrival, `person` is None.

        Returns:
            The factor on the declared rate, from 0 to that event's `max_relative_rate`.
        """
        return 1.0

    def parameter(self, name: str) -> float:
        """A parameter's value now, after any trend, intervention or `set_parameter`.

        Args:
            name: As the model declares it.

        Returns:
            The value.
        """
        return self.gillespie.parameter(pick(name, self._parameters, "parameter"))

    def set_parameter(self, name: str, value: float) -> None:
        """Change a parameter from now on, as an intervention in this year would.

        It overrides that parameter's trend. The scenario's later interventions still happen.

        Args:
            name: As the model declares it.
            value: Its new value.
        """
        name = pick(name, self._parameters, "parameter")
        if name in self._fixed:
            raise InputError(f"{name} is part of a function of time, so cannot change in mid-run.")
        self.gillespie.set_parameter(name, self._parameters[name].check(value))

    def add_person(self, compartment: str) -> Person:
        """Bring someone new in now, with partners if there is a network.

        Args:
            compartment: The name of the one that they enter.

        Returns:
            The new person.
        """
        return self.gillespie.hand.add(compartment)

    def reset_rng(self, rng: Any = None) -> None:
        """Reseed, and draw again all that was drawn ahead, so that copies of a model part ways.

        Args:
            rng: A seed or generator. Without it, both generators go back to their last seed.
        """
        super().reset_rng(rng)
        self.gillespie.forget_the_future()

    @cached_property
    def network(self) -> nx.Graph:
        """The living and their partnerships, as a live graph of `Person` nodes. Only read it."""
        return self.gillespie.population.network()

    @property
    def counts(self) -> dict[str, int]:
        """People in each compartment now."""
        sizes = map(int, self.gillespie.population.with_counters())
        return dict(zip(self._equations.names, sizes, strict=True))

    def prevalence(self, group: str) -> float:
        """The infected share of a group now.

        Args:
            group: Its name.

        Returns:
            The share, or NaN if the group is empty.
        """
        groups = self._equations.groups
        shares = self._equations.prevalence(np.array(self.gillespie.population.counts))
        return float(shares[groups.index(pick(group, groups, "group"))])

    def history(self) -> History:
        """The people, infections and partnerships so far, as tables and graphs."""
        return self.gillespie.journal.history(self.gillespie.population.entered)
