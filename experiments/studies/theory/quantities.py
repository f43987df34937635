"""Work out each quantity, and withhold with a reason what is undefined or fails its check."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import odes
from experiments.running.unknowns import with_values
from experiments.studies.theory.record import OF_NETWORKS
from odes import InputError, Scenario
from odes.errors import NoTheory
from odes.invasion.next_generation import Invasion
from odes.theory import cross_check
from odes.theory.equilibria import Endemic, endemic_states
from odes.theory.interface import theory_for
from odes.theory.long_run import Fate, has_one_epidemic
from odes.theory.over_time import at_the_start
from odes.theory.r0 import crossing, r0_with

_FROM_R0 = (
    "r0",
    "prevalence_r0",
    "infections",
    "next_generation",
    "sensitivity",
    "mean_field_sensitivity",
    "critical",
)
_FROM_INVASION = (*_FROM_R0, "growth_rate", "prevalence_growth_rate", "extinction", *OF_NETWORKS)


class Quantities:
    """`summary` has the JSON keys, and `reasons` says why any of them is None."""

    def __init__(self, scenario: Scenario, critical: str | None) -> None:
        self._scenario, self._theory = scenario, theory_for(scenario)
        self.summary: dict[str, Any] = {}
        self.reasons: dict[str, str] = {}
        self._add_invasion()
        self._add_endemic()
        if critical:
            self._add("critical", self._critical, scenario, critical)
        self._check_invasion()
        states = len(self.summary["endemic_states"]) + self._resists_invasion()
        self.summary["bistable"] = states > 1
        if scenario.schedule.has_season:
            self.summary["bistable"] = None
            if self.summary["disease_free"] is not None:
                self._add("disease_free", _rest_under_a_season, scenario)

    def _add(self, key: str, compute: Callable[..., Any], *arguments: Any) -> None:
        try:
            self.summary[key] = compute(*arguments)
        except NoTheory as reason:
            self.summary[key], self.reasons[key] = None, str(reason)

    def _withhold(self, keys: tuple[str, ...], contradiction: str) -> None:
        keys = tuple(key for key in keys if self.summary.get(key) is not None)
        if keys:
            reason = f"a plain integration contradicts it: {contradiction}."
            warnings.warn(f"{', '.join(keys)} withheld, as {reason}", stacklevel=2)
            self.summary |= dict.fromkeys(keys)
            self.reasons |= dict.fromkeys(keys, reason)

    def _add_invasion(self) -> None:
        scenario = self._scenario
        years = scenario.schedule.period
        self._add("r0", odes.r0, scenario)
        self.summary["period"] = years
        self._add("periodic_r0", lambda: years and scenario.seasonal_invasion().r0())
        self._add("periodic_growth_rate", lambda: years and scenario.seasonal_invasion().growth())
        self._add("start_r", lambda: at_the_start(scenario).r0())
        self._add("start_growth_rate", lambda: _fastest_growth(at_the_start(scenario)))
        self._add("r0_of", lambda: "prevalence" if scenario.disease_free().in_shares else "cases")
        self._add("growth_rate", odes.growth_rate, scenario)
        self._add("infections", _infections, scenario)
        self._add("population_growth", lambda: scenario.disease_free().growth_by_group)
        self._add("prevalence_r0", lambda: _in_shares(scenario).r0())
        self._add("prevalence_growth_rate", lambda: _fastest_growth(_in_shares(scenario)))
        self.summary |= dict.fromkeys(OF_NETWORKS)
        if not self._theory.refinements:
            self.reasons |= dict.fromkeys(OF_NETWORKS, "this scenario has no network.")
        for theory in self._theory.refinements:
            self._add(f"{theory.prefix}r0", theory.r0)
            self._add(f"{theory.prefix}growth_rate", theory.growth_rate)
            self._add(f"{theory.prefix}threshold_r0", theory.threshold_r0)
        self._add("disease_free", odes.disease_free, scenario)
        self._add("extinction", _extinction, scenario)
        self._add("sensitivity", self._sensitivity)
        if self._theory.refinements:
            self._add(
                "mean_field_sensitivity", lambda: self._theory.mean_field.sensitivities().indices
            )
        self._add("next_generation", lambda: odes.next_generation_matrix(scenario).to_dict("index"))

    def _sensitivity(self) -> Any:
        sensitivities = self._theory.sensitivities()
        self.reasons |= {
            f"sensitivity.{name}": reason for name, reason in sensitivities.reasons.items()
        }
        if sensitivities.indices.size and not self._theory.r0():
            self.reasons["sensitivity"] = "R0 is 0, so a change in it is no share of it."
        return sensitivities.indices

    def _critical(self, scenario: Scenario, name: str) -> dict[str, Any]:
        critical = _mean_field_critical(scenario, name)
        if self._theory.refinements:
            critical |= {"value": None, "prevalence_value": None, "endemic_beyond": None}
            try:
                critical["value"] = self._theory.critical_value(name)
            except NoTheory as reason:
                self.reasons["critical.value"] = str(reason)
        return critical

    def _check_invasion(self) -> None:
        if self.summary["disease_free"] is None:
            return
        background = self._scenario.disease_free()
        if fault := cross_check.against_disease_free(background):
            self._withhold(("disease_free", "population_growth", *_FROM_INVASION), fault)
        rate = self.summary["growth_rate"]
        if rate is not None and (fault := cross_check.against_growth_rate(background, rate)):
            self._withhold(_FROM_INVASION, fault)
        r0 = self.summary["r0"]
        if r0 is not None and (fault := cross_check.against_r0(background, r0)):
            self._withhold(_FROM_R0, fault)

    def _add_endemic(self) -> None:
        scenario, summary = self._scenario, self.summary
        self._add("endemic", odes.endemic, scenario)
        self._add("endemic_sd", odes.endemic_sd, scenario)
        states: list[dict[str, Any]] = []
        for state in () if scenario.schedule.has_season else endemic_states(scenario).states:
            if fault := cross_check.against_endemic(scenario, state):
                reason = f"a plain integration contradicts it: {fault}."
                warnings.warn(f"an endemic state is withheld, as {reason}", stacklevel=2)
                self.reasons["endemic_states"] = reason
                if not states:  # the spread was taken round the first
                    summary["endemic_sd"], self.reasons["endemic_sd"] = None, reason
            else:
                states.append(_plain(state))
        if "endemic_states" in self.reasons and not states:
            self.reasons["endemic"] = self.reasons.pop("endemic_states")
        first = states[0] if states else {}
        summary["endemic_states"] = states
        summary["endemic"] = first.get("counts")
        summary["endemic_prevalence"] = first.get("prevalence")
        summary["eigenvalues"] = first.get("eigenvalues")
        self._add("final_size", lambda: None if states else self._theory.final_size())
        if self._theory.refinements:
            well_mixed = self._theory.mean_field
            self._add("mean_field_final_size", lambda: None if states else well_mixed.final_size())
            self._add("network_endemic_prevalence", _network_endemic_prevalence, scenario)

    def _resists_invasion(self) -> bool:
        r0 = self.summary["prevalence_r0"]
        return r0 is not None and r0 < 1 - 1e-9


def _fastest_growth(rates: Invasion) -> float:
    return rates.growth_by_type().max(initial=-np.inf)


def _infections(scenario: Scenario) -> list[dict[str, Any]]:
    """Each chain of transmission that can last by itself, in the mean field."""
    background = scenario.disease_free()
    names, seasonal = (
        np.array(scenario.model.infected),
        scenario.schedule.period and scenario.seasonal_invasion(),
    )
    dilution = background.growth[scenario.equations.infected] * background.in_shares
    infections = []
    for types in (seasonal.mean if seasonal else background.invasion).chains():
        if seasonal:
            r0, growth = seasonal.among(types).r0(), seasonal.among(types).growth()
        else:
            rates = background.invasion.among(types)
            r0, growth = rates.r0(), (rates.growth_by_type() + dilution[types]).max()
        infections.append({"compartments": names[types].tolist(), "r0": r0, "growth_rate": growth})
    return infections


def _rest_under_a_season(scenario: Scenario) -> pd.Series:
    living = scenario.living
    state = living.disease_free().state
    drifts = np.array([living.equations.drift(state, vector) for vector in living.vectors])
    if np.ptp(drifts, axis=0).max() > 1e-12 * state.sum():
        raise NoTheory("rates follow a season, so nothing comes to rest.")
    return odes.disease_free(scenario)


def _plain(state: Endemic) -> dict[str, Any]:
    eigenvalues = [[value.real, value.imag] for value in state.eigenvalues]
    return {"prevalence": state.prevalence, "counts": state.counts, "eigenvalues": eigenvalues}


def _network_endemic_prevalence(scenario: Scenario) -> pd.Series | None:
    """None where the infection fades."""
    if has_one_epidemic(scenario):
        return None
    theory, equations = theory_for(scenario), scenario.equations
    long_run = theory.long_run()
    if long_run.counts is not None:
        return pd.Series(equations.prevalence(long_run.counts), index=equations.groups)
    if long_run.fate is Fate.FADES:
        return None
    raise NoTheory(
        long_run.reason or f"in the {theory.label}, the population never stops changing size."
    )


def _in_shares(scenario: Scenario, changes: dict[str, float] | None = None) -> Invasion:
    background = scenario.disease_free(changes)
    rates = background.invasion
    if background.in_shares:
        return rates
    if not background.steady_in_shares:
        raise NoTheory("contact changes as the groups change size, so it has no fixed value.")
    return background.shares


def _extinction(scenario: Scenario) -> dict[str, float]:
    return dict(zip(scenario.model.infected, 1 - theory_for(scenario).line_survival(), strict=True))


def _mean_field_critical(scenario: Scenario, name: str) -> dict[str, Any]:
    value = theory_for(scenario).mean_field.critical_value(name)
    critical = {
        "parameter": name,
        "value": value,
        "mean_field": value,
        "transmission_factor": scenario.transmission,
        "prevalence_value": value,
        "endemic_beyond": None,
    }
    if scenario.schedule.period:  # the rest is about equilibria, and it has none
        growing = scenario.disease_free().growth.any()
        return critical | {"prevalence_value": None if growing else value}
    there = {} if value is None else {name: value}
    if any(scenario.disease_free(changes).growth.any() for changes in ({}, there)):
        critical["prevalence_value"] = None
        with contextlib.suppress(NoTheory):
            critical["prevalence_value"] = crossing(
                scenario, name, lambda s, _, v: _in_shares(s, {name: v}).r0()
            )
    if value is not None:
        critical["endemic_beyond"] = _endemic_beyond(scenario, name, value)
    return critical


def _endemic_beyond(scenario: Scenario, name: str, value: float) -> bool | None:
    """Whether a stable endemic state is found just past the critical value, where R0 < 1."""
    declared = scenario.model.declaration.parameters[name]
    for step in (1e-4, -1e-4):
        beyond = value + step * (abs(value) or 1.0)
        with contextlib.suppress(InputError):
            if declared.low <= beyond <= declared.high and r0_with(scenario, name, beyond) < 1:
                return bool(endemic_states(with_values(scenario, {name: beyond})).states)
    return None
