"""Even samples of long runs, so that a view takes bounded time and memory."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

_Item = TypeVar("_Item")


class Thinned(Generic[_Item]):
    """An even sample of all that is added: every one, then every second, and so on."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._stride = 1
        self._seen = 0
        self._kept: list[_Item] = []

    def add(self, make: Callable[[], _Item]) -> None:
        if self._seen % self._stride == 0:
            self._kept.append(make())
        self._seen += 1
        if len(self._kept) > 4 * self._most:
            self._kept = self._kept[::2]
            self._stride = 2 * self._stride

    def items(self) -> list[_Item]:
        return [self._kept[i] for i in evenly(len(self._kept), self._most)]


def evenly(count: int, most: int) -> list[int]:
    return [round(each) for each in np.linspace(0, count - 1, min(count, most))]
