"""This project's own model, in which clients link sex work to everyone else. For illustration."""

from odes.model import Model

model = Model("bridge", title="Males, clients, females and FSWs", source="this project")
VOULGARELIS = "Voulgarelis, section 3.3"
RAHMAN = "Rahman, section III.A"
Lambda_m = model.parameter("Lambda_m", 200, "people/year", "recruitment of males")
Lambda_f = model.parameter("Lambda_f", 200, "people/year", "recruitment of females")
mu = model.parameter("mu", 0.02, "1/year", "natural death")
rho = model.parameter("rho", 0.1, "1/year", "progression", RAHMAN)
d = model.parameter("d", 0.6, "1/year", "death from AIDS", RAHMAN)
eta_c = model.parameter("eta_c", 0.02, "1/year", "becoming a client")
delta_c = model.parameter("delta_c", 0.14, "1/year", "retirement of clients", VOULGARELIS)
eta_sw = model.parameter("eta_sw", 0.0012, "1/year", "entering sex work")
delta_sw = model.parameter("delta_sw", 0.17, "1/year", "retirement of FSWs", VOULGARELIS)
beta_fm = model.parameter("beta_fm", 0.006, "probability", "risk to a man, per act", VOULGARELIS)
beta_mf = model.parameter("beta_mf", 0.006, "probability", "risk to a woman, per act", VOULGARELIS)
C_c = model.parameter("C_c", 24.8, "1/year", "commercial acts per client", VOULGARELIS)
C_f = model.parameter("C_f", 10, "1/year", "regular acts per female")
epsilon = model.parameter("epsilon", 0.5, "probability", "protection in commercial acts")

S_m, I_m, A_m = model.group("males", "S_m", {"I_m": "HIV", "A_m": "AIDS"}, role="men")
S_c, I_c, A_c = model.group("clients", "S_c", {"I_c": "HIV", "A_c": "AIDS"}, role="clients")
S_f, I_f, A_f = model.group("females", "S_f", {"I_f": "HIV", "A_f": "AIDS"}, role="women")
S_sw, I_sw, A_sw = model.group("FSWs", "S_sw", {"I_sw": "HIV", "A_sw": "AIDS"}, role="sex workers")

model.arrival(S_m, Lambda_m)
model.arrival(S_f, Lambda_f)
for susceptible, infected, aids in (
    (S_m, I_m, A_m),
    (S_c, I_c, A_c),
    (S_f, I_f, A_f),
    (S_sw, I_sw, A_sw),
):
    model.move(infected, aids, rho, "progression")
    model.departure([susceptible, infected, aids], mu, "death", role="death")
    model.departure(aids, d, "AIDS death", role="death")
for male, client, female, worker in ((S_m, S_c, S_f, S_sw), (I_m, I_c, I_f, I_sw)):
    model.move(male, client, eta_c, "becoming a client")
    model.move(client, male, delta_c, "retirement")
    model.move(female, worker, eta_sw, "entering sex work")
    model.move(worker, female, delta_sw, "retirement")

regular_acts = C_f / (S_m + I_m + S_c + I_c)
model.layer("regular", [S_m, I_m, S_c, I_c], [S_f, I_f])
model.contact(S_m, I_f, into=I_m, hazard=beta_fm * regular_acts, layer="regular")
model.contact(S_c, I_f, into=I_c, hazard=beta_fm * regular_acts, layer="regular")
model.contact(S_f, [I_m, I_c], into=I_f, hazard=beta_mf * regular_acts, layer="regular")

unprotected_acts = (1 - epsilon) * C_c / (S_sw + I_sw)
model.layer("commercial", [S_c, I_c], [S_sw, I_sw], role="sex work")
model.contact(S_c, I_sw, into=I_c, hazard=beta_fm * unprotected_acts, layer="commercial")
model.contact(S_sw, I_c, into=I_sw, hazard=beta_mf * unprotected_acts, layer="commercial")

model.start({S_m: 8889, S_c: 1051, I_c: 60, S_f: 9937, S_sw: 48, I_sw: 15})
