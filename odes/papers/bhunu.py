"""Bhunu, Mhlanga and Mushayabasa (2014), system (3), with the values of their Table 1."""

from odes import palette
from odes.model import Model

model = Model(
    "bhunu",
    title="In and out of the sex trade, with ART and condoms",
    source="Bhunu, Mhlanga and Mushayabasa 2014, system (3)",
)
PAPER = "Bhunu et al., Table 1"
SHARE = (0, 1)
Lambda = model.parameter("Lambda", 348_000, "people/year", "recruitment", PAPER)
mu = model.parameter("mu", 0.02, "1/year", "natural death", PAPER)
nu = model.parameter("nu", 0.34, "1/year", "death from AIDS", PAPER)
beta_p = model.parameter("beta_p", 0.025, "1/year", "entering the trade", PAPER)
beta_c = model.parameter("beta_c", 0.025, "1/year", "contacts x risk per contact", PAPER)
gamma_p = model.parameter("gamma_p", 0.5, "1/year", "leaving the trade", PAPER)
gamma_s = model.parameter("gamma_s", 0.5, "1/year", "leaving the trade with AIDS", PAPER)
rho_n = model.parameter("rho_n", 0.1, "1/year", "progression outside the trade", PAPER)
rho_p = model.parameter("rho_p", 0.1, "1/year", "progression in the trade", PAPER)
kappa = model.parameter("kappa", 1.25, "ratio", "risk in the trade", PAPER)
theta_h = model.parameter("theta_h", 1.02, "ratio", "infectiousness with AIDS", PAPER)
phi_t = model.parameter("phi_t", 0.4, "ratio", "infectiousness on ART", PAPER, valid=SHARE)
tau = model.parameter("tau", 0.5, "ratio", "AIDS mortality on ART", PAPER, valid=SHARE)
alpha = model.parameter("alpha", 0.33, "1/year", "starting ART")
sigma = model.parameter("sigma", 0.5, "ratio", "entering the trade with AIDS", valid=SHARE)
epsilon = model.parameter("epsilon", 0.2, "probability", "protection by condoms")

S_n, I_h, A_h, A_ht = model.group(
    "outside the trade",
    "S_n",
    {"I_h": "HIV", "A_h": "AIDS", "A_ht": "on ART"},
    colour=palette.GENERAL,
)
S_p, I_hp, A_hp = model.group(
    "in the trade", "S_p", {"I_hp": "HIV", "A_hp": "AIDS"}, role="sex workers"
)
everyone = [S_n, I_h, A_h, A_ht, S_p, I_hp, A_hp]

model.arrival(S_n, Lambda)
for outside, inside, entering, leaving in (
    (S_n, S_p, beta_p, gamma_p),
    (I_h, I_hp, beta_p, gamma_p),
    (A_h, A_hp, sigma * beta_p, gamma_s),
):
    model.move(outside, inside, entering, "entering the trade")
    model.move(inside, outside, leaving, "leaving the trade")
model.move(I_h, A_h, rho_n, "progression")
model.move(I_hp, A_hp, rho_p, "progression")
model.move([A_h, A_hp], A_ht, alpha, "treatment")
model.departure(everyone, mu, "death", role="death")
model.departure([A_h, A_hp], nu, "AIDS death", role="death")
model.departure(A_ht, tau * nu, "AIDS death", role="death")

model.layer("all", everyone)
for susceptible, infected, risk in ((S_n, I_h, 1), (S_p, I_hp, kappa)):
    hazard = (1 - epsilon) * risk * beta_c / sum(everyone)
    model.contact(susceptible, [I_h, I_hp], into=infected, hazard=hazard, layer="all")
    model.contact(susceptible, [A_h, A_hp], into=infected, hazard=theta_h * hazard, layer="all")
    model.contact(susceptible, A_ht, into=infected, hazard=phi_t * hazard, layer="all")

model.start(
    {S_n: 3_000_000, I_h: 300_000, A_h: 1000, S_p: 500_000, I_hp: 200_000, A_hp: 1000},
    assumed=False,
)
