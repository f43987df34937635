"""Collections that add, remove and pick at random in constant time, in a reproducible order."""

from collections.abc import Callable
from typing import Generic, TypeVar

from abm.shared.laws import ACTIVITY_BINS

Item = TypeVar("Item")
Random = Callable[[], float]


class Entry(Generic[Item]):
    """It is in one pool at most, and knows where, which saves looking it up."""

    __slots__ = "item", "place", "weight"
    place: int

    def __init__(self, item: Item, weight: int = 1) -> None:
        self.item, self.weight = item, weight


class Pool(Generic[Item]):
    """It can stand in for a `WeightedPool` whose weights are all alike."""

    def __init__(self) -> None:
        self.total = 0  # of entries
        self.entries: list[Entry[Item]] = []

    def add(self, entry: Entry[Item]) -> None:
        entry.place = self.total
        self.entries.append(entry)
        self.total += 1

    def remove(self, entry: Entry[Item]) -> None:
        last = self.entries.pop()
        self.total -= 1
        if last is not entry:
            self.entries[entry.place], last.place = last, entry.place

    def pick(self, random: Random) -> Item:
        return self.entries[int(random() * self.total)].item


class WeightedPool(Generic[Item]):
    """Picks in proportion to whole-number weights: first a power-of-two bin, then by rejection."""

    def __init__(self) -> None:
        self.total = 0
        self._bins: list[Pool[Item]] = [Pool() for _ in range(ACTIVITY_BINS)]
        self._bin_totals = [0] * ACTIVITY_BINS
        self._top = 0

    def add(self, entry: Entry[Item]) -> None:
        index = (entry.weight - 1).bit_length()
        self._bins[index].add(entry)
        self._bin_totals[index] += entry.weight
        self.total += entry.weight
        self._top = max(self._top, index)

    def remove(self, entry: Entry[Item]) -> None:
        index = (entry.weight - 1).bit_length()
        self._bins[index].remove(entry)
        self._bin_totals[index] -= entry.weight
        self.total -= entry.weight

    def pick(self, random: Random) -> Item:
        index, rest = self._top, min(int(random() * self.total), self.total - 1)
        while rest >= self._bin_totals[index]:
            rest -= self._bin_totals[index]
            index -= 1
        entries = self._bins[index].entries
        while True:
            entry = entries[int(random() * len(entries))]
            if random() * (1 << index) < entry.weight:
                return entry.item
