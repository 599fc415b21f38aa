"""Labels on a plot that keep clear of each other."""

from typing import Any

from matplotlib.axes import Axes

_LINE = 0.075  # a line of text, as a share of the height of the report's plots
_STEPS = 0, 1, -1, 2, -2, 3, -3  # lines from where a label belongs, in the order tried


class Labels:
    """Make it once the axes have their limits. `width` is a label's, as a share of theirs."""

    def __init__(self, axes: Axes, width: float) -> None:
        self._axes = axes
        self._width = width
        self._taken: list[tuple[float, float]] = []
        self._limits = axes.get_xlim(), axes.get_ylim()

    def _is_free(self, x: float, y: float) -> bool:
        return 0 <= y <= 1 - _LINE / 2 and not any(
            abs(x - other_x) < self._width and abs(y - other_y) < 0.99 * _LINE
            for other_x, other_y in self._taken
        )

    def add(
        self, text: str, where: tuple[float, float], offset: tuple[float, float], **style: Any
    ) -> None:
        """`offset` is in points. A label that finds no room is left out."""
        x, y = (
            (value - low) / (high - low)
            for value, (low, high) in zip(where, self._limits, strict=True)
        )
        for height in (y + step * _LINE for step in _STEPS):
            if self._is_free(x, height):
                self._taken.append((x, height))
                place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
                self._axes.annotate(text, (x, height), offset, va="center", **place, **style)
                return
