"""What a run says about growth: its weighted cases, summed over each half of the window."""

import numpy as np

from abm.shared.batch import Batch
from abm.shared.engine import Engine, Feature
from experiments.estimates import ratio
from experiments.studies.starts import dominant
from odes import Scenario
from odes.values import Array


def case_weights(critical: Scenario) -> Array:
    """Any positive weights grow at the same rate in the end.

    Each type's worth in future cases gets there soonest, and leaves out the noise of those who
    infect nobody.
    """
    rates, weights = critical.typical_rates(), np.zeros(len(critical.initial))
    among = np.flatnonzero(critical.equations.infected)[rates.infectious]
    weights[among] = dominant(rates.generator[np.ix_(*[rates.infectious] * 2)])
    return weights


class Tally:
    def __init__(self, critical: Scenario, engine: Engine) -> None:
        """For a scenario whose mean-field R0 is 1."""
        background = critical.disease_free()
        self.weights = case_weights(critical)
        self._people = ~critical.equations.counters
        self._frame = background.growth * background.in_shares
        # Well mixed, the drift would only repeat the theory that the runs are to test.
        knows_drift = (
            Feature.DRIFT in engine.supports and bool(critical.network) and not critical.durations
        )
        knows_drift &= (
            not critical.schedule.period
        )  # the outputs are too far apart to follow a season
        self.drift_weights = tuple(self.weights.tolist()) if knows_drift else ()
        self._half = 100 if knows_drift else 10  # output steps: drift changes as partners do

    def times(self, first: float, last: float) -> Array:
        return np.linspace(first, last, 2 * self._half + 1)

    def cases(self, batch: Batch, times: Array) -> Array:
        """[run, time]: the weighted cases."""
        return self._counts(batch, times) @ self.weights

    def halves(self, batch: Batch, times: Array) -> Array:
        """[run, half of the window, CHANGE etc.], as `growth_fit` takes them."""
        counts = self._counts(batch, times)
        cases = counts @ self.weights
        prevalence = np.nan_to_num(ratio(cases, counts[:, :, self._people].sum(axis=2)))
        totals = []
        for part in (slice(0, self._half + 1), slice(self._half, None)):
            change = cases[:, part][:, -1] - cases[:, part][:, 0]
            exposure = np.trapezoid(cases[:, part], times[part])
            depleting = np.trapezoid((cases * prevalence)[:, part], times[part])
            martingale = self._martingale(batch, part, times[part])
            totals.append([change, exposure, depleting, martingale])
        return np.transpose(totals, (2, 0, 1))

    def _counts(self, batch: Batch, times: Array) -> Array:
        """With the population's own growth taken out."""
        return batch["counts"] * np.exp(-np.outer(times, self._frame))

    def _martingale(self, batch: Batch, part: slice, times: Array) -> Array:
        """The change in weighted cases, less what the rates led one to expect. Its mean is zero."""
        if not self.drift_weights:
            return np.zeros(len(batch))
        growth = self._frame[self.weights.argmax()]
        shrunk = np.exp(-growth * times)
        cases = batch["counts"][:, part] @ self.weights * shrunk
        drift = batch["drift"][:, part, 0] * shrunk - growth * cases
        return cases[:, -1] - cases[:, 0] - np.trapezoid(drift, times)
