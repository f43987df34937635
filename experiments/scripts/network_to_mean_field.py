"""The gap from the ODE closes as partnerships get shorter."""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import hivabm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/network-to-mean-field")

rows = []
for duration in (10, 3, 1, 0.3, 0.1):
    network = {"commercial": {"partners": 1, "duration": duration}}
    case = hivabm.scenario("voulgarelis-constant", scale=0.2, years=40, network=network)
    result = hivabm.compare(case, runs=10, engine="arrays", seed=1, out=out / f"{duration}")
    clients = result["groups"]["clients"]
    rows.append(
        (duration, hivabm.network_r0(case), clients["ode"] - clients["mean"], clients["se"])
    )

table = pd.DataFrame(rows, columns=["duration", "network_r0", "gap", "se"])
table.to_csv(out / "gaps.csv", index=False)
print("How far clients' prevalence in year 40 falls short of the ODE's")
print(table.round(4).to_string(index=False))

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.add_subplot(xscale="log", xlabel="Partnership duration (years)")
axes.set_ylabel("ODE minus runs, clients' prevalence (share)")
axes.errorbar(table.duration, table.gap, 2 * table.se, fmt="o", color="#E69F00", label="runs, 2 SE")
axes.axhline(0, color="black", linestyle="--", label="ODE")
axes.legend(frameon=False)
for kind in ("png", "pdf"):
    figure.savefig(out / f"gaps.{kind}", dpi=150)
