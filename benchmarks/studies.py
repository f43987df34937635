"""The long studies: their answers beside known ones, and their times."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import hivabm
from benchmarks.calibration import RANGE, TOWN, surveys_from
from benchmarks.measure import Row, seconds
from experiments.estimates import Estimate

_SEEDED = {"seed": 1, "progress": False}


def _sis() -> hivabm.Model:
    return hivabm.Model.from_equations(
        "S' = I - 1.5 S I/(S + I)\nI' = 1.5 S I/(S + I) - I",
        infected=["I"],
        parameters={},
        initial={"S": 990, "I": 10},
    )


def persistence() -> Iterator[Row]:
    cases = {
        "SIS, 1,000 people, R0 1.5": (hivabm.scenario(_sis()), "exact"),
        "`voulgarelis-constant --scale 0.02 --r0 2`": (
            hivabm.scenario("voulgarelis-constant", scale=0.02, r0=2),
            "exact",
        ),
        "`kaur-endemic --scale 0.07`": (hivabm.scenario("kaur-endemic", scale=0.07), "direct"),
        "`kaur-endemic`": (hivabm.scenario("kaur-endemic"), None),
    }
    for what, (case, other_method) in cases.items():
        study = partial(hivabm.persistence, case, workers=1, **_SEEDED)
        study(method="splitting", effort=0.001)  # compiles
        elapsed, result = seconds(partial(study, method="splitting"), 1)
        reference = (
            Estimate.read(study(method=other_method), "mean_years") if other_method else None
        )
        peer = f"{other_method} {reference.words()}" if reference else ""
        yield Row(what, Estimate.read(result, "mean_years").words(), peer, f"{elapsed:.0f} s")


def fit_time() -> Iterator[Row]:
    """Three unknowns, against 12 surveys of one run from 5 first cases."""
    unknowns = {"C_c": RANGE, "C_f": (2, 30), "epsilon@1998": (0.2, 0.9)}
    for scale in (10, 0.1):
        case = TOWN.change(scale=scale, init={"I_c": 0, "I_sw": 5})
        data = surveys_from(case, np.random.default_rng(1))
        with warnings.catch_warnings(action="ignore"):
            elapsed, fit = seconds(partial(hivabm.fit, case, data, unknowns, **_SEEDED), 1)
        outcome = f"{fit['likelihood']}, {'' if fit['converged'] else 'not '}converged"
        yield Row(f"`fit`, {case.people:,} people", f"{elapsed:.0f} s", "", outcome)
