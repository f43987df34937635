"""One Mesa, whichever version is installed. Only this module touches Mesa's private parts."""

# ruff: noqa: SLF001
import multiprocessing
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from odes import values
from odes.errors import InputError

_start_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402

# Mesa 3.3 forces "spawn" on the whole program.
multiprocessing.set_start_method(_start_method, force=True)

__all__ = ["MesaModel", "mesa"]


def _plain_seed(rng: Any) -> Any:
    """Mesa seeds differently from a NumPy integer than from the same number, or raises."""
    generators = np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
    if rng is None or isinstance(rng, generators):
        return rng
    if isinstance(rng, Sequence | np.ndarray) and not isinstance(rng, str) and np.iterable(rng):
        return [values.whole(part, "rng") for part in rng]
    return values.whole(rng, "rng")


class MesaModel(mesa.Model):
    """`mesa.Model`, with one seed for both its generators, and steps that can be told apart."""

    def __init__(self, rng: Any) -> None:
        seed = _plain_seed(rng)
        super().__init__(rng=seed)
        self._first_seed = self._last_seed = seed if isinstance(seed, int) else None
        self._stepping = False
        self._stand_in: Callable[[], None] | None = None
        self._user_step = self._take_step
        self._earlier_rows: tuple[Any, int] = None, 0  # a collector, and its rows from before now

    @property
    def scenario(self) -> Any:
        """A subclass's to use. Mesa 3.5 has a kind of its own, which it sets and then writes to."""
        return self._scenario

    @scenario.setter
    def scenario(self, value: Any) -> None:
        if not type(value).__module__.startswith("mesa."):
            self._scenario = value
        elif not hasattr(self, "_scenario"):
            mesa.Model.scenario.fset(self, value)

    def was_seeded_with(self, seed: int) -> bool:
        return self._first_seed == seed

    def reset_rng(self, rng: Any = None) -> None:
        seed = self._last_seed if rng is None else _plain_seed(rng)
        if seed is None:  # Mesa 3.3 would draw a new seed, where 3.5 goes back to the last
            seed = getattr(np.random, self._rng["bit_generator"])()
            seed.state = self._rng
        super().reset_rng(seed)
        self._last_seed = seed if isinstance(seed, int) else None
        self.random.seed(seed if isinstance(seed, int) else int(self.rng.integers(2**63)))

    def reset_randomizer(self, seed: Any = None) -> None:
        self.reset_rng(seed)

    def _take_step(self) -> None:
        self._stepping = True
        try:
            self._stand_in() if self._stand_in else type(self).step(self)
        finally:
            self._stepping = False
        self._keep_latest_row()

    def _keep_latest_row(self) -> int:
        """Of those collected since time last passed, as a subclass may collect too.

        Returns how many rows there are.
        """
        collector, (known, earlier) = getattr(self, "datacollector", None), self._earlier_rows
        if not isinstance(collector, mesa.DataCollector):
            return 0
        first = earlier if collector is known else 0
        steps = getattr(collector, "_collection_steps", [])
        for column in collector.model_vars.values():
            del column[first:-1]
        del steps[first + 1 :]  # Mesa 3.5's label stays that of the step which reached this year
        return max(map(len, [*collector.model_vars.values(), steps]))

    def _before_time_passes(self) -> None:
        self._earlier_rows = getattr(self, "datacollector", None), self._keep_latest_row()

    def _within_a_step(self, action: Callable[[], None]) -> None:
        """Mesa files agents' records by step, so what takes time must count as one."""
        if self._stepping:
            action()
            return
        self._stand_in = action
        try:
            self._wrapped_step()
        finally:
            self._stand_in = None

    def __getstate__(self) -> dict[str, Any]:
        if self._stepping:
            raise InputError("copy or pickle a model between its steps, and not during one.")
        return dict(vars(self))


class _Counter:
    """`itertools.count`, which newer Pythons will not copy."""

    last = 0

    def __next__(self) -> int:
        self.last += 1
        return self.last


class _CountersOnModels(dict[Any, Any]):
    def __missing__(self, model: Any) -> Any:
        try:
            return model._agent_ids
        except AttributeError:
            model._agent_ids = _Counter()
            return model._agent_ids


def _report_to_the_last_step(
    model_cls: Any, run: Any, max_steps: int, data_collection_period: int
) -> Any:
    """Mesa 3.3's `batch_run` reports rows 0 to `steps` - 1, and so would drop our last one."""

    def finished(**settings: Any) -> Any:
        model = model_cls(**settings)
        if isinstance(model, MesaModel):
            while model.running and model.steps < max_steps:
                model.step()
            collector = model.datacollector
            collector._agent_records = dict(enumerate(collector._agent_records.values()))
            columns = [*collector.model_vars.values(), collector._agent_records]
            model.running, model.steps = False, max(map(len, columns))
        return model

    return _mesas_run(finished, run, max_steps, data_collection_period)


if mesa.__version__.startswith("3.3."):
    # It keys its id counters by model, which keeps every finished model in memory.
    mesa.Agent._ids = _CountersOnModels(mesa.Agent._ids)
    _mesas_run = mesa.batchrunner._model_run_func
    mesa.batchrunner._model_run_func = _report_to_the_last_step
