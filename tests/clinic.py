"""The clinic model's ODE and indicators, with a programme, written without the product."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

PROGRAMMES = [
    {"name": "treatment", "year": 2, "ramp": 4, "until": 9, "set": {"tau": 0.9}},
    {"name": "drive", "year": 3, "move": {"from": ["U", "Y"], "to": ["T", "Z"], "share": 0.6}},
    {"name": "drive", "year": 7, "add": {"Y": 40}},
    {"name": "condoms", "year": 5, "until": 8, "set": {"beta": 0.3}},
]
EVERY = ("treatment", "drive", "condoms")
YEARS = np.arange(13.0)
TOTALS = ["infections", "person_years", "at_risk", "birth", "death", "AIDS death", "moving"]
TOTALS += ["starting ART"]


def solution(programmes=EVERY, nu=0.25):
    """By year: the six counts, and the totals as [total, group]."""

    def slope(t, y, year):
        S, U, T, X, Y, Z = y[:6]
        treating = "treatment" in programmes and 2 <= year < 9
        tau = 0.1 + 0.8 * min((t - 2) / 4, 1) * treating
        beta = 0.3 if "condoms" in programmes and 5 <= year < 8 else 0.6
        force, town, port = beta * (U + Y) / y[:6].sum(), S + U + T, X + Y + Z
        return [
            30 - force * S - 0.09 * S,
            0.05 * U + force * S - (0.09 + nu + tau) * U,
            tau * U - 0.09 * T,
            0.05 * S + 0.04 * (Y + Z) - 2 * force * X,
            0.05 * U + 2 * force * X - (0.04 + nu + tau) * Y,
            0.05 * T + tau * Y - 0.04 * Z,
            *(force * S + 0.05 * U, 2 * force * X, town, port, S, X, 30 + 0.05 * U, 0),
            *(0.04 * town, 0.04 * port, nu * U, nu * Y, 0.05 * town, 0, tau * U, tau * Y),
        ]

    rows = [np.array([600.0, 100, 0, 200, 100, 0, *[0] * 16])]
    for span in pairwise(YEARS):
        y = solve_ivp(slope, span, rows[-1], args=span[:1], rtol=1e-11, atol=1e-11).y[:, -1]
        if "drive" in programmes and span[1] == 3:
            y[[2, 5]] += 0.6 * y[[1, 4]]
            y[[1, 4]] *= 0.4
        y[4] += 40 * ("drive" in programmes and span[1] == 7)
        rows.append(y)
    return np.array(rows)[:, :6], np.array(rows)[:, 6:].reshape(-1, 8, 2)


def indicators(programmes=EVERY, nu=0.25):
    """{(indicator, group): its value by year}"""
    counts, totals = solution(programmes, nu)
    found = {}
    for group, own in {"all": [0, 1], "town": [0], "port": [1]}.items():
        healthy, untreated, treated = counts.reshape(-1, 2, 3)[:, own].sum(axis=1).T
        total = dict(zip(TOTALS, totals[:, :, own].sum(axis=2).T, strict=True))
        cases = untreated + treated
        values = {
            "people": healthy + cases,
            "prevalence": cases / (healthy + cases),
            "infections": total["infections"],
            "person_years": total["person_years"],
            "incidence": np.array(
                [np.nan, *np.diff(total["infections"]) / np.diff(total["at_risk"])]
            ),
            "stage:untreated": untreated / cases,
            "stage:on ART": treated / cases,
            **{f"events:{name}": total[name] for name in TOTALS[3:]},
        }
        found |= {(name, group): value for name, value in values.items()}
    return found


def columns(table, column):
    """A table of indicators, in the same form."""
    rows = table[table.year.isin(YEARS)].groupby(["indicator", "group"])
    return {key: own[column].to_numpy() for key, own in rows}
