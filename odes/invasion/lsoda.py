"""SciPy's LSODA, without its leak."""

from collections import defaultdict
from contextlib import suppress
from typing import Any

from scipy import integrate

from odes.values import Array

_spare: dict[int, list[Array]] = defaultdict(list)  # by length


class LSODA(integrate.LSODA):
    """SciPy 1.17 never lets go of a work array that it has used, so each is used again."""

    _work: Array | None = None

    def __init__(self, *problem: Any, **settings: Any) -> None:
        super().__init__(*problem, **settings)
        integrator = self._lsoda_solver._integrator  # noqa: SLF001
        self._work = fresh = integrator.rwork
        with suppress(IndexError):
            self._work = _spare[len(fresh)].pop()
            self._work[:] = fresh
            integrator.call_args = [self._work if a is fresh else a for a in integrator.call_args]
            integrator.rwork = self._work

    def close(self) -> None:
        """It must take no more steps. Otherwise this waits for the garbage collector."""
        if self._work is not None:
            _spare[len(self._work)].append(self._work)
            self._work = None

    __del__ = close
