"""Force of infection 1 - (1 - beta I / N)^10, divided by I to make it per pair."""

from hivabm import Model

model = Model("binomial_foi", years=100)
p = lambda n, v: model.parameter(n, v, "1/year")
L, mu, nu, beta = p("L", 300), p("mu", 0.03), p("nu", 0.1), p("beta", 0.03)
S, I = model.group("all", "S", {"I": "HIV"})
N = S + I
model.departure([S, I], mu, "death")
model.departure(I, nu, "AIDS death")
model.layer("all", [S, I])
model.arrival(S, L)
model.contact(S, I, into=I, hazard=(1 - (1 - beta * I / N) ** 10) / I, layer="all")
model.start({S: 9900, I: 100})
