"""How fast single runs close in on the ODE as the population grows."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import odes
from abm.shared.batch import Batch
from abm.shared.limits import Load, expected_size, most_people
from experiments.estimates import Estimate, Moments, resampled_means
from experiments.inputs.scenarios import Source
from experiments.results.charts import BLACK, Chart, Panel, chart, group_colour
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.references import PAIRS, PAPER, own_ode, prevalences
from odes import InputError, Scenario, values
from odes.theory.ode import output_times, path
from odes.values import Array

_ENOUGH = 50  # people in the smallest group, and first cases, for noise to be near its limit law


def read_scales(scales: Sequence[float] | None, purpose: str) -> list[float] | None:
    if scales is None:
        return None
    listed = [scales] if np.isscalar(scales) else values.listed(scales, "scales")
    checked = sorted({values.number(scale, "scales", above=True) for scale in listed})
    if len(checked) < 2:
        raise InputError(f"{purpose} needs at least two different scales, as in --scales 1,4,16.")
    return checked


@repeatable
def converge(
    scenario: Source,
    *,
    scales: Sequence[float] | None = None,
    runs: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """The RMS prevalence error of single runs at each scale, and its log-log slope.

    With a network or stage durations, the error is from the pair ODE.
    By default there are five scales, over three decades if the engine can afford it.
    """
    with Study("converge", scenario, options) as study:
        subject = study.scenario
        if not subject.spec.start[subject.spec.equations.infected].any():
            raise InputError("nobody is infected at the start, so there is no error to measure.")
        usual = 32 if study.engine == "counts" else 16
        count = study.runs(runs, usual, least=2)
        factors = study.setting(
            "scales", read_scales(scales, "a slope"), _default_scales(study, usual)
        )
        cases = [subject.change(scale=factor) for factor in factors]
        people = np.array([case.spec.people for case in cases], dtype=float)
        if not all(case.spec.start[case.spec.equations.infected].any() for case in cases):
            raise InputError(f"at scale {factors[0]:g} nobody is infected; use larger scales.")
        if people[0] == people[-1]:
            raise InputError("these scales round to the same population; spread them further.")
        study.begin([Load(expected_size(case), count) for case in cases])

        times, equations = output_times(subject), subject.spec.equations
        references = [own_ode(case, times) for case in cases]
        missing = next((r.reason for r in references if r.solution is None), "")
        solutions = [
            prevalences(case, odes.solve(case, times) if missing else reference.solution)
            for case, reference in zip(cases, references, strict=True)
        ]
        against = PAIRS if subject.spec.beyond_ode and not missing else PAPER
        biases = [Moments() for _ in cases]

        def squared_errors(position: int, batch: Batch) -> Array:
            counts = batch.series[:, :, : len(equations.names)]
            gaps = equations.prevalence(counts) - solutions[position]
            biases[position].add(gaps)
            by_group = Moments((gaps**2).transpose(1, 0, 2)).mean
            return np.column_stack([Moments(by_group.T).mean, by_group])

        ensembles = [
            study.ensemble(f"scale{i}", case, count, times) for i, case in enumerate(cases)
        ]
        errors = study.gather(ensembles, squared_errors)
        slope = fit_slope(people, [error[:, 0] for error in errors], study.seed)
        rows = []
        for factor, size, error in zip(factors, people, errors, strict=True):
            rms = np.sqrt(np.maximum(Moments(error).estimate(), 0))
            for group, estimate in zip(["all groups", *equations.groups], rms.T, strict=True):
                row = {"scale": factor, "people": size, "group": group}
                rows.append(row | Estimate(*estimate).columns("rms_error"))
        table = pd.DataFrame(rows)
        overall = table[:: len(equations.groups) + 1].drop(columns="group").reset_index(drop=True)
        floor = _floor(biases, people) if subject.spec.beyond_ode or subject.spec.subclass else None
        answer = Answer(
            "Convergence",
            summary={
                "slope": slope.value,
                "slope_ci": [slope.low, slope.high],
                "runs": count,
                "scales": factors,
                "errors": overall.to_dict("records"),
                "against": "network_ode" if against == PAIRS else "ode",
                "floor": floor,
            },
            findings=_findings(slope, people, count, against, floor) + [missing] * bool(missing),
            tables={"errors": overall, "by_group": table},
            shown={"errors": "RMS error in prevalence"},
            charts=[_chart(subject, overall, table, against)] if np.isfinite(slope.value) else [],
        )
        return study.finish(answer)


def _floor(gaps: list[Moments], people: Array) -> float | None:
    """The error that no larger population would remove, if that is most of what is left.

    All runs share such an error, and it is the same at the two largest sizes. The bias of a small
    population is shared too, but falls as one over its size.
    """
    smaller, largest = gaps[-2:]
    shared = np.nanmean(largest.mean**2 - largest.se**2)
    whole = np.nanmean(largest.mean**2 + largest.sd**2 - largest.se**2)
    growth = people[-1] / people[-2]
    # Richardson's extrapolation of the mean gap to an infinite population, less its own noise.
    limit = (growth * largest.mean - smaller.mean) / (growth - 1)
    noise = ((growth * largest.se) ** 2 + smaller.se**2) / (growth - 1) ** 2
    lasting = np.nanmean(limit**2 - noise)
    clear = shared > max(whole / 2, 3 * np.nanmean(largest.se**2))
    return float(np.sqrt(min(shared, lasting))) if clear and lasting > shared / 2 else None


def _default_scales(study: Study, runs: int) -> list[float]:
    subject, equations = study.scenario, study.scenario.spec.equations
    sizes = path(subject, output_times(subject), rtol=1e-6).counts @ equations.members.T
    smallest = max(sizes[:, sizes[0] > 0].min(), sizes[0][sizes[0] > 0].min() / 100)
    cases = subject.spec.start[equations.infected].sum()
    low = _ENOUGH / min(smallest, cases) if subject.spec.scale == 1 else 1.0
    size = expected_size(subject)
    affordable = study.affordable(60) / (1.5 * runs * size.work(study.engine))
    high = min(1000 * low, affordable, most_people(study.engine) / (4 * size.people))
    if study.engine == "counts":
        high = max(high, min(1000 * low, 5 * affordable))
    low = max(min(low, high / 16), min(low, 5 / cases))
    return [
        float(f"{scale:.2g}")
        for scale in float(f"{low:.2g}") * np.geomspace(1, max(high / low, 4), 5)
    ]


def fit_slope(people: Array, squared_errors: list[Array], seed: int) -> Estimate:
    """Least squares of log RMS error on log size; the interval resamples the runs."""
    means = np.array([errors.mean() for errors in squared_errors])
    if not (means > 1e-24).all():
        return Estimate(np.nan, np.nan, np.nan)
    rng = np.random.default_rng(seed)
    draws = np.array([resampled_means(errors, rng) for errors in squared_errors])
    slope = np.polyfit(np.log(people), np.log(means) / 2, 1)[0]
    floor = np.array([errors.min() for errors in squared_errors])[:, None] + 1e-300
    slopes = np.polyfit(np.log(people), np.log(np.maximum(draws, floor)) / 2, 1)[0]
    margin = stdtrit(2 * (len(squared_errors[0]) - 1), 0.975) * slopes.std(ddof=1)
    return Estimate(slope, slope - margin, slope + margin)


def _findings(
    slope: Estimate, people: Array, runs: int, against: str, floor: float | None
) -> list[str]:
    if np.isnan(slope.value):
        return ["The runs do not stray from the ODE at all, so there is no slope."]
    lines = [
        f"The log-log slope of RMS error against population is {slope.words('.3f')}, from "
        f"{people[0]:,.0f} to {people[-1]:,.0f} people with {runs:,} runs at each size."
    ]
    if against == PAIRS:
        lines.append("The error is measured from the pair ODE, an approximation for the network.")
    if floor is not None:
        lines.append(
            f"It has reached a floor of roughly {floor:.2g}: most of the gap from {against} is "
            "shared by all runs, and does not fall with size."
        )
    elif slope.low <= -0.5 <= slope.high:
        lines.append("That fits -1/2, the central limit theorem's slope for single runs.")
    else:
        lines.append(
            "The interval misses -1/2, the slope for large populations, and the cause is unknown. "
            "Chance does that one time in 20: try another seed, and then larger --scales."
        )
    return lines


def _chart(scenario: Scenario, overall: pd.DataFrame, table: pd.DataFrame, against: str) -> Chart:
    axes = {"xscale": "log", "yscale": "log"}
    panel = Panel("", "Starting population (people)", "RMS error in prevalence (share)", **axes)
    for group in scenario.model.groups:
        rows, colour = table[table.group == group], group_colour(scenario, group)
        panel.line(rows.people, rows.rms_error, group, colour)
    low, high = overall.rms_error_low, overall.rms_error_high
    panel.points(overall.people, overall.rms_error, "all groups, 95% CI", BLACK, low, high)
    if against == PAIRS or not scenario.spec.beyond_ode:
        level = np.exp(np.log(overall.rms_error * overall.people**0.5).mean())
        panel.theory(overall.people, level / overall.people**0.5, "slope -1/2")
    caption = f"The root mean square, over runs and times, of a single run's gap from {against}."
    return chart("convergence", scenario.title, caption, [panel])
