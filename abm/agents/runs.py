"""Carry out a job's runs with the Mesa model."""

from operator import mul

from abm.agents.model import HIVModel
from abm.agents.person import Person
from abm.batch import Batch, Job, Tick
from abm.history import History
from abm.individuals import record


class _Unlisted(Person):
    def remove(self) -> None:
        pass


class _Unobserved(HIVModel):
    """Nobody can reach `agents` during a job, and Mesa's agent sets would double the run time."""

    person_class = _Unlisted

    def register_agent(self, agent: object) -> None:
        pass


class _Unlogged(_Unobserved):
    _keeps_history = False


def run_one(job: Job, batch: Batch, index: int, tick: Tick, logged: bool) -> History:
    kind = _Unobserved if logged else _Unlogged
    model = kind(job.scenario, rng=job.run_seed(batch.first + index))
    model._tick = lambda: tick(index + model.year / job.scenario.years)
    if job.stop:
        weights, level = job.stop_weights.tolist(), job.stop.level
        model._stop = lambda: not model._cases or sum(map(mul, weights, model._counts)) >= level
    record(model, job, batch, index)
    return model.history()
