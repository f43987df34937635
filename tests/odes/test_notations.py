"""Pasted text is read as it was meant, or asked about."""

import pytest

import hivabm
from hivabm import InputError
from tests.helpers import DATA, said
from tests.odes.test_equations import SIR, VALUES, events, read

CASES = DATA / "readings"
PLAIN = {"c:S>I I beta/(I + R + S)", "m:I>R gamma"}


def numbered(*labels, gap=" "):
    lines = SIR.split("\n")
    return "\n".join([lines[-1], *(f"{a}{gap}{b}" for a, b in zip(lines, labels, strict=False))])


@pytest.mark.parametrize(
    "text",
    [
        numbered("(1)", "(2)", "(3)."),
        numbered("(1),", "(2),", "(3)"),
        numbered("[1]", "[2]", "[3]"),
        numbered("(1)", "(2)", "(3)", gap=""),
        numbered("(4-1)", "(4-2)", "(4-3)"),
        numbered("(2.9)", "(2.10)", "(2.11)"),
        numbered("(1a)", "(1b)", "(1c)"),
        numbered("(A.1)", "(A.2)", "(A.3)"),
        numbered("", "", "(7)"),
        numbered("Eq. (1)", "Eq. (2)", "\n(3)"),
        "\n".join(f"({i + 1}) {line}" for i, line in enumerate(SIR.split("\n"))),
        "\n".join(f"{i + 1}. {line}" for i, line in enumerate(SIR.split("\n"))),
        SIR.replace("β S I/N - γ", "β S\n  I/N - γ\n"),
        SIR.replace("I/N -", "I/\nN -").replace("S + I", "S\n+ I"),
        "█(ⅆS/ⅆt&=-(βSI)/N@(ⅆI)/(ⅆt)&=β〖SI〗/N-γI@R^'&=γI)\nN=S+I+R",
        "function dy = sir(t, y)\n% the model\ndy = zeros(3,1);\nS = y(1); I = y(2); R = y(3);\n"
        "dy(1) = -beta*y(1).*y(2)./N;\ndy(2) = beta*S*I/N ...\n - gamma*I;\ndy(3) = gamma*y(2);\n"
        "N = y(1) + y(2) + y(3);\nend",
        "S = x(1);\nI = x(2);\nR = x(3);\nN = S + I + R;\n"
        "dxdt = [-beta*S*I/N;\n beta*S*I/N - gamma*I;\n gamma*I];",
        "S = y(1); I = y(2); R = y(3); N = S + I + R;\ndS = -beta*S*I/N;\n"
        "dI = beta*S*I/N - gamma*I;\ndR = gamma*I;\ndydt = [dS; dI; dR];",
        "deriv(S) <- -beta * S * I / N\nderiv(I) <- beta * S * I / N - gamma * I\n"
        "deriv(R) <- gamma * I\nN <- S + I + R\nbeta <- user(9, min = 0)\ngamma <- user()\n"
        "output(N) <- TRUE",
    ],
    ids=range(19),
)
def test_one_model_in_many_notations(text):
    model = read(text)
    assert events(model) == PLAIN and hivabm.r0(model) == pytest.approx(3)


def test_matlab_without_names():
    text = "dy(1) = -p(1)*y(1)*y(2);\ndy(2) = p(1)*y(1)*y(2) - p(2)*y(2);"
    model = read(text, "y(2)", parameters={"p1": 0.002, "p2": 1}, initial={"y1": 999, "y2": 1})
    assert hivabm.r0(model) == pytest.approx(2)


@pytest.mark.parametrize(
    "rate",
    [
        "b = if (t > 5) β p else β",
        "b = ifelse(t >= 5, β p, β)",
        "b = β (1 - (1 - p) (t > 5))",
        "b = β if t ≤ 5 else p β",
        "b = if t < 5 then β else p β",
        "b = β - (1 - p) β (t > 5 & t < 500)",
        "b = ifelse(5 < time < 500, p β, β)",
        "if t < 2\n b = beta;\nelseif t < 5\n b = 1*beta;\nelse\n b = p*beta;\nend",
        "b = ifelse(t > 5, p β N, β N)/N",
    ],
)
def test_a_condition_on_time(rate):
    model = read(f"{SIR.replace('β', 'b')}\n{rate}", parameters=VALUES | {"beta": 1.5}, years=10)
    plain = read(SIR, parameters=VALUES | {"beta": 1.5}, years=10)
    expected = hivabm.scenario(plain, interventions=[{"year": 5, "set": {"beta": 0.45}}])
    ours, theirs = (hivabm.solve(case, [10]).R[10] for case in (model, expected))
    assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "r0", "prevalence"),
    [
        ("num_last_stop", 25 / 6, 0.38 / 3),
        ("word_linear", 25 / 6, 0.38 / 3),
        ("varphi", 2.5, 1 / 35),
        ("odin", 5, 0.8),
    ],
)
def test_a_file_that_was_misread_or_refused(name, r0, prevalence):
    found = hivabm.theory(CASES / f"{name}.toml")
    assert (found["r0"], found["endemic_prevalence"]["everyone"]) == pytest.approx((r0, prevalence))


def test_odins_start_follows_its_parameters_and_its_condition_is_kept():
    case = hivabm.scenario(CASES / "odin.toml", set={"size": 500})
    assert dict(case.initial) == {"S": 495, "I": 5}
    assert [case.schedule.values_at(year)["cover"] for year in (9.9, 10.1)] == [0, 0.5]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("e_param", "line 1: e has a value.*exp"),
        ("pi", "line 1: pi has no value"),
        ("t_missing", "line 2: t has no value"),
        ("c_of_N", r"line 1: `c\(N\)` could be a function"),
        ("pdf_flat", "line 1.*lost its bar. Write / before N"),
        ("def_sci_lost", r"line 5.*Write 10\^\(-2\)"),
        ("init_N", "line 4: N follows from"),
        ("E_2starI", "line 4: `0.2E-2` can be a number"),
    ],
)
def test_a_file_that_can_mean_two_things_is_asked_about(name, words):
    with pytest.raises(InputError, match=words):
        hivabm.scenario(CASES / f"{name}.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SIR.replace("γ", "g") + "\ng = 0.2 (0.5)", "line 5.*product, or a value with its error"),
        (SIR.replace("γ", "g") + "\ng = 0.2 (5)", "line 5.*number or a factor"),
        (SIR.replace("γ", "g") + "\ng = 0,25", "line 5: the comma"),
        (SIR.replace("γ", "g") + "\ng = 2 × 103", "line 5.*power of ten"),
        (numbered("", "", "(3)", gap=""), "number or a factor"),
        (numbered("(2)", "(2)", ""), "number or a factor"),
        (SIR.replace("β", "β e"), "e has no value"),
        (SIR.replace("β", "β (1 - t)"), "t has no value"),
        (SIR.replace("I/N", "I\nN"), "lost its bar"),
        (SIR.replace("I/N", "I/1 + a I"), "divides by 1"),
        (SIR.replace("β", "ϕ").replace("γ", "φ"), "would both be phi"),
        (SIR.replace("I/N", "I/N(0)"), "starting value"),
        (SIR.replace("β S I/N", "f(I) S") + "\nf = β I/N", "function or a product"),
        (SIR.replace("β", "β (I > 5)"), "changes in mid-run"),
        ("deriv(S[]) <- -S[i]", "odin's arrays"),
    ],
    ids=range(15),
)
def test_text_that_can_mean_two_things_is_asked_about(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_show_gives_the_equations_as_they_were_read():
    shown = hivabm.show(CASES / "word_linear.toml")
    assert shown["equations"][:2] == ["N = I + R + S", "dS/dt = Lambda - I*S*beta/N - S*mu"]
    assert shown["equations"][1] in said(shown)
