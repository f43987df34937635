"""Collections that add, remove and pick at random in constant time, in a reproducible order."""

from collections.abc import Callable
from typing import Generic, TypeVar

from abm.shared.laws import ACTIVITY_BINS

Item = TypeVar("Item")
Random = Callable[[], float]


class Pool(Generic[Item]):
    """It can stand in for a `WeightedPool` whose weights are all alike."""

    def __init__(self) -> None:
        self.total = 0  # of items
        self.items: list[Item] = []
        self._places: dict[Item, int] = {}

    def add(self, item: Item, _: int = 1) -> None:
        self._places[item] = self.total
        self.items.append(item)
        self.total += 1

    def remove(self, item: Item) -> None:
        place, last = self._places.pop(item), self.items.pop()
        self.total -= 1
        if place < self.total:
            self.items[place] = last
            self._places[last] = place

    def pick(self, random: Random) -> Item:
        return self.items[int(random() * self.total)]


class WeightedPool(Generic[Item]):
    """Picks in proportion to whole-number weights: first a power-of-two bin, then by rejection."""

    def __init__(self) -> None:
        self.total = 0
        self._weights: dict[Item, int] = {}
        self._bins: list[Pool[Item]] = [Pool() for _ in range(ACTIVITY_BINS)]
        self._bin_totals = [0] * ACTIVITY_BINS
        self._top = 0

    def add(self, item: Item, weight: int) -> None:
        index = (weight - 1).bit_length()
        self._weights[item] = weight
        self._bins[index].add(item)
        self._bin_totals[index] += weight
        self.total += weight
        self._top = max(self._top, index)

    def remove(self, item: Item) -> None:
        weight = self._weights.pop(item)
        index = (weight - 1).bit_length()
        self._bins[index].remove(item)
        self._bin_totals[index] -= weight
        self.total -= weight

    def pick(self, random: Random) -> Item:
        index, rest = self._top, min(int(random() * self.total), self.total - 1)
        while rest >= self._bin_totals[index]:
            rest -= self._bin_totals[index]
            index -= 1
        while True:
            item = self._bins[index].pick(random)
            if random() * (1 << index) < self._weights[item]:
                return item
