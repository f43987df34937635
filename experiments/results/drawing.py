"""Draw a chart with Matplotlib."""

import io
import json
import math
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from PIL import Image

from experiments.results.charts import BLACK, CALENDAR, Chart
from odes.display.figures import new_figure, plain_text, render, with_fonts

_MOST_PANELS, _DPI = 18, 150
_PANEL_WIDTHS = {1: 5.2, 2: 4.4, 3: 3.7}  # inches, by the number in a row
_LINE, _LETTER = 0.17, 0.072  # inches
_NAME_WIDTH = 20  # letters
_LINES: dict[str, dict[str, Any]] = {
    "dashed": {"linestyle": (0, (4, 2)), "linewidth": 1.2, "zorder": 5},
    "dash-dotted": {"linestyle": (0, (6, 1.2, 1, 1.2)), "linewidth": 1.7, "zorder": 5},
    "dotted": {"linestyle": ":", "linewidth": 1.2, "zorder": 4},
    "solid": {"linewidth": 2.8, "zorder": 3},
    "fine": {"linewidth": 0.7, "zorder": 4},
    "thin": {"linewidth": 0.6, "alpha": 0.45, "zorder": 2},
}


def _errors(centre: Any, mark: dict[str, Any]) -> Any:
    if "low" not in mark:
        return None
    low, high = np.array([mark["low"], mark["high"]], dtype=float)
    return np.maximum([centre - low, high - centre], 0)


def _wrapped(text: str, width: int, most_lines: int = 3) -> str:
    lines = (
        textwrap.fill(line, width, max_lines=most_lines, placeholder=" ...")
        for line in text.split("\n")
    )
    return plain_text("\n".join(lines))


def _row_names(panel: dict[str, Any]) -> list[str]:
    return [
        _wrapped(name, _NAME_WIDTH, 2) for mark in panel["marks"] for name in mark.get("names", ())
    ]


def _axis_label(panel: dict[str, Any], axis: str) -> str:
    """With any symbol of the paper's, which is made of checked names, typeset before it."""
    symbol = panel.get("symbols", {}).get(axis)
    words = _wrapped(panel[axis], 40 if axis == "x" else 26 if symbol else 30)
    between = " " if words.startswith("(") else ", "
    return between.join(filter(None, [symbol and f"${symbol}$", words]))


def _draw_mark(axes: Axes, mark: dict[str, Any]) -> None:
    kind, colour, label = mark["kind"], mark["colour"], _wrapped(mark["label"], 48)
    label = (
        " " if label.startswith("_") else ""
    ) + label  # or Matplotlib would leave it out of the legend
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
        axes.barh(
            places, x, 0.7, xerr=_errors(x, mark), color=mark.get("colours", colour), label=label
        )
        axes.set_yticks(places, _row_names({"marks": [mark]}))
        axes.axvline(0, color="black", linewidth=0.6)
    elif kind == "rule":
        axes.axvline(float(x), color=colour, linewidth=0.9, linestyle="-.", label=label)
    elif kind == "heat":
        mesh = axes.pcolormesh(x, y, z, shading="nearest", cmap="cividis", rasterized=True)
        ticks = FuncFormatter(_percent_tick) if mark["percent"] else None
        axes.figure.colorbar(
            mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label, format=ticks
        )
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
    axes.set(xlabel=_axis_label(panel, "x"), ylabel=_axis_label(panel, "y"), **panel["axes"])
    # Without `y`, each drawing would seek the title's place.
    axes.set_title(_wrapped(panel["title"], 44, 2), fontsize=10, y=1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8.5)
    named_rows = any(mark["kind"] == "bars" for mark in panel["marks"])
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        tick = _percent_tick if panel.get("percent_across") else _tick
        axes.xaxis.set_major_formatter("{x:g}" if panel["x"] == CALENDAR else FuncFormatter(tick))
    if axes.get_yscale() == "linear" and not named_rows:
        tick = _percent_tick if panel["percent"] else _tick
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(tick))
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and high < 300 * low:  # too few powers of ten to go by
            steps = (1, 2, 5) if high > 4 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter(FuncFormatter(_tick))
            axis.set_minor_formatter(NullFormatter())


class Drawn(NamedTuple):
    figure: Figure
    cells: list[tuple[float, ...]]  # each panel's left, top, right and bottom, in inches


def _lines(texts: Iterable[str]) -> int:
    return max((text.count("\n") + 1 for text in texts if text), default=0)


def _left_margin(axes: Axes, panel: dict[str, Any]) -> float:
    """Inches for the ticks' labels, reckoned from their letters."""
    if names := _row_names(panel):
        widest = max(len(line) for name in names for line in name.split("\n"))
    elif axes.get_yscale() == "linear":
        widest = max(
            map(len, axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks())))
        )
    else:
        widest = 6
    return 0.16 + _LETTER * widest


def _place(axes: Axes, panel: dict[str, Any], cell: tuple[float, ...], titles: int) -> None:
    """By hand: Matplotlib's own layout takes longer than the drawing."""
    ticks = _left_margin(axes, panel)
    width, height = np.asarray(axes.figure.bbox.size) / axes.figure.dpi
    has_scale = any(mark["kind"] == "heat" for mark in panel["marks"])
    left = cell[0] + 0.08 + ticks + _LINE * _lines([axes.get_ylabel()])
    right, top = cell[2] - (1.0 if has_scale else 0.22), cell[1] + 0.14 + _LINE * titles
    bottom = cell[3] - 0.36 - _LINE * _lines([axes.get_xlabel()])
    axes.set_position(
        (left / width, 1 - bottom / height, (right - left) / width, (bottom - top) / height)
    )
    axes.yaxis.set_label_coords(-ticks / (right - left), 0.5)
    axes.xaxis.set_label_coords(0.5, -0.29 / (bottom - top))


def draw(chart: Chart, *, interactive: bool = False) -> Drawn:
    panels, title = chart["panels"][:_MOST_PANELS], chart["title"]
    if len(chart["panels"]) > _MOST_PANELS:
        title += f" (the first {_MOST_PANELS} of {len(chart['panels'])} panels)"
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows, across = math.ceil(len(panels) / columns), _PANEL_WIDTHS[columns]
    names = [_row_names(panel) for panel in panels]
    down = max(3.3 if columns == 1 else 2.9, *(1 + 0.2 * len(n) * _lines(n) for n in names))
    figure = new_figure((across * columns, 1), interactive=interactive, laid_out=False)
    every_axes, legend = [figure.add_axes((0, 0, 1, 1)) for _ in panels], dict[str, Any]()
    for axes, panel in zip(every_axes, panels, strict=True):
        draw_panel(axes, panel)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            legend.setdefault(label, handle)
    widths = [0.65 + _LETTER * max(map(len, label.split("\n"))) for label in legend]
    fitting = len(widths) if sum(widths) < across * columns else int(across * columns / max(widths))
    title = _wrapped(title, int(11 * across * columns))
    head = 0.1 + 0.2 * _lines([title])
    foot = 0.12 + 0.2 * math.ceil(len(legend) / max(fitting, 1)) * _lines(legend)
    figure.set_size_inches(across * columns, height := head + rows * down + foot)
    figure.suptitle(title, fontsize=11.5, y=1 - 0.08 / height)
    if legend:
        style: dict[str, Any] = {"ncols": max(fitting, 1), "frameon": False, "fontsize": 9}
        figure.legend(list(legend.values()), list(legend), loc="lower center", **style)
    corners = ((across * (i % columns), head + down * (i // columns)) for i in range(len(panels)))
    cells: list[tuple[float, ...]] = [(x, y, x + across, y + down) for x, y in corners]
    titles = _lines(axes.get_title() for axes in every_axes)
    for axes, panel, cell in zip(every_axes, panels, cells, strict=True):
        _place(axes, panel, cell, titles)
    return Drawn(with_fonts(figure, json.dumps(chart, ensure_ascii=False)), cells)


class Pictures(NamedTuple):
    png: bytes
    pdf: bytes
    panels: list[bytes]  # each as PNG, for a page to lay out


def pictures_of(chart: Chart) -> Pictures:
    figure, cells = draw(chart)
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    panels = [_png(image.crop(tuple(_DPI * edge for edge in cell))) for cell in cells]  # type: ignore[arg-type]
    return Pictures(_png(image), render(figure, "pdf"), panels)


def _png(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=2, dpi=(_DPI, _DPI))
    return buffer.getvalue()
