"""A study's own arguments: checked, and on resuming held to what the folder has."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from abm.shared.limits import MOST_RUNS
from experiments.results.answer import plain
from experiments.running.store import Store
from odes import InputError, values
from odes.errors import pick
from odes.scenario.scenario import Scenario


def checked_runs(given: object, least: int = 1) -> int | None:
    return None if given is None else values.whole(given, "runs", low=least, high=MOST_RUNS)


class Settings:
    """Each method returns the value to use: the one given, else the stored one or the default."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.chosen: dict[str, Any] = {}
        self.least_default_runs = 0

    def get(self, name: str, given: Any, default: Any = None, *, may_change: bool = False) -> Any:
        stored = self._store.settings
        value = stored.get(name, default) if given is None else plain(given)
        if name in stored and value != stored[name] and not may_change:
            self._store.refuse(name, value, stored[name])
        self.chosen[name] = plain(value)
        return self.chosen[name]

    def number(
        self, name: str, given: Any, default: Any = None, *, may_change: bool = False, **limits: Any
    ) -> Any:
        checked = None if given is None else values.number(given, name, **limits)
        return self.get(name, checked, default, may_change=may_change)

    def whole(self, name: str, given: Any, default: int | None = None, **limits: Any) -> Any:
        return self.get(
            name, None if given is None else values.whole(given, name, **limits), default
        )

    def switch(self, name: str, given: Any, *, default: bool) -> bool:
        return self.get(name, None if given is None else values.switch(given, name), default)

    def choice(self, name: str, given: Any, known: Iterable[str], default: str) -> str:
        return self.get(name, None if given is None else pick(given, known, name), default)

    def scales(self, given: Any, purpose: str, default: list[float] | None = None) -> Any:
        if given is not None:
            listed = [given] if np.isscalar(given) else values.listed(given, "scales")
            given = sorted({values.number(scale, "scales", above=True) for scale in listed})
            if len(given) < 2:
                raise InputError(
                    f"{purpose} needs at least two different scales, as in --scales 1,4,16."
                )
        return self.get("scales", given, default)

    def counts_from(self, given: Any) -> float:
        """The year that `from_year` will give, if that is known without its default."""
        if given is None:
            return self._store.settings.get("from_year", math.inf)
        return values.number(given, "--from")

    def from_year(self, given: Any, default: float, scenario: Scenario) -> float:
        """The year from which infections are counted."""
        checked = None if given is None else values.number(given, "--from")
        first: float = self.get("from_year", checked, default)
        if not scenario.start_year <= first < scenario.end:
            raise InputError(
                f"--from {first:g} is outside the run, which goes from year "
                f"{scenario.start_year:g} to {scenario.end:g}. Give a year within it, or more "
                "--years."
            )
        return first

    def runs(self, given: int | None, default: float, *, least: int = 1, needed: int = 0) -> int:
        """Runs for each ensemble. Unless they are given, `needed` replaces the default."""
        checked = checked_runs(given, least)
        before = self._store.settings.get("runs", 0)
        if checked is None and needed:
            checked = max(needed, before)
        default = int(max(default, self.least_default_runs))
        runs = self.get("runs", checked, default, may_change=True)
        if runs < before:
            raise InputError(
                f"that study has {before:,} runs, and resuming with {runs:,} would lose some."
            )
        return runs
