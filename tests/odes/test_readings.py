"""However a paper's equations are written, they give its people; or the doubt is measured."""

import itertools
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hivabm
from hivabm import InputError, Model
from odes.theory.readings import MATTERS, open_questions
from tests.helpers import ALL_ENGINES, DATA, SEED, codes, column, run
from tests.odes import known_events
from tests.odes.test_equations import PAPERS, events, read

CASES = DATA / "readings"


@pytest.mark.parametrize(
    ("name", "r0", "extinction", "prevalence"),
    [
        ("split_pq", 2, {"E": 0.5}, [3 / 14]),
        ("difference_rate", 3.4426, {"I": 0.3764}, None),
        ("lumped_exit", 4.6364, {}, None),
        ("migration", 3, {"I1": 1 / 3}, [2 / 3]),
        ("eliminated_class", 3, {"I": 1 / 3}, [2 / 33]),
        ("two_prevalences", 2, {"i_c": 0.7391, "i_w": 0.3382}, [0.3, 9 / 14]),
        ("total_as_state", 3, {"I": 1 / 3}, None),
    ],
)
def test_the_right_theory_with_no_question(name, r0, extinction, prevalence):
    found = hivabm.theory(CASES / f"{name}.toml")
    assert found["r0"] == pytest.approx(r0, abs=1e-4) and found["open_questions"] == []
    assert {key: found["extinction"][key] for key in extinction} == pytest.approx(
        extinction, abs=1e-4
    )
    if prevalence:
        assert list(found["endemic_prevalence"].values()) == pytest.approx(prevalence)
    assert "open_question" not in codes(found)


def test_a_total_is_a_size_and_infects_nobody():
    routes = hivabm.scenario(CASES / "who_infects.toml").equations.routes
    assert {(route.source, route.target) for route in routes} == {
        ("men", "women"),
        ("women", "men"),
    }


@pytest.mark.parametrize(
    ("name", "words"),
    [("relapse", "line 3.*list R in `infected`"), ("negative_rate", "mu = -0.15 is negative")],
)
def test_a_refusal_names_the_true_cause(name, words):
    with pytest.raises(InputError, match=words):
        hivabm.scenario(CASES / f"{name}.toml")


def changed(name, line, tmp_path, old=""):
    text = (CASES / f"{name}.toml").read_text("utf-8")
    (tmp_path / "own.toml").write_text(
        text.replace(old, line) if old else f"{line}\n{text}", "utf-8"
    )
    return tmp_path / "own.toml"


def test_the_way_out_of_a_relapse(tmp_path):
    file = changed("relapse", '["I", "R"]', tmp_path, '["I"]')
    assert hivabm.r0(file) == pytest.approx(0.5 / (0.42 - 0.4 * 0.06 / 0.08))


@pytest.mark.parametrize(
    ("name", "quantity", "ours", "theirs"),
    [("reduced_sir", "prevalence", 0.04 / 1.3, 2 / 15), ("logistic_note", "r0", 3, 2)],
)
def test_a_question_leads_with_both_values_and_either_line_settles_it(
    name, quantity, ours, theirs, tmp_path
):
    def answer(result):
        return result["r0"] if quantity == "r0" else result["endemic_prevalence"]["everyone"]

    for study in (hivabm.show, hivabm.theory):
        result = study(CASES / f"{name}.toml")
        (question,) = result["open_questions"]
        assert result.text().split("\n\n")[1].replace("\n", " ").startswith(question["question"])
    first = question["differences"][0]
    assert (first["quantity"], first["value"], first["other_value"]) == (
        quantity,
        pytest.approx(ours, rel=1e-2),
        pytest.approx(theirs, rel=1e-2),
    )
    for line, expected in ((question["keep"], ours), (question["change"], theirs)):
        settled = hivabm.theory(changed(name, line, tmp_path))
        assert settled["open_questions"] == [] and answer(settled) == pytest.approx(expected)


def test_a_question_is_asked_only_at_values_at_which_it_matters():
    text = "S' = K - β S I/N - μ S\nI' = β S I/N + a I - (γ + μ) I\nN = S + I"
    model = read(text)
    asked = [bool(open_questions(hivabm.scenario(model, set={"a": a}))) for a in (0.001, 0.3)]
    assert asked == [False, True]
    (question,) = hivabm.theory(model, set={"a": 0.3})["open_questions"]
    first = question["differences"][0]
    assert (first["value"], first["other_value"]) == pytest.approx((3.3 / 1.1, 3 / 0.8))
    aged = model.stratify("age", ["young", "old"])
    assert "as it was read" in hivabm.show(aged, set={"a": 0.3}).findings[0]


def test_a_product_after_a_division_is_a_question_only_if_both_readings_work():
    sound = "S' = -β S/N I\nI' = β S/N I - γ I\nR' = γ I\nN = S + I + R"
    assert hivabm.show(read(sound))["open_questions"] == []
    (question,) = hivabm.show(read(sound.replace("β", "b") + "\nb = β/γ p"))["open_questions"]
    first = question["differences"][0]
    assert (first["value"], first["other_value"]) == pytest.approx((0.9, 10))


def test_logistic_growth_from_above_its_capacity():
    case = hivabm.scenario(CASES / "logistic_note.toml", init={"S": 1800, "I": 100}, years=3)

    def slope(_, y):
        room, new = 0.2 * (1 - y.sum() / 1000), 0.6 * y[0] * y[1] / y.sum()
        return [room * y[0] - new, room * y[1] + new - 0.2 * y[1]]

    expected = solve_ivp(slope, (0, 3), [1800, 100], rtol=1e-10).y[:, -1]
    np.testing.assert_allclose(hivabm.solve(case)[["S", "I"]].iloc[-1], expected, rtol=1e-6)
    assert hivabm.compare(case, engine="counts", runs=100, seed=SEED)["outcome"] == "agrees"
    assert not case.imports_cases


@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_a_running_total_counts_the_very_events(engine):
    case = hivabm.scenario(CASES / "counter.toml", init={"C": 7})
    batch = run(case, engine, 5, [1, 30])
    infections = batch["infections"].sum(axis=2)
    assert infections.any() and (column(case, batch, "C") == 7 + infections).all()


def test_theory_follows_such_a_total_too(tmp_path):
    case = hivabm.scenario(CASES / "counter.toml", years=6)
    spread = hivabm.path_sd(case, [6])
    np.testing.assert_allclose(spread.C, spread.S, rtol=1e-6)
    paired = hivabm.network_ode(case.change(network={"all": {"partners": 2, "duration": 1}}), 3)
    np.testing.assert_allclose(paired.C, paired["infections:total"], rtol=1e-6)
    aged = hivabm.solve(case.model.stratify("age", ["a", "b"], start={"a": 0.5, "b": 0.5}), 3)
    np.testing.assert_allclose(aged.C, aged["infections:total"], rtol=1e-6)
    (tmp_path / "own.xml").write_text(hivabm.to_sbml(case), "utf-8")
    assert events(hivabm.scenario(tmp_path / "own.xml").model) == events(case.model)


def test_a_running_total_that_a_rate_reads():
    text = "S' = μ N - b S I/N - μ S\nI' = b S I/N - (μ + γ) I\nC' = b S I/N\nN = S + I"
    text += "\nb = β/(1 + a C)"
    found = hivabm.theory(read(text))
    assert found["r0"] == pytest.approx(3 / 1.1) and found["endemic"] is None
    assert "C, a running total" in found["reasons"]["endemic"]


def test_those_vaccinated_at_birth_are_people_though_nobody_infects_them():
    text = "S' = (1 - p) μ N - β S I/N - μ S\nV' = p μ N - μ V\nI' = β S I/N - μ I\nN = S + V + I"
    assert hivabm.r0(read(text)) == pytest.approx(21)


def test_a_reservoir_that_a_loss_could_cover_is_not_silently_people():
    text = "S' = -β S I/N - a S W\nI' = β S I/N + a S W - γ I\nW' = p I - μ W\nN = S + I"
    with pytest.warns(UserWarning, match="W is read as people.*reservoir"):
        read(text, "I W")


def test_a_class_that_was_eliminated_follows_its_total():
    model = read("I' = β (K - I) I/K - γ I", initial={"I": 10})
    case = hivabm.scenario(model, set={"K": 5000})
    assert dict(case.initial) == {"rest": 4990, "I": 10} and hivabm.r0(case) == pytest.approx(3)
    assert hivabm.sensitivity(case)["K"] == 0


CONSTANT = {
    "(3.11) to (3.14)": r"""
        \frac{dX_c}{dt} = (\mu + \delta_c) - \beta_{fm} C_c Y_{sw} X_c
            - (\mu + \delta_c) X_c \quad (3.11)
        \frac{dY_c}{dt} = \beta_{fm} C_c Y_{sw} X_c - (\mu + \delta_c) Y_c \quad (3.12)
        \frac{dX_{sw}}{dt} = (\mu + \delta_{sw}) - \beta_{mf} C_{sw} Y_c X_{sw}
            - (\mu + \delta_{sw}) X_{sw}
        \frac{dY_{sw}}{dt} = \beta_{mf} C_{sw} Y_c X_{sw} - (\mu + \delta_{sw}) Y_{sw}""",
    "prevalences": """
        Y_c' = β_fm C_c Y_sw (1 - Y_c) - (μ + δ_c) Y_c
        Y_sw' = β_mf C_sw Y_c (1 - Y_sw) - (μ + δ_sw) Y_sw""",
}
FORCES = "λ_c = β_fm C_c Y_sw; λ_sw = β_mf C_sw Y_c"
VARIABLE = {
    "(3.31) to (3.34)": FORCES
    + "".join(
        f"\nX_{g}' = K_{g} - λ_{g} X_{g} - K_{g} X_{g} + γ Y_{g} X_{g}"
        f"\nY_{g}' = λ_{g} X_{g} + γ Y_{g}^2 - (γ + K_{g}) Y_{g}"
        for g in ("c", "sw")
    ),
    "prevalences": FORCES
    + "".join(f"\nY_{g}' = λ_{g} (1 - Y_{g}) + γ Y_{g}^2 - (γ + K_{g}) Y_{g}" for g in ("c", "sw")),
}


@pytest.mark.parametrize(
    ("kind", "text"),
    [*(("constant", t) for t in CONSTANT.values()), *(("variable", t) for t in VARIABLE.values())],
    ids=[*CONSTANT, *VARIABLE],
)
def test_voulgarelis_in_shares(kind, text):
    theirs = hivabm.theory(f"voulgarelis-{kind}")
    start = {"Y_sw": 0.05} | ({"X_c": 1, "X_sw": 0.95} if "X_c" in text else {})
    model = Model.from_equations(
        text,
        infected=["Y_c", "Y_sw"],
        parameters=hivabm.scenario(f"voulgarelis-{kind}").parameters,
        initial=start,
        people={"Y_c": 17_681, "Y_sw": 1000},
        years=theirs["years"],
    )
    ours = hivabm.theory(model)
    assert ours["r0"] == pytest.approx(theirs["r0"]) and ours["open_questions"] == []
    for key in ("extinction", "endemic_prevalence"):
        assert list(ours[key].values()) == pytest.approx(list(theirs[key].values()))


def without(text, states):
    lines = re.sub(r"\n +(?=[-+])", " ", text).replace(r"\\", "\n").splitlines()
    return "\n".join(line for line in lines if not any(s in line.split("=")[0] for s in states))


SHAH_BY_TOTAL = without(PAPERS["shah"], ["{dS}", "N(t)"]) + (
    "\nN' = B - μ N - δ A\nS = N - H_n - L_n - H_a - L_a - A"
)
BHUNU_BY_TOTAL = (
    without(PAPERS["bhunu-endemic"], ["S'_n", " N "]).replace(
        "S_n", "(N - I_h - A_h - A_{h_t} - S_p - I_{h_p} - A_{h_p})"
    )
    + "\nN' = Λ - μ N - ν (A_h + A_hp + τ A_ht)"
)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("kaur-endemic", without(PAPERS["kaur-endemic"], ["{A}"])),
        ("rahman-endemic", without(PAPERS["rahman-endemic"], ["M_3}", "F_3}", "F_3^S}"])),
        ("shah", SHAH_BY_TOTAL),
        ("bhunu-endemic", BHUNU_BY_TOTAL),
        *PAPERS.items(),
    ],
    ids=lambda value: value[:8] if "=" not in value else str(len(value)),
)
def test_a_paper_whole_or_reduced_has_its_theory_and_no_question(name, text):
    theirs, people = hivabm.scenario(name), 1000 if "rahman" in name else 1
    names = {n: f"F_{n[2]}^S" if n.startswith("FS") else n for n in theirs.initial}
    if text not in PAPERS.values():
        gone = {"shah": "S", "bhunu-endemic": "S_n"}.get(name)
        names = {
            n: m
            for n, m in names.items()
            if n != gone and (gone or not (n[0] == "A" or n[-1] == "3"))
        }
    start = {paper: theirs.initial[n] / people for n, paper in names.items()}
    infected = [n for n in theirs.model.infected if n in names]
    ours = hivabm.theory(
        Model.from_equations(
            text,
            infected=[names[n] for n in infected],
            parameters={"K_c": 0.16, "K_sw": 0.19} | dict(theirs.parameters),
            initial=start | ({"N": theirs.people} if "N' =" in text else {}),
            people=people,
            years=theirs.years,
        )
    )
    assert ours["r0"] == pytest.approx(hivabm.r0(theirs)) and ours["open_questions"] == []
    expected = [hivabm.extinction_probability(theirs, {n: 1}) for n in infected]
    assert list(ours["extinction"].values()) == pytest.approx(expected)


def verdict(seed, **choices):
    """Of one random model, printed in random styles."""
    known = known_events.random_model(seed)
    styles, given = known_events.printed_at_random(known, seed, **choices)
    truth, infected = known.declared(), given["infected"]
    try:
        model = Model.from_equations(given.pop("text"), **given)
    except InputError:
        return "refused"
    ours, theirs = (known_events.answers(each, infected) for each in (model, truth))
    if ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-5, atol=1e-7):
        if styles[1] == "unchanged":
            by_infector = (known_events.infections_by_infector(m, infected) for m in (model, truth))
            np.testing.assert_allclose(*by_infector, rtol=1e-6, err_msg=f"seed {seed}")
        return "right"
    is_close = ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=MATTERS, atol=1e-4)
    # Births that plain numbers have set off against deaths leave no trace in the equations.
    is_lost = styles[0] == "numbers" and any(s.name == "v" for s in known.values)
    is_asked = bool(open_questions(hivabm.scenario(model)))
    assert is_asked or is_close or (is_lost and styles[1] != "unchanged"), f"seed {seed}: {styles}"
    return "asked" if is_asked else "close" if is_close else "lost"


@pytest.mark.parametrize("count", [60, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_models_in_random_styles(count):
    verdicts = list(map(verdict, range(count)))
    print({kind: verdicts.count(kind) for kind in set(verdicts)})
    assert verdicts.count("right") >= 0.95 * count


@pytest.mark.parametrize("count", [6, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_models_whose_size_is_a_formula(count):
    choices = {
        "namings": [each for each in known_events.NAMINGS if each is not known_events.numbers],
        "reductions": [known_events.size_in_parts],
    }
    closed = (n for n in range(9999) if known_events.keeps_its_size(known_events.random_model(n)))
    verdicts = [verdict(seed, **choices) for seed in itertools.islice(closed, count)]
    assert verdicts.count("right") >= 0.8 * count, verdicts


def test_that_check_fails_on_a_slightly_wrong_reading(monkeypatch):
    answers = known_events.answers
    monkeypatch.setattr(
        known_events,
        "answers",
        lambda m, cases: answers(m, cases) * (1.02 if m.name == "known" else 1),
    )
    with pytest.raises(AssertionError, match="seed 2"):
        verdict(2)
