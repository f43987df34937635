"""The same well-mixed processes in rebop, and in two time-stepped Mesa models."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import mesa
import rebop

from odes import Scenario
from odes.declaration.parts import NOBODY


def in_rebop(scenario: Scenario, steps: int = 100) -> Callable[[int], Any]:
    """For mass-action models. Reactions with the same effect are merged, to rebop's advantage."""
    equations = scenario.equations
    reactions: dict[tuple[tuple[int, ...], tuple[int, ...]], float] = {}
    rates = equations.coefficients(scenario.start, scenario.vector)
    for flow, rate in zip(equations.flows, rates, strict=True):
        products = tuple(i for i in (flow.target, flow.infector) if i != NOBODY)
        reactions[flow.actors, products] = reactions.get((flow.actors, products), 0) + rate
    system = rebop.Gillespie()
    for sides, rate in reactions.items():
        system.add_reaction(rate, *([equations.names[i] for i in side] for side in sides))
    start = dict(scenario.initial)
    return lambda seed: system.run(start, scenario.years, steps, rng=seed, sparse=True)


class PlainPerson(mesa.Agent):
    """Kaur's model as it is usually first written: each agent works out its own monthly chances."""

    def __init__(self, model: "PlainModel", group: str, stage: str) -> None:
        super().__init__(model)
        self.group, self.stage = group, stage

    def happens(self, rate: float) -> bool:
        return self.random.random() < 1 - math.exp(-rate / 12)

    def step(self) -> None:
        model = self.model
        if self.happens(model.death + (model.aids_death if self.stage == "A" else 0)):
            self.remove()
        elif self.stage == "S" and self.happens(model.force[self.group]):
            self.stage = "I"
        elif self.stage == "I" and self.happens(model.progression[self.group]):
            self.stage = "A"


class PlainModel(mesa.Model):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(rng=1)
        self.values = p = scenario.parameters
        self.death, self.aids_death = p["mu"], p["d"]
        self.progression = {"m": p["b1"], "f": p["b2"], "fs": p["b3"]}
        for name, count in scenario.initial.items():
            stage, group = name.split("_")
            PlainPerson.create_agents(self, count, group, stage)

    def step(self) -> None:
        p, ill = self.values, Counter(a.group for a in self.agents if a.stage == "I")
        self.force = {
            "m": p["beta1"] * ill["f"] + p["beta2"] * ill["fs"],
            "f": p["beta3"] * ill["m"],
            "fs": p["beta4"] * ill["m"],
        }
        self.agents.shuffle_do("step")
        for group, rate in (("m", "Lambda1"), ("f", "Lambda2"), ("fs", "Lambda3")):
            PlainPerson.create_agents(self, self.rng.poisson(p[rate] / 12), group, "S")


class TunedPerson(mesa.Agent):
    def __init__(self, model: "TunedModel", compartment: int) -> None:
        super().__init__(model)
        self.compartment = compartment
        model.counts[compartment] += 1

    def step(self) -> None:
        for chance, target in self.model.chances[self.compartment]:
            if self.random.random() < chance:
                self.model.counts[self.compartment] -= 1
                if target == NOBODY:
                    self.remove()
                else:
                    self.compartment = target
                    self.model.counts[target] += 1
                return


class TunedModel(mesa.Model):
    """A tuned stepper: the chances are worked out once a month for all the agents."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(rng=1)
        self.case, self.counts = scenario, 0 * scenario.start
        self.chances: list[list[tuple[float, int]]] = []
        for compartment, count in enumerate(scenario.initial.values()):
            TunedPerson.create_agents(self, count, compartment)

    def step(self) -> None:
        equations = self.case.equations
        hazards: list[dict[int, float]] = [{} for _ in self.counts]
        for flow, rate in zip(
            equations.flows, equations.rates(self.counts, self.case.vector), strict=True
        ):
            if flow.source == NOBODY:
                TunedPerson.create_agents(self, self.rng.poisson(rate / 12), flow.target)
            elif rate:
                each = hazards[flow.source]
                each[flow.target] = each.get(flow.target, 0) + rate / self.counts[flow.source]
        self.chances = [[(-math.expm1(-h / 12), to) for to, h in each.items()] for each in hazards]
        self.agents.shuffle_do("step")


def stepped_monthly(kind: type[mesa.Model], scenario: Scenario) -> None:
    model = kind(scenario)
    for _ in range(round(12 * scenario.years)):
        model.step()
