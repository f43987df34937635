import numpy as np
import pytest
import sympy

import odes
from odes.display.equations import latex
from tests.helpers import ENGINES, assert_mean, run


@pytest.fixture
def parts():
    model = odes.Model("test")
    S, ill = model.group("people", "S", {"I": "HIV"})
    model.layer("all", [S, ill])
    return model, S, ill


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, S, ill: m.move(S, ill, 1, "x"), "use contact"),
        (lambda m, S, ill: m.departure(S, 1, "x", replaced_by=ill), "uninfected compartment"),
        (lambda m, S, ill: m.arrival(S, sympy.Symbol("k")), "k, which is not declared"),
        (lambda m, S, ill: m.arrival(S, sympy.sin(S)), "only arithmetic"),
        (lambda m, S, ill: m.arrival(S, [1]), "number or SymPy expression"),
        (lambda m, S, ill: m.arrival(S, "__import__('os')"), "read|not declared|cannot"),
        (lambda m, S, ill: m.parameter("S", 1, "1/year"), "already taken"),
        (lambda m, S, ill: m.parameter("a b", 1, "1/year"), "cannot be a name"),
        (lambda m, S, ill: m.parameter("p", 2, "probability"), "at most 1"),
        (lambda m, S, ill: m.contact(S, ill, into=ill, hazard=1, layer="x"), "declare layer"),
        (lambda m, S, ill: m.contact(S, S, into=ill, hazard=1, layer="all"), "to be infected"),
        (lambda m, S, ill: (odes.Scenario(m), m.arrival(S, 1)), "in use"),
        (lambda m, S, ill: (m.arrival(S, -1), odes.Scenario(m)), "not negative"),
    ],
)
def test_mistakes_are_named(parts, mistake, message):
    with pytest.raises(odes.InputError, match=message):
        mistake(*parts)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_any_names_and_nonlinear_rates_work_in_generated_code(engine):
    text = '"""\nraise SystemExit #'
    model = odes.Model(text, years=1)
    keyword, clash = model.parameter("lambda", 0.7, text), model.parameter("x0", 2, text)
    healthy, ill = model.group(text, "exp", {"total": text})
    (fixed,) = model.group("bystanders", "scale")
    rate = keyword * sympy.exp(-clash * fixed / 10) * sympy.Min(fixed, clash) * sympy.log(fixed)
    model.departure([healthy, ill], rate, text)
    model.start({healthy: 200, fixed: 3})
    expected = 200 * np.exp(-0.7 * np.exp(-0.6) * 2 * np.log(3))
    case = odes.Scenario(model)
    assert odes.solve(case, [1])["exp"].iloc[0] == pytest.approx(expected)
    assert_mean(run(case, engine, 100).series[:, 0, 0], expected)


def test_names_that_end_like_an_accent_or_a_font_are_shown_whole():
    model = odes.Model("names")
    names = ("beta_local", "mu_clinical", "short_term", "N")
    rate = sympy.Mul(*(model.parameter(name, 1, "1/year") for name in names))
    S, ill = model.group("all", "S", {"I_subacute": "acute"})
    model.departure(ill, rate / (S + ill), "death")
    shown = latex(model.declaration)
    for name in (r"\beta_{local}", r"\mu_{clinical}", "short_{term}", "I_{subacute}", r"\tilde{N}"):
        assert name in shown
