"""A network that keeps the numbers of partners that a survey found."""

import numpy as np
import pytest
from scipy import stats

import hivabm
from abm.engines import run_batch
from abm.shared.batch import Job, Stop
from abm.shared.engine import ARRAYS
from odes.scenario.degrees import with_concurrency
from tests.helpers import SEED, assert_mean, assert_not_mean, codes, run, sis, slow

SURVEY = [0.3, 0.55, 0.05, 0.1]


def turning_over(people, beta=0.0, cases=0, years=12):
    model = hivabm.Model("turnover", years=years)
    S, ill = model.group("people", "S", {"I": "infected"})
    model.departure([S, ill], 0.1, "death", replaced_by=S)
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=beta / (S + ill), layer="all")
    model.start({S: people - cases, ill: cases})
    return hivabm.Scenario(model)


def shares(case, engine, runs, layer=0):
    """[run, side, partners], at the end."""
    degrees = run(case, engine, runs).degrees[:, layer, :, :12]
    return degrees / np.maximum(degrees.sum(axis=-1, keepdims=True), 1)


@pytest.mark.parametrize(("engine", "people"), [("mesa", 800), ("arrays", 8000)])
@pytest.mark.parametrize(("years", "duration"), [(0.001, "inf"), (8, 1.5)])
def test_degrees_hold_from_the_start_and_through_turnover(engine, people, years, duration):
    network = {"all": {"degrees": SURVEY, "duration": duration}}
    reached = shares(turning_over(people, years=years).change(network=network), engine, 12)[:, 0]
    assert_mean(reached[:, :4], SURVEY)
    assert not reached[:, 4:].any()
    assert_not_mean(reached[:, :4], [0.3, 0.53, 0.09, 0.08])


@pytest.mark.parametrize(
    ("name", "layer", "engine", "scale"),
    [
        ("bridge-network", {"partners": 0.7, "concurrency": 0.07}, "arrays", 1),
        ("kaur-endemic", {"partners": 0.7, "concurrency": 0.07}, "arrays", 3),
        slow("kaur-endemic", {"partners": 0.7, "concurrency": 0.07}, "mesa", 2),
        slow("bridge-network", {"degrees": {"second": SURVEY}}, "arrays", 5),
        slow("bridge-network", {"degrees": SURVEY, "duration": "inf"}, "arrays", 5),
        slow("bridge-network", {"degrees": [0.5, 0, 0, 0.5]}, "arrays", 5),
        slow("kaur-endemic", {"degrees": {"first": [0, 0.9, 0.1]}}, "arrays", 5),
    ],
)
def test_targets_hold_to_a_point_in_an_epidemic(name, layer, engine, scale):
    """Kaur's sides change size at different rates."""
    network = {"regular": {"duration": 5} | layer}
    result = hivabm.compare(
        name, network=network, scale=scale, years=30, engine=engine, runs=4, seed=SEED
    )
    targets = result.tables["targets"]
    assert (targets.reached - targets.asked).abs().max() < 0.01 and not targets.missed.any()
    assert "% asked)" in str(result) and len(result["targets"]) == len(targets) >= 2


def test_a_target_that_is_missed_is_pointed_out():
    grown = [{"year": 0.1, "add": {"S_f": 800}}]
    network = {"regular": {"degrees": SURVEY}}
    case = hivabm.scenario(
        "bridge-network", scale=0.2, years=5, network=network, interventions=grown
    )
    assert "target_missed" in codes(hivabm.compare(case, engine="arrays", runs=4, seed=SEED))


def test_poissons_own_concurrency_gives_poissons_shares():
    law = with_concurrency(0.7, stats.poisson.sf(1, 0.7), None)
    np.testing.assert_allclose(law, stats.poisson.pmf(range(len(law)), 0.7), atol=1e-9)


def test_the_theory_of_poisson_degrees_is_that_of_no_target():
    plain = {"partners": 0.7, "duration": 4}
    poisson = {"degrees": stats.poisson.pmf(range(10), 0.7), "duration": 4}
    cases = [
        turning_over(10**4, 0.5, 10).change(network={"all": each}) for each in (plain, poisson)
    ]
    for answer in (
        hivabm.network_r0,
        hivabm.network_growth_rate,
        lambda case: hivabm.extinction_probability(case, {"I": 1}),
        lambda case: hivabm.network_ode(case).I.iloc[-1],
    ):
        assert answer(cases[1]) == pytest.approx(answer(cases[0]), rel=1e-4)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("layer", [{"degrees": SURVEY}, {"partners": 0.7, "concurrency": 0.3}])
def test_growth_and_extinction_follow_the_theory(layer):
    def case(people, cases, factor=1.0):
        host = turning_over(people, 0.25 * factor, cases, years=30)
        return host.change(network={"all": layer | {"duration": 8}})

    job = Job(case(4000, 1), ARRAYS, np.array([30.0]), SEED, stop=Stop((0, 1.0), 40))
    died_out = ~np.isnan(run_batch(job, 0, 4000).extinct_at)
    assert_mean(died_out, hivabm.extinction_probability(case(4000, 0), {"I": 1}, years=30))
    assert_not_mean(died_out, hivabm.extinction_probability(case(4000, 0, 1.3), {"I": 1}, years=30))
    # At the threshold, the expected cases neither grow nor shrink once the start is forgotten.
    critical = hivabm.network_threshold_r0(case(4000, 0)) / 2.5
    for factor, check in ((critical, assert_mean), (0.85 * critical, assert_not_mean)):
        counts = run(case(60_000, 150, factor).change(years=70), "arrays", 40, [40, 70])["counts"]
        check(np.log(counts[:, 1, 1] / counts[:, 0, 1]), 0)


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"degrees": SURVEY, "partners": 0.7}, "degrees and partners conflict"),
        ({"degrees": SURVEY, "max_partners": 2}, "degrees and max_partners conflict"),
        ({"degrees": SURVEY, "concurrency": 0.07}, "degrees and concurrency conflict"),
        ({"degrees": SURVEY, "activity_cv": 1}, "degrees and activity_cv conflict"),
        ({"degrees": SURVEY}, "first side's degrees and the second side's degrees conflict"),
        ({"degrees": {"second": SURVEY}, "partners": 0.2}, "partners and the second side's deg"),
        ({"partners": 0.3, "concurrency": {"first": 0.2}}, "concurrency and partners conflict"),
        ({"partners": 1.2, "concurrency": {"first": 0}}, "concurrency and partners conflict"),
        ({"partners": 0.5, "concurrency": 0.1, "max_partners": 1}, "concurrency and max_partners"),
        ({"partners": 1.2, "concurrency": 0.1, "max_partners": 2}, "concurrency and max_partners"),
        ({"concurrency": 0.1}, "needs `partners`"),
        ({"degrees": [30, 55, 15]}, "add up to 100"),
    ],
)
def test_targets_that_conflict_are_named(layer, message):
    with pytest.raises(hivabm.InputError, match=message):
        hivabm.scenario("kaur-endemic", network={"regular": layer | {"duration": 2}})


def test_settings_are_kept_replaced_and_resumed(tmp_path):
    surveyed = sis(years=1).change(network={"all": {"degrees": SURVEY, "duration": 2}})
    longer = surveyed.change(scale=2, network={"all": {"duration": 3}})
    assert longer.network["all"].groups == surveyed.network["all"].groups
    other = surveyed.change(network={"all": {"partners": 0.7, "concurrency": 0.07}})
    assert sum(other.network["all"].groups[0].shares[2:]) == pytest.approx(0.07, abs=1e-5)
    options = {"runs": 2, "seed": 1, "out": tmp_path, "resume": True}
    assert str(hivabm.compare(surveyed, **options)) == str(hivabm.compare(surveyed, **options))
    with pytest.raises(hivabm.InputError, match="cannot resume"):
        hivabm.compare(other, **options)
