"""Choose among the three methods, and give the exact one's answer."""

import math

import odes
from abm.shared.engine import Feature, require
from experiments.estimates import Estimate
from experiments.running.runner import Runner
from experiments.studies.persistence.direct import by_plain_runs
from experiments.studies.persistence.record import Effort, ExactLaw, ExtinctionTime
from experiments.studies.persistence.regime import Regime
from experiments.studies.persistence.splitting import by_splitting
from experiments.studies.persistence.words import apart
from odes import InputError
from odes.errors import NoTheory
from odes.scenario.warnings import warn
from odes.theory.master import solves_quickly

LARGEST = 1e300  # years
_FREQUENT = 2e6  # events to an extinction, up to which plain runs are as cheap as splitting


def check_method(runner: Runner, method: str) -> None:
    if method in ("exact", "splitting"):
        if extra := runner.scenario.beyond_ode or (runner.scenario.subclass and "model_class"):
            raise InputError(
                f"the {method} method works on counts, so it cannot represent this scenario's "
                f"{extra}. Use --method direct."
            )
        if method == "splitting":
            require(runner.plan.engine, Feature.SPLITTING)


def choose(runner: Runner, regime: Regime, method: str) -> str:
    if method != "auto":
        return method
    if Feature.SPLITTING not in runner.plan.engine.supports:
        return "direct"
    if solves_quickly(regime.start):
        return "exact"
    if regime.optimal_path is None or regime.optimal_path.action < 3:
        return "direct"
    events = regime.optimal_path.action + math.log(regime.relaxation * regime.yearly.events)
    return "direct" if events < math.log(_FREQUENT) else "splitting"


def measure(
    runner: Runner, name: str, regime: Regime, method: str, effort: Effort, runs: int | None
) -> ExtinctionTime:
    if regime.obstacle:
        return ExtinctionTime(
            None, reason=f"there is no quasi-stationary state, as {regime.obstacle}"
        )
    chosen = choose(runner, regime, method)
    if chosen == "exact":
        try:
            return _exact(regime)
        except NoTheory:
            if method == "exact":
                raise
            chosen = "direct"
    if chosen == "splitting" and regime.pocket and regime.falls_apart:
        reason = f"splitting would not reach the quasi-stationary state, as {apart(regime.pocket)}"
        return ExtinctionTime("splitting", reason=reason)
    if chosen == "splitting" and regime.optimal_path:
        return by_splitting(runner, name, regime, effort, runs)
    if chosen == "splitting":
        warn(
            ["plain runs stand in for splitting, which needs a stable endemic state to start from."]
        )
    return by_plain_runs(runner, name, regime, effort, runs)


def _exact(regime: Regime) -> ExtinctionTime:
    years, law = odes.MasterEquation(regime.start).lifetime(regime.carriers)
    if not years < LARGEST:
        reason = f"it is past {LARGEST:.0e} years, more than a float holds"
        return ExtinctionTime("exact", reason=reason, evidence=ExactLaw(law))
    return ExtinctionTime("exact", Estimate(years, years, years), evidence=ExactLaw(law))
