"""The built-in scenarios."""

import copy
from typing import Any, NamedTuple

from odes.model import Model
from odes.papers import bhunu, bridge, bridge_art, kaur, rahman, shah, voulgarelis
from odes.scenario.scenario import Scenario


class _Entry(NamedTuple):
    model: Model
    title: str
    changes: dict[str, Any] | None = None
    assumed: tuple[str, ...] = ()


_KAUR_FIRST_SET = {
    "set": {
        **{"Lambda1": 80, "Lambda2": 60, "Lambda3": 50, "mu": 0.0743},
        **{"beta1": 0.00005, "beta2": 0.0002, "beta3": 0.0001, "beta4": 0.0003},
        **{"b1": 0.107261, "b2": 0.0924, "b3": 0.25},
    },
    "init": {"S_m": 1027, "S_f": 778, "S_fs": 623},
}
_BRIDGE_NETWORK = {
    "network": {
        "regular": {"partners": 0.8, "duration": 15, "max_partners": 1},
        "commercial": {"partners": 0.5, "duration": 1, "casual_share": 0.9},
    }
}
_CONDOMS_AND_ART = {
    "start_year": 1985,
    "trends": {"epsilon": {1985: 0.05, 1998: 0.55, 2008: 0.9}, "tau": {2002: 0, 2015: 0.2}},
}

CATALOGUE = {
    "kaur-disease-free": _Entry(kaur.model, "Kaur: disease-free set", _KAUR_FIRST_SET),
    "kaur-endemic": _Entry(kaur.model, "Kaur: endemic set"),
    "rahman-disease-free": _Entry(
        rahman.model, "Rahman: Delhi, disease-free set", {"set": {"c1": 0.001, "c3": 0.00079}}
    ),
    "rahman-endemic": _Entry(rahman.model, "Rahman: Delhi, endemic set"),
    "shah": _Entry(shah.model, "Shah and Gupta: high and low activity"),
    "bhunu-table": _Entry(bhunu.model, "Bhunu: the values of Table 1"),
    "bhunu-endemic": _Entry(
        bhunu.model, "Bhunu: higher transmission", {"set": {"beta_c": 0.3}}, ("beta_c",)
    ),
    "voulgarelis-constant": _Entry(voulgarelis.constant, "Voulgarelis: groups of fixed size"),
    "voulgarelis-variable": _Entry(voulgarelis.variable, "Voulgarelis: with deaths from HIV"),
    "bridge": _Entry(bridge.model, "Clients as a bridge to other women"),
    "bridge-network": _Entry(
        bridge.model, "The bridge, with lasting partnerships", _BRIDGE_NETWORK, ("the network",)
    ),
    "bridge-art": _Entry(
        bridge_art.model,
        "The bridge from 1985, with condoms and ART",
        _CONDOMS_AND_ART,
        ("the trends",),
    ),
}


def built_in(name: str) -> Scenario:
    entry = CATALOGUE[name]
    model = entry.model
    if entry.changes:  # so that whoever builds on this model gets this scenario's values
        model = copy.copy(model)
        model.scenario_settings = entry.changes
    scenario = Scenario(model).change(**entry.changes or {})
    assumed = (*scenario.assumed, *entry.assumed)
    return scenario.with_fields(
        name=name, title=entry.title, assumed=assumed, set_by_user=(), base=None
    )
