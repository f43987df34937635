"""Where do outbreaks start to grow, and how blurred is that point in small populations?"""

import sys

import hivabm

out = sys.argv[1] if len(sys.argv) > 1 else "results/threshold"

# A tenth of the usual effort: quick, with a wider interval.
print(hivabm.threshold("voulgarelis-constant", effort=0.1, runs=200, seed=1, out=out))
