"""A closed SIR model that happens to list its immune compartment first."""

from hivabm import Model

model = Model("sir", years=100)
R, S, I = model.group("all", {"R": "immune", "S": "susceptible"}, {"I": "infected"})
model.move(I, R, 1, "recovery")
model.layer("all", [S, I, R])
model.contact(S, I, into=I, hazard=2 / (S + I + R), layer="all")
model.start({S: 900, I: 100})
