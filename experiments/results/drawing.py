"""Draw a chart with Matplotlib."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from experiments.results.charts import BLACK, CALENDAR, Chart
from odes.export.figures import new_figure, plain_text, with_fonts

_MOST_PANELS = 18
_LINES: dict[str, dict[str, Any]] = {
    "dashed": {"linestyle": (0, (4, 2)), "linewidth": 1.2, "zorder": 5},
    "dash-dotted": {"linestyle": (0, (6, 1.2, 1, 1.2)), "linewidth": 1.7, "zorder": 5},
    "dotted": {"linestyle": ":", "linewidth": 1.2, "zorder": 4},
    "solid": {"linewidth": 2.8, "zorder": 3},
    "thin": {"linewidth": 0.6, "alpha": 0.45, "zorder": 2},
}


def _errors(centre: Any, mark: dict[str, Any]) -> Any:
    if "low" not in mark:
        return None
    low, high = np.array([mark["low"], mark["high"]], dtype=float)
    return np.maximum([centre - low, high - centre], 0)


def _draw_mark(axes: Axes, mark: dict[str, Any]) -> None:
    kind, colour, label = mark["kind"], mark["colour"], plain_text(mark["label"])
    x, y, z = (np.array(mark.get(key, []), dtype=float) for key in "xyz")
    if kind in _LINES:
        # A coloured dashed line stands alone; a black one lies over runs and must not hide them.
        heavier: dict[str, Any] = {"linewidth": 1.8} if kind == "dashed" and colour != BLACK else {}
        axes.plot(x, y, color=colour, label=label, **_LINES[kind] | heavier)
    elif kind == "band":
        low, high = np.array([mark["low"], mark["high"]], dtype=float)
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, label=label)
    elif kind == "points":
        style: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "linewidth": 1, "zorder": 6}
        axes.errorbar(x, y, yerr=_errors(y, mark), color=colour, label=label, **style)
    elif kind == "bars":
        places = -np.arange(len(x))
        axes.barh(places, x, 0.7, xerr=_errors(x, mark), color=colour, label=label)
        axes.set_yticks(places, [plain_text(name) for name in mark["names"]])
        axes.axvline(0, color="black", linewidth=0.6)
    elif kind == "rule":
        axes.axvline(float(x), color=colour, linewidth=0.9, linestyle="-.", label=label)
    elif kind == "heat":
        mesh = axes.pcolormesh(x, y, z, shading="nearest", cmap="cividis", rasterized=True)
        ticks = FuncFormatter(_percent_tick) if mark["percent"] else None
        axes.figure.colorbar(mesh, ax=axes, label=label, format=ticks)
    elif levels := [v for v in mark["levels"] if np.nanmin(z) < v < np.nanmax(z)]:
        widths = [2.0 if level == 1 else 0.9 for level in levels]
        lines = axes.contour(x, y, z, levels, colors=colour, linewidths=widths, linestyles="dashed")
        if label:
            axes.plot([], [], color=colour, label=label, **_LINES["dashed"])
        else:
            axes.clabel(lines, fmt="%g", fontsize=8)


def _tick(value: float, _: Any) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 14):g}"


def _percent_tick(value: float, position: Any) -> str:
    return _tick(round(100 * value, 12), position) + "%"


def draw_panel(axes: Axes, panel: dict[str, Any]) -> None:
    for mark in panel["marks"]:
        _draw_mark(axes, mark)
    if panel["axes"].get("ylim") == [0, None]:
        axes.autoscale(axis="y")  # which an earlier result on these axes has turned off
        axes.update_datalim([(axes.dataLim.x0, 0)], updatex=False)  # for a margin above flat lines
    axes.set(xlabel=plain_text(panel["x"]), ylabel=plain_text(panel["y"]), **panel["axes"])
    axes.set_title(plain_text(panel["title"]), fontsize=10, y=1)  # or each drawing would seek it
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8.5)
    named_rows = any(mark["kind"] == "bars" for mark in panel["marks"])
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter("{x:g}" if panel["x"] == CALENDAR else FuncFormatter(_tick))
    if axes.get_yscale() == "linear" and not named_rows:
        tick = _percent_tick if panel["percent"] else _tick
        axes.yaxis.set_major_formatter(FuncFormatter(tick))
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and high < 300 * low:  # too few powers of ten to go by
            steps = (1, 2, 5) if high > 4 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter(FuncFormatter(_tick))
            axis.set_minor_formatter(NullFormatter())


def draw(chart: Chart, *, interactive: bool = False) -> Figure:
    panels, title = chart["panels"][:_MOST_PANELS], chart["title"]
    if len(chart["panels"]) > _MOST_PANELS:
        title += f" (the first {_MOST_PANELS} of {len(chart['panels'])} panels)"
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    size = ({1: 6.4, 2: 8.8, 3: 11.0}[columns], 1.1 + rows * (3.4 if columns == 1 else 2.9))
    figure = new_figure(size, interactive=interactive)
    legend: dict[str, Any] = {}
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw_panel(axes, panel)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            legend.setdefault(label, handle)
    figure.suptitle(plain_text(title), fontsize=11.5, wrap=True)
    if "ODE" in legend:
        legend["ODE"] = legend.pop("ODE")  # after the series that it lies over
    if legend:
        widths = [0.6 + 0.068 * len(label) for label in legend]  # inches, roughly
        fitting = len(widths) if sum(widths) < size[0] else int(size[0] / max(widths))
        style: dict[str, Any] = {"ncols": max(fitting, 1), "frameon": False, "fontsize": 9}
        figure.legend(list(legend.values()), list(legend), loc="outside lower center", **style)
    return with_fonts(figure)
