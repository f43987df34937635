"""`bifurcation`: the equilibria through a parameter, with runs laid over them."""
