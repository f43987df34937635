"""Matplotlib figures that suit scripts, notebooks and files alike."""

import io

from matplotlib.figure import Figure


class _ShownOnce(Figure):
    """A notebook would otherwise show a returned figure twice."""

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display
        from matplotlib import pyplot

        display(Image(render(self, "png", dpi=80)))
        pyplot.close(self)


def plain_text(text: str) -> str:
    return text.replace("$", r"\$")  # or Matplotlib would read it as mathematics


def new_figure(size: tuple[float, float], *, interactive: bool) -> Figure:
    """With `interactive`, it belongs to pyplot, so that `pyplot.show()` finds it."""
    if not interactive:
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)


def render(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    undated = {"CreationDate": None} if kind == "pdf" else {"Software": None}
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    return buffer.getvalue()
