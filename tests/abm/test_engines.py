"""The engines against exact results, and against each other."""

import math

import networkx as nx
import numpy as np
import pytest
from numba import njit
from scipy import stats

import abm
import experiments
import odes
from abm.compiling.lane_math import exponential, xoshiro
from abm.counts.step import step_of
from abm.shared.batch import Stop
from abm.shared.engine import Engine
from tests.helpers import (
    ALL_ENGINES,
    ENGINES,
    INDIVIDUAL_ENGINES,
    REFERENCE,
    SMALL,
    assert_mean,
    assert_same_law,
    assert_variance,
    birth_death,
    column,
    master_case,
    run,
    sis,
    small,
)

MASTER_RUNS = {"mesa": 1500, "arrays": 4000, "counts": 200_000, "leaps": 20_000}


def check_master_case(engine, factor):
    case, exact = master_case(factor), REFERENCE["master_equation"]["year_20"]
    batch = run(case, engine, MASTER_RUNS[engine], stop=Stop())
    assert_mean(~np.isnan(batch.extinct_at), exact["extinct"])
    for name in ("I_c", "I_sw"):
        assert_mean(column(case, batch, name), exact[f"mean_{name}"])
        assert_variance(column(case, batch, name), exact[f"sd_{name}"] ** 2)


@pytest.mark.parametrize("engine", ALL_ENGINES)
@pytest.mark.slow
def test_master_equation_case(engine):
    check_master_case(engine, 1.0)


@pytest.mark.parametrize(("engine", "factor"), [("mesa", 1.1), ("arrays", 1.07), ("counts", 1.01)])
@pytest.mark.slow
def test_master_equation_check_fails_on_a_slightly_wrong_rate(engine, factor):
    with pytest.raises(AssertionError):
        check_master_case(engine, factor)


def check_moments(engine, case, mean, variance):
    final = run(case, engine, 1000 if engine in INDIVIDUAL_ENGINES else 50_000).series[:, 0, 0]
    assert_mean(final, mean)
    assert_variance(final, variance)


@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_birth_and_death(engine):
    growth = math.exp(0.3 * 2)
    moments = 20 * growth, 20 * 1.3 / 0.3 * growth * (growth - 1)
    check_moments(engine, birth_death(birth=0.8, death=0.5, start=20), *moments)
    with pytest.raises(AssertionError):
        check_moments(engine, birth_death(birth=0.84, death=0.5, start=20), *moments)


@pytest.mark.parametrize("engine", ALL_ENGINES)
@pytest.mark.slow
def test_immigration_and_death(engine):
    kept = math.exp(-0.5 * 2)
    moments = 10 * kept + 60 * (1 - kept), 10 * kept * (1 - kept) + 60 * (1 - kept)
    check_moments(engine, birth_death(immigration=30, death=0.5, start=10), *moments)
    with pytest.raises(AssertionError):
        check_moments(engine, birth_death(immigration=31.5, death=0.5, start=10), *moments)


@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_interventions_switch_rates_exactly(engine):
    # Events are rare before the change, so a wait drawn at the old rate would often overrun it.
    changes = [{"year": 0.73, "set": {"immigration": 20}}, {"year": 1.5, "set": {"immigration": 0}}]
    mean = 0.1 * 0.73 + 20 * 0.77
    check_moments(engine, birth_death(immigration=0.1).change(interventions=changes), mean, mean)


def outcomes(case, engine, runs):
    return run(case, engine, runs, [case.years / 2, case.years]).series.reshape(runs, -1)


def common(samples):
    """Columns that are rarely non-zero are too skewed for a normal comparison."""
    return (samples != 0).mean(axis=0) > 0.2


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_engines_agree_in_distribution(name):
    case = small(name, years=8)
    counts = outcomes(case, "counts", 10_000)
    for engine, runs in (("mesa", 200), ("arrays", 400)):
        assert_same_law(outcomes(case, engine, runs)[:, common(counts)], counts[:, common(counts)])


@pytest.mark.slow
def test_agreement_check_fails_on_a_slightly_wrong_rate():
    case = small("kaur-endemic", years=8)
    wrong = outcomes(case.change(r0=1.1 * odes.r0(case)), "counts", 10_000)
    with pytest.raises(AssertionError):
        assert_same_law(outcomes(case, "mesa", 200), wrong)


@pytest.mark.parametrize("engine", ENGINES)
def test_output_times_leave_the_trajectory_alone(engine):
    case = small("bridge", years=10, interventions=[{"year": 3.3, "set": {"epsilon": 0}}])
    sparse, dense = run(case, engine, 3, [10]), run(case, engine, 3, np.linspace(0, 10, 71))
    np.testing.assert_array_equal(sparse.series[:, -1], dense.series[:, -1])
    np.testing.assert_array_equal(sparse.events, dense.events)
    np.testing.assert_array_equal(dense.series[0, 0, :12], list(case.initial.values()))


@pytest.mark.parametrize("engine", ALL_ENGINES)
@pytest.mark.slow
def test_a_run_depends_on_the_seed_and_its_number_alone(engine):
    case = small("voulgarelis-constant", years=10)
    together = run(case, engine, 150).series[:, 0]
    for first in (0, 63, 64, 149):
        np.testing.assert_array_equal(
            run(case, engine, 1, first=first).series[0, 0], together[first]
        )
    other_seed = run(case, engine, 150, seed=2).series[:, 0]
    assert len(np.unique(np.concatenate([together, other_seed]), axis=0)) > 280


@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_event_count_is_exact(engine):
    batch = run(
        birth_death(immigration=5).change(interventions=[{"year": 1, "set": {}}]), engine, 80
    )
    np.testing.assert_array_equal(batch.events, batch.series[:, 0, 0])


@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_nothing_happening_ends_cleanly(engine):
    base = small("voulgarelis-variable")
    frozen = abm.simulate(base.change(set=dict.fromkeys(base.parameters, 0)), engine=engine, seed=1)
    assert (frozen.events, frozen.extinct_at, frozen.series.index[-1]) == (0, None, 30)
    np.testing.assert_array_equal(frozen.series.iloc[-1, :4], list(base.initial.values()))

    healthy = abm.simulate(base.change(init={"I_sw": 0}), engine=engine, seed=1)
    assert healthy.extinct_at == 0
    assert not healthy.series.filter(regex="I_|infections").any(axis=None)

    alone = base.change(init={"S_sw": 0, "I_sw": 0, "I_c": 5})
    series = abm.simulate(alone, engine=engine, seed=1).series
    assert np.isfinite(series).all(axis=None)
    assert not series.filter(like="infections").any(axis=None)

    nobody = abm.simulate(base.change(init=dict.fromkeys(base.initial, 0)), engine=engine, seed=1)
    assert nobody.events == 0


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_history_accounts_for_everyone(engine):
    case = small("bridge", years=30, r0=3)
    result = abm.simulate(case, engine=engine, seed=1)
    people, infections = result.history.people(), result.history.infections()
    last = result.series.iloc[-1]
    living = people[people.left_at.isna()].compartment.value_counts()
    assert living.to_dict() == last[list(case.initial)].to_dict()
    assert len(infections) == last.filter(like="infections").sum() > 100
    assert set(people.left_because.dropna()) == {"death", "AIDS death"}
    source, target = (
        people.loc[infections[role]].reset_index() for role in ("infector", "infectee")
    )
    assert (source.infected_at < infections.year).all()
    assert not (source.left_at < infections.year).any()
    assert (target.infected_at == infections.year).all()
    assert (target.entered_at < infections.year).all()
    assert (target.infected_by == infections.infector).all()
    routes = infections.groupby(["layer", "infector_group", "infectee_group"], observed=True).size()
    for (layer, a, b), count in routes.items():
        assert last[f"infections:{layer}:{a}>{b}"] == count
    tree = result.history.transmission_tree()
    assert (
        sum(degree == 0 for _, degree in tree.in_degree)
        == case.initial["I_c"] + case.initial["I_sw"]
    )
    assert max(degree for _, degree in tree.in_degree) == 1


@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_simulate_replays_a_run_of_compare(engine):
    case = small("shah", years=5)
    runs = experiments.compare(case, runs=4, engine=engine, seed=9).runs.query("run == 3")
    replay = abm.simulate(case, engine=engine, seed=9, run=3).series
    np.testing.assert_array_equal(runs[replay.columns], replay)


@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_a_population_that_explodes_is_stopped(engine, monkeypatch):
    monkeypatch.setattr(Engine, "most_people", 5000)
    with pytest.raises(odes.InputError, match="population exploded"):
        run(birth_death(birth=1, start=10, years=100), engine, 1)


def waits(engine, law, rate=0.5, interventions=()):
    case = birth_death(death=rate, start=3000, years=400).change(
        durations=law and {"death": {"distribution": law[0], "shape": law[1], "start": "fresh"}},
        interventions=list(interventions),
    )
    return abm.simulate(case, engine=engine, seed=1).history.people().left_at.to_numpy()


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (None, stats.expon(scale=2)),
        (("gamma", 4), stats.gamma(4, scale=0.5)),
        (("gamma", 0.5), stats.gamma(0.5, scale=4)),
        (("weibull", 2.5), stats.weibull_min(2.5, scale=2 / math.gamma(1.4))),
    ],
)
def test_waiting_times_follow_their_law(engine, law, exact):
    assert stats.kstest(waits(engine, law), exact.cdf).pvalue > 1e-4
    assert stats.kstest(waits(engine, law, rate=0.65), exact.cdf).pvalue < 1e-4


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_an_intervention_pauses_and_speeds_a_running_clock(engine):
    changes = [{"year": 1, "set": {"death": 0}}, {"year": 5, "set": {"death": 2}}]
    left_at = waits(engine, ("gamma", 4), interventions=changes)
    used = np.where(left_at < 1, 0.5 * left_at, 0.5 + 2 * (left_at - 5))
    assert stats.kstest(used, stats.gamma(4, scale=0.25).cdf).pvalue > 1e-4


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_a_clock_runs_on_through_a_change_of_group(engine):
    base = experiments.scenario("bridge")
    case = base.change(
        set=dict.fromkeys(base.parameters, 0) | {"rho": 0.1, "eta_c": 1, "delta_c": 1},
        init=dict.fromkeys(base.initial, 0) | {"I_m": 2000},
        durations={"progression": {"distribution": "gamma", "shape": 5}},
        years=10,
    )
    last = abm.simulate(case, engine=engine, seed=1).series.iloc[-1]
    assert_mean(np.arange(2000) < last.A_m + last.A_c, stats.gamma(5, scale=2).cdf(10))


def test_clocks_keep_time_while_the_population_outgrows_its_calendar():
    case = birth_death(immigration=50_000, death=0.5, years=40).change(
        durations={"death": {"distribution": "gamma", "shape": 4, "start": "fresh"}},
        interventions=[{"year": 1, "set": {"immigration": 0}}],
    )
    people = abm.simulate(case, engine="arrays", seed=1).history.people()
    stays = people.left_at - people.entered_at
    assert stats.kstest(stays, stats.gamma(4, scale=0.5).cdf).pvalue > 1e-4


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_the_order_of_settings_changes_nothing(engine):
    law, layer = {"distribution": "gamma", "shape": 2}, {"partners": 0.5, "duration": 2}

    def outcome(step):
        durations = dict.fromkeys(["progression", "death"][::step], law)
        network = dict.fromkeys(["regular", "commercial"][::step], layer)
        return run(small("kaur-endemic", years=3, durations=durations, network=network), engine, 2)

    np.testing.assert_array_equal(outcome(1).series, outcome(-1).series)


@pytest.mark.parametrize("runs", [2, 5, 14, 70])
def test_idle_lanes_that_fill_a_vector_change_no_run(monkeypatch, runs):
    campaign = {"year": 4, "move": {"from": "I_m", "to": "A_m", "share": 0.5}}
    case = experiments.scenario("kaur-endemic", scale=0.02, years=20, interventions=[campaign])
    batches = []
    for width in (1, 4, 8):
        monkeypatch.setattr(step_of(case.equations, cumulative=False), "width", width)
        batches.append(run(case, "counts", runs, np.arange(21), stop=Stop()))
    for batch in batches[1:]:
        for part in ("series", "events", "extinct_at", "stopped_at"):
            np.testing.assert_array_equal(getattr(batch, part), getattr(batches[0], part))


def test_lane_logarithm_is_accurate():
    evaluate = njit(lambda bits: exponential(bits))
    bits = [
        0,
        2**64 - 1,
        2**63,
        *np.random.default_rng(1).integers(2**64, size=2000, dtype=np.uint64),
    ]
    for word in map(int, bits):
        exact = -math.log(((word >> 12) + 0.5) / 2**52)
        assert evaluate(np.uint64(word)) == pytest.approx(exact, rel=3e-15, abs=0)


def test_xoshiro_matches_its_published_sequence():
    step, state, outputs = njit(lambda a, b, c, d: xoshiro(a, b, c, d)), (1, 2, 3, 4), []
    for _ in range(4):
        output, *state = step(*map(np.uint64, state))
        outputs.append(output)
    assert outputs == [41943041, 58720359, 3588806011781223, 3591011842654386]


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_the_tree_gives_groups_as_they_were(engine):
    history = abm.simulate(small("bridge", years=40, r0=3), engine=engine, seed=1).history
    tree, infections = history.transmission_tree(), history.infections()
    edges = [
        (data["year"], a, b, data["infector_group"], tree.nodes[b]["group"], data["layer"])
        for a, b, data in tree.edges(data=True)
    ]
    assert sorted(edges) == list(infections.drop(columns="contact").itertuples(index=False))
    last_groups = history.people().group[infections.infectee].to_numpy()
    assert (last_groups != infections.infectee_group.to_numpy()).any()


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_with_reinfection_the_tree_is_a_forest_with_an_edge_for_each_infection(engine):
    history = abm.simulate(sis(30, 5, beta=3, years=10), engine=engine, seed=1).history
    tree, infections = history.transmission_tree(), history.infections()
    assert nx.is_branching(tree) and len(tree) - 5 == len(tree.edges) == len(infections) > 100
    when, who = (dict(tree.nodes(data=key)) for key in ("infected_at", "person"))
    assert {node: when[node] for node in range(30)} == history.people().infected_at.to_dict()
    for a, b in tree.edges:
        so_far = [node for node in tree if who[node] == who[a] and when[node] < when[b]]
        assert a == max(so_far, key=when.get)
