"""From pasted equations to events: the right ones, or a refusal that says why."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hivabm
from hivabm import InputError, Model
from odes.reading.equations.keys import KEYS
from odes.spelling import loosely
from tests.helpers import DATA, assert_mean, run, said
from tests.test_wrong_kinds import WRONG

SEX_WORK = r"""
$$\lambda_c = \beta_{fm} C_c \frac{I_{sw}}{N_{sw}}$$
$$\lambda_{sw} = \beta_{mf} C_{sw} \frac{I_c}{N_c}$$
$$\frac{dS_c}{dt} = K_c N_c - \lambda_c S_c - (\mu + \delta_c) S_c \quad (3.7)$$
$$\frac{dI_c}{dt} = \lambda_c S_c - (\mu + \gamma + \delta_c) I_c \quad (3.8)$$
$$\frac{dS_{sw}}{dt} = K_{sw} N_{sw} - \lambda_{sw} S_{sw} - (\mu + \delta_{sw}) S_{sw}$$
$$\frac{dI_{sw}}{dt} = \lambda_{sw} S_{sw} - (\mu + \gamma + \delta_{sw}) I_{sw}$$
where N_c = S_c + I_c, N_{sw} = S_{sw} + I_{sw}.
"""
PAPERS = {
    "kaur-endemic": r"""\begin{aligned}
        \dot{S}_m &= \Lambda_1 - \beta_1 S_m I_f - \beta_2 S_m I_{fs} - \mu S_m \\
        \dot{I}_m &= \beta_1 S_m I_f + \beta_2 S_m I_{fs} - (b_1 + \mu) I_m \\
        \dot{A}_m &= b_1 I_m - (\mu + d) A_m \\
        \dot{S}_f &= \Lambda_2 - \beta_3 S_f I_m - \mu S_f \\
        \dot{I}_f &= \beta_3 S_f I_m - (b_2 + \mu) I_f \\
        \dot{A}_f &= b_2 I_f - (\mu + d) A_f \\
        \dot{S}_{fs} &= \Lambda_3 - \beta_4 S_{fs} I_m - \mu S_{fs} \\
        \dot{I}_{fs} &= \beta_4 S_{fs} I_m - (b_3 + \mu) I_{fs} \\
        \dot{A}_{fs} &= b_3 I_{fs} - (\mu + d) A_{fs} \end{aligned}""",
    "rahman-endemic": r"""$$\begin{cases}
        \frac{dM_1}{dt} = \lambda_1 - (\beta_1 c_1 M_1 F_2 + \beta_1 c_2 M_1 F_2^S) - \mu_1 M_1 \\
        \frac{dM_2}{dt} = (\beta_1 c_1 M_1 F_2 + \beta_1 c_2 M_1 F_2^S)
            - (\omega_1 + n_1 + \mu_1) M_2 \\ \frac{dM_3}{dt} = n_1 M_2 - (\mu + \mu_1) M_3 \\
        \frac{dF_1}{dt} = \lambda_2 - \beta_2 c_3 F_1 M_2 - \mu_2 F_1 \\
        \frac{dF_2}{dt} = \beta_2 c_3 F_1 M_2 - (\omega_2 + n_2 + \mu_2) F_2 \\
        \frac{dF_3}{dt} = n_2 F_2 - (\mu + \mu_2) F_3 \\
        \frac{dF_1^S}{dt} = \lambda_3 - \beta_2 c_4 F_1^S M_2 - \mu_3 F_1^S \\
        \frac{dF_2^S}{dt} = \beta_2 c_4 F_1^S M_2 - (\omega_3 + n_3 + \mu_3) F_2^S \\
        \frac{dF_3^S}{dt} = n_3 F_2^S - (\mu + \mu_3) F_3^S \end{cases} \quad (1)$$""",
    "shah": r"""
        \frac{dS}{dt} &= B - \beta_1 c_1 \frac{SH_n}{N} - \beta_2 c_2 \frac{SL_n}{N}
            - \beta_3 c_3 \frac{SH_a}{N} - \mu S \\
        \frac{dH_n}{dt} &= \beta_1 c_1 \frac{SH_n}{N} + \beta_3 c_3 \frac{SH_a}{N}
            - (\mu + \alpha + \sigma_1) H_n \\
        \frac{dL_n}{dt} &= \beta_2 c_2 \frac{SL_n}{N} - (\mu + \alpha + \sigma_2) L_n \\
        \frac{dH_a}{dt} &= \sigma_1 H_n - (\mu + \alpha) H_a \\
        \frac{dL_a}{dt} &= \sigma_2 L_n - (\mu + \alpha) L_a \\
        \frac{dA}{dt} &= \alpha (H_n + L_n + H_a + L_a) - (\mu + \delta) A \\
        N(t) = S(t) + H_n(t) + L_n(t) + H_a(t) + L_a(t) + A(t)""",
    "bhunu-endemic": r"""
        S'_n(t) &= \Lambda - (1 - \epsilon) \lambda_h S_n - (\beta_p + \mu) S_n + \gamma_p S_p, \\
        I'_h(t) &= (1 - \epsilon) \lambda_h S_n - \beta_p I_h - (\mu + \rho_n) I_h
            + \gamma_p I_{h_p}, \\
        A'_h(t) &= \rho_n I_h - \sigma \beta_p A_h - (\mu + \nu + \alpha) A_h + \gamma_s A_{h_p}, \\
        A'_{h_t}(t) &= \alpha A_h + \alpha A_{h_p} - (\mu + \tau \nu) A_{h_t}, \\
        S'_p(t) &= \beta_p S_n - (1 - \epsilon) \kappa \lambda_h S_p - (\mu + \gamma_p) S_p, \\
        I'_{h_p}(t) &= \beta_p I_h + (1 - \epsilon) \kappa \lambda_h S_p
            - (\mu + \rho_p + \gamma_p) I_{h_p}, \\
        A'_{h_p}(t) &= \sigma \beta_p A_h + \rho_p I_{h_p} - (\mu + \nu + \alpha + \gamma_s) A_{h_p}
        \lambda_h = \frac{\beta_c [I_h + I_{h_p} + \theta_h (A_h + A_{h_p}) + \phi_t A_{h_t}]}{N}
        N = S_n + I_h + A_h + A_{h_t} + S_p + I_{h_p} + A_{h_p}""",
    "voulgarelis-variable": SEX_WORK,
    "voulgarelis-constant": SEX_WORK.replace(r"+ \gamma ", ""),
}
SIR = "S' = -β S I/N\nI' = β S I/N - γ I\nR' = γ I\nN = S + I + R"
VALUES = {"beta": 3, "gamma": 1, "mu": 0.1, "p": 0.3, "K": 2000, "a": 0.01}


def read(text, infected="I", **keys):
    keys = {"parameters": VALUES, "initial": {"S": 990, "I": 10}} | keys
    return Model.from_equations(text, infected=infected.split(), **keys)


def events(model):
    rows = hivabm.show(model)["events"]
    ends = ((row["from"] or "", row["to"] or "", row["by"] or "") for row in rows)
    return {
        f"{r['kind'][0]}:{a}>{b} {by}".strip() + f" {r['rate']}"
        for r, (a, b, by) in zip(rows, ends, strict=True)
    }


def assumed(model):
    return " ".join(model.declaration.assumptions)


@pytest.mark.parametrize("name", PAPERS)
def test_a_paper_as_printed_has_the_built_in_models_theory(name):
    theirs = hivabm.scenario(name)
    names = {n: f"F_{n[2]}^S" if n.startswith("FS") else n for n in theirs.initial}
    people, keys = 1000 if "rahman" in name else 1, {"parameters": dict(theirs.parameters)}
    if name == "voulgarelis-constant":
        keys = {"parameters": keys["parameters"] | {"K_c": 0.16, "K_sw": 0.19}, "replacement": True}
    groups = {}
    for compartment in theirs.model.declaration.compartments:
        groups.setdefault(compartment.group, []).append(names[compartment.name])
    ours = Model.from_equations(
        PAPERS[name],
        infected=[names[n] for n in theirs.model.infected],
        initial={names[n]: count / people for n, count in theirs.initial.items()},
        people=people,
        groups=groups,
        years=theirs.years,
        **keys,
    )
    assert list(map(loosely, ours.compartments)) == list(map(loosely, names.values()))
    assert hivabm.r0(ours) == pytest.approx(hivabm.r0(theirs), rel=1e-9)
    for own, other in zip(ours.infected, theirs.model.infected, strict=True):
        expected = hivabm.extinction_probability(theirs, {other: 1})
        assert hivabm.extinction_probability(ours, {own: 1}) == pytest.approx(expected, rel=1e-7)
    np.testing.assert_allclose(hivabm.path_sd(ours, [5]), hivabm.path_sd(theirs, [5]), rtol=1e-5)


def test_kaur_from_a_file():
    found, built_in = (hivabm.theory(own) for own in (DATA / "equations/kaur.toml", "kaur-endemic"))
    assert found["r0"] == pytest.approx(3.121609, abs=1e-6)
    for key in ("extinction", "endemic_sd"):
        assert found[key] == pytest.approx(built_in[key], rel=1e-6)
    assert "commercial and regular" in said(found) and "`layers`" in found["assumptions"][0]


def test_shares_in_days():
    case = hivabm.scenario(DATA / "equations/shares_in_days.toml")
    found = hivabm.theory(case)
    assert (case.people, case.initial["E"], found["r0"]) == (50_000, 5, pytest.approx(2.4))
    assert found["final_size"] == pytest.approx(0.8786, abs=1e-4)
    assert hivabm.r0(case.change(set={"\N{GREEK SMALL LETTER BETA}": 0.25})) == pytest.approx(2)
    last = hivabm.solve(case).iloc[-1]
    assert pytest.approx(last.R, rel=1e-4) == last.C and last.person_years == pytest.approx(50_000)


def test_a_slip_of_sign_runs_with_a_warning():
    with pytest.warns(UserWarning, match="S_c and S_sw gain where I_c and I_sw lose.*slip of sign"):
        found = hivabm.theory(DATA / "equations/sign_slip.toml", years=2)
    assert "slip of sign" in said(found)


@pytest.mark.parametrize(
    "text",
    [
        "dS/dt = \u2212βSI/N\ndI/dt = βSI/N \u2212 γI\ndR/dt = γI\nN = S+I+R",
        "\u1e60 = -λS; \u0130 = λS - γI; \u1e58 = γI; λ = β·I ÷ N; N = S + I + R",
        "S\u2032 = \u2013beta \u00d7 S \u00d7 I / N\nI\u2032 = (beta*S/N - gamma)*I\nR\u2032 = "
        "gamma I\nN := S + I + R",
        "d/dt S(t) = -β S(t) I(t) N^-1  (1)\nd/dt I(t) = β S I N\u207b\u00b9 -\n γ I  (2)\ndRdt "
        "= γ I\nN = S+I+R",
        "dS <- -beta*S*I*N**(-1)  # R\ndI <- beta*S*I/N - gamma*I\ndR <- gamma*I\nN <- S + I + R",
        r"\left\{\begin{array}{l} \dfrac{\mathrm{d}S}{\mathrm{d}t} = -f(I)\,S \\ \dot I = f(I) S"
        r" - \gamma\cdot I \\ \dot{R} = \gamma I \end{array}\right."
        r" \\ f(I) = \beta I/\left(S+I+R\right)",
        "\U0001d451\U0001d446/\U0001d451\U0001d461 = -\U0001d6fd\U0001d446\U0001d43c/N\nI' = "
        "βSI/N - γI\nR' = γI\nN = S+I+R",
        "S' = -βSI/N\nI' = βSI/N - γI\nR' = γI\nN' = 0 S\nN(0) = 1000".replace(
            "0 S", "-βSI/N + βSI/N"
        ),
    ],
)
def test_the_ways_in_which_people_write_one_model(text):
    assert events(read(text)) == {"c:S>I I beta/(I + R + S)", "m:I>R gamma"}


@pytest.mark.parametrize(
    ("text", "keys", "expected", "words"),
    [
        (  # births are not the dead, though their rates cancel
            "S' = μ N - β S I - μ S\nI' = β S I - μ I\nN = S + I",
            {},
            {"a:>S mu*(I + S)", "c:S>I I beta", "d:S> mu", "d:I> mu"},
            "size wanders",
        ),
        (
            "S' = μ N - β S I - μ S + γ I\nI' = β S I - (μ + γ) I\nN = S + I",
            {"replacement": True},
            {"c:S>I I beta", "d:S>S mu", "d:I>S mu", "m:I>S gamma"},
            "",
        ),
        ("S' = μ I - β S I\nI' = β S I - μ I", {}, {"c:S>I I beta", "m:I>S mu"}, "People recover"),
        (
            "S' = (μ + γ) I - β S I\nI' = β S I - (μ + γ) I",
            {"replacement": ["mu"]},
            {"c:S>I I beta", "m:I>S gamma", "d:I>S mu", "d:S>S mu"},
            "",
        ),
        (  # one loss, split; and a part of one
            "S' = -β S I\nE' = (1 - p) β S I - a E\nI' = p β S I + a E - γ I\nR' = p γ I",
            {"infected": "E I"},
            {
                "c:S>E I beta*(1 - p)",
                "c:S>I I beta*p",
                "m:E>I a",
                "m:I>R gamma*p",
                "d:I> gamma*(1 - p)",
            },
            "",
        ),
        (  # numbers in place of parameters
            "S' = 20 - 2e-3S I - 0.02S\nI' = 0.002 S I - 0.3 I\nR' = 0.1 I - 0.02 R",
            {},
            {"a:>S 20", "c:S>I I 0.002", "d:S> 0.02", "m:I>R 0.1", "d:I> 0.2", "d:R> 0.02"},
            "",
        ),
        (  # vertical transmission, written as a loss of births
            "S' = K - p μ I - β S I - μ S\nI' = β S I + p μ I - γ I",
            {},
            {"a:>S -I*mu*p + K", "a:>I I*mu*p", "c:S>I I beta", "d:S> mu", "d:I> gamma"},
            "infected births",
        ),
        (
            "S' = μ S (1 - S/K) - β S I\nI' = β S I - γ I",
            {},
            {"a:>S S*mu*Max(0, 1 - S/K)", "d:S> mu*Max(0, -1 + S/K)", "c:S>I I beta", "d:I> gamma"},
            "fewer births",
        ),
        (
            "S' = μ S (1 - S/K) - β S I\nI' = β S I - γ I",
            {"logistic": "deaths"},
            {"a:>S S*mu", "d:S> S*mu/K", "c:S>I I beta", "d:I> gamma"},
            "",
        ),
        (  # a falling contact rate is no way back to S
            "S' = -(β - a I/(1 + I)) S I\nI' = (β - a I/(1 + I)) S I - γ I",
            {},
            {"c:S>I I -I*a/(I + 1) + beta", "d:I> gamma"},
            "",
        ),
        (  # migration goes both ways
            "S' = a (X - S) - β S I\nX' = a (S - X)\nI' = β S I",
            {},
            {"m:S>X a", "m:X>S a", "c:S>I I beta"},
            "",
        ),
        (
            "I' = β S I - γ I\nS = 1 - I",
            {"initial": {"I": 0.01}, "people": 1000},
            {"c:S>I I 0.001*beta", "m:I>S gamma"},
            "S is a compartment",
        ),
        (
            "S' = K - β S I/N - μ S\nI' = β S I/N - (μ + a) I\nN' = K - μ N - a I",
            {},
            {"a:>S K", "c:S>I I beta/(I + S)", "d:S> mu", "d:I> mu", "d:I> a"},
            "N is the total of S and I",
        ),
        (
            "S' = -β S I\nI' = β S I - (γ + a) I\nR' = γ I\nD' = a I",
            {},
            {"c:S>I I beta", "m:I>R gamma", "m:I>D a"},
            "D only counts",
        ),
    ],
)
def test_the_events_and_what_is_assumed(text, keys, expected, words):
    model = read(text, **keys)
    assert events(model) == expected and words in assumed(model)


def test_a_force_that_saturates_is_shared_among_its_infectors():
    text = "λ = 1 - e^{-a(I + pA)}\nS' = -λS\nI' = λS - γI\nA' = γI - μA"
    model = read(text, "I A")
    assert hivabm.r0(model) == pytest.approx(1000 * 0.01 * (1 + 0.3 / 0.1))
    by_i, by_a = hivabm.scenario(model).equations.coefficients(
        np.array([5.0, 3, 2]), hivabm.scenario(model).vector
    )[:2]
    assert by_a / by_i == pytest.approx(0.3)


def test_imports_are_not_counted_as_infections():
    text = "S' = K - a S I - μ S\nI' = a S I + p μ I - γ I"
    routes = [read(text, **keys).seal().routes for keys in ({}, {"imports": ["I"]})]
    assert [len(own) for own in routes] == [2, 1]


@pytest.mark.slow
def test_a_function_of_time_follows_its_parameters_and_the_years():
    model = read(
        SIR.replace("β", "β (1 + p cos(2 pi t/30))"),
        parameters=VALUES | {"gamma": 0.1, "beta": 0.2},
        time_unit="day",
        years=0.1,
    )
    case = hivabm.scenario(model, years=0.3, set={"p": 0.8}, start_year=2020)

    def slope(t, y):
        new = 0.2 * (1 + 0.8 * np.cos(2 * np.pi * t / 30)) * y[0] * y[1] / 1000
        return [-new, new - 0.1 * y[1]]

    expected = solve_ivp(slope, (0, 0.3 * 365.25), [990, 10], rtol=1e-10).y[:, -1]
    np.testing.assert_allclose(hivabm.solve(case)[["S", "I"]].iloc[-1], expected, rtol=3e-4)
    assert "changes with t, which counts from the start" in assumed(model)


def test_an_imported_model_takes_names_a_network_and_stage_durations():
    theirs = hivabm.scenario("kaur-endemic")
    sides = {
        name: [["S_m", "I_m"], [f"S_{k}", f"I_{k}"]]
        for name, k in (("regular", "f"), ("commercial", "fs"))
    }
    ours = Model.from_equations(
        PAPERS["kaur-endemic"],
        infected=theirs.model.infected,
        parameters=theirs.parameters,
        initial=theirs.initial,
        layers=sides,
        events={"progression": ["b1", "I_f -> A_f", "I_fs to A_fs"], "AIDS death": "d"},
        stages={"AIDS": ["A_m", "A_f", "A_fs"]},
    )
    changes = {
        "network": {"regular": {"partners": 0.5, "duration": 3, "max_partners": 1}},
        "durations": {"progression": {"distribution": "gamma", "shape": 2}},
    }
    found, expected = (
        hivabm.network_ode(hivabm.scenario(own, **changes), [3]) for own in (ours, theirs)
    )
    columns = [*theirs.initial, "events:AIDS death"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-6)
    assert "layer" not in assumed(ours)


@pytest.mark.slow
def test_replacement_keeps_a_group_at_its_size_in_every_run():
    text = "S' = μ - β S I - μ S\nI' = β S I - μ I"
    keys = {"initial": {"S": 0.9, "I": 0.1}, "people": 400, "years": 1}
    fixed, free = (
        run(hivabm.scenario(read(text, **keys, replacement=said)), "counts", 400)["counts"][
            :, 0
        ].sum(axis=1)
        for said in (True, False)
    )
    assert set(fixed) == {400}
    assert_mean((free - 400) ** 2, 400 * (1 - np.exp(-0.2)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SIR.replace("γ I\nR", "γ J\nR"), "line 2: J has no equation and no value"),
        (SIR.replace("γ I\nR", "gama I\nR"), "Did you mean 'gamma'"),
        (SIR.replace("γ I\nR", "(γ I\nR"), "line 2: a bracket is never closed"),
        (SIR.replace("γ I\nR", "γ I +\nR"), "line 2: something is missing"),
        (SIR + "\nsome words", "line 5: `some words` is not an equation or a definition"),
        (SIR + "\nS' = 1", "S has two equations"),
        (SIR + "\nS'' = 1", "first derivative"),
        (SIR + "\nx = y\ny = x + S", "in a circle"),
        (SIR + "\nS_I = 2\nx = βSI", "could be"),
        (SIR + "\nx = 1/μN", "brackets round"),
        (SIR + "\nx = S 2", "no sign"),
        (SIR + "\nx = S/(N - N)", "line 5: in `S/\\(N - N\\)`"),
        (SIR.replace("γ I\nR", "γ I(t - a)\nR"), "has a delay"),
        (
            SIR.replace("γ I\nR", "γ I - K\nR"),
            "line 2, `-K` takes people from I even when it is empty",
        ),
        (SIR.replace("S' = -β", "S' = -a"), "looks like infection, but S does not lose"),
        (SIR.replace("I/N\n", "I/N - a S\n").replace("- γ I", "+ a S - γ I"), "nobody is infected"),
        (
            "S' = -β S B\nI' = β S B - γ I\nB' = a I - μ B",
            "B, which is not in `infected`.*reservoir",
        ),
        ("S' = -β S A\nI' = β S A - γ I\nA' = γ I - μ A", "A, which is not in `infected`"),
        ("S' = μ - μ S - β S I + a S I\nI' = β S I - (μ + a) I + a I^2", "Shares of a population"),
        ("S' = -μ S\nI' = -γ I", "no term takes people"),
        (SIR + "\nx = __import__('os').system('echo')", "no equation and no value"),
        ("S' = -\beta S I", "lost their backslashes"),
    ],
)
def test_a_refusal_points_at_the_fault(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"initial": {"S": 0.99, "I": 0.01}}, "give `people`"),
        ({"counters": ["S"]}, "people leave it"),
        ({"groups": {"some": ["S", "I"]}}, "no group has R"),
        ({"layers": {"x": [["S"], ["R"]]}}, "I infects S, but they meet in none"),
        ({"events": {"x": "S -> R"}}, "fits no"),
        ({"replacement": True}, "needs births that always equal deaths"),
        ({"totals": {"R": ["S", "I"]}}, "R is not the total"),
        ({"time_unit": "fortnight"}, "unknown time_unit"),
        ({"counter": ["R"]}, "Did you mean 'counters'"),
    ],
)
def test_a_key_that_does_not_fit_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        read(SIR, **keys)


@pytest.mark.parametrize(
    "more",
    [
        "x = 9^9^9^9",
        "x = " + "(" * 5000 + "S" + ")" * 5000,
        "x = " + "^".join("S" * 900),
        "x = (((2 S)^999)^999)^999",
        "x = " + "S + " * 30_000 + "S",
        "x = " + "1" * 400,
        "x0 = S + I\n" + "\n".join(f"x{i + 1} = (x{i} + 1)(x{i} + 2)" for i in range(60)),
        "x0 = 2 S\n" + "\n".join(f"x{i + 1} = x{i} x{i}" for i in range(60)),
        "X' = " + " ".join(f"(S + I + {i} R + X)" for i in range(2, 40)),
        "X' = " + "exp(" * 29 + "S + I" + ")" * 29,
    ],
    ids=range(10),
)
def test_what_is_past_a_limit_is_refused(more):
    with pytest.raises(InputError, match=r"limit|too large|needs brackets"):
        read(f"{SIR}\n{more}")


def test_a_wrong_conversion_cannot_run(monkeypatch):
    monkeypatch.setattr("odes.reading.equations.flows.with_decimals", lambda rate: rate * 1.0001)
    with pytest.raises(InputError, match="do not give the equation of S"):
        read(SIR)


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_key_of_the_wrong_kind_works_or_is_named(key):
    refused = 0
    for value in [*WRONG, {"x": 3}, {"N": None}]:
        try:
            Model.from_equations(
                SIR, parameters=VALUES, initial={"S": 99, "I": 1}, **{"infected": "I", key: value}
            )
        except InputError:
            refused += 1
    assert refused > 10


PIECES = [
    *"SIRNβγμpt+-*/^(){}[],='_. \n2",
    "0.5",
    "1e3",
    "exp(",
    "min(",
    r"\frac",
    "dS/dt",
    "SI",
    "\u2082",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES) | st.characters(), max_size=14), st.integers(0, len(SIR)))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_text_gives_a_model_or_a_refusal(pieces, place):
    try:
        model = read(SIR[:place] + "".join(pieces) + SIR[place:])
    except InputError:
        return
    assert any(flow.name == "infection" for flow in model.declaration.flows)


@settings(max_examples=40)
@given(st.data())
def test_events_that_are_written_as_equations_come_back(data):
    """Each has a parameter of its own, so there is only one right reading."""
    healthy, cases = ["S", "V"], ["I", "A"]
    sources = st.sampled_from(healthy + cases)
    moves = data.draw(st.lists(st.tuples(sources, sources | st.just("")), max_size=6))
    moves = [(a, b) for a, b in moves if a != b and not (a in healthy and b in cases)]
    contacts = [("S", "I", "I"), ("V", "A", "A"), ("S", "A", data.draw(st.sampled_from(cases)))]
    sides, expected = dict.fromkeys(healthy + cases, ""), set()
    for k, (source, target, *by) in enumerate([*contacts, *moves]):
        term = data.draw(st.sampled_from([" ", "*", " \u00d7 "])).join(
            data.draw(st.permutations([f"k{k}", source, *by]))
        )
        sides[source] += f" - {term}"
        sides |= {target: f"{sides[target]} + {term}"} if target else {}
        expected.add(
            f"{'c' if by else 'm' if target else 'd'}:{source}>{target} {' '.join([*by, f'k{k}'])}"
        )
    text = "\n".join(f"{name}' ={side}" for name, side in sides.items())
    assert events(read(text, "I A", parameters={f"k{k}": 1 + k for k in range(9)})) == expected


def test_a_file_keeps_pasted_latex_and_takes_greek_keys(tmp_path, as_json):
    text = r"\dot S = -\beta S I" + "\n" + r"\dot I = \beta S I - \nu_1 I"
    lines = ['infected = ["I"]', f'equations = """\n{text}\n"""', "[parameters]", "β = 1/500"]
    (tmp_path / "own.toml").write_text(
        "\n".join([*lines, "ν\u2081 = 1", "[initial]", "S = 999", "I = 1"]), "utf-8"
    )
    shown = as_json("show", tmp_path / "own.toml")
    assert [[e[key] for key in ("kind", "from", "to", "by", "rate")] for e in shown["events"]] == [
        ["contact", "S", "I", "I", "beta"],
        ["departure", "I", None, None, "nu_1"],
    ]
    assert as_json("theory", tmp_path / "own.toml", "--set", "ν1=0.5")["r0"] == pytest.approx(4)


def two_kinds_of_contact(hazard, **layers):
    equations = f"""
    N = S_w + I_w
    S_c' = -({hazard}) S_c I_w/N
    I_c' = ({hazard}) S_c I_w/N
    S_w' = -({hazard}) S_w I_c/N
    I_w' = ({hazard}) S_w I_c/N
    """
    sides = ["clients", "FSWs"]
    return hivabm.Model.from_equations(
        equations,
        infected=["I_c", "I_w"],
        parameters={"a": 2, "b": 3, "k": 0.25},
        initial={"S_c": 30, "S_w": 9, "I_w": 1},
        groups={"clients": ["S_c", "I_c"], "FSWs": ["S_w", "I_w"]},
        layers={
            name: {"sides": sides, "rates": rates} if rates else sides
            for name, rates in layers.items()
        },
    )


@pytest.mark.parametrize(
    ("hazard", "once", "expected"),
    [("a + b", [], (2, 3)), ("a + b", "a", (2, 3)), ("k (a + (1 - k) b)", [], (0.5, 0.5625))],
)
def test_two_layers_of_the_same_people_are_told_apart_by_their_rates(hazard, once, expected):
    case = hivabm.scenario(two_kinds_of_contact(hazard, once=once, regular=["b"]))
    hazards = case.equations.coefficients(case.start, case.vector) * 10
    for layer, value in zip(("once", "regular"), expected, strict=True):
        in_layer = [flow.layer == layer for flow in case.equations.flows]
        assert hazards[in_layer] == pytest.approx([value, value])
    network = {"regular": {"partners": 1, "duration": 1}}
    cases = hivabm.simulate(case, network=network, seed=1).history.infections()
    assert set(zip(cases.layer, cases.contact, strict=True)) == {
        ("once", "casual"),
        ("regular", "partnership"),
    }


@pytest.mark.parametrize(
    ("hazard", "layers", "message"),
    [
        ("a + b", {"once": [], "regular": []}, "rates = "),
        ("a b", {"once": ["a"], "regular": ["b"]}, "both once and regular"),
        ("a + b + k", {"once": ["a"], "regular": ["b"]}, "has no layer's `rates`"),
        ("a + b", {"once": [], "regular": ["k"]}, "in no term|unknown parameter"),
    ],
)
def test_rates_that_do_not_tell_layers_apart_are_refused(hazard, layers, message):
    with pytest.raises(hivabm.InputError, match=message):
        two_kinds_of_contact(hazard, **layers)
