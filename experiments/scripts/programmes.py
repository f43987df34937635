"""Would faster treatment and a testing drive make up for five years' shortage of condoms?"""

import sys
from pathlib import Path

import hivabm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/programmes")

result = hivabm.impact(Path(__file__).with_name("programmes.toml"), runs=200, seed=1, out=out)
print(result)

table = result.tables["indicators"]
in_2030 = table.query("indicator == 'incidence' and group == 'FSWs' and year == 2030")
print("\nIncidence among FSWs, up to 2030:")
print(in_2030[["arm", "ode", "mean", "low", "high"]].to_string(index=False))
