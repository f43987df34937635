"""What the parts of the engine use of the `HIVModel` that they belong to."""

from collections.abc import Mapping
from random import Random
from typing import Any, Protocol

import numpy as np

from abm.agents.person import Event, Person


class Host(Protocol):
    year: float
    events: int
    extinct_at: float | None
    random: Random
    rng: np.random.Generator
    agents: Any
    person_class: type[Person]
    max_relative_rate: Mapping[str, float]

    def on_event(self, event: Event) -> None: ...

    def relative_rate(self, event: Event) -> float: ...
