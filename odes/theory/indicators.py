"""What epidemiologists report, worked out in one way from an ODE's solution and from runs."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from odes.declaration.cumulative import cumulative_of
from odes.declaration.equations import Equations
from odes.values import Array

_NOBODY = 1e-9  # people, or person-years: an ODE's rounding error


class HasOutputs(Protocol):
    def __getitem__(self, output: str, /) -> Array:
        """[..., time, that output's column]"""


class Key(NamedTuple):
    indicator: str
    group: str


class Indicators:
    """Each is a sum of outputs, or one such sum over another."""

    def __init__(self, equations: Equations) -> None:
        groups, totals = equations.groups, cumulative_of(equations)
        # [group, group reported]. Everyone comes first, unless the one group has that name already.
        self._pooled, self.groups = np.eye(len(groups)), list(groups)
        if groups != ("all",):
            self._pooled = np.column_stack([np.ones(len(groups)), self._pooled])
            self.groups.insert(0, "all groups" if "all" in groups else "all")
        self._people = equations.members.T @ self._pooled
        self._cases = self._people * equations.infected[:, None]
        self._infections = self._by_group([route.target for route in equations.routes], groups)
        by_event = self._by_group([event.group for event in totals.events], groups)
        events = {
            f"events:{name}": by_event * np.array([[e.name == name] for e in totals.events])
            for name in totals.event_names
        }
        stages = {
            f"stage:{stage}": self._cases * [[c.stage == stage] for c in equations.compartments]
            for stage in dict.fromkeys(c.stage for c in equations.compartments if c.infected)
        }
        self._events = np.hstack([by_event[:, :0], *events.values()])
        self._stages = np.hstack([self._cases[:, :0], *stages.values()])
        names = ["people", "prevalence", "infections", "person_years", "incidence"]
        self.keys = [Key(n, group) for n in (*names, *events, *stages) for group in self.groups]

    def _by_group(self, belonging: list[str], groups: tuple[str, ...]) -> Array:
        member = np.array([[name == group for group in groups] for name in belonging], dtype=float)
        return member.reshape(len(belonging), len(groups)) @ self._pooled

    def pooled(self, by_group: Array) -> Array:
        """From the model's groups to those reported, along the last axis."""
        return by_group @ self._pooled

    def of(self, outputs: HasOutputs, others: Mapping[str, Array] | None = None) -> Array:
        """[..., time, key]; NaN where there is nobody to take a share of.

        `others` are infections and events that the outputs lack, as [..., time, group].
        """
        more = {name: self.pooled(counts) for name, counts in (others or {}).items()}
        counts = outputs["counts"]
        infections = outputs["infections"] @ self._infections + more.pop("infections", 0)
        people, cases = counts @ self._people, counts @ self._cases
        at_risk = outputs["uninfected_years"] @ self._pooled
        new, exposed = (np.diff(t, axis=-2, prepend=t[..., :1, :]) for t in (infections, at_risk))
        parts = [
            people,
            _share(cases, people),
            infections,
            outputs["person_years"] @ self._pooled,
            _share(new, exposed),
            outputs["named_events"] @ self._events,
            _share(counts @ self._stages, np.tile(cases, self._stages.shape[1] // cases.shape[-1])),
        ]
        table = np.concatenate(parts, axis=-1)
        for place, (name, group) in enumerate(self.keys if more else ()):
            if name in more:
                table[..., place] += more[name][..., self.groups.index(group)]
        return table


def _share(part: Array, whole: Array) -> Array:
    return part / np.where(whole > _NOBODY, whole, np.nan)
