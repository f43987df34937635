"""Fill in what earlier releases did not store of a layout, as they would have shown it."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

_SHARE_LABEL = re.compile(r"^(Chance|Share) |\(share\b")
_SHARE_COLUMNS = r"(\w+_)?share|(mean_field_)?prevalence(:.*)?|extinction|theory|probability_within"
_BY_TABLE = {
    "groups": r"(network_)?ode|mean|max_gap|share_in_band",
    "gap": r"total|network|chance",
    "fractions": r"ode|mean|direct(_ode)?",
    "errors": r"rms_error",
}


def brought_up_to_date(
    stored: dict[str, Any], tables: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    if "shares" in stored:
        return stored
    for chart in stored["charts"]:
        chart["theory"] = "pair ODE"
        for panel in chart["panels"]:
            panel["percent"] = bool(_SHARE_LABEL.search(panel["y"]))
            for mark in panel["marks"]:
                mark["percent"] = bool(_SHARE_LABEL.search(mark["label"]))
    shares = [
        column
        for name in stored["shown"]
        for column in tables[name]
        if re.fullmatch(_BY_TABLE.get(name, _SHARE_COLUMNS), column)
    ]
    return {"key": [0, 1, 2], "shares": shares, "theory": "pair ODE"} | stored
