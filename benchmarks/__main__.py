"""Print the table in docs/benchmarks.md. Name benchmarks to run only those. Linux only."""

import sys
from contextlib import nullcontext
from importlib.metadata import version

from benchmarks import commands, network_theory, networks, well_mixed
from benchmarks.measure import Row, one_core

ONE_CORE = [
    *(well_mixed.counts, well_mixed.mesa, well_mixed.outbreaks, well_mixed.delhi),
    *(networks.static_graph, networks.dynamic_partnerships, networks.growth),
    *(network_theory.pair_ode, network_theory.network_extinction),
]
ALL_CORES = [commands.start_up, commands.two_cores, commands.many_runs]

libraries = ", ".join(
    f"{name} {version(name)}" for name in ("mesa", "numba", "rebop", "EoN", "starsim")
)
print(f"Python {sys.version.split()[0]}, {libraries}\n")
print(f"| {' | '.join(Row._fields)} |\n|{' --- |' * len(Row._fields)}")
for benchmark in ONE_CORE + ALL_CORES:
    if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        with one_core() if benchmark in ONE_CORE else nullcontext():
            for row in benchmark():
                print(f"| {' | '.join(row)} |", flush=True)
