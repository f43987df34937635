"""Incidence beta S (I / N)^2."""

from hivabm import Model

model = Model("power_incidence", years=100)
p = lambda n, v: model.parameter(n, v, "1/year")
L, mu, nu, beta = p("L", 300), p("mu", 0.03), p("nu", 0.1), p("beta", 2)
S, I = model.group("all", "S", {"I": "HIV"})
N = S + I
model.departure([S, I], mu, "death")
model.departure(I, nu, "AIDS death")
model.layer("all", [S, I])
model.arrival(S, L)
model.contact(S, I, into=I, hazard=beta * I / N**2, layer="all")
model.start({S: 7000, I: 3000})
