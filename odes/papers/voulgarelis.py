"""Voulgarelis's clients and FSWs: `constant` is (3.7)-(3.10) and `variable` is (3.1)-(3.4)."""

from odes.model import Model

PAPER = "Voulgarelis, section 3.3"


def _declare(model: Model, *, fixed_size: bool) -> Model:
    mu = model.parameter("mu", 0.02, "1/year", "natural death", PAPER)
    delta_c = model.parameter("delta_c", 0.14, "1/year", "retirement of clients", PAPER)
    delta_sw = model.parameter("delta_sw", 0.17, "1/year", "retirement of FSWs", PAPER)
    C_c = model.parameter("C_c", 24.8, "1/year", "acts per client", PAPER)
    C_sw = model.parameter("C_sw", 438.48, "1/year", "acts per FSW", PAPER)
    beta_fm = model.parameter("beta_fm", 0.006, "probability", "risk to a man, per act", PAPER)
    beta_mf = model.parameter("beta_mf", 0.006, "probability", "risk to a woman, per act", PAPER)

    S_c, I_c = model.group("clients", "S_c", {"I_c": "HIV"}, role="clients")
    S_sw, I_sw = model.group("FSWs", "S_sw", {"I_sw": "HIV"}, role="sex workers")
    N_c, N_sw = S_c + I_c, S_sw + I_sw

    for susceptible, infected, retirement in ((S_c, I_c, delta_c), (S_sw, I_sw, delta_sw)):
        # Independent arrivals at the same mean rate would let the group's size wander.
        newcomer = susceptible if fixed_size else None
        model.departure([susceptible, infected], mu, "death", role="death", replaced_by=newcomer)
        model.departure([susceptible, infected], retirement, "retirement", replaced_by=newcomer)
    if not fixed_size:
        gamma = model.parameter("gamma", 0.1, "1/year", "death from HIV", PAPER)
        K_c = model.parameter("K_c", 0.16, "1/year", "recruitment per client", PAPER)
        K_sw = model.parameter("K_sw", 0.19, "1/year", "recruitment per FSW", PAPER)
        model.departure([I_c, I_sw], gamma, "HIV death", role="death")
        model.arrival(S_c, K_c * N_c)
        model.arrival(S_sw, K_sw * N_sw)

    model.layer("commercial", [S_c, I_c], [S_sw, I_sw], role="sex work")
    model.contact(S_c, I_sw, into=I_c, hazard=beta_fm * C_c / N_sw, layer="commercial")
    model.contact(S_sw, I_c, into=I_sw, hazard=beta_mf * C_sw / N_c, layer="commercial")

    # 17,681 clients balance the acts of 1,000 FSWs, by (3.5).
    model.start({S_c: 17_681, S_sw: 950, I_sw: 50})
    return model


constant = _declare(
    Model(
        "voulgarelis-constant",
        title="Clients and FSWs, in groups of fixed size",
        source="Voulgarelis, UCL CoMPLEX report, (3.7)-(3.10)",
        years=60,
    ),
    fixed_size=True,
)
variable = _declare(
    Model(
        "voulgarelis-variable",
        title="Clients and FSWs, with deaths from HIV",
        source="Voulgarelis, UCL CoMPLEX report, (3.1)-(3.4)",
        years=30,
    ),
    fixed_size=False,
)
