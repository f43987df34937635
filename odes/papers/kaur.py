"""Kaur, Ghosh and Bhatia (2014), system (1.1), with their second parameter set."""

from odes.model import Model

model = Model(
    "kaur",
    title="Males, females and FSWs, with mass-action incidence",
    source="Kaur, Ghosh and Bhatia 2014, system (1.1)",
)
PAPER = "Kaur et al., section 5"
PAIR = "1/(person year)"
Lambda1 = model.parameter("Lambda1", 200, "people/year", "recruitment of males", PAPER)
Lambda2 = model.parameter("Lambda2", 150, "people/year", "recruitment of females", PAPER)
Lambda3 = model.parameter("Lambda3", 100, "people/year", "recruitment of FSWs", PAPER)
beta1 = model.parameter("beta1", 0.0002, PAIR, "transmission, female to male", PAPER)
beta2 = model.parameter("beta2", 0.0004, PAIR, "transmission, FSW to male", PAPER)
beta3 = model.parameter("beta3", 0.0002, PAIR, "transmission, male to female", PAPER)
beta4 = model.parameter("beta4", 0.0004, PAIR, "transmission, male to FSW", PAPER)
b1 = model.parameter("b1", 0.4, "1/year", "progression of males", PAPER)
b2 = model.parameter("b2", 0.3, "1/year", "progression of females", PAPER)
b3 = model.parameter("b3", 0.5, "1/year", "progression of FSWs", PAPER)
mu = model.parameter("mu", 0.0463, "1/year", "natural death", PAPER)
d = model.parameter("d", 0.123, "1/year", "death from AIDS", PAPER)

S_m, I_m, A_m = model.group("males", "S_m", {"I_m": "HIV", "A_m": "AIDS"}, role="men")
S_f, I_f, A_f = model.group("females", "S_f", {"I_f": "HIV", "A_f": "AIDS"}, role="women")
S_fs, I_fs, A_fs = model.group("FSWs", "S_fs", {"I_fs": "HIV", "A_fs": "AIDS"}, role="sex workers")

for susceptible, infected, aids, recruitment, progression in (
    (S_m, I_m, A_m, Lambda1, b1),
    (S_f, I_f, A_f, Lambda2, b2),
    (S_fs, I_fs, A_fs, Lambda3, b3),
):
    model.arrival(susceptible, recruitment)
    model.move(infected, aids, progression, "progression")
    model.departure([susceptible, infected, aids], mu, "death", role="death")
    model.departure(aids, d, "AIDS death", role="death")

model.layer("regular", [S_m, I_m], [S_f, I_f])
model.layer("commercial", [S_m, I_m], [S_fs, I_fs], role="sex work")
model.contact(S_m, I_f, into=I_m, hazard=beta1, layer="regular")
model.contact(S_m, I_fs, into=I_m, hazard=beta2, layer="commercial")
model.contact(S_f, I_m, into=I_f, hazard=beta3, layer="regular")
model.contact(S_fs, I_m, into=I_fs, hazard=beta4, layer="commercial")

model.start({S_m: 4270, I_m: 50, S_f: 3210, I_f: 30, S_fs: 2110, I_fs: 50})
