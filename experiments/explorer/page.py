"""The explorer's page."""

from typing import Any

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from experiments.explorer.model import CHOICES, FIRST, LONGEST, MOST_DRAWN, Explored, first_settings


def _slider(label: str, value: float, low: float, high: float, step: float) -> dict[str, Any]:
    kind = "SliderInt" if isinstance(step, int) else "SliderFloat"
    return {"type": kind, "label": label, "value": value, "min": low, "max": high, "step": step}


# Mesa shows a slider's value only while it is dragged, and has a tab for our one page.
_STYLE = """
.v-slider__thumb-label-container { display: block !important; }
.v-slider__thumb-label { width: 40px !important; height: 40px !important; }
.v-input__slider { margin-top: 30px; }
.v-tabs, .vue-resizable-handle { display: none; }
"""
_FIRST = first_settings()
CONTROLS = {
    "case": {"type": "Select", "label": "Scenario", "value": FIRST, "values": CHOICES},
    "people": _slider("People", _FIRST["people"], 100, 5000, 10),
    "transmission": _slider("Transmission x", 1.0, 0.1, 3.0, 0.1),
    "partners": _slider(
        "Partners (0: well mixed)", _FIRST["partners"], 0.0, max(5.0, _FIRST["partners"]), 0.25
    ),
    "duration": _slider("Years together", _FIRST["duration"], 0.25, LONGEST, 0.25),
    "draw": _slider("Random seed", 1, 1, 100, 1),
}


@solara.component
def Prevalence(model: Explored) -> None:
    update_counter.get()
    with solara.Column():
        solara.Text(f"Year {model.year:g}: {model.population:,} people in {model.choice}")
        solara.Text(model.chosen)
        if model.problem:
            with solara.Warning():
                solara.Text(model.problem)
        solara.FigureMatplotlib(model.prevalence_figure(), format="png")


@solara.component
def Network(model: Explored) -> None:
    update_counter.get()
    if not model.network.number_of_edges():
        solara.Text("No partnerships. Raise Partners above 0 and press Reset to see a network.")
    elif len(model.agents) > MOST_DRAWN:
        solara.Text(f"The network is drawn for up to {MOST_DRAWN} people.")
    else:
        solara.FigureMatplotlib(model.network_figure(), format="png")


@solara.component
def Page() -> None:
    model = solara.use_memo(lambda: Explored(**_FIRST), [])  # each visitor gets their own
    solara.Style(_STYLE)
    SolaraViz(model, components=[Network, Prevalence], model_params=CONTROLS, name="hivabm")
