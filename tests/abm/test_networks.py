import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from scipy import stats
from scipy.linalg import expm

import abm
import experiments
import odes
from abm.engines import run_batch
from abm.shared.batch import Job, Stop
from abm.shared.limits import engine_called, expected_size
from odes.scenario.saturation import saturation
from tests.helpers import (
    INDIVIDUAL_ENGINES,
    SEED,
    SMALL,
    Z,
    assert_mean,
    assert_same_law,
    column,
    run,
    sis,
    small,
    standard_error,
)

SETTINGS = {
    "plain": {"partners": 1.5, "duration": 1},
    "lifelong": {"partners": 1, "duration": "inf"},
    "casual": {"partners": 1, "duration": 3, "casual_share": 0.6},
    "monogamy": {"partners": 0.4, "duration": 1, "max_partners": 1},
    "activity": {"partners": 1, "duration": 2, "activity_cv": 1.5},
    "all": {
        "partners": 0.6,
        "duration": 2,
        "casual_share": 0.3,
        "max_partners": 2,
        "activity_cv": 1,
    },
}


def everywhere(case, layer):
    return case.change(network=dict.fromkeys(case.equations.layers, layer))


def compare_engines(case, wrong=None):
    samples = []
    for engine, runs, subject in (("mesa", 200, case), ("arrays", 400, wrong or case)):
        batch = run(subject, engine, runs)
        samples.append(np.hstack([batch.series[:, 0], batch.degrees[..., :3].reshape(runs, -1)]))
    common = (samples[1] != np.median(samples[1], axis=0)).mean(axis=0) > 0.2
    assert common.sum() >= 5
    assert_same_law(samples[0][:, common], samples[1][:, common])


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("name", ["kaur-endemic", "bhunu-endemic"])
@pytest.mark.slow
def test_arrays_matches_mesa(name, setting):
    compare_engines(everywhere(small(name, years=3, r0=5).change(scale=0.5), SETTINGS[setting]))


@pytest.mark.slow
def test_arrays_matches_mesa_with_group_moves_durations_and_an_intervention():
    case = small("bridge", years=4, r0=6).change(
        scale=0.3,
        network={"regular": SETTINGS["monogamy"], "commercial": {"partners": 0.5, "duration": 1}},
        durations={
            "progression": {"distribution": "weibull", "shape": 2},
            "retirement": {"distribution": "gamma", "shape": 0.7},
        },
        interventions=[{"year": 2, "set": {"rho": 0.4}}],
    )
    compare_engines(case)


@pytest.mark.slow
def test_the_engine_comparison_fails_on_a_slightly_wrong_duration():
    base = small("bhunu-endemic", years=3).change(scale=0.5)
    with pytest.raises(AssertionError):
        compare_engines(*(everywhere(base, {"partners": 1.5, "duration": d}) for d in (1, 1.05)))


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
@pytest.mark.slow
def test_sis_on_a_supplied_graph_against_its_master_equation(engine):
    graph = nx.Graph([(0, 1), (1, 2), (1, 3), (3, 4), (2, 3)])
    hazard = 2 / 5 * 10 / 5  # per pair, times possible pairs, over partnerships
    generator = np.zeros((32, 32))
    for state in range(32):
        for node in graph:
            pressure = hazard * sum(state >> other & 1 for other in graph[node])
            generator[state, state ^ 1 << node] = 1 if state >> node & 1 else pressure
    law = expm(2 * (generator - np.diag(generator.sum(axis=1))))[1 << 4]
    expected = law @ [state.bit_count() for state in range(32)]

    def check(beta):
        case = sis(5, 1, beta, years=2).change(network={"all": {"edges": graph, "duration": "inf"}})
        batch = run(case, engine, 3000)
        assert (column(case, batch, "partnerships:all") == 5).all()
        assert_mean(column(case, batch, "I"), expected)

    check(2)
    with pytest.raises(AssertionError):
        check(2.6)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_short_partnerships_give_back_homogeneous_mixing(name):
    """Against `counts` at the same size, which the convergence tests tie to the ODE."""
    base = small(name, years=3, r0=4)
    size = len(base.initial)

    def infections(case, engine, runs):
        return run(case, engine, runs).series[:, 0, size : size + len(base.equations.routes)].sum(1)

    mixed = infections(base, "counts", 20_000)
    brief = infections(everywhere(base, {"partners": 1, "duration": 0.02}), "arrays", 100)
    assert_mean(brief, mixed.mean(), standard_error(mixed))
    lasting = infections(everywhere(base, {"partners": 0.1, "duration": 20}), "arrays", 100)
    assert mixed.mean() - lasting.mean() > Z * standard_error(lasting)


@pytest.mark.slow
def test_endemic_prevalence_matches_an_independent_trial():
    def check(duration):
        network = {"commercial": {"partners": 1, "duration": duration}}
        case = experiments.scenario("voulgarelis-constant", years=150, network=network)
        counts = run(case, "arrays", 6, np.linspace(60, 150, 91)).series[:, :, :4]
        assert_mean(case.equations.prevalence(counts).mean(axis=1), [0.375, 0.823], 0.001)

    check(10)
    with pytest.raises(AssertionError):
        check(4)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
@pytest.mark.parametrize("cap", [None, 1])
def test_newcomers_arrive_with_the_mean_degree(engine, cap):
    network = {"regular": {"partners": 0.6, "duration": 20, "max_partners": cap}}
    case = experiments.scenario("kaur-endemic", scale=0.5, years=25, r0=0, network=network)
    history = abm.simulate(case, engine=engine, seed=1).history
    men = history.people().query("group == 'males' and entered_at > 0")
    couples = history.partnerships().merge(men.entered_at, left_on="first", right_index=True)
    brought = couples.query("formed_at == entered_at").groupby("first").size()
    assert_mean(brought.reindex(men.index, fill_value=0).to_numpy(), 0.6)
    graph = history.snapshot()
    assert_mean(np.array([graph.degree[man] for man in men.index if man in graph]), 0.6)


@pytest.mark.parametrize("name", ["kaur-endemic", "shah", "voulgarelis-variable"])
@pytest.mark.slow
def test_mean_degree_holds_while_the_epidemic_shrinks_the_population(name):
    case = everywhere(experiments.scenario(name, years=30), {"partners": 1, "duration": 5})
    table = experiments.compare(case, runs=4, engine="arrays", seed=1).tables["network_over_time"]
    first_side = table[table.side == table.side.iloc[0]]
    # The documented lag of the make-up rule, not Monte Carlo error, sets this bound.
    assert (first_side.mean_degree - 1).abs().max() < 0.02


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_degrees_durations_and_concurrency_follow_their_laws(engine):
    def measured(**extra):
        network = {"all": {"partners": 1.2, "duration": 2, **extra}}
        case = sis(1000, 0, years=3).change(network=network)
        return case, run(case, engine, 12)

    case, batch = measured()
    assert_mean(batch.degrees[:, 0, 0, :4] / 1000, stats.binom(999, 1.2 / 999).pmf(range(4)))
    np.testing.assert_array_equal(
        column(case, batch, "concurrent_first:all")[:, 0], batch.degrees[:, 0, 0, 2:].sum(axis=1)
    )
    years, ended = (
        column(case, batch, f"{tally}:all") for tally in ("partnership_years", "dissolved")
    )
    assert_mean(ended / years, 1 / 2)
    # Poisson mixed over a gamma law of shape 1 is geometric.
    assert_mean(
        measured(activity_cv=1)[1].degrees[:, 0, 0, :4] / 1000, stats.geom(1 / 2.2).pmf(range(1, 5))
    )


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_a_capped_network_starts_in_its_stationary_law(engine):
    # Poisson(z) cut off at 2 has mean 1 when z = sqrt(2).
    weights = np.array([1, np.sqrt(2), 1])
    case = sis(1000, 0).change(network={"all": {"partners": 1, "duration": 2, "max_partners": 2}})
    assert_mean(run(case, engine, 16, [0]).degrees[:, 0, 0, :3] / 1000, weights / weights.sum())


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    partners=st.floats(0.1, 0.9),
    duration=st.sampled_from([0.5, 5, "inf"]),
    cap=st.sampled_from([None, 1, 3]),
    cv=st.sampled_from([0, 2]),
)
@pytest.mark.slow
def test_no_partnership_involves_someone_outside_its_layer(
    engine, seed, partners, duration, cap, cv
):
    layer = {"partners": partners, "duration": duration, "activity_cv": cv}
    case = small("bridge", years=6, r0=8).change(
        scale=0.25,
        set={
            "mu": 0.15,
            "rho": 0.5,
            "eta_sw": 0.1,
            "eta_c": 0.2,
            "Lambda_m": 1500,
            "Lambda_f": 1500,
        },
        network={"regular": layer | {"max_partners": cap}, "commercial": layer},
    )
    history = abm.simulate(case, engine=engine, seed=seed).history
    sides = {"regular": ({"males", "clients"}, {"females"}), "commercial": ({"clients"}, {"FSWs"})}
    couples, people = history.partnerships(), history.people()
    for role in ("first", "second"):
        left_at = people.left_at.to_numpy()[couples[role]]
        assert not (couples.ended_at.fillna(np.inf) > left_at).any()
    for year in (2, 6):
        graph = history.snapshot(year)
        lasting = couples[(couples.formed_at <= year) & ~(couples.ended_at <= year)]
        assert len(lasting) == graph.number_of_edges()
        for couple in lasting.itertuples():
            for person, groups in zip(
                (couple.first, couple.second), sides[couple.layer], strict=True
            ):
                assert graph.nodes[person]["group"] in groups
                assert graph.nodes[person]["stage"] != "AIDS"
        regular = lasting.query("layer == 'regular'")[["first", "second"]].stack().value_counts()
        assert (regular <= (cap or np.inf)).all()
    # With no casual contact, each infection passed along a partnership that then existed.
    infections = history.infections()
    both = couples.rename(columns={"first": "second", "second": "first"})
    for infection in infections.itertuples():
        assert any(
            ((t["first"] == infection.infector) & (t.second == infection.infectee)
             & (t.formed_at <= infection.year) & ~(t.ended_at < infection.year)).any()
            for t in (couples, both)
        )  # fmt: skip


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_with_no_partnerships_only_casual_contact_transmits(engine):
    base = sis(200, 20, years=1)
    none = base.change(network={"all": {"partners": 0, "duration": 1}})
    assert not run(none, engine, 5).series[:, 0, 2].any()
    half = base.change(network={"all": {"partners": 0, "duration": 1, "casual_share": 0.5}})
    exact = odes.MasterEquation(sis(200, 20, beta=1, years=1)).curve([1])["mean:I"].iloc[0]
    assert_mean(run(half, engine, 300).series[:, 0, 1], exact)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
@pytest.mark.slow
def test_each_side_has_its_own_cap_and_activity(engine):
    layer = {"partners": 0.5, "duration": 1, "casual_share": 0.1}
    layer |= {"max_partners": {"first": 1}, "activity_cv": {"second": 1}}
    start = {"S_c": 1600, "S_sw": 400, "I_sw": 0}
    case = experiments.scenario(
        "voulgarelis-constant", init=start, years=4, network={"commercial": layer}
    )
    clients, workers = run(case, engine, 12).degrees[:, 0].transpose(1, 0, 2)
    assert not clients[:, 2:].any()
    assert_mean(workers[:, :5] / 400, stats.geom(1 / 3).pmf(range(1, 6)))


@pytest.mark.slow
def test_arrays_matches_mesa_with_sides_that_differ():
    sided = {"max_partners": {"first": 1}, "activity_cv": {"first": 0.5, "second": 1.5}}
    network = {
        "regular": {"partners": 0.8, "duration": 2, "max_partners": {"first": 2, "second": 1}},
        "commercial": {"partners": 0.5, "duration": 1, "casual_share": 0.5, **sided},
    }
    compare_engines(small("bridge", years=4, r0=6).change(scale=0.3, network=network))


@pytest.mark.slow
def test_a_network_too_crowded_to_build_is_named_with_its_cause():
    network = {"commercial": {"partners": 20, "duration": 1, "activity_cv": 5}}
    with pytest.warns(UserWarning, match="cannot be built as asked.*activity_cv"):
        case = experiments.scenario("voulgarelis-constant", scale=0.1, years=1, network=network)
    batch = run(case, "arrays", 1)
    reached = column(case, batch, "partnerships:commercial")[0, 0] / (20 * 1768)
    # The estimates are rough, since a run's few most active people are a matter of chance.
    assert 0.5 < saturation(case, "commercial").reached / reached < 2 and reached < 0.7
    assert 1 / 3 < expected_size(case).events / batch.events[0] < 3


def test_full_monogamy_says_that_it_pairs_former_partners_again():
    start = {"S_c": 300, "S_sw": 300, "I_sw": 0}
    network = {"commercial": {"partners": 1, "duration": 1, "max_partners": 1}}
    with pytest.warns(UserWarning, match="roughly 3.% of new partnerships will be with the last"):
        experiments.scenario("voulgarelis-constant", init=start, network=network)
    network["commercial"]["partners"] = 0.9
    experiments.scenario("voulgarelis-constant", init=start, network=network)


def test_the_drawings_show_everyone_by_group_and_infection():
    case = small("bridge", years=15, r0=4, network={"regular": SETTINGS["monogamy"]})
    history = abm.simulate(case, seed=1).history
    graph, colours = history.snapshot(10), case.colours
    lines, dots = history.draw_network(10).axes[0].collections
    assert len(lines.get_segments()) == graph.number_of_edges()
    assert len(np.unique(dots.get_offsets().round(6), axis=0)) == len(graph)
    fills = [
        "#ffffff" if data["stage"] == "susceptible" else colours[data["group"]].lower()
        for _, data in graph.nodes(data=True)
    ]
    assert list(map(to_hex, dots.get_facecolors())) == fills
    points = history.draw_tree().axes[0].collections[-1].get_offsets()
    assert sorted(points[:, 0]) == sorted(history.people().infected_at.dropna())
    with pytest.raises(odes.InputError, match="too many to draw"):
        abm.simulate(sis(4000, 0), seed=1).history.draw_network()


def test_arrays_grow_with_the_population():
    network = {"all": {"partners": 2, "duration": 1, "casual_share": 0.2, "activity_cv": 1}}
    durations = {"progression": {"distribution": "gamma", "shape": 2}}
    start = {"S": 40, "H_n": 5, "L_n": 0}
    case = experiments.scenario("shah", init=start, set={"B": 3000}, years=10)
    result = abm.simulate(
        case.change(network=network, durations=durations), engine="arrays", seed=1
    )
    graph, last = result.history.snapshot(), result.series.iloc[-1]
    assert len(graph) == last[list(case.initial)].sum() > 15_000
    assert graph.number_of_edges() == last["partnerships:all"]


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"comercial": {"partners": 1, "duration": 1}}, "Did you mean 'commercial'"),
        ({"commercial": {"partners": 2, "duration": 1, "max_partners": 1}}, "above max_partners"),
        ({"commercial": {"partners": 1, "duration": 1, "max_partners": 1}}, "second side 17.68"),
        ({"commercial": {"partners": 1001, "duration": 1}}, "only 1000 people"),
        ({"commercial": {"partners": 1, "duration": 0}}, "above 0"),
        ({"commercial": {"partners": 1}}, "needs a value for 'duration'"),
        ({"commercial": {"partners": 1, "duration": 1, "casual_share": 1.2}}, "at most 1"),
        ({"commercial": {"duration": 1, "edges": [(0, 1)]}}, "0-1 lies within one side"),
        ({"commercial": {"duration": 1, "edges": [(0, 99_999)]}}, "outside the people"),
        ({"commercial": {"duration": 1, "edges": [("a", "b")]}}, "room for 1 first cases"),
        ({"commercial": {"partners": 1, "duration": 1, "max_partners": {"thrid": 1}}}, "side"),
    ],
)
def test_impossible_networks_are_refused(layer, message):
    with pytest.raises(odes.InputError, match=message):
        experiments.scenario("voulgarelis-constant", network=layer)


def test_a_supplied_graph_cannot_be_scaled():
    case = sis(5, 1).change(network={"all": {"edges": [(0, 1)], "duration": 1}})
    with pytest.raises(odes.InputError, match="supplied graph fixes"):
        case.change(scale=2)


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.slow
def test_drift_is_the_expected_change_in_cases(spread):
    network = {"partners": 1, "duration": 2, "casual_share": 0.3, "activity_cv": spread}
    case = sis(2000, 100, beta=4, years=1).change(network={"all": network})
    times = np.linspace(0, 1, 51)
    batch = run_batch(Job(case, engine_called("arrays"), times, SEED, drift_weights=(0, 1)), 0, 300)
    change = column(case, batch, "I")[:, -1] - 100
    expected = np.trapezoid(batch.series[:, :, -1], times)
    assert_mean(change - expected, 0)
    with pytest.raises(AssertionError):
        assert_mean(change - 1.06 * expected, 0)


def test_drift_is_zero_once_a_run_has_stopped_with_no_cases():
    case = sis(50, 1, beta=0.1, years=40).change(network={"all": {"partners": 3, "duration": 9}})
    job = Job(
        case, engine_called("arrays"), np.array([40.0]), SEED, stop=Stop(), drift_weights=(0, 1)
    )
    batch = run_batch(job, 0, 20)
    assert (batch.stopped_at < 40).all() and not batch.series[:, :, -1].any()
