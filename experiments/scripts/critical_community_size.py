"""How small must Kaur's community be for an established infection to fade by itself?"""

import sys

import hivabm

out = sys.argv[1] if len(sys.argv) > 1 else "results/critical-community-size"

# A twentieth of the paper's population, and fractions of that.
print(hivabm.persistence("kaur-endemic", scale=0.05, scales=[0.2, 0.6], within=50, seed=1, out=out))
