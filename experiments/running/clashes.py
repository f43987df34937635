"""Where a scenario departs from the one that was fitted. Both are as `describe` gives them."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from odes import InputError


def _points(described: Mapping[str, Any], parameter: str) -> dict[float, float]:
    years, levels = described.get("trends", {}).get(parameter, ((), ()))
    return dict(zip(years, levels, strict=True))


@dataclass(frozen=True)
class Clashes:
    then: Mapping[str, Any]  # the fit's scenario
    now: Mapping[str, Any]
    medians: Mapping[str, float]  # of what was fitted
    last_survey: float  # the data say nothing of changes after this year
    given: Collection[str]  # the parameters and compartments that this call sets
    functions: Collection[str] = ()  # of time, whose points follow from the other parameters

    @property
    def growth(self) -> float:
        """The factor on the fit's population."""
        return self.now["scale"] / self.then["scale"]

    def check(self, folder: object) -> None:
        then, now = self.then, self.now
        if then["structure"] != now["structure"]:
            raise InputError(f"the fit in {folder} is of another model, {then['model']}.")
        if (first := then.get("start_year", 0)) != now.get("start_year", 0):
            raise InputError(f"the fit in {folder} starts in year {first:g}, and this does not.")
        for name in self.medians:
            if _points(now, name):
                raise InputError(
                    f"the fit in {folder} gives {name} one value for all years, and this scenario "
                    f"gives it a trend. Drop the trend, or fit its points, as in {name}@YEAR."
                )

    @property
    def kept(self) -> list[str]:
        """What the draws still give: a trend that the user has replaced stays as they set it."""
        return [name for name in self.medians if not self._is_replaced(name)]

    def _is_replaced(self, unknown: str) -> bool:
        name, at, year = unknown.partition("@")
        if not at:
            return False
        before, after = _points(self.then, name), _points(self.now, name)
        if not after:
            return bool(before) or self._differs(name)
        return before.get(float(year)) != after.get(float(year))

    def _differs(self, name: str) -> bool:
        if name in self.now["parameters"]:
            return self.now["parameters"][name] != self.then["parameters"][name]
        rounding = 0 if self.growth == 1 else (1 + self.growth) / 2
        return abs(self.now["initial"][name] - self.growth * self.then["initial"][name]) > rounding

    def _path_differs(self, name: str) -> bool:
        """Up to the last survey, with the fitted points in place."""
        paths = []
        for described, unknowns in ((self.then, self.medians), (self.now, self.kept)):
            points = [unknown for unknown in unknowns if unknown.startswith(f"{name}@")]
            fitted = {float(unknown.partition("@")[2]): self.medians[unknown] for unknown in points}
            paths.append(_points(described, name) | fitted or {0: described["parameters"][name]})
        corners = [*paths[0], *paths[1], -math.inf, math.inf]
        years = np.clip(corners, self.now.get("start_year", 0), self.last_survey)
        before, after = (np.interp(years, *np.transpose(sorted(path.items()))) for path in paths)
        return not np.allclose(before, after, rtol=1e-12, atol=0)

    def _changed(self) -> Iterator[str]:
        then, now = self.then, self.now
        for name in now["parameters"]:
            if name not in (*self.medians, *self.functions) and self._path_differs(name):
                yield f"trend in {name}" if _points(then, name) or _points(now, name) else name
        counts = [name for name in now["initial"] if name not in self.medians]
        if started := list(filter(self._differs, counts)):
            yield f"start (--init) in {' and '.join(started[:4])}" + (
                " and more" if started[4:] else ""
            )
        if not math.isclose(self.growth, 1):
            yield "population (--scale)"
        if not math.isclose(now["transmission_factor"], then["transmission_factor"]):
            yield "level of transmission (--r0)"
        yield from (["network"] if now["network"] != then["network"] else [])
        yield from (["set of stage durations"] if now["durations"] != then["durations"] else [])

    def _other_interventions(self) -> list[float]:
        """The years of those that only one of the two has."""
        before, after = self.then["interventions"], self.now["interventions"]
        return [c["year"] for c in (*before, *after) if (c in before) != (c in after)]

    @property
    def agree_until(self) -> float:
        """Up to this year, the fit's states are those of this scenario too."""
        if self.kept != list(self.medians) or any(self._changed()):
            return -math.inf
        return min(self._other_interventions(), default=math.inf)

    def caveats(self) -> Iterator[str]:
        for name in self.medians:
            if name not in self.kept:
                yield f"the posterior of {name} is not used: this scenario sets its own value."
            elif "@" not in name and (name in self.given or self._differs(name)):
                yield f"the value set for {name} has no effect: the posterior gives it."
        changed = list(self._changed())
        if min(self._other_interventions(), default=math.inf) < self.last_survey:
            changed.append(f"set of interventions before its last survey, in {self.last_survey:g}")
        if changed:
            listed = ", and another ".join(changed)
            yield f"the fit had another {listed}, so this scenario may not match its data."
