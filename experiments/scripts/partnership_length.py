"""How do the threshold and the chance of extinction move with the length of partnerships?

The model is pasted, with three risk groups and turnover between them.
"""

import sys
from pathlib import Path

import pandas as pd

import hivabm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/partnership-length")
model = hivabm.scenario(Path(__file__).with_name("risk_groups.toml"), scale=0.2)
print(hivabm.show(model).tables["partners"].round(2).to_string(index=False))

rows = []
for years in (0.25, 1, 4):
    case = model.change(network={"all": {"duration": years}})
    runs = hivabm.extinction(case, index="I_high", runs=200, seed=1, out=out / f"{years:g}")
    rows.append({"years": years, "threshold R0": hivabm.network_threshold_r0(case)})
    rows[-1] |= {key: runs[key] for key in ("probability", "ci_low", "ci_high")}
print(pd.DataFrame(rows).round(3).to_string(index=False))
