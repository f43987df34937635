"""Equations over groups are the same model as those written out by hand."""

import time

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import hivabm
from hivabm import InputError, Model

TEXT = """
N_i = S_i + I_i
{force}
dS_i/dt = μ N_i - λ_i S_i - μ S_i
dI_i/dt = λ_i S_i - μ I_i
"""
FORCE = "λ_i = β c_i Σ_j ρ_ij I_j/N_j"
C, RHO = np.array([25, 1]), np.array([[0.8, 0.2], [0.4, 0.6]])


def read(force=FORCE, indices=None, initial=None, **parameters):
    return Model.from_equations(
        TEXT.format(force=force),
        infected=["I_i"],
        parameters={"beta": 0.02, "mu": 0.1, "c": C.tolist(), "rho": RHO.tolist()} | parameters,
        initial=initial or {"S": [99, 900], "I": [1, 0]},
        indices=indices or {"i": ["high", "low"], "j": "i"},
        years=30,
    )


def assert_is_the_model(model, infected=("I_high", "I_low"), rho=RHO):
    sizes = np.array([100, 900])

    def slope(_, cases):
        return 0.02 * C * (rho @ (cases / sizes)) * (sizes - cases) - 0.1 * cases

    expected = solve_ivp(slope, (0, 30), [1, 0], rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(hivabm.solve(model)[list(infected)].iloc[-1], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "force",
    [
        FORCE,
        r"\lambda_i = \beta c_i \sum_j \rho_{ij} \frac{I_j}{N_j}",
        r"\lambda_{i} = \beta c_{i} \sum_{j=1}^{n} \rho_{i,j} I_{j}/N_{j}",
        r"\lambda_i = \sum\limits_{j=1}^2 \beta c_i \rho_{ij} I_j / N_j",
        "lambda_i = beta*c_i*sum_j(rho_i_j*I_j/N_j)",
        r"\lambda_i = \beta c_i (\rho_{ii} I_i/N_i + \sum_{j \neq i} \rho_{ij} I_j/N_j)",
        r"\lambda_i = \sum_j 2 \beta c_i \rho_{ij} I_j/N_j - \sum_j \beta c_i \rho_{ij} I_j/N_j",
    ],
)
def test_each_way_to_write_a_sum(force):
    assert_is_the_model(read(force))


def test_names_groups_and_what_show_prints():
    model = read()
    assert model.groups == ("high", "low") and model.infected == ("I_high", "I_low")
    assert hivabm.scenario(model).parameters["rho_low_high"] == 0.4
    assert "dI_low/dt = " in hivabm.show(model).text()


@pytest.mark.parametrize(
    "tables",
    [
        {"c": C, "rho": RHO},
        {"c": {"low": 1, "high": 25}},
        {"c": pd.Series([1, 25], ["low", "high"])},
        {"rho": {"high": [0.8, 0.2], "low": {"high": 0.4, "low": 0.6}}},
        {"rho": pd.DataFrame(RHO, ["high", "low"], ["high", "low"])},
    ],
)
def test_each_form_of_a_table(tables):
    assert_is_the_model(read(**tables))


def test_groups_by_number():
    assert_is_the_model(read(indices={"i": 2, "j": "i"}), ["I_1", "I_2"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"c": [25, 1, 3]}, "line 3: c in parameters needs 2 values"),
        ({"rho": [[1, 0], [1]]}, "line 3: rho in parameters needs 2 values for j"),
        ({"initial": {"S": [99], "I": [1, 0]}}, "line 2: S in initial needs 2 values"),
        ({"force": "λ_i = β c_i rho_ij I_j/N_j"}, "line 3: the index j is not on the left"),
        ({"force": "λ_i = β c_i Σ_k rho_ij I_j/N_j"}, "line 3: .* an index in `indices`"),
        ({"force": r"λ_i = β c_i \sum_{j=1}^{i} rho_ij I_j/N_j"}, "line 3: .* the last of the 2"),
        ({"force": "λ_i = β c_i rho_ii I_{i-1}/N_i"}, "line 3: .* arithmetic in its subscript"),
    ],
)
def test_a_fault_names_its_line(changes, words):
    with pytest.raises(InputError, match=words):
        read(**changes)


def test_the_limits_apply_before_anything_is_written_out():
    began = time.process_time()
    with pytest.raises(InputError, match="would pass the limit"):
        read("λ_i = Σ_j Σ_k Σ_l Σ_m I_j I_k I_l I_m", {"i": 100, **dict.fromkeys("jklm", "i")})
    assert time.process_time() - began < 5
