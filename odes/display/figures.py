"""Matplotlib figures that suit scripts, notebooks and files alike."""

import contextlib
import functools
import io
import warnings
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


class _ShownOnce(Figure):
    """A notebook would otherwise show a returned figure twice."""

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display
        from matplotlib import pyplot

        display(Image(render(self, "png", dpi=80)))
        pyplot.close(self)


@functools.cache
def _font_for(character: str) -> str | None:
    """An installed family that has it: "" for the usual one, and None if there is none."""
    usual = font_manager.findfont(font_manager.FontProperties())
    if character.isascii() or font_manager.get_font(usual).get_char_index(ord(character)):
        return ""
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda entry: entry.name):
        with contextlib.suppress(OSError, RuntimeError):
            # Matplotlib's last resort has a placeholder for everything.
            if "Last Resort" not in entry.name and FT2Font(entry.fname).get_char_index(
                ord(character)
            ):
                return entry.name
    return None


@functools.cache
def _warn_of_missing_glyphs() -> None:
    warnings.warn(
        "no installed font has some characters of this text, so figures show boxes for them. "
        "Install one, such as Noto Sans, and delete Matplotlib's font cache.",
        stacklevel=2,
    )


def plain_text(text: str) -> str:
    """As Matplotlib can draw it, and will not read as mathematics."""
    drawn = [c if c.isprintable() or c == "\n" else " " for c in text]
    if any(_font_for(c) is None for c in drawn):
        _warn_of_missing_glyphs()
    return "".join("\N{WHITE SQUARE}" if _font_for(c) is None else c for c in drawn).replace(
        "$", r"\$"
    )


def with_fonts(figure: Figure, texts: str | None = None) -> Figure:
    """Give each text the fonts that its script needs. Knowing all the `texts` may save looking."""
    for text in () if texts and texts.isascii() else figure.findobj(Text):
        if needed := sorted(filter(None, set(map(_font_for, text.get_text())))):
            text.set_fontfamily([*text.get_fontfamily(), *needed])
    return figure


def new_figure(size: tuple[float, float], *, interactive: bool, laid_out: bool = True) -> Figure:
    """With `interactive`, it belongs to pyplot, so that `pyplot.show()` finds it."""
    layout: Any = "constrained" if laid_out else "none"
    if not interactive:
        return Figure(figsize=size, layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=layout, FigureClass=_ShownOnce)


def render(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    undated = {"CreationDate": None} if kind == "pdf" else {"Software": None}
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    return buffer.getvalue()
