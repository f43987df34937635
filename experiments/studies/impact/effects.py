"""Follow each arm's runs, and take their differences from the baseline's."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel

from abm.shared.batch import Batch
from abm.shared.by_hand import ByHand
from experiments.estimates import Intervals, Moments, ratio
from experiments.studies.impact.record import Effect
from experiments.studies.indicators import IndicatorSummary
from odes.declaration.cumulative import cumulative_of
from odes.declaration.equations import Equations
from odes.theory.interface import Trajectory
from odes.values import Array

_TOTALS = {"infections", "named_events", "person_years", "years_in"}


class Window(NamedTuple):
    """The years that count, and what each is worth."""

    times: Array
    first: float
    discount: float
    # An output has what a subclass did at its own time. If the arms part just then, their
    # difference is taken from the output before, until which they were alike.
    has_lead: bool = False

    @classmethod
    def from_act(cls, times: Array, year: float, discount: float) -> "Window":
        """From the last output by that year; or from the start, if nothing is ever done."""
        slack = 1e-9 * np.ptp(times)
        if math.isinf(year):
            return cls(times, float(times[0]), discount)
        first = float(times[:-1][times[:-1] <= year + slack][-1])
        return cls(times, first, discount, has_lead=year <= first + slack)

    @property
    def weights(self) -> Array:
        """For what there is by the first output, and then for each interval, spread evenly."""
        begins, lengths = self.times[:-1] - self.first, np.diff(self.times)
        worth = np.exp(-self.discount * begins.clip(0)) * exprel(-self.discount * lengths)
        counts = begins > -lengths / 2
        return np.append(counts[0], counts * worth)

    @property
    def lead(self) -> Array:
        """The same, for the interval before those that count."""
        counts = self.weights > 0
        return 1.0 * (np.append(counts[1:], False) & ~counts & self.has_lead)


class Total(NamedTuple):
    runs: Array
    lead: Array  # in each run, before the years that count: see `Window`
    ode: float


class ArmSummary:
    """One arm. Two arms may be of different models, so their totals are matched by name."""

    ode: Trajectory

    def __init__(self, name: str, equations: Equations, times: Array, intervals: Intervals) -> None:
        self.name, self.equations = name, equations
        self._times, self._intervals = times, intervals
        self._prevalence, self._case_free = Moments(), list[Array]()
        self._infections = Moments()  # that count, by interval
        self._indicators = IndicatorSummary(equations, times, intervals)
        self._totals: dict[str, list[Array]] = defaultdict(list)  # by output, then by batch
        self._by_hand: list[ByHand] = []  # by batch

    def add(self, batch: Batch, window: Window) -> None:
        self._weights = np.array([window.weights, window.lead])
        self._prevalence.add(self.equations.prevalence(batch["counts"]))
        self._case_free.append(batch["counts"] @ self.equations.infected == 0)
        self._infections.add(np.diff(batch.all_infections(), prepend=0) * window.weights)
        for output in _TOTALS & batch.outputs.places.keys():
            self._totals[output].append(self._counted(batch[output]))
        self._by_hand.append(batch.by_hand)
        if "person_years" in self._totals:
            self._indicators.add(batch)

    def _counted(self, so_far: Array) -> Array:
        """From [..., time, column] to [..., the window or its lead, column]."""
        return self._weights @ np.diff(so_far, axis=-2, prepend=0)

    def infections_so_far(self) -> Array:
        return np.cumsum(self._infections.mean)

    def total(self, output: str, wanted: Callable[[Any], bool]) -> Total:
        """Of the routes, events, groups or compartments that are `wanted`."""
        columns: Any = {
            "infections": self.equations.routes,
            "named_events": cumulative_of(self.equations).events,
            "person_years": self.equations.groups,
            "years_in": [each for each in self.equations.compartments if not each.counter],
        }[output]
        chosen = np.array(list(map(wanted, columns)), dtype=float)
        expected = np.nan if self.ode.reason else self._counted(self.ode[output])[0] @ chosen
        by_batch = [declared @ chosen for declared in self._totals[output]]
        for totals, made in zip(by_batch, self._by_hand, strict=True):
            others: Any = {"infections": made.infections, "named_events": made.events}
            for change, counts in others.get(output, {}).items():
                totals += wanted(change) * self._counted(counts[..., None])[..., 0]
        runs, lead = np.concatenate(by_batch).T
        return Total(runs, lead, float(expected))

    @property
    def event_names(self) -> list[str]:
        by_hand = sorted({event.name for made in self._by_hand for event in made.events})
        return [*cumulative_of(self.equations).event_names, *by_hand]

    def elimination(self) -> pd.DataFrame:
        chances = self._intervals.chances(np.concatenate(self._case_free))
        return pd.DataFrame(
            {"arm": self.name, "year": self._times, **chances.columns("probability")}
        )

    def prevalence(self) -> pd.DataFrame:
        groups = self.equations.groups
        keys = {
            "group": np.repeat(groups, len(self._times)),
            "year": np.tile(self._times, len(groups)),
        }
        means = self._prevalence.estimate().columns("mean") | {"ode": self.ode.prevalence}
        return pd.DataFrame({"arm": self.name} | keys | {k: v.T.ravel() for k, v in means.items()})

    def indicators(self) -> pd.DataFrame:
        table = self._indicators.table(ode=self._indicators.indicators.of(self.ode))
        return table.assign(arm=self.name)[["arm", *table]]


def effect(
    baseline: ArmSummary,
    arm: ArmSummary,
    intervals: Intervals,
    *,
    with_ode: bool,
) -> Effect:
    both = baseline.equations, arm.equations

    def averted(output: str, wanted: Callable[[Any], bool]) -> dict[str, float]:
        before, after = (side.total(output, wanted) for side in (baseline, arm))
        fewer = before.runs - after.runs + before.lead - after.lead
        expected, left = before.ode, after.ode
        left = expected if np.isclose(left, expected, 1e-8, 0) else left  # the solver's rounding
        left = left if with_ode else np.nan
        return (
            intervals.mean(fewer).columns("averted")
            | intervals.ratio(fewer, before.runs).columns("share")
            | {"ode_averted": expected - left, "ode_share": float(ratio(expected - left, expected))}
        )

    infections = [{"group": "all groups"} | averted("infections", lambda _: True)]
    if any(route.by_birth for equations in both for route in equations.routes):
        infections.append(
            {"group": "of these, at birth"} | averted("infections", lambda r: r.by_birth)
        )
    for group in dict.fromkeys(group for equations in both for group in equations.groups):
        infections.append({"group": group} | averted("infections", partial(_has, "target", group)))
    events = []
    for name in dict.fromkeys([*baseline.event_names, *arm.event_names]):
        events.append({"event": name} | averted("named_events", partial(_has, "name", name)))
    lost = averted("person_years", lambda _: True)
    keys = {
        "mean": "averted",
        "low": "averted_high",
        "high": "averted_low",
        "ode": "ode_averted",
    }
    gained = {key: 0.0 - lost[column] for key, column in keys.items()}
    columns = ["event", *list(infections[0])[1:]]
    return Effect(
        arm.name,
        pd.DataFrame(infections),
        pd.DataFrame(events, columns=columns),
        gained,
        pd.DataFrame(_years_lived(baseline, arm, intervals, with_ode)),
    )


def _years_lived(
    baseline: ArmSummary, arm: ArmSummary, intervals: Intervals, with_ode: bool
) -> Iterator[dict[str, Any]]:
    """In each compartment; and in each stage that several share, such as being on ART."""
    people = [c for side in (baseline, arm) for c in side.equations.compartments if not c.counter]
    names = dict.fromkeys(compartment.name for compartment in people)
    stages = Counter(
        stage
        for stage, _ in dict.fromkeys(
            (compartment.stage, compartment.name) for compartment in people
        )
    )
    rows = [("compartment", "name", name) for name in names]
    rows += [("stage", "stage", stage) for stage, count in stages.items() if count > 1]
    for by, field, name in rows:
        (before, _, expected), (after, _, then) = (
            side.total("years_in", partial(_has, field, name)) for side in (baseline, arm)
        )
        yield (
            {"by": by, "name": name}
            | intervals.mean(after).columns("years")
            | intervals.mean(after - before).columns("added")
            | {"ode_years": then if with_ode else np.nan}
            | {"ode_added": then - expected if with_ode else np.nan}
        )


def _has(field: str, value: str, record: object) -> bool:
    return bool(getattr(record, field) == value)
