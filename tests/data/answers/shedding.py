from hivabm import Model

model = Model("water", years=30)
S, I, W = model.group("people", "S", {"I": "ill", "W": "water"})
model.move(I, S, 1, "recovery")
model.arrival(W, 4 * I)
model.departure(W, 2, "decay")
model.layer("all", [S, I, W])
model.contact(S, W, into=I, hazard=0.25 / 1e5, layer="all")
model.start({S: 100000, I: 1})
