"""The `arrays` engine on networks, against EoN and Starsim, and as the population grows."""

import sys
from collections.abc import Iterator

import networkx as nx
import numpy as np

from benchmarks.measure import Row, engine_seconds, process, seconds
from experiments import scenario
from odes import Model, Scenario

_GROWTH = """
import sys, time, psutil, numpy, experiments
from abm.shared.batch import Job
from abm.engines import prepare, run_batch
case = experiments.scenario("bridge-network", scale=float(sys.argv[1]), years=20)
job = Job(case, "arrays", numpy.array([20.0]), seed=1)
prepare(job)
before, began = psutil.Process().memory_info().rss, time.perf_counter()
events = run_batch(job, 0, 1).events.sum()
print(before / 1e6, (time.perf_counter() - began) / events * 1e9)
"""


def mesa_network() -> Iterator[Row]:
    each = []
    for name in ("bridge-network", "bridge"):
        elapsed, batch = engine_seconds(scenario(name), "mesa", 1)
        each.append(elapsed / batch.events.sum() * 1e6)
    ours, peer = f"{each[0]:.1f} µs", f"on `bridge` {each[1]:.1f} µs"
    yield Row(
        "a `mesa` event on `bridge-network`",
        ours,
        peer,
        f"{each[0] / each[1]:.1f}x the time",
        "at most 2x",
    )


def static_graph() -> Iterator[Row]:
    import EoN

    people, cases, years = 100_000, 5000, 10
    graph = nx.gnm_random_graph(people, 250_000, seed=1)
    model = Model("sis", years=years)
    S, ill = model.group("people", "S", {"I": "infected"})
    model.move(ill, S, 1, "recovery")
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=2.5 / (S + ill - 1), layer="all")  # 0.5 along an edge
    model.start({S: people - cases, ill: cases})
    case = Scenario(model).change(network={"all": {"edges": graph, "duration": "inf"}})
    ours, batch = engine_seconds(case, "arrays", 1)
    first = range(people - cases, people)
    theirs, (times, _, infected) = seconds(
        lambda: EoN.fast_SIS(graph, 0.5, 1, initial_infecteds=first, tmax=years)
    )
    pace, peer = batch.events[0] / ours, len(times) / theirs
    yield Row(
        "SIS on a static graph",
        f"{pace / 1e6:.2g} million events/s, {batch['counts'][0, -1, 1]:,.0f} infected",
        f"EoN {peer:,.0f} events/s, {infected[-1]:,} infected",
        f"{pace / peer:.0f}x",
        "50x",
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
        "10x",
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
        target = "" if before is None else "about 10x the memory"
        yield Row(f"`bridge-network`, {20_000 * scale:,} people", ours, "", result, target)
        before = now
