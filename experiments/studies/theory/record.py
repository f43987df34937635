"""What `theory` finds."""

from typing import Any, NamedTuple

import pandas as pd

from experiments.results.subject import Subject
from odes.declaration.arrivals import Origin
from odes.invasion.disease_free import DiseaseFree
from odes.theory.equilibria import Search
from odes.theory.formula.record import R0Derivation

OF_NETWORKS = ("network_r0", "network_growth_rate", "network_threshold_r0")


class Analysis(NamedTuple):
    subject: Subject
    values: dict[str, Any]  # by JSON key
    reasons: dict[str, str]  # why any of those is None
    compartments: pd.DataFrame  # as declared, like `parameters`
    parameters: pd.DataFrame
    solutions: dict[str, pd.DataFrame]  # "ode", "network_ode" and "over_time", where there is one
    background: DiseaseFree | None  # wherever there is an R0
    search: Search  # what else the search for endemic states saw
    approximations: list[str]  # what keeps the network's R0 from being exact
    without_contact: dict[Origin, str]  # the arrivals that R0 counts
    starting_values: dict[str, float]  # of every parameter
    trends: list[str]
    seasons: list[str]  # those of them that repeat
    derivation: R0Derivation | None
    has_interventions: bool
    parameters_change: bool
    starts_elsewhere: bool  # its uninfected people are far from the disease-free state
