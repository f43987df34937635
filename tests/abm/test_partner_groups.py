"""Networks in which each group has its own number of partners."""

import math

import numpy as np
import pytest
from scipy.optimize import fixed_point

import hivabm
from abm.shared.batch import Stop
from odes.theory.interface import theory_for
from tests.helpers import INDIVIDUAL_ENGINES, SEED, assert_mean, assert_not_mean, codes, run, slow

GROUPS = {"high": ["S_h", "I_h", "R_h"], "low": ["S_l", "I_l", "R_l"]}
SIZES = "N_h = S_h + I_h + R_h; N_l = S_l + I_l + R_l; W = c_h N_h + c_l N_l"
PROPORTIONAL = "beta c_h (c_h I_h + c_l I_l)/W", "beta c_l (c_h I_h + c_l I_l)/W"


def risk_groups(forces=PROPORTIONAL, groups=GROUPS, people=2000, cases=1, **values):
    """A tenth have six times the contact of the rest. They leave it at the rate `a`."""
    lines = [SIZES]
    for own, force, sign in zip("hl", forces, "+-", strict=True):
        changes = f"-{force} S_{own}", f"{force} S_{own} - g I_{own}", f"g I_{own}"
        lines += [
            f"{x}_{own}' = {change} {sign} (a/9 {x}_l - a {x}_h)"
            for x, change in zip("SIR", changes, strict=True)
        ]
    return hivabm.Model.from_equations(
        "\n".join(lines).replace("; ", "\n"),
        infected=["I_h", "I_l"],
        parameters={"beta": 0.8, "g": 1, "c_h": 6, "c_l": 1, "a": 0} | values,
        initial={"S_h": people // 10 - cases, "I_h": cases, "S_l": people - people // 10},
        groups=groups,
        years=30,
    )


def on_network(model=None, duration=math.inf, **layer):
    return hivabm.Scenario(model or risk_groups()).change(
        network={"all": {"duration": duration, **(layer or {"partners": 3})}}
    )


def partners(case):
    return {row["group"]: row["partners"] for row in hivabm.show(case)["partners"]}


def mean_partners(case, batch):
    """[run, group], at the end."""
    layer = case.network["all"]
    return batch["partners"][:, -1] / layer.sizes(batch["counts"][:, -1])


def forces(catch_h="c_h", pass_h="c_h"):
    cases = f"({pass_h} I_h + c_l I_l)/W"
    return f"beta {catch_h} {cases}", f"beta c_l {cases}"


BY_MATRIX = tuple(f"(b_{i}h I_h + b_{i}l I_l)/(N_h + N_l)" for i in "hl")
BY_SHARES = "beta {} c_h (p I_h/N_h + (1 - p) I_l/N_l)", "beta c_l (q I_h/N_h + (1 - q) I_l/N_l)"


@pytest.mark.parametrize(
    ("written", "values", "ratio"),
    [
        (forces(), {}, 6),
        (forces("(1 - e) c_h"), {"e": 0.5}, 6),  # PrEP
        (forces("(1 - e) c_h"), {"e": 1}, 6),
        (forces(pass_h="(1 - t) c_h"), {"t": 0.9}, 6),  # treatment
        (forces("(1 - e) c_h", "(1 - t) c_h"), {"e": 0.5, "t": 0.5}, 6),
        (forces("e c_h", "t c_h"), {"e": 2, "t": 3}, 6),
        (forces("(1 - e) c_h", "(1 - t) c_h"), {"e": 0.5, "t": 0.3, "c_h": 1}, 1),
        (forces("e c_h"), {"e": 0.2, "c_h": 1}, 1),
        (forces("* 6", "6"), {}, 6),
        (forces("k"), {"k": 6}, 6),
        (BY_MATRIX, {"b_hh": 3.6, "b_hl": 0.6, "b_lh": 0.6, "b_ll": 0.1}, 6),
        ((BY_SHARES[0].format(""), BY_SHARES[1]), {"p": 0.7, "q": 0.2}, 6),
        ((BY_SHARES[0].format("(1 - e)"), BY_SHARES[1]), {"p": 0.7, "q": 0.2, "e": 0.6}, 6),
        (forces(), {"c_h": 0}, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:network.all draws partners at random")
def test_partners_follow_what_is_on_both_catching_and_passing_on(written, values, ratio):
    found = partners(on_network(risk_groups(written, **values)))
    low = 3 / (0.9 + 0.1 * ratio)
    assert found == pytest.approx({"high": ratio * low, "low": low})


def test_they_follow_a_change_of_contact_and_can_be_given():
    case = on_network()
    assert partners(case.change(set={"c_h": 11})) == pytest.approx({"high": 16.5, "low": 1.5})
    given = case.change(network={"all": {"partners": {"high": 5, "low": 1}}})
    assert partners(given.change(set={"c_h": 11}, scale=2)) == {"high": 5, "low": 1}
    alike = case.change(network={"all": {"partners": {"high": 3, "low": 3}}})
    assert hivabm.network_r0(alike) == pytest.approx(0.80, abs=0.005)


def by_generating_functions(shares, means, hazard=0.4):
    """R0, and the chance that a case of each group dies out, on a static Poisson network."""
    ends = np.multiply(shares, means) / np.dot(shares, means)
    stay, weights = np.polynomial.laguerre.laggauss(80)  # how long a case is infectious
    passing = 1 - np.exp(-hazard * stay)

    def dying(chances):
        return np.exp(-np.outer(means, passing) * (1 - ends @ chances)) @ weights

    r0 = ends @ means * hazard / (1 + hazard)
    return r0, fixed_point(dying, np.zeros(len(means)), method="iteration", maxiter=10_000)


@pytest.mark.parametrize("means", [(12, 2), (60, 10)])  # the second's groups are counted as one
def test_theory_on_a_static_network_is_that_of_generating_functions(means):
    mean = np.dot([0.1, 0.9], means)
    case = on_network(risk_groups(people=2_000_000), partners=mean)
    r0, dying = by_generating_functions([0.1, 0.9], means, hazard=1.2 / mean)
    assert hivabm.network_r0(case) == pytest.approx(r0, rel=1e-5)
    np.testing.assert_allclose(1 - theory_for(case).line_survival(), dying, atol=1e-5)
    if mean == 3:
        assert [r0, *dying] == pytest.approx([1.7143, 0.4349, 0.8393], abs=1e-4)


@pytest.mark.parametrize(("engine", "runs"), [slow("mesa", 1500), ("arrays", 2500)])
def test_outbreaks_die_out_as_often_as_that_says(engine, runs):
    case = on_network(risk_groups(people=4000))
    batch = run(case, engine, runs, stop=Stop((0, 1, 1, 0, 1, 1), 60))
    died = ~np.isnan(batch.extinct_at)
    assert_mean(died, by_generating_functions([0.1, 0.9], (12, 2))[1][0])
    assert_not_mean(died, by_generating_functions([0.1, 0.9], (12, 2), hazard=0.33)[1][0])


SETTINGS = [
    ({"partners": 3}, (12, 2)),
    ({"partners": {"high": 4, "low": 0.7}, "max_partners": {"low": 1}}, (4, 0.7)),
    ({"partners": 1.2, "max_partners": 7, "activity_cv": 0.7}, (4.8, 0.8)),
    ({"degrees": {"high": [0.1, 0.2, 0.2, 0.5], "low": [0.5, 0.4, 0.1]}}, (2.1, 0.6)),
    ({"partners": 0.9, "concurrency": 0.15}, (3.6, 0.6)),
    ({"degrees": [0.45, 0.35, 0.1, 0.04, 0.03, 0.03]}, (3.76, 3.76 / 6)),
    ({"partners": {"high": 3, "low": 0}}, (3, 0)),
]


@pytest.mark.parametrize(("engine", "people"), [slow("mesa", 2000), ("arrays", 4000)])
@pytest.mark.parametrize("years", [0.001, 4])
@pytest.mark.parametrize(("layer", "means"), SETTINGS)
def test_each_group_has_its_partners_from_the_start_and_later(engine, people, years, layer, means):
    case = on_network(risk_groups(people=people, cases=0), 1, **layer).change(years=years)
    reached = mean_partners(case, run(case, engine, 16))
    assert_mean(reached, means, expected_se=1 / people)  # partnerships are whole
    assert_not_mean(reached, np.multiply(means, [1.1, 1]))
    ode = hivabm.network_ode(case, [years]).iloc[0]
    assert ode["partners:all:high"] / (people / 10) == pytest.approx(means[0], rel=0.01)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_one_target_is_shared_out_and_kept_by_the_whole_side(engine):
    survey = [0.45, 0.35, 0.1, 0.04, 0.03, 0.03]
    case = on_network(risk_groups(people=1000, cases=0), 1, degrees=survey).change(years=3)
    degrees = run(case, engine, 12).degrees[:, 0].sum(axis=1)
    assert_mean(degrees[:, :6] / 1000, survey)


@pytest.mark.parametrize("engine", INDIVIDUAL_ENGINES)
def test_whoever_changes_group_keeps_their_partners_and_drifts(engine):
    capped = {"partners": {"high": 6, "low": 0.5}, "max_partners": {"low": 1}}
    move = [{"year": 0.5, "move": {"from": "S_h", "to": "S_l", "share": 0.5}}]
    case = on_network(risk_groups(people=1000, cases=0), 1, **capped).change(interventions=move)
    soon, late = (run(case.change(years=y), engine, 1).degrees[0, 0, 1] for y in (0.501, 14))
    assert soon[2:].sum() > 30 and late[2:].sum() == 0


@pytest.mark.parametrize(("engine", "people"), [("mesa", 1000), ("arrays", 4000)])
def test_with_turnover_the_means_are_those_of_the_drift(engine, people):
    """A high person's partners m follow dm/dt = (12 - m) / duration, from a low one's."""
    case = on_network(risk_groups(people=people, cases=0, a=0.45), 2).change(years=8)
    high = (0.5 * 12 + 0.45 * 3 / 0.9) / (0.5 + 0.45 / 0.9)
    reached = mean_partners(case, run(case, engine, 12))
    assert_mean(reached[:, 0], high)
    assert_not_mean(reached[:, 0], 12)
    ode = hivabm.network_ode(case, [8]).iloc[0]
    assert ode["partners:all:high"] / (people / 10) == pytest.approx(high, rel=1e-3)


def mixed_by_age(**values):
    model = risk_groups(people=6000, cases=60, a=0.45, **values)
    return model.stratify("age", ["young", "old"], start={"young": 0.3, "old": 0.7}, mixing=0.6)


@pytest.mark.parametrize("make", [lambda: risk_groups(people=6000, cases=60, a=0.45), mixed_by_age])
def test_many_brief_partnerships_give_back_the_ode(make):
    case = on_network(make(), 0.002, partners=3).change(years=2)
    paper, pairs = (solve(case, [2]).iloc[0] for solve in (hivabm.solve, hivabm.network_ode))
    for group in GROUPS:
        assert pairs[f"prevalence:{group}"] == pytest.approx(paper[f"prevalence:{group}"], rel=0.01)
    assert hivabm.network_r0(case) == pytest.approx(hivabm.r0(case), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "runs"), [("mesa", 24), ("arrays", 200)])
@pytest.mark.parametrize("make", [lambda: risk_groups(people=6000, cases=60, a=0.45), mixed_by_age])
def test_and_so_do_the_runs(engine, runs, make):
    case = on_network(make(), 0.02, partners=3).change(years=1)
    cases = run(case, engine, runs)["counts"][:, -1] @ case.equations.infected
    ode, weaker = (
        hivabm.network_ode(each, [1])[list(case.model.infected)].sum(axis=1)[1]
        for each in (case, case.change(set={"beta": 0.72}))
    )
    assert_mean(cases, ode)
    assert_not_mean(cases, weaker)


@pytest.mark.slow
def test_extinction_theory_with_turnover_is_near_the_runs_or_withheld():
    case = on_network(risk_groups(people=4000, a=0.45), 0.3)
    died = ~np.isnan(run(case, "arrays", 3000, stop=Stop((0, 1, 1, 0, 1, 1), 60)).extinct_at)
    assert_mean(died, 1 - theory_for(case).line_survival()[0])
    assert_not_mean(died, 1 - theory_for(case).line_survival(factor=0.85)[0])
    with pytest.raises(hivabm.InputError, match="has not settled"):
        theory_for(case.change(network={"all": {"duration": 10}})).line_survival()


def two_sided(**layer):
    model = hivabm.Model("town", years=5)
    men, women, workers = (model.group(g, f"S_{g}", {f"I_{g}": "HIV"}) for g in ("m", "f", "w"))
    model.layer("all", men, [*women, *workers])
    for (at_risk, case), acts in ((women, 1), (workers, 10)):
        model.contact(at_risk, men[1], into=case, hazard=acts / sum(men), layer="all")
        model.contact(men[0], case, into=men[1], hazard=acts / 2 / sum(men), layer="all")
    model.start({men[0]: 1000, women[0]: 500, workers[0]: 50})
    return on_network(model, 1, **layer)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (1, (1, 1, 10)),
        ({"m": 1, "f": 2, "w": 5}, (1, 1.6, 4)),  # the second side's are only proportions
        ({"f": 1, "w": 20}, (1.5, 1, 20)),
    ],
)
def test_on_two_sides(given, expected):
    case = two_sided(partners=given)
    assert list(partners(case).values()) == pytest.approx(expected)
    for engine in INDIVIDUAL_ENGINES:
        assert_mean(mean_partners(case, run(case, engine, 8))[:, 1:], expected[1:])


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"partners": 3, "max_partners": 5}, "partners = 3 gives high 12 .* max_partners = 5"),
        ({"partners": {"high": 4, "low": 2}, "max_partners": {"low": 1}}, "low 2 .* max_partners"),
        ({"partners": {"high": 4}}, "needs a number for low"),
        ({"partners": {"hihg": 4, "low": 1}}, "high"),
        ({"partners": {"high": 4, "low": 1}, "degrees": {"low": [0.5, 0.5]}}, "degrees and partn"),
        (
            {"partners": 3, "concurrency": {"low": 0}},
            "concurrency and partners conflict, among low",
        ),
        ({"degrees": [0.2, 0.7, 0.1]}, "degrees and the groups' partners conflict"),
        ({"partners": {"high": 3000, "low": 1}}, "only 1999 people"),
    ],
)
def test_what_no_network_can_meet_is_refused(layer, message):
    with pytest.raises(hivabm.InputError, match=message):
        on_network(**layer)


def test_compare_shows_what_was_reached():
    case = on_network(risk_groups(cases=20), 1, partners=3, concurrency={"low": 0.6})
    result = hivabm.compare(case, years=2, runs=10, seed=SEED)
    table = result.tables["partners"].set_index("group")
    assert table.asked.to_dict() == {"high": 12, "low": 2} and "group_partners" in codes(result)
    np.testing.assert_allclose(table[["reached", "network_ode"]].T, [[12, 2]] * 2, rtol=0.02)
    (target,) = result["targets"]
    assert target["side"] == "low" and not target["missed"]


def test_classes_that_no_groups_separate_are_an_open_question():
    case = on_network(risk_groups(groups=None))
    (question,) = (q for q in hivabm.theory(case)["open_questions"] if "partners" in q["keep"])
    found = {d["quantity"]: (d["value"], d["other_value"]) for d in question["differences"]}
    assert found["partners"] == pytest.approx((3, 12))
    assert found["r0"] == pytest.approx((0.80, 1.71), abs=0.01)
    assert '["S_h", "I_h", "R_h"]' in question["change"]
    kept = case.change(network={"all": {"partners": {"everyone": 3}}})
    assert not any("partners" in q["keep"] for q in hivabm.show(kept)["open_questions"])
    only_prep = on_network(risk_groups(forces("(1 - e) c_h"), None, e=0.5, c_h=1))
    assert not any("partners" in q["keep"] for q in hivabm.show(only_prep)["open_questions"])
