"""A model's events, one to a row, for people to hold against their paper."""

import pandas as pd

from odes.declaration.expressions import as_text
from odes.declaration.parts import NOBODY, Declaration, Kind
from odes.display.equations import named_totals

_UNITS = {Kind.ARRIVAL: "in all", Kind.CONTACT: "for each pair"}


def event_table(model: Declaration) -> pd.DataFrame:
    """Rates are per year. `rate_in_words` has short names for long sums: see `event_lines`."""
    names, totals, rows = (*model.names, None), named_totals(model), []
    for flow in model.flows:
        source, target, infector = (names[i] for i in (flow.source, flow.target, flow.infector))
        words = {
            Kind.ARRIVAL: f"someone arrives in {target}",
            Kind.MOVE: f"someone moves from {source} to {target}",
            Kind.DEPARTURE: f"someone leaves {source}"
            + (f", and a newcomer joins {target}" if flow.target != NOBODY else ""),
            Kind.CONTACT: f"{infector} infects {source}, who goes to {target}",
        }[flow.kind] + "".join(f", and {names[i]} counts it" for i in flow.counted_in)
        rate = f"{as_text(flow.rate.xreplace(totals))} {_UNITS.get(flow.kind, 'each')}"
        rows.append(
            {"kind": flow.kind.name.lower(), "name": flow.name, "from": source, "to": target}
            | {"by": infector, "layer": flow.layer or None, "rate": as_text(flow.rate)}
            | {"words": words, "rate_in_words": rate}
        )
    return pd.DataFrame(rows, dtype=object)


def event_lines(model: Declaration) -> list[str]:
    lines = []
    for row in event_table(model).itertuples():
        layer = f" ({row.layer})" if row.layer else ""
        lines.append(f"{row.name}{layer}: {row.words}, at {row.rate_in_words}.")
    totals = named_totals(model).items()
    return lines + [f"Here {name} = {as_text(total)}." for total, name in totals]
