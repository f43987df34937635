"""A paper's analysis: bifurcations, minor outbreaks, the usual figures, and LaTeX."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from scipy import optimize, special

import hivabm
from tests.helpers import SEED, Z, closed_sir, codes, sis, slow

LEAKY = hivabm.Model.from_equations(
    """
    N = S + I + V
    S' = m N - b S I/N + g I - (m + phi) S
    I' = b (S + sigma V) I/N - (m + g) I
    V' = phi S - sigma b V I/N - m V
    """,
    infected=["I"],
    parameters={"b": 20, "g": 3, "m": 0.05, "phi": 2, "sigma": 0.1},
    initial={"S": 900, "I": 10, "V": 90},
)


def leaky_polynomial(b):
    """Its roots are the endemic prevalences (Kribs-Zaleta and Velasco-Hernandez, 2000)."""
    g, m, phi, sigma = 3, 0.05, 2, 0.1
    i = np.polynomial.Polynomial([0, 1])
    return b * (1 - i) * (sigma * b * i + m + sigma * phi) - (m + g) * (sigma * b * i + m + phi)


def test_a_backward_bifurcation_is_exact():
    result = hivabm.bifurcation(LEAKY, {"b": (10, 30)}, runs=0)
    (fold,) = result["folds"]
    exact = optimize.brentq(
        lambda b: np.ptp(leaky_polynomial(b).roots().real) - 1e-9, 15, 16, xtol=1e-12
    )
    assert (result["direction"], result["threshold"]) == ("backward", pytest.approx(25.01))
    assert (fold["value"], fold["r0"]) == pytest.approx((exact, exact / 25.01), rel=1e-7)
    table = result.tables["branches"]
    for row in table[(table.branch > 0) & table.event.isna()].itertuples():
        assert row.prevalence == pytest.approx(leaky_polynomial(row.value).roots()[int(row.stable)])
    healthy = table[(table.branch == 0) & table.event.isna()]
    assert (healthy.stable == (healthy.value < 25.01)).all() and not healthy.prevalence.any()


@pytest.mark.parametrize("vary", [{"b": (17, 22)}, {"r0": (0.7, 0.9)}, {"g": (2.5, 3.5)}])
def test_both_branches_are_found_between_the_fold_and_the_threshold(vary):
    result = hivabm.bifurcation(LEAKY, vary, runs=0)
    endemic = result.tables["branches"].query("branch > 0").groupby("stable").value
    assert endemic.agg(["min", "max"]).to_numpy() == pytest.approx(np.array([*vary.values()] * 2))
    assert (result["direction"], result["folds"]) == ("backward", [])


def test_a_sweep_points_to_the_other_branch():
    assert "lasts_below_one" in codes(hivabm.sweep(LEAKY, {"b": (10, 30, 3)}))
    assert "lasts_below_one" not in codes(hivabm.sweep(sis(), {"beta": (0.5, 2, 4)}))


def test_the_onset_of_oscillation_is_marked():
    """SIRS, with immunity in eight stages. The characteristic equation is known in closed form."""
    stages, gamma, rate = 8, 20, 8
    lines = [
        f"S' = {rate} R{stages} - b S I/1000",
        f"I' = b S I/1000 - {gamma} I",
        f"R1' = {gamma} I - {rate} R1",
    ]
    lines += [f"R{k}' = {rate} R{k - 1} - {rate} R{k}" for k in range(2, stages + 1)]
    options = {"infected": ["I"], "parameters": {"b": 30}, "initial": {"S": 990, "I": 10}}
    result = hivabm.bifurcation(
        hivabm.Model.from_equations("\n".join(lines), **options), {"b": (10, 60)}, runs=0
    )
    for each in result["oscillations"]:
        x, force = (
            2j * np.pi / each["period"],
            (each["value"] - gamma) / (1 + gamma * stages / rate),
        )
        assert abs(x + force * (1 + gamma * (1 - (rate / (x + rate)) ** stages) / x)) < 1e-6
    onset, end = (each["value"] for each in result["oscillations"])
    endemic = result.tables["branches"].query("branch > 0 and event.isna()")
    assert (endemic.stable != endemic.value.between(onset, end)).all()
    assert result["direction"] == "forward" and "Hopf" in str(result)


def test_survivors_follow_the_quasi_stationary_law(tmp_path):
    case = sis(30, 10, years=12)
    result = hivabm.bifurcation(case, {"beta": (0.8, 2)}, runs=3000, seed=SEED, out=tmp_path)
    row, ill = result.tables["simulated"].iloc[6], np.arange(31)
    up, down = row.value * ill * (30 - ill) / 30, ill
    rates, vectors = np.linalg.eig(
        (np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down))[1:, 1:].T
    )
    law, error = (
        vectors[:, rates.real.argmax()].real,
        (row.prevalence_high - row.prevalence_low) / 4,
    )
    assert abs(row.prevalence - ill[1:] @ law / law.sum() / 30) < Z * error
    assert abs(row.prevalence - (1 - 1 / row.value)) > Z * error
    again = hivabm.bifurcation(case, out=tmp_path, resume=True, vary={"beta": (0.8, 2)})
    assert again.tables["simulated"].equals(result.tables["simulated"])
    assert "backward" not in str(hivabm.load(tmp_path))


def test_models_with_no_threshold_or_no_endemic_state():
    imports = sis().model.extend("imports")
    imports.arrival("I", 1)
    imports.arrival("S", 9)
    imports.departure(["S", "I"], 0.1, "death")
    result = hivabm.bifurcation(imports, {"beta": (0.5, 3)}, runs=0)
    assert result["direction"] is None and result.tables["branches"].stable.all()
    assert "There is no threshold" in str(result)
    assert hivabm.bifurcation(closed_sir(), runs=0)["direction"] is None


def within_error(estimate, value):
    return abs(estimate["mean"] - value) < Z * (estimate["high"] - estimate["low"]) / 3.92


def test_minor_outbreaks_of_sis():
    result = hivabm.extinction(sis(10_000, 1, years=40), runs=40_000, seed=SEED)
    cases, years = (result["minor_outbreak"][key] for key in ("cases", "years"))
    assert (cases["theory"], years["theory"]) == pytest.approx((2, np.log(2)), rel=1e-5)
    assert within_error(cases, 2) and not within_error(cases, 2.12)
    assert within_error(years, np.log(2)) and not within_error(years, 0.73)
    sizes, lengths = result.tables["minor_sizes"], result.tables["minor_lengths"]
    n = sizes["from"]
    catalan = special.comb(2 * n - 2, n - 1) / n
    np.testing.assert_allclose(sizes.theory, catalan * (1 / 3) ** (n - 1) * (2 / 3) ** n, 1e-5)
    by_then = 2 * np.expm1(lengths.below) / (2 * np.exp(lengths.below) - 1)
    np.testing.assert_allclose(lengths.theory.cumsum(), by_then, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("kaur-endemic", {"index": "I_f"}),
        ("kaur-endemic", {"index": "I_m", "r0": 1, "years": 10, "scale": 20}),
        slow("bridge", {"index": "I_c", "scale": 10, "r0": 0.6}),
    ],
)
def test_minor_outbreaks_with_several_kinds_of_case(name, options):
    minor = hivabm.extinction(name, runs=6000, seed=SEED, **options)["minor_outbreak"]
    for estimate in (minor["cases"], minor["years"]):
        assert within_error(estimate, estimate["theory"])
        assert not within_error(estimate, 1.3 * estimate["theory"])


def test_a_closed_population_has_two_peaks():
    result = hivabm.extinction(closed_sir(2, 2000, 1).change(years=60), runs=3000, seed=SEED)
    minor, major = result["minor_outbreak"], result["major_outbreak"]
    assert result["probability"] == 1 and minor["runs"] + major["runs"] == 3000
    assert abs(minor["runs"] - 1500) < Z * np.sqrt(750) and within_error(minor["cases"], 2)
    assert major["cases"]["mean"] == pytest.approx(0.7968 * 2000, rel=0.003)
    shares = result.tables["final_size"].share
    assert shares[0] > 0.45 and not shares[5:18].any() and shares.sum() == pytest.approx(1)
    assert {"minor_outbreaks", "final_size"} <= set(result.figures)


def test_counts_and_a_phase_plane_are_drawn_from_a_stored_result(tmp_path):
    hivabm.compare("shah", runs=3, scale=0.05, engine="counts", seed=1, out=tmp_path)
    result = hivabm.load(tmp_path)
    axes = result.plot("phase", x="A", y="H_n").axes[0]
    assert axes.get_xlabel().startswith("$A$") and axes.get_ylabel().startswith("$H_{n}$")
    first = result.runs.query("run == 0")
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), first[["A", "H_n"]])
    rest = hivabm.endemic(hivabm.scenario("shah", scale=0.05)).counts
    assert axes.lines[-1].get_xydata()[0] == pytest.approx([rest.A, rest.H_n])
    assert len(result.plot("counts").axes) == 6
    with pytest.raises(hivabm.InputError, match="unknown compartment"):
        result.plot(x="Z")
    assert len(hivabm.theory("kaur-endemic").plot("counts", group="FSWs").axes) == 3


def test_contours_of_r0_are_smooth_and_labelled():
    result = hivabm.sweep(sis(), {"beta": (0.5, 4, 3), "recovery": (0.5, 2, 3)}, outcome="r0")
    axes = result.plot().axes[0]
    (contours,) = axes.collections
    beta, recovery = contours.get_paths()[list(contours.levels).index(1)].vertices.T
    np.testing.assert_allclose(beta, recovery, rtol=1e-3)
    assert "1" in [text.get_text() for text in axes.texts] and axes.get_xlabel().startswith(
        r"$\beta$"
    )


HOSTILE = "50% & $x_1$ #{\\input{/etc/passwd}} ~^ <é> β ü 中 [a]"


def hostile():
    model = hivabm.Model("hostile", title=HOSTILE, years=2)
    rate = model.parameter("beta_long_name", 2, HOSTILE, HOSTILE, HOSTILE)
    S, ill = model.group(HOSTILE, "S", {"I_x": HOSTILE})
    model.move(ill, S, 1, HOSTILE)
    model.layer(HOSTILE, [S, ill])
    model.contact(S, ill, into=ill, hazard=rate / (S + ill), layer=HOSTILE)
    model.start({S: 90, ill: 10})
    return model


def test_users_text_stays_text_in_latex():
    for text in (hivabm.show(hostile()).latex(), hivabm.theory(hostile()).latex()):
        assert text.isascii() and "\\input" not in text
        assert r"50\% \& \$x\_1\$ \#\{\textbackslash{}input" in text


@pytest.mark.slow
@pytest.mark.system
def test_latex_compiles(tmp_path, command):
    if not shutil.which("pdflatex") and not os.environ.get("CI"):
        pytest.skip("it needs pdflatex")
    quickly = {"runs": 4, "seed": 1, "engine": "counts"}
    documents = [
        command(verb, name, "--latex")[1]
        for verb in ("show", "theory")
        for name in ("kaur-endemic", "bridge-art")
    ]
    documents += [study(hostile()).latex() for study in (hivabm.show, hivabm.theory)]
    for study in (hivabm.compare, hivabm.extinction, hivabm.attribute, hivabm.bifurcation):
        documents.append(study(hostile(), **quickly).latex())
    documents.append(hivabm.reproduce("bhunu", **quickly).latex())
    for text in documents:
        (tmp_path / "main.tex").write_text(text)
        options = "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape"
        done = subprocess.run(
            ["pdflatex", *options, "main.tex"], cwd=tmp_path, capture_output=True, check=False
        )
        assert done.returncode == 0, done.stdout[-1500:]
