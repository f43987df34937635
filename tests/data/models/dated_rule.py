"""SIS that would last for decades, but a subclass cures half of the cases yearly from 2003."""

from hivabm import HIVModel, Model

model = Model("dated-rule", years=30)
S, I = model.group("people", "S", {"I": "ill"})
model.move(I, S, 1, "recovery")
model.layer("all", [S, I])
model.contact(S, I, into=I, hazard=1.5 / (S + I), layer="all")
model.start({S: 40, I: 20})


class model_class(HIVModel):
    def step(self):
        super().step()
        if self.year >= 2003:
            for person in list(self.agents):
                if person.infected and self.random.random() < 0.5:
                    person.move_to("S")
