"""SIS in two activity classes, with hundreds of generations in the horizon."""

from hivabm import Model

model = Model("qmod", years=25)
p = lambda n, v, **k: model.parameter(n, v, "1/year", **k)
cm, cl, rho, nu, Q = (
    p("c_mean", 2),
    p("c_low", 1.4),
    p("rho", 0.75),
    p("nu", 6),
    p("Q", 0, valid=(-0.45, 1)),
)
Sh, Ih = model.group("high", "Sh", {"Ih": "infected"})
Sl, Il = model.group("low", "Sl", {"Il": "infected"})
Nh, Nl = Sh + Ih, Sl + Il
ch = (cm * (Nh + Nl) - cl * Nl) / Nh
ghh = (ch * Nh + Q * cl * Nl) / (ch * Nh + cl * Nl)
ghl = (1 - ghh) * ch * Nh / (cl * Nl)
model.move(Ih, Sh, nu, "recovery")
model.move(Il, Sl, nu, "recovery")
model.layer("all", [Sh, Ih, Sl, Il])
for S, J, I, h in (
    (Sh, Ih, Ih, ch * ghh / Nh),
    (Sh, Il, Ih, ch * (1 - ghh) / Nl),
    (Sl, Ih, Il, cl * ghl / Nh),
    (Sl, Il, Il, cl * (1 - ghl) / Nl),
):
    model.contact(S, J, into=I, hazard=rho * h, layer="all")
model.start({Sh: 399999, Ih: 1, Sl: 19599999, Il: 1})
