"""What each engine can do, and what it costs. Studies ask this, and never test its name."""

import enum
import importlib
import math
from dataclasses import dataclass
from types import ModuleType

from odes.declaration.parts import MOST_PEOPLE
from odes.errors import InputError
from odes.memory import memory_limit


class Feature(enum.Enum):
    NETWORK = "a partnership network"
    GRAPH = "a supplied graph"
    MIXING = "partners by stratum"
    DATED = "dated contacts"
    DURATIONS = "non-exponential durations"
    UNDER_WAY = "stages that are under way at the start"
    UNINFECTED = "durations, or contacts in a network, of the uninfected alone"
    SUBCLASS = "a model_class"
    INDIVIDUALS = "individuals"  # its module has `run_one`
    FILTERING = "the particle filter"  # its `run_batch` takes `starts` and a `timetable`
    SPLITTING = "splitting"  # its `run_batch` follows `Job.splitting`
    DRIFT = "the expected drift"  # it gives the output of `Job.drift_weights`


@dataclass(frozen=True, kw_only=True)
class Engine:
    """The costs are fixed figures, so that defaults and batches are the same on every machine."""

    name: str
    module: str  # which has `run_batch(job, numbers, tick)`
    supports: tuple[Feature, ...]
    exact: bool = True
    compiled: bool = True
    only_cases: bool = False  # whether they are individuals, and others are counts
    lanes: int = 1  # runs that it makes side by side
    pace: float  # rough events a second, in the smallest models
    flow_cost: float = 0.0  # the seconds that each of a model's flows adds to an event
    network_slowdown: float = 1.0
    set_up: float  # what a run costs before it begins, in events
    leap_cost: float = math.inf  # in events
    step_cost: float = 0.0  # of taking up new rates under a trend or a season, in events
    most_events: float  # in a whole job
    people_limit: float = MOST_PEOPLE  # a partnership counts as a person
    bytes_each: int = 0  # for a person or partnership, with room to grow

    @property
    def code(self) -> ModuleType:
        """Imported on demand: Mesa and Numba are slow to load."""
        return importlib.import_module(self.module)

    @property
    def has_individuals(self) -> bool:
        return Feature.INDIVIDUALS in self.supports

    @property
    def most_people(self) -> float:
        """Its limit, or fewer if half of the memory that we may use holds fewer."""
        if not self.bytes_each:
            return self.people_limit
        return min(self.people_limit, memory_limit() // (2 * self.bytes_each))

    def explosion(self, people: float, year: float) -> InputError:
        return InputError(
            f"the population exploded: a run reached {people:,.0f} people in year {year:.4g}, the "
            f"most that the {self.name} engine holds here. Lower the recruitment, the scale or the "
            "years."
        )


_OF_INDIVIDUALS = (
    *(Feature.INDIVIDUALS, Feature.NETWORK, Feature.GRAPH, Feature.MIXING, Feature.DATED),
    *(Feature.DURATIONS, Feature.UNDER_WAY, Feature.UNINFECTED),
)
MESA = Engine(
    name="mesa",
    module="abm.agents.runs",
    supports=(*_OF_INDIVIDUALS, Feature.SUBCLASS),
    compiled=False,
    pace=3e5,
    flow_cost=1e-7,
    network_slowdown=2,
    set_up=3000,
    step_cost=7,
    most_events=2e9,
    people_limit=2e6,
    bytes_each=1200,
)
ARRAYS = Engine(
    name="arrays",
    module="abm.arrays.runs",
    supports=(*_OF_INDIVIDUALS, Feature.DRIFT),
    pace=5e6,
    flow_cost=1.5e-9,
    set_up=3000,
    step_cost=300,
    most_events=1e12,
    people_limit=5e8,
    bytes_each=120,
)
COUNTS = Engine(
    name="counts",
    module="abm.counts.lanes",
    supports=(Feature.FILTERING, Feature.SPLITTING),
    lanes=64,
    pace=3e8,
    flow_cost=3.5e-10,
    set_up=100,
    step_cost=15,
    most_events=1e13,
)
LEAPS = Engine(
    name="leaps",
    module="abm.leaps.runs",
    supports=(Feature.FILTERING,),
    exact=False,
    pace=1e7,
    set_up=100,
    leap_cost=20,
    step_cost=6,
    most_events=1e12,
)
CASES = Engine(
    name="cases",
    module="abm.cases.runs",
    supports=(Feature.NETWORK, Feature.DURATIONS, Feature.DRIFT),
    exact=False,
    only_cases=True,
    pace=4e6,
    flow_cost=2e-9,
    set_up=20,
    leap_cost=12,
    step_cost=3,
    most_events=1e12,
    people_limit=1e8,
    bytes_each=300,
)
ENGINES = {engine.name: engine for engine in (MESA, ARRAYS, COUNTS, LEAPS, CASES)}


def engines_with(*features: Feature) -> list[Engine]:
    """The quickest first."""
    able = (engine for engine in ENGINES.values() if set(features) <= set(engine.supports))
    return sorted(able, key=lambda engine: -engine.pace)


def require(engine: Engine, *features: Feature) -> None:
    if lacking := [feature.value for feature in features if feature not in engine.supports]:
        able = " or ".join(other.name for other in engines_with(*features) if other.exact)
        mend = f"Use the {able} engine." if able else "No engine has all that this needs."
        raise InputError(f"the {engine.name} engine cannot run {' or '.join(lacking)}. {mend}")
