"""Hold runs against the ODE as they stream past, keeping only a summary of each."""

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from experiments.estimates import Z95, Intervals, Moments, quantiles
from experiments.studies.compare.record import Courses
from odes import InputError
from odes.theory.interface import Theory
from odes.values import Array

_QUANTILES = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}
_MOST_SAMPLED_VALUES = 5_000_000  # quantiles come from as many of the first runs as this holds
_RUNS_DRAWN, _PATHS = 12, 5


class EnsembleSummary:
    """Quantities are each group's prevalence, then each compartment, then all infections."""

    def __init__(
        self, theory: Theory, paper: pd.DataFrame, pairs: pd.DataFrame | None, intervals: Intervals
    ) -> None:
        """`paper` is the ODE's solution, and `pairs` the pair ODE's if the theory is that."""
        scenario, self._times, self._intervals = theory.scenario, paper.index.to_numpy(), intervals
        self._equations, self._groups = scenario.equations, scenario.equations.groups
        names = [f"prevalence:{group}" for group in self._groups] + list(scenario.initial)
        self._imports = scenario.imports_cases
        self._ode = paper[[*names, "infections:total"]]
        self._pairs = None if pairs is None else pairs[self._ode.columns].to_numpy()
        try:
            noise = theory.mean_field.noise(self._times)
        except InputError:  # too large or too stiff: the verdict then assumes the widest spread
            noise = paper[names] * np.nan
        self.well_mixed_sd = noise[names[: len(self._groups)]].to_numpy()
        self._noise = noise.reindex(columns=self._ode.columns).to_numpy(copy=True)
        if pairs is not None or intervals.draws:
            self._noise[:] = np.nan
        self.ode_prevalence = self._ode.to_numpy()[:, : len(self._groups)]
        self.prevalence, self.everyone, self._survivors = Moments(), Moments(), Moments()
        self._sample: list[Array] = []
        self._room = max(_MOST_SAMPLED_VALUES // self._ode.size, 1)
        self._gaps: list[Array] = []
        self._extinct_at: list[Array] = []
        self._last: list[Array] = []  # with a posterior: each run's quantities at the end

    @property
    def extinct_at(self) -> Array:
        return np.concatenate(self._extinct_at)

    def _with_cases(self, quantities: Array) -> Array:
        """NaN where a run has no case. With imports, how it ends says nothing of earlier years."""
        infected = len(self._groups) + np.flatnonzero(self._equations.infected)
        return np.where(quantities[:, :, infected].any(axis=2, keepdims=True), quantities, np.nan)

    def add(self, batch: Batch) -> None:
        counts, infections = batch["counts"], batch.all_infections()[..., None]
        prevalence = self._equations.prevalence(counts)
        quantities = np.concatenate([prevalence, counts, infections], axis=2)
        self.prevalence.add(prevalence)
        everyone, alive = Moments(quantities), np.isnan(batch.extinct_at)
        self.everyone.merge(everyone)
        if self._imports:
            self._survivors.add(self._with_cases(quantities))
        else:
            self._survivors.merge(everyone if alive.all() else Moments(quantities[alive]))
        if self._intervals.draws:
            self._last.append(quantities[:, -1].copy())
        if self._room > 0:
            self._sample.append(quantities[: self._room])
            self._room -= len(batch)
        gaps = np.abs(prevalence - self.ode_prevalence).transpose(1, 0, 2)
        band = Z95 * self._noise[:, None, : len(self._groups)]
        # The start has no spread, and would count as inside every time.
        inside = np.where(np.isnan(gaps + band), np.nan, gaps <= band + 1e-12)[1:]
        per_run = [np.fmax.reduce(gaps), np.sqrt(Moments(gaps**2).mean), Moments(inside).mean]
        self._gaps.append(np.stack(per_run, axis=-1))
        self._extinct_at.append(batch.extinct_at)

    def _expected(self) -> Array:
        return np.array([self._intervals.mean(column) for column in np.concatenate(self._last).T]).T

    def run_table(self) -> pd.DataFrame:
        gaps, groups = np.concatenate(self._gaps), len(self._groups)
        extinct_at = np.repeat(self.extinct_at, groups)
        columns = {
            "run": np.repeat(np.arange(len(gaps)), groups),
            "group": pd.Categorical.from_codes(np.tile(range(groups), len(gaps)), self._groups),
            "max_gap": gaps[:, :, 0].ravel(),
            "rms_gap": gaps[:, :, 1].ravel(),
            "share_in_band": gaps[:, :, 2].ravel(),
            "extinct": ~np.isnan(extinct_at),
            "extinct_at": extinct_at,
        }
        return pd.DataFrame(columns, copy=False)

    def group_table(self) -> pd.DataFrame:
        gaps = Moments(np.concatenate(self._gaps))
        columns = {
            "group": self._groups,
            "ode": self.ode_prevalence[-1],
            "mean": self.prevalence.mean[-1],
            "se": self.prevalence.se[-1],
            "runs_emptied": len(self.extinct_at) - self.prevalence.count[-1],
        }
        if self._last:
            low, high = self._expected()[1:, : len(self._groups)]
            columns |= {"mean_low": low, "mean_high": high}
        if self._pairs is not None:
            columns["network_ode"] = self._pairs[-1, : len(self._groups)]
        for index, name in enumerate(("max_gap", "rms_gap", "share_in_band")):
            columns |= {name: gaps.mean[:, index], f"{name}_se": gaps.se[:, index]}
        return pd.DataFrame(columns)

    def ensemble_table(self) -> pd.DataFrame:
        sample = np.concatenate(self._sample)
        alive = np.isnan(self.extinct_at[: len(sample)])
        levels = list(_QUANTILES.values())
        of_all = quantiles(sample, levels)
        if self._imports:
            of_alive, alive = quantiles(self._with_cases(sample), levels), np.ones_like(alive)
        else:
            of_alive = of_all if alive.all() else quantiles(sample[alive], levels)
        frames = []
        for over, moments, spread, runs in (
            ("all", self.everyone, of_all, len(sample)),
            ("surviving", self._survivors, of_alive, int(alive.sum())),
        ):
            arrays = {"ode": self._ode.to_numpy(), "approximate_sd": self._noise}
            if self._pairs is not None:
                arrays["network_ode"] = self._pairs
            arrays |= {
                "runs": moments.count,
                "mean": moments.mean,
                "se": moments.se,
                "sd": moments.sd,
            }
            arrays |= zip(_QUANTILES, spread, strict=True)
            keys = {
                "over": over,
                "quantity": self._ode.columns.repeat(len(self._times)),
                "year": np.tile(self._times, self._ode.shape[1]),
            }
            columns = {name: array.T.ravel() for name, array in arrays.items()}
            frames.append(pd.DataFrame(keys | columns | {"quantile_runs": runs}, copy=False))
        return pd.concat(frames, ignore_index=True)

    def final(self) -> dict[str, dict[str, float]]:
        runs = self.everyone
        last = {
            "ode": self._ode.iloc[-1],
            "mean": runs.mean[-1],
            "sd": runs.sd[-1],
            "se": runs.se[-1],
            "network_ode": np.nan if self._pairs is None else self._pairs[-1],
        }
        if self._last:
            last["low"], last["high"] = self._expected()[1:]
        return pd.DataFrame(last).loc[list(self._equations.names)].to_dict("index")

    @property
    def sampled_prevalence(self) -> Array:
        """Of the first runs, as [run, time, group]."""
        return np.concatenate([part[:, :, : len(self._groups)] for part in self._sample])

    def path_table(self) -> pd.DataFrame:
        """The counts of the first few runs."""
        names = self._equations.names
        first = np.concatenate([part[:_PATHS] for part in self._sample[:_PATHS]])[:_PATHS]
        counts = first[:, :, len(self._groups) :][:, :, : len(names)].reshape(-1, len(names))
        keys = {
            "run": np.repeat(range(len(first)), len(self._times)),
            "year": np.tile(self._times, len(first)),
        }
        return pd.DataFrame(keys | dict(zip(names, counts.T.astype(np.int64), strict=True)))

    def courses(self) -> Courses:
        groups = slice(len(self._groups))
        return Courses(
            self._times,
            self.ode_prevalence,
            None if self._pairs is None or np.isnan(self._pairs).all() else self._pairs[:, groups],
            self._noise[:, groups],
            self.prevalence.estimate(),
            self._survivors.mean[:, groups],
            self.sampled_prevalence[:_RUNS_DRAWN],
        )
