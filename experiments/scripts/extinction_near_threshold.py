"""How often does one case die out as R0 passes 1, by who it is and by the population's size?

This draws the README's figure, in about a minute.
"""

import sys
from pathlib import Path

import hivabm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/extinction-near-threshold")

vary = {"r0": (0.8, 1.5, 8), "scale": [0.25, 1, 4], "index": ["I_sw", "I_c", "I_m", "I_f"]}
print(hivabm.sweep("bridge-network", vary, outcome="extinction", seed=1, out=out))
