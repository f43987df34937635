"""Every sex worker is given PrEP, and some take it far more than others.

What does the ODE, which knows only mean adherence, get wrong? Every value is assumed.
"""

import statistics
import sys
from pathlib import Path
from typing import Any

import mesa

import hivabm

EFFICACY, MEAN_ADHERENCE = 0.9, 0.6
MEAN_RISK = 1 - EFFICACY * MEAN_ADHERENCE

prep = hivabm.Model("adherence", title="PrEP with unequal adherence", years=30)
turnover = prep.parameter("turnover", 0.1, "1/year", "retirement")
beta = prep.parameter("beta", 0.1, "1/year", "transmission per client")
S_c, I_c = prep.group("clients", "S_c", {"I_c": "HIV"})
S_w, I_w = prep.group("FSWs", "S_w", {"I_w": "HIV"})
prep.departure([S_c, I_c], turnover, "retirement", replaced_by=S_c)
prep.departure([S_w, I_w], turnover, "retirement", replaced_by=S_w)
prep.layer("commercial", [S_c, I_c], [S_w, I_w])
prep.contact(S_c, I_w, into=I_c, hazard=beta / (S_w + I_w), layer="commercial")
prep.contact(S_w, I_c, into=I_w, hazard=MEAN_RISK * beta / (S_w + I_w), layer="commercial")
prep.start({S_c: 1900, I_c: 100, S_w: 180, I_w: 20})


class PersonOnPrEP(hivabm.Person):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.group == "FSWs":
            self.adherence = self.random.betavariate(0.3, 0.2)  # mean 0.6: most are near 0 or 1


class UnequalAdherence(hivabm.HIVModel):
    person_class = PersonOnPrEP
    max_relative_rate = {"infection": 1 / MEAN_RISK}

    def __init__(self, scenario: Any, rng: Any = None) -> None:
        super().__init__(scenario, rng=rng)
        self.adherence = mesa.DataCollector({"adherence of the uninfected": mean_adherence})

    def relative_rate(self, event: Any) -> float:
        if event.name == "infection" and event.person.group == "FSWs":
            return (1 - EFFICACY * event.person.adherence) / MEAN_RISK
        return 1


def mean_adherence(run: hivabm.HIVModel) -> float:
    uninfected = run.agents.select(lambda person: person.compartment == "S_w")
    return statistics.fmean(uninfected.get("adherence"))


out = Path(sys.argv[1] if len(sys.argv) > 1 else "results/prep-adherence")
result = hivabm.compare(prep, model_class=UnequalAdherence, runs=30, points=31, seed=1, out=out)
print(result)

table = result.tables["indicators"].query("year in (0, 10, 30)")
reported = table[table.indicator.str.startswith("reporter:")]
print("\nThose who take least are infected first, so the rest are better protected than the mean:")
print(reported[["year", "indicator", "mean", "low", "high"]].round(3).to_string(index=False))
