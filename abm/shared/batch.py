"""What the engines are asked for, and what they return."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.shared.by_hand import ByHand, Extra
from abm.shared.engine import Engine
from abm.shared.outputs import Outputs, outputs_of
from odes import values
from odes.scenario.scenario import Scenario
from odes.values import Array

DEGREE_BINS = 257  # the last holds 256 partners or more
_ARRAYS = ("series", "events", "extinct_at", "stopped_at", "degrees")  # of a batch, by run

# Called now and then with the number of runs done, in part or whole. It may raise to cancel.
Tick = Callable[[float], None]


def no_tick(done: float) -> None:
    """For work that nobody is watching."""


def after(done: int, tick: Tick) -> Tick:
    return lambda more: tick(done + more)


class Stop(NamedTuple):
    """End a run when nobody is infected, or once weights . counts reaches `level`."""

    weights: tuple[float, ...] = ()
    level: float = np.inf


class Splitting(NamedTuple):
    """For rare paths. Milestone j is passed if normals[j] . sqrt(counts + 1) >= offsets[j]."""

    carriers: Array  # the compartments that are empty at extinction
    normals: Array
    offsets: Array
    quotas: Array  # of copies, by the number of milestones passed
    stretch: float  # years between resamplings


@dataclass(frozen=True)
class Job:
    """Runs of one scenario. Run k's random stream depends on `seed`, `stream` and k alone."""

    scenario: Scenario
    engine: Engine
    times: Array
    seed: int
    stream: int = 0
    stop: Stop | None = None
    splitting: Splitting | None = None
    variants: tuple[Scenario, ...] = ()  # if any, the runs take these in turn instead
    # If any, the output `drift` is the expected change a year in weights . counts, given the whole
    # network. It needs constant parameters and no stage durations.
    drift_weights: tuple[float, ...] = ()
    warms_up: Scenario | None = None  # for an empty run: whose kernels it is to compile
    cumulative: bool = False  # whether to record person-years and named events
    notes_first_act: bool = False  # whether a subclass's runs have the extra FIRST_ACTED

    @cached_property
    def outputs(self) -> Outputs:
        if self.splitting:
            return Outputs().add(hazard=["splitting:hazard"])
        outputs = outputs_of(
            self.scenario, cumulative=self.cumulative, only_cases=self.engine.only_cases
        )
        return outputs.add(drift=["threshold:drift"]) if self.drift_weights else outputs

    @property
    def degrees_shape(self) -> tuple[int, ...]:
        """Of one run's `Batch.degrees`."""
        return (0, 0, 0) if self.engine.only_cases else degrees_shape(self.scenario)

    def at(self, times: Array, stop: Stop | None) -> "Job":
        """With other output times and stop rule, and without working out its outputs again."""
        job = replace(self, times=times, stop=stop)
        vars(job)["outputs"] = self.outputs
        return job

    def entropy(self, *key: int) -> Array:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.stream, *key))
        return sequence.generate_state(4, np.uint64)

    def run_seed(self, run: int) -> int:
        return sum(int(word) << 64 * i for i, word in enumerate(self.entropy(run)))

    @property
    def stop_weights(self) -> Array:
        weights = self.stop.weights if self.stop else ()
        return np.array(weights, float) if weights else np.zeros(len(self.scenario.initial))


@dataclass
class Batch:
    """Consecutive runs. Rows after a run's `stopped_at` repeat the state in which it stopped."""

    first: int
    outputs: Outputs
    series: Array  # [run, time, column]; read it by name, as `batch["counts"]`
    events: Array
    extinct_at: Array  # NaN while someone is still infected
    stopped_at: Array  # NaN for a run that went on to the last time
    degrees: Array  # [run, layer, `PartnerGroup`, number of partners], at the end
    # A subclass's reporters and its changes by hand, as [run, time].
    extras: dict[Extra, Array] = field(default_factory=dict)

    @classmethod
    def empty(cls, job: Job, first: int, runs: int) -> "Batch":
        return cls(
            first,
            job.outputs,
            np.zeros((runs, len(job.times), len(job.outputs.columns))),
            np.zeros(runs, dtype=np.int64),
            np.full(runs, np.nan),
            np.full(runs, np.nan),
            np.zeros((runs, *job.degrees_shape), dtype=np.int64),
        )

    @classmethod
    def join(cls, batches: list["Batch"]) -> "Batch":
        arrays = {name: np.concatenate([getattr(b, name) for b in batches]) for name in _ARRAYS}
        extras = {
            key: np.concatenate([batch.extra(key) for batch in batches])
            for key in dict.fromkeys(key for batch in batches for key in batch.extras)
        }
        return cls(batches[0].first, batches[0].outputs, **arrays, extras=extras)

    def fill(self, runs: slice, part: "Batch") -> None:
        for name in _ARRAYS:
            getattr(self, name)[runs] = getattr(part, name)
        for key, series in part.extras.items():
            self.extra(key)[runs] = series

    def extra(self, key: Extra) -> Array:
        """To be written to. A reporter is unknown, and a count 0, in runs that lack it."""
        if key not in self.extras:
            self.extras[key] = np.full(self.series.shape[:2], np.nan if type(key) is str else 0.0)
        return self.extras[key]

    @property
    def by_hand(self) -> ByHand:
        return ByHand.of(self.extras)

    def __getitem__(self, output: str) -> Array:
        """[run, time, that output's column]"""
        return self.series[:, :, self.outputs.places[output]]

    def all_infections(self) -> Array:
        """[run, time], with those made by hand."""
        return self["infections"].sum(axis=2) + sum(self.by_hand.infections.values())

    def __len__(self) -> int:
        return len(self.events)


def settle_seed(seed: Any) -> int:
    """Check a seed, or draw one small enough to survive JSON readers and spreadsheets."""
    return secrets.randbits(48) if seed is None else values.whole(seed, "seed", high=2.0**256)


def degrees_shape(scenario: Scenario) -> tuple[int, int, int]:
    most = max([2, *(len(layer.groups) for layer in scenario.network.values())])
    return len(scenario.network), most, DEGREE_BINS
