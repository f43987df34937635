"""The networks' ODE, R0 and branching process, against exact results and against the engines."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import experiments
import hivabm
import odes
from abm.shared.batch import Stop
from experiments.studies.starts import one_case
from odes.theory.network.degrees import activity_classes
from tests.helpers import (
    REFERENCE,
    SMALL,
    Z,
    assert_mean,
    example,
    run,
    sis,
    slow,
    standard_error,
)

PLAIN = {"partners": 1, "duration": 3}
MONOGAMY = {"partners": 0.8, "duration": 2, "max_partners": 1}


def voulgarelis(changes=None, **layer):
    return hivabm.scenario("voulgarelis-constant", network={"commercial": layer}, **changes or {})


def everywhere(name, layer, **changes):
    case = hivabm.scenario(name, **changes)
    return case.change(network=dict.fromkeys(case.equations.layers, layer))


def turnover(beta, layer, people=2000, cases=1, years=10, stages=None):
    """One pool of fixed size, in which cases are only ever replaced."""
    model = odes.Model("turnover", years=years)
    S, ill = model.group("all", "S", {"I": "HIV"})
    model.departure([S, ill], 0.1, "retirement", replaced_by=S)
    model.departure(ill, 0.2, "death", replaced_by=S)
    model.layer("all", [S, ill])
    hazard = model.parameter("beta", beta, "1/year") / (S + ill - 1)
    model.contact(S, ill, into=ill, hazard=hazard, layer="all")
    model.start({S: people - cases, ill: cases})
    return hivabm.scenario(model, network=layer and {"all": layer}, durations=stages)


@pytest.mark.parametrize("row", REFERENCE["network_r0"])
def test_network_r0_matches_the_reference(row):
    network = {"commercial": {key: row[key] for key in ("partners", "duration")}}
    case = experiments.scenario(row["scenario"], network=network)
    assert odes.network_r0(case) == pytest.approx(row["r0"], abs=1e-6)


@pytest.mark.slow
def test_values_worked_out_independently():
    found = hivabm.theory(voulgarelis(partners=0.2, duration=10), critical="beta_mf")
    assert found["network_threshold_r0"] == approx(1.8543, abs=1e-4)
    critical = found["critical"]
    assert [critical["value"], critical["mean_field"]] == approx([0.001875, 0.000466], abs=1e-6)
    course = hivabm.network_ode(voulgarelis(partners=1, duration=10), [10, 20, 60])
    assert list(course.I_c) == approx([2323, 5881, 6647], abs=0.6)
    risks = {"set": {"beta_fm": 0.004, "beta_mf": 0.004}}
    found = hivabm.theory(voulgarelis(risks, partners=0.2, duration=3))
    assert found["extinction"] == approx({"I_c": 0.86007, "I_sw": 0.55371}, abs=1e-5)
    assert hivabm.network_threshold_r0(hivabm.scenario("bridge-network")) == approx(1.022, abs=1e-3)


@pytest.mark.parametrize(
    ("spread", "factor"),
    [(1.5, 3.25), ({"second": 1.5}, 3.25**0.5), ({"first": 1, "second": 2}, 10**0.5)],
)
def test_activity_multiplies_r0_on_each_side(spread, factor):
    case = voulgarelis({"r0": 0.6}, casual_share=1, activity_cv=spread)
    assert hivabm.network_r0(case) == approx(0.6 * factor)


@pytest.mark.parametrize("cv", [0.05, 1, 5])
def test_activity_classes_keep_the_mean_and_variance(cv):
    activity, shares = activity_classes(cv, 4)
    assert [shares.sum(), shares @ activity, shares @ activity**2] == approx([1, 1, 1 + cv**2])


def test_monogamy_against_its_closed_form():
    # A case starts with its infector, and can infect only once it has been single again.
    share, beta, ending, leaving, dying = 0.8, 3, 1 / 2, 0.1, 0.3
    pairing, tau = (ending + leaving) * share / (1 - share), beta / share
    freed = (ending + dying) / (ending + 2 * dying)
    pairs_up, total = pairing / (pairing + dying), tau + ending + leaving + dying
    again = pairs_up * (tau * freed + ending + leaving) / total
    exact = freed * pairs_up * tau / total / (1 - again)
    assert hivabm.network_r0(turnover(beta, MONOGAMY)) == approx(exact)


def test_the_growth_rate_solves_euler_and_lotka():
    rate, tau, parting = hivabm.network_growth_rate(turnover(2, PLAIN)), 2, 1 / 3 + 0.1
    # One partner to begin with, and then new ones at the rate at which the old are lost.
    offspring = tau * (1 + parting / (rate + 0.3)) / (rate + 0.3 + parting + tau)
    assert offspring == approx(1)


LAWS = {
    ("gamma", 2.5): stats.gamma(2.5, scale=1 / 2.5),
    ("gamma", 0.3): stats.gamma(0.3, scale=1 / 0.3),
    ("gamma", 40): stats.gamma(40, scale=1 / 40),
    ("weibull", 3): stats.weibull_min(3, scale=1 / math.gamma(4 / 3)),
    ("weibull", 0.5): stats.weibull_min(0.5, scale=0.5),
}


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_stage_laws_against_the_survival_integral(law):
    def offspring(age):
        parting = 1 / 3 + 0.1
        partners = 1 + 2 / (2 + parting) * math.expm1(-(2 + parting) * age)
        return 2 * partners * math.exp(-0.1 * age) * LAWS[law].sf(0.2 * age)

    stages = {"death": {"distribution": law[0], "shape": law[1]}}
    exact = integrate.quad(offspring, 0, 300, points=[0.01, 1, 5], limit=200)[0]
    assert hivabm.network_r0(turnover(2, PLAIN, stages=stages)) == approx(exact, rel=2e-4)


def test_a_clock_that_began_before_infection_has_less_left():
    # Whoever is infected is part of the way through their stay: the rest has the excess law.
    stay, stages = LAWS["weibull", 3], {"retirement": {"distribution": "weibull", "shape": 3}}

    def still_there(age):
        return math.exp(-0.2 * age) * integrate.quad(stay.sf, 0.1 * age, 5)[0]

    exact = 2 * 2000 / 1999 * integrate.quad(still_there, 0, 50)[0]
    assert hivabm.network_r0(turnover(2, None, stages=stages)) == approx(exact, rel=2e-4)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_short_partnerships_give_back_the_papers_theory(name):
    paper, gaps = hivabm.scenario(name, years=20), []
    for duration in (0.01, 0.001):
        case = everywhere(name, {"partners": 1, "duration": duration}, years=20)
        gap = (hivabm.network_ode(case, 11) - hivabm.solve(paper, 11)).filter(like="prevalence")
        gaps.append(gap.abs().max(axis=None))
    assert gaps[1] < 0.003 and gaps[1] < gaps[0] / 5
    assert hivabm.network_threshold_r0(case) == approx(1, abs=2e-3)
    cases = {paper.model.infected[0]: 1}
    assert hivabm.extinction_probability(case, cases, years=10) == approx(
        hivabm.extinction_probability(paper, cases, years=10), abs=2e-3
    )


@pytest.mark.parametrize(
    "name", ["split_births", "treat_everyone", "leaky_vaccine", "per_act_risk"]
)
def test_wholly_casual_contact_is_the_declared_model(name):
    paper = example(name, years=30)
    case = paper.change(network={"all": {"casual_share": 1}})
    plain = hivabm.solve(paper, 4)
    np.testing.assert_allclose(hivabm.network_ode(case, 4)[list(plain)], plain, rtol=1e-5)
    assert hivabm.network_r0(case) == approx(hivabm.r0(paper))


@pytest.mark.parametrize(
    "make",
    [
        lambda factor: turnover(1.5 * factor, MONOGAMY, 20_000, 4000),
        lambda factor: hivabm.scenario(
            "kaur-endemic",
            set={"beta1": 2e-4 * factor, "beta2": 0, "beta4": 0},
            scale=3,
            init={"I_m": 2000, "I_f": 1000},
            years=10,
            network={"regular": MONOGAMY | {"partners": 0.5, "duration": 0.5}},
            durations={"progression": {"distribution": "gamma", "shape": 2}},
            interventions=[{"year": 4, "set": {"beta3": 4e-4}}],
        ),
    ],
    ids=["one pool", "two sides"],
)
@pytest.mark.slow
def test_the_pair_ode_is_exact_for_one_monogamous_layer(make):
    times, case = [2, 5, 10], make(1)
    columns = [*case.initial, *(route.column for route in case.equations.routes)]
    runs = run(case, "arrays", 40, times).series[:, :, : len(columns)]
    common = runs.mean(axis=0) > 20
    assert_mean(runs[:, common], hivabm.network_ode(case, times)[columns].to_numpy()[common])
    with pytest.raises(AssertionError):
        assert_mean(
            runs[:, common], hivabm.network_ode(make(1.1), times)[columns].to_numpy()[common]
        )


SIDED = PLAIN | {"partners": 0.9, "max_partners": {"first": 1}, "activity_cv": {"second": 1}}


@pytest.mark.parametrize(
    ("name", "layer", "scale"),
    [
        ("voulgarelis-constant", SIDED, 2),
        ("shah", PLAIN | {"max_partners": 2, "activity_cv": 1, "casual_share": 0.2}, 2),
        slow("kaur-endemic", PLAIN, 10),
        slow("rahman-endemic", PLAIN | {"casual_share": 0.5}, 0.02),
        slow("bhunu-endemic", PLAIN, 0.01),
        slow("voulgarelis-variable", PLAIN, 5),
        slow("bridge-network", None, 30),
    ],
)
@pytest.mark.slow
def test_the_pair_ode_is_within_five_percent_of_each_groups_peak(name, layer, scale):
    case = everywhere(name, layer, scale=scale) if layer else hivabm.scenario(name, scale=scale)
    times = np.linspace(0, case.years, 11)
    counts = run(case, "arrays", 6, times).series[:, :, : len(case.initial)]
    runs = case.equations.prevalence(counts)
    allowed = 0.05 * runs.mean(axis=0).max(axis=0) + Z * standard_error(runs)

    def within(solution):
        return (np.abs(solution.filter(like="prevalence") - runs.mean(axis=0)) <= allowed).all(
            axis=None
        )

    assert within(hivabm.network_ode(case, times)) and not within(hivabm.solve(case, times))


STAGED = {"death": {"distribution": "weibull", "shape": 2}}


@pytest.mark.parametrize(
    ("layer", "stages"),
    [
        (PLAIN, STAGED),
        (MONOGAMY | {"duration": 0.7}, None),
        (PLAIN | {"activity_cv": 1, "casual_share": 0.3}, None),
        slow(MONOGAMY | {"casual_share": 0.3, "activity_cv": 1}, STAGED),
    ],
    ids=["stages", "monogamy", "activity", "all"],
)
@pytest.mark.slow
def test_the_branching_process_where_it_is_exact(layer, stages):
    def chances(beta):
        case = turnover(beta, layer, stages=stages)
        return [hivabm.extinction_probability(case, {"I": 1}, years=t) for t in (2, 5)]

    case = turnover(1.5, layer, people=1000, stages=stages)
    # Past 25 cases, dying out within five years is far rarer than this test could see.
    extinct_at = run(case, "arrays", 2500, [5], stop=Stop((0, 1), 25)).extinct_at
    ended = extinct_at[:, None] <= [2, 5]
    assert_mean(ended, chances(1.5))
    with pytest.raises(AssertionError):
        assert_mean(ended, chances(0.9))


@pytest.mark.parametrize("layer", [PLAIN, MONOGAMY, PLAIN | {"activity_cv": 2}])
def test_lines_can_last_just_where_r0_passes_one(layer):
    case = turnover(1, layer)
    threshold = hivabm.network_threshold_r0(case)
    below, above = (case.change(r0=factor * threshold) for factor in (0.999, 1.001))
    assert hivabm.extinction_probability(below, {"I": 1}) == 1
    assert 0.99 < hivabm.extinction_probability(above, {"I": 1}) < 1
    assert hivabm.network_growth_rate(below) < 0 < hivabm.network_growth_rate(above)


@pytest.mark.slow
def test_extinction_on_the_bridge_network():
    host = hivabm.scenario("bridge-network", years=10)
    ended = ~np.isnan(run(one_case(host, "I_sw"), "arrays", 2000, stop=Stop()).extinct_at)
    gap = abs(ended.mean() - hivabm.extinction_probability(host, {"I_sw": 1}, years=10))
    assert gap < 0.01 + Z * standard_error(ended)


@pytest.mark.slow
def test_sensitivities_and_sweeps_answer_for_the_network():
    def exact(delta_c):
        client, worker, parting = 0.02 + delta_c, 0.19, 1 / 3 + 0.21 + delta_c
        to_worker, to_client = 0.006 * 438.48 * 1000 / 17_681, 0.006 * 24.8
        mixed = to_worker * to_client * 17.681 / (client * worker)
        return math.sqrt(mixed / (1 + to_worker / parting) / (1 + to_client / parting))

    case = voulgarelis(**PLAIN)
    found = hivabm.theory(case)
    slope = (exact(0.14001) - exact(0.13999)) / 2e-5 * 0.14 / exact(0.14)
    assert found["sensitivity"]["delta_c"] == approx(slope, rel=1e-5)
    assert found["mean_field_sensitivity"]["delta_c"] == approx(-0.5 * 0.14 / 0.16)
    table = hivabm.sweep(case, {"delta_c": (0.14, 0.3, 2)}).tables["points"]
    assert list(table.network_r0) == approx([exact(0.14), exact(0.3)])
    last = hivabm.network_ode(case).iloc[-1]
    assert table["prevalence:FSWs"][0] == approx(last["prevalence:FSWs"])
    assert table["mean_field_prevalence:FSWs"][0] == approx(0.860221, abs=1e-4)


@pytest.mark.slow
def test_what_has_no_theory_is_null_with_the_reason():
    graph = sis(5, 1).change(network={"all": {"edges": [(0, 1)], "duration": 1}})
    found = hivabm.theory(graph, critical="beta")
    assert found["network_r0"] is found["extinction"] is found["critical"]["value"] is None
    assert "supplied graph" in found["reasons"]["network_r0"]
    assert found["critical"]["mean_field"] == approx(1)
    faithful = hivabm.theory(turnover(2, MONOGAMY | {"partners": 0.3, "duration": "inf"}))
    assert faithful["network_threshold_r0"] is None
    assert "too few partners" in faithful["reasons"]["network_threshold_r0"]
    approximate = hivabm.theory(sis().change(network={"all": PLAIN | {"max_partners": 2}}))
    assert "because of a cap above 1 and reinfection" in " ".join(approximate.findings)


def test_a_partner_who_has_just_arrived_is_as_newcomers_are():
    # Newcomers are young, and at six times the risk. Taken for anyone, they give an R0 of 0.863.
    model = odes.Model("ageing", years=240)
    young, old, ill = model.group("all", {"Y": "young", "O": "old"}, {"I": "ill"})
    model.departure([young, old, ill], 0.1, "leaving", replaced_by=young)
    model.move(young, old, 0.15, "ageing")
    model.layer("all", [young, old, ill])
    for at_risk, beta in ((young, 0.3), (old, 0.05)):
        model.contact(at_risk, ill, into=ill, hazard=beta / (young + old + ill), layer="all")
    model.start({young: 4e8, old: 6e8, ill: 1})
    case = odes.Scenario(model).change(network={"all": {"partners": 1, "duration": 5}})
    before, after = odes.network_ode(case, [230, 240])["I"]
    assert odes.network_growth_rate(case) == pytest.approx(np.log(after / before) / 10, rel=1e-4)
    assert 0.95 < odes.extinction_probability(case, {"I": 1}) < 0.999
