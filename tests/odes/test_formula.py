"""R0 as a formula."""

import re

import numpy as np
import pytest
import sympy

import hivabm
from odes.theory.formula import derivation
from tests.helpers import DATA, SEED, closed_sir, sis

BUILT_IN = [n for n in hivabm.list_scenarios().name if "free" not in n and "network" not in n]


def value_of(formula, values):
    names = sorted(formula.free_symbols, key=str)
    return sympy.lambdify(names, formula, "math", cse=True)(*(values[s.name] for s in names))


def pasted(equations, infected, initial, **parameters):
    options = {"infected": infected, "parameters": parameters, "initial": initial}
    return hivabm.Model.from_equations(equations, **options)


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_built_in_formula_is_the_numerical_r0_anywhere(name):
    case, rng = hivabm.scenario(name), np.random.default_rng(SEED)
    formula = hivabm.r0_formula(case)
    case = case.change(trends=dict.fromkeys(case.schedule.trends))
    for _ in range(3):
        values = {n: (v or 0.1) * rng.uniform(0.3, 1) for n, v in case.parameters.items()}
        assert value_of(formula, values) == pytest.approx(hivabm.r0(case.change(set=values)), 1e-7)


def test_kaurs_is_as_the_paper_prints_it():
    steps = hivabm.r0_derivation("kaur-endemic")
    assert steps.text() == (
        "R0 = sqrt(Lambda1*Lambda2*beta1*beta3/(k_1*k_2*mu**2) + "
        "Lambda1*Lambda3*beta2*beta4/(k_1*k_3*mu**2)), "
        "where k_1 = b1 + mu, k_2 = b2 + mu, k_3 = b3 + mu."
    )
    assert (steps.infectious, str(steps.disease_free["S_m"])) == (
        ("I_m", "I_f", "I_fs"),
        "Lambda1/mu",
    )
    assert steps.F * steps.V.inv() == steps.K and str(steps.F[0, 2]) == "Lambda1*beta2/mu"
    assert r"\beta_{1}" in steps._repr_latex_() and "With nobody infected" in repr(steps)


def test_theory_gives_it_as_text_that_can_be_read_back():
    for name in ("shah", "bhunu-endemic"):
        case, result = hivabm.scenario(name), hivabm.theory(name)
        formula = sympy.sympify(result["r0_formula"], {n: sympy.Symbol(n) for n in case.parameters})
        assert value_of(formula, case.parameters) == pytest.approx(result["r0"])
        assert result["r0_latex"].startswith("\\begin{aligned}\n\\mathcal{R}_0")
    assert "<math" in result._repr_html_()


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (sis(), "beta/recovery"),
        (sis().change(scale=7), "beta/recovery"),
        (sis().change(r0=3), "1.5*beta/recovery"),
        (pasted("S' = -b S I\nI' = b S I - g I", ["I"], {"S": 99, "I": 1}, b=0.1, g=1), "100*b/g"),
        (
            pasted(
                "S' = L - b S I - m S\nE' = b S I - (k + m) E\nI' = k E + p L I - (g + m) I",
                ["E", "I"],
                {"S": 99, "I": 1},
                **{"L": 10, "b": 0.1, "m": 0.1, "k": 2, "g": 1, "p": 0.001},
            ),
            "L*b*k/(m*(k + m)*(g + m)) + L*p/(g + m)",
        ),
    ],
)
def test_formulas_known_by_hand(case, expected):
    names = {name: sympy.Symbol(name) for name in hivabm.scenario(case).parameters}
    assert sympy.simplify(hivabm.r0_formula(case) - sympy.sympify(expected, names)) == 0


def test_with_no_closed_form_there_is_the_matrix_and_its_equation():
    lines = [
        line.replace("#", str(i)).replace("@", str((i + 1) % 3))
        for i in range(3)
        for line in ("S#' = g I# - S# (a# I# + b# I@)", "I#' = S# (a# I# + b# I@) - g I#")
    ]
    rates = {
        f"{letter}{i}": 0.001 * (i + 2) ** len(letter * 2) for letter in "ab" for i in range(3)
    }
    start = {f"{letter}{i}": count for letter, count in (("S", 99), ("I", 1)) for i in range(3)}
    model = pasted("\n".join(lines), ["I0", "I1", "I2"], start, g=1, **rates)
    steps = hivabm.r0_derivation(model)
    polynomial = steps.characteristic.subs(steps.where).subs(rates | {"g": 1})
    assert steps.short is None and steps.K.shape == (3, 3)
    assert max(map(abs, sympy.Poly(polynomial).nroots())) == pytest.approx(hivabm.r0(model))
    with pytest.raises(hivabm.InputError, match="largest root of a polynomial"):
        hivabm.r0_formula(model)
    assert "largest root" in hivabm.theory(model)["reasons"]["r0_formula"]


def test_a_wrong_formula_is_never_shown(monkeypatch):
    honest = derivation.spectral_radius
    monkeypatch.setattr(derivation, "spectral_radius", lambda *a: honest(*a) * 1.001)
    result = hivabm.theory(closed_sir())
    assert result["r0_formula"] is None and result["r0"] == pytest.approx(3)
    assert "agrees with the numerical R0" in result["reasons"]["r0_formula"]


@pytest.mark.parametrize(
    ("force", "recovery", "expected"),
    [
        ("b*I/N", "min(r*I, K)", "b/(m + r)"),
        ("b*I/N", "I*min(r, K/I)", "b/(m + r)"),
        ("b*I/N", "r*I + max(0, I - K)", "b/(m + r)"),
        ("b*(1 - (1 - a*I/N)^n)", "r*I", "a*b*n/(m + r)"),
        ("b*(1 - exp(-a*I/N))", "r*I/(1 + I/K)", "a*b/(m + r)"),
    ],
)
def test_a_rate_with_no_value_at_no_cases_takes_its_limit(force, recovery, expected):
    values = {"b": 2, "r": 0.4, "m": 0.1, "K": 6, "a": 0.1, "n": 10}
    equations = f"N = S + I\nS' = 100 - S*{force} - m*S + {recovery}\n"
    equations += f"I' = S*{force} - m*I - ({recovery})"
    used = {name: value for name, value in values.items() if re.search(rf"\b{name}\b", equations)}
    model = pasted(equations, ["I"], {"S": 999, "I": 1}, **used)
    assert sympy.simplify(hivabm.r0_formula(model) - sympy.sympify(expected)) == 0


SIS = "N = S + I\nS' = L - {force} S - m S + {cure}\nI' = {force} S - m I - {cure}"


@pytest.mark.parametrize(
    ("force", "cure"),
    [
        ("b min(c N, d) I/N", "g I"),
        ("b max(c N, d) I/N", "g I"),
        ("b I/N", "min(g I, c I, d)"),
        ("(b + max(0, c N - d)) I/N", "g I"),
        ("min(b I, c I)/N", "g I + max(0, I - d)"),
    ],
)
def test_a_formula_holds_on_every_branch_of_a_cap(force, cure):
    values = {"L": 100, "m": 0.1, "b": 2, "c": 0.5, "d": 900, "g": 0.2}
    equations = SIS.format(force=force, cure=f"({cure})")
    values = {n: value for n, value in values.items() if re.search(rf"\b{n}\b", equations)}
    case = hivabm.scenario(pasted(equations, ["I"], {"S": 999, "I": 1}, **values))
    formula, rng = hivabm.r0_formula(case), np.random.default_rng(SEED)
    for _ in range(12):
        there = {name: value * 10 ** rng.uniform(-1, 1) for name, value in values.items()}
        assert value_of(formula, there) == pytest.approx(hivabm.r0(case.change(set=there)), 1e-6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("formula_days", "b*k/((g + m)*(k + m))"),
        ("formula_sizes", "sqrt(b1*b2*n1*n2/(g1*g2))"),
        ("herd_immunity", "b*(1 - p)/g"),
        ("logistic", "K*b/(g + m)"),
    ],
)
def test_a_formula_is_as_a_paper_would_print_it(name, expected):
    assert hivabm.theory(DATA / f"answers/{name}.toml")["r0_formula"] == expected


def test_a_condition_goes_wherever_its_formula_does():
    case = hivabm.scenario(DATA / "answers/two_balanced.toml")
    result = hivabm.theory(case)
    assert result["r0_formula_holds_at"] == {"f": 0.1, "m": 0.1, "h": 0.2, "u": 0.2}
    assert r"\text{only while }m &= 0.1" in result["r0_latex"]
    assert {symbol.name for symbol in hivabm.r0_formula(case).free_symbols} == {"a", "b", "c"}


@pytest.mark.parametrize(
    "uptake",
    [
        "1 - (1 - p a)^365",
        "1 - (1 - p (1 - (1 - p (1 - (1 - p a)^900))^900))^900",
        "p (((p + a)^4 + a)^4 + p)^4",
        "1 - exp(-900 p a)",
        "p^0.37 a^700 + p",
        "1 - (1 - p S/N)^365",
        "(1 - p (1 - p (1 - p a)^1000)^1000)^1000",
    ],
)
def test_no_power_is_multiplied_out(uptake):
    equations = f"""
        N = S + P + I
        u = {uptake}
        S' = L - b S I/N - u S + w P - m S
        P' = u S - w P - e b P I/N - m P
        I' = b S I/N + e b P I/N - (m + d) I
    """
    values = {"L": 20, "m": 0.02, "b": 0.5, "p": 0.001, "a": 0.3, "e": 0.2, "w": 0.5, "d": 0.1}
    values = {n: value for n, value in values.items() if re.search(rf"\b{n}\b", equations)}
    model = pasted(equations, ["I"], {"S": 1000, "I": 1}, **values)
    steps = hivabm.r0_derivation(model)
    assert len(steps.text()) < 1000
    if steps.expression is not None:
        assert value_of(steps.expression, values) == pytest.approx(hivabm.r0(model))


def test_theory_keeps_its_numbers_if_the_algebra_fails(monkeypatch):
    def refuse(*_):
        raise ValueError("not comparable")

    monkeypatch.setattr(derivation, "at_rest", refuse)
    result = hivabm.theory(sis())
    assert result["r0"] == pytest.approx(2) and "not comparable" in result["reasons"]["r0_formula"]


def test_a_large_model_is_refused_at_once():
    with pytest.raises(hivabm.InputError, match="too large"):
        hivabm.r0_formula(DATA / "models/risk_classes.py")


def test_short_names_avoid_the_models_own():
    model = pasted(
        "S' = m N - k_1 S I/N - m S + R_1 I\nI' = k_1 S I/N - (R_1 + m) I\nN = S + I",
        ["I"],
        {"S": 99, "I": 1},
        k_1=2,
        R_1=1,
        m=0.1,
    )
    assert hivabm.r0_derivation(model).text() == "R0 = k_1/q_1, where q_1 = R_1 + m."
