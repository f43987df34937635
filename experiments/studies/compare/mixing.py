"""Who infected whom, and what the network really was, summed over an ensemble."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.shared.batch import DEGREE_BINS, Batch
from experiments.estimates import Estimate, Intervals, Moments, ratio, ratio_of_means
from experiments.studies.compare.record import Layer
from odes.declaration.equations import Equations, Route
from odes.scenario.degrees import WITHIN, Shares
from odes.scenario.partnerships import SIDES, side_sizes
from odes.scenario.saturation import saturation
from odes.scenario.scenario import Scenario
from odes.theory.interface import Trajectory
from odes.values import Array

_OFF_TARGET = 0.05


class Routes:
    """Infections by route and by layer. A share is of all the runs' infections together."""

    def __init__(self, equations: Equations, intervals: Intervals) -> None:
        self._equations, self._intervals = equations, intervals
        self._totals: list[Array] = []
        self._by_hand: list[dict[Route, Array]] = []

    def add(self, batch: Batch) -> None:
        self._totals.append(batch["infections"][:, -1].copy())
        self._by_hand.append(batch.by_hand.infections)

    def tables(self, paper: Trajectory, pairs: Trajectory | None) -> dict[str, pd.DataFrame]:
        others = sorted({route for made in self._by_hand for route in made})
        routes = [*self._equations.routes, *others]
        by_batch = [
            [
                *declared.T,
                *(made[r][:, -1] if r in made else np.zeros(len(declared)) for r in others),
            ]
            for declared, made in zip(self._totals, self._by_hand, strict=True)
        ]
        totals = np.hstack(by_batch).T if routes else np.concatenate(self._totals)
        odes = {"ode_share": paper} | ({"network_ode_share": pairs} if pairs else {})
        expected = {key: np.pad(ode.infections[-1], (0, len(others))) for key, ode in odes.items()}

        def row(chosen: Array) -> dict[str, float]:
            counts = totals[:, chosen].sum(axis=1)
            return {
                "infections": counts.mean(),
                "se": Moments(counts).se,
                **self._intervals.share(counts, totals.sum(axis=1)).columns("share"),
                **{
                    key: float(ratio(each[chosen].sum(), each.sum()))
                    for key, each in expected.items()
                },
            }

        layers = np.array([route.layer for route in routes])
        by_route = [
            {"from": r.source, "to": r.target, "layer": r.layer, **row(np.arange(len(layers)) == i)}
            for i, r in enumerate(routes)
        ]
        by_layer = [
            {"layer": name, **row(layers == name)} for name in dict.fromkeys(layers.tolist())
        ]
        return {"routes": pd.DataFrame(by_route), "layers": pd.DataFrame(by_layer)}


class _Target(NamedTuple):
    label: str
    places: tuple[int, ...]  # of its people, among the layer's `PartnerGroup`s
    degrees: Shares | None
    concurrency: float | None


def _as_shares(counts: Array) -> Array:
    return ratio(counts, counts.sum(axis=-1, keepdims=True))


class NetworkSummary:
    """One layer: mean degree and concurrency over time, final degrees, and durations."""

    def __init__(
        self, scenario: Scenario, name: str, times: Array, pairs: Trajectory | None, theory: str
    ) -> None:
        equations, self._settings, self._theory = scenario.equations, scenario.network[name], theory
        self._scenario, self._name, self._times = scenario, name, times
        self._layer = layer = equations.layers[name]
        self._index = list(scenario.network).index(name)
        sides = [layer.first] if layer.one_pool else [layer.first, layer.second]
        self._groups = [
            list(dict.fromkeys(equations.compartments[c].group for c in s)) for s in sides
        ]
        self._degree, self._concurrency, self._shares = Moments(), Moments(), Moments()
        self._overall: list[Array] = []
        self._by_group = Moments()
        self._targeted = {target: Moments() for target in self._with_targets()}
        self._pairs = pairs
        self._sizes = self._expected = None
        if pairs and f"partnerships:{name}" in pairs.table:
            self._sizes = side_sizes(layer, pairs.counts)
            ends = pairs.table[f"partnerships:{name}"].to_numpy() * (1 + layer.one_pool)
            self._expected = ratio(ends, self._sizes[0])

    @property
    def _has_a_fixed_mean(self) -> bool:
        """On the first side. It has none if the second side, or each group, has its own."""
        quotas = {(group.side, group.quota) for group in self._settings.groups}
        return len(quotas - {(1, 0.0)}) == 1

    def _with_targets(self) -> Iterator[_Target]:
        asked, groups = self._settings.asked, self._settings.groups
        for name in dict.fromkeys([*asked.degrees, *asked.concurrency]):
            places = tuple(
                place
                for place, group in enumerate(groups)
                if name == SIDES[group.side] or name in group.names
            )
            if places:
                label = " and ".join(groups[place].label for place in places)
                yield _Target(label, places, asked.degrees.get(name), asked.concurrency.get(name))

    def expected_shortfall(self) -> str | None:
        """Why even a large population will not have the mean degree that was asked for."""
        settings = self._settings
        if self._expected is None or self._sizes is None or not self._has_a_fixed_mean:
            return None
        off = np.nan_to_num(self._expected - settings.partners)
        at = int(np.abs(off).argmax())
        if abs(off[at]) <= _OFF_TARGET * settings.partners:
            return None
        first, second = (sizes[at] for sizes in self._sizes)
        most = min(second * max(group.cap for group in settings.on_side(1)) / first, second)
        if off[at] > 0:
            cause = "newcomers bring more partnerships than end"
        elif most < settings.partners:
            cause = f"the second side, of {second:.3g} people, has no room for more"
        else:
            cause = "partnerships are lost faster than they are made up"
        return (
            f"network.{self._name} will not keep {settings.partners:g} partners each: by the "
            f"{self._theory} the mean is {self._expected[at]:.3g} in year {self._times[at]:.4g}, "
            f"as {cause}."
        )

    def _why_off(self, degree: float) -> str:
        if not self._has_a_fixed_mean:
            return ""
        if not abs(degree - self._settings.partners) > _OFF_TARGET * self._settings.partners:
            return ""
        if saturation(self._scenario, self._name).reached < 1 - _OFF_TARGET:
            return "people run out of others who are not their partners already."
        return self.expected_shortfall() or "the cause is unknown; try a larger --scale."

    def add(self, batch: Batch) -> None:
        def of_layer(*outputs: str) -> Array:
            return np.stack([batch[name][:, :, self._index] for name in outputs], axis=-1)

        sizes = np.stack(side_sizes(self._layer, batch["counts"]), axis=-1)
        degree = ratio(of_layer("partnerships") * (1 + self._layer.one_pool), sizes)
        concurrency = ratio(of_layer("concurrent_first", "concurrent_second"), sizes)
        totals = of_layer("partnership_years", "dissolved", "ended_by_leaving")[:, -1]
        self._degree.add(degree)
        self._concurrency.add(concurrency)
        degrees = batch.degrees[:, self._index]
        on_side = np.equal.outer((0, 1), [group.side for group in self._settings.groups])
        self._shares.add(_as_shares(on_side @ degrees[:, : on_side.shape[1]]))
        for target, moments in self._targeted.items():
            shares = _as_shares(degrees[:, target.places].sum(axis=1))
            moments.add(np.column_stack([shares[:, 2:].sum(axis=1), shares]))
        if columns := self._settings.columns(self._name):
            ends = batch.series[:, :, list(map(batch.outputs.columns.index, columns))]
            self._by_group.add(self._mean_partners(ends, batch["counts"]))
        over_time = [Moments(values[:, :, 0].T).mean for values in (degree, concurrency)]
        self._overall.append(np.column_stack([*over_time, totals]))

    def _mean_partners(self, ends: Array, counts: Array) -> Array:
        """By group, over all the times."""
        return ratio(ends.sum(axis=-2), self._settings.sizes(counts).sum(axis=-2))

    def _partners(self) -> pd.DataFrame:
        """Each group's, as asked and as reached."""
        if not (columns := self._settings.columns(self._name)):
            return pd.DataFrame()
        expected, pairs = np.full(len(columns), np.nan), self._pairs
        if pairs and columns[0] in pairs.table:
            expected = self._mean_partners(pairs.table[columns].to_numpy(), pairs.counts)
        groups = self._settings.groups
        return pd.DataFrame(
            {
                "layer": self._name,
                "group": [group.label for group in groups],
                "asked": [group.partners for group in groups],
                **Estimate(*np.maximum(self._by_group.estimate(), 0)).columns("reached"),
                "network_ode": expected,
            }
        )

    def _overview(self) -> dict[str, Any]:
        degree, concurrency, years, dissolved, left = np.concatenate(self._overall).T
        # Years at risk over endings is the mean duration with lasting partnerships allowed for.
        return {
            "layer": self._name,
            "partners_asked": self._settings.partners,
            **Moments(degree).estimate().columns("mean_degree"),
            **Moments(concurrency).estimate().columns("concurrency"),
            **ratio_of_means(years, dissolved + left).columns("duration"),
            **ratio_of_means(years, dissolved).columns("duration_if_nobody_left"),
        }

    def _by_side(self, axis: dict[str, Array], **columns: Array) -> pd.DataFrame:
        return pd.concat(
            [
                pd.DataFrame(
                    {"layer": self._name, "side": " and ".join(groups), **axis}
                    | {name: column[:, side] for name, column in columns.items()}
                )
                for side, groups in enumerate(self._groups)
            ],
            ignore_index=True,
        )

    def record(self) -> Layer:
        over_time = self._by_side(
            {"year": self._times},
            **Estimate(*np.maximum(self._degree.estimate(), 0)).columns("mean_degree"),
            **Estimate(*np.clip(self._concurrency.estimate(), 0, 1)).columns("concurrency"),
        )
        by_degree = np.transpose(self._shares.estimate(), (0, 2, 1))
        shares = Estimate(*by_degree.clip(0, 1)).columns("share")
        degrees = self._by_side({"partners": np.arange(DEGREE_BINS)}, **shares).query("share > 0")
        overview = self._overview()
        why_off = self._why_off(overview["mean_degree"])
        targets = pd.DataFrame(self._targets())
        return Layer(
            overview,
            self._groups,
            over_time,
            degrees,
            self._expected,
            why_off,
            targets,
            self._partners(),
        )

    def _targets(self) -> Iterator[dict[str, Any]]:
        """Each share that was asked for, beside the one at the end."""
        for target, moments in self._targeted.items():
            several, *by_count = np.transpose(moments.estimate())
            rows = [
                (f"{count} partner{'s' if count != 1 else ''}", share, by_count[count])
                for count, share in enumerate((target.degrees or ())[: DEGREE_BINS - 1])
            ]
            if target.concurrency is not None:
                rows.append(("2 or more partners", target.concurrency, several))
            for name, share, reached in rows:
                got = Estimate(*np.clip(reached, 0, 1))
                yield {
                    **{"layer": self._name, "side": target.label, "target": name, "asked": share},
                    **got.columns("reached"),
                    "missed": max(got.low - share, share - got.high) > WITHIN,
                }
