"""A person, and the record of something that happened to one."""

import math
from collections.abc import Hashable
from typing import NamedTuple

from abm.agents.compat import mesa
from odes import values
from odes.declaration.parts import NOBODY, Compartment
from odes.errors import InputError


class Person(mesa.Agent):
    """One individual. The model makes them; subclass this as its `person_class`.

    Times are in years, and None where the thing has not happened.

    Args:
        model: The `HIVModel`.
        number: By which the history refers to them.
        compartment: The position of the one that they enter.

    Attributes:
        label: Their name in a supplied graph.
        entered_at: When they arrived, or the start.
        infected_at: When they were infected.
        infected_by: The infector's number.
        left_at: When they left the population.
        left_because: The name of that event.

    Example:
        >>> import hivabm
        >>> model = hivabm.HIVModel(hivabm.scenario("kaur-endemic", scale=0.1), rng=1)
        >>> person = model.add_person("I_fs")
        >>> person.group, person.infected
        ('FSWs', True)
    """

    label: Hashable = None
    infected_at: float | None = None
    infected_by: int | None = None
    left_at: float | None = None
    left_because: str | None = None
    pool_index: int  # internal, like `compartment_index`

    def __init__(
        self,
        model: mesa.Model,
        number: int | None = None,
        compartment: int = NOBODY,
        *_: object,
        **__: object,
    ) -> None:
        gillespie = getattr(model, "gillespie", None)
        if number is None or not gillespie or number is not gillespie.population.awaited:
            raise InputError(
                "a person made with Person(...) or create_agents would never be simulated. "
                'Call model.add_person("COMPARTMENT") instead.'
            )
        super().__init__(model)
        self.number = number
        self.entered_at = model.year
        self.compartment_index = compartment
        if number in gillespie.journal.labels:
            self.label = gillespie.journal.labels[number]

    @property
    def _declared(self) -> Compartment:
        return self.model.gillespie.population.compartments[self.compartment_index]

    @property
    def compartment(self) -> str:
        return self._declared.name

    @property
    def group(self) -> str:
        return self._declared.group

    @property
    def stage(self) -> str:
        return self._declared.stage

    @property
    def infected(self) -> bool:
        return self._declared.infected

    def partners(self, layer: str | None = None, *, since: float | None = None) -> list["Person"]:
        """Present partners, and past ones if you ask. One-off contacts are not among them.

        Args:
            layer: The one to look in. By default, all.
            since: A year. Adds anyone who was a partner, or a dated contact, in it or after it,
                even if they have left.

        Returns:
            Each of them once. For someone who has left, ask in `on_event` as they do.
        """
        year = (
            None if since is None else values.number(since, "since", low=-math.inf, infinite=True)
        )
        if self.left_at not in (None, self.model.year):
            raise InputError(f"person {self.number} left earlier, so their partners are forgotten.")
        population = self.model.gillespie.population
        names = population.layers if layer is None else [population.layer_called(layer)]
        networks = [population.layers[name] for name in names if name in population.layers]
        return list(dict.fromkeys(p for each in networks for p in each.partners_of(self, year)))

    def activity(self, layer: str) -> float:
        """How readily they find partners and contacts.

        Args:
            layer: Its name.

        Returns:
            A factor with mean 1, which `activity_cv` spreads; or 0 outside the layer.
        """
        return self.model.gillespie.population.activity_of(self, layer)

    def infect(self, into: str, *, by: "Person | None" = None, layer: str | None = None) -> bool:
        """Be infected now, by a rule of your own. It counts as any other infection does.

        Args:
            into: The infected compartment to move to.
            by: The infector, who is then this person's parent in the transmission tree.
            layer: A layer of the model, or any other name for the route. By default "by hand".

        Returns:
            True, unless `attribute` is blocking that route in this run.
        """
        return self.model.gillespie.hand.infect(self, into, by, layer)

    def move_to(self, compartment: str, *, event: str | None = None) -> None:
        """Move now, by a rule of your own. A move that makes a case counts as an infection.

        Args:
            compartment: The name of the one to move to.
            event: What it counts as: a declared event, or any other name. By default "moved by
                hand".
        """
        self.model.gillespie.hand.move(self, compartment, event)

    def remove(self, *, event: str | None = None) -> None:
        """Leave the population now. Nobody takes this person's place.

        Args:
            event: What it counts as: a declared event, or any other name. By default "removed".
        """
        if self.left_at is None:
            self.model.gillespie.hand.remove(self, event)
        else:
            super().remove()

    def __repr__(self) -> str:
        return f"<Person {self.number} in {self.compartment}>"


class Event(NamedTuple):
    """`source` and `target` are compartments; `other` is the infector or the partner."""

    year: float
    name: str
    person: Person
    source: str | None
    target: str | None
    other: Person | None = None
    layer: str | None = None
