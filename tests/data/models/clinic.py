"""Two groups, treatment, infected births and replacement. `tests/clinic.py` types its ODE again."""

from hivabm import Model

model = Model("clinic", years=12)
beta = model.parameter("beta", 0.6, "1/year")
tau = model.parameter("tau", 0.1, "1/year")
nu = model.parameter("nu", 0.25, "1/year")

S, U, T = town = model.group("town", "S", {"U": "untreated", "T": "on ART"})
X, Y, Z = port = model.group("port", "X", {"Y": "untreated", "Z": "on ART"})
N = sum(town) + sum(port)

model.arrival(S, 30, "birth")
model.arrival(U, 0.05 * U, "birth")
model.departure(town, 0.04, "death")
model.departure(port, 0.04, "death", replaced_by=X)
model.departure([U, Y], nu, "AIDS death")
for here, there in zip(town, port, strict=True):
    model.move(here, there, 0.05, "moving")
model.move(U, T, tau, "starting ART")
model.move(Y, Z, tau, "starting ART")

model.layer("all", [*town, *port])
model.contact(S, [U, Y], into=U, hazard=beta / N, layer="all")
model.contact(X, [U, Y], into=Y, hazard=2 * beta / N, layer="all")
model.start({S: 600, U: 100, X: 200, Y: 100})
