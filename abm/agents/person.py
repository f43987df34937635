"""A person, and the record of something that happened to one."""

from typing import TYPE_CHECKING, NamedTuple

from abm.agents.compat import mesa
from odes.errors import pick
from odes.model import NOBODY

if TYPE_CHECKING:
    from abm.agents.model import HIVModel


class Person(mesa.Agent):
    """One individual. Times are in years, and None where the thing has not happened."""

    model: "HIVModel"
    infected_at: float | None = None
    infected_by: int | None = None  # the infector's number
    left_at: float | None = None
    left_because: str | None = None
    _place: int

    def __init__(self, model: "HIVModel", number: int, compartment: int) -> None:
        super().__init__(model)
        self.number = number
        self.entered_at = model.year
        self._compartment = compartment

    @property
    def compartment(self) -> str:
        return self.model._equations.names[self._compartment]

    @property
    def group(self) -> str:
        return self.model._equations.compartments[self._compartment].group

    @property
    def stage(self) -> str:
        return self.model._equations.compartments[self._compartment].stage

    @property
    def infected(self) -> bool:
        return self.model._equations.compartments[self._compartment].infected

    def move_to(self, compartment: str) -> None:
        """Move now, by a rule of your own. The run then no longer follows the declared model."""
        names = self.model._equations.names
        self.model._change_by_hand(self, names.index(pick(compartment, names, "compartment")))

    def remove(self) -> None:
        """Leave the population now."""
        if self.left_at is None:
            self.model._change_by_hand(self, NOBODY)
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
