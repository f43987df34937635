"""The well-mixed ODE, compiled, for the hundred thousand solutions that a fit needs."""

import functools
from typing import NamedTuple

import numpy as np

from abm.compiling.compiler import call, inline, kernel
from abm.compiling.helpers import by_reference
from abm.compiling.terms import INFECTOR, SOURCE, TARGET, TERM, terms_of
from odes.declaration.equations import Equations
from odes.values import Array

SOLVED, NEGATIVE_RATE, TOO_STIFF = range(3)
_MOST_STEPS = 30_000
_RELATIVE, _ABSOLUTE = 1e-5, 1e-9
# Dormand and Prince's pair of orders 5 and 4. The last stage is the next step's first.
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


class _Work(NamedTuple):
    terms: int  # this and the next two are as in `Terms`
    numbers: Array
    flows: Array
    infected: Array  # 1 for the compartments of those who can transmit
    slopes: Array  # [stage, compartment or NOBODY]
    tallied: Array  # [flow, tally]
    paces: Array  # [stage, tally]
    times: Array
    vectors: Array  # [case, stretch, its start or end, parameter]
    counts: Array  # [case, time, compartment and then tally]
    outcomes: Array


@inline
def _slope(w: _Work, case: int, stretch: int, part: float, stage: int) -> bool:
    """At the counts in `numbers`, that far through the stretch. False if a rate is negative."""
    numbers, size, sound = w.numbers, len(w.infected), True
    for j in range(w.vectors.shape[3]):
        first, last = w.vectors[case, stretch, 0, j], w.vectors[case, stretch, 1, j]
        numbers[size + 1 + j] = first + part * (last - first)
    call(w.terms, numbers, 0, 0)
    for i in range(size + 1):
        w.slopes[stage, i] = 0.0
    for j in range(w.paces.shape[1]):
        w.paces[stage, j] = 0.0
    for k in range(len(w.flows)):
        term, source = numbers[w.flows[k, TERM]], w.flows[k, SOURCE]
        rate = term * numbers[source] * numbers[w.flows[k, INFECTOR]]
        w.slopes[stage, source] -= rate
        w.slopes[stage, w.flows[k, TARGET]] += rate
        for j in range(w.paces.shape[1]):
            w.paces[stage, j] += w.tallied[k, j] * rate
        sound &= term > -1e-9
    return sound


@inline
def _solve(w: _Work, case: int) -> int:
    size, step, steps = len(w.infected), 0.05, 0
    for stretch in range(len(w.times) - 1):
        state, length = w.counts[case, stretch + 1], w.times[stretch + 1] - w.times[stretch]
        for i in range(len(state)):
            state[i] = w.counts[case, stretch, i]
        done, first_stage, sound = 0.0, 0, True
        while done < length:
            h, steps = min(step, length - done), steps + 1
            if steps > _MOST_STEPS:
                return TOO_STIFF
            for stage in range(first_stage, 7):
                for i in range(size):
                    rise = 0.0
                    for earlier in range(stage):
                        rise += _STAGES[stage, earlier] * w.slopes[earlier, i]
                    w.numbers[i] = max(state[i] + h * rise, 0.0)
                sound = _slope(w, case, stretch, (done + h * _NODES[stage]) / length, stage)
            worst, first_stage, cases = 1e-10, 1, 1e-200
            for i in range(size):  # a trough far below one case still dates the next outbreak
                cases = min(cases + w.infected[i] * (state[i] + w.numbers[i]), 1.0)
            for i in range(size):
                error = 0.0
                for stage in range(7):
                    error += _ERRORS[stage] * w.slopes[stage, i]
                absolute = _ABSOLUTE * (cases if w.infected[i] else 1.0)
                error = abs(h * error) / (absolute + _RELATIVE * max(state[i], w.numbers[i]))
                worst = max(worst, error) if error < 1e10 else 1e10
            if worst <= 1.0:
                if not sound:
                    return NEGATIVE_RATE
                done = length if h == length - done else done + h
                for i in range(size):
                    state[i], w.slopes[0, i] = w.numbers[i], w.slopes[6, i]
                for j in range(w.paces.shape[1]):
                    for stage in range(6):
                        state[size + j] += h * _STAGES[6, stage] * w.paces[stage, j]
                    w.paces[0, j] = w.paces[6, j]
            if worst > 1.0 or h == step:
                step = h * min(max(0.9 * worst**-0.2, 0.2), 5.0)
    return SOLVED


@kernel
def _solve_all(work: _Work) -> None:
    w = by_reference(work)
    for case in range(len(w.outcomes)):
        w.outcomes[case] = _solve(w, case)


class FastOde:
    def __init__(self, equations: Equations) -> None:
        self._terms, self._room, self._flows = terms_of(equations)
        self._infected = 1.0 * np.isin(np.arange(len(equations.names)), equations.infectors)

    def solve(
        self, starts: Array, times: Array, vectors: Array, tallied: Array
    ) -> tuple[Array, Array]:
        """States as [case, time, entry], and each case's outcome.

        A state is the counts, and then a running total for each column of `tallied`, by flow.

        `vectors` are the parameters at both ends of each stretch between `times`, for each case.
        """
        counts = np.zeros((len(starts), len(times), starts.shape[1]))
        counts[:, 0] = starts
        outcomes, slopes = np.zeros(len(starts), np.int64), np.zeros((7, starts.shape[1] + 1))
        times, vectors, tallied = (np.array(a, float, order="C") for a in (times, vectors, tallied))
        tallies = tallied, np.zeros((7, tallied.shape[1]))
        numbers = np.ones(self._room)
        model = self._terms, numbers, self._flows, self._infected
        _solve_all(_Work(*model, slopes, *tallies, times, vectors, counts, outcomes))
        return counts, outcomes


fast_ode = functools.cache(FastOde)
