"""What every study returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.results import latex, paths
from experiments.results.answer import Findings
from experiments.results.charts import Chart
from experiments.results.indicator_charts import filled
from experiments.results.screen import in_brief, in_full, parts_of
from experiments.results.tables import readable
from odes import InputError
from odes.errors import pick

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False)
class Result(Findings):
    """A study's answer. Studies and `load` make it.

    Attributes:
        title: The scenario and the question.
        summary: What `--json` prints. `result["key"]` reads from it.
        findings: The same in words.
        tables: Tidy DataFrames, by name.
        manifest: How the result was made.

    Example:
        >>> import hivabm
        >>> result = hivabm.theory("kaur-endemic")
        >>> round(result["r0"], 2), "ode" in result.tables
        (3.12, True)
    """

    _read_runs: Callable[[], pd.DataFrame] | None = None

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        return [chart["name"] for chart in self.layout.charts]

    def plot(
        self,
        name: str | None = None,
        *,
        ax: Any = None,
        group: str | None = None,
        label: str | None = None,
        x: str | None = None,
        y: str | None = None,
    ) -> "Figure":
        """Draw a figure.

        Args:
            name: One of `figures`, which include each indicator. By default, the first.
            ax: Matplotlib axes to draw on, so that a second call overlays; or a list of them, with
                one for each panel.
            group: The one group to draw, or "all" for everyone together.
            label: The name of this result in the legend.
            x: For the figure "phase", the compartment along the bottom.
            y: And the one up the side.

        Returns:
            The Matplotlib figure.
        """
        from experiments.results.drawing import draw
        from experiments.results.overlay import draw_on, relabelled

        if not self.figures:
            raise InputError("this result has no figures.")
        first = self.figures[0] if x is None and y is None else "phase"
        if first == "averted" and (group is not None or ax is not None):
            first = "prevalence"  # which is by group, and can be overlaid
        chosen = pick(first if name is None else name, self.figures, "figure")
        chart = self.chart(chosen, group, x, y)
        label = None if label is None else str(label)
        if ax is not None:
            return draw_on(ax, chart, label)
        panels = [relabelled(panel, label, set()) for panel in chart["panels"]]
        return draw(chart | {"panels": panels}, interactive=True).figure

    def chart(
        self, name: str, group: str | None = None, x: str | None = None, y: str | None = None
    ) -> Chart:
        """Internal: a figure as data, ready to draw."""
        chart, table = self.layout.charts[self.figures.index(name)], self.tables.get("indicators")
        if "compartments" in chart:
            return paths.filled(chart, self.tables, group, x, y)
        if x is not None or y is not None:
            raise InputError(
                'x and y are for the figure "phase", which `compare` and `theory` have.'
            )
        if "indicator" in chart:
            return filled(chart, table, group)
        if group is None:
            return chart
        panels = {panel["title"]: panel for panel in chart["panels"] if panel["title"]}
        others = [other for other in self.layout.charts if "indicator" in other]
        if name == "prevalence" and others and group not in panels:
            return filled(others[0] | {"name": name, "indicator": name}, table, group)
        if not panels:
            raise InputError(f"the figure {name} is not drawn by group, so leave out `group`.")
        return chart | {"panels": [panels[pick(group, panels, "group")]]}

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Every run's counts: one row for each ensemble, run and output year."""
        if self._read_runs is None:
            raise InputError("this result has no simulated runs.")
        return self._read_runs()

    def to_xarray(self) -> "xarray.Dataset":
        """The runs, with dimensions ensemble, run and year. Needs the `xarray` extra."""
        try:
            import xarray
        except ImportError:
            raise InputError('to_xarray needs an extra: pip install ".[xarray]"') from None
        runs = self.runs.drop(columns="degrees", errors="ignore")
        data = xarray.Dataset.from_dataframe(runs.set_index(["ensemble", "run", "year"]))
        for name in ("events", "extinct_at", "stopped_at"):
            data[name] = data[name].max("year")
        details = {key: str(self.manifest[key]) for key in ("study", "engine", "seed")}
        return data.assign_attrs(title=self.title, **details)

    def text(self, *, verbose: bool = False) -> str:
        """The result in words, as `print` and the command line show it.

        Args:
            verbose: Whether to give every finding and headline table, and not just a screenful.

        Returns:
            The text.
        """
        # `show` is asked for its list, so it is never cut short.
        is_a_list = self.manifest.get("study") == "show"
        return in_full(self) if verbose or is_a_list else in_brief(self)

    def latex(self) -> str:
        """The main table and any formula, as a LaTeX document. For `show`, it is the model."""
        parts, layout = parts_of(self), self.layout
        body = [latex.equations(layout.equations)] if layout.equations else []
        if parts.name:
            cells = readable(parts.table, self.style, most_rows=len(parts.table))
            body.append(latex.table(layout.shown[parts.name], cells))
        return latex.document(
            self.title, layout.latex or body or list(map(latex.escaped, parts.answer))
        )

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        from experiments.results.drawing import pictures_of
        from experiments.results.report import Shown, summary_html

        charts = map(self.chart, self.figures[:1])
        lead = next((Shown(chart, "", pictures_of(chart).panels) for chart in charts), None)
        return summary_html(self, lead)
