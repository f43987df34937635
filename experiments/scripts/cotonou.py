"""Cotonou, end to end: fit the surveys, then ask what PrEP would avert, and what sex work explains.

Run it as: python cotonou.py cotonou_prevalence.csv [OUT]

The file is not ours to give out. It has the prevalence that Geidelberg and others (JAIDS, 2021)
fitted, in the columns year, group, percent, lower, upper, positive and tested. The model is
`bridge-art` and not theirs, and every range and the PrEP programme here are assumed.
"""

import sys
from pathlib import Path
from typing import Any

import hivabm

if len(sys.argv) < 2 or not Path(sys.argv[1]).is_file():
    sys.exit(__doc__)
surveys, out = sys.argv[1], Path(sys.argv[2] if len(sys.argv) > 2 else "results/cotonou")

bridge = hivabm.scenario("bridge-art").model.extend()
uptake = bridge.parameter("uptake", 0, "1/year", "starting PrEP")
model = bridge.stratify(
    "PrEP",
    ["off", "on"],
    compartments=["S_sw"],
    moves={("off", "on"): uptake, ("on", "off"): 0.5},
    rates={"infection": {"on": 0.2}},
)
cotonou = hivabm.scenario(model, years=50, scale=10)

fit = hivabm.fit(
    cotonou,
    surveys,
    vary={
        "C_c": (10, 300, "log"),
        "C_f": (2, 100, "log"),
        "beta_fm": (0.0001, 0.01, "log"),
        "eta_sw": (0.0005, 0.02, "log"),
        "epsilon@2008": (0.55, 1),
        "tau@2015": (0, 0.5),
    },
    groups={"women": "females+FSWs", "men": "males+clients", "part-time FSW": ""},
    likelihood="ode",
    seed=1,
    out=out / "fit",
)
print(fit)
if not fit["converged"]:
    sys.exit("There is no posterior to go on with.")

table = fit.tables["surveys"]
inside = table.fitted.between(table.prevalence_low, table.prevalence_high)
print(f"\nThe fit lies inside the 95% intervals of {inside.sum()} of the {len(table)} surveys.\n")

prep = [{"year": 2025, "set": {"uptake": 0.5}, "name": "PrEP"}]
after: dict[str, Any] = {"posterior": out / "fit", "runs": 120, "seed": 1}
impact = hivabm.impact(cotonou, interventions=prep, discount=0.03, out=out / "prep", **after)
print(impact)
on_prep = impact.tables["person_years"].set_index("name").loc["S_sw_on"]
print(
    f"\nThat takes {on_prep.added:,.0f} discounted years on PrEP ({on_prep.added_low:,.0f} to "
    f"{on_prep.added_high:,.0f}).\n"
)
print(hivabm.attribute(cotonou, from_year=2025, out=out / "attribution", **after))
