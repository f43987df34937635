"""How often does one case die out, as R0 falls towards 1?"""

import sys
from pathlib import Path

import hivabm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/extinction-near-threshold")

for r0 in (2.0, 1.3, 1.05):
    result = hivabm.extinction(
        "kaur-endemic", r0=r0, index="I_m", precision=0.015, seed=1, out=out / f"r0-{r0}"
    )
    print(f"\nR0 = {r0}: {result}")
