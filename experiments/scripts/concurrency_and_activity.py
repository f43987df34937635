"""The same mean degree, arranged three ways: monogamy, concurrency, and unequal activity."""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import hivabm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/concurrency-and-activity")

ARRANGEMENTS: dict[str, tuple[dict[str, float], str]] = {
    "serial monogamy": ({"max_partners": 1}, "#D0BEEC"),
    "concurrency": ({}, "#9469C1"),
    "unequal activity": ({"activity_cv": 1.5}, "#581496"),
}
figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.add_subplot(xlabel="Time (years)", ylabel="Prevalence (share), with 2 SE")
rows = []
for name, (settings, colour) in ARRANGEMENTS.items():
    network = {"all": {"partners": 0.8, "duration": 2, **settings}}
    folder = out / name.replace(" ", "-")
    result = hivabm.compare(
        "shah", scale=0.5, network=network, runs=20, engine="arrays", seed=1, out=folder
    )
    mean = result.tables["ensemble"].query("over == 'all' and quantity == 'prevalence:everyone'")
    low, high = mean["mean"] - 2 * mean.se, mean["mean"] + 2 * mean.se
    axes.plot(mean.year, mean["mean"], color=colour, linewidth=2.5, label=name)
    axes.fill_between(mean.year, low, high, color=colour, alpha=0.25, linewidth=0)
    layer, tenth = result["network"][0], mean.set_index("year").loc[10]
    rows.append((name, layer["mean_degree"], layer["concurrency"], tenth["mean"], tenth.se))

table = pd.DataFrame(rows, columns=["network", "degree", "concurrency", "year_10_prevalence", "se"])
table.to_csv(out / "arrangements.csv", index=False)
print(table.round(4).to_string(index=False))
axes.plot(mean.year, mean.ode, "k--", label="well-mixed ODE")
axes.legend(frameon=False)
for kind in ("png", "pdf"):
    figure.savefig(out / f"arrangements.{kind}", dpi=150)
