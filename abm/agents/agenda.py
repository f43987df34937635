"""One queue for all that happens at a set time, and not at a rate."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

_UNSET = -1


@dataclass
class Timer:
    action: Callable[[Any], bool]  # it is given the timer, and says whether that was an event
    ticket: int = field(default=_UNSET, kw_only=True)

    def cancel(self) -> None:
        self.ticket = _UNSET


class Agenda:
    """A cancelled timer stays in the queue until it comes up, or until `tidy`."""

    def __init__(self) -> None:
        self.queue: list[tuple[float, int, Timer]] = [(math.inf, _UNSET, Timer(bool))]
        self._tickets = 0

    def set(self, timer: Timer, due: float) -> None:
        timer.ticket = self._tickets = self._tickets + 1
        if due < math.inf:
            heapq.heappush(self.queue, (due, timer.ticket, timer))

    def next_due(self) -> float:
        while self.queue[0][1] != self.queue[0][2].ticket:
            heapq.heappop(self.queue)
        return self.queue[0][0]

    def ring(self) -> bool:
        timer = heapq.heappop(self.queue)[2]
        return timer.action(timer)

    def tidy(self) -> None:
        self.queue[:] = [entry for entry in self.queue if entry[1] == entry[2].ticket]
        heapq.heapify(self.queue)
