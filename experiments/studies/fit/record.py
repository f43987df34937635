"""What `fit` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.estimates import Estimate
from experiments.inputs.surveys import Surveys
from experiments.results.subject import Subject
from experiments.studies.fit.priors import Prior
from experiments.studies.fit.sampler import Chains
from odes.values import Array

MOST_MISFIT = 0.3  # the SD, over the posterior, of the correction's error in log likelihood


class Prediction(NamedTuple):
    """What follows from a posterior that has converged."""

    draws: pd.DataFrame
    r0: Estimate
    p_value: float  # of residuals this large, if the model were right
    entangled: dict[tuple[str, str], float]  # pairs with a high rank correlation
    prevalence: pd.DataFrame  # the ODE's band, by the surveys' group and year
    runs: Array  # [run, time, the surveys' group]: prevalence


class Fit(NamedTuple):
    subject: Subject
    data: Surveys
    priors: list[Prior]
    chains: Chains
    misfit: float | None  # of the interpolated pair ODE
    parameters: pd.DataFrame
    surveys: pd.DataFrame  # each one, with what the fit expects of it
    new_trends: list[str]  # what varying them did to the scenario
    prediction: Prediction | None
