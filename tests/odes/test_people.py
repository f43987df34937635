"""No guess removes, invents or merges people unless it is proved, or is an open question."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import hivabm
from hivabm import InputError, Model
from odes import values
from tests.helpers import DATA

CASES = DATA / "readings"


def test_a_size_that_is_a_sum_of_parameters():
    found = hivabm.theory(CASES / "two_sizes.toml")
    assert found["r0"] == pytest.approx(2) and found["final_size"] == pytest.approx(0.8, abs=0.001)


def test_those_never_at_risk_are_people_and_no_total():
    case = hivabm.scenario(CASES / "never_at_risk.toml")
    assert dict(case.initial) == {"S": 2990, "I": 10, "Z": 7000}
    assert hivabm.theory(case)["endemic_prevalence"]["everyone"] == pytest.approx(0.0237, abs=5e-5)


def sir(stage, *, is_open=False, role=None):
    model = Model("sir", years=3)
    S, R, ill = model.group("people", {"S": "susceptible", "R": stage}, {"I": "ill"})
    model.move(ill, R, 1, "recovery", role=role)
    if is_open:
        model.arrival(S, 10)
        model.departure([S, ill], 0.01, "exit")
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=3 / 1000, layer="all")
    model.start({S: 990, ill: 10})
    return model


@pytest.mark.parametrize("stage", ["cleared", "C", "D", "total", "cumulative"])
def test_what_a_stage_is_called_changes_no_number(stage):
    assert hivabm.solve(sir(stage))["prevalence:people"].iloc[-1] == pytest.approx(0.2900, abs=1e-4)


@pytest.mark.parametrize("model", [sir("dead"), sir("recovered", is_open=True)])
def test_a_counter_that_was_guessed_is_a_measured_question(model):
    (question,) = hivabm.show(model)["open_questions"]
    (difference,) = question["differences"]
    last = hivabm.solve(model).iloc[-1]
    assert difference["value"] == pytest.approx(last.I / (last.S + last.I), rel=1e-5)
    assert difference["other_value"] == pytest.approx(last.I / (last.S + last.I + last.R), rel=1e-5)


def test_a_counter_that_was_declared_is_no_question():
    assert hivabm.show(sir("gone", role="death"))["open_questions"] == []


def test_two_halves_of_a_case_are_one_case():
    with pytest.warns(UserWarning, match="leaves none in I2"):
        case = hivabm.scenario(CASES / "half_case.toml")
    assert dict(case.initial) == {"S": 9999, "I1": 1, "I2": 0, "R": 0}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_halving_two_first_cases_leaves_one():
    case = hivabm.scenario(CASES / "half_case.toml", set={"first": 2}).change(scale=0.5)
    assert case.initial["I1"] + case.initial["I2"] == 1


@given(st.lists(st.floats(0, 50), min_size=2, max_size=8), st.integers(1, 7))
def test_rounding_keeps_the_cases_and_the_people(counts, cases):
    exact = {str(place): count for place, count in enumerate(counts)}
    whole = np.array(list(values.rounded_start(exact, list(exact)[:cases]).values()))
    assert (np.abs(whole - counts) < 1).all()
    assert abs(whole[:cases].sum() - sum(counts[:cases])) <= 0.5 + 1e-6
    assert abs(whole.sum() - sum(counts)) <= 0.5 + 1e-6


@pytest.mark.parametrize(("name", "r0"), [("matlab_dots", 3.529), ("odin_tab", 3)])
def test_a_programs_layout_changes_no_equation(name, r0):
    assert hivabm.r0(CASES / f"{name}.toml") == pytest.approx(r0, abs=5e-4)


def test_a_size_that_cancels_leaves_no_factor_in_the_formula():
    assert hivabm.r0_formula(CASES / "odin_tab.toml") == sympy.sympify("k/g")


def test_show_keeps_the_users_names_for_totals():
    text = hivabm.show(CASES / "two_totals.toml").text()
    assert "beta*c_h**2/W" in text and "Here W = " in text and "Here N" not in text


@pytest.mark.parametrize(
    ("name", "line"), [("stan_real", 1), ("r_sum", 1), ("python_guard", 3), ("madonna_init", 3)]
)
def test_a_line_of_a_program_is_named_as_such(name, line):
    with pytest.raises(InputError, match=f"line {line}: .*not an equation or a definition"):
        hivabm.scenario(CASES / f"{name}.toml")


PIECES = [*"SIRNbg+-*/()^0", "(n1 + n2)", "S I", "1/S", "exp(", "min(S, ", "t", "2", "N - S"]


@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=7), st.sampled_from("SIN"))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_text_ends_in_a_traceback(pieces, changed):
    lines = {"S": "S' = -b S I/N", "I": "I' = b S I/N - g I", "N": "N = n1 + n2"}
    lines[changed] += " " + " ".join(pieces)
    parameters = {"b": 2, "g": 1, "n1": 600, "n2": 400}
    try:
        model = Model.from_equations(
            "\n".join(lines.values()),
            infected=["I"],
            parameters=parameters,
            initial={"S": 990, "I": 10},
        )
    except InputError as error:
        assert str(error)
    else:
        assert model.infected == ("I",)
