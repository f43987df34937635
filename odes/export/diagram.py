"""Draw a model's flow diagram: a row for each group, a column for each stage."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from odes.declaration.model import Model
from odes.declaration.parts import NOBODY, Kind

Point = tuple[float, float]
_KINDS: dict[str, dict[str, Any]] = {
    "infection": {"color": "black", "linewidth": 1.8},
    "move": {"color": "black", "linewidth": 0.9},
    "entering or leaving": {"color": "#888888", "linewidth": 0.9},
    "who infects": {"color": "#888888", "linewidth": 0.9, "linestyle": ":"},
}


def _arrow(axes: Axes, ends: tuple[Point, Point], kind: str, bend: float, gaps: Point) -> None:
    style = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", **_KINDS[kind]}
    style |= {"shrinkA": gaps[0], "shrinkB": gaps[1]}
    axes.annotate("", ends[1], ends[0], arrowprops=style, zorder=1)


def flow_diagram(model: Model) -> bytes:
    """The diagram as PNG."""
    places: list[Point] = []
    for compartment in model.declaration.compartments:
        row = -model.groups.index(compartment.group)
        places.append((sum(y == row for _, y in places), row))
    columns, rows = int(max(x for x, _ in places)) + 1, len(model.groups)
    figure = Figure(figsize=(max(1.7 * columns + 1.6, 6), 1.15 * rows + 0.9), layout="constrained")
    axes = figure.add_subplot(xlim=(-1.1, columns - 0.5), ylim=(0.4 - rows, 0.6))
    axes.set_axis_off()
    for compartment, (x, y) in zip(model.declaration.compartments, places, strict=True):
        colour = model.declaration.colours[compartment.group]
        tint = 0.35 if compartment.infected else 0.08
        fill = [1 - tint * (1 - part) for part in to_rgb(colour)]
        box = {"boxstyle": "circle", "facecolor": fill, "edgecolor": colour}
        text: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
        axes.text(x, y, compartment.name.center(4), bbox=box, family="monospace", **text)
        if x == 0:
            axes.text(-0.8, y, compartment.group.replace(" the ", " the\n"), **text)
    arrows: dict[tuple[tuple[Point, Point], str, float, Point], None] = {}
    for flow in model.declaration.flows:
        (x, y), (x2, y2) = places[flow.source], places[flow.target]
        if flow.kind in (Kind.MOVE, Kind.CONTACT):
            kind = "move" if flow.kind == Kind.MOVE else "infection"
            bend = 0.0 if (x2 - x, y2 - y) == (1, 0) else -0.5 / max(abs(x2 - x), 1.8)
            arrows[((x, y), (x2, y2)), kind, bend, (20, 20)] = None
        if flow.kind == Kind.CONTACT:
            middle = ((x + x2) / 2, (y + y2) / 2 + 0.2 * (abs(x2 - x) > 1))
            arrows[(places[flow.infector], middle), "who infects", -0.45, (20, 2)] = None
        if flow.kind == Kind.DEPARTURE:
            arrows[((x, y), (x + 0.25, y - 0.4)), "entering or leaving", 0, (20, 0)] = None
        if flow.kind in (Kind.ARRIVAL, Kind.DEPARTURE) and flow.target != NOBODY:
            arrows[((x2 - 0.3, y2 + 0.4), (x2, y2)), "entering or leaving", 0, (0, 20)] = None
    for arrow in arrows:
        _arrow(axes, *arrow)
    handles = [Line2D([], [], label=kind, **style) for kind, style in _KINDS.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=80, metadata={"Software": None})
    return buffer.getvalue()
