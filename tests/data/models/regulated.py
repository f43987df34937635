"""Mass action holds a growing population in check."""

from hivabm import Model

model = Model("regulated", years=1000)
p = lambda n, v: model.parameter(n, v, "1/year")
L, mu, nu, beta = p("L", 300), p("mu", 0.03), p("nu", 0.1), p("beta", 1e-5)
S, I = model.group("all", "S", {"I": "HIV"})
N = S + I
model.departure([S, I], mu, "death")
model.departure(I, nu, "AIDS death")
model.layer("all", [S, I])
model.arrival(S, p("b", 0.05) * N)
model.contact(S, I, into=I, hazard=beta, layer="all")
model.start({S: 9900, I: 100})
