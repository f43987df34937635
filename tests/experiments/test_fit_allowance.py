"""The intervals of `fit`, where no particle filter can follow the scenario."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hivabm
from experiments.studies.fit.errors import Reporting, SurveyErrors
from tests.helpers import SEED, Z, codes, sis

YEARS, TESTED, RANGE = [1, 2, 3, 4], 2000, (2, 4)


class Careful(hivabm.HIVModel):
    def relative_rate(self, event):
        return 0.75 if event.name == "infection" else 1


PLAIN = sis(300, 6, years=4)
KINDS = {
    "network": PLAIN.change(network={"all": {"partners": 4, "duration": 1}}),
    "durations": PLAIN.change(durations={"recovery": {"distribution": "gamma", "shape": 3}}),
    "subclass": hivabm.scenario(PLAIN, model_class=Careful),
}


def fitted(case, number, **options):
    """To surveys of one exact run. Its beta is from the prior, so right intervals hold 95%."""
    rng = np.random.default_rng([SEED, number])
    while True:  # choosing by the data biases nothing
        truth, seed = rng.uniform(*RANGE), int(rng.integers(2**32))
        cases = hivabm.simulate(case.change(set={"beta": truth}), seed=seed, times=YEARS).series.I
        if (positive := rng.binomial(TESTED, cases / 300))[-1]:
            break
    data = pd.DataFrame({"year": YEARS, "group": "people", "positive": positive, "tested": TESTED})
    with warnings.catch_warnings(action="ignore"):
        options |= {"runs": 1, "seed": number, "progress": False}
        return truth, hivabm.fit(case, data, {"beta": RANGE}, **options)


def ranks(case, sets, **options):
    fits = (fitted(case, number, **options) for number in range(sets))
    return np.array(
        [(f.tables["draws"].beta < truth).mean() for truth, f in fits if f["converged"]]
    )


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_intervals_hold_the_truth_as_often_as_they_say(kind):
    allowed, bare = ranks(KINDS[kind], 40), ranks(KINDS[kind], 12, likelihood="ode")

    def is_held(found):
        return stats.binom.sf(
            (abs(found - 0.5) > 0.475).sum() - 1, len(found), 0.05
        ) > stats.norm.sf(Z)

    assert len(allowed) >= 36 and is_held(allowed) and not is_held(bare)
    # Nor are they too wide: the truth's rank among the draws is uniform.
    assert stats.kstest(allowed, "uniform").pvalue > 2 * stats.norm.sf(Z)


@pytest.mark.slow
def test_it_is_named_as_an_approximation_and_withheld_if_the_runs_die_out():
    result = fitted(KINDS["durations"], 0)[1]
    assert result["chance"]["is_allowed_for"] and "chance_by_allowance" in codes(result)

    class Immune(hivabm.HIVModel):
        def relative_rate(self, event):
            return event.name != "infection"

    data = pd.DataFrame({"year": [9], "group": "people", "positive": 900, "tested": TESTED})
    with pytest.warns(UserWarning, match="gives no result"):
        result = hivabm.fit(PLAIN, data, {"beta": RANGE}, years=9, model_class=Immune, seed=SEED)
    assert result["parameters"]["beta"]["median"] is None and "chance_not_allowed_for" in codes(
        result
    )


def test_each_measure_goes_to_the_scale_of_its_error_and_back():
    measures = ["prevalence", "incidence", "people", "infections"]
    table = pd.DataFrame({"measure": measures, "positive": 5, "tested": 50.0, "log_se": 0.1})
    errors, values = SurveyErrors(table), np.array([[0.3, 0.02, 5000, 70]])
    scaled = errors.standardised(values, Reporting())
    np.testing.assert_allclose(errors.unstandardised(scaled), values, rtol=1e-6)
