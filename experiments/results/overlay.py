"""Draw a chart on the user's own axes, where another result may be already."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from experiments.results.charts import BLACK, Chart, distinct
from experiments.results.drawing import draw_panel
from odes import InputError
from odes.display.figures import with_fonts
from odes.errors import shown

_ESTIMATES = ("solid", "points", "bars")  # the kinds of mark that a label names


def draw_on(given: Any, chart: Chart, label: str | None) -> Any:
    """One axes takes all the panels, if they are alike. Several take one each."""
    every, panels = list(np.ravel(np.array(given, dtype=object))), chart["panels"]
    if not every or not all(isinstance(axes, Axes) for axes in every):
        raise InputError(f"ax = {shown(given)} must be Matplotlib axes, or a list of them.")
    alike = len({(panel["x"], panel["y"]) for panel in panels}) == 1
    if len(every) == 1 and alike:
        panels = [_together(panels)]
    if len(every) < len(panels):
        raise InputError(
            f"the figure {chart['name']} has {len(panels)} panels; give a list of that many axes."
        )
    for axes, panel in zip(every, panels, strict=False):
        draw_panel(axes, relabelled(panel, label, _colours_in(axes)))
        handles, labels = axes.get_legend_handles_labels()
        if legend := dict(zip(labels, handles, strict=True)):
            axes.legend(list(legend.values()), list(legend), frameon=False, fontsize=9)
    return with_fonts(every[0].figure)


def _colours_in(axes: Axes) -> set[str]:
    return {to_hex(line.get_color()).upper() for line in axes.get_lines()}


def _together(panels: list[dict[str, Any]]) -> dict[str, Any]:
    """As one panel, in which the legend names what the titles did."""
    if len(panels) == 1:
        return panels[0]
    marks = []
    for panel in panels:
        for mark in _essentials(panel):
            if mark["kind"] in _ESTIMATES and mark["label"]:
                mark = mark | {"label": f"{panel['title']}, {mark['label']}"}
            marks.append(mark)
    return panels[0] | {"title": "", "marks": marks}


def _essentials(panel: dict[str, Any]) -> list[dict[str, Any]]:
    """Single runs and the band that they should keep to would hide whatever else is drawn."""
    if not any(mark["kind"] in ("thin", "fine") for mark in panel["marks"]):
        return panel["marks"]
    return [mark for mark in panel["marks"] if mark["kind"] not in ("thin", "fine", "dotted")]


def relabelled(panel: dict[str, Any], label: str | None, taken: set[str]) -> dict[str, Any]:
    """With the user's label, and with other colours in place of those that are `taken`."""
    marks = panel["marks"] if label is None and not taken else _essentials(panel)
    colours = list(dict.fromkeys(m["colour"].upper() for m in marks if m["kind"] in _ESTIMATES))
    colours = colours or list(
        dict.fromkeys(m["colour"].upper() for m in marks if m["kind"] == "dashed")
    )
    spare = [colour for colour in distinct(7) if colour not in (*taken, *colours)] or [BLACK]
    clashing = [colour for colour in colours if colour in taken]
    new = {colour: spare[i % len(spare)] for i, colour in enumerate(clashing)}
    named = [m for m in marks if m["kind"] in _ESTIMATES and m["label"]] or marks[:1]
    changed = []
    for mark in marks:
        text = mark["label"]
        if label is not None and any(mark is other for other in named):
            text = label if len(named) == 1 else f"{label}: {text}"
        colour = new.get(mark["colour"].upper(), mark["colour"])
        changed.append(mark | {"label": text, "colour": colour})
    return panel | {"marks": changed}
