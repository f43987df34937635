"""From the page's controls to a scenario, by the arguments that would repeat it."""

import contextlib
import hashlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from abm.shared.engine import MESA
from abm.shared.limits import Load, expected_size, seconds_for
from experiments.results.manifest import describe
from experiments.running.store import model_class_of
from experiments.scenarios import scenario
from odes import InputError, Scenario, values
from odes.catalogue import CATALOGUE
from odes.errors import pick
from odes.theory.ode import path

CLOSE_UP = "the bridge, close up"
# Few enough people to see each, with sex work made common, and all of it in partnerships.
_CLOSE_UP: dict[str, Any] = {
    "set": {"Lambda_m": 5, "Lambda_f": 5, "eta_c": 0.1, "eta_sw": 0.03, "epsilon": 0, "C_c": 50},
    "init": {"S_m": 93, "S_c": 157, "I_c": 0, "S_f": 209, "S_sw": 40, "I_sw": 1},
    "years": 30,
    "network": {
        "regular": {"partners": 0.75, "duration": 15, "max_partners": 1},
        "commercial": {"partners": 1, "duration": 1},
    },
}
_AT_ONCE, _MOST_SECONDS = 1.5, 10  # that a Mesa run may take: by default, and at the most
_KEYS = "scenario", "people", "cases", "r0", "years", "set", "network", "run", "first", "version"
MOST_YEARS = 1000


class Chosen(NamedTuple):
    source: str
    changes: dict[str, Any]
    scenario: Scenario
    is_r0_held: bool = False  # by the user or the file, against a change of parameters

    @property
    def version(self) -> str:
        """It changes when an edit to the user's file changes the runs."""
        described = [describe(self.scenario), model_class_of(self.scenario)]
        return hashlib.sha256(repr(described).encode()).hexdigest()


def seconds_on_mesa(case: Scenario) -> float:
    return seconds_for(case, MESA, [Load(expected_size(case), 1)])


def _rounded(people: float) -> int:
    return int(float(f"{people:.2g}"))


class Controls:
    """The browser may only choose from a list: a path of its own would run the file it names."""

    def __init__(self, first: str | None) -> None:
        self.choices = list(dict.fromkeys([*filter(None, [first]), CLOSE_UP, *CATALOGUE]))

    def _as_defined(self, choice: object) -> Chosen:
        """A file is read afresh, so that an edit shows."""
        name = pick(choice, self.choices, "scenario")
        source, changes = ("bridge", _CLOSE_UP) if name == CLOSE_UP else (name, {})
        return Chosen(source, changes, scenario(source, **changes))

    def first_values(self, choice: object) -> dict[str, Any]:
        """What the controls start from."""
        case = self._as_defined(choice).scenario
        seconds = seconds_on_mesa(case)
        r0 = None
        fits = seconds <= _AT_ONCE or bool(case.graphs)
        people = case.people if fits else max(_rounded(case.people * _AT_ONCE / seconds), 50)
        cases = case.start[case.equations.infected].sum()
        with contextlib.suppress(InputError):
            r0 = case.threshold_rates().r0()
        layers = {}
        for name in case.equations.layers:
            if name not in case.graphs:
                layer = case.network.get(name)
                years = layer.duration if layer else 2
                layers[name] = {"partners": layer.partners if layer else 0, "duration": years}
        declared = case.model.declaration.parameters
        return {
            "people": people,
            "defined_people": case.people,
            "most_people": max(_rounded(case.people * _MOST_SECONDS / seconds), people),
            "cases": math.ceil(cases * people / max(case.people, 1)),
            "is_fixed": bool(case.graphs),
            "r0": r0,
            "years": case.years,
            "parameters": {
                name: {"value": value, "meaning": declared[name].meaning}
                for name, value in case.parameters.items()
                if name not in case.schedule.trends
            },
            "network": layers,
        }

    def chosen(self, given: object) -> Chosen:
        """`given` has only the parameters and layers that were changed."""
        asked = values.table(given, _KEYS, "control")
        source, defined, base, _ = self._as_defined(asked.get("scenario"))
        changes = dict(defined)
        if parameters := values.table(asked.get("set") or {}, base.parameters, "parameter"):
            changes["set"] = defined.get("set", {}) | parameters
        if asked.get("years") not in (None, base.years):
            changes["years"] = values.number(asked["years"], "years", high=MOST_YEARS)
        if not base.graphs:
            changes |= _population(scenario(source), base, asked)
        if layers := _network(base, asked.get("network") or {}):
            as_defined = defined.get("network", {})
            changes["network"] = as_defined | {
                n: s and as_defined.get(n, {}) | s for n, s in layers.items()
            }
        if asked.get("r0") is not None:
            changes["r0"] = values.number(asked["r0"], "R0", high=1000)
        case = scenario(source, **changes)
        if asked.get("years") is None and "r0" in changes and (years := _years_to_die_out(case)):
            case, changes["years"] = case.change(years=years), years
        if (seconds := seconds_on_mesa(case)) > 2 * _MOST_SECONDS:
            raise InputError(
                f"one run would take about {seconds:,.0f} seconds. Take fewer people or years."
            )
        return Chosen(source, changes, case, bool(parameters) and case.transmission != 1)


def _years_to_die_out(case: Scenario) -> float | None:
    """Until the ODE has a tenth of a case, if R0 is below 1 and that is past the end."""
    if case.schedule.changes_before(math.inf) or case.cases_can_return:
        return None
    if case.threshold_rates().r0() >= 1:
        return None
    most = min(MOST_YEARS, case.years * max(_MOST_SECONDS / seconds_on_mesa(case), 1))
    years = np.arange(1, int(most) // 10 + 1) * 10.0
    if not years.size:
        return None
    cases = path(case.replaced(years=years[-1]), case.start_year + years, rtol=1e-5).counts
    gone = years[cases @ case.equations.infected < 0.1]
    needed = float(gone[0] if gone.size else years[-1])
    return needed if needed > case.years else None


def _population(source: Scenario, base: Scenario, asked: Mapping[str, Any]) -> dict[str, Any]:
    """The first cases are shared out as the scenario's own are, and by default keep their share."""
    infected = base.equations.infected
    people = values.whole(asked.get("people"), "people", low=2)
    usual = math.ceil(base.start[infected].sum() * people / max(base.people, 1))
    cases = (
        usual
        if asked.get("cases") is None
        else values.whole(asked["cases"], "first cases", high=people)
    )
    scale = float(f"{people / max(base.people, 1):.6g}")
    counts, is_person = np.floor(base.start * scale + 0.5), ~base.equations.counters
    for kinds, total in ((infected, cases), (~infected & is_person, people - cases)):
        shares = base.start[kinds] if base.start[kinds].any() else np.arange(kinds.sum()) == 0
        exact = total * shares / max(shares.sum(), 1)
        whole = np.floor(exact + 1e-9)
        whole[np.argsort(whole - exact, kind="stable")[: total - int(whole.sum())]] += 1
        counts[kinds] = whole
    scaled = np.floor(source.start * scale + 0.5)
    init = {n: int(c) for n, c, s in zip(base.initial, counts, scaled, strict=True) if c != s}
    return {"scale": None if scale == 1 else scale, "init": init or None}


def _network(base: Scenario, given: object) -> dict[str, Any]:
    """With 0 partners, a layer is well mixed."""
    layers = {}
    steered = [name for name in base.equations.layers if name not in base.graphs]
    for name, entry in values.table(given, steered, "layer").items():
        layer = values.table(entry, ("partners", "duration"), f"{name} key")
        partners = values.number(layer.get("partners"), f"partners in {name}")
        now = base.network.get(name)
        duration = {"duration": "inf" if layer.get("duration") is None else layer["duration"]}
        is_kept = now and now.partners == partners
        changed: dict[str, Any] = {} if is_kept else {"partners": partners}
        changed |= {"degrees": None} if now and now.has_targets and not is_kept else {}
        layers[name] = changed | duration if partners else None
    return layers
