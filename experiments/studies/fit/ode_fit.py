"""The posterior with the surveys held against the ODE, or the theory that refines it."""

from functools import partial

import numpy as np

from abm.shared.batch import Tick
from experiments.running.runner import Runner
from experiments.studies.fit.chance import measure_allowance, measure_chance
from experiments.studies.fit.problem import Problem
from experiments.studies.fit.record import MOST_MISFIT, SMALL_CHANCE, Chains, Chance
from experiments.studies.fit.sampler import CHUNK, Sampler, seed_of
from odes import InputError
from odes.theory.interface import theory_for
from odes.values import Array

_LEAST_STEPS, _MOST_STEPS, _ROUNDS = 1000, 8000, 8


def sampler_of(runner: Runner, problem: Problem, name: str = "chain") -> Sampler:
    return Sampler(runner, name, problem.likelihood, len(problem.priors))


def _refined(problem: Problem, quantiles: Array, _: Tick) -> dict[str, Array]:
    return {"quantiles": quantiles, "expected": problem.on_network(quantiles[None])[0]}


def sample_ode(
    runner: Runner, problem: Problem, effort: float, show: Tick, *, allow_for_chance: bool
) -> tuple[Chains, Chance | None]:
    """And the chance in the epidemic, if that was to be allowed for."""
    name, misfit = _correct_to_theory(runner, problem, effort, show)
    chance, doubt = None, ""
    if allow_for_chance:
        rough = sampler_of(runner, problem, name).sample(CHUNK, CHUNK, lambda _: show(0.0))
        chance = measure_chance(runner, problem, rough.sample, None)
        if not (chance.is_small and chance.gap < SMALL_CHANCE):
            name, doubt = _allow_for_chance(runner, problem, name, rough, lambda _: show(0.0))
            chance = chance._replace(is_allowed_for=True)
    steps = max(effort, 1) * _LEAST_STEPS, effort * _MOST_STEPS
    chains = sampler_of(runner, problem, name).sample(*steps, show)
    return chains._replace(misfit=misfit, doubt=doubt), chance


def _allow_for_chance(
    runner: Runner, problem: Problem, name: str, rough: Chains, show: Tick
) -> tuple[str, str]:
    """Measure the allowance where the posterior is, until it no longer moves that.

    Returns the name of the last sampler, and why there is no answer if there is none.
    """
    first_name = name
    for done in range(_ROUNDS):
        name = f"{first_name}-chance{done}"
        rng, count = np.random.default_rng(seed_of(runner, name)), 16 + 4 * len(problem.priors)
        problem.allowance = measure_allowance(runner, problem, name, rough.draws(count, rng))
        if problem.allowance is None:
            return name, "nearly all of its runs die out before a survey that found cases."
        before, rough = rough.sample, sampler_of(runner, problem, name).sample(CHUNK, CHUNK, show)
        moves = np.abs(np.median(rough.sample, axis=0) - np.median(before, axis=0))
        if done and (moves < rough.sample.std(axis=0)).all():
            return name, ""
    return name, "its runs lie too far from the ODE for the gap to be allowed for."


def _correct_to_theory(
    runner: Runner, problem: Problem, effort: float, show: Tick
) -> tuple[str, float | None]:
    """Returns the name of the last sampler, and the `misfit` of any correction."""
    theory = theory_for(problem.scenario)
    if not theory.allows_for:
        return "chain", None
    if reason := theory.path(np.array([problem.scenario.start_year])).reason:
        raise InputError(f"a fit needs an ODE, and there is no {theory.label}: {reason}")

    # It is too slow to sample. So its gap from the compiled ODE is solved at draws from
    # each round's posterior, and interpolated. Each round's fresh draws test the last correction.
    count, places, gaps, misfit = 10 + 4 * len(problem.priors), [], [], np.inf
    for done in range(rounds := int(_ROUNDS * max(effort, 1))):
        waiting = partial(lambda share, _: show(share), done / rounds)
        last = misfit <= MOST_MISFIT or done == rounds - 1
        sampler = sampler_of(runner, problem, f"round{done}")
        rough = sampler.sample(CHUNK, CHUNK, waiting)
        draws = rough.draws(count, np.random.default_rng(seed_of(runner, f"pairs{done}")))
        tasks = {
            f"pairs{done}-{i}": partial(_refined, problem, draw) for i, draw in enumerate(draws)
        }
        made = runner.executor.work(tasks, count * len(problem.scenario.initial) / 50, waiting)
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
    return f"round{done}", misfit
