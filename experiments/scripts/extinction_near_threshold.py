"""How often does one case die out as R0 passes 1, and does the population's size matter?"""

import sys
from pathlib import Path

import hivabm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/extinction-near-threshold")

vary = {"r0": (0.8, 2, 7), "scale": [0.1, 1]}
print(
    hivabm.sweep("kaur-endemic", vary, outcome="extinction", index="I_m", runs=500, seed=1, out=out)
)
