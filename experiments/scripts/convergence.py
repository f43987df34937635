"""How large must a population be for single runs to follow the ODE?"""

import sys

import hivabm

out = sys.argv[1] if len(sys.argv) > 1 else "results/convergence"

print(hivabm.converge("shah", scales=[0.1, 1, 10, 100], runs=32, seed=1, out=out))
