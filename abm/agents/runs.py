"""Carry out a job's runs by stepping the Mesa model, or the user's subclass of it."""

import inspect
import math
from functools import partial
from operator import mul

from abm.agents.model import HIVModel
from abm.shared.batch import Job, Tick
from abm.shared.by_hand import FIRST_ACTED
from abm.shared.history import History
from abm.shared.recording import Recording, one_by_one
from odes.errors import InputError, shown

_MOST_IDLE_STEPS = 1000


def check_model_class(kind: object) -> type[HIVModel]:
    if not (isinstance(kind, type) and issubclass(kind, HIVModel)):
        raise InputError(f"model_class = {shown(kind)} must be a subclass of HIVModel.")
    try:
        inspect.signature(kind.__init__).bind("self", "scenario", rng=0)
    except TypeError as error:
        raise InputError(
            f"a study makes each run as {kind.__name__}(scenario, rng=seed), but: {error}. "
            "Give other settings a default, or make them attributes of the class."
        ) from None
    return kind


def _made(job: Job, run: int) -> HIVModel:
    subclass, seed = job.scenario.subclass, job.run_seed(run)
    if not subclass:
        return HIVModel(job.scenario, rng=seed)
    model: HIVModel = subclass.kind(job.scenario, rng=seed)
    if not (hasattr(model, "gillespie") and model.was_seeded_with(seed)):
        raise InputError(
            f"{subclass.name}.__init__ must call super().__init__(scenario, rng=rng), "
            "or its runs would not be independent and repeatable."
        )
    if model.year != (first := job.scenario.start_year):
        raise InputError(
            f"a study records from year {first:g}, but {subclass.name} starts past it."
        )
    return model


def run_one(
    job: Job, run: int, recording: Recording, tick: Tick, logged: bool
) -> tuple[History | None, HIVModel]:
    model = _made(job, run)
    gillespie, population = model.gillespie, model.gillespie.population
    if not (logged or job.scenario.subclass):  # a subclass may read its own history
        gillespie.journal.skip_history()
    gillespie.horizon = float(job.times[-1])
    gillespie.tick = lambda: tick(job.scenario.schedule.share_done(model.year))
    gillespie.recording = recording
    gillespie.begin()
    if job.stop:
        weights, level = job.stop_weights.tolist(), job.stop.level
        gillespie.should_stop = lambda: (
            not population.cases or sum(map(mul, weights, population.counts)) >= level
        )
        model.advance_to(model.year)
    if job.scenario.dated:  # an output counts the contacts at its own time, the first included
        gillespie.run_until(model.year)

    idle = 0
    while True:
        # An output at the end of a step comes after whatever a subclass does in that step.
        reached = model.year + gillespie.time_tolerance
        while recording.next_year <= reached:
            recording.take(gillespie, gillespie.outputs())
        if math.isinf(recording.next_year):
            if job.notes_first_act and job.scenario.subclass:
                recording.note(FIRST_ACTED, gillespie.first_departure_from(job.scenario))
            gillespie.recording = gillespie.tick = gillespie.should_stop = None
            return model.history() if logged else None, model
        before = model.year
        model.step()
        gillespie.tick()
        idle = idle + 1 if model.year == before else 0
        if gillespie.stopped_at is not None and math.isfinite(recording.next_year):
            recording.take(gillespie, gillespie.outputs())
        elif idle > _MOST_IDLE_STEPS:
            raise InputError(
                f"{type(model).__name__}.step() does not advance the year: call super().step()."
            )


run_batch = partial(one_by_one, run_one)
