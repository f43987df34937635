from hivabm import Model

model = Model("water", years=30)
S, ill, W = model.group("people", "S", {"I": "ill", "W": "water"})
model.move(ill, S, 1, "recovery")
model.arrival(W, 4 * ill)
model.departure(W, 2, "decay")
model.layer("all", [S, ill, W])
model.contact(S, W, into=ill, hazard=0.25 / 1e5, layer="all")
model.start({S: 100000, ill: 1})
