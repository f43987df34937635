"""SIS with a leaky, waning vaccine, which has a backward bifurcation."""

from hivabm import Model

model = Model("kribs", years=50)
p = lambda n, v: model.parameter(n, v, "1/year")
beta, c, mu, phi, th, sg = (
    p("beta", 6),
    p("c", 1),
    p("mu", 0.01),
    p("phi", 0.5),
    p("theta", 0.01),
    p("sigma", 0.05),
)
S, V, I = model.group("all", {"S": "susceptible", "V": "vaccinated"}, {"I": "infected"})
N = S + V + I
model.departure([S, V, I], mu, "death", replaced_by=S)
model.move(S, V, phi, "vaccination")
model.move(V, S, th, "waning")
model.move(I, S, c, "recovery")
model.layer("all", [S, V, I])
model.contact(S, I, into=I, hazard=beta / N, layer="all")
model.contact(V, I, into=I, hazard=sg * beta / N, layer="all")
model.start({S: 2000, I: 7000, V: 1000})
