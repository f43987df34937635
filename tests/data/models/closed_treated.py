"""A closed population in which everyone infected ends up treated for life."""

from hivabm import Model

model = Model("closed", years=100)
S, I, T = model.group("all", "S", {"I": "infectious", "T": "treated"})
model.move(I, T, 1, "treatment")
model.layer("all", [S, I, T])
model.contact(S, I, into=I, hazard=2 / (S + I + T), layer="all")
model.start({S: 990, I: 10})
