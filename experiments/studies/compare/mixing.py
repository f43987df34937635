"""Who infected whom, and what the network really was, summed over an ensemble."""

import numpy as np
import pandas as pd

from abm.shared.batch import DEGREE_BINS, NETWORK_TALLIES, Batch
from experiments.estimates import Estimate, Intervals, Moments, ratio, ratio_of_means
from experiments.results.charts import GREY, Panel, chart, group_colour
from experiments.results.result import Answer
from odes import Scenario
from odes.scenarios.partnerships import side_sizes
from odes.scenarios.saturation import saturation
from odes.values import Array

_OFF_TARGET = 0.05


class Routes:
    """Infections by route and by layer. A share is of all the runs' infections together."""

    def __init__(self, scenario: Scenario, intervals: Intervals) -> None:
        self._intervals = intervals
        self._routes, self._size = scenario.spec.equations.routes, len(scenario.initial)
        self._totals: list[Array] = []

    def add(self, batch: Batch) -> None:
        self._totals.append(batch.series[:, -1, self._size : self._size + len(self._routes)].copy())

    def tables(self, paper: pd.DataFrame, pairs: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
        totals = np.concatenate(self._totals)
        columns, solutions = [route.column for route in self._routes], {"ode_share": paper}
        if pairs is not None:
            solutions["network_ode_share"] = pairs
        expected = {key: solution[columns].to_numpy()[-1] for key, solution in solutions.items()}

        def row(chosen: Array) -> dict[str, float]:
            counts = totals[:, chosen].sum(axis=1)
            return {
                "infections": counts.mean(),
                "se": Moments(counts).se,
                **self._intervals.ratio(counts, totals.sum(axis=1)).columns("share"),
                **{
                    key: float(ratio(each[chosen].sum(), each.sum()))
                    for key, each in expected.items()
                },
            }

        layers = np.array([route.layer for route in self._routes])
        by_route = [
            {"from": r.source, "to": r.target, "layer": r.layer, **row(np.arange(len(layers)) == i)}
            for i, r in enumerate(self._routes)
        ]
        by_layer = [
            {"layer": name, **row(layers == name)} for name in dict.fromkeys(layers.tolist())
        ]
        return {"routes": pd.DataFrame(by_route), "layers": pd.DataFrame(by_layer)}


class NetworkSummary:
    """One layer: mean degree and concurrency over time, final degrees, and durations."""

    def __init__(
        self, scenario: Scenario, name: str, times: Array, pairs: pd.DataFrame | None
    ) -> None:
        equations = scenario.spec.equations
        self._scenario, self._name, self._times = scenario, name, times
        self._layer = layer = equations.layers[name]
        self._index = list(scenario.spec.network).index(name)
        self._at = len(equations.names) + len(equations.routes) + self._index * len(NETWORK_TALLIES)
        sides = [layer.first] if layer.one_pool else [layer.first, layer.second]
        self._groups = [
            list(dict.fromkeys(equations.compartments[c].group for c in s)) for s in sides
        ]
        self._degree, self._concurrency, self._shares = Moments(), Moments(), Moments()
        self._overall: list[Array] = []
        self._sizes = self._expected = None
        if pairs is not None:
            self._sizes = side_sizes(layer, pairs[list(equations.names)].to_numpy())
            ends = pairs[f"partnerships:{name}"].to_numpy() * (1 + layer.one_pool)
            self._expected = ratio(ends, self._sizes[0])

    def expected_shortfall(self) -> str | None:
        """Why even a large population will not have the mean degree that was asked for."""
        settings = self._scenario.spec.network[self._name]
        if self._expected is None or self._sizes is None:
            return None
        off = np.nan_to_num(self._expected - settings.partners)
        at = int(np.abs(off).argmax())
        if abs(off[at]) <= _OFF_TARGET * settings.partners:
            return None
        first, second = (sizes[at] for sizes in self._sizes)
        most = min(second * (settings.caps[1] or np.inf) / first, second)
        if off[at] > 0:
            cause = "newcomers bring more partnerships than end"
        elif most < settings.partners:
            cause = f"the second side, of {second:.3g} people, has no room for more"
        else:
            cause = "partnerships are lost faster than they are made up"
        return (
            f"network.{self._name} will not keep {settings.partners:g} partners each: by the pair "
            f"ODE the mean is {self._expected[at]:.3g} in year {self._times[at]:.4g}, as {cause}."
        )

    def why_off(self) -> str:
        if saturation(self._scenario.spec, self._name).reached < 1 - _OFF_TARGET:
            return "people run out of others who are not their partners already."
        return self.expected_shortfall() or "the cause is unknown; try a larger --scale."

    def add(self, batch: Batch) -> None:
        tallies = batch.series[:, :, self._at : self._at + len(NETWORK_TALLIES)]
        sizes = np.stack(side_sizes(self._layer, batch.series), axis=-1)
        degree = ratio(tallies[:, :, :1] * (1 + self._layer.one_pool), sizes)
        concurrency = ratio(tallies[:, :, 4:], sizes)
        self._degree.add(degree)
        self._concurrency.add(concurrency)
        degrees = batch.degrees[:, self._index]
        self._shares.add(ratio(degrees, degrees.sum(axis=-1, keepdims=True)))
        over_time = [Moments(values[:, :, 0].T).mean for values in (degree, concurrency)]
        self._overall.append(np.column_stack([*over_time, tallies[:, -1, 1:4]]))

    def overview(self) -> dict[str, object]:
        degree, concurrency, years, dissolved, left = np.concatenate(self._overall).T
        # Years at risk over endings is the mean duration with lasting partnerships allowed for.
        return {
            "layer": self._name,
            "partners_asked": self._scenario.spec.network[self._name].partners,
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

    def over_time(self) -> pd.DataFrame:
        return self._by_side(
            {"year": self._times},
            **self._degree.estimate().columns("mean_degree"),
            **self._concurrency.estimate().columns("concurrency"),
        )

    def degrees(self) -> pd.DataFrame:
        columns = {
            name: values.T for name, values in self._shares.estimate().columns("share").items()
        }
        table = self._by_side({"partners": np.arange(DEGREE_BINS)}, **columns)
        return table[table.share > 0]

    def panels(self) -> list[Panel]:
        name, time = self._name, "Time (years)"
        degree = Panel(f"{name}: mean degree", time, "Partners (per person)", ylim=(0, None))
        concurrency = Panel(
            f"{name}: concurrency", time, "Two or more partners (share)", ylim=(-0.02, 1.02)
        )
        spread = Panel(
            f"{name}: degrees at the end", "Partners (per person)", "Share of side", ylim=(0, None)
        )
        over_time, degrees = self.over_time(), self.degrees()
        for groups in self._groups:
            side = " and ".join(groups)
            colour = group_colour(self._scenario, groups[0]) if len(groups) == 1 else GREY
            rows, shares = over_time[over_time.side == side], degrees[degrees.side == side]
            for panel, column in ((degree, "mean_degree"), (concurrency, "concurrency")):
                panel.band(rows.year, rows[f"{column}_low"], rows[f"{column}_high"], "", colour)
                panel.line(rows.year, rows[column], side, colour)
            spread.points(
                shares.partners, shares.share, "", colour, shares.share_low, shares.share_high
            )
        asked = self._scenario.spec.network[name].partners
        degree.guide(self._times[[0, -1]], [asked, asked], "asked for, on the first side")
        if self._expected is not None:
            degree.network_theory(self._times, self._expected)
        return [degree, concurrency, spread]


def add_networks(answer: Answer, layers: list[NetworkSummary]) -> None:
    overview = pd.DataFrame([layer.overview() for layer in layers])
    answer.tables |= {
        "network": overview,
        "network_over_time": pd.concat([layer.over_time() for layer in layers], ignore_index=True),
        "degrees": pd.concat([layer.degrees() for layer in layers], ignore_index=True),
    }
    for layer, row in zip(layers, overview.to_dict("records"), strict=True):
        degree, concurrency, duration = (
            Estimate(row[key], row[f"{key}_low"], row[f"{key}_high"])
            for key in ("mean_degree", "concurrency", "duration")
        )
        line = (
            f"Layer {row['layer']}, first side: mean degree {degree.words('.3f')} for "
            f"{row['partners_asked']:g} asked; share with concurrent partners "
            f"{concurrency.words('.3f')}."
        )
        if np.isfinite(duration.value):
            line += f" Years a partnership lasted, leaving included: {duration.words('.3g')}."
        if abs(degree.value - row["partners_asked"]) > _OFF_TARGET * row["partners_asked"]:
            line += f" The degree is off its target: {layer.why_off()}"
        answer.findings.append(line)
    caption = "The network as simulated: means over runs, with 95% confidence intervals."
    panels = [panel for layer in layers for panel in layer.panels()]
    answer.charts.append(chart("network", "The partnership network", caption, panels))
