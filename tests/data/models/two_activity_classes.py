"""Two activity classes with proportionate mixing, in a population that changes size."""

from hivabm import Model

model = Model("imperial14", years=100)
p = lambda n, v, u="1/year": model.parameter(n, v, u)
g, ch, cl, k = p("g", 0.4, "probability"), p("c_h", 11), p("c_l", 2), p("kappa", 0.1, "probability")
nu, mu, a = p("nu", 0.0833), p("mu", 0.008), p("alpha", 0.0332)
Sh, Ih = model.group("high", "Sh", {"Ih": "HIV"})
Sl, Il = model.group("low", "Sl", {"Il": "HIV"})
Nh, Nl = Sh + Ih, Sl + Il
model.arrival(Sh, g * a * (Nh + Nl))
model.arrival(Sl, (1 - g) * a * (Nh + Nl))
model.departure([Sh, Ih, Sl, Il], mu, "death")
model.departure([Ih, Il], nu, "AIDS death")
model.layer("all", [Sh, Ih, Sl, Il])
for S, I, c in ((Sh, Ih, ch), (Sl, Il, cl)):
    for J, d in ((Ih, ch), (Il, cl)):
        model.contact(S, J, into=I, hazard=k * c * d / (ch * Nh + cl * Nl), layer="all")
model.start({Sh: 396, Ih: 4, Sl: 599, Il: 1})
