"""Print the table in docs/benchmarks.md. Name benchmarks to run only those. Linux only."""

import sys
from contextlib import nullcontext
from importlib.metadata import version

from llvmlite import binding

from benchmarks import (
    analysis,
    cases_error,
    commands,
    contacts,
    dated,
    defaults,
    large,
    leaps,
    near_threshold,
    network_theory,
    networks,
    rare,
    reading,
    studies,
    well_mixed,
)
from benchmarks.measure import Row, one_core

ONE_CORE = [
    *(near_threshold.default_extinction, near_threshold.default_threshold),
    *(near_threshold.extinction_figure, near_threshold.cases_speed),
    *(defaults.every_default, defaults.one_run),
    *(commands.first_answer, commands.out_folder, commands.start_up, analysis.analysis),
    *(well_mixed.counts, well_mixed.whole_command, well_mixed.mesa, well_mixed.outbreaks),
    *(well_mixed.indicators, well_mixed.delhi, rare.splitting),
    *(large.large_theory, large.large_events, large.large_compilation, reading.reading),
    contacts.reading_contacts,
    *(leaps.leaps, leaps.tau_leaping, networks.mesa_network),
    *(networks.static_graph, networks.dynamic_partnerships, networks.growth, dated.dated_contacts),
    *(network_theory.pair_ode, network_theory.network_extinction, studies.persistence),
]
ALL_CORES = [
    *(commands.two_cores, commands.many_runs),
    *(studies.fit_time, cases_error.cases_error),
]

libraries = ", ".join(
    f"{name} {version(name)}"
    for name in ("mesa", "numba", "rebop", "dynSIS", "gillespy2", "starsim", "libroadrunner")
)
print(f"{binding.get_host_cpu_name()}, Python {sys.version.split()[0]}, {libraries}\n")
print(f"| {' | '.join(Row._fields)} |\n|{' --- |' * len(Row._fields)}")
for benchmark in ONE_CORE + ALL_CORES:
    if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        with one_core() if benchmark in ONE_CORE else nullcontext():
            for row in benchmark():
                print(f"| {' | '.join(row)} |", flush=True)
