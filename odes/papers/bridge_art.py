"""The bridge with an acute stage, ART and condoms: this project's own, as a start for fitting."""

from odes.model import Model

model = Model(
    "bridge-art", title="The bridge, with an acute stage and ART", source="this project", years=45
)
VOULGARELIS, RAHMAN = "Voulgarelis, section 3.3", "Rahman, section III.A"
BOILY = "Boily et al. 2009"
Lambda_m = model.parameter("Lambda_m", 600, "people/year", "recruitment of males")
Lambda_f = model.parameter("Lambda_f", 600, "people/year", "recruitment of females")
mu = model.parameter("mu", 0.03, "1/year", "death or ageing out")
sigma = model.parameter("sigma", 4, "1/year", "end of acute infection")
rho = model.parameter("rho", 0.1, "1/year", "progression", RAHMAN)
d = model.parameter("d", 0.6, "1/year", "death from AIDS", RAHMAN)
tau = model.parameter("tau", 0, "1/year", "starting ART")
omega = model.parameter("omega", 0.05, "1/year", "stopping ART")
eta_c = model.parameter("eta_c", 0.04, "1/year", "becoming a client")
delta_c = model.parameter("delta_c", 0.14, "1/year", "retirement of clients", VOULGARELIS)
eta_sw = model.parameter("eta_sw", 0.002, "1/year", "entering sex work")
delta_sw = model.parameter("delta_sw", 0.17, "1/year", "retirement of FSWs", VOULGARELIS)
beta_fm = model.parameter("beta_fm", 0.0038, "probability", "risk to a man, per act", BOILY)
beta_mf = model.parameter("beta_mf", 0.003, "probability", "risk to a woman, per act", BOILY)
k = model.parameter("k", 9.2, "factor", "infectiousness when acute", BOILY)
e_T = model.parameter("e_T", 0.96, "probability", "protection by ART", "Cohen et al. 2011")
e_C = model.parameter("e_C", 0.8, "probability", "protection by condoms", "Weller and Davis 2002")
epsilon = model.parameter("epsilon", 0.05, "probability", "condom use in commercial acts")
C_c = model.parameter("C_c", 24.8, "1/year", "commercial acts per client", VOULGARELIS)
C_f = model.parameter("C_f", 10, "1/year", "regular acts per female")

STAGES = {"E": "acute", "I": "chronic", "T": "on ART", "A": "AIDS"}
males, clients, females, workers = groups = [
    model.group(
        name, f"S_{tag}", {f"{key}_{tag}": stage for key, stage in STAGES.items()}, role=role
    )
    for name, tag, role in (
        ("males", "m", "men"),
        ("clients", "c", "clients"),
        ("females", "f", "women"),
        ("FSWs", "sw", "sex workers"),
    )
]

model.arrival(males[0], Lambda_m)
model.arrival(females[0], Lambda_f)
for group in groups:
    _, acute, chronic, treated, aids = group
    model.move(acute, chronic, sigma, "end of acute infection")
    model.move(chronic, aids, rho, "progression")
    model.move([chronic, aids], treated, tau, "starting ART")
    model.move(treated, chronic, omega, "stopping ART")
    model.departure(group, mu, "death", role="death")
    model.departure(aids, d, "AIDS death", role="death")

# People with AIDS have no contacts, and stay in their group.
males, clients, females, workers = (group[:-1] for group in groups)
for male, client, female, worker in zip(males, clients, females, workers, strict=True):
    model.move(male, client, eta_c, "becoming a client")
    model.move(client, male, delta_c, "retirement")
    model.move(female, worker, eta_sw, "entering sex work")
    model.move(worker, female, delta_sw, "retirement")

model.layer("regular", males + clients, females)
model.layer("commercial", clients, workers, role="sex work")
regular_acts = C_f / sum(males + clients)
unprotected_acts = (1 - e_C * epsilon) * C_c / sum(workers)
for layer, men, women, acts in (
    ("regular", males, females, regular_acts),
    ("regular", clients, females, regular_acts),
    ("commercial", clients, workers, unprotected_acts),
):
    for at_risk, others, risk in ((men, women, beta_fm), (women, men, beta_mf)):
        for infector, weight in zip(others[1:], (k, 1, 1 - e_T), strict=True):
            model.contact(
                at_risk[0], infector, into=at_risk[1], hazard=weight * risk * acts, layer=layer
            )

model.start({"S_m": 16_190, "S_c": 3800, "I_c": 10, "S_f": 19_800, "S_sw": 195, "I_sw": 5})
