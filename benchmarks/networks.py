"""The `arrays` engine on networks, against EoN and Starsim, and as the population grows."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np

from benchmarks.measure import Row, engine_seconds, in_turn, process, seconds
from experiments import scenario
from odes import Model, Scenario

_GROWTH = """
import sys, time, psutil, numpy, experiments
from abm.shared.batch import Job
from abm.shared.limits import engine_called
from abm.engines import prepare, run_batch
case = experiments.scenario("bridge-network", scale=float(sys.argv[1]), years=20)
job = Job(case, engine_called("arrays"), numpy.array([20.0]), seed=1)
prepare(job)
before, began = psutil.Process().memory_info().rss, time.perf_counter()
events = run_batch(job, 0, 1).events.sum()
print(before / 1e6, (time.perf_counter() - began) / events * 1e9)
"""


def mesa_network() -> Iterator[Row]:
    def microseconds(name: str) -> float:
        elapsed, batch = engine_seconds(scenario(name), "mesa", 1, 1)
        return elapsed / batch.events.sum() * 1e6

    each = in_turn(lambda: microseconds("bridge-network"), lambda: microseconds("bridge"))
    ours, peer = f"{each[0]:.1f} µs", f"on `bridge` {each[1]:.1f} µs"
    yield Row(
        "a `mesa` event on `bridge-network`",
        ours,
        peer,
        f"{each[0] / each[1]:.1f}x the time",
    )


def static_graph() -> Iterator[Row]:
    people, cases, years = 100_000, 5000, 10
    graph = nx.gnm_random_graph(people, 250_000, seed=1)
    model = Model("sis", years=years)
    S, ill = model.group("people", "S", {"I": "infected"})
    model.move(ill, S, 1, "recovery")
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=2.5 / (S + ill - 1), layer="all")  # 0.5 along an edge
    model.start({S: people - cases, ill: cases})
    case = Scenario(model).change(network={"all": {"edges": graph, "duration": "inf"}})
    infected = engine_seconds(case, "arrays", 1, 1)[1]["counts"][0, -1, 1]
    with tempfile.TemporaryDirectory() as folder:
        edges = Path(folder, "edges")
        edges.write_text("".join(f"{a + 1} {b + 1}\n{b + 1} {a + 1}\n" for a, b in graph.edges))
        peer = [Path(sys.executable).with_name("dynSIS_sampling"), "--output", f"{folder}/sis"]
        peer += ["--edges-file", edges, "--edges-format", "strict", "--sampler", "btree"]
        peer += ["--lambda", 0.5, "--initial-fraction", cases / people, "--n-samples", 1]
        peer += ["--time-scale", "uniform", "--remove-files", "true", "--verbose", "false"]

        def ours_for(horizon: float) -> float:
            return engine_seconds(case.change(years=horizon), "arrays", 1, 1)[0]

        def theirs_for(horizon: float) -> float:
            return process(*peer, "--tmax", horizon)[0]

        # Less the time to read and build the graph, which is most of a run that ends at once.
        ours, theirs = in_turn(
            lambda: -ours_for(1e-3) + ours_for(years), lambda: -theirs_for(1e-3) + theirs_for(years)
        )
        shares = infected / people, np.loadtxt(f"{folder}/sis_results.dat")[-1, 1]
    assert np.allclose(shares, 0.544, atol=0.015), "the two must simulate the same epidemic"
    yield Row(
        "SIS on a static graph",
        f"{ours:.2g} s, {shares[0]:.0%} infected",
        f"dynSIS {theirs:.2g} s, {shares[1]:.0%} infected",
        f"{theirs / ours:.1f}x",
    )


def dynamic_partnerships() -> Iterator[Row]:
    import starsim as ss

    people, years, risk = 100_000, 20, 0.03
    times = []
    for _ in range(3):
        # Starsim multiplies beta by the time step, even where it is a risk per act.
        disease = ss.SIS(
            beta=ss.peryear(12 * risk),
            init_prev=0.05,
            dur_inf=ss.expon(scale=ss.years(5)),
            imm_boost=0,
        )
        vital = [ss.Births(birth_rate=ss.peryear(20)), ss.Deaths(death_rate=ss.peryear(20))]
        span = {"dt": ss.years(1 / 12), "start": 2000, "stop": 2000 + years}
        peer = ss.Sim(
            n_agents=people,
            networks=ss.MFNet(),
            diseases=disease,
            demographics=vital,
            verbose=0,
            **span,
        )
        times.append(seconds(peer.run, 1)[0])
    theirs = np.mean(peer.results.n_alive) * years / np.median(times)
    partners = 2 * len(peer.networks[0]) / peer.results.n_alive[-1]

    model = Model("couples", years=years)
    men, women = (model.group(g, f"S_{g}", {f"I_{g}": "infected"}) for g in "mf")
    model.layer("regular", men, women)
    for (S, ill), others in ((men, women), (women, men)):
        model.arrival(S, 0.02 * (S + ill))
        model.departure([S, ill], 0.02, "death")
        model.move(ill, S, 0.2, "recovery")
        model.contact(
            S, others[1], into=ill, hazard=80 * risk * partners / sum(women), layer="regular"
        )
    model.start({"S_m": 47_500, "I_m": 2500, "S_f": 47_500, "I_f": 2500})
    network = {"regular": {"partners": partners, "duration": 15, "max_partners": 1}}
    elapsed, batch = engine_seconds(Scenario(model).change(network=network), "arrays", 1, 7)
    ours = batch["counts"][0].sum(axis=1).mean() * years / elapsed
    yield Row(
        "births, deaths and changing partners",
        f"{ours / 1e6:.0f} million person-years/s, "
        f"{batch['infections'][0, -1].sum():,.0f} infections",
        f"Starsim {theirs / 1e6:.2g} million, "
        f"{peer.results.sis.new_infections.sum():,.0f} infections",
        f"{ours / theirs:.0f}x",
    )


def growth() -> Iterator[Row]:
    before = None
    for scale in (5, 50, 500):
        _, peak, printed = process(sys.executable, "-c", _GROWTH, scale)
        idle, nanoseconds = map(float, printed.split())
        now = np.array([peak - idle, nanoseconds])
        result = (
            "" if before is None else "{:.1f}x the memory, {:.1f}x an event".format(*now / before)
        )
        ours = f"{now[0]:.0f} MB, {nanoseconds:.0f} ns an event"
        yield Row(f"`bridge-network`, {20_000 * scale:,} people", ours, "", result)
        before = now
