"""Small models of every kind, each with its ODE typed a second time and its closed forms.

In all of them `b` multiplies transmission by contact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

import hivabm


@dataclass(frozen=True, eq=False)
class Animal:
    traits: str  # words that a true reason for withholding may rest on
    make: Callable  # gives the model
    slope: Callable  # of (t, b, *counts), with any change in time
    r0: float | None  # the periodic one, under a season
    changes: dict = field(default_factory=dict)
    campaign: tuple[float, Callable] | None = None  # its year, and what it does to the counts
    network_r0: float | None = None
    threshold: float = 1.0  # the mean-field R0 at which simulated cases start to grow

    def but(self, traits, **fields):
        changes = self.changes | fields.pop("changes", {})
        return replace(self, traits=f"{self.traits} {traits}", changes=changes, **fields)

    def scenario(self):
        return hivabm.scenario(self.make(), **self.changes)

    def has(self, traits):
        return not set(traits.split()).isdisjoint(self.traits.split())


def pasted(equations, initial, infected="I", years=20, **parameters):
    keys = {"infected": infected.split(), "initial": initial, "years": years}
    if "g" in parameters:
        keys["events"] = {"recovery": ["g"]}
    text = equations.replace("; ", "\n")
    return lambda: hivabm.Model.from_equations(text, parameters=parameters, **keys)


def sis(traits, b, people, cases=1, years=20):
    equations = "N = S + I; S' = -b S I/N + g I; I' = b S I/N - g I"
    model = pasted(equations, {"S": people - cases, "I": cases}, years=years, b=b, g=1)
    return Animal(traits, model, sis_slope, r0=b)


def sis_slope(t, b, s, i):
    return i - b * s * i / (s + i), b * s * i / (s + i) - i


def sir(traits, b, people, cases=1, years=30):
    equations = "N = S + I + R; S' = -b S I/N; I' = b S I/N - g I; R' = g I"
    model = pasted(equations, {"S": people - cases, "I": cases, "R": 0}, years=years, b=b, g=1)

    def slope(t, b, s, i, r):
        return -b * s * i / (s + i + r), b * s * i / (s + i + r) - i, i

    return Animal(f"{traits} closed", model, slope, r0=b)


def changing_size(traits, f, season=0):
    wave = f"(1 + {season} cos(2 pi t))" if season else ""
    equations = f"N = S + I; S' = f N - b {wave} S I/N - m S; I' = b {wave} S I/N - (m + a) I"
    model = pasted(equations, {"S": 590, "I": 10}, years=30, b=0.5, f=f, m=0.1, a=0.15)

    def slope(t, b, s, i):
        new = b * (1 + season * math.cos(2 * math.pi * t)) * s * i / (s + i)
        return f * (s + i) - new - 0.1 * s, new - 0.25 * i

    return Animal(f"{traits} changing-size", model, slope, r0=2)


def seasonal(traits, imports=False):
    force = "b (1 + 0.5 cos(2 pi t)) S I/N"
    equations = f"N = S + I; S' = -({force}) + g I; I' = {force} - g I"
    if imports:
        equations = f"N = S + I; S' = -({force}) + g I - 0.01 S; I' = {force} - (g + 0.1) I + 0.5"
    model = pasted(equations, {"S": 297, "I": 3}, years=8, b=1.5, g=1)

    def slope(t, b, s, i):
        change = np.array(sis_slope(t, b * (1 + 0.5 * math.cos(2 * math.pi * t)), s, i))
        return change + imports * np.array([-0.01 * s, 0.5 - 0.1 * i])

    return Animal(f"{traits} season", model, slope, r0=None if imports else 1.5)


def reservoir():
    model = hivabm.Model("water", years=20)
    b = model.parameter("b", 0.8, "1/year")
    s, i, w = model.group("people", "S", {"I": "ill", "W": "water"})
    model.move(i, s, 1, "recovery")
    model.arrival(w, 4 * i)
    model.departure(w, 2, "decay")
    model.layer("all", [s, i, w])
    model.contact(s, w, into=i, hazard=b / (s + i), layer="all")
    model.start({s: 299, i: 1})
    return model


class Careful(hivabm.HIVModel):
    def relative_rate(self, event):
        return 0.8 if event.name == "infection" else 1


def contacts(people, count, years):
    rng = np.random.default_rng(1)
    first = rng.integers(people, size=count)
    second = (first + rng.integers(1, people, size=count)) % people
    edges = zip(first.tolist(), second.tolist(), np.linspace(0, years, count).tolist(), strict=True)
    return {"all": {"edges": list(edges), "time_unit": "year"}}


def lifelong(**layer):
    return {"network": {"all": {"duration": math.inf, **layer}}}


GAMMA = {"durations": {"recovery": {"distribution": "gamma", "shape": 3}}}
BRIEF = {"network": {"all": {"partners": 4, "duration": 0.5}}}
CURE = {"interventions": [{"year": 8, "move": {"from": "I", "to": "S", "share": 0.95}}]}
CURED = 8, lambda s, i: (s + 0.95 * i, 0.05 * i)


def risk_groups():
    return hivabm.Model.from_equations(
        """
        N_i = S_i + I_i + R_i
        S_i' = -b c_i S_i Σ_j c_j I_j / (Σ_j c_j N_j)
        I_i' = b c_i S_i Σ_j c_j I_j / (Σ_j c_j N_j) - g I_i
        R_i' = g I_i
        """,
        indices={"i": ["high", "low"], "j": "i"},
        infected=["I_i"],
        parameters={"b": 0.8, "g": 1, "c": [6, 1]},
        initial={"S": [199, 1800], "I": [1, 0]},
        years=30,
    )


def risk_groups_slope(t, b, *counts):
    (s, i, r), c = np.reshape(counts, (3, 2)), np.array([6, 1])
    new = b * c * s * (c @ i) / (c @ (s + i + r))
    return np.concatenate([-new, new - i, i])


TWO = Animal(
    "two-infections",
    pasted(
        "N = S + X + Y; S' = -b S (0.3 X + 3 Y)/N + 0.1 X + 2 Y; X' = 0.3 b S X/N - 0.1 X; "
        "Y' = 3 b S Y/N - 2 Y",
        {"S": 296, "X": 2, "Y": 2},
        "X Y",
        b=1,
    ),
    lambda t, b, s, x, y: (
        -b * s * (0.3 * x + 3 * y) / (s + x + y) + 0.1 * x + 2 * y,
        0.3 * b * s * x / (s + x + y) - 0.1 * x,
        3 * b * s * y / (s + x + y) - 2 * y,
    ),
    r0=3,
)
LOGISTIC = Animal(
    "logistic",
    pasted(
        "N = S + I; S' = r S (1 - N/K) - b S I; I' = b S I - d I",
        {"S": 250, "I": 3},
        r=0.8,
        K=400,
        b=0.005,
        d=1,
    ),
    lambda t, b, s, i: (0.8 * s * (1 - (s + i) / 400) - b * s * i, b * s * i - i),
    r0=2,
)

ZOO = {
    "closed": sir("", 2, 1000),
    "small": sis("", 1.6, 50, 5),
    "just above 1": sis("", 1.05, 2000, years=60),
    "just below 1": sis("below", 0.95, 2000, years=60),
    "many first cases": sir("", 1.5, 1000, 40),
    "growing": changing_size("", 0.15),
    "shrinking": changing_size("", 0.08),
    "logistic": LOGISTIC,
    "season": seasonal(""),
    "trend": sis("changes", 2, 300, 3).but(
        "",
        changes={"trends": {"g": {0: 1, 20: 2.5}}},
        slope=lambda t, b, s, i: np.array([-1, 1]) * (b * s * i / (s + i) - (1 + 0.075 * t) * i),
    ),
    "late intervention": sir("changes", 2, 1000).but(
        "",
        changes={"interventions": [{"year": 25, "set": {"g": 2}}]},
        slope=lambda t, b, s, i, r: (
            np.array([-1, 1, 0]) * b * s * i / (s + i + r)
            + np.array([0, -1, 1]) * (1 + (t >= 25)) * i
        ),
    ),
    "campaign": sis("changes", 2, 100, 5).but("", changes=CURE, campaign=CURED),
    "imports": Animal(
        "imports",
        pasted(
            "N = S + I; S' = L - b S I/N - m S; I' = b S I/N - d I + j",
            {"S": 300, "I": 0},
            b=0.8,
            L=30,
            m=0.1,
            d=1,
            j=0.5,
        ),
        lambda t, b, s, i: (30 - b * s * i / (s + i) - 0.1 * s, b * s * i / (s + i) - i + 0.5),
        r0=None,
    ),
    "infected births": Animal(
        "births",
        pasted(
            "N = S + I; S' = L - b S I/N - m S; I' = b S I/N + v I - d I",
            {"S": 299, "I": 1},
            b=0.6,
            L=60,
            m=0.2,
            v=0.2,
            d=0.5,
        ),
        lambda t, b, s, i: (60 - b * s * i / (s + i) - 0.2 * s, b * s * i / (s + i) - 0.3 * i),
        r0=1.6,
    ),
    "reservoir": Animal(
        "reservoir births",
        reservoir,
        lambda t, b, s, i, w: (i - b * s * w / (s + i), b * s * w / (s + i) - i, 4 * i - 2 * w),
        r0=math.sqrt(1.6),
    ),
    "corner": Animal(
        "corner",
        pasted(
            "N = S + I; S' = -b S I/N + g I + min(r I, k); I' = b S I/N - g I - min(r I, k)",
            {"S": 199, "I": 1},
            b=2.4,
            g=1,
            r=1,
            k=15,
        ),
        lambda t, b, s, i: np.array([-1, 1]) * (b * s * i / (s + i) - i - min(i, 15)),
        r0=1.2,
    ),
    "two infections": TWO,
    "stage duration": sir("structure", 2, 1000).but("", changes=GAMMA, network_r0=2),
    # R0 is the root of x^2 - 1.8 x - 1.8 T, where T = 4.2 / 5.2 is the chance for a partner.
    "full network": sir("structure", 6, 600, years=10).but(
        "",
        changes=lifelong(partners=1, max_partners=1, casual_share=0.3),
        network_r0=0.9 + math.sqrt(0.81 + 1.8 * 4.2 / 5.2),
        threshold=2.0911,
    ),
    # A new case has two more partners, and infects each with the chance 2/3.
    "degree targets": sir("structure", 6, 1000).but(
        "", changes=lifelong(degrees=[0, 0, 0, 1]), network_r0=4 / 3, threshold=3
    ),
    # A new case has 6 other partners on average, and infects each with the chance 2/7.
    "partners by group": Animal(
        "structure closed",
        risk_groups,
        risk_groups_slope,
        r0=2.4,
        changes=lifelong(partners=3),
        network_r0=12 / 7,
        threshold=1.2,
    ),
    "dated contacts": sir("structure dated", 3, 100, years=10).but(
        "", changes={"network": contacts(100, 20_000, 10)}
    ),
    "subclass": sis("subclass", 2, 60, 3, years=10).but(
        "", changes={"model_class": Careful}, threshold=1.25
    ),
    # The pairs that are most likely to clash.
    "season, stage duration": seasonal("structure").but("", changes=GAMMA),
    "season, network": seasonal("structure").but("", changes=BRIEF, threshold=math.nan),
    "season, shrinking": changing_size("season", 0.08, season=0.5),
    "season, imports": seasonal("imports", imports=True),
    "two infections, network": TWO.but("structure", changes=BRIEF, threshold=math.nan),
    "subclass, campaign": sis("subclass changes", 2, 60, 3, years=12).but(
        "", changes={"model_class": Careful, **CURE}, campaign=CURED
    ),
    "many first cases, below 1": sir("below", 0.8, 1000, 40),
    "rare take-off, large": sis("", 1.03, 100_000, years=400),
    "burning out, births": Animal(
        "",
        pasted(
            "N = S + I + R; S' = L - b S I/N - m S; I' = b S I/N - (g + m) I; R' = g I - m R",
            {"S": 4999, "I": 1, "R": 0},
            years=10,
            b=30.03,
            g=20,
            L=100,
            m=0.02,
        ),
        lambda t, b, s, i, r: (
            100 - b * s * i / (s + i + r) - 0.02 * s,
            b * s * i / (s + i + r) - 20.02 * i,
            20 * i - 0.02 * r,
        ),
        r0=1.5,
    ),
}
