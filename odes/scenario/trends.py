"""Parameters that follow straight lines in time, and the steps in which the engines take them."""

import math
import warnings
from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import odeint

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.forcing import JUMP
from odes.declaration.parts import Parameter
from odes.errors import InputError, shown
from odes.scenario.campaigns import Campaign, counts_after
from odes.values import Array

STEP_ERROR = 1e-4
_MOST_STEPS = 200_000
_MOST_CHECKED = 2500  # epochs, over which the error of the steps is measured
_MOST_SAMPLED = 500
_YEARS_AHEAD = 500  # runs up to this long all take the same steps


@dataclass(frozen=True)
class Trend:
    """Level before its first point, and after its last."""

    years: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, year: Any) -> Any:
        if np.ndim(year):
            return np.interp(year, self.years, self.values)
        after = bisect_right(self.years, year)
        near = slice(max(after - 1, 0), after + 1)  # a trend may have thousands of points
        return float(np.interp(year, self.years[near], self.values[near]))

    @property
    def points(self) -> dict[float, float]:
        return dict(zip(self.years, self.values, strict=True))


class Epoch(NamedTuple):
    """A stretch in which each parameter is level, or changes by its `slope` a year."""

    begins: float
    vector: Array
    slope: Array | None = None
    campaigns: tuple[Campaign, ...] = ()  # which happen as it begins

    def at(self, year: float) -> Array:
        return (
            self.vector if self.slope is None else self.vector + self.slope * (year - self.begins)
        )


class Stretch(NamedTuple):
    """Years in which the parameters change smoothly, so that a solver need not start again."""

    begins: float
    ends: float
    at: Callable[[float], Array]
    campaigns: tuple[Campaign, ...]  # which happen as it begins
    longest_step: float = math.inf  # that cannot pass over a pulse
    epochs: int = 1


def stretches_of(
    epochs: list[Epoch], end: float, breaks: Collection[float], exact: Callable[..., Array] | None
) -> list[Stretch]:
    """If a formula gives the `exact` vector, epochs of much the same length go together."""
    epochs = [epoch for epoch in epochs if epoch.begins <= end]
    ends = [epoch.begins for epoch in epochs[1:]] + [end]
    stretches: list[Stretch] = []
    shortest = longest = 0.0
    for epoch, last in zip(epochs, ends, strict=False):
        length = last - epoch.begins
        shortest, longest = min(shortest, length), max(longest, length)
        if epoch.slope is not None and length <= 2 * JUMP:
            # Held level, since a year has too few digits for a solver to follow so steep a line.
            level = epoch._replace(vector=epoch.at(last - length / 2), slope=None)
            stretches.append(Stretch(epoch.begins, last, level.at, epoch.campaigns))
            shortest = 0.0
        elif exact is None or epoch.slope is None:
            stretches.append(Stretch(epoch.begins, last, epoch.at, epoch.campaigns))
            shortest = 0.0
        elif epoch.begins in breaks or longest > 64 * shortest:
            stretches.append(Stretch(epoch.begins, last, exact, epoch.campaigns))
            shortest = longest = length
        else:
            joined = stretches[-1].epochs + 1
            stretches[-1] = stretches[-1]._replace(
                ends=last, longest_step=8 * shortest, epochs=joined
            )
    return stretches


def sample_of(vectors: Sequence[Array]) -> list[int]:
    """The places of them all, or of some hundreds that have each parameter's extremes."""
    if len(vectors) <= _MOST_SAMPLED:
        return list(range(len(vectors)))
    table = np.array(vectors)
    spaced = np.linspace(0, len(table) - 1, _MOST_SAMPLED).astype(int)
    return sorted({*spaced.tolist(), *table.argmin(0).tolist(), *table.argmax(0).tolist()})


def read_trends(declared: Mapping[str, Parameter], given: object) -> dict[str, Trend | None]:
    """None takes a parameter's trend away."""
    trends: dict[str, Trend | None] = {}
    for name, points in values.table(given, declared, "parameter with a trend").items():
        if points is None:
            trends[name] = None
            continue
        if not (hasattr(points, "items") and len(points)):
            raise InputError(
                f"trends.{name} = {shown(points)} must be a table of year = value, as in "
                "{ 1985 = 0.05, 1998 = 0.55 }."
            )
        by_year: dict[float, float] = {}
        for key, value in _unnested(points):
            year = values.number(key, f"a year of trends.{name}")
            if year in by_year:
                raise InputError(f"trends.{name} gives year {year:g} twice; keep one.")
            by_year[year] = declared[name].check(value)
        trends[name] = Trend(*zip(*sorted(by_year.items()), strict=True))
    return trends


def _unnested(points: Mapping[object, object]) -> list[tuple[object, object]]:
    """TOML reads the key 1998.5 as a table 1998 with a key 5."""
    pairs: list[tuple[object, object]] = []
    for key, value in points.items():
        if isinstance(value, Mapping) and str(key).isdigit():
            pairs += [(f"{key}.{part}", inner) for part, inner in value.items()]
        else:
            pairs.append((key, value))
    return pairs


def in_steps(epochs: list[Epoch], length: float, end: float) -> list[Epoch]:
    """Level epochs, each at its middle's values, cut at multiples of `length` from the start."""
    steps, start = [], epochs[0].begins
    for epoch, last in zip(epochs, [e.begins for e in epochs[1:]] + [math.inf], strict=True):
        cuts = [epoch.begins, last]
        first, beyond = (epoch.begins - start) / length, (min(last, end) - start) / length
        if last == math.inf:  # the last of some that were cut short may have a slope
            epoch = epoch._replace(slope=None)
        if epoch.slope is not None and (last > end or math.floor(first + 1e-6) + 1 < beyond):
            inside = start + length * np.arange(math.floor(first + 1e-6) + 1, beyond + 1 - 1e-6)
            # A Mesa model may be stepped on past the scenario's end.
            later = np.linspace(inside.max(initial=epoch.begins), last, 1000 * (last > end))
            cuts = np.unique(np.clip([*cuts, *inside, *later], epoch.begins, last)).tolist()
        first_step, *others = (Epoch(a, epoch.at((a + b) / 2)) for a, b in pairwise(cuts))
        steps += [first_step._replace(campaigns=epoch.campaigns), *others]
    return steps


def _forcing(equations: Equations, epochs: list[Epoch], start: Array, times: Array) -> Array:
    rows, state = [start[None]], start
    ends = [epoch.begins for epoch in epochs[1:]] + [math.inf]
    for epoch, end in zip(epochs, ends, strict=True):
        low, high = np.searchsorted(times, [epoch.begins, end], side="right")
        state = counts_after(epoch.campaigns, state)
        if high > low:
            solution = odeint(
                lambda x, year, e=epoch: equations.drift(x, e.at(year)),
                state,
                times[low - 1 : high],
                rtol=1e-8,
                atol=1e-10,
                mxstep=20_000,
            )
            state = solution[-1]
            rows.append(solution[1:])
    return np.vstack(rows)


def step_error(
    equations: Equations, epochs: list[Epoch], start: Array, length: float, end: float
) -> float:
    """The most that steps move the ODE, at their ends or middles, as a share of a count's peak."""
    steps = in_steps(epochs, length, end)
    cuts = np.array([step.begins for step in steps if step.begins < end] + [end])
    times = np.unique([*cuts, *(cuts[1:] + cuts[:-1]) / 2])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # an ODE that cannot be solved is refused elsewhere
        exact, stepped = (_forcing(equations, each, start, times) for each in (epochs, steps))
        gaps = np.abs(stepped - exact) / np.maximum(exact.max(axis=0), 1e-3)
    return float(np.nan_to_num(gaps).max())


def checked_until(epochs: list[Epoch]) -> float:
    """The year up to which the error of the steps is measured, if not throughout."""
    return epochs[_MOST_CHECKED].begins if len(epochs) > _MOST_CHECKED + 1 else math.inf


def step_length(equations: Equations, epochs: list[Epoch], start: Array, end: float) -> float:
    """It goes by the whole of the trends, so that a longer run begins as a shorter one does."""
    over = [later.begins for epoch, later in pairwise(epochs) if epoch.slope is not None]
    if not over:
        return 1.0
    for horizon in (min(over[-1], max(end, epochs[0].begins + _YEARS_AHEAD)), end):
        checked = min(horizon, checked_until(epochs))
        length = _length_until(equations, epochs[: _MOST_CHECKED + 2], start, checked)
        if length and (checked == horizon or (horizon - epochs[0].begins) / length <= _MOST_STEPS):
            return length
    raise InputError(
        f"these trends would need over {_MOST_STEPS:,} steps to simulate: the epidemic is "
        "too fast for how long they last. Shorten them, or use interventions."
    )


def _length_until(
    equations: Equations, epochs: list[Epoch], start: Array, end: float
) -> float | None:
    """Short enough for an error below STEP_ERROR, which falls as the square of the length."""
    years = sum(
        min(later.begins, end) - epoch.begins
        for epoch, later in pairwise(epochs)
        if epoch.slope is not None and epoch.begins < end
    )
    length = min(years / 30, 1.0) or 1.0
    while years and (error := step_error(equations, epochs, start, length, end)) > STEP_ERROR / 2:
        length = float(f"{length * max(0.6 * math.sqrt(STEP_ERROR / error), 0.02):.2g}")
        if years / length > _MOST_STEPS:
            return None
    return length
