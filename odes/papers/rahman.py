"""Rahman (2023), system (1), for Delhi. Parameters are as printed, in thousands of people."""

from odes.model import Model

model = Model(
    "rahman",
    title="Males, females and FSWs in Delhi, with withdrawal",
    source="Rahman 2023, system (1)",
)
PAPER = "Rahman, Table I"
TEXT = "Rahman, section III.A"
CONTACTS = "1/(thousand people year)"
lambda1 = model.parameter("lambda1", 92.58, "thousands/year", "recruitment of males", PAPER)
lambda2 = model.parameter("lambda2", 69.95, "thousands/year", "recruitment of females", PAPER)
lambda3 = model.parameter("lambda3", 0.595, "thousands/year", "recruitment of FSWs", PAPER)
mu1 = model.parameter("mu1", 0.0178, "1/year", "natural death of males", TEXT)
mu2 = model.parameter("mu2", 0.017, "1/year", "natural death of females", TEXT)
mu3 = model.parameter("mu3", 0.017, "1/year", "natural death of FSWs", TEXT)
mu = model.parameter("mu", 0.6, "1/year", "death from AIDS (20 months)", TEXT)
beta1 = model.parameter("beta1", 0.00155, "probability", "transmission to a man, per act", PAPER)
beta2 = model.parameter("beta2", 0.00105, "probability", "transmission to a woman, per act", PAPER)
n1 = model.parameter("n1", 0.1, "1/year", "progression of males", PAPER)
n2 = model.parameter("n2", 0.1, "1/year", "progression of females", PAPER)
n3 = model.parameter("n3", 0.1, "1/year", "progression of FSWs", PAPER)
omega1 = model.parameter("omega1", 0, "1/year", "withdrawal of infected males", PAPER)
omega2 = model.parameter("omega2", 0, "1/year", "withdrawal of infected females", PAPER)
omega3 = model.parameter("omega3", 0, "1/year", "withdrawal of infected FSWs", PAPER)
c1 = model.parameter("c1", 0.1, CONTACTS, "contact, female to male", PAPER)
c2 = model.parameter("c2", 1.44, CONTACTS, "contact, FSW to male", PAPER)
c3 = model.parameter("c3", 0.079, CONTACTS, "contact, male to female", PAPER)
c4 = model.parameter("c4", 0.00969, CONTACTS, "contact, male to FSW", PAPER)

M1, M2, M3 = model.group("males", "M1", {"M2": "HIV", "M3": "AIDS"}, role="men")
F1, F2, F3 = model.group("females", "F1", {"F2": "HIV", "F3": "AIDS"}, role="women")
FS1, FS2, FS3 = model.group("FSWs", "FS1", {"FS2": "HIV", "FS3": "AIDS"}, role="sex workers")

for susceptible, infected, aids, recruitment, death, progression, withdrawal in (
    (M1, M2, M3, lambda1, mu1, n1, omega1),
    (F1, F2, F3, lambda2, mu2, n2, omega2),
    (FS1, FS2, FS3, lambda3, mu3, n3, omega3),
):
    model.arrival(susceptible, 1000 * recruitment)
    model.move(infected, aids, progression, "progression")
    model.departure([susceptible, infected, aids], death, "death", role="death")
    model.departure(infected, withdrawal, "withdrawal")
    model.departure(aids, mu, "AIDS death", role="death")

model.layer("regular", [M1, M2], [F1, F2])
model.layer("commercial", [M1, M2], [FS1, FS2], role="sex work")
model.contact(M1, F2, into=M2, hazard=beta1 * c1 / 1000, layer="regular")
model.contact(M1, FS2, into=M2, hazard=beta1 * c2 / 1000, layer="commercial")
model.contact(F1, M2, into=F2, hazard=beta2 * c3 / 1000, layer="regular")
model.contact(FS1, M2, into=FS2, hazard=beta2 * c4 / 1000, layer="commercial")

model.start(
    {M1: 5_201_000, M2: 16_830, F1: 4_115_000, F2: 8_896, FS1: 35_000, FS2: 2_334}, assumed=False
)
