"""Draw a model's flow diagram: a row for each group, a column for each stage."""

import math
from collections import Counter
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.transforms import Bbox

from odes.declaration.parts import NOBODY, Declaration, Kind
from odes.display.equations import arrow_rates
from odes.display.figures import plain_text, render, with_fonts

Point = tuple[float, float]
_MOST_ROWS, _MOST_COLUMNS = 16, 8
_MOST_CONTACTS = 14  # arrows, past which they would hide everything else
_COLUMN, _ROW, _SIZE = 1.9, 1.45, 10  # inches, inches and points
_MATH = MathTextParser("path")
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


def _bend(start: Point, end: Point) -> float:
    across, up = end[0] - start[0], end[1] - start[1]
    return 0.0 if (across, up) == (1, 0) else -0.37 / math.sqrt(max(abs(across), 1.8))


def _places(kind: Kind, start: Point, end: Point) -> list[Point]:
    """For a label, the best first: beside an arrow from outside or to it, or along another."""
    (x, y), (x2, y2), bend = start, end, _bend(start, end)
    if kind == Kind.ARRIVAL:
        return [(x2 - 0.3, y2 + 0.46)]
    if kind == Kind.DEPARTURE:
        return [(x + 0.27, y - 0.38)]
    # A bend is of the arrow's length on the page, where a row is shorter than a column.
    across, up = bend * (y2 - y) * _ROW / _COLUMN, -bend * (x2 - x) * _COLUMN / _ROW
    return [
        (
            x + t * (x2 - x) + 2 * t * (1 - t) * across,
            y + t * (y2 - y) + (2 * t * (1 - t) * up if bend else 0.1),
        )
        for t in (0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73, 0.2, 0.8)
    ]


def _label(axes: Axes, kind: Kind, places: list[Point], rate: str, taken: list[Bbox]) -> None:
    """Where it covers least of what is `taken`, to which it is added."""
    text = f"${rate}$"
    try:
        inches = _MATH.parse(text, 72, FontProperties(size=_SIZE)).width / 72
    except ValueError:  # Matplotlib knows only part of LaTeX
        inches = math.inf
    text, inches = (text, inches) if inches < 1.1 else ("...", 0.2)
    width, height = (inches + 0.08) / _COLUMN, 0.22 / _ROW
    is_beside = kind == Kind.DEPARTURE

    def frame(place: Point) -> Bbox:
        left = place[0] if is_beside else place[0] - width / 2
        return Bbox.from_bounds(left, place[1] - height / 2, width, height)

    place = min(places, key=lambda each: frame(each).count_overlaps(taken))
    taken.append(frame(place))
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.85}
    axes.text(
        *place, text, ha="left" if is_beside else "center", va="center", fontsize=_SIZE, bbox=box
    )


def _nodes(model: Declaration) -> list[tuple[str, bool, str]]:
    """Each compartment's group, infection and label. A large model's are drawn together."""
    compartments = model.compartments
    for label in (
        lambda c: c.name,
        lambda c: c.stage,
        lambda c: "infected" if c.infected else "uninfected",
    ):
        nodes = [(c.group, c.infected, label(c)) for c in compartments]
        if len(model.groups) > _MOST_ROWS:
            nodes = [(f"{len(model.groups)} groups", *node[1:]) for node in nodes]
        if max(Counter(group for group, *_ in set(nodes)).values()) <= _MOST_COLUMNS:
            break
    return nodes


def flow_diagram(model: Declaration) -> bytes:
    """The diagram as PNG."""
    nodes = _nodes(model)
    sizes, groups = Counter(nodes), list(dict.fromkeys(group for group, *_ in nodes))
    at: dict[tuple[str, bool, str], Point] = {}
    for node in sizes:
        row = -groups.index(node[0])
        at[node] = sum(y == row for _, y in at.values()), row
    places = [at[node] for node in nodes]
    columns, rows = int(max(x for x, _ in places)) + 1, len(groups)
    figure = Figure(
        figsize=(max(_COLUMN * (columns + 0.9), 6), _ROW * rows + 0.6), layout="constrained"
    )
    axes = figure.add_subplot(xlim=(-1.1, columns - 0.2), ylim=(0.4 - rows, 0.6))
    axes.set_axis_off()
    merged = len(sizes) < len(nodes)
    for (group, infected, label), (x, y) in at.items():
        colour = model.colours.get(group, "#888888")
        fill = [1 - (0.35 if infected else 0.08) * (1 - part) for part in to_rgb(colour)]
        box = {"boxstyle": "round" if merged else "circle", "facecolor": fill, "edgecolor": colour}
        text: dict[str, Any] = {"ha": "center", "va": "center"}
        if (size := sizes[group, infected, label]) > 1:
            label += f"\nx {size}"
        style = {"fontsize": 8} if merged else {"family": "monospace"}
        axes.text(x, y, plain_text(label.center(4)), bbox=box, **style, **text)
        if x == 0:
            axes.text(-0.8, y, plain_text(group.replace(" the ", " the\n")), **text)
    arrows: dict[tuple[tuple[Point, Point], str, float, Point], None] = {}
    for flow in model.flows:
        (x, y), (x2, y2) = places[flow.source], places[flow.target]
        if flow.kind in (Kind.MOVE, Kind.CONTACT) and (x, y) != (x2, y2):
            kind = "move" if flow.kind == Kind.MOVE else "infection"
            arrows[((x, y), (x2, y2)), kind, _bend((x, y), (x2, y2)), (20, 20)] = None
        if flow.kind == Kind.CONTACT:
            middle = ((x + x2) / 2, (y + y2) / 2 + 0.2 * (abs(x2 - x) > 1))
            arrows[
                (places[flow.infector], middle),
                "who infects",
                -0.45 / math.sqrt(max(abs(places[flow.infector][0] - middle[0]), 1)),
                (20, 2),
            ] = None
        if flow.kind == Kind.DEPARTURE:
            arrows[((x, y), (x + 0.25, y - 0.4)), "entering or leaving", 0, (20, 0)] = None
        if flow.kind in (Kind.ARRIVAL, Kind.DEPARTURE) and flow.target != NOBODY:
            arrows[((x2 - 0.3, y2 + 0.4), (x2, y2)), "entering or leaving", 0, (0, 20)] = None
    crowded = sum(kind == "who infects" for _, kind, *_ in arrows) > _MOST_CONTACTS
    kinds = {kind: style for kind, style in _KINDS.items() if not crowded or kind != "who infects"}
    for arrow in arrows:
        if arrow[1] in kinds:
            _arrow(axes, *arrow)
    if not merged:  # else an arrow stands for several rates
        taken = [Bbox.from_bounds(x - 0.16, y - 0.2, 0.32, 0.4) for x, y in at.values()]
        labels = [
            (what, _places(what, places[source], places[target]), rate)
            for (what, source, target), rate in arrow_rates(model).items()
        ]
        for one in sorted(labels, key=lambda each: len(each[1])):  # those with no choice first
            _label(axes, *one, taken)
    handles = [Line2D([], [], label=kind, **style) for kind, style in kinds.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return render(with_fonts(figure), "png", dpi=80)
