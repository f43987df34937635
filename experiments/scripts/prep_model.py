"""A model of your own: clients and FSWs, with PrEP. Every value is assumed, for illustration.

Use the file as a scenario: hivabm compare prep_model.py
"""

from hivabm import Model

model = Model("prep", title="Clients and FSWs, with PrEP", years=40)
turnover = model.parameter("turnover", 0.15, "1/year", "retirement or death")
acts = model.parameter("acts", 20, "1/year", "acts per client")
risk = model.parameter("risk", 0.004, "probability", "transmission per act")
uptake = model.parameter("uptake", 0.1, "1/year", "starting PrEP")
lapse = model.parameter("lapse", 0.5, "1/year", "stopping PrEP")
efficacy = model.parameter("efficacy", 0.9, "probability", "protection on PrEP")

S_c, I_c = model.group("clients", "S_c", {"I_c": "HIV"}, colour="#E69F00")
S_w, P_w, I_w = model.group(
    "FSWs", {"S_w": "susceptible", "P_w": "on PrEP"}, {"I_w": "HIV"}, colour="#D55E00"
)

model.departure([S_c, I_c], turnover, "retirement", replaced_by=S_c)
model.departure([S_w, P_w, I_w], turnover, "retirement", replaced_by=S_w)
model.move(S_w, P_w, uptake, "starting PrEP")
model.move(P_w, S_w, lapse, "stopping PrEP")

hazard = risk * acts / (S_w + P_w + I_w)  # for one client and one FSW
model.layer("commercial", [S_c, I_c], [S_w, P_w, I_w])
model.contact(S_c, I_w, into=I_c, hazard=hazard, layer="commercial")
model.contact(S_w, I_c, into=I_w, hazard=hazard, layer="commercial")
model.contact(P_w, I_c, into=I_w, hazard=(1 - efficacy) * hazard, layer="commercial")

model.start({S_c: 3000, S_w: 170, I_w: 30})
