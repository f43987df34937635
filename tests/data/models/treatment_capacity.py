"""Treatment is min(k I, K) a year in all."""

from sympy import Min

from hivabm import Model

model = Model("capacity", years=100)
p = lambda n, v: model.parameter(n, v, "1/year")
L, mu, nu, beta = p("L", 300), p("mu", 0.03), p("nu", 0.1), p("beta", 0.3)
S, I = model.group("all", "S", {"I": "HIV"})
N = S + I
model.departure([S, I], mu, "death")
model.departure(I, nu, "AIDS death")
model.layer("all", [S, I])
model.arrival(S, L)
model.contact(S, I, into=I, hazard=beta / N, layer="all")
model.move(I, S, Min(p("k", 0.3), p("K", 50) / I), "treatment")
model.start({S: 9900, I: 100})
