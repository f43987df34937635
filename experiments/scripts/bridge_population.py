"""How much infection reaches women outside sex work through clients, with lasting partnerships?"""

import sys
from pathlib import Path

import pandas as pd

import hivabm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/bridge-population")

rows = {}
for name in ("bridge", "bridge-network"):
    result = hivabm.compare(name, runs=40, engine="arrays", seed=1, out=out / name)
    routes = result.tables["routes"].query("to == 'females'").set_index("from")
    rows[name] = routes[["infections", "se", "share", "share_low", "share_high"]]

# "males" includes former clients, so the first row of each pair is partly the bridge too.
table = pd.concat(rows, names=["scenario"])
table.to_csv(out / "infections-of-females.csv")
print("Infections of women outside sex work in 100 years, and their share of all infections")
print(table.round(3))
