"""A model together with the values, start and settings of one experiment."""

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from odes import settings, values
from odes.equations import Array, Equations, equations_of
from odes.errors import InputError, NoTheory
from odes.linear import reproduction_number
from odes.model import Model

MOST_PEOPLE = 10**12
MOST_YEARS = 100_000


class Scenario:
    """A model with its values. `change` makes an altered copy; nothing alters the original.

    >>> import experiments
    >>> near = experiments.scenario("kaur-endemic").change(scale=0.1, r0=1.05, init={"I_m": 1})
    >>> near.initial["S_m"], near.initial["I_m"]
    (427, 1)
    """

    def __init__(self, model: Model) -> None:
        equations_of(model)
        self._model = model
        self.name = model.name
        self.title = model.title
        self._years = model.years
        self._parameters = {name: p.value for name, p in model._parameters.items()}
        self._initial = {name: model._start.get(name, 0) for name in model.compartments}
        self._scale = 1.0
        self._transmission = 1.0
        self._interventions: tuple[settings.Intervention, ...] = ()
        self._network: dict[str, settings.Partnerships] = {}
        self._durations: dict[str, settings.Duration] = {}
        self._assumed = [name for name, p in model._parameters.items() if p.source == "assumed"]
        self._assumed += ["the start"] if model._start_assumed else []
        self._set_by_user: tuple[str, ...] = ()
        self._check_rates()

    @property
    def model(self) -> Model:
        return self._model

    @property
    def years(self) -> float:
        return self._years

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values as the paper prints them: `scale` and `r0` act on top of these."""
        return MappingProxyType(self._parameters)

    @property
    def initial(self) -> Mapping[str, int]:
        return MappingProxyType(self._initial)

    def change(
        self,
        *,
        set: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
        scale: float | None = None,
        r0: float | None = None,
        years: float | None = None,
        network: Mapping[str, Any] | None = None,
        durations: Mapping[str, Any] | None = None,
        interventions: Sequence[Mapping[str, Any]] | None = None,
    ) -> "Scenario":
        """Return a copy, changed in the order: `set`, `scale`, `init`, the rest, then `r0`.

        `network` is laid over the existing settings; `durations` and `interventions` replace them.
        """
        new = copy.copy(self)
        if set is not None:
            changed = settings.parameter_values(self.model, set)
            new._parameters = self._parameters | changed
            new._assumed = [name for name in self._assumed if name not in changed]
            new._set_by_user = (*self._set_by_user, *changed)
        counts = values.table({} if init is None else init, self.model.compartments, "compartment")
        if scale is not None:
            new._rescale(values.number(scale, "scale", above=True, high=MOST_PEOPLE), counts)
        new._initial = new._initial | {
            name: values.whole(count, f"initial count {name}") for name, count in counts.items()
        }
        if (people := sum(new._initial.values())) > MOST_PEOPLE:
            raise InputError(f"{people:.3g} people is past the limit of {MOST_PEOPLE:.0e}.")
        if years is not None:
            new._years = values.number(years, "years", above=True, high=MOST_YEARS)
        if interventions is not None:
            new._interventions = settings.read_interventions(self.model, interventions)
        if durations is not None:
            new._durations = settings.read_durations(self.model, durations)
        if new._initial != self._initial:
            self._refuse_renumbering(new, network)
        if network is not None:
            new._network = settings.read_network(self.model, network, self._network, new._start)
        settings.check_network(self._equations, new._network, new._start)
        new._check_rates()
        if r0 is not None:
            new._set_r0(values.number(r0, "r0", high=1e6))
        return new

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name}: {sum(self._initial.values()):,} people, {self.years:g} years>"
        )

    def _ipython_display_(self) -> None:
        from odes.display import show_scenario

        show_scenario(self)

    @property
    def _equations(self) -> Equations:
        return equations_of(self._model)

    @property
    def _start(self) -> Array:
        return np.array(list(self._initial.values()), dtype=float)

    @property
    def _vector(self) -> Array:
        """The parameter vector before any intervention."""
        return self._pack(self._parameters)

    @property
    def _epochs(self) -> list[tuple[float, Array]]:
        """(first year, parameter vector) for each stretch between interventions."""
        current = dict(self._parameters)
        epochs = {0.0: self._vector}
        for intervention in self._interventions:
            current |= intervention.set
            epochs[intervention.year] = self._pack(current)
        return list(epochs.items())

    @property
    def _beyond_ode(self) -> str:
        """What this scenario has that the ODE lacks; empty for the paper's own process."""
        parts = ["partnership network"] * bool(self._network)
        return " and ".join(parts + ["non-exponential durations"] * bool(self._durations))

    def _require_well_mixed(self, theory: str) -> None:
        if self._beyond_ode:
            raise NoTheory(f"{theory} takes no account of this scenario's {self._beyond_ode}.")

    def _pack(self, parameters: Mapping[str, float]) -> Array:
        return np.array([*parameters.values(), self._scale, self._transmission])

    def _rescale(self, factor: float, overridden: Mapping[str, Any]) -> None:
        before = self._initial
        self._scale *= factor
        self._initial = {name: math.floor(n * factor + 0.5) for name, n in before.items()}
        lost = [
            name
            for name in self.model.infected
            if before[name] and not self._initial[name] and name not in overridden
        ]
        if lost:
            message = f"at scale {factor:g}, the infected in {', '.join(lost)} round to nobody."
            warnings.warn(message, stacklevel=3)

    def _set_r0(self, wanted: float) -> None:
        self._transmission = 1.0
        current = reproduction_number(self._equations, self._start, self._vector)
        if current == 0:
            raise InputError(f"cannot set r0 = {wanted:g}: this scenario has no transmission.")
        self._transmission = wanted / current

    def _refuse_renumbering(self, new: "Scenario", network: Mapping[str, Any] | None) -> None:
        if network is not None or all(layer.edges is None for layer in self._network.values()):
            return
        members = self._equations.members
        if not np.array_equal(members @ new._start, members @ self._start):
            raise InputError(
                "a supplied graph fixes the size of each group, so the population cannot be "
                "scaled or added to. Leave out `edges`, or supply a graph of the new size."
            )

    def _check_rates(self) -> None:
        for year, vector in self._epochs:
            coefficients = self._equations.coefficients(self._start, vector)
            for flow, value in zip(self._equations.flows, coefficients, strict=True):
                if not 0 <= value < math.inf:
                    raise InputError(
                        f"the rate of {flow.name}, {flow.rate}, comes to {value:g} from year "
                        f"{year:g}; it must be finite and not negative."
                    )
