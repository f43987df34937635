"""The posterior with the surveys held against the ODE, or the theory that refines it."""

from functools import partial

import numpy as np

from abm.shared.batch import Tick
from experiments.running.study import Study
from experiments.studies.fit.problem import Problem
from experiments.studies.fit.record import MOST_MISFIT, Chains
from experiments.studies.fit.sampler import CHUNK, Sampler, seed_of
from odes import InputError
from odes.theory.interface import theory_for
from odes.values import Array

_LEAST_STEPS, _MOST_STEPS, _ROUNDS = 1000, 8000, 8


def sampler_of(study: Study, problem: Problem, name: str = "chain") -> Sampler:
    return Sampler(study, name, problem.likelihood, len(problem.priors))


def _refined(problem: Problem, quantiles: Array, _: Tick) -> dict[str, Array]:
    return {"quantiles": quantiles, "expected": problem.on_network(quantiles[None])[0]}


def sample_ode(study: Study, problem: Problem, effort: float, show: Tick) -> Chains:
    steps = max(effort, 1) * _LEAST_STEPS, effort * _MOST_STEPS
    theory = theory_for(problem.scenario)
    if not theory.allows_for:
        return sampler_of(study, problem).sample(*steps, show)
    if reason := theory.path(np.array([problem.scenario.start_year])).reason:
        raise InputError(f"a fit needs an ODE, and there is no {theory.label}: {reason}")

    # It is too slow to sample. So its gap from the compiled ODE is solved at draws from
    # each round's posterior, and interpolated. Each round's fresh draws test the last correction.
    count, places, gaps, misfit = 10 + 4 * len(problem.priors), [], [], np.inf
    for done in range(rounds := int(_ROUNDS * max(effort, 1))):
        waiting = partial(lambda share, _: show(share), done / rounds)
        last = misfit <= MOST_MISFIT or done == rounds - 1
        sampler = sampler_of(study, problem, f"round{done}")
        rough = sampler.sample(CHUNK, CHUNK, waiting)
        draws = rough.draws(count, np.random.default_rng(seed_of(study, f"pairs{done}")))
        tasks = {
            f"pairs{done}-{i}": partial(_refined, problem, draw) for i, draw in enumerate(draws)
        }
        made = study.executor.work(tasks, count * len(problem.scenario.initial) / 50, waiting)
        draws, exact = (
            np.array([arrays[key] for arrays in made]) for key in ("quantiles", "expected")
        )
        solved = np.isfinite(exact).all(axis=1)
        if solved.sum() < count - 2:
            raise InputError(f"the {theory.label} cannot be solved over these ranges; narrow them.")
        draws, exact = draws[solved], exact[solved]
        misfit = float(np.std(problem.likelihood(draws, exact) - problem.likelihood(draws), ddof=1))
        if last and (misfit <= MOST_MISFIT or done == rounds - 1):
            break
        places.append(draws[:, : len(problem.names)])
        gaps.append(problem.unbounded(exact) - problem.unbounded(problem.well_mixed(draws)))
        problem.correct(np.vstack(places), np.vstack(gaps), len(draws))
    return sampler.sample(*steps, waiting)._replace(misfit=misfit)
