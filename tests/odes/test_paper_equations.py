"""Each paper's equations, typed a second time from the paper, against the derived ODE."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import experiments


def kaur(x, p):
    to_m = p.beta1 * x.S_m * x.I_f + p.beta2 * x.S_m * x.I_fs
    return {
        "S_m": p.Lambda1 - to_m - p.mu * x.S_m,
        "I_m": to_m - (p.b1 + p.mu) * x.I_m,
        "A_m": p.b1 * x.I_m - (p.mu + p.d) * x.A_m,
        "S_f": p.Lambda2 - p.beta3 * x.S_f * x.I_m - p.mu * x.S_f,
        "I_f": p.beta3 * x.S_f * x.I_m - (p.b2 + p.mu) * x.I_f,
        "A_f": p.b2 * x.I_f - (p.mu + p.d) * x.A_f,
        "S_fs": p.Lambda3 - p.beta4 * x.S_fs * x.I_m - p.mu * x.S_fs,
        "I_fs": p.beta4 * x.S_fs * x.I_m - (p.b3 + p.mu) * x.I_fs,
        "A_fs": p.b3 * x.I_fs - (p.mu + p.d) * x.A_fs,
    }


def rahman(people, p):
    x = SimpleNamespace(**{name: count / 1000 for name, count in vars(people).items()})
    to_m = p.beta1 * p.c1 * x.M1 * x.F2 + p.beta1 * p.c2 * x.M1 * x.FS2
    thousands = {
        "M1": p.lambda1 - to_m - p.mu1 * x.M1,
        "M2": to_m - (p.omega1 + p.n1 + p.mu1) * x.M2,
        "M3": p.n1 * x.M2 - (p.mu + p.mu1) * x.M3,
        "F1": p.lambda2 - p.beta2 * p.c3 * x.F1 * x.M2 - p.mu2 * x.F1,
        "F2": p.beta2 * p.c3 * x.F1 * x.M2 - (p.omega2 + p.n2 + p.mu2) * x.F2,
        "F3": p.n2 * x.F2 - (p.mu + p.mu2) * x.F3,
        "FS1": p.lambda3 - p.beta2 * p.c4 * x.FS1 * x.M2 - p.mu3 * x.FS1,
        "FS2": p.beta2 * p.c4 * x.FS1 * x.M2 - (p.omega3 + p.n3 + p.mu3) * x.FS2,
        "FS3": p.n3 * x.FS2 - (p.mu + p.mu3) * x.FS3,
    }
    return {name: 1000 * change for name, change in thousands.items()}


def shah(x, p):
    N = x.S + x.H_n + x.L_n + x.H_a + x.L_a + x.A
    high = p.beta1 * p.c1 * x.S * x.H_n / N + p.beta3 * p.c3 * x.S * x.H_a / N
    low = p.beta2 * p.c2 * x.S * x.L_n / N
    return {
        "S": p.B - high - low - p.mu * x.S,
        "H_n": high - (p.mu + p.alpha + p.sigma1) * x.H_n,
        "L_n": low - (p.mu + p.alpha + p.sigma2) * x.L_n,
        "H_a": p.sigma1 * x.H_n - (p.mu + p.alpha) * x.H_a,
        "L_a": p.sigma2 * x.L_n - (p.mu + p.alpha) * x.L_a,
        "A": p.alpha * (x.H_n + x.L_n + x.H_a + x.L_a) - (p.mu + p.delta) * x.A,
    }


def bhunu(x, p):
    carriers = x.I_h + x.I_hp + p.theta_h * (x.A_h + x.A_hp) + p.phi_t * x.A_ht
    force = (1 - p.epsilon) * p.beta_c * carriers / sum(vars(x).values())
    joining, untreated = p.sigma * p.beta_p * x.A_h, p.mu + p.nu + p.alpha
    return {
        "S_n": p.Lambda - force * x.S_n - (p.beta_p + p.mu) * x.S_n + p.gamma_p * x.S_p,
        "I_h": force * x.S_n - p.beta_p * x.I_h - (p.mu + p.rho_n) * x.I_h + p.gamma_p * x.I_hp,
        "A_h": p.rho_n * x.I_h - joining - untreated * x.A_h + p.gamma_s * x.A_hp,
        "S_p": p.beta_p * x.S_n - p.kappa * force * x.S_p - (p.mu + p.gamma_p) * x.S_p,
        "I_hp": p.beta_p * x.I_h + p.kappa * force * x.S_p - (p.mu + p.rho_p + p.gamma_p) * x.I_hp,
        "A_hp": joining + p.rho_p * x.I_hp - (untreated + p.gamma_s) * x.A_hp,
        "A_ht": p.alpha * x.A_h + p.alpha * x.A_hp - (p.mu + p.tau * p.nu) * x.A_ht,
    }


def voulgarelis_variable(x, p):
    N_c, N_sw = x.S_c + x.I_c, x.S_sw + x.I_sw
    lambda_c, lambda_sw = p.beta_fm * p.C_c * x.I_sw / N_sw, p.beta_mf * p.C_sw * x.I_c / N_c
    return {
        "S_c": p.K_c * N_c - lambda_c * x.S_c - (p.mu + p.delta_c) * x.S_c,
        "I_c": lambda_c * x.S_c - (p.mu + p.gamma + p.delta_c) * x.I_c,
        "S_sw": p.K_sw * N_sw - lambda_sw * x.S_sw - (p.mu + p.delta_sw) * x.S_sw,
        "I_sw": lambda_sw * x.S_sw - (p.mu + p.gamma + p.delta_sw) * x.I_sw,
    }


def voulgarelis_constant(x, p):
    tied = {"gamma": 0, "K_c": p.mu + p.delta_c, "K_sw": p.mu + p.delta_sw}
    return voulgarelis_variable(x, SimpleNamespace(**vars(p), **tied))


def bridge(x, p):
    N_c, N_f, N_sw, men = (
        x.S_c + x.I_c,
        x.S_f + x.I_f,
        x.S_sw + x.I_sw,
        x.S_m + x.I_m + x.S_c + x.I_c,
    )
    commercial, regular = p.C_c * N_c * (1 - p.epsilon), p.C_f * N_f
    at_home = regular * p.beta_fm * x.I_f / N_f / men
    new = {
        "m": at_home * x.S_m,
        "c": at_home * x.S_c + commercial * p.beta_fm * x.S_c / N_c * x.I_sw / N_sw,
        "f": regular * p.beta_mf * x.S_f / N_f * (x.I_m + x.I_c) / men,
        "sw": commercial * p.beta_mf * x.S_sw / N_sw * x.I_c / N_c,
    }
    v, change = vars(x), {}
    for g, infections in new.items():
        change[f"S_{g}"] = vars(p).get(f"Lambda_{g}", 0) - infections - p.mu * v[f"S_{g}"]
        change[f"I_{g}"] = infections - (p.mu + p.rho) * v[f"I_{g}"]
        change[f"A_{g}"] = p.rho * v[f"I_{g}"] - (p.mu + p.d) * v[f"A_{g}"]
    for a, b, joining, retiring in (
        ("m", "c", p.eta_c, p.delta_c),
        ("f", "sw", p.eta_sw, p.delta_sw),
    ):
        for stage in "SI":
            net = joining * v[f"{stage}_{a}"] - retiring * v[f"{stage}_{b}"]
            change[f"{stage}_{a}"] -= net
            change[f"{stage}_{b}"] += net
    return change


TYPED_AGAIN = {
    "kaur-endemic": kaur,
    "rahman-endemic": rahman,
    "shah": shah,
    "bhunu-endemic": bhunu,
    "voulgarelis-constant": voulgarelis_constant,
    "voulgarelis-variable": voulgarelis_variable,
    "bridge": bridge,
}


@pytest.mark.parametrize("name", TYPED_AGAIN)
@settings(max_examples=30)
@given(data=st.data())
def test_derived_ode_matches_the_paper(name, data):
    base = experiments.scenario(name)
    values = {key: data.draw(st.floats(0.001, 1), label=key) for key in base.parameters}
    state = {key: data.draw(st.integers(1, 10_000), label=key) for key in base.initial}
    case = base.change(set=values, init=state)
    expected = TYPED_AGAIN[name](SimpleNamespace(**state), SimpleNamespace(**values))
    derived = case.equations.drift(case.start, case.vector)
    np.testing.assert_allclose(derived, [expected[key] for key in state], rtol=1e-9, atol=1e-6)
