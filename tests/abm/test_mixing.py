"""Partners follow a stratified model's mixing, in both engines and in the pair ODE."""

import math

import numpy as np
import pytest

import hivabm
from tests.helpers import (
    INDIVIDUAL_ENGINES,
    assert_mean,
    assert_not_mean,
    codes,
    column,
    run,
    standard_error,
)

MATRIX = [[0.8, 0.2, 0], [0.3, 0.6, 0.1], [0.1, 0.3, 0.6]]


def aged(mixing=0.7, *, one_pool=False, ageing=0.15):
    model = hivabm.Model("aged", years=3)
    beta = model.parameter("beta", 0.7, "1/year", "transmission")
    leaving = model.parameter("mu", 0.1, "1/year", "leaving")
    model.parameter("own", 0.7, "probability", "contacts kept for one's own band")
    S_m, I_m = model.group("men", "S_m", {"I_m": "HIV"})
    model.departure([S_m, I_m], leaving, "leaving", replaced_by=S_m)
    if one_pool:
        model.layer("sex", [S_m, I_m])
        model.contact(S_m, I_m, into=I_m, hazard=beta / (S_m + I_m), layer="sex")
        model.start({S_m: 900, I_m: 100})
    else:
        S_f, I_f = model.group("women", "S_f", {"I_f": "HIV"})
        model.departure([S_f, I_f], leaving, "leaving", replaced_by=S_f)
        model.layer("sex", [S_m, I_m], [S_f, I_f])
        model.contact(S_m, I_f, into=I_m, hazard=beta / (S_f + I_f), layer="sex")
        model.contact(S_f, I_m, into=I_f, hazard=beta / (S_m + I_m), layer="sex")
        model.start({S_m: 450, I_m: 50, S_f: 550, I_f: 50})
    return model.stratify(
        "age",
        ["young", "middle", "old"],
        start={"young": 0.2, "middle": 0.3, "old": 0.5},
        moves={("young", "middle"): ageing, ("middle", "old"): ageing},
        rates={"infection": {"young": 2, "old": 0.3}},
        infectiousness={"young": 1.5, "old": 0.5},
        mixing=mixing,
    )


def on_network(model, scale=1, **settings):
    layer = {"partners": 0.8, "duration": 1} | settings
    return hivabm.scenario(model, scale=scale, network={"sex": layer})


def watched(case):
    cases = [name for name in case.initial if name.startswith("I_m")]
    return [*cases, *case.mixings["sex"].columns]


def last(case, engine, runs, times=None):
    batch = run(case, engine, runs, times)
    return np.column_stack([column(case, batch, name)[:, -1] for name in watched(case)])


@pytest.mark.slow
@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_the_starting_partners_are_as_asked(engine):
    case, shares = on_network(aged(), partners=1), np.array([0.2, 0.3, 0.5])
    found = last(case, engine, 40, [0.0])[:, 3:]

    def ends(within):
        return (1000 * (within * np.diag(shares) + (1 - within) * np.outer(shares, shares))).ravel()

    assert_mean(found, ends(0.7))
    assert_not_mean(found, ends(0.65))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mixing", "one_pool", "settings"),
    [
        ("own", False, {"max_partners": 2, "activity_cv": 1, "casual_share": 0.2}),
        ([["own", "1 - own", 0], *MATRIX[1:]], True, {"max_partners": 1}),
    ],
)
def test_mesa_and_arrays_agree(mixing, one_pool, settings):
    case = on_network(aged(mixing, one_pool=one_pool), scale=0.5, **settings)
    few, many = last(case, "mesa", 80), last(case, "arrays", 240)
    assert_mean(few, many.mean(axis=0), standard_error(many))
    other = last(case.change(set={"own": 0.6}), "arrays", 80)
    assert_not_mean(few, other.mean(axis=0), standard_error(other))


@pytest.mark.slow
@pytest.mark.parametrize("mixing", [0.7, MATRIX])
def test_brief_partnerships_give_back_the_ode(mixing):
    case = on_network(aged(mixing), scale=2, partners=3, duration=0.03)
    found = last(case, "arrays", 16)[:, :3]
    expected, wrong = (
        hivabm.solve(own).iloc[-1][watched(case)[:3]].to_numpy()
        for own in (case, case.change(set={"beta": 0.77}))
    )
    assert_mean(found, expected)
    assert_not_mean(found, wrong)


@pytest.mark.parametrize("mixing", [0.7, MATRIX])
def test_brief_partnerships_give_back_r0(mixing):
    case = on_network(aged(mixing), partners=20, duration=1e-3)
    assert hivabm.network_r0(case) == pytest.approx(hivabm.r0(case), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("mixing", "cap"), [(0.7, 1), (MATRIX, None), (None, 1)])
def test_the_first_cases_grow_as_they_do_in_the_pair_ode(mixing, cap):
    nobody = dict.fromkeys(aged().infected, 0)
    seeded = [{"year": 100, "add": {"I_m_young": 1}}]
    case = on_network(aged(mixing), scale=1e6, max_partners=cap, duration=3)
    case = case.change(init=nobody, years=240, interventions=seeded, set={"beta": 0.2})
    cases = hivabm.network_ode(case, [230, 240])[list(nobody)].sum(axis=1).to_numpy()
    expected = math.log(cases[1] / cases[0]) / 10
    assert hivabm.network_growth_rate(case) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("mixing", "one_pool"), [("own", False), (MATRIX, False), (0.7, True)])
def test_under_monogamy_the_pair_ode_is_exact(mixing, one_pool):
    later = [{"year": 1, "set": {"own": 0.2}}, {"year": 2, "add": {"S_m_old": 4000}}]
    case, wrong = (
        on_network(aged(mixing, one_pool=one_pool, ageing=rate), scale=20, max_partners=1).change(
            interventions=later[mixing != "own" :]
        )
        for rate in (0.15, 0.16)
    )
    for year in (0.0, 3.0):
        found = last(case, "arrays", 20, [year])
        assert_mean(found, hivabm.network_ode(case, [year]).iloc[-1][watched(case)].to_numpy())
    assert_not_mean(found, hivabm.network_ode(wrong, [3]).iloc[-1][watched(case)].to_numpy())


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_growing_older_ends_no_partnership(engine):
    case = on_network(aged(1, ageing=0.5), duration=math.inf, max_partners=1).change(set={"mu": 0})
    found = hivabm.simulate(case, engine=engine, seed=1)
    assert found.history.partnerships().ended_at.isna().all()
    apart = found.series["mixing:sex:age:middle:old"]
    assert apart.iloc[0] == 0 and apart.iloc[-1] > 30


@pytest.mark.slow
def test_compare_reports_the_mixing_and_extinction_theory_is_withheld():
    case = on_network(aged(ageing=0)).change(set={"mu": 0})
    found = hivabm.compare(case, engine="arrays", runs=9, seed=1, workers=1)
    row = found["mixing"][0]
    assert row["asked"] == pytest.approx(0.7 + 0.3 * 0.38) == row["network_ode"]
    assert abs(row["share"] - row["asked"]) < row["share_high"] - row["share_low"]
    assert "mixing" in codes(found)
    with pytest.raises(hivabm.InputError, match="chosen by age"):
        hivabm.extinction_probability(on_network(aged()), {"I_m_young": 1})
