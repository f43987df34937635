"""Figures described as plain data, so that a stored result redraws without its model.

Everywhere, theory is a broken line; simulation is a solid line, a band or points.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

Chart = dict[str, Any]
BLACK = "#000000"
GREY = "#666666"
ELAPSED, CALENDAR = "Time (years)", "Year"  # the second replaces the first if there is a start_year


class Share(str):
    """The label of an axis that is shown in percent."""


class Axis(str):
    """The label of an axis, which begins with a symbol of the paper's."""

    symbol: str  # in LaTeX

    @classmethod
    def of(cls, words: str, symbol: str) -> "Axis":
        label = cls(words)
        label.symbol = symbol
        return label


PREVALENCE = Share("Prevalence (share of group)")


def shades(count: int) -> list[str]:
    """Light to dark purples for ordered settings; no group has these colours."""
    ends = np.array([[208, 190, 236], [88, 20, 150]])
    steps = np.linspace(ends[0], ends[1], count) if count > 1 else ends[1:]
    return ["#{:02x}{:02x}{:02x}".format(*step) for step in steps.astype(int)]


def distinct(count: int) -> list[str]:
    """For things that have no order, such as programmes: Tol's muted colours, over again."""
    colours = ("#332288", "#CC6677", "#44AA99", "#DDCC77", "#88CCEE", "#882255", "#117733")
    return [colours[i % len(colours)] for i in range(count)]


class Panel:
    def __init__(self, title: str, x: str, y: str, **axes: Any) -> None:
        """`axes` may hold xscale, yscale, xlim and ylim."""
        self.data: dict[str, Any] = {"title": title, "x": x, "y": y, "axes": axes, "marks": []}
        self.data |= {"percent": isinstance(y, Share), "percent_across": isinstance(x, Share)}
        if symbols := {n: a.symbol for n, a in (("x", x), ("y", y)) if isinstance(a, Axis)}:
            self.data["symbols"] = symbols

    def _mark(self, kind: str, label: str, colour: str, **arrays: Any) -> "Panel":
        plain = {key: np.asarray(v).tolist() for key, v in arrays.items() if v is not None}
        self.data["marks"].append({"kind": kind, "label": label, "colour": colour, **plain})
        return self

    def theory(self, x: Any, y: Any, label: str = "", colour: str = BLACK) -> "Panel":
        return self._mark("dashed", label, colour, x=x, y=y)

    def refined_theory(self, x: Any, y: Any, label: str) -> "Panel":
        return self._mark("dash-dotted", label, BLACK, x=x, y=y)

    def guide(self, x: Any, y: Any, label: str = "", colour: str = BLACK) -> "Panel":
        return self._mark("dotted", label, colour, x=x, y=y)

    def line(self, x: Any, y: Any, label: str, colour: str) -> "Panel":
        return self._mark("solid", label, colour, x=x, y=y)

    def run(self, x: Any, y: Any, label: str, colour: str) -> "Panel":
        return self._mark("thin", label, colour, x=x, y=y)

    def highlight(self, x: Any, y: Any, label: str) -> "Panel":
        """A single run that must stand out."""
        return self._mark("fine", label, "#333333", x=x, y=y)

    def band(self, x: Any, low: Any, high: Any, label: str, colour: str) -> "Panel":
        return self._mark("band", label, colour, x=x, low=low, high=high)

    def mean(self, x: Any, estimate: Any, label: str, colour: str, band_label: str = "") -> "Panel":
        """A line in its band, from (value, low, high)."""
        value, low, high = estimate
        return self.band(x, low, high, band_label, colour).line(x, value, label, colour)

    def estimates(self, x: Any, estimate: Any, label: str, colour: str) -> "Panel":
        """Points with error bars, from (value, low, high)."""
        value, low, high = estimate
        return self.points(x, value, label, colour, low, high)

    def points(
        self, x: Any, y: Any, label: str, colour: str, low: Any = None, high: Any = None
    ) -> "Panel":
        return self._mark("points", label, colour, x=x, y=y, low=low, high=high)

    def bars(
        self, names: Any, x: Any, colour: Any, low: Any = None, high: Any = None, label: str = ""
    ) -> "Panel":
        """Of one colour, or a list of them."""
        first, each = (colour, None) if isinstance(colour, str) else (colour[0], colour)
        return self._mark(
            "bars", label, first, names=list(names), x=x, low=low, high=high, colours=each
        )

    def rule(self, x: float, label: str = "", colour: str = GREY) -> "Panel":
        return self._mark("rule", label, colour, x=x)

    def heat(self, x: Any, y: Any, z: Any, label: str) -> "Panel":
        """`z` is indexed [y, x]."""
        return self._mark("heat", label, "", x=x, y=y, z=z, percent=isinstance(label, Share))

    def contours(
        self, x: Any, y: Any, z: Any, levels: Any, label: str = "", colour: str = BLACK
    ) -> "Panel":
        """The contour at 1, where there is one, is drawn heavier."""
        return self._mark("contours", label, colour, x=x, y=y, z=z, levels=levels)

    def r0_contours(self, x: Any, y: Any, r0: Any) -> "Panel":
        """Labelled, at round numbers and at 1."""
        low, high = np.nanquantile(np.where(np.isfinite(r0), r0, np.nan), [0, 0.97])
        unit = 10 ** np.floor(np.log10(max(high - low, 1e-9) / 8))
        step = next(k * unit for k in (1, 2, 2.5, 5, 10, 20) if k * unit * 8 >= high - low)
        levels = np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step
        return self.contours(x, y, r0, sorted({1.0, *levels.round(10).tolist()}))


def prevalence_panel(title: str) -> Panel:
    return Panel(title, ELAPSED, PREVALENCE, ylim=(0, None))


def chart(name: str, title: str, caption: str, panels: Sequence[Panel]) -> Chart:
    return {"name": name, "title": title, "caption": caption, "panels": [p.data for p in panels]}
