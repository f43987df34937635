"""Entrants in proportion to the whole population are split between two groups."""

from hivabm import Model

model = Model("split", years=300)
p = lambda n, v, u="1/year": model.parameter(n, v, u)
g, beta, mu = p("g", 0.4, "probability"), p("beta", 0.2), p("mu", 0.05)
S, I = model.group("at risk", "S", {"I": "HIV"})
(P,) = model.group("not at risk", "P")
N = S + I + P
model.arrival(S, g * mu * N)
model.arrival(P, (1 - g) * mu * N)
model.departure([S, I, P], mu, "death")
model.layer("all", [S, I, P])
model.contact(S, I, into=I, hazard=beta / N, layer="all")
model.start({S: 3900, I: 100, P: 6000})
