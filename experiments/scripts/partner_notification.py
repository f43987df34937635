"""When someone is diagnosed, test their partners of the last two years. What does that avert?

An ODE does not know who anyone's partners are. Every value is assumed.
"""

import sys
from pathlib import Path
from typing import Any

import hivabm

LOOK_BACK, REACHED = 2.0, 0.7  # years; the share of partners who are found and tested

model = hivabm.Model("notification", title="Partner notification", years=20)
S_c, I_c, T_c = model.group("clients", "S_c", {"I_c": "undiagnosed", "T_c": "treated"})
S_w, I_w, T_w = model.group("FSWs", "S_w", {"I_w": "undiagnosed", "T_w": "treated"})
model.departure([S_c, I_c, T_c], 0.1, "retirement", replaced_by=S_c)
model.departure([S_w, I_w, T_w], 0.1, "retirement", replaced_by=S_w)
model.move(I_c, T_c, 0.1, "diagnosis")
model.move(I_w, T_w, 0.1, "diagnosis")
model.layer("commercial", [S_c, I_c, T_c], [S_w, I_w, T_w])
model.contact(S_c, I_w, into=I_c, hazard=0.2 / (S_w + I_w + T_w), layer="commercial")
model.contact(S_w, I_c, into=I_w, hazard=0.2 / (S_w + I_w + T_w), layer="commercial")
model.start({S_c: 950, I_c: 50, S_w: 180, I_w: 20})
usual = hivabm.scenario(model, network={"commercial": {"partners": 1, "duration": 1}})
TREATED = {"I_c": "T_c", "I_w": "T_w"}


class Notifying(hivabm.HIVModel):
    def on_event(self, event: Any) -> None:
        if event.name != "diagnosis":
            return
        for partner in event.person.partners("commercial", since=self.year - LOOK_BACK):
            is_case = partner.left_at is None and partner.compartment in TREATED
            if is_case and self.random.random() < REACHED:
                partner.move_to(TREATED[partner.compartment], event="notification")


out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/partner-notification")
result = hivabm.impact(usual, model_class=Notifying, against=usual, runs=30, seed=1, out=out)
print(result)
